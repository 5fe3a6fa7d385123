"""How every public model function meets JAX's transformations."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxldpc.model import precision
from jaxldpc.values.tracing import nan_unless

T = TypeVar("T")


def jit(f: Callable[..., T], static_argnums: int | tuple[int, ...] = ()) -> Callable[..., T]:
    """`jax.jit`, whose backward pass keeps the 64-bit mode even if the caller's has ended by then."""

    @wraps(f)
    def enclosed(*arguments: Any) -> T:
        return precision.enclosed(partial(f, *arguments))

    lasting, local = (jax.jit(g, static_argnums=static_argnums) for g in (f, enclosed))
    return lambda *arguments: (lasting if precision.is_lasting() else local)(*arguments)


def broadcast(f: Callable[..., T], shared: Any, *numbers: Array) -> T:
    """``f(shared, *numbers)`` for each entry of the numbers. Work on ``shared`` and on scalars is done once.

    Wherever an argument is NaN, so is the result.
    """

    def strict(*arguments: Any) -> T:
        return nan_like(arguments, f(*arguments))

    shape = jnp.broadcast_shapes(*(a.shape for a in numbers))
    if not shape:
        return strict(shared, *numbers)
    flat = [jnp.broadcast_to(a, shape).ravel() if a.ndim else a for a in numbers]
    out = jax.vmap(strict, in_axes=[None, *(0 if a.ndim else None for a in numbers)])(shared, *flat)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), out)


def nan_like(arguments: Any, result: T) -> T:
    """``result``, or NaN and False throughout if the arguments hold a NaN, which a branch may hide."""
    is_valid = ~jnp.isnan(ravel_pytree(arguments)[0]).any()
    return jax.tree.map(
        lambda leaf: nan_unless(is_valid, leaf) if _is_real(leaf) else leaf & is_valid, result
    )


def _is_real(leaf: Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating)
