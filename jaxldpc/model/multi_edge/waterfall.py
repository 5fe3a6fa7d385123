"""A multi-edge ensemble's erasure probability, critical points and threshold.

The smallest residues have exact terms, and first passage gives all the others. The chance of a stall with νn
bits left comes from the saddle point of the count of fixed points, whose exponent is

    F = Σ L_v·log Z_v + Σ R_c·log Z_c − Σ E_e·log Z_e

    Z_v = 1 + ε_v·u·Πz − ε_v·Πy          Z_c = 1 + Πx̄·Σ d_ce·(r_e − p_e)          Z_e = x̄ + ȳ·w + z·x

Each class has four messages, as a pair has. The unknowns are the odds p = x/x̄ and r = w/x̄, in which every
term stays positive, and the tilt u. A critical point is such a saddle with u = 1 and r = p.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.erasure.density import CAPACITY, CriticalPoints, first_true
from jaxldpc.model.erasure.waterfall import log_waterfall
from jaxldpc.model.multi_edge import density
from jaxldpc.model.multi_edge.density import Sides, log
from jaxldpc.model.multi_edge.floor import counts, patterns
from jaxldpc.model.numerics import log_or_nothing, log_sum, logarithm, smoothstep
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
from jaxldpc.model.solvers import log_determinant, perron_vector, settle
from jaxldpc.values.multi_edge import MultiEdge

_NODES, _CELLS = 56, 40
_SURROGATE_NODES, _SURROGATE_CELLS = 32, 20
_EXACT_NODES = 8
"""Further nodes, over the sizes that have exact terms."""
_WARP = 0.75
"""Nodes are even in log s, but this much closer at the ends, near the waterfall and the steep floor."""
_OPENING_ROUNDS, _NEVER = 12, 1e4
_WORST_EPSILON = 1.2
"""The path's nodes do not crowd at a fixed point whose ε is higher."""
_SADDLE_ROUNDS = 40
_LEAST_CLEAR = 1e-12
_LARGEST_LOG = 40.0
_UNREACHED = 1.0
"""The exponent of a size that has no saddle point."""
_SHARES = 1 / (1 + np.exp(-np.linspace(-11, 5, 129)))
"""The shares of all bits that the curve of fixed points is sampled at."""
_HARMLESS_X = 0.3


class _Tilted(NamedTuple):
    """One round of messages. Terms on sockets are divided by their node's Z."""

    p: Array
    r: Array
    y: Array
    z: Array
    y0: Array
    """y with w = 0: the share of free sockets that lie on the residue's checks."""
    z_edge: Array
    clear: Array
    """On the checks' sockets: Πx̄."""
    reached: Array
    """On the bits' sockets: ε·Πy."""
    inside: Array
    """On the bits' sockets: ε·u·Πz."""
    next_p: Array
    next_r: Array
    nu: Array
    f: Array


class _LastSteps(NamedTuple):
    """The decoder's last steps before a stall, as a branching process seen along its slowest direction."""

    g: Array
    noise: Array
    h: Array
    """For each class, what an edge of a decoded bit is worth, in bits that will be decoded next."""
    wave: Array
    """The change of w that goes with a change y·h of y."""
    others: Array
    """det(I − G)/(1 − g), from the other directions."""


def log_parts(
    e: MultiEdge, n: Array, epsilon: Array, name: str, metric: str, sizes: range, exact: bool = True
) -> tuple[Array, Array]:
    """The logarithms of the waterfall, and of the floor, which has the failures of these ``sizes``.

    Without ``exact`` it is a surrogate: the path has fewer nodes, and stands in for the smallest sizes too.
    """
    s = Sides.of(e)
    listed = patterns(e.kinds, sizes[-1] if exact else 0)
    counted = range(sizes[0], max(sizes[0], listed.size + 1))
    nodes, cells = (_NODES, _CELLS) if exact else (_SURROGATE_NODES, _SURROGATE_CELLS)
    path, widths = _path(s, n, epsilon, counted, nodes, cells)
    size = n * path.nu
    weight = 1.0 if metric == "block" else path.nu / s.columns
    large = smoothstep(0.5 + (size - sizes[-1] - 0.5) / (1.5 * widths))
    block = path.log_total(large)
    if name == "scaling":
        points = unsorted_points(s, curve(s))
        waterfall = log_waterfall(points._replace(nu=points.nu / s.columns), n, epsilon, metric)
    else:
        waterfall = (
            block if metric == "block" else path.log_total(large, weight, first_crossing(path) / s.columns)
        )

    if e.punctured and name != "scaling":
        # No punctured bit may be recovered at all. That stall lies on the edge, off the path of saddles.
        hidden = n * s.bits.counts * ~s.sent
        shut = hidden @ density.log_unopened(s, epsilon, _OPENING_ROUNDS)
        shut += log(smoothstep(hidden.sum() / sizes[-1] - 1)) - _NEVER * (hidden.sum() <= sizes[-1])
        waterfall = jnp.logaddexp(
            waterfall, shut + (0.0 if metric == "block" else log(hidden.sum() / n / s.columns))
        )

    # A stopping set is the residue only if no further bit attaches to it. Where most do, the path takes over.
    is_exact = (size < counted.stop - 0.5) * jnp.exp(-(path.extensions**2))
    floor = path.log_total((1 - large) * (1 - is_exact), weight, 0.0)
    if counted:
        whole = np.array(counted, float)
        attached = path.attached(n, whole)
        terms = logarithm(counts(s, n, epsilon, listed))[sizes[0] - 1 :]
        terms = jnp.maximum(terms, 0.0) * jnp.exp(-attached - attached**2)
        total = -jnp.expm1(-terms.sum()) if metric == "block" else whole @ terms / (n * s.columns)
        floor = log_sum(jnp.stack([floor, log_or_nothing(total) + log_spared(block)]))
    return jnp.where(epsilon == 0, -jnp.inf, waterfall), jnp.where(epsilon == 0, -jnp.inf, floor)


def gains(s: Sides, nu: Array) -> tuple[Array, Array]:
    """1/ε at the fixed points of these sizes, and their messages."""
    fixed = jax.vmap(lambda nu: density.fixed_point(s, nu))(nu)
    hopeless = ~fixed.found & (fixed.epsilon > 1)
    return 1 / jnp.where(hopeless, _WORST_EPSILON, jnp.clip(fixed.epsilon, 1e-6, _WORST_EPSILON)), fixed.x


def _path(s: Sides, n: Array, epsilon: Array, exact: range, nodes: int, cells: int) -> tuple[Path, Array]:
    """The path from past all that the channel erases, and each node's width in bits.

    The floor is steep, so the cells end just where the ``exact`` sizes start and where they stop.
    """
    epsilon = jnp.clip(epsilon, 1e-12, 1 - 1e-3)
    high = s.columns - 0.75 * (1 - epsilon)
    low = jnp.minimum((exact.stop - 0.5) / n, high / 2)

    def along(t: Array | np.ndarray) -> Array:
        return high * (low / high) ** (t - _WARP * jnp.sin(2 * np.pi * t) / (2 * np.pi))

    sampled = along(middles(cells))
    f, x = gains(s, sampled)
    nu, widths = crowded_nodes(along, f, n, epsilon, nodes)
    if exact:
        ends = jnp.geomspace(low, jnp.minimum((exact.start - 0.5) / n, 0.9 * low), 2 * _EXACT_NODES + 1)
        nu, widths = jnp.append(nu, ends[1::2]), jnp.append(widths, -jnp.diff(ends[::2]))
    nearest = jnp.abs(jnp.log(nu[:, None] / sampled)).argmin(1)
    starts = jax.lax.stop_gradient(x[nearest])
    at = jax.vmap(lambda nu, x: _stall(s, n, epsilon, nu, x))(nu, starts)
    return follow(at, widths, n), n * widths


def _tilted(s: Sides, epsilon: Array, p: Array, r: Array, log_u: Array) -> _Tilted:
    bits, checks = s.bits, s.checks
    log_clear = -jnp.log1p(p)
    z_checks = jnp.exp(checks.degrees @ log_clear) * (checks.degrees @ (r - p))
    weight = 1 / (1 + z_checks[checks.kind])
    clear = weight * jnp.exp(checks.others @ log_clear)
    some = -weight * jnp.expm1(checks.others @ log_clear)
    several = checks.mean(jnp.maximum(some - clear * (checks.others @ p), 0.0))
    stuck = several + checks.mean(clear * (checks.others @ r))
    z_edge = 1 / jnp.maximum(stuck + checks.mean(clear), _LEAST_CLEAR)
    y, z = z_edge * stuck, z_edge * checks.mean(some)

    erasure = s.erasure(epsilon)
    in_residue = erasure * jnp.exp(log_u + bits.degrees @ log(z))
    z_bits = in_residue - erasure * jnp.exp(bits.degrees @ log(y))
    weight = 1 / jnp.maximum(1 + z_bits, _LEAST_CLEAR)
    reached = (weight * erasure)[bits.kind] * jnp.exp(bits.others @ log(y))
    inside = (weight * erasure)[bits.kind] * jnp.exp(log_u + bits.others @ log(z))
    known = jnp.maximum(bits.mean(weight[bits.kind] - reached), _LEAST_CLEAR)
    f = -bits.counts @ jnp.log(weight) + checks.counts @ jnp.log1p(z_checks) - s.edges @ jnp.log(z_edge)
    return _Tilted(
        p=p,
        r=r,
        y=y,
        z=z,
        y0=z_edge * several,
        z_edge=z_edge,
        clear=clear,
        reached=reached,
        inside=inside,
        next_p=bits.mean(inside) / known,
        next_r=bits.mean(reached) / known,
        nu=bits.counts @ (in_residue * weight),
        f=f,
    )


def _last_steps(s: Sides, t: _Tilted) -> _LastSteps:
    """A decoded bit's other edges each free at most one more bit. G counts those by class."""
    w = jnp.exp(log(t.r)) / (1 + t.p)
    through_checks = _through_checks(s, t) * jnp.exp(-log(t.y))[:, None]
    through_bits = t.z_edge[:, None] * s.bits.slopes(t.reached)
    matrix = through_checks @ through_bits
    h = perron_vector(matrix)
    edges = s.edges * t.y / t.z_edge
    left = edges * (through_bits @ h)
    left /= left @ h + 1e-300
    g = jnp.maximum(left @ matrix @ h, 1e-30)

    flow = edges * w * h  # the classes through which bits are decoded
    flow /= flow.sum()
    h /= flow @ (through_bits @ h / w) / g + 1e-300
    worth = through_bits @ h / (w * g)
    spread = through_checks @ (w * worth**2) - h**2
    squares = s.bits.mean(t.reached * (s.bits.others @ spread + (s.bits.others @ h) ** 2))
    noise = flow @ (t.z_edge * squares / w - (g * worth) ** 2)
    deflated = jnp.eye(s.classes) - matrix + g * jnp.outer(h, left) / (left @ h + 1e-300)
    return _LastSteps(g, noise, h, w * worth, _determinant(deflated))


def _stall(s: Sides, n: Array, epsilon: Array, nu: Array, x: Array) -> Stall:
    """The saddle at one size, found from the fixed point ``x`` of that size. It is differentiable."""

    def misses(z: Array) -> tuple[Array, _Tilted]:
        p, r = jnp.split(jnp.exp(z[:-1]), 2)
        t = _tilted(s, epsilon, p, r, z[-1])
        return jnp.append(log(jnp.append(t.next_p, t.next_r)) - z[:-1], log(t.nu) - jnp.log(nu)), t

    def equations(z: Array) -> Array:
        return misses(z)[0]

    def round_(z: Array) -> Array:
        miss = jnp.clip(equations(z), -4, 4)
        return jnp.minimum(z + 0.3 * miss.at[-1].multiply(-1), _LARGEST_LOG)

    odds = jnp.minimum(log(x) - log(1 - x), 4.0)
    start = loops.repeat(round_, jnp.concatenate([odds, odds, jnp.zeros(1)]), _SADDLE_ROUNDS)
    z, found = settle(equations, start, 2 * s.classes, _LARGEST_LOG)
    (slopes, t), log_u = jax.jacfwd(misses, has_aux=True)(z), z[-1]
    steps = _last_steps(s, t)
    # Cycles of degree-2 bits can bring a second eigenvalue to 1, where a finite residue keeps this margin.
    margin = finite_size(n * nu)
    flows = np.diag(np.arange(z.size) < 2 * s.classes)
    bordered = slopes - margin * flows
    variance = nu * _determinant(bordered / (1 + margin)) * (1 + margin) / steps.others**2
    ahead = (s.edges * t.y * steps.h / t.z_edge) @ ((t.p - t.r) / (1 + t.p))
    attached = s.erasure(epsilon) * jnp.exp(s.bits.degrees @ (log(t.y) + log(t.y0)) / 2)
    return Stall(
        nu=nu,
        nu_slope=jnp.ones(()),
        exponent=jnp.where(found, nu * log_u - t.f, _UNREACHED),
        side=jnp.where(found & (ahead < 0), -1.0, 1.0),
        log_u=jnp.where(found, log_u, 0.0),
        variance=jnp.where(found, variance, 1.0),
        g=jnp.where(found, steps.g, 0.0),
        noise=jnp.where(found, steps.noise, 1.0),
        connected=jnp.where(found, _connected(s, t, log_u, margin), 0.0),
        extensions=jnp.where(found, s.bits.counts @ attached, 0.0),
    )


def _through_checks(s: Sides, t: _Tilted) -> Array:
    """∂y/∂w, with every Z held."""
    return t.z_edge[:, None] * s.checks.slopes(t.clear) * (1 + t.p)


def _connected(s: Sides, t: _Tilted, log_u: Array, margin: Array) -> Array:
    """Detached cycles of degree-2 bits are taken out of the residue, and allowed outside it."""
    of_degree_2 = s.bits.others.sum(1) == 1
    if not of_degree_2.any():
        return jnp.ones(())
    through_bits = t.z_edge[:, None] * s.bits.slopes(t.inside * of_degree_2) * jnp.exp(-log(t.z))
    cycles = _through_checks(s, t) @ through_bits / (1 + margin)
    both = jnp.stack([cycles, cycles * jnp.exp(-log_u)])
    inside, outside = jax.vmap(_determinant)(jnp.eye(s.classes) - both)
    return jnp.sqrt(inside / outside)


def _determinant(matrix: Array) -> Array:
    """Its size, kept from 0 and from infinity."""
    return jnp.exp(jnp.clip(log_determinant(matrix), -100.0, 100.0))


def curve(s: Sides) -> density.ErasureFixedPoint:
    """The fixed points by rising size, not differentiable."""
    return jax.lax.stop_gradient(jax.vmap(lambda nu: density.fixed_point(s, nu))(s.columns * _SHARES))


def unsorted_points(s: Sides, fixed: density.ErasureFixedPoint, capacity: int = CAPACITY) -> CriticalPoints:
    """The local minima of ε on the `curve`, by rising size. Unused slots hold harmless values."""
    epsilon = jnp.where(fixed.found, fixed.epsilon, jnp.nan)
    lowest = (epsilon[1:-1] < epsilon[:-2]) & (epsilon[1:-1] <= epsilon[2:])
    index, valid, overflow = first_true(lowest & (fixed.x[1:-1].max(1) < density.HIGHEST_X), capacity)
    x = jnp.where(valid[:, None], fixed.x[index + 1], _HARMLESS_X)
    epsilon = jnp.where(valid, epsilon[index + 1], _HARMLESS_X)
    return CriticalPoints._make([*jax.vmap(partial(_point, s))(x, epsilon, valid), overflow])


def threshold_of(s: Sides, fixed: density.ErasureFixedPoint, points: CriticalPoints) -> Array:
    """The least of 1, every ε* and the stability limit. The curve bounds it, should a point be missed."""
    lowest = jnp.minimum(jnp.where(points.valid, points.epsilon, 1.0).min(), density.stability_limit(s))
    on_curve = jnp.where(fixed.found, fixed.epsilon, 1.0)
    # The curve has no derivative, so its lowest sample is found again.
    again = density.fixed_point(s, s.columns * jnp.asarray(_SHARES)[on_curve.argmin()])
    sampled = jnp.where(again.found, again.epsilon, on_curve.min())
    return jnp.where(density.leaks(s), 0.0, jnp.where(sampled < lowest - 1e-9, sampled, lowest))


def _point(s: Sides, x: Array, epsilon: Array, valid: Array) -> tuple[Array, ...]:
    """The fixed point near this one at which G has the eigenvalue 1."""
    h = perron_vector(density.slopes(s, x, epsilon))
    start = jax.lax.stop_gradient(jnp.concatenate([log(x), h / h.mean(), jnp.log(epsilon)[None]]))

    def equations(z: Array) -> Array:
        log_x, h = jnp.split(z[:-1], 2)
        turned = density.slopes(s, jnp.exp(log_x), jnp.exp(z[-1])) @ h
        misses = jnp.concatenate([density.mismatch(s, log_x, z[-1]), turned - h, h.mean()[None] - 1])
        return jnp.where(valid, misses, start - z)

    z, found = settle(equations, start, 0)
    z = jnp.where(found, z, start)
    return (*_parameters(s, jnp.exp(z[: s.classes]), jnp.exp(z[-1])), valid & found)


def _parameters(s: Sides, x: Array, epsilon: Array) -> tuple[Array, ...]:
    """ε*, x*, y*, ν*, α, β and γ. The messages are means over all edges."""
    bits, checks, odds = s.bits, s.checks, x / (1 - x)
    t = _tilted(s, epsilon, odds, odds, jnp.zeros(()))
    steps = _last_steps(s, t)
    a, b = t.y * steps.h, steps.wave
    erased = density.still_erased(s, t.y, epsilon)
    clear = jnp.exp(checks.degrees @ jnp.log1p(-x))
    m_bits, m_checks = erased * (bits.degrees @ steps.h), clear * (checks.degrees @ (b / (1 - x)))
    on_edges = (a * x - b * (1 - t.y)) ** 2 + a * b
    variance = s.edges @ on_edges - bits.counts @ m_bits**2 - checks.counts @ m_checks**2
    by_epsilon = _positive((bits.counts * s.sent) @ m_bits / epsilon)
    alpha = jnp.sqrt(_positive(variance)) / by_epsilon

    on_checks = (checks.counts * clear) @ _third_derivative(checks.degrees, b / (1 - x))
    on_bits = (bits.counts * erased) @ _third_derivative(bits.degrees, steps.h)
    bend = (on_checks - on_bits) / _positive((s.edges @ (a * b)) * (bits.counts @ m_bits))  # −dg/dν
    beta = jnp.cbrt(_positive(steps.noise**2) / _positive(bend)) / by_epsilon
    mean_x, mean_y = (s.edges @ message / s.edges.sum() for message in (x, t.y))
    gamma = s.edges.sum() * (alpha * mean_x / epsilon) ** 2
    return epsilon, mean_x, mean_y, t.nu, alpha, beta, gamma


def _third_derivative(degrees: np.ndarray, h: Array) -> Array:
    """Of Π(1 + τ·h)^d in τ, at 0."""
    first, second, third = (degrees @ h**power for power in (1, 2, 3))
    return first**3 - 3 * first * second + 2 * third


def _positive(value: Array) -> Array:
    return jnp.maximum(value, 1e-30)
