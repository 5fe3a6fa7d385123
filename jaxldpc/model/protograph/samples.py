"""Density evolution at a few levels: around the one at which the decoder gives way, and up to the channel's.

A level is the logarithm of √(−2·log B), where B is the Bhattacharyya parameter. On the Gaussian channel that
is log(1/σ).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.values.channels import Channel
from jaxldpc.values.channels.channel import entropy

_WRONG_BITS, _REACH = 0.3, 1.8
"""Bisection seeks the level at which a frame has so many, within this distance of 0."""
_HALVINGS, _SMOOTH_ITERATIONS, _HALVINGS_AN_OCTAVE = 6, 5, 1.8
"""More iterations make a steeper curve, which takes more halvings and more samples."""
_LEAST_SPAN, _BRACKETS = 0.03, 3
"""The outer samples are at least so far from that level, and so many times as far as the inner ones."""
_CROWDING = 1.3, 2.5
"""On its better side and on its worse, the samples' distances go as these powers of even steps."""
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


def worsened(channel: Channel, noise: Array, by: float) -> Array:
    """The noise whose level is so much lower."""
    return _noise_of(channel, _level_of(channel, noise) - by)


def _level_of(channel: Channel, noise: Array) -> Array:
    return jnp.log(-2 * jnp.log(jnp.clip(channel.bhattacharyya(noise), 1e-100, 1 - 1e-9))) / 2


def _noise_of(channel: Channel, level: Array) -> Array:
    return channel.noise_at(jnp.exp(-jnp.exp(2 * level) / 2))


def middle_level(wrong_at: Callable[[Array], Array], channel: Channel, rounds: float) -> Array:
    """Where the decoder gives way, from a frame's wrong bits at a noise. ``rounds`` are layered iterations.

    The bisection does not start from the channel's own noise, and so the samples move smoothly with that.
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
    """At the ends of the bisection's last interval, and outwards as far as the channel's level."""
    more, inner = _strides(rounds).size - _HALVINGS, _strides(rounds)[-1]
    ahead, least = _level_of(channel, noise) - middle, max(_BRACKETS * inner, _LEAST_SPAN)

    def side(reach: Array, count: int, crowding: float) -> Array:
        outer = least * (1 + jax.nn.softplus(3 * (reach / least - 1)) / 3)
        return inner + (outer - inner) * np.linspace(0, 1, count) ** crowding

    def at(_: None, level: Array) -> tuple[None, Samples]:
        there = _noise_of(channel, level)
        return None, Samples(information(channel, there).entropy, errors_at(there))

    better, worse = map(side, (ahead, -ahead), (3 + (more > 0), 2 + (more > 2)), _CROWDING)
    return loops.scan(at, None, middle + jnp.append(better[::-1], -worse))[1]
