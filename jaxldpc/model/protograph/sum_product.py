"""Sum-product's messages as laws. They are symmetric, so a check needs only their sizes."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.protograph.evolution import Node
from jaxldpc.model.protograph.min_sum import Lattice, either
from jaxldpc.model.symmetric.laws import CERTAIN, FINE_LEVELS, Grid
from jaxldpc.values.channels import Channel
from jaxldpc.values.channels.channel import namespace

_LAW_POINTS = 288
_SLACK = 0.05
"""A mean is held this near to the range from 0 to 1, so that no error can grow."""


class Sizes:
    """On the grid of the threshold's model. It is slow, and also follows a law that is a few points."""

    grid = Grid(FINE_LEVELS)

    @property
    def bit(self) -> Node:
        return Node(partial(_combined, self.grid.bit_table), self.grid.erased)

    @property
    def check(self) -> Node:
        return Node(partial(_combined, self.grid.check_table), self.grid.known)

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        return self.grid.received(channel, noise)[0]

    def correction(self, scale: Array, offset: Array) -> None:
        """It has none."""

    def to_check(self, law: Array) -> Array:
        return law / law.sum(-1, keepdims=True)  # rounding error in the total would grow with each layer

    def to_bit(self, law: Array, correction: None) -> Array:
        return law

    def error(self, law: Array) -> Array:
        return law[:, :-1] @ (1 / (1 + np.exp(self.grid.sizes[:-1])))


@dataclass(frozen=True)
class Moments(Lattice):
    """A check multiplies its inputs' tanh(L/2), and so the means of their even powers. Bits are min-sum's.

    A check's law is each mean's shortfall from 1. Power 2k is a soft step at |L| = log 4k. One power for each
    size fixes a law on the lattice, whose weights may be negative, as an interpolation's are. On a finer one
    the powers are too much alike.
    """

    most: int = 18
    step: float = 1.0

    @property
    def check(self) -> Node:
        return Node(either, np.zeros(self.most))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        ratios, chances = channel.law(noise, _LAW_POINTS)
        return self.to_bit(chances @ self._shortfalls(ratios), self._from_shortfalls)

    def correction(self, scale: Array, offset: Array) -> Any:
        return self._from_shortfalls

    def to_check(self, law: Array) -> Array:
        shortfalls = self._shortfalls(np.arange(1 - self.most, self.most) * self.step)
        return jnp.clip(law @ (np.diff(self._at_most) @ shortfalls), -_SLACK, 1 + _SLACK)

    def error(self, law: Array) -> Array:
        """The sum is a trapezoid rule on a density that rises as e^(L/2), and Euler's correction applies."""
        at_minus_one = self._at_most[:, self.most - 1] - self._at_most[:, self.most - 2]
        return super().error(law) - law @ at_minus_one * self.step / 24 * np.exp(self.step / 2)

    def _shortfalls(self, ratios: Any) -> Any:
        xp, sizes = namespace(ratios), np.arange(1, self.most + 1)
        powers = np.maximum(sizes, np.round(np.exp((sizes - 0.5) * self.step) / 4))
        logs = xp.log(xp.tanh(xp.minimum(abs(ratios), CERTAIN) / 2) ** 2 + 1e-300)
        return -xp.expm1(logs[:, None] * powers)

    @cached_property
    def _from_shortfalls(self) -> tuple[Any, Any]:
        sizes = np.arange(self.most)
        wrong = 1 / (1 + np.exp(sizes * self.step))[:, None]
        laws = (1 - wrong) * self._powers(sizes) + wrong * self._powers(-sizes)
        return 0.0, np.linalg.solve(self._shortfalls(sizes * self.step), laws)


class Erasures:
    """A law is the chance of an erasure. Every rule decodes alike."""

    bit, check = Node(jnp.multiply, np.ones(1)), Node(either, np.zeros(1))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        return jnp.reshape(noise, 1)

    def correction(self, scale: Array, offset: Array) -> None:
        """A certain message stays so."""

    def to_check(self, law: Array) -> Array:
        return law

    def to_bit(self, law: Array, correction: None) -> Array:
        return law

    def error(self, law: Array) -> Array:
        return law[..., 0] / 2


def _combined(table: np.ndarray, one: Array, other: Array) -> Array:
    return (jnp.tensordot(one, table, 1) * other[..., None]).sum(-2)
