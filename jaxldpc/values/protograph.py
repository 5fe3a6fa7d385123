"""A protograph whose cells are real numbers. Nothing here imports JAX."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.tracing import library

MAX_CELL, MAX_CELLS = 8, 10_000


class Cut(NamedTuple):
    """A column of a rate-matched code, with the shares of its bits that are sent, punctured and shortened.

    Any other bits are unsent parity bits, which were removed with their checks.
    """

    column: int
    sent: float
    punctured: float
    shortened: float


@dataclass(frozen=True)
class ColumnLayout:
    """How a protograph's columns are sent. It is static under JAX."""

    punctured: tuple[int, ...]
    cuts: tuple[Cut, ...] = ()
    information: tuple[float, ...] = ()
    """The share of each column that is information, where that is not simply the first columns."""


class _ProtographFields(NamedTuple):
    static: dict[ColumnLayout, None]
    """JAX keeps a dictionary's keys out of the leaves, so the layout is static with no class to register."""
    base: Any


class Protograph(_ProtographFields):
    """A base of edge counts, which is a pytree of that one real array.

    A cell between two whole numbers has the larger one with that chance: 0.3 is an edge that exists three
    times in ten. So the model is continuous in the base, and smooth between whole numbers.

    Args:
        base: Checks by bits, with cells from 0 to 8. The rows are in the order of a layered decoder.
        punctured: The columns that are not sent, numbered from 0.

    >>> p = Protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], punctured=[1])
    >>> p.base.shape, p.punctured, p.rate
    ((3, 5), (1,), 0.5)
    """

    __slots__ = ()

    def __new__(cls, base: Any, punctured: Any = ()) -> "Protograph":
        if isinstance(base, dict):  # JAX and pickle rebuild a named tuple from its fields, in order
            return super().__new__(cls, base, punctured)
        table = _table(base)
        hidden = _punctured(valid.several(punctured), table.shape[1])
        if not valid.is_traced(table):
            check_cells(table)
        return super().__new__(cls, {ColumnLayout(hidden): None}, table)

    @property
    def layout(self) -> ColumnLayout:
        (layout,) = self.static
        return layout

    @property
    def punctured(self) -> tuple[int, ...]:
        return self.layout.punctured

    @property
    def rate(self) -> float:
        """The design rate, over the bits that are sent."""
        (rows, columns), (sent, _, shortened) = self.base.shape[-2:], self.shares()
        return float((columns - rows - shortened.sum()) / sent.sum())

    def shares(self) -> np.ndarray:
        """Three rows: the shares of each column's bits that are sent, punctured and shortened."""
        is_hidden = np.isin(np.arange(self.base.shape[-1]), self.punctured)
        shares = np.outer([1.0, 0, 0], ~is_hidden) + np.outer([0, 1, 0], is_hidden)
        for column, *parts in self.layout.cuts:
            shares[:, column] = parts
        return shares

    def counted(self, is_all: bool) -> np.ndarray:
        """Each column's bits, or only its information bits, for each sent bit."""
        (rows, columns), (sent, punctured, _) = self.base.shape[-2:], self.shares()
        information = self.layout.information or np.arange(columns) < columns - rows
        return np.maximum(information, 1.0 * is_all) * (sent + punctured) / sent.sum()

    def with_base(self, base: Any) -> "Protograph":
        """Another base, with the same columns punctured and cut."""
        return Protograph(base, self.punctured)._replace(static=self.static)

    def whole(self) -> np.ndarray:
        """The base as integers, which a matrix needs."""
        base = np.asarray(valid.untraced("the protograph", self.base))
        if (is_real := base != base.round()).any():
            row, column = np.argwhere(is_real)[0]
            raise InputError(
                f"the cell in row {row}, column {column} is {base[row, column]:g}: round the base"
            )
        return base.astype(np.int64)

    def reordered(self, rows: Iterable[int]) -> "Protograph":
        """With its rows in this order."""
        return self.with_base(self.base[np.array(list(rows))])

    def node_degrees(self) -> tuple[dict[int, float], ...]:
        """The fractions of the bits, and of the checks, at each degree."""
        return self._degrees(0)

    def edge_degrees(self) -> tuple[dict[int, float], ...]:
        """The same fractions of the edges."""
        return self._degrees(1)

    def _degrees(self, power: int) -> tuple[dict[int, float], ...]:
        sides = (np.bincount(side, side**power) for side in (self.whole().sum(0), self.whole().sum(1)))
        return tuple(
            {d: float(share / side.sum()) for d, share in enumerate(side) if share} for side in sides
        )

    def __repr__(self) -> str:
        cuts = f", cuts={self.layout.cuts}" if self.layout.cuts else ""
        return f"Protograph({self.base!r}, punctured={self.punctured}{cuts})"


def check_cells(base: np.ndarray, tolerance: float = 0.0) -> None:
    """Refuse a cell out of range, or an empty row or column. ``tolerance`` is for finite differences."""
    is_bad = ~((base >= -tolerance) & (base <= MAX_CELL))
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        cell = f"the cell in row {row}, column {column} is {base[row, column]:g}"
        hint = ", and is not a shift or −1 for a zero block" if base[row, column] == -1 else ""
        raise InputError(f"{cell}: a cell counts edges, from 0 to {MAX_CELL}{hint}")
    for axis, name in enumerate(("column", "row")):
        if (empty := np.flatnonzero(base.max(axis) <= 0)).size:
            raise InputError(f"{name} {empty[0]} of the base has no edge")


def _table(base: Any) -> Any:
    try:
        cells = [cell for row in base for cell in row] if isinstance(base, list | tuple) else [base]
        table = library(cells).asarray(base)
        is_table = table.ndim == 2 and table.size > 0 and table.dtype.kind in "biuf"
    except (TypeError, ValueError):
        is_table = False
    if not is_table:
        raise InputError("base must be one table of real numbers, checks by bits; use jax.vmap for a batch")
    if table.size > MAX_CELLS:
        raise InputError(
            f"the base has {table.shape[0]:,} by {table.shape[1]:,} cells, and the limit is {MAX_CELLS:,}: "
            "give the protograph, and not the lifted matrix"
        )
    return table * 1.0 if valid.is_traced(table) else table.astype(float)


def _punctured(given: Iterable[Any], columns: int) -> tuple[int, ...]:
    hidden = {valid.whole("a punctured column", column, 0, columns - 1) for column in given}
    if len(hidden) == columns:
        raise InputError("every column is punctured, so nothing is sent")
    return tuple(sorted(hidden))
