"""The three channels, and the units in which their levels are given."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError

ERASURE, AWGN, BSC = "erasure", "awgn", "bsc"
CHANNELS = (ERASURE, AWGN, BSC)
LEAST_SIGMA, MOST_SIGMA = 0.01, 100.0
MOST_DECIBELS = 40.0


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
