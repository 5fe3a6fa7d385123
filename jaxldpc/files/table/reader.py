"""The table in a text, in whichever layout."""

import re
from collections.abc import Iterator
from itertools import islice

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.table import brackets, cells, grid, latex, sizes
from jaxldpc.files.table.cells import Row, Table
from jaxldpc.files.text import line_at, lines
from jaxldpc.files.tokens import SAMPLE_CHARACTERS, words

_SAMPLE_LINES = 50
_R_LABELS = re.compile(r"\[,(\d+)\]|^ *\[(\d+),\](?= +[^\s,])", re.M)
_LONE_ROW = re.compile(r"\s*+(?:\w+ *= *)?[\[{]{1,2} *(\d[-\d ,]{0,3000})[]}]{1,2}[;\s]*")
_OPEN_CELL = re.compile(r'[,;\t]"[^"]*$')
_DASHES = re.compile(r"\s*+-(?:\s++-)++\s*")
_RULE = re.compile(r"[\s|:+]*[-=_─━═][-=_\s|:+─-╿]*|[\s─-╿]+|sep=.")


class SpacesError(InputError):
    """A table has spaces for its zero blocks."""


def marked_up(
    text: str, source: str, variable: str | None, notes: list[Note], nothing: str | None = None
) -> Table | None:
    """A table in brackets or in LaTeX, if there is one. ``source`` is the text with its comments."""
    if table := latex.read(text, notes, nothing) or brackets.read(
        text, source, notes, bool(nothing), variable
    ):
        return table
    lone_row = _LONE_ROW.fullmatch(text) if nothing else None  # which in a matrix's file would be a size
    return Table([cells.row(line_at(text, lone_row.start(1)), words(lone_row[1]))]) if lone_row else None


def by_lines(text: str, notes: list[Note], nothing: str | None = None) -> Table:
    """A table with a row on each line. ``nothing`` is as in `grid.read`."""
    text = text if text.isascii() else re.sub("[│┃┆║]", "|", text)
    usual = cells.usual_separator(line[:SAMPLE_CHARACTERS] for _, line in islice(lines(text), _SAMPLE_LINES))
    rows = (
        cells.split(number, line, usual) for number, line in _records(text) if not _is_rule(line, nothing)
    )
    size = sizes.printed(text)
    found = cells.gather(row for row in rows if not size or row.line != size.line)
    try:
        table = grid.read(found, notes, nothing)
    except InputError:
        _check_spaces(text, [row for row in found if row.count_of(cells.NUMERIC) == len(row.kinds)], nothing)
        raise
    _check_spaces(text, table.rows, nothing)
    if size:
        size.check(table.shape)
    _check_aligned(text, table)
    return table


def _is_rule(line: str, nothing: str | None) -> bool:
    """Where a dash is a cell, a line of single dashes is a row."""
    return bool(_RULE.fullmatch(line)) and not (nothing and _DASHES.fullmatch(line))


def _check_aligned(text: str, table: Table) -> None:
    """Where spaces stand for the zeros, rows of one weight would pass for a table of only ones."""
    if any(row.delimited or row.kinds.strip(cells.ONE) for row in table.rows):
        return
    numbers, width = {row.line for row in table.rows}, table.shape[1]
    first = None
    for number, line in lines(text):
        if number not in numbers:
            continue
        places = [one.start() for one in re.finditer("1", line)][-width:]
        first = first or places
        if places != first:
            raise InputError(
                f"line {number}: the table has only ones, and they do not line up, so spaces seem to stand "
                "for its zeros: write the zeros, or part the cells with commas"
            )


def _check_spaces(text: str, rows: list[Row], nothing: str | None) -> None:
    """Refuse a table of numbers that writes no zero block, and has a gap under another row's cell."""
    if not nothing or any(row.delimited or nothing in row.kinds for row in rows):
        return
    numbers = {row.line for row in rows}
    shown = {number: line.rstrip() for number, line in lines(text) if number in numbers}
    if len(shown) > 2 and not shown[rows[0].line].startswith(" "):  # its indent is often lost in copying
        first, *others = shown.values()
        if all(line.startswith(" ") and len(line) == len(others[0]) for line in others):
            shown[rows[0].line] = first.rjust(len(others[0]))
    gaps = {len(gap) for line in shown.values() for gap in re.findall(" +", line.lstrip())}
    indents = {len(line) - len(line.lstrip()) for line in shown.values()}
    if len(gaps) <= 1 and len(indents) <= 1:
        return
    places = {cell.span() for line in shown.values() for cell in re.finditer(r"\S+", line)}
    for number, line in shown.items():
        if any(end < len(line) and line[max(start - 1, 0) : end + 1].isspace() for start, end in places):
            raise SpacesError(
                f"line {number}: it has a gap where another row has a cell, so spaces seem to stand for zero "
                f"blocks: write {'-1' if nothing == cells.DASH else '0'} for them, or use commas"
            )


def _records(text: str) -> Iterator[tuple[int, str]]:
    """The lines, joined where a spreadsheet's quoted cell holds a line break."""
    found = lines(text)
    for number, line in found:
        if line.count('"') % 2 and _OPEN_CELL.search(line):
            for _, more in islice(found, _SAMPLE_LINES):
                line += " " + more
                if more.count('"') % 2:
                    break
            else:
                raise InputError(f"line {number}: a quoted cell is never closed")
        yield number, line


def with_plain_labels(text: str) -> str:
    """R prints [,1] above a column and [1,] beside a row. They become c1 and r1."""
    if "[" not in text or not _R_LABELS.search(text, 0, SAMPLE_CHARACTERS):
        return text
    return _R_LABELS.sub(lambda label: f"c{label[1]}" if label[1] else f"r{label[2]}", text)
