"""The kernel that sends random symbols and demaps them, 16 at a time. Lengths are in units of σ."""

from typing import Any

import numpy as np

from jaxldpc.native.elementary import exp, log
from jaxldpc.native.floats import WIDTH, at_least, filled, get, if_negative, magnitude, negatives, put
from jaxldpc.native.kernel import inlined, kernel, word
from jaxldpc.native.lanes import WORDS
from jaxldpc.native.randoms import normal, seeded, uniform

_LEAST_LOG = -80.0
_EXACT_UP_TO = 60.0
"""A larger ratio would underflow in float32. It is the max-log one, from the nearest point on either side."""


@kernel
def demapped(axes: np.ndarray, sent: np.ndarray, key: np.uint64, first: int, frames: np.ndarray) -> None:
    """Fill the ``sent`` columns with ratios whose signs are flipped by the bits that were sent."""
    size, bits = axes.shape[1], round(np.log2(axes.shape[1]))
    logs, likelihoods = np.empty((size, WIDTH), np.float32), np.empty((size, WIDTH), np.float32)
    ratios, scratch = np.empty((bits, WIDTH), np.float32), np.empty((4, WORDS), np.uint64)
    places = np.array([b * WIDTH + lane for lane in range(WIDTH) for b in range(bits)], np.uint32)
    flat = ratios.ravel()
    for frame in range(len(frames)):
        state, row = seeded(word(key, first + frame), scratch), frames[frame]
        one = other = filled(0)
        for turn in range(-(-sent.size // flat.size)):
            if len(axes) == 2 or turn % 2 == 0:
                one, other, state = normal(state)
            else:
                one = other
            chance, state = uniform(state)
            label = _label(chance, ratios)
            _weigh(axes, label, one, other, logs, likelihoods)
            for b in range(bits):
                put(ratios, b, get(ratios, b) * _ratio(logs, likelihoods, size >> b + 1))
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
def _ratio(logs: np.ndarray, likelihoods: np.ndarray, mask: int) -> Any:
    """log P(0)/P(1) of the label's bit under this mask."""
    zero = one = filled(0)
    for j in range(len(logs)):
        if not j & mask:
            zero, one = zero + get(likelihoods, j), one + get(likelihoods, j | mask)
    ratio = log(zero, portable=True) - log(one, portable=True)
    room = _EXACT_UP_TO - magnitude(ratio)
    if not negatives(room):
        return ratio
    zero, one = get(logs, 0), get(logs, mask)
    for j in range(len(logs)):
        if not j & mask:
            zero, one = at_least(zero, get(logs, j)), at_least(one, get(logs, j | mask))
    return if_negative(room, zero - one, ratio)
