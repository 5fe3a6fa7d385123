"""A soft channel's LLRs as a rising function of standard normal noise z, so that the same samplers serve all.

The distribution at tilt t gives an LLR L its chance times exp(−t·L)/M(t). At t = 1/2 a bit is wrong half the
time.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from jaxldpc.native.kernel import kernel
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.frames import Propagated
from jaxldpc.simulation.rare.plan import Runner
from jaxldpc.values.channels import Gaussian
from jaxldpc.values.channels.channel import Constellation
from jaxldpc.values.channels.distribution import FINE_POINTS, Distribution

CERTAIN = 100.0
"""An infinite LLR is decoded as this, or as the largest other one."""
MOST_FRAMES, LEAST_FRAMES, NUMBERS_A_TASK = 256, 16, 2**20
_CELLS, _FINE_UP_TO = 32, 32
"""LLRs are merged into their mean, in so many cells to a unit up to here, and in one from there on."""
_FARTHEST = -800.0
"""The logarithm of the least chance of a wrong bit. It is beyond underflow."""


class Tabulated:
    """The quantiles of a channel's own table of LLRs."""

    def __init__(self, distribution: Distribution, step: float | None = None) -> None:
        """No cell straddles an edge of a quantiser with this ``step``."""
        cells = math.ceil(_CELLS * step / 2) * 2 / step if step else _CELLS
        llrs, chances = (np.asarray(column, float) for column in distribution)
        llrs = np.minimum(llrs, llrs[np.isfinite(llrs)].max(initial=CERTAIN))
        llrs, chances = llrs[chances > 0], chances[chances > 0]
        merged = np.where(llrs > _FINE_UP_TO, np.floor(llrs), np.trunc(llrs * cells) / cells)
        which = np.unique(merged + np.sign(llrs), return_inverse=True)[1]
        totals = np.bincount(which, chances)
        self._llrs = np.bincount(which, chances * llrs) / totals
        self._logs = np.log(totals / totals.sum())

    def at(self, z: np.ndarray, tilt: float = 0.0) -> np.ndarray:
        return _quantiles(z, self._tilted(tilt), self._llrs.astype(np.float32))

    def log_moment(self, tilt: float) -> float:
        """log M(t)."""
        return float(np.logaddexp.reduce(self._logs - tilt * self._llrs))

    def log_wrong(self, tilt: float = 0.0) -> float:
        """The chance of a negative LLR, with half that of 0."""
        logs = self._tilted(tilt) - math.log(2) * (self._llrs == 0)
        return float(np.logaddexp.reduce(logs[self._llrs <= 0], initial=_FARTHEST))

    def _tilted(self, tilt: float) -> np.ndarray:
        return self._logs - tilt * self._llrs - self.log_moment(tilt)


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
    """Frames whose sent bits are independent. `Symbols` has the same methods."""

    def __init__(self, distribution: Tabulated | Normal, sent: np.ndarray) -> None:
        self._distribution, self._sent = distribution, sent

    def normal(self, rng: np.random.Generator, frames: int) -> np.ndarray:
        """A row of noise for each frame."""
        return rng.standard_normal((frames, self._sent.size), np.float32)

    def llrs(self, z: np.ndarray, tilt: float = 0.0) -> np.ndarray:
        llrs = self._distribution.at(z, tilt)
        llrs[:, ~self._sent] = 0
        return llrs

    def tilted(self, rng: np.random.Generator, frames: int, tilt: float) -> np.ndarray:
        """Frames that are tilted on every bit."""
        return self.llrs(self.normal(rng, frames), tilt)

    def tilt(
        self, llrs: np.ndarray, rows: np.ndarray, sets: np.ndarray, tilt: float, rng: np.random.Generator
    ) -> None:
        """Draw one padded set of sent bits again in each of these rows, at this tilt."""
        where = np.repeat(rows, (sets >= 0).sum(1)), sets[sets >= 0]
        llrs[where] = self._distribution.at(rng.standard_normal(where[0].size, np.float32), tilt)

    def log_moments(self, sets: np.ndarray, tilt: float) -> np.ndarray:
        """log E[exp(−t·ΣL)] over each padded set of sent bits."""
        return (sets >= 0).sum(1) * self._distribution.log_moment(tilt)


class Symbols:
    """Frames of real symbols, whose bits vary together. The methods are those of `Bits`.

    A tilt on some of a symbol's places multiplies each outcome's chance by exp(−t·ΣL) over those places.
    """

    def __init__(self, distribution: Distribution, sent: np.ndarray) -> None:
        """The distribution is a `Constellation.symbol_law`."""
        *self._shape, self._places = distribution.llrs.shape
        self._llrs = distribution.llrs.reshape(-1, self._places).astype(np.float32)
        self._logs = np.log(distribution.chances).ravel()
        axes = set(range(distribution.chances.ndim))
        self._margins = [np.log(distribution.chances.sum(tuple(axes - {axis}))) for axis in sorted(axes)]
        self._n, self._columns = sent.size, np.flatnonzero(sent)
        self._count = -(-self._columns.size // self._places)
        self._symbol, self._place = np.divmod(sent.cumsum() - 1, self._places)
        """Of each sent column."""
        self._tilted = cache(self._tilted_on)

    def normal(self, rng: np.random.Generator, frames: int) -> np.ndarray:
        """For each symbol, one number chooses the point, and one in each dimension is its noise."""
        return rng.standard_normal((frames, len(self._shape) * self._count), np.float32)

    def llrs(self, z: np.ndarray) -> np.ndarray:
        nodes = [
            _quantiles(part, logs, np.arange(logs.size, dtype=np.float32)).astype(np.intp)
            for part, logs in zip(np.hsplit(z, len(self._shape)), self._margins, strict=True)
        ]
        drawn = self._llrs.take(np.ravel_multi_index(nodes, self._shape), 0)
        llrs = np.zeros((len(z), self._n), np.float32)
        llrs[:, self._columns] = drawn.reshape(len(z), self._count * self._places)[:, : self._columns.size]
        return llrs

    def tilted(self, rng: np.random.Generator, frames: int, tilt: float) -> np.ndarray:
        llrs = np.zeros((frames, self._n), np.float32)
        self.tilt(llrs, np.arange(frames), np.tile(self._columns, (frames, 1)), tilt, rng)
        return llrs

    def tilt(
        self, llrs: np.ndarray, rows: np.ndarray, sets: np.ndarray, tilt: float, rng: np.random.Generator
    ) -> None:
        """The other bits of those symbols are drawn again with them."""
        which, symbols, masks = self._touched(sets)
        for mask in np.unique(masks):
            is_chosen, below = masks == mask, self._tilted(mask, tilt)[1]
            drawn = self._llrs[below.searchsorted(rng.random(np.count_nonzero(is_chosen)))]
            bits = symbols[is_chosen, None] * self._places + np.arange(self._places)
            is_sent = bits < self._columns.size
            frames = np.repeat(rows[which[is_chosen]], is_sent.sum(1))
            llrs[frames, self._columns[bits[is_sent]]] = drawn[is_sent]

    def log_moments(self, sets: np.ndarray, tilt: float) -> np.ndarray:
        which, _, masks = self._touched(sets)
        kinds, kind = np.unique(masks, return_inverse=True)
        return np.bincount(which, np.array([self._tilted(mask, tilt)[0] for mask in kinds])[kind], len(sets))

    def _touched(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each symbol that a set has bits in: the set, the symbol, and a mask of those places."""
        columns = sets[sets >= 0]
        pairs, pair = np.unique(
            np.nonzero(sets >= 0)[0] * self._count + self._symbol[columns], return_inverse=True
        )
        return *np.divmod(pairs, self._count), np.bincount(pair, 1 << self._place[columns]).astype(int)

    def _tilted_on(self, mask: int, tilt: float) -> tuple[float, np.ndarray]:
        """log M(t) of these places, and the tilted chance of each outcome or an earlier one, but the last."""
        logs = self._logs - tilt * (self._llrs @ (mask >> np.arange(self._places) & 1))
        total = float(logsumexp(logs))
        return total, np.exp(logs[:-1] - total).cumsum()


class Delays(NamedTuple):
    wrong: np.ndarray
    """Each frame's wrong bits at the end."""
    delay: np.ndarray
    """Its iterations, plus its worst bit's odds of being wrong. It is infinite for a failure."""


class Frames:
    """Frames of the zero word on one matrix and one soft channel, and their decoder.

    What is counted comes from ``real``. The search for sets makes do with ``bits``, which knows no symbols.
    """

    def __init__(self, experiment: Experiment, runner: Runner) -> None:
        self.experiment, self.graph, self.runner = experiment, experiment.graph, runner
        channel, noise = experiment.channel, experiment.noise
        self._decoding = Propagated(experiment, np.uint64(0), runner.stop)
        self._counted = slice(None) if experiment.counted is None else experiment.counted
        self.sent = np.isin(np.arange(self.graph.n), experiment.punctured, invert=True)
        self.distribution: Normal | Tabulated
        if isinstance(channel, Gaussian):
            self.distribution = Normal(noise)
        else:
            step = None if isinstance(channel, Constellation) else experiment.decoder.step
            self.distribution = Tabulated(channel.law(noise, FINE_POINTS), step)
        self.bits = Bits(self.distribution, self.sent)
        self.real = (
            Symbols(channel.symbol_law(noise), self.sent) if isinstance(channel, Constellation) else self.bits
        )
        self.batch = int(np.clip(NUMBERS_A_TASK // self.graph.n, LEAST_FRAMES, MOST_FRAMES))
        """The frames of one task."""

    def decode(self, llrs: np.ndarray, rng: np.random.Generator, longest: float = math.inf) -> Delays:
        """``rng`` breaks ties. A frame that is cut off after ``longest`` iterations has an infinite delay."""
        key = rng.integers(2**64, dtype=np.uint64)
        beliefs, outcomes = self._decoding.receiver(iterations=longest, key=key).decode(llrs)
        self.runner.check()
        odds = np.exp(-beliefs[:, self._counted].min(1).clip(0), dtype=float)
        is_cut_off = ~outcomes.is_codeword & (longest < (self.experiment.decoder.iterations or math.inf))
        return Delays(
            outcomes.wrong, np.where((outcomes.wrong > 0) | is_cut_off, np.inf, outcomes.iterations + odds)
        )


def _quantiles(z: np.ndarray, logs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The float32 values that have these log chances, as a rising function of standard normal z."""
    below = np.minimum(np.logaddexp.accumulate(logs)[:-1], 0.0)
    return _looked_up(z.ravel(), ndtri_exp(below), values).reshape(z.shape)


@kernel
def _looked_up(z: np.ndarray, thresholds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``values[searchsorted(thresholds, z)]``, with no branch to mispredict."""
    llrs = np.empty(z.size, np.float32)
    for i in range(z.size):
        first, size = 0, values.size
        while size > 1:
            first += size // 2 * (z[i] > thresholds[np.uint64(first + size // 2 - 1)])
            size -= size // 2
        llrs[i] = values[np.uint64(first)]
    return llrs
