"""Lists of indices, one for each node, as a sparse matrix."""

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.tokens import Numbers

FROM_ZERO = Note("from_zero", "The file's lists count from 0, and not from 1 as its format does.")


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


def from_lines(lists: Numbers, size: int, notes: list[Note]) -> sparse.csr_array:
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
            notes.append(Note(FROM_ZERO.code, doubt))
        return 1, ~zero

    falls = follows[1:] & (values[1:] > 0) & (values[1:] <= values[:-1])
    if one_width and values.min() == 0 and not falls.any():  # sorted, so only a leading 0 is an index
        kept = ~zero | ~follows
    elif zeros.max() == 1:
        kept = values != -1
    else:
        return 1, ~zero
    notes.append(FROM_ZERO)
    return 0, kept
