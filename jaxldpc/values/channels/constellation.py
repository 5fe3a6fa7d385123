"""The LLRs that a constellation gives in Gaussian noise, and the checks of a user's points and labels."""

import math
import sys
from functools import partial
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.distribution import (
    FINE_POINTS,
    LEAST_SIGMA,
    POINTS,
    Distribution,
    namespace,
    stacked,
    summary,
)

MOST_POINTS = 256
NOISES = np.geomspace(LEAST_SIGMA, 10, 73)
"""The rows of a constellation's table."""
_NODES_SQUARED = 2
"""The noise in the plane is taken at about this many nodes for each point that a law is asked for."""
_MOST_OUTCOMES = 2**19
_FARTHEST = 10.0
"""In standard deviations."""
_LEAST_LIKELIHOOD = 1e-100
_ANGLE = math.atan((math.sqrt(5) - 1) / 2)
_TURN = np.array([[math.cos(_ANGLE), -math.sin(_ANGLE)], [math.sin(_ANGLE), math.cos(_ANGLE)]])
"""By the golden slope, which no line of a square grid comes near."""


def axes_of(points: Any, labels: Any) -> Any:
    """The real and the imaginary parts, at unit energy, in the order of the labels."""
    points = _checked_points(points)
    xp = namespace(points)
    axes = xp.stack([points.real, points.imag])[:, _order(labels, points.size)]
    return axes / xp.sqrt((axes**2).sum(0).mean())


def of_a_bit(axes: Any, noise: Any, points: int = POINTS) -> Distribution:
    """Averaged over the places in a symbol."""
    llrs, chances = outcomes(axes, noise, points)
    return Distribution(llrs.ravel(), np.repeat(chances / llrs.shape[1], llrs.shape[1]))


def of_a_symbol(axes: np.ndarray, noise: float) -> Distribution:
    """The joint distribution of a real symbol's LLRs, which are on the last axis in the order of sending.

    The other axes are the point sent, and the noise in each dimension. In the plane the nodes are turned
    against the points, or many would give the same LLRs, and those would alias with a quantiser.
    """
    dimensions, size = axes.shape
    axes, points = (_TURN @ axes, _MOST_OUTCOMES) if dimensions == 2 else (axes, FINE_POINTS)
    llrs, chances = outcomes(axes, noise, points)
    shape = size, *[round((chances.size // size) ** (1 / dimensions))] * dimensions
    return Distribution(llrs[:, ::-1].reshape(*shape, -1), chances.reshape(shape))


def summaries(axes: Any) -> list[Any]:
    """The `summary` at each of `NOISES`. Only a user who has imported JAX can give traced axes."""
    if valid.is_traced(axes):
        return sys.modules["jax"].jit(_traced_summaries)(axes, NOISES)
    return stacked([_summary(axes, noise) for noise in NOISES])


def _traced_summaries(axes: Any, noises: Any) -> Any:
    """One noise at a time, so that a derivative needs the memory of only one."""
    jax = sys.modules["jax"]
    return jax.lax.map(jax.checkpoint(partial(_summary, axes)), noises)


def _summary(axes: Any, noise: Any) -> tuple[Any, Any]:
    return summary(of_a_bit(axes, noise))


def outcomes(axes: Any, noise: Any, points: int) -> tuple[Any, np.ndarray]:
    """A row of LLRs for each point sent and node of the trapezoid rule in the noise, and its chance."""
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
