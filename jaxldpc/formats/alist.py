"""MacKay's alist format, in all the forms in which it circulates."""

import numpy as np
from scipy import sparse

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.formats.tokens import Line


def parse(lines: list[Line]) -> sparse.csr_array:
    """The matrix whose columns are the side that the header names first."""
    filled = [line for line in lines if line.values.size]
    values = np.concatenate([np.zeros(0, np.int64), *(line.values for line in filled)])
    numbers = np.repeat([line.number for line in filled], [line.values.size for line in filled])
    if values.size < 5:
        raise InputError(f"line {lines[-1].number}: the alist is truncated in its header")
    if filled[0].values.size == 3:
        raise InputError(
            f"line {numbers[0]}: a header of three numbers marks a non-binary alist, and only binary codes "
            "are supported"
        )
    n, m, widest = (int(value) for value in values[:3])
    try:
        limits.matrix_size(n, m)
    except InputError as error:
        raise InputError(f"line {numbers[0]}: {error}") from None

    degrees = values[4 : 4 + n], values[4 + n : 4 + n + m]
    whole = degrees[1].size == m and all(
        0 <= d.min() <= d.max() <= size for d, size in zip(degrees, (m, n), strict=True)
    )
    consistent = whole and degrees[0].sum() == degrees[1].sum()
    body = [line for line in lines if line.number > numbers[3]]
    listed = [line.values.size for line in body if line.values.size]
    reduced = (
        bool(listed)
        and max(listed) <= widest
        and (widest < n or len(listed) <= n)
        and filled[0].values.size == 2
    )
    if consistent:
        try:
            return _full(degrees, values[4 + n + m :], numbers[4 + n + m :], lines[-1].number)
        except InputError:
            if not reduced:
                raise
    if reduced:
        return _reduced(body, n, m, widest)
    if degrees[1].size < m:
        raise InputError(f"line {lines[-1].number}: the alist is truncated before its {n + m} degrees end")
    raise InputError(
        f"line {numbers[4]}: the degrees do not fit a {n} by {m} matrix; "
        f"they add up to {degrees[0].sum()} on one side and {degrees[1].sum()} on the other"
    )


def dump(matrix: sparse.csr_array) -> str:
    """Bits first, both halves, zero-padded: what the strictest readers need."""
    halves = matrix.tocsc(), matrix
    degrees = [np.diff(half.indptr) for half in halves]
    if sum(d.size * int(d.max()) for d in degrees) > 10 * limits.MAX_EDGES:
        raise InputError("the degrees are so uneven that a padded alist would be huge: write .mtx or .npz")
    lines = [matrix.shape[::-1], [d.max() for d in degrees], *degrees]
    for half, degree in zip(halves, degrees, strict=True):
        padded = np.zeros((degree.size, max(1, degree.max())), int)
        padded[np.arange(padded.shape[1]) < degree[:, None]] = half.indices + 1
        lines += padded.tolist()
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def _full(
    degrees: tuple[np.ndarray, np.ndarray], values: np.ndarray, numbers: np.ndarray, end: int
) -> sparse.csr_array:
    """The degrees cut the stream of indices into lists, so padding and line breaks do not matter."""
    n, m, edges = degrees[0].size, degrees[1].size, int(degrees[0].sum())
    limits.matrix_size(n, m, edges)
    values, numbers = values[values != 0], numbers[values != 0]
    lines, counts = np.unique(numbers, return_counts=True)
    expected = np.concatenate(degrees)
    expected = expected[expected > 0]
    shared = min(counts.size, expected.size)
    wrong = np.flatnonzero(counts[:shared] != expected[:shared])
    if shared and (counts[:shared] == 2 * expected[:shared]).all():
        raise InputError(f"line {lines[0]}: each index has a value beside it, so the alist is non-binary")
    fits = values.size in (edges, 2 * edges)
    one_list_a_line = counts.size in (expected.size, np.count_nonzero(degrees[0]))
    if (
        wrong.size
        and (one_list_a_line or not fits)
        and (fits or wrong[0] < counts.size - 1 or values.size > 2 * edges)
    ):
        i = wrong[0]
        raise InputError(
            f"line {lines[i]}: it lists {counts[i]} indices, but the node's degree is {expected[i]}"
        )
    if values.size > 2 * edges:
        raise InputError(f"line {numbers[2 * edges]}: there is more data after the matrix")
    if not fits:
        raise InputError(
            f"line {end}: the alist is truncated, after {values.size} of its {2 * edges} indices"
        )

    columns, rows = (np.repeat(np.arange(d.size), d) for d in degrees)
    matrix = _half(columns, values[:edges], numbers[:edges], n, m).T.tocsr()
    if values.size > edges:
        other = _half(rows, values[edges:], numbers[edges:], m, n)
        if (other != matrix).nnz:
            i = np.flatnonzero(matrix[rows, values[edges:] - 1] == 0)[0]
            raise InputError(
                f"line {numbers[edges + i]}: the halves disagree: node {rows[i] + 1} lists "
                f"{values[edges + i]}, "
                "which does not list it in the first half"
            )
    elif (np.diff(matrix.indptr) != degrees[1]).any():
        raise InputError(
            f"line {end}: the lists disagree with the second side's degrees; is the file truncated?"
        )
    return matrix


def _reduced(body: list[Line], n: int, m: int, widest: int) -> sparse.csr_array:
    """Two header lines, then one line for each column. A blank line is a list only if one is needed."""
    lists = [line for line in body if line.values.size]
    if len(lists) < n <= len(body) and not any(line.values.size for line in body[n:]):
        lists = body[:n]
    if len(lists) != n:
        cause = "is truncated" if len(lists) < n else "has too many lines"
        raise InputError(
            f"line {body[-1].number}: the alist {cause}: it has {len(lists)} lists for {n} columns"
        )
    sizes = [line.values.size for line in lists]
    values = np.concatenate([line.values for line in lists])
    owners, numbers = np.repeat(np.arange(n), sizes), np.repeat([line.number for line in lists], sizes)
    if set(sizes[:-1]) == {widest} and sizes[-1] < widest and n > 8 and 0 in values:
        raise InputError(
            f"line {lists[-1].number}: the alist is truncated: its last list lacks the others' padding"
        )
    return _half(owners[values != 0], values[values != 0], numbers[values != 0], n, m).T.tocsr()


def _half(
    owners: np.ndarray, values: np.ndarray, numbers: np.ndarray, count: int, size: int
) -> sparse.csr_array:
    if (outside := np.flatnonzero((values < 1) | (values > size))).size:
        raise InputError(
            f"line {numbers[outside[0]]}: index {values[outside[0]]} is out of the range 1 to {size}"
        )
    keys = owners * size + values - 1
    order = np.argsort(keys, kind="stable")
    if (twice := order[1:][np.diff(keys[order]) == 0]).size:
        raise InputError(f"line {numbers[twice[0]]}: index {values[twice[0]]} is listed twice")
    return sparse.csr_array((np.ones(values.size, np.uint8), (owners, values - 1)), shape=(count, size))
