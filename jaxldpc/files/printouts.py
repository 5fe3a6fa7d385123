"""Octave's text saves, and sparse matrices as MATLAB, Octave and SciPy print them."""

import re

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import market, tokens
from jaxldpc.files.notes import choose
from jaxldpc.files.reading import Reading
from jaxldpc.files.table import binary, reader, sizes, whole
from jaxldpc.files.table.cells import DASH
from jaxldpc.files.table.grid import shortened
from jaxldpc.files.text import line_at, without_comments

_HEAD = 4000
_VARIABLE = re.compile(r"^[#%] name: (\S+) *\n[#%] type: (.*)\n((?:[#%] (?!name:)\w+: .*\n)*)", re.M)
_FIELD = re.compile(r"(\w+): *(\d{1,18})")
_ENTRY = re.compile(r"^ *\(\d+, ?\d+\)\s+(?:-> +)?\S+ *$", re.M)
_SIZES = (
    (0, re.compile(r"with (?P<ones>\d+) stored elements and shape \((?P<m>\d+), (?P<n>\d+)\)")),
    (1, re.compile(r"rows = (?P<m>\d+), cols = (?P<n>\d+), nnz = (?P<ones>\d+)")),
    (1, re.compile(r"(?P<m>\d+)[×x](?P<n>\d+) sparse \w+ \w+ \((?P<ones>\d+) nonzeros?\)")),
)
"""The first index, and how SciPy, Octave and MATLAB give the size."""


def is_octave(text: str) -> bool:
    return bool(_VARIABLE.search(text, 0, _HEAD))


def is_sparse(text: str) -> bool:
    return bool(_ENTRY.search(text, 0, _HEAD))


def parse_octave(text: str, reading: Reading, notes: list[Note]) -> sparse.sparray | np.ndarray:
    """The matrix that `choose` picks. A table that may hold more than 0 and 1 stays an array."""
    takes_numbers = reading.takes_numbers
    matrices = {found[1]: found for found in _VARIABLE.finditer(text) if "matrix" in found[2]}
    variable = matrices[choose(list(matrices), reading.variable, notes)]
    following = _VARIABLE.search(text, variable.end())
    line = line_at(text, variable.start())
    above = "\n" * (line_at(text, variable.end()) - 1)  # so that messages name the file's own lines
    body = above + without_comments(text[variable.end() : following.start() if following else len(text)])
    fields = {key: int(value) for key, value in _FIELD.findall(variable[3])}
    if "ndims" in fields:
        numbers = tokens.integers(body)
        if fields["ndims"] != 2 or numbers.values.size < 2:
            raise InputError(f"line {line}: {variable[1]} is not a whole two-dimensional matrix")
        m, n = numbers.values[:2].tolist()
        valid.matrix_size(n, m)
        if takes_numbers:
            return _counted(numbers.after(2), m * n, line).values[: m * n].reshape(n, m).T
        return market.by_columns(_counted(numbers.after(2), m * n, line), (m, n))
    m, n = fields.get("rows", 0), fields.get("columns", 0)
    valid.matrix_size(n, m, fields.get("nnz", 0))
    if "nnz" in fields:
        return market.coordinates(_counted(tokens.integers(body), fields["nnz"], line), (m, n), valued=True)
    if "diagonal" in variable[2] or "permutation" in variable[2]:
        raise InputError(f"line {line}: {variable[1]} is a {variable[2]}; save full({variable[1]})")
    body = whole.with_missing_marked(body) if reading.takes_shifts else body
    table = reader.by_lines(body, notes, DASH if takes_numbers else None)
    sizes.Size(line, m, n).check(table.shape)
    return whole.to_array(table, -1, notes) if takes_numbers else binary.to_matrix(table, notes)


def parse_sparse(text: str) -> sparse.coo_array:
    """Lines such as ``(1,2)  1``, under a line that gives the size."""
    entry = _ENTRY.search(text)
    start = entry.start() if entry else 0
    if gap := re.search(r"^\s*:\s+:\s*$", text, re.M):
        raise shortened(line_at(text, gap.end()))
    for first, pattern in _SIZES:
        if size := pattern.search(text, 0, start):
            m, n, ones = (int(size[key][: tokens.MAX_DIGITS]) for key in ("m", "n", "ones"))
            valid.matrix_size(n, m, ones)
            numbers = tokens.integers(text.replace("->", "  ").replace("(", " ").replace(")", " "), start)
            return market.coordinates(
                _counted(numbers, ones, line_at(text, size.start())), (m, n), True, first
            )
    raise InputError(
        f"line {line_at(text, start)}: it is the printout of a sparse matrix, which does not give its size: "
        "save the matrix as .mat, .npz or .mtx"
    )


def _counted(numbers: tokens.Numbers, entries: int, line: int) -> tokens.Numbers:
    if numbers.lines.size != entries:
        raise InputError(
            f"line {line}: it promises {entries} entries and there are {numbers.lines.size}; is it truncated?"
        )
    return numbers
