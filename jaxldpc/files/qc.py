"""Quasi-cyclic matrices, as AFF3CT's .qc files."""

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.code import Code
from jaxldpc.files import base_matrix
from jaxldpc.files.index_lists import check_size
from jaxldpc.files.reading import Parsed
from jaxldpc.files.tokens import Numbers

HEADER = 3


def parse(numbers: Numbers) -> Parsed:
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
    blocks = np.nonzero(shifts >= 0)
    lift = Lift(blocks[0], blocks[1], shifts[blocks], (rows, columns), z)
    return base_matrix.lifted(lift, tuple(np.flatnonzero(flags == 0).tolist()))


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


def dump(code: Code, z: int | None = None) -> str:
    """Without ``z``, at the largest size at which every block is zero or one shifted identity."""
    table, z = base_matrix.to_table(code, z)
    rows, columns = table.shape
    parts = [[[columns, rows, z]], table.tolist()]
    if code.punctured:
        parts.append([np.isin(np.arange(columns) * z, code.punctured, invert=True).astype(int).tolist()])
    return "\n".join("".join(" ".join(map(str, line)) + "\n" for line in part) for part in parts)
