"""Any soft channel as a rising function of standard normal noise z, so that the same samplers serve all.

The law at tilt t gives the ratio L its chance times exp(−t·L)/M(t). At t = 1/2 a bit is wrong half the time.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from jaxldpc.native.kernel import kernel
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.frames import Propagated
from jaxldpc.simulation.rare.schedule import Schedule
from jaxldpc.values.channels.distribution import Distribution

CERTAIN = 100.0
"""An infinite ratio is decoded as this, or as the largest other one."""
MOST_FRAMES, LEAST_FRAMES, NUMBERS_A_TASK = 256, 16, 2**20
_CELLS, _FINE_UP_TO = 32, 32
"""Ratios are merged into their mean, in so many cells to a unit up to here, and in one from there on."""
_FARTHEST = -800.0
"""The logarithm of the least chance of a wrong bit. It is beyond underflow."""


class Tabulated:
    """The quantiles of a channel's own table of ratios."""

    def __init__(self, law: Distribution, step: float | None = None) -> None:
        """No cell straddles an edge of a quantiser with this ``step``."""
        cells = math.ceil(_CELLS * step / 2) * 2 / step if step else _CELLS
        ratios, chances = (np.asarray(column, float) for column in law)
        ratios = np.minimum(ratios, ratios[np.isfinite(ratios)].max(initial=CERTAIN))
        ratios, chances = ratios[chances > 0], chances[chances > 0]
        merged = np.where(ratios > _FINE_UP_TO, np.floor(ratios), np.trunc(ratios * cells) / cells)
        which = np.unique(merged + np.sign(ratios), return_inverse=True)[1]
        totals = np.bincount(which, chances)
        self._ratios, self._logs = (
            np.bincount(which, chances * ratios) / totals,
            np.log(totals / totals.sum()),
        )

    def at(self, z: np.ndarray, tilt: float = 0.0) -> np.ndarray:
        return quantiles(z, self._tilted(tilt), self._ratios.astype(np.float32))

    def log_moment(self, tilt: float) -> float:
        """log M(t)."""
        return float(np.logaddexp.reduce(self._logs - tilt * self._ratios))

    def log_wrong(self, tilt: float = 0.0) -> float:
        """The chance of a negative ratio, with half that of 0."""
        logs = self._tilted(tilt) - math.log(2) * (self._ratios == 0)
        return float(np.logaddexp.reduce(logs[self._ratios <= 0], initial=_FARTHEST))

    def _tilted(self, tilt: float) -> np.ndarray:
        return self._logs - tilt * self._ratios - self.log_moment(tilt)


class Normal:
    """The same in closed form for the Gaussian channel, where a tilt lowers the signal from 1 to 1 − 2t."""

    def __init__(self, sigma: float) -> None:
        self._sigma, self._mean = sigma, 2 / sigma**2

    def at(self, z: np.ndarray, tilt: float = 0.0) -> np.ndarray:
        return np.float32(self._mean * (1 - 2 * tilt)) + np.float32(2 / self._sigma) * z

    def log_moment(self, tilt: float) -> float:
        return self._mean * tilt * (tilt - 1)

    def log_wrong(self, tilt: float = 0.0) -> float:
        return float(log_ndtr((2 * tilt - 1) / self._sigma))


class Bits:
    """Frames whose sent bits each meet the law on their own. `Symbols` has the same methods."""

    def __init__(self, law: Tabulated | Normal, sent: np.ndarray) -> None:
        self._law, self._sent = law, sent

    def normal(self, rng: np.random.Generator, frames: int) -> np.ndarray:
        """A row of noise for each frame."""
        return rng.standard_normal((frames, self._sent.size), np.float32)

    def ratios(self, z: np.ndarray, tilt: float = 0.0) -> np.ndarray:
        llrs = self._law.at(z, tilt)
        llrs[:, ~self._sent] = 0
        return llrs

    def tilted(self, rng: np.random.Generator, frames: int, tilt: float) -> np.ndarray:
        """Frames that are tilted on every bit."""
        return self.ratios(self.normal(rng, frames), tilt)

    def tilt(
        self, llrs: np.ndarray, rows: np.ndarray, sets: np.ndarray, tilt: float, rng: np.random.Generator
    ) -> None:
        """Draw one padded set of sent bits again in each of these rows, at this tilt."""
        where = np.repeat(rows, (sets >= 0).sum(1)), sets[sets >= 0]
        llrs[where] = self._law.at(rng.standard_normal(where[0].size, np.float32), tilt)

    def log_moments(self, sets: np.ndarray, tilt: float) -> np.ndarray:
        """log E[exp(−t·ΣL)] over each padded set of sent bits."""
        return (sets >= 0).sum(1) * self._law.log_moment(tilt)


class Decoded(NamedTuple):
    wrong: np.ndarray
    """Each frame's wrong bits at the end."""
    delay: np.ndarray
    """Its iterations, plus its worst bit's odds of being wrong. It is infinite for a failure."""


class Frames:
    """Frames of the zero word on one matrix and one soft channel, and their decoder.

    What is counted comes from ``real``. The search for sets makes do with ``bits``, which knows no symbols.
    """

    def __init__(
        self,
        experiment: Experiment,
        level: float,
        law: Tabulated | Normal,
        schedule: Schedule,
        symbols: Callable[[np.ndarray], Any] | None = None,
    ) -> None:
        experiment = experiment.on(experiment.link.at(level))
        self.experiment, self.graph, self.law, self.schedule = experiment, experiment.graph, law, schedule
        self.level, self._decoding = level, Propagated(experiment, np.uint64(0), schedule.stop)
        self._counted = slice(None) if experiment.counted is None else experiment.counted
        self.sent = np.isin(np.arange(self.graph.n), experiment.punctured, invert=True)
        self.bits = Bits(law, self.sent)
        self.real = symbols(self.sent) if symbols else self.bits
        self.batch = int(np.clip(NUMBERS_A_TASK // self.graph.n, LEAST_FRAMES, MOST_FRAMES))
        """The frames of one task."""

    def decode(self, llrs: np.ndarray, rng: np.random.Generator, longest: float = math.inf) -> Decoded:
        """``rng`` breaks ties. A frame that is cut off after ``longest`` iterations has an infinite delay."""
        key = rng.integers(2**64, dtype=np.uint64)
        beliefs, outcomes = self._decoding.receiver(iterations=longest, key=key).decode(llrs)
        self.schedule.check()
        odds = np.exp(-beliefs[:, self._counted].min(1).clip(0), dtype=float)
        is_cut_off = ~outcomes.is_codeword & (longest < (self.experiment.decoder.iterations or math.inf))
        return Decoded(
            outcomes.wrong, np.where((outcomes.wrong > 0) | is_cut_off, np.inf, outcomes.iterations + odds)
        )


def quantiles(z: np.ndarray, logs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The float32 values that have these log chances, as a rising function of standard normal z."""
    below = np.minimum(np.logaddexp.accumulate(logs)[:-1], 0.0)
    return _looked_up(z.ravel(), ndtri_exp(below), values).reshape(z.shape)


@kernel
def _looked_up(z: np.ndarray, thresholds: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """``ratios[searchsorted(thresholds, z)]``, with no branch to mispredict."""
    llrs = np.empty(z.size, np.float32)
    for i in range(z.size):
        first, size = 0, ratios.size
        while size > 1:
            first += size // 2 * (z[i] > thresholds[np.uint64(first + size // 2 - 1)])
            size -= size // 2
        llrs[i] = ratios[np.uint64(first)]
    return llrs
