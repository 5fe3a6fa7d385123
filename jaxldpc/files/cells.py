"""The tokeniser of tables: a line becomes a row of cells, and rows become a matrix or an array of numbers."""

import csv
import functools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.tokens import MAX_TEXT_LINES

# The kinds of cells, one character each, so that a row's kinds are a string to count and search in.
ZERO, ONE, BLANK, WORD, ELLIPSIS = "0", "1", " ", "w", "."
INTEGER = "n"
"""A whole number above 1, or a sum of shifts."""
DASH = "-"
"""A dash or a negative whole number: a base matrix's zero block."""
MISSING = "m"
"""NaN and its like, which may be a zero block too."""
FAULT = "?"
"""A fraction, a damaged number, or a spreadsheet's error."""
BINARY = ZERO + ONE
NUMERIC = BINARY + INTEGER + DASH + MISSING

MAX_CELLS, MAX_NUMBER_CELLS = 200_000_000, 20_000_000
"""In a table of 0 and 1, and in a table of shifts or edge counts."""
LEAST_SERIES = 4
"""Fewer numbers than this count up by chance."""

_SEPARATORS = ";\t,|&"
_KNOWN = {"": BLANK, ".": BLANK, "·": BLANK, "⋅": BLANK, "true": ONE, "false": ZERO}
_PATTERNS = (
    (DASH, re.compile(r"[-–—]+")),
    (MISSING, re.compile(r"-?(?:(?:np\.|numpy\.|math\.)?(?:nan|inf)|none|null|na|∞|\\infty)")),
    (INTEGER, re.compile(r"\d{1,9}(?:\+\d{1,9})+")),
    (ELLIPSIS, re.compile(r"\.{2,}|[…⋮⋯⋱]|\\[cvdl]?dots|<<\d+>>")),
)
_FAULT = re.compile(r"#.*|n/a|<na>|missing|\?+|[-+]?[\d.]+[^\w:).]+|[\d. ]+ [\d.]+|[ol]")
_TYPE_SUFFIX = re.compile(r"(?<=[\d.])[ulf]{1,3}$")
_ONE_THEN_BLANKS = re.compile(r" *1([,;\t])\1*+ *")
_QUOTED = re.compile(r'"[^"]*"')
_OTHER = re.compile(f"[^{BINARY}{BLANK}]")

Term = tuple[int, int, int]
"""A row, a column and a shift."""


class Row(NamedTuple):
    line: int
    kinds: str
    texts: Sequence[str]
    """Of the cells. A row of only 0, 1 and empty cells has its ``kinds`` here, which takes no memory."""
    delimited: bool = False
    """Whether more than spaces separate its cells."""

    def cell(self, index: int) -> str:
        return self.texts[index].strip() if index < len(self.texts) else ""

    def cells(self) -> list[str]:
        """Up to the last that is not empty."""
        return [self.cell(index) for index in range(len(self.kinds.rstrip(BLANK)))]

    def text(self) -> str:
        return " ".join(self.cells())

    def count_of(self, kinds: str) -> int:
        return sum(map(self.kinds.count, kinds))

    def filled(self) -> int:
        return len(self.kinds) - self.kinds.count(BLANK)

    def is_mostly(self, kinds: str) -> bool:
        return 2 * self.count_of(kinds) > self.filled()

    def part(self, start: int, end: int) -> "Row":
        return self._replace(kinds=self.kinds[start:end], texts=self.texts[start:end])


class Table(NamedTuple):
    """Rows of one width, without labels."""

    rows: list[Row]
    transposed: bool = False
    """Whether the text marks it as transposed."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0].kinds)

    def check_size(self, line: int, rows: int | None, columns: int | None) -> None:
        """Compare it with the size that a line declares, in which None is a side that is left open."""
        if rows not in (None, self.shape[0]) or columns not in (None, self.shape[1]):
            raise InputError(
                f"line {line}: it declares {rows or 'any'} by {columns or 'any'}, and the table is "
                f"{self.shape[0]} by {self.shape[1]}"
            )


def split(line: int, text: str, usual: str | None = None) -> Row:
    """A line's cells, at the table's ``usual`` separator if it has that, and else at its own."""
    text = text.strip(" ").removesuffix("\\").rstrip(" ")  # pandas ends a header that goes on with this
    separator = usual if usual and usual in _unquoted(text) else separator_of(text)
    if len(text) % 2 and not text[1::2].strip(separator or " ") and _is_bit_string(bits := text[::2]):
        return Row(line, bits, bits, separator is not None)  # the usual row of a large table
    if separator is None and '"' in text:  # quoted names, or a whole row in one cell of a spreadsheet
        return split(line, text.replace('"', " "))
    if separator is None:
        text = text.replace("|", " ").rstrip(_SEPARATORS + " ").strip().strip("'")
        return Row(line, text, text) if _is_bit_string(text) else row(line, text.split())
    if separator == "|" and text.startswith("|"):
        text = text[1:].removesuffix("|")
    text = text.rstrip(_SEPARATORS.replace(separator, "") + " ")
    if '"' not in text:
        return row(line, text.split(separator), delimited=True)
    try:
        return row(line, next(csv.reader([text], delimiter=separator, skipinitialspace=True)), delimited=True)
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def separator_of(text: str) -> str | None:
    """None stands for spaces. Beside semicolons or tabs, a comma is a decimal mark."""
    if lone_one := _ONE_THEN_BLANKS.fullmatch(text):
        return lone_one[1]
    inner = _unquoted(text).strip().rstrip(_SEPARATORS + " ")
    separator = next((mark for mark in _SEPARATORS if mark in inner), None)
    if separator in ("|", "\t") and " " in inner and re.search(r"(?<![^\s|])[01] +[01](?![^\s|])", inner):
        return None  # it only groups the columns, as in [P | I]
    return separator


def row(line: int, cells: list[str], delimited: bool = False) -> Row:
    """From cells that have been split already."""
    kinds = "".join(map(kind_of, cells))
    if not (others := [found.start() for found in _OTHER.finditer(kinds)]):
        return Row(line, kinds, kinds, delimited)
    texts = list(kinds)
    for index in others:
        texts[index] = _parsed(cells[index])[1]
    return Row(line, kinds, texts, delimited)


def joined(parts: Sequence[Row]) -> Row:
    """Side by side."""
    kinds = "".join(part.kinds for part in parts)
    texts = [text for part in parts for text in part.texts] if _OTHER.search(kinds) else kinds
    return parts[0]._replace(kinds=kinds, texts=texts)


def gather(rows: Iterable[Row]) -> list[Row]:
    """The rows, unless they pass a limit on the way."""
    found, cells = [], 0
    for each in rows:
        found.append(each)
        cells += len(each.kinds)
        if len(found) > valid.MAX_NODES + MAX_TEXT_LINES or cells > MAX_CELLS + MAX_NUMBER_CELLS:
            raise InputError(
                f"line {each.line}: it is over the limit of {valid.MAX_NODES:,} rows or {MAX_CELLS:,} cells"
            )
    return found


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    return _parsed(cell)[0]


@functools.lru_cache(maxsize=4096)
def _parsed(cell: str) -> tuple[str, str]:
    """A cell's kind, and its text without quotes or bold marks. A whole number's text is its digits."""
    text = cell.strip().strip("\"'*$").strip()
    bare = text.lower()
    if kind := _KNOWN.get(bare) or next((kind for kind, form in _PATTERNS if form.fullmatch(bare)), None):
        return kind, text
    try:
        value = float(_TYPE_SUFFIX.sub("", bare).replace(",", ".").replace("–", "-"))
    except ValueError:
        return FAULT if _FAULT.fullmatch(bare) else WORD, text
    if not value.is_integer():
        return FAULT, text
    if value in (0, 1):
        return (ONE, ONE) if value else (ZERO, ZERO)
    return INTEGER if value > 0 else DASH, text if text.isdecimal() else str(int(value))


def _unquoted(text: str) -> str:
    return _QUOTED.sub("q", text) if '"' in text else text


def _is_bit_string(text: str) -> bool:
    return len(text) > 1 and text.count(ZERO) + text.count(ONE) == len(text)


def shortened(line: int) -> InputError:
    return InputError(
        f"line {line}: the printout was shortened with '...', so part of the matrix is missing: save the "
        "matrix itself, as with numpy.savetxt"
    )


def to_matrix(table: Table, notes: list[Note]) -> sparse.sparray:
    """A table of 0 and 1. Empty cells are zeros only where no zero is written."""
    checks, bits = table.shape
    valid.matrix_size(bits, checks, sum(row.kinds.count(ONE) for row in table.rows))
    has_zeros = any(ZERO in row.kinds for row in table.rows)
    usable = BINARY if has_zeros else ONE + BLANK
    for row in table.rows:
        if row.count_of(usable) < len(row.kinds):
            raise InputError(_fault(row, usable, "0 or 1") + _other_meaning(table))
    if any(BLANK in row.kinds for row in table.rows):
        notes.append(Note("blank_cells", "The table has only ones and empty cells, which were taken as 0."))
    found = [np.flatnonzero(np.frombuffer(row.kinds.encode(), np.uint8) == ord(ONE)) for row in table.rows]
    starts = np.cumsum([0, *map(len, found)], dtype=np.int32)
    indices = np.concatenate(found, dtype=np.int32)
    matrix = sparse.csr_array((np.ones(indices.size, np.uint8), indices, starts), shape=table.shape)
    return matrix.T if table.transposed else matrix


def to_array(table: Table, dash: int, notes: list[Note]) -> tuple[np.ndarray, list[Term]]:
    """A table of whole numbers or NaN, and the further terms of its sums. A bare dash is ``dash``."""
    check_cells(*table.shape)
    array, sums = np.empty(table.shape), list[Term]()
    for k, row in enumerate(table.rows):
        if row.count_of(NUMERIC) < len(row.kinds):
            raise InputError(_fault(row, NUMERIC, "a whole number"))
        array[k] = np.frombuffer(row.kinds.encode(), np.uint8) == ord(ONE)
        for j in (found.start() for found in _OTHER.finditer(row.kinds)):
            first, *others = row.texts[j].split("+")
            is_digits = first[-1].isdecimal()
            array[k, j] = float(first) if is_digits else np.nan if row.kinds[j] == MISSING else dash
            sums += ((j, k, int(shift)) if table.transposed else (k, j, int(shift)) for shift in others)
    for side, series in (("column", array[:, 0]), ("row", array[0])):
        if counts_up(series) and len(series) >= LEAST_SERIES:
            message = (
                f"The first {side} counts from {series[0]:.0f} to {series[-1]:.0f}, and was taken as "
                "entries. If it only numbers the others, remove it."
            )
            notes.append(Note("counting", message))
    return array.T if table.transposed else array, sums


def check_cells(rows: int, columns: int) -> None:
    if (cells := rows * columns) > MAX_NUMBER_CELLS:
        raise InputError(
            f"the table has {cells:,} cells, and the limit for whole numbers is {MAX_NUMBER_CELLS:,}"
        )


def counts_up(series: np.ndarray) -> bool:
    """Whether it goes 0, 1, 2, … or 1, 2, 3, …"""
    return series[0] in (0, 1) and bool((np.diff(series) == 1).all())


def _fault(row: Row, usable: str, expected: str) -> str:
    index = len(row.kinds) - len(row.kinds.lstrip(usable))
    found = "empty" if row.kinds[index] == BLANK else repr(row.cell(index)[:20])
    return f"line {row.line}: cell {index + 1} is {found}, and not {expected}"


def _other_meaning(table: Table) -> str:
    """What a table of whole numbers may be, unless one stray cell explains it."""
    if any(row.count_of(NUMERIC + BLANK) < len(row.kinds) for row in table.rows):
        return ""
    if sum(row.count_of(INTEGER + DASH) for row in table.rows) < 2:
        return ""
    shifts = "a base matrix of circulant shifts, which needs its lifting size: pass --circulant Z"
    if any(DASH in row.kinds or max(map(len, row.texts)) > 1 for row in table.rows):
        return f". It looks like {shifts}"
    return f". If it is a protograph, whose entries count edges, pass --protograph. Or it is {shifts}"


def dump(matrix: sparse.csr_array, separator: str) -> bytes:
    """A table of 0 and 1."""
    m, n = matrix.shape
    if m * n > MAX_CELLS:
        raise InputError(
            f"a dense table would have {m * n:,} cells, and the limit is {MAX_CELLS:,}: write .alist or .npz"
        )
    text = np.full((m, 2 * n), ord(separator), np.uint8)
    text[:, ::2], text[:, -1] = matrix.toarray() + ord("0"), ord("\n")
    return text.tobytes()
