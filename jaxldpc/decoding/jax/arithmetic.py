"""A decoder's arithmetic in JAX. Fixed point is held in floats, whose whole numbers are exact."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.decoding.cpu.ratios import CERTAIN, MOST_MESSAGE
from jaxldpc.values.decoders.arithmetic import NUDGE, FixedPoint, Floating
from jaxldpc.values.tracing import library

_ONE = round(1 / NUDGE)
"""A scale is applied as a whole number of nudges. Times the size of a message, it is exact in float32."""
_ROUNDINGS = 4
"""How many floats the edge between two whole numbers may lie from where it would with no rounding."""


def saturated(values: Array, most: float) -> Array:
    """Within ±most. The derivative is 1 up to and at the limit, and 0 past it."""
    return jnp.where(values > most, most, jnp.where(values < -most, -most, values))


@jax.custom_jvp
def straight_through(values: Array, rounded: Array) -> Array:
    """``rounded``, with the derivative of ``values``."""
    return rounded


@straight_through.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return straight_through(*primals), tangents[0]


@dataclass(frozen=True)
class Reals:
    most_message = MOST_MESSAGE

    def narrowed(self, ratios: np.ndarray) -> np.ndarray:
        """Ratios on the host, as some that mean the same and survive rounding to float32."""
        return np.clip(ratios, -CERTAIN, CERTAIN)

    def from_ratios(self, ratios: Array) -> Array:
        return saturated(ratios, CERTAIN)

    def to_ratios(self, beliefs: Array) -> Array:
        return beliefs

    def factors(self, scales: Any) -> Any:
        """What `scaled` takes for each scale."""
        return scales

    def scaled(self, sizes: Array, factor: Array) -> Array:
        return factor * sizes

    def belief(self, sums: Array) -> Array:
        return sums


@dataclass(frozen=True)
class Integers:
    """It has the methods of `Reals`."""

    format: FixedPoint

    @property
    def most_message(self) -> int:
        return self.format.most_message

    def narrowed(self, ratios: np.ndarray) -> np.ndarray:
        limit = 2 * self.format.largest_ratio
        return self.format.quantise(np.clip(ratios, -limit, limit)) * self.format.step

    def from_ratios(self, ratios: Array) -> Array:
        """A division in float32 may round the other way, so the last step is a comparison."""
        steps = ratios / self.format.step
        below = jnp.minimum(jnp.abs(steps), self.most_message - 1).astype(jnp.int32)
        edges = jnp.asarray(self._edges(ratios.dtype)).at[below].get(mode="clip")
        rounded = jnp.sign(ratios) * (below + (jnp.abs(ratios) >= edges)).astype(ratios.dtype)
        return straight_through(saturated(steps, self.most_message + 0.5), rounded)

    def to_ratios(self, beliefs: Array) -> Array:
        return beliefs * self.format.step

    def factors(self, scales: Any) -> Any:
        """The least multiples of the nudge that give ⌊scale·m + nudge⌋ for every size m, with no nudge."""
        xp, sizes = library([scales]), np.arange(1, self.most_message + 1, dtype=np.int32)
        nudges = scales[:, None] * _ONE
        whole = xp.floor(nudges)
        products = whole.astype(np.int32) * sizes + ((nudges - whole) * sizes).astype(np.int32)
        wanted = (products + 1) // _ONE
        least = -(-wanted * _ONE // sizes)
        factors = least.max(1).astype(scales.dtype) * NUDGE
        return factors if xp is np else straight_through(scales, factors)

    def scaled(self, sizes: Array, factor: Array) -> Array:
        return straight_through(factor * sizes, jnp.floor(factor * sizes))

    def belief(self, sums: Array) -> Array:
        return saturated(sums, self.format.most_belief)

    def _edges(self, dtype: Any) -> np.ndarray:
        """For each whole number from 1 on, the least float of this type that is rounded to it."""
        wholes = np.arange(1, self.most_message + 1)[:, None]
        halves = ((wholes - 0.5) * self.format.step).astype(dtype)
        places = halves.view(f"i{halves.itemsize}")
        near = (places + np.arange(-_ROUNDINGS, _ROUNDINGS + 1, dtype=places.dtype)).view(dtype)
        return np.where(self.format.quantise(near) == wholes, near, np.inf).min(1)


Numbers = Reals | Integers


@singledispatch
def numbers_of(arithmetic: Floating | FixedPoint) -> Numbers:
    return Reals()


@numbers_of.register
def _(arithmetic: FixedPoint) -> Numbers:
    return Integers(arithmetic)
