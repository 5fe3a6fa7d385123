"""Matrix Market, and other lists of coordinates."""

import io
import re
import textwrap

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import tokens
from jaxldpc.files.text import BLOCK_BYTES, without_comments
from jaxldpc.files.tokens import Numbers

_BANNER = re.compile(r"%+ *MatrixMarket\W+matrix\W+(\w+)\W+(\w+)\W+([\w-]+)", re.I)
_BANNER_START = re.compile(
    r"^[^\w#\n]*(?:%% *MatrixMarket|MatrixMarket\W+matrix\W+(?:coord|array))", re.I | re.M
)
"""Even of a damaged banner, but not of a comment that names the format."""
_BANNER_WITHIN = 2000
_PUNCTURED = "punctured columns:"
_CONTINUED = "punctured, continued:"
_STOP = f" {_PUNCTURED} 0, which is no column, stops a reader that would miss the lines below"
_LINE_CHARACTERS = 1000
"""Of a comment. The format allows 1024 in a line."""
_FIELDS = ("pattern", "integer", "unsigned-integer", "real", "double")


def looks_like(text: str) -> bool:
    return bool(_BANNER_START.search(text, 0, _BANNER_WITHIN))


def parse(text: str, notes: list[Note]) -> Code:
    """Coordinate or array, general or symmetric."""
    banner = _BANNER.search(text)
    if not banner:
        raise InputError("line 1: a Matrix Market file starts with '%%MatrixMarket matrix coordinate ...'")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    known = layout in ("coordinate", "array") and field in _FIELDS and symmetry in ("general", "symmetric")
    if not known:
        raise InputError(f"line 1: a '{layout} {field} {symmetry}' Matrix Market file is not a binary matrix")
    listed, symmetric = layout == "coordinate", symmetry == "symmetric"
    punctured = _punctured(text) if ":" in text else ()

    text = without_comments(text)
    frame = tokens.frame(text)
    notes += frame.notes()
    header_end = text.find("\n", frame.start) % (len(text) + 1)  # the text's end, if it is the last line
    header = tokens.integers(text, frame.start, header_end, most=BLOCK_BYTES)
    line = header.lines[0] if header.lines.size else 2
    if header.values.size != (3 if listed else 2):
        raise InputError(f"line {line}: expected the numbers of rows, columns and, for coordinates, entries")
    m, n, *claimed = header.values.tolist()
    valid.matrix_size(n, m, *claimed)
    if symmetric and m != n:
        raise InputError(f"line {line}: a symmetric matrix must be square")
    cells = n * (n + 1) // 2 if symmetric else m * n
    entries = claimed[0] if listed else cells
    if entries > tokens.MAX_NUMBERS:
        raise InputError(f"line {line}: {entries:,} cells are over the limit of {tokens.MAX_NUMBERS:,}")
    body = tokens.integers(text, header_end, frame.end, most=3 * max(entries, 0) + BLOCK_BYTES)
    del text
    if body.lines.size != entries:
        raise InputError(
            f"line {body.lines.max(initial=line)}: the header promises {entries} entries and there are "
            f"{body.lines.size}; is the file truncated?"
        )
    matrix = coordinates(body, (m, n), field != "pattern") if listed else by_columns(body, (m, n), symmetric)
    return Code(_mirrored(matrix) if symmetric else matrix, punctured)


def _punctured(text: str) -> tuple[int, ...]:
    marked = re.findall(rf"{_CONTINUED}(.*)", text) or re.findall(rf"{_PUNCTURED}(.*)", text)[:1]
    return tuple(int(word) - 1 for word in re.findall("[0-9]{1,9}", " ".join(marked)))


def _comment(punctured: tuple[int, ...]) -> str:
    """Earlier releases read only one line. Where more are needed, that one makes them refuse the file."""
    listed = " ".join(str(v + 1) for v in punctured)
    if len(_PUNCTURED) + len(listed) <= _LINE_CHARACTERS:
        return f" {_PUNCTURED} {listed}"
    mark = f" {_CONTINUED} "
    lines = textwrap.wrap(listed, _LINE_CHARACTERS, initial_indent=mark, subsequent_indent=mark)
    return "\n".join([_STOP, *lines])


def coordinates(body: Numbers, shape: tuple[int, int], valued: bool, first: int = 1) -> sparse.coo_array:
    """Lines of a row and a column, which count from ``first``, and a value if ``valued``."""
    lowest, highest = [first, first], [size + first - 1 for size in shape]
    table = _entries(body, lowest + [0] * valued, highest + [1] * valued, shape)
    values = table[:, 2].astype(np.uint8) if valued else np.ones(len(table), np.uint8)
    return sparse.coo_array((values, (table[:, 0] - first, table[:, 1] - first)), shape=shape)


def by_columns(body: Numbers, shape: tuple[int, int], lower_half: bool = False) -> sparse.coo_array:
    """A cell a line, down each column in turn."""
    cells = _entries(body, [0], [1], shape)
    m, n = shape
    valid.matrix_size(n, m, int(np.count_nonzero(cells)))
    ones = np.flatnonzero(cells)
    skipped = np.arange(n) if lower_half else np.zeros(n, int)
    starts = np.cumsum(m - skipped) - (m - skipped)
    columns = np.searchsorted(starts, ones, "right") - 1
    rows = ones - starts[columns] + skipped[columns]
    return sparse.coo_array((np.ones(ones.size, np.uint8), (rows, columns)), shape=shape)


def _entries(body: Numbers, lowest: list[int], highest: list[int], shape: tuple[int, int]) -> np.ndarray:
    """The lines as a table whose columns keep to their ranges."""
    wrong = body.sizes != len(lowest)
    if not wrong.any():
        table = body.values.reshape(-1, len(lowest))
        for column, low, high in zip(table.T, lowest, highest, strict=True):
            wrong |= (column < low) | (column > high)
        if not wrong.any():
            return table
    k = int(wrong.argmax())
    shown = body.values[k * len(lowest) :][: min(body.sizes[k], len(lowest) + 1)]
    raise InputError(
        f"line {body.lines[k]}: {' '.join(map(str, shown))} is not an entry of a binary {shape[0]} by "
        f"{shape[1]} matrix"
    )


def _mirrored(half: sparse.coo_array) -> sparse.coo_array:
    off = half.row != half.col
    valid.matrix_size(half.shape[1], half.shape[0], half.nnz + int(off.sum()))
    where = np.append(half.row, half.col[off]), np.append(half.col, half.row[off])
    return sparse.coo_array((np.append(half.data, half.data[off]), where), shape=half.shape)


def dump(code: Code) -> bytes:
    import scipy.io

    data = io.BytesIO()
    comment = _comment(code.punctured) if code.punctured else None
    scipy.io.mmwrite(data, code.matrix.astype(np.int32), comment=comment, field="integer", symmetry="general")
    return data.getvalue()
