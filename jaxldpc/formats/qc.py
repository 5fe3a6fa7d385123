"""Quasi-cyclic matrices, as AFF3CT's .qc files."""

import math

import numpy as np
from scipy import sparse

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.formats.tokens import Line
from jaxldpc.matrices.code import Code


def parse(lines: list[Line]) -> Code:
    """A header ``C R Z``, R lines of C shifts, and optionally C flags with 0 for a punctured block column."""
    header, *body = [line for line in lines if line.values.size] or [Line(1, np.zeros(0))]
    if header.values.size != 3 or header.values.min() < 1:
        raise InputError(
            f"line {header.number}: a .qc header is three positive numbers: block columns, block rows, "
            "lifting size"
        )
    columns, rows, z = header.values.tolist()
    try:
        limits.matrix_size(columns * z, rows * z)
    except InputError as error:
        raise InputError(f"line {header.number}: {error}") from None
    for line in body[: rows + 1]:
        if line.values.size != columns or line.values.min() < -1:
            found = line.values.size if line.values.size != columns else f"a shift of {line.values.min()}"
            cut = "; is the file truncated?" * (line is body[-1] and line.values.size < columns)
            raise InputError(
                f"line {line.number}: expected {columns} shifts of -1 or more, found {found}{cut}"
            )
    if len(body) < rows:
        raise InputError(
            f"line {lines[-1].number}: the file is truncated, after {len(body)} of its {rows} block rows"
        )
    if len(body) > rows + 1 or (len(body) > rows and not np.isin(body[-1].values, (0, 1)).all()):
        raise InputError(
            f"line {body[rows].number}: only one line of 0 and 1, the puncturing, may follow the {rows} "
            "block rows"
        )

    shifts = np.array([line.values for line in body[:rows]])
    r, c = np.nonzero(shifts >= 0)
    limits.matrix_size(columns * z, rows * z, r.size * z)
    k = np.arange(z)[:, None]
    where = (r * z + k).ravel(), (c * z + (k + shifts[r, c]) % z).ravel()
    matrix = sparse.csr_array((np.ones(r.size * z, np.uint8), where), shape=(rows * z, columns * z))
    sent = np.repeat(body[-1].values if len(body) > rows else np.ones(columns), z)
    return Code(matrix, tuple(np.flatnonzero(sent == 0).tolist()))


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
