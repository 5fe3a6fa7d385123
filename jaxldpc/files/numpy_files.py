"""NumPy's .npy and .npz. Sizes are checked first, no dense array is held whole, and nothing is unpickled."""

import contextlib
import io
import math
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files.notes import choose
from jaxldpc.files.table import whole
from jaxldpc.files.text import BLOCK_BYTES, MAX_FILE_BYTES

NPY_MAGIC = np.lib.format.MAGIC_PREFIX

_NUMERIC = "biufc"
_WIDEST_ITEM = 32
_MOST_ITEMS = {
    **dict.fromkeys(("data", "indices", "row", "col"), valid.MAX_EDGES),
    "coords": 2 * valid.MAX_EDGES,
}
"""Of a sparse matrix's arrays. The others have at most an item for each node."""


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def parse_npy(data: bytes, as_array: bool = False) -> Code:
    with damage_named(".npy"):
        return Code(_dense(io.BytesIO(data), as_array))


def parse_npz(data: bytes, variable: str | None, notes: list[Note], as_array: bool) -> Code:
    """What `scipy.sparse.save_npz` writes, or a dense array from `numpy.savez`."""
    with damage_named(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        if {"[Content_Types].xml", "mimetype"} & set(members):
            raise InputError("it is a workbook or a document: save the matrix as CSV")
        if not all(member.endswith(".npy") for member in members):
            raise InputError("it is a zip archive, and not of NumPy arrays: unpack the matrix from it")
        headers = {member.removesuffix(".npy"): _header(archive.open(member)) for member in members}
        if "format" in headers:
            return _sparse(data, archive, headers)
        names = [name for name, header in headers.items() if len(header.shape) == 2]
        name = choose(names or list(headers)[:1], variable, notes)
        return Code(_dense(archive.open(f"{name}.npy"), as_array))


def dump_npz(code: Code) -> bytes:
    data = io.BytesIO()
    sparse.save_npz(data, code.matrix)
    if code.punctured:
        with zipfile.ZipFile(data, "a") as archive, archive.open("punctured.npy", "w") as member:
            np.save(member, np.array(code.punctured))
    return data.getvalue()


@contextlib.contextmanager
def damage_named(suffix: str) -> Iterator[None]:
    """zipfile, zlib, NumPy and SciPy each have their own errors for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())
        raise InputError(f"it is not a whole {suffix} file of one matrix ({cause})") from None


def _header(stream: IO[bytes]) -> _Header:
    if np.lib.format.read_magic(stream) == (1, 0):
        return _Header(*np.lib.format.read_array_header_1_0(stream))
    size = stream.read(4)  # NumPy would read as many bytes as this says, and only then check it
    if int.from_bytes(size, "little") > BLOCK_BYTES:
        raise InputError(f"an array's header is over the limit of {BLOCK_BYTES >> 20} MiB")
    header = io.BytesIO(size + stream.read(int.from_bytes(size, "little")))
    return _Header(*np.lib.format.read_array_header_2_0(header))


def _dense(stream: IO[bytes], as_array: bool) -> sparse.coo_array | np.ndarray:
    """A table of shifts or edge counts is wanted ``as_array``, with its zeros."""
    header = _header(stream)
    if header.dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded: save a sparse matrix with "
            "scipy.sparse.save_npz"
        )
    if len(header.shape) != 2:
        raise InputError(f"its array has shape {header.shape}, and a matrix has two dimensions")
    valid.matrix_size(header.shape[1], header.shape[0])
    if as_array:
        whole.check_cells(*header.shape)
    values, rows, columns = _nonzero(stream, header)
    entries = sparse.coo_array((values, (rows, columns)), shape=header.shape)
    return entries.toarray() if as_array else entries


def _nonzero(stream: IO[bytes], header: _Header) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, rows and columns of a two-dimensional array's non-zero cells, a block at a time."""
    if header.dtype.kind not in _NUMERIC:
        raise InputError(f"its array holds {header.dtype}, and not numbers")
    cells, itemsize = math.prod(header.shape), header.dtype.itemsize
    if cells * itemsize > MAX_FILE_BYTES:
        raise InputError(f"its arrays are over the limit of {MAX_FILE_BYTES >> 20} MiB")
    parts = [(np.zeros(0, np.uint8), np.zeros(0, np.int32), np.zeros(0, np.int32))]
    total = 0
    for start in range(0, cells, BLOCK_BYTES):
        count = min(BLOCK_BYTES, cells - start)
        block = np.frombuffer(stream.read(count * itemsize), header.dtype, count)
        found = np.flatnonzero(block != 0)
        total += found.size
        if total > valid.MAX_EDGES:
            raise InputError(f"it has more ones than the limit of {valid.MAX_EDGES:,}")
        where = np.unravel_index(start + found, header.shape, "F" if header.fortran_order else "C")
        values = block[found]
        if (values == 1).all():
            values = np.ones(found.size, np.uint8)
        else:  # SciPy takes neither half floats nor another byte order
            values = values.astype(np.result_type(values.dtype, np.int64))
        parts.append((values, where[0].astype(np.int32), where[1].astype(np.int32)))
    stream.read(1)  # at its end, a zip member is compared with its checksum
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return values, rows, columns


def _sparse(data: bytes, archive: zipfile.ZipFile, headers: dict[str, _Header]) -> Code:
    def small(name: str) -> np.ndarray:
        _check_items(name, headers[name])
        return np.lib.format.read_array(archive.open(f"{name}.npy"), allow_pickle=False)

    checks, bits = small("shape").tolist()
    valid.matrix_size(bits, checks)
    punctured = tuple(small("punctured").tolist()) if "punctured" in headers else ()
    if small("format").item() in ("dia", b"dia"):  # its diagonals are dense, and may be mostly zeros
        stream = archive.open("data.npy")
        values, diagonals, columns = _nonzero(stream, _header(stream))
        rows = columns - small("offsets")[diagonals]
        inside = (rows >= 0) & (rows < checks) & (columns < bits)
        return Code(
            sparse.coo_array((values[inside], (rows[inside], columns[inside])), (checks, bits)), punctured
        )
    for name, header in headers.items():
        _check_items(name, header)
    matrix = sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return Code(matrix, punctured)


def _check_items(name: str, header: _Header) -> None:
    items, most = abs(math.prod(header.shape)), _MOST_ITEMS.get(name, 2 * valid.MAX_NODES)
    if items > most:
        raise InputError(f"its array {name!r} has {items:,} entries, and the limit is {most:,}")
    if header.dtype.itemsize > _WIDEST_ITEM:
        raise InputError(f"its array {name!r} has items over the limit of {_WIDEST_ITEM} bytes")
