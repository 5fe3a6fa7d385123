"""What every public model function does to its arguments first.

Concrete arguments are validated. Traced ones cannot be, so bad ones come out as NaN.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.multi_edge import MultiEdge, check_counts_of
from jaxldpc.ensembles.pair import SUM_TOLERANCE, AnyEnsemble, Ensemble, as_pair

T = TypeVar("T")


def require_x64() -> None:
    """Raise unless JAX is in 64-bit mode."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError('jaxldpc needs float64: call jax.config.update("jax_enable_x64", True) first')


def ensemble(e: Ensemble, s_max: int = 1) -> Ensemble:
    """``e`` as two float64 rows. Small faults pass, so that finite differences may cross zero."""
    require_x64()
    if not isinstance(e, Ensemble):
        raise InputError(f"expected an Ensemble, got {type(e).__name__}")
    sides = [float64(side) for side in e]
    for name, side in zip(("lam", "rho"), sides, strict=True):
        if side.ndim != 1 or side.size < 2:
            raise InputError(
                f"{name} must be one row of at least 2 coefficients, got shape {side.shape}; "
                "use jax.vmap for a batch"
            )
        if isinstance(side, np.ndarray):
            if not np.isfinite(side).all() or side.min() < -SUM_TOLERANCE:
                raise InputError(f"{name} has a negative or non-finite coefficient")
            if side[0] > SUM_TOLERANCE:
                raise InputError(f"{name}[0] stands for degree 1, and the model needs degrees of at least 2")
            if abs(side.sum() - 1) > SUM_TOLERANCE:
                raise InputError(f"{name} sums to {side.sum():.6g}, not to 1")
    limits.model_size(sides[0].size, sides[1].size, s_max)
    return Ensemble(*sides)


def any_ensemble(e: AnyEnsemble, s_max: int = 1) -> AnyEnsemble:
    """A pair or a multi-edge ensemble. One with a single class and nothing special in it is a pair."""
    if not isinstance(e, MultiEdge):
        return ensemble(e, s_max)
    e = multi_edge(e)
    return ensemble(as_pair(e), s_max) if e.kinds.is_pair else e


def multi_edge(e: MultiEdge) -> MultiEdge:
    """``e`` with float64 counts."""
    require_x64()
    e, kinds = e._replace(bits=float64(e.bits), checks=float64(e.checks)), e.kinds
    if (e.bits.shape, e.checks.shape) != ((len(kinds.bits),), (len(kinds.checks),)):
        raise InputError("bits and checks must each hold one count for each kind; use jax.vmap for a batch")
    if isinstance(e.bits, np.ndarray) and isinstance(e.checks, np.ndarray):
        check_counts_of(e)
    limits.multi_edge_size(kinds.classes, len(kinds.bits) + len(kinds.checks))
    return e


def normalised(e: Ensemble) -> Ensemble:
    """Drop degree 1 and rescale each side to sum to 1. A side that really has degree 1 becomes NaN."""

    def side(c: Array) -> Array:
        kept = jnp.where(np.arange(c.size) > 0, c, 0.0)
        return kept / jnp.where(c[0] > SUM_TOLERANCE, jnp.nan, kept.sum())

    return Ensemble(side(e.lam), side(e.rho))


def unit(name: str, value: ArrayLike) -> Any:
    """A float64 value from 0 to 1."""
    result = float64(value)
    if isinstance(result, np.ndarray) and not ((result >= 0) & (result <= 1)).all():
        raise InputError(f"{name} must lie from 0 to 1, got {value}")
    return result


def length(n: ArrayLike) -> Any:
    """A float64 block length."""
    result = float64(n)
    if isinstance(result, np.ndarray) and not (np.isfinite(result) & (result >= 1)).all():
        raise InputError(f"n must be finite and at least 1, got {n}")
    return result


def static(name: str, value: Any, low: int, high: int) -> int:
    """An integer that sets an array's shape."""
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"{name} sets array shapes and cannot be traced: list it in static_argnames")
    return limits.whole(name, value, low, high)


def broadcast(f: Callable[..., T], *args: Array) -> T:
    """Apply a function of scalars over its broadcast arguments, sharing work on the scalar ones."""
    shape = jnp.broadcast_shapes(*(a.shape for a in args))
    if not shape:
        return f(*args)
    flat = [jnp.broadcast_to(a, shape).ravel() if a.ndim else a for a in args]
    out = jax.vmap(f, in_axes=[0 if a.ndim else None for a in args])(*flat)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), out)


def float64(value: Any) -> Any:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value, dtype=jnp.float64)
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"expected numbers, got {value!r}") from None
