"""JAX's loops, made to work under `shard_map`, and a way to keep XLA from repeating arithmetic.

Under `shard_map` a loop's state must vary over the devices from the start, if it ever will.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

State = TypeVar("State")
Map = Callable[[Array], Array]


def scan(
    step: Callable[[State, Any], tuple[State, Any]],
    first: State,
    xs: Any = None,
    length: int | None = None,
    reverse: bool = False,
) -> tuple[State, Any]:
    def one_step(state: State) -> State:
        return step(state, jax.tree.map(lambda x: jnp.zeros_like(x, shape=x.shape[1:]), xs))[0]

    return jax.lax.scan(step, varying(first, one_step), xs, length, reverse)


def while_loop(going: Callable[[State], Array], step: Callable[[State], State], first: State) -> State:
    return jax.lax.while_loop(going, step, varying(first, step))


def cond(condition: Array, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
    return jax.lax.cond(
        condition,
        lambda: varying(then(), lambda _: otherwise()),
        lambda: varying(otherwise(), lambda _: then()),
    )


def repeat(step: Callable[[State], State], first: State, times: int) -> State:
    return scan(lambda state, _: (step(state), None), first, length=times)[0]


def running_products(factors: Array) -> Array:
    """Row k is the product of the first k rows, from k = 0. Unlike `cumprod` it is quick to compile."""
    one = jnp.ones(factors.shape[1:])
    return jnp.vstack([one, scan(lambda product, factor: (product * factor,) * 2, one, factors)[1]])


def messages(from_bits: Map, from_checks: Map, y: Array, iterations: int) -> tuple[Array, Array]:
    """Density evolution from this y: x and y after 0, 1, ... iterations, on a new last axis."""

    def step(y: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        x = from_bits(y)
        return from_checks(x), (x, y)

    xs, ys = scan(step, y, length=iterations + 1)[1]
    return jnp.moveaxis(xs, 0, -1), jnp.moveaxis(ys, 0, -1)


def varying(first: State, step: Callable[[State], Any]) -> State:
    """``first``, varying over every mesh axis that a step brings in. That step is traced, and never run."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return first
    for leaf in jax.tree.leaves(step(first)):
        zero = jnp.zeros_like(leaf, dtype=bool, shape=())
        first = jax.tree.map(lambda part, zero=zero: jnp.asarray(part) + zero, first)
    return first


def once(values: State) -> State:
    """The same real arrays, which are computed in one place, as their derivatives are.

    On a CPU, XLA copies a chain of cheap operations into every kernel that reads its result, and the
    derivatives of a long formula are such chains. It copies no division, so this divides by a 1 that it
    cannot see. A barrier alone would not do: JAX 0.10 removes it before the copying.
    """
    one = jax.lax.optimization_barrier(np.ones(()))
    return jax.tree.map(lambda value: value / one, values)
