"""The three channels, and the units in which their levels are given."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError

ERASURE, AWGN, BSC = "erasure", "awgn", "bsc"
CHANNELS = (ERASURE, AWGN, BSC)
LEAST_SIGMA, MOST_SIGMA = 0.01, 100.0
MOST_DECIBELS = 40.0
_NORMAL = np.linspace(-10, 10, 801)
NOISE_RANGES = {ERASURE: (1e-12, 1 - 1e-9), AWGN: (0.05, 50.0), BSC: (1e-12, 0.4999)}
"""Where a search for a level looks."""


class Unit(NamedTuple):
    """A way to give a channel's level. Its name is that of the argument, the flag and the JSON key."""

    name: str
    channel: str
    label: str
    checked: Callable[[Any], float]

    def noise(self, level: float, rate: float) -> float:
        """ε, σ or the crossover probability. BPSK has σ² = 1/(2·R·Eb/N0)."""
        if self.name != "ebn0":
            return level
        if not rate > 0:
            raise InputError("Eb/N0 needs a positive rate, and this code has no information bit: give sigma")
        return (2 * rate * 10 ** (level / 10)) ** -0.5

    def levels(self, level: float, rate: float) -> dict[str, float]:
        """The level by name, in every unit of its channel."""
        found = {NOISE_UNITS[self.channel].name: self.noise(level, rate)}
        if self.channel == AWGN and rate > 0:
            found["ebn0"] = decibels(found["sigma"], rate)
        return found | {self.name: level}


class Information(NamedTuple):
    """The mean and the variance of what one use of a channel tells, in bits."""

    capacity: float
    dispersion: float


def information(channel: str, noise: float) -> Information:
    """For equally likely inputs."""
    if channel == AWGN:
        normal, weights = _NORMAL, np.exp(-(_NORMAL**2) / 2)
        told = 1 - np.logaddexp(0, -2 * (1 + noise * normal) / noise**2) / math.log(2)
    else:
        weights = np.array([1 - noise, noise])
        told = 1 + np.log2(weights) if channel == BSC else np.array([1.0, 0.0])
    mean = np.average(told, weights=weights)
    return Information(float(mean), float(np.average((told - mean) ** 2, weights=weights)))


def decibels(sigma: float, rate: float) -> float:
    """Eb/N0 in dB."""
    return -10 * math.log10(2 * rate * sigma**2)


def bhattacharyya(channel: str, noise: float) -> float:
    """E[exp(−L/2)] of a bit's log-likelihood ratio L. A word of weight w is confused about this^w often."""
    if channel == AWGN:
        return math.exp(-1 / (2 * noise**2))
    return 2 * math.sqrt(noise * (1 - noise)) if channel == BSC else noise


def _within(name: str, low: float, high: float) -> Callable[[Any], float]:
    def checked(value: Any) -> float:
        if not low <= (level := limits.number(name, value)) <= high:
            raise InputError(f"{name} must lie from {low:g} to {high:g}, got {level:g}")
        return level

    return checked


def _crossover(value: Any) -> float:
    level = limits.fraction("crossover", value)
    if level >= 0.5:
        raise InputError(
            f"crossover must be below 0.5, got {level:g}: at 0.5 the channel carries nothing, and above it "
            "inverting every bit gives a better one"
        )
    return level


UNITS = {
    unit.name: unit
    for unit in (
        Unit(
            "epsilon",
            ERASURE,
            "channel erasure probability ε",
            partial(limits.fraction, "epsilon"),
        ),
        Unit("sigma", AWGN, "noise standard deviation σ", _within("sigma", LEAST_SIGMA, MOST_SIGMA)),
        Unit("ebn0", AWGN, "Eb/N0, dB", _within("ebn0", -MOST_DECIBELS, MOST_DECIBELS)),
        Unit("crossover", BSC, "crossover probability", _crossover),
    )
}
NOISE_UNITS = {ERASURE: UNITS["epsilon"], AWGN: UNITS["sigma"], BSC: UNITS["crossover"]}
"""The unit in which the model and the simulator take each channel."""


def given(**levels: Any) -> tuple[Unit, Any] | None:
    """The one unit whose level is not None, with that level unchecked; None if there is none."""
    names = [name for name, level in levels.items() if level is not None]
    if len(names) > 1:
        raise InputError(f"{' and '.join(names)} each set the channel: give only one")
    return (UNITS[names[0]], levels[names[0]]) if names else None


def chosen(given: tuple[Unit, Any] | None, channel: str | None) -> tuple[Unit, float | None]:
    """The unit and the checked level, from `given` and a channel's name. Either may be missing."""
    if channel is not None:
        limits.choice("channel", channel, CHANNELS)
    if given is None:
        return NOISE_UNITS[channel or ERASURE], None
    unit, level = given
    if channel not in (None, unit.channel):
        raise InputError(
            f"{unit.name} is a level of the {unit.channel} channel, and the channel given is {channel}"
        )
    return unit, unit.checked(level)


def refuse_erasure_options(s_min: Any, metric: str) -> None:
    if s_min != 1 or metric != "block":
        raise InputError(
            "on a noisy channel the model counts the blocks with over 30 wrong bits, "
            "so s_min and a bit metric do not apply"
        )
