"""The ways to represent the distribution of a decoder's message.

At a bit and at a check, independent messages combine by some product of their distributions. Each
representation gives those two products, and the maps from one node's form to the other's. No small
probability is kept as a difference from 1, which would round it away.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import loops
from jaxldpc.model.symmetric_density import CERTAIN, FINE_LEVELS, LlrGrid
from jaxldpc.values.arithmetic import NUDGE
from jaxldpc.values.channels import Channel
from jaxldpc.values.channels.distribution import namespace
from jaxldpc.values.protograph import MAX_CELL

T = TypeVar("T")
_RAMP = 1 / 8
"""For a continuous channel, a quantiser's edge is smoothed over this width: in steps, and at most in LLR."""
_SCALES = 80
"""In fixed point a scale is a mixture of the two nearest multiples of 1/80, which the usual ones are."""
_LATTICE_POINTS = 1500
_SPAN, _MESSAGES = 128.0, (8, 64)
"""The circle spans this range of LLRs, clipped to between 8 and 64 times the largest message."""
_DAMPING = 56.0
"""The circle's radius is under 1, so a sum that wraps round it once is damped by e to this power. The circle
can then be short at any degree. A sum below minus the span is magnified as much, but with true LLRs its
probability is under e⁻¹¹².
"""
_MOMENT_POINTS = 288
_SLACK = 0.05
"""A moment is clipped this near to the range from 0 to 1, so that no error can grow."""


def _either(one: Array, other: Array) -> Array:
    """The chance of at least one of two independent events."""
    return one + other - one * other


class Combiner(NamedTuple):
    """How one kind of node combines independent messages. A distribution is the last axis of an array."""

    times: Callable[[Array, Array], Array]
    neutral: np.ndarray
    """The distribution of a missing edge: an LLR of 0 at a bit, and of +∞ at a check."""

    def ones(self, *shape: int) -> Array:
        return jnp.broadcast_to(self.neutral, (*shape, self.neutral.size))

    def absorb(self, product: Array, message: Array, cells: Array, is_single: bool) -> tuple[Array, Array]:
        """``product`` times the messages on all of each cell's edges, and times those on all but one."""

        def single() -> tuple[Array, Array]:
            return self.times(product, self._by(cells, message)), product

        def several() -> tuple[Array, Array]:
            whole, rest = self._of_cells(message, cells)
            return self.times(product, whole), self.times(product, rest)

        return single() if is_single else _by_multiplicity(cells, single, several)

    def extrinsic(self, message: Array, cells: Array, is_single: bool) -> Array:
        """For one edge of each cell, the product over all the row's other edges."""
        if is_single:
            return self.all_but_each(self._by(cells, message))
        plain = self._by(cells, message), self.neutral + 0 * message
        whole, rest = _by_multiplicity(cells, lambda: plain, lambda: self._of_cells(message, cells))
        return self.times(self.all_but_each(whole), rest)

    def all_but_each(self, messages: Array) -> Array:
        """For each row, the product of the others, by a binary tree."""
        count = len(messages)
        if count == 1:
            return self.ones(1)
        left, right = jnp.vstack([messages, self.ones(count % 2)]).reshape(2, -1, messages.shape[-1])
        outside = self.all_but_each(self.times(left, right))
        return self.times(outside, jnp.stack([right, left])).reshape(-1, messages.shape[-1])[:count]

    def powers(self, message: Array, count: int) -> Array:
        """Row k is the product of k such messages."""
        return loops.scan(lambda power, _: (self.times(power, message), power), self.ones(), length=count)[1]

    def _by(self, chances: Array, message: Array) -> Array:
        return (1.0 - chances[:, None]) * self.neutral + chances[:, None] * message

    def _of_cells(self, message: Array, cells: Array) -> tuple[Array, Array]:
        """The product over all of each cell's edges, and over all but one.

        The last edge has a chance in (0, 1], so the derivative at a whole cell is that of removing it.
        """
        sure = jnp.maximum(jnp.ceil(cells) - 1, 0)

        def more(product: Array, count: Array) -> tuple[Array, None]:
            return self.times(product, self._by(count < sure, message)), None

        rest = loops.scan(more, self._by(cells - sure, message), jnp.arange(1, MAX_CELL - 1))[0]
        return self.times(rest, self._by(sure > 0, message)), self._by(sure > 0, rest)


class Densities:
    """A representation of a decoder's messages. By default a bit and a check share one form."""

    @property
    def bit(self) -> Combiner:
        raise NotImplementedError

    @property
    def check(self) -> Combiner:
        raise NotImplementedError

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        """The channel's LLRs, in a bit's form. Discrete ones are quantised as at the ``assumed`` noise."""
        raise NotImplementedError

    def correction(self, scale: Array, offset: Array) -> Any:
        """What `to_bit` needs in an iteration with this scale and offset."""

    def to_check(self, message: Array) -> Array:
        return message

    def to_bit(self, message: Array, correction: Any) -> Array:
        return message

    def error(self, message: Array) -> Array:
        """The chance of a wrong decision on a belief with this distribution. A tie is half an error."""
        raise NotImplementedError


@dataclass(frozen=True)
class Lattice(Densities):
    """Min-sum in floating point, on the multiples of ``step`` from −M to M. Other values are interpolated.

    At a bit a distribution is E[z^v] at points z on a circle: a Fourier transform, with its real parts first.
    At a check it is P(|value| < v) and then P(value ≤ −v), for v = 1, ..., M. Both forms combine entry by
    entry, and the maps between them are two matrices.

    The largest magnitude stands for all beyond it. As a message it is +∞, whose transform is 0: a cap would
    give a floor that the decoder does not have.
    """

    most: int
    step: float
    terms: int = 0
    """The circle is long enough for any sum of this many values."""
    saturates: ClassVar[bool] = False

    @cached_property
    def length(self) -> int:
        """The number of points on the circle, which is even."""
        usual = np.clip(_SPAN / self.step, *np.multiply(_MESSAGES, self.most | 1))
        return 2 * int(max(usual, (self.terms + 1) * self.most) // 2 + 1)

    @property
    def bit(self) -> Combiner:
        return Combiner(_complex_product, np.repeat([1.0, 0.0], self.length // 2))

    @property
    def check(self) -> Combiner:
        return Combiner(_signed_minimum, np.zeros(2 * self.most))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        llrs, chances = channel.law(noise, _LATTICE_POINTS)
        steps, values = llrs / self.step, np.arange(-self.most, self.most + 1)
        below = chances @ self._past(values[1:] - 0.5 - steps.clip(-self.most - 1, self.most + 1)[:, None])
        return jnp.diff(below, prepend=0.0, append=1.0) @ self._powers(values)

    def correction(self, scale: Array, offset: Array) -> tuple[Array, Array]:
        """The transform of the largest message, and the matrix that adds a check's distribution to it."""
        shares, sizes = self._sizes(scale, offset), np.arange(self.most + 1)
        plus, minus = (shares @ self._powers(sign * sizes) for sign in (1, -1))
        plus = plus.at[-1].multiply(self.saturates)
        return plus[-1], jnp.vstack([-jnp.diff(plus, axis=0), jnp.diff(minus - plus, axis=0)])

    def to_check(self, message: Array) -> Array:
        at_most, below = self._at_most[:, self.most - 1 :: -1], self._at_most[:, self.most :]
        return message @ np.hstack([below - at_most, at_most])

    def to_bit(self, message: Array, correction: tuple[Array, Array]) -> Array:
        return correction[0] + message @ correction[1]

    def error(self, message: Array) -> Array:
        return message @ self._at_most[:, self.most - 1 : self.most + 1].mean(1)

    def _sizes(self, scale: Array, offset: Array) -> Array:
        """Entry [m, v] is the chance that a least magnitude of m gives a message of magnitude v."""
        return self._shares(scale * np.arange(self.most + 1) - offset / self.step)

    def _past(self, distance: Array) -> Array:
        """The share of a value that counts as beyond an edge between integers, from its distance to it."""
        return (distance + 0.5).clip(0, 1)

    def _shares(self, sizes: Array) -> Array:
        """Each real magnitude's shares in the integers from 0 to M. An integer has the slope from below."""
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
        """A column for each v from −M to M − 1, which takes a transform to P(value ≤ v)."""
        inverse = self._powers(np.arange(self.most - self.length, self.most), -_DAMPING) * 2 / self.length
        return inverse.cumsum(0)[-2 * self.most :].T


class Quantised(Lattice):
    """Min-sum in fixed point. At whole offsets it is exact, apart from the saturation of beliefs."""

    saturates = True

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        """A discrete channel's LLRs are rounded as the decoder's quantiser rounds them."""
        true, seen = channel.discrete(noise), channel.discrete(assumed)
        if true is None or seen is None:
            return super().received(channel, noise, assumed)
        sizes = jnp.minimum(jnp.floor(abs(seen.llrs) / self.step + 0.5), self.most)
        values = np.arange(-self.most, self.most + 1)
        return true.chances @ ((jnp.sign(seen.llrs) * sizes)[:, None] == values) @ self._powers(values)

    def _sizes(self, scale: Array, offset: Array) -> Array:
        upper = jnp.ceil(scale * _SCALES - NUDGE)
        short, sizes = upper - scale * _SCALES, np.arange(self.most + 1)
        one, other = (
            jnp.floor(sizes * part / _SCALES + NUDGE) - offset / self.step for part in (upper, upper - 1)
        )
        return (1 - short) * self._shares(one) + short * self._shares(other)

    def _past(self, distance: Array) -> Array:
        rise = (distance / _RAMP * max(self.step, 1) + 0.5).clip(0, 1)
        return rise**2 * (3 - 2 * rise)


class Magnitudes(Densities):
    """Sum-product on the grid of `symmetric_density`: a symmetric LLR needs only its magnitude.

    It is slow, but accurate even where the channel's LLRs take only a few values.
    """

    grid = LlrGrid(FINE_LEVELS)

    @property
    def bit(self) -> Combiner:
        return Combiner(partial(_combined, self.grid.bit_table), self.grid.erased)

    @property
    def check(self) -> Combiner:
        return Combiner(partial(_combined, self.grid.check_table), self.grid.known)

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        return self.grid.received(channel, noise)[0]

    def to_check(self, message: Array) -> Array:
        """Rounding error in the total would grow with each layer."""
        return message / message.sum(-1, keepdims=True)

    def error(self, message: Array) -> Array:
        return message[:, :-1] @ (1 / (1 + np.exp(self.grid.sizes[:-1])))


@dataclass(frozen=True)
class TanhMoments(Lattice):
    """Sum-product: a check multiplies its inputs' tanh(L/2), and so the means of their even powers.

    A bit's form is the lattice's, and a check's is 1 less each mean. Power 2k is a soft step at |L| = log 4k.
    One power for each magnitude fixes a distribution on the lattice, whose weights may be negative, as an
    interpolation's are. On a finer lattice the powers are too much alike.
    """

    most: int = 18
    step: float = 1.0

    @property
    def check(self) -> Combiner:
        return Combiner(_either, np.zeros(self.most))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        llrs, chances = channel.law(noise, _MOMENT_POINTS)
        return self.to_bit(chances @ self._shortfalls(llrs), self._from_shortfalls)

    def correction(self, scale: Array, offset: Array) -> Any:
        return self._from_shortfalls

    def to_check(self, message: Array) -> Array:
        shortfalls = self._shortfalls(np.arange(1 - self.most, self.most) * self.step)
        return jnp.clip(message @ (np.diff(self._at_most) @ shortfalls), -_SLACK, 1 + _SLACK)

    def error(self, message: Array) -> Array:
        """The sum is a trapezoid rule on a density that rises as e^(L/2), and Euler's correction applies."""
        at_minus_one = self._at_most[:, self.most - 1] - self._at_most[:, self.most - 2]
        return super().error(message) - message @ at_minus_one * self.step / 24 * np.exp(self.step / 2)

    def _shortfalls(self, llrs: Any) -> Any:
        xp, sizes = namespace(llrs), np.arange(1, self.most + 1)
        powers = np.maximum(sizes, np.round(np.exp((sizes - 0.5) * self.step) / 4))
        logs = xp.log(xp.tanh(xp.minimum(abs(llrs), CERTAIN) / 2) ** 2 + 1e-300)
        return -xp.expm1(logs[:, None] * powers)

    @cached_property
    def _from_shortfalls(self) -> tuple[Any, Any]:
        sizes = np.arange(self.most)
        wrong = 1 / (1 + np.exp(sizes * self.step))[:, None]
        messages = (1 - wrong) * self._powers(sizes) + wrong * self._powers(-sizes)
        return 0.0, np.linalg.solve(self._shortfalls(sizes * self.step), messages)


class ErasureProbabilities(Densities):
    """On erasures a distribution is one number, the erasure probability, and every rule decodes alike."""

    bit, check = Combiner(jnp.multiply, np.ones(1)), Combiner(_either, np.zeros(1))

    def received(self, channel: Channel, noise: Array, assumed: Array) -> Array:
        return jnp.reshape(noise, 1)

    def error(self, message: Array) -> Array:
        return message[..., 0] / 2


def _by_multiplicity(cells: Array, single: Callable[[], T], several: Callable[[], T]) -> T:
    """Take the cheap branch if no cell is over 1."""
    return loops.cond((cells > 1).any(), jax.checkpoint(several), jax.checkpoint(single))


def _signed_minimum(one: Array, other: Array) -> Array:
    (a, b), (c, d) = jnp.split(one, 2, -1), jnp.split(other, 2, -1)
    return jnp.concatenate([_either(a, c), b * (1 - c - d) + d * (1 - a - b)], -1)


def _complex_product(one: Array, other: Array) -> Array:
    (a, b), (c, d) = jnp.split(one, 2, -1), jnp.split(other, 2, -1)
    return jnp.concatenate([a * c - b * d, a * d + b * c], -1)


def _combined(table: np.ndarray, one: Array, other: Array) -> Array:
    return (jnp.tensordot(one, table, 1) * other[..., None]).sum(-2)
