"""Quantised channel values, drawn straight from their exact distribution, a vector at a time.

An alias table of a few dozen buckets fits in vector registers, but resolves a chance only to about 2⁻¹³.
It takes each chance rounded down. What is left over, the far tails included, is one more entry: an escape to
a second table, which is right to 2⁻⁵³.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxldpc.decoding.cpu.draws import Draw, alias_draw, alias_table
from jaxldpc.native.integers import (
    HALF,
    TABLE,
    WIDTH,
    bit_and,
    halves,
    if_below,
    if_equal,
    like,
    looked_up,
    negatives,
    put,
)
from jaxldpc.native.kernel import inlined, kernel
from jaxldpc.native.lanes import WORDS, lowest_bit, ones
from jaxldpc.native.randoms import advance, seeded, word

GROUP = TABLE
"""Frames come in groups of this many, with a bit's values side by side."""
ESCAPE = -128
_UNITS = 256
"""A bucket is split at one of this many places."""
_BUCKETS = 16, 32, 64, 128
_MOST_ESCAPES = 0.015
"""An escape costs about as much as 32 plain values, so past this share a larger table is quicker."""
_CUT, _KEPT, _ALIAS = range(3)
_LISTED, _LAST_LANE = 3, np.uint64(2**63)


class AliasTables(NamedTuple):
    quick: np.ndarray
    """For each 16 buckets: where each is cut, less 128; its value below the cut; and its other value."""
    values: np.ndarray
    kept: np.ndarray
    aliases: np.ndarray


def drawing(chances: np.ndarray, n: int, punctured: Sequence[int]) -> Draw:
    """It draws whole groups of frames. ``chances`` are of the values from −M to M."""
    made, hidden = tables(tuple(chances)), np.array(punctured, np.int64)

    def draw(key: np.uint64, first: int, count: int) -> np.ndarray:
        groups = np.empty((-(-count // GROUP), n + -n % (WIDTH // GROUP), GROUP), np.int8)
        _draw(made, key, first // GROUP, groups)
        groups[:, hidden] = 0
        groups[:, n:] = 1
        return groups

    return draw


def grouped(values: np.ndarray) -> np.ndarray:
    """Rows of whole numbers, one for each frame, in the same layout."""
    padded = np.zeros((-(-len(values) // GROUP) * GROUP, values.shape[1]), np.int8)
    padded[: len(values)] = values
    return padded.reshape(-1, GROUP, values.shape[1]).swapaxes(1, 2).copy()


@kernel
def rounded(frames: np.ndarray, n: int, step: float, most: int) -> np.ndarray:
    """The first n LLRs of each drawn frame, as whole steps up to ``most``, in the same layout."""
    groups, block = np.empty((-(-len(frames) // GROUP), n, GROUP), np.int8), np.zeros((GROUP, n), np.int8)
    scale, top = np.float32(1 / step), np.float32(most)
    for group in range(len(groups)):
        for lane in range(min(GROUP, len(frames) - group * GROUP)):
            row, steps = frames[group * GROUP + lane], block[lane]
            for v in range(n):
                steps[v] = np.int32(np.rint(min(max(row[v] * scale, -top), top)))
        for v in range(n):
            for lane in range(GROUP):
                groups[group, v, lane] = block[lane, v]
    return groups


@lru_cache(maxsize=16)
def tables(cells: tuple[float, ...]) -> AliasTables:
    chances = np.array(cells) / sum(cells)
    values = np.arange(chances.size) - chances.size // 2
    for buckets in _BUCKETS:
        likeliest, whole = np.argsort(-chances)[: buckets - 1], buckets * _UNITS
        units = np.floor(chances[likeliest] * whole)
        if 1 - units.sum() / whole <= _MOST_ESCAPES:
            break
    left = chances * whole
    left[likeliest] -= units
    entries, shares = np.full(buckets, ESCAPE), np.zeros(buckets)
    entries[: units.size], shares[: units.size], shares[-1] = values[likeliest], units, whole - units.sum()
    kept, aliases = alias_table(shares)  # exact, since every share is a whole number of units
    rows = np.minimum(kept * _UNITS, _UNITS - 1) - _UNITS // 2, entries, entries[aliases]
    quick = np.array(rows, np.int8).reshape(3, -1, TABLE).swapaxes(0, 1).copy()
    return AliasTables(quick, values.astype(np.int8), *alias_table(left if left.any() else chances))


@kernel
def _draw(made: AliasTables, key: np.uint64, first: int, groups: np.ndarray) -> None:
    """Each group depends on the key and its number alone, and not on the width of a vector."""
    quick, vectors, flat = made.quick, groups.shape[1] * GROUP // WIDTH, groups.ravel()
    scratch, escapes = np.empty((4, WORDS), np.uint64), np.empty(vectors * WIDTH + _LISTED, np.uint32)
    for group in range(len(groups)):
        stream = word(key, first + group)
        state, count = seeded(stream, scratch), 0
        for i in range(group * vectors, (group + 1) * vectors):
            random, state = advance(state)
            more, state = advance(state) if WIDTH > HALF else (random, state)
            bucket, cut = halves(random, more)
            bucket, block = (
                bit_and(bucket, like(bucket, TABLE - 1)),
                bit_and(bucket, like(bucket, TABLE * (len(quick) - 1))),
            )
            value = like(bucket, 0)
            for b in range(len(quick)):
                kept, alias = (
                    looked_up(quick, 3 * b + _KEPT, bucket),
                    looked_up(quick, 3 * b + _ALIAS, bucket),
                )
                found = if_below(cut, looked_up(quick, 3 * b + _CUT, bucket), kept, alias)
                value = if_equal(block, like(block, TABLE * b), found, value)
            put(flat, i, value)
            escaped = negatives(if_equal(value, like(value, ESCAPE), like(value, -1), like(value, 0)))
            count = _listed(escaped, WIDTH * (i - group * vectors), escapes, count)
        drawn = groups[group].ravel()
        for entry in range(count):
            random_word = word(stream, 4 * WORDS + entry)
            drawn[escapes[entry]] = made.values[alias_draw(made.kept, made.aliases, random_word)]


@inlined
def _listed(mask: int, first: int, places: np.ndarray, count: int) -> int:
    """Append ``first`` plus each lane of the mask, and return the new count.

    It writes a few whether they are there or not, since a branch on each would often be mispredicted.
    """
    lanes, end = np.uint64(mask), count + ones(mask)
    while True:
        for i in range(_LISTED):
            places[np.uint64(count + i)] = first + lowest_bit(lanes | _LAST_LANE)
            lanes &= lanes - np.uint64(1)
        count += _LISTED
        if count >= end:
            return end
