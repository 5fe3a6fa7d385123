"""The chance that a frame fails, from density evolution at the levels that it may look like.

A frame of n bits tells u·√(V/n) less than the capacity for each bit, where V is the dispersion and u is
nearly standard normal. On a channel that is so much worse, density evolution leaves f(u) bits wrong. They
come in clusters of c, and clusters come independently:

    P = E[1 − exp(−f(κ·u + δ)/c)]
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.model.protograph.samples import Samples, Told

_LENGTH, _ROUNDS = 2000.0, 8.0
"""The constants are for about this length. So many iterations lie halfway from few to many."""
_ROOTS, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(24))
_TAIL, _FLAT = 12.0, 1e-8
"""The integral goes so far past the outer samples. A smaller product of slopes is rounding error."""
_KNEE = 0.01
"""A weakness adds skewness, and never takes any. The corner is rounded by this much."""


class Constants(NamedTuple):
    """Fitted by experiments/frame_error_fit.py. The channel alone would give 1 for ``skew``, and else 0."""

    spread: float = 0.08
    """log κ: the random graph's own share."""
    shift: float = -0.54
    late_shift: float = 1.09
    """δ·n^(1/6), with few iterations and what many add."""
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


FITTED = Constants()


class Weakness(NamedTuple):
    """Bits of low degree that crowd into a few rows are a short code of their own, with a long tail."""

    crowding: ArrayLike = 0.0
    """The log of the rows over those that such bits fill, in effect."""
    leaves: ArrayLike = 0.0
    """The columns of degree 1, for each row. Their rows have no such bits, but do help them."""


class Frame(NamedTuple):
    """All that the waterfall depends on, before any fitted constant."""

    n: Array
    counts: Array
    """Each column's counted bits."""
    counted: Array
    """The counted bits, for each sent one."""
    told: Told
    samples: Samples
    rounds: float
    """The iterations, of which flooding needs two for a layered one."""
    weakness: Weakness


def log_probability(frame: Frame, constants: Constants = FITTED) -> Array:
    n, counts, counted, told, samples, rounds, weakness = frame
    wrong, late = samples.errors @ counts, rounds / (rounds + _ROUNDS)
    kappa = jnp.exp(constants.spread)
    delta = (constants.shift + constants.late_shift * late) * (n / _LENGTH) ** (-1 / 6)
    log_cluster = constants.cluster + constants.late_cluster * late * jnp.sqrt(_LENGTH / jnp.maximum(n, 100))
    log_cluster += constants.counted_cluster * jnp.log(counted)
    weak = jnp.maximum(
        constants.crowded_skew * weakness.crowding + constants.leaf_skew * weakness.leaves, 0.0
    )
    skewness = constants.skew * told.skewness / jnp.sqrt(n) + weak**2 / (weak + _KNEE)

    # A chance is doubly exponential in the level, so the logarithm of its logarithm is nearly straight.
    deviations = (samples.entropy - told.entropy) * jnp.sqrt(n / told.dispersion)
    chances = jnp.minimum(wrong / counts.sum(), 1 - _FLAT)
    at, widths, log_logs = _between(deviations, jnp.log(-jnp.log(chances)))
    log_clusters = jnp.log(counts.sum()) - jnp.exp(jnp.minimum(log_logs, 6.0)) - log_cluster
    log_weights = jnp.log(widths) + _log_density((at - delta) / kappa, skewness)
    return jax.nn.logsumexp(log_weights + log_some(log_clusters)) - jax.nn.logsumexp(log_weights)


def log_some(log_mean: Array) -> Array:
    """The log of the chance that a Poisson number is not 0."""
    mean = jnp.exp(jnp.clip(log_mean, -30.0, 6.0))
    return jnp.log(-jnp.expm1(-mean)) + jnp.minimum(log_mean + 30.0, 0.0)


def _log_density(u: Array, skewness: Array) -> Array:
    """Cornish and Fisher's correction, bent so that it keeps rising. A constant is left out."""
    lean = skewness * u / 3
    lean /= jnp.sqrt(1 + lean**2)
    return jnp.log(jnp.maximum(1 - lean + lean**3 / 2, _FLAT)) - (u * (1 - lean / 2)) ** 2 / 2


def _between(x: Array, y: Array) -> tuple[Any, ...]:
    """Gauss's points and weights, with a cubic's values there.

    It has van Albada's slopes, and straight ends.
    """
    steps = jnp.maximum(jnp.diff(x), _FLAT)
    chords = jnp.diff(y) / steps
    a, b = chords[:-1], chords[1:]
    inner = (a * b + _FLAT) * (a + b) / (a**2 + b**2 + 2 * _FLAT)
    slopes = jnp.concatenate([2 * chords[:1] - inner[:1], inner, 2 * chords[-1:] - inner[-1:]])
    t, h, chord, first, last = (
        _ROOTS + 1 / 2,
        *(part[:, None] for part in (steps, chords, slopes[:-1], slopes[1:])),
    )
    cubic = y[:-1, None] + h * t * (
        first + t * (3 * chord - 2 * first - last + t * (first + last - 2 * chord))
    )
    ends, past = np.array([0, -1]), _TAIL * np.outer([-1, 1], t**2)
    parts = (
        (x[:-1, None] + h * t, x[ends, None] + past),
        (h * _WEIGHTS, np.tile(2 * _TAIL * t * _WEIGHTS, (2, 1))),
        (cubic, y[ends, None] + jnp.minimum(slopes[ends, None], 0.0) * past),
    )
    return tuple(jnp.vstack(part).ravel() for part in parts)
