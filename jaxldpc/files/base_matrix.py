"""Base matrices of shifts: a table of whole numbers, which may be a protograph, and AFF3CT's .qc."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import Lift, lift_at, lifts_of
from jaxldpc.codes.code import Code
from jaxldpc.files import alist, cells, lists
from jaxldpc.files.reading import Parsed, Reading
from jaxldpc.files.tokens import Numbers

QC_HEADER = 3
ZERO_BLOCK = -1
MAX_SHIFT = 2**53
_EDGES_A_CELL = 5
"""A table with no larger entry and no zero block may well be a protograph."""


def from_array(
    table: np.ndarray, reading: Reading, notes: list[Note], sums: Sequence[cells.Term] = ()
) -> Parsed:
    """The table as the user said to take it. ``sums`` are the further shifts of blocks that have several."""
    if table.ndim != 2 or not table.size or table.dtype.kind not in "biuf":
        raise InputError(
            f"it holds an array of {table.dtype} and shape {table.shape}, and no table of numbers"
        )
    cells.check_cells(*table.shape)
    missing = ~np.isfinite(table)
    takes_shifts = not (reading.takes_lists or reading.protograph)
    if takes_shifts and missing.any() and not (table[~missing] < 0).any():
        notes.append(
            Note("missing_blocks", "The cells that hold NaN, or the like, were taken as zero blocks.")
        )
        table = np.where(missing, ZERO_BLOCK, table)
    if (wrong := np.argwhere(~(np.abs(table) < MAX_SHIFT) | (table != np.round(table * 1.0)))).size:
        row, column = wrong[0]
        raise InputError(f"row {row + 1}, column {column + 1} holds {table[row, column]}, no whole number")
    table = table.astype(np.int64)
    if reading.takes_lists:
        return lists.parse_array(table, reading, notes)
    if reading.protograph or reading.circulant is None:
        if sums:
            raise InputError("a cell is a sum of shifts, and a protograph's count edges: pass --circulant Z")
        return Parsed(Code(table), counts_edges=True)
    edges = np.column_stack([*np.nonzero(table >= 0), table[table >= 0]])
    if sums:
        notes.append(Note("sums", "A cell such as 0+2 was taken as a block with both shifts."))
        edges = np.vstack([edges, sums])
    elif table.min() >= 0 and table.max() <= _EDGES_A_CELL:
        notes.append(Note("no_zero_block", _other_meanings(table, reading.circulant)))
    return lifted(
        Lift(edges[:, 0], edges[:, 1], edges[:, 2], (len(table), table.shape[1]), reading.circulant)
    )


def _other_meanings(table: np.ndarray, z: int) -> str:
    counts = "If the entries count edges, pass --protograph."
    if table.max() > 1:
        return (
            f"The table has no zero block and no entry over {table.max()}. Every entry was taken as a shift, "
            f"0 too. {counts}"
        )
    return (
        f"The table holds only 0 and 1. Each was taken as a shift, which lifts it to {z * len(table):,} by "
        f"{z * table.shape[1]:,}. If it is the whole matrix already, leave out --circulant. {counts}"
    )


def parse_qc(numbers: Numbers) -> Parsed:
    """A header ``C R Z``, R lines of C shifts, and optionally C flags with 0 for a punctured block column."""
    if numbers.sizes[0] != QC_HEADER or numbers.values[:QC_HEADER].min() < 1:
        raise InputError(
            f"line {numbers.lines[0]}: a .qc header is three positive numbers: block columns, block rows, "
            "lifting size"
        )
    columns, rows, z = numbers.values[:QC_HEADER].tolist()
    alist.check_size(numbers.lines[0], columns * z, rows * z)
    body = numbers.after(QC_HEADER)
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
    return lifted(lift, tuple(np.flatnonzero(flags == 0).tolist()))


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


def lifted(lift: Lift, punctured: tuple[int, ...] = ()) -> Parsed:
    """``lift`` may have shifts of z or more, and ``punctured`` lists block columns."""
    return Parsed(Code(lift, punctured), z=lift.z)


def expanded(parsed: Parsed, reading: Reading, notes: list[Note]) -> Parsed:
    """The whole matrix of what `lifted` returned."""
    lift = _scaled(parsed.code.matrix, reading)
    z, largest = lift.z, lift.shifts.max(initial=0)
    matrix = lift._replace(shifts=lift.shifts % z).matrix()
    if matrix.nnz < z * lift.shifts.size:
        raise InputError(f"two shifts of one block are the same at Z = {z:,}, and would cancel")
    if largest >= z:
        message = (
            f"Shifts of up to {largest:,} were reduced modulo Z = {z:,}. If they are for a larger size and "
            "must be scaled, as WiMAX's are from 96, give that size with --scale-from."
        )
        notes.append(Note("shifts", message))
    return parsed._replace(code=Code(matrix, bits_of(parsed.code.punctured, z)), z=z)


def _scaled(lift: Lift, reading: Reading) -> Lift:
    """IEEE 802.16's rule: a shift s for the size Z₀ is ⌊s·Z/Z₀⌋ at Z."""
    z, base = reading.circulant, reading.scale_from
    if not (z and base):
        return lift
    if lift.z not in (z, base):
        raise InputError(f"it gives its circulant size as {lift.z:,}, and neither {z:,} nor {base:,}")
    if (largest := lift.shifts.max(initial=0)) >= base:
        raise InputError(f"it has a shift of {largest:,}, so its shifts are not for --scale-from {base:,}")
    scaled = lift._replace(shifts=lift.shifts.astype(np.int64) * z // base, z=z)
    if (parts := _parts(scaled)) > 1 and parts > _parts(lift._replace(z=base)):
        raise InputError(
            f"scaled from {base:,} to Z = {z:,}, it falls apart into {parts:,} codes that share no check, "
            "and so gains nothing from its length: take another Z, or let `jaxldpc build` choose new shifts"
        )
    return scaled


def _parts(lift: Lift) -> int:
    """The connected components of its graph."""
    from scipy.sparse.csgraph import connected_components

    h = lift.matrix()
    return int(connected_components(sparse.block_array([[None, h], [h.T, None]]))[0])


def bits_of(columns: tuple[int, ...], z: int) -> tuple[int, ...]:
    return tuple((np.asarray(columns, np.int64)[:, None] * z + np.arange(z)).ravel().tolist())


def to_table(code: Code, z: int | None) -> tuple[np.ndarray, int]:
    """One shift a block, at ``z`` or else at the largest size that allows it. Returns that size too."""
    lifts = lifts_of(code) if z is None else [lift_at(code, z)]
    cause = "is not quasi-cyclic" + (f" with Z = {z:,}" if z else "")
    for lift in lifts:
        if lift is None:
            continue
        if lift.shape[0] * lift.shape[1] > valid.MAX_EDGES:
            cause = f"has over {valid.MAX_EDGES:,} blocks at Z = {lift.z:,}"
        elif not lift.single():
            cause = f"has blocks that are sums of circulants at Z = {lift.z:,}"
        else:
            table = np.full(lift.shape, ZERO_BLOCK, np.int32)
            table[lift.rows, lift.columns] = lift.shifts
            return table, lift.z
    raise InputError(
        f"the matrix {cause}, and this format needs each block zero or a shifted identity: write "
        f"{'.npz' if code.punctured else '.alist'}"
    )


def dump(code: Code, z: int | None) -> str:
    """Only the shifts, in aligned columns."""
    table, z = to_table(code, z)
    width = max(len(str(ZERO_BLOCK)), len(str(z - 1)))
    return "".join(" ".join(f"{shift:{width}}" for shift in row.tolist()) + "\n" for row in table)


def dump_qc(code: Code, z: int | None = None) -> str:
    """Without ``z``, at the largest size at which every block is zero or one shifted identity."""
    table, z = to_table(code, z)
    rows, columns = table.shape
    parts = [[[columns, rows, z]], table.tolist()]
    if code.punctured:
        parts.append([np.isin(np.arange(columns) * z, code.punctured, invert=True).astype(int).tolist()])
    return "\n".join("".join(" ".join(map(str, line)) + "\n" for line in part) for part in parts)
