"""Small codes in the standards' shapes, with shifts of our own."""

import numpy as np

import jaxldpc as jl
from tests.support import expanded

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
    matrix = expanded(np.argsort(ROWS)[rows], columns, shifts, BASE.shape, z)
    return jl.Code(matrix, tuple(range(z)))


def places(z, sent, shorten):
    """The mother's columns that are sent, and those that the matched code keeps."""
    kept = np.r_[: 4 * z - shorten, 4 * z : 11 * z]
    return kept[z : z + sent], kept[: max(z + sent, 7 * z - shorten)]


def of_blocks(blocks, shape, z):
    """A matrix from the shifts of each block, by its row and column."""
    edges = [(row, column, shift) for (row, column), shifts in blocks.items() for shift in shifts]
    return expanded(*np.transpose(edges), shape, z)


def standard_like(rng, z, core=4, extension=0, information=6, heavy=None):
    """A column of degree 3, a double diagonal and extension rows, with rows and parity columns shuffled.

    With extension rows the first two block columns are heavy and punctured, as in 5G.
    """
    height = core + extension
    a, b = rng.integers(z, size=2)
    blocks = {
        (row, information): [shift]
        for row, shift in zip((0, core // 2, core - 1), heavy or (a, b, a), strict=True)
    }
    blocks |= {(row + down, information + 1 + row): [0] for row in range(core - 1) for down in (0, 1)}
    blocks |= {(row, information + row): [0] for row in range(core, height)}
    for column in range(information):
        degree = height * 3 // 4 if extension and column < 2 else 3
        blocks |= {(row, column): [rng.integers(z)] for row in rng.choice(height, degree, replace=False)}
    blocks |= {(row, information + rng.integers(core)): [rng.integers(z)] for row in range(core, height)}
    rows, columns = (
        rng.permutation(height),
        np.append(range(information), information + rng.permutation(height)),
    )
    moved = {(rows[row], columns[column]): shifts for (row, column), shifts in blocks.items()}
    matrix = of_blocks(moved, (height, information + height), z)
    return jl.Code(matrix, tuple(range(2 * z if extension else 0)))
