"""Channels that know only their law. All else comes from a table of that law against σ.

The table is plain arrays. So the model compiles once for all laws, and derivatives reach whatever made one.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.values.channels.channel import POINTS, Channel, Law, entropy, namespace
from jaxldpc.values.channels.units import LEAST_SIGMA, MOST_SIGMA

NOISES = np.geomspace(LEAST_SIGMA, MOST_SIGMA, 257)
EVERYWHERE = np.array([0.0, np.inf])
_FINITE, _LARGEST, _STRETCH = 127, 22.0, 3.0
"""A table has so many finite sizes of ratio, up to this one, even in asinh."""
_SCALE = _LARGEST / np.sinh(_STRETCH)
SIZES = np.append(_SCALE * np.sinh(np.linspace(0, _STRETCH, _FINITE)), np.inf)
_ENTROPIES = entropy(SIZES)
_RATIOS, _WRONG = np.concatenate([-SIZES[:-1], SIZES]), 1 / (1 + np.exp(SIZES))
_SURE = 400.0
_TINY = 1e-12


def summary(law: Law) -> tuple[Any, Any]:
    """The chances of `SIZES`, shared between neighbours so as to keep the entropy, and B = E[sech(L/2)]."""
    xp = namespace(*law)
    sizes, chances = xp.minimum(xp.abs(law.ratios), _SURE), law.chances / law.chances.sum()
    below = xp.clip((xp.arcsinh(sizes / _SCALE) * ((_FINITE - 1) / _STRETCH)).astype(int), 0, _FINITE - 1)
    lower, upper = xp.asarray(_ENTROPIES)[below], xp.asarray(_ENTROPIES)[below + 1]
    raised = chances * (lower - entropy(sizes)) / (lower - upper)
    length = {"minlength" if xp is np else "length": SIZES.size}
    shares = xp.bincount(below, chances - raised, **length) + xp.bincount(below + 1, raised, **length)
    root = xp.exp(-sizes / 2)
    return shares, chances @ (2 * root / (1 + root**2))


def listed(law: Law) -> tuple[Any]:
    """A row of a `Table`'s points."""
    xp = namespace(*law)
    return (xp.stack([xp.clip(law.ratios, -_SURE, _SURE), xp.log(xp.maximum(law.chances, 1e-100))]),)


@dataclass(frozen=True, eq=False, repr=False)
class Table(Channel):
    """A law at noises that are even in their logarithm, with cubics between them. Its arrays may be traced.

    Its quality is √(−2·log B): the signal's amplitude on the Gaussian channel of the same B.
    """

    chances: Any
    log_qualities: Any
    log_noises: Any
    known_range: Any
    points: Any = None
    """Of a discrete law, for a quantiser: its own LLRs and the logs of their chances, from `listed`."""
    noise_range = LEAST_SIGMA, MOST_SIGMA / 2

    @classmethod
    def of(cls, noises: np.ndarray, chances: Any, confusions: Any, known_range: Any = EVERYWHERE) -> "Table":
        """From the `summary` at each noise."""
        xp = namespace(confusions)
        logs = xp.log(xp.maximum(-2 * xp.log(confusions), _TINY)) / 2
        falling = xp.cumsum(xp.minimum(xp.diff(logs, prepend=logs[:1]), 0.0))  # whatever rounding has done
        middle = xp.abs(confusions - 0.5).argmin()
        return cls(chances, falling - falling[middle] + logs[middle], np.log(noises), known_range)

    def law(self, noise: Any, points: int = POINTS) -> Law:
        """Linear in the rows, so every mean is smooth in σ. By a moving ratio a chance may dip under 0."""
        xp = namespace(noise, self.chances)
        t, (before, low, high, after) = self._around(self.chances, noise)
        chances = low + _cubic(t, high - low, (high - before) / 2, (after - low) / 2)[0]
        return Law(_RATIOS, xp.concatenate([(chances * _WRONG)[:-1], chances * (1 - _WRONG)]))

    def discrete(self, noise: Any) -> Law | None:
        if self.points is None:
            return None
        xp = namespace(noise, self.points)
        t, (before, low, high, after) = self._around(self.points, noise)
        chord = high - low
        slopes = (_mean_slope(chord, other) for other in (low - before, after - high))
        ratios, logs = low + _cubic(t, chord, *slopes)[0]
        return Law(ratios, xp.exp(logs) / xp.exp(logs).sum())

    def quality(self, noise: Any) -> Any:
        return self._quality(noise)[0]

    def steepness(self, noise: Any) -> Any:
        quality, slope = self._quality(noise)
        return -quality * slope / noise

    def bhattacharyya(self, noise: Any) -> Any:
        return namespace(noise, self.chances).exp(-(self.quality(noise) ** 2) / 2)

    def _noise_at(self, bhattacharyya: Any) -> Any:
        xp = namespace(bhattacharyya, self.chances)
        logs = xp.interp(-xp.log(-2 * xp.log(bhattacharyya)) / 2, -self.log_qualities, self.log_noises)
        return xp.clip(xp.exp(logs), *self.known_range)

    def _quality(self, noise: Any) -> tuple[Any, Any]:
        """And the slope of its log in log σ."""
        t, (before, low, high, after) = self._around(self.log_qualities, noise)
        chord = high - low
        slopes = (_mean_slope(chord, other) for other in (low - before, after - high))
        rise, slope = _cubic(t, chord, *slopes)
        return namespace(t, low).exp(low + rise), slope / (self.log_noises[1] - self.log_noises[0])

    def _around(self, rows: Any, noise: Any) -> tuple[Any, list[Any]]:
        """The four nearest rows, and how far the noise is from the second to the third."""
        xp, last = namespace(noise, rows), len(rows) - 1
        place = (xp.log(noise) - self.log_noises[0]) / (self.log_noises[1] - self.log_noises[0])
        place = xp.clip(place, 0, last)
        row = xp.floor(place).astype(int)
        return place - row, [xp.asarray(rows)[xp.clip(row + step, 0, last)] for step in (-1, 0, 1, 2)]


def _mean_slope(one: Any, other: Any) -> Any:
    """The harmonic mean of two chords, or 0 at a peak. A cubic with such slopes does not overshoot."""
    return (one * abs(other) + abs(one) * other) / (abs(one) + abs(other) + _TINY)


def _cubic(t: Any, chord: Any, first: Any, last: Any) -> tuple[Any, Any]:
    """Hermite's, from 0 to ``chord`` with these slopes at its ends: the value and the slope."""
    square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
    return t * (first + t * (square + t * cube)), first + t * (2 * square + 3 * t * cube)


class Derived(Channel):
    """Its noise is σ, and its name tells it from every other channel."""

    noise_range = LEAST_SIGMA, MOST_SIGMA / 2

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<Channel {self.name}>"

    def _name_by(self, kind: str, *arrays: Any) -> None:
        """By a digest of what defines it. One that is traced equals only itself."""
        if any(map(valid.is_traced, arrays)):
            self.name = f"{kind}-{id(self):016x}"
        else:
            self.name = f"{kind}-{hashlib.sha256(b''.join(a.tobytes() for a in arrays)).hexdigest()[:16]}"

    @cached_property
    def modelled(self) -> Table:
        return self._tabulated()

    def _tabulated(self) -> Table:
        return Table.of(NOISES, *stacked([summary(self.law(noise)) for noise in NOISES]))

    def bhattacharyya(self, noise: Any) -> Any:
        return self.modelled.bhattacharyya(noise)

    def _noise_at(self, bhattacharyya: Any) -> Any:
        return self.modelled.noise_at(bhattacharyya)

    def quality(self, noise: Any) -> Any:
        return self.modelled.quality(noise)

    def steepness(self, noise: Any) -> Any:
        return self.modelled.steepness(noise)


def stacked(rows: list[Any]) -> list[Any]:
    """An array for each place in the rows."""
    return [namespace(*column).stack(column) for column in zip(*rows, strict=True)]
