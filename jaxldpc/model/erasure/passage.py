"""The first-passage model: decoding fails when the number of degree-one checks first reaches zero.

`saddle` gives the chance of a stall at each size of residue. An integral equation keeps only the first
stall, and the smallest sizes are handed to the exact floor. docs/first-passage.md has the derivation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxldpc.ensembles.pair import Ensemble, degrees, integral
from jaxldpc.model.erasure.density import gain
from jaxldpc.model.erasure.floor import FloorTerms, log_floor
from jaxldpc.model.erasure.saddle import stalls
from jaxldpc.model.erasure.scaling import log_q

NODES = 80
_CELLS = 160
_ROOT_END = 0.20788622
"""−ζ(−1/2): the trapezoid rule's end correction for a kernel that starts as a square root."""


class _Path(NamedTuple):
    """For each node, in the order of decoding."""

    nu: Array
    b: Array
    first: Array
    """The chance that decoding first stalls here, over φ(b), by the residue's largest connected part."""
    extensions: Array
    certain: Array
    """One number, which rises to 1 above the threshold. The stall is then too sharp for the nodes."""

    def log_total(self, share: Array, weight: Array | float = 1.0, if_certain: Array | float = 1.0) -> Array:
        """The logarithm of Σ ``share``·``weight``·P(first stall)."""
        b, certain = self.b, self.certain
        shift = jax.lax.stop_gradient(
            jnp.where(share > 0, b, b.max()).min().clip(0) ** 2 / 2 * (certain == 0)
        )
        mass = self.first * share * weight * jnp.exp(jnp.minimum(shift - b**2 / 2, 0.0)) / np.sqrt(2 * np.pi)
        total = jnp.maximum(mass.sum(), 1e-6 * jnp.abs(mass).sum() + 1e-150)
        deepest = jnp.exp(log_q(jnp.minimum(b.min(), 0.0)))
        return jnp.log((1 - certain) * total + certain * deepest * if_certain) - shift


def log_parts(e: Ensemble, n: Array, epsilon: Array, terms: FloorTerms, metric: str) -> tuple[Array, Array]:
    """The logarithms of the waterfall and of the floor."""
    path, sizes = _path(e, n, epsilon), terms.sizes
    size = n * path.nu
    share = _smoothstep(size - sizes[0] + 1) * (1 - _exact_share(size, path.extensions, sizes))
    block = jnp.maximum(path.log_total(share), n * jnp.log(jnp.maximum(epsilon, 1e-12)))
    waterfall = block if metric == "block" else path.log_total(share, path.nu, _first_crossing(path))

    # A stopping set is the residue only if no further bit attaches to it, and decoding gets that far.
    attached = sizes**2 * _interpolate(np.log(sizes), jnp.log(size[::-1]), (path.extensions / size**2)[::-1])
    kept = terms.terms * jnp.exp(-attached) * _exact_share(sizes, attached, sizes)
    floor = log_floor(terms._replace(terms=kept, kept=jnp.ones(kept.size, bool)), n, metric)
    floor += jnp.log1p(-jnp.minimum(jnp.exp(block), 1 - 1e-12))
    return jnp.where(epsilon == 0, -jnp.inf, waterfall), floor


@dataclass(frozen=True)
class Repaired:
    """The model of a matrix that has lost its stopping sets of up to about ``size`` bits. It has no floor."""

    size: int

    def __call__(self, e: Ensemble, n: Array, epsilon: Array) -> Array:
        path = _path(e, n, epsilon)
        return path.log_total(_smoothstep(0.5 + 1.4 * jnp.log(n * path.nu / self.size)))

    def jumps(self, e: Ensemble, count: int) -> Array:
        return jnp.ones(count)


def _path(e: Ensemble, n: Array, epsilon: Array) -> _Path:
    epsilon = jnp.clip(epsilon, 1e-12, 1 - 1e-3)
    x, dx = _nodes(e, n, epsilon)
    at = stalls(e, epsilon, x)
    steps, spread = n * at.nu_slope * dx, jnp.sqrt(n * at.variance)
    b = at.side * jnp.sqrt(n * (jnp.maximum(2 * at.exponent, 0.0) + 1e-15))
    clock = jnp.maximum(at.noise, 1e-9) * steps / spread**2
    certain = _smoothstep(-(b.min() + 1) / 1.5)
    parts = b, -at.log_u / b * steps, clock, (1 - at.g) * steps / spread
    first = _first_stalls(*(jnp.where(certain < 1, part, 1.0) for part in parts))

    finite = np.pi / 4 / (n * at.nu)
    inside, outside = (jnp.maximum(1 - g, 0.0) + finite for g in (at.cycles, at.cycles * jnp.exp(-at.log_u)))
    return _Path(at.nu, b, first * jnp.sqrt(inside / outside), n * at.extensions, certain)


def _first_stalls(b: Array, db: Array, clock: Array, source: Array) -> Array:
    """Each node's chance of the first stall, over φ(b). The nodes are in the order of decoding.

    ``db`` and ``clock`` are each node's steps in b and θ, and ``source`` counts every stall there. To take
    away the later stalls, the standardised count is treated as an Ornstein–Uhlenbeck process in θ.
    """
    theta = jnp.cumsum(clock) - clock / 2
    earlier = np.tri(b.size, k=-1)
    r = jnp.exp(-jnp.where(earlier, theta[:, None] - theta + 1e-12, 1.0) / 2)
    sharp = jax.lax.rsqrt(1 - r**2)
    slope = ((b[:, None] - r * b) * sharp**2 - b[:, None] / 2) * clock[:, None] - db[:, None]
    kernel = slope * sharp * jnp.exp(-(((b - r * b[:, None]) * sharp) ** 2) / 2)
    weights = (earlier + _ROOT_END * np.eye(b.size, k=-1)) / np.sqrt(2 * np.pi)
    gaussian = b * clock / 2 - db
    first = solve_triangular(kernel * weights, gaussian, lower=True, unit_diagonal=True)
    # The true path ends on another slope than the Gaussian one. That counts in full where every stall is
    # the first, and not at all where none is.
    return first + (source - gaussian) * first**2 / (first**2 + (first - gaussian) ** 2 + 1e-60)


def _exact_share(size: Array | np.ndarray, attached: Array, sizes: np.ndarray) -> Array:
    """The share of a size's failures that the floor counts. Any share gives about the same total.

    It falls over the upper half of the floor's sizes, or sooner if further bits attach to most sets.
    """
    return _smoothstep(2 * (sizes[-1] + 1 - size) / sizes.size) * jnp.exp(-(attached**2))


def _first_crossing(path: _Path) -> Array:
    """The ν at which b first turns negative."""
    b, nu = path.b, path.nu
    i = jnp.maximum(jnp.argmax(b < 0), 1)
    part = jnp.clip(b[i - 1] / jnp.maximum(b[i - 1] - b[i], 1e-12), 0.0, 1.0)
    return nu[i - 1] + part * (nu[i] - nu[i - 1])


def _nodes(e: Ensemble, n: Array, epsilon: Array) -> tuple[Array, Array]:
    """Falling values of x, down to a residue of about one bit, and the width of each.

    Half are spread over the whole path. The others crowd where density evolution is nearly stuck.
    """
    pairs = e.rho @ (degrees(e.rho) - 1)
    low = jnp.minimum(jnp.sqrt(integral(e.lam) / (n * pairs)), 0.1)
    offset, high = 0.3 / pairs, 1 - (1 - epsilon) / 4

    def along(t: Array | np.ndarray) -> Array:
        return (high + offset) * ((low + offset) / (high + offset)) ** t - offset

    ends = np.linspace(0, 1, _CELLS + 1)
    f = gain(e, along((ends[1:] + ends[:-1]) / 2), 0)[0]
    # The margin ε(x) − ε in standard deviations is about (1 − ε·f)/f times this; the cells resolve no more.
    sharpness = 1 / (epsilon * (1 - epsilon) * (1 / n + 1e-7))
    crowd = (f**2 / (f**2 + (1 - epsilon * f) ** 2 * sharpness / 16)) ** 2 + 1e-100
    position = jnp.append(0.0, jnp.cumsum(crowd / crowd.sum() + 1 / _CELLS)) / 2
    x = along(_interpolate(np.linspace(0, 1, 2 * NODES + 1), position, jnp.asarray(ends)))
    return x[1::2], x[:-2:2] - x[2::2]


def _interpolate(at: np.ndarray, x: Array, y: Array) -> Array:
    """A monotone cubic through the points, level beyond them. Unlike a broken line it has no kinks."""
    width = jnp.maximum(jnp.diff(x), 1e-12)
    chord = jnp.diff(y) / width
    before, after = jnp.append(chord[0], chord), jnp.append(chord, chord[-1])
    same = before * after > 1e-200
    slope = jnp.where(same, 2 * before * after / jnp.where(same, before + after, 1.0), 0.0)
    i = jnp.clip((x <= at[:, None]).sum(1) - 1, 0, chord.size - 1)
    t = jnp.clip((at - x[i]) / width[i], 0.0, 1.0)
    bend = (1 - t) * (slope[i] - chord[i]) - t * (slope[i + 1] - chord[i])
    return y[i] + width[i] * t * (chord[i] + (1 - t) * bend)


def _smoothstep(t: Array | np.ndarray) -> Array:
    t = jnp.clip(t, 0.0, 1.0)
    return t * t * (3 - 2 * t)
