"""The first-passage model, against simulation, the scaling law and finite differences."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxldpc as jl
from tests.support import EXAMPLE_1, SIMULATED, named, padded, random_ensemble


def predict(e, n, epsilon, metric="block", model="first-passage"):
    return float(jl.erasure_probability(padded(e, 20, 20), n, epsilon, 6, metric, model))


def test_stored_simulations():
    ratios = [
        predict(named(name), case["n"], p["epsilon"])
        * p["frames"]
        / (p["failures_over_30_bits"] + p["failures_of_6_to_30_bits"])
        for name, case in SIMULATED.items()
        for p in case["points"]
    ]
    assert np.median(np.abs(np.subtract(ratios, 1))) < 0.1 and np.abs(np.log(ratios)).max() < np.log(1.3)


@pytest.mark.parametrize("epsilon", [0.41, 0.44, 0.48, 0.6])
@pytest.mark.slow
def test_bit_erasure_rate(epsilon):
    e = jl.node_counts(named("short_irregular"), 1000).ensemble()
    point = jl.simulate(e, epsilon, n=1000, s_min=6, frames=10**6, failures=5000).points[0]
    assert_allclose(predict(e, 1000, epsilon, "bit"), point.bit_probability, rtol=0.15)


def test_long_codes_follow_the_scaling_law():
    e = jl.Ensemble.regular(3, 6)
    for epsilon in 0.42944 + 5.6e-4 * np.array([-3, -1, 0, 1, 5]):
        assert_allclose(predict(e, 1e6, epsilon), predict(e, 1e6, epsilon, model="scaling"), rtol=0.04)


def test_no_jump_where_a_critical_point_is_born():
    newborn, other = named("newborn_critical_point"), padded(jl.Ensemble.regular(3, 10), 20, 20)
    path = [
        jl.Ensemble((1 - t) * newborn.lam + t * other.lam, newborn.rho) for t in np.linspace(-0.02, 0.1, 61)
    ]
    assert len({int(jl.critical_points(e).valid.sum()) for e in path}) > 1
    new, old = (np.log([predict(e, 2000, 0.3, model=m) for e in path]) for m in ("first-passage", "scaling"))
    assert np.abs(np.diff(new, 2)).max() < 0.01 < 1 < np.abs(np.diff(old, 2)).max()


def test_it_rises_from_0_to_1_on_random_ensembles():
    rng = np.random.default_rng(0)
    for e in (random_ensemble(rng) for _ in range(6)):
        for n in (300, 1e4, 1e7):
            curve = np.array([predict(e, n, epsilon) for epsilon in np.linspace(0, 1, 21)])
            assert curve[0] == 0 and curve[-1] == 1 and (curve[1:] > 0.97 * curve[:-1]).all()


SMALL = jl.Ensemble(np.array([0, 0.1, 0.6, 0, 0.3]), np.array([0, 0, 0, 0.4, 0.6]))


@pytest.mark.slow
def test_the_gradient_matches_finite_differences():
    point, unravel = ravel_pytree((SMALL, 1.0, 0.52))

    @jax.jit
    @jax.value_and_grad
    def f(flat):
        e, n, epsilon = unravel(flat)
        return jl.log_erasure_probability(e, 1000 * n, epsilon, 3, model="first-passage", s_max=12)

    expected = [(f(point + step)[0] - f(point - step)[0]) / 2e-7 for step in 1e-7 * np.eye(point.size)]
    assert_allclose(f(point)[1], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_a_design_lands_on_its_target():
    result = jl.design(**EXAMPLE_1 | {"n": 1000, "target": 1e-3}, model="first-passage", starts=4)
    point = jl.simulate(result.ensemble, 0.5, n=1000, s_min=6, frames=3_000_000).points[0]
    assert 1 / 1.3 < point.probability / 1e-3 < 1.3 and result.sensitivities and not result.notes


@pytest.mark.parametrize("lam", [{2: 1.0}, {3: 1.0}, {4: 1.0}, {13: 1.0}, {2: 0.5, 13: 0.5}])
@pytest.mark.slow
def test_checks_of_degree_2_give_a_probability_up_to_epsilon_1(lam):
    e = padded(jl.Ensemble.from_edge_degrees(lam, {2: 1.0}))
    for n in (100, 5000, 10**6):
        for epsilon in (0.9, 0.99, 0.998, 0.9999, 1.0):
            assert 0 <= jl.erasure_probability(e, n, epsilon, 6, model="first-passage") <= 1


@pytest.mark.slow
def test_a_length_beyond_its_nodes_is_flagged():
    for n, flagged in ((10**7, False), (10**9, True)):
        notes = jl.analyze(named("regular_3_6"), n, 0.429, s_min=6, model="first-passage").notes
        assert ("long_code" in {note.code for note in notes}) == flagged
