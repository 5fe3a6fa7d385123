"""`search` with a rate, circulants or puncturing."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from tests.support import base_at, is_systematic, plain_rank, requirement

pytestmark = pytest.mark.usefixtures("ticking_limits")
LIMITS = "--max-var-degree 6 --max-check-degree 8"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "out", "z"),
    [
        ("--rate 0.5 --circulant 20", "h.qc", 20),
        ("--rate 0.5 --circulant 20 --puncture --target 1e-2", "h.qc", 20),
        ("--rate 0.45 --circulant 4 --puncture", "h.mtx", 4),
        ("--target 1e-3 --circulant 16", "h.alist", 16),
        ("--target 1e-3 --puncture", "h.npz", None),
        ("--rate 0.5 --circulant 1", "h.alist", None),
    ],
)
def test_the_result_has_its_shape_and_its_evidence(command, flags, out, z):
    status, printed, _ = command(
        "search --n 400 --epsilon 0.33 --time-limit 3 --threads 1 --json", LIMITS, flags, "--out", out
    )
    report, code = json.loads(printed), jl.read_code(out)
    assert status == 0 and report == json.loads(Path("h.report.json").read_text()) and report["verified"]
    h = code.matrix.toarray()
    assert h.shape[1] - len(code.punctured) == report["n"] == 400 and report["punctured"] == len(
        code.punctured
    )
    assert report["rate"] == (h.shape[1] - plain_rank(h)) / 400 >= (report["problem"]["rate"] or 0.4)
    assert h.sum(0).max() <= 6 and h.sum(1).max() <= 8 and report["interval"][1] < (report["target"] or 0.02)
    assert report["circulant"] == z and (z is None or base_at(code, z).max() == 1)
    assert is_systematic(code.matrix) != ("column_order" in str(report["notes"]))
    assert (is_systematic(code.matrix) or code.punctured) and h.sum(1).min() >= 2
    assert code.punctured == tuple(range(report["punctured"]))

    multi_edge = bool(code.punctured) or h.sum(0).min() == 1
    assert "--puncture" in flags or not multi_edge
    assert report["format_version"] == 3 and ("lambda" in report) != multi_edge
    design_rate = (h.shape[1] - h.shape[0]) / 400
    assert jl.rate(jl.read_design("h.report.json").ensemble) == pytest.approx(design_rate)
    again = jl.simulate(code, 0.33, frames=report["frames"], seed=report["simulation_seed"]).points[0]
    assert again.failures == report["failures"]


@pytest.mark.slow
def test_a_rate_at_which_nothing_fails_says_so_or_is_estimated():
    shape = {
        "threads": 1,
        "n": 1000,
        "rate": 0.5,
        "circulant": 50,
        "max_var_degree": 4,
        "max_check_degree": 8,
    }
    found = jl.search(**shape, epsilon=0.1, target=1e-3, time_limit=2)
    assert found.failures == 0 < found.interval[1] and found.notes[0].code == "no-failures"
    found = jl.search(**shape, epsilon=0.25, time_limit=2)
    assert not found.verified and 0 < found.probability < 1e-6


@pytest.mark.slow
def test_a_rate_that_misses_its_target_is_no_result(command):
    flags = "--n 400 --epsilon 0.45 --rate 0.5 --target 1e-3 --circulant 20 --time-limit 1 --out h.qc"
    status, _, err = command("search", LIMITS, flags)
    assert status == 1 and "lower the rate" in err and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--out h.npz", 2, "give a target, a rate, or both"),
        ("--rate 1.5 --out h.npz", 2, "rate must lie"),
        ("--rate 0.5 --target 2 --out h.npz", 2, "target must lie"),
        ("--rate 0.5 --circulant 30 --out h.qc", 2, "does not divide n = 400"),
        ("--rate 0.5 --circulant 200 --out h.qc", 2, "only 2 block columns"),
        ("--rate 0.5 --circulant 0 --out h.qc", 2, "circulant must be"),
        ("--rate 0.5 --circulant 1 --out h.qc", 2, "will not be quasi-cyclic"),
        ("--rate 0.5 --puncture --out h.alist", 2, "cannot mark punctured bits; use .mtx, .npz"),
        ("--rate 0.5 --puncture --circulant 20 --out h.base", 2, "cannot mark punctured bits; use .qc"),
        ("--rate 0.5 --puncture --out h.qc", 2, "will not be quasi-cyclic"),
        ("--rate 0.7 --out h.npz", 1, "capacity"),
        ("--rate 0.65 --circulant 100 --out h.qc", 1, "3 of the 4 block columns"),
    ],
)
def test_refusals_name_their_cause(command, flags, status, cause):
    result = command("search --n 400 --epsilon 0.33", LIMITS, flags)
    assert result[0] == status and cause in result[2] and not list(Path().iterdir())


def test_a_rate_is_rounded_up_to_whole_blocks():
    def least(rate, z):
        degrees = {"max_var_degree": 6, "max_check_degree": 20}
        return requirement(n=1000, epsilon=0.1, rate=np.float64(rate), circulant=z or 1, **degrees).least_k

    assert [least(0.07, None), least(0.0701, None), least(0.5, 50), least(0.51, 50)] == [70, 71, 500, 550]
