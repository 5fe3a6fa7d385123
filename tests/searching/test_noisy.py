"""`search` on the Gaussian and binary symmetric channels."""

import json
from pathlib import Path

import pytest

import jaxldpc as jl
from jaxldpc.codes.graph import Graph
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.schedule import Round
from jaxldpc.simulation import batches, counting
from jaxldpc.values.channels.built_in import Gaussian
from tests.construction.test_systematic import is_systematic
from tests.support import DATA, plain_rank, requirement, standing, ticking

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


@pytest.mark.slow
def test_a_channel_from_outside_the_package_is_searched_on():
    class Mine(Gaussian):
        name = adjective = "mine"

    channel, degrees = Mine(), {"max_var_degree": 4, "max_check_degree": 8}
    found = jl.search(
        n=192, sigma=0.75, channel=channel, rate=0.5, circulant=12, **degrees, time_limit=2, threads=1
    )
    again = jl.simulate(
        found.code, sigma=0.75, channel=channel, frames=found.frames, seed=found.simulation_seed
    )
    assert found.problem.link.channel.name == "mine" and 0 < found.failures == again.points[0].failures


def test_a_stored_report_opens_whole():
    stored = jl.read_design(DATA / "search_v2.json")
    assert stored.record == json.loads((DATA / "search_v2.json").read_text())
    assert (stored.epsilon, stored.level[0].channel.name) == (None, "awgn")
    assert jl.rate(stored.ensemble) == pytest.approx(stored.record["rate"])


def test_a_pilot_that_has_clearly_lost_ends_early(monkeypatch):
    monkeypatch.setattr(counting, "tasks", batches.tasks)  # they start small, as outside the tests
    candidate = Candidate.of(Graph.from_matrix(jl.build(jl.Ensemble.regular(3, 6), 100).matrix))
    (judge,) = standing(requirement(100, 6, 8, epsilon=0.3, rate=0.5)).judges
    time = Round(400, False, ticking(600, 0))
    truth = judge.pilot(candidate, time)
    assert judge.pilot(candidate, time, truth.probability / 5).failures < 100 < truth.failures
    assert judge.pilot(candidate, time, 1.2 * truth.probability).failures > 300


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
