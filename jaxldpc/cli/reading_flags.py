"""The flags that say how to read a matrix file. A command gets them as one `Reading`."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxldpc.cli.flag_groups import Command, grouped
from jaxldpc.cli.options import count, degrees, whole
from jaxldpc.files.reading import FORMATS, Reading


def _flag(metavar: str, help: str, **settings: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **settings)


def _flags(
    *,
    circulant: Annotated[
        int | None, _flag("Z", "FILE is a base matrix of shifts, with Z by Z blocks.", parser=count)
    ] = None,
    scale_from: Annotated[
        int | None, _flag("Z", "FILE's shifts are for this size, and are scaled as in WiMAX.", parser=count)
    ] = None,
    protograph: Annotated[bool, typer.Option("--protograph", help="FILE is a table of edge counts.")] = False,
    format: Annotated[
        str | None, _flag("NAME", f"What FILE holds, where it cannot say: {', '.join(FORMATS)}.")
    ] = None,
    length: Annotated[int | None, whole("The number of FILE's columns. --format dvb needs it.")] = None,
    variable: Annotated[str | None, _flag("NAME", "Which of FILE's matrices to read.")] = None,
    punctured: Annotated[
        str | None,
        _flag("LIST", "Columns, or block columns, that are not sent, besides FILE's own. From 0: e.g. 0,1."),
    ] = None,
    orientation: Annotated[
        str,
        _flag(
            "SIDE",
            "Which side a matrix file gives first: bits-first, checks-first, or auto "
            "(an alist's longer side is the bits).",
        ),
    ] = "auto",
) -> None:
    """Only its parameters matter. They are named as `Reading`'s fields."""


def reads_matrices(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Put the flags in place of a command's ``reading``. It may declare some of them itself."""
    return grouped("reading", _flags, _reading, without)


def _reading(options: dict[str, Any]) -> Reading:
    given = {name: options[name] for name in Reading._fields if name in options}
    given["punctured"] = degrees("--punctured", given["punctured"], "columns such as 0,1 or 0-3") or ()
    return Reading.of(**given)
