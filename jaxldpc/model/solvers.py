"""Linear systems, roots and leading eigenvectors. All are safe under vmap.

A root is found without derivatives, and then differentiated by the implicit function theorem.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve

from jaxldpc.model import loops

SMALL = 16
"""The largest matrix that is eliminated without LAPACK."""
_LEAST_PIVOT = 1e-100
_TOLERANCE = 1e-7
"""Newton's method stops after a step this small, which leaves an error of about its square."""
_MAX_STEPS = 40
_LONGEST_STEP = 2.0
_MOST_INERTIA = 0.5
_RIDGE = 1e-13
_SQUARINGS, _RADIUS_SQUARINGS = 11, 40
_LAZINESS = 0.1
System = Callable[[Array], Array]


def linear_solve(matrix: Array, y: Array) -> Array:
    """matrix⁻¹·y, for a vector or a matrix y."""
    fixed = jax.lax.stop_gradient(matrix)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, y, lambda _, y: _factor(fixed, y)[0], lambda _, y: _factor(fixed.T, y)[0]
    )


@jax.custom_jvp
def log_determinant(matrix: Array) -> Array:
    """log |det|."""
    return _factor(matrix, jnp.zeros(len(matrix)))[1]


@log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    return log_determinant(matrix), (linear_solve(matrix.T, jnp.eye(len(matrix))) * change).sum()


def _factor(matrix: Array, y: Array) -> tuple[Array, Array]:
    """The solution, and log |det|.

    On a CPU, jaxlib spreads a batch of LAPACK calls over XLA's thread pool and blocks until they end. As many
    such batches at once as there are threads wait for each other for ever. So small matrices are eliminated
    in plain array code, and large ones go to LAPACK one at a time.
    """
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


class Root(NamedTuple):
    value: Array
    found: Array


def iterate(step: Callable[[Array, Array], tuple[Array, Array]], first: Array) -> tuple[Array, Array]:
    """Repeat ``point, size = step(point, count)`` until the size of the step is small."""

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        point, _, count = state
        return *step(point, count), count + 1

    def going(state: tuple[Array, Array, Array]) -> Array:
        _, size, count = state
        return (size > _TOLERANCE) & (count < _MAX_STEPS)

    return loops.while_loop(going, advance, (first, jnp.ones(()), jnp.zeros(())))[:2]


def settle(f: System, start: Array, free: int, upper: Array | np.ndarray | float = np.inf) -> Root:
    """A root of ``f``, at or below ``upper``. It is differentiable to any order in what ``f`` closes over.

    The first ``free`` equations are a map less its argument, and the rest are constraints. Far from a root
    the steps follow the map's own flow, implicitly, so that they find the fixed point that iteration
    would. Near a root they are Newton's.
    """
    flows = np.diag(np.arange(start.size) < free)

    def solve(f: System, start: Array) -> tuple[Array, Array]:
        def step(z: Array, _: Array) -> tuple[Array, Array]:
            slopes, value = jax.jacfwd(lambda z: (f(z),) * 2, has_aux=True)(z)
            inertia = jnp.minimum(jnp.abs(value).max(), _MOST_INERTIA)
            change = jnp.nan_to_num(_ridge_solve(inertia * flows - slopes, value), nan=_LONGEST_STEP)
            size = jnp.abs(change).max()
            moved = z + change * jnp.minimum(1.0, _LONGEST_STEP / size)
            return jnp.minimum(moved, upper), size

        return iterate(step, start)

    def divide(tangent: System, y: Array) -> Array:
        return _ridge_solve(jax.jacfwd(tangent)(jnp.zeros_like(y)), y)

    start = loops.varying(jax.lax.stop_gradient(start), f)
    root, last_step = jax.lax.custom_root(f, start, solve, divide, has_aux=True)
    return Root(root, last_step <= _TOLERANCE)


def _ridge_solve(matrix: Array, y: Array) -> Array:
    return linear_solve(matrix + _RIDGE * np.eye(y.size), y)


def rising_root(f: System, low: Array, halvings: int) -> Array:
    """Where f turns positive between ``low`` and 1, by bisection. It is differentiated implicitly."""

    def bisect(f: System, low: Array) -> Array:
        def halve(ends: Array) -> Array:
            middle = ends.mean()
            return ends.at[(f(middle) > 0).astype(int)].set(middle)

        return loops.repeat(halve, jnp.array([low, 1.0]), halvings).mean()

    return jax.lax.custom_root(f, loops.varying(low, f), bisect, divide_by_slope)


def divide_by_slope(tangent: System, y: Array) -> Array:
    """The inverse of a linear function of one number."""
    slope = tangent(jnp.ones_like(y))
    return y / jnp.where(slope == 0, 1.0, slope)


def perron_vector(matrix: Array) -> Array:
    """The leading right eigenvector of a matrix with no negative entry, even a periodic one."""
    return _high_power(matrix + _LAZINESS * np.eye(len(matrix)), _SQUARINGS)[0].sum(1)


def spectral_radius(matrix: Array) -> Array:
    """The spectral radius of a non-negative matrix, by Gelfand's formula. Eigenvalues may repeat."""
    power, log_radius = _high_power(matrix, _RADIUS_SQUARINGS)
    return jnp.where(power.sum() == 0, 0.0, jnp.exp(log_radius))


def _high_power(matrix: Array, squarings: int) -> tuple[Array, Array]:
    """The power 2^squarings, rescaled, and the logarithm of its scale over that power."""

    def square(power: Array, weight: Array) -> tuple[Array, Array]:
        total = power.sum()
        scale = jnp.where(total == 0, 1.0, total)
        return (power / scale) @ (power / scale), weight * jnp.log(scale)

    power, logs = loops.scan(square, matrix, 0.5 ** jnp.arange(squarings))
    return power, logs.sum()
