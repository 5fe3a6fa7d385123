"""MacKay's alist format, in all the forms in which it circulates."""

import contextlib
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import index_lists
from jaxldpc.files.tokens import Numbers

HEADER = 4
"""Its numbers: the two sides' sizes, and their largest degrees."""
MARK = "# The bits come first, and there are more checks than bits."
"""It is the last line, which programs that count their lists never reach."""
_FEW_LISTS = 8
"""So few lists may have one width by chance."""

Degrees = tuple[np.ndarray, np.ndarray]


def parse(numbers: Numbers, blank_lines: Callable[[], np.ndarray], notes: list[Note]) -> sparse.csr_array:
    """The matrix whose columns are the side that the header names first."""
    degrees = declared_degrees(numbers)
    n, m, widest = numbers.values[:3].tolist()
    body = numbers.after(int(numbers.sizes[numbers.lines <= numbers.line_of(HEADER - 1)].sum()))
    narrow = body.sizes.size > 0 and body.sizes.max() <= widest
    reduced = narrow and numbers.sizes[0] == 2 and (widest < n or body.sizes.size <= n)
    end = int(numbers.lines[-1])
    if degrees:
        lists = numbers.after(HEADER + n + m)
        try:
            return _full(degrees, lists.where(lists.values != 0), end)
        except InputError:
            if (indices := _from_zero(degrees, lists)) is not None:
                with contextlib.suppress(InputError):
                    matrix = _full(degrees, indices, end, first=0)
                    notes.append(index_lists.FROM_ZERO)
                    return matrix
            if not reduced:
                raise
    if reduced:
        return _reduced(body, numbers, blank_lines, notes)
    if numbers.sizes[0] not in (2, HEADER):
        raise InputError(
            f"line {numbers.lines[0]}: it is in no known layout: its numbers are no table of 0 and 1, and do "
            "not start as an alist, a .qc file or a PEG file does"
        )
    if numbers.values.size < HEADER + n + m:
        raise InputError(f"line {end}: the alist is truncated before its {n + m} degrees end")
    sums = [side.sum() for side in _degrees(numbers)]
    raise InputError(
        f"line {numbers.line_of(HEADER)}: the degrees do not fit a {n} by {m} matrix; "
        f"they add up to {sums[0]} on one side and {sums[1]} on the other"
    )


def without_positions(numbers: Numbers) -> tuple[Numbers, tuple[int, ...]]:
    """After both halves, AFF3CT may write k, and the information bits' positions from 0."""
    degrees, k = declared_degrees(numbers), int(numbers.sizes[-1])
    end = numbers.values.size - k - 1
    if not degrees or numbers.sizes[-2:-1].tolist() != [1] or numbers.values[end] != k:
        return numbers, ()
    lists = numbers.values[HEADER + degrees[0].size + degrees[1].size : end]
    if np.count_nonzero(lists > 0) != 2 * degrees[0].sum():
        return numbers, ()
    rest = Numbers(numbers.values[:end], numbers.lines[:-2], numbers.sizes[:-2])
    return rest, tuple(numbers.values[end + 1 :].tolist())


def declared_degrees(numbers: Numbers) -> Degrees | None:
    """Both sides' degrees, if the file has them. Sizes past the limits are refused."""
    line = int(numbers.lines[0])
    if numbers.values.size <= HEADER:
        raise InputError(f"line {numbers.lines[-1]}: the alist is truncated in its header")
    if numbers.sizes[0] == 3:
        raise InputError(
            f"line {line}: a header of three numbers marks a non-binary alist, and only binary codes "
            "are supported"
        )
    n, m = numbers.values[:2].tolist()
    index_lists.check_size(line, n, m)
    columns, rows = _degrees(numbers)
    if rows.size < m or min(columns.min(), rows.min()) < 0:
        return None
    if columns.max() > m or rows.max() > n or columns.sum() != rows.sum():
        return None
    index_lists.check_size(line, n, m, int(columns.sum()))
    return columns, rows


def dump(matrix: sparse.csr_array, padding: bool = True) -> str:
    """Bits first, and both halves. MacKay's programs need the lists padded with 0, and GNU Radio not."""
    halves = matrix.tocsc(), matrix
    degrees = [np.diff(half.indptr) for half in halves]
    if padding and sum(d.size * int(d.max()) for d in degrees) > 10 * valid.MAX_EDGES:
        raise InputError(
            "the degrees are so uneven that a padded alist would be huge: pass --no-padding, or write .npz"
        )
    lines = [matrix.shape[::-1], [d.max() for d in degrees], *degrees]
    for half, degree in zip(halves, degrees, strict=True):
        indices, zeros = (half.indices + 1).tolist(), [0] * max(1, degree.max()) if padding else []
        lines += (indices[start:end] + zeros[end - start :] for start, end in pairwise(half.indptr.tolist()))
    is_tall = matrix.shape[0] > matrix.shape[1]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines) + f"{MARK}\n" * is_tall


def _degrees(numbers: Numbers) -> Degrees:
    n, m = numbers.values[:2].tolist()
    return numbers.values[HEADER : HEADER + n], numbers.values[HEADER + n : HEADER + n + m]


def _from_zero(degrees: Degrees, lists: Numbers) -> Numbers | None:
    """The indices, if the lists count from 0. They may be padded with -1, or to full width with 0."""
    edges = int(degrees[0].sum())
    indices = lists.values != -1
    if indices.sum() in (edges, 2 * edges):
        return lists.where(indices)
    for halves in (degrees, degrees[:1]):
        if sum(side.size * int(side.max()) for side in halves) == lists.values.size:
            indices = np.concatenate([(np.arange(side.max()) < side[:, None]).ravel() for side in halves])
            return None if lists.values[~indices].any() else lists.where(indices)
    return None


def _full(degrees: Degrees, lists: Numbers, end: int, first: int = 1) -> sparse.csr_array:
    """The degrees cut the stream of indices into lists, so padding and line breaks do not matter."""
    n, m, edges = degrees[0].size, degrees[1].size, int(degrees[0].sum())
    _check_counts(degrees, lists, end)
    matrix = index_lists.to_matrix(lists, degrees[0], m, first).T.tocsr()
    if lists.values.size == edges:
        if (np.diff(matrix.indptr) != degrees[1]).any():
            raise InputError(
                f"line {end}: the lists disagree with the second side's degrees; is the file truncated?"
            )
        return matrix
    second = lists.after(edges)
    if (index_lists.to_matrix(second, degrees[1], n, first) != matrix).nnz:
        rows = np.repeat(np.arange(m, dtype=np.int32), degrees[1])
        wrong = int(matrix[rows, second.values - first].argmin())
        raise InputError(
            f"line {second.line_of(wrong)}: the halves disagree: node {rows[wrong] + first} lists "
            f"{second.values[wrong]}, which does not list it in the first half"
        )
    return matrix


def _check_counts(degrees: Degrees, lists: Numbers, end: int) -> None:
    """Refuse lists that are not as long as the degrees say, naming the line at fault where there is one."""
    edges, total, counts = int(degrees[0].sum()), lists.values.size, lists.sizes
    expected = np.concatenate(degrees)
    expected = expected[expected > 0]
    shared = min(counts.size, expected.size)
    if shared and (counts[:shared] == 2 * expected[:shared]).all():
        raise InputError(
            f"line {lists.lines[0]}: each index has a value beside it, so the alist is non-binary"
        )
    fits = total in (edges, 2 * edges)
    if (wrong := np.flatnonzero(counts[:shared] != expected[:shared])).size:
        i = wrong[0]
        one_list_a_line = counts.size in (expected.size, np.count_nonzero(degrees[0]))
        rewrapped = fits and not one_list_a_line
        cut_short = not fits and i == counts.size - 1 and total < 2 * edges
        if not (rewrapped or cut_short):
            raise InputError(
                f"line {lists.lines[i]}: it lists {counts[i]} indices, but the node's degree is {expected[i]}"
            )
    if total > 2 * edges:
        raise InputError(f"line {lists.line_of(2 * edges)}: there is more data after the matrix")
    if not fits:
        raise InputError(f"line {end}: the alist is truncated, after {total} of its {2 * edges} indices")


def _reduced(
    body: Numbers, numbers: Numbers, blank_lines: Callable[[], np.ndarray], notes: list[Note]
) -> sparse.csr_array:
    """Two header lines, then one line for each column. A blank line is a list only if one is needed."""
    n, m, widest = numbers.values[:3].tolist()
    lines = body.lines
    if lines.size < n:
        blank = blank_lines()
        spaced = np.union1d(lines, blank[blank > numbers.line_of(HEADER - 1)])[:n]
        lines = spaced if spaced.size == n and spaced[-1] >= lines[-1] else lines
    if lines.size != n:
        cause = "is truncated" if lines.size < n else "has too many lines"
        raise InputError(f"line {lines[-1]}: the alist {cause}: it has {lines.size} lists for {n} columns")
    found: list[Note] = []
    listed = index_lists.from_lines(body, m, found)
    padded = listed.nnz < body.values.size and (body.sizes[:-1] == widest).all()
    if padded and body.sizes[-1] < widest and n > _FEW_LISTS:
        raise InputError(f"line {lines[-1]}: the alist is truncated: its last list lacks the others' padding")
    notes += found
    degrees = np.zeros(n + 1, np.int32)
    degrees[np.searchsorted(lines, body.lines) + 1] = np.diff(listed.indptr)
    starts = np.cumsum(degrees, dtype=np.int32)
    return sparse.csc_array((listed.data, listed.indices, starts), shape=(m, n)).tocsr()
