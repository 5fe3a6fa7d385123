"""The size of the protograph that stands for a graph, a start for it, and the way back to the graph."""

import math

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.construction.annealing import Caps, legal
from jaxldpc.values.shape import Shape

FEWEST_ROWS, MOST_ROWS, SPARE_ROWS = 12, 24, 3
"""A protograph needs a few more rows than its highest degree, and anneals slowly with many more."""
FEWEST_COLUMNS, MOST_COLUMNS = 24, 160
SLACK = 1.5
"""It may have this many times the columns that it needs, to fit the graph better."""
WHOLE_COLUMNS = 54
"""A graph of up to this many sent columns is its own protograph."""
PUNCTURED_DEGREE = 6
ATTEMPTS = 30


def size_for(sent: int, information: int, max_var_degree: int, max_check_degree: int) -> tuple[int, int]:
    """The sent and information columns of a protograph that anneals quickly, and whose lift fits a graph."""
    rows = np.clip(max_var_degree + SPARE_ROWS, FEWEST_ROWS, MOST_ROWS)
    needed = int(np.clip(rows * sent / (sent - information), FEWEST_COLUMNS, MOST_COLUMNS))
    most = int(SLACK * needed)
    if sent <= max(most, WHOLE_COLUMNS):
        return sent, information

    def scaled(columns: int) -> tuple[int, int]:
        fewest_rows = max(math.ceil(2 * columns / max_check_degree), 2)
        return columns, int(np.clip(round(columns * information / sent), 1, columns - fewest_rows))

    def misfit(size: tuple[int, int]) -> int:
        copies = math.ceil(sent / size[0])
        return copies * size[0] - sent + abs(copies * (size[0] - size[1]) - (sent - information))

    return min(map(scaled, range(min(needed, sent // 2), most + 1)), key=misfit)


def random_start(shape: Shape, caps: Caps, rng: np.random.Generator) -> np.ndarray | None:
    """A legal protograph of low degrees, if one is found."""
    for highest in range(min(PUNCTURED_DEGREE, caps.var_degree, shape.rows), 1, -1):
        for attempt in range(ATTEMPTS):
            ones = shape.punctured * (attempt % 2 == 0) if caps.degree_one else 0
            base = _filled(shape.rows, _degrees(shape, highest, ones, caps), rng)
            if legal(base, shape.punctured, caps):
                return base
    return None


def _degrees(shape: Shape, highest: int, ones: int, caps: Caps) -> np.ndarray:
    """The punctured columns, those of degree 1, and then as many of degree 3 as is usual and fits."""
    degrees = np.full(shape.punctured + shape.sent, 2)
    degrees[: shape.punctured] = highest
    degrees[shape.punctured : shape.punctured + ones] = 1
    room = shape.rows * caps.check_degree - degrees.sum()
    threes = min(shape.sent - ones - shape.rows // 2, room) if highest > 2 else 0
    degrees[degrees.size - max(threes, 0) :] = 3
    return degrees


def _filled(rows: int, degrees: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each column takes the emptiest rows, roughly."""
    base, blur = np.zeros((rows, degrees.size), np.int64), rng.choice([1, 2, 4])
    for v, degree in enumerate(degrees):
        base[np.argsort(base.sum(1) + blur * rng.random(rows))[:degree], v] = 1
    return base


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
