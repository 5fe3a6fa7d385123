"""Quasi-cyclic matrices: a base graph with a shift on each edge, and how to find one in a matrix."""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.codes.graph import Graph
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import mix


class Punctured(Protocol):
    """What is read here of a `Code`."""

    @property
    def matrix(self) -> sparse.csr_array: ...

    @property
    def punctured(self) -> tuple[int, ...]: ...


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

    def matrix(self) -> sparse.csr_array:
        z, (height, width) = self.z, self.shape
        valid.matrix_size(width * z, height * z, self.shifts.size * z)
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


def find_lift(code: Punctured) -> Lift | None:
    """The lift with the largest z > 1 whose punctured bits are whole block columns, if there is one."""
    return next(lifts_of(code), None)


def blocks_of(matrix: sparse.csr_array) -> Lift:
    """The lift with the largest z, whatever is punctured. A matrix that is not quasi-cyclic has z = 1."""
    whole = SimpleNamespace(matrix=matrix, punctured=())
    lift = find_lift(whole) or lift_at(whole, 1)
    assert lift is not None
    return lift


def lifts_of(code: Punctured) -> Iterator[Lift]:
    """Every way to see the matrix as blocks that are sums of circulants, from the largest z down to 2."""
    sizes = divisors(math.gcd(*code.matrix.shape, code.matrix.nnz, len(code.punctured)))
    lifts = (lift_at(code, z) for z in reversed(sizes[1:]))
    return (lift for lift in lifts if lift)


def lift_at(code: Punctured, z: int) -> Lift | None:
    """The matrix in blocks of size z, if each is a sum of circulants and the puncturing is whole blocks."""
    matrix = sparse.csr_array(code.matrix)
    height, width = matrix.shape
    if height % z or width % z:
        return None
    hidden = np.bincount(np.array(code.punctured, np.int64) // z)
    if (hidden % z).any() or not _is_cyclic(matrix.indptr.astype(np.int64), matrix.indices, width, z):
        return None
    rows, bits = (index.astype(np.int64) for index in matrix[::z].tocoo().coords)
    return Lift(rows, bits // z, bits % z, (height // z, width // z), z)


def divisors(number: int) -> list[int]:
    """In rising order."""
    small = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    return sorted({*small, *(number // d for d in small)})


def symmetry(code: Punctured) -> int:
    """The z of `find_lift`, or 1."""
    lift = find_lift(code)
    return lift.z if lift else 1


def rotations(sets: np.ndarray, z: int, steps: np.ndarray) -> np.ndarray:
    """Each padded set of bits, moved round its blocks by its own number of ``steps``."""
    moved = sets - sets % z + (sets + steps[:, None]) % z
    return np.where(sets < 0, -1, moved).astype(sets.dtype)


@kernel
def orbits(sets: np.ndarray, z: int) -> tuple[np.ndarray, np.ndarray]:
    """For each padded set, the rotation that stands for all of them, and how many different ones there are.

    It is the one of least hash, among those that hold the first bit of the set's first block.
    """
    chosen, periods = sets.copy(), np.empty(len(sets), np.int64)
    for i in range(len(sets)):
        size, block = 0, sets[i, 0] // z
        while size < sets.shape[1] and sets[i, size] >= 0:
            size, block = size + 1, min(block, sets[i, size] // z)
        least, best, ties = ~np.uint64(0), 0, 0
        for j in range(size):
            if sets[i, j] // z != block:
                continue
            step, total = z - sets[i, j] % z, np.uint64(0)
            for k in range(size):
                total += mix(np.uint64(_rotated(sets[i, k], step, z) + 1))
            if total < least:
                least, best, ties = total, step, 0
            ties += total == least
        for k in range(size):
            chosen[i, k] = _rotated(sets[i, k], best, z)
        periods[i] = z // ties
    return chosen, periods


@kernel
def _rotated(v: int, step: int, z: int) -> int:
    return v - v % z + (v + step) % z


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
                if owner[_rotated(np.int64(v), z - k, z)] != first:
                    return False
    return True
