"""Small and middle-sized failures on the erasure channel, weighed on their own bits alone.

A tilt q erases bits of low degree more often than the channel ε does, and the others less often, so that a
frame holds a small stopping set long before it floods. Three exact steps lead from such a frame to one of ε:

1. Thin it to m = min(q, ε), a bit at a time. A bit without which it would decode stays, and weighs m/q.
2. Its first stopping set S, in a fixed order of all sets, weighs ε/m for each bit.
3. Erase further bits, up to ε. The frame counts if S is still its first set.

With several tilts, tilt j takes the share q_j^S / Σ q_i^S of the frames whose first set is S.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.floors.stopping_sets import DROP, KEEP, NEEDED, TRY, shrink, thin
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, aligned_rows
from jaxldpc.native.randoms import word
from jaxldpc.native.workers import ABANDON
from jaxldpc.simulation.rare.plan import Draws, Runner
from jaxldpc.simulation.rare.tilting import (
    batches_a_task,
    count_sets,
    drawn,
    erase_in_lane,
    in_lane,
    is_erased,
    residues,
)

DECAYS = (1.0, 0.75, 0.55, 0.4)
"""In each tilt, a further degree multiplies a bit's erasure probability by one of these."""
HIGHEST, LOWEST_SHARE, PUNCTURED = 0.94, 0.01, 0.5
FAILING, BITS_A_FRAME = 0.3, 0.002
"""A tilt rises until this share of its frames fails, or they leave this share of the bits on average."""
LEAST_BITS_A_FRAME = 2.0
HIGHEST_LEVEL, HALVINGS = 4.0, 10
DIGITS = 7
"""A tilt is rounded up to so many binary digits, which are cheaper to draw."""
KEPT_A_BATCH = 8
"""Step 3 costs a whole frame, so light frames take it at random. About this many would carry everything."""


class Tilt(NamedTuple):
    probability: np.ndarray
    stays: np.ndarray
    """m/q: the chance that an erasure survives step 1."""
    joins: np.ndarray
    """The chance that step 3 erases a bit."""
    log_gain: np.ndarray
    """log(ε/m)."""

    @classmethod
    def of(cls, probability: np.ndarray, channel: np.ndarray) -> "Tilt":
        middle = np.minimum(probability, channel)
        joins = np.divide(channel - middle, 1 - middle, out=np.zeros(channel.size), where=middle < channel)
        return cls(probability, middle / probability, joins, np.log(channel / middle))


class Picks(NamedTuple):
    """Up to 512 frames that have taken step 3, one in each lane, with their first sets from step 2."""

    frames: np.ndarray
    firsts: np.ndarray
    log_weights: np.ndarray


class Thinning:
    def __init__(self, graph: Graph, channel: np.ndarray, runner: Runner) -> None:
        self.graph, self.channel, self.runner = graph, channel, runner
        degrees = np.maximum(graph.bit_degrees(), 2)
        # The first set avoids the first bits if it can, so erasing more of those seldom changes it.
        self.order = np.lexsort((runner.rng.random(graph.n), -degrees))
        steps = degrees - degrees.min()
        decays = DECAYS if steps.any() else DECAYS[:1]
        self.tilts = [Tilt.of(self._steered(decay**steps), channel) for decay in decays]
        self.logs = np.log([tilt.probability for tilt in self.tilts])

    def draw(self, listed: np.ndarray, most: int, scale: float, key: np.uint64) -> tuple[Draws, np.ndarray]:
        """The failures of at most ``most`` bits that hold no listed set, and all the first sets met.

        ``scale`` is about the whole probability, or less. It changes the cost and not the mean.
        """
        graph, order = self.graph, self.order
        batches = len(self.tilts) * -(-batches_a_task(graph) // len(self.tilts))
        light = math.log(scale * LANES / KEPT_A_BATCH) if scale else -math.inf
        picks = Picks(aligned_rows(graph.n), np.empty((LANES, most), np.int32), np.empty(LANES))
        met, found, filled = [], [], 0
        for batch in range(batches):
            j = batch % len(self.tilts)
            frames = drawn(self.tilts[j].probability, key, 2 * batch)
            stuck = frames.copy()
            sizes = residues(graph, stuck, self.runner)
            if filled + np.count_nonzero(sizes) > LANES:
                found.append(self._confirmed(picks, filled, listed))
                filled = 0
            coins = np.uint64(word(key, 2 * batch + 1))
            shared = graph, order, self.tilts[j], self.logs, j, self.runner.stop
            sets, filled = _thin(*shared, frames, stuck, sizes, coins, light, picks, filled)
            met.append(sets)
        found.append(self._confirmed(picks, filled, listed))
        sizes, log_weights = map(np.concatenate, zip(*found, strict=True))
        return Draws(batches * LANES, sizes, log_weights), np.concatenate(met)

    def _confirmed(self, picks: Picks, filled: int, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and weights of the picks that count. It empties their lanes."""
        sizes = residues(self.graph, picks.frames, self.runner)[:filled]
        counted = (sizes <= picks.firsts.shape[1]) & (count_sets(picks.frames, listed)[:filled] == 0)
        _keep_unchanged(self.graph, self.order, picks, counted)
        picks.frames.fill(0)
        return sizes[counted], picks.log_weights[:filled][counted]

    def _steered(self, shape: np.ndarray) -> np.ndarray:
        channel = self.channel
        lowest = np.where(channel < 1, LOWEST_SHARE * channel, PUNCTURED)
        highest = np.maximum(channel, HIGHEST)
        bits = max(BITS_A_FRAME * self.graph.n, LEAST_BITS_A_FRAME)

        def tilt(log_level: float) -> np.ndarray:
            chances = np.clip(math.exp(log_level) * shape * channel / channel.min(), lowest, highest)
            digits, exponent = np.frexp(chances)
            return np.ldexp(np.ceil(digits * 2**DIGITS), exponent - DIGITS)

        def is_crowded(log_level: float, key: np.uint64) -> bool:
            sizes = residues(self.graph, drawn(tilt(log_level), key, 0), self.runner)
            return bool(np.mean(sizes > 0) > FAILING or sizes.mean() > bits)

        return tilt(
            self.runner.bisect(is_crowded, math.log(channel.min()), math.log(HIGHEST_LEVEL), HALVINGS)[0]
        )


@kernel
def _coin(key: np.uint64, v: int) -> float:
    return (word(key, v) >> np.uint64(11)) * 2.0**-53


@kernel
def _thin(
    graph: Graph,
    order: np.ndarray,
    tilt: Tilt,
    logs: np.ndarray,
    j: int,
    stop: np.ndarray,
    frames: np.ndarray,
    stuck: np.ndarray,
    sizes: np.ndarray,
    key: np.uint64,
    light: float,
    picks: Picks,
    filled: int,
) -> tuple[np.ndarray, int]:
    """Steps 1 and 2 for each failed lane. Returns their first sets, and how many picks there are now."""
    n, most = order.size, picks.firsts.shape[1]
    members, tried = np.empty(n + 1, np.int64), np.empty(n, np.int64)
    scratch = np.zeros((2, graph.check_start.size), np.int64)
    sets, count = np.empty((LANES, most), np.int32), 0
    for lane in range(LANES):
        if not sizes[lane] or stop[0] == ABANDON:
            continue
        coins, size = word(key, lane), in_lane(stuck, order, lane, members)
        fates = np.empty(size, np.int8)
        for i in range(size):
            v = tried[i] = members[i]
            fates[i] = KEEP if tilt.stays[v] == 1 else TRY if _coin(coins, v) < tilt.stays[v] else DROP
        size = thin(graph, members, fates, most, scratch[0], scratch[1])
        if not 0 < size <= most:
            continue
        size = shrink(graph, members, size, scratch[0], scratch[1])
        log_weight = _log_share(logs, j, members[:size])
        for i in range(fates.size):
            log_weight += math.log(tilt.stays[tried[i]]) if fates[i] == NEEDED else 0.0
        for i in range(most):
            sets[count, i] = picks.firsts[filled, i] = members[i] if i < size else -1
            log_weight += tilt.log_gain[members[i]] if i < size else 0.0
        count += 1
        if _coin(coins, n) < math.exp(min(log_weight - light, 0.0)):
            _refill(tilt, frames, lane, coins, picks.frames, filled)
            for i in range(size):
                erase_in_lane(picks.frames, members[i], filled)
            picks.log_weights[filled], filled = max(log_weight, light), filled + 1
    return sets[:count], filled


@kernel
def _log_share(logs: np.ndarray, j: int, members: np.ndarray) -> float:
    """Tilt j's share of the frames with this first set, over its share of the samples."""
    total = 0.0
    for i in range(len(logs)):
        ratio = 0.0
        for v in members:
            ratio += logs[i, v] - logs[j, v]
        total += math.exp(ratio)
    return math.log(len(logs) / total)


@kernel
def _refill(tilt: Tilt, frames: np.ndarray, lane: int, coins: np.uint64, target: np.ndarray, to: int) -> None:
    """Copy a frame to another lane, with the coins of steps 1 and 3. No bit has a coin in both."""
    for v in range(len(frames)):
        chance = tilt.stays[v] if is_erased(frames, v, lane) else tilt.joins[v]
        target[v, to >> 6] |= np.uint64(_coin(coins, v) < chance) << np.uint64(to & 63)


@kernel
def _keep_unchanged(graph: Graph, order: np.ndarray, picks: Picks, counted: np.ndarray) -> None:
    """Clear ``counted`` for the decoded picks whose first set is no longer the one of step 2."""
    members, scratch = np.empty(order.size + 1, np.int64), np.zeros((2, graph.check_start.size), np.int64)
    for lane in range(counted.size):
        if counted[lane]:
            size = shrink(graph, members, in_lane(picks.frames, order, lane, members), scratch[0], scratch[1])
            for i in range(size):
                counted[lane] &= members[i] == picks.firsts[lane, i]
