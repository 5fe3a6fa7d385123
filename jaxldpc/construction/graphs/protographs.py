"""The size of the protograph that stands for a graph, a start for it, and the way back to the graph."""

import math
from typing import NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.construction.annealing import Limits, legal

FEWEST_ROWS, MOST_ROWS, SPARE_ROWS = 12, 24, 3
"""A protograph needs a few more rows than its highest degree, and anneals slowly with many more."""
FEWEST_COLUMNS, MOST_COLUMNS = 24, 160
SLACK = 1.5
"""It may have this many times the columns that it needs, to fit the graph better."""
WHOLE_COLUMNS = 54
"""A graph of up to this many sent columns is its own protograph."""
PUNCTURED_DEGREE = 6
ATTEMPTS = 30


class Size(NamedTuple):
    """In columns."""

    sent: int
    information: int
    punctured: int = 0

    @property
    def rows(self) -> int:
        return self.sent + self.punctured - self.information


def size_for(sent: int, information: int, max_var_degree: int, max_check_degree: int) -> Size:
    """A protograph that anneals quickly, and whose lift comes nearest to a graph of this size."""
    rows = np.clip(max_var_degree + SPARE_ROWS, FEWEST_ROWS, MOST_ROWS)
    needed = int(np.clip(rows * sent / (sent - information), FEWEST_COLUMNS, MOST_COLUMNS))
    most = int(SLACK * needed)
    if sent <= max(most, WHOLE_COLUMNS):
        return Size(sent, information)

    def scaled(columns: int) -> Size:
        fewest_rows = max(math.ceil(2 * columns / max_check_degree), 2)
        return Size(columns, int(np.clip(round(columns * information / sent), 1, columns - fewest_rows)))

    def misfit(size: Size) -> int:
        copies = copies_for(size, sent)
        return copies * size.sent - sent + abs(copies * size.rows - (sent - information))

    return min(map(scaled, range(min(needed, sent // 2), most + 1)), key=misfit)


def random_start(size: Size, limits: Limits, rng: np.random.Generator) -> np.ndarray | None:
    """A legal protograph of low degrees, if one is found."""
    for highest in range(min(PUNCTURED_DEGREE, limits.var_degree, size.rows), 1, -1):
        for attempt in range(ATTEMPTS):
            ones = size.punctured * (attempt % 2 == 0) if limits.degree_one else 0
            base = _filled(size.rows, _degrees(size, highest, ones, limits), rng)
            if legal(base, size.punctured, limits):
                return base
    return None


def _degrees(size: Size, highest: int, ones: int, limits: Limits) -> np.ndarray:
    """The punctured columns, those of degree 1, and then as many of degree 3 as is usual and fits."""
    degrees = np.full(size.punctured + size.sent, 2)
    degrees[: size.punctured] = highest
    degrees[size.punctured : size.punctured + ones] = 1
    room = size.rows * limits.check_degree - degrees.sum()
    threes = min(size.sent - ones - size.rows // 2, room) if highest > 2 else 0
    degrees[degrees.size - max(threes, 0) :] = 3
    return degrees


def _filled(rows: int, degrees: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each column takes the emptiest rows, roughly."""
    base, blur = np.zeros((rows, degrees.size), np.int64), rng.choice([1, 2, 4])
    for v, degree in enumerate(degrees):
        base[np.argsort(base.sum(1) + blur * rng.random(rows))[:degree], v] = 1
    return base


def copies_for(size: Size, sent: int) -> int:
    """The fewest that give a lift this many sent bits."""
    return math.ceil(sent / size.sent)


def trimmed(lift: Graph, punctured: int, sent: int, rng: np.random.Generator) -> Graph:
    """With exactly ``sent`` sent bits, which follow the punctured ones, and no check of degree 1."""
    matrix, is_kept = lift.matrix(), np.ones(lift.n, bool)
    for _ in range(lift.n - punctured - sent):
        is_needed = matrix.T @ (matrix @ is_kept.astype(int) <= 2).astype(int) > 0
        surplus = punctured + np.flatnonzero(is_kept[punctured:])
        spare = surplus[~is_needed[surplus]]
        is_kept[rng.choice(spare if spare.size else surplus)] = False
    matrix = matrix[:, is_kept]
    return Graph.from_matrix(matrix[np.diff(matrix.indptr) > 1])
