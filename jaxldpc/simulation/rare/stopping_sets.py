"""The list of the stopping sets that matter most: from exhaustive search, from walks and from failures."""

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.codes.graph import Graph
from jaxldpc.floors import heuristics
from jaxldpc.floors.floor import Floor, padded, sent_bits, sizes, union_bound
from jaxldpc.floors.stopping_sets import all_orbits
from jaxldpc.simulation.rare.plan import typical_bits
from jaxldpc.simulation.rare.schedule import Schedule
from jaxldpc.values.channels import ERASURE

WIDTH = valid.MAX_SET_SIZE
MOST_SETS, MOST_ORBITS = 60_000, 20_000
LEFT_OUT = 1e-3
"""The lightest sets, with this share of the list's chances, are left to the samplers."""
WALKS_A_BIT = 2000
NEIGHBOUR_SHARE, NEIGHBOUR_ROUNDS = 0.4, 3
"""Of the walks' time, for those that start from known sets, which each round renews."""
CUT = 0.25
"""Such a walk starts without this share of its set's bits."""


class StoppingList:
    """The likeliest stopping sets that have been found. ``channel`` has each bit's erasure probability."""

    def __init__(self, graph: Graph, channel: np.ndarray, z: int, schedule: Schedule) -> None:
        self.graph, self.channel, self.z, self.schedule = graph, channel, z, schedule
        self.epsilon = float(channel.min())
        self.complete = 0
        """Every minimal stopping set of up to this many bits was found."""
        self._floor = Floor.empty(z, sent_bits(channel < 1), WIDTH)
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._waiting = 0

    @property
    def floor(self) -> Floor:
        """The likeliest orbits first."""
        if self._pending:
            self._merge()
        return self._floor

    def add(self, sets: np.ndarray, finds: int = 1) -> None:
        """Sets that are too wide are passed over. A search that starts from known sets gives no ``finds``."""
        narrow = sets[(sets[:, WIDTH : WIDTH + 1] < 0).all(1), :WIDTH]
        self._pending.append((padded(narrow, WIDTH), np.full(len(narrow), finds)))
        self._waiting += len(narrow)
        if self._waiting > MOST_ORBITS:
            self._merge()

    def _merge(self) -> None:
        """This is slow, so new sets wait until they are many or are needed."""
        found = self._floor.joined(*map(np.concatenate, zip(*self._pending, strict=True)))
        self._floor = found[found.ranking(-found.log_erased(self.epsilon))[:MOST_ORBITS]]
        self._pending, self._waiting = [], 0

    def exhaust(self, share: float, negligible: float) -> bool:
        """Search size by size. Returns whether each set that is left has under a ``negligible`` chance."""
        budget, punctured = self.schedule.budget.share(share), np.count_nonzero(self.channel == 1)
        needed = punctured + math.log(negligible) / math.log(self.epsilon) if negligible else math.inf
        for size in range(1, min(WIDTH, self.graph.n) + 1):
            found = all_orbits(
                self.graph, size, self.schedule.threads, budget if size > 1 else UNLIMITED, self.z
            )
            self.add(found.sets[sizes(found.sets) == size], finds=0)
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
            if len(known := self.floor.sets):
                work = partial(self._from_sets, known)
                for sets in islice(schedule.repeat(work, share * NEIGHBOUR_SHARE / NEIGHBOUR_ROUNDS), tasks):
                    self.add(sets, finds=0)

    def _from_bits(self, key: np.uint64) -> np.ndarray:
        starts = np.random.default_rng(key).integers(self.graph.n, size=(heuristics.WALKS, 1), dtype=np.int32)
        return heuristics.walk(self.graph, starts, WIDTH, key, self.schedule.stop)

    def _from_sets(self, known: np.ndarray, key: np.uint64) -> np.ndarray:
        """The set of rank r starts about 1/r of the walks."""
        rng = np.random.default_rng(key)
        starts = known[((len(known) + 1) ** rng.random(heuristics.WALKS)).astype(int) - 1]
        starts[:, 1:][rng.random((heuristics.WALKS, WIDTH - 1)) < CUT] = -1
        return heuristics.walk(self.graph, starts, WIDTH, key, self.schedule.stop)

    def listed(self) -> Floor:
        """The sets that are sampled one by one, with a row for every rotation."""
        floor = self.floor
        lighter = np.cumsum(self._shares()[::-1])[::-1]
        floor = floor[(lighter > LEFT_OUT) & (np.cumsum(floor.copies) - floor.copies < MOST_SETS)]
        return replace(floor, sets=floor.sets[:, : sizes(floor.sets).max(initial=1)]).unfolded()

    def total(self) -> float:
        return union_bound(self.floor.counts(), ERASURE, self.epsilon)

    def found_twice(self) -> float | None:
        """By their chances, the share of the sets that were found twice or more, or sought exhaustively."""
        floor = self.floor
        is_settled = (floor.finds > 1) | (sizes(floor.sets) <= self.complete)
        return min(1.0, float(self._shares()[is_settled].sum())) if len(floor) else None

    def _shares(self) -> np.ndarray:
        """Each orbit's share of the union bound."""
        logs = self.floor.log_erased(self.epsilon)
        return np.exp(logs - np.logaddexp.reduce(logs))

    def unlisted(self, size: float = 0) -> float:
        """The chance of an unlisted orbit of this size at least, as much punctured as the listed ones."""
        size = max(size, self.complete + 1)
        log_chance = np.log(self.channel[typical_bits(self.floor.sets, self.graph.n)]).mean()
        return min(self.z * math.exp(size * log_chance), 1.0) if size <= self.graph.n else 0.0
