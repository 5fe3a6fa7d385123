"""Density evolution of a pair on erasures, its critical points with their α and β, and the threshold.

A critical point is a local maximum of the gain f(x) = 1/ε(x). A grid alone misses a maximum that has just
been born beside a minimum. So the inflections of f are found first and join the grid: between them f′ is
monotone, and no pair of its roots can hide.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.model import inputs, loops
from jaxldpc.model.numerics import derivatives, evaluate
from jaxldpc.values.pair import Ensemble, degrees, integral

CAPACITY = 8
"""The number of slots for critical points."""


class CriticalPoints(NamedTuple):
    """One slot for each critical point, by rising ε*. Unused slots come last and hold zeros.

    >>> points = jl.critical_points(Ensemble.regular(3, 6))
    >>> print(points.epsilon[points.valid].round(5))
    [0.42944]
    """

    epsilon: Array
    x: Array
    """With several classes, x and y are means over all edges."""
    y: Array
    nu: Array
    """ν* = ε*·L(y*), the fraction of bits left erased by a failure here."""
    alpha: Array
    beta: Array
    gamma: Array
    """The message variance diverges as γ/(1 − ε·λ′(y)·ρ′(x̄))² just above ε*."""
    valid: Array
    """Which slots are in use."""
    overflow: Array
    """One flag: there may be more critical points than slots."""


class Roots(NamedTuple):
    """Roots in a fixed number of slots, by rising x."""

    x: Array
    valid: Array
    overflow: Array


def degree_one_checks(e: Ensemble, epsilon: ArrayLike, y: ArrayLike) -> Array:
    """The peeling decoder's checks of degree one per edge: r₁(y) = ε·λ(y)·[y − 1 + ρ(1 − ε·λ(y))].

    Decoding runs from y = 1 down to 0, and stalls where r₁ reaches zero. ``epsilon`` and ``y`` broadcast.

    >>> round(float(degree_one_checks(Ensemble.regular(3, 6), 0.4, 0.5)), 6)
    0.009049
    """
    return _degree_one_checks(inputs.ensemble(e), inputs.unit("epsilon", epsilon), inputs.unit("y", y))


@inputs.vectorised("epsilon", "y")
def _degree_one_checks(e: Ensemble, epsilon: Array, y: Array) -> Array:
    e = inputs.normalised(e)
    x = epsilon * evaluate(e.lam, y)
    return x * (y - check_erasure(e.rho, x))


def stability_limit(e: Ensemble) -> Array:
    """1/(λ′(0)·ρ′(1)). Infinite without bits of degree 2."""
    growth = cycle_growth(e)
    return jnp.where(growth <= 0, jnp.inf, 1 / jnp.where(growth <= 0, 1.0, growth))


def cycle_growth(e: Ensemble) -> Array:
    """λ′(0)·ρ′(1)."""
    return e.lam[1] * (e.rho @ (degrees(e.rho) - 1))


def node_polynomial(lam: Array, y: Array) -> Array:
    """L(y) = ∫₀ʸλ / ∫₀¹λ."""
    return y * evaluate(lam / degrees(lam), y) / integral(lam)


def _tails(rho: Array) -> Array:
    """The coefficients of q, where 1 − ρ(x̄) = x·q(x̄). None is negative, so q has no cancellation."""
    return jnp.dot(np.triu(np.ones((rho.size - 1, rho.size)), 1), rho)


def check_erasure(rho: Array, x: Array) -> Array:
    """y = 1 − ρ(1 − x), to full relative precision at small x."""
    return x * evaluate(_tails(rho), 1 - x)


def gain(e: Ensemble, x: Array, order: int) -> list[Array]:
    """f(x) = λ(y)/x = 1/ε(x) and its first ``order`` derivatives, for ``order`` up to 3.

    One iteration multiplies x by ε·f(x). With m(y) = λ(y)/y, f = q(x̄)·m(y), which is regular at x = 0.
    """
    q = [(-1) ** k * value for k, value in enumerate(derivatives(_tails(e.rho), 1 - x, order))]
    y = [x * q[0]] + [x * q[k] + k * q[k - 1] for k in range(1, order + 1)]
    m = derivatives(e.lam[1:], y[0], order)
    f = [q[0] * m[0]]
    if order >= 1:
        dm = m[1] * y[1]
        f.append(q[1] * m[0] + q[0] * dm)
    if order >= 2:
        d2m = m[2] * y[1] ** 2 + m[1] * y[2]
        f.append(q[2] * m[0] + 2 * q[1] * dm + q[0] * d2m)
    if order >= 3:
        d3m = m[3] * y[1] ** 3 + 3 * m[2] * y[1] * y[2] + m[1] * y[3]
        f.append(q[3] * m[0] + 3 * q[2] * dm + 3 * q[1] * d2m + q[0] * d3m)
    return f


def evolve(e: Ensemble, epsilon: Array, iterations: int) -> tuple[Array, Array]:
    """x and y by iteration, from y = 1."""
    from_checks = partial(check_erasure, e.rho)
    return loops.messages(lambda y: epsilon * evaluate(e.lam, y), from_checks, jnp.ones(()), iterations)


def grid(e: Ensemble) -> np.ndarray:
    """Points of [0, 1], dense near 0 where high check degrees put their features."""
    size = 64 + 8 * int(np.sqrt(e.lam.size + e.rho.size))
    stretch = np.log(4.0 * e.rho.size)
    return np.expm1(stretch * np.linspace(0, 1, size)) / np.expm1(stretch)


def _inflections(e: Ensemble, slots: int) -> tuple[Roots, Array, Array]:
    """The roots of f″, not differentiable; the grid cell of each; and f′ on the grid."""
    e = jax.lax.stop_gradient(e)
    nodes = jnp.asarray(grid(e))
    _, slope, curvature = gain(e, nodes, 2)
    convex = curvature > 0
    cell, valid, overflow = first_true(convex[:-1] != convex[1:], slots)
    x = _bracketed_newton(lambda x: gain(e, x, 3)[2:], nodes[cell], nodes[cell + 1], convex[cell], 4)
    return Roots(x, valid, overflow), cell, slope


def maxima(e: Ensemble, slots: int) -> Roots:
    """The local maxima of f in (0, 1), differentiable to any order."""
    fixed = jax.lax.stop_gradient(e)
    bends, cell, slope = _inflections(fixed, 2 * slots)
    on_grid = jnp.stack([grid(e), slope])
    # An inflection replaces the left end of its cell; node 0 is doubled, so that x = 0 stays.
    on_bends = jnp.stack([bends.x, gain(fixed, bends.x, 3)[1]])
    merged = on_grid.at[:, jnp.where(bends.valid, cell, slope.size)].set(on_bends, mode="drop")
    nodes, slope = jnp.concatenate([on_grid[:, :1], merged], axis=1)
    cell, valid, overflow = first_true((slope[:-1] > 0) & (slope[1:] <= 0), slots)
    x = _bracketed_newton(lambda x: gain(fixed, x, 2)[1:], nodes[cell], nodes[cell + 1], jnp.array(True), 18)
    return Roots(_implicit(e, jnp.where(valid, x, 0.5 / e.rho.size), valid), valid, overflow | bends.overflow)


def first_true(found: Array, slots: int) -> tuple[Array, Array, Array]:
    """The indices of the first true entries, which slots hold one, and whether any is left over."""
    rank = jnp.cumsum(found, dtype=jnp.int32)
    index = (rank <= np.arange(slots)[:, None]).sum(-1)
    valid = index < found.size
    return jnp.where(valid, index, 0), valid, rank[-1] > slots


def _bracketed_newton(
    f: Callable[[Array], list[Array]], low: Array, high: Array, falling: Array, steps: int
) -> Array:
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


def check_noise(rho: Array, x: Array) -> tuple[Array, Array, Array]:
    """Φ, ρ′(x̄) and ρ″(x̄)."""
    xb = 1 - x
    r, dr, d2r = derivatives(rho, jnp.stack([xb, xb**2]), 2)
    return r[0] ** 2 - r[1] + dr[0] * (1 - 2 * x * r[0]) - xb**2 * dr[1], dr[0], d2r[0]


def variable_noise(lam: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    """Ψ, λ(y), λ′(y) and λ″(y)."""
    l, dl, d2l = derivatives(lam, jnp.stack([y, y**2]), 2)
    return l[0] ** 2 - l[1] - y**2 * dl[1], l[0], dl[0], d2l[0]


def unsorted_points(e: Ensemble, capacity: int = CAPACITY) -> CriticalPoints:
    """The critical points of a normalised ensemble by rising x. Unused slots hold harmless values."""
    x, valid, overflow = maxima(e, capacity)
    y = check_erasure(e.rho, x)
    phi, dr, d2r = check_noise(e.rho, x)
    psi, l, dl, d2l = variable_noise(e.lam, y)
    l, dr = jnp.where(valid, l, 1.0), jnp.where(valid, dr, 1.0)
    epsilon = x / l
    mean_degree = 1 / integral(e.lam)

    def positive(value: Array) -> Array:
        return jnp.where(valid, jnp.maximum(value, 1e-30), 1.0)

    gamma = phi / dr**2 + epsilon**2 * psi
    alpha = jnp.sqrt(positive(gamma / (mean_degree * l**2)))
    # The paper's β, with r₂ and r₃ substituted and ε·λ′(y)·ρ′(x̄) = 1 used to cancel its numerator.
    bend = positive(epsilon * dl**2 * d2r - d2l * dr)
    beta = jnp.cbrt(positive(epsilon**4 * dr * d2l**2 / (mean_degree**2 * bend))) / x
    nu = epsilon * node_polynomial(e.lam, y)
    return CriticalPoints(epsilon, x, y, nu, alpha, beta, gamma, valid, overflow)


def threshold_of(e: Ensemble, points: CriticalPoints) -> Array:
    """The threshold of a normalised ensemble with these critical points."""
    lowest = jnp.min(jnp.where(points.valid, points.epsilon, 1.0))
    return jnp.where(points.overflow, jnp.nan, jnp.minimum(lowest, 1 / jnp.maximum(cycle_growth(e), 1.0)))


def birth_margins(e: Ensemble, count: int, born: bool = False) -> Array:
    """How far the ``count`` nearest unborn critical points are from being born; 1 where there is none.

    One is born when an extremum of f′ crosses zero, or when f′(0) turns positive. The margin is
    |f′|/(f·ρ′(1)) there. With ``born``, it is how far the youngest existing ones are from vanishing.
    """
    fixed = jax.lax.stop_gradient(e)
    bends, _, on_grid = _inflections(fixed, 2 * CAPACITY)
    f, slope, _, third = gain(fixed, bends.x, 3)
    x, f, slope = jnp.append(0.0, bends.x), jnp.append(cycle_growth(fixed), f), jnp.append(on_grid[0], slope)
    unborn = jnp.append(slope[0] < 0, slope[1:] * third > 0)
    wanted = (unborn != born) & jnp.append(True, bends.valid) & (f > 1e-30)
    scale = jnp.where(wanted, jnp.where(slope < 0, -f, f), 1.0) * (fixed.rho @ np.arange(e.rho.size))
    nearest = jnp.argsort(jnp.where(wanted, slope / scale, jnp.inf))[:count]
    # f′ is stationary at an inflection, so x needs no derivative; the scale is only a unit.
    return jnp.where(wanted[nearest], gain(e, x[nearest], 1)[1] / scale[nearest], 1.0)
