"""The inverse questions: the largest ε, and the shortest n, at which an ensemble meets a target."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import limits
from jaxldpc.ensembles.pair import AnyEnsemble
from jaxldpc.model import inputs
from jaxldpc.model.approximation import Model

_GRID = 48


def max_epsilon(
    e: AnyEnsemble,
    n: ArrayLike,
    target: ArrayLike,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
) -> Array:
    """The ε up to which `erasure_probability` stays at or below ``target``; NaN if no ε ≥ 1e-12 does.

    It is differentiable in ``e``, ``n`` and ``target``. Where the answer is a jump of the model, the
    derivatives are not the jump's own.

    >>> round(float(max_epsilon(jl.Ensemble.regular(3, 6), 5000, 1e-4, s_min=6)), 4)
    0.3979
    """
    chosen = Model.of(model, metric, s_min)
    return _max_epsilon(
        inputs.any_ensemble(e, chosen.s_max), inputs.length(n), inputs.unit("target", target), chosen
    )


def min_length(
    e: AnyEnsemble,
    epsilon: ArrayLike,
    target: ArrayLike,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
) -> Array:
    """The real n from which `erasure_probability` stays at or below ``target``. Round it up for a code.

    It is differentiable in ``e``, ``epsilon`` and ``target``. It is NaN if n = 10⁹ is not enough, which
    the floor of an ensemble with degree-2 bits often causes, and at least 2·(s_min + 24).

    >>> round(float(min_length(jl.Ensemble.regular(3, 6), 0.4, 1e-4, s_min=6)))
    5737
    """
    chosen = Model.of(model, metric, s_min)
    arguments = inputs.unit("epsilon", epsilon), inputs.unit("target", target)
    return _min_length(inputs.any_ensemble(e, chosen.s_max), *arguments, chosen)


@partial(jax.jit, static_argnums=3)
def _max_epsilon(e: AnyEnsemble, n: Array, target: Array, model: Model) -> Array:
    def one(n: Array, target: Array) -> Array:
        def excess(log_epsilon: Array) -> Array:
            return model.reported(e, n, jnp.exp(log_epsilon)).total - jnp.log(target)

        return jnp.exp(_first_crossing(excess, math.log(1e-12), 0.0))

    return inputs.broadcast(one, n, target)


@partial(jax.jit, static_argnums=3)
def _min_length(e: AnyEnsemble, epsilon: Array, target: Array, model: Model) -> Array:
    def one(epsilon: Array, target: Array) -> Array:
        def excess(log_n: Array) -> Array:
            return model.reported(e, jnp.exp(log_n), epsilon).total - jnp.log(target)

        return jnp.exp(_first_crossing(excess, math.log(limits.MAX_LENGTH), math.log(2 * model.s_max)))

    return inputs.broadcast(one, epsilon, target)


def _first_crossing(f: Callable[[Array], Array], start: float, end: float) -> Array:
    """Walk from ``start`` towards ``end`` while f ≤ 0. The result is differentiated implicitly."""

    def solve(f: Callable[[Array], Array], _: Array) -> tuple[Array, Array]:
        # March until f turns positive and bisect from then on, in one loop so that f is traced once.
        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            good, stride, bracketed = state
            met = f(good + stride) <= 0
            bracketed |= ~met
            return jnp.where(met, good + stride, good), jnp.where(bracketed, stride / 2, stride), bracketed

        def going(state: tuple[Array, Array, Array]) -> Array:
            return (jnp.abs(state[1]) > 1e-14) & ((state[0] - start) / (end - start) < 1 - 1e-9)

        first = (jnp.asarray(start), jnp.asarray((end - start) / _GRID), jnp.asarray(False))
        root, _, bracketed = jax.lax.while_loop(going, step, first)
        return root, bracketed.astype(float)

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope == 0, 1.0, slope)

    root, bracketed = jax.lax.custom_root(f, jnp.asarray(start), solve, divide, has_aux=True)
    return jnp.where(root == start, jnp.nan, jnp.where(bracketed > 0, root, end))
