"""The threshold on a noisy channel, its scaling parameters α and β, and a pair's waterfall.

All come from density evolution's fixed points. A fixed point's size is the mean entropy that it leaves in a
bit. The waterfall is the chance that decoding stalls at one of them, by first passage from large to small.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.numerics import hermite, log_q, smoothstep
from jaxldpc.model.symmetric_density import (
    DensityFixedPoint,
    LlrGrid,
    at_bit,
    at_check,
    fixed_point,
    powers,
    shared,
)
from jaxldpc.values.channels import Channel
from jaxldpc.values.pair import AnyEnsemble, Ensemble, degrees, integral, rate

ROUGHNESS = 0.7
"""Fitted: the variance that the standardised margin gains for each factor of e in size."""
_ROOTS = np.linspace(0.08, 1.0, 24)
"""The square roots of the sizes at which the curve is sampled, as shares of the largest."""
_STEP = _ROOTS[1] - _ROOTS[0]
_CELLS = 400
_CELL_ENDS = np.linspace(_ROOTS[-1], _ROOTS[0], _CELLS + 1)
"""The same roots on the fine grid of the first passage, in the order of decoding."""
_MARGINS = np.linspace(3.0, -5.0, 65)
"""The least margins, in standard deviations, at which P is sampled to keep it from falling."""
_HEADROOM = 0.4
_GENTLE = 0.03
"""A smaller step between two samples is no jump."""
_SPREADS = 1.0, 10.0
"""The range of α on the quality's scale. The channel alone gives 1, and over 10 there is no fixed point."""
_FALLS = 0.015, 0.04
"""As the quality falls from its peak by between these, a fixed point's own α gives way to the last one's."""
_SETTLED, _LOST = 0.01, 1.0
"""A fixed point has converged if its residual is under the first, and does not exist if over the second."""
_SMALL_ENTROPY, _HAND_OVER = 140.0, 4.0
"""Fitted: a stall with this many bits of entropy leaves over 30 wrong bits half the time, and the chance
rises from 0 to 1 over this range of the entropy's log."""
_SQUARINGS = 7
_FLAT = 1e-60
"""Keeps α finite at the end of a tabulated channel, whose LLRs no longer move with the noise."""


class CriticalFixedPoint(NamedTuple):
    """The fixed point of least noise."""

    at: DensityFixedPoint
    bend: Array
    """The second derivative of the channel's quality in the log of the size, negated."""


class FixedPointCurve(NamedTuple):
    """The fixed points, by rising size. Nothing here depends on the length or on the channel's level."""

    top: Array
    """The largest size."""
    noise: Array
    quality: Array
    spread: Array
    """α, on the scale of the quality."""


class _Signed(NamedTuple):
    spread: np.ndarray
    """From a distribution of magnitudes to that of the signed LLRs."""
    bit_table: np.ndarray
    check_table: np.ndarray


class _Nodes(NamedTuple):
    """The bits or the checks. The rest of a node is all but two of its edges."""

    fractions: Array
    by_degree: Array
    """The distribution of the message that leaves a node of each degree."""
    sent: Array
    rest: Array
    """The distribution that the rest gives, weighed by the number of other edges."""
    onward: Array
    """From the rest to the message that leaves."""
    heard: Array
    table: np.ndarray

    def pulled_back(self, f: Array) -> Array:
        """What f of the outgoing messages makes of one incoming message, centred."""
        back = jnp.tensordot(self.rest, self.table, 1) @ f
        return back - self.heard @ back

    def own_variance(self, f: Array) -> Array:
        """⟨f, 𝒱f⟩ − Σ λ_d·d·m_d², for a centred f."""
        return (
            self.rest @ (self.onward @ f) ** 2
            - (self.fractions * degrees(self.fractions)) @ (self.by_degree @ f) ** 2
        )

    def interaction(self, f: Array, other: Array) -> Array:
        """Π𝒱f, by outgoing and incoming message, where the incoming ones are distributed as ``other``."""
        joint = (self.onward.T * self.rest) @ (self.table @ f)
        given = joint / (self.sent[:, None] + 1e-30)
        given -= self.sent @ given
        return given - (given @ other)[:, None]


def critical(e: AnyEnsemble, channel: Channel, grid: LlrGrid) -> CriticalFixedPoint:
    """The fixed point of least noise: the best converged sample, refined twice by a parabola."""
    solve = jax.vmap(partial(_at_root, e, channel, grid))
    samples = solve(jnp.asarray(_ROOTS))
    sampled, settled = channel.quality(samples.noise), samples.residual < _SETTLED
    i = jnp.clip(jnp.where(settled | ~settled.any(), sampled, -jnp.inf).argmax(), 1, _ROOTS.size - 2)
    root = jnp.asarray(_ROOTS)[i] + _STEP * _vertex(sampled[i - 1], sampled[i], sampled[i + 1])
    close = channel.quality(solve(root + _STEP / 8 * np.arange(-1, 2)).noise)
    root += _STEP / 8 * _vertex(*close)
    bend = (2 * close[1] - close[0] - close[2]) * (root / 2 / (_STEP / 8)) ** 2
    return CriticalFixedPoint(_at_root(e, channel, grid, root), bend)


def scaling(e: Ensemble, channel: Channel, grid: LlrGrid) -> tuple[Array, Array, Array]:
    """The critical point's noise, α and β."""
    at, bend = critical(e, channel, grid)
    alpha = _alpha(e, grid, at)
    spread = alpha * channel.steepness(at.noise)
    return at.noise, alpha, alpha * jnp.cbrt(ROUGHNESS**2 * spread / jnp.maximum(bend, 1e-12))


def curve(e: Ensemble, channel: Channel, grid: LlrGrid) -> FixedPointCurve:
    def one(root: Array) -> tuple[Array, Array, Array]:
        at = _at_root(e, channel, grid, root)
        return at.noise, _alpha(e, grid, at), at.residual > _LOST

    noise, alpha, missing = jax.vmap(one)(jnp.asarray(_ROOTS))
    spread = jnp.clip(alpha * channel.steepness(noise), *_SPREADS)
    quality = channel.quality(noise)
    # α means nothing at the small sizes that have no fixed point, and is erratic far past a critical point.
    spread = _carried(spread[::-1], missing[::-1])[::-1]
    fall = jax.lax.cummax(quality) - quality
    spread = _carried(spread, smoothstep((fall - _FALLS[0]) / (_FALLS[1] - _FALLS[0])))
    return FixedPointCurve(_top(e), noise, quality, spread)


def _carried(values: Array, stale: Array) -> Array:
    """Each value gives way to the one before it, by the share ``stale``."""

    def carry(last: Array, here: tuple[Array, Array]) -> tuple[Array, Array]:
        value = here[0] + here[1] * (last - here[0])
        return value, value

    return loops.scan(carry, values[0], (values, stale))[1]


def log_waterfall(fixed: FixedPointCurve, n: Array, quality: Array) -> Array:
    """`log_crossings`, with two corrections that act only near and above the threshold.

    A worse channel fails no less often, and decoding fails at least as often as its least margin is used up.
    """
    edge, deviation = _on_cells(fixed, n)
    sampled = jax.vmap(_largest)(edge + _MARGINS[:, None] * deviation)
    highest = jax.lax.cummax(jax.vmap(partial(log_crossings, fixed, n))(sampled))
    ends = jnp.concatenate([jnp.array([-jnp.inf]), highest, highest[-1:]])
    passed = (sampled >= quality).sum()
    rising = jnp.clip(log_crossings(fixed, n, quality), ends[passed], ends[passed + 1])
    least = -_largest((edge - quality) / deviation)
    # As in `log_crossings`, a stall that few frames meet may be too small to count.
    bound = log_q(least) + jnp.log(smoothstep(1 - least) + 1e-300)
    return jnp.maximum(rising, bound)


def log_crossings(fixed: FixedPointCurve, n: Array, quality: Array) -> Array:
    """Decoding fails where the margin, in standard deviations b, is first used up.

    The tangent approximation gives the chance of that in each cell, as (b/2·dθ − db)·φ(b) if it is positive.
    """
    edge, deviation = _on_cells(fixed, n)
    b, roots = (quality - edge) / deviation, _CELL_ENDS
    tails = log_q(b)
    shift = jax.lax.stop_gradient(tails.max())
    tail, density = jnp.exp(tails - shift), jnp.exp(-(b**2) / 2 - shift) / np.sqrt(2 * np.pi)
    drift, clock = b / 2 * density, -2 * ROUGHNESS * np.diff(np.log(roots))
    crossings = jax.nn.relu(jnp.diff(tail) + clock * (drift[1:] + drift[:-1]) / 2)
    # A small residue is the floor's, unless most frames stall there.
    large = smoothstep(0.5 + jnp.log(n * fixed.top * roots[1:] ** 2 / _SMALL_ENTROPY) / _HAND_OVER)
    counted = 1 - (1 - large) * smoothstep(b[1:] - 1)
    return jnp.log(tail[0] + crossings @ counted + 1e-300) + shift


def _largest(values: Array) -> Array:
    """`max`, whose own derivative is NaN if XLA computes the values twice and rounds them differently."""
    return values[values.argmax()]


def _on_cells(fixed: FixedPointCurve, n: Array) -> tuple[Array, Array]:
    """The quality at which decoding stalls at each size, and its standard deviation at this length."""
    return _between(fixed.quality), jnp.exp(_between(jnp.log(fixed.spread))) / jnp.sqrt(n)


def _top(e: AnyEnsemble) -> Array:
    """A little over the largest size of a critical point, which is the entropy that the checks can remove."""
    columns = 1.0 if isinstance(e, Ensemble) else e.bits.sum() / (e.bits @ e.kinds.sent)
    checks = jnp.clip((columns - rate(e)) / columns, 1e-3, 1.0)
    return 0.99 * checks * (1 + _HEADROOM) / (1 + _HEADROOM * checks)


def _at_root(e: AnyEnsemble, channel: Channel, grid: LlrGrid, root: Array) -> DensityFixedPoint:
    return fixed_point(e, channel, grid, _top(e) * root**2)


def _vertex(before: Array, here: Array, after: Array) -> Array:
    """The top of the parabola through three points, in steps from the middle one."""
    return jnp.clip((after - before) / jnp.maximum(2 * (2 * here - before - after), 1e-12), -1.0, 1.0)


def _between(values: Array) -> Array:
    """A cubic with van Albada's slopes. It can peak between two samples, but does not overshoot a jump."""
    chords = jnp.diff(values)
    a, b = jnp.append(chords[0], chords), jnp.append(chords, chords[-1])
    slopes = (a * b + _GENTLE**2) * (a + b) / (a**2 + b**2 + 2 * _GENTLE**2)
    position = (_CELL_ENDS - _ROOTS[0]) / _STEP
    i = np.clip(np.floor(position), 0, chords.size - 1).astype(int)
    return values[i] + hermite(position - i, chords[i], slopes[i], slopes[i + 1])


def _alpha(e: Ensemble, grid: LlrGrid, at: DensityFixedPoint) -> Array:
    """α, in the channel's own unit: how far one code and one frame move a critical point.

    A finite graph's messages are not symmetric, so this works on signed levels. An edge's type is its two
    messages. The counts of the types fluctuate on both sides of the graph and must agree, and α is the part
    of that along the slow direction. Higher orders of the sides' interaction, 1% of α², are left out.
    """
    signed = _signed(grid)
    received, by_noise = at.received @ signed.spread, at.by_noise @ signed.spread
    nothing, certain = grid.erased @ signed.spread, grid.known @ signed.spread
    heard = powers(signed.bit_table, at.y @ signed.spread, nothing, e.lam.size - 1)
    bits = _nodes(e.lam, heard @ jnp.tensordot(received, signed.bit_table, 1), heard[1], signed.bit_table)
    x = at.x @ signed.spread
    checks = _nodes(e.rho, powers(signed.check_table, x, certain, e.rho.size - 1), x, signed.check_table)

    identity = jnp.eye(x.size)
    lazy = (checks.pulled_back(bits.pulled_back(identity)) + identity) / 2
    for _ in range(_SQUARINGS):
        lazy = lazy @ lazy
        lazy /= jax.lax.stop_gradient(jnp.abs(lazy).max())  # α does not depend on the scale
    a = lazy @ (np.abs(grid.entropies @ np.sign(signed.spread)))
    a -= bits.sent @ a
    b = bits.pulled_back(a)
    b -= checks.sent @ b
    both = bits.interaction(a, checks.sent) * checks.interaction(b, bits.sent).T
    variance = bits.own_variance(a) + checks.own_variance(b) + bits.sent @ both @ checks.sent
    variance += bits.sent @ (a**2 - checks.pulled_back(b) ** 2)  # 0 at a critical point
    slope = e.lam @ heard @ jnp.tensordot(by_noise, signed.bit_table, 1) @ a
    return jnp.sqrt(jnp.maximum(variance * integral(e.lam) / (slope**2 + _FLAT), 1e-12))


def _nodes(fractions: Array, by_degree: Array, heard: Array, table: np.ndarray) -> _Nodes:
    rest = (fractions * (degrees(fractions) - 1))[1:] @ by_degree[:-1]
    onward = jnp.tensordot(heard, table, 1)
    return _Nodes(fractions, by_degree, fractions @ by_degree, rest, onward, heard, table)


@cache
def _signed(grid: LlrGrid) -> _Signed:
    """The tables on signed levels. An LLR between two levels is shared linearly."""
    sizes = grid.sizes
    levels = np.concatenate([-sizes[:0:-1], sizes])
    spread = (np.abs(levels) == sizes[:, None]) / (1 + np.exp(-levels))
    tables = (shared(rule(levels[:, None], levels), levels) for rule in (at_bit, at_check))
    return _Signed(spread / spread.sum(1, keepdims=True), *tables)
