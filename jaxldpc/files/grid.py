"""A table with a row on each line, as spreadsheets save it and consoles print it.

The lines are first sorted into rows and text, and then the columns into entries, labels and remarks. A line
or a column that could be a damaged part of the matrix is kept, so that it is refused, not dropped.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, islice, pairwise, zip_longest
from typing import Any, NamedTuple

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import cells, tokens
from jaxldpc.files.cells import (
    BINARY,
    BLANK,
    DASH,
    ELLIPSIS,
    FAULT,
    INTEGER,
    MISSING,
    NUMERIC,
    ONE,
    WORD,
    ZERO,
    Row,
    Table,
)
from jaxldpc.files.reading import passed_over, quoted
from jaxldpc.files.text import line_at, lines
from jaxldpc.files.tokens import SAMPLE_CHARACTERS

_SAMPLE_LINES = 50
_LEAST_NAMES = 3
"""Fewer names than this follow one another by chance."""
_MOST_EXTRA = 8
"""Columns of labels, or of remarks."""
_BAD_CHARACTERS = len("#DIV/0!")

_RULE = re.compile(r"[\s|:+]*[-=_][-=_\s|:+]*|sep=.")
_DASHES = re.compile(r"\s*+-(?:\s++-)++\s*")
_OPEN_CELL = re.compile(r'[,;\t]"[^"]*$')
_PRINTED_SIZE = re.compile(
    r"^ *\[(\d{1,9}) rows x (\d{1,9}) columns\]"  # pandas
    r"|^ *(\d{1,9})[×x](\d{1,9}) (?:\w+ ){0,2}(?:array|matrix|\w*Matrix[{:])",  # MATLAB and Julia
    re.M,
)
_CAPTION = re.compile(r"columns? (\d{1,9})(?: (?:through|to|and) (\d{1,9}))?:?", re.I)
_NUMBERED = re.compile(r"([^\d=]*)(\d{1,9})[])}]?")
_TOTALS = re.compile(r"\b(totals?|sums?|weights?|degrees?|count)\b", re.I)
_LABELS = re.compile(r"unnamed: \d+|#|(rows?|checks?|index|idx|id|no|nr|number|name|label|cn)\b.*", re.I)
_REMARKS = re.compile(r"(row.?)?(notes?|comments?|remarks?|totals?|sum|weight|degree)\b.*", re.I)
_BIT = re.compile(r".|parity.*", re.I)


class _Block(NamedTuple):
    """A run of the table's rows, and the lines of text above it."""

    above: list[Row]
    rows: list[Row]


def read(text: str, notes: list[Note], zero: str | None = None) -> Table:
    """The one table in a text.

    A table that is known to hold whole numbers gives ``zero``, the kind of a cell that has no edge.
    """
    sample = (line[:SAMPLE_CHARACTERS] for _, line in islice(lines(text), _SAMPLE_LINES))
    usual = _most_common(map(cells.separator_of, sample))
    near_end = max(0, len(text) - SAMPLE_CHARACTERS)
    size = _PRINTED_SIZE.search(text, 0, SAMPLE_CHARACTERS) or _PRINTED_SIZE.search(text, near_end)
    size_line = line_at(text, size.start()) if size else 0
    rows = cells.gather(
        cells.split(number, line, usual)
        for number, line in _records(text)
        if number != size_line and (not _RULE.fullmatch(line) or (zero and _DASHES.fullmatch(line)))
    )
    try:
        table = of_rows(rows, notes, zero)
    except InputError:
        _check_spaces(text, [row for row in rows if row.count_of(NUMERIC) == len(row.kinds)], zero)
        raise
    _check_spaces(text, table.rows, zero)
    if size:
        table.check_size(size_line, *(int(side) for side in size.groups() if side))
    return table


def of_rows(rows: list[Row], notes: list[Note], zero: str | None) -> Table:
    """`read`, for lines that have been split already."""
    empty = [row for row in rows if row.delimited and not row.filled()]
    rows = [row for row in rows if row.filled()]
    blocks, footer = _blocks(rows, zero)
    size = _size_line(blocks[0])
    if zero and len(blocks) == 1:
        _fill_blanks(blocks[0].rows, zero, notes)
    parts = [_Columns(block) for block in blocks]
    table = Table(_side_by_side(blocks, parts))
    if size and sorted(sides := [int(side) for side in size.cells()]) != sorted(table.shape):
        table.check_size(size.line, *sides)
    header = parts[0].header
    notes += parts[0].notes()
    if zero and header and header.count_of(NUMERIC) == len(header.kinds) == len(blocks[0].rows[0].kinds):
        doubt = (
            f"Line {header.line} counts the columns, but may be entries. If so, name the columns above it."
        )
        notes.append(Note("counting", doubt))
    title = [row for row in blocks[0].above if row is not header and not _CAPTION.fullmatch(row.text())]
    notes += passed_over("title", [(row.line, row.text()) for row in title])
    notes += passed_over("footer", [(row.line, row.text()) for row in footer])
    notes += _on_totals(rows, table, zero) + _on_gaps(table, empty)
    return table


def names_rows(name: str) -> bool:
    """Whether a column with this name holds labels."""
    return bool(_LABELS.fullmatch(name)) and not _NUMBERED.fullmatch(name)


def _records(text: str) -> Iterator[tuple[int, str]]:
    """The lines, joined where a spreadsheet's quoted cell holds a line break."""
    found = lines(text)
    for number, line in found:
        if '"' in line and line.count('"') % 2 and _OPEN_CELL.search(line):
            for _, more in islice(found, _SAMPLE_LINES):
                line += " " + more
                if more.count('"') % 2:
                    break
            else:
                raise InputError(f"line {number}: a quoted cell is never closed")
        yield number, line


def _check_spaces(text: str, rows: list[Row], zero: str | None) -> None:
    """Refuse a table that writes no zero, and has a gap under another row's cell."""
    if any(
        row.delimited or (zero or ZERO) in row.kinds or (not zero and row.kinds.strip(ONE)) for row in rows
    ):
        return
    numbers = {row.line for row in rows}
    shown = {number: line.rstrip() for number, line in lines(text) if number in numbers}
    if zero and len(shown) > 2:  # the first line's indent is often lost in copying
        first, *others = shown.values()
        if first[0] != " " and all(line[0] == " " and len(line) == len(others[0]) for line in others):
            shown[rows[0].line] = first.rjust(len(others[0]))
    gaps = {len(gap) for line in shown.values() for gap in re.findall(" +", line.lstrip())}
    if len(gaps) <= 1 and len({len(line) - len(line.lstrip()) for line in shown.values()}) <= 1:
        return
    places = {cell.span() for line in shown.values() for cell in re.finditer(r"\S+", line)}
    for number, line in shown.items():
        if any(end < len(line) and line[max(start - 1, 0) : end + 1].isspace() for start, end in places):
            raise InputError(
                f"line {number}: it has a gap where another row has a cell, so spaces seem to stand for "
                f"zeros: write {'-1' if zero == DASH else '0'} for them, or separate the cells with commas"
            )


def _blocks(rows: list[Row], zero: str | None) -> tuple[list[_Block], list[Row]]:
    """The blocks, and the lines below the last."""
    data = set(map(id, _data_rows(rows, zero)))
    blocks: list[_Block] = []
    above: list[Row] = []
    for is_data, run in groupby(rows, key=lambda row: id(row) in data):
        found = list(run)
        for row in found:
            if ELLIPSIS in row.kinds and (is_data or WORD not in row.kinds):
                raise cells.shortened(row.line)
        if is_data:
            blocks.append(_Block(above, found))
        above = [] if is_data else found
    if not blocks:
        raise InputError("it holds no numbers")
    return blocks, above


def _data_rows(rows: list[Row], zero: str | None) -> list[Row]:
    """The table's own. A row with a bad cell is among them, since dropping it would lose a check."""
    numeric = [row for row in rows if row.is_mostly(NUMERIC)]
    binary = [] if zero else [row for row in numeric if _is_binary(row)]
    headers = _numbered_headers(rows, numeric, binary, zero)
    sample = [row for row in binary or numeric or rows if id(row) not in headers]
    width = _most_common(row.count_of(NUMERIC) for row in sample) or 0
    length = _most_common(len(row.kinds) for row in sample) or 0
    blank_zeros = not any(ZERO in row.kinds[1:] for row in sample)
    entries = NUMERIC if zero else BINARY
    labels = {row.cell(0) for row in sample if row.kinds[0] == WORD and row.count_of(entries) > 1}

    def is_data(row: Row) -> bool:
        if row.is_mostly(entries) or (
            len(row.kinds) == 2 and row.kinds[1] in entries and row.cell(0) in labels
        ):
            return True
        if blank_zeros and row.delimited and len(row.kinds) == length:
            if ONE in row.kinds:
                return bool(labels) or row.count_of(WORD) <= row.count_of(ONE)
            if labels and row.filled() == 1 and _are_alike(row.cell(0), min(labels)):
                return True  # a check on no bit
        text = row.text()
        bits = text.count(ZERO) + text.count(ONE)
        if " " not in text and max(2, width - 1, len(text) - _BAD_CHARACTERS) <= bits:
            return True  # a row such as 1101000, with a bad cell
        if WORD not in row.kinds:
            return row.filled() > 1
        if len(row.kinds) == length and row.count_of(NUMERIC) >= max(width - 1, _LEAST_NAMES):
            return True
        longest = max(map(len, re.findall(f"[{BINARY}]+", row.kinds)), default=0)
        if longest >= max(2, width / 2) or (row.delimited and longest and row.filled() == length == 2):
            return True
        return not tokens.is_text(text) and len(tokens.words(text)) > 1  # it has another separator

    data = [row for row in rows if id(row) not in headers and is_data(row)]
    return [row for row in data if not (_names_totals(row) and _is_summary(row, data, zero))]


def _is_binary(row: Row) -> bool:
    """Apart from a label or a total at either end."""
    inner = row.kinds[1:-1]
    return INTEGER not in inner and DASH not in inner and row.count_of(BINARY) > 0


def _numbered_headers(rows: list[Row], numeric: list[Row], binary: list[Row], zero: str | None) -> set[int]:
    """The identities of the rows that count 0, 1, 2, 3 and are headers. An array code has such shifts."""
    counting = {id(row) for row in rows if _numbers_columns(row)}
    counting -= {  # a lone number heads a last block of one column, and is otherwise a damaged string of bits
        id(row)
        for row, below in zip_longest(rows, rows[1:])
        if row.filled() == 1 and not (below and len(below.kinds) == 2)
    }
    if not zero:
        others = sum(id(row) not in counting and row.filled() > 2 for row in numeric)
        return counting if 2 * len(binary) > others else set()
    has_gaps = any(row.count_of(DASH + MISSING) or BLANK in row.kinds.strip(BLANK) for row in numeric)
    headers = set()
    for row, below in pairwise(numeric):
        if (row.kinds[0] in BLANK + WORD and below.kinds[0] != row.kinds[0]) or len(below.kinds) == len(
            row.kinds
        ) + 1:
            headers.add(id(row))
        elif row is numeric[0] and has_gaps:
            above = rows[max(0, rows.index(row) - 1)]
            if not (above.kinds == WORD * len(row.kinds) and _is_series(above.cells())):
                headers.add(id(row))
    return headers & counting


def _names_totals(row: Row) -> bool:
    return row.kinds[0] == WORD and bool(_TOTALS.search(row.cell(0)))


def _is_summary(row: Row, data: list[Row], zero: str | None) -> bool:
    """Whether its values are too large for a check's, or add up or count the other rows' in each column."""
    large = row.count_of(INTEGER)
    if not zero and (large > 1 or 2 * large >= row.count_of(NUMERIC)):
        return True

    def totals(others: list[Row], j: int) -> tuple[int, int]:
        """Columns count from the right, since only some rows may have labels."""
        texts = (other.texts[j] for other in others if len(other.texts) >= -j)
        values = [int(text) for text in texts if text.removeprefix("-").isdecimal()]
        return sum(values), sum(value >= 0 if zero == DASH else value > 0 for value in values)

    places = [j for j in range(1 - len(row.kinds), 0) if row.kinds[j] in NUMERIC]
    return any(
        all(row.texts[j] == str(totals(others, j)[way]) for j in places)
        for others in ([r for r in data if r is not row], [r for r in data if not _names_totals(r)])
        for way in (0, 1)
        if others
    )


def _size_line(block: _Block) -> Row | None:
    """Two numbers just above a wider table are its size. That line is taken out of the block."""
    for source, k, below in ((block.rows, 0, block.rows[1:2]), (block.above, -1, block.rows[:1])):
        is_wider = source and below and below[0].count_of(NUMERIC + BLANK) > 2
        if (
            is_wider
            and INTEGER in source[k].kinds
            and re.fullmatch(r"[1-9]\d{0,8} [1-9]\d{0,8}", source[k].text())
        ):
            return source.pop(k)
    return None


def _fill_blanks(rows: list[Row], zero: str, notes: list[Note]) -> None:
    """Empty cells are ``zero`` if that is never written. Margins and labels stay empty."""
    width, written = len(rows[0].kinds), zero + MISSING
    if any(row.count_of(written) or not row.delimited or len(row.kinds) != width for row in rows):
        return
    columns = [_column(rows, j) for j in range(width)]
    filled = [
        each.replace(BLANK, zero) if each.strip(BLANK) and WORD not in each else each for each in columns
    ]
    if filled != columns:
        notes.append(Note("blank_cells", "The table's empty cells were taken as zero blocks."))
        kinds = map("".join, zip(*filled, strict=True))
        rows[:] = [row._replace(kinds=new) for row, new in zip(rows, kinds, strict=True)]


class _Columns:
    """A block's header, and which of its columns are the matrix's: those from ``start`` to before ``end``."""

    def __init__(self, block: _Block) -> None:
        self._rows = rows = block.rows
        extent = sorted(len(row.kinds.rstrip(BLANK + WORD)) for row in rows)[len(rows) // 2]
        self.header = next((row for row in reversed(block.above) if _is_header(row, extent)), None)
        self._names = self.header.cells() if self.header else []
        if self._name(0) and len(self._names) == extent - 1 and self._are_labels(0, is_named=True):
            self._names.insert(0, "")  # R and pandas leave the corner out
        self._is_series = _is_series(self._names)
        self._width = max(len(self._names), *(len(row.kinds) for row in rows))
        self._has_zeros = any(ZERO in row.kinds for row in rows)
        self.start = next((j for j in range(self._width - 1) if not self._is_before(j)), self._width - 1)
        self.end = self._end()
        self.names = self._names[self.start : self.end]
        self.entries = self._entries()

    def _name(self, j: int) -> str:
        return self._names[j] if j < len(self._names) else ""

    def _holds_only(self, j: int, kinds: str) -> bool:
        return not _column(self._rows, j).strip(kinds)

    def _is_apart(self, j: int) -> bool:
        """Whether the header sets the column apart from the matrix's."""
        if not (name := self._name(j)):
            return bool(self._names)
        if self._is_series:
            return name.lower().startswith("unnamed") or not (
                _NUMBERED.fullmatch(name) or _BIT.fullmatch(name)
            )
        return bool(_LABELS.fullmatch(name) or _REMARKS.fullmatch(name)) and not _NUMBERED.fullmatch(name)

    def _may_be_words(self, j: int) -> bool:
        """A word may instead be a bad cell: under a bit's name, in a lone row, or among blank zeros."""
        if self._names:
            return self._is_apart(j) or not self._is_series
        return len(self._rows) > 1 and (self._has_zeros or BLANK not in _column(self._rows, j))

    def _is_before(self, j: int) -> bool:
        """Whether a column on the left is a margin, or labels."""
        if self._holds_only(j, BLANK):
            return not self._name(j) or self._is_apart(j)
        if self._holds_only(j, WORD + BLANK):
            return self._may_be_words(j)
        if self._name(j) and self._is_apart(j) and not self._holds_only(j, BINARY + BLANK):
            return True
        follows_word = j > 0 and len({row.cell(j - 1) for row in self._rows} - {""}) == 1  # as in "check 1"
        return j < _MOST_EXTRA and self._are_labels(
            j, self._is_apart(j) or (follows_word and len(self._rows) > 1)
        )

    def _are_labels(self, j: int, is_named: bool) -> bool:
        """Whether a column tells the rows apart. With no name, it must count further than a bad cell."""
        texts, kinds = [row.cell(j) for row in self._rows], _column(self._rows, j)
        if not all(map(str.isdecimal, texts)):
            return not kinds.strip(WORD)
        if is_named:
            return len(set(texts)) == len(texts) and (_counts(texts) or INTEGER in kinds)
        beside_shifts = any(INTEGER in row.kinds[j + 1 : -1] for row in self._rows)
        return texts[0] in BINARY and _counts(texts) and kinds.count(INTEGER) > 1 and not beside_shifts

    def _end(self) -> int:
        """Remarks start at a column of words with no entries beyond it, or are set apart by the header."""
        words = (row.kinds.find(WORD, self.start + 1) for row in self._rows)
        end = min((j for j in words if j > 0), default=self._width)
        beyond = range(end + 1, min(self._width, end + _MOST_EXTRA))
        are_words = self._may_be_words(end) and self._holds_only(end, WORD + BLANK + FAULT + MISSING)
        if not are_words or any(self._holds_only(j, BINARY) and not self._is_apart(j) for j in beyond):
            end = self._width
        for j in range(end - 1, self.start, -1):
            is_remark = self._is_apart(j) and not self._holds_only(j, BINARY)
            if not (is_remark if self._name(j) else self._holds_only(j, BLANK)):
                break
            end = j
        for j in (self.start, end - 1):
            if self._is_series and self._name(j) and self._is_apart(j):
                raise InputError(
                    f"column {j + 1} is headed {quoted(self._name(j))}, unlike the others, but holds "
                    "only 0 and 1: remove it, or name it like them if it is a bit"
                )
        return end

    def _entries(self) -> list[Row]:
        """Rows as wide as the header. Where zeros are written, empty cells that end a row do not count."""
        cut = [row.part(self.start, self.end) for row in self._rows]
        has_zeros = any(ZERO in row.kinds for row in cut)
        widths = [len(row.kinds.rstrip(BLANK) if has_zeros else row.kinds) for row in cut]
        for row, width in zip(cut, widths, strict=True):
            if has_zeros and cut[0].kinds[:1] == BLANK != row.kinds[:1]:
                raise InputError(
                    f"line {row.line}: it starts with a value, and the first row with an empty cell"
                )
            if width != widths[0] or not width:
                raise InputError(f"line {row.line}: it has {width} cells, and the first row has {widths[0]}")
        is_wider, named = len(self.names) > width, sum(map(bool, self.names))
        if self.header and (is_wider or (_is_series(self.names) and named < width)):
            raise InputError(
                f"line {self.header.line}: the header has {named} columns, and the rows have {width}"
                + f": the last, {quoted(self.names[-1])}, is empty throughout" * is_wider
            )
        return [row.part(0, width) for row in cut]

    def notes(self) -> Iterator[Note]:
        rows, header, start, end = self._rows, self.header, self.start, self.end
        if header:
            yield from passed_over("header", [(header.line, header.text())])
        if pair := next((p for p in pairwise(self.names) if _are_alike(*p) and not _follows(*p)), None):
            yield Note(
                "order", f"{quoted(pair[1])} follows {quoted(pair[0])}. Columns keep the file's order."
            )
        left = next((text for row in rows if (text := row.part(0, start).text().strip())), None)
        right = next((text for row in rows if (text := row.part(end, self._width).text().strip())), None)
        if left:
            under_numbers = header and header.kinds[0] == BLANK and WORD not in header.kinds
            message = f"The labels to the left of the rows were passed over, from {quoted(left)} on."
            yield Note("header" if under_numbers else "labels", message)
        if right:
            yield Note("labels", f"What stands to the right of the rows was passed over: {quoted(right)}.")
        is_left = start > 0 and not left
        if not header and (is_left or (not right and all(len(row.kinds) > end for row in rows))):
            side = "left" if is_left else "right"
            if not self._has_zeros and (end - start == 1 or any(BLANK in row.kinds for row in self.entries)):
                raise InputError(
                    f"empty cells are the table's zeros, so its empty column on the {side} may be a bit in "
                    "no check or only a margin: remove it, or add a header"
                )
            yield Note("margin", f"The empty cells to the {side} of every row were not taken as columns.")


def _side_by_side(blocks: list[_Block], parts: list[_Columns]) -> list[Row]:
    """A wide printout is cut into blocks, each headed by its columns. Any other block is a second table."""
    done = 0
    for k, (block, part) in enumerate(zip(blocks, parts, strict=True)):
        line, (height, width) = block.rows[0].line, Table(part.entries).shape
        if caption := block.above and _CAPTION.fullmatch(block.above[-1].text()):
            if (int(caption[1]), int(caption[2] or caption[1])) != (done + 1, done + width):
                raise InputError(
                    f"line {line}: {width} columns follow {done} others, but they are headed "
                    f"{quoted(caption[0])}"
                )
        elif k and not _continues(parts[k - 1].names, part.names):
            raise InputError(
                f"line {line}: a second table starts here, after {quoted(block.above[0].text())} on line "
                f"{block.above[0].line}; keep one matrix in the file, with nothing between its rows"
            )
        if height != len(parts[0].entries):
            raise InputError(
                f"line {line}: these columns have {height} rows, and the first {len(parts[0].entries)}"
            )
        done += width
    if len(parts) == 1:
        return parts[0].entries
    return [cells.joined(pieces) for pieces in zip(*(part.entries for part in parts), strict=True)]


def _on_totals(rows: list[Row], table: Table, zero: str | None) -> list[Note]:
    """For a line that is labelled as totals, and whose values could be either those or a row's."""
    for row in filter(_names_totals, rows):
        if row.count_of(NUMERIC) > 1 and (zero or INTEGER not in row.kinds):
            taken = (
                "a row, and not as" if row.line in {kept.line for kept in table.rows} else "no row, but as"
            )
            message = f"By its values, line {row.line} was taken as {taken} the columns' totals."
            return [Note("totals", f"{message} Its label is {quoted(row.cell(0))}.")]
    return []


def _on_gaps(table: Table, empty: list[Row]) -> list[Note]:
    """Empty cells may be a row of zeros. Uneven gaps between the rows may separate two matrices."""
    if empty and any(BLANK in row.kinds for row in table.rows):
        return [
            Note("blank_cells", f"Line {empty[0].line} has only empty cells, and was not taken as a row.")
        ]
    steps = [below.line - above.line for above, below in pairwise(table.rows)]
    if len(set(steps)) < 2:
        return []
    line = table.rows[steps.index(max(steps)) + 1].line
    return [Note("gap", f"The rows above and below the gap before line {line} were taken as one matrix.")]


def _is_header(row: Row, width: int) -> bool:
    names = row.cells()
    if WORD not in row.kinds:
        return _numbers_columns(row) and len(names) >= min(width - 1, _LEAST_NAMES)
    if _is_series(names):
        is_title = row.count_of(NUMERIC) == row.filled() - 1 < _LEAST_NAMES  # as in "Table 1 2"
        return len(names) >= min(width - 1, _LEAST_NAMES + 1) and not is_title
    if len(names) == 1:
        return width == 2 and not row.delimited and bool(_NUMBERED.fullmatch(names[0]))
    is_prose = any("=" in name for name in names) or 2 * sum(" " in name for name in names) >= len(names)
    fits = width - 1 <= len(names) <= width + _MOST_EXTRA and 2 * row.filled() > width
    return row.delimited and fits and not is_prose


def _numbers_columns(row: Row) -> bool:
    """Whether a row is 0, 1, 2, 3, …, or a later stretch of that, perhaps between two names."""
    kinds = row.kinds.strip(BLANK + WORD)
    if not re.fullmatch(f"0?1?{INTEGER}+", kinds):
        return False
    numbers = [text for text in row.cells() if text.isdecimal()]
    if len(numbers) != len(kinds) or not _counts(numbers):
        return False
    has_corner = row.kinds[0] in BLANK + WORD and len(kinds) >= _LEAST_NAMES
    return has_corner or (WORD not in row.kinds and (len(kinds) > _LEAST_NAMES or kinds[0] != ZERO))


def _is_series(names: list[str]) -> bool:
    """Whether most names follow one another, as v0, v1, v2 or a, b, c."""
    names = [name for name in names if name]
    steps = sum(_follows(*pair) or _are_alike(*pair) for pair in pairwise(names))
    return steps > 0 and 2 * steps >= len(names) - 1


def _continues(left: list[str], right: list[str]) -> bool:
    """Whether the names of one block's columns go on from those of another's."""
    if not (left and right) or set(left) & set(right):
        return False
    return _follows(left[-1], right[0]) or not (
        _NUMBERED.fullmatch(left[-1]) and _NUMBERED.fullmatch(right[0])
    )


def _follows(before: str, after: str) -> bool:
    first, second = _NUMBERED.fullmatch(before), _NUMBERED.fullmatch(after)
    if first and second:
        return first[1] == second[1] and int(second[2]) == int(first[2]) + 1
    return len(before) == len(after) == 1 and ord(after) == ord(before) + 1


def _are_alike(one: str, other: str) -> bool:
    """Whether two names differ only in their numbers, as v2 and v7."""
    first, second = _NUMBERED.fullmatch(one), _NUMBERED.fullmatch(other)
    return bool(first and second and first[1] == second[1] != "")


def _counts(numbers: list[str]) -> bool:
    return all(float(after) - float(before) == 1 for before, after in pairwise(numbers))


def _column(rows: list[Row], j: int) -> str:
    return "".join(row.kinds[j : j + 1] or BLANK for row in rows)


def _most_common(values: Iterable[Any]) -> Any:
    counts = Counter(values)
    return max(counts, key=counts.__getitem__, default=None)
