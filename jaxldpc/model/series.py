"""Polynomials and power series, written so that every derivative is finite at zero."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular


def powers(x: Array, size: int) -> Array:
    """1, x, ..., x**(size − 1) on a new last axis, by repeated squaring."""
    k = np.arange(size)
    square = jnp.asarray(x)[..., None]
    result = jnp.where(k & 1, square, 1.0)
    for bit in range(1, (size - 1).bit_length()):
        square = square * square
        result = result * jnp.where(k >> bit & 1, square, 1.0)
    return result


def derivatives(c: Array, x: Array, order: int) -> list[Array]:
    """The polynomial Σ c[i]·x**i and its first ``order`` derivatives, at every x."""
    table = jnp.einsum("ikj,j->ik", _derivative_table(c.size, order), c)
    return list(jnp.unstack(jnp.polyval(table[::-1].reshape(table.shape + (1,) * jnp.ndim(x)), x)))


def _derivative_table(size: int, order: int) -> np.ndarray:
    """Entry [i, k, j] is the coefficient of x**i in the k-th derivative of x**j."""
    step = np.diag(np.arange(1.0, size), 1)
    return np.stack([np.linalg.matrix_power(step, k) for k in range(order + 1)], axis=1)


def evaluate(c: Array, x: Array) -> Array:
    """The polynomial Σ c[i]·x**i, at every x."""
    return jnp.polyval(c[::-1], x)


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
