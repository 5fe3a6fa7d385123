"""Matrix files: read by their content and the user's options, and written by their extension."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.codes.circulants import Lift, lift_at
from jaxldpc.codes.code import Code, as_code
from jaxldpc.files import alist, base_matrix, binary, cells, coordinates, formats
from jaxldpc.files.reading import CHOSEN, Parsed, Reading, quoted, size_given
from jaxldpc.files.text import inner_suffix, read_bytes
from jaxldpc.values.multi_edge import MultiEdge

_WRITERS: dict[str, Callable[[Code, int | None, bool], bytes]] = {
    ".alist": lambda code, z, padding: alist.dump(code.matrix, padding).encode(),
    ".qc": lambda code, z, padding: base_matrix.dump_qc(code, z).encode(),
    ".base": lambda code, z, padding: base_matrix.dump(code, z).encode(),
    ".mtx": lambda code, z, padding: coordinates.dump_market(code),
    ".npz": lambda code, z, padding: binary.dump_npz(code),
    ".csv": lambda code, z, padding: cells.dump(code.matrix, ","),
    ".tsv": lambda code, z, padding: cells.dump(code.matrix, "\t"),
    ".txt": lambda code, z, padding: cells.dump(code.matrix, " "),
}
KEEP_PUNCTURING = (".qc", ".mtx", ".npz")
ONE_SHIFT_A_BLOCK = (".qc", ".base")
_WARNED = frozenset(
    {"footer", "labels", "blank_cells", "from_zero", "transpose_mark", "wrapped", "variable"}
    | {"counting", "no_zero_block", "partial", "margin", "gap"}
    | {"from_one", "padding", "size_line", "length", "generator", "missing_blocks", "sums", "no_effect"}
    | {"shortened_bits", "unrecoverable", "rate_matching", "positions", "totals"}
)
_TRANSPOSED = "The matrix was transposed"
_FEWEST_ROWS = 10
"""In a smaller matrix, dense and sparse look alike."""
_HEAVY_COLUMN = 5
_DENSE = 0.3

Listener = Callable[[Note], None]


class MatrixFileWarning(UserWarning):
    """A matrix file was read in a way that its owner should confirm."""


class Content(NamedTuple):
    subject: Code | MultiEdge
    z: int | None
    """A matrix's circulant size, if the file or the user gave one. The file's comes first."""


def read_code(
    path: files.PathLike,
    orientation: str = "auto",
    *,
    circulant: int | None = None,
    punctured: Iterable[int] = (),
    format: str | None = None,
    length: int | None = None,
    variable: str | None = None,
    scale_from: int | None = None,
    on_note: Listener | None = None,
) -> Code:
    """Read a matrix file in any format of docs/formats.md, whatever its name.

    Args:
        orientation: Which side the file gives first: "bits-first" or "checks-first". With "auto", an alist's
            longer side is the bits, and in the other formats rows are checks.
        circulant: A table is a base matrix of shifts, with blocks of this size.
        punctured: Columns from 0, or block columns if there is a circulant size. They add to the file's own.
        format: What only you can know: "check-lists", "pairs", "dvb" or "generator".
        length: The number of columns. "dvb" needs it.
        variable: The name of the matrix, in a file that has several.
        scale_from: The circulant size that the shifts are given for. Each is scaled to ``circulant``.
        on_note: Called with a note for each thing that was passed over or reinterpreted. Without it, the
            notes that bear on which matrix was read are issued as a `MatrixFileWarning`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lists.txt")
    ...     _ = path.write_text("1 2 4\\n2 3 5\\n")
    ...     read_code(path, format="check-lists", on_note=lambda note: print(note.message)).matrix.toarray()
    No 0 occurs, so the indices were counted from 1.
    array([[1, 1, 0, 1, 0],
           [0, 1, 1, 0, 1]], dtype=uint8)
    """
    reading = Reading.of(
        orientation=orientation,
        circulant=circulant,
        punctured=punctured,
        format=format,
        length=length,
        variable=variable,
        scale_from=scale_from,
    )
    notes: list[Note] = []
    code = read_matrix(path, reading, notes)
    tell(notes, path, on_note)
    return code


def read_protograph(
    path: files.PathLike,
    punctured: Iterable[int] = (),
    *,
    variable: str | None = None,
    on_note: Listener | None = None,
) -> MultiEdge:
    """Read a ProtographLDPC file, a table of edge counts, or the protograph of a .qc file.

    ``punctured``, ``variable`` and ``on_note`` are as in `read_code`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "base.txt").write_text("1 2 1\\n2 1 2\\n")
    ...     read_protograph(pathlib.Path(folder, "base.txt")).protograph().tolist()
    [[1, 2, 1], [2, 1, 2]]
    """
    reading = Reading.of(protograph=True, punctured=punctured, variable=variable)
    found: list[Note] = []
    e = parse_content(read_bytes(path), path, reading, found).subject
    assert isinstance(e, MultiEdge)
    tell(found, path, on_note)
    return e


def write_code(
    code: Any, path: files.PathLike, *, circulant: int | None = None, padding: bool = True
) -> None:
    """Write a matrix as .alist, .qc, .base, .mtx, .npz, or a dense .csv, .tsv or .txt.

    Args:
        code: A `Code` or a matrix. Only .qc, .mtx and .npz hold puncturing; the others warn of its loss.
        circulant: The size of the blocks in a .qc or .base file. By default, the largest that fits.
        padding: Whether an alist's lists are padded with 0, as MacKay's are. GNU Radio needs them without.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_code([[1, 1, 0], [0, 1, 1]], f"{folder}/h.alist", padding=False)
    ...     pathlib.Path(folder, "h.alist").read_text().splitlines()
    ['3 2', '2 2', '1 2 1', '2 2', '1', '1 2', '2', '1 2', '2 3']
    """
    code, suffix = as_code(code), check_name(path)
    files.replace(path, file_bytes(code, suffix, circulant, padding))
    if code.punctured and suffix not in KEEP_PUNCTURING:
        able = ", ".join(KEEP_PUNCTURING)
        warnings.warn(
            f"{suffix} cannot mark the {len(code.punctured)} punctured bits; {able} can", stacklevel=2
        )
    if suffix == ".alist" and code.matrix.shape[0] > code.matrix.shape[1]:
        warnings.warn(
            "the matrix has more checks than bits, which this alist says only in a last comment. Without "
            "that comment it is read transposed, unless --orientation is bits-first",
            stacklevel=2,
        )


def read_matrix(path: files.PathLike, reading: Reading, notes: list[Note]) -> Code:
    """`read_code`, with its options checked already. Its notes are added to ``notes``."""
    code, z = parse_content(read_bytes(path), path, reading, notes)
    if isinstance(code, MultiEdge):
        raise InputError(
            f"{path}: it is a protograph, whose entries count edges, and not a parity-check matrix; "
            "`jaxldpc build` lifts it to one"
        )
    check_circulant(z, reading.circulant, path)
    return code


def tell(notes: Iterable[Note], path: files.PathLike, on_note: Listener | None) -> None:
    """Pass each note on. With no listener, warn the library's caller of those that change the matrix."""
    for note in notes:
        if on_note:
            on_note(note)
        elif note.code in _WARNED or note.message.startswith(_TRANSPOSED):
            warnings.warn(f"{path}: {note.message}", MatrixFileWarning, stacklevel=3)


def file_bytes(code: Code, suffix: str, circulant: int | None, padding: bool) -> bytes:
    """What `write_code` writes under this extension."""
    return _WRITERS[suffix](code, size_given("circulant", circulant), padding)


def padding_notes(path: files.PathLike | None, padding: bool) -> list[Note]:
    """For a user who turned the padding off."""
    if padding or (path is not None and Path(path).suffix.lower() == ".alist"):
        return []
    return [no_effect("Leaving out the padding", "only an alist is padded, and none is written")]


def check_name(path: files.PathLike) -> str:
    """The extension of a matrix file that can be written."""
    suffix = files.check_writable(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"cannot write {path}: a matrix file's name ends in one of {', '.join(_WRITERS)}")
    return suffix


def parse_content(data: bytes, path: files.PathLike, reading: Reading, found: list[Note]) -> Content:
    """A matrix or a protograph. Its notes are added to ``found``."""
    try:
        parsed = formats.parse(data, inner_suffix(path), reading, found)
        found += _unused_options(parsed, reading, found)
        if parsed.counts_edges:
            return Content(_protograph(parsed.code, reading), None)
        return _matrix(parsed, reading, found)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: reading it passes this process's memory limit") from None


def check_circulant(own: int | None, given: int | None, path: files.PathLike) -> None:
    if given and own != given:
        raise InputError(f"{path}: it gives its circulant size as {own:,}, and not {given:,}")


def protograph_of(code: Code, z: int) -> MultiEdge:
    """Of a matrix that is quasi-cyclic at this size."""
    if (edges := code.matrix.nnz // z) > valid.MAX_PROTOGRAPH_EDGES:
        raise InputError(
            f"its protograph has {edges:,} edges, and the limit is {valid.MAX_PROTOGRAPH_EDGES:,}"
        )
    if max(code.matrix.shape) // z > edges:
        raise InputError("its protograph has an empty row or column")
    lift = lift_at(code, z)
    assert lift
    return MultiEdge.from_protograph(lift.base(), [bit // z for bit in code.punctured[::z]])


def _unused_options(parsed: Parsed, reading: Reading, found: list[Note]) -> list[Note]:
    unused = []
    if reading.variable is not None and not any(note.code == CHOSEN for note in found):
        unused.append(no_effect("--variable", "the file does not name its matrix"))
    if reading.format and (parsed.counts_edges or (reading.takes_lists and not parsed.is_listed)):
        unused.append(no_effect("--format", "the file says what it is"))
    if reading.length and parsed.counts_edges:
        unused.append(no_effect("--length", "a protograph takes its length from --n"))
    if reading.scale_from and not parsed.z:
        unused.append(no_effect("--scale-from", "the file holds no shifts"))
    return unused


def _matrix(parsed: Parsed, reading: Reading, found: list[Note]) -> Content:
    if isinstance(parsed.code.matrix, Lift):
        parsed = base_matrix.expanded(parsed, reading, found)
    code = _oriented(parsed, reading.orientation)
    z = parsed.z if reading.protograph else parsed.z or reading.circulant
    if reading.format == "generator":
        code, z = _parity_checks(code, parsed.positions, found), None
    elif parsed.positions:
        raise InputError(
            "it ends in the positions of its information bits, as AFF3CT's generators do. If it is G, pass "
            "--format generator. If it is H, remove those two lines"
        )
    code = _punctured(_of_length(code, reading.length, parsed.is_listed), reading, z or 1)
    if reading.protograph:
        return Content(protograph_of(code, z or 1), None)
    if z and not parsed.z and not lift_at(code, z):
        raise InputError(f"it is a whole matrix, and not quasi-cyclic with Z = {z:,}: leave out --circulant")
    if reading.orientation == "auto":
        found += _on_orientation(code)
    if reading.format is None:
        found += _on_generator(code)
    found += _on_result(code)
    return Content(code, z)


def _oriented(parsed: Parsed, orientation: str) -> Code:
    code = as_code(parsed.code)
    checks, bits = code.matrix.shape
    unusual = "checks-first" if parsed.is_alist else "bits-first"
    lies_on_its_side = parsed.is_alist and orientation == "auto" and checks > bits and not parsed.is_marked
    if orientation != unusual and not lies_on_its_side:
        return code
    if code.punctured:
        raise InputError("it marks punctured columns, so it cannot be transposed")
    return as_code(Code(code.matrix.T, transposed=True))


def _of_length(code: Code, length: int | None, is_listed: bool) -> Code:
    """Lists do not show the last bits if those are in no check."""
    checks, bits = code.matrix.shape
    if length is None or length == bits:
        return code
    if not is_listed or length < bits:
        raise InputError(f"it has {bits:,} bits, and --length is {length:,}")
    h = code.matrix
    return code._replace(matrix=sparse.csr_array((h.data, h.indices, h.indptr), shape=(checks, length)))


def _protograph(table: Code, reading: Reading) -> MultiEdge:
    base, punctured = table.matrix, table.punctured
    if reading.orientation == "bits-first":
        if punctured:
            raise InputError("it marks punctured columns, so it cannot be transposed")
        base = base.T
    if base.min() < 0:
        raise InputError(
            f"it holds {base.min()}, and a protograph's entries count edges. A base matrix of shifts takes "
            "--circulant Z in place of --protograph"
        )
    return MultiEdge.from_protograph(base, sorted({*punctured, *reading.punctured}))


def _punctured(code: Code, reading: Reading, z: int) -> Code:
    """The user's columns are added to the file's own."""
    if not reading.punctured:
        return code
    noun = "block column" if z > 1 else "column"
    valid.whole(f"a punctured {noun}", reading.punctured[-1], 0, code.matrix.shape[1] // z - 1)
    return as_code(code._replace(punctured=code.punctured + base_matrix.bits_of(reading.punctured, z)))


def _parity_checks(code: Code, positions: tuple[int, ...], notes: list[Note]) -> Code:
    """An H of full rank with G·Hᵀ = 0. For G = [I | P] it is [Pᵀ | I].

    ``positions`` are where the file says that the data is.
    """
    from jaxldpc.decoding.encoder import Encoder

    g = code.matrix if code.matrix.shape[0] <= code.matrix.shape[1] else code.matrix.T.tocsr()
    identity = _identity_columns(g)
    others = "sent" if identity is None else np.delete(np.arange(g.shape[1]), identity)
    dual = Encoder(g, information=others)  # the words that G checks are the rows of H
    if not dual.k:
        raise InputError("as a generator it spans every word, so its code has no check")
    valid.matrix_size(g.shape[1], dual.k)
    message = (
        f"H was worked out from the generator, of rank {g.shape[1] - dual.k:,}. It has the same codewords as "
        "the author's H, but may be far denser, and then does worse under peeling and belief propagation."
    )
    notes.append(Note("from_generator", message))
    if positions != tuple(range(len(positions))):
        message = (
            f"The file puts the data at {quoted(' '.join(map(str, positions)))}, and a matrix does not keep "
            "that. To encode as its author does, pass those positions to `Encoder` as information."
        )
        notes.append(Note("positions", message))
    return as_code(Code(dual.generator(), code.punctured))


def _on_generator(code: Code) -> list[Note]:
    """A note if the matrix is an identity beside heavy columns, or dense throughout."""
    rows, columns = code.matrix.shape
    ones = code.matrix.nnz
    if not _FEWEST_ROWS <= rows < columns:
        return []
    if ones - rows >= _HEAVY_COLUMN * (columns - rows) and _identity_columns(code.matrix) is not None:
        sign = "is an identity beside heavy columns"
    elif ones >= max(_DENSE * rows, _HEAVY_COLUMN) * columns:
        sign = "is dense"
    else:
        return []
    message = (
        f"The matrix {sign}, as a generator is, and was taken as H. If it is G, pass --format generator."
    )
    return [Note("generator", message)]


def _identity_columns(matrix: sparse.csr_array) -> np.ndarray | None:
    """For each row, a column whose only 1 is in it. None if some row has none."""
    weights = np.bincount(matrix.indices, minlength=matrix.shape[1])
    lone = np.flatnonzero(weights[matrix.indices] == 1)
    rows, first = np.unique(np.searchsorted(matrix.indptr, lone, "right"), return_index=True)
    return matrix.indices[lone[first]] if rows.size == matrix.shape[0] else None


def _on_orientation(code: Code) -> list[Note]:
    """Say how the file was taken wherever its bytes cannot tell."""
    checks, bits = code.matrix.shape
    if code.transposed:
        taken, other = f"{_TRANSPOSED}, to take its longer side as the bits", "to keep it as it is"
    elif checks > bits:
        taken, other = "The matrix has more checks than bits", "if its rows are the bits"
    else:
        return []
    size = f"{bits:,} bits, {checks:,} checks"
    return [Note("orientation", f"{taken}: {size}. Pass --orientation bits-first {other}.")]


def _on_result(code: Code) -> list[Note]:
    """Signs that the matrix is not the one that was meant."""
    checks, bits = code.matrix.shape
    found = []
    if bits == 1 or checks == 1:
        side = "column" if bits == 1 else "row"
        found.append(Note("shape", f"The matrix has only one {side}: it is {checks:,} by {bits:,}."))
    used = np.zeros(bits, bool)
    used[code.matrix.indices] = True
    if (unused := np.flatnonzero(~used)).size:
        counted = f"Bits in no check: {unused.size:,} of {bits:,}"
        found.append(Note("unused_bits", f"{counted}. The first is column {unused[0] + 1:,}."))
    if (empty := np.flatnonzero(np.diff(code.matrix.indptr) == 0)).size:
        counted = f"Checks on no bit: {empty.size:,} of {checks:,}"
        found.append(Note("empty_checks", f"{counted}. The first is row {empty[0] + 1:,}."))
    return found
