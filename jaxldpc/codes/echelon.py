"""Dense elimination over GF(2), on rows packed into 64-bit words, eight columns at a time."""

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import load, lowest_bit, store

BYTE = 8
VALUES = 1 << BYTE
_WORDS_A_SLICE = 10**8
"""The XORs between two looks at the clock, which is also when Ctrl-C is heard."""


class OutOfTimeError(Exception):
    """An `Eliminator`'s budget is spent."""


class Eliminator:
    """It counts the work of elimination, and ends it with its budget unless it takes only a moment."""

    def __init__(self, budget: Budget = UNLIMITED) -> None:
        self.budget, self.words = budget, 0

    def spend(self, words: int) -> None:
        self.words += words
        if self.words > _WORDS_A_SLICE and self.budget.is_over:
            raise OutOfTimeError

    def reduce(self, rows: np.ndarray, width: int, names: np.ndarray | None = None) -> np.ndarray:
        """Bring ``rows`` to echelon form in place, and return the first column of each row that is not zero.

        ``names`` has an entry for each row, and comes back with those of a basis first.
        """
        names = np.arange(len(rows)) if names is None else names
        leads, table = np.empty(len(rows), np.int64), np.zeros((VALUES, rows.shape[1]), np.uint64)
        step, found = BYTE * (1 + _WORDS_A_SLICE // max(rows.size, 1)), 0
        for first in range(0, width, step):
            last = min(first + step, width)
            self.spend(rows.size * (last - first) // BYTE)
            found = _reduce(rows, names, first, last, table, leads, found)
        return leads[:found]

    def clear_above(self, rows: np.ndarray, leads: np.ndarray) -> None:
        """From echelon form to reduced echelon form, in place: each lead is the only 1 in its column."""
        table = np.zeros((VALUES, rows.shape[1]), np.uint64)
        for last in range(leads.size, 0, -BYTE):
            self.spend(last * rows.shape[1])
            _clear_above(rows, leads, max(last - BYTE, 0), last, table)


@kernel
def reduce_at_once(rows: np.ndarray, width: int) -> np.ndarray:
    """`Eliminator.reduce`, for a kernel to call."""
    leads, table = np.empty(len(rows), np.int64), np.zeros((VALUES, rows.shape[1]), np.uint64)
    names = np.empty(len(rows), np.int64)
    return leads[: _reduce(rows, names, np.int64(0), width, table, leads, np.int64(0))]


@kernel
def _reduce(
    rows: np.ndarray,
    names: np.ndarray,
    first: int,
    last: int,
    table: np.ndarray,
    leads: np.ndarray,
    found: int,
) -> int:
    """The method of four Russians: a table of all sums of eight pivot rows clears a byte with one XOR."""
    place = np.empty(VALUES, np.int64)  # for each value of the byte, the row of the table that has it
    pivots = np.empty(BYTE, np.int64)
    for column in range(first, last, BYTE):
        count = _clear(rows, found, column, table, place, pivots)
        for i in range(count):
            pivots[i] = names[pivots[i]]
        # Each pivot row has cleared itself. It comes back from the table, in place of such an empty row.
        empty = found
        for bit in range(BYTE):
            pivot = -1
            for value in range(1 << bit, VALUES, 2 << bit):
                pivot = max(pivot, place[value])
            if pivot > 0:
                empty = _insert(rows, found, empty, table[pivot], column // 64)
                count -= 1
                names[empty - 1] = names[found]
                names[found], leads[found] = pivots[count], column + bit
                found += 1
    return found


@kernel
def _clear(
    rows: np.ndarray, found: int, column: int, table: np.ndarray, place: np.ndarray, pivots: np.ndarray
) -> int:
    """Clear the byte at ``column`` from row ``found`` on, and fill the table. Lists and counts its pivots."""
    w, size, count = column // 64, 1, 0
    for value in range(VALUES):
        place[value] = -1
    place[0] = 0
    for i in range(found, len(rows)):
        value = _byte(rows, i, column)
        if place[value] < 0:  # a new pivot, which doubles the table
            for j in range(size):
                for k in range(w, rows.shape[1]):
                    table[size + j, k] = table[j, k] ^ rows[i, k]
                place[_byte(table, size + j, column)] = size + j
            pivots[count], count, size = i, count + 1, 2 * size
        if value:
            _add(rows[i, w:], table[place[value], w:])
    return count


@kernel
def _insert(rows: np.ndarray, at: int, start: int, row: np.ndarray, w: int) -> int:
    """Put ``row`` at ``at``, whose own moves to the first empty one from ``start``. Returns the one after."""
    for empty in range(start, len(rows)):
        if _is_zero(rows[empty, w:]):
            for k in range(w, row.size):
                rows[empty, k] = rows[at, k]
                rows[at, k] = row[k]
            return empty + 1
    return len(rows)


@kernel
def _clear_above(rows: np.ndarray, leads: np.ndarray, first: int, last: int, table: np.ndarray) -> None:
    """Clear the leads of rows ``first`` to ``last``. Each of those is cleared, and then doubles the table."""
    w = leads[first] // 64
    for i in range(last - 1, -1, -1):
        value = 0
        for j in range(max(i + 1, first), last):
            value = 2 * value + entry(rows, i, leads[j])
        if value:
            _add(rows[i, w:], table[value, w:])
        if i >= first:
            size = 1 << (last - 1 - i)
            for j in range(size):
                for k in range(w, rows.shape[1]):
                    table[size + j, k] = table[j, k] ^ rows[i, k]


@kernel
def transpose_beside_identity(rows: np.ndarray, picked: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """[Aᵀ I], for A the ``picked`` rows at these ``columns``. I starts on a word of its own."""
    w = words(picked.size)
    result = np.zeros((columns.size, w + words(columns.size)), np.uint64)
    for j in range(columns.size):
        result[j, w + j // 64] = np.uint64(1) << np.uint64(j % 64)
    for first in range(0, picked.size, 64):
        for j in range(columns.size):
            word = np.uint64(0)
            for i in range(first, min(first + 64, picked.size)):
                word |= np.uint64(entry(rows, picked[i], columns[j])) << np.uint64(i - first)
            result[j, first // 64] = word
    return result


@kernel
def words(bits: int) -> int:
    """The words that hold so many bits."""
    return (bits + 63) // 64


@kernel
def entry(rows: np.ndarray, i: int, column: int) -> int:
    return int(np.int64((rows[i, column >> 6] >> np.uint64(column & 63)) & np.uint64(1)))


@kernel
def complete_null_vectors(rows: np.ndarray, leads: np.ndarray, vectors: np.ndarray) -> None:
    """``vectors`` has a row of lanes for each column, 0 at ``leads``. Set those so that ``rows`` gives 0."""
    for i in range(leads.size - 1, -1, -1):
        total = load(vectors, leads[i])
        for w in range(leads[i] // 64, rows.shape[1]):
            ones = rows[i, w]
            while ones:
                total ^= load(vectors, 64 * w + lowest_bit(ones))
                ones &= ones - np.uint64(1)
        store(vectors, leads[i], total)


@kernel
def _byte(rows: np.ndarray, i: int, column: int) -> int:
    return int(np.int64((rows[i, column // 64] >> np.uint64(column % 64)) & np.uint64(VALUES - 1)))


@kernel
def _add(target: np.ndarray, other: np.ndarray) -> None:
    for i in range(target.size):
        target[i] ^= other[i]


@kernel
def _is_zero(row: np.ndarray) -> bool:
    i = 0
    while i < row.size and not row[i]:
        i += 1
    return i == row.size
