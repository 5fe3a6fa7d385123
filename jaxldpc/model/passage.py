"""First passage: from the chance of a stall at each size of residue, to the chance of the first one.

Each family of ensembles brings its own saddle points. A residue is the set of bits that are still erased.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxldpc.model.loops import once
from jaxldpc.model.numerics import interpolate, log_q, smoothstep

_ROOT_END = 0.20788622
"""−ζ(−1/2): the trapezoid rule's end correction for a kernel that starts as a square root."""


class Stall(NamedTuple):
    """What the saddle point gives at each node of a path."""

    nu: Array
    nu_slope: Array
    """The slope of ν in the path's parameter."""
    exponent: Array
    """I: the chance falls as exp(−n·I)."""
    side: Array
    """+1 where the mean path still has degree-one checks, else −1."""
    log_u: Array
    """dI/dν."""
    variance: Array
    """v: the chance is exp(−n·I)/√(2π·n·v)."""
    g: Array
    """The mean number of degree-one checks that one decoding step makes, just before the stall."""
    noise: Array
    """σ², their variance."""
    connected: Array
    """The chance of a largest connected residue of this size, over that of any residue of this size."""
    extensions: Array
    """The erased bits, over n, that would attach to a small stopping set of this size."""


class Path(NamedTuple):
    """The chance of the first stall at each node of a path, in the order of decoding."""

    nu: Array
    b: Array
    """The margin to a stall, in standard deviations."""
    first: Array
    """The chance that decoding first stalls here, over φ(b), by the residue's largest connected part."""
    extensions: Array
    certain: Array
    """One number, which rises to 1 above the threshold. The stall is then too sharp for the nodes."""

    def attached(self, n: Array, sizes: np.ndarray) -> Array:
        """The `extensions` of stopping sets of these sizes, which grow about as the size's square."""
        size = n * self.nu[::-1]
        return sizes**2 * interpolate(np.log(sizes), jnp.log(size), self.extensions[::-1] / size**2)

    def log_total(self, share: Array, weight: Array | float = 1.0, if_certain: Array | float = 1.0) -> Array:
        """The logarithm of Σ ``share``·``weight``·P(first stall)."""
        b, certain = self.b, self.certain
        shift = jax.lax.stop_gradient(
            jnp.where(share > 0, b, b.max()).min().clip(0) ** 2 / 2 * (certain == 0)
        )
        # The cap acts only where the share is 0. At 0 it would meet the lowest node, and cut its slope.
        mass = self.first * share * weight * jnp.exp(jnp.minimum(shift - b**2 / 2, 1.0)) / np.sqrt(2 * np.pi)
        total = jnp.maximum(mass.sum(), 1e-6 * jnp.abs(mass).sum() + 1e-150)
        deepest = jnp.exp(log_q(jnp.minimum(b.min(), 0.0)))
        return jnp.log((1 - certain) * total + certain * deepest * if_certain + 1e-200) - shift


def follow(at: Stall, widths: Array, n: Array) -> Path:
    """The path through nodes that are in the order of decoding, and have these widths in its parameter."""
    at = once(at)
    steps, spread = n * at.nu_slope * widths, jnp.sqrt(n * at.variance)
    b = at.side * jnp.sqrt(n * (jnp.maximum(2 * at.exponent, 0.0) + 1e-15))
    clock = jnp.maximum(at.noise, 1e-9) * steps / spread**2
    certain = smoothstep(-(b.min() + 1) / 1.5)
    parts = b, -at.log_u / b * steps, clock, (1 - at.g) * steps / spread
    first = first_stalls(*once([jnp.where(certain < 1, part, 1.0) for part in parts]))
    return once(Path(at.nu, b, first * at.connected, n * at.extensions, certain))


def finite_size(size: Array) -> Array:
    """c, the least margin that a residue of this size leaves to its cycles of degree-2 bits."""
    return np.pi / 4 / size


def middles(cells: int) -> np.ndarray:
    """The middles of equal cells from 0 to 1."""
    return (np.arange(cells) + 0.5) / cells


def crowded_nodes(
    along: Callable[[Array], Array], f: Array, n: Array, epsilon: Array, nodes: int
) -> tuple[Array, Array]:
    """Nodes on a falling path, and the width of each. ``f`` is 1/ε at its fixed points, at `middles`.

    Half are spread over the whole path. The others crowd where density evolution is nearly stuck.
    """
    # The margin ε(x) − ε in standard deviations is about (1 − ε·f)/f times this; the cells resolve no more.
    sharpness = 1 / (epsilon * (1 - epsilon) * (1 / n + 1e-7))
    crowd = (f**2 / (f**2 + (1 - epsilon * f) ** 2 * sharpness / 16)) ** 2 + 1e-100
    position = jnp.append(0.0, jnp.cumsum(crowd / crowd.sum() + 1 / f.size)) / 2
    x = along(interpolate(np.linspace(0, 1, 2 * nodes + 1), position, jnp.linspace(0, 1, f.size + 1)))
    return x[1::2], x[:-2:2] - x[2::2]


def first_stalls(b: Array, db: Array, clock: Array, source: Array) -> Array:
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


def first_crossing(path: Path) -> Array:
    """The ν at which b first turns negative."""
    b, nu = path.b, path.nu
    i = jnp.maximum(jnp.argmax(b < 0), 1)
    part = jnp.clip(b[i - 1] / jnp.maximum(b[i - 1] - b[i], 1e-12), 0.0, 1.0)
    return nu[i - 1] + part * (nu[i] - nu[i - 1])


def log_spared(log_stall: Array) -> Array:
    """The logarithm of the chance that decoding gets past the waterfall, and so as far as the floor."""
    return jnp.log1p(-jnp.minimum(jnp.exp(log_stall), 1 - 1e-12))
