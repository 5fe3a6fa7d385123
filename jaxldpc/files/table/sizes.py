"""The size that a declaration or a printout gives for its table."""

import re
from typing import NamedTuple, NoReturn

from jaxldpc.base.errors import InputError
from jaxldpc.files.text import line_at

_NEAR = 4000
"""A printed size is this near to the start or the end of its text."""
_N = r"(\d{1,9})"
_PRINTED = re.compile(
    rf"^ *\[{_N} rows x {_N} columns\]"  # pandas
    rf"|^ *{_N}[×x]{_N} (?:(?:logical|u?int\d+|single|double|sparse \w+) (?:array|matrix)|\w*Matrix[{{:])",
    re.M,
)
_SIDE = r"\s*(\w{0,40})\s*"
_BEFORE = re.compile(rf"\[{_SIDE}(?:\]\s*\[|[,*]){_SIDE}\][\s\w]*=?\s*$")  # C, Java and C#
_LENGTH = re.compile(rf"\w\s*\[{_SIDE}\]\s*=\s*$")
_AFTER = re.compile(
    r"(?:\.reshape\(|\.view\(|shape=)\s*[(\[]?\s*(-?\w+)\s*,\s*(-?\w+)\s*[)\]](?!\s*,\s*order)"
)


class Size(NamedTuple):
    """None is a side that is left open."""

    line: int
    rows: int | None
    columns: int | None

    def check(self, shape: tuple[int, int]) -> None:
        if self.rows not in (None, shape[0]) or self.columns not in (None, shape[1]):
            refuse(self.line, (self.rows, self.columns), shape)


def refuse(line: int, declared: tuple[int | None, int | None], shape: tuple[int, int]) -> NoReturn:
    rows, columns = ("any" if side is None else side for side in declared)
    raise InputError(
        f"line {line}: it declares {rows} by {columns}, and the table is {shape[0]} by {shape[1]}"
    )


def printed(text: str) -> Size | None:
    """As pandas, MATLAB and Julia print it beside the table."""
    found = _PRINTED.search(text, 0, _NEAR) or _PRINTED.search(text, max(0, len(text) - _NEAR))
    if not found:
        return None
    rows, columns = (int(side) for side in found.groups() if side)
    return Size(line_at(text, found.start()), rows, columns)


def declared(before: str, after: str, line: int, source: str) -> Size | None:
    """From the code around an array: ``H[6][40] =``, or ``.reshape(6, 40)``. ``source`` defines any names."""
    found = _BEFORE.search(before) or _AFTER.search(after)
    return Size(line, _value(found[1], source), _value(found[2], source)) if found else None


def length(before: str, source: str) -> int | None:
    """The cells of ``H[240] =``."""
    found = _LENGTH.search(before)
    return _value(found[1], source) if found else None


def _value(side: str, source: str) -> int | None:
    if re.fullmatch(_N, side):
        return int(side)
    if not side.isidentifier():
        return None
    defined = re.search(
        rf"(?:#\s*define\s+{side}\s+\(?|\b{side}\s*=\s*){_N}[uU]?\)? *(?:[;,}}\n]|/[/*])", source
    )
    return int(defined[1]) if defined else None
