"""Failure probabilities too small to simulate, by importance sampling. See docs/rare.md."""

from jaxldpc.simulation.rare.estimator import Interrupted, estimate
from jaxldpc.simulation.rare.result import EstimatedPoint

__all__ = ["EstimatedPoint", "Interrupted", "estimate"]
