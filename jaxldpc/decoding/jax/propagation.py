"""`belief_propagation`: the edge between a user's code, ratios and decoder, and the schedules."""

from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes.code import as_code
from jaxldpc.codes.syndromes import for_frames, is_bit
from jaxldpc.decoding.intake import all_columns
from jaxldpc.decoding.jax.arithmetic import numbers_of
from jaxldpc.decoding.jax.layers import Lists, Loop, layer_numbers, loops
from jaxldpc.decoding.jax.rules import Correction
from jaxldpc.decoding.jax.schedules import propagate
from jaxldpc.values import decoders
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.decoders.propagation import Form
from jaxldpc.values.tracing import library, nan_unless

_MATRICES_KEPT = 16


def belief_propagation(
    code: Any, llrs: Any, decoder: str | Decoder = "layered", *, syndrome: Any = None
) -> Array:
    """`decode_llrs` as a JAX function: the final log P(0)/P(1) of every column, after all the iterations.

    It is differentiable in the ratios, and in the decoder's scale and offset. In fixed point the values are
    those of the integer decoder, bit for bit, and gradients pass straight through each rounding. A value that
    saturates passes none.

    Args:
        code: A matrix or a `Code`. It is static: close over it under jit.
        llrs: Ratios, with the bits on the last axis. For a punctured code, the sent bits or all columns. The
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
    form, matrix, llrs = decoder.form, code.matrix, all_columns(code, llrs)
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
    channel = nan_unless(is_valid, numbers.from_ratios(frames))
    corrections = Correction(factors.astype(llrs.dtype), numbers.from_ratios(offsets).astype(llrs.dtype))
    beliefs = propagate(form, loops, channel, signs, corrections)
    return numbers.to_ratios(beliefs).T.reshape(llrs.shape)
