"""Polynomials, power series, log-probabilities and cubics, written so that every derivative is finite."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import log_ndtr, logsumexp

_NEGLIGIBLE = 1e-200
"""A probability below this counts as zero, which keeps its logarithm's gradient in range."""


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def powers(x: Array, size: int) -> Array:
    """1, x, ..., x**(size − 1) on a new last axis, by repeated squaring."""
    k = np.arange(size)
    square = jnp.asarray(x)[..., None]
    result = jnp.where(k & 1, square, 1.0)
    for bit in range(1, (size - 1).bit_length()):
        square = square * square
        result = result * jnp.where(k >> bit & 1, square, 1.0)
    return result


@powers.defjvp
def _powers_jvp(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """k·x**(k − 1) is in the table already. The squarings' own derivatives are slow to compile."""
    table = powers(primals[0], size)
    return table, table @ np.diag(np.arange(1.0, size), 1) * tangents[0][..., None]


@partial(jax.jit, static_argnums=2)
def derivatives(c: Array, x: Array, order: int) -> list[Array]:
    """The polynomial Σ c[i]·x**i and its first ``order`` derivatives, at every x."""
    table = [c]
    for _ in range(order):
        table.append(jnp.append(table[-1][1:] * np.arange(1, c.size), 0.0))
    return list(jnp.unstack(jnp.einsum("ki,...i->k...", jnp.stack(table), powers(x, c.size))))


def evaluate(c: Array, x: Array) -> Array:
    """The polynomial Σ c[i]·x**i, at every x."""
    return powers(x, c.size) @ c


def shear(rows: Array, step: int) -> Array:
    """Shift row i to the right by ``step·i``, widening with zeros. Cheaper than a gather in reverse mode."""
    height, width = rows.shape
    wide = width + step * (height - 1)
    padded = jnp.pad(rows, ((0, 0), (0, step * height)))
    return padded.ravel()[: height * wide].reshape(height, wide)


def multiplier(c: Array) -> Array:
    """The lower-triangular Toeplitz matrix that multiplies a power series by the series ``c``."""
    return shear(jnp.broadcast_to(c, (c.size, c.size)), 1)[:, : c.size].T


def logarithm(a: Array) -> Array:
    """Coefficients 1, 2, ... of log A(u), where A(0) = 1. Solves A·(log A)′ = A′."""
    k = np.arange(1, a.size)
    return solve_triangular(multiplier(a[:-1]), k * a[1:], lower=True, unit_diagonal=True) / k


def log_q(z: Array) -> Array:
    """The logarithm of the Gaussian tail."""
    return log_ndtr(-z, series_order=6)


def log_sum(logs: Array) -> Array:
    """logsumexp, with a zero gradient where every term is −inf."""
    empty = jnp.all(logs == -jnp.inf)
    return jnp.where(empty, -jnp.inf, logsumexp(jnp.where(empty, 0.0, logs)))


def log_or_nothing(probability: Array) -> Array:
    """The logarithm, which is −inf with no slope for a negligible probability."""
    return jnp.where(
        probability < _NEGLIGIBLE, -jnp.inf, jnp.log(jnp.where(probability < _NEGLIGIBLE, 1.0, probability))
    )


def interpolate(at: Array | np.ndarray, x: Array, y: Array) -> Array:
    """A monotone cubic through the points, level beyond them. Unlike a broken line it has no kinks."""
    width = jnp.maximum(jnp.diff(x), 1e-12)
    chord = jnp.diff(y) / width
    before, after = jnp.append(chord[0], chord), jnp.append(chord, chord[-1])
    same = before * after > 1e-200
    slope = jnp.where(same, 2 * before * after / jnp.where(same, before + after, 1.0), 0.0)
    i = jnp.clip((x <= at[:, None]).sum(1) - 1, 0, chord.size - 1)
    t = jnp.clip((at - x[i]) / width[i], 0.0, 1.0)
    return y[i] + width[i] * hermite(t, chord[i], slope[i], slope[i + 1])


def hermite(t: Array | np.ndarray, chord: Array, first: Array, last: Array) -> Array:
    """The cubic that rises from 0 to ``chord`` as t goes from 0 to 1, with these slopes at its ends."""
    bend = (1 - t) * (first - chord) - t * (last - chord)
    return t * (chord + (1 - t) * bend)


def smoothstep(t: Array | np.ndarray) -> Array:
    """3t² − 2t³, which rises from 0 to 1 as t does, and is level beyond."""
    t = jnp.clip(t, 0.0, 1.0)
    return t * t * (3 - 2 * t)
