"""Failure probabilities too small to simulate, by importance sampling."""

from jaxldpc.simulation.rare.estimator import LEAST_EACH, Estimator
from jaxldpc.simulation.rare.result import Estimate

__all__ = ["LEAST_EACH", "Estimate", "Estimator"]
