"""A decoder's arithmetic and its check rules in JAX.

Fixed point is held in floats, whose whole numbers are exact. In a rule, the first axis counts a check's
edges, and the values t come in along it.
"""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxldpc.decoding.cpu.floating import CERTAIN, WIDE_CAP
from jaxldpc.values.arithmetic import NUDGE, FixedPoint, Floating, MinSum, Rule, SumProduct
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
    most_message = WIDE_CAP

    def narrowed(self, llrs: np.ndarray) -> np.ndarray:
        """LLRs on the host, as some that mean the same and survive rounding to float32."""
        return np.clip(llrs, -CERTAIN, CERTAIN)

    def from_llrs(self, llrs: Array) -> Array:
        return saturated(llrs, CERTAIN)

    def to_llrs(self, beliefs: Array) -> Array:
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

    def narrowed(self, llrs: np.ndarray) -> np.ndarray:
        limit = 2 * self.format.largest_llr
        return self.format.quantise(np.clip(llrs, -limit, limit)) * self.format.step

    def from_llrs(self, llrs: Array) -> Array:
        """A division in float32 may round the other way, so the last step is a comparison."""
        steps = llrs / self.format.step
        below = jnp.minimum(jnp.abs(steps), self.most_message - 1).astype(jnp.int32)
        edges = jnp.asarray(self._edges(llrs.dtype)).at[below].get(mode="clip")
        rounded = jnp.sign(llrs) * (below + (jnp.abs(llrs) >= edges)).astype(llrs.dtype)
        return straight_through(saturated(steps, self.most_message + 0.5), rounded)

    def to_llrs(self, beliefs: Array) -> Array:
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


def numbers_of(arithmetic: Floating | FixedPoint) -> Numbers:
    return Integers(arithmetic) if isinstance(arithmetic, FixedPoint) else Reals()


class Correction(NamedTuple):
    """The scale and the offset, as the arithmetic takes them."""

    factor: Array
    offset: Array


@singledispatch
def check_messages(rule: Rule, numbers: Numbers, t: Array, correction: Correction) -> Array:
    """What each check sends back along each edge."""
    raise NotImplementedError(f"{rule.name} is not written in JAX")


@check_messages.register
def _(rule: MinSum, numbers: Numbers, t: Array, correction: Correction) -> Array:
    two = _two_least(t)
    least = saturated(_least_of_others(_sign(t) * t, two), numbers.most_message)
    sizes = numbers.scaled(least, correction.factor) - correction.offset
    return _sign(t) * two.sign * saturated(jnp.where(sizes < 0, 0, sizes), numbers.most_message)


@check_messages.register
def _(rule: SumProduct, numbers: Numbers, t: Array, correction: Correction) -> Array:
    """2·artanh(p) is log(1 + 2·p/q), where q = 1 − p is carried beside the product p of the tanh(|t|/2).

    That is precise at both ends, until q underflows. But where all sizes are large, lowering them together
    lowers the message by as much; and a size far above the least counts for nothing. So large sizes are
    lowered into range, and the message gets back what the least of the others lost.
    """
    two = _two_least(t)
    large = float(2 - np.log(jnp.finfo(t.dtype).eps))

    def lowered(size: Array) -> Array:
        return jnp.minimum(size, jnp.maximum(size - two.second + 2 * large, large))

    sizes = _sign(t) * t
    sizes = straight_through(sizes, lowered(sizes))
    odds = jnp.exp(-sizes)
    p, q = _products_of_others(jnp.tanh(sizes / 2), 2 * odds / (1 + odds))
    least = _least_of_others(lax.stop_gradient(jnp.abs(t)), two)
    sizes = jnp.log1p(2 * p / q) + (least - lowered(least))
    return _sign(t) * two.sign * saturated(sizes, numbers.most_message)


class _TwoLeast(NamedTuple):
    """For each check: its two least sizes, which may be equal, and the product of its signs."""

    least: Array
    second: Array
    sign: Array


def _two_least(t: Array) -> _TwoLeast:
    """With no derivative. As one reduction it runs once, where XLA would repeat a fold for every edge."""

    def merged(a: _TwoLeast, b: _TwoLeast) -> _TwoLeast:
        second = jnp.minimum(jnp.maximum(a.least, b.least), jnp.minimum(a.second, b.second))
        return _TwoLeast(jnp.minimum(a.least, b.least), second, a.sign * b.sign)

    t = lax.stop_gradient(t)
    empty = _TwoLeast(*(jnp.array(value, t.dtype) for value in (np.inf, np.inf, 1)))
    return lax.reduce(_TwoLeast(jnp.abs(t), jnp.full_like(t, np.inf), _sign(t)), empty, merged, (0,))


@jax.custom_jvp
def _least_of_others(sizes: Array, two: _TwoLeast) -> Array:
    return jnp.where(sizes == two.least, two.second, two.least)


@_least_of_others.defjvp
def _(primals: tuple[Array, _TwoLeast], tangents: tuple[Array, _TwoLeast]) -> tuple[Array, Array]:
    """The others that tie for the least share the derivative equally. An edge's own size has no share."""
    (sizes, two), (slopes, _) = primals, tangents
    is_least, is_second = sizes == two.least, sizes == two.second

    def mean_of_others(is_chosen: Array) -> Array:
        weights = is_chosen.astype(sizes.dtype)
        return ((weights * slopes).sum(0) - weights * slopes) / jnp.maximum(weights.sum(0) - weights, 1)

    slopes = jnp.where(is_least, mean_of_others(is_second), mean_of_others(is_least))
    return _least_of_others(sizes, two), slopes


_Pair = tuple[Array, Array]


def _products_of_others(p: Array, q: Array) -> _Pair:
    """For each edge, the product of the others' p, and 1 less it: of those before it, times those after."""

    def times(one: _Pair, other: _Pair) -> _Pair:
        return one[0] * other[0], one[1] + one[0] * other[1]

    def take(product: _Pair, factor: _Pair) -> tuple[_Pair, _Pair]:
        return times(product, factor), product

    one = jnp.ones_like(p[0]), jnp.zeros_like(p[0])
    return times(*(lax.scan(take, one, (p, q), reverse=reverse)[1] for reverse in (False, True)))


def _sign(t: Array) -> Array:
    """That of 0 is 1, so that a message keeps its derivative in a punctured bit."""
    return jnp.where(t < 0, -1, jnp.ones_like(t))
