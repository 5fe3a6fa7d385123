"""A channel that is defined outside the package, and known to it only by its interface."""

import math

import jax
import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.values.channels.built_in import Gaussian
from jaxldpc.values.channels.distribution import Distribution, moments, namespace

pytestmark = pytest.mark.slow

REGULAR = jl.Ensemble.regular(3, 6)
NORMAL = np.linspace(-6, 6, 81)
CHANCES = np.exp(-(NORMAL**2) / 2) / np.exp(-(NORMAL**2) / 2).sum()


class Amplified(jl.Channel):
    """BPSK of another amplitude, so it is the Gaussian channel at σ/amplitude. Its ratios move with σ."""

    name = adjective = "amplified"
    noise_range = 0.1, 100.0

    def __init__(self, amplitude):
        self.amplitude = amplitude

    @property
    def units(self):
        return super().units[:1]

    def law(self, noise, points=None):
        snr = self.quality(noise)
        return Distribution(2 * snr * (snr + NORMAL), CHANCES)

    def information(self, noise):
        return moments(1 - np.logaddexp(0, -self.law(noise).llrs) / math.log(2), CHANCES)

    def bhattacharyya(self, noise):
        snr = self.quality(noise)
        return namespace(snr).exp(-(snr**2) / 2)

    def _noise_at(self, bhattacharyya):
        return self.amplitude * (-2 * namespace(bhattacharyya).log(bhattacharyya)) ** -0.5

    def quality(self, noise):
        return self.amplitude / noise

    def steepness(self, noise):
        return self.amplitude / noise**2


@jax.tree_util.register_pytree_node_class
class Trainable(Amplified):
    def tree_flatten(self):
        return (self.amplitude,), None

    @classmethod
    def tree_unflatten(cls, _, leaves):
        return cls(*leaves)


DOUBLED = Amplified(2.0)


def test_the_model_agrees_with_the_gaussian_channel():
    assert jl.threshold(REGULAR, DOUBLED) == pytest.approx(2 * 0.881, abs=2e-3)
    expected = float(jl.error_probability(REGULAR, 1000, 0.8))
    assert jl.error_probability(REGULAR, 1000, 1.6, DOUBLED) == pytest.approx(expected, rel=0.01)


def test_the_model_is_differentiable_in_what_the_channel_holds():
    """P depends on σ/amplitude alone, so the slopes in their logarithms are opposite."""

    def log_p(amplitude, sigma):
        return jl.log_error_probability(REGULAR, 1000, sigma, Trainable(amplitude))

    by_amplitude, by_sigma = jax.grad(log_p, (0, 1))(2.0, 1.6)
    assert by_sigma > 10 and 2.0 * by_amplitude == pytest.approx(float(-1.6 * by_sigma), rel=1e-6)


def test_design_analyze_and_the_plot():
    """More checks only help, so the best pair has just the rate asked for."""
    degrees = {"var_degrees": [3], "check_degrees": [5, 6]}
    best = jl.design(n=1000, sigma=1.6, channel=DOUBLED, rate=0.45, starts=1, **degrees)
    assert best.rate == pytest.approx(0.45, abs=1e-3) and best.rate < best.prediction.bounds.normal
    assert 0 < best.probability < 0.014  # the regular pair's, at rate 1/2
    again = jl.analyze(best.ensemble, 1000, sigma=1.6, channel=DOUBLED)
    assert again.channel == "amplified" and again.prediction.probability == pytest.approx(best.probability)
    assert jl.plot_curve(again).axes[0].get_xlabel() == DOUBLED.noise_unit.label


@pytest.mark.usefixtures("ticking_limits")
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
