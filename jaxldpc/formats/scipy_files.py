"""Matrix Market and .npz, through SciPy. Sizes are checked first: SciPy allocates what a header claims."""

import io
import math
import re
import zipfile

import numpy as np
import scipy.io
from scipy import sparse

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.formats.text import MAX_FILE_BYTES
from jaxldpc.formats.tokens import content_lines, integer_lines
from jaxldpc.matrices.code import Code

BANNER = re.compile(r"%+ *MatrixMarket\W+matrix\W+(\w+)\W+(\w+)\W+([\w-]+)", re.I)
_PUNCTURED = "punctured columns:"


def parse_market(text: str) -> Code:
    """Coordinate or array, general or symmetric. SciPy is given a tidied copy, whose faults are known."""
    banner = BANNER.search(text)
    if not banner:
        raise InputError("line 1: a Matrix Market file starts with '%%MatrixMarket matrix coordinate ...'")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    sparse_layout = layout == "coordinate"
    if (
        layout not in ("coordinate", "array")
        or field not in ("pattern", "integer", "real", "double")
        or symmetry not in ("general", "symmetric")
    ):
        raise InputError(f"line 1: a '{layout} {field} {symmetry}' Matrix Market file is not a binary matrix")
    lines = [line for line in integer_lines(content_lines(text)) if line.values.size]
    header, body = next(iter(lines), None), lines[1:]
    if header is None or header.values.size != 2 + sparse_layout:
        raise InputError(
            f"line {header.number if header else 2}: expected the numbers of rows, columns and, for "
            "coordinates, entries"
        )
    m, n, *claimed = header.values.tolist()
    limits.matrix_size(n, m, *claimed)
    if symmetry == "symmetric" and m != n:
        raise InputError(f"line {header.number}: a symmetric matrix must be square")
    entries = claimed[0] if claimed else m * n if symmetry == "general" else n * (n + 1) // 2
    if len(body) != entries:
        raise InputError(
            f"line {(body or [header])[-1].number}: the header promises {entries} entries and there are "
            f"{len(body)}; is the file truncated?"
        )
    highest = [m, n] * sparse_layout + [1] * (field != "pattern" or not sparse_layout)
    for line in body:
        values = line.values.tolist()
        if len(values) != len(highest) or any(
            not (i < 2 * sparse_layout) <= v <= highest[i] for i, v in enumerate(values)
        ):
            raise InputError(
                f"line {line.number}: {' '.join(map(str, values[:4]))} is not an entry of a binary {m} by "
                f"{n} matrix"
            )
    field = "pattern" if len(highest) == 2 else "integer"
    tidy = [
        f"%%MatrixMarket matrix {layout} {field} {symmetry}",
        *(" ".join(map(str, l.values)) for l in (header, *body)),
        "",
    ]
    marked = re.search(rf"{_PUNCTURED}(.*)", text)
    punctured = tuple(int(word) - 1 for word in re.findall("[0-9]{1,9}", marked[1])) if marked else ()
    return Code(scipy.io.mmread(io.StringIO("\n".join(tidy)), spmatrix=False), punctured)


def dump_market(code: Code) -> bytes:
    data = io.BytesIO()
    comment = f" {_PUNCTURED} {' '.join(str(v + 1) for v in code.punctured)}" if code.punctured else None
    scipy.io.mmwrite(data, code.matrix.astype(np.int32), comment=comment, field="integer", symmetry="general")
    return data.getvalue()


def parse_npz(data: bytes) -> Code:
    """What `scipy.sparse.save_npz` writes, or one dense array from `numpy.savez`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(_claimed_bytes(archive, name) for name in archive.namelist()) > MAX_FILE_BYTES:
                raise InputError(f"its arrays are over the limit of {MAX_FILE_BYTES >> 20} MiB")
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            if "format" not in arrays:
                (name,) = arrays
                return Code(arrays[name])
            limits.matrix_size(*arrays["shape"].tolist()[::-1])
            matrix = sparse.load_npz(io.BytesIO(data))
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            return Code(matrix, tuple(arrays.get("punctured", np.zeros(0)).tolist()))
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own
        raise InputError(f"it is not a whole .npz file of one matrix ({error})") from None


def dump_npz(code: Code) -> bytes:
    data = io.BytesIO()
    sparse.save_npz(data, code.matrix)
    if code.punctured:
        with zipfile.ZipFile(data, "a") as archive, archive.open("punctured.npy", "w") as member:
            np.save(member, np.array(code.punctured))
    return data.getvalue()


def _claimed_bytes(archive: zipfile.ZipFile, name: str) -> int:
    with archive.open(name) as member:
        old = np.lib.format.read_magic(member) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(member)
    return abs(math.prod(shape)) * dtype.itemsize
