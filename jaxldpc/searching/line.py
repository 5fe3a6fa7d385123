"""A matrix's waterfall as a straight line, from short runs that are each too noisy to steer by.

A place is the channel's quality times −√n. There Φ⁻¹(P) has about the same slope for every code.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

USUAL_SLOPE, SLOPE_DOUBT, LEAST_SLOPE = 0.45, 0.2, 0.15
BEND = 0.1
"""The curve leaves the line by about this share of the distance from the aim."""
CLEARLY, REACH = 3.0, 2.0
"""A run so many standard errors to one side of the aim hides those that lie this much further out. A flat
floor among them would bend the line."""
_HIGHEST = 0.999


class Point(NamedTuple):
    place: float
    probability: float
    """Over 0."""
    error: float
    """Its relative standard error."""


def place_of(points: list[Point], aim: float) -> tuple[float, float]:
    """Where the probability is ``aim``, and the relative error of that, by least squares with a prior slope.

    >>> round(place_of([Point(0.0, 1e-2, 0.01), Point(-2.0, 1e-3, 0.01)], 1e-3)[0], 2)
    -2.0
    """
    place, doubt, _ = _fitted(points, aim)
    return place, float(_log_slope(aim) * doubt)


def place_error(points: list[Point], aim: float) -> float:
    """The standard error of that place."""
    _, doubt, slope = _fitted(points, aim)
    return doubt / slope


def _fitted(points: list[Point], aim: float) -> tuple[float, float, float]:
    """The place, the standard error of the line's height there, and its slope."""
    places, chances, errors = np.array(points).T
    chances = np.minimum(chances, _HIGHEST)
    heights, errors = ndtri(chances) - ndtri(aim), errors / _log_slope(chances)
    below, above = (places[side * heights > CLEARLY * errors] for side in (-1, 1))
    is_near = (places >= below.max(initial=-np.inf) - REACH) & (places <= above.min(initial=np.inf) + REACH)
    if is_near.any():  # else the runs contradict each other, and all have a say
        places, heights, errors = places[is_near], heights[is_near], errors[is_near]
    weights = 1 / (errors**2 + (BEND * heights) ** 2)
    centre, height = np.average([places, heights], axis=1, weights=weights)
    spread = weights @ (places - centre) ** 2 + SLOPE_DOUBT**-2
    slope = max(
        (weights @ ((places - centre) * heights) + USUAL_SLOPE / SLOPE_DOUBT**2) / spread, LEAST_SLOPE
    )
    step = -height / slope
    return float(centre + step), math.sqrt(1 / weights.sum() + step**2 / spread), float(slope)


def _log_slope(chance: np.ndarray | float) -> np.ndarray:
    """Of log P in Φ⁻¹(P)."""
    return np.exp(-(ndtri(chance) ** 2) / 2) / math.sqrt(2 * math.pi) / chance
