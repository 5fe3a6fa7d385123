"""A small mother code in 5G's shape, with shifts of our own."""

import numpy as np

import jaxldpc as jl
from jaxldpc.codes.circulants import Lift

BASE = np.array(
    [
        [1, 1, 1, 0, 1, 1, 0, 0, 0, 0, 0],
        [1, 0, 1, 1, 1, 1, 1, 0, 0, 0, 0],
        [1, 1, 0, 1, 1, 0, 1, 0, 0, 0, 0],
        [1, 1, 0, 0, 0, 0, 1, 1, 0, 0, 0],
        [1, 0, 1, 0, 1, 0, 0, 0, 1, 0, 0],
        [0, 1, 0, 1, 0, 1, 0, 0, 0, 1, 0],
        [1, 0, 1, 1, 0, 0, 0, 0, 0, 0, 1],
    ]
)
ROWS = [5, 0, 3, 1, 6, 2, 4]
"""Only the columns nest."""


def mother(z=16):
    """It has k = 4z, the first z bits punctured, and 10z to send."""
    rows, columns = np.nonzero(BASE)
    shifts = np.random.default_rng(3).integers(z, size=rows.size) * ((columns < 5) | (columns > 6))
    shifts[(columns == 4) & (rows < 3)] = 1, 0, 1
    lift = Lift(np.argsort(ROWS)[rows], columns, shifts, BASE.shape, z)
    return jl.Code(lift.matrix(), tuple(range(z)))


def places(z, sent, shorten):
    """The mother's columns that are sent, and those that the matched code keeps."""
    kept = np.r_[: 4 * z - shorten, 4 * z : 11 * z]
    return kept[z : z + sent], kept[: max(z + sent, 7 * z - shorten)]
