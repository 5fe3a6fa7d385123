"""A table with a row on each line: what is title, what is footer, and which parts stand side by side."""

import re
from collections import Counter
from itertools import compress, groupby, pairwise
from typing import NamedTuple

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import tokens
from jaxldpc.files.notes import passed_over, quoted
from jaxldpc.files.table import labels, sizes
from jaxldpc.files.table.cells import (
    BINARY,
    BLANK,
    DASH,
    ELLIPSIS,
    INTEGER,
    NUMERIC,
    ONE,
    WORD,
    ZERO,
    Row,
    Table,
)

_COLUMNS = re.compile(r"columns? (\d{1,9})(?: (?:through|to|and) (\d{1,9}))?:?", re.I)
_TOTALS = re.compile(r"\b(totals?|sums?|summe|weights?|degrees?|count)\b", re.I)
_BAD_CHARACTERS = len("#DIV/0!")
_LEAST_WIDTH = 4
"""A title may be as wide as a narrower table by chance."""


class _Block(NamedTuple):
    above: list[Row]
    rows: list[Row]


def read(rows: list[Row], notes: list[Note], nothing: str | None = None) -> Table:
    """The one table among these lines.

    A table that is known to hold whole numbers gives ``nothing``, the kind of a cell with no edge.
    """
    empty = [row for row in rows if not row.filled() and row.delimited]
    rows = [row for row in rows if row.filled()]
    blocks, footer = _blocks(rows, nothing)
    size = _size_line(blocks[0])
    if nothing and len(blocks) == 1:
        _fill_blanks(blocks[0].rows, nothing, notes)
    parts = [labels.strip(block.rows, block.above, notes if k == 0 else []) for k, block in enumerate(blocks)]
    title = [row for row in blocks[0].above if row is not parts[0].header and not _columns([row])]
    table = Table(_side_by_side(blocks, parts))
    if size:
        declared = int(size.cell(0)), int(size.cell(1))
        if sorted(declared) != sorted(table.shape):
            sizes.refuse(size.line, declared, table.shape)
    header = parts[0].header
    if nothing and header and header.count_of(NUMERIC) == len(header.kinds) == len(blocks[0].rows[0].kinds):
        doubt = (
            f"Line {header.line} counts the columns, but may be entries. If so, name the columns above it."
        )
        notes.append(Note("counting", doubt))
    notes += passed_over("title", [(row.line, row.text()) for row in title])
    notes += passed_over("footer", [(row.line, row.text()) for row in footer])
    notes += _on_totals(rows, blocks, nothing)
    notes += _gaps(blocks[0].rows, empty, table)
    return table


def shortened(line: int) -> InputError:
    return InputError(
        f"line {line}: the printout was shortened with '...', so part of the matrix is missing: save the "
        "matrix itself, as with numpy.savetxt"
    )


def _blocks(rows: list[Row], nothing: str | None) -> tuple[list[_Block], list[Row]]:
    """Each run of the table's rows with the lines above it, and the lines below the last."""
    blocks: list[_Block] = []
    above: list[Row] = []
    for is_data, run in groupby(zip(_data_rows(rows, nothing), rows, strict=True), key=lambda pair: pair[0]):
        found = [row for _, row in run]
        for row in found:
            if ELLIPSIS in row.kinds and (is_data or not row.count_of(WORD)):
                raise shortened(row.line)
        if is_data:
            blocks.append(_Block(above, found))
        above = [] if is_data else found
    if not blocks:
        raise InputError("it holds no numbers")
    return blocks, above


def _data_rows(rows: list[Row], nothing: str | None) -> list[bool]:
    """Which lines are the table's. A row with a bad cell is: dropping it would lose a check."""
    numeric = [row for row in rows if 2 * row.count_of(NUMERIC) > row.filled()]
    binary = [row for row in numeric if not set(row.kinds[1:-1]) & {INTEGER, DASH} and row.count_of(BINARY)]
    counting = {row.line for row in rows if labels.numbers_columns(row)}
    if nothing:
        counting, binary = _headers_of_numbers(rows, counting), []
    elif 2 * len(binary) <= sum(row.line not in counting and row.filled() > 2 for row in numeric):
        counting = set()  # among shifts, 0 1 2 3 is a row like any other
    sample = [row for row in binary or numeric or rows if row.line not in counting]
    width = _most_common([row.count_of(NUMERIC) for row in sample])
    length = _most_common([len(row.kinds) for row in sample])
    blank_zeros = not any(ZERO in row.kinds[1:] for row in sample)
    cell_kinds = NUMERIC if nothing else BINARY
    row_labels = {row.cell(0) for row in sample if row.kinds[0] == WORD and row.count_of(cell_kinds) > 1}

    def is_data(row: Row) -> bool:
        if row.line in counting:
            return False
        if 2 * row.count_of(cell_kinds) > row.filled():
            return True
        if len(row.kinds) == 2 and row.kinds[1] in cell_kinds and row.cell(0) in row_labels:
            return True  # a last block of one column
        if blank_zeros and row.delimited and len(row.kinds) == length and ONE in row.kinds:
            return bool(row_labels) or row.count_of(WORD) <= row.count_of(ONE)
        if WORD not in row.kinds:
            return row.filled() > 1 or _is_bit_string(row, width)
        if len(row.kinds) == length and row.count_of(NUMERIC) >= max(width - 1, _LEAST_WIDTH - 1):
            return True
        longest = max(map(len, re.findall(f"[{BINARY}]+", row.kinds)), default=0)
        if longest >= max(2, width / 2) or (row.delimited and longest and row.filled() == length == 2):
            return True
        return _is_bit_string(row, width) or _has_wrong_separator(row)

    found = [is_data(row) for row in rows]
    data = list(compress(rows, found))
    summaries = {row.line for row in data if _names_totals(row) and _is_summary(row, data, nothing)}
    found = [kept and row.line not in summaries for kept, row in zip(found, rows, strict=True)]
    if blank_zeros and row_labels:  # a label with nothing beside it is a check on no bit
        label = min(row_labels)
        for k, row in enumerate(rows):
            found[k] |= row.kinds == WORD + BLANK * (length - 1) and labels.are_alike(row.cell(0), label)
    return found


def _names_totals(row: Row) -> bool:
    return row.kinds[0] == WORD and bool(_TOTALS.search(row.cell(0)))


def _is_summary(row: Row, data: list[Row], nothing: str | None) -> bool:
    """Whether its values are too large for a check's, or add up or count the other rows' in each column."""
    large = row.count_of(INTEGER)
    if not nothing and (large > 1 or 2 * large >= row.count_of(NUMERIC)):
        return True

    def totals(others: list[Row], j: int) -> tuple[int, int]:
        """Columns count from the right, since only some rows may have labels."""
        cells = [other.cell(len(other.kinds) + j) for other in others]
        values = [int(cell) for cell in cells if re.fullmatch(r"-?\d{1,18}", cell)]
        return sum(values), sum(value >= 0 if nothing == DASH else value > 0 for value in values)

    places = [j for j in range(1 - len(row.kinds), 0) if row.kinds[j] in NUMERIC]
    return any(
        all(row.cell(len(row.kinds) + j) == str(totals(others, j)[way]) for j in places)
        for others in ([r for r in data if r is not row], [r for r in data if not _names_totals(r)])
        for way in (0, 1)
        if others
    )


def _headers_of_numbers(rows: list[Row], counting: set[int]) -> set[int]:
    """Which lines that count 0, 1, 2, 3 are headers. An array code has such a row of shifts, and no dash."""
    numeric = [row for row in rows if 2 * row.count_of(NUMERIC) > row.filled()]
    has_gaps = any(DASH in row.kinds or BLANK in row.kinds.strip(BLANK) for row in numeric)
    headers = set()
    for row, below in pairwise(numeric):
        is_first = row is numeric[0] and not _is_named(rows, row)
        cornered = row.kinds[0] in BLANK + WORD and below.kinds[0] != row.kinds[0]
        if cornered or len(below.kinds) == len(row.kinds) + 1 or (is_first and has_gaps):
            headers.add(row.line)
    return headers & counting


def _is_named(rows: list[Row], row: Row) -> bool:
    """Whether the line above has a word for each of this row's cells."""
    k = rows.index(row)
    return k > 0 and rows[k - 1].kinds == WORD * len(row.kinds) and labels.is_series(rows[k - 1].cells())


def _fill_blanks(rows: list[Row], nothing: str, notes: list[Note]) -> None:
    """Empty cells are ``nothing`` if that is never written. Margins and labels stay empty."""
    if any(nothing in row.kinds or not row.delimited or len(row.kinds) != len(rows[0].kinds) for row in rows):
        return
    columns = ["".join(column) for column in zip(*(row.kinds for row in rows), strict=True)]
    filled = [
        kinds.replace(BLANK, nothing) if kinds.strip(BLANK) and WORD not in kinds else kinds
        for kinds in columns
    ]
    if filled != columns:
        notes.append(Note("blank_cells", "The table's empty cells were taken as zero blocks."))
        kinds = map("".join, zip(*filled, strict=True))
        rows[:] = [row._replace(kinds=new) for row, new in zip(rows, kinds, strict=True)]


def _most_common(values: list[int]) -> int:
    return Counter(values).most_common(1)[0][0] if values else 0


def _is_bit_string(row: Row, width: int) -> bool:
    """A row such as 1101000, with a bad cell in it."""
    text = row.text()
    bits = text.count(ZERO) + text.count(ONE)
    return bits >= max(2, width - 1) and len(text) <= bits + _BAD_CHARACTERS and " " not in text


def _has_wrong_separator(row: Row) -> bool:
    text = row.text()
    return not tokens.is_text(text) and len(tokens.words(text)) > 1


def _size_line(block: _Block) -> Row | None:
    """Two numbers just above a wider table are its size. That line is taken out of the block."""
    for source, k, below in ((block.rows, 0, block.rows[1:2]), (block.above, -1, block.rows[:1])):
        if not (source and below and below[0].count_of(NUMERIC + BLANK) > 2):
            continue
        if INTEGER in source[k].kinds and re.fullmatch(r"[1-9]\d{0,8} [1-9]\d{0,8}", source[k].text()):
            return source.pop(k)
    return None


def _columns(above: list[Row]) -> tuple[int, int] | None:
    """The range that MATLAB's "Columns 1 through 13" names."""
    caption = _COLUMNS.fullmatch(above[-1].text()) if above else None
    return (int(caption[1]), int(caption[2] or caption[1])) if caption else None


def _side_by_side(blocks: list[_Block], parts: list[labels.Stripped]) -> list[Row]:
    """A wide printout is cut into blocks, each headed by its columns. Any other block is a second table."""
    rows: list[Row] = []
    for k, (block, part) in enumerate(zip(blocks, parts, strict=True)):
        done, line = len(rows[0].kinds) if rows else 0, block.rows[0].line
        if span := _columns(block.above):
            if span != (done + 1, done + len(part.rows[0].kinds)):
                raise InputError(
                    f"line {line}: {len(part.rows[0].kinds)} columns follow {done} others, but they are "
                    f"headed {quoted(block.above[-1].text())}"
                )
        elif k and not labels.continues(parts[k - 1], part):
            raise InputError(
                f"line {line}: a second table starts here, after {quoted(block.above[0].text())} on line "
                f"{block.above[0].line}; keep one matrix in the file, with nothing between its rows"
            )
        if rows and len(part.rows) != len(rows):
            raise InputError(
                f"line {line}: these columns have {len(part.rows)} rows, and the first {len(rows)}"
            )
        rows = (
            [left.joined(right) for left, right in zip(rows, part.rows, strict=True)] if rows else part.rows
        )
    return rows


def _on_totals(rows: list[Row], blocks: list[_Block], nothing: str | None) -> list[Note]:
    """For a line that is labelled as totals, and whose values could be either those or a row's."""
    kept = {row.line for block in blocks for row in block.rows}
    for row in filter(_names_totals, rows):
        if row.count_of(NUMERIC) > 1 and (nothing or INTEGER not in row.kinds):
            taken = "a row, and not as" if row.line in kept else "no row, but as"
            message = f"By its values, line {row.line} was taken as {taken} the columns' totals."
            return [Note("totals", f"{message} Its label is {quoted(row.cell(0))}.")]
    return []


def _gaps(rows: list[Row], empty: list[Row], table: Table) -> list[Note]:
    """Empty lines that part the rows unevenly may part two matrices. Empty cells may be a row of zeros."""
    if empty and any(BLANK in row.kinds for row in table.rows):
        return [
            Note("blank_cells", f"Line {empty[0].line} has only empty cells, and was not taken as a row.")
        ]
    steps = [below.line - above.line for above, below in pairwise(rows)]
    if len(set(steps)) < 2:
        return []
    line = rows[steps.index(max(steps)) + 1].line
    return [Note("gap", f"The rows above and below the gap before line {line} were taken as one matrix.")]
