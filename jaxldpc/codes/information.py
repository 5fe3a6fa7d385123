"""Which columns are a code's information bits: the one choice for encoding, counting and shortening.

They are the first k if the others are independent. Otherwise the parity bits are a basis among the columns
that is cheap to solve for, and the information bits avoid the punctured ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.codes import echelon
from jaxldpc.codes.echelon import Eliminator, OutOfTimeError
from jaxldpc.codes.elimination import rank, triangulate
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.inactivation import Triangle, codewords, core_of
from jaxldpc.native.lanes import LANES

_PREMIUM = 3
"""The first k sent bits, as information bits, may cost this many times the XORs of a free choice."""
_GROWTH = 4
"""Each try at a full core takes this many times the columns of the last."""
_MOVES = 2048
"""The information bits that leave punctured columns in one step. Its time grows with their square."""
_OUT_OF_REACH = (
    "the information bits are out of reach in time or memory: raise any time limit, or count all bits"
)


class Parity(NamedTuple):
    """The information bits, and the system that gives the others: the pivots, and the core's ``leads``."""

    information: np.ndarray
    triangle: Triangle
    core: np.ndarray
    leads: np.ndarray


def information_of(matrix: sparse.csr_array, punctured: tuple[int, ...], budget: Budget) -> np.ndarray:
    """`Code.information`, within the budget."""
    graph = Graph.from_matrix(matrix)
    k = graph.n - _rank(graph, budget)
    if has_data_first(matrix, k, budget):
        return np.arange(k)
    try:
        return chosen_parity(graph, punctured, k, Eliminator(budget)).information
    except OutOfTimeError:
        raise InputError(_OUT_OF_REACH) from None


def has_data_first(matrix: sparse.csr_array, k: int, budget: Budget) -> bool:
    """Whether the columns after the first k are independent."""
    parity = matrix[:, k:]
    return not parity.shape[1] or _rank(Graph.from_matrix(parity), budget) == parity.shape[1]


def parity_beside(graph: Graph, information: np.ndarray, eliminator: Eliminator) -> Parity | None:
    """With the data at these k positions, or None if the other columns are dependent."""
    return _solved(graph, _triangle_beside(graph, information), information, eliminator)


def chosen_parity(graph: Graph, punctured: tuple[int, ...], k: int, eliminator: Eliminator) -> Parity:
    """The first k sent bits if they will do and are cheap, and else bits that leave a small core."""
    free = _triangle_beside(graph, np.zeros(0, int))
    first = np.delete(np.arange(graph.n), punctured)[:k]
    usual = _triangle_beside(graph, first)
    is_cheap = _cost(graph, usual.inactive.size) <= _PREMIUM * _cost(graph, free.spare.size)
    if first.size == k and is_cheap and (found := _solved(graph, usual, first, eliminator)):
        return found
    parity = _completed(graph, free, k, eliminator)
    hidden = parity.information[np.isin(parity.information, punctured)]
    for start in range(0, hidden.size, _MOVES):
        parity = _moved_off(graph, parity, hidden[start : start + _MOVES], punctured, eliminator)
    return parity


def _rank(graph: Graph, budget: Budget) -> int:
    if (found := rank(graph, budget)) is None:
        raise InputError(_OUT_OF_REACH)
    return found


def _cost(graph: Graph, core_size: int) -> float:
    """Roughly, in XORs."""
    return graph.bits.size + core_size**2 / echelon.BYTE


def _triangle_beside(graph: Graph, information: np.ndarray) -> Triangle:
    """Of the other bits. It works back from the bits, as the rank does, which leaves a smaller core.

    Those that are not pivots are inactive, last first.
    """
    unknown, checks = np.ones(graph.n, bool), graph.check_start.size - 1
    unknown[information] = False
    kept = unknown[graph.bits]
    degrees = np.diff(np.append(0, np.cumsum(kept))[graph.check_start])
    pairs, spare = triangulate(Graph.of(degrees, graph.bits[kept], graph.n), np.zeros(checks, bool), checks)
    unknown[pairs[:, 1]] = False
    return Triangle(pairs[::-1, 0].copy(), pairs[::-1, 1].copy(), np.flatnonzero(unknown)[::-1].copy(), spare)


def _solved(
    graph: Graph, triangle: Triangle, information: np.ndarray, eliminator: Eliminator
) -> Parity | None:
    core = core_of(graph, triangle)
    leads = eliminator.reduce(core.copy(), triangle.inactive.size)
    if information.size + triangle.pivots.size + leads.size < graph.n:
        return None
    return Parity(information, triangle, core, leads)


def _completed(graph: Graph, triangle: Triangle, k: int, eliminator: Eliminator) -> Parity:
    """Add the first inactive bits that are independent to the pivots. Most need never be looked at."""
    wanted = graph.n - k - triangle.pivots.size
    columns = wanted
    while True:
        columns *= _GROWTH
        some = triangle._replace(inactive=triangle.inactive[:columns])
        core = core_of(graph, some)
        leads = eliminator.reduce(core.copy(), some.inactive.size)
        if leads.size == wanted:
            return Parity(np.sort(np.delete(triangle.inactive, leads)), some, core, leads)


def _moved_off(
    graph: Graph, parity: Parity, hidden: np.ndarray, punctured: tuple[int, ...], eliminator: Eliminator
) -> Parity:
    """Move the data from the punctured bits ``hidden`` to sent ones, as far as any choice allows.

    The codewords whose data lies on those bits alone are distinguished by the leads of their echelon form, so
    the leads can take their place. Taking bits of low degree first leaves the smaller core.
    """
    triangle = parity.triangle._replace(inactive=np.append(parity.triangle.inactive[parity.leads], hidden))
    core, free = core_of(graph, triangle), parity.leads.size + np.arange(hidden.size)
    leads = eliminator.reduce(core, triangle.inactive.size)
    stripes = (free[first : first + LANES] for first in range(0, free.size, LANES))
    words = np.hstack([codewords(graph, triangle, core, leads, stripe) for stripe in stripes])
    sent_parity = np.delete(np.arange(graph.n), np.append(parity.information, punctured))
    lightest_first = np.argsort(graph.bit_degrees()[sent_parity], kind="stable")
    order = np.append(sent_parity[lightest_first], hidden)
    rows = echelon.transpose_beside_identity(words, order, np.arange(hidden.size))
    information = np.union1d(
        np.setdiff1d(parity.information, hidden), order[eliminator.reduce(rows, order.size)]
    )
    found = parity_beside(graph, information, eliminator)
    assert found is not None
    return found
