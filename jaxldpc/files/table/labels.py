"""A table's header, the labels to the left of its cells, and the remarks to their right."""

import re
from itertools import pairwise
from typing import NamedTuple

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.notes import passed_over, quoted
from jaxldpc.files.table.cells import BINARY, BLANK, FAULT, INTEGER, NUMERIC, WORD, ZERO, Row

_NUMBERED = re.compile(r"([^\d=]*)(\d{1,9})[])}]?")
_LABELS = re.compile(r"unnamed: \d+|#|(rows?|checks?|index|idx|id|no|nr|number|name|label|cn)\b.*", re.I)
_REMARKS = re.compile(r"(row.?)?(notes?|comments?|remarks?|totals?|sum|weight|degree)\b.*", re.I)
_BIT = re.compile(r".|parity.*", re.I)
_LEAST_SERIES = 3
_MOST_EXTRA = 8
"""Columns of labels or of remarks."""


class Stripped(NamedTuple):
    """A block's cells, and the header and the names that stood above them."""

    rows: list[Row]
    header: Row | None
    names: list[str]


def numbers_columns(row: Row) -> bool:
    """Whether a row is 0, 1, 2, 3, ..., or a later stretch of that, perhaps between two names."""
    kinds = row.kinds.strip(BLANK + WORD)
    if not re.fullmatch(f"0?1?{INTEGER}+", kinds):
        return False
    cells = [cell for cell in row.cells() if cell.isdecimal() and len(cell) < 10]
    if len(cells) != len(kinds) or not _counts(cells):
        return False
    cornered = row.kinds[0] in BLANK + WORD and len(kinds) >= _LEAST_SERIES
    return cornered or (WORD not in row.kinds and (len(kinds) > _LEAST_SERIES or kinds[0] != ZERO))


def names_rows(name: str) -> bool:
    """Whether a column with this name holds labels."""
    return bool(_LABELS.fullmatch(name)) and not _NUMBERED.fullmatch(name)


def continues(left: Stripped, right: Stripped) -> bool:
    """Whether the columns of one block follow on from those of another."""
    if not (left.names and right.names) or set(left.names) & set(right.names):
        return False
    numbered = all(_NUMBERED.fullmatch(name) for name in (left.names[-1], right.names[0]))
    return _follows(left.names[-1], right.names[0]) or not numbered


def strip(rows: list[Row], above: list[Row], notes: list[Note]) -> Stripped:
    """The cells of the matrix itself, in rows of one width."""
    extents = sorted(len(row.kinds.rstrip(BLANK + WORD)) for row in rows)
    extent = extents[len(extents) // 2]
    header = next((row for row in reversed(above) if _is_header(row, extent)), None)
    names = header.cells() if header else []
    if header and names[0] and len(names) == extent - 1 and _are_labels(rows, 0, named=True):
        names = ["", *names]  # R and pandas leave the corner out
    columns = _Columns(rows, names)
    start = columns.first()
    end = columns.end(start)
    cut = [row.part(start, end) for row in rows]
    _check_widths(cut, rows, start)
    if header:
        _check_header(header, names[start:end], cut)
        notes += passed_over("header", [(header.line, header.text())]) + _order_notes(names[start:end])
    notes += _notes(rows, start, end, header)
    return Stripped(cut, header, names[start:end])


class _Columns:
    """Decides column by column, from its cells and its name, whether it is part of the matrix."""

    def __init__(self, rows: list[Row], names: list[str]) -> None:
        self.rows, self.names = rows, names
        self.series = is_series(names)
        self.width = max(len(names), *(len(row.kinds) for row in rows))

    def name(self, j: int) -> str:
        return self.names[j] if j < len(self.names) else ""

    def is_odd(self, j: int) -> bool:
        """Whether the header sets the column apart from the matrix's."""
        name = self.name(j)
        if not name:
            return bool(self.names)
        if self.series:
            return name.lower().startswith("unnamed") or not (
                _NUMBERED.fullmatch(name) or _BIT.fullmatch(name)
            )
        return bool(_LABELS.fullmatch(name) or _REMARKS.fullmatch(name)) and not _NUMBERED.fullmatch(name)

    def first(self) -> int:
        for j in range(self.width - 1):
            kinds = set(_column(self.rows, j))
            if kinds == {BLANK}:
                outside = not self.name(j) or self.is_odd(j)
            elif kinds <= {WORD, BLANK}:
                outside = self._may_be_words(j)
            else:
                after_word = j > 0 and len({row.cell(j - 1) for row in self.rows} - {""}) == 1  # "check 1"
                named = self.is_odd(j) or (after_word and len(self.rows) > 1)
                outside = j < _MOST_EXTRA and _are_labels(self.rows, j, named)
                outside |= self.is_odd(j) and not kinds <= set(BINARY + BLANK) and bool(self.name(j))
            if not outside:
                return j
        return self.width - 1

    def end(self, start: int) -> int:
        end = self.width
        words = (row.kinds.find(WORD, start + 1) for row in self.rows)
        remarks = min((j for j in words if j > 0), default=end)
        if remarks < end and self._are_remarks(remarks):
            end = remarks
        while end > start + 1:
            kinds, name = set(_column(self.rows, end - 1)), self.name(end - 1)
            unnamed_and_empty = kinds == {BLANK} and not name
            apart = bool(name) and self.is_odd(end - 1)
            if not (unnamed_and_empty or (apart and not kinds <= set(BINARY))):
                break
            end -= 1
        for j in (start, end - 1):
            if self.series and self.name(j) and self.is_odd(j):
                raise InputError(
                    f"column {j + 1} is headed {quoted(self.name(j))}, unlike the others, but holds "
                    "only 0 and 1: remove it, or name it like them if it is a bit"
                )
        return end

    def _may_be_words(self, j: int) -> bool:
        """A word may instead be a bad cell: under a bit's name, in a lone row, or among blank zeros."""
        if self.names:
            return self.is_odd(j) or not self.series
        has_zeros = any(ZERO in row.kinds for row in self.rows)
        return len(self.rows) > 1 and (has_zeros or BLANK not in _column(self.rows, j))

    def _are_remarks(self, j: int) -> bool:
        """Words in one column, and no more of the matrix beyond them."""
        if not (self._may_be_words(j) and set(_column(self.rows, j)) <= {WORD, BLANK, FAULT}):
            return False
        beyond = range(j + 1, min(self.width, j + _MOST_EXTRA))
        return not any(set(_column(self.rows, k)) <= set(BINARY) and not self.is_odd(k) for k in beyond)


def _column(rows: list[Row], j: int) -> str:
    return "".join(row.kinds[j : j + 1] or BLANK for row in rows)


def _counts(cells: list[str]) -> bool:
    return all(int(after) == int(before) + 1 for before, after in pairwise(cells))


def _are_labels(rows: list[Row], j: int, named: bool) -> bool:
    """Whether a column tells the rows apart. With no name, it must count further than a bad cell could."""
    cells, kinds = [row.cell(j) for row in rows], _column(rows, j)
    if set(kinds) == {WORD}:
        return True
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    if named:
        return len(set(cells)) == len(cells) and (_counts(cells) or INTEGER in kinds)
    beside_shifts = any(INTEGER in row.kinds[j + 1 : -1] for row in rows)
    return cells[0] in BINARY and _counts(cells) and kinds.count(INTEGER) > 1 and not beside_shifts


def _follows(before: str, after: str) -> bool:
    first, second = _NUMBERED.fullmatch(before), _NUMBERED.fullmatch(after)
    if first and second:
        return first[1] == second[1] and int(second[2]) == int(first[2]) + 1
    return len(before) == len(after) == 1 and ord(after) == ord(before) + 1


def are_alike(one: str, other: str) -> bool:
    """Whether two names differ only in their numbers, as v2 and v7."""
    first, second = _NUMBERED.fullmatch(one), _NUMBERED.fullmatch(other)
    return bool(first and second and first[1] == second[1] != "")


def _order_notes(names: list[str]) -> list[Note]:
    for before, after in pairwise(names):
        if are_alike(before, after) and not _follows(before, after):
            return [
                Note("order", f"{quoted(after)} follows {quoted(before)}. Columns keep the file's order.")
            ]
    return []


def is_series(names: list[str]) -> bool:
    """Whether most names follow one another, as v0, v1, v2 or a, b, c."""
    names = [name for name in names if name]
    steps = sum(_follows(*pair) or are_alike(*pair) for pair in pairwise(names))
    return steps > 0 and 2 * steps >= len(names) - 1


def _is_header(row: Row, width: int) -> bool:
    names = row.cells()
    if WORD not in row.kinds:
        return numbers_columns(row) and len(names) >= min(width - 1, _LEAST_SERIES)
    if is_series(names):
        return (
            len(names) >= min(width - 1, _LEAST_SERIES + 1)
            and not row.count_of(NUMERIC) == row.filled() - 1 < 3
        )
    if len(names) == 1:
        return width == 2 and not row.delimited and bool(_NUMBERED.fullmatch(names[0]))
    is_prose = any("=" in name for name in names) or 2 * sum(" " in name for name in names) >= len(names)
    fits = width - 1 <= len(names) <= width + _MOST_EXTRA and 2 * row.filled() > width
    return row.delimited and fits and not is_prose


def _check_widths(cut: list[Row], rows: list[Row], start: int) -> None:
    """Where zeros are written, empty cells at the end of a row are not counted."""
    has_zeros = any(ZERO in row.kinds for row in cut)
    widths = [len(row.kinds.rstrip(BLANK) if has_zeros else row.kinds) for row in cut]
    for row, width in zip(rows, widths, strict=True):
        if has_zeros and cut[0].kinds[:1] == BLANK != row.kinds[start : start + 1]:
            raise InputError(f"line {row.line}: it starts with a value, and the first row with an empty cell")
        if width != widths[0] or not width:
            raise InputError(f"line {row.line}: it has {width} cells, and the first row has {widths[0]}")
    cut[:] = [row.part(0, widths[0]) for row in cut]


def _check_header(header: Row, names: list[str], cut: list[Row]) -> None:
    width = len(cut[0].kinds)
    if len(names) > width:
        raise InputError(
            f"line {header.line}: the header has {len(names)} columns, and the rows have {width}: the last, "
            f"{quoted(names[-1])}, is empty throughout"
        )
    if is_series(names) and (named := sum(map(bool, names))) < width:
        raise InputError(f"line {header.line}: the header has {named} columns, and the rows have {width}")


def _notes(rows: list[Row], start: int, end: int, header: Row | None) -> list[Note]:
    notes = []
    left = next((text for row in rows if (text := row.part(0, start).text().strip())), None)
    right = next((text for row in rows if (text := row.part(end, len(row.kinds)).text().strip())), None)
    if left:
        under_numbers = header and header.kinds[0] == BLANK and WORD not in header.kinds
        message = f"The labels to the left of the rows were passed over, from {quoted(left)} on."
        notes.append(Note("header" if under_numbers else "labels", message))
    if right:
        notes.append(
            Note("labels", f"What stands to the right of the rows was passed over: {quoted(right)}.")
        )
    empty_left = start > 0 and not left
    empty_right = not right and all(len(row.kinds) > end for row in rows)
    if not header and (empty_left or empty_right):
        side = "left" if empty_left else "right"
        blank_zeros = not any(ZERO in row.kinds for row in rows)
        if blank_zeros and (end - start == 1 or any(BLANK in row.kinds[start:end] for row in rows)):
            raise InputError(
                f"empty cells are the table's zeros, so its empty column on the {side} may be a bit in no "
                "check or only a margin: remove it, or add a header"
            )
        notes.append(Note("margin", f"The empty cells to the {side} of every row were not taken as columns."))
    return notes
