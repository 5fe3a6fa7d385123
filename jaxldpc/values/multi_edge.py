"""Multi-edge ensembles: kinds of bit and of check, whose sockets are matched within classes of edge.

Nothing here imports JAX: a `MultiEdge` is a pytree because it is a NamedTuple.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.tracing import library, nan_unless, stacked

BALANCE_TOLERANCE = 0.005
"""Counts rounded for print may give the two sides of a class edge totals that differ by this share."""

Node = tuple[Any, Sequence[int]]
"""A kind of node: its count, and its degree in each class."""


@dataclass(frozen=True)
class Kinds:
    """The structure of a multi-edge ensemble, without its counts. It is static under JAX."""

    bits: tuple[tuple[int, ...], ...]
    """For each kind of bit, its degree in each class."""
    checks: tuple[tuple[int, ...], ...]
    punctured: tuple[int, ...] = ()

    @cached_property
    def bit_degrees(self) -> np.ndarray:
        return np.array(self.bits)

    @cached_property
    def check_degrees(self) -> np.ndarray:
        return np.array(self.checks)

    @cached_property
    def sent(self) -> np.ndarray:
        """For each kind of bit, whether it is transmitted."""
        return ~np.isin(np.arange(len(self.bits)), self.punctured)

    @property
    def classes(self) -> int:
        return len(self.bits[0])

    @property
    def is_pair(self) -> bool:
        """Whether a degree distribution pair describes the same ensemble."""
        return self.classes == 1 and not self.punctured and min(self.bits + self.checks) > (1,)


class MultiEdge(NamedTuple):
    """A multi-edge ensemble. Make one with `from_protograph` or `from_nodes`.

    It is a pytree whose leaves are ``bits`` and ``checks``, the count of each kind for each bit that is sent.
    ``_replace`` swaps those for others, tracers included. Only their ratios matter.

    >>> ar4ja = MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], punctured=[1])
    >>> ar4ja.bits.tolist(), float(jl.rate(ar4ja))
    ([0.25, 0.25, 0.25, 0.25, 0.25], 0.5)
    """

    bits: Any
    checks: Any
    static: dict[Kinds, None]
    """JAX keeps a dictionary's keys out of the leaves, so the kinds are static with no class to register."""

    @classmethod
    def from_protograph(cls, base: Any, punctured: Iterable[int] = ()) -> "MultiEdge":
        """Lifts of ``base``, whose entries count edges. Rows are checks, and columns are numbered from 0.

        Each edge is lifted by a permutation of its own, so each is a class. The entries set the ensemble's
        structure, so they cannot be traced.

        >>> MultiEdge.from_protograph([[3, 3]]).kinds.classes
        6
        """
        table = _edge_counts(base)
        rows, columns = (np.repeat(index, table[table > 0]) for index in np.nonzero(table))
        bits = [(1, columns == v) for v in range(table.shape[1])]
        checks = [(1, rows == c) for c in range(table.shape[0])]
        return cls._checked(bits, checks, punctured, "column")

    @classmethod
    def from_nodes(
        cls, bits: Iterable[Node], checks: Iterable[Node], punctured: Iterable[int] = ()
    ) -> "MultiEdge":
        """From kinds of node, each a count and its degree in every class. Kinds are numbered from 0.

        It is differentiable in the counts. Traced counts that would be refused give NaN.

        >>> MultiEdge.from_nodes(bits=[(2, [3])], checks=[(1, [6])]).checks.tolist()
        [0.5]
        """
        return cls._checked(bits, checks, punctured, "kind")

    @classmethod
    def _checked(cls, bits: Any, checks: Any, punctured: Iterable[int], noun: str) -> "MultiEdge":
        (bit_counts, bit_rows), (check_counts, check_rows) = _side("bit", bits), _side("check", checks)
        if len({len(row) for row in bit_rows + check_rows}) > 1:
            raise InputError("every kind of bit and of check must list a degree for the same classes")
        last = len(bit_rows) - 1
        hidden = {valid.whole(f"a punctured {noun}", v, 0, last) for v in valid.several(punctured)}
        if len(hidden) == len(bit_rows):
            raise InputError(f"every {noun} is punctured, so nothing is sent")
        kinds = Kinds(bit_rows, check_rows, tuple(sorted(hidden)))
        e = valid_counts(cls(bit_counts, check_counts, {kinds: None}))
        _check_recoverable(e, noun)
        return e.normalised()

    @property
    def kinds(self) -> Kinds:
        (kinds,) = self.static
        return kinds

    @property
    def punctured(self) -> tuple[int, ...]:
        return self.kinds.punctured

    def normalised(self) -> "MultiEdge":
        """With the counts scaled to one sent bit."""
        sent = (self.bits * self.kinds.sent).sum(-1, keepdims=True)
        return self._replace(bits=self.bits / sent, checks=self.checks / sent)

    def nodes(self) -> tuple[list[Node], list[Node]]:
        """The first two arguments of `from_nodes`."""
        valid.untraced("the ensemble", self)
        bits = zip(np.asarray(self.bits).tolist(), self.kinds.bits, strict=True)
        checks = zip(np.asarray(self.checks).tolist(), self.kinds.checks, strict=True)
        return list(bits), list(checks)

    def protograph(self) -> np.ndarray | None:
        """The base matrix, if all counts are equal and each class joins one kind of bit to one of check."""
        counts = np.append(*valid.untraced("the ensemble", self[:2]))
        sides = self.kinds.bit_degrees, self.kinds.check_degrees
        if not np.allclose(counts, counts[0]) or any(((side > 0).sum(0) != 1).any() for side in sides):
            return None
        return (sides[1] > 0) @ sides[0].T

    def edge_degrees(self) -> tuple[dict[int, float], dict[int, float]]:
        """For bits and for checks, each total degree in use with its fraction of all edges."""
        bits, checks = (_shares(counts * degrees, degrees) for counts, degrees in self._totals())
        return bits, checks

    def node_degrees(self) -> tuple[dict[int, float], dict[int, float]]:
        """For bits, punctured ones included, and for checks, each total degree with its fraction of nodes."""
        bits, checks = (_shares(counts, degrees) for counts, degrees in self._totals())
        return bits, checks

    def used(self) -> "MultiEdge":
        """Without the kinds whose count is 0, and the classes that this leaves empty."""
        valid.untraced("the ensemble", self)
        kinds, bits, checks = self.kinds, np.asarray(self.bits), np.asarray(self.checks)
        classes = bits @ kinds.bit_degrees > 0
        return MultiEdge.from_nodes(
            zip(bits[bits > 0], kinds.bit_degrees[bits > 0][:, classes], strict=True),
            zip(checks[checks > 0], kinds.check_degrees[checks > 0][:, classes], strict=True),
            np.flatnonzero(~kinds.sent[bits > 0]),
        )

    def _totals(self) -> list[tuple[np.ndarray, np.ndarray]]:
        sides = (self.bits, self.kinds.bit_degrees), (self.checks, self.kinds.check_degrees)
        return [
            (np.asarray(valid.untraced("the ensemble", counts)), degrees.sum(1)) for counts, degrees in sides
        ]


def valid_counts(e: MultiEdge) -> MultiEdge:
    """``e``, if its sockets can be matched. Other counts are refused or, if they are traced, become NaN."""
    if library(e) is np:
        check_counts_of(e)
        return e
    is_valid = _are_counts(e) & _sends(e) & _is_balanced(e).all()
    return e._replace(bits=nan_unless(is_valid, e.bits), checks=nan_unless(is_valid, e.checks))


def check_counts_of(e: MultiEdge) -> None:
    """Refuse counts that are traced, or whose sockets do not match. Small faults are allowed."""
    if not _are_counts(valid.untraced("the ensemble", e)):
        raise InputError("a kind of node has a negative or non-finite count")
    if not _sends(e):
        raise InputError("no bit is sent: every kind that is not punctured has a count of 0")
    on_bits, on_checks = _sockets(e)
    for index in np.flatnonzero(~_is_balanced(e)):
        raise InputError(
            f"class {index} has {on_bits[index]:.6g} sockets on bits and {on_checks[index]:.6g} on checks, "
            "and they must be equal"
        )


def _are_counts(e: MultiEdge) -> Any:
    xp = library(e)
    counts = xp.append(e.bits, e.checks)
    return xp.isfinite(counts).all() & (counts.min() >= -BALANCE_TOLERANCE * counts.max())


def _sends(e: MultiEdge) -> Any:
    return e.bits @ e.kinds.sent > 0


def _sockets(e: MultiEdge) -> tuple[Any, Any]:
    return e.bits @ e.kinds.bit_degrees, e.checks @ e.kinds.check_degrees


def _is_balanced(e: MultiEdge) -> Any:
    """Whether each class has as many sockets on bits as on checks."""
    on_bits, on_checks = _sockets(e)
    larger = library(e).maximum(on_bits, on_checks).clip(BALANCE_TOLERANCE)
    return abs(on_bits - on_checks) <= BALANCE_TOLERANCE * larger


def _check_recoverable(e: MultiEdge, noun: str) -> None:
    """With every sent bit received, peeling must at least be able to start on each punctured kind."""
    present, used = (np.ones(side.shape, bool) if valid.is_traced(side) else side > 0 for side in e[:2])
    bits, checks = e.kinds.bit_degrees, e.kinds.check_degrees[used]
    stuck = ~e.kinds.sent & present
    while stuck.any():
        blocked = ~(bits[present & ~stuck] > 0).any(0)  # classes in which every edge is on a stuck bit
        others_blocked = (checks @ blocked)[:, None] - blocked
        opened = ((checks > 0) & (others_blocked == 0)).any(0)
        freed = stuck & (bits @ opened > 0)
        if not freed.any():
            plural, names = "s" if stuck.sum() > 1 else "", ", ".join(map(str, np.flatnonzero(stuck)))
            raise InputError(
                f"peeling cannot recover the punctured {noun}{plural} {names} (counting from 0), even with "
                "nothing erased: every check on them has two or more punctured edges"
            )
        stuck &= ~freed


def _edge_counts(base: Any) -> np.ndarray:
    valid.untraced("the protograph", base)
    try:
        table = np.asarray(base.toarray() if hasattr(base, "toarray") else base, dtype=float)
    except (TypeError, ValueError):
        raise InputError("a protograph is a table of whole numbers, with rows of one length") from None
    if table.ndim != 2 or not table.size:
        raise InputError(f"a protograph has rows and columns, and this has the shape {table.shape}")
    if (wrong := np.argwhere(~(table >= 0) | (table != np.round(table)))).size:
        row, column = wrong[0]
        raise InputError(
            f"a protograph's entries count edges, but row {row}, column {column} (counting from 0) "
            f"holds {table[row, column]:g}"
        )
    if table.sum() > valid.MAX_PROTOGRAPH_EDGES:
        raise InputError(
            f"the protograph has {table.sum():,.0f} edges, and the limit is {valid.MAX_PROTOGRAPH_EDGES:,}"
        )
    for name, axis in (("row", 1), ("column", 0)):
        if (empty := np.flatnonzero(table.sum(axis) == 0)).size:
            raise InputError(f"{name} {empty[0]} of the protograph (counting from 0) is empty")
    return table.astype(int)


def _side(name: str, nodes: Any) -> tuple[Any, tuple[tuple[int, ...], ...]]:
    """The counts and the degrees of the kinds on one side."""
    try:
        counts, degrees = zip(*nodes, strict=True)
        rows = [np.asarray(valid.untraced(f"a {name}'s degree", row), dtype=float) for row in degrees]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name}s must list at least one kind, as (count, [degree in each class])") from None
    for index, row in enumerate(rows):
        if row.ndim != 1 or not ((row >= 0) & (row == np.round(row)) & (row <= valid.MAX_NODES)).all():
            raise InputError(f"{name} kind {index} must list a whole degree of 0 or more for each class")
        if not row.any():
            raise InputError(f"{name} kind {index} has no edge")
    names = [f"the count of a {name} kind"] * len(counts)
    return stacked(names, counts), tuple(tuple(row.astype(int).tolist()) for row in rows)


def _shares(weights: np.ndarray, degrees: np.ndarray) -> dict[int, float]:
    totals = np.bincount(degrees, weights)
    return {d: float(total / totals.sum()) for d, total in enumerate(totals) if total > 0}
