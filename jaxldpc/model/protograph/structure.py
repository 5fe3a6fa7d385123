"""What a base's pattern of edges forces in every lift, and density evolution does not see.

That is low-weight codewords, parity columns that are dependent, and bits of low degree that crowd together.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.model import loops
from jaxldpc.model.erasure.density import cycle_growth
from jaxldpc.values.pair import Ensemble
from jaxldpc.values.protograph import Protograph

_DEPTH = 2
"""Rows that end in a bit of degree 1 are followed through this many columns."""
_POWERS = np.arange(1.0, 4.0)[:, None, None]
_CYCLES = np.arange(3.0, 16.0)
"""The sizes, in bits, of the cycles that a pair's floor counts. Its graph is taken to have girth 6."""
_ROUNDING = 2.0**-46
_NO_PIVOT, _PIVOT = 0.1, 0.5
"""Between these values, a real cell comes to count as a parity column's own edge."""
_GAIN = 1e-12
"""A smaller gain in cost is rounding error."""
_TINY = 1e-13


class Weakness(NamedTuple):
    """Bits of low degree that crowd into a few rows are a short code of their own, with a long tail."""

    crowding: ArrayLike = 0.0
    """The log of the number of rows, over the effective number that such bits fill."""
    leaves: ArrayLike = 0.0
    """The columns of degree 1, for each row. Their rows have no such bits, but do help them."""


def log_floor_of_base(p: Protograph, x: Array, z: Array) -> Array:
    """The log of the floor from the codewords that no choice of shifts avoids, in a lift of size z.

    Take the rows as vertices, and as an edge each column that joins just two of them, once the rows that end
    in a bit of degree 1 are set aside. A column whose two edges lie in one cell is a loop. Shifts commute, so
    two cycles that meet give a codeword in every cyclic lift: three paths between two rows, or two cycles
    through one, with each of their bits twice. With x the Bhattacharyya parameter, the sum of x to those
    weights is a polynomial in the cells. Paths of up to three bits are counted.
    """
    first, second, third = (_has_edge(p.base, edge) * (1 - _ROUNDING) for edge in range(3))
    single, double = first - second, second - third
    sent, _, shortened = p.shares()
    costs = (sent * x + (1 - sent - shortened)) ** 2

    def deeper(ends: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        """Gives a column's cost with every edge ended, and each cell's part in that."""
        ended = jnp.maximum(1 - first + single * ends, _ROUNDING / 2)  # a cell may be a little below 0
        whole = costs * jnp.exp(jnp.log(ended).sum(0))  # a product's derivative is slow to compile
        return whole * single / ended @ (1 - np.eye(len(sent))), (whole, ended)

    whole, ended = (part[-1] for part in loops.scan(deeper, jnp.zeros_like(single), length=_DEPTH + 1)[1])
    open_, looped = single / ended, double / ended
    joins = whole * open_[:, None] * open_ * (1 - np.eye(len(single)))[..., None]
    edges = joins[None] ** _POWERS[..., None]
    one = edges.sum(-1)
    two = one @ one
    back = jnp.diagonal(two, axis1=1, axis2=2)
    three = two @ one
    paths = one + two + three - one * (back[:, None] + back[:, :, None] - one**2)
    a, b, c = paths * np.triu(np.ones(one.shape[1:]), 1)
    cycles = (back - (edges**2).sum((2, 3)) + jnp.diagonal(three, axis1=1, axis2=2)) / 2
    cycles += ((whole * looped) ** _POWERS).sum(-1)
    total = (a**3 - 3 * a * b + 2 * c).sum() / 6 + (cycles[0] ** 2 - cycles[1]).sum() / 2
    # Two cycles must be told from one by a difference, which leaves rounding errors of this size.
    total = jnp.maximum(total - _ROUNDING * ((a**3).sum() + (cycles[0] ** 2).sum()), 0.0) + 1e-300
    return jnp.log(z) + _log_confusion(jnp.log(total))


def _has_edge(base: Array, edge: int) -> Array:
    """The chance that a cell has over ``edge`` edges. At a whole cell the slope is that of removing one."""
    is_rising = ((base > edge) | (edge == 0)) & (base <= edge + 1)
    return jnp.where(is_rising, base - edge, base > edge)


def log_floor_of_pair(e: Ensemble, x: Array) -> Array:
    """A random graph has μˢ/2s cycles of s bits of degree 2, where μ = λ′(0)·ρ′(1)."""
    counts = (cycle_growth(e) + _ROUNDING) ** _CYCLES / (2 * _CYCLES)
    return jnp.log(counts @ jnp.exp(_log_confusion(_CYCLES * jnp.log(x))) + 1e-300)


def _log_confusion(log_bound: Array) -> Array:
    """The log of the pairwise error probability, which is about Q(√2t) for a Bhattacharyya bound of e⁻ᵗ."""
    return log_bound - jnp.log(4 + 4 * np.pi * jnp.maximum(-log_bound, 0.0)) / 2


def dependence(base: Array) -> Array:
    """0 for a whole base whose last columns can be independent, with no slope there, and 1 for any other.

    They can be independent in a lift only if each has an edge in a row of its own. With real cells the result
    grows with the edges that are lacking, and with the shares of the parity bits without a check and of the
    checks without a parity bit.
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


def weakness(p: Protograph) -> Weakness:
    degrees = jnp.maximum(p.base.sum(0), 1.0)
    second_edge = jnp.minimum(degrees - 1, 1.0)
    inner = second_edge**2 * (3 - 2 * second_edge)  # 0 for a leaf and 1 for any other column, with no corner
    sent, unsent, shortened = p.shares()
    loads = p.base @ ((1 - shortened) * inner / degrees**2) + _TINY
    rows = jnp.maximum(1 - p.base @ ((1 - inner) * unsent), _TINY)  # an unsent leaf takes its check along
    crowding = jnp.log((rows @ loads**2) * rows.sum() / (rows @ loads) ** 2)
    return Weakness(crowding, (1 - inner) @ sent / rows.sum())
