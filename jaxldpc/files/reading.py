"""What the user says of a matrix file, what a reader found in it, and the notes that readers share.

The command line imports it at its start, so it imports no SciPy.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code

LIST_FORMATS = ("check-lists", "pairs", "dvb")
FORMATS = (*LIST_FORMATS, "generator")
CHOSEN = "chosen"
"""The code of the note that says which matrix ``variable`` picked."""
_QUOTED_CHARACTERS = 40
_LISTED_NAMES = 10


class Reading(NamedTuple):
    """The options of `read_code`, checked."""

    orientation: str = "auto"
    circulant: int | None = None
    protograph: bool = False
    punctured: tuple[int, ...] = ()
    """Columns from 0. In a quasi-cyclic matrix they are block columns."""
    format: str | None = None
    length: int | None = None
    variable: str | None = None
    scale_from: int | None = None

    @classmethod
    def of(
        cls,
        *,
        orientation: str = "auto",
        circulant: int | None = None,
        protograph: bool = False,
        punctured: Iterable[int] = (),
        format: str | None = None,
        length: int | None = None,
        variable: str | None = None,
        scale_from: int | None = None,
    ) -> "Reading":
        columns = {valid.whole("a punctured column", v, 0, valid.MAX_NODES) for v in valid.several(punctured)}
        if not isinstance(variable, str | None):
            raise InputError(f"variable must be a name, got {variable!r}")
        reading = cls(
            valid.choice("orientation", orientation, valid.ORIENTATIONS),
            size_given("circulant", circulant),
            protograph,
            tuple(sorted(columns)),
            None if format is None else valid.choice("format", format, FORMATS),
            size_given("length", length),
            variable,
            size_given("scale_from", scale_from),
        )
        if scale_from and (protograph or not circulant):
            raise InputError("--scale-from scales a base matrix's shifts to the size that --circulant gives")
        if format == "generator" and circulant:
            raise InputError("the H of a generator is not quasi-cyclic: leave out --circulant")
        if format and protograph:
            raise InputError(f"--format {format} and --protograph each say what the file is: give only one")
        return reading

    @property
    def takes_lists(self) -> bool:
        return self.format in LIST_FORMATS

    @property
    def takes_numbers(self) -> bool:
        """Whether a table holds more than 0 and 1."""
        return self.takes_lists or self.protograph or self.circulant is not None


PLAIN = Reading()


def size_given(name: str, value: int | None) -> int | None:
    return None if value is None else valid.whole(name, value, 1, valid.MAX_NODES)


class Parsed(NamedTuple):
    """The matrix as the file's format usually means it."""

    code: "Code"
    """Its matrix may still be a table of numbers, or a `Lift` whose punctured columns are blocks."""
    is_alist: bool = False
    is_listed: bool = False
    """Whether it was read as one of `LIST_FORMATS`."""
    z: int | None = None
    """The circulant size of a `Lift`."""
    counts_edges: bool = False
    """Whether ``code`` holds a protograph's table in place of a matrix."""
    is_marked: bool = False
    """Whether an alist says that its bits come first."""
    positions: tuple[int, ...] = ()
    """Of the information bits, if the file lists them."""


class SeveralMatricesError(InputError):
    """The user must name one."""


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


def is_called(name: str, wanted: str) -> bool:
    """A struct's field goes by its own name too."""
    return name == wanted or name.endswith(f".{wanted}")


def listed(names: Sequence[str]) -> str:
    return ", ".join([*map(quoted, names[:_LISTED_NAMES]), *["…"] * (len(names) > _LISTED_NAMES)])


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
