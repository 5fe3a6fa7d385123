"""The functions that were written for erasures, on other channels."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import entropy

import jaxldpc as jl

REGULAR = jl.Ensemble.regular(3, 6)


def h(p):
    return entropy([p, 1 - p], base=2)


def test_the_stability_limit_is_where_the_bhattacharyya_parameter_meets_it():
    cycles = jl.Ensemble.regular(2, 6)
    p, sigma = (jl.stability_limit(cycles, channel=name) for name in ("bsc", "awgn"))
    assert_allclose([2 * np.sqrt(p * (1 - p)), np.exp(-1 / (2 * sigma**2))], 1 / 5)
    assert jl.stability_limit(REGULAR, "awgn") == np.inf


def test_density_evolution_starts_as_by_hand_and_turns_at_the_published_threshold():
    x, y = jl.density_evolution(REGULAR, np.array([0.083, 0.085]), 200, "bsc")
    assert_allclose([y[0, 0], x[0, 0], y[0, 1]], [1, h(0.083), h((1 - (1 - 2 * 0.083) ** 5) / 2)], rtol=1e-3)
    assert x[0, -1] < 1e-9 and x[1, -1] > 0.2


@pytest.mark.slow
def test_density_evolution_of_classes_is_a_pairs():
    classes = jl.density_evolution(jl.MultiEdge.from_protograph([[3, 3]]), 0.8, 4, "awgn").x
    assert_allclose(classes, np.tile(jl.density_evolution(REGULAR, 0.8, 4, "awgn").x, (6, 1)), rtol=1e-2)


def test_rate_bounds_by_the_symmetric_channels_closed_forms():
    def gallager(rho):
        e0 = rho - (1 + rho) * np.log2(0.05 ** (1 / (1 + rho)) + 0.95 ** (1 / (1 + rho)))
        return -(e0 + np.log2(1e-3) / 2000) / rho

    bounds = jl.rate_bounds(2000, 0.05, 1e-3, "bsc")
    assert bounds.achievable == pytest.approx(-minimize_scalar(gallager, bounds=(1e-3, 1)).fun, abs=5e-4)
    assert bounds.converse == pytest.approx((1 - h(0.05) + h(1e-3) / 2000) / (1 - 1e-3), abs=5e-4)
    for name, noise in ("awgn", 0.9), ("rayleigh", 0.7), ("16qam", 0.3):
        converse, achievable, normal = jl.rate_bounds(2000, noise, 1e-3, name)
        assert normal - 0.03 < achievable < normal < converse


@pytest.mark.slow
def test_the_inverse_questions():
    sigma, slope = jax.jvp(lambda n: jl.max_epsilon(REGULAR, n, 1e-3, channel="awgn"), (2000.0,), (1.0,))
    assert jl.error_probability(REGULAR, 2000, sigma) == pytest.approx(1e-3, rel=1e-8)
    lengths = jl.min_length(REGULAR, sigma + np.array([-1e-6, 0, 1e-6]), 1e-3, channel="awgn")
    assert_allclose([lengths[1], 2e-6 / (lengths[2] - lengths[0])], [2000, slope], rtol=1e-3)


def test_options_of_the_erasure_model_are_refused():
    with pytest.raises(jl.InputError, match="are for erasures"):
        jl.max_epsilon(REGULAR, 2000, 1e-3, s_min=6, channel="awgn")
    with pytest.raises(jl.InputError, match="sigma"):
        jl.density_evolution(REGULAR, -1.0, 3, "awgn")
