"""Choosing an encoder's parity bits: a basis among the columns that is cheap to solve for."""

from typing import NamedTuple

import numpy as np

from jaxldpc.codes import echelon
from jaxldpc.codes.elimination import Eliminator, triangulate
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.inactivation import Triangle, core_of
from jaxldpc.decoding.encoding.scheduling import schedule_of
from jaxldpc.decoding.encoding.xors import Schedule

_PREMIUM = 3
"""The usual layout, with the data first, may cost this many times the XORs of a free choice."""
_GROWTH = 4
"""Each try at a full core takes this many times the columns of the last."""
_MOVES = 2048
"""The information bits that leave punctured columns in one step. Its time grows with their square."""


class Layout(NamedTuple):
    """The positions of the data in a codeword, and the XORs that give the other bits."""

    information: np.ndarray
    schedule: Schedule

    def encode(self, data: np.ndarray, n: int) -> np.ndarray:
        return self.schedule.run(data, np.arange(len(data)), self.information, np.ones(n, bool))


def layout_at(graph: Graph, information: np.ndarray, eliminator: Eliminator) -> Layout | None:
    """With the data at these k positions, or None if the other columns are dependent."""
    return _solved(graph, _triangle_beside(graph, information), information, eliminator)


def chosen_layout(graph: Graph, punctured: tuple[int, ...], k: int, eliminator: Eliminator) -> Layout:
    """The first k sent bits if they will do and are cheap, and else bits that leave a small core."""
    free = _triangle_beside(graph, np.zeros(0, int))
    first = np.delete(np.arange(graph.n), punctured)[:k]
    usual = _triangle_beside(graph, first)
    is_cheap = _cost(graph, usual.inactive.size) <= _PREMIUM * _cost(graph, free.spare.size)
    if first.size == k and is_cheap and (found := _solved(graph, usual, first, eliminator)):
        return found
    layout = _completed(graph, free, k, eliminator)
    hidden = layout.information[np.isin(layout.information, punctured)]
    for start in range(0, hidden.size, _MOVES):
        layout = _moved_off(graph, layout, hidden[start : start + _MOVES], punctured, eliminator)
    return layout


def unit_rows(count: int) -> np.ndarray:
    """The identity matrix, packed into words."""
    rows, places = np.zeros((count, echelon.words(count)), np.uint64), np.arange(count, dtype=np.uint64)
    rows[places, places // 64] = np.uint64(1) << places % 64
    return rows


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
) -> Layout | None:
    core = core_of(graph, triangle)
    leads = eliminator.reduce(core.copy(), triangle.inactive.size)
    if information.size + triangle.pivots.size + leads.size < graph.n:
        return None
    return Layout(information, schedule_of(graph, triangle, core, leads, eliminator))


def _completed(graph: Graph, triangle: Triangle, k: int, eliminator: Eliminator) -> Layout:
    """Add the first inactive bits that are independent to the pivots. Most need never be looked at."""
    wanted = graph.n - k - triangle.pivots.size
    columns = wanted
    while True:
        columns *= _GROWTH
        some = triangle._replace(inactive=triangle.inactive[:columns])
        core = core_of(graph, some)
        leads = eliminator.reduce(core.copy(), some.inactive.size)
        if leads.size == wanted:
            information = np.sort(np.delete(triangle.inactive, leads))
            return Layout(information, schedule_of(graph, some, core, leads, eliminator))


def _moved_off(
    graph: Graph, layout: Layout, hidden: np.ndarray, punctured: tuple[int, ...], eliminator: Eliminator
) -> Layout:
    """Move the data from the punctured bits ``hidden`` to sent ones, as far as any choice allows.

    The codewords whose data lies on those bits alone are told apart by the leads of their echelon form, so
    the leads can take their place. Taking bits of low degree first leaves the smaller core.
    """
    codewords = Layout(hidden, layout.schedule).encode(unit_rows(hidden.size), graph.n)
    sent_parity = np.delete(np.arange(graph.n), np.append(layout.information, punctured))
    lightest_first = np.argsort(graph.bit_degrees()[sent_parity], kind="stable")
    order = np.append(sent_parity[lightest_first], hidden)
    rows = echelon.transpose_beside_identity(codewords, order, np.arange(hidden.size))
    information = np.union1d(
        np.setdiff1d(layout.information, hidden), order[eliminator.reduce(rows, order.size)]
    )
    found = layout_at(graph, information, eliminator)
    assert found is not None
    return found
