"""Min-sum in fixed point, on 32 or 64 frames at once, one in each lane of a vector.

Beliefs of up to 8 bits take a byte, and wider ones two. Frames wait in groups of 16, with a bit's 16 values
side by side, so that one table look-up moves them into whichever lanes are free.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu import integer_checks
from jaxldpc.decoding.cpu.integer_checks import FRACTION, KEPT, OFFSET, Limits, Memory
from jaxldpc.native.integers import (
    ALL,
    FRACTION_BITS,
    WIDTH,
    aligned_integers,
    at_most,
    bit_or,
    bit_xor,
    converted,
    get,
    if_below,
    like,
    looked_up,
    magnitude,
    minus,
    negatives,
    put,
)
from jaxldpc.native.kernel import coin, inlined, part
from jaxldpc.native.lanes import lowest_bit
from jaxldpc.native.methods import with_methods
from jaxldpc.values.channels import Channel, quantised
from jaxldpc.values.channels.channel import Sampler
from jaxldpc.values.channels.quantised import GROUP
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.decoders.arithmetic import NUDGE, FixedPoint

_BITS_A_LOOK, _CHECKS_A_LOOK = 8, 16
_SPOT_CHECKS = 8
"""One check in so many is tried outright, which rules out the lanes that have many wrong bits."""


@with_methods
class IntegerLanes(NamedTuple):
    memory: Memory
    limits: Limits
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
            Memory(beliefs, messages, scratch, aligned_integers(3, np.int16), signs),
            Limits(arithmetic.most_message, -arithmetic.most_belief, top, is_scaled, has_syndrome),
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

    def packed(self, ratios: np.ndarray) -> np.ndarray:
        """Rows of log P(0)/P(1), as `admit` takes them."""
        return quantised.grouped(FixedPoint(self.bits, self.step).quantise(ratios))

    def sampler(self, channel: Channel, noise: float, n: int, punctured: Sequence[int]) -> Sampler:
        """It draws frames as `admit` takes them."""
        most = self.limits.message
        chances = channel.cells(noise, (np.arange(-most, most) + 0.5) * self.step)
        if chances is not None:
            return quantised.sampler(chances, n, punctured)
        draw = channel.sampler(noise, n, punctured)
        return lambda key, first, count: quantised.rounded(draw(key, first, count), n, self.step, most)

    def ratios(self, beliefs: np.ndarray) -> np.ndarray:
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
            integer_checks.layered(graph, self.memory, self.limits)
        else:
            integer_checks.flooding(graph, self.memory, self.limits, self.channel, self.edges)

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
    ratios = np.floor(distinct[:, None] * sizes + NUDGE) / sizes
    return np.ceil(ratios.max(1) * 2**FRACTION_BITS)[places]


@part
def _broken(graph: Graph, memory: Memory, limits: Limits) -> int:
    """The lanes in which a check fails."""
    start, bits, beliefs = graph.check_start, graph.bits, memory.beliefs
    broken = like(get(beliefs, 0), 0)
    for c in range(start.size - 1):
        parity = integer_checks.first_parity(memory, c, limits.has_syndrome)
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
