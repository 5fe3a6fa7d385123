"""Min-sum's messages as laws on the integers from −M to M, in steps of the ratio.

At a bit a law is E[z^v] at points z on a circle: a Fourier transform, with its real parts first. At a check,
with A(v) and B(v) the chances of at least v and of at most −v, it is A + B and A − B for v = 1, ..., M. Both
combine by plain products, and the maps between them are two matrices.
"""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.channels import Channel
from jaxldpc.decoders.arithmetic import NUDGE
from jaxldpc.model.protograph.evolution import Node

RAMP = 1 / 8
"""In steps. A quantiser's edge is this wide, so that a law whose points move has a derivative."""
SCALES = 80
"""In fixed point a scale is a mixture of the two nearest multiples of 1/80, which the usual ones are."""
_LAW_POINTS = 1500
_SPAN, _MESSAGES = 128.0, (8, 64)
"""The circle spans this much in the ratio, which is at least and at most so many of the largest message."""
_DAMPING = 32.0
"""The circle's radius is under 1, so that a sum that wraps round it once is damped by e to this power. That
lets it be short at any degree. A sum below minus the span is magnified as much, but has a chance of e⁻¹¹²."""


@dataclass(frozen=True)
class Lattice:
    """Floating point: a value between two integers is shared between them."""

    most: int
    step: float

    @cached_property
    def length(self) -> int:
        """Of the circle. It is even."""
        return 2 * int(np.clip(_SPAN / self.step, *np.multiply(_MESSAGES, self.most | 1)) // 2 + 1)

    @property
    def bit(self) -> Node:
        return Node(_complex_product, np.repeat([1.0, 0.0], self.length // 2))

    @property
    def check(self) -> Node:
        return Node(jnp.multiply, np.ones(2 * self.most))

    def received(self, channel: Channel, noise: Array) -> Array:
        ratios, chances = channel.law(noise, _LAW_POINTS)
        steps, values = ratios / self.step, np.arange(-self.most, self.most + 1)
        above = chances @ self._past(
            jnp.clip(steps, -self.most - 1, self.most + 1)[:, None] - values[1:] + 0.5
        )
        return -jnp.diff(above, prepend=1.0, append=0.0) @ self._powers(values)

    def correction(self, scale: Array, offset: Array) -> Array:
        """The matrix that takes a check's law to the message's, less that of a message of 0."""
        sizes = np.arange(1, self.most + 1)
        steps = jnp.diff(self._sizes(scale, offset), axis=0, prepend=0.0)
        plus, minus = self._powers(sizes), self._powers(-sizes)
        return jnp.vstack([steps @ ((plus + minus) / 2 - self.bit.neutral), steps @ ((plus - minus) / 2)])

    def to_check(self, law: Array) -> Array:
        at_most, below = self._at_most[:, self.most - 1 :: -1], self._at_most[:, self.most :]
        return 1 + law @ np.hstack([at_most - below, -at_most - below])

    def to_bit(self, law: Array, correction: Array) -> Array:
        return self.bit.neutral + law @ correction

    def error(self, law: Array) -> Array:
        return law @ self._at_most[:, self.most - 1 : self.most + 1].mean(1)

    def _sizes(self, scale: Array, offset: Array) -> Array:
        """Entry [m − 1, v − 1] is the chance that a least size of m gives a message of size v."""
        return self._shares(scale * np.arange(1, self.most + 1) - offset / self.step)

    def _past(self, distance: Array) -> Array:
        """The share of a value that counts as beyond an edge between integers, from its distance to it."""
        return jnp.clip(distance + 0.5, 0, 1)

    def _shares(self, sizes: Array) -> Array:
        """Of each real size in the whole sizes from 1 to M. A whole one has the slope from below."""
        upper, whole = jnp.ceil(sizes)[:, None], np.arange(1, self.most + 1)
        short = upper - sizes[:, None]
        return (upper == whole) * (1 - short) + (upper - 1 == whole) * short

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

    def _sizes(self, scale: Array, offset: Array) -> Array:
        upper = jnp.ceil(scale * SCALES - NUDGE)
        short, sizes = upper - scale * SCALES, np.arange(1, self.most + 1)
        one, other = (
            jnp.floor(sizes * part / SCALES + NUDGE) - offset / self.step for part in (upper, upper - 1)
        )
        return (1 - short) * self._shares(one) + short * self._shares(other)

    def _past(self, distance: Array) -> Array:
        rise = jnp.clip(distance / RAMP + 0.5, 0, 1)
        return rise**2 * (3 - 2 * rise)


def _complex_product(one: Array, other: Array) -> Array:
    (a, b), (c, d) = jnp.split(one, 2, -1), jnp.split(other, 2, -1)
    return jnp.concatenate([a * c - b * d, a * d + b * c], -1)
