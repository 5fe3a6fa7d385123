"""Checks of the ratios that a user decodes. They may be traced by JAX."""

from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes.code import Code
from jaxldpc.values.tracing import library

_HARD = "a hard decision b has the LLR (1 − 2b)·log((1 − p)/p)"


def all_columns(code: Code, llrs: Any) -> Any:
    """An array, with 0 for each punctured bit that was left out."""
    xp = library(llrs if isinstance(llrs, list | tuple) else [llrs])
    try:
        given = xp.asarray(llrs)
    except ValueError:
        raise InputError("llrs must have the same number of ratios in every frame") from None
    if given.dtype.kind not in "fi" and given.dtype.name != "bfloat16":
        hint = f": {_HARD}" if given.dtype.kind in "bu" else ""
        raise InputError(f"llrs must be signed real numbers, got {given.dtype}{hint}")
    columns = code.matrix.shape[1]
    is_sent = ~np.isin(np.arange(columns), code.punctured)
    if not given.ndim or given.shape[-1] not in (columns, is_sent.sum()):
        wanted = f"{columns} bits" + (f", or the {is_sent.sum()} that are sent," if code.punctured else "")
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
    return xp.where(is_sent, xp.take(given, is_sent.cumsum() - 1, axis=-1), 0)


def _are_bits(given: np.ndarray, is_sent: np.ndarray) -> bool:
    """Whether the sent columns hold both 0 and 1, and nothing else."""
    if given.min(initial=0) < 0 or given.max(initial=0) != 1:
        return False
    sent = given[..., is_sent] if given.shape[-1] == is_sent.size else given
    return bool(0 < np.count_nonzero(sent) == np.count_nonzero(sent == 1) < sent.size)
