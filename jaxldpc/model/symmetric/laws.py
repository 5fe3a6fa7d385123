"""Laws of a symmetric message, and what a bit and a check do to two of them.

Any symmetric message is a mixture of binary symmetric channels, so a law needs only the sizes of its
log-likelihood ratio. A size that falls between two levels is shared so as to keep its entropy. That keeps
the law symmetric and every map smooth, and it is exact for erasures, whose sizes are 0 and infinity.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.values.channels.channel import Channel, entropy, namespace

LEVELS, FINE_LEVELS = 32, 48
"""A pair's threshold takes the finer grid, which settles its third digit."""
LARGEST = 16.0
"""The last finite level."""
CERTAIN = 60.0
"""Stands for infinity."""
_STRETCH = 2.0
"""The levels are even in asinh, and the last step is cosh of this times the first."""
_POINTS_A_LEVEL = 6
"""A continuous law is asked for on this many sizes for each level."""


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
        return entropy(self.sizes)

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

    def received(self, channel: Channel, noise: Array) -> tuple[Array, Array]:
        """The law of the channel's message on these levels, and its derivative in the noise."""

        def binned(noise: Array) -> Array:
            ratios, chances = channel.law(noise, _POINTS_A_LEVEL * self.count)
            return chances @ self._law(abs(ratios))

        return jax.jvp(binned, (noise,), (jnp.ones_like(noise),))

    def _law(self, sizes: Any) -> Any:
        """On a new last axis, each size's shares in the levels. For NumPy sizes they are constants."""
        xp = namespace(sizes)
        position = (entropy(sizes)[..., None] - self.entropies[1:]) / -np.diff(self.entropies)
        # The share at or below each level. Unlike a clip, this keeps a whole slope for a size on a level.
        below = xp.where(position < 0, 0.0, xp.where(position >= 1, 1.0, position))
        return xp.diff(below, axis=-1, prepend=0.0, append=1.0)
