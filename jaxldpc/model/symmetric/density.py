"""Quantised density evolution, and its curve of fixed points."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.multi_edge.sides import Side, Sides, log
from jaxldpc.model.symmetric.laws import Grid
from jaxldpc.values.channels import Channel
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble, degrees, integral

_NOISES = 1e-5, 0.6, 0.999
"""As Bhattacharyya parameters: the least noise of a fixed point, the first guess, and the most."""
_LONGEST_STEP = 0.5
_DAMPING = 0.35
"""Holding the size makes undamped rounds swing between two states."""


class FixedPoint(NamedTuple):
    noise: Array
    law: Array
    """Of the channel's message."""
    by_noise: Array
    """That law's derivative."""
    x: Array
    """The law of the bits' messages; for each class, if there are classes."""
    y: Array
    residual: Array
    """How far one more round is from keeping the size and the messages' entropy, in their logs."""


class _State(NamedTuple):
    x: Array
    log_noise: Array
    law: Array
    by_noise: Array


class Round(NamedTuple):
    """One iteration, with the channel left open: all of it is linear in the channel's law."""

    y: Array
    x: Callable[[Array], Array]
    size: Callable[[Array], Array]
    """The mean entropy of a bit, given all that it has heard."""


def powers(table: np.ndarray, law: Array, identity: np.ndarray, count: int) -> Array:
    """The laws that 0, 1, ..., ``count`` independent messages give together."""
    matrix = jnp.tensordot(law, table, 1)
    later = loops.scan(lambda power, _: (power @ matrix,) * 2, jnp.asarray(identity), length=count)[1]
    return jnp.vstack([identity, later])


def fixed_point(e: AnyEnsemble, channel: Channel, grid: Grid, share: Array) -> FixedPoint:
    """The fixed point at which the bits' mean entropy is ``share``, and its noise.

    Holding the entropy reaches the unstable fixed points too. The rounds contract, so their derivatives
    converge with them. Where no noise is bad enough, it ends at the top of its range.
    """
    noises = channel.fixed_point_noises or channel.noise_at(jnp.array(_NOISES))
    low, guess, high = jnp.log(jnp.asarray(noises))

    def state_at(x: Array, log_noise: Array) -> _State:
        return _State(x, log_noise, *grid.received(channel, jnp.exp(log_noise)))

    @jax.checkpoint
    def step(old: _State) -> _State:
        now = _round(e, grid, old.x)
        by_log_noise = old.by_noise * jnp.exp(old.log_noise)
        size, slope = jax.jvp(lambda law: log(now.size(law)), (old.law,), (by_log_noise,))
        miss = jnp.log(share) - size
        change = jnp.clip(miss / (slope + 1e-3), -_LONGEST_STEP, _LONGEST_STEP)
        new = state_at(old.x, jnp.clip(old.log_noise + change, low, high))
        sent = now.x(new.law)
        sent /= sent.sum(-1, keepdims=True)  # rounding error in the total would grow with each round
        # The messages wait while the noise catches up, or they would fall to 0 and stay there.
        pace = (1 - _DAMPING) / (1 + (miss - slope * change) ** 2)
        return new._replace(x=old.x + pace * (sent - old.x))

    erased = jnp.sqrt(share) / 2
    first = jnp.broadcast_to(erased * grid.erased + (1 - erased) * grid.known, _shape(e, grid))
    x, log_noise, law, by_noise = loops.repeat(step, state_at(first, guess), grid.rounds)
    last = _round(e, grid, x)
    moved = log((last.x(law) @ grid.entropies).sum()) - log((x @ grid.entropies).sum())
    residual = jnp.abs(moved) + jnp.abs(log(last.size(law) / share))
    return FixedPoint(jnp.exp(log_noise), law, by_noise, x, last.y, residual)


def evolve(
    e: AnyEnsemble, channel: Channel, grid: Grid, noise: Array, iterations: int
) -> tuple[Array, Array]:
    """The entropies of the bits' and the checks' messages, by iteration, from checks that tell nothing."""
    law = grid.received(channel, noise)[0]

    @jax.checkpoint
    def step(x: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        now = _round(e, grid, x)
        sent = now.x(law)
        sent /= sent.sum(-1, keepdims=True)
        return sent, (sent @ grid.entropies, now.y @ grid.entropies)

    first = jnp.broadcast_to(grid.erased, _shape(e, grid))
    x, y = loops.scan(step, first, length=iterations + 1)[1]
    return jnp.moveaxis(x, 0, -1), jnp.moveaxis(y, 0, -1)


def _shape(e: AnyEnsemble, grid: Grid) -> tuple[int, ...]:
    """Of the messages' laws."""
    return (e.kinds.classes, grid.count) if isinstance(e, MultiEdge) else (grid.count,)


def _round(e: AnyEnsemble, grid: Grid, x: Array) -> Round:
    return _classes_round(Sides.of(e), grid, x) if isinstance(e, MultiEdge) else _pair_round(e, grid, x)


def _pair_round(e: Ensemble, grid: Grid, x: Array) -> Round:
    y = e.rho @ powers(grid.check_table, x, grid.known, e.rho.size - 1)
    heard = powers(grid.bit_table, y, grid.erased, e.lam.size)
    onward = jnp.tensordot(e.lam @ heard[:-1], grid.bit_table, 1)
    left = (e.lam / degrees(e.lam) / integral(e.lam)) @ heard[1:] @ (grid.bit_table @ grid.entropies)
    return Round(y, lambda law: law @ onward, lambda law: law @ left)


def _classes_round(s: Sides, grid: Grid, x: Array) -> Round:
    y = s.checks.mean(_from_others(s.checks, grid.check_table, x, grid.known))
    heard = _from_others(s.bits, grid.bit_table, y, grid.erased)
    sent = s.sent[s.bits.kind][:, None]
    # Each kind's first socket, with its own message put back, has heard everything.
    first = np.unique(s.bits.kind, return_index=True)[1]
    own = s.bits.degrees[s.bits.kind] - s.bits.others
    whole = jnp.einsum("vi,vj,ijk->vk", heard[first], own[first] @ y, grid.bit_table)
    whole *= (s.bits.counts / s.columns)[:, None]
    left = s.sent @ whole @ (grid.bit_table @ grid.entropies)

    def onward(law: Array) -> Array:
        return s.bits.mean(jnp.where(sent, heard @ jnp.tensordot(law, grid.bit_table, 1), heard))

    return Round(y, onward, lambda law: law @ left + ~s.sent @ whole @ grid.entropies)


def _from_others(side: Side, table: np.ndarray, laws: Array, identity: np.ndarray) -> Array:
    """For each socket, the law that the messages on its node's other edges give together."""
    classes = len(laws)
    matrices = jnp.tensordot(jnp.vstack([laws, identity]), table, 1)
    listed = [np.repeat(np.arange(classes), row.astype(int)) for row in side.others]
    padded = np.full((len(listed), max(map(len, listed))), classes)
    for row, members in zip(padded, listed, strict=True):
        row[: members.size] = members

    def absorb(laws: Array, members: Array) -> tuple[Array, None]:
        return (laws[:, :, None] * matrices[members]).sum(1), None

    return loops.scan(absorb, jnp.tile(identity, (len(listed), 1)), jnp.asarray(padded.T))[0]
