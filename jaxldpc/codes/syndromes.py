"""The syndrome H·x of a word, and the checks of a user's own. Both may be traced by JAX."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.tracing import library

NOT_A_BIT = 255
"""It fills the syndrome of a traced word that would have been refused."""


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


def _bits(name: str, values: Any, size: int, meaning: str) -> Any:
    """An array with so many on its last axis. Traced values cannot be checked."""
    try:
        given = library(values if isinstance(values, list | tuple) else [values]).asarray(values)
    except ValueError:
        raise InputError(f"{name} must have the same number of bits in every frame") from None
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
