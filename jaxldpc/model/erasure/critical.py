"""Critical points, their scaling parameters α and β, and the threshold."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.erasure import roots
from jaxldpc.model.erasure.density import check_erasure, cycle_growth, gain, node_polynomial
from jaxldpc.model.series import derivatives
from jaxldpc.values.pair import Ensemble, integral

CAPACITY = 8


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
    x, valid, overflow = roots.maxima(e, capacity)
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
    bends, _, on_grid = roots.inflections(fixed, 2 * CAPACITY)
    f, slope, _, third = gain(fixed, bends.x, 3)
    x, f, slope = jnp.append(0.0, bends.x), jnp.append(cycle_growth(fixed), f), jnp.append(on_grid[0], slope)
    unborn = jnp.append(slope[0] < 0, slope[1:] * third > 0)
    wanted = (unborn != born) & jnp.append(True, bends.valid) & (f > 1e-30)
    scale = jnp.where(wanted, jnp.where(slope < 0, -f, f), 1.0) * (fixed.rho @ np.arange(e.rho.size))
    nearest = jnp.argsort(jnp.where(wanted, slope / scale, jnp.inf))[:count]
    # f′ is stationary at an inflection, so x needs no derivative; the scale is only a unit.
    return jnp.where(wanted[nearest], gain(e, x[nearest], 1)[1] / scale[nearest], 1.0)


def by_epsilon(points: CriticalPoints) -> CriticalPoints:
    """As users see them: sorted, and with zeros in the empty slots."""
    *fields, valid, overflow = points
    order = jnp.argsort(jnp.where(valid, points.epsilon, jnp.inf))
    return CriticalPoints._make([*(jnp.where(valid, f, 0.0)[order] for f in fields), valid[order], overflow])
