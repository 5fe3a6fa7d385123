"""What a matrix file holds, told from its bytes and from what the user says of it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.codes.circulants import Lift, lift_at
from jaxldpc.codes.code import Code, as_code
from jaxldpc.files import base_matrix, generator, matlab_file, matrix_text, notes, numpy_files, packed, pchk
from jaxldpc.files.reading import Parsed, Reading
from jaxldpc.files.text import BLOCK_BYTES, decode
from jaxldpc.values.multi_edge import MultiEdge

_NOT_READ = {
    b"\x89HDF": "an HDF5 file: save the matrix as .npz, or from MATLAB with '-v7'",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the matrix as CSV",
    b"\x80G\0\0": "a generator file of Neal's programs: read the .pchk file that it was made from",
    b"%PDF": "a PDF: copy the matrix into a text file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it",
    **{
        bytes([0x80, protocol]): "a pickle, which is never loaded: save it as .npz"
        for protocol in range(2, 6)
    },
}
_STANDARD = (".alist", ".qc", ".base", ".mtx", ".pchk")
_HEADER_BYTES = 8 * BLOCK_BYTES
"""Enough for the largest alist's degrees."""


class Content(NamedTuple):
    subject: Code | MultiEdge
    z: int | None
    """A matrix's circulant size, if the file or the user gave one. The file's comes first."""


def parse_content(data: bytes, path: files.PathLike, reading: Reading, found: list[Note]) -> Content:
    """A matrix or a protograph. Its notes are added to ``found``."""
    try:
        parsed = _in_any_layout(packed.unpack(data), packed.inner_suffix(path), reading, found)
        if reading.takes_numbers and isinstance(parsed.code.matrix, np.ndarray) and not parsed.counts_edges:
            parsed = base_matrix.from_array(parsed.code.matrix, reading, found)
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


def _in_any_layout(data: bytes, suffix: str, reading: Reading, found: list[Note]) -> Parsed:
    """A refusal shows the way round the readers, unless the file's name says which format it has."""
    try:
        return _parse(data, suffix, reading, found)
    except InputError as error:
        if suffix in _STANDARD or isinstance(error, notes.SeveralMatricesError):
            raise
        raise InputError(
            f"{error} (for a layout of your own, make the array H of 0 and 1 in Python, and save it with "
            'jl.write_code(jl.Code(H), "h.npz"))'
        ) from None


def _parse(data: bytes, suffix: str, reading: Reading, found: list[Note]) -> Parsed:
    if data.startswith((b"PK\3\4", b"PK\5\6")):
        return Parsed(numpy_files.parse_npz(data, reading.variable, found, reading.takes_numbers))
    if data.startswith(numpy_files.NPY_MAGIC):
        return Parsed(numpy_files.parse_npy(data, reading.takes_numbers))
    if data.startswith(pchk.MAGIC):
        return Parsed(Code(pchk.parse(data)))
    if matlab_file.looks_like(data, suffix):
        return Parsed(matlab_file.parse(data, reading.variable, found))
    for magic, what in _NOT_READ.items():
        if data.startswith(magic):
            raise InputError(f"it is {what}")
    if len(data) > 2 * _HEADER_BYTES and not reading.takes_numbers:
        matrix_text.refuse_oversized(decode(data[:_HEADER_BYTES]))
    text = decode(data)
    parsed = matrix_text.parse(text, suffix, found, reading)
    found += notes.on_rate_matching(text, bool(parsed.code.punctured or reading.punctured))
    return parsed


def _unused_options(parsed: Parsed, reading: Reading, found: list[Note]) -> list[Note]:
    unused = []
    if reading.variable is not None and not any(note.code == notes.CHOSEN for note in found):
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
        code, z = generator.parity_checks(code, parsed.positions, found), None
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
        found += notes.on_orientation(code)
    if reading.format is None:
        found += generator.resemblance(code)
    found += notes.on_result(code)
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
