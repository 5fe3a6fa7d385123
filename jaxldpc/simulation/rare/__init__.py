"""Failure probabilities too small to simulate, by importance sampling. See docs/rare.md."""

from jaxldpc.simulation.rare.estimator import Interrupted, check, estimate, prepare
from jaxldpc.simulation.rare.result import EstimatedPoint

__all__ = ["EstimatedPoint", "Interrupted", "check", "estimate", "prepare"]
