"""`search` on the Gaussian and binary symmetric channels."""

import json
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.support import DATA, is_systematic, plain_rank

pytestmark = pytest.mark.usefixtures("ticking_limits")
DEGREES = "--threads 1 --max-var-degree 6 --max-check-degree 10"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "level", "flags"),
    [
        ("ebn0", 2.5, "--n 384 --rate 0.5 --circulant 24 --puncture --iterations 30"),
        ("crossover", 0.04, "--n 401 --target 1e-2"),
        ("ebn0", 2.8, "--n 512 --target 1e-2 --circulant 8"),
    ],
)
def test_the_result_holds_on_other_frames(command, unit, level, flags):
    status, out, _ = command(
        "search", DEGREES, f"--{unit} {level}", flags, "--time-limit 4 --out h.npz --json"
    )
    report, code = json.loads(out), jl.read_code("h.npz")
    matrix, sent = code.matrix.toarray(), code.matrix.shape[1] - len(code.punctured)
    assert status == 0 and report["verified"] and (report[unit], report["format_version"]) == (level, 3)
    assert sent == report["n"] and matrix.sum(0).max() <= 6 and matrix.sum(1).max() <= 10
    assert (
        0.3 < report["rate"] == (matrix.shape[1] - plain_rank(matrix)) / sent < report["bounds"]["capacity"]
    )
    assert jl.read_design("h.report.json").level[0].channel.name == report["channel"]

    assert is_systematic(code.matrix) != ("column_order" in str(report["notes"]))
    assert (is_systematic(code.matrix) or code.punctured) and matrix.sum(1).min() >= 2

    def again(**run):
        return jl.simulate(code, **{unit: level}, iterations=report["iterations"], **run).points[0]

    assert again(frames=report["frames"], seed=report["simulation_seed"]).failures == report["failures"]
    assert again(frames=20_000, seed=1).interval[0] < min(report["interval"][1], 1e-2)


def test_a_stored_report_opens_whole():
    stored = jl.read_design(DATA / "search_v2.json")
    assert stored.record == json.loads((DATA / "search_v2.json").read_text())
    assert (stored.epsilon, stored.level[0].channel.name) == (None, "awgn")
    assert jl.rate(stored.ensemble) == pytest.approx(stored.record["rate"])


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--rate 0.5", 2, "give the channel's level"),
        ("--rate 0.5 --ebn0 2 --epsilon 0.3", 2, "give only one"),
        ("--rate 0.5 --crossover 0.5", 2, "below 0.5"),
        ("--rate 0.5 --ebn0 0", 1, "capacity"),
        ("--rate 0.7 --crossover 0.08", 1, "capacity"),
        ("--rate 0.5 --sigma 0.7 --iterations 0", 2, "iterations"),
    ],
)
def test_refusals(command, flags, status, cause):
    result = command("search --n 600 --out h.alist", DEGREES, flags)
    assert result[0] == status and cause in result[2] and not list(Path().iterdir())
