"""The plan for the erasure channel.

A failure holds a listed stopping set, or holds none and is small, or holds none and is large. Each kind has
its sampler. Pilot runs make the list, fit the tilts and choose where small ends.
"""

import numpy as np

from jaxldpc.matrices import sets as lists
from jaxldpc.matrices.graph import Graph
from jaxldpc.simulation.rare.clock import Clock, Sampler
from jaxldpc.simulation.rare.listing import Listing
from jaxldpc.simulation.rare.result import Plan, Sets, Source
from jaxldpc.simulation.rare.sums import EDGES, Sums
from jaxldpc.simulation.rare.thinning import Thinning
from jaxldpc.simulation.rare.tilting import Tilting, focused
from jaxldpc.simulation.rare.union import union
from jaxldpc.simulation.tally import Experiment

FITTING, EXHAUSTING, WALKING, HARVESTING, TRYING = 0.12, 0.06, 0.12, 0.05, 0.07
"""The pilots' shares of the time, at most."""
THINNED_BANDS = 5
"""Thinning may serve this many bands of sizes."""
PILOT_SETS = 300_000
NEGLIGIBLE = 1e-6
"""Sets with under this share of the probability are not sought."""
LEAST_SHARE, UNION_SHARE = 0.3, 0.15
"""Of the time that is left. A sampler that saw little may not yet have met its heaviest failures."""
FLOOR_SHARE = 1 / 16
"""A failure of the floor leaves under this share of the bits, or is small."""
_NO_SETS = np.zeros((0, 1), np.int32)


def floor_bands(graph: Graph) -> int:
    return max(1, int(np.count_nonzero(FLOOR_SHARE * graph.n >= EDGES)))


def plain(experiment: Experiment, epsilon: float) -> Sampler:
    tilting = Tilting(experiment.graph, experiment.erasures(epsilon))
    return tilting.sampler(tilting.uniform(tilting.epsilon), _NO_SETS)


def plan(experiment: Experiment, epsilon: float, z: int, clock: Clock) -> Plan:
    graph, channel = experiment.graph, experiment.erasures(epsilon)
    clock.stage = "fitting the tilts"
    tilting, thinning = Tilting(graph, channel), Thinning(graph, channel, clock)
    mixture, large = tilting.fit(_NO_SETS, clock, FITTING)
    clock.stage = "listing stopping sets"
    listing = Listing(graph, channel, z)
    scale = large.moments().mean
    _thinned(thinning, listing, np.inf, clock, HARVESTING)
    if not listing.exhaust(clock, EXHAUSTING, NEGLIGIBLE * max(scale, listing.total())):
        listing.explore(clock, WALKING)
    small = _thinned(thinning, listing, max(scale, listing.total()), clock, TRYING)
    listed, split = listing.sets(), _split(small, large, floor_bands(graph))
    most = int(EDGES[split - 1])
    parts = small.moments(slice(split)), large.moments(slice(split, None))
    scale = max(listing.total(), *(part.mean for part in parts))
    errors = parts[0].error + parts[1].error
    thinned_share = np.clip(parts[0].error / errors if errors else 1, LEAST_SHARE, 1 - LEAST_SHARE)

    firsts = [bits[0] for bits in tilting.classes]
    tilts = _levels(np.array([tilt.probability[firsts] for tilt in thinning.tilts]))
    sources = [
        Source("thinning", lambda key: thinning.draw(listed, most, scale, key)[0], thinned_share, tilts)
    ]
    if most < graph.n:
        mixture = focused(mixture, large, split)
        sampler = tilting.sampler(mixture, listed, most)
        sources.append(Source("tilting", sampler, 1 - thinned_share, _levels(mixture.tilts)))
    if len(listed):
        sources.append(Source("listed sets", union(graph, channel, listed), UNION_SHARE))
    sizes = {size: int(count) for size, count in enumerate(np.bincount(lists.sizes(listed))) if count}
    return Plan(sources, Sets(sizes, listing.met_again(), listing.complete))


def _thinned(thinning: Thinning, listing: Listing, scale: float, clock: Clock, share: float) -> Sums:
    """A pilot of the failures that are not yet listed. The sets that it meets join the list."""
    listed, most = listing.sets(), int(min(EDGES[THINNED_BANDS - 1], thinning.graph.n))
    sums, met = Sums(), 0
    for draws, sets in clock.repeat(lambda key: thinning.draw(listed, most, scale, key), share):
        sums, met = sums.plus(draws), met + len(sets)
        listing.add(sets)
        if met > PILOT_SETS:
            break
    return sums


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
