"""Density evolution: the decoder's mean behaviour at infinite length."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.model import inputs, loops, transforms
from jaxldpc.model.series import derivatives, evaluate
from jaxldpc.values.pair import Ensemble, degrees, integral


def degree_one_checks(e: Ensemble, epsilon: ArrayLike, y: ArrayLike) -> Array:
    """The peeling decoder's checks of degree one per edge: r₁(y) = ε·λ(y)·[y − 1 + ρ(1 − ε·λ(y))].

    Decoding runs from y = 1 down to 0, and stalls where r₁ reaches zero. ``epsilon`` and ``y`` broadcast.

    >>> round(float(degree_one_checks(Ensemble.regular(3, 6), 0.4, 0.5)), 6)
    0.009049
    """
    return _degree_one_checks(inputs.ensemble(e), inputs.unit("epsilon", epsilon), inputs.unit("y", y))


@transforms.jit
def _degree_one_checks(e: Ensemble, epsilon: Array, y: Array) -> Array:
    def one(e: Ensemble, epsilon: Array, y: Array) -> Array:
        e = inputs.normalised(e)
        x = epsilon * evaluate(e.lam, y)
        return x * (y - check_erasure(e.rho, x))

    return transforms.broadcast(one, e, epsilon, y)


def stability_limit(e: Ensemble) -> Array:
    """1/(λ′(0)·ρ′(1)). Infinite without bits of degree 2."""
    growth = cycle_growth(e)
    return jnp.where(growth <= 0, jnp.inf, 1 / jnp.where(growth <= 0, 1.0, growth))


def cycle_growth(e: Ensemble) -> Array:
    """λ′(0)·ρ′(1)."""
    return e.lam[1] * (e.rho @ (degrees(e.rho) - 1))


def node_polynomial(lam: Array, y: Array) -> Array:
    """L(y) = ∫₀ʸλ / ∫₀¹λ."""
    return y * evaluate(lam / degrees(lam), y) / integral(lam)


def tails(rho: Array) -> Array:
    """The coefficients of q, where 1 − ρ(x̄) = x·q(x̄). None is negative, so q has no cancellation."""
    return jnp.dot(np.triu(np.ones((rho.size - 1, rho.size)), 1), rho)


def check_erasure(rho: Array, x: Array) -> Array:
    """y = 1 − ρ(1 − x), to full relative precision at small x."""
    return x * evaluate(tails(rho), 1 - x)


def gain(e: Ensemble, x: Array, order: int) -> list[Array]:
    """f(x) = λ(y)/x = 1/ε(x) and its first ``order`` derivatives, for ``order`` up to 3.

    One iteration multiplies x by ε·f(x). With m(y) = λ(y)/y, f = q(x̄)·m(y), which is regular at x = 0.
    """
    q = [(-1) ** k * value for k, value in enumerate(derivatives(tails(e.rho), 1 - x, order))]
    y = [x * q[0]] + [x * q[k] + k * q[k - 1] for k in range(1, order + 1)]
    m = derivatives(e.lam[1:], y[0], order)
    f = [q[0] * m[0]]
    if order >= 1:
        dm = m[1] * y[1]
        f.append(q[1] * m[0] + q[0] * dm)
    if order >= 2:
        d2m = m[2] * y[1] ** 2 + m[1] * y[2]
        f.append(q[2] * m[0] + 2 * q[1] * dm + q[0] * d2m)
    if order >= 3:
        d3m = m[3] * y[1] ** 3 + 3 * m[2] * y[1] * y[2] + m[1] * y[3]
        f.append(q[3] * m[0] + 3 * q[2] * dm + 3 * q[1] * d2m + q[0] * d3m)
    return f


def evolve(e: Ensemble, epsilon: Array, iterations: int) -> tuple[Array, Array]:
    """x and y by iteration, from y = 1."""
    from_checks = partial(check_erasure, e.rho)
    return loops.messages(lambda y: epsilon * evaluate(e.lam, y), from_checks, jnp.ones(()), iterations)
