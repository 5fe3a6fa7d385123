"""`Shape`: the `Limits` at one size of base, with the test of a base, and the standards' parity part."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.values.limits import CORE_ROWS, Limits

MOST_CELLS = 3200
"""Of a base that is designed. 5G's largest has 3,128."""
_PUNCTURED_A_COLUMN, _PUNCTURED_A_ROW = 0.1, 0.25
"""The punctured columns are usually at most these shares of the sent columns, and of the redundancy."""
_TRIPLE_GIRTH = 12
"""Shifts commute, so two block rows that share three columns have a cycle of this length."""
FREE = -1
"""In place of a shift that the parity part does not fix."""


class Shape(NamedTuple):
    """In blocks. The punctured columns come first, and the parity columns last."""

    sent: int
    information: int
    punctured: int
    limits: Limits

    @classmethod
    def usual(cls, sent: int, information: int, limits: Limits) -> "Shape":
        """With the usual number of punctured columns, or as many as the limits allow. See `conflict`."""
        share = min(_PUNCTURED_A_COLUMN * sent, _PUNCTURED_A_ROW * (sent - information))
        most = min(max(round(share), 1), information) if limits.puncture else 0
        shapes = [cls(sent, information, count, limits) for count in range(most, -1, -1)]
        return next((shape for shape in shapes if not shape.conflict()), shapes[-1])

    @property
    def columns(self) -> int:
        return self.sent + self.punctured

    @property
    def rows(self) -> int:
        return self.columns - self.information

    @property
    def var_degree(self) -> int:
        return self.limits.max_degrees[0]

    @property
    def check_degree(self) -> int:
        return self.limits.max_degrees[1]

    @property
    def members(self) -> list["Shape"]:
        """Of its family, from the shortest to itself. Each is the first columns, and the rows within them."""
        given, z = self.limits, self.limits.circulant
        return [
            self._replace(sent=n // z, limits=replace(given, max_edges=edges, shorter=()))
            for n, edges in (*given.shorter, (self.sent * z, given.max_edges))
        ]

    @property
    def rate(self) -> float:
        return self.information / self.sent

    @property
    def edges(self) -> int:
        """The most in all."""
        by_degrees = min(self.rows * self.check_degree, self.columns * min(self.var_degree, self.rows))
        return min(by_degrees, (self.limits.max_edges or 2**62) // self.limits.circulant)

    @property
    def least_degree(self) -> int:
        """Of a column that is no leaf. A leaf has degree 1, and a row of its own."""
        return max(self.limits.least_degree, 2)

    @property
    def cores(self) -> list[int]:
        """The numbers of rows without a leaf for which the standards' parity part fits."""
        fewest = CORE_ROWS if self.limits.least_degree == 1 else max(self.rows, CORE_ROWS)
        fits = self.least_degree == 2 and self.var_degree >= CORE_ROWS
        members = self.members
        sizes = range(fewest, members[0].rows + 1) if fits else ()
        return [core for core in sizes if all(member._holds(core) for member in members)]

    def excesses(self, base: Any, parity: Any) -> list[Any]:
        """By how many edges ``base`` passes each limit. They are linear, given the leaves of ``parity``.

        It is the test of a legal base, for NumPy's or JAX's arrays. A row with a leaf protects nothing when
        that bit is wrong, so every other column has two edges elsewhere.
        """
        leaves, is_extension = extensions(parity)
        if self.limits.least_degree > 1:
            leaves, is_extension = 0 * leaves, 0 * is_extension
        rows, columns = base.sum(-1), base.sum(-2)
        in_core = (base * (1 - is_extension)[..., None]).sum(-2)
        return [
            *((rows * is_within(parity, m.columns)).sum(-1, keepdims=True) - m.edges for m in self.members),
            rows - self.check_degree,
            2 - rows,
            columns - self.var_degree,
            self.least_degree * (1 - leaves) - in_core,
        ]

    def conflict(self) -> str | None:
        """Which limits no base can meet together, if there are such."""
        given, z, least = self.limits, self.limits.circulant, self.least_degree
        for member in self.members if given.shorter else ():
            if cause := member.conflict():
                return f"at n = {member.sent * z:,}, {cause}"
        if given.shorter and not self.cores:
            return "each member's max_edges and degrees can be met, but by no core that they all share"
        if least > self.var_degree:
            return f"min_var_degree {least} is over max_var_degree {self.var_degree}"
        if least > self.rows:
            return f"min_var_degree {least} needs as many block rows, and circulant {z} leaves {self.rows}"
        if given.encodable and least > 2:
            return f"encodable needs a parity column of degree 2 or less, and min_var_degree is {least}"
        if given.encodable and self.var_degree < CORE_ROWS:
            return f"encodable needs a parity column of degree 3, and max_var_degree is {self.var_degree}"
        if given.encodable and self.rows < CORE_ROWS:
            return (
                f"encodable needs {CORE_ROWS} block rows, and circulant {z} leaves {self.rows} at this rate"
            )
        if not self.cores and (given.encodable or self.columns * least > self.edges):
            return self._too_few_edges()
        has_triple = self.columns * math.comb(given.least_degree, 2) > 2 * math.comb(self.rows, 2)
        if has_triple and (given.girth or 0) > _TRIPLE_GIRTH:
            return (
                f"with circulant {z} and min_var_degree {least}, two block rows share three columns, and no "
                f"shifts give those a girth over {_TRIPLE_GIRTH}"
            )
        return self._too_few_bits()

    def check(self) -> None:
        """Raise unless a base of this shape can be designed."""
        self.check_size()
        if cause := self.conflict():
            raise RequirementError(f"no base meets the limits: {cause}")

    def check_size(self) -> None:
        if self.rows * self.columns > MOST_CELLS:
            z = self.limits.circulant
            least = math.ceil(z * math.sqrt(self.rows * self.columns / MOST_CELLS))
            raise InputError(
                f"circulant {z} gives a base of {self.rows:,} by {self.columns:,} blocks, and a designed one "
                f"has at most {MOST_CELLS:,}: take a circulant of {least:,} or more"
            )

    def _needed(self, core: int) -> tuple[int, int]:
        """The fewest edges in the core, and in the other rows."""
        return 2 * (self.information + core) + 1, 2 * (self.rows - core)

    def _holds(self, core: int) -> bool:
        inner, outer = self._needed(core)
        spare = (self.information + core) * self.var_degree - inner
        return inner + outer <= self.edges and inner <= core * self.check_degree and outer <= 2 * spare

    def _fewest_edges(self) -> int:
        return self.columns * self.least_degree + self.limits.encodable

    def _too_few_edges(self) -> str:
        given, z, needed = self.limits, self.limits.circulant, self._fewest_edges()
        least = f"min_var_degree {given.least_degree}" if given.least_degree > 1 else "two ones a column"
        causes = " and ".join(["encodable"] * given.encodable + [least])
        if needed > self.rows * self.check_degree:
            limit = f"max_check_degree {self.check_degree} allows {self.rows * self.check_degree * z:,}"
        else:
            limit = f"max_edges is {given.max_edges or 0:,}"
        return f"with {causes} this rate needs {needed * z:,} edges, and {limit}"

    def _too_few_bits(self) -> str | None:
        """Moore's bound, at the mean degrees of the sparsest base."""
        girth, edges, z = self.limits.girth or 0, self._fewest_edges(), self.limits.circulant
        onward = edges / self.rows - 1, edges / self.columns - 1
        bits = sum(onward[0] ** ((i + 1) // 2) * onward[1] ** (i // 2) for i in range(girth // 2))
        if bits <= self.columns * z:
            return None
        return (
            f"girth {girth} and min_var_degree {self.limits.least_degree} need {math.ceil(bits):,} bits "
            f"at this rate, and n is {self.sent * z:,}"
        )


def parity_part(rows: int, core: int, middle: int) -> np.ndarray:
    """The standards': a column of degree 3, a double diagonal through the core, and a leaf on each other row.

    >>> parity_part(4, 3, 1).tolist()
    [[1, 1, 0, 0], [1, 1, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1]]
    """
    part = np.eye(rows, dtype=int)
    part[np.arange(core - 1), np.arange(1, core)] = 1
    part[[middle, core - 1], 0] = 1
    return part


def extensions(base: Any) -> tuple[Any, Any]:
    """Which columns are leaves, and which rows have one. Both are 0 or 1, for NumPy's or JAX's arrays."""
    rows, columns = base.shape[-2:]
    leaves = (base.sum(-2) == 1) * (base.max(-2) == 1) * (np.arange(columns) >= columns - rows)
    return leaves, (base * leaves[..., None, :]).sum(-1) > 0


def is_within(base: Any, columns: int) -> Any:
    """Which rows lie wholly within the first columns, for NumPy's or JAX's arrays."""
    return base[..., columns:].sum(-1) == 0


def prefix(base: Any, columns: int) -> Any:
    """The member of a family that has so many columns. Each later one is a leaf, and its row goes with it.

    >>> prefix(np.array([[1, 1, 0, 1], [1, 1, 1, 0]]), 3).tolist()
    [[1, 1, 1]]
    """
    dropped = base.shape[1] - columns
    return base[(~is_within(base, columns)).argsort(stable=True)[:-dropped], :columns] if dropped else base


def parity_shifts(base: np.ndarray) -> np.ndarray:
    """The shifts that make the standards' parity part encodable, in any order of the rows.

    Its columns of degree 2 may join the core's rows in any tree, and not only in a double diagonal.
    The sum of the core's rows is then one circulant. Every other cell, and any other base, has `FREE`.
    """
    shifts, (leaves, is_extension) = np.full(base.shape, FREE), extensions(base)
    is_parity = np.arange(base.shape[1]) >= base.shape[1] - len(base)
    core = base * (is_parity & ~leaves) * ~is_extension[:, None]
    degrees = core.sum(0)
    tree, firsts = core[:, degrees == 2], np.flatnonzero(degrees == 3)
    is_standard = base.max() == 1 and firsts.size == 1 and tree.shape[1] == (~is_extension).sum() - 1
    if is_standard and round(np.linalg.det(base[:, is_parity])) % 2 and leaves.sum() == is_extension.sum():
        shifts[(core + base * leaves) > 0] = 0
        shifts[_farthest_two(tree, np.flatnonzero(core[:, firsts[0]])), firsts[0]] = 1
    return shifts


def _farthest_two(tree: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of these rows, along the columns. Equal shifts in the two close a cycle with the path between them."""
    reached, distances = np.eye(len(tree))[rows], np.zeros((rows.size, rows.size))
    for _ in tree.T:
        distances += reached[:, rows] == 0
        reached = np.minimum(reached @ tree @ tree.T, 1)
    return rows[[*np.unravel_index(distances.argmax(), distances.shape)]]
