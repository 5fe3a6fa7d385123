"""Lists of indices under a header of sizes: MacKay's alist in all its forms, and Hu's PEG files."""

import contextlib
import re
from itertools import islice, pairwise

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import tokens
from jaxldpc.files.reading import Parsed
from jaxldpc.files.tokens import Numbers

_HEADER = 4
"""Its numbers: the two sides' sizes, and their largest degrees."""
_MARK = "# The bits come first, and there are more checks than bits."
"""It is the last line, which programs that count their lists never reach."""
_FEW_LISTS = 8
"""So few lists may have one width by chance."""
_PEG_HEADER = 3
_FROM_ZERO = Note("from_zero", "The file's lists count from 0, and not from 1 as its format does.")

Degrees = tuple[np.ndarray, np.ndarray]


def parse(numbers: Numbers, source: str, notes: list[Note]) -> Parsed:
    """An alist, whose columns are the side that the header names first. ``source`` is its whole text."""
    numbers, positions = _without_positions(numbers)
    code = Code(_parse(numbers, source, notes))
    return Parsed(code, is_alist=True, is_marked=_MARK in source, positions=positions)


def _parse(numbers: Numbers, source: str, notes: list[Note]) -> sparse.csr_array:
    """With the degrees and one or both halves, or else in the reduced form."""
    degrees = _declared_degrees(numbers)
    n, m, widest = numbers.values[:3].tolist()
    body = numbers.after(int(numbers.sizes[numbers.lines <= numbers.line_of(_HEADER - 1)].sum()))
    narrow = body.sizes.size > 0 and body.sizes.max() <= widest
    reduced = narrow and numbers.sizes[0] == 2 and (widest < n or body.sizes.size <= n)
    end = int(numbers.lines[-1])
    if degrees:
        lists = numbers.after(_HEADER + n + m)
        try:
            return _full(degrees, lists.where(lists.values != 0), end)
        except InputError:
            if (indices := _from_zero(degrees, lists)) is not None:
                with contextlib.suppress(InputError):
                    matrix = _full(degrees, indices, end, first=0)
                    notes.append(_FROM_ZERO)
                    return matrix
            if not reduced:
                raise
    if reduced:
        return _reduced(body, numbers, source, notes)
    if numbers.sizes[0] not in (2, _HEADER):
        raise InputError(
            f"line {numbers.lines[0]}: it is in no known layout: its numbers are no table of 0 and 1, and do "
            "not start as an alist, a .qc file or a PEG file does"
        )
    if numbers.values.size < _HEADER + n + m:
        raise InputError(f"line {end}: the alist is truncated before its {n + m} degrees end")
    sums = [side.sum() for side in _degrees(numbers)]
    raise InputError(
        f"line {numbers.line_of(_HEADER)}: the degrees do not fit a {n} by {m} matrix; "
        f"they add up to {sums[0]} on one side and {sums[1]} on the other"
    )


def _without_positions(numbers: Numbers) -> tuple[Numbers, tuple[int, ...]]:
    """After both halves, AFF3CT may write k, and the information bits' positions from 0."""
    degrees, k = _declared_degrees(numbers), int(numbers.sizes[-1])
    end = numbers.values.size - k - 1
    if not degrees or numbers.sizes[-2:-1].tolist() != [1] or numbers.values[end] != k:
        return numbers, ()
    lists = numbers.values[_HEADER + degrees[0].size + degrees[1].size : end]
    if np.count_nonzero(lists > 0) != 2 * degrees[0].sum():
        return numbers, ()
    rest = Numbers(numbers.values[:end], numbers.lines[:-2], numbers.sizes[:-2])
    return rest, tuple(numbers.values[end + 1 :].tolist())


def _declared_degrees(numbers: Numbers) -> Degrees | None:
    """Both sides' degrees, if the file has them. Sizes past the limits are refused."""
    line = int(numbers.lines[0])
    if numbers.values.size <= _HEADER:
        raise InputError(f"line {numbers.lines[-1]}: the alist is truncated in its header")
    if numbers.sizes[0] == 3:
        raise InputError(
            f"line {line}: a header of three numbers marks a non-binary alist, and only binary codes "
            "are supported"
        )
    n, m = numbers.values[:2].tolist()
    check_size(line, n, m)
    columns, rows = _degrees(numbers)
    if rows.size < m or min(columns.min(), rows.min()) < 0:
        return None
    if columns.max() > m or rows.max() > n or columns.sum() != rows.sum():
        return None
    check_size(line, n, m, int(columns.sum()))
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
    return "".join(" ".join(map(str, line)) + "\n" for line in lines) + f"{_MARK}\n" * is_tall


def _degrees(numbers: Numbers) -> Degrees:
    n, m = numbers.values[:2].tolist()
    return numbers.values[_HEADER : _HEADER + n], numbers.values[_HEADER + n : _HEADER + n + m]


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
    matrix = to_matrix(lists, degrees[0], m, first).T.tocsr()
    if lists.values.size == edges:
        if (np.diff(matrix.indptr) != degrees[1]).any():
            raise InputError(
                f"line {end}: the lists disagree with the second side's degrees; is the file truncated?"
            )
        return matrix
    second = lists.after(edges)
    if (to_matrix(second, degrees[1], n, first) != matrix).nnz:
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


def _reduced(body: Numbers, numbers: Numbers, source: str, notes: list[Note]) -> sparse.csr_array:
    """Two header lines, then one line for each column. A blank line is a list only if one is needed."""
    n, m, widest = numbers.values[:3].tolist()
    lines = body.lines
    if lines.size < n:
        found_lines = islice(re.finditer(r"(.*)\n", source), 2 * valid.MAX_NODES)  # a comment is not blank
        blank = np.array([k for k, line in enumerate(found_lines, 1) if not tokens.words(line[1])], int)
        spaced = np.union1d(lines, blank[blank > numbers.line_of(_HEADER - 1)])[:n]
        lines = spaced if spaced.size == n and spaced[-1] >= lines[-1] else lines
    if lines.size != n:
        cause = "is truncated" if lines.size < n else "has too many lines"
        raise InputError(f"line {lines[-1]}: the alist {cause}: it has {lines.size} lists for {n} columns")
    found: list[Note] = []
    listed = _from_lines(body, m, found)
    padded = listed.nnz < body.values.size and (body.sizes[:-1] == widest).all()
    if padded and body.sizes[-1] < widest and n > _FEW_LISTS:
        raise InputError(f"line {lines[-1]}: the alist is truncated: its last list lacks the others' padding")
    notes += found
    degrees = np.zeros(n + 1, np.int32)
    degrees[np.searchsorted(lines, body.lines) + 1] = np.diff(listed.indptr)
    starts = np.cumsum(degrees, dtype=np.int32)
    return sparse.csc_array((listed.data, listed.indices, starts), shape=(m, n)).tocsr()


def starts_as_peg(widths: list[int]) -> bool:
    """From the counts of numbers on the first lines."""
    return widths[:_PEG_HEADER] == [1] * _PEG_HEADER and max(widths[_PEG_HEADER:][:1], default=0) > 1


def parse_peg(numbers: Numbers, notes: list[Note]) -> sparse.csr_array:
    """N, M and the largest row weight, a line each. Then each check's bits from 1, padded with 0."""
    n, m, widest = numbers.values[:_PEG_HEADER].tolist()
    check_size(numbers.lines[0], n, m)
    body = numbers.after(_PEG_HEADER)
    if body.lines.size != m:
        cause = "is truncated" if body.lines.size < m else "has too many lines"
        raise InputError(
            f"line {numbers.lines[-1]}: the PEG file {cause}: it has {body.lines.size} rows for {m} checks"
        )
    padded = (body.values == 0).any() and 2 * (body.sizes == widest).sum() >= m
    uneven = body.sizes != widest if padded else body.sizes > widest
    if uneven.any():
        row = uneven.argmax()
        raise InputError(
            f"line {body.lines[row]}: it has {body.sizes[row]} numbers, and the PEG header's "
            f"largest row has {widest}"
        )
    return _from_lines(body, n, notes)


def check_size(line: int, bits: int, checks: int, edges: int = 0) -> None:
    """Refuse the size that a line declares, if it is past the limits."""
    try:
        valid.matrix_size(bits, checks, edges)
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None


def to_matrix(listed: Numbers, degrees: np.ndarray, size: int, first: int = 1) -> sparse.csr_array:
    """Row k has its ones at the next ``degrees[k]`` values, which count from ``first``."""
    valid.matrix_size(size, degrees.size, int(degrees.sum()))
    starts = np.concatenate([[0], np.cumsum(degrees)]).astype(np.int32)
    values, last = listed.values[: starts[-1]], first + size - 1
    if (outside := (values < first) | (values > last)).any():
        wrong = int(outside.argmax())
        raise InputError(
            f"line {listed.line_of(wrong)}: index {values[wrong]} is out of the range {first} to {last}"
        )
    indices = (values - first).astype(np.int32, copy=False)
    matrix = sparse.csr_array(
        (np.ones(values.size, bool), indices, starts.copy()), shape=(degrees.size, size)
    )
    matrix.sum_duplicates()
    if matrix.nnz < values.size:
        row = int((np.diff(matrix.indptr) < degrees).argmax())
        own = values[starts[row] : starts[row + 1]]
        repeats = np.setdiff1d(np.arange(own.size), np.unique(own, return_index=True)[1])
        wrong = starts[row] + repeats[0]
        raise InputError(f"line {listed.line_of(wrong)}: index {values[wrong]} is listed twice")
    return matrix


def _from_lines(lists: Numbers, size: int, notes: list[Note]) -> sparse.csr_array:
    """A row for each line. No degrees are given, so the lists themselves must tell padding from index 0."""
    values = lists.values
    starts = np.cumsum(lists.sizes) - lists.sizes
    first, kept = 1, values != 0
    if not kept.all():
        first, kept = _numbering(lists, starts, size, notes)
    degrees = np.add.reduceat(kept, starts, dtype=np.int32) if starts.size else starts
    return to_matrix(lists.where(kept), degrees, size, first)


def _numbering(lists: Numbers, starts: np.ndarray, size: int, notes: list[Note]) -> tuple[int, np.ndarray]:
    """The first index, and which values are indices."""
    values, zero = lists.values, lists.values == 0
    follows = np.ones(values.size, bool)
    follows[starts] = False
    early = np.append(zero[:-1] & follows[1:] & (values[1:] > 0), False)  # a 0 with an index after it
    zeros = np.add.reduceat(zero, starts, dtype=np.int32)
    one_width = np.ptp(lists.sizes) == 0
    if values.max() >= size:
        if early.any() and not one_width:
            raise InputError(
                f"line {lists.line_of(int(early.argmax()))}: a 0 stands among the indices, but they reach "
                f"{values.max()} and so do not count from 0"
            )
        return 1, ~zero

    short = (lists.sizes > 1) & (lists.sizes < lists.sizes.max())
    if not (early.any() or zeros[short].any() or values.min() == -1):
        if zeros.max() == 1:
            doubt = f"No list has index {size}. Each 0 was taken as padding, and not as an index from 0."
            notes.append(Note(_FROM_ZERO.code, doubt))
        return 1, ~zero

    falls = follows[1:] & (values[1:] > 0) & (values[1:] <= values[:-1])
    if one_width and values.min() == 0 and not falls.any():  # sorted, so only a leading 0 is an index
        kept = ~zero | ~follows
    elif zeros.max() == 1:
        kept = values != -1
    else:
        return 1, ~zero
    notes.append(_FROM_ZERO)
    return 0, kept
