"""From any weights of a multi-edge ensemble's kinds, to the nearest counts whose sockets can be joined.

With A the kinds' degrees, those of the checks negated, counts c balance if Aᵀc = 0. The nearest ones in
relative entropy are c = softmax(z + A·μ), where μ minimises the convex function Σ exp(z + A·μ).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import linear, loops
from jaxldpc.values.multi_edge import Kinds

_TOLERANCE = 1e-13
"""On a class's spare sockets, for each bit that is sent."""
_MAX_STEPS = 1000
_RIDGE, _TINY = 1e-12, 1e-100
"""The classes of a protograph ask for the same thing many times over, and a class may be unused."""


def balanced(kinds: Kinds, logits: Array) -> Array:
    """The counts of the bits' kinds and then the checks', with a sum of 1. Differentiable to any order."""
    degrees = np.vstack([kinds.bit_degrees, -kinds.check_degrees]) * 1.0

    def counts(tilt: Array) -> Array:
        return jax.nn.softmax(logits + degrees @ tilt)

    def spare(tilt: Array) -> Array:
        return counts(tilt) @ degrees

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Newton's. It descends as long as no count grows by more than a factor of e."""
        tilt, number = state
        change = -_divide((degrees.T * counts(tilt)) @ degrees, spare(tilt))
        return tilt + change / jnp.maximum((degrees @ change).max(), 1.0), number + 1

    def going(state: tuple[Array, Array]) -> Array:
        tilt, number = state
        sent = counts(tilt)[: len(kinds.bits)] @ kinds.sent
        return (jnp.abs(spare(tilt)).max() > _TOLERANCE * sent) & (number < _MAX_STEPS)

    def solve(_: Callable[[Array], Array], first: Array) -> Array:
        return loops.while_loop(going, step, (first, jnp.zeros(())))[0]

    def solve_tangent(tangent: Callable[[Array], Array], y: Array) -> Array:
        return _divide(jax.jacfwd(tangent)(jnp.zeros_like(y)), y)

    first = loops.varying(jnp.zeros(kinds.classes), spare)
    return counts(jax.lax.custom_root(spare, first, solve, solve_tangent))


def _divide(hessian: Array, y: Array) -> Array:
    return linear.solve(hessian + jnp.diag(_RIDGE * jnp.diag(hessian) + _TINY), y)
