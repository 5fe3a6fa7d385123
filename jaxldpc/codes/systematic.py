"""Order a matrix's columns so that the last n − k are independent, as systematic encoders require.

Punctured columns keep their places, and a quasi-cyclic matrix moves whole block columns. Those are
independent only if they are so at x = 1, where each block is its number of circulants modulo 2. So a basis
of that small matrix proposes them, and the lift decides.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import Lift, lift_at
from jaxldpc.codes.code import Code
from jaxldpc.codes.echelon import Eliminator, OutOfTimeError
from jaxldpc.codes.elimination import column_basis
from jaxldpc.codes.graph import Graph

FIRST_TRIES, TRIES = 4, 40
"""Choices of block columns before the rank is sought, and after. About every other one serves."""


class Ordered(NamedTuple):
    code: Code
    """With its columns as they were, unless ``is_systematic``."""
    rank: int | None
    is_systematic: bool
    notes: tuple[Note, ...]
    is_unlucky: bool = False
    """The base graph allows an order, so other shifts may have one."""


def parity_last(code: Code, z: int = 1, budget: Budget = UNLIMITED) -> Ordered:
    """``z`` is the size of the circulants to keep. Peeling must recover the punctured bits from the others.

    >>> ordered = parity_last(Code(sparse.csr_array([[1, 1, 1], [1, 0, 0]])))
    >>> ordered.rank, int(ordered.code.matrix[:, 1:].sum())
    (2, 3)
    """
    try:
        order, rank, is_unlucky = _by_blocks(code, z, budget) if z > 1 else _by_columns(code, budget)
    except OutOfTimeError:
        return Ordered(code, None, False, (_unordered("the rank is out of reach in time or in memory"),))
    checks = code.matrix.shape[0]
    if order is None:
        blocks = f"no choice of whole block columns was found to reach the rank, {rank:,} of {checks:,}"
        places = "the punctured columns keep their places, and the others fall short of the rank"
        return Ordered(code, rank, False, (_unordered(blocks if z > 1 else places),), is_unlucky)
    notes = (_redundant(checks, rank),) if rank < checks else ()
    return Ordered(code._replace(matrix=code.matrix[:, order].sorted_indices()), rank, True, notes)


def modulo_2(matrix: sparse.sparray) -> sparse.csr_array:
    result = sparse.csr_array(matrix, copy=True)
    result.data %= 2
    result.eliminate_zeros()
    return result


def _by_columns(code: Code, budget: Budget) -> tuple[np.ndarray | None, int, bool]:
    matrix, (checks, n) = code.matrix, code.matrix.shape
    punctured = np.array(code.punctured, np.int64)
    sent, last = np.delete(np.arange(n), punctured), _among_last(punctured, n, checks)
    parity = _completion(matrix, last, sent, budget)
    rank = last.size + parity.size
    if rank < checks and punctured.size:
        rank = _basis(matrix, budget).size
        if (fewer := _among_last(punctured, n, rank)).size < last.size:
            last, parity = fewer, _completion(matrix, fewer, sent, budget)
    return _order(n, sent, np.sort(parity)) if last.size + parity.size == rank else None, rank, False


def _by_blocks(code: Code, z: int, budget: Budget) -> tuple[np.ndarray | None, int, bool]:
    lift, rank = lift_at(code, z), code.matrix.shape[0]
    assert lift is not None
    punctured, rng = np.array(code.punctured[::z], np.int64) // z, np.random.default_rng(0)
    for tries in (FIRST_TRIES, TRIES):
        if tries == TRIES:
            rank = _basis(code.matrix, budget).size
        tried = set()
        for order in _proposals(lift, punctured, rank, tries, rng, budget):
            if order.tobytes() not in tried and _is_independent(lift, order, rank, budget):
                return (z * order[:, None] + np.arange(z)).ravel(), rank, False
            tried.add(order.tobytes())
            if tries == TRIES and budget.is_over:
                break
    return None, rank, bool(tried)


def _proposals(
    lift: Lift, punctured: np.ndarray, rank: int, tries: int, rng: np.random.Generator, budget: Budget
) -> Iterator[np.ndarray]:
    """Orders of the block columns whose last whole ones are independent at x = 1. Their own comes first."""
    n, whole, blocks = lift.shape[1], rank // lift.z, -(-rank // lift.z)
    base = modulo_2(lift._replace(shifts=0 * lift.shifts, z=1).matrix())
    if _basis(base[:, n - whole :], budget).size == whole:
        yield np.arange(n)
    sent, last = np.delete(np.arange(n), punctured), _among_last(punctured, n, blocks)
    for _ in range(tries):
        parity = _completion(base, last, rng.permutation(sent), budget)
        if last.size + parity.size < whole or last.size + sent.size < blocks:
            return
        parity = np.append(parity, rng.permutation(np.setdiff1d(sent, parity)))[: blocks - last.size]
        # With redundant checks the first of these block columns may count only in part.
        inside = parity.size - (blocks - whole)
        yield _order(n, sent, np.append(parity[inside:], np.sort(parity[:inside])))


def _is_independent(lift: Lift, order: np.ndarray, rank: int, budget: Budget) -> bool:
    """Whether the last ``rank`` columns are, with the block columns in this order."""
    moved = lift._replace(columns=np.argsort(order)[lift.columns])
    if rank % lift.z == 0:  # x²ᵃ − 1 = (xᵃ − 1)², so only the odd part of z matters
        odd = lift.z // (lift.z & -lift.z)
        moved, rank = moved._replace(shifts=lift.shifts % odd, z=odd), rank // lift.z * odd
    return _basis(modulo_2(moved.matrix()[:, -rank:]), budget).size == rank


def _among_last(columns: np.ndarray, n: int, count: int) -> np.ndarray:
    return columns[columns >= n - count]


def _order(n: int, sent: np.ndarray, parity: np.ndarray) -> np.ndarray:
    order = np.arange(n)
    order[sent] = np.append(np.setdiff1d(sent, parity, assume_unique=True), parity)
    return order


def _completion(
    matrix: sparse.csr_array, given: np.ndarray, others: np.ndarray, budget: Budget
) -> np.ndarray:
    """The most of ``others`` that are independent, together with the ``given`` columns, which must peel."""
    eliminator = Eliminator(budget)
    while given.size:
        eliminator.spend(64 * matrix.nnz)  # a sparse entry costs about as much as so many dense words
        part = matrix[:, given]
        single = np.flatnonzero(np.diff(part.indptr) == 1)
        found, first = np.unique(part.indices[part.indptr[single]], return_index=True)
        assert found.size
        matrix, given = modulo_2(matrix + part[:, found] @ matrix[single[first]]), np.delete(given, found)
    return others[_basis(matrix[:, others], budget)]


def _basis(matrix: sparse.csr_array, budget: Budget) -> np.ndarray:
    basis = column_basis(Graph.from_matrix(matrix), budget)
    if basis is None:
        raise OutOfTimeError
    return basis


def _unordered(cause: str) -> Note:
    return Note(
        "column_order",
        f"The last n − k columns may be dependent, which some encoders refuse: {cause}. "
        "jaxldpc's own Encoder takes any order.",
    )


def _redundant(checks: int, rank: int) -> Note:
    return Note(
        "redundant_checks",
        f"The rank is {rank:,}, of {checks:,} checks. The last {rank:,} columns are independent, but an "
        "encoder that inverts a square matrix needs the redundant checks left out.",
    )
