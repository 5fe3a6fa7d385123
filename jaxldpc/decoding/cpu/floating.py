"""Belief propagation in float32, on 16 frames at once, one in each lane of a vector.

`FloatLanes` has the schedules. A check rule brings the form in which it holds a belief, and its pass over the
checks. The rules on LLRs have nearly the whole range of float32. The rule on odds is quicker, and has less.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.draws import Draw, drawing
from jaxldpc.native.floats import (
    WIDTH,
    aligned_floats,
    at_least,
    at_most,
    bit_and,
    bit_or,
    bit_xor,
    exp,
    exponent,
    filled,
    fused,
    get,
    if_negative,
    log,
    magnitude,
    negatives,
    power_of_two,
    put,
)
from jaxldpc.native.kernel import inlined, part, with_methods
from jaxldpc.native.randoms import coin
from jaxldpc.values.arithmetic import MinSum, Rule, SumProduct
from jaxldpc.values.channels.channel import Channel
from jaxldpc.values.decoders import Decoder

FRESH, SCALE, OFFSET, STRAIN, WRONG = range(5)
"""The rows of `FloatMemory.state`. FRESH is negative where a frame is new, and has no messages yet. STRAIN is
negative where the last pass met a broken check whose inputs were all past `NEAR_CAP`."""
NEAR_CAP = 0.5
"""Of the cap on messages. The cap changes no decision until evidence of this size stands on both sides."""
_SCRATCH_AN_EDGE = 3
_ALL = 2**WIDTH - 1
_CHECKS_A_LOOK = 16
"""Between two looks at whether every lane has already failed one."""
UNDECIDED, WIDE_UNDECIDED = 1e-5, 1e-30
"""A floating belief with a smaller LLR says nothing."""
_MIN_SUM_CAP = 1e3
"""Up to here float32 still resolves a channel's usual LLR beside a message."""
ODDS_CAP, _MOST_BELIEF = 30.0, 55.0
"""Of a message and a belief on odds, as LLRs. Together they stay under float32's limit of 87."""
_LEAST_FLIP, _LOW, _HIGH = math.exp(-ODDS_CAP), math.exp(-_MOST_BELIEF), math.exp(_MOST_BELIEF)
_STRAINED_FLIP = math.exp(-NEAR_CAP * ODDS_CAP)
_MOST_EXPONENT = 100
"""Past a belief's clamp, and within float32."""
CERTAIN = 1e24
"""A channel's LLR of this size counts as infinite."""
WIDE_CAP = 1e32
"""No sum of such messages overflows."""
_NEGLIGIBLE = 20.0
"""exp(−x) is nothing beside 1 from here on."""
_LEAST_WIDE_FLIP = math.exp(-3 * _NEGLIGIBLE)


class FloatMemory(NamedTuple):
    """Each row is a vector."""

    beliefs: np.ndarray
    messages: np.ndarray
    """For each edge, its check's last message, in the form that takes it out of its bit's belief."""
    scratch: np.ndarray
    state: np.ndarray
    signs: np.ndarray
    """For each check, (−1)^s of its bit of the syndrome. It is empty where there is none."""


def _kernels(rule: Rule, wide: bool) -> Any:
    if isinstance(rule, MinSum):
        return LlrMinSum(WIDE_UNDECIDED, WIDE_CAP) if wide else LlrMinSum(UNDECIDED, _MIN_SUM_CAP)
    assert isinstance(rule, SumProduct)
    return LlrSumProduct(WIDE_UNDECIDED) if wide else OddsSumProduct(UNDECIDED)


@inlined
def _first_parity(signs: np.ndarray, c: int) -> Any:
    """It is negative where the bits of check c must sum to 1."""
    return get(signs, c) if len(signs) else filled(0)


@inlined
def _just_one(one: Any, other: Any) -> Any:
    """The chance that just one of two independent bits is wrong."""
    return fused(fused(other, -2, 1), one, other)


@inlined
def _is_wrong(lean: float, tie: float, key: np.uint64, v: int) -> bool:
    return coin(key, v) if abs(lean) < tie else lean < 0


@with_methods
class FloatLanes(NamedTuple):
    rule: Any
    memory: FloatMemory
    channel: np.ndarray
    """Flooding starts each round of beliefs afresh from this. It is empty for the layered schedule."""
    edges: np.ndarray
    """For flooding, the edges in the order of their bits."""
    corrections: np.ndarray
    """The scale and the offset of each iteration."""
    row: np.ndarray
    """One frame, on its way in."""
    is_zero_word: bool
    """Whether the frames stand for random words. An undecided bit is then wrong half of the time."""

    @classmethod
    def of(
        cls, graph: Graph, decoder: Decoder, wide: bool, is_zero_word: bool, syndrome_bits: int
    ) -> "FloatLanes":
        widest = int(graph.check_degrees().max(initial=0))
        rows = graph.n, graph.bits.size, _SCRATCH_AN_EDGE * widest, WRONG + 1, syndrome_bits
        flooded = graph.bits[: 0 if decoder.form.is_layered else None]
        return cls(
            _kernels(decoder.form.rule, wide),
            FloatMemory._make(aligned_floats(count, 1.0) for count in rows),
            aligned_floats(0 if decoder.form.is_layered else graph.n, 1.0),
            np.argsort(flooded, kind="stable").astype(np.uint32),
            decoder.corrections().astype(np.float32),
            aligned_floats(-(-graph.n // WIDTH), 0.0).ravel(),
            is_zero_word,
        )

    @property
    def width(self) -> int:
        return WIDTH

    def packed(self, llrs: np.ndarray) -> np.ndarray:
        """Rows of log P(0)/P(1), as `admit` takes them."""
        return np.ascontiguousarray(llrs, np.float32)

    def sampler(self, channel: Channel, noise: float, n: int, punctured: Sequence[int]) -> Draw:
        """It draws frames as `admit` takes them."""
        return drawing(channel, noise, n, punctured)

    def llrs(self, beliefs: np.ndarray) -> np.ndarray:
        """The log P(0)/P(1) of what `read` gave."""
        return self.rule.llrs(beliefs)

    @part
    def admit(self, frames: np.ndarray, incoming: np.ndarray) -> None:
        """Start frame ``incoming[lane]`` in each lane where that is not negative."""
        beliefs, channel, row = self.memory.beliefs, self.channel, self.row
        for lane in range(WIDTH):
            if incoming[lane] < 0:
                continue
            frame = frames[incoming[lane]]
            for v in range(len(beliefs)):
                row[v] = frame[v]
            for i in range(row.size // WIDTH):
                put(row, i, self.rule.belief(get(row, i)))
            for v in range(len(beliefs)):
                beliefs[v, lane] = row[v]
            for v in range(len(channel)):
                channel[v, lane] = row[v]

    @part
    def iterate(self, graph: Graph, ages: np.ndarray) -> None:
        """One pass over all checks. ``ages`` counts the passes that each lane's frame has had."""
        state, is_layered = self.memory.state, len(self.channel) == 0
        for lane in range(WIDTH):
            state[FRESH, lane] = 1 if ages[lane] else -1
            state[SCALE, lane] = self.corrections[0, ages[lane]]
            state[OFFSET, lane] = self.corrections[1, ages[lane]]
        self.rule.update_checks(graph, self.memory, is_layered)
        if not is_layered:
            self.rule.update_bits(graph, self.memory, self.channel, self.edges)

    @part
    def survey(self, graph: Graph, keys: np.ndarray) -> tuple[int, int]:
        """Masks of the lanes that hold a codeword, and of those that hold the zero word."""
        rule, beliefs, signs = self.rule, self.memory.beliefs, self.memory.signs
        wrong, closest = filled(0), filled(1)
        for v in range(len(beliefs)):
            lean = rule.lean(get(beliefs, v))
            wrong += if_negative(lean - rule.undecided, 1, 0)
            closest = at_most(closest, magnitude(lean))
        put(self.memory.state, WRONG, wrong)
        zero_word, undecided = negatives(wrong - 0.5), negatives(closest - rule.undecided)
        settled = undecided if len(signs) else undecided | zero_word  # the zero word has no other syndrome
        start, bits, broken = graph.check_start, graph.bits, filled(0)
        for c in range(start.size - 1):
            parity = _first_parity(signs, c)
            for p in range(np.uint64(start[c]), np.uint64(start[c + 1])):
                parity = bit_xor(parity, rule.lean(get(beliefs, bits[p])))
            broken = bit_or(broken, parity)
            if c % _CHECKS_A_LOOK == 0 and negatives(broken) | settled == _ALL:
                break
        codewords = _ALL & ~(negatives(broken) | undecided)
        for lane in range(WIDTH if undecided and self.is_zero_word else 0):
            if (undecided >> lane) & 1 and self.holds_codeword(graph, lane, keys[lane]):
                codewords |= 1 << lane
        return codewords, zero_word

    @part
    def holds_codeword(self, graph: Graph, lane: int, key: np.uint64) -> bool:
        """Of one lane, whose ties are broken."""
        start, bits, beliefs = graph.check_start, graph.bits, self.memory.beliefs
        for c in range(start.size - 1):
            parity = False
            for p in range(np.uint64(start[c]), np.uint64(start[c + 1])):
                parity ^= _is_wrong(self.rule.lean(beliefs[bits[p], lane]), self.rule.undecided, key, bits[p])
            if parity:
                return False
        return True

    @part
    def wrong_bits(self, lane: int, counted: np.ndarray, key: np.uint64) -> int:
        """How many of the ``counted`` bits are decided as 1."""
        beliefs, tie, wrong = self.memory.beliefs, self.rule.undecided * self.is_zero_word, 0
        for v in counted:
            wrong += _is_wrong(self.rule.lean(beliefs[v, lane]), tie, key, v)
        return wrong

    @part
    def strained(self) -> int:
        """A mask of the lanes in which the rule's cap began to matter in the last pass."""
        return negatives(get(self.memory.state, STRAIN))

    @part
    def read(self, lane: int, frame: np.ndarray) -> None:
        beliefs = self.memory.beliefs
        for v in range(len(beliefs)):
            frame[v] = beliefs[v, lane]


@with_methods
class OddsSumProduct(NamedTuple):
    """Sum-product on the odds P(1)/P(0), which needs no logarithm.

    Beliefs are clamped to stay in range. Under the layered schedule, what a check is remembered to have sent
    is what the clamp let through, so taking a message out of a belief loses nothing. That is sum-product only
    while no two large messages conflict, so each pass reports the lanes in which they do.
    """

    undecided: float
    """A belief with a smaller LLR says nothing, and must not pass for a 0."""

    def llrs(self, beliefs: np.ndarray) -> np.ndarray:
        return -np.log(beliefs)

    @part
    def belief(self, llr: Any) -> Any:
        return exp(at_most(at_least(0 - llr, -_MOST_BELIEF), _MOST_BELIEF))

    @part
    def lean(self, belief: Any) -> Any:
        """It has the sign of the LLR, and near 0 its size too."""
        return 1 - belief

    @part
    def update_checks(self, graph: Graph, memory: FloatMemory, is_layered: bool) -> None:
        """A message is a sign, and the chance m ≤ 1/2 that it is wrong."""
        start, bits = graph.check_start, graph.bits
        beliefs, undo, scratch, state, signs = memory
        fresh, strain = get(state, FRESH), filled(0)
        for c in range(start.size - 1):
            first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
            before, parity = filled(_LEAST_FLIP), _first_parity(signs, c)
            for i in range(degree):
                p = np.uint64(first + i)
                odds = get(beliefs, bits[p]) * if_negative(fresh, 1, get(undo, p))
                flip = at_most(odds, 1) / (1 + odds)
                parity = bit_xor(parity, 1 - odds)
                put(scratch, 3 * i, odds)
                put(scratch, 3 * i + 1, flip)
                put(scratch, 3 * i + 2, before)
                before = _just_one(before, flip)
            after, strain = filled(0), bit_or(strain, bit_and(parity, before - _STRAINED_FLIP))
            for i in range(degree - 1, -1, -1):
                p = np.uint64(first + i)
                odds, flip, before = get(scratch, 3 * i), get(scratch, 3 * i + 1), get(scratch, 3 * i + 2)
                wrong, after = _just_one(before, after), _just_one(after, flip)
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
    def update_bits(self, graph: Graph, memory: FloatMemory, channel: np.ndarray, edges: np.ndarray) -> None:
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


def _unchanged(self: Any, beliefs: Any) -> Any:
    return beliefs


@part
def _belief(self: Any, llr: Any) -> Any:
    return at_most(at_least(llr, -CERTAIN), CERTAIN)


@part
def _update_bits(
    self: Any, graph: Graph, memory: FloatMemory, channel: np.ndarray, edges: np.ndarray
) -> None:
    start, beliefs, messages = graph.bit_start, memory.beliefs, memory.messages
    for v in range(len(beliefs)):
        belief = get(channel, v)
        for q in range(np.uint64(start[v]), np.uint64(start[v + 1])):
            belief += get(messages, edges[q])
        put(beliefs, v, belief)


_lean = part(_unchanged)


@with_methods
class LlrMinSum(NamedTuple):
    undecided: float
    most_message: float

    llrs, belief, lean, update_bits = _unchanged, _belief, _lean, _update_bits  # type: ignore[misc]

    @part
    def update_checks(self, graph: Graph, memory: FloatMemory, is_layered: bool) -> None:
        """A check needs only its two least sizes, and the parity of its signs."""
        start, bits = graph.check_start, graph.bits
        beliefs, messages, scratch, state, signs = memory
        fresh, scale, offset = get(state, FRESH), get(state, SCALE), get(state, OFFSET)
        strain = filled(0)
        for c in range(start.size - 1):
            first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
            least, second, parity = filled(WIDE_CAP), filled(WIDE_CAP), _first_parity(signs, c)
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
class LlrSumProduct(NamedTuple):
    """About half as fast as on odds."""

    undecided: float

    llrs, belief, lean, update_bits = _unchanged, _belief, _lean, _update_bits  # type: ignore[misc]

    @part
    def update_checks(self, graph: Graph, memory: FloatMemory, is_layered: bool) -> None:
        """As on odds, after a shift that brings the check's least sizes into range.

        Large sizes combine as −log Σ exp(−|t|), so a shift of the inputs only shifts the output. The least
        input has a shift of its own, since the others may lie out of range beyond it.
        """
        start, bits = graph.check_start, graph.bits
        beliefs, messages, scratch, state, signs = memory
        fresh = get(state, FRESH)
        for c in range(start.size - 1):
            first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
            least, second, parity = filled(WIDE_CAP), filled(WIDE_CAP), _first_parity(signs, c)
            for i in range(degree):
                p = np.uint64(first + i)
                t = get(beliefs, bits[p]) - if_negative(fresh, 0, get(messages, p))
                second = at_most(second, at_least(least, magnitude(t)))
                least, parity = at_most(least, magnitude(t)), bit_xor(parity, t)
                put(scratch, 3 * i, t)
            new_least = at_most(least, _NEGLIGIBLE)
            new_second = at_most(new_least + (second - least), 2 * _NEGLIGIBLE)
            before = filled(_LEAST_WIDE_FLIP)
            for i in range(degree):
                size = magnitude(get(scratch, 3 * i))
                size = if_negative(least - size, new_second + (size - second), new_least)
                odds = exp(0 - at_most(size, 3 * _NEGLIGIBLE))
                flip = odds / (1 + odds)
                put(scratch, 3 * i + 1, flip)
                put(scratch, 3 * i + 2, before)
                before = _just_one(before, flip)
            after = filled(0)
            for i in range(degree - 1, -1, -1):
                p, t = np.uint64(first + i), get(scratch, 3 * i)
                wrong, after = (
                    _just_one(get(scratch, 3 * i + 2), after),
                    _just_one(after, get(scratch, 3 * i + 1)),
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
