"""Sum-product on the odds P(1)/P(0), which needs no logarithm, and so has a range.

Beliefs are clamped to stay in it. Under the layered schedule, what a check is remembered to have sent is what
the clamp let through, so taking a message out of a belief loses nothing. That is sum-product only while no
two large messages conflict, so each pass reports the lanes in which they do.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.floating import FRESH, NEAR_CAP, STRAIN, Memory, first_parity, just_one
from jaxldpc.native.elementary import exp
from jaxldpc.native.floats import (
    at_least,
    at_most,
    bit_and,
    bit_or,
    bit_xor,
    exponent,
    filled,
    get,
    if_negative,
    power_of_two,
    put,
)
from jaxldpc.native.kernel import part
from jaxldpc.native.methods import with_methods

MOST_MESSAGE, MOST_BELIEF = 30.0, 55.0
"""As log-likelihood ratios. Together they stay under float32's limit of 87."""
_LEAST_FLIP, _LOW, _HIGH = math.exp(-MOST_MESSAGE), math.exp(-MOST_BELIEF), math.exp(MOST_BELIEF)
_STRAINED_FLIP = math.exp(-NEAR_CAP * MOST_MESSAGE)
_MOST_EXPONENT = 100
"""Past a belief's clamp, and within float32."""


@with_methods
class Odds(NamedTuple):
    undecided: float
    """A belief with a smaller ratio says nothing, and must not pass for a 0."""

    def ratios(self, beliefs: np.ndarray) -> np.ndarray:
        return -np.log(beliefs)

    @part
    def belief(self, ratio: Any) -> Any:
        return exp(at_most(at_least(0 - ratio, -MOST_BELIEF), MOST_BELIEF))

    @part
    def lean(self, belief: Any) -> Any:
        """It has the sign of the ratio, and near 0 its size too."""
        return 1 - belief

    @part
    def update_checks(self, graph: Graph, memory: Memory, is_layered: bool) -> None:
        """A message is a sign, and the chance m ≤ 1/2 that it is wrong."""
        start, bits = graph.check_start, graph.bits
        beliefs, undo, scratch, state, signs = memory
        fresh, strain = get(state, FRESH), filled(0)
        for c in range(start.size - 1):
            first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
            before, parity = filled(_LEAST_FLIP), first_parity(signs, c)
            for i in range(degree):
                p = np.uint64(first + i)
                odds = get(beliefs, bits[p]) * if_negative(fresh, 1, get(undo, p))
                flip = at_most(odds, 1) / (1 + odds)
                parity = bit_xor(parity, 1 - odds)
                put(scratch, 3 * i, odds)
                put(scratch, 3 * i + 1, flip)
                put(scratch, 3 * i + 2, before)
                before = just_one(before, flip)
            after, strain = filled(0), bit_or(strain, bit_and(parity, before - _STRAINED_FLIP))
            for i in range(degree - 1, -1, -1):
                p = np.uint64(first + i)
                odds, flip, before = get(scratch, 3 * i), get(scratch, 3 * i + 1), get(scratch, 3 * i + 2)
                wrong, after = just_one(before, after), just_one(after, flip)
                sign, right = bit_xor(parity, 1 - odds), 1 - wrong
                ones, zeros = if_negative(sign, right, wrong), if_negative(sign, wrong, right)
                if is_layered:
                    belief = at_most(at_least(odds * (ones / zeros), _LOW), _HIGH)
                    put(beliefs, bits[p], belief)
                    put(undo, p, odds / belief)
                else:
                    put(undo, p, zeros / ones)
        put(state, STRAIN, strain)

    @part
    def update_bits(self, graph: Graph, memory: Memory, channel: np.ndarray, edges: np.ndarray) -> None:
        """The product's exponent is carried apart, so that only the finished belief is clamped."""
        start, beliefs, undo = graph.bit_start, memory.beliefs, memory.messages
        for v in range(len(beliefs)):
            mantissa, carried = filled(1), filled(0)
            for q in range(np.uint64(start[v]), np.uint64(start[v + 1])):
                mantissa *= get(undo, edges[q])
                excess = exponent(mantissa)
                mantissa, carried = mantissa * power_of_two(0 - excess), carried + excess
            odds = get(channel, v) / mantissa
            excess = exponent(odds)
            power = at_most(at_least(excess - carried, -_MOST_EXPONENT), _MOST_EXPONENT)
            odds = odds * power_of_two(0 - excess) * power_of_two(power)
            put(beliefs, v, at_most(at_least(odds, _LOW), _HIGH))
