"""Min-sum and sum-product on log-likelihood ratios, whose range is nearly float32's own."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.floating import (
    FRESH,
    NEAR_CAP,
    OFFSET,
    SCALE,
    STRAIN,
    Memory,
    first_parity,
    just_one,
)
from jaxldpc.native.elementary import exp, log
from jaxldpc.native.floats import (
    at_least,
    at_most,
    bit_and,
    bit_or,
    bit_xor,
    filled,
    get,
    if_negative,
    magnitude,
    put,
)
from jaxldpc.native.kernel import part
from jaxldpc.native.methods import with_methods

CERTAIN = 1e24
"""A channel's ratio of this size counts as infinite."""
MOST_MESSAGE = 1e32
"""No sum of such messages overflows."""
_NEGLIGIBLE = 20.0
"""exp(−x) is nothing beside 1 from here on."""
_LEAST_FLIP = math.exp(-3 * _NEGLIGIBLE)


def _unchanged(self: Any, beliefs: Any) -> Any:
    return beliefs


@part
def _belief(self: Any, ratio: Any) -> Any:
    return at_most(at_least(ratio, -CERTAIN), CERTAIN)


@part
def _update_bits(self: Any, graph: Graph, memory: Memory, channel: np.ndarray, edges: np.ndarray) -> None:
    start, beliefs, messages = graph.bit_start, memory.beliefs, memory.messages
    for v in range(len(beliefs)):
        belief = get(channel, v)
        for q in range(np.uint64(start[v]), np.uint64(start[v + 1])):
            belief += get(messages, edges[q])
        put(beliefs, v, belief)


_lean = part(_unchanged)


@with_methods
class MinSum(NamedTuple):
    undecided: float
    most_message: float

    ratios, belief, lean, update_bits = _unchanged, _belief, _lean, _update_bits  # type: ignore[misc]

    @part
    def update_checks(self, graph: Graph, memory: Memory, is_layered: bool) -> None:
        """A check needs only its two least sizes, and the parity of its signs."""
        start, bits = graph.check_start, graph.bits
        beliefs, messages, scratch, state, signs = memory
        fresh, scale, offset = get(state, FRESH), get(state, SCALE), get(state, OFFSET)
        strain = filled(0)
        for c in range(start.size - 1):
            first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
            least, second, parity = filled(MOST_MESSAGE), filled(MOST_MESSAGE), first_parity(signs, c)
            for i in range(degree):
                p = np.uint64(first + i)
                t = get(beliefs, bits[p]) - if_negative(fresh, 0, get(messages, p))
                second = at_most(second, at_least(least, magnitude(t)))
                least, parity = at_most(least, magnitude(t)), bit_xor(parity, t)
                put(scratch, i, t)
            usual = at_most(at_least(scale * least - offset, 0), self.most_message)
            to_least = at_most(at_least(scale * second - offset, 0), self.most_message)
            strain = bit_or(strain, bit_and(parity, NEAR_CAP * self.most_message - least))
            for i in range(degree):
                p, t = np.uint64(first + i), get(scratch, i)
                message = _signed(if_negative(least - magnitude(t), usual, to_least), bit_xor(parity, t))
                put(messages, p, message)
                if is_layered:
                    put(beliefs, bits[p], t + message)
        put(state, STRAIN, strain)


@with_methods
class SumProduct(NamedTuple):
    """About half as fast as on odds."""

    undecided: float
    most_message: float

    ratios, belief, lean, update_bits = _unchanged, _belief, _lean, _update_bits  # type: ignore[misc]

    @part
    def update_checks(self, graph: Graph, memory: Memory, is_layered: bool) -> None:
        """As on odds, after a shift that brings the check's least sizes into range.

        Large sizes combine as −log Σ exp(−|t|), so a shift of the inputs only shifts the output. The least
        input has a shift of its own, since the others may lie out of range beyond it.
        """
        start, bits = graph.check_start, graph.bits
        beliefs, messages, scratch, state, signs = memory
        fresh = get(state, FRESH)
        for c in range(start.size - 1):
            first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
            least, second, parity = filled(MOST_MESSAGE), filled(MOST_MESSAGE), first_parity(signs, c)
            for i in range(degree):
                p = np.uint64(first + i)
                t = get(beliefs, bits[p]) - if_negative(fresh, 0, get(messages, p))
                second = at_most(second, at_least(least, magnitude(t)))
                least, parity = at_most(least, magnitude(t)), bit_xor(parity, t)
                put(scratch, 3 * i, t)
            new_least = at_most(least, _NEGLIGIBLE)
            new_second = at_most(new_least + (second - least), 2 * _NEGLIGIBLE)
            before = filled(_LEAST_FLIP)
            for i in range(degree):
                size = magnitude(get(scratch, 3 * i))
                size = if_negative(least - size, new_second + (size - second), new_least)
                odds = exp(0 - at_most(size, 3 * _NEGLIGIBLE))
                flip = odds / (1 + odds)
                put(scratch, 3 * i + 1, flip)
                put(scratch, 3 * i + 2, before)
                before = just_one(before, flip)
            after = filled(0)
            for i in range(degree - 1, -1, -1):
                p, t = np.uint64(first + i), get(scratch, 3 * i)
                wrong, after = (
                    just_one(get(scratch, 3 * i + 2), after),
                    just_one(after, get(scratch, 3 * i + 1)),
                )
                is_other = least - magnitude(t)
                loss = if_negative(is_other, new_least, new_second) - log((1 - wrong) / wrong)
                size = at_least(if_negative(is_other, least, second) - at_least(loss, 0), 0)
                message = _signed(size, bit_xor(parity, t))
                put(messages, p, message)
                if is_layered:
                    put(beliefs, bits[p], t + message)


@part
def _signed(size: Any, sign: Any) -> Any:
    return bit_xor(size, bit_and(sign, -0.0))
