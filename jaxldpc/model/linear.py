"""Dense solves and determinants that are safe under vmap.

On a CPU, jaxlib spreads a batch of LAPACK calls over XLA's thread pool and blocks until they end. As many
such batches at once as there are threads wait for each other for ever. So small matrices are eliminated in
plain array code, and large ones go to LAPACK one at a time.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve

from jaxldpc.model import loops

SMALL = 16
_LEAST_PIVOT = 1e-100


def solve(matrix: Array, y: Array) -> Array:
    """matrix⁻¹·y, for a vector or a matrix y. It is differentiable to any order."""
    fixed = jax.lax.stop_gradient(matrix)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, y, lambda _, y: _factor(fixed, y)[0], lambda _, y: _factor(fixed.T, y)[0]
    )


@jax.custom_jvp
def log_determinant(matrix: Array) -> Array:
    """The logarithm of the determinant's size."""
    return _factor(matrix, jnp.zeros(len(matrix)))[1]


@log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    return log_determinant(matrix), (solve(matrix.T, jnp.eye(len(matrix))) * change).sum()


def _factor(matrix: Array, y: Array) -> tuple[Array, Array]:
    """The solution, and the logarithm of the determinant's size."""
    return _eliminate(matrix, y) if len(matrix) <= SMALL else _lapack(matrix, y)


@sequential_vmap
def _lapack(matrix: Array, y: Array) -> tuple[Array, Array]:
    factors = lu_factor(matrix)
    return lu_solve(factors, y), jnp.log(jnp.abs(jnp.diag(factors[0])) + _LEAST_PIVOT).sum()


def _eliminate(matrix: Array, y: Array) -> tuple[Array, Array]:
    """Gauss–Jordan with partial pivoting. Rows stay in place, and are put in order at the end."""
    size = len(matrix)

    def step(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        table, free = state
        column = table[:, k]
        chosen = jnp.arange(size) == jnp.argmax(jnp.where(free, jnp.abs(column), -1.0))
        pivot = jnp.where(chosen, column, 0.0).sum()
        pivot = jnp.where(pivot == 0, _LEAST_PIVOT, pivot)
        row = jnp.where(chosen[:, None], table, 0.0).sum(0) / pivot
        table = jnp.where(chosen[:, None], row, table - column[:, None] * row)
        return (table, free & ~chosen), (chosen, pivot)

    first = jnp.column_stack([matrix, y]), jnp.ones(size, bool)
    (table, _), (order, pivots) = loops.scan(step, first, jnp.arange(size))
    return (order @ table[:, size:]).reshape(y.shape), jnp.log(jnp.abs(pivots)).sum()
