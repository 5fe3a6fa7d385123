"""Symbols in Gaussian noise, with an exact demapper for each bit: bit-interleaved coded modulation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.channel import (
    FINE_POINTS,
    POINTS,
    Information,
    Law,
    Sampler,
    blank_frames,
    moments,
    namespace,
    told,
)
from jaxldpc.values.channels.derived import Derived, Table, stacked, summary
from jaxldpc.values.channels.units import LEAST_SIGMA

MOST_POINTS = 256
_NOISES = np.geomspace(LEAST_SIGMA, 10, 73)
_NODES_SQUARED = 2
"""The noise in the plane is taken at about this many nodes for each point that a law is asked for."""
_MOST_OUTCOMES = 2**19
_FARTHEST = 10.0
"""In standard deviations."""
_LEAST_LIKELIHOOD = 1e-100
_ANGLE = math.atan((math.sqrt(5) - 1) / 2)
_TURN = np.array([[math.cos(_ANGLE), -math.sin(_ANGLE)], [math.sin(_ANGLE), math.cos(_ANGLE)]])
"""By the golden slope, which no line of a square grid comes near."""


class Constellation(Derived):
    """Consecutive sent bits fill a symbol, and unknown random bits fill up the last one.

    A bit's channel is not symmetric. So symbols are random, and each ratio's sign is flipped by the bit sent.
    """

    adjective = "given constellation's"
    _axes: Any
    """A row of coordinates for each real dimension. Point j has the label j, most significant bit first."""

    def __init__(self, points: Any, labels: Any) -> None:
        points = _checked_points(points)
        xp, order = namespace(points), _order(labels, points.size)
        axes = xp.stack([points.real, points.imag])[:, order]
        self._axes, self.bits_a_symbol = axes / xp.sqrt((axes**2).sum(0).mean()), points.size.bit_length() - 1
        self._name_by("constellation", self._axes)
        if valid.is_traced(self._axes):  # now, since a later trace may end before this value does
            from jaxldpc.values.channels import in_jax

            self.modelled = Table.of(_NOISES, *in_jax.at_each(_summary, self._axes, _NOISES))

    def _tabulated(self) -> Table:
        return Table.of(_NOISES, *stacked([_summary(self._axes, noise) for noise in _NOISES]))

    def law(self, noise: Any, points: int = POINTS) -> Law:
        """Averaged over the places in a symbol."""
        return _mixed(*_outcomes(self._axes, noise, points))

    def symbol_law(self, noise: float) -> Law:
        """The joint law of a real symbol's LLRs, which are on the last axis, in the order that they are sent.

        The other axes are the point sent, and the noise in each dimension. In the plane the nodes are turned
        against the points, or many would give the same LLRs, and those would alias with a quantiser.
        """
        dimensions, size = self._axes.shape
        axes, points = (_TURN @ self._axes, _MOST_OUTCOMES) if dimensions == 2 else (self._axes, FINE_POINTS)
        ratios, chances = _outcomes(axes, noise, points)
        shape = size, *[round((chances.size // size) ** (1 / dimensions))] * dimensions
        return Law(ratios[:, ::-1].reshape(*shape, -1), chances.reshape(shape))

    def information(self, noise: float) -> Information:
        """For each bit, under this demapper. The bits of a symbol vary together."""
        ratios, chances = _outcomes(self._axes, noise, POINTS)
        bits = ratios.shape[1]
        return Information(*(moment / bits for moment in moments(told(ratios).sum(1), chances)))

    def cells(self, noise: float, edges: np.ndarray) -> None:
        return None

    def sampler(self, noise: float, n: int, punctured: Sequence[int]) -> Sampler:
        from jaxldpc.values.channels import symbols

        sent = np.setdiff1d(np.arange(n), punctured).astype(np.uint32)
        axes = np.ascontiguousarray(self._axes / noise, np.float32)

        def draw(key: np.uint64, first: int, count: int) -> np.ndarray:
            frames = blank_frames(count, n)
            symbols.demapped(axes, sent, key, first, frames)
            frames[:, list(punctured)], frames[:, n:] = 0, 1
            return frames

        return draw


def _summary(axes: Any, noise: Any) -> tuple[Any, Any]:
    return summary(_mixed(*_outcomes(axes, noise, POINTS)))


def _mixed(ratios: Any, chances: np.ndarray) -> Law:
    return Law(ratios.ravel(), np.repeat(chances / ratios.shape[1], ratios.shape[1]))


def _outcomes(axes: Any, noise: Any, points: int) -> tuple[Any, np.ndarray]:
    """A row of ratios for each point sent and node of the trapezoid rule in the noise, and its chance."""
    xp, (dimensions, size) = namespace(axes, noise), axes.shape
    nodes = points if dimensions == 1 else math.isqrt(min(_NODES_SQUARED * points, _MOST_OUTCOMES // size))
    z = np.linspace(-1, 1, nodes) * min(math.sqrt(np.pi * nodes / 2), _FARTHEST)
    gaps = (axes[:, :, None, None] - axes[:, None, None, :]) / noise
    # By sent point, node and other point: its likelihood over the sent one's, which is a product over axes.
    factors, weights = xp.exp(-gaps * (gaps / 2 + z[:, None])), np.exp(-(z**2) / 2)
    labels = np.arange(size)[:, None] >> np.arange(size.bit_length() - 1) & 1
    differs = labels[:, None] != labels
    sides = np.concatenate([~differs, differs], -1).astype(float)
    if dimensions == 2:
        sides = (factors[1].swapaxes(1, 2)[..., None] * sides[:, :, None]).reshape(size, size, -1)
        weights = np.outer(weights, weights).ravel()
    same, other = (factors[0] @ sides).reshape(-1, 2, labels.shape[1]).swapaxes(0, 1)
    return xp.log(same / (other + _LEAST_LIKELIHOOD)), np.tile(weights / weights.sum() / size, size)


def _checked_points(given: Any) -> Any:
    xp = namespace(*given) if isinstance(given, list | tuple) else namespace(given)
    try:
        points = xp.asarray(given)
        points = points.astype(complex) if valid.is_traced(points) else np.asarray(points, complex)
    except (TypeError, ValueError):
        raise InputError("points must be complex numbers") from None
    if points.ndim != 1:
        raise InputError(f"points must be one row of complex numbers, got shape {points.shape}")
    if not 2 <= points.size <= MOST_POINTS or points.size.bit_count() != 1:
        raise InputError(
            f"the number of points must be a power of two from 2 to {MOST_POINTS}, got {points.size}"
        )
    if valid.is_traced(points):
        return points
    if not np.isfinite(points).all():
        raise InputError(f"points must be finite, and point {np.isfinite(points).argmin()} is not")
    if (points == points[0]).all():
        raise InputError("the points are all the same, so they carry nothing")
    return points


def _order(given: Any, size: int) -> np.ndarray:
    """Of the points, by their labels."""
    shape = size, size.bit_length() - 1
    if valid.is_traced(given):
        raise InputError("labels cannot be traced: give them as a NumPy array")
    labels = np.asarray(given, object)
    if labels.shape != shape:
        raise InputError(f"labels must have a row of bits for each point: shape {shape}, got {labels.shape}")
    if not np.isin(labels, (0, 1)).all():
        raise InputError("labels must be bits, 0 or 1")
    values = labels.astype(int) @ 2 ** np.arange(shape[1])[::-1]
    if (counts := np.bincount(values)).max() > 1:
        raise InputError(f"the label {counts.argmax():0{shape[1]}b} is repeated: each point needs its own")
    return np.argsort(values)
