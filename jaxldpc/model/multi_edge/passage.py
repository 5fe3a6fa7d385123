"""The erasure probability: exact terms for the smallest residues, and first passage for all the others."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.erasure.floor import log_or_nothing
from jaxldpc.model.erasure.scaling import log_waterfall
from jaxldpc.model.logs import log_sum
from jaxldpc.model.multi_edge import critical, density, spectrum
from jaxldpc.model.multi_edge.patterns import patterns
from jaxldpc.model.multi_edge.saddle import stall
from jaxldpc.model.multi_edge.sides import Sides, log
from jaxldpc.model.passage import Path, crowded_nodes, first_crossing, follow, log_spared, middles, smoothstep
from jaxldpc.model.series import logarithm
from jaxldpc.values.multi_edge import MultiEdge

NODES, CELLS = 56, 40
SURROGATE_NODES, SURROGATE_CELLS = 32, 20
EXACT_NODES = 8
"""Further nodes, over the sizes that have exact terms."""
_WARP = 0.75
"""Nodes are even in log s, but this much closer at the ends, near the waterfall and the steep floor."""
_OPENING_ROUNDS, _NEVER = 12, 1e4
_WORST_EPSILON = 1.2
"""A fixed point of a higher ε draws no nodes to itself."""


def log_parts(
    e: MultiEdge, n: Array, epsilon: Array, name: str, metric: str, sizes: range, exact: bool = True
) -> tuple[Array, Array]:
    """The logarithms of the waterfall, and of the floor, which has the failures of these ``sizes``.

    Without ``exact`` it is a surrogate: the path has fewer nodes, and stands in for the smallest sizes too.
    """
    s = Sides.of(e)
    listed = patterns(e.kinds, sizes[-1] if exact else 0)
    counted = range(sizes[0], max(sizes[0], listed.size + 1))
    nodes, cells = (NODES, CELLS) if exact else (SURROGATE_NODES, SURROGATE_CELLS)
    path, widths = _path(s, n, epsilon, counted, nodes, cells)
    size = n * path.nu
    weight = 1.0 if metric == "block" else path.nu / s.columns
    large = smoothstep(0.5 + (size - sizes[-1] - 0.5) / (1.5 * widths))
    block = path.log_total(large)
    if name == "scaling":
        points = critical.unsorted_points(s, critical.curve(s))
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
        terms = logarithm(spectrum.counts(s, n, epsilon, listed))[sizes[0] - 1 :]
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
        ends = jnp.geomspace(low, jnp.minimum((exact.start - 0.5) / n, 0.9 * low), 2 * EXACT_NODES + 1)
        nu, widths = jnp.append(nu, ends[1::2]), jnp.append(widths, -jnp.diff(ends[::2]))
    nearest = jnp.abs(jnp.log(nu[:, None] / sampled)).argmin(1)
    starts = jax.lax.stop_gradient(x[nearest])
    at = jax.vmap(lambda nu, x: stall(s, n, epsilon, nu, x))(nu, starts)
    return follow(at, widths, n), n * widths
