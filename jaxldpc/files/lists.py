"""The lists that only `format` can tell apart: each check's bits, pairs, and DVB's address tables."""

import re
from collections.abc import Callable

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import alist, arrays, cells, grid, tokens
from jaxldpc.files.reading import Parsed, Reading, SeveralMatricesError, passed_over, quoted
from jaxldpc.files.text import line_at, lines
from jaxldpc.files.tokens import GAP, Numbers

GROUP = 360
"""A row of DVB's table serves this many information bits."""
_DVB_ROWS, _DVB_DEGREE = 180, 3
"""The standards' tables have at most so many rows, of at least so many addresses."""
_MOSTLY = 0.9
"""Lists of a matrix use at least this share of the indices up to their largest."""
_HEADER_LINE = re.compile(r'^[ "]*(nc|mc|nnz|puncture) *(?:\[(\d{1,9})\] *)?:(.*)', re.I | re.M)
_LABEL = re.compile(rf"^{GAP}*\**(?:[^\W\d]+ ?\d+\** ?:?|\d+ ?:)(?={GAP}+\d+(?:{GAP}|$))", re.M)
"""As "c3" or "3:" before the numbers."""
_RULE = re.compile(r"^[ |:]*-{3,}[-|: ]*$", re.M)
_DECIMAL_COMMAS = re.compile(r'^"?\d+,0+(?:(?:","|"?[;\t ]+"?)\d+,0+)+[";\t ]*$', re.M)
_COLUMN_FIRST = re.compile(r"\W*(?:col|bit|var|vn)\w*\W+(?:row|check|cn)\w*\W*", re.I)
_MARGIN = re.compile(r"^ *[,;]+ *\d", re.M)
_EMPTY_CELL = re.compile(r"\d *([,;])(?: *\1)+ *\d")
_CORNER = re.compile(r'(?:"")?[,;\t]')


def parse_text(text: str, source: str, reading: Reading, notes: list[Note]) -> Parsed:
    """Lines of numbers, or an array in brackets. ``source`` is the text with its comments."""
    has_header = reading.format == "pairs" and ":" in text
    rows = _rows(_HEADER_LINE.sub("", text) if has_header else text, source, reading.variable, notes)
    parsed = _parse(rows, reading, notes)
    return _with_header(parsed, text, notes) if has_header else parsed


def parse_array(table: np.ndarray, reading: Reading, notes: list[Note]) -> Parsed:
    """Its rows stand for lines."""
    height, width = table.shape
    return _parse(Numbers(table.ravel(), np.arange(1, height + 1), np.full(height, width)), reading, notes)


def advice(text: str, source: str, variable: str | None) -> str | None:
    """For a text that was refused: the list formats that fit it, or None."""
    try:
        rows = _rows(text, source, variable, [])
    except SeveralMatricesError:
        raise
    except InputError:
        return None
    if rows.sizes.size < 2 or rows.sizes.min() < 2:
        return None
    found = []
    if _fits(_pairs, rows):
        found.append("If each line is a row and a column, pass --format pairs")
    if _fits(_check_lists, rows):
        found.append("If each row lists a check's bits, pass --format check-lists")
    if not found and _fits_dvb(rows):
        found.append("If it is a DVB-S2 address table, pass --format dvb and --length N")
        is_counted = _is_counted(rows) or (np.diff(rows.values[_places(rows) == 0]) == 1).all()
        if not (is_counted or np.ptp(rows.sizes)):
            found.append("If it is a base matrix of shifts, pass --circulant Z")
    return ". ".join(["it holds whole numbers, and does not say what they are", *found]) if found else None


def _fits(read: Callable[[Numbers, list[Note]], sparse.csr_array], rows: Numbers) -> bool:
    """Whether the rows give a sparse matrix that has few empty rows and columns."""
    try:
        matrix = read(rows, [])
    except InputError:
        return False
    used = np.count_nonzero(np.diff(matrix.indptr)), np.unique(matrix.indices).size
    is_sparse = 3 * matrix.nnz <= 2 * np.prod(matrix.shape)
    return bool(
        is_sparse and all(count >= _MOSTLY * size for count, size in zip(used, matrix.shape, strict=True))
    )


def _fits_dvb(rows: Numbers) -> bool:
    addresses = _addresses(rows, [])
    if rows.sizes.size > _DVB_ROWS or addresses.sizes.min() < _DVB_DEGREE or addresses.values.max() < GROUP:
        return False
    try:
        alist.to_matrix(addresses, addresses.sizes, valid.MAX_NODES, first=0)
    except InputError:
        return False
    return True


def _rows(text: str, source: str, variable: str | None, notes: list[Note]) -> Numbers:
    """Rows of any lengths, without their title, header and labels."""
    if table := arrays.in_brackets(text, source, variable, notes, takes_numbers=True, ragged=True):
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
    if _CORNER.match(first) and 1 < top.size < rows.values.size and cells.counts_up(top):  # pandas' header
        notes += passed_over("header", [(number, first)])
        rows, header, start = rows.after(top.size), first, start + len(first)
    _check_no_empty_cell(text, start, frame.end, rows.sizes.size)
    return _rows_first(_without_row_numbers(rows, header, notes), header, notes)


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
    starts_as_row = cells.kind_of(words[0]) in cells.NUMERIC + cells.FAULT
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
    notes.append(Note("header", "The header puts the column before the row, and so the pairs were _rows."))
    return rows._replace(values=rows.values.reshape(-1, 2)[:, ::-1].ravel())


def _without_row_numbers(rows: Numbers, header: str, notes: list[Note]) -> Numbers:
    """A first column that counts may be indices, as in a cyclic code. Only a header makes it labels."""
    starts = np.cumsum(rows.sizes) - rows.sizes
    if rows.sizes.size < 2 or rows.sizes.max() < 2 or not cells.counts_up(rows.values[starts]):
        return rows
    names = tokens.words(header)
    is_named = len(names) > 1 and grid.names_rows(names[0]) and len(names) != 2
    if not (is_named or _CORNER.match(header)):
        return rows
    notes.append(Note("labels", "The first column numbers the rows, and was passed over."))
    kept = np.ones(rows.values.size, bool)
    kept[starts] = False
    return rows.where(kept)


def _of_table(table: cells.Table) -> Numbers:
    """Unlike a line, a pair of brackets may be an empty list."""
    if table.transposed:
        raise InputError("the lists are marked as transposed: write a list on each row")
    numbers = np.array([row.line for row in table.rows])
    sizes = np.array([len(row.kinds) for row in table.rows])
    found = [text.encode() for row in table.rows for text in row.texts]
    if not found:
        raise InputError("it holds no numbers")
    return Numbers(tokens.whole_numbers(found, np.repeat(numbers, sizes)), numbers, sizes)


def _parse(rows: Numbers, reading: Reading, notes: list[Note]) -> Parsed:
    if reading.format == "dvb":
        matrix = _address_table(rows, reading.length, notes)
    else:
        matrix = (_pairs if reading.format == "pairs" else _check_lists)(rows, notes)
    return Parsed(Code(matrix), is_listed=True)


def _with_header(pairs: Parsed, text: str, notes: list[Note]) -> Parsed:
    """Lines such as "nc: 42" must agree with the pairs, and "puncture [2]: 0 1" counts as they do."""
    code, first = pairs.code, any(note.code == "from_one" for note in notes)
    sizes = {"mc": code.matrix.shape[0], "nc": code.matrix.shape[1], "nnz": code.matrix.nnz}
    for line in _HEADER_LINE.finditer(text):
        key, values = line[1].lower(), tokens.integers(text, *line.span(3)).values.tolist()
        start = f"line {line_at(text, line.start())}: {key}"
        if key == "nc" and len(values) == 1 and sizes[key] < values[0] <= valid.MAX_NODES:
            code.matrix.resize(sizes["mc"], values[0])  # the last bits are in no check
        elif key in sizes and values != [sizes[key]]:
            raise InputError(f"{start} disagrees with the pairs, which give {sizes[key]:,}")
        if line[2] and int(line[2]) != len(values):
            raise InputError(f"{start} promises {line[2]} columns, and lists {len(values)}")
        if key == "puncture":
            code = code._replace(punctured=tuple(column - first for column in values))
    return pairs._replace(code=code)


def _check_lists(rows: Numbers, notes: list[Note]) -> sparse.csr_array:
    rows = _without_size(rows, _bits_of_checks, notes)
    if rows.sizes.size >= cells.LEAST_SERIES and cells.counts_up(rows.values[_places(rows) == 0]):
        message = "The first column counts up, and was taken as bits. If it only numbers the rows, remove it."
        notes.append(Note("counting", message))
    return _bits_of_checks(rows, notes)


def _bits_of_checks(rows: Numbers, notes: list[Note]) -> sparse.csr_array:
    is_counted = rows.sizes.size >= cells.LEAST_SERIES and _is_counted(rows)
    rows = (_without_counts if is_counted else _without_padding)(rows, notes)
    first = _first_index(rows.values, notes)
    return alist.to_matrix(rows, rows.sizes, int(rows.values.max(initial=first)) + 1 - first, first)


def _without_padding(rows: Numbers, notes: list[Note]) -> Numbers:
    rows = _kept(rows, ~_trailing(rows, -1))
    zeros = _trailing(rows, 0)
    falls = (np.diff(rows.values) < 0) & (_places(rows)[1:] > 0) & ~zeros[1:]
    is_repeated = (zeros[1:] & (rows.values[:-1] == 0)).any()
    if zeros.any() and (is_repeated or not (falls.any() or np.ptp(rows.sizes))):
        notes.append(Note("padding", "The zeros that end a list were taken as padding, and not as bit 0."))
        return _kept(rows, ~zeros)
    return rows


def _pairs(rows: Numbers, notes: list[Note]) -> sparse.csr_array:
    return _coordinates(_without_size(rows, _coordinates, notes), notes)


def _coordinates(rows: Numbers, notes: list[Note]) -> sparse.csr_array:
    """A third number, the value, must be 1."""
    is_valued = rows.sizes[0] == 3 and rows.values[2] == 1
    width = 3 if is_valued else 2
    rows.check_widths(width, "a row, a column and a 1" if is_valued else "a row and a column")
    table = rows.values.reshape(-1, width)
    wrong = (table < 0).any(1) | (table[:, 2:] != 1).any(1)
    if wrong.any():
        shown = " ".join(map(str, table[wrong.argmax()]))
        raise InputError(f"line {rows.lines[wrong.argmax()]}: {shown} is not an entry of a binary matrix")
    first = _first_index(table[:, :2], notes)
    checks, bits = (table[:, :2].max(0) + 1 - first).tolist()
    valid.matrix_size(bits, checks, len(table))
    order = np.argsort(table[:, 0], kind="stable")
    by_row = Numbers(table[order, 1], rows.lines[order], np.ones(len(table), np.int32))
    return alist.to_matrix(by_row, np.bincount(table[:, 0] - first), bits, first)


def _without_size(
    rows: Numbers, read: Callable[[Numbers, list[Note]], sparse.csr_array], notes: list[Note]
) -> Numbers:
    """A first line with the size of what the other lines give, and perhaps its ones, is no entry."""
    top = rows.values[: rows.sizes[0]].tolist()
    rest = Numbers(rows.values[len(top) :], rows.lines[1:], rows.sizes[1:])
    if len(top) not in (2, 3) or not rest.values.size:
        return rows
    try:
        matrix = read(rest, [])
    except InputError:
        return rows
    is_size = sorted(top[:2]) == sorted(matrix.shape) and top[2:] in ([], [matrix.nnz])
    falls_from_it = rest.sizes[0] == len(top) and 0 <= top[0] - rest.values[0] <= 1  # pairs sorted downwards
    if not is_size or falls_from_it:
        return rows
    notes.append(
        Note("size_line", f"Line {rows.lines[0]} gives the matrix's size, and was taken as no entry.")
    )
    return rest


def _first_index(indices: np.ndarray, notes: list[Note]) -> int:
    if (indices == 0).any():
        notes.append(Note("from_zero", "A 0 occurs, so the indices were counted from 0."))
        return 0
    notes.append(Note("from_one", "No 0 occurs, so the indices were counted from 1."))
    return 1


def _address_table(rows: Numbers, length: int | None, notes: list[Note]) -> sparse.csr_array:
    """Bit j of a row's group is in the checks (x + j·q) mod m, for each address x and q = m/360."""
    if length is None:
        raise InputError("an address table does not give the code's length: pass --length, such as 64800")
    rows = _addresses(rows, notes)
    k = GROUP * rows.sizes.size
    m, largest = length - k, int(rows.values.max())
    if length % GROUP or m <= largest:
        raise InputError(
            f"its {rows.sizes.size} rows serve {k:,} information bits, and its addresses reach {largest:,}, "
            f"so --length must be a multiple of {GROUP} over {k + largest:,}; got {length:,}"
        )
    valid.matrix_size(length, m, GROUP * rows.values.size + 2 * m)
    groups, addresses = alist.to_matrix(rows, rows.sizes, m, first=0).tocoo().coords
    q, j = m // GROUP, np.arange(GROUP)
    if np.unique(addresses % q).size < q or largest < _MOSTLY * m - GROUP:
        message = (
            f"The addresses reach only {largest:,}, or miss some of the {m:,} checks. Is --length right?"
        )
        notes.append(Note("length", message))
    where = ((addresses[:, None] + j * q) % m).ravel(), (GROUP * groups[:, None] + j).ravel()
    information = sparse.csr_array((np.ones(where[0].size, np.uint8), where), shape=(m, k))
    staircase = sparse.eye_array(m, dtype=np.uint8) + sparse.eye_array(m, k=-1, dtype=np.uint8)
    return sparse.hstack([information, staircase], format="csr")


def _addresses(rows: Numbers, notes: list[Note]) -> Numbers:
    """Without the counts and the padding that a table in C has."""
    if _is_counted(rows):
        return _without_counts(rows, notes)
    rows = _kept(rows, ~_trailing(rows, -1))
    zeros = _trailing(rows, 0)
    if zeros[-1] and zeros.sum() > 1 and not np.ptp(rows.sizes):
        notes.append(Note("padding", "The zeros that end a row were taken as padding, and not as address 0."))
        return _kept(rows, ~zeros)
    return rows


def _is_counted(rows: Numbers) -> bool:
    """Whether each row starts with the number of its others, less any padding."""
    places = _places(rows)
    counts = rows.values[places == 0]
    if not rows.sizes.all() or ((counts < 1) | (counts >= rows.sizes)).any():
        return False
    return bool((rows.values[places > np.repeat(counts, rows.sizes)] <= 0).all())


def _without_counts(rows: Numbers, notes: list[Note]) -> Numbers:
    notes.append(Note("counts", "The first number of each row was taken as the count of its entries."))
    places = _places(rows)
    return _kept(rows, (places > 0) & (places <= np.repeat(rows.values[places == 0], rows.sizes)))


def _places(rows: Numbers) -> np.ndarray:
    """Each value's place in its row."""
    return np.arange(rows.values.size) - np.repeat(np.cumsum(rows.sizes) - rows.sizes, rows.sizes)


def _trailing(rows: Numbers, padding: int) -> np.ndarray:
    """Which values are ``padding``, with only more of it after them. A row's first value never is."""
    others = np.cumsum(rows.values != padding)
    is_last = others == others[np.repeat(np.cumsum(rows.sizes) - 1, rows.sizes)]
    return is_last & (rows.values == padding) & (_places(rows) > 0)


def _kept(rows: Numbers, mask: np.ndarray) -> Numbers:
    """Unlike `Numbers.where`, it keeps an empty row."""
    owners = np.repeat(np.arange(rows.sizes.size), rows.sizes)
    return Numbers(rows.values[mask], rows.lines, np.bincount(owners[mask], minlength=rows.sizes.size))
