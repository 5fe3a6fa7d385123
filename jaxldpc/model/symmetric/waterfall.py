"""The threshold, its scaling parameters, and the waterfall by first passage along the fixed points."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.ensembles.pair import AnyEnsemble, Ensemble, rate
from jaxldpc.model.passage import Path, first_stalls, interpolate, smoothstep
from jaxldpc.model.symmetric import fluctuation, scales
from jaxldpc.model.symmetric.density import FixedPoint, fixed_point
from jaxldpc.model.symmetric.laws import Grid

ROUGHNESS = 0.2
"""The one fitted constant: the variance that the standardised margin gains for each factor of e in size."""
_ROOTS = np.linspace(0.08, 1.0, 24)
"""The square roots of the sizes at which the curve is sampled, as shares of the largest."""
_STEP = _ROOTS[1] - _ROOTS[0]
_NODES, _CELLS = 64, 400
_SPREADS = 0.5, 10.0
"""α leaves this range only at sizes that have no fixed point."""
_SMALL_ENTROPY = 100.0
"""A stall that leaves fewer bits of entropy than about this has some 30 wrong bits, and is the floor's."""


class Critical(NamedTuple):
    """The fixed point of least noise."""

    at: FixedPoint
    bend: Array
    """The second derivative of the channel's quality in the log of the size, negated."""


class Curve(NamedTuple):
    """The fixed points, by rising size. Nothing here depends on the length or on the channel's level."""

    top: Array
    """The largest size."""
    noise: Array
    quality: Array
    spread: Array
    """α, on the scale of the quality."""


def critical(e: AnyEnsemble, channel: str, grid: Grid) -> Critical:
    """The lowest sample, moved twice to the vertex of a parabola."""
    solve = jax.vmap(partial(_at_root, e, channel, grid))
    sampled = scales.quality(channel, solve(jnp.asarray(_ROOTS)).noise)
    i = jnp.clip(sampled.argmax(), 1, _ROOTS.size - 2)
    root = jnp.asarray(_ROOTS)[i] + _STEP * _vertex(sampled[i - 1], sampled[i], sampled[i + 1])
    close = scales.quality(channel, solve(root + _STEP / 8 * np.arange(-1, 2)).noise)
    root += _STEP / 8 * _vertex(*close)
    bend = (2 * close[1] - close[0] - close[2]) * (root / 2 / (_STEP / 8)) ** 2
    return Critical(_at_root(e, channel, grid, root), bend)


def scaling(e: Ensemble, channel: str, grid: Grid) -> tuple[Array, Array, Array]:
    """The critical point's noise, α and β."""
    at, bend = critical(e, channel, grid)
    alpha = fluctuation.alpha(e, channel, grid, at)
    spread = alpha * scales.steepness(channel, at.noise)
    return at.noise, alpha, alpha * jnp.cbrt(ROUGHNESS**2 * spread / jnp.maximum(bend, 1e-12))


def curve(e: Ensemble, channel: str, grid: Grid) -> Curve:
    def one(root: Array) -> tuple[Array, Array]:
        at = _at_root(e, channel, grid, root)
        return at.noise, fluctuation.alpha(e, channel, grid, at)

    noise, alpha = jax.vmap(one)(jnp.asarray(_ROOTS))
    spread = jnp.clip(alpha * scales.steepness(channel, noise), *_SPREADS)
    return Curve(_top(e), noise, scales.quality(channel, noise), spread)


def log_waterfall(fixed: Curve, channel: str, n: Array, noise: Array) -> Array:
    """Decoding fails where the margin, in standard deviations b, is first used up."""

    def margin(roots: Array) -> Array:
        ahead = scales.quality(channel, noise) - _between(fixed.quality, roots)
        return jnp.sqrt(n) * ahead * jnp.exp(-_between(jnp.log(fixed.spread), roots))

    ends = _crowded(margin(jnp.asarray(np.linspace(_ROOTS[-1], _ROOTS[0], _CELLS))))
    roots, at_ends = ends[1::2], margin(ends[::2])
    b, db = margin(roots), jnp.diff(at_ends)
    clock = -2 * ROUGHNESS * jnp.diff(jnp.log(ends[::2]))
    certain = smoothstep(-(b.min() + 1) / 1.5)
    parts = b, db, clock, b * clock / 2 - db
    first = first_stalls(*(jnp.where(certain < 1, part, 1.0) for part in parts))
    size = fixed.top * roots**2
    path = Path(size, b, first, jnp.zeros_like(b), certain)
    return path.log_total(smoothstep(0.5 + jnp.log(n * size / _SMALL_ENTROPY) / 2) + 1e-30)


def _top(e: AnyEnsemble) -> Array:
    """No critical point leaves the bits much more entropy than the checks can take away."""
    columns = 1.0 if isinstance(e, Ensemble) else e.bits.sum() / (e.bits @ e.kinds.sent)
    return 0.97 * jnp.tanh(1.6 * (columns - rate(e)) / columns)


def _at_root(e: AnyEnsemble, channel: str, grid: Grid, root: Array) -> FixedPoint:
    return fixed_point(e, channel, grid, _top(e) * root**2)


def _vertex(before: Array, here: Array, after: Array) -> Array:
    """The top of the parabola through three points, in steps from the middle one."""
    return jnp.clip((after - before) / jnp.maximum(2 * (2 * here - before - after), 1e-12), -1.0, 1.0)


def _between(values: Array, roots: Array) -> Array:
    """Catmull and Rom's cubic, which unlike a monotone one can peak between two samples."""
    padded = jnp.concatenate([2 * values[:1] - values[1:2], values, 2 * values[-1:] - values[-2:-1]])
    position = (roots - _ROOTS[0]) / _STEP
    i = jnp.clip(jnp.floor(position), 0, values.size - 2).astype(int)
    t = position - i
    a, b, c, d = (padded[i + k] for k in range(4))
    return b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2


def _crowded(b: Array) -> Array:
    """Falling roots: the ends and middles of the nodes. Half of them crowd where b is near its least."""
    crowd = jax.nn.softmax(-b / 2)
    position = jnp.append(0.0, jnp.cumsum(crowd + 1 / _CELLS)) / 2
    ends = jnp.linspace(_ROOTS[-1], _ROOTS[0], _CELLS + 1)
    return interpolate(np.linspace(0, 1, 2 * _NODES + 1), position, ends)
