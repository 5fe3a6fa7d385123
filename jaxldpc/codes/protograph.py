"""The ensemble that a matrix belongs to."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes.circulants import find_lift
from jaxldpc.codes.code import Code, Member
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.protograph import MAX_CELLS, ColumnLayout, Cut, Protograph

MAX_BASE_EDGES = 128
"""A base matrix with more edges is slow to predict for, so its like rows and columns are merged."""
STRAY_SHARE = 0.005
"""If no more of the bits have degree 1, they are taken as known."""
LEAST_LIFT = 4
"""With fewer copies of a node, a small matrix would pass for its own protograph."""


class MatrixEnsemble(NamedTuple):
    ensemble: MultiEdge
    origin: str
    """"circulants", "mother", "neighbourhoods" or "degrees"."""
    circulant: int | None
    """Z, if the matrix is quasi-cyclic."""


def base_of(code: Code, member: Member | None = None) -> Protograph:
    """The base of a quasi-cyclic matrix, or of a ``member`` of one, with its rows in their order.

    Raises:
        InputError: It has none that the model can follow.
    """
    is_cut = member is not None and member.cut_circulant()
    lift = find_lift(member.mother.code if member and is_cut else code)
    if lift is None or lift.z < LEAST_LIFT:
        raise InputError(f"it is not quasi-cyclic with Z of {LEAST_LIFT} or more")
    if lift.shape[0] * lift.shape[1] > MAX_CELLS:
        raise InputError(f"its base of {lift.shape[0]:,} by {lift.shape[1]:,} has over {MAX_CELLS:,} cells")
    if member and is_cut:
        return _cut_base(member, lift.base(), lift.z)
    return Protograph(lift.base(), np.unique(np.array(code.punctured, int) // lift.z))


def _cut_base(member: Member, base: np.ndarray, z: int) -> Protograph:
    """The blocks of the mother's base that the member has any of."""
    rows, columns = np.unique(member.rows // z), np.unique(member.columns // z)
    sorts = member.sent, np.setdiff1d(member.columns, member.sent), member.mother.shortened
    counts = np.array([np.bincount(bits // z, minlength=base.shape[1])[columns] for bits in sorts]).T
    p = Protograph(base[np.ix_(rows, columns)], np.flatnonzero(counts[:, 0] == 0))
    cuts = tuple(Cut(i, *(row / z).tolist()) for i, row in enumerate(counts) if row[:2].max() < z)
    return p._replace(static={ColumnLayout(p.punctured, cuts): None})


def family_of(code: Code, member: Member | None = None) -> MatrixEnsemble:
    """The finest description that the model can afford: a base matrix, a smaller protograph, or the degrees.

    Raises:
        InputError: A bit is in no check, or peeling cannot recover the punctured bits.
    """
    matrix = sparse.csr_array(code.matrix, dtype=np.int64)
    matrix = matrix[np.diff(matrix.indptr) > 0]  # an empty check changes nothing
    hidden = np.isin(np.arange(matrix.shape[1]), code.punctured)
    if not matrix.sum(0).all():
        raise InputError("it has bits of degree 0")
    lift = find_lift(code)
    z = lift.z if lift else None
    if lift and lift.z >= LEAST_LIFT and lift.shifts.size <= MAX_BASE_EDGES:
        base = lift.base()
        e = MultiEdge.from_protograph(base[base.any(1)], np.flatnonzero(hidden[:: lift.z]))
        return MatrixEnsemble(e, "circulants", z)
    if member and (e_cut := _by_blocks(member, hidden)):
        return MatrixEnsemble(e_cut, "mother", None)
    if e_merged := _by_neighbourhoods(matrix, hidden):
        return MatrixEnsemble(e_merged, "neighbourhoods", z)
    return MatrixEnsemble(_by_degrees(matrix, hidden), "degrees", z)


def _by_blocks(member: Member, hidden: np.ndarray) -> MultiEdge | None:
    """With a class for each of the mother's blocks, if some are cut and they are few."""
    z = member.cut_circulant()
    if z is None or z < LEAST_LIFT:
        return None
    rows, columns = member.code.matrix.nonzero()
    blocks, classes = np.unique(
        member.rows[rows].astype(np.int64) // z * valid.MAX_NODES + member.columns[columns] // z,
        return_inverse=True,
    )
    if blocks.size > MAX_BASE_EDGES:
        return None
    bits, checks = (
        sparse.coo_array((np.ones(nodes.size, np.int16), (nodes, classes))).toarray()
        for nodes in (columns, rows)
    )
    return _of_nodes(bits, checks, hidden)


def _by_neighbourhoods(matrix: sparse.csr_array, hidden: np.ndarray) -> MultiEdge | None:
    """Colour refinement: the fewest kinds in which like nodes have like neighbours, if those are few."""
    bits, checks = hidden.astype(int), np.zeros(matrix.shape[0], int)
    rng = np.random.default_rng(0)
    while True:
        before = bits.max() + checks.max()
        checks = _refined(checks, matrix, bits, rng)
        bits = _refined(bits, matrix.T, checks, rng)
        sizes = np.bincount(bits), np.bincount(checks)
        if max(map(len, sizes)) > MAX_BASE_EDGES or min(map(min, sizes)) < LEAST_LIFT:
            return None
        if bits.max() + checks.max() == before:
            break
    if len(sizes[0]) == len(sizes[1]) == 1:
        return None
    edges = (_members(checks).T @ matrix @ _members(bits)).toarray()
    punctured = np.unique(bits[hidden])
    if np.ptp(np.concatenate(sizes)) == 0 and edges.sum() <= MAX_BASE_EDGES * sizes[0][0]:
        return MultiEdge.from_protograph(edges // sizes[0][0], punctured)
    rows, columns = np.nonzero(edges)
    if rows.size > MAX_BASE_EDGES:
        return None
    return MultiEdge.from_nodes(
        [(size, (columns == v) * edges[rows, columns] // size) for v, size in enumerate(sizes[0])],
        [(size, (rows == c) * edges[rows, columns] // size) for c, size in enumerate(sizes[1])],
        punctured,
    )


def _refined(
    colours: np.ndarray, matrix: sparse.sparray, others: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Split each colour by the colours of the neighbours, which a sum of random keys stands for."""
    own, theirs = (rng.integers(2**40, size=side.max() + 1)[side] for side in (colours, others))
    return np.unique(own + matrix @ theirs, return_inverse=True)[1]


def _members(colours: np.ndarray) -> sparse.csr_array:
    """Nodes by colours."""
    return sparse.csr_array((np.ones(colours.size, np.int64), (np.arange(colours.size), colours)))


def _by_degrees(matrix: sparse.csr_array, hidden: np.ndarray) -> MultiEdge:
    """One class, unless bits are punctured or of degree 1. Their places matter, so each sort gets a class."""
    degree = matrix.sum(0)
    special = np.where(hidden, 1, np.where(degree == 1, 2, 0))
    sort = np.where((special == 0) & (degree == 2), 3, special) if special.any() else special
    if 0 < (degree == 1).sum() <= STRAY_SHARE * degree.size:
        # The end of a staircase. As a share of an ensemble, two such bits could meet, and leave no threshold.
        kept = np.flatnonzero(degree > 1)
        matrix, hidden, special, sort = matrix[:, kept], hidden[kept], special[kept], sort[kept]
        matrix = matrix[np.diff(matrix.indptr) > 0]
    e = _by_sorts(matrix, hidden, sort)
    return e if len(e.bits) + len(e.checks) <= valid.MAX_KINDS else _by_sorts(matrix, hidden, special)


def _by_sorts(matrix: sparse.csr_array, hidden: np.ndarray, sort: np.ndarray) -> MultiEdge:
    members = _members(np.unique(sort, return_inverse=True)[1])
    return _of_nodes(members.toarray() * matrix.sum(0)[:, None], (matrix @ members).toarray(), hidden)


def _of_nodes(bits: np.ndarray, checks: np.ndarray, hidden: np.ndarray) -> MultiEdge:
    """From each node's degree in every class."""
    bits, bit_counts = np.unique(np.column_stack([bits, hidden]), axis=0, return_counts=True)
    checks, check_counts = np.unique(checks, axis=0, return_counts=True)
    return MultiEdge.from_nodes(
        zip(bit_counts, bits[:, :-1], strict=True),
        zip(check_counts, checks, strict=True),
        np.flatnonzero(bits[:, -1]),
    )
