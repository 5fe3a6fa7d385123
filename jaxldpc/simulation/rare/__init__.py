"""Failure probabilities too small to simulate, by importance sampling. See docs/rare.md."""

from jaxldpc.simulation.rare.estimator import Interrupted, estimate, prepare, short_of_samples
from jaxldpc.simulation.rare.result import Estimate

__all__ = ["Estimate", "Interrupted", "estimate", "prepare", "short_of_samples"]
