"""`belief_propagation`, and its two schedules.

Beliefs are bits by frames, so that an edge is a whole row in memory.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes.code import as_code
from jaxldpc.codes.words import all_columns, for_frames, is_bit
from jaxldpc.decoding.jax.layers import Lists, Loop, layer_numbers, loops
from jaxldpc.decoding.jax.rules import Correction, check_messages, numbers_of
from jaxldpc.values import decoders
from jaxldpc.values.decoders import Decoder, Form
from jaxldpc.values.tracing import library, nan_unless

_MATRICES_KEPT = 16


def belief_propagation(
    code: Any, llrs: Any, decoder: str | Decoder = "layered", *, syndrome: Any = None
) -> Array:
    """`decode_llrs` as a JAX function: the final log P(0)/P(1) of every column, after all the iterations.

    It is differentiable in the LLRs, and in the decoder's scale and offset. In fixed point the values are
    those of the integer decoder, bit for bit, and gradients pass straight through each rounding. A value that
    saturates passes none.

    Args:
        code: A matrix or a `Code`. It is static: close over it under jit.
        llrs: LLRs, with the bits on the last axis. For a punctured code, the sent bits or all columns. The
            result is float64 if they are and JAX allows it, and else float32. From 1e24 on they count as
            infinite. A traced NaN makes its frame NaN.
        decoder: A `Decoder` or a name. A scale or an offset that an optimiser has moved out of range is used
            as it stands.
        syndrome: As in `decode_llrs`. It may be traced, and then a value other than 0 and 1 makes its frame
            NaN.

    >>> decoder = Decoder("offset-min-sum", iterations=5, bits=6)
    >>> belief_propagation([[1, 1, 0], [0, 1, 1]], [-2.1, 0.4, -1.0], decoder).tolist()
    [-2.0, -1.5, -1.5]
    """
    code = as_code(code)
    decoder = decoder if isinstance(decoder, Decoder) else decoders.soft(decoder)
    form, matrix, llrs = decoder.form, code.matrix, all_columns(llrs, code.matrix.shape[1], code.punctured)
    syndromes = None if syndrome is None else for_frames(matrix, syndrome, llrs.shape[:-1])
    numbers = numbers_of(form.arithmetic)
    dtype = jax.dtypes.canonicalize_dtype(jnp.promote_types(llrs.dtype, jnp.float32))
    scales = _by_iteration("scale", 1.0 if decoder.scale is None else decoder.scale, form)
    offsets = _by_iteration("offset", 0.0 if decoder.offset is None else decoder.offset, form)
    llrs, offsets = (x if valid.is_traced(x) else numbers.narrowed(x.astype(float)) for x in (llrs, offsets))
    pattern = (np.asarray(array, np.int32).tobytes() for array in (matrix.indptr, matrix.indices))
    tables = _loops(*pattern, matrix.shape[1], form.is_layered)
    return _decode(form, tables, llrs.astype(dtype), syndromes, numbers.factors(scales), offsets)


def _by_iteration(name: str, value: Any, form: Form) -> Any:
    """One that is not traced stays in float64, as the kernels read it."""
    if np.shape(value) not in ((), (form.iterations,)):
        raise InputError(
            f"{name} must be one number, or one for each of {form.iterations} iterations; "
            f"got the shape {np.shape(value)}"
        )
    if not valid.is_traced(value):
        value = np.array([valid.number(name, item) for item in np.ravel(value)])
    return library([value]).broadcast_to(value.astype(float), (form.iterations,))


@lru_cache(maxsize=_MATRICES_KEPT)
def _loops(start: bytes, bits: bytes, n: int, is_layered: bool) -> tuple[Loop, ...]:
    """Flooding may take the checks in any order, so it takes those of one degree together."""
    degrees = np.diff(np.frombuffer(start, np.int32))
    checks = Lists.of(degrees, np.frombuffer(bits, np.int32))
    return loops(checks, layer_numbers(checks, checks, n) if is_layered else degrees, n)


@partial(jax.jit, static_argnums=0)
def _decode(
    form: Form, loops: tuple[Loop, ...], llrs: Array, syndromes: Array | None, factors: Array, offsets: Array
) -> Array:
    numbers, frames = numbers_of(form.arithmetic), llrs.reshape(-1, llrs.shape[-1]).T
    is_valid = ~jnp.isnan(frames).any(0) & jnp.isfinite(factors + offsets).all()
    signs = None
    if syndromes is not None:
        is_valid &= is_bit(syndromes).all(1)
        signs = jnp.where(syndromes.T == 1, -1, 1).astype(llrs.dtype)
    channel = nan_unless(is_valid, numbers.from_llrs(frames))
    corrections = Correction(factors.astype(llrs.dtype), numbers.from_llrs(offsets).astype(llrs.dtype))
    beliefs = _propagate(form, loops, channel, signs, corrections)
    return numbers.to_llrs(beliefs).T.reshape(llrs.shape)


_State = tuple[Array, tuple[Array, ...]]
"""The beliefs, and each loop's messages: steps by degree by width by frames."""


class _Checks(NamedTuple):
    """Those of one step, or of each step of a loop."""

    bits: Array | np.ndarray
    """Degree by width."""
    signs: Array | None
    """Width by frames: (−1)^s, where there is a syndrome s."""


_Step = Callable[[Array, _Checks, Array], tuple[Array, Array]]


def _propagate(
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
        new = check_messages(form.rule, numbers, t, correction)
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
