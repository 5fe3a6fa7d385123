"""Density evolution layer by layer, with a law for each cell of the base.

At either kind of node, independent messages combine by a product of their laws. A decoder brings the two
products, and the maps between them. Nothing small is kept as a difference from 1, which would round it away.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.values.channels import Channel
from jaxldpc.values.pair import Ensemble, degrees
from jaxldpc.values.protograph import MAX_CELL, Support

T = TypeVar("T")


class Node(NamedTuple):
    """How laws combine. Each is the last axis of an array."""

    times: Callable[[Array, Array], Array]
    neutral: np.ndarray
    """The law of a missing edge: 0 at a bit, and +∞ at a check."""

    def ones(self, *shape: int) -> Array:
        return jnp.broadcast_to(self.neutral, (*shape, self.neutral.size))

    def absorb(self, product: Array, law: Array, cells: Array, is_single: bool) -> tuple[Array, Array]:
        """``product`` times what all the edges of each cell give, and times what all but one give."""

        def several() -> tuple[Array, Array]:
            whole, rest = self._of_cells(law, cells)
            return self.times(product, whole), self.times(product, rest)

        return _either(
            cells, is_single, lambda: (self.times(product, self._by(cells, law)), product), several
        )

    def extrinsic(self, law: Array, cells: Array, is_single: bool) -> Array:
        """For one edge of each cell, the product over all the row's other edges."""
        if is_single:
            return self.all_but_each(self._by(cells, law))
        plain = self._by(cells, law), self.neutral + 0 * law
        whole, rest = _either(cells, is_single, lambda: plain, lambda: self._of_cells(law, cells))
        return self.times(self.all_but_each(whole), rest)

    def all_but_each(self, laws: Array) -> Array:
        """For each row, the product of the others, by a binary tree."""
        count = len(laws)
        if count == 1:
            return self.ones(1)
        left, right = jnp.vstack([laws, self.ones(count % 2)]).reshape(2, -1, laws.shape[-1])
        outside = self.all_but_each(self.times(left, right))
        return self.times(outside, jnp.stack([right, left])).reshape(-1, laws.shape[-1])[:count]

    def powers(self, law: Array, count: int) -> Array:
        """Row k is the product of k such laws."""
        return loops.scan(lambda power, _: (self.times(power, law), power), self.ones(), length=count)[1]

    def _by(self, chances: Array, law: Array) -> Array:
        return (1.0 - chances[:, None]) * self.neutral + chances[:, None] * law

    def _of_cells(self, law: Array, cells: Array) -> tuple[Array, Array]:
        """The last edge has a chance in (0, 1], so the derivative at a whole cell is that of removing it."""
        sure = jnp.maximum(jnp.ceil(cells) - 1, 0)

        def more(product: Array, count: Array) -> tuple[Array, None]:
            return self.times(product, self._by(count < sure, law)), None

        rest = loops.scan(more, self._by(cells - sure, law), jnp.arange(1, MAX_CELL - 1))[0]
        return self.times(rest, self._by(sure > 0, law)), self._by(sure > 0, rest)


def _either(cells: Array, is_single: bool, single: Callable[[], T], several: Callable[[], T]) -> T:
    if is_single:
        return single()
    return loops.cond((cells > 1).any(), jax.checkpoint(several), jax.checkpoint(single))


class Densities(Protocol):
    """A decoder's messages as laws."""

    @property
    def bit(self) -> Node: ...

    @property
    def check(self) -> Node: ...

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        """The channel's law, at a bit. A quantiser takes a discrete law's LLRs at the ``assumed`` noise."""

    def correction(self, scale: Array, offset: Array) -> Any:
        """What `to_bit` needs in an iteration with these."""

    def to_check(self, law: Array) -> Array: ...

    def to_bit(self, law: Array, correction: Any) -> Array: ...

    def error(self, law: Array) -> Array:
        """The chance of a wrong decision on a belief with this law. A tie is wrong half of the time."""


def of_base(
    densities: Densities, base: Array, support: Support, received: Array, corrections: Array, is_layered: bool
) -> Array:
    """The law of all that each column's checks tell it after the last iteration.

    ``received`` has each column's law from the channel, and ``corrections`` the scales and offsets.
    """
    bit, check, is_single = densities.bit, densities.check, support.is_single
    slots = None if support.width is None else jnp.argsort(-base, axis=1)[:, : support.width]
    cells = base if slots is None else jnp.take_along_axis(base, slots, 1)

    def read(columns: Array, slots: Array | None) -> Array:
        return columns if slots is None else columns[slots]

    def absorb(columns: Array, slots: Array | None, cells: Array, message: Array) -> tuple[Array, Array]:
        product, beside = bit.absorb(read(columns, slots), message, cells, is_single)
        return product if slots is None else columns.at[slots].set(product, unique_indices=True), beside

    def iteration(old: tuple[Any, ...], settings: Array) -> tuple[tuple[Any, ...], None]:
        correction = densities.correction(*settings)

        def layer(earlier: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
            slots, cells, later, last_message = row
            sent = densities.to_check(bit.times(read(earlier, slots), later))
            message = densities.to_bit(check.extrinsic(sent, cells, is_single), correction)
            return absorb(earlier, slots, cells, message if is_layered else last_message)[0], message

        def backwards(product: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
            return absorb(product, *row)

        messages = loops.scan(_redone(layer), received, (slots, cells, *old[1:]))[1]
        rows = slots, cells, messages
        total, later = loops.scan(_redone(backwards), bit.ones(base.shape[1]), rows, reverse=True)
        return (total, later, None if is_layered else messages), None

    silence = bit.ones(*cells.shape)
    first = bit.ones(base.shape[1]), silence, None if is_layered else silence
    return loops.scan(iteration, first, corrections)[0][0]


def _redone(step: Callable[..., T]) -> Callable[..., T]:
    """A gradient runs the step again, which is quicker than fetching what it found."""
    return jax.checkpoint(step, prevent_cse=False)


def of_pair(densities: Densities, e: Ensemble, received: Array, corrections: Array) -> Array:
    """The mean bit error probability after the last iteration. A pair has no layers, so this is flooding."""
    bit, check = densities.bit, densities.check

    def iteration(heard: Array, settings: Array) -> tuple[Array, None]:
        sent = densities.to_check(bit.times(received, e.lam @ bit.powers(heard, e.lam.size)))
        return densities.to_bit(e.rho @ check.powers(sent, e.rho.size), densities.correction(*settings)), None

    heard, nodes = loops.scan(iteration, bit.ones(), corrections)[0], e.lam / degrees(e.lam)
    return densities.error(bit.times(received, nodes / nodes.sum() @ bit.powers(heard, e.lam.size + 1)[1:]))
