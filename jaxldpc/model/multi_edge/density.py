"""Density evolution on erasures with a message for each class of edge: its fixed points and stability."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.solvers import rising_root, settle, spectral_radius
from jaxldpc.values.multi_edge import MultiEdge

_TINY = 1e-40
"""Added to a message before its logarithm, since a check of degree 1 sends exactly 0."""
HIGHEST_X = 1 - 1e-12
_FIRST_ROUNDS = 40
_LEAST_ROUNDS = 64
_NOTHING = 1e-25
"""A message below this is an exact 0 that was lifted for its logarithm."""
_BISECTIONS = 48


class Side(NamedTuple):
    """The bits or the checks. A socket is a kind of node with one class in which it has edges."""

    counts: Array
    """The nodes of each kind, for each sent bit."""
    degrees: np.ndarray
    """Kinds by classes."""
    kind: np.ndarray
    """Each socket's kind of node."""
    others: np.ndarray
    """Sockets by classes: the node's other edges. A product over them needs no division."""
    shares: Array
    """Classes by sockets: the share of the class's edges that lie there."""

    @classmethod
    def of(cls, counts: Array, degrees: np.ndarray) -> "Side":
        kind, edge_class = np.nonzero(degrees)
        own = np.eye(degrees.shape[1])[edge_class]
        edges = own.T * degrees[kind, edge_class] * counts[kind]
        total = edges.sum(1, keepdims=True)
        return cls(counts, degrees * 1.0, kind, degrees[kind] - own, edges / jnp.where(total > 0, total, 1.0))

    def mean(self, values: Array) -> Array:
        """For each class, the mean of a value on the sockets."""
        return self.shares @ values

    def slopes(self, products: Array) -> Array:
        """The derivatives of that mean in each class's logarithm, if the value is a product over `others`."""
        return (self.shares * products) @ self.others


class Sides(NamedTuple):
    """A multi-edge ensemble as the arrays that message passing needs."""

    bits: Side
    checks: Side
    sent: np.ndarray

    @classmethod
    def of(cls, e: MultiEdge) -> "Sides":
        e, kinds = e.normalised(), e.kinds
        return cls(Side.of(e.bits, kinds.bit_degrees), Side.of(e.checks, kinds.check_degrees), kinds.sent)

    @property
    def classes(self) -> int:
        return self.bits.degrees.shape[1]

    @property
    def edges(self) -> Array:
        """E_e, the edges of each class for each sent bit."""
        return self.bits.counts @ self.bits.degrees

    @property
    def columns(self) -> Array:
        """All bits, over the sent ones."""
        return self.bits.counts.sum()

    def erasure(self, epsilon: Array) -> Array:
        """ε_v for each kind of bit."""
        return jnp.where(self.sent, epsilon, 1.0)


class ErasureFixedPoint(NamedTuple):
    x: Array
    epsilon: Array
    found: Array


def log(message: Array) -> Array:
    return jnp.log(jnp.maximum(message, 0.0) + _TINY)


def from_checks(s: Sides, x: Array) -> Array:
    """y, to full relative precision at small x."""
    return s.checks.mean(-jnp.expm1(s.checks.others @ _log_clear(x)))


def from_bits(s: Sides, y: Array, epsilon: Array) -> Array:
    """x, the erasure probability of the bits' messages in each class."""
    return s.bits.mean(_reached(s, y, epsilon))


def still_erased(s: Sides, y: Array, epsilon: Array) -> Array:
    """u_v, the chance that a bit of each kind is still erased."""
    return s.erasure(epsilon) * jnp.exp(s.bits.degrees @ log(y))


def slopes(s: Sides, x: Array, epsilon: Array) -> Array:
    """G, the derivative of one round, in log y."""
    y, by_x = from_checks(s, x), _check_slopes(s, x)
    return jnp.exp(-log(y))[:, None] * (by_x @ s.bits.slopes(_reached(s, y, epsilon)))


def evolve(s: Sides, epsilon: Array, iterations: int) -> tuple[Array, Array]:
    """x and y from y = 1, as classes by iterations."""
    sides = partial(from_bits, s, epsilon=epsilon), partial(from_checks, s)
    return loops.messages(*sides, jnp.ones(s.classes), iterations)


def mismatch(s: Sides, log_x: Array, log_epsilon: Array) -> Array:
    """0 at a fixed point. Past ε = 1 the equations go on formally, with x capped."""
    x = from_bits(s, from_checks(s, jnp.exp(log_x)), jnp.exp(log_epsilon))
    return log(jnp.minimum(x, HIGHEST_X)) - log_x


def fixed_point(s: Sides, nu: Array) -> ErasureFixedPoint:
    """The fixed point that leaves ν·n bits erased, and its ε. Holding ν reaches the unstable ones too."""

    def equations(z: Array) -> Array:
        y = from_checks(s, jnp.exp(z[:-1]))
        size = s.bits.counts @ still_erased(s, y, jnp.exp(z[-1]))
        return jnp.append(mismatch(s, z[:-1], z[-1]), log(size) - jnp.log(nu))

    upper = np.append(np.full(s.classes, np.log(HIGHEST_X)), np.inf)
    root = settle(equations, _first_guess(s, nu), s.classes, upper)
    return ErasureFixedPoint(jnp.exp(root.value[:-1]), jnp.exp(root.value[-1]), root.found)


def growth(s: Sides, epsilon: Array) -> Array:
    """The factor by which a round multiplies the last few erasures. With one class it is ε·λ′(0)·ρ′(1)."""
    x = _least_fixed_point(s, epsilon)
    y, by_x = from_checks(s, x), _check_slopes(s, x)
    by_y = s.bits.slopes(_reached(s, y, epsilon)) * jnp.exp(-log(y))
    return spectral_radius(by_x @ jnp.where(by_y < _NOTHING, 0.0, by_y))


def log_unopened(s: Sides, epsilon: Array, rounds: int) -> Array:
    """For each kind, log u_v after these rounds, if every punctured bit still sends only erasures."""

    def step(y: Array) -> Array:
        x = s.bits.mean(jnp.where(s.sent[s.bits.kind], _reached(s, y, epsilon), 1.0))
        return from_checks(s, x)

    return s.bits.degrees @ log(loops.repeat(step, jnp.ones(s.classes), rounds))


def leaks(s: Sides) -> Array:
    """Whether a share of the bits stays erased at any ε, as when two bits of degree 1 share a check."""
    half = jnp.asarray(0.5)
    return s.bits.counts @ still_erased(s, from_checks(s, _least_fixed_point(s, half)), half) > _NOTHING


def stability_limit(s: Sides) -> Array:
    """The ε at which `growth` reaches 1. Infinite if that is past 1."""
    reached = jax.lax.stop_gradient(growth(s, jnp.ones(()))) >= 1

    def excess(epsilon: Array) -> Array:
        return jnp.where(reached, growth(s, epsilon) - 1, epsilon - 1)

    return jnp.where(reached, rising_root(excess, jnp.zeros(()), _BISECTIONS), jnp.inf)


def _check_slopes(s: Sides, x: Array) -> Array:
    """∂y/∂x."""
    clear = _log_clear(x)
    return s.checks.slopes(jnp.exp(s.checks.others @ clear)) * jnp.exp(-clear)


def _log_clear(x: Array) -> Array:
    return jnp.log1p(-jnp.minimum(x, HIGHEST_X))


def _reached(s: Sides, y: Array, epsilon: Array) -> Array:
    """x_ve for each socket."""
    return s.erasure(epsilon)[s.bits.kind] * jnp.exp(s.bits.others @ log(y))


def _least_fixed_point(s: Sides, epsilon: Array) -> Array:
    """x where decoding has succeeded. It is not 0 near a bit of degree 1."""

    def step(x: Array) -> Array:
        x = from_bits(s, from_checks(s, x), epsilon)
        return jnp.where(x < _NOTHING, 0.0, x)

    rounds = _LEAST_ROUNDS if (s.bits.degrees.sum(1) == 1).any() else 0
    return loops.repeat(step, jnp.zeros(s.classes), rounds)


def _first_guess(s: Sides, nu: Array) -> Array:
    """Damped rounds, each with the ε that keeps the size at ν."""

    def step(z: Array) -> Array:
        y = from_checks(s, jnp.exp(z[:-1]))
        erased = s.bits.counts * still_erased(s, y, jnp.ones(()))
        left = jnp.maximum(nu - erased @ ~s.sent, 0.1 * nu)
        log_epsilon = log(left) - log(erased @ s.sent)
        return jnp.append(z[:-1] + mismatch(s, z[:-1], log_epsilon) / 2, log_epsilon)

    first = jnp.full(s.classes + 1, jnp.log(nu / s.columns) / 2 - 1)
    return loops.repeat(step, first, _FIRST_ROUNDS)
