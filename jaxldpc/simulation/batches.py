"""A batch of frames, and the row of counts that every channel and decoder gives for it."""

from enum import IntEnum

from jaxldpc.native.lanes import LANES

BATCH = LANES
SMALL = 30
"""A failure of at most this many bits is small."""


class Column(IntEnum):
    FAILURES = 0
    SMALL = 1
    BITS = 2
    BIT_SQUARES = 3
    SMALL_BITS = 4
    MOST_BITS = 5
    ITERATIONS = 6
    CODEWORDS = 7
