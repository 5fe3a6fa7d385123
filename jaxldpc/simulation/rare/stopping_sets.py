"""The list of the stopping sets that matter most: from exhaustive search, from walks and from failures."""

import math
from functools import partial
from itertools import islice

import numpy as np
from scipy.special import logsumexp, softmax

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.codes.circulants import orbits, rotations
from jaxldpc.codes.graph import Graph
from jaxldpc.floors import heuristics, sets as lists
from jaxldpc.floors.exhaustive import all_orbits
from jaxldpc.simulation.rare.plan import typical_bits
from jaxldpc.simulation.rare.schedule import Schedule

WIDTH = valid.MAX_SET_SIZE
MOST_SETS, MOST_ORBITS = 60_000, 20_000
LEFT_OUT = 1e-3
"""The lightest sets, with this share of the list's chances, are left to the samplers."""
WALKS_A_BIT = 2000
NEIGHBOUR_SHARE, NEIGHBOUR_ROUNDS = 0.4, 3
"""Of the walks' time, for those that start from known sets, which each round renews."""
CUT = 0.25
"""Such a walk starts without this share of its set's bits."""


def log_chances(sets: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return np.append(np.log(channel), 0.0)[sets].sum(1)


class StoppingSets:
    """One set for each orbit of a quasi-cyclic graph, heaviest first, and how often each was met.

    ``channel`` has each bit's erasure probability.
    """

    def __init__(self, graph: Graph, channel: np.ndarray, z: int, schedule: Schedule) -> None:
        self.graph, self.channel, self.z, self.schedule = graph, channel, z, schedule
        self.complete = 0
        """Every minimal stopping set of up to this many bits was found."""
        self._sets, self._met = np.zeros((0, WIDTH), np.int32), np.zeros(0, np.int64)
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._logs, self._waiting = np.zeros(0), 0

    def add(self, sets: np.ndarray, met: int = 1) -> None:
        """Sets that are too wide are passed over. Only a search that knows no sets counts as a meeting."""
        narrow = sets[(sets[:, WIDTH : WIDTH + 1] < 0).all(1), :WIDTH]
        padded = np.pad(narrow, ((0, 0), (0, WIDTH - narrow.shape[1])), constant_values=-1)
        self._pending.append((padded, np.full(len(padded), met)))
        self._waiting += len(padded)
        if self._waiting > MOST_ORBITS:
            self.heaviest()

    def exhaust(self, share: float, negligible: float) -> bool:
        """Search size by size. Returns whether each set that is left has under a ``negligible`` chance."""
        budget, punctured = self.schedule.budget.share(share), np.count_nonzero(self.channel == 1)
        needed = punctured + math.log(negligible) / math.log(self.channel.min()) if negligible else math.inf
        for size in range(1, min(WIDTH, self.graph.n) + 1):
            found = all_orbits(
                self.graph, size, self.schedule.threads, budget if size > 1 else UNLIMITED, self.z
            )
            self.add(found.sets[lists.sizes(found.sets) == size], met=0)
            self.schedule.report()
            self.complete += found.complete
            if not found.complete or size >= needed or budget.is_over:
                break
        return self.complete >= min(needed, self.graph.n)

    def explore(self, share: float) -> None:
        """Walk from single bits, and then from the heaviest sets."""
        schedule, tasks = self.schedule, 1 + WALKS_A_BIT * self.graph.n // (self.z * heuristics.WALKS)
        for sets in islice(schedule.repeat(self._from_bits, share * (1 - NEIGHBOUR_SHARE)), tasks):
            self.add(sets)
        for _ in range(NEIGHBOUR_ROUNDS):
            if len(known := self.heaviest()[0]):
                work = partial(self._from_sets, known)
                for sets in islice(schedule.repeat(work, share * NEIGHBOUR_SHARE / NEIGHBOUR_ROUNDS), tasks):
                    self.add(sets, met=0)

    def _from_bits(self, key: np.uint64) -> np.ndarray:
        starts = np.random.default_rng(key).integers(self.graph.n, size=(heuristics.WALKS, 1), dtype=np.int32)
        return heuristics.walk(self.graph, starts, WIDTH, key, self.schedule.stop)

    def _from_sets(self, known: np.ndarray, key: np.uint64) -> np.ndarray:
        """The set of rank r starts about 1/r of the walks."""
        rng = np.random.default_rng(key)
        starts = known[((len(known) + 1) ** rng.random(heuristics.WALKS)).astype(int) - 1]
        starts[:, 1:][rng.random((heuristics.WALKS, WIDTH - 1)) < CUT] = -1
        return heuristics.walk(self.graph, starts, WIDTH, key, self.schedule.stop)

    def sets(self) -> np.ndarray:
        """The list itself, with every rotation."""
        known, logs = self.heaviest()
        periods = orbits(known, self.z)[1]
        lighter = np.cumsum(np.exp(logs - logsumexp(logs))[::-1])[::-1] if len(known) else logs
        periods *= (lighter > LEFT_OUT) & (np.cumsum(periods) - periods < MOST_SETS)
        steps = np.arange(periods.sum()) - np.repeat(np.cumsum(periods) - periods, periods)
        narrow = known[:, : lists.sizes(known[periods > 0]).max(initial=1)]
        return np.ascontiguousarray(rotations(np.repeat(narrow, periods, axis=0), self.z, steps))

    def total(self) -> float:
        """The sum of the sets' chances."""
        return float(np.exp(self.heaviest()[1]).sum())

    def met_again(self) -> float | None:
        """By their chances, the share of the sets that were met twice or more, or sought exhaustively."""
        known, logs = self.heaviest()
        again = (self._met > 1) | (lists.sizes(known) <= self.complete)
        return min(1.0, float(softmax(logs)[again].sum())) if len(known) else None

    def unlisted(self, size: float = 0) -> float:
        """The chance of an unlisted orbit of this size at least, as much punctured as the listed ones."""
        size = max(size, self.complete + 1)
        log_chance = np.log(self.channel[typical_bits(self.heaviest()[0], self.graph.n)]).mean()
        return min(self.z * math.exp(size * log_chance), 1.0) if size <= self.graph.n else 0.0

    def heaviest(self) -> tuple[np.ndarray, np.ndarray]:
        """One set for each orbit, and the logarithm of each orbit's summed chances."""
        if not self._pending:
            return self._sets, self._logs
        sets, met = map(np.concatenate, zip((self._sets, self._met), *self._pending, strict=True))
        self._pending, self._waiting = [], 0
        chosen, periods = orbits(sets, self.z)
        first, which = lists.grouped(chosen)
        logs = log_chances(chosen[first], self.channel) + np.log(periods[first])
        kept = np.argsort(-logs, kind="stable")[:MOST_ORBITS]
        self._sets, self._met = chosen[first[kept]], np.bincount(which, met).astype(np.int64)[kept]
        self._logs = logs[kept]
        return self._sets, self._logs
