"""A pair's error floor on erasures, from the expected number of stopping sets of each size.

    A_s = Σ_e B[s, e]·W[e]

B[s, e] counts the sets of s bits that have e edges. W[e] is the chance that e random check sockets
leave no check touched exactly once. Both are exact at finite length.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxldpc.model import loops
from jaxldpc.model.numerics import log_or_nothing, logarithm, multiplier, powers, shear
from jaxldpc.values.pair import Ensemble, degrees, integral

_RADIUS_SPACING = 5.0
"""The distance in √e between circles. A coefficient midway between two loses about three digits."""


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


def counts(e: Ensemble, n: Array, s_max: int, excess: int | None = None) -> Array:
    """A₀, ..., A_s_max of a normalised ensemble.

    With ``excess``, sets of s bits that have more than 2s + ``excess`` edges are left out. They rarely
    matter, and they are most of the work.
    """
    every = (e.lam.size - 2) * s_max
    edges = n / integral(e.lam)
    scale = jax.lax.stop_gradient(s_max / (math.e * n))  # u is rescaled by this, to keep B near 1
    b = _bit_sets(
        edges * e.lam / degrees(e.lam), scale, s_max, every if excess is None else min(every, excess)
    )
    closure = _closure(e.rho, edges, 2 * s_max + b.shape[1] - 1)
    mantissa, exponent = (_windows(part, b.shape) for part in closure)
    return (b * mantissa * jnp.exp(exponent - np.arange(s_max + 1)[:, None] * jnp.log(scale))).sum(1)


def _windows(w: Array, shape: tuple[int, ...]) -> Array:
    """The array whose entry [s, j] is w[2s + j]."""
    height, width = shape
    flat = jnp.pad(jnp.broadcast_to(w, (height, w.size)).ravel(), (0, 2 * height))
    return flat.reshape(height, w.size + 2)[:, :width]


def _bit_sets(variables: Array, scale: Array, s_max: int, excess: int) -> Array:
    """B[s, 2s + j]·scale**s for j up to ``excess``, where B expands Π_d (1 + u·v^d)^(V_d) in uˢvᵉ.

    While degree d is multiplied in, column j stands for e = d·s + j. The factor then acts on the rows
    alone, as one Toeplitz matrix of generalised binomials, which are smooth at V_d = 0.
    """
    k = np.arange(s_max)
    ratios = (variables[1:] - k[:, None]) * scale / (k[:, None] + 1)
    binomials = loops.running_products(ratios)
    b = jnp.ones((1, 1))
    for d in range(variables.size, 1, -1):
        rows = s_max + 1 if d == 2 else min(s_max, excess // (d - 2)) + 1
        factor = multiplier(binomials[:rows, d - 2])[:, : b.shape[0]]
        b = factor @ shear(b, 1)[:, : excess + 1]
    return b


def _closure(rho: Array, edges: Array, e_max: int) -> tuple[Array, Array]:
    """W[0], ..., W[e_max] as mantissa·exp(exponent).

    W[e] is the coefficient of wᵉ in G(w) = Π_d ((1 + w)^d − d·w)^(C_d), over binomial(E, e). The usual
    recurrence for it cancels every digit once e nears E/3, and a fraction of a high-degree check makes
    the series itself diverge. Cauchy's integral on a circle through the saddle point has neither fault,
    so G is sampled on a few circles and each coefficient is read from the one that bounds it best.
    """
    k = np.arange(e_max + 1)
    checks = (edges * rho / degrees(rho))[1:]
    log_radius = _log_radii(*jax.lax.stop_gradient((rho, edges)), e_max)
    samples = 16 * math.ceil(0.9 * math.sqrt(e_max) + 1)  # enough to keep aliasing below rounding
    angle = 2 * np.pi * np.arange(samples // 2 + 1) / samples
    modulus, phase = _log_product(checks, jnp.exp(log_radius)[:, None] * np.exp(1j * angle))
    peak = jax.lax.stop_gradient(modulus[:, :1])
    g = jnp.exp(modulus - peak) * jax.lax.complex(jnp.cos(phase), -jnp.sin(phase))
    folded = jnp.tile(jnp.fft.irfft(g, samples), e_max // samples + 1)[:, : e_max + 1]
    bound = peak - k * log_radius[:, None]
    best = np.arange(log_radius.size)[:, None] == bound.argmin(0)
    mantissa = jnp.where(best, folded, 0.0).sum(0)

    # A set that takes every socket closes for certain. Larger ones exist only as fractional-count terms.
    inside = k < edges - 0.5
    falling = jnp.log(jnp.where(inside, edges - k + 1, 1.0))[1:]
    log_binomial = jnp.append(0.0, jnp.cumsum(falling)) - gammaln(k + 1.0)
    exponent = bound.min(0) - log_binomial
    certain = ~inside | (k == 0) | (jnp.log(jnp.abs(mantissa)) + exponent > 1e-6)
    return jnp.where(certain, 1.0, mantissa), jnp.where(certain, 0.0, exponent)


def _log_radii(rho: Array, edges: Array, e_max: int) -> Array:
    """The radii whose saddle points are spread evenly over the sizes wanted."""
    log_w = np.linspace(-18.0, 6.0, 97)
    w, d = np.exp(log_w)[:, None], degrees(rho)[1:]
    log_power = d * np.log1p(w)
    share = w / (1 + w) * -np.expm1(-(d - 1) * np.log1p(w)) / (1 - d * w * np.exp(-log_power))
    touched = share @ rho[1:]  # the fraction e/E whose saddle point is w
    count = max(3, math.ceil(math.sqrt(e_max) / _RADIUS_SPACING))
    # Steps in arcsin √(e/E) are steps of equal statistical distance.
    top = jnp.arcsin(jnp.sqrt(jnp.minimum(e_max / edges, 0.999)))
    wanted = jnp.sin(top * (np.arange(count) + 0.5) / count) ** 2
    odds = jnp.log(touched / (1 - touched))
    return jnp.interp(jnp.log(wanted / (1 - wanted)), odds, log_w)


def _log_product(checks: Array, w: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of log G(w). ``checks`` counts the degrees from 2 up.

    Each factor is split as (1 + w)^d·(1 − d·w/(1 + w)^d), which keeps the phase continuous around the
    positive axis. Elsewhere it may jump, but only where G is negligible.
    """
    d = np.arange(2.0, checks.size + 2)
    smallest = 10.0 ** (-140 / d[-1])  # keeps |1 + w|^(−2d) in range
    w1 = jnp.where(jnp.abs(1 + w) < smallest, smallest - 1, w)
    inverse = 1 / (1 + w1)
    p, q = inverse.real, inverse.imag

    def step(z: tuple[Array, Array], d: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        a, b = z[0] * p - z[1] * q, z[0] * q + z[1] * p
        return (a, b), _log1p(-d * a, -d * b)

    rest = loops.scan(step, ((w * inverse).real, (w * inverse).imag), jnp.asarray(d))[1]
    modulus, phase = (
        (checks @ d) * first + jnp.tensordot(checks, second, 1)
        for first, second in zip(_log1p(w1.real, w1.imag), rest, strict=True)
    )
    return modulus, phase


def _log1p(a: Array, b: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of log(1 + a + ib). XLA runs this faster than its complex logarithm."""
    square = jnp.maximum((1 + a) ** 2 + b * b, 1e-300)
    near = square > 0.5
    modulus = jnp.log1p(jnp.where(near, a * (2 + a) + b * b, jnp.maximum(square, 1 / square) - 1))
    turn = jnp.where(a < -1, jnp.where(b < 0, -np.pi, np.pi), 0.0)
    return jnp.where(near, modulus, -modulus) / 2, jnp.arctan(b / jnp.where(a == -1, 1e-300, 1 + a)) + turn
