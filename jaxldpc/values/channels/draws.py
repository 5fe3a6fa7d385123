"""Kernels that draw ratios for a sent 0. Each row is a frame, and depends on the key and its number alone."""

import numpy as np

from jaxldpc.native.elementary import log
from jaxldpc.native.floats import WIDTH, filled, if_negative, put
from jaxldpc.native.kernel import kernel, word
from jaxldpc.native.lanes import WORDS
from jaxldpc.native.randoms import normal, seeded, uniform


@kernel
def gaussian(mean: float, sigma: float, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """mean·(1 + σ·z)."""
    scratch, vectors = np.empty((4, WORDS), np.uint64), frames.shape[1] // WIDTH
    for frame in range(len(frames)):
        state = seeded(word(key, first + frame), scratch)
        for i in range(frame * vectors, (frame + 1) * vectors, 2):
            one, other, state = normal(state)
            put(frames, i, mean * (1 + sigma * one))
            put(frames, i + 1, mean * (1 + sigma * other))


@kernel
def two_valued(size: float, crossover: float, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """−size with the crossover probability, and else +size."""
    scratch, vectors = np.empty((4, WORDS), np.uint64), frames.shape[1] // WIDTH
    for frame in range(len(frames)):
        state = seeded(word(key, first + frame), scratch)
        for i in range(frame * vectors, (frame + 1) * vectors):
            chance, state = uniform(state)
            put(frames, i, filled(size) * if_negative(chance - crossover, -1, 1))


@kernel
def two_sided(wrong: float, down: float, up: float, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """Exponential sizes: negative with the chance ``wrong`` and the mean ``down``, or else of mean ``up``."""
    scratch, vectors = np.empty((4, WORDS), np.uint64), frames.shape[1] // WIDTH
    for frame in range(len(frames)):
        state = seeded(word(key, first + frame), scratch)
        for i in range(frame * vectors, (frame + 1) * vectors):
            side, state = uniform(state)
            height, state = uniform(state)
            put(frames, i, log(height, portable=True) * if_negative(side - wrong, down, -up))


@kernel
def by_alias(
    values: np.ndarray, kept: np.ndarray, aliases: np.ndarray, key: np.uint64, first: int, frames: np.ndarray
) -> None:
    """Any law on finitely many values, from its `alias_table`."""
    for frame in range(len(frames)):
        stream = word(key, first + frame)
        for v in range(frames.shape[1]):
            frames[frame, v] = values[alias_draw(kept, aliases, word(stream, v))]


@kernel
def alias_draw(kept: np.ndarray, aliases: np.ndarray, random: np.uint64) -> int:
    """The index that one random word picks. Every chance is right to within 2⁻⁵³."""
    place = (random >> np.uint64(11)) * (kept.size / 2.0**53)
    bucket = int(place)
    return bucket if place - bucket < kept[bucket] else aliases[bucket]


@kernel
def alias_table(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Walker's table, by Vose's method: bucket i gives i with chance ``kept[i]``, and else ``aliases[i]``."""
    kept, aliases = chances * (chances.size / chances.sum()), np.arange(chances.size)
    light = [i for i in range(kept.size) if kept[i] < 1]
    heavy = [i for i in range(kept.size) if kept[i] >= 1]
    while light and heavy:
        short, donor = light.pop(), heavy[-1]
        aliases[short] = donor
        kept[donor] -= 1 - kept[short]
        if kept[donor] < 1:
            light.append(heavy.pop())
    return kept, aliases
