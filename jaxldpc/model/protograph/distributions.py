"""x

Min-sum's messages as laws on the integers from −M to M, in steps of the ratio.

At a bit a law is E[z^v] at points z on a circle: a Fourier transform, with its real parts first. At a check
it is the chances of a size under v, and then of a value of at most −v, for v = 1, ..., M. Both combine entry
by entry, and the maps between them are two matrices.

Sum-product's messages as laws. They are symmetric, so a check needs only their sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.symmetric_density import CERTAIN, FINE_LEVELS, LlrGrid
from jaxldpc.values.channels import Channel
from jaxldpc.values.channels.distribution import namespace
from jaxldpc.values.decoders.arithmetic import NUDGE
from jaxldpc.values.protograph import MAX_CELL

T = TypeVar("T")


class Combiner(NamedTuple):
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
    def bit(self) -> Combiner: ...

    @property
    def check(self) -> Combiner: ...

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        """The channel's law, at a bit. A quantiser takes a discrete law's LLRs at the ``assumed`` noise."""

    def correction(self, scale: Array, offset: Array) -> Any:
        """What `to_bit` needs in an iteration with these."""

    def to_check(self, law: Array) -> Array: ...

    def to_bit(self, law: Array, correction: Any) -> Array: ...

    def error(self, law: Array) -> Array:
        """The chance of a wrong decision on a belief with this law. A tie is wrong half of the time."""


RAMP = 1 / 8
"""For the samples of a continuous law a quantiser's edge is this wide, in steps and at most in the LLR."""
SCALES = 80
"""In fixed point a scale is a mixture of the two nearest multiples of 1/80, which the usual ones are."""
_LATTICE_POINTS = 1500
_SPAN, _MESSAGES = 128.0, (8, 64)
"""The circle spans this much in the ratio, which is at least and at most so many of the largest message."""
_DAMPING = 56.0
"""The circle's radius is under 1, so that a sum that wraps round it once is damped by e to this power. That
lets it be short at any degree. A sum below minus the span is magnified as much, but of true LLRs has a
chance under e⁻¹¹²."""


@dataclass(frozen=True)
class Lattice:
    """Floating point: a value between two integers is shared between them.

    The largest size stands for all beyond it. As a message it is +∞, whose transform is 0: a cap would give
    a floor that the decoder does not have.
    """

    most: int
    step: float
    terms: int = 0
    """The circle also holds any sum of so many values."""
    saturates: ClassVar[bool] = False

    @cached_property
    def length(self) -> int:
        """Of the circle. It is even."""
        usual = np.clip(_SPAN / self.step, *np.multiply(_MESSAGES, self.most | 1))
        return 2 * int(max(usual, (self.terms + 1) * self.most) // 2 + 1)

    @property
    def bit(self) -> Combiner:
        return Combiner(_complex_product, np.repeat([1.0, 0.0], self.length // 2))

    @property
    def check(self) -> Combiner:
        return Combiner(_signed_minimum, np.zeros(2 * self.most))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        ratios, chances = channel.law(noise, _LATTICE_POINTS)
        steps, values = ratios / self.step, np.arange(-self.most, self.most + 1)
        below = chances @ self._past(values[1:] - 0.5 - steps.clip(-self.most - 1, self.most + 1)[:, None])
        return jnp.diff(below, prepend=0.0, append=1.0) @ self._powers(values)

    def correction(self, scale: Array, offset: Array) -> tuple[Array, Array]:
        """The law of the surest message, and the matrix that gives what a check's law adds to it."""
        shares, sizes = self._sizes(scale, offset), np.arange(self.most + 1)
        plus, minus = (shares @ self._powers(sign * sizes) for sign in (1, -1))
        plus = plus.at[-1].multiply(self.saturates)
        return plus[-1], jnp.vstack([-jnp.diff(plus, axis=0), jnp.diff(minus - plus, axis=0)])

    def to_check(self, law: Array) -> Array:
        at_most, below = self._at_most[:, self.most - 1 :: -1], self._at_most[:, self.most :]
        return law @ np.hstack([below - at_most, at_most])

    def to_bit(self, law: Array, correction: tuple[Array, Array]) -> Array:
        return correction[0] + law @ correction[1]

    def error(self, law: Array) -> Array:
        return law @ self._at_most[:, self.most - 1 : self.most + 1].mean(1)

    def _sizes(self, scale: Array, offset: Array) -> Array:
        """Entry [m, v] is the chance that a least size of m gives a message of size v."""
        return self._shares(scale * np.arange(self.most + 1) - offset / self.step)

    def _past(self, distance: Array) -> Array:
        """The share of a value that counts as beyond an edge between integers, from its distance to it."""
        return (distance + 0.5).clip(0, 1)

    def _shares(self, sizes: Array) -> Array:
        """Of each real size in the whole sizes from 0 to M. A whole one has the slope from below."""
        upper, whole = jnp.ceil(sizes)[:, None], np.arange(self.most + 1)
        short = upper - sizes[:, None]
        is_upper, is_lower = (jnp.clip(end, 0, self.most) == whole for end in (upper, upper - 1))
        return is_upper + short * (1.0 * is_lower - is_upper)

    def _powers(self, values: np.ndarray, damping: float = _DAMPING) -> np.ndarray:
        """A row for each value v, which is z^v on the upper half of the circle."""
        logs = (2j * np.pi * (np.arange(self.length // 2) + 0.5) - damping) / self.length
        powers = np.exp(values[:, None] * logs)
        return np.hstack([powers.real, powers.imag])

    @cached_property
    def _at_most(self) -> np.ndarray:
        """A column for each value from −M to M − 1, which takes a law to the chance of at most that."""
        inverse = self._powers(np.arange(self.most - self.length, self.most), -_DAMPING) * 2 / self.length
        return inverse.cumsum(0)[-2 * self.most :].T


class Quantised(Lattice):
    """Fixed point. It is the real decoder at whole offsets, apart from the saturation of beliefs."""

    saturates = True

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        """A discrete law's points are rounded as `FixedPoint.quantise` does it."""
        law, seen = channel.discrete(noise), channel.discrete(assumed)
        if law is None or seen is None:
            return super().received(channel, noise, assumed)
        sizes = jnp.minimum(jnp.floor(abs(seen.llrs) / self.step + 0.5), self.most)
        values = np.arange(-self.most, self.most + 1)
        return law.chances @ ((jnp.sign(seen.llrs) * sizes)[:, None] == values) @ self._powers(values)

    def _sizes(self, scale: Array, offset: Array) -> Array:
        upper = jnp.ceil(scale * SCALES - NUDGE)
        short, sizes = upper - scale * SCALES, np.arange(self.most + 1)
        one, other = (
            jnp.floor(sizes * part / SCALES + NUDGE) - offset / self.step for part in (upper, upper - 1)
        )
        return (1 - short) * self._shares(one) + short * self._shares(other)

    def _past(self, distance: Array) -> Array:
        rise = (distance / RAMP * max(self.step, 1) + 0.5).clip(0, 1)
        return rise**2 * (3 - 2 * rise)


def either(one: Array, other: Array) -> Array:
    """The chance of at least one of two independent events."""
    return one + other - one * other


def _signed_minimum(one: Array, other: Array) -> Array:
    (a, b), (c, d) = jnp.split(one, 2, -1), jnp.split(other, 2, -1)
    return jnp.concatenate([either(a, c), b * (1 - c - d) + d * (1 - a - b)], -1)


def _complex_product(one: Array, other: Array) -> Array:
    (a, b), (c, d) = jnp.split(one, 2, -1), jnp.split(other, 2, -1)
    return jnp.concatenate([a * c - b * d, a * d + b * c], -1)


_MOMENT_POINTS = 288
_SLACK = 0.05
"""A mean is held this near to the range from 0 to 1, so that no error can grow."""


class Magnitudes:
    """On the grid of the threshold's model. It is slow, and also follows a law that is a few points."""

    grid = LlrGrid(FINE_LEVELS)

    @property
    def bit(self) -> Combiner:
        return Combiner(partial(_combined, self.grid.bit_table), self.grid.erased)

    @property
    def check(self) -> Combiner:
        return Combiner(partial(_combined, self.grid.check_table), self.grid.known)

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        return self.grid.received(channel, noise)[0]

    def correction(self, scale: Array, offset: Array) -> None:
        """It has none."""

    def to_check(self, law: Array) -> Array:
        return law / law.sum(-1, keepdims=True)  # rounding error in the total would grow with each layer

    def to_bit(self, law: Array, correction: None) -> Array:
        return law

    def error(self, law: Array) -> Array:
        return law[:, :-1] @ (1 / (1 + np.exp(self.grid.sizes[:-1])))


@dataclass(frozen=True)
class TanhMoments(Lattice):
    """A check multiplies its inputs' tanh(L/2), and so the means of their even powers. Bits are min-sum's.

    A check's law is each mean's shortfall from 1. Power 2k is a soft step at |L| = log 4k. One power for each
    size fixes a law on the lattice, whose weights may be negative, as an interpolation's are. On a finer one
    the powers are too much alike.
    """

    most: int = 18
    step: float = 1.0

    @property
    def check(self) -> Combiner:
        return Combiner(either, np.zeros(self.most))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        ratios, chances = channel.law(noise, _MOMENT_POINTS)
        return self.to_bit(chances @ self._shortfalls(ratios), self._from_shortfalls)

    def correction(self, scale: Array, offset: Array) -> Any:
        return self._from_shortfalls

    def to_check(self, law: Array) -> Array:
        shortfalls = self._shortfalls(np.arange(1 - self.most, self.most) * self.step)
        return jnp.clip(law @ (np.diff(self._at_most) @ shortfalls), -_SLACK, 1 + _SLACK)

    def error(self, law: Array) -> Array:
        """The sum is a trapezoid rule on a density that rises as e^(L/2), and Euler's correction applies."""
        at_minus_one = self._at_most[:, self.most - 1] - self._at_most[:, self.most - 2]
        return super().error(law) - law @ at_minus_one * self.step / 24 * np.exp(self.step / 2)

    def _shortfalls(self, ratios: Any) -> Any:
        xp, sizes = namespace(ratios), np.arange(1, self.most + 1)
        powers = np.maximum(sizes, np.round(np.exp((sizes - 0.5) * self.step) / 4))
        logs = xp.log(xp.tanh(xp.minimum(abs(ratios), CERTAIN) / 2) ** 2 + 1e-300)
        return -xp.expm1(logs[:, None] * powers)

    @cached_property
    def _from_shortfalls(self) -> tuple[Any, Any]:
        sizes = np.arange(self.most)
        wrong = 1 / (1 + np.exp(sizes * self.step))[:, None]
        laws = (1 - wrong) * self._powers(sizes) + wrong * self._powers(-sizes)
        return 0.0, np.linalg.solve(self._shortfalls(sizes * self.step), laws)


class ErasureProbabilities:
    """A law is the chance of an erasure. Every rule decodes alike."""

    bit, check = Combiner(jnp.multiply, np.ones(1)), Combiner(either, np.zeros(1))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        return jnp.reshape(noise, 1)

    def correction(self, scale: Array, offset: Array) -> None:
        """A certain message stays so."""

    def to_check(self, law: Array) -> Array:
        return law

    def to_bit(self, law: Array, correction: None) -> Array:
        return law

    def error(self, law: Array) -> Array:
        return law[..., 0] / 2


def _combined(table: np.ndarray, one: Array, other: Array) -> Array:
    return (jnp.tensordot(one, table, 1) * other[..., None]).sum(-2)
