"""The waterfall of a pair on the Gaussian and binary symmetric channels. The floor is left out."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc import channels
from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.pair import Ensemble, rate
from jaxldpc.model import inputs
from jaxldpc.model.erasure.density import cycle_growth
from jaxldpc.model.properties import critical_points, threshold
from jaxldpc.model.symmetric import scales, waterfall
from jaxldpc.model.symmetric.laws import FINE_LEVELS, Grid

NOISY = (channels.AWGN, channels.BSC)
DRAFT_GRID = Grid(18, rounds=36)
LEAST_RATE = 0.1
"""Of a design at a fixed Eb/N0, whose noise grows without bound as the rate falls."""
_PLATEAU = 1.5
"""This far past the threshold, in units of 1/√n, P is nearly 1 and a draft's own slope takes over."""


class ScalingParameters(NamedTuple):
    """P ≈ Q(√n·(threshold − β·n^(−2/3) − noise)/α) near the threshold, all in the channel's own unit."""

    threshold: Array
    alpha: Array
    beta: Array


def scaling_parameters(e: Ensemble, channel: str = "awgn") -> ScalingParameters:
    """The threshold, and α and β at the critical point of least noise.

    The unit is σ for "awgn", the crossover probability for "bsc", and ε for "erasure". Where the stability
    limit sets the threshold, α and β do not describe it.
    """
    if limits.choice("channel", channel, channels.CHANNELS) == channels.ERASURE:
        points = critical_points(e)
        return ScalingParameters(threshold(e), points.alpha[0], points.beta[0])
    return _scaling(_pair(e), channel)


def log_error_probability(e: Ensemble, n: ArrayLike, noise: ArrayLike, channel: str = "awgn") -> Array:
    """The natural logarithm of `error_probability`."""
    unit = channels.NOISE_UNITS[limits.choice("channel", channel, NOISY)]
    level = inputs.float64(noise)
    if isinstance(level, np.ndarray) and level.size:
        unit.checked(level.min()), unit.checked(level.max())
    return _logs(_pair(e), inputs.length(n), level, channel)


def error_probability(e: Ensemble, n: ArrayLike, noise: ArrayLike, channel: str = "awgn") -> Array:
    """The chance that sum-product leaves over 30 bits of a block wrong. The floor is left out.

    ``noise`` is σ for "awgn", and the crossover probability for "bsc". It is differentiable in ``e``, ``n``
    and ``noise``; the last two broadcast. The result is 1 past the stability limit.
    """
    return jnp.exp(log_error_probability(e, n, noise, channel))


def stability(e: Ensemble, channel: str, noise: Array) -> Array:
    """B·λ′(0)·ρ′(1), where B is the channel's Bhattacharyya parameter. Decoding is stable below 1."""
    return scales.bhattacharyya(channel, noise) * cycle_growth(e)


@dataclass(frozen=True)
class Draft:
    """A cheap log P for the optimiser, at a level in the named unit. It keeps a slope past the threshold."""

    unit: str

    def noise(self, e: Ensemble, level: Array) -> Array:
        if self.unit != "ebn0":
            return level
        return (2 * jnp.maximum(rate(e), LEAST_RATE / 2) * 10 ** (level / 10)) ** -0.5

    def __call__(self, e: Ensemble, n: Array, level: Array) -> Array:
        e, channel = inputs.normalised(e), channels.UNITS[self.unit].channel
        fixed, noise = waterfall.curve(e, channel, DRAFT_GRID), self.noise(e, level)
        overrun = jnp.sqrt(n) * (fixed.quality - scales.quality(channel, noise))
        return (
            waterfall.log_waterfall(fixed, channel, n, noise)
            + jax.nn.relu(jax.nn.logsumexp(overrun) - _PLATEAU) ** 2
        )

    def jumps(self, e: Ensemble, count: int) -> Array:
        return jnp.ones(count)


def _pair(e: Any) -> Ensemble:
    e = inputs.any_ensemble(e)
    if not isinstance(e, Ensemble):
        raise InputError("on a noisy channel a multi-edge ensemble has a threshold, but no waterfall model")
    return e


@partial(jax.jit, static_argnums=1)
def _scaling(e: Ensemble, channel: str) -> ScalingParameters:
    e = inputs.normalised(e)
    noise, alpha, beta = waterfall.scaling(e, channel, Grid(FINE_LEVELS))
    stable = scales.noise_at(channel, 1 / jnp.maximum(cycle_growth(e), 1.0))
    return ScalingParameters(jnp.minimum(noise, stable), alpha, beta)


@partial(jax.jit, static_argnums=3)
def _logs(e: Ensemble, n: Array, noise: Array, channel: str) -> Array:
    e = inputs.normalised(e)
    fixed = waterfall.curve(e, channel, Grid())

    def one(n: Array, noise: Array) -> Array:
        log_p = waterfall.log_waterfall(fixed, channel, n, noise)
        return jnp.where((stability(e, channel, noise) >= 1) | (log_p > 0), 0.0, log_p)

    return inputs.broadcast(one, n, noise)
