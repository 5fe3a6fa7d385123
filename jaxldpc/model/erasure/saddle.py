"""The chance that the peeling decoder has no degree-one check when νn bits are left, by the saddle point.

A stalled decoder is a fixed point of message passing. The expected number of those with νn erased bits is
a coefficient of a product of node polynomials, and its exponent per edge is stationary at the saddle:

    F = Σ λ_d/d·log(1 + ε·u·z^d − ε·y^d) + Σ ρ_d/d·log(1 + d·(w − x)·x̄^(d−1)) − log(x̄ + ȳ·w + z·x)

Density evolution is the case u = 1, z = y, w = x. Each x in (0, 1) has one saddle, and ν rises with x.
docs/first-passage.md has the derivation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.erasure.density import node_polynomial
from jaxldpc.model.fusion import once
from jaxldpc.model.passage import Stall, finite_size
from jaxldpc.model.series import powers
from jaxldpc.model.solvers import iterate
from jaxldpc.values.pair import Ensemble, degrees, integral

TINY = 1e-280


class _Sides(NamedTuple):
    """The tilted node laws at one (x, w, u)."""

    y: Array
    z: Array
    y0: Array
    """y with w = 0: the share of free sockets that lie on the residue's checks."""
    z_edge: Array
    pairs: Array
    """ρ̃′(x̄)."""
    reached: Array
    """The terms of ε·λ̃(y), by degree."""
    inside: Array
    """The share of each degree's bits that lie in the residue."""
    z_bits: Array
    z_checks: Array
    """Both less 1."""


def stalls(e: Ensemble, epsilon: Array, x: Array, n: Array | float = 1e12) -> Stall:
    """The saddles of a normalised ensemble at a row of x. They are differentiable to any order."""
    x = once(x)
    log_w, log_u = once(_implicit(e, epsilon, x, _solve(*jax.lax.stop_gradient((e, epsilon, x)))))
    (by_x, by_w, by_u), (_, s) = _jacobian(e, epsilon, x, log_w, log_u, 0)
    minor = by_w[0] * by_u[1] - by_w[1] * by_u[0]
    determinant = jnp.abs((by_x * jnp.cross(by_w, by_u, axis=0)).sum(0))

    d = degrees(e.lam)[1:]
    nu = s.inside @ (e.lam[1:] / d) / integral(e.lam)
    f = jnp.log1p(s.z_bits) @ (e.lam[1:] / d) + jnp.log1p(s.z_checks) @ (e.rho / degrees(e.rho))[1:]
    # A decoded bit's other edges each free a check with the same chance.
    total, first, second = (s.reached @ weight for weight in (d**0, d - 1, (d - 1) * (d - 2)))
    chance = s.z_edge**2 * s.pairs * jnp.maximum(total, TINY) / s.y
    g = chance * first / jnp.maximum(total, TINY)
    cycles = e.lam[1] * s.inside[:, 0] * s.pairs * (s.z_edge / s.z) ** 2  # g₁
    inside, outside = (
        jnp.maximum(1 - g1, 0.0) + finite_size(n * nu) for g1 in (cycles, cycles * jnp.exp(-log_u))
    )
    return Stall(
        nu=nu,
        nu_slope=determinant / jnp.abs(minor),
        exponent=nu * log_u - (f - jnp.log(s.z_edge)) / integral(e.lam),
        side=jnp.where(log_w < jnp.log(x), 1.0, -1.0),
        log_u=log_u,
        variance=x * (s.z_edge - s.z * x) * determinant,
        g=g,
        noise=g - g**2 + chance**2 * second / jnp.maximum(total, TINY),
        connected=jnp.sqrt(inside / outside),
        extensions=epsilon * node_polynomial(e.lam, jnp.sqrt(s.y * s.y0)),
    )


def _sides(e: Ensemble, epsilon: Array, x: Array, log_w: Array, log_u: Array) -> _Sides:
    """∂F/∂x = ∂F/∂w = 0 give y and z outright. A tilde divides each degree's term by its node's Z."""
    w, d = jnp.exp(log_w), degrees(e.rho)[1:]
    log_clear = (d - 1) * jnp.log1p(-x)[:, None]
    z_checks = d * (w - x)[:, None] * jnp.exp(log_clear)
    tilted = e.rho[1:] / (1 + z_checks)
    pairs = (tilted * jnp.exp(log_clear)) @ (d - 1) / (1 - x)
    z_edge = 1 / (tilted.sum(1) + (w - x) * pairs)
    z = -z_edge * (tilted * jnp.expm1(log_clear)).sum(1)
    # The bound acts only if every check has degree 2. It fades at x = 1, where it would push y past 1.
    y0 = jnp.maximum(z - z_edge * x * pairs, 1e-3 * x * (1 - x) * z)
    y = y0 + z_edge * w * pairs

    y, z = once((y, z))
    y_power, z_power = (powers(t, e.lam.size)[:, 1:] for t in (y, z))
    in_residue = (epsilon * jnp.exp(log_u) * z)[:, None] * z_power
    z_bits = in_residue - (epsilon * y)[:, None] * y_power
    reached = epsilon * e.lam[1:] * y_power / (1 + z_bits)
    return once(_Sides(y, z, y0, z_edge, pairs, reached, in_residue / (1 + z_bits), z_bits, z_checks))


def _equations(e: Ensemble, x: Array, log_w: Array, s: _Sides) -> Array:
    """∂F/∂y = 0 and ∂F/∂z = 0, in forms that are nearly linear in log w and log u; then ν."""
    edges = jnp.clip(s.inside @ e.lam[1:], TINY, 1 - 1e-15)
    return jnp.stack(
        [
            jnp.log(jnp.maximum(s.z_edge * s.reached.sum(1), TINY)) - log_w,
            jnp.log(edges / (1 - edges) * (s.z_edge / (s.z * x) - 1)),
            s.inside @ (e.lam / degrees(e.lam))[1:] / integral(e.lam),
        ]
    )


def _jacobian(
    e: Ensemble, epsilon: Array, x: Array, log_w: Array, log_u: Array, first: int
) -> tuple[Array, tuple[Array, _Sides]]:
    """The equations' slopes in x, log w and log u, from ``first`` on; and their values and the sides.

    Each point depends on itself alone. One pass gives all three, so that their derivatives are compiled once.
    """

    def shifted(by: Array) -> tuple[Array, tuple[Array, _Sides]]:
        point = [x, log_w, log_u]
        point[first:] = (p + by[k] for k, p in enumerate(point[first:]))
        s = _sides(e, epsilon, *point)
        values = _equations(e, point[0], point[1], s)
        return values, (values, s)

    slopes, found = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(3 - first))
    return once(jnp.moveaxis(slopes, -1, 0)), found


def _solve(e: Ensemble, epsilon: Array, x: Array) -> Array:
    """Newton's method with limited steps, from one round of density evolution."""

    def step(point: Array, count: Array) -> tuple[Array, Array]:
        log_w, log_u = point
        (by_w, by_u), (value, _) = _jacobian(e, epsilon, x, log_w, log_u, 1)
        u_slope = jnp.maximum(by_u[1], 1e-3)
        slope = jnp.minimum(by_w[0] - by_u[0] * by_w[1] / u_slope, -1e-3)  # it is negative at the root
        left = value[0] - by_u[0] * value[1] / u_slope
        limit = jnp.abs(value[0]) + 8 / (4 + count)
        dw = jnp.clip(-left / slope, -limit, limit)
        change = jnp.stack([dw, jnp.clip(-(value[1] + by_w[1] * dw) / u_slope, -8, 8)])
        return jnp.minimum(point + change, np.array([[5.0], [600.0]])), jnp.abs(change).max()

    y = -jnp.expm1((degrees(e.rho) - 1) * jnp.log1p(-x)[:, None]) @ e.rho
    log_gain = jnp.log(jnp.maximum(epsilon * powers(y, e.lam.size) @ e.lam / x, TINY))
    first = jnp.stack([jnp.log(x) + log_gain - (log_gain < 0) * jnp.minimum(-log_gain, 2), -log_gain])
    return iterate(step, first)[0]


@jax.custom_jvp
def _implicit(e: Ensemble, epsilon: Array, x: Array, root: Array) -> Array:
    """``root`` itself, as the function of the other arguments that the equations define."""
    return root


@_implicit.defjvp
def _implicit_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    root = _implicit(*primals)  # the rule calls itself, which makes higher derivatives right
    (e, epsilon, x, _), (log_w, log_u) = primals, root

    def equations(e: Ensemble, epsilon: Array, x: Array) -> Array:
        return _equations(e, x, log_w, _sides(e, epsilon, x, log_w, log_u))

    shift = jax.jvp(equations, primals[:3], tangents[:3])[1]
    _, by_w, by_u = _jacobian(e, epsilon, x, log_w, log_u, 0)[0]  # as `stalls` has it, so XLA keeps one copy
    inverse = jnp.stack([jnp.stack([by_u[1], -by_u[0]]), jnp.stack([-by_w[1], by_w[0]])])
    return root, -(inverse / (by_w[0] * by_u[1] - by_w[1] * by_u[0]) * shift[:2]).sum(1)
