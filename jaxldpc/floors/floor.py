"""A matrix's harmful sets, and the error floor that they give.

A harmful set is a stopping set, a trapping set or a light codeword. Its weight w is that of a codeword which
would fail as many frames, and the floor is the union bound Σ count(w) · `confusion`(w).

Every finder returns its sets as the rows of an array, each padded at its end with −1. A `Floor` collects
those, with one row for all the rotations of a set in a quasi-cyclic matrix.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np

from jaxldpc.codes.circulants import orbits, rotations
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import mix
from jaxldpc.values.channels import Channel, Erasure

_BINS = 1024
"""An LLR is rounded to one of this many steps on each side of 0."""

Weigh = Callable[[np.ndarray], np.ndarray]
"""From padded sets to their weights."""


def sizes(sets: np.ndarray) -> np.ndarray:
    return (sets >= 0).sum(1)


def sent_bits(is_sent: np.ndarray) -> Weigh:
    """The weight of a stopping set or a codeword. A punctured bit is always erased, so it adds nothing."""
    with_padding = np.append(is_sent, False)
    return lambda sets: with_padding[sets].sum(1)


def padded(sets: np.ndarray, width: int) -> np.ndarray:
    return np.pad(sets, ((0, 0), (0, width - sets.shape[1])), constant_values=-1)


def marked(is_member: np.ndarray, width: int) -> np.ndarray:
    """The padded set of the bits that are marked in each row. None may have more than ``width``."""
    sets = np.full((len(is_member), width), -1, np.int32)
    sets[np.arange(width) < is_member.sum(1, keepdims=True)] = np.nonzero(is_member)[1]
    return sets


@dataclass(frozen=True, eq=False)
class Floor:
    """Harmful sets of one matrix, with a row for each orbit. An index or a mask selects rows.

    >>> floor = Floor.empty(z=3).joined(np.array([[0, 4], [1, 5], [2, -1]], np.int32))
    >>> floor.counts(), floor.finds.tolist()
    ({1: 3, 2: 3}, [2, 1])
    """

    sets: np.ndarray
    copies: np.ndarray
    """The different rotations of each set, which are at most z."""
    finds: np.ndarray
    """How often each orbit was found."""
    z: int
    weigh: Weigh
    """It is called each time that the weights are needed, since a repair changes the graph in place."""

    @classmethod
    def empty(cls, z: int = 1, weigh: Weigh = sizes, width: int = 1) -> "Floor":
        return cls(np.zeros((0, width), np.int32), np.zeros(0, np.int64), np.zeros(0, np.int64), z, weigh)

    def __len__(self) -> int:
        return len(self.sets)

    def __getitem__(self, rows: np.ndarray | slice) -> "Floor":
        return replace(self, sets=self.sets[rows], copies=self.copies[rows], finds=self.finds[rows])

    @property
    def weights(self) -> np.ndarray:
        return self.weigh(self.sets)

    def joined(self, sets: np.ndarray, finds: int | np.ndarray = 1) -> "Floor":
        """With these sets too, each found so many times. The old orbits keep their rows."""
        chosen, copies = orbits(sets, self.z) if self.z > 1 else (sets, np.ones(len(sets), np.int64))
        width = max(self.sets.shape[1], sets.shape[1])
        both = np.concatenate([padded(self.sets, width), padded(chosen, width)])
        _, first, which = np.unique(_hashes(both), return_index=True, return_inverse=True)
        totals = np.bincount(which, np.append(self.finds, np.broadcast_to(finds, len(sets)))).astype(np.int64)
        kept = np.sort(first)
        return replace(
            self, sets=both[kept], copies=np.append(self.copies, copies)[kept], finds=totals[which[kept]]
        )

    def unfolded(self) -> "Floor":
        """With a row for every rotation."""
        rows = self[np.repeat(np.arange(len(self)), self.copies)]
        steps = np.arange(len(rows)) - np.repeat(np.cumsum(self.copies) - self.copies, self.copies)
        return replace(rows, sets=rotations(rows.sets, self.z, steps), copies=np.ones_like(steps), z=1)

    def ranking(self, key: np.ndarray) -> np.ndarray:
        """The rows by rising ``key``. A hash breaks ties, so that the first to be found have no advantage."""
        return np.lexsort((_hashes(self.sets), key))

    def counts(self, by: Weigh | None = None) -> dict[int, int]:
        """The number of sets of each weight, or in each class that ``by`` gives, in rising order."""
        values, which = np.unique((by or self.weigh)(self.sets), return_inverse=True)
        return dict(zip(values.tolist(), np.bincount(which, self.copies).astype(int).tolist(), strict=True))

    def chances(self, channel: Channel, noise: float) -> np.ndarray:
        """For each row, the chance that one set of that orbit fails a frame."""
        weights, which = np.unique(self.weights, return_inverse=True)
        return np.array([confusion(channel, noise, weight) for weight in weights.tolist()])[which]

    def log_erased(self, epsilon: float) -> np.ndarray:
        """The log of each orbit's part of the union bound on erasures. The part may underflow."""
        return self.weights * math.log(epsilon) + np.log(self.copies)


def union_bound(counts: Mapping[int, int], channel: Channel, noise: float) -> float:
    """The mean number of sets that fail a frame, from the number of sets of each weight."""
    return sum((count * confusion(channel, noise, weight) for weight, count in counts.items()), 0.0)


@singledispatch
def confusion(channel: Channel, noise: float, weight: int) -> float:
    """The chance that so many LLRs sum to under 0, and half that of a tie.

    Under the distribution tilted by exp(−L/2) it is E[exp(−|sum|/2)]/2, which has no small terms to lose.
    """
    llrs, chances = (np.asarray(side, float) for side in channel.law(noise))
    occurs = np.isfinite(llrs) & (chances > 0)
    llrs, tilted = llrs[occurs], np.exp(np.log(chances[occurs]) - llrs[occurs] / 2)
    if not tilted.any():
        return 0.0 if weight else 0.5
    step, size = np.abs(llrs).max() / _BINS or 1.0, 2 ** (2 * _BINS * weight + 1).bit_length()
    one = np.bincount(np.rint(llrs / step).astype(int) % size, tilted / tilted.sum(), size)
    sums = np.fft.irfft(np.fft.rfft(one) ** weight)
    magnitudes = step * np.abs(np.fft.fftfreq(size, 1 / size))
    return float(tilted.sum() ** weight * (sums @ np.exp(-magnitudes / 2)) / 2)


@confusion.register
def _(channel: Erasure, noise: float, weight: int) -> float:
    """An erased bit is not guessed, so every tie is a failure."""
    return noise**weight


@kernel
def _hashes(sets: np.ndarray) -> np.ndarray:
    """The order of a set's bits does not change its hash."""
    result = np.zeros(len(sets), np.uint64)
    for i in range(len(sets)):
        for v in sets[i]:
            if v >= 0:
                result[i] += mix(np.uint64(v + 1))
    return result
