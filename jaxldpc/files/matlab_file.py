"""MATLAB's .mat files, through SciPy. It trusts the sizes and types in a file, so they are checked first."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files import packed
from jaxldpc.files.notes import choose, is_called
from jaxldpc.files.numpy_files import damage_named
from jaxldpc.files.text import BLOCK_BYTES

_HEADER_BYTES = 128
_TAG_BYTES = 8
_HEAD_BYTES = 512
"""So much of a variable holds its class, shape and name."""
_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_VERSION_7_3 = (b"\0\2IM", b"\2\0MI")
_BYTES, _MATRIX, _COMPRESSED = 1, 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1}
"""By the code of an element's type."""
_CELL_CLASS, _STRUCT_CLASS, _SPARSE_CLASS = 1, 2, 5
_NUMERIC_CLASSES = range(_SPARSE_CLASS, 16)
_NAME = b"H"


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: int
    stored: memoryview
    """Its element's content, or else the whole element compressed."""
    compressed: bool


def looks_like(data: bytes, suffix: str) -> bool:
    """Version 4 has no mark but a small first number."""
    version = data[_HEADER_BYTES - 4 : _HEADER_BYTES]
    old = suffix == ".mat" and data[:4].count(0) >= 2 and data[4:12].count(0) > 4
    return version in _ORDERS or version in _VERSION_7_3 or data.startswith(b"MATLAB 7.3 MAT") or old


def parse(data: bytes, variable: str | None, notes: list[Note]) -> Code:
    """The matrix that `choose` picks. Scalars and vectors beside it do not count."""
    import scipy.io

    version = data[_HEADER_BYTES - 4 : _HEADER_BYTES]
    if version in _VERSION_7_3 or data.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB v7.3 file, which is HDF5: save it again with save(file, 'H', '-v7')")
    with damage_named(".mat"):
        if order := _ORDERS.get(version):
            arrays = _arrays(data, order, variable or "H")
            name = _choose({name: array.shape for name, array in arrays.items()}, variable, notes)
            data, name = data[:_HEADER_BYTES] + _alone(arrays[name], order), _NAME.decode()
        else:
            listed = scipy.io.whosmat(io.BytesIO(data))
            name = _choose({name: shape for name, shape, kind in listed if kind != "char"}, variable, notes)
        matrix = scipy.io.loadmat(io.BytesIO(data), variable_names=[name], spmatrix=False)[name]
        if sparse.issparse(matrix) and matrix.format == "csc":
            matrix.check_format(full_check=True)
        return Code(matrix)


def _choose(shapes: dict[str, tuple[int, ...]], variable: str | None, notes: list[Note]) -> str:
    flat = [name for name, shape in shapes.items() if name and len(shape) == 2]
    matrices = [name for name in flat if min(shapes[name]) > 1 or is_called(name, variable or "H")]
    vectors = [name for name in flat if max(shapes[name]) > 1]
    name = choose(matrices or vectors, variable, notes)
    valid.matrix_size(shapes[name][1], shapes[name][0])
    return name


def _arrays(data: bytes, order: str, wanted: str) -> dict[str, _Variable]:
    """The numeric arrays by name. Structs and cells are opened only if the one wanted is not outside them."""
    found = list(_variables(data, order))
    if not any(v.name == wanted and v.kind in _NUMERIC_CLASSES for v in found):
        found = [inner for outer in found for inner in _contents(outer, order)]
    return {v.name: v for v in found if v.kind in _NUMERIC_CLASSES}


def _variables(data: bytes, order: str) -> Iterator[_Variable]:
    view, at = memoryview(data), _HEADER_BYTES
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        end = at + _TAG_BYTES + size
        if kind not in (_MATRIX, _COMPRESSED) or end > len(data):
            raise ValueError("a variable is truncated or damaged")
        yield from _variable(view[at + _TAG_BYTES : end], kind == _COMPRESSED, order)
        at = end


def _variable(stored: memoryview, compressed: bool, order: str, name: str = "") -> Iterator[_Variable]:
    """Nothing, if it is empty, text or an object."""
    head = stored
    if compressed:
        head = memoryview(zlib.decompressobj().decompress(stored[:BLOCK_BYTES], _HEAD_BYTES))[_TAG_BYTES:]
    parts = _elements(head, order)
    kind = struct.unpack_from(f"{order}I", next(parts)[1])[0] & 0xFF if head else None
    if kind in (*_NUMERIC_CLASSES, _CELL_CLASS, _STRUCT_CLASS):
        dimensions, own = next(parts)[1], next(parts)[1]
        shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
        yield _Variable(name or bytes(own).decode("latin-1"), shape, kind, stored, compressed)


def _contents(outer: _Variable, order: str) -> Iterator[_Variable]:
    """An array itself, or those within a struct or a cell, named as in MATLAB: code.H, codes(2).H, c{1}."""
    if outer.kind in _NUMERIC_CLASSES:
        yield outer
        return
    parts = islice(_elements(_unpacked(outer, order), order, nested=True), 3, None)  # past flags, shape, name
    names = (f"{outer.name}{{{k}}}" for k in count(1))
    if outer.kind == _STRUCT_CLASS:
        (width,), text = struct.unpack(f"{order}i", next(parts)[1]), bytes(next(parts)[1]).decode("latin-1")
        fields = [text[at : at + width].partition("\0")[0] for at in range(0, len(text), width)]
        owners = [outer.name] if math.prod(outer.shape) == 1 else (f"{outer.name}({k})" for k in count(1))
        names = (f"{owner}.{field}" for owner in (owners if fields else ()) for field in fields)
    for (_, stored), name in zip(parts, names, strict=False):
        for inner in _variable(stored, False, order, name):
            yield from _contents(inner, order)


def _elements(view: memoryview, order: str, nested: bool = False) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each element in a row of them."""
    at = 0
    while at < len(view):
        kind, size = struct.unpack_from(f"{order}II", view, at)
        if short := kind >> 16:  # up to four bytes share the tag
            kind, size, start = kind & 0xFFFF, short, at + _TAG_BYTES // 2
            at += _TAG_BYTES
        else:
            start = at + _TAG_BYTES
            at = start + size + -size % _TAG_BYTES
        is_known = kind in _ITEM_BYTES or (nested and kind == _MATRIX)
        if not is_known or start + size > min(at, len(view)):
            raise ValueError("a variable is truncated or damaged")
        yield kind, view[start : start + size]


def _unpacked(variable: _Variable, order: str) -> memoryview:
    if not variable.compressed:
        return variable.stored
    tag = zlib.decompressobj().decompress(variable.stored[:BLOCK_BYTES], _TAG_BYTES)
    size = _TAG_BYTES + struct.unpack(f"{order}II", tag)[1]
    packed.check_size(size)
    stream = zlib.decompressobj()
    element = stream.decompress(variable.stored, size + _TAG_BYTES)
    if not stream.eof:
        raise ValueError("a variable is not of the size that it declares")
    return memoryview(element)[_TAG_BYTES:]


def _alone(variable: _Variable, order: str) -> bytes:
    """This one variable, uncompressed and called `_NAME`, once its elements are found sound."""
    flags, shape, _, *arrays = _elements(_unpacked(variable, order), order)
    if len(flags[1]) != _TAG_BYTES:
        raise ValueError("a variable's flags are damaged")
    if variable.kind == _SPARSE_CLASS:
        kind, rows = arrays[0]
        valid.matrix_size(variable.shape[1], variable.shape[0], len(rows) // _ITEM_BYTES[kind])
    pieces: list[bytes | memoryview] = []
    for kind, content in (flags, shape, (_BYTES, memoryview(_NAME)), *arrays):
        pieces += struct.pack(f"{order}II", kind, len(content)), content, bytes(-len(content) % _TAG_BYTES)
    return b"".join([struct.pack(f"{order}II", _MATRIX, sum(map(len, pieces))), *pieces])
