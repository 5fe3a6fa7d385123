"""The plan for the erasure channel, and its list of stopping sets.

A failure holds a listed stopping set, or holds none and is small, or holds none and is large. Each kind has
its sampler. Pilot runs fit the tilts and choose where small ends. They make the list by exhaustive search,
by walks and from failures.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.special import logsumexp

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.codes.graph import Graph
from jaxldpc.floors import heuristics
from jaxldpc.floors.floor import Floor, padded, sent_bits, sizes, union_bound
from jaxldpc.floors.stopping_sets import all_orbits
from jaxldpc.native.lanes import LANES
from jaxldpc.simulation.rare.plan import (
    EDGES,
    Draws,
    Runner,
    SamplingPlan,
    Stratum,
    Sums,
    Unseen,
    floor_bands,
    reach,
    typical_bits,
)
from jaxldpc.simulation.rare.result import Sets
from jaxldpc.simulation.rare.thinning import Thinning
from jaxldpc.simulation.rare.tilting import NO_SETS, Tilting, count_sets, drawn, focused, residues
from jaxldpc.values.channels import ERASURE

FITTING, EXHAUSTING, WALKING, COLLECTING, TRYING = 0.12, 0.06, 0.12, 0.05, 0.07
"""The pilots' shares of the time, at most."""
LAST_WALK = 0.6
"""The walks go on until this share of the time while they alone could find the sets that matter."""
THINNED_BANDS = 5
"""Thinning may serve this many bands of sizes."""
PILOT_SETS = 300_000
NEGLIGIBLE_SETS = 1e-6
"""Sets with under this share of the probability are not sought."""
SMALLER = 0.9
"""See `Sets.smaller`."""
LEAST_SHARE, UNION_SHARE = 0.3, 0.15
"""Of the time that is left. A sampler that saw little may not yet have met its heaviest failures."""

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

    def __init__(self, graph: Graph, channel: np.ndarray, z: int, runner: Runner) -> None:
        self.graph, self.channel, self.z, self.runner = graph, channel, z, runner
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
        budget, punctured = self.runner.budget.share(share), np.count_nonzero(self.channel == 1)
        needed = punctured + math.log(negligible) / math.log(self.epsilon) if negligible else math.inf
        for size in range(1, min(WIDTH, self.graph.n) + 1):
            found = all_orbits(
                self.graph, size, self.runner.threads, budget if size > 1 else UNLIMITED, self.z
            )
            self.add(found.sets[sizes(found.sets) == size], finds=0)
            self.runner.report()
            self.complete += found.complete
            if not found.complete or size >= needed or budget.is_over:
                break
        return self.complete >= min(needed, self.graph.n)

    def explore(self, share: float) -> None:
        """Walk from single bits, and then from the heaviest sets."""
        runner, tasks = self.runner, 1 + WALKS_A_BIT * self.graph.n // (self.z * heuristics.WALKS)
        for sets in islice(runner.repeat(self._from_bits, share * (1 - NEIGHBOUR_SHARE)), tasks):
            self.add(sets)
        for _ in range(NEIGHBOUR_ROUNDS):
            if len(known := self.floor.sets):
                work = partial(self._from_sets, known)
                for sets in islice(runner.repeat(work, share * NEIGHBOUR_SHARE / NEIGHBOUR_ROUNDS), tasks):
                    self.add(sets, finds=0)

    def _from_bits(self, key: np.uint64) -> np.ndarray:
        starts = np.random.default_rng(key).integers(self.graph.n, size=(heuristics.WALKS, 1), dtype=np.int32)
        return heuristics.walk(self.graph, starts, WIDTH, key, self.runner.stop)

    def _from_sets(self, known: np.ndarray, key: np.uint64) -> np.ndarray:
        """The set of rank r starts about 1/r of the walks."""
        rng = np.random.default_rng(key)
        starts = known[((len(known) + 1) ** rng.random(heuristics.WALKS)).astype(int) - 1]
        starts[:, 1:][rng.random((heuristics.WALKS, WIDTH - 1)) < CUT] = -1
        return heuristics.walk(self.graph, starts, WIDTH, key, self.runner.stop)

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


class ErasurePlanner:
    """``channel`` has each bit's erasure probability."""

    def __init__(self, graph: Graph, channel: np.ndarray, runner: Runner) -> None:
        self.graph, self.channel, self.runner = graph, channel, runner
        self.tilting = Tilting(graph, channel, runner)

    def plain(self, key: np.uint64) -> Draws:
        return self.tilting.draw(self.tilting.uniform(self.tilting.epsilon), NO_SETS, 0, key)[0]

    def plan(self, z: int) -> SamplingPlan:
        graph, tilting, runner = self.graph, self.tilting, self.runner
        runner.stage = "fitting the tilts"
        thinning = Thinning(graph, self.channel, runner)
        mixture, large = tilting.fit(FITTING)
        runner.stage = "listing stopping sets"
        known = StoppingList(graph, self.channel, z, runner)
        small, unseen = self._list(known, thinning, large.moments().mean)

        floor, split = known.listed(), _split(small, large, floor_bands(graph.n))
        listed, most = floor.sets, int(EDGES[split - 1])
        parts = small.moments(slice(split)), large.moments(slice(split, None))
        scale = max(known.total(), *(part.mean for part in parts))
        errors = parts[0].error + parts[1].error
        share = np.clip(parts[0].error / errors if errors else 1, LEAST_SHARE, 1 - LEAST_SHARE)
        firsts = [bits[0] for bits in tilting.classes]
        tilts = _levels(np.array([tilt.probability[firsts] for tilt in thinning.tilts]))
        strata = [Stratum("thinning", lambda key: thinning.draw(listed, most, scale, key)[0], share, tilts)]
        if most < graph.n:
            mixture = focused(mixture, large, split)
            tilts = _levels(mixture.levels)
            strata += [
                Stratum("tilting", lambda key: tilting.draw(mixture, listed, most, key)[0], 1 - share, tilts)
            ]
        if len(listed):
            strata += [self._union(floor, known)]
        smaller = known.unlisted(math.ceil(SMALLER * sizes(known.floor.sets).min(initial=WIDTH)))
        sets = Sets(floor.counts(sizes), known.found_twice(), known.complete, known.unlisted(), smaller)
        return SamplingPlan(strata, sets, unseen)

    def _list(self, known: StoppingList, thinning: Thinning, large: float) -> tuple[Sums, Unseen]:
        """Make the list. Returns a pilot of the small failures outside it, and what may have escaped."""
        frames = self._thinned(thinning, known, math.inf, COLLECTING).samples
        if not known.exhaust(EXHAUSTING, NEGLIGIBLE_SETS * max(large, known.total())):
            known.explore(WALKING)
        small = self._thinned(thinning, known, max(large, known.total()), TRYING)
        bits = typical_bits(known.floor.sets, self.graph.n)
        frames = (frames + small.samples) * known.z // len(thinning.tilts)
        size = math.ceil(reach(frames, thinning.logs[:, bits].mean(1).max()))
        while self.runner.budget.done < LAST_WALK and known.unlisted(size) >= known.total() > large:
            known.explore(WALKING)
        floor_bits = EDGES[floor_bands(self.graph.n) - 1]
        return small, Unseen(known.unlisted(size), known.unlisted(max(size, floor_bits + 1)))

    def _thinned(self, thinning: Thinning, known: StoppingList, scale: float, share: float) -> Sums:
        """A pilot of the failures that are not yet listed. The sets that it meets join the list."""
        listed, most = known.listed().sets, int(min(EDGES[THINNED_BANDS - 1], self.graph.n))
        sums, met = Sums(), 0
        for draws, sets in self.runner.repeat(lambda key: thinning.draw(listed, most, scale, key), share):
            sums, met = sums.plus(draws), met + len(sets)
            known.add(sets)
            if met > PILOT_SETS:
                break
        return sums

    def _union(self, floor: Floor, known: StoppingList) -> Stratum:
        """Karp and Luby's method: erase a set, picked in proportion to its chance, and draw the other bits.

        The frame weighs the sum of all the chances, over the number of listed sets that it holds.
        """
        listed, logs = floor.sets, floor.log_erased(known.epsilon)
        log_total = logsumexp(logs)
        cumulative = np.cumsum(np.exp(logs - log_total))

        def sample(key: np.uint64) -> Draws:
            erased = drawn(self.channel, key, 0)
            picked = listed[np.searchsorted(cumulative[:-1], np.random.default_rng(key).random(LANES))]
            lanes, places = np.nonzero(picked >= 0)
            masks = np.uint64(1) << (lanes % 64).astype(np.uint64)
            np.bitwise_or.at(erased, (picked[lanes, places], lanes // 64), masks)
            left = residues(self.graph, erased, self.runner)
            return Draws(LANES, left, log_total - np.log(count_sets(erased, listed)))

        left_out = math.expm1(logsumexp(known.floor.log_erased(known.epsilon)) - log_total)
        found_once = 1 - (
            known.found_twice() or 0.0
        )  # by Good and Turing's rule, as much again was never met
        return Stratum("listed sets", sample, UNION_SHARE, missing=max(left_out, 0.0) + found_once)


def _split(small: Sums, large: Sums, usual: int) -> int:
    """The number of bands that thinning serves.

    A sampler that is out of its depth gives too little, so the larger pilot stands for a band's truth.
    """
    pilots = np.array(
        [[sums.moments(slice(k, k + 1)) for k in range(THINNED_BANDS)] for sums in (small, large)]
    )
    means, errors = pilots[..., 0], pilots[..., 1]
    truth = means.max(0)
    faults = np.divide(errors, means, out=np.full(means.shape, 2.0), where=means > 0)
    costs = truth * faults + (truth - means)
    splits = sorted(range(1, THINNED_BANDS + 1), key=lambda split: abs(split - usual))
    return min(splits, key=lambda split: costs[0, :split].sum() + costs[1, split:].sum())


def _levels(tilts: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(row) for row in tilts.tolist())
