"""What every public model function does first: it checks its arguments, and broadcasts over them.

Concrete arguments are validated. Traced ones cannot be, so bad ones become NaN, and so do their derivatives.
"""

import contextlib
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import precision
from jaxldpc.values import channels, decoders
from jaxldpc.values.channels.channel import ChannelTable
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.multi_edge import MultiEdge, valid_counts
from jaxldpc.values.pair import SUM_TOLERANCE, AnyEnsemble, Ensemble, as_pair, no_pair
from jaxldpc.values.protograph import MAX_CELL, Protograph, check_cells
from jaxldpc.values.tracing import nan_unless

P = ParamSpec("P")
T = TypeVar("T")

jax.tree_util.register_dataclass(ChannelTable)


def vectorised(*names: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Jit a function of scalars, and broadcast it over the arguments of these names.

    Work that depends on none of those is done once. Keyword-only arguments are static. Wherever an argument
    is NaN, so is the result.
    """

    def decorate(f: Callable[..., T]) -> Callable[..., T]:
        places = [list(inspect.signature(f).parameters).index(name) for name in names]

        @wraps(f)
        def mapped(*arguments: Any, **static: Any) -> T:
            def strict(*scalars: Any) -> T:
                return nan_like(scalars, f(*scalars, **static))

            arrays = {place: arguments[place] for place in places if arguments[place].ndim}
            if not arrays:
                return strict(*arguments)
            shape = jnp.broadcast_shapes(*(a.shape for a in arrays.values()))
            axes = [0 if place in arrays else None for place in range(len(arguments))]
            flat = [jnp.broadcast_to(a, shape).ravel() if i in arrays else a for i, a in enumerate(arguments)]
            out = jax.vmap(strict, axes)(*flat)
            return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), out)

        return precision.jit(mapped)

    return decorate


def nan_like(arguments: Any, result: T) -> T:
    """``result``, or NaN and False throughout if the arguments hold a NaN, which a branch may hide."""
    is_valid = ~jnp.isnan(ravel_pytree(arguments)[0]).any()
    return jax.tree.map(lambda x: x & is_valid if x.dtype == bool else nan_unless(is_valid, x), result)


def require_x64() -> None:
    """Raise unless JAX is in 64-bit mode."""
    if not precision.has_float64():
        raise RuntimeError(
            'jaxldpc needs float64: call jax.config.update("jax_enable_x64", True) first or, to stay in '
            "float32, wrap the function that calls the model in jaxldpc.in_float64"
        )


def ensemble(e: Ensemble, s_max: int = 1) -> Ensemble:
    """``e`` as two float64 rows. Small faults are allowed, so that finite differences may cross zero."""
    require_x64()
    if not isinstance(e, Ensemble):
        raise no_pair(e)
    lam, rho = _side("lam", float64(e.lam)), _side("rho", float64(e.rho))
    valid.model_size(lam.size, rho.size, s_max)
    return Ensemble(lam, rho)


def _side(name: str, side: Any) -> Any:
    if side.ndim != 1 or side.size < 2:
        raise InputError(
            f"{name} must be one row of at least 2 coefficients, got shape {side.shape}; "
            "use jax.vmap for a batch"
        )
    if valid.is_traced(side):
        return _traced_side(side)
    if not np.isfinite(side).all() or side.min() < -SUM_TOLERANCE:
        raise InputError(f"{name} has a negative or non-finite coefficient")
    if side[0] > SUM_TOLERANCE:
        raise InputError(f"{name}[0] stands for degree 1, and the model needs degrees of at least 2")
    if abs(side.sum() - 1) > SUM_TOLERANCE:
        raise InputError(f"{name} sums to {side.sum():.6g}, not to 1")
    return side


@jax.jit
def _traced_side(side: Array) -> Array:
    """A traced λ or ρ, or NaN. It may have any positive sum, since the model rescales it."""
    total = side.sum()
    fault = jnp.maximum(side[0], -side.min())
    return nan_unless((total > 0) & jnp.isfinite(total) & (fault <= SUM_TOLERANCE * total), side)


def any_ensemble(e: AnyEnsemble, s_max: int = 1) -> AnyEnsemble:
    """A pair or a multi-edge ensemble. One that a pair describes exactly becomes that pair."""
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
    valid.multi_edge_size(kinds.classes, len(kinds.bits) + len(kinds.checks))
    return valid_counts(e)


def protograph(p: Protograph) -> Protograph:
    """``p`` with a float64 base. A traced base that is not valid becomes NaN."""
    require_x64()
    if not isinstance(p, Protograph):
        raise InputError(f"expected a Protograph, got {type(p).__name__}")
    base = float64(p.base)
    if base.ndim != 2:
        raise InputError(f"base must be one table, got shape {base.shape}; use jax.vmap for a batch")
    if not valid.is_traced(base):
        check_cells(base, SUM_TOLERANCE)
        return p._replace(base=base)
    in_range = (base.min() >= -SUM_TOLERANCE) & (base.max() <= MAX_CELL)
    has_edges = (base.max(0) > 0).all() & (base.max(1) > 0).all()
    return p._replace(base=nan_unless(in_range & has_edges, base))


def normalised(e: Ensemble) -> Ensemble:
    """Drop degree 1 and rescale each side to sum to 1."""

    def side(c: Array) -> Array:
        kept = jnp.where(np.arange(c.size) > 0, c, 0.0)
        return kept / kept.sum()

    return Ensemble(side(e.lam), side(e.rho))


def channel(given: str | channels.Channel) -> channels.Channel:
    """The channel as a pytree. One that declares no arrays has no leaves, and `jit` compiles for each."""
    value = channels.named(given).modelled
    with contextlib.suppress(ValueError):  # its type is a pytree already
        jax.tree_util.register_static(type(value))
    return value


def decoder(given: str | Decoder) -> Decoder:
    """The decoder with float64 leaves. Traced ones that are out of range become NaN."""
    value = given if isinstance(given, Decoder) else decoders.soft(given)
    if value.scale is None:
        return value
    scale, offset = float64(value.scale), float64(value.offset)
    return value._replace(
        scale=guarded(
            (scale > 0) & (scale <= 1 + SUM_TOLERANCE), scale, "scale must be over 0 and at most 1"
        ),
        offset=guarded(offset >= -SUM_TOLERANCE, offset, "offset must be at least 0"),
    )


def noise(channel: channels.Channel, value: ArrayLike) -> Any:
    """A float64 noise of this channel: σ, ε or the crossover probability."""
    if isinstance(channel, channels.Erasure):
        return unit("epsilon", value)
    result, (low, high) = float64(value), channel.known_range
    is_unknown = (result < low) | (result > high)
    if valid.is_traced(result) or valid.is_traced(low):
        # A noise is in range while more of it makes the channel worse, and the capacity is not yet 0.
        fixed = jax.lax.stop_gradient(jnp.asarray(result))
        bhattacharyya, slope = jax.jvp(channel.bhattacharyya, (fixed,), (jnp.ones_like(fixed),))
        return nan_unless((fixed > 0) & ~is_unknown & (bhattacharyya < 1) & (slope >= 0), result)
    for extreme in (result.min(), result.max()) if result.size else ():
        channel.noise_unit.checked(extreme)
    if is_unknown.any():
        raise InputError(f"the law is sound only for sigma from {low:.4g} to {high:.4g}, got {result}")
    return result


def unit(name: str, value: ArrayLike) -> Any:
    """A float64 value from 0 to 1."""
    result = float64(value)
    return guarded((result >= 0) & (result <= 1), result, f"{name} must lie from 0 to 1")


def length(n: ArrayLike) -> Any:
    """A float64 block length."""
    result = float64(n)
    return guarded((result >= 1) & (result < np.inf), result, "n must be finite and at least 1")


def guarded(is_valid: Any, value: Any, rule: str) -> Any:
    """``value``. An entry that breaks the rule is refused or, if it is traced, becomes NaN."""
    if valid.is_traced(value):
        return nan_unless(is_valid, value)
    if not is_valid.all():
        raise InputError(f"{rule}, got {value}")
    return value


def static(name: str, value: Any, low: int, high: int) -> int:
    """An integer that sets an array's shape."""
    if valid.is_traced(value):
        raise InputError(f"{name} sets array shapes and cannot be traced: list it in static_argnames")
    return valid.whole(name, value, low, high)


def float64(value: Any) -> Any:
    if any(map(valid.is_traced, jax.tree.leaves(value))):
        return jnp.asarray(value, dtype=jnp.float64)
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"expected numbers, got {value!r}") from None
