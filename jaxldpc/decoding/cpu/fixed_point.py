"""Min-sum in fixed point, on 32 or 64 frames at once, one in each lane of a vector.

With M the largest message, a check does this for each of its bits:

    t       = clip(belief − message)
    message = (the others' signs)·max(⌊scale·min(the others' |t|, M)⌋ − offset, 0)
    belief  = clip(t + message)

Beliefs of up to 8 bits take a byte, and wider ones two. Frames wait in groups of 16, with a bit's 16 values
side by side, so that one table look-up moves them into whichever lanes are free.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu import quantised
from jaxldpc.decoding.cpu.draws import Draw, drawing
from jaxldpc.decoding.cpu.quantised import GROUP
from jaxldpc.native.integers import (
    ALL,
    FRACTION_BITS,
    WIDTH,
    aligned_integers,
    at_least,
    at_most,
    bit_and,
    bit_or,
    bit_xor,
    converted,
    get,
    if_below,
    if_equal,
    less_or_zero,
    like,
    looked_up,
    magnitude,
    minus,
    negatives,
    on_stack,
    pinned,
    plus,
    put,
    scaled,
    signed,
)
from jaxldpc.native.kernel import inlined, part, with_methods
from jaxldpc.native.lanes import lowest_bit
from jaxldpc.native.randoms import coin
from jaxldpc.values.arithmetic import NUDGE, FixedPoint
from jaxldpc.values.channels import Channel
from jaxldpc.values.decoders import Decoder

_BITS_A_LOOK, _CHECKS_A_LOOK = 8, 16
_SPOT_CHECKS = 8
"""One check in so many is tried outright, which rules out the lanes that have many wrong bits."""
KEPT, FRACTION, OFFSET = range(3)
"""The rows of `IntegerMemory.state`. KEPT is 0 where a frame is new and has no messages yet, and else −1."""
_EDGES_A_SUM = 200
"""So many messages cannot overflow 16 bits."""


class IntegerMemory(NamedTuple):
    """Each row is a vector."""

    beliefs: np.ndarray
    messages: np.ndarray
    scratch: np.ndarray
    state: np.ndarray
    signs: np.ndarray
    """For each check, (−1)^s of its bit of the syndrome. It is empty where there is none."""


class Saturation(NamedTuple):
    message: int
    bottom: int
    top: int | None
    """Of a belief. None where the integers saturate there by themselves."""
    is_scaled: bool | None
    """None for false, so that the scaling is not even compiled: a branch in a check costs it registers."""
    has_syndrome: bool | None
    """Likewise."""


@with_methods
class IntegerLanes(NamedTuple):
    memory: IntegerMemory
    limits: Saturation
    channel: np.ndarray
    """Flooding starts each round of beliefs afresh from this. It is empty for the layered schedule."""
    edges: np.ndarray
    """For flooding, the edges in the order of their bits."""
    corrections: np.ndarray
    """For each iteration, the scale as a 16-bit fraction, and the offset in steps."""
    places: np.ndarray
    """Scratch: for each lane, its new frame's place in each of two groups."""
    is_zero_word: bool
    """Whether the frames stand for random words. A belief of 0 is then wrong half of the time."""
    bits: int
    step: float

    @classmethod
    def of(
        cls, graph: Graph, decoder: Decoder, arithmetic: FixedPoint, is_zero_word: bool, syndrome_bits: int
    ) -> "IntegerLanes":
        kind = np.int8 if arithmetic.most_belief <= np.iinfo(np.int8).max else np.int16
        is_layered, (scales, offsets) = decoder.form.is_layered, decoder.corrections()
        beliefs = aligned_integers(-(-graph.n // _BITS_A_LOOK) * _BITS_A_LOOK, kind)
        beliefs.fill(1)
        messages, scratch, signs = (
            aligned_integers(rows, kind)
            for rows in (graph.bits.size, graph.check_degrees().max(), syndrome_bits)
        )
        top = None if arithmetic.most_belief == np.iinfo(kind).max else arithmetic.most_belief
        is_scaled, has_syndrome = bool((scales < 1).any()) or None, syndrome_bits > 0 or None
        return cls(
            IntegerMemory(beliefs, messages, scratch, aligned_integers(3, np.int16), signs),
            Saturation(arithmetic.most_message, -arithmetic.most_belief, top, is_scaled, has_syndrome),
            aligned_integers(0 if is_layered else graph.n, kind),
            np.argsort(graph.bits[: 0 if is_layered else None], kind="stable").astype(np.uint32),
            np.array([_fractions(scales, arithmetic.most_message), arithmetic.quantise(offsets)], np.int64),
            aligned_integers(2, np.int8),
            is_zero_word,
            arithmetic.bits,
            arithmetic.step,
        )

    @property
    def width(self) -> int:
        return WIDTH

    def packed(self, llrs: np.ndarray) -> np.ndarray:
        """Rows of log P(0)/P(1), as `admit` takes them."""
        return quantised.grouped(FixedPoint(self.bits, self.step).quantise(llrs))

    def sampler(self, channel: Channel, noise: float, n: int, punctured: Sequence[int]) -> Draw:
        """It draws frames as `admit` takes them."""
        most = self.limits.message
        chances = channel.cells(noise, (np.arange(-most, most) + 0.5) * self.step)
        if chances is not None:
            return quantised.drawing(chances, n, punctured)
        draw = drawing(channel, noise, n, punctured)
        return lambda key, first, count: quantised.rounded(draw(key, first, count), n, self.step, most)

    def llrs(self, beliefs: np.ndarray) -> np.ndarray:
        """The log P(0)/P(1) of what `read` gave."""
        return beliefs * np.float32(self.step)

    @part
    def admit(self, groups: np.ndarray, incoming: np.ndarray) -> None:
        """Start frame ``incoming[lane]`` in each lane where that is not negative. They are consecutive."""
        beliefs, channel, places, rows = self.memory.beliefs, self.channel, self.places, groups.shape[1]
        first = last = incoming.max()
        for frame in incoming:
            first = frame if 0 <= frame < first else first
        for group in range(max(first, 0) // GROUP, last // GROUP + 1, 2):
            for lane in range(WIDTH):
                for half in range(2):
                    is_here = incoming[lane] // GROUP == group + half
                    places[half, lane] = incoming[lane] % GROUP if is_here else -1
            one, other, following = get(places, 0), get(places, 1), min(group + 1, last // GROUP)
            for target in (beliefs, channel):
                zero = like(get(beliefs, 0), 0)
                stays = converted(if_below(one, like(one, 0), other, one), zero)
                for v in range(min(len(target), rows)):
                    new = bit_or(
                        looked_up(groups, group * rows + v, one),
                        looked_up(groups, following * rows + v, other),
                    )
                    put(target, v, if_below(stays, zero, get(target, v), converted(new, zero)))

    @part
    def iterate(self, graph: Graph, ages: np.ndarray) -> None:
        """One pass over all checks. ``ages`` counts the passes that each lane's frame has had."""
        state = self.memory.state
        for lane in range(WIDTH):
            state[KEPT, lane] = -1 if ages[lane] else 0
            state[FRACTION, lane] = self.corrections[0, ages[lane]]
            state[OFFSET, lane] = self.corrections[1, ages[lane]]
        if len(self.channel) == 0:
            _layered(graph, self.memory, self.limits)
        else:
            _flooding(graph, self.memory, self.limits, self.channel, self.edges)

    @part
    def survey(self, graph: Graph, keys: np.ndarray) -> tuple[int, int]:
        """Masks of the lanes that hold a codeword, and of some that hold the zero word."""
        if self.is_zero_word:
            return _near_zero(graph, self.memory.beliefs, keys)
        return ALL & ~_broken(graph, self.memory, self.limits), 0

    @part
    def wrong_bits(self, lane: int, counted: np.ndarray, key: np.uint64) -> int:
        """How many of the ``counted`` bits are decided as 1."""
        beliefs, wrong = self.memory.beliefs, 0
        for v in counted:
            belief = beliefs[v, lane]
            wrong += belief < 0 or (belief == 0 and self.is_zero_word and coin(key, v))
        return wrong

    @part
    def strained(self) -> int:
        """Saturation is part of this arithmetic."""
        return 0

    @part
    def read(self, lane: int, frame: np.ndarray) -> None:
        beliefs = self.memory.beliefs
        for v in range(frame.size):
            frame[v] = beliefs[v, lane]


def _fractions(scales: np.ndarray, most: int) -> np.ndarray:
    """The least 16-bit fractions that give ⌊scale·m⌋ for every size m of a message."""
    distinct, places = np.unique(scales, return_inverse=True)
    sizes = np.arange(1, most + 1)
    least = np.floor(distinct[:, None] * sizes + NUDGE) / sizes
    return np.ceil(least.max(1) * 2**FRACTION_BITS)[places]


@part
def _broken(graph: Graph, memory: IntegerMemory, limits: Saturation) -> int:
    """The lanes in which a check fails."""
    start, bits, beliefs = graph.check_start, graph.bits, memory.beliefs
    broken = like(get(beliefs, 0), 0)
    for c in range(start.size - 1):
        parity = _first_parity(memory, c, limits.has_syndrome)
        for p in range(np.uint64(start[c]), np.uint64(start[c + 1])):
            parity = bit_xor(parity, get(beliefs, bits[p]))
        broken = bit_or(broken, parity)
        if c % _CHECKS_A_LOOK == 0 and negatives(broken) == ALL:
            break
    return negatives(broken)


@part
def _near_zero(graph: Graph, beliefs: np.ndarray, keys: np.ndarray) -> tuple[int, int]:
    """Only a check on a wrong bit can fail, and the first that is tried nearly always does."""
    check_start, bits, bit_start, checks = graph
    one, unbroken, clean = like(get(beliefs, 0), 1), ALL, ALL
    for c in range(0, check_start.size - 1, _SPOT_CHECKS):
        odd, tied = _parities(check_start, bits, beliefs, c)
        unbroken &= ~odd | tied
    for first in range(0, len(beliefs), _BITS_A_LOOK):
        least = one
        for i in range(_BITS_A_LOOK):
            least = at_most(least, get(beliefs, first + i))
        if not negatives(minus(least, one)) & unbroken:
            continue
        for v in range(first, min(first + _BITS_A_LOOK, bit_start.size - 1)):
            wrong = _ones(get(beliefs, v), v, keys, unbroken)
            clean &= ~wrong
            q = bit_start[v]
            while wrong & unbroken and q < bit_start[v + 1]:
                c = checks[q]
                odd, tied = _parities(check_start, bits, beliefs, c)
                if tied & wrong & unbroken:
                    odd = tied = 0
                    for p in range(check_start[c], check_start[c + 1]):
                        odd ^= _ones(get(beliefs, bits[p]), bits[p], keys, unbroken)
                unbroken, q = unbroken & (~odd | tied), q + 1
    return unbroken, clean & unbroken


@inlined
def _parities(check_start: np.ndarray, bits: np.ndarray, beliefs: np.ndarray, c: int) -> tuple[int, int]:
    """The lanes in which check c has an odd number of negative beliefs, and those in which it has a 0."""
    parity, one = like(get(beliefs, 0), 0), like(get(beliefs, 0), 1)
    least = one
    for p in range(np.uint64(check_start[c]), np.uint64(check_start[c + 1])):
        belief = get(beliefs, bits[p])
        parity, least = bit_xor(parity, belief), at_most(least, magnitude(belief))
    return negatives(parity), negatives(minus(least, one))


@inlined
def _ones(belief: Any, v: int, keys: np.ndarray, lanes: int) -> int:
    """Those of these lanes in which bit v is wrong."""
    wrong = negatives(belief) & lanes
    ties = np.uint64(negatives(minus(belief, like(belief, 1))) & lanes & ~wrong)
    while ties:
        lane = lowest_bit(ties)
        wrong |= coin(keys[lane], v) << lane
        ties &= ties - np.uint64(1)
    return wrong


@inlined
def _clip(value: Any, bottom: int, top: int | None) -> Any:
    value = at_least(value, like(value, bottom))
    return value if top is None else at_most(value, like(value, top))


@inlined
def _scaled(size: Any, state: np.ndarray, is_scaled: bool | None) -> Any:
    return size if is_scaled is None else scaled(size, get(state, FRACTION))


@inlined
def _first_parity(memory: IntegerMemory, c: int, has_syndrome: bool | None) -> Any:
    """It is negative where the bits of check c must sum to 1."""
    return like(get(memory.beliefs, 0), 0) if has_syndrome is None else get(memory.signs, c)


@inlined
def _check(
    degree: int,
    first: int,
    parity: Any,
    scratch: np.ndarray,
    bits: np.ndarray,
    memory: IntegerMemory,
    rule: Any,
) -> None:
    """It needs only the two least sizes, and the parity of the signs."""
    beliefs, messages = memory.beliefs, memory.messages
    most, bottom, top, kept, is_scaled, offset, is_layered = rule
    least, second = most, most
    for i in range(degree):
        p = np.uint64(first + i)
        t = _clip(minus(get(beliefs, bits[p]), bit_and(get(messages, p), kept)), bottom, top)
        second = pinned(at_most(second, at_least(least, magnitude(t))))
        least, parity = pinned(at_most(least, magnitude(t))), pinned(bit_xor(parity, t))
        put(scratch, i, t)
    usual = signed(less_or_zero(_scaled(least, memory.state, is_scaled), offset), parity)
    to_least = signed(less_or_zero(_scaled(second, memory.state, is_scaled), offset), parity)
    for i in range(degree):
        p, t = np.uint64(first + i), pinned(get(scratch, i))
        message = signed(if_equal(magnitude(t), least, to_least, usual), t)
        put(messages, p, message)
        if is_layered:
            put(beliefs, bits[p], _clip(plus(t, message), bottom, top))


@inlined
def _rule(memory: IntegerMemory, limits: Saturation, is_layered: bool) -> Any:
    """What stays the same throughout a pass."""
    most, state = like(get(memory.beliefs, 0), limits.message), memory.state
    kept, offset = converted(get(state, KEPT), most), converted(get(state, OFFSET), most)
    return most, limits.bottom, limits.top, kept, limits.is_scaled, offset, is_layered


@part
def _layered(graph: Graph, memory: IntegerMemory, limits: Saturation) -> None:
    """The usual degrees each get a copy of `_check` with no loop left in it, which is a tenth quicker."""
    start, bits, rule = graph.check_start, graph.bits, _rule(memory, limits, True)
    registers = carray(on_stack(memory.beliefs, 10), (10, WIDTH))
    for c in range(start.size - 1):
        first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
        parity = _first_parity(memory, c, limits.has_syndrome)
        if degree == 3:
            _check(3, first, parity, registers, bits, memory, rule)
        elif degree == 4:
            _check(4, first, parity, registers, bits, memory, rule)
        elif degree == 5:
            _check(5, first, parity, registers, bits, memory, rule)
        elif degree == 6:
            _check(6, first, parity, registers, bits, memory, rule)
        elif degree == 7:
            _check(7, first, parity, registers, bits, memory, rule)
        elif degree == 8:
            _check(8, first, parity, registers, bits, memory, rule)
        elif degree == 9:
            _check(9, first, parity, registers, bits, memory, rule)
        elif degree == 10:
            _check(10, first, parity, registers, bits, memory, rule)
        else:
            _check(degree, first, parity, memory.scratch, bits, memory, rule)


@part
def _flooding(
    graph: Graph, memory: IntegerMemory, limits: Saturation, channel: np.ndarray, edges: np.ndarray
) -> None:
    """A belief is the channel's value and all its messages, clipped once."""
    start, rule = graph.check_start, _rule(memory, limits, False)
    for c in range(start.size - 1):
        first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
        parity = _first_parity(memory, c, limits.has_syndrome)
        _check(degree, first, parity, memory.scratch, graph.bits, memory, rule)
    start, beliefs, messages = graph.bit_start, memory.beliefs, memory.messages
    wide = get(memory.state, KEPT)
    for v in range(len(channel)):
        first, end = np.int64(start[v]), np.int64(start[v + 1])
        if end - first > _EDGES_A_SUM:
            _long_sum(beliefs[v], channel[v], messages, edges[first:end], -limits.bottom)
            continue
        total = converted(get(channel, v), wide)
        for q in range(first, end):
            total = plus(total, converted(get(messages, edges[np.uint64(q)]), wide))
        put(beliefs, v, converted(_clip(total, limits.bottom, -limits.bottom), get(channel, v)))


@part
def _long_sum(
    belief: np.ndarray, channel: np.ndarray, messages: np.ndarray, edges: np.ndarray, most: int
) -> None:
    for lane in range(belief.size):
        total = np.int64(channel[lane])
        for p in edges:
            total += messages[p, lane]
        belief[lane] = min(max(total, -most), most)
