"""BPSK in Rayleigh fading."""

from functools import partial
from typing import Any

import numpy as np

from jaxldpc.values.channels.channel import POINTS, Filler, Law, namespace
from jaxldpc.values.channels.derived import Derived

_REACH = -16.0, 32.0
"""Of t, where log(1 + exp t) is a standard exponential number."""


class Rayleigh(Derived):
    """Each bit has a fresh gain a, with E[a²] = 1, which the receiver knows. Its ratio is 2·a·y/σ².

    That has the density σ²/2s·exp((L − s·|L|)/2), where s² = 1 + 2σ²: an exponential law on either side of 0.
    """

    name, adjective = "rayleigh", "Rayleigh"

    def law(self, noise: Any, points: int = POINTS) -> Law:
        xp, (wrong, down, up) = namespace(noise), _sides(noise)
        t = np.linspace(*_REACH, 4 * points)
        sizes = np.logaddexp(0, t)
        chances = np.exp(t - 2 * sizes)
        chances /= chances.sum()
        return Law(
            xp.concatenate([-down * sizes, up * sizes]),
            xp.concatenate([wrong * chances, (1 - wrong) * chances]),
        )

    def cells(self, noise: float, edges: np.ndarray) -> np.ndarray:
        (wrong, down, up), ends = _sides(noise), np.concatenate([[-np.inf], edges, [np.inf]])
        below, above = np.exp(np.minimum(ends, 0) / down), np.exp(-np.maximum(ends, 0) / up)
        return wrong * np.diff(below) - (1 - wrong) * np.diff(above)

    def _filler(self, noise: float) -> Filler:
        from jaxldpc.values.channels import draws

        return partial(draws.two_sided, *_sides(noise))


def _sides(noise: Any) -> tuple[Any, Any, Any]:
    """The chance of a negative ratio, and the mean sizes of the negative and the positive ones."""
    s = (1 + 2 * noise**2) ** 0.5
    return noise**2 / (s * (s + 1)), 2 / (s + 1), (s + 1) / noise**2
