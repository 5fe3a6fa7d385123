"""Quantised density evolution of sum-product on any symmetric channel, and its fixed points.

A symmetric message is a mixture of binary symmetric channels, so its distribution needs only the LLR's
magnitude. A magnitude that falls between two levels of the grid is shared so as to keep its entropy. That
keeps the distribution symmetric and every map smooth, and it is exact for erasures.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.multi_edge.density import Side, Sides, log
from jaxldpc.values.channels import Channel
from jaxldpc.values.channels.distribution import entropy, namespace
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble, degrees, integral

LEVELS, FINE_LEVELS = 32, 48
"""A pair's threshold takes the finer grid, which settles its third digit."""
LARGEST = 16.0
"""The last finite level."""
CERTAIN = 60.0
"""Stands for infinity."""
_STRETCH = 2.0
"""The levels are even in asinh, and the last step is cosh of this times the first."""
_POINTS_A_LEVEL = 6
"""A continuous channel is sampled at this many LLR magnitudes for each level."""
_NOISES = 1e-5, 0.6, 0.999
"""As Bhattacharyya parameters: the least noise of a fixed point, the first guess, and the most."""
_LONGEST_STEP = 0.5
_DAMPING = 0.35
"""With the size held fixed, undamped rounds would swing between two states."""


def shared(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """On a new last axis, each value's linear shares in these rising levels."""
    return np.stack([np.interp(values, levels, one) for one in np.eye(levels.size)], -1)


def at_bit(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a + b


def at_check(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """2·artanh(tanh(a/2)·tanh(b/2))."""
    return np.logaddexp(0, a + b) - np.logaddexp(a, b)


@dataclass(frozen=True)
class LlrGrid:
    """The levels of |LLR|, and tables on them. Entry [i, j, k] is the chance that inputs i and j give k."""

    count: int = LEVELS
    rounds: int = 80
    """The rounds of density evolution that find one fixed point."""

    @cached_property
    def sizes(self) -> np.ndarray:
        finite = np.sinh(np.linspace(0, _STRETCH, self.count - 1))
        return np.append(LARGEST * finite / finite[-1], CERTAIN)

    @cached_property
    def entropies(self) -> np.ndarray:
        return entropy(self.sizes)

    @cached_property
    def bit_table(self) -> np.ndarray:
        a, b = self.sizes[:, None], self.sizes
        agree = 1 / (1 + np.exp(-at_check(a, b)))[..., None]
        return agree * self._shares(a + b) + (1 - agree) * self._shares(np.abs(a - b))

    @cached_property
    def check_table(self) -> np.ndarray:
        return self._shares(at_check(self.sizes[:, None], self.sizes))

    @property
    def erased(self) -> np.ndarray:
        """An LLR of 0, which a bit's table leaves alone."""
        return np.eye(self.count)[0]

    @property
    def known(self) -> np.ndarray:
        """An infinite LLR, which a check's table leaves alone."""
        return np.eye(self.count)[-1]

    def received(self, channel: Channel, noise: Array) -> tuple[Array, Array]:
        """The distribution of the channel's LLR on these levels, and its derivative in the noise."""

        def binned(noise: Array) -> Array:
            llrs, chances = channel.law(noise, _POINTS_A_LEVEL * self.count)
            return chances @ self._shares(abs(llrs))

        return jax.jvp(binned, (noise,), (jnp.ones_like(noise),))

    def _shares(self, sizes: Any) -> Any:
        """On a new last axis, each magnitude's shares in the levels. For NumPy input they are constants."""
        xp = namespace(sizes)
        position = (entropy(sizes)[..., None] - self.entropies[1:]) / -np.diff(self.entropies)
        # The share at or below each level. Unlike a clip, this keeps a whole slope for a size on a level.
        below = xp.where(position < 0, 0.0, xp.where(position >= 1, 1.0, position))
        return xp.diff(below, axis=-1, prepend=0.0, append=1.0)


class DensityFixedPoint(NamedTuple):
    noise: Array
    received: Array
    """The distribution of the channel's LLR."""
    by_noise: Array
    """Its derivative in the noise."""
    x: Array
    """The distribution of the bits' messages, with a row for each class of a `MultiEdge`."""
    y: Array
    residual: Array
    """How much one more round would change the logs of the size and of the messages' entropy."""


class _Trial(NamedTuple):
    x: Array
    log_noise: Array
    received: Array
    by_noise: Array


class _Iteration(NamedTuple):
    """One iteration. ``x`` and ``size`` are linear functions of the channel's LLR distribution."""

    y: Array
    x: Callable[[Array], Array]
    size: Callable[[Array], Array]
    """The mean entropy of a bit's belief."""


def powers(table: np.ndarray, message: Array, identity: np.ndarray, count: int) -> Array:
    """The distributions that 0, 1, ..., ``count`` independent messages combine to."""
    matrix = jnp.tensordot(message, table, 1)
    later = loops.scan(lambda power, _: (power @ matrix,) * 2, jnp.asarray(identity), length=count)[1]
    return jnp.vstack([identity, later])


def fixed_point(e: AnyEnsemble, channel: Channel, grid: LlrGrid, share: Array) -> DensityFixedPoint:
    """The fixed point at which the bits' mean entropy is ``share``, and its noise.

    Holding the entropy reaches the unstable fixed points too. The rounds contract, so their derivatives
    converge with them. Where no noise is bad enough, it ends at the top of its range.
    """
    noises = channel.fixed_point_noises or channel.noise_at(jnp.array(_NOISES))
    low, guess, high = jnp.log(jnp.asarray(noises))

    def state_at(x: Array, log_noise: Array) -> _Trial:
        return _Trial(x, log_noise, *grid.received(channel, jnp.exp(log_noise)))

    @jax.checkpoint
    def step(old: _Trial) -> _Trial:
        now = _round(e, grid, old.x)
        by_log_noise = old.by_noise * jnp.exp(old.log_noise)
        size, slope = jax.jvp(lambda received: log(now.size(received)), (old.received,), (by_log_noise,))
        miss = jnp.log(share) - size
        change = jnp.clip(miss / (slope + 1e-3), -_LONGEST_STEP, _LONGEST_STEP)
        new = state_at(old.x, jnp.clip(old.log_noise + change, low, high))
        sent = now.x(new.received)
        sent /= sent.sum(-1, keepdims=True)  # rounding error in the total would grow with each round
        # The messages wait while the noise catches up, or they would fall to 0 and stay there.
        pace = (1 - _DAMPING) / (1 + (miss - slope * change) ** 2)
        return new._replace(x=old.x + pace * (sent - old.x))

    erased = jnp.sqrt(share) / 2
    first = jnp.broadcast_to(erased * grid.erased + (1 - erased) * grid.known, _shape(e, grid))
    x, log_noise, received, by_noise = loops.repeat(step, state_at(first, guess), grid.rounds)
    last = _round(e, grid, x)
    moved = log((last.x(received) @ grid.entropies).sum()) - log((x @ grid.entropies).sum())
    residual = jnp.abs(moved) + jnp.abs(log(last.size(received) / share))
    return DensityFixedPoint(jnp.exp(log_noise), received, by_noise, x, last.y, residual)


def evolve(
    e: AnyEnsemble, channel: Channel, grid: LlrGrid, noise: Array, iterations: int
) -> tuple[Array, Array]:
    """The entropies of the bits' and the checks' messages by iteration, starting from LLRs of 0."""
    received = grid.received(channel, noise)[0]

    @jax.checkpoint
    def step(x: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        now = _round(e, grid, x)
        sent = now.x(received)
        sent /= sent.sum(-1, keepdims=True)
        return sent, (sent @ grid.entropies, now.y @ grid.entropies)

    first = jnp.broadcast_to(grid.erased, _shape(e, grid))
    x, y = loops.scan(step, first, length=iterations + 1)[1]
    return jnp.moveaxis(x, 0, -1), jnp.moveaxis(y, 0, -1)


def _shape(e: AnyEnsemble, grid: LlrGrid) -> tuple[int, ...]:
    """The shape of the messages' distributions."""
    return (e.kinds.classes, grid.count) if isinstance(e, MultiEdge) else (grid.count,)


def _round(e: AnyEnsemble, grid: LlrGrid, x: Array) -> _Iteration:
    return _classes_round(Sides.of(e), grid, x) if isinstance(e, MultiEdge) else _pair_round(e, grid, x)


def _pair_round(e: Ensemble, grid: LlrGrid, x: Array) -> _Iteration:
    y = e.rho @ powers(grid.check_table, x, grid.known, e.rho.size - 1)
    heard = powers(grid.bit_table, y, grid.erased, e.lam.size)
    onward = jnp.tensordot(e.lam @ heard[:-1], grid.bit_table, 1)
    left = (e.lam / degrees(e.lam) / integral(e.lam)) @ heard[1:] @ (grid.bit_table @ grid.entropies)
    return _Iteration(y, lambda received: received @ onward, lambda received: received @ left)


def _classes_round(s: Sides, grid: LlrGrid, x: Array) -> _Iteration:
    y = s.checks.mean(_from_others(s.checks, grid.check_table, x, grid.known))
    heard = _from_others(s.bits, grid.bit_table, y, grid.erased)
    sent = s.sent[s.bits.kind][:, None]
    # Each kind's first socket, with its own message put back, has the whole belief.
    first = np.unique(s.bits.kind, return_index=True)[1]
    own = s.bits.degrees[s.bits.kind] - s.bits.others
    whole = jnp.einsum("vi,vj,ijk->vk", heard[first], own[first] @ y, grid.bit_table)
    whole *= (s.bits.counts / s.columns)[:, None]
    left = s.sent @ whole @ (grid.bit_table @ grid.entropies)

    def onward(received: Array) -> Array:
        return s.bits.mean(jnp.where(sent, heard @ jnp.tensordot(received, grid.bit_table, 1), heard))

    return _Iteration(y, onward, lambda received: received @ left + ~s.sent @ whole @ grid.entropies)


def _from_others(side: Side, table: np.ndarray, messages: Array, identity: np.ndarray) -> Array:
    """For each socket, the distribution that the messages on its node's other edges combine to."""
    classes = len(messages)
    matrices = jnp.tensordot(jnp.vstack([messages, identity]), table, 1)
    listed = [np.repeat(np.arange(classes), row.astype(int)) for row in side.others]
    padded = np.full((len(listed), max(map(len, listed))), classes)
    for row, members in zip(padded, listed, strict=True):
        row[: members.size] = members

    def absorb(messages: Array, members: Array) -> tuple[Array, None]:
        return (messages[:, :, None] * matrices[members]).sum(1), None

    return loops.scan(absorb, jnp.tile(identity, (len(listed), 1)), jnp.asarray(padded.T))[0]
