"""Channels, and the units of their levels. A channel describes its LLRs, and `decoding.cpu.draws` draws them.

The kinds that `Channel` itself makes are here too. They know only their law, and take all else from a table.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels import constellation, given
from jaxldpc.values.channels.distribution import (
    FINE_POINTS,
    LEAST_SIGMA,
    MOST_DISCRETE,
    MOST_SIGMA,
    NOISES,
    POINTS,
    TINY,
    Distribution,
    Information,
    cubic,
    from_summary,
    information_density,
    moments,
    monotone_cubic,
    namespace,
    stacked,
    summary,
)

MOST_DECIBELS = 40.0
_EVERYWHERE = np.array([0.0, np.inf])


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
        return super().__new__(Given if cls is Channel else cls)  # type: ignore[return-value]

    @staticmethod
    def from_constellation(points: Any, labels: Any) -> "Channel":
        """Complex ``points`` in Gaussian noise, with a row of bits in ``labels`` for each.

        The points are scaled to unit energy, and σ is the noise in each real dimension. The model is
        differentiable in them.

        >>> qpsk = Channel.from_constellation([1, 1j, -1, -1j], [[0, 0], [0, 1], [1, 1], [1, 0]])
        >>> round(qpsk.capacity(0.5), 3)
        0.721
        """
        return Constellation(points, labels)

    def __eq__(self, other: object) -> bool:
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
    def units(self) -> tuple["Unit", ...]:
        """The ways to give a level. The first is the noise itself."""
        return (
            Unit(self, "sigma", "noise standard deviation σ", _checked_sigma),
            EbN0(self, "ebn0", "Eb/N0, dB", _checked_decibels),
            EsN0(self, "esn0", "Es/N0, dB", _checked_decibels),
        )

    @property
    def noise_unit(self) -> "Unit":
        return self.units[0]

    @property
    def usual_unit(self) -> "Unit":
        """The one in which engineers compare codes."""
        return next((unit for unit in self.units if unit.needs_rate), self.noise_unit)

    def unit(self, name: str) -> "Unit":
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
        """Of key reconciliation, where the channel has one: the bits disclosed, over the least possible."""
        return None

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        """Differentiable in the noise."""
        raise NotImplementedError

    def discrete(self, noise: Any) -> Distribution | None:
        """The `law`, if it is a few points and not samples of a density. They keep their order."""
        law = self.law(noise)
        return law if law.llrs.size <= MOST_DISCRETE else None

    def weak_llr(self, noise: float) -> float:
        """A tenth of all LLRs are no larger in size."""
        llrs, chances = map(np.asarray, self.law(noise))
        return float(np.quantile(np.abs(llrs), 0.1, weights=chances, method="inverted_cdf"))

    def share_past(self, noise: float, size: float) -> float:
        """Of the LLRs, those that are larger in size."""
        llrs, chances = map(np.asarray, self.law(noise))
        return float(chances[np.abs(llrs) > size].sum())

    def cells(self, noise: float, edges: np.ndarray) -> np.ndarray | None:
        """An LLR's chance to lie below, between and above these rising edges, where each bit is drawn alone.

        An LLR on an edge goes to the side away from 0. It is None for a channel that draws bits together.
        """
        llrs, chances = map(np.asarray, self.law(noise, FINE_POINTS))
        places = np.where(llrs < 0, edges.searchsorted(llrs, "left"), edges.searchsorted(llrs, "right"))
        return np.bincount(places, chances, edges.size + 1)

    def information(self, noise: float) -> Information:
        """For equally likely inputs."""
        llrs, chances = map(np.asarray, self.law(noise))
        return moments(information_density(llrs), chances)

    def capacity(self, noise: float) -> float:
        """In bits for each sent bit."""
        return self.information(noise).capacity

    def bhattacharyya(self, noise: Any) -> Any:
        """B = E[exp(−L/2)] of a bit's LLR L. A word of weight w is confused about Bʷ of the time."""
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


@dataclass(frozen=True, eq=False, repr=False)
class ChannelTable(Channel):
    """A law at noises that are even in their logarithm, with cubics between them.

    It is plain arrays, which may be traced. So the model compiles once for all laws, and derivatives reach
    whatever made one. Its quality is √(−2·log B): the amplitude on the Gaussian channel of the same B.
    """

    chances: Any
    log_qualities: Any
    log_noises: Any
    known_range: Any
    points: Any = None
    """Of a discrete law, for a quantiser: its own LLRs and the logs of their chances, from `listed`."""
    noise_range = LEAST_SIGMA, MOST_SIGMA / 2

    @classmethod
    def of(
        cls,
        noises: np.ndarray,
        chances: Any,
        confusions: Any,
        known_range: Any = _EVERYWHERE,
        points: Any = None,
    ) -> "ChannelTable":
        """From the `summary` at each noise."""
        xp = namespace(confusions)
        logs = xp.log(xp.maximum(-2 * xp.log(confusions), TINY)) / 2
        falling = xp.cumsum(xp.minimum(xp.diff(logs, prepend=logs[:1]), 0.0))  # whatever rounding has done
        middle = xp.abs(confusions - 0.5).argmin()
        return cls(chances, falling - falling[middle] + logs[middle], np.log(noises), known_range, points)

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        """Linear in the rows, so every mean is smooth in σ. By a moving LLR a chance may dip under 0."""
        t, before, low, high, after = self._around(self.chances, noise)
        return from_summary(low + cubic(t, high - low, (high - before) / 2, (after - low) / 2)[0])

    def discrete(self, noise: Any) -> Distribution | None:
        if self.points is None:
            return None
        xp = namespace(noise, self.points)
        llrs, logs = monotone_cubic(*self._around(self.points, noise))[0]
        return Distribution(llrs, xp.exp(logs) / xp.exp(logs).sum())

    def quality(self, noise: Any) -> Any:
        return self._quality(noise)[0]

    def steepness(self, noise: Any) -> Any:
        quality, slope = self._quality(noise)
        return -quality * slope / noise

    def bhattacharyya(self, noise: Any) -> Any:
        return namespace(noise, self.chances).exp(-(self.quality(noise) ** 2) / 2)

    def _noise_at(self, bhattacharyya: Any) -> Any:
        xp = namespace(bhattacharyya, self.chances)
        logs = xp.interp(-xp.log(-2 * xp.log(bhattacharyya)) / 2, -self.log_qualities, self.log_noises)
        return xp.clip(xp.exp(logs), *self.known_range)

    def _quality(self, noise: Any) -> tuple[Any, Any]:
        """And the slope of its log in log σ."""
        log, slope = monotone_cubic(*self._around(self.log_qualities, noise))
        return namespace(log).exp(log), slope / (self.log_noises[1] - self.log_noises[0])

    def _around(self, rows: Any, noise: Any) -> tuple[Any, ...]:
        """How far the noise is from the second to the third of the four nearest rows, and then those rows."""
        xp, last = namespace(noise, rows), len(rows) - 1
        place = (xp.log(noise) - self.log_noises[0]) / (self.log_noises[1] - self.log_noises[0])
        place = xp.clip(place, 0, last)
        row = xp.floor(place).astype(int)
        return place - row, *(xp.asarray(rows)[xp.clip(row + step, 0, last)] for step in (-1, 0, 1, 2))


class Derived(Channel):
    """It knows only its law against σ, and takes all else from a `ChannelTable`. Its name identifies it."""

    noise_range = LEAST_SIGMA, MOST_SIGMA / 2

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<Channel {self.name}>"

    def _name_by(self, kind: str, *arrays: Any) -> None:
        """By a digest of what defines it. One that is traced equals only itself."""
        if any(map(valid.is_traced, arrays)):
            self.name = f"{kind}-{id(self):016x}"
        else:
            self.name = f"{kind}-{hashlib.sha256(b''.join(a.tobytes() for a in arrays)).hexdigest()[:16]}"

    @cached_property
    def modelled(self) -> ChannelTable:
        return self._tabulated()

    def _tabulated(self) -> ChannelTable:
        return ChannelTable.of(NOISES, *stacked([summary(self.law(noise)) for noise in NOISES]))

    def bhattacharyya(self, noise: Any) -> Any:
        return self.modelled.bhattacharyya(noise)

    def _noise_at(self, bhattacharyya: Any) -> Any:
        return self.modelled.noise_at(bhattacharyya)

    def quality(self, noise: Any) -> Any:
        return self.modelled.quality(noise)

    def steepness(self, noise: Any) -> Any:
        return self.modelled.steepness(noise)


class Given(Derived):
    """A user's law. It holds on the stretch of σ around B = 1/2 on which the law is sound.

    A pickled copy has no function: it has the table, and the exact distribution at the last noise kept.
    """

    adjective, least_ebn0 = "given", -np.inf

    def __init__(self, law: given.Function) -> None:
        if not callable(law):
            raise InputError(f"law must be a function from sigma to (LLRs, chances), got {law!r}")
        self._function: given.Function | None = law
        self._kept: dict[float, Distribution] = {}
        chances, confusions, known_range, points, noises, self.is_hard = given.tabulated(law)
        if not valid.is_traced(confusions):
            self.noise_range = float(noises[0]), float(noises[-1])
        self.modelled = ChannelTable.of(NOISES, chances, confusions, known_range, points)
        self._name_by("law", chances, confusions)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    def keep(self, noise: float) -> None:
        self._kept = {noise: self.law(noise)}

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        if valid.is_traced(noise) or valid.is_traced(self.modelled.chances):
            return self.modelled.law(noise)
        if self._function is None:
            found = self._kept.get(noise) or self.modelled.law(noise)
        else:
            found = given.checked(self._function, noise)
        return given.spread(found) if points > POINTS else found

    def weak_llr(self, noise: float) -> float:
        """Every simulation asks this first. The table moves LLRs to a grid, which changes the counts."""
        if self._function is None and noise not in self._kept:
            raise InputError(
                f"this copy of {self.name} has no function, so it cannot be simulated: make the Channel in "
                "the process that simulates, or give simulate the executor"
            )
        return super().weak_llr(noise)


class Absent(Derived):
    """A user's channel, of which a stored file has only the name."""

    adjective = "given"

    def __init__(self, name: str) -> None:
        self.name = name

    def law(self, noise: Any, points: int = POINTS) -> NoReturn:
        raise InputError(
            f"{self.name} is a user's own channel, which a file does not hold: it has to be given again, "
            "as channel= in Python. Or name another channel, with its level"
        )


class Constellation(Derived):
    """Bit-interleaved coded modulation in Gaussian noise, with an exact demapper for each bit.

    Consecutive sent bits fill a symbol, and unknown random bits fill up the last one. A bit's channel is not
    symmetric, so symbols are random, and each LLR's sign is flipped by the bit that was sent.
    """

    adjective = "given constellation's"
    axes: Any
    """A row of coordinates for each real dimension. Point j has the label j, most significant bit first."""

    def __init__(self, points: Any, labels: Any) -> None:
        self.axes = constellation.axes_of(points, labels)
        self.bits_a_symbol = self.axes.shape[1].bit_length() - 1
        self._name_by("constellation", self.axes)
        if valid.is_traced(self.axes):  # now, since a later trace may end before this value does
            self.modelled = self._tabulated()

    def _tabulated(self) -> ChannelTable:
        return ChannelTable.of(constellation.NOISES, *constellation.summaries(self.axes))

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        return constellation.of_a_bit(self.axes, noise, points)

    def symbol_law(self, noise: float) -> Distribution:
        """See `constellation.of_a_symbol`."""
        return constellation.of_a_symbol(self.axes, noise)

    def information(self, noise: float) -> Information:
        """For each bit, under this demapper. The bits of a symbol vary together."""
        llrs, chances = constellation.outcomes(self.axes, noise, POINTS)
        return Information(*(m / llrs.shape[1] for m in moments(information_density(llrs).sum(1), chances)))

    def cells(self, noise: float, edges: np.ndarray) -> None:
        return None


@dataclass(frozen=True)
class Unit:
    """A channel's noise as a level. The name is that of the argument, the flag and the JSON key."""

    channel: Channel
    name: str
    label: str
    check: Callable[[str, Any], float]

    needs_rate: ClassVar[bool] = False
    """Whether the noise at a level depends on the code's rate."""
    improve: ClassVar[str] = "lower"
    """What to do to the level for a better channel."""

    @property
    def hopeless(self) -> float:
        """At or below this level no rate is under the channel's capacity."""
        return -math.inf

    def checked(self, level: Any) -> float:
        return self.check(self.name, level)

    def noise(self, level: Any, rate: Any) -> Any:
        """The level and the rate may be traced."""
        return level

    def level(self, noise: float, rate: Any) -> float:
        """The inverse of `noise`."""
        return noise

    def levels(self, level: float, rate: float | None) -> dict[str, float]:
        """The level by name, in every unit of its channel. The noise comes first."""
        return self.channel.levels(self.noise(level, rate), rate) | {self.name: level}


class EsN0(Unit):
    """The energy of a symbol over the noise's density, in dB: σ² = 1/(2·Es/N0)."""

    improve = "raise"

    def noise(self, level: Any, rate: Any) -> Any:
        return (2 * 10 ** (level / 10)) ** -0.5

    def level(self, noise: float, rate: Any) -> float:
        return -10 * math.log10(2 * noise**2)


class EbN0(Unit):
    """The same for an information bit. With m bits a symbol, σ² = 1/(2·R·m·Eb/N0)."""

    needs_rate, improve = True, "raise"

    @property
    def hopeless(self) -> float:
        return self.channel.least_ebn0

    def noise(self, level: Any, rate: Any) -> Any:
        if rate is None or (isinstance(rate, int | float) and not rate > 0):
            raise InputError("Eb/N0 needs a positive rate, and this code has no information bit: give sigma")
        return (2 * rate * self.channel.bits_a_symbol * 10 ** (level / 10)) ** -0.5

    def level(self, noise: float, rate: Any) -> float:
        return -10 * math.log10(2 * rate * self.channel.bits_a_symbol * noise**2)


def _checked_sigma(name: str, value: Any) -> float:
    return valid.within(name, value, LEAST_SIGMA, MOST_SIGMA)


def _checked_decibels(name: str, value: Any) -> float:
    return valid.within(name, value, -MOST_DECIBELS, MOST_DECIBELS)
