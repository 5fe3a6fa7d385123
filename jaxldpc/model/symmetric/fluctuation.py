"""α: how far one code and one frame move a critical point.

A finite graph's messages are not symmetric, so this works on signed levels. An edge's type is its two
messages. The counts of the types fluctuate on both sides of the graph and must agree, and α is the part of
that along the slow direction.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model.symmetric.density import FixedPoint, powers
from jaxldpc.model.symmetric.laws import Grid, at_bit, at_check, shared
from jaxldpc.values.pair import Ensemble, degrees, integral

_SQUARINGS = 7
_FLAT = 1e-60
"""Keeps α finite at the end of a tabulated law, where it no longer moves with the noise."""


class _Signed(NamedTuple):
    spread: np.ndarray
    """From a law of sizes to the law of signed ratios."""
    bit_table: np.ndarray
    check_table: np.ndarray


class _Nodes(NamedTuple):
    """The bits or the checks. The rest of a node is all but two of its edges."""

    fractions: Array
    by_degree: Array
    """The law of the message that leaves a node of each degree."""
    sent: Array
    rest: Array
    """The law that the rest gives, weighed by the number of other edges."""
    onward: Array
    """From the rest to the message that leaves."""
    heard: Array
    table: np.ndarray

    def pulled_back(self, f: Array) -> Array:
        """What f of the outgoing messages makes of one incoming message, centred."""
        back = jnp.tensordot(self.rest, self.table, 1) @ f
        return back - self.heard @ back

    def own_variance(self, f: Array) -> Array:
        """⟨f, 𝒱f⟩ − Σ λ_d·d·m_d², for a centred f."""
        return (
            self.rest @ (self.onward @ f) ** 2
            - (self.fractions * degrees(self.fractions)) @ (self.by_degree @ f) ** 2
        )

    def interaction(self, f: Array, other: Array) -> Array:
        """Π𝒱f, by outgoing and incoming message, where the incoming ones have the law ``other``."""
        joint = (self.onward.T * self.rest) @ (self.table @ f)
        given = joint / (self.sent[:, None] + 1e-30)
        given -= self.sent @ given
        return given - (given @ other)[:, None]


def alpha(e: Ensemble, grid: Grid, at: FixedPoint) -> Array:
    """In the channel's own unit. The echoes of the interaction between the sides, 1% of α², are left out."""
    signed = _signed(grid)
    received, by_noise = at.law @ signed.spread, at.by_noise @ signed.spread
    nothing, certain = grid.erased @ signed.spread, grid.known @ signed.spread
    heard = powers(signed.bit_table, at.y @ signed.spread, nothing, e.lam.size - 1)
    bits = _nodes(e.lam, heard @ jnp.tensordot(received, signed.bit_table, 1), heard[1], signed.bit_table)
    x = at.x @ signed.spread
    checks = _nodes(e.rho, powers(signed.check_table, x, certain, e.rho.size - 1), x, signed.check_table)

    identity = jnp.eye(x.size)
    lazy = (checks.pulled_back(bits.pulled_back(identity)) + identity) / 2
    for _ in range(_SQUARINGS):
        lazy = lazy @ lazy
        lazy /= jax.lax.stop_gradient(jnp.abs(lazy).max())  # α does not depend on the scale
    a = lazy @ (np.abs(grid.entropies @ np.sign(signed.spread)))
    a -= bits.sent @ a
    b = bits.pulled_back(a)
    b -= checks.sent @ b
    both = bits.interaction(a, checks.sent) * checks.interaction(b, bits.sent).T
    variance = bits.own_variance(a) + checks.own_variance(b) + bits.sent @ both @ checks.sent
    variance += bits.sent @ (a**2 - checks.pulled_back(b) ** 2)  # 0 at a critical point
    slope = e.lam @ heard @ jnp.tensordot(by_noise, signed.bit_table, 1) @ a
    return jnp.sqrt(jnp.maximum(variance * integral(e.lam) / (slope**2 + _FLAT), 1e-12))


def _nodes(fractions: Array, by_degree: Array, heard: Array, table: np.ndarray) -> _Nodes:
    rest = (fractions * (degrees(fractions) - 1))[1:] @ by_degree[:-1]
    onward = jnp.tensordot(heard, table, 1)
    return _Nodes(fractions, by_degree, fractions @ by_degree, rest, onward, heard, table)


@cache
def _signed(grid: Grid) -> _Signed:
    """Between two signed levels a ratio is shared linearly."""
    sizes = grid.sizes
    levels = np.concatenate([-sizes[:0:-1], sizes])
    spread = (np.abs(levels) == sizes[:, None]) / (1 + np.exp(-levels))
    tables = (shared(rule(levels[:, None], levels), levels) for rule in (at_bit, at_check))
    return _Signed(spread / spread.sum(1, keepdims=True), *tables)
