"""The waterfall under a given decoder, from density evolution at a few levels of noise.

By chance, the bits of one frame carry u·√(V/n) less information each than the capacity, where V is the
dispersion and u is nearly standard normal. On a channel that is so much worse, density evolution leaves f(u)
bits wrong. They come in independent clusters of c bits, so

    P = E[1 − exp(−f(κ·u + δ)/c)]

f is interpolated between samples: around the level at which decoding starts to fail, and out to the channel's
own. A level here is log √(−2·log B), where B is the Bhattacharyya parameter. For AWGN that is log(1/σ).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.model import loops
from jaxldpc.model.protograph.structure import Weakness
from jaxldpc.values.channels import Channel
from jaxldpc.values.channels.distribution import entropy

_WRONG_BITS, _REACH = 0.3, 1.8
"""Bisection seeks the level at which a frame has this many wrong bits, within this distance of 0."""
_HALVINGS, _SMOOTH_ITERATIONS, _HALVINGS_AN_OCTAVE = 6, 5, 1.8
"""More iterations make a steeper curve, which takes more halvings and more samples."""
_LEAST_SPAN, _BRACKETS = 0.03, 3
"""The outer samples are at least this far from that level, and this many times as far as the inner ones."""
_CROWDING = 1.3, 2.5
"""On the better and the worse side, the samples' distances grow as these powers of even steps."""
_SURE, _LEAST_ENTROPY = 60.0, 1e-15
_LENGTH, _ROUNDS = 2000.0, 8.0
"""The fitted constants are for about this length. This many iterations count as halfway from few to many."""
_ROOTS, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(16))
_BREAKS = np.array([-12.0, -4, 0, 4, 9, 16, 26])
"""The integral is taken in pieces, between these deviations and the samples."""
_FLAT = 1e-8
"""A smaller product of slopes is rounding error."""
_KNEE = 0.01
"""A `Weakness` never lowers the skewness. The corner at 0 is rounded by this much."""


class Samples(NamedTuple):
    """Density evolution's results, by rising entropy of the channel."""

    entropy: Array
    errors: Array
    """Each column's bit error probability, on a last axis."""


class BitInformation(NamedTuple):
    """The moments of one sent bit's information density, in bits."""

    entropy: Array
    """1 less the capacity, which on a good channel would round to 1."""
    dispersion: Array
    skewness: Array
    """Positive where the long tail lies towards little information."""


class FittedConstants(NamedTuple):
    """Fitted by experiments/fits/frame_error_fit.py. The channel alone gives 1 for ``skew``, and else 0."""

    spread: float = 0.08
    """log κ: the random graph's own share."""
    shift: float = -0.54
    late_shift: float = 1.09
    """δ·n^(1/6): its value with few iterations, and what many iterations add."""
    cluster: float = 0.12
    late_cluster: float = 1.95
    """log c, and what many iterations add to it, times √n."""
    counted_cluster: float = 0.3
    """c goes as this power of the share of the bits that are counted."""
    skew: float = 0.92
    """The share of the information's skewness that u has."""
    crowded_skew: float = 1.19
    leaf_skew: float = -0.99
    """More skewness, for the graph's `Weakness`."""


FITTED = FittedConstants()


class FrameStatistics(NamedTuple):
    """All that the waterfall depends on, before any fitted constant."""

    n: Array
    counts: Array
    """Each column's counted bits."""
    counted: Array
    """The counted bits, for each sent one."""
    information: BitInformation
    samples: Samples
    rounds: float
    """The layered iterations. Two of flooding count as one."""
    weakness: Weakness


def bit_information(channel: Channel, noise: Array) -> BitInformation:
    llrs, chances = channel.law(noise)
    lost = jnp.logaddexp(0, -jnp.clip(llrs, -_SURE, _SURE)) / np.log(2)
    mean = chances @ entropy(jnp.minimum(abs(llrs), _SURE))
    dispersion = chances @ (lost - mean) ** 2 + _LEAST_ENTROPY
    return BitInformation(mean + _LEAST_ENTROPY, dispersion, chances @ (lost - mean) ** 3 / dispersion**1.5)


def worsened(channel: Channel, noise: Array, by: float) -> Array:
    """The noise whose level is so much lower."""
    return _noise_of(channel, _level_of(channel, noise) - by)


def _level_of(channel: Channel, noise: Array) -> Array:
    return jnp.log(-2 * jnp.log(jnp.clip(channel.bhattacharyya(noise), 1e-100, 1 - 1e-9))) / 2


def _noise_of(channel: Channel, level: Array) -> Array:
    return channel.noise_at(jnp.exp(-jnp.exp(2 * level) / 2))


def middle_level(wrong_at: Callable[[Array], Array], channel: Channel, rounds: float) -> Array:
    """The level at which decoding starts to fail. ``wrong_at`` gives a frame's wrong bits at a noise.

    The bisection does not start from the channel's own noise, so the samples move smoothly with that noise.
    """

    def halve(level: Array, stride: Array) -> tuple[Array, None]:
        is_good = wrong_at(_noise_of(channel, level)) < _WRONG_BITS
        return jnp.where(is_good, level - stride, level + stride), None

    return loops.scan(halve, jnp.zeros(()), _strides(rounds))[0]


def _strides(rounds: float) -> np.ndarray:
    more = max(math.ceil(_HALVINGS_AN_OCTAVE * math.log2(rounds / _SMOOTH_ITERATIONS)), 0)
    return _REACH / 2.0 ** np.arange(1, _HALVINGS + more + 1)


def sample(
    errors_at: Callable[[Array], Array], channel: Channel, noise: Array, middle: Array, rounds: float
) -> Samples:
    """Density evolution at the ends of the bisection's last interval, and outwards to the channel's level."""
    more, inner = _strides(rounds).size - _HALVINGS, _strides(rounds)[-1]
    ahead, least = _level_of(channel, noise) - middle, max(_BRACKETS * inner, _LEAST_SPAN)

    def side(reach: Array, count: int, crowding: float) -> Array:
        outer = least * (1 + jax.nn.softplus(3 * (reach / least - 1)) / 3)
        return inner + (outer - inner) * np.linspace(0, 1, count) ** crowding

    def at(_: None, level: Array) -> tuple[None, Samples]:
        there = _noise_of(channel, level)
        return None, Samples(bit_information(channel, there).entropy, errors_at(there))

    better, worse = map(side, (ahead, -ahead), (3 + (more > 0), 2 + (more > 2)), _CROWDING)
    return loops.scan(at, None, middle + jnp.append(better[::-1], -worse))[1]


def log_cluster(frame: FrameStatistics, constants: FittedConstants = FITTED) -> Array:
    """log c."""
    late = constants.late_cluster * _late(frame) * jnp.sqrt(_LENGTH / jnp.maximum(frame.n, 100))
    return constants.cluster + late + constants.counted_cluster * jnp.log(frame.counted)


def log_probability(frame: FrameStatistics, constants: FittedConstants = FITTED) -> Array:
    """log P, by Gauss's rule in u."""
    n, _, _, information, samples, _, weakness = frame
    kappa = jnp.exp(constants.spread)
    delta = (constants.shift + constants.late_shift * _late(frame)) * (n / _LENGTH) ** (-1 / 6)
    weak = jnp.maximum(
        constants.crowded_skew * weakness.crowding + constants.leaf_skew * weakness.leaves, 0.0
    )
    skewness = constants.skew * information.skewness / jnp.sqrt(n) + weak**2 / (weak + _KNEE)

    at, widths = _pieces((samples.entropy - information.entropy) * jnp.sqrt(n / information.dispersion))
    log_clusters = log_wrong_bits(frame, at) - log_cluster(frame, constants)
    log_weights = jnp.log(widths) + _log_density((at - delta) / kappa, skewness)
    return jax.nn.logsumexp(log_weights + log_some(log_clusters)) - jax.nn.logsumexp(log_weights)


def log_wrong_bits(frame: FrameStatistics, deviations: ArrayLike) -> Array:
    """log f, interpolated between the samples.

    The bit error probability and the entropy both fall exponentially with the SNR, so one's log-log is nearly
    linear in the other's.
    """
    n, counts, _, information, samples = frame[:5]
    entropy = information.entropy + deviations * jnp.sqrt(information.dispersion / n)
    log_logs = _between(
        -_log_log(samples.entropy), _log_log(samples.errors @ counts / counts.sum()), -_log_log(entropy)
    )
    return jnp.log(counts.sum()) - jnp.exp(jnp.minimum(log_logs, 6.0))


def _late(frame: FrameStatistics) -> float:
    """From 0 for few iterations to 1 for many."""
    return frame.rounds / (frame.rounds + _ROUNDS)


def log_some(log_mean: Array) -> Array:
    """The log of the chance that a Poisson number is not 0."""
    mean = jnp.exp(jnp.clip(log_mean, -30.0, 6.0))
    return jnp.log(-jnp.expm1(-mean)) + jnp.minimum(log_mean + 30.0, 0.0)


def _log_density(u: Array, skewness: Array) -> Array:
    """The log density of u, less a constant. Cornish and Fisher's correction is bent to stay monotone."""
    lean = skewness * u / 3
    lean /= jnp.sqrt(1 + lean**2)
    return jnp.log(jnp.maximum(1 - lean + lean**3 / 2, _FLAT)) - (u * (1 - lean / 2)) ** 2 / 2


def _log_log(chance: Array) -> Array:
    return jnp.log(-jnp.log(jnp.clip(chance, 1e-100, 1 - _FLAT)))


def _pieces(samples: Array) -> tuple[Array, Array]:
    """Gauss's points and weights."""
    ends = jnp.sort(jnp.append(_BREAKS, jnp.clip(samples, _BREAKS[0], _BREAKS[-1])))
    widths = jnp.maximum(jnp.diff(ends), _FLAT**2)[:, None]
    return (ends[:-1, None] + widths * (_ROOTS + 1 / 2)).ravel(), (widths * _WEIGHTS).ravel()


def _between(x: Array, y: Array, at: Array) -> Array:
    """A cubic through these points, with van Albada's slopes, and straight ends that do not rise."""
    steps = jnp.maximum(jnp.diff(x), _FLAT)
    chords = jnp.diff(y) / steps
    a, b = chords[:-1], chords[1:]
    of_a, of_b = (b**2 + _FLAT) * (steps[:-1] + 2 * steps[1:]), (a**2 + _FLAT) * (2 * steps[:-1] + steps[1:])
    inner = (of_a * a + of_b * b) / (of_a + of_b)
    slopes = jnp.concatenate([2 * chords[:1] - inner[:1], inner, 2 * chords[-1:] - inner[-1:]])
    i = (at[..., None] > x[1:-1]).sum(-1)
    t, chord, first, last = jnp.clip((at - x[i]) / steps[i], 0, 1), chords[i], slopes[i], slopes[i + 1]
    cubic = y[i] + steps[i] * t * (
        first + t * (3 * chord - 2 * first - last + t * (first + last - 2 * chord))
    )
    before, after = jnp.minimum(at - x[0], 0.0), jnp.maximum(at - x[-1], 0.0)
    return cubic + jnp.minimum(slopes[0], 0.0) * before + jnp.minimum(slopes[-1], 0.0) * after
