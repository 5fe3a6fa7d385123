"""The model's parts against references: its solvers, its saddle points, its grid and its bounds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxldpc as jl
from jaxldpc.model import solvers, symmetric_waterfall
from jaxldpc.model.bounds import bounds_on
from jaxldpc.model.erasure.waterfall import stalls
from jaxldpc.model.symmetric_density import LlrGrid
from jaxldpc.values import channels
from tests.model.test_noisy import IRREGULAR, decibels
from tests.model.test_passage import SMALL
from tests.support import named, padded


@pytest.mark.parametrize("size", [solvers.SMALL, solvers.SMALL + 1])
def test_linear_algebra(size):
    matrices = np.random.default_rng(0).normal(size=(3, size, size))

    def f(solve, log_determinant):
        return jax.jit(jax.vmap(jax.value_and_grad(lambda m: solve(m, m[0]).sum() + log_determinant(m))))

    expected = f(jnp.linalg.solve, lambda m: jnp.linalg.slogdet(m)[1])(matrices)
    for ours, theirs in zip(
        f(solvers.linear_solve, solvers.log_determinant)(matrices), expected, strict=True
    ):
        assert_allclose(ours, theirs, rtol=1e-8)


def test_the_saddles_variance_is_covariance_evolutions():
    e = named("example_1")
    point = jax.tree.map(lambda field: field[:1], jl.critical_points(e)[:3])
    at, path = jax.jit(stalls)(e, point[0][0], point[1]), jl.covariance_evolution(e, point[0][0], point[2][0])
    assert_allclose([at.exponent[0], at.log_u[0], at.g[0]], [0, 0, 1], atol=1e-9)
    assert_allclose(at.variance * (e.lam / np.arange(1, 14)).sum(), path.r1_variance, rtol=1e-7)


@pytest.mark.slow
def test_the_saddles_second_derivative_matches_finite_differences():
    both = jax.jit(
        lambda t: jax.jvp(
            jax.jacfwd(lambda t: stalls(SMALL, t, t * np.array([0.1, 0.7])).log_u), (t,), (1.0,)
        )
    )
    assert_allclose(both(0.5)[1], (both(0.5 + 1e-6)[0] - both(0.5 - 1e-6)[0]) / 2e-6, rtol=1e-6)


def scaling(e, channel, grid):
    return jax.jit(symmetric_waterfall.scaling, static_argnums=(1, 2))(e, channels.named(channel), grid)


@pytest.mark.slow
def test_erasures_as_the_input_law_give_the_erasure_model():
    for e in (named("regular_3_6"), named("example_1"), IRREGULAR):
        assert_allclose(
            scaling(e, "erasure", LlrGrid(4))[:2], jl.scaling_parameters(e, "erasure")[:2], rtol=1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["awgn", "bsc"])
def test_a_fine_grid_agrees(channel):
    pairs = [("2:0.25, 3:0.3, 13:0.45", "8:1"), ("2:0.3, 3:0.3, 8:0.4", "4:1"), ("3:0.7, 10:0.3", "32:1")]
    for e in (padded(jl.parse_ensemble(*pair), 13, 32) for pair in pairs):
        ours, fine = scaling(e, channel, LlrGrid()), scaling(e, channel, LlrGrid(96))
        assert abs(decibels(channel, ours[0], fine[0])) < 0.02 and ours[1] == pytest.approx(
            float(fine[1]), rel=0.05
        )


def test_capacities_and_bounds():
    def lost(y):
        return stats.norm.pdf(y, 1, 0.8) * np.log2(1 + np.exp(-2 * y / 0.8**2))

    assert channels.AWGN.capacity(0.8) == pytest.approx(1 - integrate.quad(lost, -9, 11)[0])
    assert channels.BSC.information(0.11) == pytest.approx((0.5, 0.891), abs=1e-3)
    bounds = bounds_on(channels.AWGN, 2000, 0.8, 1e-4, 0.5)
    assert bounds.capacity_level == pytest.approx(0.187, abs=1e-3)  # the textbook limit of BPSK at rate 1/2
    sigma = channels.UNITS["ebn0"].noise(bounds.normal_level, 0.5)
    assert bounds_on(channels.AWGN, 2000, sigma, 1e-4, 0.5).normal == pytest.approx(0.5)
