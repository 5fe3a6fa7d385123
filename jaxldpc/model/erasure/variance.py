"""The variance of the number of erased variable-to-check messages, per edge, at large n."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.model import inputs, loops, transforms
from jaxldpc.model.erasure import roots
from jaxldpc.model.erasure.critical import CAPACITY, check_noise, variable_noise
from jaxldpc.model.erasure.density import check_erasure, evolve, gain
from jaxldpc.model.series import powers
from jaxldpc.model.solvers import rising_root
from jaxldpc.values.pair import Ensemble, degrees

MAX_ITERATIONS = 300
_HALVINGS = 64


def message_variance(e: Ensemble, epsilon: ArrayLike, iterations: int | None = None) -> Array:
    """𝒱 = lim Var(erased variable-to-check messages)/E, after ``iterations`` (static) or in the limit.

    Iteration 0 counts the messages that come straight from the channel. The limit is 0 below the threshold,
    and diverges just above a critical point as γ/(1 − ε·λ′(y)·ρ′(x̄))²; `critical_points` has γ.
    Time grows with the cube of ``iterations``. ``epsilon`` broadcasts.

    >>> round(float(message_variance(Ensemble.regular(3, 6), 0.45)), 6)
    5.544565
    """
    if iterations is not None:
        iterations = inputs.static("iterations", iterations, 0, MAX_ITERATIONS)
    return _variance(inputs.ensemble(e), inputs.unit("epsilon", epsilon), iterations)


@partial(transforms.jit, static_argnums=2)
def _variance(e: Ensemble, epsilon: Array, iterations: int | None) -> Array:
    def one(e: Ensemble, epsilon: Array) -> Array:
        e = inputs.normalised(e)
        return _limit(e, epsilon) if iterations is None else _after(e, iterations, epsilon)

    return transforms.broadcast(one, e, epsilon)


def _limit(e: Ensemble, epsilon: Array) -> Array:
    """Lemma 4, at the fixed point that density evolution reaches."""
    # That is the only root of ε·f(x) = 1 to the right of the last peak of f that reaches 1/ε.
    fixed = jax.lax.stop_gradient(e)
    peaks = roots.maxima(fixed, CAPACITY)
    x = jnp.append(0.0, jnp.where(peaks.valid, peaks.x, 0.0))
    start = jnp.where(jax.lax.stop_gradient(epsilon) * gain(fixed, x, 0)[0] > 1, x, -1.0).max()
    stuck = (start >= 0) | (epsilon == 1)

    def shortfall(x: Array) -> Array:
        return jnp.where(stuck, 1 - epsilon * gain(e, x, 0)[0], x - 0.5)

    x = rising_root(shortfall, jnp.maximum(start, 0.0), _HALVINGS)
    y = check_erasure(e.rho, x)
    (phi, dr, _), (psi, l, dl, _) = check_noise(e.rho, x), variable_noise(e.lam, y)
    g = jnp.where(stuck, epsilon * dl * dr, 0.0)
    far = (epsilon * dl) ** 2 * (phi + (epsilon * dr) ** 2 * psi) / (1 - g) ** 2
    near = ((x + epsilon**2 * (psi - l**2)) * (1 + g) + epsilon * y**2 * dl) / (1 - g)
    return jnp.where(peaks.overflow, jnp.nan, jnp.where(stuck, far + near, 0 * far))


def _after(e: Ensemble, iterations: int, epsilon: Array) -> Array:
    """Lemma 3's quantity, as the sum of the covariances of two edges over every path between them.

    An edge's type (a, b) holds the first iterations at which its two messages are known, with ℓ + 1 for
    "not yet". Types form a Markov chain along a path, and no path of over 2ℓ + 1 bits contributes.
    """
    x, y = evolve(e, epsilon, iterations)
    size = iterations + 2
    # A bit sends the least b of its other edges, or 0 if it was received.
    bits = _Node(e.lam, epsilon * powers(y, e.lam.size))
    # A check sends 1 + the greatest a of its other edges. With time reversed that is a least value too.
    checks = _Node(e.rho, powers(1 - x[::-1], e.rho.size))
    to_b = np.eye(size)[np.minimum(np.arange(size) + 1, size - 1)][::-1]
    p_a, p_b = bits.law, checks.law @ to_b
    h = (np.arange(size) == size - 1) - x[-1]

    @jax.checkpoint
    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        # Both are indexed [a, b]. What a bit sends is a measure in a, and what a check sends, in b.
        from_bits = bits.spread(h[:, None] * p_b + carry[1])
        from_checks = checks.spread(to_b @ ((h * p_a)[:, None] + from_bits)[::-1].T)
        return (from_bits, from_checks.T[::-1] @ to_b), None

    zero = jnp.zeros((size, size))
    from_bits, from_checks = loops.scan(step, (zero, zero), length=2 * iterations + 2)[0]
    return h @ (h * p_a + from_bits @ p_b + p_a * from_checks.sum(1))


class _Node:
    """Nodes that send on each edge the least value that arrives on their other edges."""

    def __init__(self, coefficients: Array, tails: Array) -> None:
        """``tails[t, k]`` is the chance that the least of k arrivals is over t."""
        self.coefficients, self.degrees = coefficients, degrees(coefficients)
        self.laws = -jnp.diff(tails, axis=0, prepend=1.0, append=0.0)
        self.law = self.laws @ coefficients
        self.others = self.laws[:, :-1] @ (coefficients * (self.degrees - 1))[1:]
        """The law of the least of all arrivals but two, weighted by the number of partner edges."""

    def spread(self, f: Array) -> Array:
        """From a function of one edge's type to its conditional sum over the node's other edges.

        ``f[sent, received]`` has the law of ``received`` multiplied in; the result has that of ``sent``.
        """
        g, t = self.others, np.arange(len(f))
        at_least = jnp.cumsum(g[::-1])[::-1]
        later = jnp.cumsum(f[:, ::-1], axis=1)[:, ::-1].T
        passed = jnp.cumsum(f.T * g, axis=1)
        # Either the other arrivals set what is sent, or the partner's arrival does.
        early = g[:, None] * later + (at_least - g)[:, None] * f.T
        late = (g * later.diagonal() - passed.diagonal())[:, None] + passed + (at_least - g) * f.T
        # The number of nodes of each degree is fixed, which takes their share of the variance away.
        total = f.sum(1)
        fixed = self.law * (self.law @ total) - self.laws @ (
            self.coefficients * self.degrees * (total @ self.laws)
        )
        return jnp.where(t <= t[:, None], early, late) + fixed[:, None]
