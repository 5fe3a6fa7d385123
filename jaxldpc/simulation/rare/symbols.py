"""Frames of real symbols for the rare samplers. Each bit has its place, and a symbol's bits vary together.

A tilt on some of a symbol's places multiplies the chance of each outcome by exp(−t·ΣL) over those places.
"""

from functools import cache

import numpy as np
from scipy.special import logsumexp

from jaxldpc.simulation.rare.ratios import quantiles
from jaxldpc.values.channels.distribution import Distribution


class Symbols:
    """From a `Constellation.symbol_law`. The methods are those of `Bits`."""

    def __init__(self, law: Distribution, sent: np.ndarray) -> None:
        *self._shape, self._places = law.llrs.shape
        self._llrs, self._logs = (
            law.llrs.reshape(-1, self._places).astype(np.float32),
            np.log(law.chances).ravel(),
        )
        axes = set(range(law.chances.ndim))
        self._margins = [np.log(law.chances.sum(tuple(axes - {axis}))) for axis in sorted(axes)]
        self._n, self._columns = sent.size, np.flatnonzero(sent)
        self._count = -(-self._columns.size // self._places)
        self._symbol, self._place = np.divmod(sent.cumsum() - 1, self._places)
        """Of each sent column."""
        self._tilted = cache(self._tilted_on)

    def normal(self, rng: np.random.Generator, frames: int) -> np.ndarray:
        """For each symbol, one number chooses the point, and one in each dimension is its noise."""
        return rng.standard_normal((frames, len(self._shape) * self._count), np.float32)

    def ratios(self, z: np.ndarray) -> np.ndarray:
        nodes = [
            quantiles(part, logs, np.arange(logs.size, dtype=np.float32)).astype(np.intp)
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
            llrs[np.repeat(rows[which[is_chosen]], is_sent.sum(1)), self._columns[bits[is_sent]]] = drawn[
                is_sent
            ]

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
