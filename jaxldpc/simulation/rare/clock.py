"""The time, the threads and the random streams of one estimate."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import TypeVar

import numpy as np

from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import stream
from jaxldpc.native.workers import in_order
from jaxldpc.simulation.rare.sums import Draws, Sums

T = TypeVar("T")
Progress = Callable[[str, float], None]
Sampler = Callable[[np.uint64], Draws]
"""A few milliseconds of samples from the stream with this key."""

_EDGES_A_TASK, _MOST_BATCHES = 100_000, 32


def batches_a_task(graph: Graph) -> int:
    """Of peeling."""
    return max(1, min(_MOST_BATCHES, _EDGES_A_TASK // (graph.bits.size + graph.n)))


class Clock:
    """Stages take shares of the whole time. No key is given out twice, so each has fresh samples."""

    def __init__(
        self, seconds: float, entropy: tuple[int, ...], threads: int, progress: Progress | None
    ) -> None:
        self.seconds, self.threads, self.stage = seconds, threads, ""
        self._entropy, self._progress = entropy, progress
        self._began, self._keys = time.monotonic(), itertools.count()
        self._waits: dict[object, float] = {}
        """The longest that each kind of work has taken to come back."""
        self.rng = np.random.default_rng(self.key())

    def key(self) -> np.uint64:
        return stream(*self._entropy, next(self._keys))

    @property
    def spent(self) -> float:
        return time.monotonic() - self._began

    @property
    def left(self) -> float:
        """As a share of the whole time."""
        return 1 - self.spent / self.seconds

    def deadline(self, share: float) -> float:
        return time.monotonic() + self.seconds * min(share, self.left)

    def report(self) -> None:
        if self._progress:
            self._progress(self.stage, min(1.0, 1 - self.left))

    def repeat(self, work: Callable[[np.uint64], T], share: float) -> Iterator[T]:
        """The results of ``work`` on fresh keys: one at least, and more until the share is spent."""
        deadline, end = self.deadline(share), self._began + self.seconds
        issued: deque[float] = deque()

        def keys() -> Iterator[np.uint64]:
            issued.append(time.monotonic())
            yield self.key()
            while (now := time.monotonic()) < min(deadline, end - self._waits.get(work, 0.0)):
                issued.append(now)
                yield self.key()

        with closing(in_order(work, keys(), self.threads)) as results:
            for result in results:
                self._waits[work] = max(self._waits.get(work, 0.0), time.monotonic() - issued.popleft())
                self.report()
                yield result

    def has_time_for(self, work: Callable[[np.uint64], T]) -> bool:
        return self.spent + self._waits.get(work, 0.0) < self.seconds

    def sample(self, sampler: Sampler, share: float, enough: float = np.inf) -> Sums:
        """For this share of the time, or until there are ``enough`` failures."""
        sums = Sums()
        for draws in self.repeat(sampler, share):
            sums = sums.plus(draws)
            if sums.failures.sum() >= enough:
                break
        return sums
