"""What the model says of either kind of ensemble: density evolution, its critical points, stopping sets."""

from functools import partial, singledispatch
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, precision, symmetric_density as symmetric_density, symmetric_waterfall
from jaxldpc.model.erasure import density, density as critical, floor
from jaxldpc.model.erasure.density import CAPACITY, CriticalPoints
from jaxldpc.model.multi_edge import (
    density as multi_density,
    floor as multi_spectrum,
    waterfall as multi_critical,
)
from jaxldpc.model.multi_edge.density import Sides
from jaxldpc.model.multi_edge.floor import patterns
from jaxldpc.model.numerics import logarithm
from jaxldpc.model.symmetric_density import FINE_LEVELS, LlrGrid
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble

MAX_ITERATIONS = 1_000_000


class Messages(NamedTuple):
    """The fractions of erased messages after 0, 1, 2, ... iterations, along the last axis.

    On any channel they are the messages' entropies, in bits, which on erasures are those fractions.
    For a `MultiEdge`, the axis before it runs over the classes.
    """

    x: Array
    """From variables to checks."""
    y: Array
    """From checks to variables."""


def density_evolution(
    e: AnyEnsemble, epsilon: ArrayLike, iterations: int, channel: str | Channel = "erasure"
) -> Messages:
    """From y₀ = 1, iterate xₜ = ε·λ(yₜ) and yₜ₊₁ = 1 − ρ(1 − xₜ). ``iterations`` is static.

    On another ``channel``, ``epsilon`` is its noise, such as σ. Then x and y are the entropies of flooding
    sum-product's messages, which is 1 less the mutual information of an EXIT chart.

    >>> density_evolution(jl.Ensemble.regular(3, 6), 0.4, 2).x.round(4).tolist()
    [0.4, 0.3402, 0.3062]
    """
    iterations, medium = inputs.static("iterations", iterations, 0, MAX_ITERATIONS), inputs.channel(channel)
    e = inputs.multi_edge(e) if isinstance(e, MultiEdge) else inputs.ensemble(e)
    return _density_evolution(e, medium, inputs.noise(medium, epsilon), iterations)


def critical_points(e: AnyEnsemble, capacity: int = CAPACITY) -> CriticalPoints:
    """Every local minimum of ε along density evolution's fixed points, in ``capacity`` slots (static).

    For a pair that curve is ε(x) = x/λ(1 − ρ(1 − x)).

    >>> points = critical_points(jl.Ensemble.regular(3, 6))
    >>> int(points.valid.sum()), round(float(points.alpha[0]), 6)
    (1, 0.560355)
    """
    return _by_epsilon(inputs.any_ensemble(e), inputs.static("capacity", capacity, 1, 64))


def threshold(e: AnyEnsemble, channel: str | Channel = "erasure") -> Array:
    """The worst channel that long codes survive: ε for "erasure", σ for "awgn", the crossover for "bsc".

    ``channel`` is a name or a `Channel`. On erasures it is the least of 1, every ε* and the stability
    limit, and NaN if a pair's critical points overflow their slots.

    >>> round(float(threshold(jl.Ensemble.regular(3, 6))), 6)
    0.42944
    """
    return _threshold(inputs.any_ensemble(e), inputs.channel(channel))


def stability_limit(e: AnyEnsemble, channel: str | Channel = "erasure") -> Array:
    """The ε at which cycles of degree-2 bits percolate, 1/(λ′(0)·ρ′(1)) for a pair.

    It is infinite without such bits, and with several classes wherever it would be over 1. On another
    ``channel`` it is the noise whose Bhattacharyya parameter is that ε, and infinite from 1 up.

    >>> float(stability_limit(jl.Ensemble.regular(2, 6)))
    0.2
    >>> round(float(stability_limit(jl.Ensemble.regular(2, 6), "awgn")), 4)
    0.5574
    """
    return _stability_limit(inputs.any_ensemble(e), inputs.channel(channel))


def stopping_sets(e: AnyEnsemble, n: ArrayLike, s_max: int) -> Array:
    """A₁, ..., A_s_max: the expected numbers of stopping sets, minimal or not. ``s_max`` is static.

    Aₛ = Σₑ B[s, e]·W[e], where B counts the sets of s bits with e edges, and W is the chance that e edges
    leave no check touched exactly once.

    >>> print(stopping_sets(jl.Ensemble.regular(3, 6), 1024, 2).round(6))
    [0.002172 0.033892]
    """
    s_max = inputs.static("s_max", s_max, 1, valid.MAX_S_MAX)
    return _spectrum(inputs.any_ensemble(e, s_max), inputs.length(n), s_max, False)


def minimal_stopping_sets(e: AnyEnsemble, n: ArrayLike, s_max: int) -> Array:
    """Ã₁, ..., Ã_s_max, where Ã(u) = log A(u): the expected numbers of minimal stopping sets.

    >>> print(minimal_stopping_sets(jl.Ensemble.regular(3, 6), 1024, 2).round(6))
    [0.002172 0.03389 ]
    """
    s_max = inputs.static("s_max", s_max, 1, valid.MAX_S_MAX)
    return _spectrum(inputs.any_ensemble(e, s_max), inputs.length(n), s_max, True)


def expurgation_probability(e: AnyEnsemble, n: ArrayLike, s_min: int) -> Array:
    """The chance that a random code has no stopping set below ``s_min``: exp(−Σ_{s<s_min} Ãₛ).

    >>> round(float(expurgation_probability(jl.Ensemble.regular(3, 6), 1024, s_min=3)), 4)
    0.9646
    """
    s_min = inputs.static("s_min", s_min, 1, valid.MAX_S_MIN)
    minimal = _spectrum(inputs.any_ensemble(e, s_min), inputs.length(n), max(s_min - 1, 1), True)
    is_below = np.arange(1, minimal.shape[-1] + 1) < s_min
    return jnp.exp(-(jnp.maximum(minimal, 0.0) * is_below).sum(-1))


def growth(e: AnyEnsemble, epsilon: Array) -> Array:
    """The factor by which an iteration multiplies the last few erasures. Decoding is stable below 1."""
    if isinstance(e, MultiEdge):
        return multi_density.growth(Sides.of(e), epsilon)
    return epsilon * density.cycle_growth(inputs.normalised(e))


def points_and_threshold(e: AnyEnsemble, capacity: int = CAPACITY) -> tuple[CriticalPoints, Array]:
    """The points are unsorted, and their unused slots hold harmless values."""
    if isinstance(e, MultiEdge):
        s = Sides.of(e)
        fixed = multi_critical.curve(s)
        points = multi_critical.unsorted_points(s, fixed, capacity)
        return points, multi_critical.threshold_of(s, fixed, points)
    e = inputs.normalised(e)
    points = critical.unsorted_points(e, capacity)
    return points, critical.threshold_of(e, points)


@partial(precision.jit, static_argnums=3)
def _density_evolution(e: AnyEnsemble, channel: Channel, noise: Array, iterations: int) -> Messages:
    def one(both: tuple[Channel, AnyEnsemble], noise: Array) -> Messages:
        return Messages(*_evolve_on(*both, noise, iterations))

    return inputs.broadcast(one, (channel, e), noise)


@singledispatch
def _evolve_on(channel: Channel, e: AnyEnsemble, noise: Array, iterations: int) -> tuple[Array, Array]:
    e, grid = _with_grid(e)
    return symmetric_density.evolve(e, channel, grid, noise, iterations)


@_evolve_on.register
def _(channel: Erasure, e: AnyEnsemble, noise: Array, iterations: int) -> tuple[Array, Array]:
    if isinstance(e, MultiEdge):
        return multi_density.evolve(Sides.of(e), noise, iterations)
    return density.evolve(inputs.normalised(e), noise, iterations)


def _with_grid(e: AnyEnsemble) -> tuple[AnyEnsemble, LlrGrid]:
    return (e, LlrGrid()) if isinstance(e, MultiEdge) else (inputs.normalised(e), LlrGrid(FINE_LEVELS))


@partial(precision.jit, static_argnums=1)
def _by_epsilon(e: AnyEnsemble, capacity: int) -> CriticalPoints:
    return inputs.broadcast(lambda e: critical.by_epsilon(points_and_threshold(e, capacity)[0]), e)


@precision.jit
def _threshold(e: AnyEnsemble, channel: Channel) -> Array:
    return inputs.broadcast(lambda both: _threshold_on(*both), (channel, e))


@singledispatch
def _threshold_on(channel: Channel, e: AnyEnsemble) -> Array:
    e, grid = _with_grid(e)
    lowest = jnp.minimum(symmetric_waterfall.critical(e, channel, grid).at.noise, _stable_on(channel, e))
    return jnp.where(multi_density.leaks(Sides.of(e)), 0.0, lowest) if isinstance(e, MultiEdge) else lowest


@_threshold_on.register
def _(channel: Erasure, e: AnyEnsemble) -> Array:
    return points_and_threshold(e)[1]


@precision.jit
def _stability_limit(e: AnyEnsemble, channel: Channel) -> Array:
    return inputs.broadcast(lambda both: _stable_on(*both), (channel, e))


@singledispatch
def _stable_on(channel: Channel, e: AnyEnsemble) -> Array:
    """Decoding is as stable as it is on erasures of the same Bhattacharyya parameter."""
    return channel.noise_at(_stable_up_to(e))


@_stable_on.register
def _(channel: Erasure, e: AnyEnsemble) -> Array:
    return _stable_up_to(e)


def _stable_up_to(e: AnyEnsemble) -> Array:
    if isinstance(e, MultiEdge):
        return multi_density.stability_limit(Sides.of(e))
    return density.stability_limit(inputs.normalised(e))


@partial(precision.jit, static_argnums=(2, 3))
def _spectrum(e: AnyEnsemble, n: Array, s_max: int, minimal: bool) -> Array:
    def one(e: AnyEnsemble, n: Array) -> Array:
        a = _counts(e, n, s_max)
        return logarithm(a) if minimal else a[1:]

    return inputs.broadcast(one, e, n)


def _counts(e: AnyEnsemble, n: Array, s_max: int) -> Array:
    if not isinstance(e, MultiEdge):
        return floor.counts(inputs.normalised(e), n, s_max)
    listed = patterns(e.kinds, s_max)
    if listed.size < s_max:
        raise InputError(
            f"with this many kinds of node, stopping sets are counted exactly only up to {listed.size} bits, "
            f"and this needs {s_max}"
        )
    return multi_spectrum.counts(Sides.of(e), n, jnp.ones(()), listed)
