"""The passes of fixed-point min-sum. With M the largest message, a check does this for each of its bits:

t       = clip(belief − message)
message = (the others' signs)·max(⌊scale·min(the others' |t|, M)⌋ − offset, 0)
belief  = clip(t + message)
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from jaxldpc.codes.graph import Graph
from jaxldpc.native.integers import (
    WIDTH,
    at_least,
    at_most,
    bit_and,
    bit_xor,
    converted,
    get,
    if_equal,
    less_or_zero,
    like,
    magnitude,
    minus,
    on_stack,
    pinned,
    plus,
    put,
    scaled,
    signed,
)
from jaxldpc.native.kernel import inlined, part

KEPT, FRACTION, OFFSET = range(3)
"""The rows of `Memory.state`. The first is 0 where a frame is new and has no messages yet, and else −1."""
_EDGES_A_SUM = 200
"""So many messages cannot overflow 16 bits."""


class Memory(NamedTuple):
    """Each row is a vector."""

    beliefs: np.ndarray
    messages: np.ndarray
    scratch: np.ndarray
    state: np.ndarray
    signs: np.ndarray
    """For each check, (−1)^s of its bit of the syndrome. It is empty where there is none."""


class Limits(NamedTuple):
    message: int
    bottom: int
    top: int | None
    """Of a belief. None where the integers saturate there by themselves."""
    is_scaled: bool | None
    """None for false, so that the scaling is not even compiled: a branch in a check costs it registers."""
    has_syndrome: bool | None
    """Likewise."""


@inlined
def _clip(value: Any, bottom: int, top: int | None) -> Any:
    value = at_least(value, like(value, bottom))
    return value if top is None else at_most(value, like(value, top))


@inlined
def _scaled(size: Any, state: np.ndarray, is_scaled: bool | None) -> Any:
    return size if is_scaled is None else scaled(size, get(state, FRACTION))


@inlined
def first_parity(memory: Memory, c: int, has_syndrome: bool | None) -> Any:
    """It is negative where the bits of check c must sum to 1."""
    return like(get(memory.beliefs, 0), 0) if has_syndrome is None else get(memory.signs, c)


@inlined
def _check(
    degree: int, first: int, parity: Any, scratch: np.ndarray, bits: np.ndarray, memory: Memory, rule: Any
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
def _rule(memory: Memory, limits: Limits, is_layered: bool) -> Any:
    """What stays the same throughout a pass."""
    most, state = like(get(memory.beliefs, 0), limits.message), memory.state
    kept, offset = converted(get(state, KEPT), most), converted(get(state, OFFSET), most)
    return most, limits.bottom, limits.top, kept, limits.is_scaled, offset, is_layered


@part
def layered(graph: Graph, memory: Memory, limits: Limits) -> None:
    """The usual degrees each get a copy of `_check` with no loop left in it, which is a tenth quicker."""
    start, bits, rule = graph.check_start, graph.bits, _rule(memory, limits, True)
    registers = carray(on_stack(memory.beliefs, 10), (10, WIDTH))
    for c in range(start.size - 1):
        first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
        parity = first_parity(memory, c, limits.has_syndrome)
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
def flooding(graph: Graph, memory: Memory, limits: Limits, channel: np.ndarray, edges: np.ndarray) -> None:
    """A belief is the channel's value and all its messages, clipped once."""
    start, rule = graph.check_start, _rule(memory, limits, False)
    for c in range(start.size - 1):
        first, degree = np.int64(start[c]), np.int64(start[c + 1]) - np.int64(start[c])
        parity = first_parity(memory, c, limits.has_syndrome)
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
