"""A table of whole numbers: shifts, or a protograph's edge counts."""

import re

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.table.cells import BLANK, DASH, MISSING, NUMERIC, ONE, Row, Table, terms, whole_number
from jaxldpc.files.tokens import MAX_DIGITS

Term = tuple[int, int, int]
"""A row, a column and a shift."""

MAX_CELLS = 20_000_000
LEAST_SERIES = 4
_UNUSABLE = re.compile(f"[^{re.escape(NUMERIC)}]")
_NO_NUMBER = re.compile(
    r"(?<![\w/#.<])-?(?:(?:np\.|numpy\.|math\.)?(?:nan|inf)|none|null|na|∞|\\infty)(?![\w/])", re.I
)
_SPACED_PLUS = re.compile(r"(?<=\d) \+ (?=\d)")


def with_missing_marked(text: str) -> str:
    """A text of shifts, in which NaN and its like are `MISSING`, and a sum is one word."""
    return _SPACED_PLUS.sub("+", _NO_NUMBER.sub(MISSING, text))


def to_array(table: Table, dash: int, notes: list[Note], sums: list[Term] | None = None) -> np.ndarray:
    """A bare dash has the value ``dash``. A sum has its first term, and ``sums`` gets the others."""
    check_cells(*table.shape)
    rows = []
    for k, row in enumerate(table.rows):
        plain = dict(row.others)
        for index, text in row.others.items():
            if sums is not None and "+" in text and (shifts := terms(text)):
                sums += ((index, k, s) if table.transposed else (k, index, s) for s in shifts[1:])
                plain[index] = str(shifts[0])
        missing = [index for index, text in plain.items() if text == MISSING]
        found = values(row._replace(others=plain | dict.fromkeys(missing, DASH)), dash)
        rows.append(np.where(np.isin(np.arange(found.size), missing), np.nan, found) if missing else found)
    array = np.array(rows)
    for side, series in (("column", array[:, 0]), ("row", array[0])):
        if counts(series) and len(series) >= LEAST_SERIES:
            message = (
                f"The first {side} counts from {series[0]:.0f} to {series[-1]:.0f}, and was taken as "
                "entries. If it only numbers the others, remove it."
            )
            notes.append(Note("counting", message))
    return array.T if table.transposed else array


def check_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"the table has {rows * columns:,} cells, and the limit for whole numbers is {MAX_CELLS:,}"
        )


def counts(series: np.ndarray) -> bool:
    """Whether it goes 0, 1, 2, … or 1, 2, 3, …"""
    return series[0] in (0, 1) and bool((np.diff(series) == 1).all())


def values(row: Row, dash: int = -1) -> np.ndarray:
    if wrong := _UNUSABLE.search(row.kinds):
        raise _unusable(row, wrong.start())
    kinds = np.frombuffer(row.kinds.encode(), "S1")
    found = np.where(kinds == DASH.encode(), dash, kinds == ONE.encode())
    for index, text in row.others.items():
        try:
            value = whole_number(text)
        except ValueError:
            raise _unusable(row, index) from None
        if value is None:
            continue
        if abs(value) >= 10**MAX_DIGITS:
            raise InputError(f"line {row.line}: cell {index + 1} is over the limit of {MAX_DIGITS} digits")
        found[index] = value
    return found


def _unusable(row: Row, index: int) -> InputError:
    fault = (
        "is empty" if row.kinds[index] == BLANK else f"is {row.cell(index)[:20]!r}, and not a whole number"
    )
    return InputError(f"line {row.line}: cell {index + 1} {fault}")
