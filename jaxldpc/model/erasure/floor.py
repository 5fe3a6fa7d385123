"""The error floor: failures caused by small stopping sets."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.erasure.spectrum import counts
from jaxldpc.model.series import logarithm, powers
from jaxldpc.values.pair import Ensemble

SMALLEST = 1e-200
"""A floor below this counts as zero, which keeps its logarithm's gradient in range."""


class FloorTerms(NamedTuple):
    """tₛ = Ãₛ·εˢ for s from s_min to s_max."""

    sizes: np.ndarray
    terms: Array
    kept: Array
    """The sizes before the cut."""
    below: Array
    """Σ Ãₛ over the sizes below s_min."""
    clamped: Array
    """The negative terms, which count as 0."""


def floor_terms(
    e: Ensemble, n: Array, epsilon: Array, s_min: int, s_max: int, excess: int | None = None
) -> FloorTerms:
    """The terms of a normalised ensemble's floor.

    They fall and then grow without bound. The growth is not real: those large sets are the waterfall,
    counted many times over. So the sum stops after the smallest pair of neighbouring terms.
    """
    minimal = logarithm(counts(e, n, s_max, excess))
    signed = (minimal * powers(epsilon, s_max + 1)[1:])[s_min - 1 :]
    t = jnp.maximum(signed, 0.0)
    cut = jnp.argmin(t[:-1] + t[1:]) + 1
    below = jnp.maximum(minimal[: s_min - 1], 0.0).sum()
    return FloorTerms(np.arange(s_min, s_max + 1), t, cut >= np.arange(t.size), below, t - signed)


def log_floor(terms: FloorTerms, n: Array, metric: str) -> Array:
    """The logarithm of 1 − exp(−Σ tₛ) for blocks, or of Σ s·tₛ/n for bits."""
    t = jnp.where(terms.kept, terms.terms, 0.0)
    floor = -jnp.expm1(-t.sum()) if metric == "block" else (terms.sizes @ t) / n
    return log_or_nothing(floor)


def log_or_nothing(floor: Array) -> Array:
    """The logarithm, which is −inf with no slope below `SMALLEST`."""
    return jnp.where(floor < SMALLEST, -jnp.inf, jnp.log(jnp.where(floor < SMALLEST, 1.0, floor)))
