"""The erasure probability: exact terms for the smallest residues, and first passage for all the others."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.ensembles.multi_edge import MultiEdge
from jaxldpc.model.erasure.floor import log_or_nothing
from jaxldpc.model.erasure.scaling import log_waterfall
from jaxldpc.model.logs import log_sum
from jaxldpc.model.multi_edge import critical, density, spectrum
from jaxldpc.model.multi_edge.patterns import patterns
from jaxldpc.model.multi_edge.saddle import stall
from jaxldpc.model.multi_edge.sides import Sides
from jaxldpc.model.passage import (
    Path,
    crowded_nodes,
    first_crossing,
    follow,
    interpolate,
    middles,
    smoothstep,
)
from jaxldpc.model.series import logarithm

NODES, CELLS = 64, 48
DRAFT_NODES, DRAFT_CELLS = 32, 20
_EVEN_BITS = 9.0
"""Nodes are evenly spread in √s below this size, and in log s above it."""
_SMALLEST_SIZE = 0.5
_WORST_EPSILON = 1.2
"""A fixed point of a higher ε draws no nodes to itself."""


def log_parts(
    e: MultiEdge, n: Array, epsilon: Array, name: str, metric: str, sizes: range, exact: bool = True
) -> tuple[Array, Array]:
    """The logarithms of the waterfall, and of the floor, which has the failures of these ``sizes``.

    Without ``exact`` it is a draft: the path has fewer nodes, and stands in for the smallest sizes too.
    """
    s = Sides.of(e)
    grid = (_SMALLEST_SIZE, NODES, CELLS) if exact else (sizes[0] - 0.5, DRAFT_NODES, DRAFT_CELLS)
    path, widths = _path(s, n, epsilon, *grid)
    size = n * path.nu
    listed = patterns(e.kinds, sizes[-1] if exact else 0)

    def from_size(least: float) -> Array:
        """The share of each node's cell that lies at this whole size or above."""
        if least - 0.5 <= grid[0]:
            return jnp.ones_like(size)
        return smoothstep(0.5 + (size - least + 0.5) / (1.5 * widths))

    weight = 1.0 if metric == "block" else path.nu / s.columns
    large = from_size(sizes[-1] + 1)
    block = path.log_total(large)
    if name == "scaling":
        points = critical.unsorted_points(s, critical.curve(s))
        waterfall = log_waterfall(points._replace(nu=points.nu / s.columns), n, epsilon, metric)
    else:
        waterfall = (
            block if metric == "block" else path.log_total(large, weight, first_crossing(path) / s.columns)
        )

    # A stopping set is the residue only if no further bit attaches to it. Where most do, the path takes over.
    is_exact = (1 - from_size(listed.size + 1)) * jnp.exp(-(path.extensions**2))
    floor = path.log_total(from_size(sizes[0]) * (1 - large) * (1 - is_exact), weight, 0.0)
    if listed.size >= sizes[0]:
        whole = np.arange(sizes[0], listed.size + 1.0)
        attached = whole**2 * interpolate(
            np.log(whole), jnp.log(size[::-1]), (path.extensions / size**2)[::-1]
        )
        terms = logarithm(spectrum.counts(s, n, epsilon, listed))[sizes[0] - 1 :]
        terms = jnp.maximum(terms, 0.0) * jnp.exp(-attached - attached**2)
        total = -jnp.expm1(-terms.sum()) if metric == "block" else whole @ terms / (n * s.columns)
        spared = jnp.log1p(-jnp.minimum(jnp.exp(block), 1 - 1e-12))
        floor = log_sum(jnp.stack([floor, log_or_nothing(total) + spared]))
    return jnp.where(epsilon == 0, -jnp.inf, waterfall), jnp.where(epsilon == 0, -jnp.inf, floor)


def gains(s: Sides, nu: Array) -> tuple[Array, Array]:
    """1/ε at the fixed points of these sizes, and their messages."""
    fixed = jax.vmap(lambda nu: density.fixed_point(s, nu))(nu)
    hopeless = ~fixed.found & (fixed.epsilon > 1)
    return 1 / jnp.where(hopeless, _WORST_EPSILON, jnp.clip(fixed.epsilon, 1e-6, _WORST_EPSILON)), fixed.x


def _path(s: Sides, n: Array, epsilon: Array, smallest: float, nodes: int, cells: int) -> tuple[Path, Array]:
    """The path, from past all that the channel erases down to ``smallest`` bits, and each node's width."""
    epsilon = jnp.clip(epsilon, 1e-12, 1 - 1e-3)
    high = jnp.sqrt(s.columns - 0.75 * (1 - epsilon))
    low, offset = jnp.sqrt(smallest / n), jnp.sqrt(_EVEN_BITS / n)

    def along(t: Array | np.ndarray) -> Array:
        return ((high + offset) * ((low + offset) / (high + offset)) ** t - offset) ** 2

    sampled = along(middles(cells))
    f, x = gains(s, sampled)
    nu, widths = crowded_nodes(along, f, n, epsilon, nodes)
    nearest = jnp.abs(jnp.log(nu[:, None] / sampled)).argmin(1)
    starts = jax.lax.stop_gradient(x[nearest])
    at = jax.vmap(lambda nu, x: stall(s, n, epsilon, nu, x))(nu, starts)
    return follow(at, widths, n), n * widths
