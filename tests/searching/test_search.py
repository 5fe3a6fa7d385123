"""`search`: its result, its report, and the statistics behind "verified"."""

import json
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.support import DATA, is_systematic, plain_rank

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


def test_a_format_1_report_opens_whole():
    stored = jl.read_design(DATA / "search_v1.json")
    assert stored.record == json.loads((DATA / "search_v1.json").read_text())
    assert (stored.n, stored.epsilon, stored.target) == (5000, 0.5, 1e-4)
    assert jl.rate(stored.ensemble) == pytest.approx(stored.record["rate"])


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
