"""The first-passage model: decoding fails when the number of degree-one checks first reaches zero.

`saddle` gives the chance of a stall at each size of residue. An integral equation keeps only the first
stall, and the smallest sizes are handed to the exact floor. docs/first-passage.md has the derivation.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.erasure.density import gain
from jaxldpc.model.erasure.floor import FloorTerms, log_floor
from jaxldpc.model.erasure.saddle import stalls
from jaxldpc.model.passage import Path, crowded_nodes, first_crossing, follow, log_spared, middles, smoothstep
from jaxldpc.values.pair import Ensemble, degrees, integral

NODES = 80
_CELLS = 160


def log_parts(e: Ensemble, n: Array, epsilon: Array, terms: FloorTerms, metric: str) -> tuple[Array, Array]:
    """The logarithms of the waterfall and of the floor."""
    path, sizes = _path(e, n, epsilon), terms.sizes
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


@dataclass(frozen=True)
class Repaired:
    """The model of a matrix that has lost its stopping sets of up to about ``size`` bits. It has no floor."""

    size: int
    storable = True

    def __call__(self, e: Ensemble, n: Array, epsilon: Array) -> Array:
        path = _path(e, n, epsilon)
        return path.log_total(smoothstep(0.5 + 1.4 * jnp.log(n * path.nu / self.size)))

    def jumps(self, e: Ensemble, count: int) -> Array:
        return jnp.ones(count)


def _path(e: Ensemble, n: Array, epsilon: Array) -> Path:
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

    return crowded_nodes(along, gain(e, along(middles(_CELLS)), 0)[0], n, epsilon, NODES)
