"""The one level finder: the noise at which a code's failure probability crosses a target.

It is sought on x = log noise and z = Φ⁻¹(P), where a waterfall is nearly straight. Cheap measurements walk
down to the target, and the rest go in turn to just above and just below it. A line through those gives the
crossing, and Fieller's theorem its interval.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from jaxldpc.base.probability import Crossing, Evidence, Interval, Probability
from jaxldpc.simulation.intervals import SMALLEST, TAIL
from jaxldpc.values.channels import Channel, Unit

BESIDE, WINDOW, STRIDE = 1.6, 4.0, 30.0
"""Factors in the odds: of an aim from the target, of the points that the line takes, and of one step."""
WALKING_FAILURES, VISITS = 25, 4
"""A point far from the target gets so many failures. Those near it come in so many visits."""
MOST_POINTS = 60
_USUAL_SLOPE, _SLOPE_DOUBT, _LEAST_SLOPE = 0.45, 0.2, 0.15
"""Of z, over one standard deviation of the quality of a frame. It is about the same for every code."""
_BEND, _REACH = 0.1, 2.0
"""A curve leaves its line by about this share of the distance. A guess rests on the points that enclose it,
and on those within so many standard deviations outside them."""
_LONGEST_STEP = 0.5
_MOST_GROWTH = 3.0
"""A step outside the points so far is at most this many times the one before."""
_DEVIATIONS = -ndtri(TAIL)

Measure = Callable[[float, int, float], Probability | None]
"""From a noise, the failures wanted there and the probability expected, a measurement; None to end."""


class NoiseCrossing(NamedTuple):
    """A crossing in the channel's noise, with its 95% interval."""

    noise: float
    interval: Interval

    def crossing(self, target: float, unit: Unit, rate: float | None, evidence: Evidence) -> Crossing:
        """The same as a level in this unit."""
        least, most = unit.channel.noise_range
        low, high = sorted(unit.level(min(max(end, least), most), rate) for end in self.interval)
        efficiency = unit.channel.efficiency(self.noise, rate)
        return Crossing(target, unit.level(self.noise, rate), (low, high), evidence, efficiency)


class _Points(NamedTuple):
    """By rising noise."""

    x: np.ndarray
    z: np.ndarray
    error: np.ndarray
    """The standard error of z."""

    @classmethod
    def of(cls, measured: Sequence[Probability]) -> "_Points":
        ordered = sorted(measured, key=lambda point: point.noise)
        ends = np.array([point.interval or (0.0, 1.0) for point in ordered]).reshape(-1, 2)
        p = np.array([point.probability for point in ordered])
        # No failure, or no success, stands for about half of one, with an error that reaches the open end.
        p = np.where(p <= 0, ends[:, 1] / 8, np.where(p >= 1, 1 - (1 - ends[:, 0]) / 8, p))
        z, (low, high) = _probit(p), _probit(ends).T
        low, high = np.where(ends[:, 0] > 0, low, 2 * z - high), np.where(ends[:, 1] < 1, high, 2 * z - low)
        error = np.maximum((high - low) / (2 * _DEVIATIONS), 1e-6)
        return cls(np.log([point.noise for point in ordered]), z, error)

    def enclosing(self, z: float) -> tuple[float, float]:
        """The x of the nearest points that are surely below and above this z, or else ∓∞."""
        surely = _DEVIATIONS * self.error
        return self.x[self.z + surely < z].max(initial=-np.inf), self.x[self.z - surely > z].min(
            initial=np.inf
        )

    def near(self, target: float) -> "_Points":
        inside = (self.z > _probit(_times(target, 1 / WINDOW))) & (self.z < _probit(_times(target, WINDOW)))
        return _Points._make(column[inside] for column in self)


def seek(
    measure: Measure,
    channel: Channel,
    n: int,
    target: float,
    failures: int,
    start: float,
    known: Iterable[Probability] = (),
) -> None:
    """Measure a code of n sent bits until about so many failures lie near the target, on both sides of it.

    It begins at the noise ``start``, unless some points are ``known``.
    """
    measured, noises = {point.noise: point for point in known}, channel.noise_range
    step, noise, goal, is_near = _step(channel, n, start), start, 0.5, False
    for turn in range(MOST_POINTS):
        if turn or not measured:
            point = measure(noise, -(-failures // VISITS) if is_near else WALKING_FAILURES, goal)
            if point is None:
                return
            measured[point.noise] = point
        points = _Points.of(list(measured.values()))
        above, below = _failures_beside(points.near(target), target)
        is_enough = above + below >= failures and min(above, below) >= failures / (2 * VISITS)
        if is_enough and _line(points, target):
            return
        goal = _times(target, BESIDE if above <= below else 1 / BESIDE)
        goal = max(goal, _times(float(ndtr(points.z.min())), 1 / STRIDE))
        is_near = above + below > 0  # until a point has come near, an aim may still miss by far
        wanted = math.exp(_aim(points, float(_probit(goal)), step))
        is_at_end, noise = noise in noises, min(max(wanted, noises[0]), noises[1])
        if is_at_end and noise in noises:
            return


def expected_noise(
    measured: Sequence[Probability], channel: Channel, n: int, target: float
) -> tuple[float, float]:
    """The best guess of the crossing, inside the points or beyond them, and the relative error of P there."""
    points, goal = _Points.of(measured), float(_probit(target))
    step, (low, high) = _step(channel, n, measured[-1].noise), points.enclosing(goal)
    x, z, error = _Points.of([point for point in measured if point.probability])
    is_near = (x >= low - _REACH * step) & (
        x <= high + _REACH * step
    )  # a floor further out would bend the line
    guess, doubt = _aim(points, goal, step), math.inf
    if is_near.any():  # too few failures to give a slope still give a height, so the usual slope is a prior
        x, z, prior = x[is_near], z[is_near] - goal, (step / _SLOPE_DOUBT) ** 2
        weights = 1 / (error[is_near] ** 2 + (_BEND * z) ** 2)
        centre, height = np.average([x, z], axis=1, weights=weights)
        spread = weights @ (x - centre) ** 2 + prior
        slope = max(
            (weights @ ((x - centre) * z) + prior * _USUAL_SLOPE / step) / spread, _LEAST_SLOPE / step
        )
        guess = centre - height / slope
        doubt = math.sqrt(1 / weights.sum() + (guess - centre) ** 2 / spread)
    noise = np.clip(math.exp(np.clip(guess, low, high) if low < high else guess), *channel.noise_range)
    return float(noise), float(min(doubt * _density(np.array(goal)) / target, 1.0))


def bracket(measured: Sequence[Probability], target: float) -> NoiseCrossing | None:
    """The crossing. None unless there are points on both sides of the target."""
    points, z = _Points.of(measured), float(_probit(target))
    if not (points.z < z).any() or not (points.z >= z).any():
        return None
    found = _line(points, target)
    if found is None:  # the nearest points that are surely on each side still enclose it
        found = _aim(points, z, 0.0), *points.enclosing(z)
    middle, low, high = np.exp(found)
    return NoiseCrossing(float(middle), (float(min(low, middle)), float(max(high, middle))))


def _step(channel: Channel, n: int, noise: float) -> float:
    """In x, one standard deviation of the quality of a frame."""
    return min(1 / (math.sqrt(n) * float(channel.steepness(noise)) * noise), _LONGEST_STEP)


def _line(points: _Points, target: float) -> tuple[float, float, float] | None:
    """The crossing's x and its interval, by weighted least squares. None while the slope is in doubt."""
    x, z, error = points.near(target)
    z, weights = z - _probit(target), error**-2.0
    if not (z < 0).any() or not (z >= 0).any():
        return None
    centre, height = np.average(x, weights=weights), np.average(z, weights=weights)
    spread = weights @ (x - centre) ** 2
    slope = weights @ ((x - centre) * z) / spread
    # The d at which (height + slope·d)² is within the line's own variance, 1/Σw + d²/spread.
    a = slope**2 - _DEVIATIONS**2 / spread
    if slope <= 0 or a <= 0:
        return None
    half = math.sqrt((height * slope) ** 2 - a * (height**2 - _DEVIATIONS**2 / weights.sum()))
    return centre - height / slope, centre - (height * slope + half) / a, centre - (height * slope - half) / a


def _aim(points: _Points, z: float, step: float) -> float:
    """The x at which this z is expected."""
    from scipy.optimize import isotonic_regression

    x, rising = points.x, isotonic_regression(points.z, weights=points.error**-2.0).x
    if rising[0] <= z <= rising[-1]:
        return float(np.interp(z, rising, x))
    end, sign = (0, -1) if z < rising[0] else (-1, 1)
    # The slope is taken to the nearest point that differs clearly, and is 1 for each ``step`` without one.
    clear = np.flatnonzero(np.abs(rising - rising[end]) > 2 * (points.error + points.error[end]))
    if not clear.size:
        return float(x[end] + sign * max(step * min(abs(z - rising[end]), 1.0), x[-1] - x[0]))
    other = clear[end]
    share = abs((z - rising[end]) / (rising[other] - rising[end]))
    return float(x[end] + sign * min(share, _MOST_GROWTH) * abs(x[other] - x[end]))


def _failures_beside(points: _Points, target: float) -> tuple[float, float]:
    """As many plain failures would tell as much, above the target and below it."""
    p, density = ndtr(points.z), _density(points.z)
    worth = (p / (density * points.error)) ** 2 * (1 - p)
    return worth[p >= target].sum(), worth[p < target].sum()


def _times(p: float, factor: float) -> float:
    """The probability whose odds are so many times those of p."""
    return factor * p / (1 - p + factor * p)


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def _probit(p: np.ndarray | float) -> np.ndarray:
    return ndtri(np.clip(p, SMALLEST, 1 - 1e-16))
