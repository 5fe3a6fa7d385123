"""Numbers that JAX may be tracing. They cannot be validated, so what would be refused becomes NaN."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxldpc.base import valid


def library(values: Iterable[Any]) -> Any:
    """``jax.numpy`` if any of the values is traced, and else NumPy."""
    return next((value.__array_namespace__() for value in values if valid.is_traced(value)), np)


def stacked(names: Iterable[str], values: Iterable[Any]) -> Any:
    """Single numbers as one array. Those that are not traced are checked."""
    numbers = [
        value if valid.is_traced(value) and value.ndim == 0 else valid.number(name, value)
        for name, value in zip(names, values, strict=True)
    ]
    return library(numbers).asarray(numbers) * 1.0


def nan_unless(is_valid: Any, value: Any) -> Any:
    """``value``, or NaN. It is a product, so that the derivative is NaN too, and not 0."""
    return value * library([is_valid]).where(is_valid, 1.0, np.nan)
