"""Find sets of bits that leave few checks open, by greedy walks. A check is open if the set touches it once.

A walk adds the bit that opens the fewest checks, and while too many are open it drops the bit that closes the
most. So cycles stay and trees go, which finds dense sets that no channel would erase in a lifetime. It looks
one bit ahead: a new check counts for less if another of its bits is on an open check too.
"""

from typing import NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.floors.sets import shrink
from jaxldpc.native.kernel import below, kernel, word
from jaxldpc.native.workers import ABANDON

WALKS, STEPS = 128, 200
SHORT_STEPS, LONG_EVERY = 40, 8
"""Most walks are short, since a small set is found soon or not at all."""
OPEN_A_DEGREE = 2, 4
"""A walk allows so many open checks for each edge of its first bit, at the least and at the most."""
TABU = 8
"""Steps before a bit that has left may come back."""
_TIES = 1024
_NONE = 2**62


class _Walk(NamedTuple):
    touched: np.ndarray
    opens: np.ndarray
    """For each bit, the change in the open checks if it joined."""
    barred: np.ndarray
    """For each bit, the step until which it may not join."""
    members: np.ndarray
    beside: np.ndarray
    """For each bit, its open checks."""
    near: np.ndarray
    """For each check, the sum of that over its bits."""


def walk(graph: Graph, starts: np.ndarray, width: int, key: np.uint64, stop: np.ndarray) -> np.ndarray:
    """Minimal stopping sets, from a walk that starts with each padded set of ``starts``."""
    state = _Walk(
        np.zeros(graph.check_start.size, np.int64),
        graph.bit_degrees(),
        np.zeros(graph.n, np.int64),
        np.zeros(width + 1, np.int64),
        np.zeros(graph.n, np.int32),
        np.zeros(graph.check_start.size, np.int32),
    )
    rows = np.full((len(starts), width), -1, np.int32)
    _walks(graph, state, starts, key, stop, rows)
    return rows[rows[:, 0] >= 0]


@kernel
def _walks(
    graph: Graph, state: _Walk, starts: np.ndarray, key: np.uint64, stop: np.ndarray, rows: np.ndarray
) -> None:
    members, scratch = state.members, np.zeros((2, graph.check_start.size), np.int64)
    for i in range(len(starts)):
        coins, size, opened = word(key, i), 0, 0
        for v in starts[i]:
            if v >= 0:
                opened += _move(graph, state, v, 1)
                members[size], state.barred[v], size = v, _NONE, size + 1
        degree = np.int64(graph.bit_start[members[0] + 1]) - np.int64(graph.bit_start[members[0]])
        allowed = OPEN_A_DEGREE[0] * degree + below(
            coins, 0, (OPEN_A_DEGREE[1] - OPEN_A_DEGREE[0]) * degree + 1
        )
        for step in range(i * STEPS, i * STEPS + (SHORT_STEPS if i % LONG_EVERY else STEPS)):
            if opened == 0 or stop[0] == ABANDON:
                break
            ties = word(coins, step + 1)
            v = _best_to_add(graph, state, size, step, ties) if size < rows.shape[1] else -1
            if v >= 0 and (opened <= allowed or state.opens[v] < 0):
                opened += _move(graph, state, v, 1)
                members[size], state.barred[v], size = v, _NONE, size + 1
            elif size > 1:
                place = _best_to_drop(graph, state, size, ties)
                v, size = members[place], size - 1
                opened += _move(graph, state, v, -1)
                members[place], state.barred[v] = members[size], step + TABU
        for v in members[:size]:
            _move(graph, state, v, -1)
            state.barred[v] = 0
        if opened == 0:
            for k in range(shrink(graph, members, size, scratch[0], scratch[1])):
                rows[i, k] = members[k]


@kernel
def _move(graph: Graph, state: _Walk, v: int, sign: int) -> int:
    """Add or drop bit v, and return the change in the open checks."""
    change = 0
    for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
        c = graph.checks[p]
        before, after = state.touched[c], state.touched[c] + sign
        state.touched[c] = after
        opened = (after == 1) - (before == 1)
        change += opened
        for q in range(graph.check_start[c], graph.check_start[c + 1]):
            u = graph.bits[q]
            state.opens[u] += (after == 0) - (before == 0) - opened
            state.beside[u] += opened
            for r in range(graph.bit_start[u], graph.bit_start[u + 1]):
                state.near[graph.checks[r]] += opened
    return change


@kernel
def _best_to_add(graph: Graph, state: _Walk, size: int, step: int, ties: np.uint64) -> int:
    best, least = -1, _NONE
    for v in state.members[:size]:
        for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
            c = graph.checks[p]
            if state.touched[c] != 1:
                continue
            for q in range(graph.check_start[c], graph.check_start[c + 1]):
                u = graph.bits[q]
                cost = state.opens[u] * _TIES + _tie(ties, u)
                for r in range(graph.bit_start[u], graph.bit_start[u + 1]):
                    d = graph.checks[r]
                    cost -= _TIES * ((state.touched[d] == 0) & (state.near[d] > state.beside[u]))
                if cost < least and state.barred[u] <= step:
                    best, least = u, cost
    return best


@kernel
def _best_to_drop(graph: Graph, state: _Walk, size: int, ties: np.uint64) -> int:
    best, least = 0, _NONE
    for i in range(size):
        v = state.members[i]
        cost = _tie(ties, v)
        for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
            touched = state.touched[graph.checks[p]]
            cost += _TIES * ((touched == 2) - (touched == 1))
        if cost < least:
            best, least = i, cost
    return best


@kernel
def _tie(ties: np.uint64, v: int) -> int:
    """A number below `_TIES`, by multiplicative hashing."""
    return int(np.int64(((ties | np.uint64(1)) * np.uint64(v + 1)) >> np.uint64(54)))
