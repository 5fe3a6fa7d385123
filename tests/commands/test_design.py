"""The optimisers."""

import json
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxldpc as jl
from tests.support import EXAMPLE_1, FEW_DEGREES, python


def codes(result):
    return {note.code for note in result.notes}


def test_example_1(example_1):
    assert example_1.rate >= 0.41130
    assert jl.erasure_probability(example_1.ensemble, 5000, 0.5, 6) <= 1e-4
    assert (np.array(example_1.start_rates) > example_1.rate - 1e-4).mean() >= 0.9
    assert max(example_1.start_rates) == pytest.approx(example_1.rate, abs=1e-12)
    assert {phase for start in example_1.starts for phase in start.history.phase} == {
        "LP 2",
        "LP 1",
        "Newton",
    }
    assert not example_1.notes


@pytest.mark.slow
def test_example_2_and_its_jump():
    result = jl.design(**EXAMPLE_1 | {"max_var_degree": 15, "s_min": 18}, starts=16)
    assert result.rate >= 0.43435 and result.probability <= 1e-4
    assert result.rate < 0.4344 or "at_jump" in codes(result)


def test_a_seed_fixes_the_design():
    first, again, other = (jl.design(**EXAMPLE_1, starts=4, seed=seed).start_rates for seed in (5, 5, 6))
    assert first == again != other


def test_fixed_rate_is_the_inverse_problem(example_1):
    result = jl.design(**EXAMPLE_1 | {"target": None}, rate=example_1.rate, starts=8)
    assert result.rate >= example_1.rate
    assert_allclose(result.probability, 1e-4, rtol=1e-3)
    assert_allclose(result.sensitivities["rate"] * example_1.sensitivities["log_target"], 1, rtol=1e-2)


@pytest.mark.parametrize(("key", "step"), [("n", 50), ("epsilon", 1e-3), ("target", 2e-6)])
@pytest.mark.slow
def test_sensitivities_match_solving_again(example_1, key, step):
    high, low = (jl.design(**EXAMPLE_1 | {key: EXAMPLE_1[key] + s}, starts=4).rate for s in (step, -step))
    slope = example_1.sensitivities["log_target"] / 1e-4 if key == "target" else example_1.sensitivities[key]
    assert_allclose(slope, (high - low) / (2 * step), rtol=1e-2)


@pytest.mark.parametrize("method", ["lp", "optax"])
@pytest.mark.slow
def test_restricted_degrees_and_cap(method):
    allowed = {"var_degrees": [2, 3, 8, 13], "check_degrees": [6, 7, 10], "max_lambda2": 0.03}
    result = jl.design(**EXAMPLE_1, **allowed, starts=4, method=method)
    lam, rho = result.ensemble.edge_degrees()
    assert set(lam) <= {2, 3, 8, 13} and set(rho) <= {6, 7, 10}
    assert 0.028 < lam[2] <= 0.03 + 1e-15 and result.probability <= 1e-4


@pytest.mark.slow
def test_optax_comes_close_to_the_lp(example_1):
    result = jl.design(**EXAMPLE_1, method="optax", starts=32)
    assert result.rate > example_1.rate - 5e-4 and result.probability <= 1e-4


def mean_degree(e):
    return 1 / jnp.sum(e.lam / jnp.arange(1, e.lam.size + 1))


@pytest.mark.slow
def test_user_constraints_bind_and_a_failing_start_costs_nothing(example_1):
    def constraints(e):
        poison = jnp.where(e.rho[1] > 0.17, jnp.nan, 0.0)
        return jnp.stack([mean_degree(e) - 3.3 + poison, e.rho[9] - 0.05])

    result = jl.design(**EXAMPLE_1, constraints=[constraints], starts=16)
    assert 3.3 - 1e-6 < mean_degree(result.ensemble) <= 3.3
    assert 0.39 < result.rate < example_1.rate
    failed = [start for start in result.starts if start.status == "failed"]
    assert 0 < len(failed) < 16 and all(start.rate is None for start in failed)


@pytest.mark.slow
def test_bit_target_and_the_pointer_to_s_min():
    result = jl.design(
        n=2000, epsilon=0.3, target=1e-5, max_var_degree=4, max_check_degree=9, metric="bit", starts=8
    )
    assert_allclose(jl.erasure_probability(result.ensemble, 2000, 0.3, metric="bit"), 1e-5, rtol=1e-4)
    assert "tiny_stopping_sets" in codes(result)


def test_an_impossible_requirement_says_what_was_reached():
    with pytest.raises(jl.RequirementError, match=r"lowest probability reached.*raise the target") as caught:
        jl.design(n=200, epsilon=0.9, target=1e-12, **FEW_DEGREES, starts=8)
    assert 1e-12 < caught.value.probability < 1


REFUSED_AT_ONCE = """
import sys, pytest, jaxldpc as jl
usual = {"n": 1280, "epsilon": 0.4, "rate": 0.5, "max_var_degree": 4, "max_check_degree": 8}
for change, error, cause in [
    ({"starts": 0}, jl.InputError, "starts"),
    ({"constraints": [1]}, jl.InputError, "must be a function"),
    ({"puncture": True, "method": "optax"}, jl.InputError, "must be lp"),
    ({"circulant": 2}, jl.InputError, "take a circulant of"),
    ({"rate": 0.7}, jl.RequirementError, "capacity"),
    ({"max_check_degree": 3}, jl.RequirementError, "a rate of at most"),
    ({"circulant": 128, "max_edges": 128}, jl.RequirementError, "no base meets"),
    ({"circulant": 128, "max_edges": 128, "rate": None, "target": 0.1}, jl.RequirementError, "no base meets"),
]:
    with pytest.raises(error, match=cause):
        jl.design(**usual | change)
with pytest.raises(jl.InputError, match="must be lp"):
    jl.sweep(**usual | {"rate": None, "target": 0.1, "iterations": 5, "method": "optax"})
with pytest.raises(jl.InputError, match="needs the block length"):
    jl.analyze(jl.Ensemble.regular(3, 6), epsilon=0.4)
assert not {"jax", "cvxpy"} & set(sys.modules)
"""


def test_a_refusal_comes_before_the_heavy_imports():
    result = python("-c", REFUSED_AT_ONCE)
    assert result.returncode == 0, result.stderr


@dataclass(frozen=True)
class Counting:
    """A constraint that never binds, and counts how often it is traced."""

    traces = []  # noqa: RUF012

    def __call__(self, e):
        self.traces.append(1)
        return e.lam[1] - 2


@pytest.mark.slow
def test_new_numbers_compile_nothing():
    import jax

    small = {"var_degrees": [2, 3], "check_degrees": [5, 6], "s_min": 6, "constraints": [Counting()]}
    jl.design(n=5000, epsilon=0.3, target=1e-3, starts=3, **small)
    events, traces = [], len(Counting.traces)
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    jl.design(n=10**6, epsilon=0.35, target=1e-7, starts=40, **small)
    assert len(Counting.traces) == traces
    assert not [name for name in events if "compile" in name]


@pytest.mark.slow
def test_devices_do_not_change_the_result():
    problem = EXAMPLE_1 | FEW_DEGREES | {"starts": 50}
    script = (
        "import jax, json, jaxldpc as jl; assert jax.device_count() == 3\n"
        f"print(json.dumps(jl.design(**{problem}).start_rates)); assert not jax.config.jax_enable_x64"
    )
    result = python("-c", script, JAX_NUM_CPU_DEVICES="3")
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == jl.design(**problem).start_rates
