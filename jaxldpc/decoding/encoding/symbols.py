"""Checks of the arrays that a user encodes and decodes."""

from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError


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
