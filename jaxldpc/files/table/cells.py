"""A table's rows, with one character for the kind of each cell."""

import csv
import functools
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.files.tokens import MAX_TEXT_LINES

ZERO, ONE, BLANK = "0", "1", "_"
INTEGER = "n"
"""A whole number above 1, or a sum of shifts."""
DASH = "-"
"""A dash or a negative whole number: a base matrix's zero block."""
FAULT = "?"
"""A fraction, or what a program prints for a missing number."""
ELLIPSIS = "."
WORD = "w"
BINARY = ZERO + ONE
NUMERIC = BINARY + INTEGER + DASH

MAX_ROW_CHARACTERS = 32 * valid.MAX_NODES
MAX_OTHER_CELLS = 4 * valid.MAX_NODES
"""Cells that are not 0, 1 or empty: labels, names and shifts."""

MISSING = "-nan"
"""Stands for NaN and its like in a table of shifts, where it is of the kind `DASH`."""
SUM = re.compile(r"\d{1,9}(?:\+\d{1,9})+")

_SEPARATORS = ";\t,|&"
_KNOWN = {"": BLANK, ".": BLANK, "·": BLANK, "⋅": BLANK, "true": ONE, "false": ZERO}
_KNOWN |= dict.fromkeys(("wahr", "vrai", "verdadero", "vero"), ONE)
_KNOWN |= dict.fromkeys(("falsch", "faux", "falso"), ZERO)
_MISSING = re.compile(r"#.*|n/?a|<na>|null|none|missing|\?+|[-+]?[\d.]+[^\w:).]+|[\d. ]+ [\d.]+|[ol]")
_ELLIPSIS = re.compile(r"\.{2,}|[…⋮⋯⋱]|\\[cvdl]?dots|<<\d+>>")
_TYPED = re.compile(r"(\d+(?:\.\d*)?)(?:[ulf]{1,3}|_?[uif](?:8|16|32|64))")
_WHOLE_FLOAT = re.compile(r"(-?\d+)[.,]0*")
_ONE_THEN_BLANKS = re.compile(r" *1([,;\t])\1*+ *")
_QUOTED = re.compile(r'"[^"]*"')
_OTHER = re.compile(f"[^{BINARY}{BLANK}]")


class Row(NamedTuple):
    line: int
    kinds: str
    others: dict[int, str]
    """The text of the cells that are not 0, 1 or empty."""
    delimited: bool = False
    """Whether more than spaces part its cells."""

    def cell(self, index: int) -> str:
        kind = self.kinds[index : index + 1]
        return self.others.get(index, kind if kind in BINARY else "")

    def cells(self) -> list[str]:
        return [self.cell(index) for index in range(len(self.kinds.rstrip(BLANK)))]

    def text(self) -> str:
        return " ".join(self.cells())

    def count_of(self, kinds: str) -> int:
        return sum(map(self.kinds.count, kinds))

    def filled(self) -> int:
        return len(self.kinds) - self.kinds.count(BLANK)

    def part(self, start: int, end: int) -> "Row":
        others = {index - start: text for index, text in self.others.items() if start <= index < end}
        return self._replace(kinds=self.kinds[start:end], others=others)

    def joined(self, right: "Row") -> "Row":
        others = {index + len(self.kinds): text for index, text in right.others.items()}
        return self._replace(kinds=self.kinds + right.kinds, others=self.others | others)


class Table(NamedTuple):
    """Rows of one width, without labels."""

    rows: list[Row]
    transposed: bool = False
    """Whether the text marks it as transposed."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0].kinds)


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    cell = _bare(cell)
    if cell in _KNOWN:
        return _KNOWN[cell]
    if not cell.strip("-–—") or cell == MISSING:
        return DASH
    if SUM.fullmatch(cell):
        return INTEGER
    if _ELLIPSIS.fullmatch(cell):
        return ELLIPSIS
    try:
        value = _number(cell)
    except ValueError:
        return FAULT if _MISSING.fullmatch(cell) else WORD
    if not value.is_integer():
        return FAULT
    if value in (0, 1):
        return ONE if value else ZERO
    return INTEGER if value > 0 else DASH


def whole_number(cell: str) -> int | None:
    """The value of a numeric cell, or None for a bare dash."""
    cell = _bare(cell)
    return int(_number(cell)) if cell.strip("-–—") else None


def terms(cell: str) -> list[int]:
    """The shifts of a cell such as 0+2. Any other cell has none."""
    cell = _bare(cell)
    return list(map(int, cell.split("+"))) if SUM.fullmatch(cell) else []


def _bare(cell: str) -> str:
    return cell.strip().strip("\"'*$").strip().lower()


def _number(cell: str) -> float:
    typed = _TYPED.fullmatch(cell)
    return float(typed[1] if typed else cell.replace(",", ".").replace("–", "-"))


def row(line: int, cells: list[str], delimited: bool = False) -> Row:
    kinds = "".join(map(kind_of, cells))
    others = {found.start(): _plain(cells[found.start()]) for found in _OTHER.finditer(kinds)}
    return Row(line, kinds, others, delimited)


def _plain(cell: str) -> str:
    cell = cell.strip().strip("\"'")
    whole = _WHOLE_FLOAT.fullmatch(cell)
    return whole[1] if whole else cell


def gather(rows: Iterable[Row]) -> list[Row]:
    """The rows, unless they pass a limit on the way."""
    found: list[Row] = []
    ones = others = 0
    for each in rows:
        found.append(each)
        ones += each.kinds.count(ONE)
        others += len(each.others)
        if ones > valid.MAX_EDGES + valid.MAX_NODES:
            raise InputError(f"line {each.line}: it has more ones than the limit of {valid.MAX_EDGES:,}")
        if max(len(found), len(each.kinds)) > valid.MAX_NODES + MAX_TEXT_LINES:
            raise InputError(f"line {each.line}: it is over the limit of {valid.MAX_NODES:,} rows or columns")
        if others > MAX_OTHER_CELLS:
            raise InputError(f"line {each.line}: the limit is {MAX_OTHER_CELLS:,} cells that are not 0 or 1")
    return found


def check_length(line: int, characters: int) -> None:
    """Refuse a row before it is split."""
    if characters > MAX_ROW_CHARACTERS:
        raise InputError(f"line {line}: the row is too long for the limit of {valid.MAX_NODES:,} columns")


def usual_separator(lines: Iterable[str]) -> str | None:
    counts = Counter(map(_separator, lines))
    return max(counts, key=counts.__getitem__, default=None)


def split(line: int, text: str, usual: str | None = None) -> Row:
    """A line's cells. Beside semicolons or tabs, a comma is a decimal mark."""
    check_length(line, len(text))
    text = text.strip(" ").removesuffix("\\").rstrip(" ")  # pandas ends a header that goes on with this
    separator = usual if usual and usual in _unquoted(text) else _separator(text)
    if separator is None and '"' in text:  # quoted names, or a whole row in one cell of a spreadsheet
        return split(line, text.replace('"', " "))
    if separator is None:
        text = text.replace("|", " ").rstrip(_SEPARATORS + " ").strip().strip("'")
        return row(line, list(text) if re.fullmatch("[01]{2,}", text) else text.split())
    if separator == "|" and text.startswith("|"):
        text = text[1:].removesuffix("|")
    text = text.removesuffix("\\").rstrip(_SEPARATORS.replace(separator, "") + " ")
    if '"' not in text:
        return row(line, text.split(separator), delimited=True)
    try:
        return row(line, next(csv.reader([text], delimiter=separator, skipinitialspace=True)), delimited=True)
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def _unquoted(text: str) -> str:
    return _QUOTED.sub("q", text) if '"' in text else text


def _separator(text: str) -> str | None:
    if lone_one := _ONE_THEN_BLANKS.fullmatch(text):
        return lone_one[1]
    inner = _unquoted(text).strip().rstrip(_SEPARATORS + " ")
    separator = next((mark for mark in _SEPARATORS if mark in inner), None)
    if separator in ("|", "\t") and re.search(r"(?<![^\s|])[01] +[01](?![^\s|])", inner):
        return None  # it only groups the columns, as in [P | I]
    return separator
