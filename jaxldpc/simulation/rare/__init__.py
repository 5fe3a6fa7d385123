"""Failure probabilities too small to simulate, by importance sampling."""

from jaxldpc.simulation.rare.estimator import Estimator
from jaxldpc.simulation.rare.result import UNSEEN_FACTOR, Estimate

__all__ = ["UNSEEN_FACTOR", "Estimate", "Estimator"]
