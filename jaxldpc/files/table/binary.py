"""A table of 0 and 1."""

import re

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.table.cells import BINARY, BLANK, DASH, INTEGER, NUMERIC, ONE, ZERO, Row, Table

MAX_CELLS = 200_000_000


def to_matrix(table: Table, notes: list[Note]) -> sparse.sparray:
    """Rows are checks. Empty cells are zeros only where no zero is written."""
    checks, bits = table.shape
    valid.matrix_size(bits, checks, sum(row.kinds.count(ONE) for row in table.rows))
    has_zeros = any(ZERO in row.kinds for row in table.rows)
    unusable = re.compile(f"[^{BINARY}]" if has_zeros else f"[^{ONE}{BLANK}]")
    for row in table.rows:
        if wrong := unusable.search(row.kinds):
            raise InputError(f"line {row.line}: {_fault(row, wrong.start())}{_other_meaning(table)}")
    if any(BLANK in row.kinds for row in table.rows):
        notes.append(Note("blank_cells", "The table has only ones and empty cells, which were taken as 0."))
    found = [np.flatnonzero(np.frombuffer(row.kinds.encode(), "S1") == ONE.encode()) for row in table.rows]
    starts = np.cumsum([0, *map(len, found)], dtype=np.int32)
    indices = np.concatenate(found, dtype=np.int32)
    matrix = sparse.csr_array((np.ones(indices.size, np.uint8), indices, starts), shape=table.shape)
    return matrix.T if table.transposed else matrix


def dump(matrix: sparse.csr_array, separator: str) -> bytes:
    m, n = matrix.shape
    if m * n > MAX_CELLS:
        raise InputError(
            f"a dense table would have {m * n:,} cells, and the limit is {MAX_CELLS:,}: write .alist or .npz"
        )
    text = np.full((m, 2 * n), ord(separator), np.uint8)
    text[:, ::2], text[:, -1] = matrix.toarray() + ord("0"), ord("\n")
    return text.tobytes()


def _fault(row: Row, index: int) -> str:
    cell = row.cell(index)[:20]
    if row.kinds[index] == BLANK:
        return f"cell {index + 1} is empty, though the table writes its zeros elsewhere"
    if row.kinds[index] in NUMERIC:
        return f"cell {index + 1} is {cell!r}, and not 0 or 1"
    return f"{cell!r} in cell {index + 1} is not 0 or 1"


def _other_meaning(table: Table) -> str:
    """What a table of whole numbers may be, unless one stray cell explains it."""
    if any(row.count_of(NUMERIC + BLANK) < len(row.kinds) for row in table.rows):
        return ""
    if sum(row.count_of(INTEGER + DASH) for row in table.rows) < 2:
        return ""
    small = all(len(cell) == 1 for row in table.rows for cell in row.others.values())
    shifts = "a base matrix of circulant shifts, which needs its lifting size: pass --circulant Z"
    if small and not any(DASH in row.kinds for row in table.rows):
        return f". If it is a protograph, whose entries count edges, pass --protograph. Or it is {shifts}"
    return f". It looks like {shifts}"
