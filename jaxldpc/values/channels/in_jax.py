"""What a user's law or constellation needs of JAX. It is imported only for one that has JAX's arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from jaxldpc.values.channels.channel import Law

Row = Callable[..., Any]


def float64() -> Any:
    return jax.enable_x64(True)


@partial(jax.jit, static_argnums=0)
def at_each(row: Row, shared: Any, noises: Any) -> Any:
    """``row(shared, noise)``, one at a time, so that a derivative needs the memory of only one."""
    return jax.lax.map(jax.checkpoint(partial(row, shared)), noises)


def laws(law: Callable[[Any], Law], noises: Any) -> Law | None:
    """A row for each noise, or None for a law that JAX cannot trace."""
    try:
        return jax.vmap(law)(noises)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return None


@partial(jax.jit, static_argnums=0)
def of_each(row: Row, rows: Law) -> Any:
    return jax.vmap(row)(rows)
