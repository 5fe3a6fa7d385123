"""The plan for the erasure channel.

A failure holds a listed stopping set, or holds none and is small, or holds none and is large. Each kind has
its sampler. Pilot runs make the list, fit the tilts and choose where small ends.
"""

import math

import numpy as np
from scipy.special import logsumexp

from jaxldpc.codes.graph import Graph
from jaxldpc.floors.floor import Floor, sizes
from jaxldpc.native.lanes import LANES
from jaxldpc.simulation.rare.bitsliced import NO_SETS, count_sets, drawn, residues
from jaxldpc.simulation.rare.plan import Plan, Source, Unseen, floor_bands, reach, typical_bits
from jaxldpc.simulation.rare.result import Sets
from jaxldpc.simulation.rare.schedule import Schedule
from jaxldpc.simulation.rare.stopping_sets import WIDTH, StoppingList
from jaxldpc.simulation.rare.sums import EDGES, Draws, Sums
from jaxldpc.simulation.rare.thinning import Thinning
from jaxldpc.simulation.rare.tilting import Tilting, focused

FITTING, EXHAUSTING, WALKING, COLLECTING, TRYING = 0.12, 0.06, 0.12, 0.05, 0.07
"""The pilots' shares of the time, at most."""
LAST_WALK = 0.6
"""The walks go on until this share of the time while they alone could find the sets that matter."""
THINNED_BANDS = 5
"""Thinning may serve this many bands of sizes."""
PILOT_SETS = 300_000
NEGLIGIBLE = 1e-6
"""Sets with under this share of the probability are not sought."""
SMALLER = 0.9
"""See `Sets.smaller`."""
LEAST_SHARE, UNION_SHARE = 0.3, 0.15
"""Of the time that is left. A sampler that saw little may not yet have met its heaviest failures."""


class ErasurePlanner:
    """``channel`` has each bit's erasure probability."""

    def __init__(self, graph: Graph, channel: np.ndarray, schedule: Schedule) -> None:
        self.graph, self.channel, self.schedule = graph, channel, schedule
        self.tilting = Tilting(graph, channel, schedule)

    def plain(self, key: np.uint64) -> Draws:
        return self.tilting.draw(self.tilting.uniform(self.tilting.epsilon), NO_SETS, 0, key)[0]

    def plan(self, z: int) -> Plan:
        graph, tilting, schedule = self.graph, self.tilting, self.schedule
        schedule.stage = "fitting the tilts"
        thinning = Thinning(graph, self.channel, schedule)
        mixture, large = tilting.fit(FITTING)
        schedule.stage = "listing stopping sets"
        known = StoppingList(graph, self.channel, z, schedule)
        small, unseen = self._list(known, thinning, large.moments().mean)

        floor, split = known.listed(), _split(small, large, floor_bands(graph.n))
        listed, most = floor.sets, int(EDGES[split - 1])
        parts = small.moments(slice(split)), large.moments(slice(split, None))
        scale = max(known.total(), *(part.mean for part in parts))
        errors = parts[0].error + parts[1].error
        share = np.clip(parts[0].error / errors if errors else 1, LEAST_SHARE, 1 - LEAST_SHARE)
        firsts = [bits[0] for bits in tilting.classes]
        tilts = _levels(np.array([tilt.probability[firsts] for tilt in thinning.tilts]))
        sources = [Source("thinning", lambda key: thinning.draw(listed, most, scale, key)[0], share, tilts)]
        if most < graph.n:
            mixture = focused(mixture, large, split)
            tilts = _levels(mixture.tilts)
            sources += [
                Source("tilting", lambda key: tilting.draw(mixture, listed, most, key)[0], 1 - share, tilts)
            ]
        if len(listed):
            sources += [self._union(floor, known)]
        smaller = known.unlisted(math.ceil(SMALLER * sizes(known.floor.sets).min(initial=WIDTH)))
        sets = Sets(floor.counts(sizes), known.found_twice(), known.complete, known.unlisted(), smaller)
        return Plan(sources, sets, unseen)

    def _list(self, known: StoppingList, thinning: Thinning, large: float) -> tuple[Sums, Unseen]:
        """Make the list. Returns a pilot of the small failures outside it, and what may have escaped."""
        frames = self._thinned(thinning, known, math.inf, COLLECTING).samples
        if not known.exhaust(EXHAUSTING, NEGLIGIBLE * max(large, known.total())):
            known.explore(WALKING)
        small = self._thinned(thinning, known, max(large, known.total()), TRYING)
        bits = typical_bits(known.floor.sets, self.graph.n)
        frames = (frames + small.samples) * known.z // len(thinning.tilts)
        size = math.ceil(reach(frames, thinning.logs[:, bits].mean(1).max()))
        while self.schedule.budget.done < LAST_WALK and known.unlisted(size) >= known.total() > large:
            known.explore(WALKING)
        floor_bits = EDGES[floor_bands(self.graph.n) - 1]
        return small, Unseen(known.unlisted(size), known.unlisted(max(size, floor_bits + 1)))

    def _thinned(self, thinning: Thinning, known: StoppingList, scale: float, share: float) -> Sums:
        """A pilot of the failures that are not yet listed. The sets that it meets join the list."""
        listed, most = known.listed().sets, int(min(EDGES[THINNED_BANDS - 1], self.graph.n))
        sums, met = Sums(), 0
        for draws, sets in self.schedule.repeat(lambda key: thinning.draw(listed, most, scale, key), share):
            sums, met = sums.plus(draws), met + len(sets)
            known.add(sets)
            if met > PILOT_SETS:
                break
        return sums

    def _union(self, floor: Floor, known: StoppingList) -> Source:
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
            left = residues(self.graph, erased, self.schedule)
            return Draws(LANES, left, log_total - np.log(count_sets(erased, listed)))

        left_out = math.expm1(logsumexp(known.floor.log_erased(known.epsilon)) - log_total)
        found_once = 1 - (
            known.found_twice() or 0.0
        )  # by Good and Turing's rule, as much again was never met
        return Source("listed sets", sample, UNION_SHARE, missing=max(left_out, 0.0) + found_once)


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
