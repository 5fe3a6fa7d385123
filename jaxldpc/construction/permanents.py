"""The codewords that every cyclic lift of a protograph has, whatever its shifts.

Circulants commute, so Cramer's rule works on them. Any r + 1 columns that lie within r rows give a codeword,
with a bit for each way to match the rows to r of those columns: a sum of permanents.
"""

import numpy as np

from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import lowest_bit, ones

WIDEST = 63
"""Sets of rows and of columns are masks in one integer."""
MOST_STEPS = 30_000
_STACK = 2048


@kernel
def unavoidable_floor(base: np.ndarray, punctured: int, epsilon: float, heaviest: int) -> float:
    """Σ ε^(sent bits) over such codewords of up to about ``heaviest`` bits, one from each orbit."""
    rows_of, columns_of, costs = _core(base, punctured)
    # A state: its columns, those barred, the rows met once and twice, and the degrees' excess over 2.
    stack = np.zeros((_STACK, 5), np.int64)
    matchings = np.empty((_STACK, 2), np.int64)
    floor, depth = 0.0, 1
    for _ in range(MOST_STEPS):
        if not depth:
            break
        depth -= 1
        members, barred, once = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        twice, excess = stack[depth, 3], stack[depth, 4]
        if ones(members) > ones(once):
            if once == twice:
                weight = _weight(members, once, columns_of, costs, heaviest, matchings)
                floor += epsilon**weight if 0 < weight <= heaviest else 0.0
            continue
        candidates = _next_columns(once, twice, columns_of) & ~barred
        while candidates and depth < _STACK:
            v = _first(candidates)
            candidates, barred = candidates ^ (1 << v), barred | (1 << v)
            rows, more = once | rows_of[v], excess + ones(rows_of[v]) - 2
            if _least_weight(ones(rows) + 1, more) <= heaviest:
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = members | (1 << v), barred, rows
                stack[depth, 3], stack[depth, 4] = twice | (once & rows_of[v]), more
                depth += 1
    return floor


@kernel
def _core(base: np.ndarray, punctured: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's rows and each row's columns, without the degree-1 columns and their rows.

    A bit's cost is the sent bits that it brings into a codeword: itself, and one on each such row.
    """
    m, n = base.shape
    rows_of, columns_of = np.zeros(n, np.int64), np.zeros(m, np.int64)
    degrees, costs = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for v in range(n):
        costs[v] = v >= punctured
        for c in range(m):
            degrees[v] += base[c, v]
    for c in range(m):
        extension = False
        for v in range(n):
            extension |= base[c, v] == 1 and degrees[v] == 1
        for v in range(n):
            if base[c, v] and extension:
                costs[v] += 1
            elif base[c, v]:
                rows_of[v] |= 1 << c
                columns_of[c] |= 1 << v
    return rows_of, columns_of, costs


@kernel
def _next_columns(once: int, twice: int, columns_of: np.ndarray) -> int:
    """Those on a row that is met only once, or else any neighbour. The first column may be any."""
    if once != twice:
        return int(columns_of[_first(once ^ twice)])
    columns = 0
    for c in range(columns_of.size):
        if not once or (once >> c) & 1:
            columns |= columns_of[c]
    return columns


@kernel
def _least_weight(columns: int, excess: int) -> float:
    """A rule for pruning, not a proven bound. It is exact for degree 2, and for a full 3 by 4 block."""
    return 2 * columns + 2 * excess + excess * excess // 2


@kernel
def _weight(
    members: int, rows: int, columns_of: np.ndarray, costs: np.ndarray, heaviest: int, stack: np.ndarray
) -> int:
    """The cost of the column that is left over, summed over all matchings. It stops past ``heaviest``."""
    stack[0, 0], stack[0, 1] = rows, members
    weight, depth = 0, 1
    while depth and weight <= heaviest:
        depth -= 1
        rows, free = stack[depth, 0], stack[depth, 1]
        if not rows:
            weight += costs[_first(free)]
            continue
        c = _first(rows)
        choices = columns_of[c] & free
        while choices:
            column = choices & -choices
            stack[depth, 0], stack[depth, 1] = rows ^ (1 << c), free ^ column
            choices, depth = choices ^ column, depth + 1
    return weight


@kernel
def _first(mask: int) -> int:
    return int(lowest_bit(np.uint64(mask)))
