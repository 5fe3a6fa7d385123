"""Rows of whole numbers, of any lengths: a row a line, or an array in brackets."""

import re

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import tokens
from jaxldpc.files.notes import passed_over, quoted
from jaxldpc.files.table import brackets, labels, whole
from jaxldpc.files.table.cells import FAULT, NUMERIC, Table, kind_of
from jaxldpc.files.text import line_at, lines
from jaxldpc.files.tokens import GAP, Numbers

_LABEL = re.compile(rf"^{GAP}*\**(?:[^\W\d]+ ?\d+\** ?:?|\d+ ?:)(?={GAP}+\d+(?:{GAP}|$))", re.M)
"""As "c3" or "3:" before the numbers."""
_RULE = re.compile(r"^[ |:]*-{3,}[-|: ]*$", re.M)
_DECIMAL_COMMAS = re.compile(r'^"?\d+,0+(?:(?:","|"?[;\t ]+"?)\d+,0+)+[";\t ]*$', re.M)
_COLUMN_FIRST = re.compile(r"\W*(?:col|bit|var|vn)\w*\W+(?:row|check|cn)\w*\W*", re.I)
_MARGIN = re.compile(r"^ *[,;]+ *\d", re.M)
_EMPTY_CELL = re.compile(r"\d *([,;])(?: *\1)+ *\d")
_CORNER = re.compile(r'(?:"")?[,;\t]')


def read(text: str, source: str, variable: str | None, notes: list[Note]) -> Numbers:
    """``source`` is the text with its comments."""
    if table := brackets.read(text, source, notes, takes_numbers=True, variable=variable, ragged=True):
        return _of_table(table)
    text = _DECIMAL_COMMAS.sub(lambda line: re.sub(",0+", "", line[0]), text)
    text = _without_labels(_RULE.sub("", text), notes)
    frame = tokens.frame(text)
    for number, line in frame.title[-1:] + frame.footer[:1]:
        if _is_damaged_row(line):
            raise InputError(f"line {number}: {quoted(line)} is not a list of whole numbers")
    notes += frame.notes()
    rows = tokens.integers(text, frame.start, frame.end)
    if not rows.values.size:
        raise InputError("it holds no numbers")
    header, start = frame.title[-1][1] if frame.title else "", frame.start
    number, first = next(lines(text, start))
    top = rows.values[: rows.sizes[0]]
    if _CORNER.match(first) and 1 < top.size < rows.values.size and whole.counts(top):  # pandas' header
        notes += passed_over("header", [(number, first)])
        rows, header, start = rows.after(top.size), first, start + len(first)
    _check_no_empty_cell(text, start, frame.end, rows.sizes.size)
    return _rows_first(_without_row_numbers(rows, header, notes), header, notes)


def of_array(table: np.ndarray) -> Numbers:
    """Its rows stand for lines."""
    height, width = table.shape
    return Numbers(table.ravel(), np.arange(1, height + 1), np.full(height, width))


def _of_table(table: Table) -> Numbers:
    if table.transposed:
        raise InputError("the lists are marked as transposed: write a list on each row")
    rows = [whole.values(row) for row in table.rows]
    numbers = np.array([row.line for row in table.rows])
    return Numbers(np.concatenate(rows), numbers, np.array([row.size for row in rows]))


def _without_labels(text: str, notes: list[Note]) -> str:
    """A lone label is rather a title, such as "Wifi 648 324"."""
    bare, count = _LABEL.subn("", text)
    if count < 2:
        return text
    notes.append(Note("labels", "The labels to the left of the lists were passed over."))
    return bare


def _is_damaged_row(line: str) -> bool:
    """Numbers with one bad word among them. As a title, it would lose a check."""
    words = tokens.words(line)
    numbers = sum(word.isdecimal() for word in words)
    starts_as_row = kind_of(words[0]) in NUMERIC + FAULT
    return numbers == len(words) - 1 > 0 and (starts_as_row or numbers > 2)


def _check_no_empty_cell(text: str, start: int, end: int, rows: int) -> None:
    """A list may end in empty cells, and all may have a margin. Any other has lost an index."""
    margins = list(_MARGIN.finditer(text, start, end))
    if gap := margins[0] if 0 < len(margins) < rows else _EMPTY_CELL.search(text, start, end):
        raise InputError(f"line {line_at(text, gap.start())}: a cell before the list's end is empty")


def _rows_first(rows: Numbers, header: str, notes: list[Note]) -> Numbers:
    """Pairs that are headed "column, row" are turned round."""
    if not _COLUMN_FIRST.fullmatch(header) or (rows.sizes != 2).any():
        return rows
    notes.append(Note("header", "The header puts the column before the row, and so the pairs were read."))
    return rows._replace(values=rows.values.reshape(-1, 2)[:, ::-1].ravel())


def _without_row_numbers(rows: Numbers, header: str, notes: list[Note]) -> Numbers:
    """A first column that counts may be indices, as in a cyclic code. Only a header makes it labels."""
    starts = np.cumsum(rows.sizes) - rows.sizes
    if rows.sizes.size < 2 or rows.sizes.max() < 2 or not whole.counts(rows.values[starts]):
        return rows
    names = tokens.words(header)
    is_named = len(names) > 1 and labels.names_rows(names[0]) and len(names) != 2
    if not (is_named or _CORNER.match(header)):
        return rows
    notes.append(Note("labels", "The first column numbers the rows, and was passed over."))
    kept = np.ones(rows.values.size, bool)
    kept[starts] = False
    return rows.where(kept)
