"""Belief propagation on 16 frames at once, one in each lane of a vector.

Sum-product holds each bit's odds P(1)/P(0), so it needs no logarithm. Min-sum holds their logarithm. Either
way a larger belief leans towards 1.

Beliefs are clamped to stay in range. What a check is remembered to have sent is what the clamp let through,
so a belief is always its channel value with its remembered messages, and taking one out loses nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import limits
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.elementary import exp
from jaxldpc.native.floats import (
    WIDTH,
    aligned_floats,
    at_least,
    at_most,
    bit_and,
    bit_or,
    bit_xor,
    filled,
    fused,
    get,
    if_negative,
    magnitude,
    negatives,
    put,
)
from jaxldpc.native.kernel import kernel

LAYERED, FLOODING, MIN_SUM = range(3)
MIN_SUM_SCALE = 0.75
MOST_MESSAGE, MOST_BELIEF = 30.0, 55.0
"""As log-likelihood ratios. Together they stay under float32's limit of 87."""
UNDECIDED = 1e-5
"""A belief with a smaller log-likelihood ratio says nothing, and must not pass for a 0."""
_LEAST_FLIP, _LOW, _HIGH = math.exp(-MOST_MESSAGE), math.exp(-MOST_BELIEF), math.exp(MOST_BELIEF)
_MOST_SUM, _MOST_MIN_SUM_MESSAGE = 1e6, 1e3
"""Min-sum adds and subtracts, so its messages stay where float32 still resolves a channel value."""
_ALL = 2**WIDTH - 1
_ROWS_A_LOOK = 16
"""Checks between two looks at whether every lane has already failed one."""


class Decoder(NamedTuple):
    rule: int = LAYERED
    iterations: int = 100

    @classmethod
    def of(cls, name: str, iterations: int) -> "Decoder":
        """Check a user's choice."""
        rule = limits.NOISY_DECODERS.index(limits.choice("decoder", name, limits.NOISY_DECODERS))
        return cls(rule, limits.whole("iterations", iterations, 1, limits.MAX_ITERATIONS))


class Lanes(NamedTuple):
    """A decoder's memory. Each row is a vector."""

    beliefs: np.ndarray
    channel: np.ndarray
    """Only flooding, which starts each round of beliefs afresh, uses this and ``coming``."""
    coming: np.ndarray
    undo: np.ndarray
    """For each edge, what takes its check's last message out of its bit's belief."""
    scratch: np.ndarray
    fresh: np.ndarray
    """One row, negative in the lanes whose frame has just come in and has no messages yet."""

    @classmethod
    def of(cls, graph: Graph, rule: int) -> "Lanes":
        spare = graph.n if rule == FLOODING else 0
        widest = int(graph.check_degrees().max(initial=0))
        rows = graph.n, spare, spare, graph.bits.size, 3 * widest, 1
        return cls._make(aligned_floats(count, 1.0) for count in rows)


@kernel
def as_belief(llr: Any, rule: int) -> Any:
    """From log P(0)/P(1)."""
    if rule == MIN_SUM:
        return at_most(at_least(0 - llr, -_MOST_SUM), _MOST_SUM)
    return exp(at_most(at_least(0 - llr, -MOST_BELIEF), MOST_BELIEF))


@kernel
def admit(lanes: Lanes, lane: int, beliefs: np.ndarray) -> None:
    """Start a frame in one lane."""
    for v in range(len(lanes.beliefs)):
        lanes.beliefs[v, lane] = beliefs[v]
    for v in range(len(lanes.channel)):
        lanes.channel[v, lane] = beliefs[v]
    lanes.fresh[0, lane] = -1


@kernel
def iterate(graph: Graph, lanes: Lanes, rule: int) -> None:
    """One pass over all checks."""
    if rule == MIN_SUM:
        _min_sum(graph, lanes)
    elif rule == LAYERED:
        _sum_product(graph, lanes, lanes.beliefs, True)
    else:
        for v in range(len(lanes.beliefs)):
            put(lanes.coming, v, get(lanes.channel, v))
        _sum_product(graph, lanes, lanes.coming, False)
        for v in range(len(lanes.beliefs)):
            put(lanes.beliefs, v, get(lanes.coming, v))
    put(lanes.fresh, 0, 1)


@kernel
def survey(graph: Graph, lanes: Lanes, rule: int, ones: np.ndarray) -> int:
    """A mask of the lanes that hold a codeword. ``ones`` gets each lane's bits that are not decided as 0."""
    beliefs, even = lanes.beliefs, filled(0 if rule == MIN_SUM else 1)
    count, closest = filled(0), filled(1)
    for v in range(len(beliefs)):
        lean = even - get(beliefs, v)
        count += if_negative(lean - UNDECIDED, 1, 0)
        closest = at_most(closest, magnitude(lean))
    put(ones, 0, count)
    zero_word, undecided = negatives(count - 0.5), negatives(closest - UNDECIDED)
    start, bits, broken = graph.check_start, graph.bits, filled(0)
    for c in range(start.size - 1):
        parity = filled(0)
        for p in range(np.uint64(start[c]), np.uint64(start[c + 1])):
            parity = bit_xor(parity, even - get(beliefs, bits[p]))
        broken = bit_or(broken, parity)
        if c % _ROWS_A_LOOK == 0 and negatives(broken) | zero_word | undecided == _ALL:
            break
    return _ALL & ~(negatives(broken) | undecided)


@kernel
def _sum_product(graph: Graph, lanes: Lanes, target: np.ndarray, layered: bool) -> None:
    """A message is a sign, and the chance m ≤ 1/2 that the sign is wrong. Two combine as m + M − 2·m·M."""
    start, bits, beliefs, undo, scratch = (
        graph.check_start,
        graph.bits,
        lanes.beliefs,
        lanes.undo,
        lanes.scratch,
    )
    fresh = get(lanes.fresh, 0)
    for c in range(start.size - 1):
        first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
        before, parity = filled(_LEAST_FLIP), filled(0)
        for i in range(degree):
            p = np.uint64(first + i)
            odds = get(beliefs, bits[p]) * if_negative(fresh, 1, get(undo, p))
            flip = at_most(odds, 1) / (1 + odds)
            parity = bit_xor(parity, 1 - odds)
            put(scratch, 3 * i, odds)
            put(scratch, 3 * i + 1, flip)
            put(scratch, 3 * i + 2, before)
            before = fused(fused(flip, -2, 1), before, flip)
        after = filled(0)
        for i in range(degree - 1, -1, -1):
            p = np.uint64(first + i)
            odds, flip, before = get(scratch, 3 * i), get(scratch, 3 * i + 1), get(scratch, 3 * i + 2)
            wrong = fused(fused(after, -2, 1), before, after)
            after = fused(fused(flip, -2, 1), after, flip)
            sign, right = bit_xor(parity, 1 - odds), 1 - wrong
            base = odds if layered else get(target, bits[p])
            message = if_negative(sign, right, wrong) / if_negative(sign, wrong, right)
            belief = at_most(at_least(base * message, _LOW), _HIGH)
            put(target, bits[p], belief)
            put(undo, p, base / belief)


@kernel
def _min_sum(graph: Graph, lanes: Lanes) -> None:
    """Layered, with the two least magnitudes and a sign for each check."""
    start, bits, beliefs, undo, scratch = (
        graph.check_start,
        graph.bits,
        lanes.beliefs,
        lanes.undo,
        lanes.scratch,
    )
    fresh = get(lanes.fresh, 0)
    for c in range(start.size - 1):
        first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
        least, second, parity = filled(_MOST_SUM), filled(_MOST_SUM), filled(0)
        for i in range(degree):
            p = np.uint64(first + i)
            lean = if_negative(fresh, 0, get(undo, p)) - get(beliefs, bits[p])
            second = at_most(second, at_least(least, magnitude(lean)))
            least, parity = at_most(least, magnitude(lean)), bit_xor(parity, lean)
            put(scratch, i, lean)
        for i in range(degree):
            p, lean = np.uint64(first + i), get(scratch, i)
            size = if_negative(least - magnitude(lean), least, second)
            size = at_most(MIN_SUM_SCALE * size, _MOST_MIN_SUM_MESSAGE)
            message = bit_xor(size, bit_and(bit_xor(parity, lean), -0.0))
            put(beliefs, bits[p], 0 - (lean + message))
            put(undo, p, 0 - message)
