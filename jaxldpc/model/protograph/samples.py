"""Density evolution at a few levels around the channel's own: those that one frame may well look like."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.channels import Channel
from jaxldpc.channels.channel import entropy
from jaxldpc.model import loops

_MIDDLE, _REACH = 2.0, 4.4
"""The samples lie in this range of a frame's standard deviations, towards a worse channel."""
_WRONG_BITS = 0.1
"""They close in by bisection on the level at which a frame has so many."""
_FEWEST, _SMOOTH_ITERATIONS, _HALVINGS_AN_OCTAVE, _WIDENING = 3, 5, 1.8, 0.2
"""More iterations make a steeper curve, which takes more samples, in a wider range."""
_NUDGE, _WIDEST = 0.01, 0.7
"""In the logit of the noise: a difference that gives the entropy's slope, and the most for one deviation."""
_SURE, _LEAST_ENTROPY = 60.0, 1e-15


class Samples(NamedTuple):
    """By rising entropy."""

    entropy: Array
    errors: Array
    """With the columns on a last axis."""


class Told(NamedTuple):
    """The moments of what a sent bit tells, in bits."""

    entropy: Array
    """1 less the capacity, which on a good channel would round to 1."""
    dispersion: Array
    skewness: Array
    """Towards telling little."""


def information(channel: Channel, noise: Array) -> Told:
    ratios, chances = channel.law(noise)
    lost = jnp.logaddexp(0, -jnp.clip(ratios, -_SURE, _SURE)) / np.log(2)
    mean = chances @ entropy(jnp.minimum(abs(ratios), _SURE))
    dispersion = chances @ (lost - mean) ** 2 + _LEAST_ENTROPY
    return Told(mean + _LEAST_ENTROPY, dispersion, chances @ (lost - mean) ** 3 / dispersion**1.5)


def shifted(channel: Channel, n: Array, noise: Array) -> Callable[[Array], Array]:
    """From a number of standard deviations, about the noise at which n bits tell that much less.

    On a good channel a deviation is many times the entropy, and that grows exponentially with the noise.
    """
    top = channel.noise_range[1]
    start = jnp.log(noise / jnp.maximum(top - noise, 1e-12))

    def at(logit: Array) -> Array:
        return top / (1 + jnp.exp(-logit))

    told, worse = information(channel, at(start)), information(channel, at(start + _NUDGE))
    share = jnp.sqrt(told.dispersion / n) / told.entropy
    growth = jnp.log(worse.entropy / told.entropy) / _NUDGE + _bent(share) / _WIDEST
    return lambda deviations: at(start + _bent(share * deviations) / growth)


def _bent(x: Array) -> Array:
    """Nearly x up to 2, and then like its logarithm. The second term cancels the first one's cubic."""
    return jnp.arcsinh(x) + 4 / 3 * jnp.tanh(x / 2) ** 3


def sample(
    errors_at: Callable[[Array], Array],
    counts: Array,
    channel: Channel,
    n: Array,
    noise: Array,
    iterations: int,
) -> Samples:
    """``counts`` has each column's counted bits."""
    more = max(math.ceil(_HALVINGS_AN_OCTAVE * math.log2(iterations / _SMOOTH_ITERATIONS)), 0)
    strides = (_REACH + _WIDENING * more) / 2.0 ** np.arange(1, _FEWEST + more + 1)
    noise_at = shifted(channel, n, noise)

    def step(z: Array, stride: Array) -> tuple[Array, tuple[Array, Samples]]:
        errors = errors_at(noise_at(z))
        found = Samples(information(channel, noise_at(z)).entropy, errors)
        return jnp.where(errors @ counts > _WRONG_BITS, z - stride, z + stride), (z, found)

    z, found = loops.scan(step, jnp.asarray(_MIDDLE), strides)[1]
    return Samples._make(field[jnp.argsort(z)] for field in found)
