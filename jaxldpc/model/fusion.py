"""Keep XLA from compiling the same arithmetic many times over."""

from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")


def once(values: T) -> T:
    """The same real arrays, which are computed in one place, as their derivatives are.

    On a CPU, XLA copies a chain of cheap operations into every kernel that reads its result, and the
    derivatives of a long formula are such chains. It copies no division, so this divides by a 1 that it
    cannot see. A barrier alone would not do: JAX 0.10 removes it before the copying.
    """
    one = jax.lax.optimization_barrier(np.ones(()))
    return jax.tree.map(lambda value: value / one, values)
