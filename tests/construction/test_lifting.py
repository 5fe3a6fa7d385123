"""`build` with protographs, circulants and girths, against plain dense checks."""

import itertools
import json
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from jaxldpc.codes import elimination
from jaxldpc.codes.circulants import find_lift
from jaxldpc.codes.graph import Graph, girth
from jaxldpc.codes.systematic import parity_last
from jaxldpc.construction.annealing import trimmed
from jaxldpc.construction.lifting import cyclic_lift, random_lift
from jaxldpc.floors import stopping_sets
from tests.simulation.test_multi_edge import KINDS
from tests.support import base_at, is_systematic, plain_rank

pytestmark = pytest.mark.usefixtures("ticking_limits")
TICK = 1e-3
BASE = np.array([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]])
AR4JA = jl.MultiEdge.from_protograph(BASE, punctured=[1])
REGULAR = jl.Ensemble.regular(3, 6)
IRREGULAR = jl.Ensemble.from_node_degrees({2: 0.45, 3: 0.35, 8: 0.2}, {7: 0.9, 8: 0.1})


def plain_girth(matrix):
    """Half the girth is the first length at which two walks that never turn back join the same two nodes."""
    a = sparse.block_array([[None, matrix], [matrix.T, None]], dtype=float).tocsr()
    degrees = a.sum(1)[:, None]
    before, walks = a.toarray(), (a @ a).toarray() - np.diag(degrees[:, 0])
    for length in itertools.count(2):
        if walks.max() > 1:
            return 2 * length
        before, walks = walks, a @ walks - (degrees - 1) * before


def blocks(matrix, z):
    return matrix.toarray().reshape(matrix.shape[0] // z, z, -1, z).swapaxes(1, 2).astype(int)


def is_cyclic(matrix, z):
    return np.array_equal(blocks(matrix, z), np.roll(blocks(matrix, z), 1, (2, 3)))


def is_lift(matrix, base):
    found = blocks(matrix, matrix.shape[0] // len(base))
    return found.max() == 1 and all((found.sum(axis) == base[:, :, None]).all() for axis in (2, 3))


def is_ordered_lift(matrix, base):
    """Whether its columns, in any order, are a lift. Like columns of the base cannot be told apart."""
    dense, z = matrix.toarray(), matrix.shape[0] // len(base)
    columns = dense.reshape(len(base), z, -1).sum(1).T
    return dense.max() == 1 and all(
        np.array_equal(dense[:, (columns == kind).all(1)].sum(1), np.repeat(count * kind, z))
        for kind, count in zip(*np.unique(base.T, axis=0, return_counts=True), strict=True)
    )


def smallest_sets(matrix, size):
    return stopping_sets.all_sets(Graph.from_matrix(matrix), size).sets


@pytest.mark.parametrize("z", [3, 4, 40])
def test_lifts_keep_their_protograph(z):
    rng = np.random.default_rng(z)
    assert is_lift(random_lift(BASE, z, rng).matrix(), BASE)
    matrix = cyclic_lift(BASE, z, rng).matrix()
    assert is_lift(matrix, BASE) and is_cyclic(matrix, z)
    assert is_ordered_lift(jl.build(AR4JA, 4 * z).matrix, BASE)


def test_the_lift_is_found_again():
    matrix = cyclic_lift(BASE, 12, np.random.default_rng(0)).matrix()
    lift = find_lift(jl.Code(matrix, tuple(range(12, 24))))
    assert lift.z == 12 and (lift.base() == BASE).all() and not (lift.matrix() != matrix).nnz
    assert find_lift(jl.Code(matrix, tuple(range(6, 18)))) is None
    assert find_lift(jl.Code(matrix[:, np.r_[1, 0, 2:60]])) is None


@pytest.mark.parametrize("z", [6, 7, 12])
def test_symmetry_changes_no_answer(z):
    rng = np.random.default_rng(z)
    for base in (BASE, np.array([[1, 1, 1, 0], [1, 1, 0, 2]])):
        lift = cyclic_lift(base, z, rng)
        graph = lift.graph()
        plain, quick = (stopping_sets.all_sets(graph, 9, 2, z=size).sets for size in (1, z))
        assert len(plain) and sorted(map(sorted, plain.tolist())) == sorted(map(sorted, quick.tolist()))
        assert girth(graph, z) == plain_girth(lift.matrix())


def test_a_column_basis_is_exact_however_many_rounds_it_takes():
    rng = np.random.default_rng(0)
    for m, inner, n in [*rng.integers(1, 40, (40, 3)), (700, 90, 120), (600, 560, 640), (1300, 700, 800)]:
        left, right = (
            1.0 * (rng.random(shape) < rng.uniform(0.05, 0.5)) for shape in ((m, inner), (inner, n))
        )
        dense = (left @ right % 2).astype(int)
        basis = elimination.column_basis(Graph.from_matrix(sparse.csr_array(dense)))
        assert basis.size == plain_rank(dense) and (
            not basis.size or plain_rank(dense[:, basis]) == basis.size
        )


@pytest.mark.parametrize(
    ("e", "n", "options"),
    [
        (AR4JA, 256, {"girth": 6, "s_min": 9}),
        (AR4JA, 256, {"girth": 6, "s_min": 9, "circulant": 64}),
        (AR4JA, 256, {"girth": 6, "s_min": 9, "circulant": 32, "epsilon": 0.1}),
        (AR4JA, 512, {"girth": 8, "s_min": 7, "circulant": 32, "method": "rejection"}),
        (AR4JA, 128, {"s_min": 7, "epsilon": 0.1}),
        (KINDS, 203, {"girth": 6, "s_min": 6}),
        (KINDS, 400, {"girth": 6, "s_min": 8, "circulant": 20}),
        (REGULAR, 504, {"girth": 8, "s_min": 8, "epsilon": 0.2}),
        (REGULAR, 120, {"girth": 7, "circulant": 20}),
        (IRREGULAR, 480, {"girth": 6, "s_min": 12, "circulant": 20}),
        ({2: 0.3, 3: 0.7}, 200, {"checks": 77, "girth": 6}),
    ],
)
def test_a_build_is_what_it_says(e, n, options):
    built = jl.build(e, n, **options)
    matrix, columns = built.matrix, built.matrix.shape[1]
    assert matrix.max() == 1 and columns - len(built.code.punctured) == n
    assert built.girth == plain_girth(matrix) >= options.get("girth", 4)
    assert built.rate == (columns - plain_rank(matrix.toarray())) / n
    assert built.node_counts == tuple(Counter(matrix.sum(axis).tolist()) for axis in (0, 1))
    assert is_cyclic(matrix, options.get("circulant", 1))
    if s_min := options.get("s_min"):
        assert built.proved_below == s_min and not len(smallest_sets(matrix, s_min - 1))
    if e is AR4JA:
        assert is_ordered_lift(matrix, BASE) and built.punctured == tuple(range(n // 4, n // 2))
    assert jl.simulate(built.code, 1e-9, frames=1).points[0].failures == 0


def test_a_seed_fixes_a_lift():
    first, again, other = (
        jl.build(AR4JA, 256, circulant=16, s_min=9, seed=seed, threads=threads).matrix
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    assert not (first != again).nnz and (first != other).nnz


def test_punctured_bits_are_freed():
    """A random graph of these kinds has cycles among its punctured bits."""
    e = jl.MultiEdge.from_nodes([(10, [3, 0]), (3, [0, 2])], [(2, [4, 2]), (2, [5, 1]), (3, [4, 0])], [1])
    for seed in range(6):
        code = jl.build(e, 100, seed=seed).code
        assert jl.simulate(code, 1e-9, frames=1).points[0].failures == 0


def test_lambda_alone_gets_checks_of_nearly_one_degree():
    assert jl.build({3: 1.0}, 100, rate=0.55).node_counts == ({3: 100}, {6: 15, 7: 30})
    assert jl.build({3: 1.0}, 120, checks=50, circulant=10).node_counts == ({3: 120}, {7: 40, 8: 10})


@pytest.mark.parametrize(
    ("e", "n", "options", "cause"),
    [
        (REGULAR, 100, {"girth": 12}, r"reached girth \d"),
        (REGULAR, 100, {"girth": 12, "circulant": 10}, r"reached girth \d"),
        (AR4JA, 1024, {"girth": 8, "circulant": 256}, "reached girth 6. Three circulants"),
        (REGULAR, 60, {"s_min": 20, "circulant": 10, "time_limit": 0.5}, "circulant size"),
        (jl.MultiEdge.from_protograph([[5, 5, 5]]), 12, {}, "repeated edge"),
        (jl.MultiEdge.from_protograph([[5, 5, 5]]), 12, {"circulant": 4}, "repeated edge"),
    ],
)
def test_unmet_requirements(e, n, options, cause):
    with pytest.raises(jl.RequirementError, match=cause):
        jl.build(e, n, **options)


@pytest.mark.parametrize(
    ("e", "n", "options", "cause"),
    [
        (REGULAR, 1000, {"circulant": 81}, "Z does not divide n.*972 or 1,053"),
        (AR4JA, 640, {"circulant": 64}, "4 sent columns.*512 or 768"),
        (AR4JA, 256, {"out": "h.alist"}, "cannot mark the 64 punctured"),
        (AR4JA, 256, {"out": "h.base", "circulant": 16}, "cannot mark"),
        (AR4JA, 256, {"out": "h.qc", "circulant": 32}, "one shift a block.*16 or less"),
        (REGULAR, 256, {"out": "h.base"}, "not be quasi-cyclic"),
        (REGULAR, 256, {"rate": 0.5}, "lambda alone"),
        (REGULAR, 256, {"girth": 2}, "girth"),
        ({3: 1.0}, 256, {}, "either a rate or"),
        ({3: 1.0}, 256, {"checks": 100, "circulant": 16}, "does not divide the 100 checks"),
        (AR4JA, 10**9, {"circulant": 10}, "outside the limits"),
    ],
)
def test_refusals(e, n, options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jl.InputError, match=cause):
        jl.build(e, n, **options)
    assert not list(tmp_path.iterdir())


def test_the_command(command):
    np.savetxt("p.txt", BASE, "%d")
    flags = "--n 384 --circulant 32 --out h.qc --json"
    record = json.loads(command("build p.txt --protograph --punctured 1", flags)[1])
    assert (record["n"], record["punctured"], record["circulant"], record["rate"]) == (384, 96, 32, 0.5)
    code = jl.read_code("h.qc")
    assert is_ordered_lift(code.matrix, BASE) and code.punctured == tuple(range(96, 192))
    assert "pass --protograph" in command("build p.txt", flags)[2]
    assert command("build h.qc --circulant 20 --out g.qc")[0] == 0
    assert sorted(base_at(jl.read_code("g.qc"), 20).T.tolist()) == sorted(base_at(code, 32).T.tolist())
    assert "girth" in command("build --lambda 3:1 --rate 0.5 --n 120 --circulant 20 --out h.base")[1]
    assert np.loadtxt("h.base").shape == (3, 6)
    status, _, error = command("build --lambda 3:1 --checks 30 --n 60 --girth 12 --out h.alist")
    assert status == 1 and "reached girth" in error


def test_an_order_of_blocks_is_found_whenever_there_is_one():
    rng, outcomes = np.random.default_rng(0), set()
    for z in [3, 6, 7] * 15:
        base = rng.integers(2, size=(3, 5)) | np.eye(3, 5, dtype=int)
        matrix = cyclic_lift(base, z, rng).matrix()
        dense, ordered = matrix.toarray(), parity_last(jl.Code(matrix), z)
        rank, blocks = plain_rank(dense), np.hsplit(dense, 5)
        choices = (np.hstack(last)[:, -rank:] for last in itertools.permutations(blocks, 3))
        assert ordered.is_systematic == any(plain_rank(last) == rank for last in choices)
        assert ordered.is_systematic == is_systematic(ordered.code.matrix) and ordered.rank == rank
        moved = np.hsplit(ordered.code.matrix.toarray(), 5)
        assert sorted(block.tobytes() for block in moved) == sorted(block.tobytes() for block in blocks)
        outcomes.add(ordered.is_systematic)
    assert outcomes == {True, False}


def test_punctured_bits_can_forbid_the_order():
    ordered = parity_last(jl.Code(sparse.csr_array([[1, 1, 1, 1], [0, 1, 1, 1], [1, 0, 1, 1]]), (0, 1)))
    assert (
        not ordered.is_systematic
        and ordered.rank == 3
        and [note.code for note in ordered.notes] == ["column_order"]
    )


def test_trimming_leaves_no_check_of_degree_one():
    rng = np.random.default_rng(0)
    lift = cyclic_lift([[1, 1, 0, 0], [1, 1, 1, 1], [0, 1, 1, 1]], 20, rng).graph()
    graph = trimmed(lift, 0, 68, rng)
    assert graph.matrix().shape == (60, 68) and graph.check_degrees().min() >= 2
