"""An ensemble's properties: density evolution, thresholds, critical points and stopping sets.

Each function takes a pair or a `MultiEdge`, checks it, and passes it to the model of its kind and channel.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, symmetric_density, symmetric_waterfall
from jaxldpc.model.erasure import density, floor
from jaxldpc.model.erasure.density import CAPACITY, CriticalPoints
from jaxldpc.model.multi_edge import (
    density as multi_density,
    floor as multi_floor,
    waterfall as multi_waterfall,
)
from jaxldpc.model.multi_edge.density import Sides
from jaxldpc.model.numerics import logarithm
from jaxldpc.model.symmetric_density import FINE_LEVELS, LlrGrid
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble

MAX_ITERATIONS = 1_000_000


class Messages(NamedTuple):
    """The fractions of erased messages after 0, 1, 2, ... iterations, along the last axis.

    On a noisy channel they are the messages' entropies, in bits.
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

    On another ``channel``, ``epsilon`` is its noise, such as σ. Then x and y are the entropies of the
    messages of flooding sum-product. An EXIT chart's mutual information is 1 − x and 1 − y.

    >>> density_evolution(jl.Ensemble.regular(3, 6), 0.4, 2).x.round(4).tolist()
    [0.4, 0.3402, 0.3062]
    """
    iterations, channel = inputs.static("iterations", iterations, 0, MAX_ITERATIONS), inputs.channel(channel)
    e = inputs.multi_edge(e) if isinstance(e, MultiEdge) else inputs.ensemble(e)
    return _density_evolution(channel, e, inputs.noise(channel, epsilon), iterations=iterations)


def critical_points(e: AnyEnsemble, capacity: int = CAPACITY) -> CriticalPoints:
    """Every local minimum of ε along density evolution's fixed points, in ``capacity`` slots (static).

    For a pair that curve is ε(x) = x/λ(1 − ρ(1 − x)).

    >>> points = critical_points(jl.Ensemble.regular(3, 6))
    >>> int(points.valid.sum()), round(float(points.alpha[0]), 6)
    (1, 0.560355)
    """
    return _critical_points(inputs.any_ensemble(e), capacity=inputs.static("capacity", capacity, 1, 64))


def threshold(e: AnyEnsemble, channel: str | Channel = "erasure") -> Array:
    """The worst channel that long codes survive: ε for "erasure", σ for "awgn", the crossover for "bsc".

    ``channel`` is a name or a `Channel`. On erasures it is the least of 1, every ε* and the stability
    limit, and NaN if a pair's critical points overflow their slots.

    >>> round(float(threshold(jl.Ensemble.regular(3, 6))), 6)
    0.42944
    """
    return _threshold(inputs.channel(channel), inputs.any_ensemble(e))


def stability_limit(e: AnyEnsemble, channel: str | Channel = "erasure") -> Array:
    """The ε at which cycles of degree-2 bits percolate, 1/(λ′(0)·ρ′(1)) for a pair.

    It is infinite without such bits. For a `MultiEdge` it is also infinite where it would be over 1. On
    another ``channel`` it is the noise whose Bhattacharyya parameter is that ε, or infinite if ε ≥ 1.

    >>> float(stability_limit(jl.Ensemble.regular(2, 6)))
    0.2
    >>> round(float(stability_limit(jl.Ensemble.regular(2, 6), "awgn")), 4)
    0.5574
    """
    return _stability_limit(inputs.channel(channel), inputs.any_ensemble(e))


def stopping_sets(e: AnyEnsemble, n: ArrayLike, s_max: int) -> Array:
    """A₁, ..., A_s_max: the expected numbers of stopping sets, minimal or not. ``s_max`` is static.

    Aₛ = Σₑ B[s, e]·W[e], where B counts the sets of s bits with e edges, and W is the chance that e edges
    leave no check touched exactly once.

    >>> print(stopping_sets(jl.Ensemble.regular(3, 6), 1024, 2).round(6))
    [0.002172 0.033892]
    """
    s_max = inputs.static("s_max", s_max, 1, valid.MAX_S_MAX)
    return _spectrum(inputs.any_ensemble(e, s_max), inputs.length(n), s_max=s_max, minimal=False)


def minimal_stopping_sets(e: AnyEnsemble, n: ArrayLike, s_max: int) -> Array:
    """Ã₁, ..., Ã_s_max, where Ã(u) = log A(u): the expected numbers of minimal stopping sets.

    >>> print(minimal_stopping_sets(jl.Ensemble.regular(3, 6), 1024, 2).round(6))
    [0.002172 0.03389 ]
    """
    s_max = inputs.static("s_max", s_max, 1, valid.MAX_S_MAX)
    return _spectrum(inputs.any_ensemble(e, s_max), inputs.length(n), s_max=s_max, minimal=True)


def expurgation_probability(e: AnyEnsemble, n: ArrayLike, s_min: int) -> Array:
    """The chance that a random code has no stopping set below ``s_min``: exp(−Σ_{s<s_min} Ãₛ).

    >>> round(float(expurgation_probability(jl.Ensemble.regular(3, 6), 1024, s_min=3)), 4)
    0.9646
    """
    s_min = inputs.static("s_min", s_min, 1, valid.MAX_S_MIN)
    minimal = _spectrum(
        inputs.any_ensemble(e, s_min), inputs.length(n), s_max=max(s_min - 1, 1), minimal=True
    )
    is_below = np.arange(1, minimal.shape[-1] + 1) < s_min
    return jnp.exp(-(jnp.maximum(minimal, 0.0) * is_below).sum(-1))


def growth(e: AnyEnsemble, epsilon: Array) -> Array:
    """The factor by which an iteration multiplies the last few erasures. Decoding is stable below 1."""
    if isinstance(e, MultiEdge):
        return multi_density.growth(Sides.of(e), epsilon)
    return epsilon * density.cycle_growth(inputs.normalised(e))


def points_and_threshold(e: AnyEnsemble, capacity: int = CAPACITY) -> tuple[CriticalPoints, Array]:
    """The critical points and the threshold on erasures. The points are unsorted: mask them by ``valid``."""
    if isinstance(e, MultiEdge):
        s = Sides.of(e)
        fixed = multi_waterfall.curve(s)
        points = multi_waterfall.unsorted_points(s, fixed, capacity)
        return points, multi_waterfall.threshold_of(s, fixed, points)
    e = inputs.normalised(e)
    points = density.unsorted_points(e, capacity)
    return points, density.threshold_of(e, points)


@inputs.vectorised("noise")
def _density_evolution(channel: Channel, e: AnyEnsemble, noise: Array, *, iterations: int) -> Messages:
    if not isinstance(channel, Erasure):
        e, grid = _with_grid(e)
        return Messages(*symmetric_density.evolve(e, channel, grid, noise, iterations))
    if isinstance(e, MultiEdge):
        return Messages(*multi_density.evolve(Sides.of(e), noise, iterations))
    return Messages(*density.evolve(inputs.normalised(e), noise, iterations))


def _with_grid(e: AnyEnsemble) -> tuple[AnyEnsemble, LlrGrid]:
    return (e, LlrGrid()) if isinstance(e, MultiEdge) else (inputs.normalised(e), LlrGrid(FINE_LEVELS))


@inputs.vectorised()
def _critical_points(e: AnyEnsemble, *, capacity: int) -> CriticalPoints:
    """Sorted by ε*, with zeros in the unused slots."""
    points = points_and_threshold(e, capacity)[0]
    *fields, used, overflow = points
    order = jnp.argsort(jnp.where(used, points.epsilon, jnp.inf))
    return CriticalPoints._make([*(jnp.where(used, f, 0.0)[order] for f in fields), used[order], overflow])


@inputs.vectorised()
def _threshold(channel: Channel, e: AnyEnsemble) -> Array:
    if isinstance(channel, Erasure):
        return points_and_threshold(e)[1]
    e, grid = _with_grid(e)
    critical = symmetric_waterfall.critical(e, channel, grid).at.noise
    lowest = jnp.minimum(critical, channel.noise_at(_stable_epsilon(e)))
    return jnp.where(multi_density.leaks(Sides.of(e)), 0.0, lowest) if isinstance(e, MultiEdge) else lowest


@inputs.vectorised()
def _stability_limit(channel: Channel, e: AnyEnsemble) -> Array:
    """Decoding is as stable as it is on erasures of the same Bhattacharyya parameter."""
    epsilon = _stable_epsilon(e)
    return epsilon if isinstance(channel, Erasure) else channel.noise_at(epsilon)


def _stable_epsilon(e: AnyEnsemble) -> Array:
    if isinstance(e, MultiEdge):
        return multi_density.stability_limit(Sides.of(e))
    return density.stability_limit(inputs.normalised(e))


@inputs.vectorised("n")
def _spectrum(e: AnyEnsemble, n: Array, *, s_max: int, minimal: bool) -> Array:
    if isinstance(e, MultiEdge):
        listed = multi_floor.patterns(e.kinds, s_max)
        if listed.size < s_max:
            raise InputError(
                f"with this many kinds of node, stopping sets are counted exactly only up to {listed.size} "
                f"bits, and this needs {s_max}"
            )
        counts = multi_floor.counts(Sides.of(e), n, jnp.ones(()), listed)
    else:
        counts = floor.counts(inputs.normalised(e), n, s_max)
    return logarithm(counts) if minimal else counts[1:]
