"""Binary matrix files: NumPy's and MATLAB's through their libraries, and Radford Neal's .pchk.

The libraries trust the sizes that a file declares, so those are checked first. Nothing is unpickled.
"""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files.reading import Reading, choose, is_called
from jaxldpc.files.text import MAX_FILE_BYTES, MAX_UNPACKED_BYTES, damage_named

_NOT_READ = {
    b"MATLAB 7.3": "a MATLAB v7.3 file, which is HDF5: save it again with save(file, 'H', '-v7')",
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
_MAT_HEADER, _TAG = 128, 8
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
"""By the end of the header of a .mat file of versions 5 to 7."""
_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {*range(1, 8), 9, 12, 13, _MATRIX, 16, 17, 18}
_PARTS = dict.fromkeys(range(4, 16), 4) | {5: 6}
"""The elements of a real array, by its class: flags, shape, name, a sparse one's two indices, and values."""
_COMPLEX = 0x800
_CONTAINERS, _NOT_NUMERIC = ("struct", "cell"), ("char", "object", "function", "opaque", "unknown")


def parse(data: bytes, suffix: str, reading: Reading, notes: list[Note]) -> Code | None:
    """None if the file is in no binary format that is known."""
    for mark, what in _NOT_READ.items():
        if data.startswith(mark):
            raise InputError(f"it is {what}")
    if data.startswith((b"PK\3\4", b"PK\5\6")):
        with damage_named(".npz"):
            return _npz(data, reading, notes)
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        with damage_named(".npy"):
            return Code(_dense(io.BytesIO(data), reading))
    if data.startswith(b"\x80P\0\0"):
        return Code(_pchk(data))
    order = _BYTE_ORDERS.get(data[_MAT_HEADER - 4 : _MAT_HEADER])
    is_version_4 = suffix == ".mat" and data[:4].count(0) >= 2 and data[4:12].count(0) > 4  # it has no mark
    if order or is_version_4:
        with damage_named(".mat"):
            return Code(_matlab(data, order, reading.variable, notes))
    return None


def dump_npz(code: Code) -> bytes:
    data = io.BytesIO()
    sparse.save_npz(data, code.matrix)
    if code.punctured:
        with zipfile.ZipFile(data, "a") as archive, archive.open("punctured.npy", "w") as member:
            np.save(member, np.array(code.punctured))
    return data.getvalue()


def _npz(data: bytes, reading: Reading, notes: list[Note]) -> Code:
    """What `scipy.sparse.save_npz` writes, or a dense array from `numpy.savez`."""
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        members = arrays.zip.namelist()
        if {"[Content_Types].xml", "mimetype"} & set(members):
            raise InputError("it is a workbook or a document: save the matrix as CSV")
        if not all(member.endswith(".npy") for member in members):
            raise InputError("it is a zip archive, and not of NumPy arrays: unpack the matrix from it")
        headers = {name: _header(arrays.zip.open(f"{name}.npy")) for name in arrays}
        if "format" not in headers:
            names = [name for name, (shape, _) in headers.items() if len(shape) == 2]
            name = choose(names or list(headers)[:1], reading.variable, notes)
            return Code(_dense(arrays.zip.open(f"{name}.npy"), reading))
        for header in headers.values():
            _check_array(*header)
        checks, bits = arrays["shape"].tolist()
        is_diagonal = "offsets" in headers  # its data may be mostly zeros
        valid.matrix_size(bits, checks, 0 if is_diagonal else math.prod(headers["data"][0]))
        punctured = tuple(arrays["punctured"].tolist()) if "punctured" in headers else ()
    return Code(_sound(sparse.load_npz(io.BytesIO(data))), punctured)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _check_array(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded: save a sparse matrix with "
            "scipy.sparse.save_npz"
        )
    if math.prod(shape) * dtype.itemsize > MAX_FILE_BYTES:
        raise InputError(f"its arrays are over the limit of {MAX_FILE_BYTES >> 20} MiB")


def _dense(stream: IO[bytes], reading: Reading) -> sparse.coo_array | np.ndarray:
    """A table that may hold more than 0 and 1 stays an array."""
    shape, dtype = _header(stream)
    _check_array(shape, dtype)
    if len(shape) != 2 or dtype.kind not in "biufc":
        raise InputError(
            f"its array holds {dtype} in the shape {shape}, and a matrix has numbers in two dimensions"
        )
    valid.matrix_size(shape[1], shape[0])
    stream.seek(0)
    array = np.load(stream, allow_pickle=False)
    if reading.takes_numbers:
        return array
    is_entry = array.astype(bool, copy=False)
    valid.matrix_size(shape[1], shape[0], int(np.count_nonzero(is_entry)))
    where = np.divmod(np.flatnonzero(is_entry), shape[1])
    values = array[where].astype(np.result_type(dtype, np.int64))  # SciPy takes no half floats
    return sparse.coo_array((values, where), shape=shape)


def _sound(matrix: Any) -> Any:
    """SciPy does not check the indices of a compressed matrix unless it is asked to."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _matlab(data: bytes, order: str | None, variable: str | None, notes: list[Note]) -> Any:
    """The matrix that `choose` picks. Scalars and vectors beside it do not count."""
    import scipy.io

    listed, wanted = scipy.io.whosmat(io.BytesIO(data)), variable or "H"
    files = dict(scipy.io.matlab.varmats_from_mat(io.BytesIO(data))) if order else {}

    def load(name: str) -> Any:
        alone = _unpacked(files[name].getvalue(), order) if order else data
        return scipy.io.loadmat(io.BytesIO(alone), variable_names=[name], spmatrix=False)[name]

    shapes = {name: shape for name, shape, kind in listed if kind not in _CONTAINERS + _NOT_NUMERIC}
    containers = [name for name, _, kind in listed if kind in _CONTAINERS and wanted not in shapes]
    inner = dict(found for name in containers for found in _arrays_in(name, load(name)))
    shapes |= {name: array.shape for name, array in inner.items()}
    flat = [name for name, shape in shapes.items() if len(shape) == 2 and not name.startswith("__")]
    matrices = [name for name in flat if min(shapes[name]) > 1 or is_called(name, wanted)]
    name = choose(matrices or [name for name in flat if max(shapes[name]) > 1], variable, notes)
    valid.matrix_size(shapes[name][1], shapes[name][0])
    return _sound(inner[name] if name in inner else load(name))


def _arrays_in(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numeric arrays within a struct or a cell, named as in MATLAB: code.H, codes(2).H, c{1}."""
    if sparse.issparse(value) or (type(value) is np.ndarray and value.dtype.kind in "biufc"):
        yield name, value
    elif type(value) is np.ndarray and value.dtype.hasobject:
        for k, item in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _arrays_in(f"{name}{{{k}}}", item)
            for field in value.dtype.names or ():
                yield from _arrays_in(
                    f"{name}({k}).{field}" if value.size > 1 else f"{name}.{field}", item[field]
                )


def _unpacked(file: bytes, order: str) -> bytes:
    """A .mat file of one variable, uncompressed, once the sizes that it declares are found to be true."""
    element = file[_MAT_HEADER:]
    if struct.unpack_from(f"{order}I", element)[0] == _COMPRESSED:
        stream = zlib.decompressobj()
        tag = stream.decompress(element[_TAG:], _TAG)
        if (size := struct.unpack(f"{order}II", tag)[1]) > MAX_UNPACKED_BYTES:
            raise InputError(f"unpacked, it is over the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        element = tag + stream.decompress(stream.unconsumed_tail, size + _TAG)
        if not stream.eof:
            raise ValueError("a variable is not of the size that it declares")
    _check_elements(memoryview(element), order)
    return file[:_MAT_HEADER] + element


def _check_elements(view: memoryview, order: str) -> list[int]:
    """Returns their types. SciPy takes memory for any size, and crashes on a type that it does not expect."""
    kinds = []
    while view:
        kind, size = struct.unpack_from(f"{order}II", view)
        if kind >> 16:  # up to four bytes share the tag
            kind, size = kind & 0xFFFF, 0
        is_sound = kind in _ELEMENT_TYPES and _TAG + size <= len(view)
        if is_sound and kind == _MATRIX and size:
            parts = _check_elements(view[_TAG : _TAG + size], order)
            flags, _, _, shape_bytes = struct.unpack_from(f"{order}4I", view, 2 * _TAG)
            if needed := _PARTS.get(flags & 0xFF):
                is_whole = len(parts) == needed + bool(flags & _COMPLEX) and _MATRIX not in parts
                is_sound = is_whole and shape_bytes >= 8  # two sides or more
        if not is_sound:
            raise ValueError("a variable is truncated or damaged")
        kinds.append(kind)
        view = view[_TAG + size + -size % _TAG :]
    return kinds


def _pchk(data: bytes) -> sparse.coo_array:
    """In 32-bit integers: a mark, the size, −i to start row i, j for a 1 in column j, and a last 0."""
    words, header = np.frombuffer(data, "<i4", len(data) // 4), 3
    if words.size <= header or words[-1] or len(data) % 4:
        raise InputError("the .pchk file is truncated: it does not end in 0")
    checks, bits = words[1:header].tolist()
    body = words[header:-1]
    valid.matrix_size(bits, checks, max(body.size - checks, 0))
    wrong = (body == 0) | (body < -checks) | (body > bits)
    wrong[:1] |= body[:1] > 0
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"byte {4 * (header + at)}: {body[at]} is no row or column of its {checks} by {bits} matrix"
        )
    starts = np.flatnonzero(body < 0)
    rows = np.repeat(-body[starts] - 1, np.diff(starts, append=body.size) - 1)
    return sparse.coo_array((np.ones(rows.size, np.uint8), (rows, body[body > 0] - 1)), shape=(checks, bits))
