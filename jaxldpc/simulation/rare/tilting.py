"""Batches of 512 bit-sliced frames on tilted erasure channels, and the sampler of large failures.

`Tilting` gives the bits of each degree an erasure probability of their own. Each band of failure sizes gets a
tilt by the cross-entropy method, and a frame is weighed by its likelihood ratio against the mixture of all.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.peeling import erase, peel_until
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, aligned_rows, any_lane, load, lowest_bit, splat, store
from jaxldpc.simulation.rare.plan import EDGES, Draws, Runner, Sums, bands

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

NO_SETS = np.zeros((0, 1), np.int32)
_DIGITS = 24
_EDGES_A_TASK, _MOST_BATCHES = 100_000, 32


class Tilts(NamedTuple):
    """For each tilt: each class's erasure probability, its batches in a turn, and the band it serves."""

    levels: np.ndarray
    batches: np.ndarray
    bands: np.ndarray


class Tilting:
    def __init__(self, graph: Graph, channel: np.ndarray, runner: Runner) -> None:
        self.runner = runner
        self.graph, self.channel, self.epsilon = graph, channel, float(channel.min())
        sent = np.flatnonzero(channel < 1)
        degrees, rank = np.unique(graph.bit_degrees()[sent], return_inverse=True)
        kinds = np.minimum(rank, MOST_CLASSES - 1)
        self.classes = [sent[kinds == kind] for kind in range(min(degrees.size, MOST_CLASSES))]
        self.members = np.array([bits.size for bits in self.classes])

    def uniform(self, level: float) -> Tilts:
        batches = np.array([batches_a_task(self.graph)])
        return Tilts(np.full((1, len(self.classes)), level), batches, np.array([EDGES.size]))

    def fit(self, share: float) -> tuple[Tilts, Sums]:
        """The tilts, and what the last rounds of fitting saw."""
        first = self.runner.bisect(self._floods, self.epsilon, max(HIGHEST, self.epsilon), HALVINGS)[1]
        mixture, seen = self.uniform(first), Sums()
        for turn in range(ROUNDS):
            draws, counts = self._round(mixture, share / ROUNDS)
            seen = (seen if 2 * turn > ROUNDS else Sums()).plus(draws)
            mixture = self._refitted(mixture, draws, counts)
            if self.runner.budget.done > LAST_ROUND:
                break
        return mixture, seen

    def _floods(self, level: float, key: np.uint64) -> bool:
        sizes = residues(self.graph, drawn(np.maximum(self.channel, level), key, 0), self.runner)
        return bool(np.mean(sizes > EDGES[0]) >= FIRST_FAILING)

    def _round(self, mixture: Tilts, share: float) -> tuple[Draws, np.ndarray]:
        found, failures = [], 0
        for draws, counts in self.runner.repeat(
            lambda key: self.draw(mixture, NO_SETS, EDGES[0], key), share
        ):
            found.append((*draws, counts))
            failures += len(counts)
            if failures >= FAILURES_A_ROUND:
                break
        samples, sizes, log_weights, erasures = zip(*found, strict=True)
        return Draws(sum(samples), np.concatenate(sizes), np.concatenate(log_weights)), np.vstack(erasures)

    def _refitted(self, mixture: Tilts, draws: Draws, counts: np.ndarray) -> Tilts:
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
        return Tilts(within, np.ones(served.size, np.int64), served)

    def draw(
        self, mixture: Tilts, listed: np.ndarray, above: int, key: np.uint64
    ) -> tuple[Draws, np.ndarray]:
        """The failures of over ``above`` bits that hold no listed set, and their erasures in each class."""
        probability, sizes, counts = self.channel.copy(), [], []
        for batch, tilt in enumerate(np.repeat(mixture.levels, mixture.batches, axis=0)):
            for bits, level in zip(self.classes, tilt, strict=True):
                probability[bits] = level
            erased = drawn(probability, key, batch)
            erasures = np.column_stack([count_bits(erased, bits) for bits in self.classes])
            left = residues(self.graph, erased, self.runner)
            counted = (left > above) & (count_sets(erased, listed) == 0)
            sizes.append(left[counted])
            counts.append(erasures[counted])
        found = np.vstack(counts)
        return Draws(len(sizes) * LANES, np.concatenate(sizes), self._log_weights(mixture, found)), found

    def _log_weights(self, mixture: Tilts, counts: np.ndarray) -> np.ndarray:
        erased = np.log(mixture.levels) - math.log(self.epsilon)
        received = np.log1p(-mixture.levels) - math.log1p(-self.epsilon)
        ratios = counts @ erased.T + (self.members - counts) @ received.T
        return -np.logaddexp.reduce(ratios + np.log(mixture.batches / mixture.batches.sum()), axis=1)


def focused(mixture: Tilts, seen: Sums, first_band: int) -> Tilts:
    """Without the tilts that are not needed, and with more batches for those that matter most."""
    logs = np.append(seen.logs[0], -np.inf)[mixture.bands]
    logs[mixture.bands < first_band] = -np.inf
    if logs.max() == -np.inf:
        return mixture
    shares = np.exp(logs - logsumexp(logs))
    kept = shares >= NEGLIGIBLE * shares.max()
    return Tilts(mixture.levels[kept], np.ceil(_TURNS * shares[kept]).astype(np.int64), mixture.bands[kept])


def batches_a_task(graph: Graph) -> int:
    return max(1, min(_MOST_BATCHES, _EDGES_A_TASK // (graph.bits.size + graph.n)))


def drawn(probability: np.ndarray, key: np.uint64, batch: int) -> np.ndarray:
    erased = aligned_rows(probability.size)
    erase(erased, probability, key, batch)
    return erased


def residues(graph: Graph, erased: np.ndarray, runner: Runner) -> np.ndarray:
    """Decode in place, and return the bits that each lane is left with."""
    peel_until(graph, erased, np.empty(graph.check_start.size, np.uint32), runner.stop)
    runner.check()
    return count_bits(erased, np.arange(graph.n))


@kernel
def count_bits(erased: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """How many of ``bits`` each lane has erased."""
    digits = np.zeros((_DIGITS, WORDS), np.uint64)
    for v in bits:
        _add(digits, load(erased, v))
    return _totals(digits)


@kernel
def count_sets(erased: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """How many of the padded ``sets`` each lane has wholly erased."""
    digits = np.zeros((_DIGITS, WORDS), np.uint64)
    for i in range(len(sets)):
        lanes = splat(-1)
        for j in range(sets.shape[1]):
            if sets[i, j] < 0 or not any_lane(lanes):
                break
            lanes &= load(erased, sets[i, j])
        _add(digits, lanes)
    return _totals(digits)


@kernel
def in_lane(erased: np.ndarray, bits: np.ndarray, lane: int, members: np.ndarray) -> int:
    """List those of ``bits`` that one lane has erased, and return how many there are."""
    size = 0
    for v in bits:
        members[size] = v
        size += is_erased(erased, v, lane)
    return size


@kernel
def is_erased(erased: np.ndarray, v: int, lane: int) -> bool:
    return (erased[v, lane >> 6] >> np.uint64(lane & 63)) & np.uint64(1) != 0


@kernel
def erase_in_lane(erased: np.ndarray, v: int, lane: int) -> None:
    erased[v, lane >> 6] |= np.uint64(1) << np.uint64(lane & 63)


@kernel
def _add(digits: np.ndarray, carry: Any) -> None:
    """Row d holds binary digit d of every lane's count."""
    d = 0
    while any_lane(carry):
        digit = load(digits, d)
        store(digits, d, digit ^ carry)
        carry &= digit
        d += 1


@kernel
def _totals(digits: np.ndarray) -> np.ndarray:
    totals = np.zeros(LANES, np.int64)
    for d in range(_DIGITS):
        for w in range(WORDS):
            lanes = digits[d, w]
            while lanes:
                totals[64 * w + lowest_bit(lanes)] += 1 << d
                lanes &= lanes - np.uint64(1)
    return totals
