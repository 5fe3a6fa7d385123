"""The rows inside a single pair of brackets: MATLAB's matrices, and flat lists with a declared size."""

import re
from collections.abc import Iterator

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.table import cells
from jaxldpc.files.table.cells import Row
from jaxldpc.files.table.sizes import Size
from jaxldpc.files.text import line_at

_SPACED = str.maketrans(",;|\"'", "     ")
_PIECE = re.compile(r"([^;\n]*)(;|\n|\Z)")
_CONTINUED = re.compile(r"\.\.\.\s*(?:[^\W\d].*)?$")
_RESHAPED = re.compile(r"reshape|resize|\bn(?:row|col)\b|\bdim\b|matrix\s*\(.*,\s*$|matrix\s*\(\s*c$", re.I)


def split(line: int, text: str, takes_numbers: bool = False) -> Row:
    found = text.translate(_SPACED).split()
    is_bit_string = not takes_numbers and len(found) == 1 and re.fullmatch("[01]{2,}", found[0])
    return cells.row(line, list(found[0]) if is_bit_string else found)


def rows(text: str, start: int, end: int, size: Size | None, notes: list[Note]) -> list[Row]:
    """A semicolon or a line end closes a row, unless the line ends in dots or the size says otherwise."""
    ends: list[str] = []
    pieces = cells.gather(_pieces(text, start, end, ends))
    if not pieces:
        return []
    if size and ";" not in "".join(ends) and (size.rows or size.columns):
        return _reshaped(_join(pieces), size)
    by_lines = _merged(pieces, ["\n" in mark for mark in ends])
    if all(len(piece.kinds) == 1 for piece in pieces) and 1 < len(by_lines) < len(pieces):
        return by_lines  # the semicolons part cells, as a spreadsheet's do
    by_semicolons = _merged(pieces, [";" in mark for mark in ends])
    if 1 < len(by_semicolons) < len(pieces) and len({len(row.kinds) for row in by_semicolons}) == 1:
        notes.append(Note("wrapped", "Rows were taken to end at the semicolons, and not at each line's end."))
        return by_semicolons
    return pieces


def check_flat(found: list[Row], before: str, after: str, size: Size | None, length: int | None) -> None:
    """Refuse a list that the code around it gives a shape, where that shape was not understood."""
    if not found:
        return
    line, total = found[0].line, sum(len(row.kinds) for row in found)
    if length not in (None, total):
        raise InputError(f"line {line}: it declares {length} cells, and the list has {total}")
    statement = before.rpartition("\n")[2], after.partition("\n")[0]
    if not (size and (size.rows or size.columns)) and any(_RESHAPED.search(part) for part in statement):
        raise InputError(f"line {line}: the code reshapes this flat list; print the matrix and save that")


def _pieces(text: str, start: int, end: int, ends: list[str]) -> Iterator[Row]:
    """The cells between one mark and the next. ``ends`` gets the marks that follow each piece."""
    line, continued = line_at(text, start), ""
    first = line
    for found in _PIECE.finditer(text, start, end):
        cells.check_length(line, len(continued) + found.end() - found.start())
        content, mark = found.groups()
        if "..." in content and mark == "\n" and (dots := _CONTINUED.search(content)):
            continued += content[: dots.start()] + " "
        else:
            piece, continued = split(first, continued + content), ""
            if piece.kinds:
                ends.append(mark)
                yield piece
            elif ends and mark not in ends[-1]:
                ends[-1] += mark
        line += mark == "\n"
        first = first if continued.strip() else line


def _join(pieces: list[Row]) -> Row:
    others: dict[int, str] = {}
    at = 0
    for piece in pieces:
        others |= {at + index: text for index, text in piece.others.items()}
        at += len(piece.kinds)
    return Row(pieces[0].line, "".join(piece.kinds for piece in pieces), others)


def _merged(pieces: list[Row], closes: list[bool]) -> list[Row]:
    stops = [k + 1 for k, closed in enumerate(closes[:-1]) if closed]
    return [_join(pieces[a:b]) for a, b in zip([0, *stops], [*stops, len(pieces)], strict=True)]


def _reshaped(flat: Row, size: Size) -> list[Row]:
    total = len(flat.kinds)
    width = size.columns or total // (size.rows or 1)
    if not width or total % width or size.rows not in (None, total // width):
        declared = f"{size.rows or 'any'} by {size.columns or 'any'}"
        raise InputError(f"line {size.line}: it declares {declared}, and the list has {total} cells")
    valid.matrix_size(width, total // width)
    found = [Row(flat.line, flat.kinds[start : start + width], {}) for start in range(0, total, width)]
    for index, text in flat.others.items():
        found[index // width].others[index % width] = text
    return found
