"""A table of 0 and 1, as MATLAB, NumPy, pandas or a spreadsheet saves it."""

import re

import numpy as np
from scipy import sparse

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError

MAX_CELLS = 200_000_000


def cells(line: str) -> list[str]:
    """A line's cells. Beside semicolons or tabs, a comma is a decimal mark."""
    line = re.sub(r"[\[\]\"')]", "", line).strip(" ").rstrip(",;\t ")
    for separator in ";\t,|":
        if separator in line.strip():
            return [cell.strip().replace(",", ".") for cell in line.split(separator)]
    return list(line) if re.fullmatch("[01]{2,}", line) else line.split()


def looks_like(lines: list[tuple[int, str]]) -> bool:
    """Whether the text starts as a table does. An alist or a .qc file starts with sizes."""
    rows = [row for _, line in lines[:8] if (row := [cell for cell in cells(line) if cell])][:3]
    if not rows:
        return False
    binary = [all(_value(cell) in (0, 1) for cell in row) for row in rows]
    return _counts(rows[0], 4) or (
        binary[0] and (len({len(row) for row in rows}) == 1 or "0" in rows[0] or len(rows[0]) > 3)
    )


def parse(lines: list[tuple[int, str]]) -> sparse.csr_array:
    """Rows are checks. Column numbers above the table, and row numbers beside it, are passed over."""
    table = ((number, row) for number, line in lines if (row := cells(line)))
    found: list[np.ndarray] = []
    width = skip = ones = 0
    for i, (number, row) in enumerate(table):
        if i == 0:
            skip = next((k for k, cell in enumerate(row) if cell), 0)
            width = len(row) - skip
            if numbered := _counts(row[skip:], 3):
                continue
        if any(row[:skip]) and not numbered:
            raise InputError(f"line {number}: it starts with a value, and the first row with an empty cell")
        row = row[skip:]
        if len(row) != width:
            raise InputError(f"line {number}: it has {len(row)} cells, and the first row has {width}")
        meaning = {cell: _value(cell) for cell in set(row)}
        if set(meaning.values()) - {0, 1}:
            wrong = next(cell for cell in row if meaning[cell] not in (0, 1))
            raise InputError(f"line {number}: cell {row.index(wrong) + 1} is {wrong[:20]!r}, and not 0 or 1")
        found.append(np.flatnonzero([meaning[cell] == 1 for cell in row]))
        ones += found[-1].size
        limits.matrix_size(width, len(found), ones)
    limits.matrix_size(width, len(found))
    starts = np.cumsum([0, *map(len, found)])
    return sparse.csr_array(
        (np.ones(ones, np.uint8), np.concatenate(found), starts), shape=(len(found), width)
    )


def dump(matrix: sparse.csr_array, separator: str) -> bytes:
    m, n = matrix.shape
    if m * n > MAX_CELLS:
        raise InputError(
            f"a dense table would have {m * n:,} cells, and the limit is {MAX_CELLS:,}: write .alist or .npz"
        )
    text = np.full((m, 2 * n), ord(separator), np.uint8)
    text[:, ::2], text[:, -1] = matrix.toarray() + ord("0"), ord("\n")
    return text.tobytes()


def _value(cell: str) -> float | None:
    try:
        return float({"true": 1, "false": 0}.get(cell.lower(), cell))
    except ValueError:
        return None


def _counts(row: list[str], least: int) -> bool:
    """Whether the row is 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(row) >= least and any(row == [str(k + first) for k in range(len(row))] for first in (0, 1))
