"""Which format a matrix file is in, told from its bytes and from what the user says of it."""

import re
from itertools import islice

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import (
    alist,
    arrays,
    base_graphs,
    base_matrix,
    binary,
    cells,
    coordinates,
    grid,
    json_text,
    lists,
    tokens,
)
from jaxldpc.files.cells import BINARY, INTEGER, NUMERIC, ONE, Row, Table
from jaxldpc.files.reading import Parsed, Reading, SeveralMatricesError, quoted
from jaxldpc.files.text import BLOCK_BYTES, decode, lines, without_comments
from jaxldpc.files.tokens import SAMPLE_CHARACTERS

_STANDARD = (".alist", ".qc", ".base", ".mtx", ".pchk")
"""A file with such a name is in no layout of its author's own."""
_FIRST_LINES = 50
_LONG_TEXT = 16 * BLOCK_BYTES
_R_LABELS = re.compile(r"\[,(\d+)\]|^ *\[(\d+),\](?= +[^\s,])", re.M)


def parse(data: bytes, suffix: str, reading: Reading, notes: list[Note]) -> Parsed:
    """The matrix as its format means it. A refusal shows the way round the readers."""
    try:
        if code := binary.parse(data, suffix, reading, notes):
            parsed = Parsed(code)
        else:
            parsed = _text(source := decode(data), suffix, reading, notes)
            notes += _on_rate_matching(source, bool(parsed.code.punctured or reading.punctured))
    except InputError as error:
        if suffix in _STANDARD or isinstance(error, SeveralMatricesError):
            raise
        raise InputError(
            f"{error} (for a layout of your own, make the array H of 0 and 1 in Python, and save it with "
            'jl.write_code(jl.Code(H), "h.npz"))'
        ) from None
    if reading.takes_numbers and isinstance(parsed.code.matrix, np.ndarray) and not parsed.counts_edges:
        return base_matrix.from_array(parsed.code.matrix, reading, notes)
    return parsed


def _text(source: str, suffix: str, reading: Reading, notes: list[Note]) -> Parsed:
    """The formats that name themselves come first, then those that the user names, and then tables."""
    if coordinates.MARKET.search(source, 0, SAMPLE_CHARACTERS):
        return Parsed(coordinates.parse_market(source))
    if json_text.is_object(source) and base_graphs.COMPRESSED_COLUMNS.search(source):
        return base_graphs.parse_columns(source)
    if base_graphs.FEC_CORE.search(source, 0, base_graphs.MAX_YAML_CHARACTERS):
        return base_graphs.parse_fec_core(source, reading.variable, notes)
    if json_text.is_design(source):
        if not json_text.has_design_key(source):
            raise InputError("it is a JSON object with no matrix in it: write the rows as a list of lists")
        raise InputError("it is a design file and not a matrix; `jaxldpc build` makes a matrix from it")
    if coordinates.OCTAVE.search(source, 0, SAMPLE_CHARACTERS):
        return Parsed(Code(coordinates.parse_octave(source, reading, notes)))
    if entry := coordinates.PRINTED.search(source, 0, SAMPLE_CHARACTERS):
        return Parsed(Code(coordinates.parse_printed(source, entry.start())))
    text = without_comments(source)
    if _R_LABELS.search(text, 0, SAMPLE_CHARACTERS):  # R's [,1] and [1,] are no arrays
        text = _R_LABELS.sub(lambda label: f"c{label[1]}" if label[1] else f"r{label[2]}", text)
    if reading.takes_lists:
        return lists.parse_text(text, source, reading, notes)
    if base_graphs.PROTOGRAPH.search(text, 0, SAMPLE_CHARACTERS):
        return base_graphs.parse_protograph(text, notes)
    if base_graphs.NR_TABLE.search(text, 0, SAMPLE_CHARACTERS):
        return base_graphs.parse_nr_table(text, reading.circulant, notes)
    if suffix == ".base" and not reading.takes_numbers:
        raise InputError(
            "it is a base matrix of circulant shifts, which needs its lifting size: pass --circulant Z"
        )
    try:
        return _table_or_sized(text, source, suffix, reading, notes)
    except InputError as error:
        is_open = not (
            reading.takes_numbers or suffix in _STANDARD or isinstance(error, SeveralMatricesError)
        )
        advice = is_open and len(text) <= _LONG_TEXT and lists.advice(text, source, reading.variable)
        raise (InputError(advice) if advice else error) from None


def _table_or_sized(text: str, source: str, suffix: str, reading: Reading, notes: list[Note]) -> Parsed:
    """An alist, a .qc file or a PEG file, if it starts with sizes that fit the rest. Else a table."""
    zero = cells.ZERO if reading.protograph else cells.DASH if reading.takes_numbers else None
    if table := arrays.in_latex(text, notes, zero) or arrays.in_brackets(
        text, source, reading.variable, notes, reading.takes_numbers
    ):
        return _of_table(table, reading, notes)
    frame = tokens.frame(text)
    found = islice(lines(text, frame.start, min(frame.end, frame.start + _LONG_TEXT)), _FIRST_LINES)
    first = [row for number, line in found if (row := cells.row(number, tokens.words(line))).kinds]
    if not (first and _may_start_with_sizes(first, suffix, reading.takes_numbers)):
        return _of_table(grid.read(text, notes, zero), reading, notes)
    is_named, is_rectangle = suffix in (".qc", ".alist"), len({len(row.kinds) for row in first}) == 1
    refusal, own = None, frame.notes()
    try:
        parsed = _sized(text, source, frame, suffix, own)
    except InputError as error:
        if suffix == ".qc" and not reading.takes_numbers:
            raise
        refusal = error
    else:  # a table of three columns can pass for a .qc file, but hardly for one of this Z
        is_own_size = parsed.z in (reading.circulant, reading.scale_from or 0)
        if is_named or is_own_size or not (is_rectangle and reading.takes_numbers):
            notes += own
            return parsed
    try:
        if refusal and len(text) > _LONG_TEXT and not _reads_as_table(first, reading.takes_numbers):
            raise refusal
        return _of_table(grid.read(text, notes, zero), reading, notes)
    except InputError:
        if refusal and (is_named or not _reads_as_table(first, reading.takes_numbers)):
            raise refusal from None
        raise


def _may_start_with_sizes(first: list[Row], suffix: str, takes_numbers: bool) -> bool:
    top, widths = first[0], [len(row.kinds) for row in first]
    if suffix in (".qc", ".base"):
        return suffix == ".qc"
    if widths[0] == 1:
        return alist.starts_as_peg(widths) or not re.fullmatch("[01]+", top.cell(0))
    if not top.kinds.strip(ONE):
        return widths[:3] == [2, 2, 1]  # an alist of one cell
    is_wide = takes_numbers and widths[0] > base_matrix.QC_HEADER and suffix != ".alist"
    return not is_wide and not top.kinds[:2].strip(ONE + INTEGER) and INTEGER in top.kinds


def _reads_as_table(first: list[Row], takes_numbers: bool) -> bool:
    """Whether a text that neither reader takes is better refused as a table."""
    widths = [len(row.kinds) for row in first]
    if len(first) == 1 or (len(set(widths)) > 1 and (widths[:2] == [2, 2] or alist.starts_as_peg(widths))):
        return False
    if widths[0] == base_matrix.QC_HEADER and first[0].cell(0) == str(widths[1]):
        return False
    is_even = widths[0] == widths[1] > base_matrix.QC_HEADER or (len(set(widths)) == 1 and widths[0] > 2)
    return is_even or (
        first[1].is_mostly(NUMERIC) if takes_numbers else widths[1] > 2 and first[1].is_mostly(BINARY)
    )


def _sized(text: str, source: str, frame: tokens.Frame, suffix: str, notes: list[Note]) -> Parsed:
    """The formats that start with their sizes. Those of an alist are checked before the rest is read."""
    line, header = next(lines(text, frame.start))
    sizes = tokens.words(header)
    if len(sizes) == 2 and all(size.isdecimal() for size in sizes):
        alist.check_size(line, *map(int, sizes))
    numbers = tokens.integers(text, frame.start, frame.end)
    widths = numbers.sizes[:_FIRST_LINES].tolist()
    is_non_binary_alist = (
        widths[1:2] == [2] and numbers.values[0] != 2
    )  # a .qc of two block columns has pairs
    if widths[0] == base_matrix.QC_HEADER and (suffix == ".qc" or not is_non_binary_alist):
        return base_matrix.parse_qc(numbers)
    if alist.starts_as_peg(widths):
        return Parsed(Code(alist.parse_peg(numbers, notes)))
    return alist.parse(numbers, source, notes)


def _of_table(table: Table, reading: Reading, notes: list[Note]) -> Parsed:
    if not reading.takes_numbers:
        return Parsed(Code(cells.to_matrix(table, notes)))
    array, sums = cells.to_array(table, 0 if reading.protograph else base_matrix.ZERO_BLOCK, notes)
    return base_matrix.from_array(array, reading, notes, sums)


def _on_rate_matching(text: str, is_punctured: bool) -> list[Note]:
    """A title, a comment or a footer may say that some columns are not sent."""
    ends = text if len(text) <= 2 * BLOCK_BYTES else f"{text[:BLOCK_BYTES]}\n{text[-BLOCK_BYTES:]}"
    flags, found = {"shorten": "--shorten"} | ({} if is_punctured else {"punctur": "--punctured"}), []
    for stem, flag in flags.items():
        if stem in ends.lower() and (said := re.search(rf"(?<![a-z]){stem}(?!\w* *\[0\] *:).*", ends, re.I)):
            line = ends[ends.rfind("\n", 0, said.start()) + 1 : said.end()]
            message = f"The file says {quoted(line)}, which was not applied. {flag} does that."
            found.append(Note("rate_matching", message))
    return found
