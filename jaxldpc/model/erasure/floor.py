"""The error floor: failures caused by small stopping sets."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import limits
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.model import inputs
from jaxldpc.model.erasure.spectrum import counts
from jaxldpc.model.series import logarithm, powers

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


def expurgation_probability(e: Ensemble, n: ArrayLike, s_min: int) -> Array:
    """The chance that a random code has no stopping set below ``s_min``: exp(−Σ_{s<s_min} Ãₛ)."""
    s_min = inputs.static("s_min", s_min, 1, limits.MAX_S_MIN)
    return _expurgation(inputs.ensemble(e, s_min), inputs.length(n), s_min)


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
    return jnp.where(floor < SMALLEST, -jnp.inf, jnp.log(jnp.where(floor < SMALLEST, 1.0, floor)))


@partial(jax.jit, static_argnums=2)
def _expurgation(e: Ensemble, n: Array, s_min: int) -> Array:
    def one(n: Array) -> Array:
        return jnp.exp(-floor_terms(inputs.normalised(e), n, jnp.ones(()), s_min, s_min + 1).below)

    return inputs.broadcast(one, n)
