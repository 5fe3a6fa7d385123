"""The check rules in JAX. The first axis counts a check's edges, and the values t come in along it."""

from functools import singledispatch
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxldpc.decoding.jax.arithmetic import Numbers, saturated, straight_through
from jaxldpc.values.decoders import rules


class Correction(NamedTuple):
    """The scale and the offset, as the arithmetic takes them."""

    factor: Array
    offset: Array


@singledispatch
def messages(rule: rules.Rule, numbers: Numbers, t: Array, correction: Correction) -> Array:
    """What each check sends back along each edge."""
    raise NotImplementedError(f"{rule.name} is not written in JAX")


@messages.register
def _(rule: rules.MinSum, numbers: Numbers, t: Array, correction: Correction) -> Array:
    summary = _summary(t)
    least = saturated(_least_of_others(_sign(t) * t, summary), numbers.most_message)
    sizes = numbers.scaled(least, correction.factor) - correction.offset
    return _sign(t) * summary.sign * saturated(jnp.where(sizes < 0, 0, sizes), numbers.most_message)


@messages.register
def _(rule: rules.SumProduct, numbers: Numbers, t: Array, correction: Correction) -> Array:
    """2·artanh(p) is log(1 + 2·p/q), where q = 1 − p is carried beside the product p of the tanh(|t|/2).

    That is precise at both ends, until q underflows. But where all sizes are large, lowering them together
    lowers the message by as much; and a size far above the least counts for nothing. So large sizes are
    lowered into range, and the message gets back what the least of the others lost.
    """
    summary = _summary(t)
    large = float(2 - np.log(jnp.finfo(t.dtype).eps))

    def lowered(size: Array) -> Array:
        return jnp.minimum(size, jnp.maximum(size - summary.second + 2 * large, large))

    sizes = _sign(t) * t
    sizes = straight_through(sizes, lowered(sizes))
    odds = jnp.exp(-sizes)
    p, q = _products_of_others(jnp.tanh(sizes / 2), 2 * odds / (1 + odds))
    least = _least_of_others(lax.stop_gradient(jnp.abs(t)), summary)
    sizes = jnp.log1p(2 * p / q) + (least - lowered(least))
    return _sign(t) * summary.sign * saturated(sizes, numbers.most_message)


class _Summary(NamedTuple):
    """For each check: its two least sizes, which may be equal, and the product of its signs."""

    least: Array
    second: Array
    sign: Array


def _summary(t: Array) -> _Summary:
    """With no derivative. As one reduction it runs once, where XLA would repeat a fold for every edge."""

    def merged(a: _Summary, b: _Summary) -> _Summary:
        second = jnp.minimum(jnp.maximum(a.least, b.least), jnp.minimum(a.second, b.second))
        return _Summary(jnp.minimum(a.least, b.least), second, a.sign * b.sign)

    t = lax.stop_gradient(t)
    empty = _Summary(*(jnp.array(value, t.dtype) for value in (np.inf, np.inf, 1)))
    return lax.reduce(_Summary(jnp.abs(t), jnp.full_like(t, np.inf), _sign(t)), empty, merged, (0,))


@jax.custom_jvp
def _least_of_others(sizes: Array, summary: _Summary) -> Array:
    return jnp.where(sizes == summary.least, summary.second, summary.least)


@_least_of_others.defjvp
def _(primals: tuple[Array, _Summary], tangents: tuple[Array, _Summary]) -> tuple[Array, Array]:
    """The others that tie for the least share the derivative equally. An edge's own size has no share."""
    (sizes, summary), (slopes, _) = primals, tangents
    is_least, is_second = sizes == summary.least, sizes == summary.second

    def mean_of_others(is_chosen: Array) -> Array:
        weights = is_chosen.astype(sizes.dtype)
        return ((weights * slopes).sum(0) - weights * slopes) / jnp.maximum(weights.sum(0) - weights, 1)

    slopes = jnp.where(is_least, mean_of_others(is_second), mean_of_others(is_least))
    return _least_of_others(sizes, summary), slopes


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
