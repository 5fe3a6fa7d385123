"""How a pair's decoding on erasures fluctuates: the variance of its messages, and covariance evolution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.ode import odeint
from jax.typing import ArrayLike
from scipy.special import comb

from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, loops, precision
from jaxldpc.model.erasure.density import (
    CAPACITY,
    check_erasure,
    check_noise,
    evolve,
    gain,
    maxima,
    node_polynomial,
    variable_noise,
)
from jaxldpc.model.numerics import derivatives, evaluate, powers
from jaxldpc.model.solvers import rising_root
from jaxldpc.values.pair import Ensemble, degrees, integral

MAX_ITERATIONS = 300
_HALVINGS = 64
_SOLVER_LIMITS = {
    "forward-mode": "has no forward-mode derivative: use grad or jacrev",
    "pcast": "needs check_vma=False under shard_map",
}
"""What JAX's ODE solver cannot do, keyed by a word of the error that it raises."""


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
    return _variance(inputs.ensemble(e), inputs.unit("epsilon", epsilon), iterations=iterations)


@inputs.vectorised("epsilon")
def _variance(e: Ensemble, epsilon: Array, *, iterations: int | None) -> Array:
    e = inputs.normalised(e)
    return _limit(e, epsilon) if iterations is None else _after(e, iterations, epsilon)


def _limit(e: Ensemble, epsilon: Array) -> Array:
    """Lemma 4, at the fixed point that density evolution reaches."""
    # That is the only root of ε·f(x) = 1 to the right of the last peak of f that reaches 1/ε.
    fixed = jax.lax.stop_gradient(e)
    peaks = maxima(fixed, CAPACITY)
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
    bits = _Minimum(e.lam, epsilon * powers(y, e.lam.size))
    # A check sends 1 + the greatest a of its other edges. With time reversed that is a least value too.
    checks = _Minimum(e.rho, powers(1 - x[::-1], e.rho.size))
    to_b = np.eye(size)[np.minimum(np.arange(size) + 1, size - 1)][::-1]
    p_a, p_b = bits.sent, checks.sent @ to_b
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


class _Minimum:
    """Nodes that send on each edge the least value that arrives on their other edges."""

    def __init__(self, coefficients: Array, tails: Array) -> None:
        """``tails[t, k]`` is the chance that the least of k arrivals is over t."""
        self.coefficients, self.degrees = coefficients, degrees(coefficients)
        self.by_degree = -jnp.diff(tails, axis=0, prepend=1.0, append=0.0)
        self.sent = self.by_degree @ coefficients
        self.others = self.by_degree[:, :-1] @ (coefficients * (self.degrees - 1))[1:]
        """The distribution of the least of all arrivals but two, weighted by the partner edges."""

    def spread(self, f: Array) -> Array:
        """From a function of one edge's type to its conditional sum over the node's other edges.

        ``f[sent, received]`` includes the probability of ``received``, and the result that of ``sent``.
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
        fixed = self.sent * (self.sent @ total)
        fixed -= self.by_degree @ (self.coefficients * self.degrees * (total @ self.by_degree))
        return jnp.where(t <= t[:, None], early, late) + fixed[:, None]


class CovarianceEvolution(NamedTuple):
    """One entry for each y. With E edges, a count has mean E·``mean`` and covariance E·``covariance``.

    The state is l₁, l₂, ... and then r₁, r₂, ...: the edges on remaining bits of each degree, and on checks
    of each remaining degree. Its covariance is taken after a fixed number of decoding steps.

    >>> covariance_evolution(Ensemble.regular(3, 6), 0.4, 0.9).covariance.shape
    (9, 9)
    """

    y: Array
    nu: Array
    """ε·L(y), the residue's size over n."""
    mean: Array
    covariance: Array
    r1: Array
    """The mean of r₁."""
    r1_variance: Array
    r1_variance_at_size: Array
    """The variance of r₁ at a fixed size of the residue. At a critical point the two are equal."""
    alpha: Array
    """√(Var r₁/L′(1))/(x·λ(y)·ρ′(x̄)), which at a critical point's ε and y is its α."""


def covariance_evolution(e: Ensemble, epsilon: ArrayLike, y: ArrayLike | None = None) -> CovarianceEvolution:
    """Integrate dΣ/dy = −ε·λ(y)·(F + J·Σ + Σ·Jᵀ) from y = 1 down to each ``y``; by default 200 of them.

    F is the covariance of one decoding step, and J the Jacobian of its mean. Past a point where r₁ < 0
    the path is a formal continuation. It works under jit, vmap and reverse-mode derivatives. Forward mode
    is refused.

    >>> round(float(covariance_evolution(Ensemble.regular(3, 6), 0.42943981, 0.77895425).alpha), 5)
    0.56035
    """
    epsilon = inputs.float64(epsilon)
    y = inputs.float64(np.linspace(1, 0.005, 200) if y is None else y)
    if epsilon.ndim or not y.size:
        raise InputError("epsilon must be one number, and y at least one; use jax.vmap for several epsilon")
    epsilon = inputs.guarded(
        (epsilon > 0) & (epsilon < 1), epsilon, "epsilon must lie strictly between 0 and 1"
    )
    y = inputs.guarded((y > 0) & (y <= 1), y, "y must hold numbers above 0, up to 1")
    try:
        return _evolve(inputs.ensemble(e), epsilon, y)
    except TypeError as error:
        for sign, refusal in _SOLVER_LIMITS.items():
            if sign in str(error):
                raise InputError(f"covariance_evolution {refusal}") from None
        raise


@precision.jit
def _evolve(e: Ensemble, epsilon: Array, y: Array) -> CovarianceEvolution:
    e = inputs.normalised(e)
    order = jnp.argsort(-y.ravel())
    # The solver's clock is −log y, in which the rates are bounded. It needs its times strictly rising.
    times = jnp.append(0.0, -jnp.log(y.ravel()[order]) + 1e-14 * np.arange(1, y.size + 1))
    path = odeint(_slope, _initial(e, epsilon), times, e, epsilon, rtol=1e-11, atol=1e-15, mxstep=10**6)

    def point(y: Array, covariance: Array) -> CovarianceEvolution:
        mean, r1, l = _mean(e, epsilon, y), e.lam.size, evaluate(e.lam, y)
        # One more bit in the residue means one more step to take.
        size = jnp.append(1 / degrees(e.lam), jnp.zeros(e.rho.size))
        at_size = (_step(mean, r1)[0][r1] * size).at[r1].set(1.0)
        lever = epsilon * l**2 * derivatives(e.rho, 1 - epsilon * l, 1)[1]
        return CovarianceEvolution(
            y=y,
            nu=epsilon * node_polynomial(e.lam, y),
            mean=mean,
            covariance=covariance,
            r1=mean[r1],
            r1_variance=covariance[r1, r1],
            r1_variance_at_size=at_size @ covariance @ at_size,
            alpha=jnp.sqrt(jnp.maximum(covariance[r1, r1], 1e-300) * integral(e.lam)) / lever,
        )

    points = inputs.nan_like((e, epsilon, y), jax.vmap(point)(y.ravel(), path[1:][jnp.argsort(order)]))
    return jax.tree.map(lambda field: field.reshape(y.shape + field.shape[1:]), points)


def _sockets(size: int, x: Array) -> Array:
    """[d − 1, j − 1]: the chance that an erased edge's check of degree d has j erased edges."""
    k = np.arange(size)
    return comb(k[:, None], k) * powers(x, size) * powers(1 - x, size)[np.maximum(k[:, None] - k, 0)]


def _mean(e: Ensemble, epsilon: Array, y: Array) -> Array:
    x = epsilon * evaluate(e.lam, y)
    r = (x * e.rho @ _sockets(e.rho.size, x)).at[0].set(x * (y - check_erasure(e.rho, x)))
    return jnp.append(epsilon * y * e.lam * powers(y, e.lam.size), r)


def _initial(e: Ensemble, epsilon: Array) -> Array:
    """Σ at y = 1: checks whose sockets are erased independently, conditioned on the bits' total."""
    v, j = epsilon * (1 - epsilon), degrees(e.rho)
    bits = degrees(e.lam) * e.lam * v
    shares = epsilon * _sockets(e.rho.size, epsilon)
    s = jnp.diag(j * (e.rho @ shares)) - (shares.T * j * e.rho) @ shares
    c = s.sum(1) / v
    return jnp.block(
        [[jnp.diag(bits), jnp.outer(bits, c)], [jnp.outer(c, bits), s + (bits.sum() - v) * jnp.outer(c, c)]]
    )


def _step(state: Array, var_degree: int) -> tuple[Array, Array]:
    """The mean f and covariance F of the change in the state when one bit is decoded."""
    edges = state[:var_degree].sum()
    bit, check = state[:var_degree] / edges, state[var_degree:] / edges
    d, j = degrees(bit), degrees(check)
    hit = np.diag(j[:-1], 1) - np.diag(j)  # column j: an edge lands on a check of degree j
    given_d = jnp.vstack([-np.diag(d), jnp.outer(hit @ check, d - 1) - (j == 1)[:, None]])
    f = given_d @ bit
    per_edge = (hit * check) @ hit.T - jnp.outer(hit @ check, hit @ check)
    spread = (given_d * bit) @ given_d.T - jnp.outer(f, f)
    return f, spread.at[var_degree:, var_degree:].add((bit @ d - 1) * per_edge)


def _slope(covariance: Array, time: Array, e: Ensemble, epsilon: Array) -> Array:
    y = jnp.exp(-time)
    state = _mean(e, epsilon, y)
    jacobian, noise = jax.jacfwd(_step, has_aux=True)(state, e.lam.size)
    drift = jacobian @ covariance
    return state[: e.lam.size].sum() * (noise + drift + drift.T)
