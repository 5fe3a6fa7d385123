"""Quasi-cyclic matrices, as AFF3CT's .qc files."""

import math

import numpy as np
from scipy import sparse

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.formats.index_lists import check_size
from jaxldpc.formats.tokens import Numbers
from jaxldpc.matrices.code import Code
from jaxldpc.results import Note

HEADER = 3


def parse(numbers: Numbers, notes: list[Note]) -> Code:
    """A header ``C R Z``, R lines of C shifts, and optionally C flags with 0 for a punctured block column."""
    if numbers.sizes[0] != HEADER or numbers.values[:HEADER].min() < 1:
        raise InputError(
            f"line {numbers.lines[0]}: a .qc header is three positive numbers: block columns, block rows, "
            "lifting size"
        )
    columns, rows, z = numbers.values[:HEADER].tolist()
    check_size(numbers.lines[0], columns * z, rows * z)
    body = numbers.after(HEADER)
    _check_lines(body, rows, columns, int(numbers.lines[-1]))
    shifts = body.values[: rows * columns].reshape(rows, columns)
    flags = body.values[rows * columns :]
    if flags.size > columns or not np.isin(flags, (0, 1)).all():
        raise InputError(
            f"line {body.lines[rows]}: only one line of 0 and 1, the puncturing, may follow the {rows} "
            "block rows"
        )
    if shifts.max() >= z:
        notes.append(Note("shifts", f"Shifts of up to {shifts.max():,} were reduced modulo Z = {z:,}."))
    return Code(expand(shifts, z), tuple(np.flatnonzero(np.repeat(flags, z) == 0).tolist()))


def expand(shifts: np.ndarray, z: int) -> sparse.coo_array:
    """A shift s ≥ 0 is a block whose row k has its 1 in column (k + s) mod z. Any other is a zero block."""
    rows, columns = shifts.shape
    limits.matrix_size(columns * z, rows * z, int(np.count_nonzero(shifts >= 0)) * z)
    r, c = (index.astype(np.int32) for index in np.nonzero(shifts >= 0))
    s = (shifts[r, c] % z).astype(np.int32)
    k = np.arange(z, dtype=np.int32)[:, None]
    where = (r * z + k).ravel(), (c * z + (k + s) % z).ravel()
    return sparse.coo_array((np.ones(r.size * z, np.uint8), where), shape=(rows * z, columns * z))


def _check_lines(body: Numbers, rows: int, columns: int, end: int) -> None:
    if (uneven := np.flatnonzero(body.sizes[: rows + 1] != columns)).size:
        line, size = body.lines[uneven[0]], body.sizes[uneven[0]]
        cut = "; is the file truncated?" if line == end and size < columns else ""
        raise InputError(f"line {line}: expected {columns} shifts of -1 or more, found {size}{cut}")
    if body.values.min(initial=0) < -1:
        raise InputError(
            f"line {body.line_of(int(body.values.argmin()))}: expected {columns} shifts of -1 or more, "
            f"found a shift of {body.values.min()}"
        )
    if body.lines.size < rows:
        raise InputError(
            f"line {end}: the file is truncated, after {body.lines.size} of its {rows} block rows"
        )


def dump(code: Code) -> str:
    """With the largest lifting size at which every block is zero or one shifted identity."""
    (m, n), entries = code.matrix.shape, code.matrix.tocoo()
    row, column = entries.row.astype(np.int64), entries.col.astype(np.int64)
    sent = np.ones(n, int)
    sent[list(code.punctured)] = 0
    common = math.gcd(m, n, entries.nnz)
    for z in (z for z in range(common, 1, -1) if common % z == 0 and m * n <= limits.MAX_EDGES * z * z):
        shifts = np.full((m // z, n // z), -1)
        shifts[row // z, column // z] = (column - row) % z
        circulant = (shifts[row // z, column // z] == (column - row) % z).all() and (
            shifts >= 0
        ).sum() * z == entries.nnz
        if circulant and (np.repeat(sent[::z], z) == sent).all():
            blocks = [
                [[n // z, m // z, z]],
                shifts.tolist(),
                *([[sent[::z].tolist()]] if code.punctured else []),
            ]
            return "\n".join("".join(" ".join(map(str, line)) + "\n" for line in block) for block in blocks)
    raise InputError(
        "the matrix is not quasi-cyclic (no lifting size makes each block zero or a shifted identity): write "
        ".alist"
    )
