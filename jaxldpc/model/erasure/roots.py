"""Find the local maxima of the gain f(x) = 1/ε(x), and differentiate them implicitly.

A grid alone misses a maximum that has just been born beside a minimum. So the inflections of f are
found first and join the grid: between them f′ is monotone, and no pair of its roots can hide.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.erasure.density import gain
from jaxldpc.values.pair import Ensemble


class Roots(NamedTuple):
    """Roots in a fixed number of slots, by rising x."""

    x: Array
    valid: Array
    overflow: Array


def grid(e: Ensemble) -> np.ndarray:
    """Points of [0, 1], dense near 0 where high check degrees put their features."""
    size = 64 + 8 * int(np.sqrt(e.lam.size + e.rho.size))
    stretch = np.log(4.0 * e.rho.size)
    return np.expm1(stretch * np.linspace(0, 1, size)) / np.expm1(stretch)


def inflections(e: Ensemble, slots: int) -> tuple[Roots, Array, Array]:
    """The roots of f″, not differentiable; the grid cell of each; and f′ on the grid."""
    e = jax.lax.stop_gradient(e)
    nodes = jnp.asarray(grid(e))
    _, slope, curvature = gain(e, nodes, 2)
    convex = curvature > 0
    cell, valid, overflow = first_true(convex[:-1] != convex[1:], slots)
    x = _solve(lambda x: gain(e, x, 3)[2:], nodes[cell], nodes[cell + 1], convex[cell], 4)
    return Roots(x, valid, overflow), cell, slope


def maxima(e: Ensemble, slots: int) -> Roots:
    """The local maxima of f in (0, 1), differentiable to any order."""
    fixed = jax.lax.stop_gradient(e)
    bends, cell, slope = inflections(fixed, 2 * slots)
    on_grid = jnp.stack([grid(e), slope])
    # An inflection replaces the left end of its cell; node 0 is doubled, so that x = 0 stays.
    on_bends = jnp.stack([bends.x, gain(fixed, bends.x, 3)[1]])
    merged = on_grid.at[:, jnp.where(bends.valid, cell, slope.size)].set(on_bends, mode="drop")
    nodes, slope = jnp.concatenate([on_grid[:, :1], merged], axis=1)
    cell, valid, overflow = first_true((slope[:-1] > 0) & (slope[1:] <= 0), slots)
    x = _solve(lambda x: gain(fixed, x, 2)[1:], nodes[cell], nodes[cell + 1], jnp.array(True), 18)
    return Roots(_implicit(e, jnp.where(valid, x, 0.5 / e.rho.size), valid), valid, overflow | bends.overflow)


def first_true(found: Array, slots: int) -> tuple[Array, Array, Array]:
    """The indices of the first true entries, which slots hold one, and whether any is left over."""
    rank = jnp.cumsum(found, dtype=jnp.int32)
    index = (rank <= np.arange(slots)[:, None]).sum(-1)
    valid = index < found.size
    return jnp.where(valid, index, 0), valid, rank[-1] > slots


def _solve(f: Callable[[Array], list[Array]], low: Array, high: Array, falling: Array, steps: int) -> Array:
    """Newton's method kept inside a bracket. ``f`` returns a value and its slope."""

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, low, high = state
        value, slope = f(x)
        right = (value > 0) == falling
        low, high = jnp.where(right, x, low), jnp.where(right, high, x)
        newton = x - value / jnp.where(slope == 0, 1.0, slope)
        inside = (newton >= low - 1e-13) & (newton <= high + 1e-13)
        return jnp.where(inside, newton, (low + high) / 2), low, high

    return loops.repeat(step, ((low + high) / 2, low, high), steps)[0]


@jax.custom_jvp
def _implicit(e: Ensemble, x: Array, valid: Array) -> Array:
    """``x`` itself, as the function of ``e`` that f′(x) = 0 defines."""
    return x


@_implicit.defjvp
def _implicit_jvp(primals: tuple[Ensemble, Array, Array], tangents: tuple) -> tuple[Array, Array]:
    e, _, valid = primals
    x = _implicit(*primals)  # the rule calls itself, which makes higher derivatives right
    (_, _, curvature), (_, shift, _) = jax.jvp(partial(gain, x=x, order=2), (e,), (tangents[0],))
    usable = valid & (curvature != 0)
    return x, shift * jnp.where(usable, -1 / jnp.where(usable, curvature, 1.0), 0.0)
