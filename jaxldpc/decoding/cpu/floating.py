"""Belief propagation in float32, on 16 frames at once, one in each lane of a vector.

The schedules are here. A check rule brings the form in which it holds a belief, and its pass over the checks.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.native.floats import (
    WIDTH,
    aligned_floats,
    at_most,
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
from jaxldpc.native.kernel import coin, inlined, part
from jaxldpc.native.methods import with_methods
from jaxldpc.values.channels.channel import Channel, Sampler
from jaxldpc.values.decoders import Decoder

FRESH, SCALE, OFFSET, STRAIN, WRONG = range(5)
"""The rows of `Memory.state`. FRESH is negative where a frame is new, and has no messages yet. STRAIN is
negative where the last pass met a broken check whose inputs were all past `NEAR_CAP`."""
NEAR_CAP = 0.5
"""Of the cap on messages. The cap changes no decision until evidence of this size stands on both sides."""
_SCRATCH_AN_EDGE = 3
_ALL = 2**WIDTH - 1
_CHECKS_A_LOOK = 16
"""Between two looks at whether every lane has already failed one."""


class Memory(NamedTuple):
    """Each row is a vector."""

    beliefs: np.ndarray
    messages: np.ndarray
    """For each edge, its check's last message, in the form that takes it out of its bit's belief."""
    scratch: np.ndarray
    state: np.ndarray
    signs: np.ndarray
    """For each check, (−1)^s of its bit of the syndrome. It is empty where there is none."""


@inlined
def first_parity(signs: np.ndarray, c: int) -> Any:
    """It is negative where the bits of check c must sum to 1."""
    return get(signs, c) if len(signs) else filled(0)


@inlined
def just_one(one: Any, other: Any) -> Any:
    """The chance that just one of two independent bits is wrong."""
    return fused(fused(other, -2, 1), one, other)


@inlined
def _is_wrong(lean: float, tie: float, key: np.uint64, v: int) -> bool:
    return coin(key, v) if abs(lean) < tie else lean < 0


@with_methods
class FloatLanes(NamedTuple):
    rule: Any
    memory: Memory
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
        cls, graph: Graph, decoder: Decoder, rule: Any, is_zero_word: bool, syndrome_bits: int
    ) -> "FloatLanes":
        widest = int(graph.check_degrees().max(initial=0))
        rows = graph.n, graph.bits.size, _SCRATCH_AN_EDGE * widest, WRONG + 1, syndrome_bits
        flooded = graph.bits[: 0 if decoder.form.is_layered else None]
        return cls(
            rule,
            Memory._make(aligned_floats(count, 1.0) for count in rows),
            aligned_floats(0 if decoder.form.is_layered else graph.n, 1.0),
            np.argsort(flooded, kind="stable").astype(np.uint32),
            decoder.corrections().astype(np.float32),
            aligned_floats(-(-graph.n // WIDTH), 0.0).ravel(),
            is_zero_word,
        )

    @property
    def width(self) -> int:
        return WIDTH

    def packed(self, ratios: np.ndarray) -> np.ndarray:
        """Rows of log P(0)/P(1), as `admit` takes them."""
        return np.ascontiguousarray(ratios, np.float32)

    def sampler(self, channel: Channel, noise: float, n: int, punctured: Sequence[int]) -> Sampler:
        """It draws frames as `admit` takes them."""
        return channel.sampler(noise, n, punctured)

    def ratios(self, beliefs: np.ndarray) -> np.ndarray:
        """The log P(0)/P(1) of what `read` gave."""
        return self.rule.ratios(beliefs)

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
            parity = first_parity(signs, c)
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
