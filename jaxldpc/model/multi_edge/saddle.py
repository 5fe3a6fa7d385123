"""The chance of a stall with νn bits left, by the saddle point of the count of fixed points.

    F = Σ L_v·log Z_v + Σ R_c·log Z_c − Σ E_e·log Z_e

    Z_v = 1 + ε_v·u·Πz − ε_v·Πy          Z_c = 1 + Πx̄·Σ d_ce·(r_e − p_e)          Z_e = x̄ + ȳ·w + z·x

Each class has four messages, as a pair has. The unknowns are the odds p = x/x̄ and r = w/x̄, in which every
term stays positive, and the tilt u.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.linear import log_determinant
from jaxldpc.model.multi_edge.sides import Sides, log
from jaxldpc.model.passage import Stall, finite_size
from jaxldpc.model.solvers import perron_vector, settle

_FIRST_ROUNDS = 40
_LEAST_CLEAR = 1e-12
_LARGEST_LOG = 40.0
_UNREACHED = 1.0
"""The exponent of a size that has no saddle point."""


class Tilted(NamedTuple):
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


class Branching(NamedTuple):
    """The decoder's last steps before a stall, as a branching process seen along its slowest direction."""

    g: Array
    noise: Array
    h: Array
    """For each class, what an edge of a decoded bit is worth, in bits that will be decoded next."""
    wave: Array
    """The change of w that goes with a change y·h of y."""
    others: Array
    """det(I − G)/(1 − g), from the other directions."""


def tilted(s: Sides, epsilon: Array, p: Array, r: Array, log_u: Array) -> Tilted:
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
    return Tilted(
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


def branching(s: Sides, t: Tilted) -> Branching:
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
    return Branching(g, noise, h, w * worth, _determinant(deflated))


def stall(s: Sides, n: Array, epsilon: Array, nu: Array, x: Array) -> Stall:
    """The saddle at one size, found from the fixed point ``x`` of that size. It is differentiable."""

    def misses(z: Array) -> tuple[Array, Tilted]:
        p, r = jnp.split(jnp.exp(z[:-1]), 2)
        t = tilted(s, epsilon, p, r, z[-1])
        return jnp.append(log(jnp.append(t.next_p, t.next_r)) - z[:-1], log(t.nu) - jnp.log(nu)), t

    def equations(z: Array) -> Array:
        return misses(z)[0]

    def round_(z: Array) -> Array:
        miss = jnp.clip(equations(z), -4, 4)
        return jnp.minimum(z + 0.3 * miss.at[-1].multiply(-1), _LARGEST_LOG)

    odds = jnp.minimum(log(x) - log(1 - x), 4.0)
    start = loops.repeat(round_, jnp.concatenate([odds, odds, jnp.zeros(1)]), _FIRST_ROUNDS)
    z, found = settle(equations, start, 2 * s.classes, _LARGEST_LOG)
    (slopes, t), log_u = jax.jacfwd(misses, has_aux=True)(z), z[-1]
    steps = branching(s, t)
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


def _through_checks(s: Sides, t: Tilted) -> Array:
    """∂y/∂w, with every Z held."""
    return t.z_edge[:, None] * s.checks.slopes(t.clear) * (1 + t.p)


def _connected(s: Sides, t: Tilted, log_u: Array, margin: Array) -> Array:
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
