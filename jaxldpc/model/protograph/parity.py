"""Whether a base's first columns can be its information bits: the last ones must then be independent.

In a lift they can be so only if each of them has an edge in a row of its own.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops

_NO_PIVOT, _PIVOT = 0.1, 0.5
"""Between these a real cell comes to count as such an edge."""
_GAIN = 1e-12
"""A smaller one is rounding error."""


def dependence(base: Array) -> Array:
    """0 for a whole base whose last columns can be independent, with no slope there, and 1 for any other.

    Real cells pass from one to the other by the edges that are lacking, and by the shares of the parity bits
    without a check and of the checks without a parity bit.
    """
    rows = len(base)
    cells = base[:, -rows:]
    short = jnp.clip((_PIVOT - cells) / (_PIVOT - _NO_PIVOT), 0.0, 1.0)
    lacking = short[_assignment(jax.lax.stop_gradient(short)), np.arange(rows)].sum()
    log_absent = jnp.log(jnp.maximum(1 - cells, _GAIN))  # a product's derivative is slow to compile
    alone = jnp.exp(jnp.append(log_absent.sum(0), log_absent.sum(1))).sum()
    return jnp.minimum(lacking + alone, 1.0) ** 2


def _assignment(costs: Array) -> Array:
    """Each column's row, at the least total cost. The rows join by shortest augmenting paths."""
    columns = np.arange(len(costs))

    def join(owners: Array, row: Array) -> tuple[Array, None]:
        """For each column it keeps the cheapest way to fill it too: the cost, and all the owners then."""
        moves = jnp.where(owners[:, None] < 0, jnp.inf, costs[owners] - costs[owners, columns][:, None])

        def relax(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            totals, plans, _ = state
            through = totals[:, None] + moves
            via, gains = through.argmin(0), through.min(0) < totals - _GAIN
            moved = jnp.where(columns[:, None] == columns, owners[via][:, None], plans[via])
            return (
                jnp.where(gains, through.min(0), totals),
                jnp.where(gains[:, None], moved, plans),
                gains.any(),
            )

        first = costs[row], jnp.where(columns[:, None] == columns, row, owners), jnp.asarray(True)
        totals, plans, _ = loops.while_loop(lambda state: state[2], relax, first)
        return plans[jnp.where(owners < 0, totals, jnp.inf).argmin()], None

    return loops.scan(join, jnp.full(columns.size, -1), jnp.asarray(columns))[0]
