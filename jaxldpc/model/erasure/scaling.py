"""The paper's model: a scaling law at each critical point, plus the floor."""

import jax.numpy as jnp
from jax import Array

from jaxldpc.model.erasure.critical import CriticalPoints, unsorted_points
from jaxldpc.model.erasure.floor import FloorTerms, log_floor
from jaxldpc.model.logs import log_q, log_sum
from jaxldpc.values.pair import Ensemble


def margins(points: CriticalPoints, n: Array, epsilon: Array) -> Array:
    """z = √n·(ε* − β·n^(−2/3) − ε)/α at each critical point."""
    shifted = points.epsilon - points.beta * n ** (-2 / 3)
    return jnp.sqrt(n) * (shifted - epsilon) / jnp.where(points.valid, points.alpha, 1.0)


def log_waterfall(points: CriticalPoints, n: Array, epsilon: Array, metric: str) -> Array:
    """The logarithm of Σ Q(z), or of Σ ν*·Q(z)."""
    logs = log_q(jnp.where(points.valid, margins(points, n, epsilon), 0.0))
    if metric == "bit":
        logs += jnp.log(jnp.where(points.valid, points.nu, 1.0))
    return jnp.where(points.overflow, jnp.nan, log_sum(jnp.where(points.valid, logs, -jnp.inf)))


def log_parts(e: Ensemble, n: Array, epsilon: Array, terms: FloorTerms, metric: str) -> tuple[Array, Array]:
    """The logarithms of the waterfall and of the floor."""
    return log_waterfall(unsorted_points(e), n, epsilon, metric), log_floor(terms, n, metric)
