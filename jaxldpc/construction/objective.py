"""The annealer's objective: about the chance that decoding stalls on a lift of a protograph.

On erasures it is `FreeEnergy`. On a noisy channel each message is taken to be Gaussian, of strength s = −log
of its Bhattacharyya parameter. A bit adds its inputs' strengths, and a check adds those of their duals ψ(s),
whose capacities are one less theirs. So in x = exp(−s) each node follows the erasure channel's rule, and its
variance is known too.

At each of 16 stages of decoding, a tilt holds the mean of x still. The progress that the tilt undoes, over
its standard deviation, gives the chance of a stall there. Both are weighted by the round's left eigenvector.

Real messages are not Gaussian, and `Constants` make up for that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.construction.waterfall import POINTS, FreeEnergy, Waterfall, drift_of, steers
from jaxldpc.native.floats import WIDTH, at_least, at_most, exp, filled, get, put
from jaxldpc.native.kernel import kernel
from jaxldpc.values.channels.built_in import Erasure
from jaxldpc.values.channels.channel import Channel

LEAST_ENTROPY = 1e-4

STRENGTH, WEIGHT = 2, 3
"""The rows of a socket's messages that are used: s, and the eigenvector's entry for it."""
ITERATIONS = 5
LEAST_TILT, MOST_TILT, MOST_STEP = -0.6, 30.0, 0.5
HOPELESS = 9.0
"""A stage this many deviations from a stall need not settle."""

WEAKEST, STRONGEST = 2.0**-20, 2.0**5
_MANTISSA_SHIFT = 19
"""A float32's bits, less this many, number the table's pieces: 16 in each octave."""
_FIRST_PIECE = int(np.float32(WEAKEST).view(np.uint32)) >> _MANTISSA_SHIFT
_NORMAL = np.linspace(-12, 12, 241)


class Objective:
    """For one channel. The Gaussian and erasure channels of the same capacity stand in for a noisy one."""

    def __init__(self, channel: Channel) -> None:
        self.channel, self._erases = channel, isinstance(channel, Erasure)

    def epsilon(self, noise: float) -> float:
        """Of the erasure channel on which stopping sets and cycles are weighed."""
        return noise if self._erases else max(1 - self.channel.capacity(noise), LEAST_ENTROPY)

    def bhattacharyya(self, noise: float) -> float:
        """A codeword of weight w is taken to cost this to the power w."""
        return noise if self._erases else gaussian_bhattacharyya(self.epsilon(noise))

    def waterfall(
        self, noise: float, smallest: float, punctured: int, copies: float, caution: float = 1.0
    ) -> Waterfall:
        """``caution`` multiplies what the Gaussian model allows for a slow end of decoding."""
        if self._erases:
            return FreeEnergy(noise, smallest, punctured, copies)
        gaussian, own = self.bhattacharyya(noise), float(self.channel.bhattacharyya(noise))
        harshness = math.log(max(own / gaussian, 1.0))
        return GaussianApproximation(gaussian, smallest, punctured, copies, harshness, caution)


class Constants(NamedTuple):
    """Fitted by experiments/fits/annealer_fit.py. They guide a search, and reach no result."""

    bit_variance: float = 2.82
    check_variance: float = 2.39
    """Over the erasure rule's."""
    shortfall: float = 0.0485
    """The share by which a strong message from a check falls short of a Gaussian one."""
    harsh_share: float = 3.01
    harsh_onset: float = 2.36
    """How much of the harshness a bit suffers, and after how many times its own strength from checks."""
    unmixed: float = 1.04
    """A bit of degree 1 sends the channel's own LLR, which a check makes more use of than of a mixture."""
    scale: float = 0.0908
    likely: float = 0.107
    """A rare stall counts by the first, and a certain one in full. The second is the chance halfway."""
    reach: float = 0.901
    """The smallest stage, as a multiple of the size to which stopping sets are removed."""


class GaussianApproximation(NamedTuple):
    """The waterfall under sum-product. `Waterfall` describes the other fields and the methods."""

    epsilon: float
    """Of the Gaussian channel that has the same capacity."""
    smallest: float
    punctured: int = 0
    copies: float = 1.0
    harshness: float = 0.0
    """That channel's strength less the real one's, which is what counts at the end of decoding."""
    caution: float = 1.0
    """A factor on the shortfall."""
    floor_weight: float = 0.5
    """A light codeword brings trapping sets, but Bhattacharyya's bound is about twelve times too high."""
    constants: Constants = Constants()

    @kernel
    def log_chances(
        self, graph: Graph, means: np.ndarray, u: np.ndarray, m: np.ndarray, damping: float
    ) -> tuple[np.ndarray, float]:
        found = _iterate(graph, self, means, u, m, damping)
        sizes, deviations, misses = found[0], found[1], found[2]
        drift = drift_of(self, sizes[0])
        sizes[0], deviations[0] = sizes[0] * drift, deviations[0] * math.sqrt(drift)
        for k in range(POINTS):
            z = deviations[k] * math.sqrt(self.copies)
            found[1, k], misses[k] = _scaled(_log_chance(z), self.constants), misses[k] * (z < HOPELESS)
        return found, drift

    @kernel
    def first_order(self, m: np.ndarray, shares: np.ndarray, p: int, q: int, scratch: np.ndarray) -> float:
        return -math.inf


@kernel
def _others(nodes: np.ndarray, values: np.ndarray, sums: np.ndarray, result: np.ndarray) -> None:
    """Add each edge's value to its node's sum, and give each edge that sum less its own."""
    for p in range(nodes.size):
        put(sums, nodes[p], get(sums, nodes[p]) + get(values, p))
    for p in range(nodes.size):
        put(result, p, at_least(get(sums, nodes[p]) - get(values, p), 0))


@kernel
def _reset(sums: np.ndarray, first: int, value: float) -> np.ndarray:
    """To ``value`` from row ``first`` on, and to 0 before it."""
    for row in range(len(sums)):
        put(sums, row, value if row >= first else 0.0)
    return sums


@kernel
def _decay(strength: Any) -> Any:
    return exp(0 - at_most(strength, STRONGEST))


@kernel
def _variance(
    nodes: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, weights: np.ndarray, count: int
) -> Any:
    """Of the weighted sum of the erased outputs, if each class of edge brings a fixed number of erasures."""
    sums, result = _reset(np.empty((3 * count, WIDTH), np.float32), 0, 0.0), filled(0)
    for p in range(nodes.size):
        node, weight, erased = 3 * np.int64(nodes[p]), get(weights, p), _decay(get(outputs, p))
        put(sums, node, get(sums, node) + weight)
        put(sums, node + 1, get(sums, node + 1) + weight * erased)
        put(sums, node + 2, erased * _decay(get(inputs, p)))
    for row in range(0, 3 * count, 3):
        result += get(sums, row) * get(sums, row) * get(sums, row + 2)
        result -= get(sums, row + 1) * get(sums, row + 1)
    for p in range(nodes.size):
        node, weight, erased = 3 * np.int64(nodes[p]), get(weights, p), _decay(get(outputs, p))
        rest, given = get(sums, node + 1) - weight * erased, _decay(get(inputs, p))
        result += weight * weight * (erased - get(sums, node + 2)) - rest * rest * (1 - given) / given
    return at_least(result, 0)


class _EdgeValues(NamedTuple):
    """A row for each edge. The slopes are those of the changes from one side's strengths to the other's."""

    into_checks: np.ndarray
    from_checks: np.ndarray
    into_bits: np.ndarray
    from_bits: np.ndarray
    check_slopes: np.ndarray
    bit_slopes: np.ndarray
    bit_weights: np.ndarray
    check_weights: np.ndarray
    pulled: np.ndarray
    """The eigenvector's entries for what the bits sent, what the checks sent, and a round earlier."""


@kernel
def _iterate(
    graph: Graph,
    waterfall: GaussianApproximation,
    means: np.ndarray,
    u: np.ndarray,
    m: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Update the messages ``m``, and the tilts, which are ``u`` − 1.

    Returns, for one copy of the graph at each stage: the bits in doubt, the deviations that part it from a
    stall, and how far its mean of x was from the one wanted.
    """
    n, rows, edges = graph.bit_start.size - 1, graph.check_start.size - 1, graph.bits.size
    checks, w = np.empty(edges, np.uint32), np.empty((9, edges, WIDTH), np.float32)
    for c in range(rows):
        for p in range(graph.check_start[c], graph.check_start[c + 1]):
            checks[p] = c
    now = _EdgeValues(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8])
    sums, beliefs = np.empty((max(n, rows), WIDTH), np.float32), np.empty((n, WIDTH), np.float32)
    lanes = np.empty((4, WIDTH), np.float32)
    for k in range(WIDTH):
        lanes[0, k] = means[k]
    for _ in range(round(ITERATIONS / (1 - damping))):
        _forward(graph, checks, waterfall, m, now, sums, beliefs)
        _backward(graph, checks, m, now, sums)
        put(lanes, 3, _hold(graph, get(lanes, 0), u, m, now, damping))

    progress, doubtful, fitted = filled(0), filled(0), waterfall.constants
    for p in range(edges):  # from weights on the strengths to weights on x
        x = _decay(get(m, 4 * p + STRENGTH))
        put(now.bit_weights, p, get(now.bit_weights, p) / x)
        put(now.check_weights, p, get(now.check_weights, p) / _decay(get(now.from_checks, p)))
        progress += get(now.bit_weights, p) * (x - _decay(get(now.from_bits, p)))
    for v in range(n):
        put(m, 4 * (edges + v) + STRENGTH, _tilted(get(beliefs, v), get(u, 0) - 1)[0])
        doubtful += _decay(get(m, 4 * (edges + v) + STRENGTH))
    variance = fitted.bit_variance * _variance(graph.bits, now.into_bits, now.from_bits, now.bit_weights, n)
    variance += fitted.check_variance * _variance(
        checks, now.into_checks, now.from_checks, now.check_weights, rows
    )
    put(lanes, 0, doubtful)
    put(lanes, 1, progress)
    put(lanes, 2, variance + WEAKEST**2)
    result = np.empty((3, WIDTH))
    for k in range(WIDTH):
        result[0, k], result[1, k] = lanes[0, k], lanes[1, k] / math.sqrt(lanes[2, k])
        result[2, k] = abs(lanes[3, k])
    return result


@kernel
def _forward(
    graph: Graph,
    checks: np.ndarray,
    waterfall: GaussianApproximation,
    m: np.ndarray,
    now: _EdgeValues,
    sums: np.ndarray,
    beliefs: np.ndarray,
) -> None:
    """One round of messages, with no tilt."""
    bits, strength, fitted = graph.bits, -math.log(waterfall.epsilon), waterfall.constants
    for p in range(bits.size):
        put(
            now.into_checks, p, get(m, 4 * p + STRENGTH) * (1.0 if steers(graph, bits[p]) else fitted.unmixed)
        )
    _dualise(now.into_checks, now.check_slopes)
    _others(checks, now.into_checks, _reset(sums, 0, 0.0), now.from_checks)
    for p in range(bits.size):
        put(now.into_bits, p, get(now.from_checks, p))
    _dualise(now.into_bits, now.bit_slopes)
    for p in range(bits.size):
        t = get(now.into_bits, p)
        shortfall = waterfall.caution * fitted.shortfall * t / (1 + t)
        put(now.into_bits, p, t * (1 - shortfall))
        put(now.bit_slopes, p, get(now.bit_slopes, p) * (1 - shortfall - shortfall / (1 + t)))
    _others(bits, now.into_bits, _reset(beliefs, waterfall.punctured, strength), now.from_bits)
    for p in range(bits.size if waterfall.harshness else 0):
        if bits[p] >= waterfall.punctured:
            heard = at_least(get(now.from_bits, p) - strength, 0)
            loss = fitted.harsh_share * waterfall.harshness * heard / (heard + fitted.harsh_onset * strength)
            put(now.from_bits, p, get(now.from_bits, p) - loss)


@kernel
def _backward(graph: Graph, checks: np.ndarray, m: np.ndarray, now: _EdgeValues, sums: np.ndarray) -> None:
    """Pull the eigenvector back through that round."""
    for p in range(checks.size):
        put(now.bit_weights, p, get(m, 4 * p + WEIGHT))
    _others(graph.bits, now.bit_weights, _reset(sums, 0, 0.0), now.check_weights)
    for p in range(checks.size):
        put(now.check_weights, p, get(now.check_weights, p) * get(now.bit_slopes, p))
    _others(checks, now.check_weights, _reset(sums, 0, 0.0), now.pulled)
    for p in range(checks.size):
        put(now.pulled, p, get(now.pulled, p) * get(now.check_slopes, p))


@kernel
def _hold(graph: Graph, wanted: Any, u: np.ndarray, m: np.ndarray, now: _EdgeValues, damping: float) -> Any:
    """Take a Newton step in the tilt, and store the round. Returns how far the mean of x was off."""
    edges, tilt = graph.bits.size, get(u, 0) - 1
    short, slope, norm, steered = filled(0), filled(WEAKEST), filled(WEAKEST**2), 0
    for p in range(edges):
        norm += get(now.pulled, p)
        if steers(graph, graph.bits[p]):
            strength, change = _tilted(get(now.from_bits, p), tilt)
            x = _decay(strength)
            short, slope, steered = short + wanted - x, slope + x * change, steered + 1
    step = at_most(at_least(short / slope, -MOST_STEP), MOST_STEP * (2 + tilt))
    tilt = at_most(at_least(tilt + step, LEAST_TILT), MOST_TILT)
    put(u, 0, tilt + 1)
    for p in range(edges):
        strength = _tilted(get(now.from_bits, p), tilt * steers(graph, graph.bits[p]))[0]
        weight = edges * get(now.pulled, p) / norm
        put(m, 4 * p + STRENGTH, damping * get(m, 4 * p + STRENGTH) + (1 - damping) * strength)
        put(m, 4 * p + WEIGHT, damping * get(m, 4 * p + WEIGHT) + (1 - damping) * weight)
    return short / (steered * wanted)


@kernel
def _tilted(strength: Any, tilt: Any) -> tuple[Any, Any]:
    """A strength less about the tilt, which stays positive, and how fast it falls with the tilt."""
    inverse = 1 / (1 + strength + tilt)
    result = strength * (1 + strength) * inverse
    return result, result * inverse


@kernel
def _log_chance(z: float) -> float:
    """Of a stall that is z deviations away, also where Q(z) underflows."""
    if z < HOPELESS:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return -math.log(z * math.sqrt(2 * math.pi)) - z * z / 2


@kernel
def _scaled(log_chance: float, fitted: Constants) -> float:
    chance = math.exp(log_chance)
    return log_chance + math.log(fitted.scale + (1 - fitted.scale) * chance / (chance + fitted.likely))


def entropy(strength: np.ndarray) -> np.ndarray:
    """In bits, of the Gaussian channel whose LLR has mean 4·s and variance 8·s."""
    llrs = np.sqrt(8 * strength)[..., None] * _NORMAL
    # Drawn around 0, where the losses are, and weighted back.
    weights = np.exp(llrs / 2 - strength[..., None] - _NORMAL**2 / 2) / np.exp(-(_NORMAL**2) / 2).sum()
    return (weights * np.logaddexp(0, -llrs)).sum(-1) / math.log(2)


def _pieces() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The table's knots, their entropies, and each piece of ψ as an intercept and a downward slope."""
    last = int(np.float32(STRONGEST).view(np.uint32)) >> _MANTISSA_SHIFT
    knots = (np.arange(_FIRST_PIECE, last + 2, dtype=np.uint32) << _MANTISSA_SHIFT).view(np.float32)
    knots = knots.astype(float)
    entropies = entropy(knots)
    odds = np.log(1 / entropies - 1)
    duals = np.exp(np.interp(-odds, odds, np.log(knots)))
    slopes = -np.diff(duals) / np.diff(knots)
    return knots, entropies, np.stack([duals[:-1] + slopes * knots[:-1], slopes], 1).astype(np.float32)


_KNOTS, _ENTROPIES, _PIECES = _pieces()


def gaussian_bhattacharyya(channel_entropy: float) -> float:
    """Of the Gaussian channel that loses this much."""
    return float(np.interp(channel_entropy, _ENTROPIES[::-1], np.exp(-_KNOTS[::-1])))


@kernel
def _dualise(values: np.ndarray, slopes: np.ndarray) -> None:
    """Replace each strength by ψ of it, and give the size of ψ's slope."""
    for p in range(len(values)):
        put(values, p, at_most(at_least(get(values, p), WEAKEST), STRONGEST))
    bits = values.view(np.uint32)
    for p in range(len(values)):
        for k in range(WIDTH):
            piece = np.uint32((bits[p, k] >> _MANTISSA_SHIFT) - _FIRST_PIECE)
            slopes[p, k] = _PIECES[piece, 1]
            values[p, k] = _PIECES[piece, 0] - slopes[p, k] * values[p, k]
