"""Checks of a user's words, as bits, LLRs or packets, and their syndromes. JAX may trace them."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.tracing import library

NOT_A_BIT = 255
"""It fills the syndrome of a traced word that would have been refused."""
_HARD = "a hard decision b has the LLR (1 − 2b)·log((1 − p)/p)"


def syndrome_of(matrix: sparse.csr_array, words: Any) -> Any:
    """As uint8, with the checks on the last axis."""
    checks, columns = matrix.shape
    words = _bits("words", words, columns, "one for each column of H, punctured ones too")
    if not valid.is_traced(words):
        sums = matrix @ words.reshape(-1, columns).T.astype(np.uint8)  # overflow keeps a sum's parity
        return (sums.T % 2).reshape(*words.shape[:-1], checks)
    xp, edges = library([words]), matrix.tocoo()
    sums = xp.zeros((*words.shape[:-1], checks), np.uint8)
    sums = sums.at[..., edges.row].add(words.astype(np.uint8)[..., edges.col])
    return xp.where(is_bit(words).all(-1, keepdims=True), sums % 2, NOT_A_BIT)


def for_frames(matrix: sparse.csr_array, syndrome: Any, frames: tuple[int, ...]) -> Any:
    """A row for each of the frames, whose axes have these sizes. A single syndrome serves them all."""
    checks = matrix.shape[0]
    given = _bits("syndrome", syndrome, checks, "one for each row of H")
    if given.shape[:-1] not in ((), frames):
        raise InputError(
            f"syndrome must have a row for each frame of llrs, and so the shape {(*frames, checks)}, "
            f"or be one row for all; got the shape {given.shape}"
        )
    return library([given]).broadcast_to(given, (*frames, checks)).reshape(-1, checks)


def is_bit(values: Any) -> Any:
    return (values == 0) | (values == 1)


def all_columns(llrs: Any, columns: int, punctured: tuple[int, ...]) -> Any:
    """An array, with 0 for each punctured bit that was left out."""
    given = _frames("llrs", llrs)
    if given.dtype.kind not in "fi" and given.dtype.name != "bfloat16":
        hint = f": {_HARD}" if given.dtype.kind in "bu" else ""
        raise InputError(f"llrs must be signed real numbers, got {given.dtype}{hint}")
    is_sent = ~np.isin(np.arange(columns), punctured)
    if not given.ndim or given.shape[-1] not in (columns, is_sent.sum()):
        wanted = f"{columns} bits" + (f", or the {is_sent.sum()} that are sent," if punctured else "")
        raise InputError(f"llrs must have the code's {wanted} on its last axis, got the shape {given.shape}")
    if not valid.is_traced(given) and (unknown := np.argwhere(np.isnan(given))).size:
        raise InputError(
            f"llrs has NaN at index {tuple(unknown[0].tolist())}: a bit with no information has 0"
        )
    if not valid.is_traced(given) and _are_bits(np.asarray(given), is_sent):
        raise InputError(
            f"llrs holds only 0 and 1, as bits do, and as LLRs neither says that a bit is 1: {_HARD}"
        )
    if given.shape[-1] == columns:
        return given
    xp = library([given])
    return xp.where(is_sent, xp.take(given, is_sent.cumsum() - 1, axis=-1), 0)


def as_symbols(name: str, given: Any, rows: tuple[int, ...], wanted: str) -> np.ndarray:
    """Unsigned integers or booleans, in one of these numbers of ``rows``, which ``wanted`` describes."""
    if isinstance(given, bytes | bytearray | str):
        raise InputError(
            f"{name} must be an array of unsigned integers, got {type(given).__name__}: cut bytes into "
            f"packets with np.frombuffer({name}, np.uint8).reshape({rows[0]}, -1)"
        )
    array = given if valid.is_traced(given) else as_array(name, given)
    if isinstance(given, list | tuple) and array.dtype.kind == "i" and array.min(initial=0) >= 0:
        array = array.astype(np.min_scalar_type(array.max(initial=0)))  # Python's integers have no width
    if array.dtype.kind not in "ub":
        hint = f": convert it, as with {name}.astype(np.uint8)" if array.dtype.kind in "if" else ""
        raise InputError(f"{name} must hold unsigned integers, got {array.dtype}{hint}")
    if not array.ndim or len(array) not in rows:
        is_transposed = array.ndim > 1 and array.shape[-1] in rows
        hint = ": the first axis counts them, so transpose it" if is_transposed else ""
        raise InputError(f"{name} must have {wanted}, got the shape {array.shape}{hint}")
    return array


def as_mask(name: str, given: Any, size: int) -> np.ndarray:
    """``size`` booleans. Integers are refused, since they could as well be positions."""
    mask = as_array(name, given)
    if mask.dtype != bool:
        raise InputError(
            f"{name} must be a boolean mask, got {mask.dtype}: for a list of positions, "
            f"use np.isin(np.arange({size}), positions)"
        )
    if mask.shape != (size,):
        raise InputError(f"{name} must have {size} entries, one for each row, got the shape {mask.shape}")
    return mask


def as_array(name: str, given: Any) -> np.ndarray:
    valid.untraced(name, given)
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError(f"the rows of {name} must all have the same length") from None


def _frames(name: str, values: Any) -> Any:
    """An array, which is JAX's if any of the values is traced."""
    try:
        return library(values if isinstance(values, list | tuple) else [values]).asarray(values)
    except ValueError:
        raise InputError(f"{name} must have the same number of bits in every frame") from None


def _bits(name: str, values: Any, size: int, meaning: str) -> Any:
    """An array with so many on its last axis. Traced values cannot be checked."""
    given = _frames(name, values)
    if given.dtype.kind not in "biuf" and given.dtype.name != "bfloat16":
        raise InputError(f"{name} must be an array of 0 and 1, got {type(values).__name__} of {given.dtype}")
    if given.shape[-1:] != (size,):
        hint = ": transpose it" if given.ndim == 2 and len(given) == size else ""
        raise InputError(
            f"{name} must have {size} bits on the last axis, {meaning}; got the shape {given.shape}{hint}"
        )
    if not valid.is_traced(given) and not (is_valid := is_bit(given)).all():
        first = tuple(map(int, np.unravel_index(is_valid.argmin(), given.shape)))
        raise InputError(f"{name} must hold only 0 and 1, but has {given[first]} at index {first}")
    return given


def _are_bits(given: np.ndarray, is_sent: np.ndarray) -> bool:
    """Whether the sent columns hold both 0 and 1, and nothing else."""
    if given.min(initial=0) < 0 or given.max(initial=0) != 1:
        return False
    sent = given[..., is_sent] if given.shape[-1] == is_sent.size else given
    return bool(0 < np.count_nonzero(sent) == np.count_nonzero(sent == 1) < sent.size)
