"""An encoder's list of XORs, run in JAX."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxldpc.decoding.encoding.parity import Layout
from jaxldpc.decoding.jax.layers import Lists, layer_numbers, loops

_Steps = tuple[np.ndarray, np.ndarray]
"""For each step of a loop, the rows that it sets, and the terms of each."""


class TracedLayout(NamedTuple):
    """A `Layout`, whose sums are taken a layer at a time."""

    information: np.ndarray
    rows: int
    loops: list[_Steps]

    @classmethod
    def of(cls, layout: Layout) -> "TracedLayout":
        sums, rows = layout.schedule
        terms, targets = Lists.of(sums.sizes, sums.terms), Lists.of(np.ones_like(sums.sizes), sums.targets)
        steps = [
            (np.where(loop.members < 0, rows, targets.rows[loop.members]).astype(np.int32), loop.rows)
            for loop in loops(terms, layer_numbers(terms, targets, rows), rows)
        ]
        return cls(layout.information.astype(np.int32), rows, steps)

    def encode(self, data: Array, n: int) -> Array:
        return _run(self.rows, self.information, self.loops, data)[:n]


@partial(jax.jit, static_argnums=0)
def _run(rows: int, information: Array, loops: list[_Steps], data: Array) -> Array:
    def add(work: Array, step: _Steps) -> tuple[Array, None]:
        targets, terms = step
        values = work.at[terms].get(mode="fill", fill_value=0)
        return work.at[targets].set(jnp.bitwise_xor.reduce(values), mode="drop"), None

    work = jnp.zeros_like(data, shape=(rows, *data.shape[1:])).at[information].set(data)
    for steps in loops:
        work, _ = lax.scan(add, work, steps)
    return work
