"""`convert`: a matrix file in another format, perhaps rate-matched or with its rows in another order."""

from collections.abc import Iterable

from jaxldpc.base import files
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code, member_of, with_row_order
from jaxldpc.files import base_matrix
from jaxldpc.files.matrix_file import (
    ONE_SHIFT_A_BLOCK,
    Listener,
    check_name,
    padding_notes,
    read_matrix,
    tell,
    write_code,
)
from jaxldpc.files.reading import Reading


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
    suffix, notes = check_name(target), list[Note]()
    code = read_matrix(source, reading, notes)
    tell(notes, source, on_note)
    if member := member_of(code, sent, shorten):
        on_blocks = member.notes_on_blocks()
        if on_blocks and suffix in ONE_SHIFT_A_BLOCK:
            raise InputError(f"cannot write {target}. {on_blocks[0].message} Or write .npz or .mtx")
        tell([*member.notes(), *on_blocks], source, on_note)
        code = member.code
    if row_order is not None:
        code = member.reordered(row_order) if member else with_row_order(code, row_order)
    write_code(code, target, circulant=circulant, padding=padding)
    notes = padding_notes(target, padding)
    if suffix == ".base":
        z = circulant or base_matrix.to_table(code, None)[1]
        notes.append(Note("circulant", f"{target} holds only the shifts. Read it with --circulant {z}."))
    tell(notes, target, on_note)
    return code
