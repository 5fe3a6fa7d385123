"""The frame error rate on any channel that gives its law, and a pair's waterfall at many iterations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, transforms
from jaxldpc.model.approximation import log_erasure_probability
from jaxldpc.model.erasure.density import cycle_growth, stability_limit
from jaxldpc.model.properties import critical_points, threshold
from jaxldpc.model.protograph import frames
from jaxldpc.model.protograph.decoding import Evolution
from jaxldpc.model.symmetric import waterfall
from jaxldpc.model.symmetric.laws import FINE_LEVELS, Grid
from jaxldpc.values.channels import Channel, Erasure, is_built_in
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.pair import AnyEnsemble, Ensemble, rate
from jaxldpc.values.protograph import Protograph, Support

LEAST_FAILURE = 31
"""Fewer wrong bits belong to the floor."""
SURROGATE_GRID = Grid(18, rounds=36)
LEAST_RATE = 0.1
"""Of a design at a fixed Eb/N0, whose noise grows without bound as the rate falls."""
_PLATEAU = 1.5
"""This far past the threshold, in units of 1/√n, P is nearly 1 and a surrogate's own slope takes over."""


class ScalingParameters(NamedTuple):
    """P ≈ Q(√n·(threshold − β·n^(−2/3) − noise)/α) near the threshold, all in the channel's own unit.

    >>> round(float(scaling_parameters(Ensemble.regular(3, 6), "erasure").alpha), 4)
    0.5604
    """

    threshold: Array
    alpha: Array
    beta: Array


def scaling_parameters(e: Ensemble, channel: str | Channel = "awgn") -> ScalingParameters:
    """The threshold, and α and β at the critical point of least noise.

    The unit is σ for "awgn", the crossover probability for "bsc", and ε for "erasure". Where the stability
    limit sets the threshold, α and β do not describe it.

    >>> [round(float(value), 4) for value in scaling_parameters(Ensemble.regular(3, 6), "erasure")]
    [0.4294, 0.5604, 0.6169]
    """
    return _scaling_on(inputs.channel(channel), e)


def log_error_probability(
    e: Ensemble | Protograph,
    n: ArrayLike,
    noise: ArrayLike,
    channel: str | Channel = "awgn",
    decoder: str | Decoder | None = None,
    count: str = "all",
) -> Array:
    """The natural logarithm of `error_probability`, whose arguments it takes.

    >>> round(float(log_error_probability(Ensemble.regular(3, 6), 1000, 0.8)), 2)
    -4.28
    """
    medium = inputs.channel(channel)
    if decoder is not None or isinstance(e, Protograph):
        return frames.frame_logs(e, n, noise, medium, decoder or "sum-product", count).predicted
    if valid.choice("count", count, valid.COUNTS) != "all":
        raise InputError(f'count="{count}" needs a decoder: without one a failure is over 30 wrong bits')
    return _log_probability_on(medium, e, n, noise)


def error_probability(
    e: Ensemble | Protograph,
    n: ArrayLike,
    noise: ArrayLike,
    channel: str | Channel = "awgn",
    decoder: str | Decoder | None = None,
    count: str = "all",
) -> Array:
    """The chance that a frame of ``n`` sent bits is decoded wrongly.

    With a ``decoder``, it follows that decoder's density evolution, and adds the light codewords that no
    lift avoids. Trapping sets are left out. A `Protograph`'s decoder is 100 iterations of sum-product by
    default. A pair has no layers, so its schedule is taken to be flooding. The result is NaN under
    1e-17·n, where the channel spoils under about one bit of a frame, and where saturation in fixed point
    makes a better channel fail more often.

    A pair with no decoder gets the chance that endless sum-product leaves over 30 bits wrong, with no floor.
    That never falls as the noise rises, and is 1 past the stability limit. With b(s) the margin, in standard
    deviations, at density evolution's fixed point of size s,

        P = Q(b at the largest s) + ∫ max(0, b/2·dθ − db)·φ(b)

    It is differentiable in ``e``, the decoder's leaves, a `Channel`'s own parameters, ``n`` and ``noise``.
    The last two broadcast.

    Args:
        noise: σ, or the channel's own noise: the crossover probability for "bsc", and ε for "erasure".
        count: With a decoder, "information" lets a frame fail only by the first k columns. If the
            others are dependent in every lift, those cannot be the information, and all bits count.

    >>> round(float(error_probability(Ensemble.regular(3, 6), 1000, 0.8)), 3)
    0.014
    """
    return jnp.exp(log_error_probability(e, n, noise, channel, decoder, count))


def growth(e: Ensemble, channel: Channel, noise: Array) -> Array:
    """B·λ′(0)·ρ′(1), where B is the channel's Bhattacharyya parameter. Decoding is stable below 1."""
    return channel.bhattacharyya(noise) * cycle_growth(e)


@dataclass(frozen=True)
class Surrogate:
    """A cheap log P for the optimiser, at a level in the named unit. It keeps a slope past the threshold."""

    channel: Channel
    unit: str

    @property
    def storable(self) -> bool:
        return is_built_in(self.channel)

    def noise(self, e: Ensemble, level: Array) -> Array:
        return self.channel.unit(self.unit).noise(level, jnp.maximum(rate(e), LEAST_RATE / 2))

    def __call__(self, e: Ensemble, n: Array, level: Array) -> Array:
        e = inputs.normalised(e)
        fixed = waterfall.curve(e, self.channel.modelled, SURROGATE_GRID)
        quality = self.channel.quality(self.noise(e, level))
        overrun = jax.nn.logsumexp(jnp.sqrt(n) * (fixed.quality - quality))
        return waterfall.log_crossings(fixed, n, quality) + jax.nn.relu(overrun - _PLATEAU) ** 2

    def jumps(self, e: Ensemble, count: int) -> Array:
        return jnp.ones(count)


@dataclass(frozen=True)
class Decoded(Surrogate):
    """The same under a given decoder."""

    decoder: Decoder
    count: str

    def __call__(self, e: Ensemble, n: Array, level: Array) -> Array:
        model, channel = frames.Frames(Evolution(Support()), self.count), self.channel.modelled
        return model.logs(inputs.normalised(e), n, self.noise(e, level), channel, self.decoder).sloped


@singledispatch
def _scaling_on(channel: Channel, e: AnyEnsemble) -> ScalingParameters:
    return _scaling(_pair(e), channel)


@_scaling_on.register
def _(channel: Erasure, e: AnyEnsemble) -> ScalingParameters:
    points = critical_points(e)
    return ScalingParameters(threshold(e), points.alpha[0], points.beta[0])


@singledispatch
def _log_probability_on(channel: Channel, e: AnyEnsemble, n: ArrayLike, noise: ArrayLike) -> Array:
    return _log_probability(_pair(e), channel, inputs.length(n), inputs.noise(channel, noise))


@_log_probability_on.register
def _(channel: Erasure, e: AnyEnsemble, n: ArrayLike, noise: ArrayLike) -> Array:
    return log_erasure_probability(e, n, noise)


def _pair(e: Any) -> Ensemble:
    e = inputs.any_ensemble(e)
    if not isinstance(e, Ensemble):
        raise InputError(
            "on a noisy channel a multi-edge ensemble has a threshold, but no waterfall model: a Protograph "
            "has one"
        )
    return e


@transforms.jit
def _scaling(e: Ensemble, channel: Channel) -> ScalingParameters:
    def one(shared: tuple[Ensemble, Channel]) -> ScalingParameters:
        e, channel = inputs.normalised(shared[0]), shared[1]
        noise, alpha, beta = waterfall.scaling(e, channel, Grid(FINE_LEVELS))
        return ScalingParameters(jnp.minimum(noise, channel.noise_at(stability_limit(e))), alpha, beta)

    return transforms.broadcast(one, (e, channel))


@transforms.jit
def _log_probability(e: Ensemble, channel: Channel, n: Array, noise: Array) -> Array:
    def one(shared: tuple[Ensemble, Channel], n: Array, noise: Array) -> Array:
        return log_waterfall_of(*shared)(n, noise)

    return transforms.broadcast(one, (e, channel), n, noise)


def log_waterfall_of(e: Ensemble, channel: Channel) -> Callable[[Array, Array], Array]:
    """log P as a cheap function of n and the noise, which the fixed points do not depend on."""
    e = inputs.normalised(e)
    fixed = waterfall.curve(e, channel, Grid())

    def log_probability(n: Array, noise: Array) -> Array:
        log_p = waterfall.log_waterfall(fixed, n, channel.quality(noise))
        return jnp.where((growth(e, channel, noise) >= 1) | (log_p > 0), 0.0, log_p)

    return log_probability
