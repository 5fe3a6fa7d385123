"""The units in which a channel's level is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError

if TYPE_CHECKING:
    from jaxldpc.values.channels.channel import Channel

LEAST_SIGMA, MOST_SIGMA = 0.01, 100.0
MOST_DECIBELS = 40.0


@dataclass(frozen=True)
class Unit:
    """A channel's noise as a level. The name is that of the argument, the flag and the JSON key."""

    channel: "Channel"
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


def sigma(channel: "Channel") -> Unit:
    return Unit(channel, "sigma", "noise standard deviation σ", _checked_sigma)


def ebn0(channel: "Channel") -> Unit:
    return EbN0(channel, "ebn0", "Eb/N0, dB", _checked_decibels)


def esn0(channel: "Channel") -> Unit:
    return EsN0(channel, "esn0", "Es/N0, dB", _checked_decibels)


def _checked_sigma(name: str, value: Any) -> float:
    return valid.within(name, value, LEAST_SIGMA, MOST_SIGMA)


def _checked_decibels(name: str, value: Any) -> float:
    return valid.within(name, value, -MOST_DECIBELS, MOST_DECIBELS)
