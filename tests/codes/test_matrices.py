"""Rank, girth, stopping sets, the ensemble that stands for a matrix, and `build`."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import jaxldpc as jl
from jaxldpc.base.budget import Budget
from jaxldpc.codes.code import Mother
from jaxldpc.codes.echelon import Eliminator
from jaxldpc.codes.elimination import rank
from jaxldpc.codes.graph import Graph, girth, index_checks
from jaxldpc.codes.protograph import base_of, family_of
from jaxldpc.construction.configuration import Sockets
from jaxldpc.construction.lifting import random_lift
from jaxldpc.floors import stopping_sets
from tests.codes.mothers import mother
from tests.commands.test_multi_edge import AR4JA, hidden
from tests.support import DATA, EXAMPLE_1_FLAGS, named, plain_rank

pytestmark = pytest.mark.usefixtures("ticking_limits")
TICK = 1e-3


def random_graph(counts, key, index):
    graph, sockets = Sockets.unshuffled(counts)
    sockets.shuffle(graph.bits, key, index)
    index_checks(graph)
    return graph


def random_matrices(count, n):
    rng = np.random.default_rng(1)
    for _ in range(count):
        matrix = (rng.random((rng.integers(2, n + 3), n)) < rng.uniform(1, 4) / n).astype(int)
        yield matrix, Graph.from_matrix(sparse.csr_array(matrix))


def test_rank():
    for matrix, graph in (*random_matrices(100, 12), *random_matrices(20, 300)):
        assert rank(graph) == plain_rank(matrix)
    dense = (
        np.random.default_rng(0).integers(2, size=(200, 150))
        @ np.random.default_rng(1).integers(2, size=(150, 300))
        % 2
    )
    assert rank(Graph.from_matrix(sparse.csr_array(dense))) == plain_rank(dense)


def test_girth():
    for matrix, graph in random_matrices(60, 14):
        cycles = []
        for c, v in np.argwhere(matrix):
            cut = matrix.copy()
            cut[c, v] = 0
            whole = sparse.block_array(
                [[None, sparse.csr_array(cut)], [sparse.csr_array(cut.T), None]]
            ).tocsr()
            cycles.append(1 + shortest_path(whole, unweighted=True, indices=c)[len(matrix) + v])
        assert (girth(graph) or np.inf) == min(cycles, default=np.inf)


def test_exhaustive_search_finds_exactly_the_minimal_sets():
    counts = jl.NodeCounts({2: 6, 3: 4}, {3: 4, 4: 3})
    multigraphs = (random_graph(counts, np.uint64(0), i) for i in range(30))
    for matrix, graph in (*random_matrices(40, 10), *((g.matrix().toarray(), g) for g in multigraphs)):
        subsets = (set(s) for size in range(1, 7) for s in itertools.combinations(range(10), size))
        stopping = [s for s in subsets if (matrix[:, list(s)].sum(1) != 1).all()]
        minimal = sorted(sorted(s) for s in stopping if not any(other < s for other in stopping))
        assert sorted(sorted(row[row >= 0]) for row in stopping_sets.all_sets(graph, 6, 2).sets) == minimal


@pytest.mark.slow
def test_share_of_clean_graphs_matches_the_prediction():
    counts = jl.node_counts(named("example_1"), 5000)
    clean = [
        not len(stopping_sets.all_sets(random_graph(counts, np.uint64(3), i), 5).sets) for i in range(2000)
    ]
    assert abs(np.mean(clean) - 0.753) < 0.03


@pytest.mark.parametrize(
    ("name", "s_min", "method"),
    [("example_1", 6, "rejection"), ("example_1", 6, "repair"), ("example_2", 18, "repair")],
)
@pytest.mark.slow
def test_the_papers_examples_become_matrices(name, s_min, method):
    result = jl.build(named(name), 5000, s_min=s_min, epsilon=0.5, method=method, time_limit=600)
    assert result.proved_below == s_min and result.matrix.max() == 1
    graph = Graph.from_matrix(result.matrix)
    assert not len(stopping_sets.all_sets(graph, min(s_min - 1, 12)).sets)
    for degrees, side in zip(
        (graph.bit_degrees(), graph.check_degrees()), jl.node_counts(named(name), 5000), strict=True
    ):
        assert dict(zip(*np.unique(degrees, return_counts=True), strict=True)) == side
    assert jl.simulate(result.matrix, 0.5, frames=1_000_000).points[0].interval[1] < 1e-4


def test_repair_of_a_short_code_is_seeded_and_true():
    first, again = (
        jl.build(jl.Ensemble.regular(3, 6), 96, s_min=8, epsilon=0.2, seed=1, threads=t) for t in (1, 2)
    )
    assert not (first.matrix != again.matrix).nnz
    assert not len(stopping_sets.all_sets(Graph.from_matrix(first.matrix), 7).sets)


@pytest.mark.parametrize(
    ("degrees", "n", "options", "cause"),
    [
        ((3, 6), 60, {"s_min": 20}, "within 1 s"),
        ((3, 6), 60, {"s_min": 12, "method": "rejection"}, "random graphs"),
        ((3, 6), 60, {"s_min": 40}, "always"),
        ((10, 20), 12, {}, "repeated edge"),
    ],
)
def test_impossible_builds(degrees, n, options, cause):
    with pytest.raises(jl.RequirementError, match=cause):
        jl.build(jl.Ensemble.regular(*degrees), n, time_limit=1, **options)


def test_our_matrix_decodes_in_ldpc(tmp_path):
    ldpc = pytest.importorskip("ldpc")
    from ldpc.mod2 import nullspace

    jl.write_code(jl.build(jl.Ensemble.regular(3, 6), 500, s_min=8).matrix, tmp_path / "h.npz")
    matrix = sparse.csr_matrix(sparse.load_npz(tmp_path / "h.npz"))
    rng, basis = np.random.default_rng(0), nullspace(matrix).toarray()
    for _ in range(5):
        word, erased = rng.integers(2, size=len(basis)) @ basis % 2, rng.random(500) < 0.3
        channel = np.where(erased, 0.5 - 1e-9, 1e-9)
        decoder = ldpc.BpDecoder(
            matrix,
            error_channel=list(channel),
            max_iter=100,
            bp_method="minimum_sum",
            input_vector_type="received_vector",
        )
        assert word.any() and np.array_equal(decoder.decode(np.where(erased, 0, word).astype(np.uint8)), word)


def test_commands_from_design_to_matrix(command):
    built = json.loads(command("build", [DATA / "design_v1.json"], "--out h.alist --json")[1])
    facts = json.loads(command("analyze h.alist --epsilon 0.5 --s-min 6 --stopping-sets 5 --json")[1])
    assert all(built[key] == facts[key] for key in ("n", "checks", "rank", "rate", "lambda"))
    assert facts["stopping_distance"] is None and facts["probability"] == pytest.approx(1e-4, rel=0.1)
    assert "girth" in command("analyze h.alist")[1] and command("build h.alist --out g.alist")[0] == 2


@pytest.mark.slow
def test_design_verify(command):
    record = json.loads(command("design", EXAMPLE_1_FLAGS, "--target 1e-2 --starts 4 --verify --json")[1])
    assert 0.3 < record["simulation"]["probability"] / record["probability"] < 3


def test_the_model_steps_aside_for_punctured_bits_that_peeling_cannot_recover(command):
    Path("h.qc").write_text("4 2 5\n0 7 3 1\n1 0 4 1\n1 1 0 0\n")
    status, out, err = command("analyze h.qc --epsilon 0.1 --stopping-sets 4 --json")
    record = json.loads(out)
    assert status == 0 and "does not apply" in err and record["probability"] is None
    assert record["rate"] == (20 - record["rank"]) / 10 and record["stopping_set_floor"] > 0


def test_a_rank_out_of_reach_is_unknown_and_the_matrix_is_kept(command, monkeypatch):
    monkeypatch.setattr("jaxldpc.codes.elimination.MAX_RANK_BYTES", 100)
    status, out, _ = command("build --lambda 10:1 --rho 20:1 --n 400 --out h.alist --json")
    assert status == 0 and json.loads(out)["rank"] is None and jl.read_code("h.alist").matrix.nnz == 4000
    assert "rank unknown" in command("build --lambda 10:1 --rho 20:1 --n 400 --out h.alist")[1]


def test_the_rank_heeds_its_deadline_and_ctrl_c_keeps_the_matrix(tmp_path, monkeypatch):
    def progress(stage, done):
        if "rank" in stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jl.build(jl.Ensemble.regular(10, 20), 400, out=tmp_path / "h.npz", progress=progress)
    matrix = jl.read_code(tmp_path / "h.npz").matrix
    graph = Graph.from_matrix(matrix)
    assert rank(graph, Budget(0)) == plain_rank(matrix.toarray())  # it takes one slice
    monkeypatch.setattr("jaxldpc.codes.echelon._WORDS_A_SLICE", 1)
    assert rank(graph, Budget(0)) is None and rank(graph) == plain_rank(matrix.toarray())


def test_any_matrix_keeps_just_the_words_that_the_mother_can_send():
    """With dependent rows and columns, empty ones, and punctured bits anywhere."""
    rng = np.random.default_rng(2)
    words = np.arange(2**10)[:, None] >> np.arange(10) & 1

    def codewords(code):
        some = words[: 2 ** code.matrix.shape[1], : code.matrix.shape[1]]
        return some[~(some @ code.matrix.T % 2).any(1)]

    for _ in range(40):
        matrix = (rng.random((6, 10)) < 0.3).astype(int)
        code, k = jl.Code(matrix, (int(rng.integers(10)),)), 10 - plain_rank(matrix)
        shorten = int(rng.integers(k))
        parent = Mother.of(code, shorten)
        member = parent.member(rng.integers(k - shorten, parent.buffer.size + 1))
        allowed, found = codewords(code), codewords(member.code)
        allowed = allowed[~allowed[:, parent.shortened].any(1)]
        assert len(found) == 2 ** (k - shorten)
        assert set(map(tuple, found)) == set(map(tuple, allowed[:, member.columns]))
        assert member.code.matrix.sum(1).all() or not member.rows.size


def test_the_model_of_partial_blocks_is_a_long_codes_decoder():
    """Each column's errors, where a part of one is shortened and a part of another is sent."""
    z, sent, shorten, sigma = 2000, 12_200, 700, 0.75
    code, decoder = mother(z), jl.Decoder("offset-min-sum", iterations=2, bits=6)
    member = Mother.of(code, shorten).member(sent)
    p = base_of(member.code, member).reordered(range(4))
    assert p.rate == pytest.approx((4 * z - shorten) / sent) and len(p.layout.cuts) == 2
    llrs = np.random.default_rng(0).normal(1, sigma, (64, member.columns.size)) * 2 / sigma**2
    llrs[:, list(member.code.punctured)] = 0
    wrong = (1 - np.sign(jl.decode_llrs(member.code, llrs, decoder=decoder, stop_early=False).llrs)).mean(
        0
    ) / 2
    measured = np.bincount(member.columns // z, wrong) / np.bincount(member.columns // z)
    np.testing.assert_allclose(jl.bit_error_probability(p, sigma, decoder=decoder), measured, rtol=0.1)


def test_the_ensemble_of_partial_blocks_has_the_members_nodes():
    member = Mother.of(mother(), 5).member(100)
    family = family_of(member.code, member)
    assert family.origin == "mother" and float(jl.rate(family.ensemble)) == pytest.approx(59 / 100)
    degrees, counts = np.unique(member.code.matrix.sum(1), return_counts=True)
    assert family.ensemble.node_degrees()[1] == pytest.approx(dict(zip(degrees, counts / 57, strict=True)))


def test_a_shuffled_lift_gives_its_kinds_of_node_back():
    rng = np.random.default_rng(0)
    rows, columns = rng.permutation(150), rng.permutation(250)
    matrix = random_lift(AR4JA, 50, rng).matrix()[rows][:, columns]
    family = family_of(jl.Code(matrix, tuple(np.flatnonzero(np.isin(columns, hidden(50))))))
    e = family.ensemble
    assert (family.origin, family.circulant) == ("neighbourhoods", None)
    # The two columns of degree 3 are alike, so they are one kind.
    assert sorted((sum(row), count) for count, row in e.nodes()[0]) == [
        (1, 0.25),
        (2, 0.25),
        (3, 0.5),
        (6, 0.25),
    ]
    assert sorted(sorted(filter(None, row)) for row in e.kinds.checks) == [[1, 1, 4], [1, 2], [1, 2, 3]]
    assert [sum(e.kinds.bits[v]) for v in e.punctured] == [6]


def test_reduced_echelon_form():
    rng = np.random.default_rng(5)
    for height in (1, 7, 9, 70):
        dense = rng.integers(0, 2, (height, 192), np.uint8) * (rng.random(192) < 0.6)
        rows = np.packbits(dense, axis=1, bitorder="little").view(np.uint64)
        leads = Eliminator().reduce(rows, 192)
        Eliminator().clear_above(rows, leads)
        reduced = np.unpackbits(rows.view(np.uint8), axis=1, bitorder="little")[: leads.size]
        assert np.array_equal(dense[:, leads] @ reduced % 2, dense) and leads.size == plain_rank(dense)
