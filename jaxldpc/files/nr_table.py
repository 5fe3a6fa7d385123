"""5G's base graphs as TS 38.212 tabulates them: a row, a column, and a shift for each of eight sets."""

import re

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import Lift
from jaxldpc.files import base_matrix, tokens
from jaxldpc.files.notes import passed_over
from jaxldpc.files.reading import Parsed
from jaxldpc.files.tokens import GAP

FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)
"""Set i has the sizes ``FACTORS[i]``·2^j."""
MAX_Z = 384
SETS = {
    a << j: index for index, a in enumerate(FACTORS) for j in range(MAX_Z.bit_length()) if a << j <= MAX_Z
}
PUNCTURED = (0, 1)
ENTRIES = {(46, 68): 316, (42, 52): 197}
"""The shapes of the two base graphs, and their blocks that are not zero."""
_WIDTH = 2 + len(FACTORS)
_MOST_NUMBERS = 100_000
_HEADER = re.compile(r"row\W+index\W+column\W+index\W+set", re.I)
_FIRST_LINES = re.compile(rf"^{GAP}*0{GAP}+0(?:{GAP}+\d+){{8}}{GAP}*\n{GAP}+1(?:{GAP}+\d+){{8}}{GAP}*$", re.M)
_FIRST_ENTRY = re.compile(rf"^{GAP}*0(?:\.0+)?{GAP}+0(?:\.0+)?{GAP}", re.M)


def looks_like(start: str) -> bool:
    return bool(_HEADER.search(start) or _FIRST_LINES.search(start))


def parse(text: str, z: int | None, notes: list[Note]) -> Parsed:
    if z is None:
        raise InputError(
            "it is a 5G base graph, a base matrix with a shift for each set of lifting sizes: give its "
            "lifting size with --circulant Z"
        )
    if z not in SETS:
        nearest = sorted(sorted(SETS, key=lambda size: abs(size - z))[:2])
        raise InputError(
            f"{z:,} is no 5G lifting size. Those are a·2^j up to {MAX_Z}, for a in "
            f"{', '.join(map(str, FACTORS))}; the nearest are {nearest[0]} and {nearest[1]}"
        )
    entries = _entries(text, notes)
    rows, columns = entries[:, 0], entries[:, 1]
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[1] <= len(PUNCTURED):
        raise InputError("it has only the two punctured columns; is it truncated?")
    if ENTRIES.get(shape) != len(entries):
        size = f"{shape[0]} by {shape[1]} with {len(entries)} entries"
        notes.append(Note("partial", f"The table is {size}, which is not a whole 5G base graph."))
    notes.append(
        Note("set", f"Z = {z} takes the shifts of set {SETS[z]}. Block columns 0 and 1 are punctured.")
    )
    shifts = entries[:, 2 + SETS[z]] % z  # the standard's own rule, which needs no note
    return base_matrix.lifted(Lift(rows, columns, shifts, shape, z), PUNCTURED)


def _entries(text: str, notes: list[Note]) -> np.ndarray:
    """An empty row cell repeats the one above."""
    first = _FIRST_ENTRY.search(text)
    if not first:
        raise InputError("it is headed as a 5G base graph, but no line has row 0 and column 0")
    frame = tokens.frame(text)
    notes += passed_over("footer", frame.footer)
    numbers = tokens.integers(text, first.start(), frame.end, _MOST_NUMBERS)
    entries, last = [], (0, -1)
    for line, values in zip(numbers.lines, np.split(numbers.values, np.cumsum(numbers.sizes)), strict=False):
        if values.size not in (_WIDTH - 1, _WIDTH) or values.min() < 0:
            raise InputError(
                f"line {line}: expected a row or an empty cell, a column, and 8 shifts of 0 or more"
            )
        entry = [last[0], *values.tolist()][-_WIDTH:]
        if not last < (entry[0], entry[1]) or entry[0] > last[0] + 1:
            raise InputError(
                f"line {line}: row {entry[0]}, column {entry[1]} follows row {last[0]}, column {last[1]}; "
                "is a cell or a line missing?"
            )
        entries.append(entry)
        last = entry[0], entry[1]
    return np.array(entries)
