"""The paper's model: a scaling law at each critical point, plus the floor."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, logsumexp

from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.model.erasure.critical import CriticalPoints, unsorted_points
from jaxldpc.model.erasure.floor import FloorTerms, log_floor


def margins(points: CriticalPoints, n: Array, epsilon: Array) -> Array:
    """z = √n·(ε* − β·n^(−2/3) − ε)/α at each critical point."""
    shifted = points.epsilon - points.beta * n ** (-2 / 3)
    return jnp.sqrt(n) * (shifted - epsilon) / jnp.where(points.valid, points.alpha, 1.0)


def log_q(z: Array) -> Array:
    """The logarithm of the Gaussian tail."""
    return log_ndtr(-z, series_order=6)


def log_sum(logs: Array) -> Array:
    """logsumexp, with a zero gradient where every term is −inf."""
    empty = jnp.all(logs == -jnp.inf)
    return jnp.where(empty, -jnp.inf, logsumexp(jnp.where(empty, 0.0, logs)))


def log_parts(e: Ensemble, n: Array, epsilon: Array, terms: FloorTerms, metric: str) -> tuple[Array, Array]:
    """The logarithms of the waterfall, Σ Q(z) or Σ ν*·Q(z), and of the floor."""
    points = unsorted_points(e)
    logs = log_q(jnp.where(points.valid, margins(points, n, epsilon), 0.0))
    if metric == "bit":
        logs += jnp.log(jnp.where(points.valid, points.nu, 1.0))
    waterfall = log_sum(jnp.where(points.valid, logs, -jnp.inf))
    return jnp.where(points.overflow, jnp.nan, waterfall), log_floor(terms, n, metric)
