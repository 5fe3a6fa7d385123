"""Probabilities as logarithms."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, logsumexp


def log_q(z: Array) -> Array:
    """The logarithm of the Gaussian tail."""
    return log_ndtr(-z, series_order=6)


def log_sum(logs: Array) -> Array:
    """logsumexp, with a zero gradient where every term is −inf."""
    empty = jnp.all(logs == -jnp.inf)
    return jnp.where(empty, -jnp.inf, logsumexp(jnp.where(empty, 0.0, logs)))
