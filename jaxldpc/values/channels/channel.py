"""What every channel knows. The formulas take NumPy's numbers or JAX's. Only drawing frames needs Numba."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.units import Unit, ebn0, esn0, sigma

POINTS, FINE_POINTS = 192, 4096
"""A continuous law is given on about so many sizes of ratio: as a rule, and where it will be quantised."""
MOST_DISCRETE = 64
"""A law with more LLRs than this samples a density."""
ROW_MULTIPLE = 32
"""A drawn frame is padded to whole pairs of vectors."""
_CERTAIN = 30.0
"""A larger ratio leaves no entropy."""

Sampler = Callable[[np.uint64, int, int], np.ndarray]
"""From a key, a first frame and a count, a padded float32 row of ratios for each frame of the zero word."""
Filler = Callable[[np.uint64, int, np.ndarray], None]
"""From a key and a first frame, it fills such rows as if every bit were sent."""


class Information(NamedTuple):
    """The mean and the variance of what one sent bit tells, in bits."""

    capacity: float
    dispersion: float


class Law(NamedTuple):
    """The log-likelihood ratios log P(0)/P(1) that a sent 0 gives, and their chances. A ratio may be +∞."""

    ratios: Any
    chances: Any


def namespace(*values: Any) -> Any:
    """``jax.numpy`` if any is a JAX array or tracer, and else NumPy."""
    spaces = (value.__array_namespace__() for value in values if hasattr(value, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)


def entropy(size: Any) -> Any:
    """In bits, of a decision whose log-likelihood ratio has this size, which may be infinite."""
    xp = namespace(size)
    is_certain = size > _CERTAIN
    size = xp.where(is_certain, 0.0, size)
    odds = xp.exp(-size)
    return xp.where(is_certain, 0.0, (xp.log1p(odds) + size * odds / (1 + odds)) / np.log(2))


def told(ratios: np.ndarray) -> np.ndarray:
    """The information density of each ratio, in bits."""
    return 1 - np.logaddexp(0, -ratios) / math.log(2)


def blank_frames(count: int, n: int) -> np.ndarray:
    return np.empty((count, -(-n // ROW_MULTIPLE) * ROW_MULTIPLE), np.float32)


class Channel:
    """A channel with binary input. ``Channel(law)`` makes your own, to go wherever a channel's name does.

    ``law(sigma)`` returns the log-likelihood ratios log P(0)/P(1) that a sent 0 gives, and their chances. It
    must be a pure function, and a larger σ must be worse. If it is written in JAX, the model is
    differentiable in what it closes over. A channel's ``noise`` is that σ, or ε, or the crossover.

    >>> def hard_decisions(sigma):
    ...     wrong = math.erfc(1 / sigma / math.sqrt(2)) / 2
    ...     size = math.log((1 - wrong) / wrong)
    ...     return [size, -size], [1 - wrong, wrong]
    >>> round(Channel(hard_decisions).capacity(0.8), 3)
    0.513
    """

    name: str
    """In flags and stored files."""
    adjective: str
    """In a sentence: "the {adjective} channel"."""
    noise_range: tuple[float, float]
    """Where a search for a level looks."""
    fixed_point_noises: tuple[float, float, float] | None = None
    """Where density evolution seeks a fixed point: from, first and to. By default `noise_at` gives them."""
    length_bonus = 0.5
    """The normal approximation of the best rate has this multiple of log₂(n)/n."""
    known_range: Any = 0.0, math.inf
    """Outside these noises the model has no law."""
    bits_a_symbol = 1
    is_hard = False
    """Whether it gives hard decisions: LLRs of one size."""
    least_ebn0 = 10 * math.log10(math.log(2))
    """Shannon's limit at rate 0, in dB."""

    def __new__(cls, *law: Any, **named: Any) -> Self:
        if cls is not Channel:
            return super().__new__(cls)
        from jaxldpc.values.channels.given import Given

        return super().__new__(Given)  # type: ignore[return-value]

    @staticmethod
    def from_constellation(points: Any, labels: Any) -> "Channel":
        """Complex ``points`` in Gaussian noise, with a row of bits in ``labels`` for each.

        The points are scaled to unit energy, and σ is the noise in each real dimension. The model is
        differentiable in them.

        >>> qpsk = Channel.from_constellation([1, 1j, -1, -1j], [[0, 0], [0, 1], [1, 1], [1, 0]])
        >>> round(qpsk.capacity(0.5), 3)
        0.721
        """
        from jaxldpc.values.channels.constellation import Constellation

        return Constellation(points, labels)

    def __eq__(self, other: object) -> bool:
        """It equals its name too, as programs expect of a stored design's ``level``."""
        if isinstance(other, str):
            return other == self.name
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @property
    def modelled(self) -> "Channel":
        """What the model computes with."""
        return self

    def keep(self, noise: float) -> None:
        """Let a pickled copy draw frames at this noise exactly as this one does."""

    @property
    def units(self) -> tuple[Unit, ...]:
        """The ways to give a level. The first is the noise itself."""
        return sigma(self), ebn0(self), esn0(self)

    @property
    def noise_unit(self) -> Unit:
        return self.units[0]

    @property
    def usual_unit(self) -> Unit:
        """The one in which engineers compare codes."""
        return next((unit for unit in self.units if unit.needs_rate), self.noise_unit)

    def unit(self, name: str) -> Unit:
        """The unit of this name, or a refusal that lists the channel's own."""
        for unit in self.units:
            if unit.name == name:
                return unit
        names = " or ".join(unit.name for unit in self.units)
        raise InputError(f"{name} is no level of the {self.name} channel, which takes {names}")

    def levels(self, noise: float, rate: float | None) -> dict[str, float]:
        """One level by name, in every unit that a code of this rate has. The noise comes first."""
        has_rate = rate is not None and rate > 0
        units = self.units if noise else self.units[:1]  # no noise is no number of decibels
        return {unit.name: unit.level(noise, rate) for unit in units if has_rate or not unit.needs_rate}

    @property
    def needs_rate(self) -> bool:
        """Whether a level or an `efficiency` depends on the code's rate."""
        return any(unit.needs_rate for unit in self.units)

    def efficiency(self, noise: float, rate: float | None) -> float | None:
        """Of key reconciliation, on a channel where it has one: what a syndrome tells, over what it must."""
        return None

    def law(self, noise: Any, points: int = POINTS) -> Law:
        """Differentiable in the noise."""
        raise NotImplementedError

    def discrete(self, noise: Any) -> Law | None:
        """The `law`, if it is a few points and not samples of a density. They keep their order."""
        law = self.law(noise)
        return law if law.ratios.size <= MOST_DISCRETE else None

    def weak_ratio(self, noise: float) -> float:
        """A tenth of all ratios are no larger in size."""
        ratios, chances = map(np.asarray, self.law(noise))
        return float(np.quantile(np.abs(ratios), 0.1, weights=chances, method="inverted_cdf"))

    def share_past(self, noise: float, size: float) -> float:
        """Of the ratios, those that are larger in size."""
        ratios, chances = map(np.asarray, self.law(noise))
        return float(chances[np.abs(ratios) > size].sum())

    def cells(self, noise: float, edges: np.ndarray) -> np.ndarray | None:
        """A ratio's chance to lie below, between and above these rising edges, where each bit is drawn alone.

        A ratio on an edge goes to the side away from 0. It is None for a channel that draws bits together.
        """
        ratios, chances = map(np.asarray, self.law(noise, FINE_POINTS))
        places = np.where(ratios < 0, edges.searchsorted(ratios, "left"), edges.searchsorted(ratios, "right"))
        return np.bincount(places, chances, edges.size + 1)

    def sampler(self, noise: float, n: int, punctured: Sequence[int]) -> Sampler:
        """It draws frames of n bits, of which the ``punctured`` are not sent."""
        fill, hidden = self._filler(noise), np.array(punctured, np.int64)

        def draw(key: np.uint64, first: int, count: int) -> np.ndarray:
            frames = blank_frames(count, n)
            fill(key, first, frames)
            frames[:, hidden] = 0
            return frames

        return draw

    def _filler(self, noise: float) -> Filler:
        """By default each bit's ratio is drawn from the `law`."""
        from jaxldpc.values.channels import draws

        ratios, chances = (np.array(side, float) for side in self.law(noise))
        return partial(draws.by_alias, ratios.astype(np.float32), *draws.alias_table(chances))

    def information(self, noise: float) -> Information:
        """For equally likely inputs."""
        ratios, chances = map(np.asarray, self.law(noise))
        return moments(told(ratios), chances)

    def capacity(self, noise: float) -> float:
        """In bits for each sent bit."""
        return self.information(noise).capacity

    def bhattacharyya(self, noise: Any) -> Any:
        """B = E[exp(−L/2)] of a bit's ratio L. A word of weight w is confused about Bʷ of the time."""
        raise NotImplementedError

    def noise_at(self, bhattacharyya: Any) -> Any:
        """The inverse of `bhattacharyya`. It is infinite from 1 up."""
        xp = namespace(bhattacharyya)
        is_reached = bhattacharyya < 1
        inside = xp.where(is_reached, xp.maximum(bhattacharyya, 1e-300), 0.5)
        return xp.where(is_reached, self._noise_at(inside), xp.inf)

    def _noise_at(self, bhattacharyya: Any) -> Any:
        """For a parameter strictly between 0 and 1."""
        raise NotImplementedError

    def quality(self, noise: Any) -> Any:
        """The scale on which one bit's evidence for the level has unit variance. Larger is better.

        The chance that a frame looks as bad as a worse channel is nearly a Gaussian tail on it.
        """
        raise NotImplementedError

    def steepness(self, noise: Any) -> Any:
        """−d quality/d noise."""
        raise NotImplementedError


def moments(bits: np.ndarray, chances: np.ndarray) -> Information:
    """From what each outcome tells, in bits."""
    mean = np.average(bits, weights=chances)
    return Information(float(mean), float(np.average((bits - mean) ** 2, weights=chances)))


class Coin(Channel):
    """A channel whose noise is the chance of an event at each bit."""

    def quality(self, noise: Any) -> Any:
        xp = namespace(noise)
        return -2 * xp.arcsin(xp.sqrt(noise))

    def steepness(self, noise: Any) -> Any:
        return 1 / namespace(noise).sqrt(noise * (1 - noise) + 1e-12)
