"""The search's quality on a fixed budget of work. Its clock moves only when it is read.

Each bar is on the mean of three seeds, about three standard errors from the usual figure. A search without
the named stage misses it. `experiments/search_quality.py` measures the full-sized searches in real time.
"""

from statistics import mean

import pytest

import jaxldpc as jl
from jaxldpc.searching import noisy_lifts

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("ticking_limits")]
TICK = 0.02


def crossing(asked, judged):
    """The mean level at which the matrices meet the target, by plain simulation."""
    codes = (jl.search(**asked, rate=0.5, threads=1, seed=seed).code for seed in range(3))
    return mean(jl.simulate(code, **judged, failures=2000).crossing.level for code in codes)


def test_guided_changes_improve_an_unstructured_matrix():
    asked = {"n": 600, "epsilon": 0.38, "max_var_degree": 13, "max_check_degree": 10, "time_limit": 15}
    assert crossing(asked, {"channel": "erasure", "target": 1e-3}) > 0.3713


def test_annealing_improves_a_punctured_lift():
    shape = {"n": 800, "circulant": 40, "puncture": True, "max_var_degree": 8, "max_check_degree": 8}
    assert (
        crossing(shape | {"epsilon": 0.4, "time_limit": 10}, {"channel": "erasure", "target": 1e-3}) > 0.3963
    )


def test_the_model_improves_a_base_for_a_few_iterations(monkeypatch):
    monkeypatch.setattr(noisy_lifts, "MODEL_SECONDS", 1.0)
    shape = {"n": 384, "circulant": 32, "max_var_degree": 5, "max_check_degree": 8, "encodable": True}
    decoder = jl.Decoder("offset-min-sum", 4, bits=5)
    judged = {"channel": "awgn", "target": 1e-2, "decoder": decoder, "count": "information"}
    assert crossing(shape | judged | {"time_limit": 8}, judged) < 3.10
