"""Large failures on the erasure channel: draw from worse channels, and weigh each by its likelihood ratio.

A tilt gives the bits of each degree an erasure probability of their own. Each band of failure sizes gets a
tilt by the cross-entropy method, and a frame is weighed against the mixture of them all.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxldpc.codes.graph import Graph
from jaxldpc.native.lanes import LANES
from jaxldpc.simulation.rare.bitsliced import NO_SETS, batches_a_task, count_bits, count_sets, drawn, residues
from jaxldpc.simulation.rare.schedule import Schedule
from jaxldpc.simulation.rare.sums import EDGES, Draws, Sums, bands

MOST_CLASSES = 12
HIGHEST = 0.98
FIRST_FAILING, HALVINGS = 0.3, 10
"""The first tilt is the channel at which this share of frames has a large failure."""
ROUNDS, FAILURES_A_ROUND = 10, 30_000
LAST_ROUND = 0.4
"""On a long code one task outlasts a round. No round begins after this share of the time."""
ELITE = 60
"""A tilt is fitted to a band that has this many failures. The heaviest so many get equal weights."""
NEGLIGIBLE = 1e-4
"""A band with less than this share of the heaviest one's probability gets no tilt at the end."""
_TURNS = 8


class Mixture(NamedTuple):
    """For each tilt: each class's erasure probability, its batches in a turn, and the band it serves."""

    tilts: np.ndarray
    batches: np.ndarray
    bands: np.ndarray


class Tilting:
    def __init__(self, graph: Graph, channel: np.ndarray, schedule: Schedule) -> None:
        self.schedule = schedule
        self.graph, self.channel, self.epsilon = graph, channel, float(channel.min())
        sent = np.flatnonzero(channel < 1)
        degrees, rank = np.unique(graph.bit_degrees()[sent], return_inverse=True)
        kinds = np.minimum(rank, MOST_CLASSES - 1)
        self.classes = [sent[kinds == kind] for kind in range(min(degrees.size, MOST_CLASSES))]
        self.members = np.array([bits.size for bits in self.classes])

    def uniform(self, level: float) -> Mixture:
        batches = np.array([batches_a_task(self.graph)])
        return Mixture(np.full((1, len(self.classes)), level), batches, np.array([EDGES.size]))

    def fit(self, share: float) -> tuple[Mixture, Sums]:
        """The tilts, and what the last rounds of fitting saw."""
        first = self.schedule.bisect(self._floods, self.epsilon, max(HIGHEST, self.epsilon), HALVINGS)[1]
        mixture, seen = self.uniform(first), Sums()
        for turn in range(ROUNDS):
            draws, counts = self._round(mixture, share / ROUNDS)
            seen = (seen if 2 * turn > ROUNDS else Sums()).plus(draws)
            mixture = self._refitted(mixture, draws, counts)
            if self.schedule.budget.done > LAST_ROUND:
                break
        return mixture, seen

    def _floods(self, level: float, key: np.uint64) -> bool:
        sizes = residues(self.graph, drawn(np.maximum(self.channel, level), key, 0), self.schedule)
        return bool(np.mean(sizes > EDGES[0]) >= FIRST_FAILING)

    def _round(self, mixture: Mixture, share: float) -> tuple[Draws, np.ndarray]:
        found, failures = [], 0
        for draws, counts in self.schedule.repeat(
            lambda key: self.draw(mixture, NO_SETS, EDGES[0], key), share
        ):
            found.append((*draws, counts))
            failures += len(counts)
            if failures >= FAILURES_A_ROUND:
                break
        samples, sizes, log_weights, erasures = zip(*found, strict=True)
        return Draws(sum(samples), np.concatenate(sizes), np.concatenate(log_weights)), np.vstack(erasures)

    def _refitted(self, mixture: Mixture, draws: Draws, counts: np.ndarray) -> Mixture:
        """Each tilt becomes the weighted mean of its band's failures."""
        band = bands(draws.sizes)
        served = np.flatnonzero(np.bincount(band) >= ELITE)
        if not served.size:
            return mixture
        tilts = []
        for k in served:
            logs = draws.log_weights[band == k]
            weights = np.exp(np.minimum(logs - np.partition(logs, -ELITE)[-ELITE], 0))
            tilts.append(np.average(counts[band == k], 0, weights) / self.members)
        within = np.clip(tilts, self.epsilon, max(HIGHEST, self.epsilon))
        return Mixture(within, np.ones(served.size, np.int64), served)

    def draw(
        self, mixture: Mixture, listed: np.ndarray, above: int, key: np.uint64
    ) -> tuple[Draws, np.ndarray]:
        """The failures of over ``above`` bits that hold no listed set, and their erasures in each class."""
        probability, sizes, counts = self.channel.copy(), [], []
        for batch, tilt in enumerate(np.repeat(mixture.tilts, mixture.batches, axis=0)):
            for bits, level in zip(self.classes, tilt, strict=True):
                probability[bits] = level
            erased = drawn(probability, key, batch)
            erasures = np.column_stack([count_bits(erased, bits) for bits in self.classes])
            left = residues(self.graph, erased, self.schedule)
            counted = (left > above) & (count_sets(erased, listed) == 0)
            sizes.append(left[counted])
            counts.append(erasures[counted])
        found = np.vstack(counts)
        return Draws(len(sizes) * LANES, np.concatenate(sizes), self._log_weights(mixture, found)), found

    def _log_weights(self, mixture: Mixture, counts: np.ndarray) -> np.ndarray:
        erased = np.log(mixture.tilts) - math.log(self.epsilon)
        received = np.log1p(-mixture.tilts) - math.log1p(-self.epsilon)
        ratios = counts @ erased.T + (self.members - counts) @ received.T
        return -np.logaddexp.reduce(ratios + np.log(mixture.batches / mixture.batches.sum()), axis=1)


def focused(mixture: Mixture, seen: Sums, first_band: int) -> Mixture:
    """Without the tilts that are not needed, and with more batches for those that matter most."""
    logs = np.append(seen.logs[0], -np.inf)[mixture.bands]
    logs[mixture.bands < first_band] = -np.inf
    if logs.max() == -np.inf:
        return mixture
    shares = np.exp(logs - logsumexp(logs))
    kept = shares >= NEGLIGIBLE * shares.max()
    return Mixture(mixture.tilts[kept], np.ceil(_TURNS * shares[kept]).astype(np.int64), mixture.bands[kept])
