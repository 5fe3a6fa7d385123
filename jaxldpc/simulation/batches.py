"""A batch of frames, and the row of counts that every channel and decoder gives for it."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxldpc.native.lanes import LANES

BATCH = LANES
SMALL = 30
"""A failure of at most this many bits is small."""
_WASTE = 4
"""A task has at most one batch for so many before it."""


class Column(IntEnum):
    FAILURES = 0
    SMALL = 1
    BITS = 2
    BIT_SQUARES = 3
    SMALL_BITS = 4
    MOST_BITS = 5
    ITERATIONS = 6
    CODEWORDS = 7


class Counts(NamedTuple):
    """A row for each batch of a task. If it was stopped, only its first ``frames`` frames are in them."""

    rows: np.ndarray
    frames: int


class Totals(NamedTuple):
    """Of the first ``batches`` rows, by column. It is all that a run needs to go on."""

    batches: int
    sums: np.ndarray
    squares: np.ndarray
    largest: np.ndarray
    size: int = BATCH
    """The frames of a batch. They are fewer only if the time ended within the first."""

    def plus(self, rows: np.ndarray) -> "Totals":
        """Row by row, so that even the rounding does not depend on how the rows were split into tasks."""
        return Totals(
            self.batches + len(rows),
            np.vstack([self.sums, rows]).cumsum(0)[-1],
            np.vstack([self.squares, rows**2]).cumsum(0)[-1],
            np.maximum(self.largest, rows.max(0)),
        )


def fill_rows(
    rows: np.ndarray, wrong: np.ndarray, iterations: np.ndarray, is_codeword: np.ndarray, s_min: int = 1
) -> None:
    """From each frame's outcome. The last batches may lack some frames."""
    missing = len(rows) * BATCH - wrong.size
    wrong, iterations, is_codeword = (
        np.pad(column, (0, missing)).reshape(-1, BATCH) for column in (wrong, iterations, is_codeword)
    )
    failed = wrong >= s_min
    bits = wrong * failed
    small = failed & (bits <= SMALL)
    rows[:, Column.FAILURES], rows[:, Column.SMALL] = failed.sum(1), small.sum(1)
    rows[:, Column.BITS], rows[:, Column.SMALL_BITS] = bits.sum(1), (bits * small).sum(1)
    rows[:, Column.BIT_SQUARES], rows[:, Column.MOST_BITS] = (bits**2).sum(1), bits.max(1)
    rows[:, Column.ITERATIONS] = iterations.sum(1)
    rows[:, Column.CODEWORDS] = (is_codeword & failed).sum(1)


def tasks(batches: range, most: int) -> Iterator[range]:
    """Pieces of up to ``most`` batches. They start small, so that an early stop wastes little."""
    first = batches.start
    while first < batches.stop:
        size = min(most, 1 + first // _WASTE)
        yield range(first, min(batches.stop, first + size))
        first += size
