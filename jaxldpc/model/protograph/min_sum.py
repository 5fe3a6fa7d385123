"""Min-sum's messages as laws on the integers from −M to M, in steps of the ratio.

At a bit a law is E[z^v] at points z on a circle: a Fourier transform, with its real parts first. At a check
it is the chances of a size under v, and then of a value of at most −v, for v = 1, ..., M. Both combine entry
by entry, and the maps between them are two matrices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.protograph.evolution import Node
from jaxldpc.values.channels import Channel
from jaxldpc.values.decoders.arithmetic import NUDGE

RAMP = 1 / 8
"""For the samples of a continuous law a quantiser's edge is this wide, in steps and at most in the LLR."""
SCALES = 80
"""In fixed point a scale is a mixture of the two nearest multiples of 1/80, which the usual ones are."""
_LAW_POINTS = 1500
_SPAN, _MESSAGES = 128.0, (8, 64)
"""The circle spans this much in the ratio, which is at least and at most so many of the largest message."""
_DAMPING = 56.0
"""The circle's radius is under 1, so that a sum that wraps round it once is damped by e to this power. That
lets it be short at any degree. A sum below minus the span is magnified as much, but of true LLRs has a
chance under e⁻¹¹²."""


@dataclass(frozen=True)
class Lattice:
    """Floating point: a value between two integers is shared between them.

    The largest size stands for all beyond it. As a message it is +∞, whose transform is 0: a cap would give
    a floor that the decoder does not have.
    """

    most: int
    step: float
    terms: int = 0
    """The circle also holds any sum of so many values."""
    saturates: ClassVar[bool] = False

    @cached_property
    def length(self) -> int:
        """Of the circle. It is even."""
        usual = np.clip(_SPAN / self.step, *np.multiply(_MESSAGES, self.most | 1))
        return 2 * int(max(usual, (self.terms + 1) * self.most) // 2 + 1)

    @property
    def bit(self) -> Node:
        return Node(_complex_product, np.repeat([1.0, 0.0], self.length // 2))

    @property
    def check(self) -> Node:
        return Node(_signed_minimum, np.zeros(2 * self.most))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        ratios, chances = channel.law(noise, _LAW_POINTS)
        steps, values = ratios / self.step, np.arange(-self.most, self.most + 1)
        below = chances @ self._past(values[1:] - 0.5 - steps.clip(-self.most - 1, self.most + 1)[:, None])
        return jnp.diff(below, prepend=0.0, append=1.0) @ self._powers(values)

    def correction(self, scale: Array, offset: Array) -> tuple[Array, Array]:
        """The law of the surest message, and the matrix that gives what a check's law adds to it."""
        shares, sizes = self._sizes(scale, offset), np.arange(self.most + 1)
        plus, minus = (shares @ self._powers(sign * sizes) for sign in (1, -1))
        plus = plus.at[-1].multiply(self.saturates)
        return plus[-1], jnp.vstack([-jnp.diff(plus, axis=0), jnp.diff(minus - plus, axis=0)])

    def to_check(self, law: Array) -> Array:
        at_most, below = self._at_most[:, self.most - 1 :: -1], self._at_most[:, self.most :]
        return law @ np.hstack([below - at_most, at_most])

    def to_bit(self, law: Array, correction: tuple[Array, Array]) -> Array:
        return correction[0] + law @ correction[1]

    def error(self, law: Array) -> Array:
        return law @ self._at_most[:, self.most - 1 : self.most + 1].mean(1)

    def _sizes(self, scale: Array, offset: Array) -> Array:
        """Entry [m, v] is the chance that a least size of m gives a message of size v."""
        return self._shares(scale * np.arange(self.most + 1) - offset / self.step)

    def _past(self, distance: Array) -> Array:
        """The share of a value that counts as beyond an edge between integers, from its distance to it."""
        return (distance + 0.5).clip(0, 1)

    def _shares(self, sizes: Array) -> Array:
        """Of each real size in the whole sizes from 0 to M. A whole one has the slope from below."""
        upper, whole = jnp.ceil(sizes)[:, None], np.arange(self.most + 1)
        short = upper - sizes[:, None]
        is_upper, is_lower = (jnp.clip(end, 0, self.most) == whole for end in (upper, upper - 1))
        return is_upper + short * (1.0 * is_lower - is_upper)

    def _powers(self, values: np.ndarray, damping: float = _DAMPING) -> np.ndarray:
        """A row for each value v, which is z^v on the upper half of the circle."""
        logs = (2j * np.pi * (np.arange(self.length // 2) + 0.5) - damping) / self.length
        powers = np.exp(values[:, None] * logs)
        return np.hstack([powers.real, powers.imag])

    @cached_property
    def _at_most(self) -> np.ndarray:
        """A column for each value from −M to M − 1, which takes a law to the chance of at most that."""
        inverse = self._powers(np.arange(self.most - self.length, self.most), -_DAMPING) * 2 / self.length
        return inverse.cumsum(0)[-2 * self.most :].T


class Quantised(Lattice):
    """Fixed point. It is the real decoder at whole offsets, apart from the saturation of beliefs."""

    saturates = True

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        """A discrete law's points are rounded as `FixedPoint.quantise` does it."""
        law, seen = channel.discrete(noise), channel.discrete(assumed)
        if law is None or seen is None:
            return super().received(channel, noise, assumed)
        sizes = jnp.minimum(jnp.floor(abs(seen.ratios) / self.step + 0.5), self.most)
        values = np.arange(-self.most, self.most + 1)
        return law.chances @ ((jnp.sign(seen.ratios) * sizes)[:, None] == values) @ self._powers(values)

    def _sizes(self, scale: Array, offset: Array) -> Array:
        upper = jnp.ceil(scale * SCALES - NUDGE)
        short, sizes = upper - scale * SCALES, np.arange(self.most + 1)
        one, other = (
            jnp.floor(sizes * part / SCALES + NUDGE) - offset / self.step for part in (upper, upper - 1)
        )
        return (1 - short) * self._shares(one) + short * self._shares(other)

    def _past(self, distance: Array) -> Array:
        rise = (distance / RAMP * max(self.step, 1) + 0.5).clip(0, 1)
        return rise**2 * (3 - 2 * rise)


def either(one: Array, other: Array) -> Array:
    """The chance of at least one of two independent events."""
    return one + other - one * other


def _signed_minimum(one: Array, other: Array) -> Array:
    (a, b), (c, d) = jnp.split(one, 2, -1), jnp.split(other, 2, -1)
    return jnp.concatenate([either(a, c), b * (1 - c - d) + d * (1 - a - b)], -1)


def _complex_product(one: Array, other: Array) -> Array:
    (a, b), (c, d) = jnp.split(one, 2, -1), jnp.split(other, 2, -1)
    return jnp.concatenate([a * c - b * d, a * d + b * c], -1)
