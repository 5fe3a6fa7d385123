"""Degree distributions that are only numbers: a table, a list of pairs, or a bare vector."""

import re

from jaxldpc.base.errors import InputError
from jaxldpc.values.pair import SUM_TOLERANCE

_NUMBER = re.compile(r"(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?(?:/[1-9]\d*|%)?")
_BRACKETS = re.compile(r"(?:\w+\.)?(?:array|Array)\(|,\s*dtype=\w+|[][(){}|\"']")
_LISTED_PAIRS = 12


def as_pairs(name: str, text: str, edge: bool) -> str | None:
    """The table as ``degree:fraction`` pairs, or None if the text is no table."""
    if re.search(r"\d[\"']?\s*:|\^|(?<![^\W\d])[xXzZ](?![^\W\d])", text):
        return None
    rows, words = [], []
    for line in _BRACKETS.sub(" ", text).splitlines():
        cells = _cells(line)
        first = next((k for k, cell in enumerate(cells) if _NUMBER.fullmatch(cell)), len(cells))
        if not all(map(_NUMBER.fullmatch, cells[first:])) or any(re.search(r"\d", c) for c in cells[:first]):
            return None
        words += cells[:first]
        rows += [cells[first:]] if cells[first:] else []
    flat = [cell for row in rows for cell in row]
    if len(flat) < 2:
        return None
    if abs(sum(map(_value, flat)) - 1) <= SUM_TOLERANCE:  # degrees alone would add up to more
        raise _ambiguous(name, flat, edge)
    if len(rows) > 1 and all(len(row) == 2 and row[0].isdecimal() for row in rows):
        degrees, shares = flat[::2], flat[1::2]
    elif len(rows) == 2 and len(rows[0]) == len(rows[1]):
        degrees, shares = rows
    elif len(rows) == 1 and len(flat) % 2 == 0:
        degrees, shares = flat[::2], flat[1::2]
    else:
        degrees, shares = [], []
    if not degrees or not all(degree.isdecimal() and degree.strip("0") for degree in degrees):
        if len(rows) == 1 or len(rows) == len(flat):
            raise _ambiguous(name, flat, edge)
        raise InputError(f"cannot read {name} as a table: it needs two columns, the degree and its fraction")
    in_percent = any("%" in word or "percent" in word.lower() for word in words)
    shares = [share.removesuffix("%") + "%" if in_percent else share for share in shares]
    return "; ".join(f"{degree}:{share}" for degree, share in zip(degrees, shares, strict=True))


def _cells(line: str) -> list[str]:
    """A comma is a decimal mark only within a cell that something else sets apart."""
    cells = [cell.strip(",") for cell in re.sub(r"(?<=\d) +%", "%", line).replace(";", " ").split()]
    cells = [cell for cell in cells if cell]
    if len(cells) > 1 and "." not in line and all(cell.count(",") < 2 for cell in cells):
        return cells
    return [part for cell in cells for part in cell.split(",") if part]


def _value(cell: str) -> float:
    top, _, bottom = cell.replace(",", ".").replace("%", "/100").partition("/")
    return float(top) / float(bottom or 1)


def _ambiguous(name: str, vector: list[str], edge: bool) -> InputError:
    def reading(coefficients: list[str]) -> str:
        pairs = [f"{degree}:{c}" for degree, c in enumerate(coefficients, start=int(edge)) if _value(c)]
        return ", ".join(pairs[:_LISTED_PAIRS] + ["..."] * (len(pairs) > _LISTED_PAIRS))

    return InputError(
        f"{name} is a bare vector, which is ambiguous: with the lowest power first it is "
        f"'{reading(vector)}', and with the highest first, as MATLAB lists it, '{reading(vector[::-1])}'. "
        "Type the pairs that you mean"
    )
