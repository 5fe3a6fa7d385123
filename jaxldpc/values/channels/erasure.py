"""The binary erasure channel."""

from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.values.channels.channel import POINTS, Coin, Information, Law, moments, namespace
from jaxldpc.values.channels.units import Unit


class Erasure(Coin):
    """A bit is lost with chance ε, and otherwise certain. It has a model and decoders of its own."""

    name = adjective = "erasure"
    noise_range = 1e-12, 1 - 1e-9
    length_bonus = 0.0

    @property
    def units(self) -> tuple[Unit, ...]:
        return (Unit(self, "epsilon", "channel erasure probability ε", valid.fraction),)

    def law(self, noise: Any, points: int = POINTS) -> Law:
        return Law(np.array([0.0, np.inf]), namespace(noise).stack([noise, 1 - noise]))

    def information(self, noise: float) -> Information:
        return moments(np.array([1.0, 0.0]), np.array([1 - noise, noise]))

    def share_past(self, noise: float, size: float) -> float:
        """A certain bit loses nothing by saturating."""
        return 0.0

    def bhattacharyya(self, noise: Any) -> Any:
        return noise

    def _noise_at(self, bhattacharyya: Any) -> Any:
        return bhattacharyya
