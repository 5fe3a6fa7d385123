"""Laws of a symmetric message, and what a bit and a check do to two of them.

Any symmetric message is a mixture of binary symmetric channels, so a law needs only the sizes of its
log-likelihood ratio. A size that falls between two levels is shared so as to keep its entropy. That keeps
the law symmetric and every map smooth, and it is exact for erasures, whose sizes are 0 and infinity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc import channels

LEVELS, FINE_LEVELS = 32, 48
"""A pair's threshold takes the finer grid, which settles its third digit."""
LARGEST = 16.0
"""The last finite level."""
CERTAIN = 60.0
"""Stands for infinity."""
_STRETCH = 2.0
"""The levels are even in asinh, and the last step is cosh of this times the first."""
_POINTS_A_LEVEL, _LARGEST_POINT = 6, 22.0
"""The Gaussian law is sampled at evenly spaced sizes, and the rest of it counts as certain."""


def entropy(size: np.ndarray) -> np.ndarray:
    """In bits, of a decision whose log-likelihood ratio has this size."""
    odds = np.exp(-size)
    return (np.log1p(odds) + size * odds / (1 + odds)) / np.log(2)


def shared(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """On a new last axis, each value's linear shares in these rising levels."""
    return np.stack([np.interp(values, levels, one) for one in np.eye(levels.size)], -1)


def at_bit(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a + b


def at_check(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """2·artanh(tanh(a/2)·tanh(b/2))."""
    return np.logaddexp(0, a + b) - np.logaddexp(a, b)


@dataclass(frozen=True)
class Grid:
    """The levels, and the tables on them. Entry [i, j, k] of a table is the chance that i and j give k."""

    count: int = LEVELS
    rounds: int = 80
    """Of density evolution, for one fixed point."""

    @cached_property
    def sizes(self) -> np.ndarray:
        finite = np.sinh(np.linspace(0, _STRETCH, self.count - 1))
        return np.append(LARGEST * finite / finite[-1], CERTAIN)

    @cached_property
    def entropies(self) -> np.ndarray:
        return np.append(entropy(self.sizes[:-1]), 0.0)

    @cached_property
    def bit_table(self) -> np.ndarray:
        a, b = self.sizes[:, None], self.sizes
        agree = 1 / (1 + np.exp(-at_check(a, b)))[..., None]
        return agree * self._law(a + b) + (1 - agree) * self._law(np.abs(a - b))

    @cached_property
    def check_table(self) -> np.ndarray:
        return self._law(at_check(self.sizes[:, None], self.sizes))

    @property
    def erased(self) -> np.ndarray:
        """The law that a bit's table leaves alone."""
        return np.eye(self.count)[0]

    @property
    def known(self) -> np.ndarray:
        """The law that a check's table leaves alone."""
        return np.eye(self.count)[-1]

    def channel(self, name: str) -> Callable[[Array], Array]:
        """From ε, σ or the crossover probability to the law of the channel's message."""
        laws = {channels.ERASURE: self._erasure, channels.AWGN: self._gaussian, channels.BSC: self._flips}
        return laws[name]

    def _erasure(self, epsilon: Array) -> Array:
        return epsilon * self.erased + (1 - epsilon) * self.known

    def _gaussian(self, sigma: Array) -> Array:
        """By the trapezoid rule, on sizes that do not move with σ."""
        sizes, mean = np.linspace(0, _LARGEST_POINT, _POINTS_A_LEVEL * self.count), 2 / sigma**2
        density = jnp.exp(-((sizes - mean) ** 2) / (4 * mean)) * (1 + np.exp(-sizes))
        mass = density * np.where(sizes > 0, sizes[1], sizes[1] / 2) / jnp.sqrt(4 * np.pi * mean)
        return mass @ self._law(sizes) + jnp.maximum(1 - mass.sum(), 0.0) * self.known

    def _flips(self, p: Array) -> Array:
        h = -(p * jnp.log(p) + (1 - p) * jnp.log1p(-p)) / np.log(2)
        above = jnp.clip((h - self.entropies[1:]) / -np.diff(self.entropies), 0.0, 1.0)
        return jnp.diff(jnp.concatenate([jnp.zeros(1), above, jnp.ones(1)]))

    def _law(self, sizes: np.ndarray) -> np.ndarray:
        return shared(-np.where(sizes > CERTAIN / 2, 0.0, entropy(sizes)), -self.entropies)
