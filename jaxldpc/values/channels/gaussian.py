"""BPSK in additive white Gaussian noise."""

import math
from functools import partial
from typing import Any

import numpy as np

from jaxldpc.values.channels.channel import (
    POINTS,
    Channel,
    Filler,
    Information,
    Law,
    moments,
    namespace,
    told,
)

_NORMAL = np.linspace(-10, 10, 801)
_LARGEST_SIZE = 22.0
"""The law is sampled at evenly spaced sizes up to this, and the rest of it counts as certain."""


class Gaussian(Channel):
    """A sent 0 arrives as y = 1 + σ·z, and its ratio 2y/σ² is normal with mean 2/σ² and variance 4/σ²."""

    name, adjective = "awgn", "Gaussian"
    noise_range = 0.05, 50.0
    fixed_point_noises = 0.2, 1.0, 30.0

    def law(self, noise: Any, points: int = POINTS) -> Law:
        """By the trapezoid rule, on ratios that do not move with σ."""
        xp, mean = namespace(noise), 2 / noise**2
        sizes = np.linspace(0, _LARGEST_SIZE, points)
        ratios = np.concatenate([-sizes[:0:-1], sizes])
        chances = sizes[1] * xp.exp(-((ratios - mean) ** 2) / (4 * mean)) / xp.sqrt(4 * np.pi * mean)
        return Law(np.append(ratios, np.inf), xp.append(chances, xp.maximum(1 - chances.sum(), 0.0)))

    def share_past(self, noise: float, size: float) -> float:
        """The `law` takes every large ratio for an infinite one."""
        return sum(math.erfc((size * noise / 2 + side / noise) / math.sqrt(2)) / 2 for side in (-1, 1))

    def cells(self, noise: float, edges: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        z = np.concatenate([[-np.inf], edges * noise / 2 - 1 / noise, [np.inf]])
        return np.where(z[:-1] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z)))  # each tail keeps its digits

    def _filler(self, noise: float) -> Filler:
        from jaxldpc.values.channels import draws

        return partial(draws.gaussian, 2 / noise**2, noise)

    def information(self, noise: float) -> Information:
        ratios = 2 * (1 + noise * _NORMAL) / noise**2
        return moments(told(ratios), np.exp(-(_NORMAL**2) / 2))

    def bhattacharyya(self, noise: Any) -> Any:
        return namespace(noise).exp(-1 / (2 * noise**2))

    def _noise_at(self, bhattacharyya: Any) -> Any:
        return (-2 * namespace(bhattacharyya).log(bhattacharyya)) ** -0.5

    def quality(self, noise: Any) -> Any:
        """The signal's amplitude, in units of the noise."""
        return 1 / noise

    def steepness(self, noise: Any) -> Any:
        return noise**-2
