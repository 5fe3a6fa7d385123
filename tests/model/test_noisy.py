"""The model of the Gaussian and binary symmetric channels."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm

import jaxldpc as jl
from tests.support import DATA, ensemble_of, padded

STORED = json.loads((DATA / "simulated_soft.json").read_text())
IRREGULAR = padded(ensemble_of(STORED["irregular"]))


@pytest.mark.parametrize(
    ("channel", "published"),
    [
        ("awgn", {(3, 6): 0.881, (4, 8): 0.838, (5, 10): 0.794, (3, 5): 1.009, (3, 4): 1.267}),
        pytest.param("bsc", {(3, 6): 0.084, (4, 8): 0.076, (5, 10): 0.068}, marks=pytest.mark.slow),
    ],
)
def test_richardson_and_urbankes_thresholds(channel, published):
    for degrees, expected in published.items():
        found = jl.scaling_parameters(padded(jl.Ensemble.regular(*degrees)), channel).threshold
        # The crossovers were cut to three digits, not rounded: (4,8) has 0.0768 on a grid of 96 levels.
        assert (round(float(found), 3) if channel == "awgn" else int(1000 * found) / 1000) == expected


def test_alpha_and_the_stability_limit():
    assert jl.scaling_parameters(padded(jl.Ensemble.regular(3, 6))).alpha == pytest.approx(1.239, rel=0.02)
    assert_allclose(jl.scaling_parameters(IRREGULAR)[:2], [0.8967, 1.337], rtol=0.012)
    cycle_code = padded(jl.Ensemble.regular(2, 6))
    assert jl.scaling_parameters(cycle_code).threshold == pytest.approx((2 * np.log(5)) ** -0.5, abs=1e-3)


@pytest.mark.slow
def test_protographs():
    """Divsalar, Dolinar, Jones and Andrews give 0.628 dB for AR4JA, by an approximation."""
    ar4ja = jl.MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], [1])
    assert -20 * np.log10(jl.threshold(ar4ja, "awgn")) == pytest.approx(0.628, abs=0.03)
    assert jl.threshold(jl.MultiEdge.from_protograph([[3, 3]]), "awgn") == pytest.approx(0.881, abs=5e-4)


def decibels(channel, one, other):
    return 20 * np.log10(one / other if channel == "awgn" else norm.isf(other) / norm.isf(one))


@pytest.mark.slow
def test_stored_simulations():
    errors = []
    for case in STORED.values():
        e, n, channel = padded(ensemble_of(case)), case["n"], case["channel"]
        for point in case["points"]:
            simulated, noise = np.log(point["failures_over_30_bits"] / point["frames"]), point["noise"]

            def excess(noise, e=e, n=n, channel=channel, simulated=simulated):
                return jl.log_error_probability(e, n, noise, channel) - simulated

            errors.append(abs(decibels(channel, noise, brentq(excess, 0.9 * noise, 1.1 * noise, xtol=1e-5))))
    assert np.median(errors) < 0.04 and max(errors) < 0.08


@pytest.mark.slow
def test_sizes_with_no_fixed_point_add_no_floor():
    """At a low rate they are large enough to be counted. None of 200,000 simulated frames failed here."""
    assert jl.error_probability(padded(jl.Ensemble.regular(3, 4)), 1200, 0.94) < 1e-6


@pytest.mark.slow
def test_the_gradient_matches_finite_differences():
    def f(e, n, sigma):
        return jl.log_error_probability(e, n, sigma) + 100 * sum(jl.scaling_parameters(e))

    rng, step, both = np.random.default_rng(0), 1e-6, jax.jit(jax.value_and_grad(f, (0, 1, 2)))
    point = IRREGULAR, 2000.0, 0.82
    turn = jl.Ensemble(*(np.append(0, rng.random(side.size - 1)) for side in IRREGULAR)), 1000.0, 0.3
    up, down = (both(*jax.tree.map(lambda p, t, s=s: p + s * t, point, turn))[0] for s in (step, -step))
    slope = sum(np.sum(g * t) for g, t in zip(*map(jax.tree.leaves, (both(*point)[1], turn)), strict=True))
    assert slope == pytest.approx(float(up - down) / (2 * step), rel=1e-5)


@pytest.mark.parametrize("channel", ["awgn", pytest.param("bsc", marks=pytest.mark.slow)])
def test_a_worse_channel_never_fails_less(channel):
    """The second pair first stalls at a small size, where the tangent approximation alone falls by 0.1."""
    noises = np.geomspace(*{"awgn": (0.6, 3.0), "bsc": (0.03, 0.49)}[channel], 1500)
    for lam, rho in (("3:1", "6:1"), ("2:0.25, 3:0.3, 13:0.45", "8:1")):
        for n in (100, 1000, 10**5):
            p = np.asarray(jl.error_probability(padded(jl.parse_ensemble(lam, rho)), n, noises, channel))
            assert np.diff(p).min() >= -1e-15 and p[0] < 0.5 and p[-1] == pytest.approx(1, abs=1e-9)


def test_refusals():
    for noise, channel, cause in (
        (0.5, "bsc", "below 0.5"),
        (np.nan, "awgn", "finite"),
        (0.3, "bec", "awgn, bsc"),
    ):
        with pytest.raises(jl.InputError, match=cause):
            jl.error_probability(IRREGULAR, 1000, noise, channel)
    with pytest.raises(jl.InputError, match="no waterfall model"):
        jl.error_probability(jl.MultiEdge.from_protograph([[3, 3]]), 1000, 0.8)
