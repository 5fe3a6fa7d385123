"""The two schedules in JAX. Beliefs are bits by frames, so that an edge is a whole row in memory."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxldpc.decoding.jax import rules
from jaxldpc.decoding.jax.arithmetic import numbers_of
from jaxldpc.decoding.jax.layers import Loop
from jaxldpc.decoding.jax.rules import Correction
from jaxldpc.values.decoders.propagation import Form

_State = tuple[Array, tuple[Array, ...]]
"""The beliefs, and each loop's messages: steps by degree by width by frames."""


class _Checks(NamedTuple):
    """Those of one step, or of each step of a loop."""

    bits: Array | np.ndarray
    """Degree by width."""
    signs: Array | None
    """Width by frames: (−1)^s, where there is a syndrome s."""


_Step = Callable[[Array, _Checks, Array], tuple[Array, Array]]


def propagate(
    form: Form, loops: tuple[Loop, ...], channel: Array, signs: Array | None, corrections: Correction
) -> Array:
    """The final beliefs. A gradient keeps only the state between iterations, and works out the rest again.

    ``signs`` are checks by frames, and multiply the messages.
    """
    numbers = numbers_of(form.arithmetic)
    tables = [_Checks(loop.rows, None if signs is None else signs[loop.members]) for loop in loops]

    def exchange(beliefs: Array, checks: _Checks, old: Array, correction: Correction) -> tuple[Array, Array]:
        """What these checks' bits send, and what they get back. Padding is a bit that is surely 0."""
        t = numbers.belief(beliefs.at[checks.bits].get(mode="clip", wrap_negative_indices=False) - old)
        t = jnp.where((checks.bits < len(beliefs))[..., None], t, numbers.most_message)
        new = rules.messages(form.rule, numbers, t, correction)
        return t, new if checks.signs is None else new * checks.signs

    def layered(state: _State, correction: Correction) -> _State:
        def step(beliefs: Array, checks: _Checks, old: Array) -> tuple[Array, Array]:
            t, new = exchange(beliefs, checks, old, correction)
            return beliefs.at[checks.bits].set(numbers.belief(t + new), mode="drop", unique_indices=True), new

        return _sweep(step, tables, *state)

    def flooding(state: _State, correction: Correction) -> _State:
        def step(sums: Array, checks: _Checks, old: Array) -> tuple[Array, Array]:
            _, new = exchange(state[0], checks, old, correction)
            return sums.at[checks.bits].add(new, mode="drop"), new

        sums, messages = _sweep(step, tables, channel, state[1])
        return numbers.belief(sums), messages

    iterate = jax.checkpoint(layered if form.is_layered else flooding, prevent_cse=False)
    silence = tuple(jnp.zeros_like(channel, shape=(*loop.rows.shape, channel.shape[1])) for loop in loops)
    (beliefs, _), _ = lax.scan(lambda *both: (iterate(*both), None), (channel, silence), corrections)
    return beliefs


def _sweep(step: _Step, tables: list[_Checks], beliefs: Array, messages: tuple[Array, ...]) -> _State:
    """One pass over all checks. A gradient works out each step again too, which keeps it in the cache."""
    take = jax.checkpoint(lambda beliefs, entry: step(beliefs, *entry), prevent_cse=False)
    updated = []
    for table, old in zip(tables, messages, strict=True):
        beliefs, new = lax.scan(take, beliefs, (table, old))
        updated.append(new)
    return beliefs, tuple(updated)
