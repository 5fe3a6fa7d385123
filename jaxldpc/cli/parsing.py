"""Flags as values, and how what is typed for them becomes the library's keywords."""

import functools
import inspect
import math
from collections.abc import Callable, Collection
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from jaxldpc.base.errors import InputError

MAX_VALUES = 10_000
REQUIRED = inspect.Parameter.empty
"""The default of a flag that must be given."""

Keywords = dict[str, Any]
Command = Callable[..., None]


class Kind(NamedTuple):
    """What a flag takes."""

    type: Any
    """As Typer parses it. A flag of a list may be repeated."""
    metavar: str | None
    read: Callable[[str, Any], Any] = lambda name, value: value
    """From the flag's name and that value to the keyword's value."""


class Flag(NamedTuple):
    """An option such as ``--s-min``, or an argument such as ``FILE``."""

    name: str
    kind: Kind
    help: str
    default: Any = None
    metavar: str | None = None
    """In place of its kind's."""
    key: str | None = None
    """Its keyword, where that does not follow from its name."""

    @property
    def keyword(self) -> str:
        return self.key or self.name.lstrip("-").lower().replace("-", "_")

    def parameter(self, title: str) -> inspect.Parameter:
        """As Typer reads it from a signature."""
        shown: Keywords = {"help": self.help, "rich_help_panel": title}
        if self.name.startswith("-"):
            info = typer.Option(self.name, metavar=self.metavar or self.kind.metavar, **shown)
        else:
            info = typer.Argument(metavar=self.name, **shown)
        annotation = Annotated[self.kind.type, info]  # type: ignore[name-defined]
        return inspect.Parameter(
            self.keyword, inspect.Parameter.KEYWORD_ONLY, default=self.default, annotation=annotation
        )


class FlagGroup:
    """Flags that stand together in the help, under one title."""

    def __init__(self, title: str, *flags: Flag, name: str = "") -> None:
        self.title, self.flags, self.name = title, flags, name

    def changed(self, *flags: Flag, without: Collection[str] = ()) -> "FlagGroup":
        """With these flags added, or in place of those of the same name, and without the named ones."""
        named = {flag.name: flag for flag in (*self.flags, *flags) if flag.name not in without}
        return FlagGroup(self.title, *named.values(), name=self.name)


def takes(*groups: FlagGroup) -> Callable[[Command], Command]:
    """Give a command these flags.

    A parameter that is named as a flag's keyword gets its value. One that is named as a group gets that
    group's other flags, as a dictionary. The rest arrive as ``**keywords``. A flag whose value is None is in
    no dictionary, so the library's default stands for it.
    """

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters

        @functools.wraps(command)
        def run(**typed: Any) -> None:
            arguments: Keywords = {}
            for group in groups:
                others = arguments.setdefault(group.name, {}) if group.name in own else arguments
                for flag in group.flags:
                    value = typed[flag.keyword]
                    value = None if value in (None, []) else flag.kind.read(flag.name, value)
                    if flag.keyword in own:
                        arguments[flag.keyword] = value
                    elif value is not None:
                        others[flag.keyword] = value
            command(**arguments)

        parameters = [flag.parameter(group.title) for group in groups for flag in group.flags]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


class GroupedHelp(TyperCommand):
    """A command whose help lists its flags under their groups' titles."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title = ""
        for parameter in self.get_params(ctx):
            title = getattr(parameter, "rich_help_panel", None) or title  # --help joins the last group
            if record := parameter.get_help_record(ctx):
                name = parameter.metavar if parameter.param_type_name == "argument" else None
                sections.setdefault(title, []).append((name or record[0], record[1]))
        width = max(len(name) for records in sections.values() for name, _ in records)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in records])


def whole(name: str, text: str) -> int:
    """A whole number, which may be typed as 1e6."""
    try:
        if float(text).is_integer():
            return int(Decimal(text))
    except (ValueError, InvalidOperation):
        pass
    raise InputError(f"{name} must be a whole number, got {text!r}")


def indices(name: str, text: str) -> list[int]:
    """Degrees, rows or columns, typed as ``2,3,8-13``."""
    found: list[int] = []
    for item in text.replace(",", " ").split():
        ends = item.replace(":", "-").split("-")
        if (
            len(ends) > 2
            or not all(end.isdecimal() and len(end) < 5 for end in ends)
            or int(ends[0]) > int(ends[-1])
        ):
            raise InputError(f"cannot read {item!r} in {name}: type whole numbers such as 2,3,8-13")
        found += range(int(ends[0]), int(ends[-1]) + 1)
    return found


def values(name: str, texts: list[str]) -> list[float]:
    """Numbers typed as lists and inclusive ranges. Decimal steps give 0.3 and not 0.30000000000000004."""
    found: list[float] = []
    for item in " ".join(texts).replace(",", " ").split():
        try:
            parts = [Decimal(part) for part in item.replace(":x", ":").split(":")]
        except InvalidOperation:
            parts = []
        if len(parts) not in (1, 3) or not all(part.is_finite() and math.isfinite(part) for part in parts):
            raise InputError(f"cannot read {item!r} in {name}: type numbers as a,b,c or start:stop:step")
        found += map(float, parts if len(parts) == 1 else _range(name, item, *parts))
    if not found:
        raise InputError(f"{name} has no values")
    return found


def _range(name: str, item: str, start: Decimal, stop: Decimal, step: Decimal) -> list[Decimal]:
    geometric = ":x" in item
    if geometric and min(start, stop, step) > 0 and step != 1:
        steps = (stop / start).ln() / step.ln()
    else:
        steps = Decimal(-1) if geometric or not float(step) else (stop - start) / step
    if not 0 <= steps < MAX_VALUES:
        raise InputError(f"the range {item!r} in {name} must reach its end in under {MAX_VALUES:,} steps")
    return [
        start * step**k if geometric else start + step * k for k in range(int(steps + Decimal("1e-9")) + 1)
    ]


def _lengths(name: str, texts: list[str]) -> list[float]:
    """Those of a geometric range are rounded."""
    found = values(name, texts)
    return [round(length) for length in found] if any(":x" in text for text in texts) else found


def _one_or_several(name: str, text: str) -> float | list[float]:
    found = values(name, [text])
    return found if len(found) > 1 else found[0]


NAME = Kind(str, "NAME")
PATH = Kind(Path, "FILE")
PATHS = Kind(list[Path], "FILE")
SWITCH = Kind(bool, None)
OFF_SWITCH = Kind(bool, None, lambda name, is_given: not is_given)
NUMBER = Kind(float, "NUMBER")
SECONDS = Kind(float, "SECONDS")
NUMBERS = Kind(list[str], "LIST", values)
LENGTHS = Kind(list[str], "LIST", _lengths)
ONE_OR_SEVERAL = Kind(str, "LIST", _one_or_several)
WHOLE = Kind(str, "INTEGER", whole)
WHOLES = Kind(str, "A,B,...", lambda name, text: [whole(name, item) for item in text.split(",")])
INDICES = Kind(str, "A,B-C", indices)
