"""Drawing a channel's LLRs for the zero word. A frame depends on the key and its own number alone."""

import math
from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import Any

import numpy as np

from jaxldpc.native.floats import (
    WIDTH,
    at_least,
    exp,
    filled,
    get,
    if_negative,
    log,
    magnitude,
    negatives,
    put,
)
from jaxldpc.native.kernel import inlined, kernel
from jaxldpc.native.lanes import WORDS
from jaxldpc.native.randoms import normal, seeded, uniform, word
from jaxldpc.values.channels.built_in import Gaussian, Rayleigh, Symmetric
from jaxldpc.values.channels.channel import Channel, Constellation

_ROW_MULTIPLE = 2 * WIDTH
"""A drawn frame is padded to whole pairs of vectors."""
_LEAST_LOG = -80.0
_EXACT_UP_TO = 60.0
"""A larger LLR would underflow in float32. It is the max-log one, from the nearest point on either side."""


Draw = Callable[[np.uint64, int, int], np.ndarray]
"""From a key, a first frame and a count, those frames."""
_Fill = Callable[[np.uint64, int, np.ndarray], None]
"""From a key and a first frame, it fills the rows of frames."""


def drawing(channel: Channel, noise: float, n: int, punctured: Sequence[int]) -> Draw:
    """It gives a padded float32 row for each frame of n bits. The ``punctured`` are not sent, and get 0."""
    hidden = np.array(punctured, np.int64)
    fill = _filler(channel, noise, n, hidden)

    def draw(key: np.uint64, first: int, count: int) -> np.ndarray:
        frames = np.empty((count, n + -n % _ROW_MULTIPLE), np.float32)
        fill(key, first, frames)
        frames[:, hidden] = 0
        return frames

    return draw


@singledispatch
def _filler(channel: Channel, noise: float, n: int, hidden: np.ndarray) -> _Fill:
    """A channel with no kernel of its own draws each bit's LLR from its law."""
    llrs, chances = (np.array(side, float) for side in channel.law(noise))
    return partial(_by_alias, llrs.astype(np.float32), *alias_table(chances))


@_filler.register
def _(channel: Gaussian, noise: float, *_: Any) -> _Fill:
    return partial(_gaussian, 2 / noise**2, noise)


@_filler.register
def _(channel: Symmetric, noise: float, *_: Any) -> _Fill:
    return partial(_two_valued, math.log(1 / noise - 1), noise)


@_filler.register
def _(channel: Rayleigh, noise: float, *_: Any) -> _Fill:
    return partial(_two_sided, *channel.sides(noise))


@_filler.register
def _(channel: Constellation, noise: float, n: int, hidden: np.ndarray) -> _Fill:
    sent = np.setdiff1d(np.arange(n), hidden).astype(np.uint32)
    axes = np.ascontiguousarray(channel.axes / noise, np.float32)

    def fill(key: np.uint64, first: int, frames: np.ndarray) -> None:
        _demapped(axes, sent, key, first, frames)
        frames[:, n:] = 1

    return fill


@kernel
def _gaussian(mean: float, sigma: float, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """mean·(1 + σ·z)."""
    scratch, vectors = np.empty((4, WORDS), np.uint64), frames.shape[1] // WIDTH
    for frame in range(len(frames)):
        state = seeded(word(key, first + frame), scratch)
        for i in range(frame * vectors, (frame + 1) * vectors, 2):
            one, other, state = normal(state)
            put(frames, i, mean * (1 + sigma * one))
            put(frames, i + 1, mean * (1 + sigma * other))


@kernel
def _two_valued(size: float, crossover: float, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """−size with the crossover probability, and else +size."""
    scratch, vectors = np.empty((4, WORDS), np.uint64), frames.shape[1] // WIDTH
    for frame in range(len(frames)):
        state = seeded(word(key, first + frame), scratch)
        for i in range(frame * vectors, (frame + 1) * vectors):
            chance, state = uniform(state)
            put(frames, i, filled(size) * if_negative(chance - crossover, -1, 1))


@kernel
def _two_sided(wrong: float, down: float, up: float, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """Exponential sizes: negative with the chance ``wrong`` and the mean ``down``, or else of mean ``up``."""
    scratch, vectors = np.empty((4, WORDS), np.uint64), frames.shape[1] // WIDTH
    for frame in range(len(frames)):
        state = seeded(word(key, first + frame), scratch)
        for i in range(frame * vectors, (frame + 1) * vectors):
            side, state = uniform(state)
            height, state = uniform(state)
            put(frames, i, log(height, portable=True) * if_negative(side - wrong, down, -up))


@kernel
def _by_alias(
    values: np.ndarray, kept: np.ndarray, aliases: np.ndarray, key: np.uint64, first: int, frames: np.ndarray
) -> None:
    """Any distribution on finitely many values, from its `alias_table`."""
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


@kernel
def _demapped(axes: np.ndarray, sent: np.ndarray, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """Send random symbols, 16 at a time, and demap them. Lengths are in units of σ.

    The ``sent`` columns get LLRs whose signs are flipped by the bits that were sent.
    """
    size, bits = axes.shape[1], round(np.log2(axes.shape[1]))
    logs, likelihoods = np.empty((size, WIDTH), np.float32), np.empty((size, WIDTH), np.float32)
    llrs, scratch = np.empty((bits, WIDTH), np.float32), np.empty((4, WORDS), np.uint64)
    places = np.array([b * WIDTH + lane for lane in range(WIDTH) for b in range(bits)], np.uint32)
    flat = llrs.ravel()
    for frame in range(len(frames)):
        state, row = seeded(word(key, first + frame), scratch), frames[frame]
        one = other = filled(0)
        for turn in range(-(-sent.size // flat.size)):
            if len(axes) == 2 or turn % 2 == 0:
                one, other, state = normal(state)
            else:
                one = other
            chance, state = uniform(state)
            label = _label(chance, llrs)
            _weigh(axes, label, one, other, logs, likelihoods)
            for b in range(bits):
                put(llrs, b, get(llrs, b) * _llr(logs, likelihoods, size >> b + 1))
            start = turn * flat.size
            for i in range(np.uint64(min(flat.size, sent.size - start))):
                row[sent[np.uint64(start) + i]] = flat[places[i]]


@inlined
def _label(chance: Any, signs: np.ndarray) -> Any:
    """The leading bits of a uniform number. ``signs`` gets 1 for each 0, and −1 for each 1."""
    label = filled(0)
    for b in range(len(signs)):
        bit = if_negative(chance - 0.5, 0, 1)
        label, chance = 2 * label + bit, 2 * chance - bit
        put(signs, b, 1 - 2 * bit)
    return label


@inlined
def _weigh(
    axes: np.ndarray, label: Any, one: Any, other: Any, logs: np.ndarray, likelihoods: np.ndarray
) -> None:
    """Each point's likelihood over the sent one's, which is at most exp(|noise|²/2), and its logarithm."""
    for axis in range(len(axes)):
        noise, point = other if axis else one, filled(axes[axis, 0])
        for j in range(1, len(logs)):
            point = if_negative(label - np.float32(j), point, axes[axis, j])
        for j in range(len(logs)):
            gap = point - axes[axis, j]
            put(logs, j, (get(logs, j) if axis else filled(0)) - gap * (0.5 * gap + noise))
    for j in range(len(logs)):
        put(likelihoods, j, exp(at_least(get(logs, j), _LEAST_LOG), portable=True))


@inlined
def _llr(logs: np.ndarray, likelihoods: np.ndarray, mask: int) -> Any:
    """log P(0)/P(1) of the label's bit under this mask."""
    zero = one = filled(0)
    for j in range(len(logs)):
        if not j & mask:
            zero, one = zero + get(likelihoods, j), one + get(likelihoods, j | mask)
    llr = log(zero, portable=True) - log(one, portable=True)
    room = _EXACT_UP_TO - magnitude(llr)
    if not negatives(room):
        return llr
    zero, one = get(logs, 0), get(logs, mask)
    for j in range(len(logs)):
        if not j & mask:
            zero, one = at_least(zero, get(logs, j)), at_least(one, get(logs, j | mask))
    return if_negative(room, zero - one, llr)
