"""What the user says of a file, and what a reader found. It is quick to import."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code

LIST_FORMATS = ("check-lists", "pairs", "dvb")
FORMATS = (*LIST_FORMATS, "generator")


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

    @property
    def takes_shifts(self) -> bool:
        return self.takes_numbers and not (self.takes_lists or self.protograph)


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
