"""Quasi-cyclic matrices: a base graph with a shift on each edge, and how to find one in a matrix."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import limits
from jaxldpc.matrices.code import Code
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import kernel


class Lift(NamedTuple):
    """Edge i puts a 1 in column (k + ``shifts[i]``) mod z of row k of block (``rows[i]``, ``columns[i]``).

    Several edges may share a block, with different shifts.
    """

    rows: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    shape: tuple[int, int]
    """Of the base, in blocks."""
    z: int

    @classmethod
    def from_table(cls, table: np.ndarray, z: int) -> "Lift":
        """From a base matrix: one shift a block, reduced modulo z, and a negative entry for a zero block."""
        rows, columns = np.nonzero(table >= 0)
        return cls(rows, columns, table[rows, columns] % z, (table.shape[0], table.shape[1]), z)

    def matrix(self) -> sparse.csr_array:
        z, (height, width) = self.z, self.shape
        limits.matrix_size(width * z, height * z, self.shifts.size * z)
        k = np.arange(z, dtype=np.int32)
        rows, columns, shifts = (np.asarray(a, np.int32)[:, None] for a in self[:3])
        where = (rows * z + k).ravel(), (columns * z + (k + shifts) % z).ravel()
        return sparse.csr_array((np.ones(shifts.size * z, np.uint8), where), shape=(height * z, width * z))

    def graph(self) -> Graph:
        return Graph.from_matrix(self.matrix())

    def base(self) -> np.ndarray:
        """The protograph: each block's number of edges."""
        counts = np.zeros(self.shape, np.int64)
        np.add.at(counts, (self.rows, self.columns), 1)
        return counts

    def single(self) -> bool:
        """Whether no block has two edges."""
        blocks = np.asarray(self.rows, np.int64) * self.shape[1] + self.columns
        return np.unique(blocks).size == blocks.size


def find_lift(code: Code) -> Lift | None:
    """The lift with the largest z > 1 whose punctured bits are whole block columns, if there is one."""
    return next(lifts_of(code), None)


def lifts_of(code: Code) -> Iterator[Lift]:
    """Every way to see the matrix as blocks that are sums of circulants, from the largest z down to 2."""
    matrix = sparse.csr_array(code.matrix)
    height, width = matrix.shape
    hidden = np.zeros(width, bool)
    hidden[list(code.punctured)] = True
    for z in divisors(math.gcd(height, width, matrix.nnz, len(code.punctured)))[:0:-1]:
        whole_columns = (hidden.reshape(-1, z) == hidden[::z, None]).all()
        if whole_columns and _is_cyclic(matrix.indptr.astype(np.int64), matrix.indices, width, z):
            first_rows = matrix[::z].tocoo()
            rows, bits = (index.astype(np.int64) for index in first_rows.coords)
            yield Lift(rows, bits // z, bits % z, (height // z, width // z), z)


def divisors(number: int) -> list[int]:
    """In rising order."""
    small = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    return sorted({*small, *(number // d for d in small)})


def rotations(sets: np.ndarray, z: int, steps: np.ndarray) -> np.ndarray:
    """Each padded set of bits, moved round its blocks by its own number of ``steps``."""
    moved = sets - sets % z + (sets + steps[:, None]) % z
    return np.where(sets < 0, -1, moved).astype(sets.dtype)


@kernel
def _is_cyclic(start: np.ndarray, bits: np.ndarray, n: int, z: int) -> bool:
    """Whether each row is the first of its block row, moved round the blocks."""
    owner = np.full(n, -1)
    for first in range(0, start.size - 1, z):
        for p in range(start[first], start[first + 1]):
            owner[bits[p]] = first
        for k in range(1, z):
            row = first + k
            if start[row + 1] - start[row] != start[first + 1] - start[first]:
                return False
            for p in range(start[row], start[row + 1]):
                v = bits[p]
                if owner[v - v % z + (v - k) % z] != first:
                    return False
    return True
