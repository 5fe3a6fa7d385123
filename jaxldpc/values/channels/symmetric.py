"""The binary symmetric channel."""

import math
from functools import partial
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.channel import POINTS, Coin, Filler, Information, Law, moments, namespace
from jaxldpc.values.channels.units import Unit


class Symmetric(Coin):
    """A bit is inverted with the crossover probability p, so its ratio is ±log((1 − p)/p)."""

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

    def law(self, noise: Any, points: int = POINTS) -> Law:
        xp = namespace(noise)
        size = xp.log1p(-noise) - xp.log(noise)
        return Law(xp.stack([-size, size]), xp.stack([noise, 1 - noise]))

    def _filler(self, noise: float) -> Filler:
        from jaxldpc.values.channels import draws

        return partial(draws.two_valued, math.log(1 / noise - 1), noise)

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
