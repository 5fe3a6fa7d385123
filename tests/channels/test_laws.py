"""A user's laws and constellations, and the model on them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxldpc as jl
from tests.channels.plain import labels_of, qam

REGULAR = jl.Ensemble.regular(3, 6)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
WEIGHTS /= WEIGHTS.sum()
RATIOS = np.linspace(-40, 40, 641)


def moving(sigma):
    return 2 * (1 + sigma * NODES) / sigma**2, WEIGHTS


def fixed(sigma):
    """Its chances sum to 1 only where the grid holds them."""
    return RATIOS, jnp.exp(-((RATIOS - 2 / sigma**2) ** 2) * sigma**2 / 8) * sigma / 8 / math.sqrt(8 * np.pi)


@pytest.mark.parametrize("law", [moving, fixed])
def test_a_gaussian_law_has_the_gaussian_quantities(law):
    channel, gaussian = jl.Channel(law), jl.simulate([[1, 1]], sigma=0.8, frames=1).link.channel
    assert isinstance(channel, jl.Channel) and channel == jl.Channel(law) != gaussian != "awgn"
    for name in "information", "bhattacharyya", "noise_at", "quality", "steepness":
        assert getattr(channel, name)(0.8) == pytest.approx(getattr(gaussian, name)(0.8), rel=1e-3)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (lambda s: (moving(s)[0], 2 * WEIGHTS), "do not sum to 1"),
        (lambda s: (moving(s)[0], WEIGHTS + 0.01 * np.sign(NODES)), "negative chance"),
        (lambda s: (moving(s)[0], WEIGHTS[1:]), "shapes"),
        (lambda s: (moving(s)[0] * np.nan, WEIGHTS), "not a number"),
        (lambda s: (moving(s)[0] * 1.3, WEIGHTS), "not true log-likelihood"),
        (lambda s: (moving(s)[0] * s**2, WEIGHTS), "not true log-likelihood"),
        (lambda s: (-moving(s)[0], WEIGHTS), "not true log-likelihood"),
        (lambda s: moving(1 / s), "does not get worse"),
        (lambda s: moving(1.0), "does not get worse"),
        (lambda s: WEIGHTS, "must return"),
        ("awgn", "must be a function"),
    ],
)
def test_a_bad_law_is_refused(law, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.Channel(law)


def test_a_law_is_refused_where_it_is_not_sound():
    channel = jl.Channel(fixed)
    with pytest.raises(jl.InputError, match="sound only for sigma from"):
        jl.error_probability(REGULAR, 1000, 0.2, channel)
    with pytest.raises(jl.InputError, match="do not sum to 1"):
        jl.simulate([[1, 1]], sigma=0.2, channel=channel)


@pytest.mark.parametrize(
    ("points", "labels", "cause"),
    [
        ([1, 1j, -1, -1j], [[0, 0], [0, 1], [0, 1], [1, 0]], "label 01 is repeated"),
        ([1, 1j, -1], labels_of(2)[:3], "power of two"),
        (np.arange(512), labels_of(9), "power of two from 2 to 256"),
        ([1, np.inf], [[0], [1]], "point 1 is not"),
        ([0, 0], [[0], [1]], "all the same"),
        ([1, -1], [0, 1], "a row of bits for each"),
        ([1, -1], [[0], [2]], "0 or 1"),
        ([[1, 0], [-1, 0]], [[0], [1]], "one row of complex"),
        (["a", "b"], [[0], [1]], "complex numbers"),
    ],
)
def test_a_bad_constellation_is_refused(points, labels, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.Channel.from_constellation(points, labels)


@pytest.mark.slow
def test_thresholds():
    turned = jl.Channel.from_constellation(qam(4) * np.exp(0.3j), labels_of(4))
    for channel, sigma in ("rayleigh", 0.7028), ("16qam", 0.3378), (turned, 0.3378):
        assert abs(20 * math.log10(jl.threshold(REGULAR, channel) / sigma)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("law", [moving, fixed])
def test_a_gaussian_law_has_the_gaussian_model(law):
    channel, sigmas = jl.Channel(law), np.array([0.7, 0.8, 0.86])
    np.testing.assert_allclose(jl.threshold(REGULAR, channel), jl.threshold(REGULAR, "awgn"), rtol=1e-4)
    expected = np.array(jl.log_error_probability(REGULAR, 1000, sigmas))
    np.testing.assert_allclose(jl.log_error_probability(REGULAR, 1000, sigmas, channel), expected, rtol=3e-3)


@pytest.mark.slow
def test_the_derivative_in_a_law():
    """A gain of the signal is a loss of noise. The law is not sound at every σ."""

    def loss(gain):
        return jl.log_error_probability(REGULAR, 1000, 0.8, jl.Channel(lambda sigma: fixed(sigma / gain)))

    with jax.checking_leaks():
        slope = float(jax.jit(jax.grad(loss))(1.0))
    by_noise = jl.log_error_probability(REGULAR, 1000, 0.8 / np.array([1.0001, 0.9999]))
    assert slope == pytest.approx(float(loss(1.0001) - loss(0.9999)) / 2e-4, rel=1e-3)
    assert slope == pytest.approx(float(by_noise[0] - by_noise[1]) / 2e-4, rel=1e-2)


@pytest.mark.slow
def test_the_derivative_in_a_constellation():
    def loss(xy):
        channel = jl.Channel.from_constellation(xy[0] + 1j * xy[1], labels_of(2))
        return jl.log_error_probability(REGULAR, 1000, 0.5, channel)

    start, way = np.array([[1, 1, -1, -0.7], [1, -0.6, 1, -1]]), np.random.default_rng(0).normal(size=(2, 4))
    value, slopes = jax.value_and_grad(loss)(start)
    assert float(value) == pytest.approx(float(loss(start)))
    finite = float(loss(start + 1e-5 * way) - loss(start - 1e-5 * way)) / 2e-5
    assert abs(finite) > 0.1 and float((slopes * way).sum()) == pytest.approx(finite, rel=1e-3)
