"""Adam on a protograph's logits, against LP steps on its cells."""

import numpy as np
import pytest

import jaxldpc as jl


@pytest.mark.slow
def test_adam_designs_as_good_a_base_under_the_same_limits():
    problem = {"n": 1280, "rate": 0.5, "ebn0": 4.0, "circulant": 128, "max_edges": 28 * 128, "starts": 2}
    problem |= {
        "max_var_degree": 4,
        "max_check_degree": 6,
        "decoder": jl.Decoder("offset-min-sum", 3, bits=4, step=0.5),
    }
    adam, lp = (jl.design(**problem, method=method) for method in ("optax", "lp"))
    base = adam.ensemble.whole()
    assert base.sum() <= 28 and base.sum(0).max() <= 4 and base.sum(1).max() <= 6
    assert adam.probability < 1.5 * lp.probability
    for start in adam.starts:
        assert set(start.history.phase) == {"optax"}
        assert np.min(start.history.log_probability[:50]) < start.history.log_probability[0] - 0.3
