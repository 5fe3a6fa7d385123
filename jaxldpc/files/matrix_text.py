"""Which format a text holds a matrix in, told from its structure."""

import contextlib
import re
from itertools import islice

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import (
    alist,
    base_matrix,
    columns_json,
    fec_core,
    index_lists,
    list_text,
    lists,
    market,
    nr_table,
    peg,
    printouts,
    protograph,
    qc,
    tokens,
)
from jaxldpc.files.json_text import has_design_key, is_design
from jaxldpc.files.notes import SeveralMatricesError
from jaxldpc.files.reading import PLAIN, Parsed, Reading
from jaxldpc.files.table import binary, cells, labels, reader, whole
from jaxldpc.files.table.cells import BINARY, BLANK, DASH, INTEGER, ONE, WORD, ZERO, Row, Table
from jaxldpc.files.text import BLOCK_BYTES, lines, without_comments

_FIRST_LINES = 50
_SELF_NAMED = (".alist", ".qc", ".base")
_MOST_ADVISED = 16 * BLOCK_BYTES
"""A longer text that was refused is not tried as lists."""


def parse(source: str, suffix: str, notes: list[Note], reading: Reading = PLAIN) -> Parsed:
    if source.isspace():
        raise InputError("it holds no numbers")
    if market.looks_like(source):
        return Parsed(market.parse(source, notes))
    if columns_json.looks_like(source):
        return columns_json.parse(source)
    if fec_core.looks_like(source):
        return fec_core.parse(source, reading.variable, notes)
    if is_design(source):
        if not has_design_key(source):
            raise InputError("it is a JSON object with no matrix in it: write the rows as a list of lists")
        raise InputError("it is a design file and not a matrix; `jaxldpc build` makes a matrix from it")
    if printouts.is_octave(source):
        return Parsed(Code(printouts.parse_octave(source, reading, notes)))
    if printouts.is_sparse(source):
        return Parsed(Code(printouts.parse_sparse(source)))
    text = reader.with_plain_labels(without_comments(source))
    if reading.format == "pairs" and ":" in text:
        pairs = list_text.read(lists.HEADER_LINE.sub("", text), source, reading.variable, notes)
        return lists.with_header(lists.parse(pairs, reading, notes), text, notes)
    if reading.takes_lists:
        return lists.parse(list_text.read(text, source, reading.variable, notes), reading, notes)
    if protograph.looks_like(text[: tokens.SAMPLE_CHARACTERS]):
        return protograph.parse(text, notes)
    if nr_table.looks_like(text[: tokens.SAMPLE_CHARACTERS]):
        return nr_table.parse(text, reading.circulant, notes)
    if reading.takes_numbers:
        text = whole.with_missing_marked(text) if reading.takes_shifts else text
        return _with_numbers(text, source, suffix, reading, notes)
    try:
        return _without_options(text, source, suffix, reading.variable, notes)
    except SeveralMatricesError:
        raise
    except InputError as error:
        advice = None if suffix in _SELF_NAMED else _advice(text, source, reading.variable)
        raise InputError(advice or str(error)) from None


def _without_options(text: str, source: str, suffix: str, variable: str | None, notes: list[Note]) -> Parsed:
    """A table of 0 and 1, or a file that starts with its sizes."""
    if suffix == ".base":
        raise InputError(
            "it is a base matrix of circulant shifts, which needs its lifting size: pass --circulant Z"
        )
    if table := reader.marked_up(text, source, variable, notes):
        return Parsed(Code(binary.to_matrix(table, notes)))
    frame = tokens.frame(text)
    first = _first_rows(text, frame)
    if not first or (suffix != ".qc" and _starts_as_table(first)):
        return _table(text, notes)
    try:
        return _sized(text, source, frame, first, suffix, notes)
    except InputError:
        if suffix == ".qc" or not _is_rectangle(first, frame):
            raise
        return _table(text, notes)


def _advice(text: str, source: str, variable: str | None) -> str | None:
    """For a text that was refused: the options with which it would be read, if it is whole numbers."""
    if len(text) > _MOST_ADVISED:
        return None
    try:
        return lists.advice(list_text.read(text, source, variable, []))
    except SeveralMatricesError:
        raise
    except InputError:
        pass
    marked = whole.with_missing_marked(text)
    if marked.count(cells.MISSING) < 2:  # one is rather a bad cell
        return None
    found: list[Note] = []
    with contextlib.suppress(InputError):
        lift = _with_numbers(marked, source, "", Reading(circulant=1, variable=variable), found).code.matrix
        if any(note.code == "missing_blocks" for note in found) and lift.shifts.max(initial=0) > 1:
            return "it looks like a base matrix of shifts, with NaN for a zero block: pass --circulant Z"
    return None


def refuse_oversized(start: str) -> None:
    """From the start of a long text, refuse the size that its header declares."""
    text = without_comments(start[: start.rfind("\n") + 1])
    frame = tokens.frame(text)
    first = _first_rows(text, frame)
    if not first or not all(cell.isdecimal() and len(cell) < tokens.MAX_DIGITS for cell in first[0].cells()):
        return
    sizes = [int(cell) for cell in first[0].cells()]
    if market.looks_like(start) and len(sizes) in (2, 3):
        valid.matrix_size(sizes[1], sizes[0], *sizes[2:])
    elif len(sizes) == 2 and not _starts_as_table(first):
        index_lists.check_size(first[0].line, sizes[0], sizes[1])
        numbers = tokens.integers(text, frame.start, frame.end)
        too_many_lists = numbers.lines.size > sum(sizes) + alist.HEADER
        if not alist.declared_degrees(numbers) and too_many_lists:
            raise InputError(f"it has more lines than the limit for an alist of {sizes[0]:,} by {sizes[1]:,}")


def _with_numbers(text: str, source: str, suffix: str, reading: Reading, notes: list[Note]) -> Parsed:
    """A table of shifts or of edge counts, unless the file is one that starts with its sizes."""
    nothing = ZERO if reading.protograph else DASH
    if table := reader.marked_up(text, source, reading.variable, notes, nothing):
        return _numbers(table, reading, notes)
    frame = tokens.frame(text)
    first = _first_rows(text, frame)
    widths = [row.filled() for row in first]
    is_named = suffix in (".qc", ".alist")
    refusal = None
    if first and suffix != ".base" and (is_named or widths[0] <= qc.HEADER):
        found: list[Note] = []
        try:
            parsed = _sized(text, source, frame, first, suffix, found)
        except InputError as error:
            refusal = error
        else:  # a table of three columns can pass for a .qc file, but hardly for one of this Z
            if is_named or len(set(widths)) > 1 or parsed.z in (reading.circulant, reading.scale_from or 0):
                notes += found
                return parsed
    try:
        return _numbers(reader.by_lines(text, notes, nothing), reading, notes)
    except InputError as error:
        has_header = is_named or (len(set(widths[:2])) > 1 and not isinstance(error, reader.SpacesError))
        raise (refusal if refusal and has_header else error) from None


def _numbers(table: Table, reading: Reading, notes: list[Note]) -> Parsed:
    dash = 0 if reading.protograph else base_matrix.ZERO_BLOCK
    sums: list[whole.Term] = []
    return base_matrix.from_array(whole.to_array(table, dash, notes, sums), reading, notes, sums)


def _table(text: str, notes: list[Note]) -> Parsed:
    return Parsed(Code(binary.to_matrix(reader.by_lines(text, notes), notes)))


def _sized(
    text: str, source: str, frame: tokens.Frame, first: list[Row], suffix: str, notes: list[Note]
) -> Parsed:
    """The formats that start with their sizes. A refusal leaves no note."""
    numbers = tokens.integers(text, frame.start, frame.end, _most_numbers(first))
    if not numbers.values.size:
        raise InputError("it holds no numbers")
    found = frame.notes()
    header, after = (*numbers.sizes[:2].tolist(), 0)[:2]
    is_non_binary_alist = after == 2 and numbers.values[0] != 2  # a .qc of two block columns has pairs too
    if header == qc.HEADER and (suffix == ".qc" or not is_non_binary_alist):
        parsed = qc.parse(numbers)
    elif _starts_as_peg(numbers.sizes[: peg.HEADER + 1].tolist()):
        parsed = Parsed(Code(peg.parse(numbers, found)))
    else:
        numbers, positions = alist.without_positions(numbers)
        matrix = alist.parse(numbers, lambda: _blank_lines(source), found)
        parsed = Parsed(Code(matrix), is_alist=True, is_marked=alist.MARK in source, positions=positions)
    notes += found
    return parsed


def _most_numbers(first: list[Row]) -> int:
    """No alist has more numbers than twice its matrix has cells."""
    sizes = [cell for cell in first[0].cells() if cell]
    if len(sizes) != 2 or not all(size.isdecimal() for size in sizes):
        return tokens.MAX_NUMBERS
    n, m = (int(size[: tokens.MAX_DIGITS]) + 1 for size in sizes)
    return min(2 * n * m + BLOCK_BYTES, tokens.MAX_NUMBERS)


def _blank_lines(source: str) -> np.ndarray:
    """The first lines that are empty. A comment is not."""
    found = islice(re.finditer(r"(.*)\n", source), 2 * valid.MAX_NODES)
    return np.array([number for number, line in enumerate(found, 1) if not tokens.words(line[1])], int)


def _first_rows(text: str, frame: tokens.Frame) -> list[Row]:
    """The start of the first lines of numbers, split at every separator."""
    found = islice(lines(text, frame.start, min(frame.end, frame.start + 16 * BLOCK_BYTES)), _FIRST_LINES)
    rows = [cells.row(number, tokens.words(line)) for number, line in found]
    return [row for row in rows if row.kinds]


def _starts_as_peg(widths: list[int]) -> bool:
    return widths[: peg.HEADER] == [1] * peg.HEADER and max(widths[peg.HEADER :], default=0) > 1


def _starts_as_table(first: list[Row]) -> bool:
    """An alist, a .qc file and a PEG file start with sizes."""
    top, widths = first[0], [len(row.kinds) for row in first]
    if _starts_as_peg(widths[: peg.HEADER + 1]) and INTEGER in first[peg.HEADER].kinds:
        return False
    if widths[0] == 1:
        return all(re.fullmatch(r"[01]+|[01]\.0*(e\+00)?", row.cell(0)) for row in first[:2])
    if widths[0] > qc.HEADER and (labels.numbers_columns(top) or set(top.kinds[1:]) <= set(BINARY)):
        return True
    if WORD in top.kinds or cells.FAULT in top.kinds or cells.ELLIPSIS in top.kinds:
        return 2 * top.count_of(BINARY) > widths[0]
    if set(top.kinds) <= set(BINARY + BLANK):
        is_alist_of_one_cell = top.kinds == ONE + ONE and widths == [2, 2, 1, 1, 1, 1][: max(3, len(widths))]
        return ZERO in top.kinds or not is_alist_of_one_cell
    has_size_line = widths[0] == 2 and len(first) > 1 and widths[1] > 2
    return has_size_line and set(first[1].kinds) <= set(BINARY)


def _is_rectangle(first: list[Row], frame: tokens.Frame) -> bool:
    """Whether lines that are no alist or .qc file are better judged as a table."""
    widths = [len(row.kinds) for row in first]
    if 2 * sum(row.count_of(BINARY) for row in first[:2]) > sum(widths[:2]) and widths[0] > qc.HEADER:
        return True
    if widths[0] == qc.HEADER and set(first[0].kinds) - {ONE, INTEGER}:  # no .qc header has such a cell
        return len(set(widths)) == 1
    if len(first) == 1:
        return len(frame.title) + len(frame.footer) > 1 and widths[0] > qc.HEADER
    return widths[0] > qc.HEADER and (widths[0] == widths[1] or widths[0] > tokens.SAMPLE_CHARACTERS // 32)
