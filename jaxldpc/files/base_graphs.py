"""Base graphs in the formats that name themselves.

They are 5G's tables, the YAML of AMD's SD-FEC cores, LDPC4QKD's JSON and ProtographLDPC's files. Each has a
pattern that recognises it, and a reader.
"""

import re
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.code import Code
from jaxldpc.files import alist, base_matrix, json_text, tokens
from jaxldpc.files.reading import Parsed, choose, passed_over
from jaxldpc.files.text import line_at
from jaxldpc.files.tokens import GAP

NR_TABLE = re.compile(
    r"row\W+index\W+column\W+index\W+set"
    rf"|^{GAP}*0{GAP}+0(?:{GAP}+\d+){{8}}{GAP}*\n{GAP}+1(?:{GAP}+\d+){{8}}{GAP}*$",
    re.I | re.M,
)
FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)
"""Set i has the sizes ``FACTORS[i]``·2^j."""
MAX_Z = 384
SETS = {
    a << j: index for index, a in enumerate(FACTORS) for j in range(MAX_Z.bit_length()) if a << j <= MAX_Z
}
PUNCTURED = (0, 1)
ENTRIES = {(46, 68): 316, (42, 52): 197}
"""The shapes of the two base graphs, and their blocks that are not zero."""
_WIDTH = 2 + len(FACTORS)
_FIRST_ENTRY = re.compile(rf"^{GAP}*0(?:\.0+)?{GAP}+0(?:\.0+)?{GAP}", re.M)

_SHIFTS = "sm_array"
FEC_CORE = re.compile(rf"^[ \t\"']*{_SHIFTS}[\"']? *:", re.I | re.M)
MAX_YAML_CHARACTERS = 2**22
"""The library's nodes take a hundred times the memory of their text."""

COMPRESSED_COLUMNS = re.compile(r'"colptr"\s*:', re.I)
_ARRAY = re.compile(r'"(colptr|rowval|nzval)"\s*:\s*\[([^][]*)\]', re.I)
_Z = "qc_expansion_factor"

PROTOGRAPH = re.compile(
    rf"\d{GAP}*\n(?:{GAP}|\n)*+(?:transmitted[_ ]bits\b|(?:dense|sparse){GAP}*$)", re.I | re.M
)
_FORM = re.compile(rf"^{GAP}*(dense|sparse){GAP}*$", re.I | re.M)
_SENT = re.compile(rf"^{GAP}*transmitted[_ ]bits\b", re.I | re.M)
_CELL = 3
"""A line of the sparse form has a row, a column and a number of edges."""


def parse_nr_table(text: str, z: int | None, notes: list[Note]) -> Parsed:
    """As TS 38.212 tabulates a base graph: a row, a column, and a shift for each of eight sets."""
    if z is None:
        raise InputError(
            "it is a 5G base graph, a base matrix with a shift for each set of lifting sizes: give its "
            "lifting size with --circulant Z"
        )
    if z not in SETS:
        nearest = sorted(sorted(SETS, key=lambda size: abs(size - z))[:2])
        raise InputError(
            f"{z:,} is no 5G lifting size. Those are a·2^j up to {MAX_Z}, for a in "
            f"{', '.join(map(str, FACTORS))}; the nearest are {nearest[0]} and {nearest[1]}"
        )
    entries = _nr_entries(text, notes)
    rows, columns = entries[:, 0], entries[:, 1]
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[1] <= len(PUNCTURED):
        raise InputError("it has only the two punctured columns; is it truncated?")
    if ENTRIES.get(shape) != len(entries):
        size = f"{shape[0]} by {shape[1]} with {len(entries)} entries"
        notes.append(Note("partial", f"The table is {size}, which is not a whole 5G base graph."))
    notes.append(
        Note("set", f"Z = {z} takes the shifts of set {SETS[z]}. Block columns 0 and 1 are punctured.")
    )
    shifts = entries[:, 2 + SETS[z]] % z  # the standard's own rule, which needs no note
    return base_matrix.lifted(Lift(rows, columns, shifts, shape, z), PUNCTURED)


def _nr_entries(text: str, notes: list[Note]) -> np.ndarray:
    """An empty row cell repeats the one above."""
    first = _FIRST_ENTRY.search(text)
    if not first:
        raise InputError("it is headed as a 5G base graph, but no line has row 0 and column 0")
    frame = tokens.frame(text)
    notes += passed_over("footer", frame.footer)
    numbers = tokens.integers(text, first.start(), frame.end)
    entries, last = [], (0, -1)
    for line, values in zip(numbers.lines, np.split(numbers.values, np.cumsum(numbers.sizes)), strict=False):
        if values.size not in (_WIDTH - 1, _WIDTH) or values.min() < 0:
            raise InputError(
                f"line {line}: expected a row or an empty cell, a column, and 8 shifts of 0 or more"
            )
        entry = [last[0], *values.tolist()][-_WIDTH:]
        if not last < (entry[0], entry[1]) or entry[0] > last[0] + 1:
            raise InputError(
                f"line {line}: row {entry[0]}, column {entry[1]} follows row {last[0]}, column {last[1]}; "
                "is a cell or a line missing?"
            )
        entries.append(entry)
        last = entry[0], entry[1]
    return np.array(entries)


def parse_fec_core(text: str, variable: str | None, notes: list[Note]) -> Parsed:
    """Named codes, each with n, k, a circulant size p and its shifts. YAML's nodes keep lines and repeats."""
    import yaml

    if len(text) > MAX_YAML_CHARACTERS:
        raise InputError(f"it is over the limit of {MAX_YAML_CHARACTERS >> 20} MiB for YAML")
    try:
        code = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    if _SHIFTS not in _fields(code):
        codes = json_text.without_repeats([pair for pair in _pairs(code) if _SHIFTS in _fields(pair[1])])
        code = codes[choose(list(codes), variable, notes)]
    n, z = (_whole(code, key, 1, valid.MAX_NODES) for key in ("n", "p"))
    k, entries = _whole(code, "k", 0, n - 1), _fields(code)[_SHIFTS]
    if n % z or k % z:
        raise InputError(f"{_line(code)}: p = {z:,} must divide both n = {n:,} and k = {k:,}")
    shape = (n - k) // z, n // z
    ranges = {"row": shape[0] - 1, "col": shape[1] - 1, "shift": valid.MAX_NODES}
    listed = entries.value if entries.id == "sequence" else []
    table = np.array([[_whole(entry, key, 0, most) for key, most in ranges.items()] for entry in listed], int)
    rows, columns, shifts = table.reshape(-1, len(ranges)).T
    if (empty := np.setdiff1d(np.arange(shape[0]), rows)).size:
        raise InputError(
            f"{_line(entries)}: {_SHIFTS} lists nothing in row {empty[0]}, which n − k calls for"
        )
    return base_matrix.lifted(Lift(rows, columns, shifts, shape, z))


def _pairs(node: Any) -> list[tuple[str, Any]]:
    pairs = node.value if node.id == "mapping" else []
    return [(key.value, value) for key, value in pairs if key.id == "scalar"]


def _fields(node: Any) -> dict[str, Any]:
    return json_text.without_repeats([(json_text.plain_key(key), value) for key, value in _pairs(node)])


def _whole(node: Any, key: str, low: int, high: int) -> int:
    found = _fields(node).get(key)
    if found is None or found.id != "scalar":
        raise InputError(f'{_line(node)}: there is no number "{key}"')
    name = f"{_line(found)}: {key}"
    return valid.whole(name, json_text.number(name, found.value), low, high)


def _line(node: Any) -> str:
    return f"line {node.start_mark.line + 1}"


def parse_columns(text: str) -> Parsed:
    """Compressed sparse columns, from 0, of a matrix or of a base matrix's shifts.

    The long arrays are read apart from the rest, as JSON's lists would take ten times the memory.
    """
    spans = {match[1].lower(): match.span(2) for match in _ARRAY.finditer(text)}
    record = json_text.load(_ARRAY.sub(r'"\1": []', text), "matrix file")
    record = {key.lower(): value for key, value in record.items()}
    for key, found in (("n_rows", record), ("n_columns", record), ("colptr", spans), ("rowval", spans)):
        if key not in found:
            raise InputError(f'it has compressed columns, but no usable "{key}"')
    m, n, claimed = (
        valid.whole(key, json_text.number(key, record.get(key, 0)), 0, valid.MAX_SEED)
        for key in ("n_rows", "n_columns", "n_stored_entries")
    )
    valid.matrix_size(n, m, claimed)
    starts = tokens.integers(text, *spans["colptr"], most=valid.MAX_NODES + 1).values
    if starts.size != n + 1 or starts[0] != 0 or (np.diff(starts) < 0).any():
        raise InputError(f'"colptr" must be {n + 1} numbers that rise from 0, for its {n} columns')
    edges = int(starts[-1])
    valid.matrix_size(n, m, edges)
    rows = tokens.integers(text, *spans["rowval"], most=valid.MAX_EDGES)
    if rows.values.size != edges or claimed not in (0, edges):
        raise InputError(
            f'"colptr" ends at {edges}, "rowval" has {rows.values.size} entries and "n_stored_entries" is '
            f"{record.get('n_stored_entries', 'missing')}: they must agree"
        )
    matrix = alist.to_matrix(rows, np.diff(starts), m, first=0).T
    values = tokens.integers(text, *spans["nzval"], most=valid.MAX_EDGES).values if "nzval" in spans else None
    if _Z in record:
        z = valid.whole(_Z, json_text.number(_Z, record[_Z]), 1, valid.MAX_NODES)
        if values is None or values.size != edges or values.min(initial=0) < 0:
            raise InputError(f'it is a base matrix, so "nzval" must be {edges} shifts of 0 or more')
        columns = np.repeat(np.arange(n), np.diff(starts))
        # LDPC4QKD writes a shift of 0 as Z, since its sparse arrays drop zeros.
        return base_matrix.lifted(Lift(rows.values, columns, values, (m, n), z))
    if values is not None and (values.size != edges or (values != 1).any()):
        raise InputError(
            f'"nzval" is not a 1 for each entry, and there is no "{_Z}" to make it a base matrix'
        )
    return Parsed(Code(matrix))


def parse_protograph(text: str, notes: list[Note]) -> Parsed:
    """The size, perhaps the sent columns, and then a dense table or a list of cells, all counting from 1."""
    frame, form = tokens.frame(text), _FORM.search(text)
    if not form:
        raise InputError("it starts as a protograph, but no line says 'dense' or 'sparse'; is it truncated?")
    sent = _SENT.search(text, 0, form.start())
    size = tokens.integers(text, frame.start, (sent or form).start()).values.tolist()
    if len(size) != 2 or not all(0 < side <= valid.MAX_PROTOGRAPH_EDGES for side in size):
        raise InputError(
            f"line {line_at(text, frame.start)}: a protograph starts with its rows and its columns, each "
            f"from 1 to {valid.MAX_PROTOGRAPH_EDGES:,}"
        )
    body = tokens.integers(text, form.end(), frame.end)
    if not body.values.size:
        raise InputError(f"line {line_at(text, form.end())}: the protograph is truncated after {form[1]!r}")
    table = (_dense if form[1].lower() == "dense" else _sparse)(body, *size)
    notes += frame.notes()
    punctured = _unsent(text, sent.end(), form.start(), size[1]) if sent else ()
    return Parsed(Code(table, punctured), counts_edges=True)


def _unsent(text: str, start: int, end: int, columns: int) -> tuple[int, ...]:
    listed = tokens.integers(text, start, end).values.tolist()
    if not listed or len(set(listed)) < len(listed) or not set(listed) <= set(range(1, columns + 1)):
        raise InputError(
            f"line {line_at(text, start)}: transmitted_bits must list different columns from 1 to {columns}"
        )
    return tuple(v for v in range(columns) if v + 1 not in listed)


def _dense(body: tokens.Numbers, rows: int, columns: int) -> np.ndarray:
    body.check_widths(columns, f"{columns} edge counts")
    if body.lines.size != rows:
        raise InputError(
            f"line {body.lines[-1]}: the protograph declares {rows} rows and has {body.lines.size}"
        )
    return body.values.reshape(rows, columns)


def _sparse(body: tokens.Numbers, rows: int, columns: int) -> np.ndarray:
    body.check_widths(_CELL, "a row, a column and an edge count")
    table, given = np.zeros((rows, columns), np.int64), set()
    for line, (row, column, count) in zip(body.lines, body.values.reshape(-1, _CELL), strict=True):
        if not (1 <= row <= rows and 1 <= column <= columns):
            raise InputError(
                f"line {line}: row {row}, column {column} is outside the {rows} by {columns} protograph, "
                "which counts from 1"
            )
        if (row, column) in given:
            raise InputError(f"line {line}: row {row}, column {column} is given twice")
        given.add((row, column))
        table[row - 1, column - 1] = count
    return table
