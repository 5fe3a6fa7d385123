"""Matrix files: read by their content, and written by their extension."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxldpc.base import files, limits
from jaxldpc.base.errors import InputError
from jaxldpc.formats import alist, dense, qc, scipy_files
from jaxldpc.formats.text import decode, is_json, read_bytes
from jaxldpc.formats.tokens import content_lines, integer_lines
from jaxldpc.matrices.code import Code, as_code

_WRITERS: dict[str, Callable[[Code], bytes]] = {
    ".alist": lambda code: alist.dump(code.matrix).encode(),
    ".qc": lambda code: qc.dump(code).encode(),
    ".mtx": scipy_files.dump_market,
    ".npz": scipy_files.dump_npz,
    ".csv": lambda code: dense.dump(code.matrix, ","),
    ".tsv": lambda code: dense.dump(code.matrix, "\t"),
    ".txt": lambda code: dense.dump(code.matrix, " "),
}
_KEEP_PUNCTURING = (".qc", ".mtx", ".npz")


def read_code(path: files.PathLike, orientation: str = "auto") -> Code:
    """Read an alist, .qc, Matrix Market, .npz or dense file, whatever its name.

    ``orientation`` says which side the file gives first. With "auto", an alist's longer side is the
    bits, and in the other formats rows are checks.
    """
    return parse_code(read_bytes(path), path, orientation)


def parse_code(data: bytes, path: files.PathLike, orientation: str = "auto") -> Code:
    """`read_code`, for a file that has been read already."""
    limits.choice("orientation", orientation, limits.ORIENTATIONS)
    try:
        code, is_alist = _parse(data, Path(path).suffix.lower())
        code = as_code(code)
        checks, bits = code.matrix.shape
        unusual = "checks-first" if is_alist else "bits-first"
        if orientation == unusual or (is_alist and orientation == "auto" and checks > bits):
            if code.punctured:
                raise InputError("it marks punctured columns, so it cannot be transposed")
            return as_code(Code(code.matrix.T, transposed=True))
        return code
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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


def convert(source: files.PathLike, target: files.PathLike, orientation: str = "auto") -> Code:
    """Read one matrix file, write it in the format of ``target``'s extension, and return it."""
    check_name(target)
    code = read_code(source, orientation)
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


def _parse(data: bytes, suffix: str) -> tuple[Code, bool]:
    """The matrix as the file's format usually means it, and whether that format is alist."""
    if data.startswith(b"PK"):
        return scipy_files.parse_npz(data), False
    if is_json(data):
        raise InputError("it is a design file and not a matrix; `jaxldpc build` makes a matrix from it")
    text = decode(data)
    if "matrixmarket" in text[:2000].lower():
        return scipy_files.parse_market(text), False
    lines = content_lines(text)
    if suffix != ".qc" and dense.looks_like(lines):
        return Code(dense.parse(lines)), False
    numbers = integer_lines(lines)
    rows = (line.values.tolist() for line in numbers[:50] if line.values.size)
    header: list[int] = next(rows, [])
    after: list[int] = next(rows, [])
    if len(header) == 3 and (suffix == ".qc" or len(after) != 2 or header[0] == 2):
        return qc.parse(numbers), False
    if len(header) > 3 and len(after) == len(header) and max(header[:2]) < 2:
        return Code(dense.parse(lines)), False  # a table with a stray value, which its parser will name
    return Code(alist.parse(numbers)), True
