"""`search`: its result, its report, and the statistics behind "verified"."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import jaxldpc as jl
from jaxldpc.codes.graph import Graph
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.evidence import Ledger, Verification
from jaxldpc.searching.standing import Proposal
from tests.construction.test_systematic import is_systematic
from tests.support import DATA, link_at, measured, plain_rank, ticking

pytestmark = pytest.mark.usefixtures("ticking_limits")
SMALL = {"threads": 1, "n": 600, "epsilon": 0.3, "target": 1e-3, "max_var_degree": 13, "max_check_degree": 10}
FLAGS = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in SMALL.items())


@pytest.mark.slow
def test_ctrl_c_leaves_the_best_matrix_and_its_report(tmp_path):
    def progress(stage, done):
        if stage.startswith("Designing") and "best rate" in stage:
            raise KeyboardInterrupt

    found = jl.search(**SMALL, time_limit=200, out=tmp_path / "h.alist", progress=progress)
    report = jl.read_design(tmp_path / "h.report.json").record
    assert found.interrupted and found.verified and report["interval"] == list(found.interval)
    assert not (jl.read_code(tmp_path / "h.alist").matrix != found.matrix).nnz


def test_a_later_failure_and_idle_options_are_noted(monkeypatch, tmp_path):
    def proposer(standing):
        yield Proposal(Candidate.of(Graph.from_matrix(matrix)), standing.next_round())
        raise jl.RequirementError("these degrees cannot be joined")

    matrix = jl.build(jl.Ensemble.regular(3, 6), 600, s_min=8).matrix
    monkeypatch.setattr("jaxldpc.searching.proposers.proposals", proposer)
    found = jl.search(**SMALL, circulant=1, iterations=100, padding=False, out=tmp_path / "h.npz")
    notes = json.loads((tmp_path / "h.report.json").read_text())["notes"]
    assert [note["code"] for note in notes[-3:]] == ["no_effect", "no_effect", "ended_early"]
    assert "cannot be joined" in found.notes[-1].message and found.circulant is found.iterations is None
    assert {note.code for note in jl.search(**SMALL).notes} - {"light_codewords"} == {"ended_early"}


@pytest.mark.slow
def test_the_result_holds_on_other_frames(command):
    status, out, err = command("search", FLAGS, "--time-limit 8 --out h.alist --json")
    assert "Wrote h.report.json" in err
    report, matrix = json.loads(out), jl.read_code("h.alist").matrix
    assert status == 0 and report == json.loads(Path("h.report.json").read_text())
    assert report["verified"] and report["interval"][1] < 1e-3
    assert 0.55 < report["rate"] == (600 - plain_rank(matrix.toarray())) / 600 < report["bounds"]["converse"]
    assert matrix.sum(0).max() <= 13 and matrix.sum(1).max() <= 10 and is_systematic(matrix)
    assert jl.read_design("h.report.json").ensemble.edge_degrees()[0] == pytest.approx(
        {d: d * (matrix.sum(0) == d).sum() / matrix.nnz for d in set(matrix.sum(0).tolist())}
    )
    again = jl.simulate(matrix, 0.3, frames=report["frames"], seed=report["simulation_seed"]).points[0]
    assert again.failures == report["failures"]
    assert jl.simulate(matrix, 0.3, frames=10**6, seed=1).points[0].probability < 1.1e-3


@pytest.mark.slow
def test_a_target_too_low_to_simulate_is_estimated(command):
    status, out, err = command(
        "search", FLAGS, "--n 2000 --epsilon 0.2 --target 1e-11 --time-limit 5 --out h.npz"
    )
    report = json.loads(Path("h.report.json").read_text())
    assert status == 0 and "not verified" in out and "importance sampling" in err
    assert (report["verified"], report["estimated"]) == (False, True)
    assert report["probability"] == report["estimate"]["probability"] <= report["interval"][1] <= 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, {"circulant": 20, "puncture": True}])
def test_an_estimate_does_not_flatter_its_search(shape, monkeypatch):
    monkeypatch.setattr("jaxldpc.searching.judge.FEWEST_FAILURES", 1e12)
    found = jl.search(**SMALL | shape | {"target": 1e-5}, time_limit=6)
    plain = jl.simulate(found.code, 0.3, frames=10**7).points[0]
    assert not found.verified and found.interval[1] < 1e-5
    assert plain.interval[0] < 1.5 * found.interval[1] and found.interval[0] < 1.5 * plain.interval[1]


def test_a_format_1_report_opens_whole():
    stored = jl.read_design(DATA / "search_v1.json")
    assert stored.record == json.loads((DATA / "search_v1.json").read_text())
    assert (stored.n, stored.epsilon, stored.target) == (5000, 0.5, 1e-4)
    assert jl.rate(stored.ensemble) == pytest.approx(stored.record["rate"])


def test_many_tests_together_keep_their_confidence():
    """A matrix exactly on the target is tested 10 times in each of 100 searches, and may pass in 2.5%."""
    graph, passed = Graph.from_matrix(jl.build(jl.Ensemble.regular(2, 4), 12).matrix), 0
    truth = jl.simulate(graph.matrix(), 0.15, frames=10**7).points[0].probability
    candidate, pilot = Candidate.of(graph), replace(measured(11, round(21 / truth), 2000 / truth), error=0.3)
    for seed in range(100):
        verification = Verification(Ledger(seed, 1), truth)
        tests = [
            verification.test(candidate, link_at("erasure", 0.15), pilot, 1, ticking(10, 0))
            for _ in range(10)
        ]
        assert len({test.seed for test in tests}) == 10
        passed += any(test.interval[1] < truth for test in tests)
    assert passed <= 6


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--out h.qc", 2),
        ("--out no/h.alist", 2),
        ("--time-limit 0", 2),
        ("--n 1e6", 2),
        ("--n 20 --epsilon 0.9", 1),
    ],
)
def test_refusals(command, flags, status):
    result = command("search", FLAGS, "--out h.alist", flags)
    assert (result[0], result[2].count("\n")) == (status, 1) and not list(Path().iterdir())
