"""Encodable matrices, as in Wi-Fi and 5G: one small solve, and then a back-substitution by blocks.

The parity part is the last block columns, as many as there are block rows. It must be invertible, and lower
triangular once one of its block columns is known, in some order of its rows and its columns. The blocks on
that diagonal are single circulants. A block is a polynomial modulo xᶻ − 1, held in the bits of an integer.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.codes.circulants import Lift

_PASSES, _LEAST_VISITS = 4, 10**6
"""The search for the first block may visit each circulant so often, or so many in all.

That tries every column of a parity part with up to 300 block rows and ten circulants in each.
"""


class Substitution(NamedTuple):
    """Block ``column`` is the sum of the rest of block ``row``, rotated by ``shift``."""

    row: int
    column: int
    shift: int


class EncodingSteps(NamedTuple):
    """An encoder. Rotating a block by s moves its bit (i + s) mod z to place i, as a circulant does.

    With s[r] the sum of block row r over the information columns:

        t        = Σ rotated(s[row], shift)  over ``terms``
        x[first] = Σ rotated(t, shift)       over ``inverse``

    and then come the ``substitutions``, in order. ``first`` is None if the parity part is triangular.
    """

    first: int | None
    terms: tuple[tuple[int, int], ...]
    inverse: tuple[int, ...]
    substitutions: tuple[Substitution, ...]


def encoding_steps(lift: Lift) -> EncodingSteps | None:
    """The steps with the fewest terms, or None if the matrix is not encodable.

    >>> rows, columns = np.nonzero([[1, 1, 1, 0], [1, 1, 1, 1], [1, 1, 0, 1]])
    >>> steps = encoding_steps(Lift(rows, columns, np.array([3, 1, 0, 4, 2, 0, 0, 6, 1, 0]), (3, 4), 7))
    >>> steps.first, steps.terms, steps.inverse
    (1, ((0, 0), (1, 0), (2, 0)), (5,))
    """
    height, width = lift.shape
    if width <= height:
        return None
    part = _ParityPart(lift)
    if len(part.start) == height:
        return EncodingSteps(None, (), (), part.substitutions(part.start))
    best = None
    for first, pivots in part.triangles():
        terms, block = part.eliminated(first, pivots)
        inverse = _exponents(_inverse(block, lift.z))
        if not inverse:  # the block is the determinant, but for a rotation, so no other choice would do
            return None
        if best is None or len(terms) < len(best.terms):
            best = EncodingSteps(first, terms, inverse, part.substitutions(pivots))
    return best


class _ParityPart:
    """Pivots map each block column that is solved for to its block row, in the order of solving."""

    def __init__(self, lift: Lift) -> None:
        self.z, self.height = lift.z, lift.shape[0]
        kept = np.flatnonzero(lift.columns >= lift.shape[1] - self.height)
        kept = kept[np.argsort(lift.rows[kept], kind="stable")]
        rows, self.columns, self.shifts = lift.rows[kept], lift.columns[kept], lift.shifts[kept]
        self.row_start = np.searchsorted(rows, np.arange(self.height + 1))
        self.counts = sparse.csc_array((np.ones(kept.size, int), (rows, self.columns)), shape=lift.shape)
        self.unknown, self.visits = np.diff(self.row_start), 0
        self.start: dict[int, int] = {}
        """The pivots that need no first block."""
        self.start = self._peeled(np.flatnonzero(self.unknown == 1).tolist(), None)
        self.unknown = self.unknown - self.counts[:, list(self.start)].sum(1)

    def triangles(self) -> Iterator[tuple[int, dict[int, int]]]:
        """Each block column from which all others follow, with their pivots. The heaviest come first."""
        degrees = np.bincount(self.columns)
        most, hopeless = max(_PASSES * self.columns.size, _LEAST_VISITS), set(self.start)
        for first in np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)].tolist():
            if first in hopeless:
                continue
            if self.visits > most:
                return
            pivots = self._peeled([], first)
            if len(self.start) + len(pivots) == self.height - 1:
                yield first, self.start | pivots
            else:
                hopeless.update(pivots)

    def eliminated(self, first: int, pivots: dict[int, int]) -> tuple[tuple[tuple[int, int], ...], int]:
        """The rotated rows whose sum has no parity block but the ``first``, and that block."""
        (spare,) = set(range(self.height)) - set(pivots.values())
        total: defaultdict[int, int] = defaultdict(int)
        terms: list[tuple[int, int]] = []

        def add(row: int, factor: int) -> None:
            terms.extend((row, shift) for shift in _exponents(factor))
            for column, shift in self._row(row):
                total[column] ^= _rotated(factor, shift, self.z)

        add(spare, 1)
        for row, column, shift in reversed(self.substitutions(pivots)):
            add(row, _rotated(total[column], shift, self.z))
        return tuple(sorted(terms)), total[first]

    def substitutions(self, pivots: dict[int, int]) -> tuple[Substitution, ...]:
        return tuple(
            Substitution(row, column, -dict(self._row(row))[column] % self.z)
            for column, row in pivots.items()
        )

    def _row(self, row: int) -> Iterator[tuple[int, int]]:
        """The column and the shift of each circulant."""
        span = slice(self.row_start[row], self.row_start[row + 1])
        return zip(self.columns[span].tolist(), self.shifts[span].tolist(), strict=True)

    def _peeled(self, ready: list[int], first: int | None) -> dict[int, int]:
        """Further pivots, from rows that are ``ready`` with one unknown circulant, or from a column."""
        pivots: dict[int, int] = {}
        known: Counter[int] = Counter()

        def learn(column: int) -> None:
            span = slice(*self.counts.indptr[column : column + 2])
            for row, count in zip(self.counts.indices[span].tolist(), self.counts.data[span], strict=True):
                known[row] += count
                self.visits += 1
                if self.unknown[row] - known[row] == 1:
                    ready.append(row)

        if first is not None:
            learn(first)
        for row in ready:  # it grows meanwhile
            for column, _ in self._row(row):
                if column != first and column not in pivots and column not in self.start:
                    pivots[column] = row
                    learn(column)
        return pivots


def _rotated(polynomial: int, shift: int, z: int) -> int:
    """Times x to this power."""
    return (polynomial << shift | polynomial >> z - shift) & (1 << z) - 1


def _exponents(polynomial: int) -> tuple[int, ...]:
    return tuple(power for power, digit in enumerate(reversed(f"{polynomial:b}")) if digit == "1")


def _inverse(polynomial: int, z: int) -> int:
    """By Euclid's algorithm. It is 0 if there is none."""
    remainder, factor, other, other_factor = polynomial, 1, 1 << z | 1, 0
    while remainder > 1:
        if remainder.bit_length() < other.bit_length():
            remainder, factor, other, other_factor = other, other_factor, remainder, factor
        shift = remainder.bit_length() - other.bit_length()
        remainder, factor = remainder ^ other << shift, factor ^ _rotated(other_factor, shift % z, z)
    return factor if remainder else 0
