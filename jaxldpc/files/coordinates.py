"""Texts that list a matrix's entries under its size: Matrix Market, Octave's saves, and sparse printouts."""

import io
import re
import textwrap

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import cells, grid, tokens
from jaxldpc.files.reading import Reading, choose
from jaxldpc.files.text import damage_named, line_at, lines, without_comments
from jaxldpc.files.tokens import Numbers

MARKET = re.compile(r"^[^\w#\n]*(?:%% *MatrixMarket|MatrixMarket\W+matrix\W+(?:coord|array))", re.I | re.M)
"""The start of a banner, even of a damaged one, but not of a comment that names the format."""
OCTAVE = re.compile(r"^[#%] name: (\S+) *\n[#%] type: (.*)\n((?:[#%] (?!name:)\w+: .*\n)*)", re.M)
PRINTED = re.compile(r"^ *\(\d+, ?\d+\)\s+(?:-> +)?\S+ *$", re.M)

_MARKET_HEADER = re.compile(r"(?:\s*+%.*)*+\s*+.*")
_PUNCTURED = re.compile(r"punctured(?: columns|, continued):(?! 0, which is no column)(.*)")
"""Some stored files have the second form, below a line that lists no column."""
_COMMENT_CHARACTERS = 1000
"""Matrix Market allows 1024 in a line."""
_SIZES = (
    (0, re.compile(r"with (?P<ones>\d+) stored elements and shape \((?P<m>\d+), (?P<n>\d+)\)")),
    (1, re.compile(r"rows = (?P<m>\d+), cols = (?P<n>\d+), nnz = (?P<ones>\d+)")),
    (1, re.compile(r"(?P<m>\d+)[×x](?P<n>\d+) sparse \w+ \w+ \((?P<ones>\d+) nonzeros?\)")),
)
"""The first index, and how SciPy, Octave and MATLAB print the size."""


def parse_market(text: str) -> Code:
    import scipy.io

    data = text.encode() + b"\n"
    with damage_named("Matrix Market"):
        m, n, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
        is_dense = layout == "array"
        valid.matrix_size(n, m, 0 if is_dense else entries)
        header = _MARKET_HEADER.match(text)
        assert header  # every part of it is optional
        if symmetry != "general" and m != n:
            raise InputError("a symmetric matrix must be square")
        is_half = is_dense and symmetry != "general"  # SciPy fills a short one up with zeros
        if entries > len(data) or (is_half and sum(1 for _ in lines(text, header.end())) < n * (n + 1) // 2):
            raise InputError("it is too short for the size that its header declares; is it truncated?")
        _check_market_lines(text, header.end(), is_dense, field != "pattern")
        matrix = scipy.io.mmread(io.BytesIO(data), spmatrix=False)
    marked = re.findall("[0-9]+", " ".join(_PUNCTURED.findall(header[0])))
    return Code(matrix if sparse.issparse(matrix) else matrix != 0, tuple(int(word) - 1 for word in marked))


def _check_market_lines(text: str, start: int, is_dense: bool, is_valued: bool) -> None:
    """SciPy passes over whatever follows an entry on its line, and so would read 1.5 as 1, and 0,5 as 0."""
    parts = ["[0-9]++"] * (0 if is_dense else 2) + [r"[01](?:\.0*+)?+(?:[eE][-+]?0++)?+"] * is_valued
    entry = "[ \t]++".join(parts)
    sound = re.compile(rf"(?:\s++{entry}[ \t]*+$)*+", re.M).match(text, start)
    for number, line in lines(text, sound.end() if sound else start):
        raise InputError(f"line {number}: {line.strip()[:40]!r} is not an entry of a binary matrix")


def dump_market(code: Code) -> bytes:
    import scipy.io

    listed, mark = " ".join(str(bit + 1) for bit in code.punctured), " punctured columns: "
    comment = textwrap.fill(listed, _COMMENT_CHARACTERS, initial_indent=mark, subsequent_indent=mark)
    data = io.BytesIO()
    scipy.io.mmwrite(data, code.matrix.astype(np.int32), comment or None, field="integer", symmetry="general")
    return data.getvalue()


def parse_octave(text: str, reading: Reading, notes: list[Note]) -> sparse.sparray | np.ndarray:
    """The matrix that `choose` picks. A table that may hold more than 0 and 1 stays an array."""
    matrices = {found[1]: found for found in OCTAVE.finditer(text) if "matrix" in found[2]}
    variable = matrices[choose(list(matrices), reading.variable, notes)]
    following, line = OCTAVE.search(text, variable.end()), line_at(text, variable.start())
    above = "\n" * (line_at(text, variable.end()) - 1)  # so that messages name the file's own lines
    body = above + without_comments(text[variable.end() : following.start() if following else len(text)])
    fields = {key: int(value) for key, value in re.findall(r"(\w+): *(\d{1,18})", variable[3])}
    if "ndims" in fields:
        numbers = tokens.integers(body)
        shape, values = numbers.values[:2].tolist(), numbers.values[2:]
        if fields["ndims"] != 2 or len(shape) < 2 or min(shape) < 1 or values.size != shape[0] * shape[1]:
            raise InputError(f"line {line}: {variable[1]} is not a whole two-dimensional matrix")
        return values.reshape(shape, order="F")
    m, n = fields.get("rows", 0), fields.get("columns", 0)
    valid.matrix_size(n, m, fields.get("nnz", 0))
    if "nnz" in fields:
        return _entries(tokens.integers(body), line, (m, n), fields["nnz"], first=1)
    if "diagonal" in variable[2] or "permutation" in variable[2]:
        raise InputError(f"line {line}: {variable[1]} is a {variable[2]}; save full({variable[1]})")
    table = grid.read(body, notes, cells.DASH if reading.takes_numbers else None)
    table.check_size(line, m, n)
    return cells.to_array(table, -1, notes)[0] if reading.takes_numbers else cells.to_matrix(table, notes)


def parse_printed(text: str, start: int) -> sparse.coo_array:
    """Lines such as ``(1,2)  1`` from ``start`` on, under a line that gives the size."""
    if gap := re.search(r"^\s*:\s+:\s*$", text, re.M):
        raise cells.shortened(line_at(text, gap.end()))
    for first, pattern in _SIZES:
        if size := pattern.search(text, 0, start):
            m, n, ones = (int(size[key]) for key in ("m", "n", "ones"))
            valid.matrix_size(n, m, ones)
            numbers = tokens.integers(text.replace("->", "  ").replace("(", " ").replace(")", " "), start)
            return _entries(numbers, line_at(text, size.start()), (m, n), ones, first)
    raise InputError(
        f"line {line_at(text, start)}: it is the printout of a sparse matrix, which does not give its size: "
        "save the matrix as .mat, .npz or .mtx"
    )


def _entries(body: Numbers, line: int, shape: tuple[int, int], count: int, first: int) -> sparse.coo_array:
    """Lines of a row, a column and a value, as many as ``line`` declares."""
    if body.lines.size != count:
        raise InputError(
            f"line {line}: it promises {count} entries and there are {body.lines.size}; is it truncated?"
        )
    body.check_widths(3, "a row, a column and a value")
    table = body.values.reshape(-1, 3) - [first, first, 0]
    if (wrong := ((table < 0) | (table >= [*shape, 2])).any(1)).any():
        raise InputError(
            f"line {body.lines[wrong.argmax()]}: no entry of a binary {shape[0]} by {shape[1]} matrix"
        )
    return sparse.coo_array((table[:, 2], (table[:, 0], table[:, 1])), shape=shape)
