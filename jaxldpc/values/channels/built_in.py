"""The channels that have names: erasures, the symmetric channel, Gaussian noise, Rayleigh fading and QAM."""

import math
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.channel import Channel, Constellation, Derived, Unit
from jaxldpc.values.channels.distribution import (
    POINTS,
    Distribution,
    Information,
    information_density,
    moments,
    namespace,
)

_NORMAL = np.linspace(-10, 10, 801)
_LARGEST_SIZE = 22.0
"""The law is sampled at evenly spaced sizes up to this, and the rest of it counts as certain."""
_REACH = -16.0, 32.0
"""Of t, where log(1 + exp t) is a standard exponential number."""


class Coin(Channel):
    """A channel whose noise is the chance of an event at each bit."""

    def quality(self, noise: Any) -> Any:
        xp = namespace(noise)
        return -2 * xp.arcsin(xp.sqrt(noise))

    def steepness(self, noise: Any) -> Any:
        return 1 / namespace(noise).sqrt(noise * (1 - noise) + 1e-12)


class Erasure(Coin):
    """A bit is lost with chance ε, and otherwise certain. It has a model and decoders of its own."""

    name = adjective = "erasure"
    noise_range = 1e-12, 1 - 1e-9
    length_bonus = 0.0

    @property
    def units(self) -> tuple[Unit, ...]:
        return (Unit(self, "epsilon", "channel erasure probability ε", valid.fraction),)

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        return Distribution(np.array([0.0, np.inf]), namespace(noise).stack([noise, 1 - noise]))

    def information(self, noise: float) -> Information:
        return moments(np.array([1.0, 0.0]), np.array([1 - noise, noise]))

    def share_past(self, noise: float, size: float) -> float:
        """A certain bit loses nothing by saturating."""
        return 0.0

    def bhattacharyya(self, noise: Any) -> Any:
        return noise

    def _noise_at(self, bhattacharyya: Any) -> Any:
        return bhattacharyya


class Symmetric(Coin):
    """A bit is inverted with the crossover probability p, so its LLR is ±log((1 − p)/p)."""

    name, adjective = "bsc", "binary symmetric"
    noise_range = 1e-12, 0.4999
    fixed_point_noises = 1e-6, 0.1, 0.499
    needs_rate = is_hard = True

    @property
    def units(self) -> tuple[Unit, ...]:
        return (Unit(self, "crossover", "crossover probability", _checked_crossover),)

    def efficiency(self, noise: float, rate: float | None) -> float | None:
        """f = (1 − R)/h₂(p). R is over the sent bits: each punctured one masks a bit of the syndrome."""
        if rate is None or not noise:
            return None
        nats = -noise * math.log(noise) - (1 - noise) * math.log1p(-noise)
        return (1 - rate) * math.log(2) / nats

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        xp = namespace(noise)
        size = xp.log1p(-noise) - xp.log(noise)
        return Distribution(xp.stack([-size, size]), xp.stack([noise, 1 - noise]))

    def information(self, noise: float) -> Information:
        chances = np.array([1 - noise, noise])
        return moments(1 + np.log2(chances), chances)

    def bhattacharyya(self, noise: Any) -> Any:
        return 2 * namespace(noise).sqrt(noise * (1 - noise))

    def _noise_at(self, bhattacharyya: Any) -> Any:
        return bhattacharyya**2 / (2 + 2 * namespace(bhattacharyya).sqrt(1 - bhattacharyya**2))


def _checked_crossover(name: str, value: Any) -> float:
    level = valid.fraction(name, value)
    if level >= 0.5:
        raise InputError(
            f"{name} must be below 0.5, got {level:g}: at 0.5 the channel carries nothing, and above it "
            "inverting every bit gives a better one"
        )
    return level


class Gaussian(Channel):
    """BPSK: a sent 0 arrives as y = 1 + σ·z, and its LLR 2y/σ² is normal with mean 2/σ², variance 4/σ²."""

    name, adjective = "awgn", "Gaussian"
    noise_range = 0.05, 50.0
    fixed_point_noises = 0.2, 1.0, 30.0

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        """By the trapezoid rule, on LLRs that do not move with σ."""
        xp, mean = namespace(noise), 2 / noise**2
        sizes = np.linspace(0, _LARGEST_SIZE, points)
        llrs = np.concatenate([-sizes[:0:-1], sizes])
        chances = sizes[1] * xp.exp(-((llrs - mean) ** 2) / (4 * mean)) / xp.sqrt(4 * np.pi * mean)
        return Distribution(np.append(llrs, np.inf), xp.append(chances, xp.maximum(1 - chances.sum(), 0.0)))

    def share_past(self, noise: float, size: float) -> float:
        """The `law` takes every large LLR for an infinite one."""
        return sum(math.erfc((size * noise / 2 + side / noise) / math.sqrt(2)) / 2 for side in (-1, 1))

    def cells(self, noise: float, edges: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        z = np.concatenate([[-np.inf], edges * noise / 2 - 1 / noise, [np.inf]])
        return np.where(z[:-1] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z)))  # each tail keeps its digits

    def information(self, noise: float) -> Information:
        llrs = 2 * (1 + noise * _NORMAL) / noise**2
        return moments(information_density(llrs), np.exp(-(_NORMAL**2) / 2))

    def bhattacharyya(self, noise: Any) -> Any:
        return namespace(noise).exp(-1 / (2 * noise**2))

    def _noise_at(self, bhattacharyya: Any) -> Any:
        return (-2 * namespace(bhattacharyya).log(bhattacharyya)) ** -0.5

    def quality(self, noise: Any) -> Any:
        """The signal's amplitude, in units of the noise."""
        return 1 / noise

    def steepness(self, noise: Any) -> Any:
        return noise**-2


class Rayleigh(Derived):
    """BPSK with a fresh gain a for each bit, which the receiver knows. E[a²] = 1, and the LLR is 2·a·y/σ².

    That has the density σ²/2s·exp((L − s·|L|)/2), where s² = 1 + 2σ²: it is exponential on either side of 0.
    """

    name, adjective = "rayleigh", "Rayleigh"

    def law(self, noise: Any, points: int = POINTS) -> Distribution:
        xp, (wrong, down, up) = namespace(noise), self.sides(noise)
        t = np.linspace(*_REACH, 4 * points)
        sizes = np.logaddexp(0, t)
        chances = np.exp(t - 2 * sizes)
        chances /= chances.sum()
        return Distribution(
            xp.concatenate([-down * sizes, up * sizes]),
            xp.concatenate([wrong * chances, (1 - wrong) * chances]),
        )

    def cells(self, noise: float, edges: np.ndarray) -> np.ndarray:
        (wrong, down, up), ends = self.sides(noise), np.concatenate([[-np.inf], edges, [np.inf]])
        below, above = np.exp(np.minimum(ends, 0) / down), np.exp(-np.maximum(ends, 0) / up)
        return wrong * np.diff(below) - (1 - wrong) * np.diff(above)

    @staticmethod
    def sides(noise: Any) -> tuple[Any, Any, Any]:
        """The chance of a negative LLR, and the mean sizes of the negative and the positive ones."""
        s = (1 + 2 * noise**2) ** 0.5
        return noise**2 / (s * (s + 1)), 2 / (s + 1), (s + 1) / noise**2


class Qam(Constellation):
    """Square QAM with Gray labels, as in Wi-Fi.

    The first half of a symbol's bits choose its real part, and the rest its imaginary part. The two parts are
    independent, so it is sent as two real symbols, each with half of the energy.
    """

    def __init__(self, bits: int) -> None:
        self.name, self.adjective, self.bits_a_symbol = f"{2**bits}qam", f"{2**bits}-QAM", bits
        places = np.arange(2 ** (bits // 2))
        amplitudes = (places - places.mean())[np.argsort(places ^ places >> 1)]
        self.axes = amplitudes[None] / np.sqrt(2 * np.mean(amplitudes**2))
