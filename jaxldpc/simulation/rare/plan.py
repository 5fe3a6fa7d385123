"""What the samplers of every channel share.

Pilot runs make a `SamplingPlan`, which divides the failures into strata. A `Runner` runs each stratum's
sampler, and `Sums` adds up the weighted failures by their size.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import gammaincinv

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Interval
from jaxldpc.native.randoms import stream
from jaxldpc.native.workers import ABANDON, RUN, in_order, stop_flag
from jaxldpc.simulation.batches import SMALL
from jaxldpc.simulation.rare.result import Sets
from jaxldpc.simulation.sampler import Progress

FLOOR_SHARE = 1 / 16
"""A failure of the floor leaves under this share of the bits, or is small."""
SURELY_HIT = 7.4
"""A set that a pilot should hit so many times escapes 2.5% of pilots, if half the hits go unnoticed."""
TYPICAL = 20
"""A missed set is taken to be made like this many of the heaviest that were listed."""

EDGES = SMALL * 2 ** np.arange(16)
"""Band k holds the failures of at most ``EDGES[k]`` bits that are in no earlier band."""
ALL = slice(None)

T = TypeVar("T")


class Draws(NamedTuple):
    """The failures among some samples. Their weights' mean over all the samples is a probability."""

    samples: int
    sizes: np.ndarray
    log_weights: np.ndarray


Task = Callable[[np.uint64], Draws]
"""A short task: samples from the stream with this key."""


class Stratum(NamedTuple):
    """One kind of failure, with its sampler and its share of the time."""

    method: str
    draw: Task
    share: float
    tilts: tuple[tuple[float, ...], ...] = ()
    missing: float = 0.0
    """Sets that are like its own, and are not listed, may add this multiple of what it finds."""
    sees_all: bool = False
    """It needs no list, and its pilot found what the others do. With enough failures, nothing is `Unseen`."""


class Unseen(NamedTuple):
    """What the likeliest set that could have escaped the pilots would add to each part."""

    floor: float = 0.0
    waterfall: float = 0.0


class SamplingPlan(NamedTuple):
    """The strata are disjoint, and leave no failure out."""

    strata: list[Stratum]
    sets: Sets = Sets()
    unseen: Unseen = Unseen()


class Moments(NamedTuple):
    """An estimate, its standard error, and the most that one sample gave to it."""

    mean: float = 0.0
    error: float = 0.0
    largest: float = 0.0


class Sums(NamedTuple):
    """For each band, its failures, and the logarithms of their weights' sum, squares' sum and maximum."""

    samples: int = 0
    failures: np.ndarray = np.zeros(EDGES.size, np.int64)
    logs: np.ndarray = np.full((3, EDGES.size), -np.inf)

    def plus(self, draws: Draws) -> "Sums":
        band, logs = bands(draws.sizes), self.logs.copy()
        np.logaddexp.at(logs[0], band, draws.log_weights)
        np.logaddexp.at(logs[1], band, 2 * draws.log_weights)
        np.maximum.at(logs[2], band, draws.log_weights)
        return Sums(self.samples + draws.samples, self.failures + np.bincount(band, None, EDGES.size), logs)

    def effective(self, chosen: slice = ALL) -> float:
        """The effective sample size: as many failures of equal weight would be as precise."""
        total, squares = np.logaddexp.reduce(self.logs[:2, chosen], axis=1)
        return math.exp(2 * total - squares) if total > -np.inf else 0.0

    def moments(self, chosen: slice = ALL) -> Moments:
        if not (effective := self.effective(chosen)):
            return Moments()
        mean = math.exp(np.logaddexp.reduce(self.logs[0, chosen])) / self.samples
        # The last term is for very few samples, which can agree by chance.
        error = mean * math.sqrt(max(1 / effective - 1 / self.samples, 0) + self.samples**-2)
        return Moments(mean, error, math.exp(self.logs[2, chosen].max()) / self.samples)


class OutOfTime(Exception):
    """Work was abandoned, at its time limit or for Ctrl-C."""


class Runner:
    """Runs the stages of one estimate, with their shares of its budget, its threads and its random streams.

    No key is given out twice, so each stage has fresh samples. Only the calling thread reads the clock.
    Work without which there would be no estimate may overrun the budget by ``grace`` seconds.
    """

    def __init__(
        self, budget: Budget, grace: float, entropy: tuple[int, ...], threads: int, progress: Progress | None
    ) -> None:
        self.budget, self.latest = budget, budget.anew(budget.seconds + grace)
        self.threads, self.stage = threads, ""
        self.stop = stop_flag()
        """Set when the running tasks are no longer wanted. Kernels watch it."""
        self._entropy, self._progress, self._keys = entropy, progress, itertools.count()
        self.rng = np.random.default_rng(self.key())

    def key(self) -> np.uint64:
        return stream(*self._entropy, next(self._keys))

    def report(self) -> None:
        if self._progress:
            self._progress(self.stage, self.budget.done)

    def check(self) -> None:
        """A task calls this after each step, and so never returns what an abandoned kernel left."""
        if self.stop[0] == ABANDON:
            raise OutOfTime

    def repeat(
        self, work: Callable[[np.uint64], T], share: float, limit: Budget | None = None
    ) -> Iterator[T]:
        """The results of ``work`` on fresh keys: one, and more until this share of the budget is spent.

        Tasks that are running at ``limit``, or when the grace is over, are abandoned.
        """
        seconds = (limit or self.latest).left
        if seconds <= 0:
            raise OutOfTime

        def keys() -> Iterator[np.uint64]:
            stage = self.budget.share(share) if share else None
            yield self.key()
            while stage and not stage.is_over:
                yield self.key()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), self.stop.fill, [ABANDON])
        self.stop.fill(RUN)
        try:
            timer.start()
            with closing(in_order(work, keys(), self.threads, lambda: self.stop.fill(ABANDON))) as results:
                for result in results:
                    self.report()
                    yield result
        finally:
            timer.cancel()

    def bisect(
        self, is_past: Callable[[float, np.uint64], bool], low: float, high: float, halvings: int
    ) -> tuple[float, float]:
        """Two levels around the one from which a random trial ``is_past``."""
        for _ in range(halvings):
            middle = (low + high) / 2
            (past,) = self.repeat(partial(is_past, middle), share=0)
            low, high = (low, middle) if past else (middle, high)
        return low, high


def floor_bands(n: int) -> int:
    return max(1, int(np.count_nonzero(FLOOR_SHARE * n >= EDGES)))


def typical_bits(sets: np.ndarray, n: int) -> np.ndarray:
    """The members of the first padded sets, or every bit if there are none."""
    return sets[:TYPICAL][sets[:TYPICAL] >= 0] if len(sets) else np.arange(n)


def reach(frames: float, log_chance: float) -> float:
    """The size up to which these frames would have hit a set, if each bit goes wrong with this chance."""
    return math.log(SURELY_HIT / frames) / log_chance if frames > SURELY_HIT and log_chance < 0 else 0.0


def bands(sizes: np.ndarray) -> np.ndarray:
    return np.searchsorted(EDGES, sizes)


def together(parts: Iterable[Moments]) -> Moments:
    """Of the sum of independent estimates."""
    means, errors, largest = zip(Moments(), *parts, strict=True)
    return Moments(math.fsum(means), math.hypot(*errors), max(largest))


def interval(found: Moments, tail: float) -> Interval:
    """Fay and Feuer's gamma interval, whose upper end allows for one more sample like the largest."""
    low = _gamma_quantile(found.mean, found.error, tail)
    high = _gamma_quantile(found.mean + found.largest, math.hypot(found.error, found.largest), 1 - tail)
    return min(low, found.mean, 1.0), min(high, 1.0)


def _gamma_quantile(mean: float, error: float, share: float) -> float:
    if not error:
        return mean
    shape = (mean / error) ** 2
    return float(mean * gammaincinv(shape, share) / shape)
