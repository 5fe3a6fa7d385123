"""ProtographLDPC's files: the size, perhaps the sent columns, and then a dense table or a list of cells.

Rows and columns count from 1.
"""

import re

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import tokens
from jaxldpc.files.reading import Parsed
from jaxldpc.files.text import line_at
from jaxldpc.files.tokens import GAP

_FORM = re.compile(rf"^{GAP}*(dense|sparse){GAP}*$", re.I | re.M)
_SENT = re.compile(rf"^{GAP}*transmitted[_ ]bits\b", re.I | re.M)
_SIZE_THEN_WORD = re.compile(
    rf"\d{GAP}*\n(?:{GAP}|\n)*+(?:transmitted[_ ]bits\b|(?:dense|sparse){GAP}*$)", re.I | re.M
)
_CELL = 3
"""A line of the sparse form has a row, a column and a number of edges."""
_MOST_NUMBERS = valid.MAX_PROTOGRAPH_EDGES**2


def looks_like(start: str) -> bool:
    return bool(_SIZE_THEN_WORD.search(start))


def parse(text: str, notes: list[Note]) -> Parsed:
    frame, form = tokens.frame(text), _FORM.search(text)
    if not form:
        raise InputError("it starts as a protograph, but no line says 'dense' or 'sparse'; is it truncated?")
    sent = _SENT.search(text, 0, form.start())
    size = tokens.integers(text, frame.start, (sent or form).start(), _MOST_NUMBERS).values.tolist()
    if len(size) != 2 or not all(0 < side <= valid.MAX_PROTOGRAPH_EDGES for side in size):
        raise InputError(
            f"line {line_at(text, frame.start)}: a protograph starts with its rows and its columns, each "
            f"from 1 to {valid.MAX_PROTOGRAPH_EDGES:,}"
        )
    body = tokens.integers(text, form.end(), frame.end, _MOST_NUMBERS)
    if not body.values.size:
        raise InputError(f"line {line_at(text, form.end())}: the protograph is truncated after {form[1]!r}")
    table = (_dense if form[1].lower() == "dense" else _sparse)(body, *size)
    notes += frame.notes()
    punctured = _unsent(text, sent.end(), form.start(), size[1]) if sent else ()
    return Parsed(Code(table, punctured), counts_edges=True)


def _unsent(text: str, start: int, end: int, columns: int) -> tuple[int, ...]:
    listed = tokens.integers(text, start, end, _MOST_NUMBERS).values.tolist()
    if not listed or len(set(listed)) < len(listed) or not set(listed) <= set(range(1, columns + 1)):
        raise InputError(
            f"line {line_at(text, start)}: transmitted_bits must list different columns from 1 to {columns}"
        )
    return tuple(v for v in range(columns) if v + 1 not in listed)


def _dense(body: tokens.Numbers, rows: int, columns: int) -> np.ndarray:
    body.check_widths(columns, f"{columns} edge counts")
    if body.lines.size != rows:
        raise InputError(
            f"line {body.lines[-1]}: the protograph declares {rows} rows and has {body.lines.size}"
        )
    return body.values.reshape(rows, columns)


def _sparse(body: tokens.Numbers, rows: int, columns: int) -> np.ndarray:
    body.check_widths(_CELL, "a row, a column and an edge count")
    table, given = np.zeros((rows, columns), np.int64), set()
    for line, (row, column, count) in zip(body.lines, body.values.reshape(-1, _CELL), strict=True):
        if not (1 <= row <= rows and 1 <= column <= columns):
            raise InputError(
                f"line {line}: row {row}, column {column} is outside the {rows} by {columns} protograph, "
                "which counts from 1"
            )
        if (row, column) in given:
            raise InputError(f"line {line}: row {row}, column {column} is given twice")
        given.add((row, column))
        table[row - 1, column - 1] = count
    return table
