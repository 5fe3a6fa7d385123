"""Matrix files: read by their content, and written by their extension."""

import warnings
from collections.abc import Callable
from typing import Any

from jaxldpc.base import files, limits
from jaxldpc.base.errors import InputError
from jaxldpc.formats import alist, market, matlab_file, matrix_text, notes, numpy_files, packed, qc
from jaxldpc.formats.matrix_text import Parsed
from jaxldpc.formats.table import binary
from jaxldpc.formats.text import BLOCK_BYTES, decode, read_bytes
from jaxldpc.matrices.code import Code, as_code
from jaxldpc.results import Note

_WRITERS: dict[str, Callable[[Code], bytes]] = {
    ".alist": lambda code: alist.dump(code.matrix).encode(),
    ".qc": lambda code: qc.dump(code).encode(),
    ".mtx": market.dump,
    ".npz": numpy_files.dump_npz,
    ".csv": lambda code: binary.dump(code.matrix, ","),
    ".tsv": lambda code: binary.dump(code.matrix, "\t"),
    ".txt": lambda code: binary.dump(code.matrix, " "),
}
_KEEP_PUNCTURING = (".qc", ".mtx", ".npz")
_NOT_READ = {
    b"\x89HDF": "an HDF5 file: save the matrix as .npz, or from MATLAB with '-v7'",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the matrix as CSV",
    b"%PDF": "a PDF: copy the matrix into a text file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it",
    **{
        bytes([0x80, protocol]): "a pickle, which is never loaded: save it as .npz"
        for protocol in range(2, 6)
    },
}
_HEADER_BYTES = 8 * BLOCK_BYTES
"""Enough for the largest alist's degrees."""

Listener = Callable[[Note], None]


def read_code(path: files.PathLike, orientation: str = "auto", *, on_note: Listener | None = None) -> Code:
    """Read a matrix file in any format of docs/formats.md, whatever its name.

    ``orientation`` says which side the file gives first. With "auto", an alist's longer side is the
    bits, and in the other formats rows are checks.

    ``on_note`` is called with a note for each thing that was passed over or reinterpreted. Without it,
    the notes that bear on which matrix was read are issued as a `MatrixFileWarning`.
    """
    return parse_code(read_bytes(path), path, orientation, on_note or _warner(path))


def parse_code(
    data: bytes, path: files.PathLike, orientation: str = "auto", on_note: Listener | None = None
) -> Code:
    """`read_code`, for a file that has been read already. It never warns."""
    limits.choice("orientation", orientation, limits.ORIENTATIONS)
    found: list[Note] = []
    try:
        code = _oriented(_parse(packed.unpack(data), packed.inner_suffix(path), found), orientation)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: reading it passes this process's memory limit") from None
    if orientation == "auto":
        found += notes.on_orientation(code)
    if on_note:
        for note in found + notes.on_result(code):
            on_note(note)
    return code


def write_code(code: Any, path: files.PathLike) -> None:
    """Write a `Code` or a matrix as .alist, .qc, .mtx, .npz, or a dense .csv, .tsv or .txt.

    Only .qc, .mtx and .npz hold puncturing. The others warn when they drop it.
    """
    code, suffix = as_code(code), check_name(path)
    files.replace(path, _WRITERS[suffix](code))
    if code.punctured and suffix not in _KEEP_PUNCTURING:
        able = ", ".join(_KEEP_PUNCTURING)
        warnings.warn(
            f"{suffix} cannot mark the {len(code.punctured)} punctured bits; {able} can", stacklevel=2
        )


def convert(
    source: files.PathLike,
    target: files.PathLike,
    orientation: str = "auto",
    *,
    on_note: Listener | None = None,
) -> Code:
    """Read a matrix as `read_code` does, write it in the format of ``target``'s extension, and return it."""
    check_name(target)
    code = parse_code(read_bytes(source), source, orientation, on_note or _warner(source))
    write_code(code, target)
    return code


def check_name(path: files.PathLike) -> str:
    """The extension of a matrix file that can be written."""
    suffix = files.check_writable(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"cannot write {path}: a matrix file's name ends in one of {', '.join(_WRITERS)}")
    return suffix


def check_random_name(path: files.PathLike) -> None:
    """Refuse a name that a random matrix cannot be written under."""
    if check_name(path) == ".qc":
        raise InputError(f"cannot write {path}: the matrix will not be quasi-cyclic; use .alist")


def _warner(path: files.PathLike) -> Listener:
    def warn(note: Note) -> None:
        if note.code in notes.WARNED:  # at the line that called `read_code` or `convert`
            warnings.warn(f"{path}: {note.message}", notes.MatrixFileWarning, stacklevel=4)

    return warn


def _parse(data: bytes, suffix: str, found: list[Note]) -> Parsed:
    if data.startswith((b"PK\3\4", b"PK\5\6")):
        return Parsed(numpy_files.parse_npz(data, found))
    if data.startswith(numpy_files.NPY_MAGIC):
        return Parsed(numpy_files.parse_npy(data))
    if matlab_file.looks_like(data, suffix):
        return Parsed(matlab_file.parse(data, found))
    for magic, what in _NOT_READ.items():
        if data.startswith(magic):
            raise InputError(f"it is {what}")
    if len(data) > 2 * _HEADER_BYTES:
        matrix_text.refuse_oversized(decode(data[:_HEADER_BYTES]))
    return matrix_text.parse(decode(data), suffix, found)


def _oriented(parsed: Parsed, orientation: str) -> Code:
    code = as_code(parsed.code)
    checks, bits = code.matrix.shape
    unusual = "checks-first" if parsed.is_alist else "bits-first"
    lies_on_its_side = parsed.is_alist and orientation == "auto" and checks > bits
    if orientation != unusual and not lies_on_its_side:
        return code
    if code.punctured:
        raise InputError("it marks punctured columns, so it cannot be transposed")
    return as_code(Code(code.matrix.T, transposed=True))
