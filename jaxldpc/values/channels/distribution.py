"""Distributions of LLRs: what they carry, and their tables against σ. The formulas take NumPy's or JAX's."""

import math
from typing import Any, NamedTuple

import numpy as np

POINTS, FINE_POINTS = 192, 4096
"""A density is sampled at about so many sizes of LLR: as a rule, and where it will be quantised."""
MOST_DISCRETE = 64
"""A distribution with more LLRs than this samples a density."""
LEAST_SIGMA, MOST_SIGMA = 0.01, 100.0
NOISES = np.geomspace(LEAST_SIGMA, MOST_SIGMA, 257)
"""The rows of a table."""
TINY = 1e-12
_CERTAIN = 30.0
"""A larger LLR leaves no entropy."""
_FINITE, _LARGEST, _STRETCH = 127, 22.0, 3.0
"""A table has so many finite sizes of LLR, up to this one, evenly spaced in asinh."""
_SCALE = _LARGEST / np.sinh(_STRETCH)
_SIZES = np.append(_SCALE * np.sinh(np.linspace(0, _STRETCH, _FINITE)), np.inf)
_LLRS, _WRONG = np.concatenate([-_SIZES[:-1], _SIZES]), 1 / (1 + np.exp(_SIZES))
_SURE = 400.0


class Distribution(NamedTuple):
    """The LLRs log P(0)/P(1) that a sent 0 gives, and their chances. An LLR may be +∞."""

    llrs: Any
    chances: Any


class Information(NamedTuple):
    """The mean and the variance of one sent bit's information density, in bits."""

    capacity: float
    dispersion: float


def namespace(*values: Any) -> Any:
    """``jax.numpy`` if any is a JAX array or tracer, and else NumPy."""
    spaces = (value.__array_namespace__() for value in values if hasattr(value, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)


def entropy(size: Any) -> Any:
    """In bits, of a decision whose log-likelihood ratio has this size, which may be infinite."""
    xp = namespace(size)
    is_certain = size > _CERTAIN
    size = xp.where(is_certain, 0.0, size)
    odds = xp.exp(-size)
    return xp.where(is_certain, 0.0, (xp.log1p(odds) + size * odds / (1 + odds)) / np.log(2))


_ENTROPIES = entropy(_SIZES)


def information_density(llrs: np.ndarray) -> np.ndarray:
    """Of each LLR, in bits."""
    return 1 - np.logaddexp(0, -llrs) / math.log(2)


def moments(bits: np.ndarray, chances: np.ndarray) -> Information:
    """From each outcome's information density, in bits."""
    mean = np.average(bits, weights=chances)
    return Information(float(mean), float(np.average((bits - mean) ** 2, weights=chances)))


def summary(law: Distribution) -> tuple[Any, Any]:
    """A row of a table: the chances of its sizes of LLR, which keep the entropy, and B = E[sech(L/2)]."""
    xp = namespace(*law)
    sizes, chances = xp.minimum(xp.abs(law.llrs), _SURE), law.chances / law.chances.sum()
    below = xp.clip((xp.arcsinh(sizes / _SCALE) * ((_FINITE - 1) / _STRETCH)).astype(int), 0, _FINITE - 1)
    lower, upper = xp.asarray(_ENTROPIES)[below], xp.asarray(_ENTROPIES)[below + 1]
    raised = chances * (lower - entropy(sizes)) / (lower - upper)
    length = {"minlength" if xp is np else "length": _SIZES.size}
    shares = xp.bincount(below, chances - raised, **length) + xp.bincount(below + 1, raised, **length)
    root = xp.exp(-sizes / 2)
    return shares, chances @ (2 * root / (1 + root**2))


def from_summary(chances: Any) -> Distribution:
    """The symmetric distribution with these chances of a table's sizes."""
    return Distribution(
        _LLRS, namespace(chances).concatenate([(chances * _WRONG)[:-1], chances * (1 - _WRONG)])
    )


def listed(law: Distribution) -> tuple[Any]:
    """A row of a table of discrete points: the LLRs, and the logs of their chances."""
    xp = namespace(*law)
    return (xp.stack([xp.clip(law.llrs, -_SURE, _SURE), xp.log(xp.maximum(law.chances, 1e-100))]),)


def stacked(rows: list[Any]) -> list[Any]:
    """An array for each place in the rows."""
    return [namespace(*column).stack(column) for column in zip(*rows, strict=True)]


def monotone_cubic(t: Any, before: Any, low: Any, high: Any, after: Any) -> tuple[Any, Any]:
    """`cubic` between two of four evenly spaced values, with slopes at which it does not overshoot.

    Each slope is the harmonic mean of two chords, or 0 at a peak.
    """
    chord = high - low
    slopes = (
        (chord * abs(other) + abs(chord) * other) / (abs(chord) + abs(other) + TINY)
        for other in (low - before, after - high)
    )
    rise, slope = cubic(t, chord, *slopes)
    return low + rise, slope


def cubic(t: Any, chord: Any, first: Any, last: Any) -> tuple[Any, Any]:
    """Hermite's, from 0 to ``chord`` with these slopes at its ends: the value and the slope."""
    square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
    return t * (first + t * (square + t * cube)), first + t * (2 * square + 3 * t * cube)
