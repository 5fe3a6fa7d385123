"""Matrix files: read by their content, and written by their extension."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from jaxldpc.base import files
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.codes.code import Code, as_code, member_of, with_row_order
from jaxldpc.files import alist, base_matrix, market, notes, numpy_files, qc
from jaxldpc.files.content import check_circulant, parse_content
from jaxldpc.files.reading import PLAIN, Reading, size_given
from jaxldpc.files.table import binary
from jaxldpc.files.text import read_bytes
from jaxldpc.values.multi_edge import MultiEdge

_WRITERS: dict[str, Callable[[Code, int | None, bool], bytes]] = {
    ".alist": lambda code, z, padding: alist.dump(code.matrix, padding).encode(),
    ".qc": lambda code, z, padding: qc.dump(code, z).encode(),
    ".base": lambda code, z, padding: base_matrix.dump(code, z).encode(),
    ".mtx": lambda code, z, padding: market.dump(code),
    ".npz": lambda code, z, padding: numpy_files.dump_npz(code),
    ".csv": lambda code, z, padding: binary.dump(code.matrix, ","),
    ".tsv": lambda code, z, padding: binary.dump(code.matrix, "\t"),
    ".txt": lambda code, z, padding: binary.dump(code.matrix, " "),
}
KEEP_PUNCTURING = (".qc", ".mtx", ".npz")
ONE_SHIFT_A_BLOCK = (".qc", ".base")

Listener = Callable[[Note], None]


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
    return parse_code(read_bytes(path), path, reading, on_note or _warner(path))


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
    _tell(found, on_note or _warner(path, depth=4))
    return e


def parse_code(
    data: bytes, path: files.PathLike, reading: Reading = PLAIN, on_note: Listener | None = None
) -> Code:
    """`read_code`, for a file that has been read already. It never warns."""
    found: list[Note] = []
    code, z = parse_content(data, path, reading, found)
    if isinstance(code, MultiEdge):
        raise InputError(
            f"{path}: it is a protograph, whose entries count edges, and not a parity-check matrix; "
            "`jaxldpc build` lifts it to one"
        )
    check_circulant(z, reading.circulant, path)
    if on_note:
        _tell(found, on_note)
    return code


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
            "the matrix has more checks than bits, which this alist says only in a last comment. Earlier "
            "releases, or this one without the comment, read it transposed unless given --orientation "
            "bits-first",
            stacklevel=2,
        )


def convert(
    source: files.PathLike,
    target: files.PathLike,
    orientation: str = "auto",
    *,
    circulant: int | None = None,
    punctured: Iterable[int] = (),
    format: str | None = None,
    length: int | None = None,
    variable: str | None = None,
    scale_from: int | None = None,
    padding: bool = True,
    row_order: Iterable[int] | None = None,
    sent: int | None = None,
    shorten: int = 0,
    on_note: Listener | None = None,
) -> Code:
    """Read ``source`` as `read_code` does, write it to ``target`` as `write_code` does, and return it.

    ``row_order`` lists the block rows, from 0, in the order to write them. The code stays the same.
    ``sent`` and ``shorten`` first cut it as `Code.matched` does.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_code([[1, 1, 0], [0, 1, 1]], f"{folder}/h.alist")
    ...     convert(f"{folder}/h.alist", f"{folder}/h.mtx", punctured=[2]).punctured
    (2,)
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
    suffix, listener = check_name(target), on_note or _warner(source)
    code = parse_code(read_bytes(source), source, reading, listener)
    if member := member_of(code, sent, shorten):
        on_blocks = member.notes_on_blocks()
        if on_blocks and suffix in ONE_SHIFT_A_BLOCK:
            raise InputError(f"cannot write {target}. {on_blocks[0].message} Or write .npz or .mtx")
        _tell([*member.notes(), *on_blocks], on_note or _warner(source, depth=4))
        code = member.code
    if row_order is not None:
        code = member.reordered(row_order) if member else with_row_order(code, row_order)
    write_code(code, target, circulant=circulant, padding=padding)
    _tell(padding_notes(target, padding), on_note or _warner(target, depth=4))
    if suffix == ".base":
        z = circulant or base_matrix.to_table(code, None)[1]
        listener(Note("circulant", f"{target} holds only the shifts. Read it with --circulant {z}."))
    return code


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


def _tell(found: list[Note], on_note: Listener) -> None:
    for note in found:
        on_note(note)


def _warner(path: files.PathLike, depth: int = 5) -> Listener:
    """``depth`` points the warning at the line that called the public function."""

    def warn(note: Note) -> None:
        if notes.is_warned(note):
            warnings.warn(f"{path}: {note.message}", notes.MatrixFileWarning, stacklevel=depth)

    return warn
