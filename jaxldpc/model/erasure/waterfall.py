"""A pair's two models on erasures: the paper's scaling law, and first passage.

The scaling law puts a Gaussian tail at each critical point. First passage follows the whole path: decoding
fails when the number of degree-one checks first reaches zero. `stalls` gives the chance of a stall at each
size of residue, `passage` keeps only the first stall, and the smallest sizes are left to the exact floor.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.erasure.density import CriticalPoints, gain, node_polynomial, unsorted_points
from jaxldpc.model.erasure.floor import FloorTerms, log_floor
from jaxldpc.model.loops import once
from jaxldpc.model.numerics import log_q, log_sum, powers, smoothstep
from jaxldpc.model.passage import (
    Path,
    Stall,
    crowded_nodes,
    finite_size,
    first_crossing,
    follow,
    log_spared,
    middles,
)
from jaxldpc.model.solvers import iterate
from jaxldpc.values.pair import Ensemble, degrees, integral

_NODES = 80
_CELLS = 160
_TINY = 1e-280


class _TiltedPair(NamedTuple):
    """The tilted distributions of the nodes at one (x, w, u)."""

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


def log_waterfall(points: CriticalPoints, n: Array, epsilon: Array, metric: str) -> Array:
    """The logarithm of Σ Q(z), or for bits of Σ ν*·Q(z), where z = √n·(ε* − β·n^(−2/3) − ε)/α."""
    shifted = points.epsilon - points.beta * n ** (-2 / 3)
    z = jnp.sqrt(n) * (shifted - epsilon) / jnp.where(points.valid, points.alpha, 1.0)
    logs = log_q(jnp.where(points.valid, z, 0.0))
    if metric == "bit":
        logs += jnp.log(jnp.where(points.valid, points.nu, 1.0))
    return jnp.where(points.overflow, jnp.nan, log_sum(jnp.where(points.valid, logs, -jnp.inf)))


def scaling_parts(
    e: Ensemble, n: Array, epsilon: Array, terms: FloorTerms, metric: str
) -> tuple[Array, Array]:
    """The logarithms of the waterfall and of the floor, by the scaling law."""
    return log_waterfall(unsorted_points(e), n, epsilon, metric), log_floor(terms, n, metric)


def passage_parts(
    e: Ensemble, n: Array, epsilon: Array, terms: FloorTerms, metric: str
) -> tuple[Array, Array]:
    """The logarithms of the waterfall and of the floor, by first passage."""
    path, sizes = stall_path(e, n, epsilon), terms.sizes
    size = n * path.nu
    share = smoothstep(size - sizes[0] + 1) * (1 - _exact_share(size, path.extensions, sizes))
    block = jnp.maximum(path.log_total(share), n * jnp.log(jnp.maximum(epsilon, 1e-12)))
    waterfall = block if metric == "block" else path.log_total(share, path.nu, first_crossing(path))

    # A stopping set is the residue only if no further bit attaches to it, and decoding gets that far.
    attached = path.attached(n, sizes)
    kept = terms.terms * jnp.exp(-attached) * _exact_share(sizes, attached, sizes)
    floor = log_floor(terms._replace(terms=kept, kept=jnp.ones(kept.size, bool)), n, metric)
    floor += log_spared(block)
    return jnp.where(epsilon == 0, -jnp.inf, waterfall), floor


def stall_path(e: Ensemble, n: Array, epsilon: Array) -> Path:
    """The chance of the first stall, at each size of residue that decoding passes through."""
    epsilon = jnp.clip(epsilon, 1e-12, 1 - 1e-3)
    x, dx = _nodes(e, n, epsilon)
    return follow(stalls(e, epsilon, x, n), dx, n)


def _exact_share(size: Array | np.ndarray, attached: Array, sizes: np.ndarray) -> Array:
    """The share of a size's failures that the floor counts. Any share gives about the same total.

    It falls over the upper half of the floor's sizes, or sooner if further bits attach to most sets.
    """
    return smoothstep(2 * (sizes[-1] + 1 - size) / sizes.size) * jnp.exp(-(attached**2))


def _nodes(e: Ensemble, n: Array, epsilon: Array) -> tuple[Array, Array]:
    """Falling values of x, down to a residue of about one bit, and the width of each."""
    pairs = e.rho @ (degrees(e.rho) - 1)
    low = jnp.minimum(jnp.sqrt(integral(e.lam) / (n * pairs)), 0.1)
    offset, high = 0.3 / pairs, 1 - (1 - epsilon) / 4

    def along(t: Array | np.ndarray) -> Array:
        return (high + offset) * ((low + offset) / (high + offset)) ** t - offset

    return crowded_nodes(along, gain(e, along(middles(_CELLS)), 0)[0], n, epsilon, _NODES)


def stalls(e: Ensemble, epsilon: Array, x: Array, n: Array | float = 1e12) -> Stall:
    """The chance of a stall with νn bits left, by the saddle point at each x. ``e`` is normalised.

    A stalled decoder is a fixed point of message passing. The expected number of those with νn erased bits is
    a coefficient of a product of node polynomials, and its exponent per edge is stationary at the saddle:

        F = Σ λ_d/d·log(1 + ε·u·z^d − ε·y^d) + Σ ρ_d/d·log(1 + d·(w − x)·x̄^(d−1)) − log(x̄ + ȳ·w + z·x)

    Density evolution is the case u = 1, z = y, w = x. Each x in (0, 1) has one saddle, and ν rises with x.
    The result is differentiable to any order.
    """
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
    chance = s.z_edge**2 * s.pairs * jnp.maximum(total, _TINY) / s.y
    g = chance * first / jnp.maximum(total, _TINY)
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
        noise=g - g**2 + chance**2 * second / jnp.maximum(total, _TINY),
        connected=jnp.sqrt(inside / outside),
        extensions=epsilon * node_polynomial(e.lam, jnp.sqrt(s.y * s.y0)),
    )


def _tilted(e: Ensemble, epsilon: Array, x: Array, log_w: Array, log_u: Array) -> _TiltedPair:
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
    return once(_TiltedPair(y, z, y0, z_edge, pairs, reached, in_residue / (1 + z_bits), z_bits, z_checks))


def _equations(e: Ensemble, x: Array, log_w: Array, s: _TiltedPair) -> Array:
    """∂F/∂y = 0 and ∂F/∂z = 0, in forms that are nearly linear in log w and log u; then ν."""
    edges = jnp.clip(s.inside @ e.lam[1:], _TINY, 1 - 1e-15)
    return jnp.stack(
        [
            jnp.log(jnp.maximum(s.z_edge * s.reached.sum(1), _TINY)) - log_w,
            jnp.log(edges / (1 - edges) * (s.z_edge / (s.z * x) - 1)),
            s.inside @ (e.lam / degrees(e.lam))[1:] / integral(e.lam),
        ]
    )


def _jacobian(
    e: Ensemble, epsilon: Array, x: Array, log_w: Array, log_u: Array, first: int
) -> tuple[Array, tuple[Array, _TiltedPair]]:
    """The equations' slopes in x, log w and log u, from ``first`` on; and their values and the sides.

    Each point depends on itself alone. One pass gives all three, so that their derivatives are compiled once.
    """

    def shifted(by: Array) -> tuple[Array, tuple[Array, _TiltedPair]]:
        point = [x, log_w, log_u]
        point[first:] = (p + by[k] for k, p in enumerate(point[first:]))
        s = _tilted(e, epsilon, *point)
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
    log_gain = jnp.log(jnp.maximum(epsilon * powers(y, e.lam.size) @ e.lam / x, _TINY))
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
        return _equations(e, x, log_w, _tilted(e, epsilon, x, log_w, log_u))

    shift = jax.jvp(equations, primals[:3], tangents[:3])[1]
    _, by_w, by_u = _jacobian(e, epsilon, x, log_w, log_u, 0)[0]  # as `stalls` has it, so XLA keeps one copy
    inverse = jnp.stack([jnp.stack([by_u[1], -by_u[0]]), jnp.stack([-by_w[1], by_w[0]])])
    return root, -(inverse / (by_w[0] * by_u[1] - by_w[1] * by_u[0]) * shift[:2]).sum(1)
