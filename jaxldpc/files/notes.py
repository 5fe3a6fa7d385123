"""What a reader passed over or reinterpreted, and results that no one could mean."""

import re
from collections.abc import Sequence

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files.text import BLOCK_BYTES

_WARNED = frozenset(
    {"footer", "labels", "blank_cells", "from_zero", "transpose_mark", "wrapped", "variable"}
    | {"counting", "no_zero_block", "partial", "margin", "gap"}
    | {"from_one", "padding", "size_line", "length", "generator", "missing_blocks", "sums", "no_effect"}
    | {"shortened_bits", "unrecoverable", "rate_matching", "positions", "totals"}
)
_TRANSPOSED = "The matrix was transposed"

CHOSEN = "chosen"
"""The code of the note that says which matrix ``variable`` picked."""

_QUOTED_CHARACTERS = 40
_LISTED_NAMES = 10


class MatrixFileWarning(UserWarning):
    """A matrix file was read in a way that its owner should confirm."""


class SeveralMatricesError(InputError):
    """The user must name one."""


def is_warned(note: Note) -> bool:
    """Whether `read_code` warns of it. The other notes leave the file's plain reading as it is."""
    return note.code in _WARNED or note.message.startswith(_TRANSPOSED)


def quoted(text: str) -> str:
    text = " ".join(text[: 10 * _QUOTED_CHARACTERS].split())
    return repr(text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "…")


def passed_over(code: str, found: Sequence[tuple[int, str]]) -> list[Note]:
    """A note on numbered lines that were taken as a "title", a "header" or a "footer"."""
    if not found:
        return []
    (first, text), last = found[0], found[-1][0]
    where = f"Line {first} was" if first == last else f"Lines {first} to {last} were"
    return [Note(code, f"{where} passed over as a {code}: {quoted(text)}.")]


def is_called(name: str, wanted: str) -> bool:
    """A struct's field goes by its own name too."""
    return name == wanted or name.endswith(f".{wanted}")


def listed(names: Sequence[str]) -> str:
    return ", ".join([*map(quoted, names[:_LISTED_NAMES]), *["…"] * (len(names) > _LISTED_NAMES)])


def choose(names: Sequence[str], variable: str | None, notes: list[Note]) -> str:
    """Among a file's matrices, the one that the user named. Else the only one, or H."""
    if not names:
        raise InputError("it holds no two-dimensional array of numbers; numbers stored as text are not read")
    if variable is not None:
        found = [variable] if variable in names else [name for name in names if is_called(name, variable)]
        if len(found) != 1:
            count = "several matrices" if found else "no matrix"
            raise InputError(
                f"it holds {count} called {quoted(variable)}: choose among {listed(found or names)}"
            )
        notes.append(Note(CHOSEN, f"{found[0]} was read."))
        return found[0]
    if len(names) == 1:
        return names[0]
    for found in (
        [name for name in names if name == "H"],
        [name for name in names if name == "h"],
        [name for name in names if is_called(name, "H")],
        [name for name in names if name.isidentifier()],  # outside of structs and cells
    ):
        if len(found) == 1:
            message = (
                f"Of the file's matrices ({listed(names)}), {found[0]} was taken. --variable picks another."
            )
            notes.append(Note("variable", message))
            return found[0]
    raise SeveralMatricesError(
        f"it holds several matrices ({listed(names)}): choose one with --variable NAME"
    )


def on_rate_matching(text: str, is_punctured: bool) -> list[Note]:
    """A title, a comment or a footer may say that some columns are not sent."""
    ends, found = f"{text[:BLOCK_BYTES]}\n{text[-BLOCK_BYTES:]}", []
    flags = {"shorten": "--shorten"} | ({} if is_punctured else {"punctur": "--punctured"})
    for stem, flag in flags.items():
        if said := re.search(rf"(?<![a-z]){stem}(?!\w* *\[0\] *:).*", ends, re.I):
            line = ends[ends.rfind("\n", 0, said.start()) + 1 : said.end()]
            message = f"The file says {quoted(line)}, which was not applied. {flag} does that."
            found.append(Note("rate_matching", message))
    return found


def on_result(code: Code) -> list[Note]:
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


def on_orientation(code: Code) -> list[Note]:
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
