"""A multi-edge ensemble as the arrays that message passing needs."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.values.multi_edge import MultiEdge

TINY = 1e-40
"""Added to a message before its logarithm, since a check of degree 1 sends exactly 0."""


class Side(NamedTuple):
    """The bits or the checks. A socket is a kind of node with one class in which it has edges."""

    counts: Array
    """For each kind, over the sent bits."""
    degrees: np.ndarray
    """Kinds by classes."""
    kind: np.ndarray
    """For each socket."""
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
        """E_e, over the sent bits."""
        return self.bits.counts @ self.bits.degrees

    @property
    def columns(self) -> Array:
        """All bits, over the sent ones."""
        return self.bits.counts.sum()

    def erasure(self, epsilon: Array) -> Array:
        """ε_v for each kind of bit."""
        return jnp.where(self.sent, epsilon, 1.0)


def log(message: Array) -> Array:
    return jnp.log(jnp.maximum(message, 0.0) + TINY)
