"""The inverse questions: the most noise, and the shortest n, at which an ensemble meets a target."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, loops
from jaxldpc.model.probability import LEAST_FAILURE, Model, log_waterfall_of
from jaxldpc.model.solvers import divide_by_slope
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.pair import AnyEnsemble
from jaxldpc.values.tracing import nan_unless

_GRID = 48
_JUMP = 1e-4
"""If log P ends this far under the target's, it jumps over the target."""
_BHATTACHARYYA_RANGE = 1e-6, 0.999
"""The Bhattacharyya parameters between which a noisy channel is searched."""


class _Surface(NamedTuple):
    """An ensemble's log P, as a function of n and the noise, and where to search it."""

    log_probability: Callable[[Array, Array], Array]
    noises: Array
    least_length: int


class _Bracket(NamedTuple):
    good: Array
    """The last point at which f ≤ 0."""
    value: Array
    stride: Array
    bracketed: Array


def max_epsilon(
    e: AnyEnsemble,
    n: ArrayLike,
    target: ArrayLike,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
    channel: str | Channel = "erasure",
) -> Array:
    """The ε up to which `erasure_probability` stays at or below ``target``; NaN if no ε ≥ 1e-12 does.

    It is differentiable in ``e``, ``n`` and ``target``. Where P jumps over the target, as it may at
    the stability limit, the derivatives are NaN. On another ``channel`` it is the noise, such as σ, up to
    which a pair's `error_probability` does, and ``s_min``, ``metric`` and ``model`` keep their defaults.

    >>> round(float(max_epsilon(jl.Ensemble.regular(3, 6), 5000, 1e-4, s_min=6)), 4)
    0.3979
    """
    chosen, channel = Model.of(model, metric, s_min), inputs.channel(channel)
    arguments = inputs.length(n), inputs.unit("target", target)
    return _max_noise(channel, inputs.any_ensemble(e, chosen.s_max), *arguments, model=chosen)


def min_length(
    e: AnyEnsemble,
    epsilon: ArrayLike,
    target: ArrayLike,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
    channel: str | Channel = "erasure",
) -> Array:
    """The real n from which `erasure_probability` stays at or below ``target``. Round it up for a code.

    It is differentiable in ``e``, ``epsilon`` and ``target``. It is NaN if n = 10⁹ is not enough, which
    the floor of an ensemble with degree-2 bits often causes, and at least 2·(s_min + 24). On another
    ``channel``, ``epsilon`` is its noise, and the probability is a pair's `error_probability`.

    >>> round(float(min_length(jl.Ensemble.regular(3, 6), 0.4, 1e-4, s_min=6)))
    5737
    """
    chosen, channel = Model.of(model, metric, s_min), inputs.channel(channel)
    arguments = inputs.noise(channel, epsilon), inputs.unit("target", target)
    return _min_length(channel, inputs.any_ensemble(e, chosen.s_max), *arguments, model=chosen)


def _surface(channel: Channel, e: AnyEnsemble, model: Model) -> _Surface:
    if isinstance(channel, Erasure):
        return _Surface(lambda n, at: model.reported(e, n, at).total, jnp.array([1e-12, 1]), 2 * model.s_max)
    if model != Model.of("scaling", "block", 1):
        raise InputError("s_min, metric and model are for erasures: a noisy channel has one model, of blocks")
    noises = channel.noise_at(jnp.array(_BHATTACHARYYA_RANGE))
    return _Surface(log_waterfall_of(e, channel), noises, 2 * LEAST_FAILURE)


@inputs.vectorised("n", "target")
def _max_noise(channel: Channel, e: AnyEnsemble, n: Array, target: Array, *, model: Model) -> Array:
    surface = _surface(channel, e, model)

    def excess(log_noise: Array) -> Array:
        return surface.log_probability(n, jnp.exp(log_noise)) - jnp.log(target)

    return jnp.exp(_first_crossing(excess, *jax.lax.stop_gradient(jnp.log(surface.noises))))


@inputs.vectorised("noise", "target")
def _min_length(channel: Channel, e: AnyEnsemble, noise: Array, target: Array, *, model: Model) -> Array:
    surface = _surface(channel, e, model)

    def excess(log_n: Array) -> Array:
        return surface.log_probability(jnp.exp(log_n), noise) - jnp.log(target)

    return jnp.exp(_first_crossing(excess, jnp.log(valid.MAX_LENGTH), jnp.log(surface.least_length)))


def _first_crossing(f: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Walk from ``start`` towards ``end`` while f ≤ 0. The result is differentiated implicitly."""

    def solve(f: Callable[[Array], Array], _: Array) -> tuple[Array, Array]:
        # March until f turns positive and bisect from then on, in one loop so that f is traced once.
        def step(state: _Bracket) -> _Bracket:
            value = f(state.good + state.stride)
            met = value <= 0
            bracketed = state.bracketed | ~met
            return _Bracket(
                good=jnp.where(met, state.good + state.stride, state.good),
                value=jnp.where(met, value, state.value),
                stride=jnp.where(bracketed, state.stride / 2, state.stride),
                bracketed=bracketed,
            )

        def going(state: _Bracket) -> Array:
            return (jnp.abs(state.stride) > 1e-14) & ((state.good - start) / (end - start) < 1 - 1e-9)

        first = _Bracket._make(map(jnp.asarray, (start, 0.0, (end - start) / _GRID, False)))
        last = loops.while_loop(going, step, first)
        return last.good, jnp.stack([last.bracketed, last.value])

    guess = loops.varying(jnp.asarray(start), f)
    root, (bracketed, value) = jax.lax.custom_root(f, guess, solve, divide_by_slope, has_aux=True)
    is_smooth = (value > -_JUMP) | (bracketed == 0)
    return nan_unless(root != start, jnp.where(bracketed > 0, _with_slope_if(is_smooth, root), end))


@jax.custom_jvp
def _with_slope_if(is_smooth: Array, x: Array) -> Array:
    """``x``, whose derivative is NaN unless it is smooth."""
    return x


_with_slope_if.defjvps(None, lambda change, _, is_smooth, x: nan_unless(is_smooth, change))
