"""Minimal stopping sets: every one up to a size, by branch and bound, or one inside a larger stopping set.

A check that the growing set touches once is open, and one of its other bits must join. The search branches
on the open check with the fewest candidates, and bars each candidate from the branches after its own.

In a quasi-cyclic graph every set has a rotation that holds the first bit of its first block column. So the
search starts from that bit alone, and then bars the whole block column.
"""

import threading
from collections.abc import Callable
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.floors.floor import Floor
from jaxldpc.native.kernel import kernel
from jaxldpc.native.workers import in_order

MAX_SETS = 200_000
_TASKS = 64
_BITS_IN_ALL = 1_000_000
"""Each task clears scratch for the whole graph, so a long one gets fewer tasks."""
_NODES_A_SLICE = 50_000
"""Between two looks at the clock. A search that is no longer than this runs even when its budget is spent."""

KEEP, TRY, DROP, NEEDED = range(4)
"""What `thin` does with a bit: nothing, see whether it could go, or take it out. The last is its answer."""


class Enumeration(NamedTuple):
    """The sets, the nodes visited, and whether the search ran to its end."""

    sets: np.ndarray
    nodes: int
    complete: bool


class _Branching(NamedTuple):
    """All that a search needs to go on."""

    barred: np.ndarray
    """For each bit, 0 if it is free, and else 1 + the depth that barred it."""
    cover: np.ndarray
    """The number of each bit's open checks."""
    touched: np.ndarray
    open_checks: np.ndarray
    slot: np.ndarray
    """Each open check's place in ``open_checks``."""
    scratch: np.ndarray
    path: np.ndarray
    """At each depth: the member, the check that is branched on, and the socket of its next candidate."""
    place: np.ndarray
    """The roots done, the sets found, the depth, the open checks, the next bit, and whether it joins."""

    @classmethod
    def of(cls, graph: Graph, size: int) -> "_Branching":
        n, m = graph.n, graph.check_start.size - 1
        return cls(
            barred=np.zeros(n, np.int32),
            cover=np.zeros(n, np.int32),
            touched=np.zeros(m, np.int32),
            open_checks=np.zeros(m, np.uint32),
            slot=np.zeros(m, np.int64),
            scratch=np.zeros((2, m), np.int64),
            path=np.zeros((3, size + 1), np.int64),
            place=np.zeros(6, np.int64),
        )


def all_sets(
    graph: Graph, size: int, threads: int = 1, budget: Budget = UNLIMITED, z: int = 1
) -> Enumeration:
    """All minimal stopping sets of at most ``size`` bits, unless the budget's end or `MAX_SETS` comes first.

    A quasi-cyclic graph may give its ``z``, which saves time and changes nothing else.
    """
    found = all_orbits(graph, size, threads, budget, z)
    floor = Floor.empty(z).joined(found.sets)
    if floor.copies.sum() > MAX_SETS:
        return found._replace(complete=False)
    return found._replace(sets=floor.unfolded().sets)


def all_orbits(
    graph: Graph, size: int, threads: int = 1, budget: Budget = UNLIMITED, z: int = 1
) -> Enumeration:
    """As `all_sets`, with one set for all its rotations."""
    order = z * np.argsort(-graph.bit_degrees()[::z], kind="stable")  # high degrees die fast, and are barred
    wanted = 1 if threads == 1 else min(_TASKS, max(2 * threads, _BITS_IN_ALL // graph.n))
    tasks = min(wanted, order.size)
    ends = np.linspace(0, order.size, tasks + 1).astype(int)
    stop = threading.Event()

    def work(task: tuple[int, int]) -> Enumeration:
        first, last = task
        state = _Branching.of(graph, size)
        state.barred.reshape(-1, z)[order[:first] // z] = 1
        return _run(graph, state, order[first:last], z, MAX_SETS, lambda: stop.is_set() or budget.is_over)

    parts: list[Enumeration] = []
    nodes = count = 0
    with closing(in_order(work, pairwise(ends), threads, stop.set)) as results:
        for part in results:
            parts.append(part)
            nodes, count = nodes + part.nodes, count + len(part.sets)
            if not part.complete or count > MAX_SETS or (nodes > _NODES_A_SLICE and budget.is_over):
                break
    sets = np.concatenate([part.sets for part in parts])
    complete = len(parts) == tasks and parts[-1].complete and count <= MAX_SETS
    return Enumeration(Floor.empty(z).joined(sets).sets, nodes, complete)


def sets_through(graph: Graph, bits: list[int], size: int, most: int, budget: Budget) -> Enumeration:
    """The minimal stopping sets that hold any of ``bits``. It gives up past ``most`` of them."""
    return _run(graph, _Branching.of(graph, size), np.array(bits, np.int64), 1, most, lambda: budget.is_over)


def _run(
    graph: Graph, state: _Branching, roots: np.ndarray, z: int, most: int, must_stop: Callable[[], bool]
) -> Enumeration:
    rows, nodes = np.empty((most + 1, state.path.shape[1] - 1), np.int32), 0
    while True:
        nodes += _search(graph, state, roots, z, rows, _NODES_A_SLICE)
        done, found = state.place[:2].tolist()
        if done == roots.size or found > most or must_stop():
            return Enumeration(rows[:found].copy(), nodes, done == roots.size)


@kernel
def _search(
    graph: Graph, state: _Branching, roots: np.ndarray, z: int, rows: np.ndarray, most_nodes: int
) -> int:
    """Go on until the roots are done, ``rows`` is full, or so many nodes are visited. Returns how many."""
    check_start, bits, bit_start, checks = graph
    barred, cover, touched, open_checks, slot, scratch, path, place = state
    members, branch, cursor = path[0], path[1], path[2]
    done, found, depth, opened, v, sign = place[0], place[1], place[2], place[3], place[4], place[5]
    n, size, nodes = bit_start.size - 1, rows.shape[1], 0

    while done < roots.size:
        if depth == 0:
            v, sign = roots[done], 1
            barred[v] = 1
        while True:
            if nodes == most_nodes or found == len(rows):
                place[0], place[1], place[2] = done, found, depth
                place[3], place[4], place[5] = opened, v, sign
                return nodes
            # Add or remove bit v, and keep the open checks and their covers up to date.
            for p in range(bit_start[v], bit_start[v + 1]):
                c = checks[p]
                change = (touched[c] + sign == 1) - (touched[c] == 1)
                touched[c] += sign
                if change > 0:
                    open_checks[opened], slot[c], opened = c, opened, opened + 1
                elif change < 0:
                    opened -= 1
                    open_checks[slot[c]] = open_checks[opened]
                    slot[open_checks[opened]] = slot[c]
                if change:
                    for q in range(check_start[c], check_start[c + 1]):
                        cover[bits[q]] += change
            if sign < 0:
                depth -= 1
                if depth == 0:
                    break
            else:
                members[depth], depth, nodes = v, depth + 1, nodes + 1
                branch[depth] = -1
                if opened == 0:
                    for i in range(size):
                        rows[found, i] = members[i] if i < depth else -1
                    found += shrink(graph, members[:depth].copy(), depth, scratch[0], scratch[1]) == depth
                elif depth < size:
                    # A bit that covers k open checks pays for 1/k of each, which bounds the bits to come.
                    needed, fewest = 0.0, n + 1
                    for i in range(opened):
                        c, most, candidates = open_checks[i], 0, 0
                        for q in range(check_start[c], check_start[c + 1]):
                            free = barred[bits[q]] == 0
                            most, candidates = max(most, cover[bits[q]] * free), candidates + free
                        needed += 1 / most if most else np.inf
                        if needed > size - depth + 1e-9:
                            branch[depth] = -1
                            break
                        if candidates < fewest:
                            fewest, branch[depth], cursor[depth] = candidates, c, check_start[c]

            # Go down to the next candidate, or free this level's candidates and go up.
            v, sign, c = members[depth - 1], -1, branch[depth]
            if c >= 0:
                while cursor[depth] < check_start[c + 1] and sign < 0:
                    u = np.int64(bits[cursor[depth]])
                    cursor[depth] += 1
                    if barred[u] == 0:
                        barred[u] = depth + 1
                        if depth + 1 < size or cover[u] >= opened:  # the last bit must close every check
                            v, sign = u, 1
                if sign < 0:
                    for q in range(check_start[c], check_start[c + 1]):
                        if barred[bits[q]] == depth + 1:
                            barred[bits[q]] = 0
        for bit in range(roots[done], roots[done] + z):
            barred[bit] = 1
        done += 1
    place[0], place[1] = done, found
    return nodes


@kernel
def still_stopping(graph: Graph, sets: np.ndarray) -> np.ndarray:
    """Which rows are stopping sets of this graph."""
    touched, result = np.zeros(graph.check_start.size, np.int32), np.ones(len(sets), np.bool_)
    for i in range(len(sets)):
        single = 0
        for sign in (1, -1):
            for v in sets[i]:
                if v < 0:
                    break
                for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
                    c = graph.checks[p]
                    single += (touched[c] + sign == 1) - (touched[c] == 1)
                    touched[c] += sign
            result[i] &= single == 0
    return result


@kernel
def shrink(graph: Graph, members: np.ndarray, size: int, touched: np.ndarray, owners: np.ndarray) -> int:
    """Cut the stopping set ``members[:size]`` down to a minimal one, and return its size.

    ``touched`` and ``owners`` are zeroed scratch, one entry a check, and are left zeroed. A check's
    owner is the XOR of its members' positions, which names the last one.
    """
    return thin(graph, members, np.full(size, DROP, np.int8), size, touched, owners)


@kernel
def thin(
    graph: Graph, members: np.ndarray, fates: np.ndarray, most: int, touched: np.ndarray, owners: np.ndarray
) -> int:
    """Take bits out of a stopping set in turn, with those that then peel, unless none would be left.

    ``fates`` has an entry for each member, and comes back as `NEEDED` for those tried that could not go.
    Returns the size of what is left, or 0 as soon as over ``most`` are needed. Scratch is as in `shrink`.
    """
    size = fates.size
    inside, removed = np.ones(size, np.bool_), np.empty(size, np.int64)
    for i in range(size):
        _toggle(graph, members[i], i, 1, touched, owners)
    left, needed = size, 0
    for first in range(size):
        if not inside[first] or fates[first] == KEEP or needed > most:
            continue
        removed[0], inside[first], count, done, doomed = first, False, 1, 0, False
        while done < count and not doomed:
            v = members[removed[done]]
            _toggle(graph, v, removed[done], -1, touched, owners)
            done += 1
            for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
                c = graph.checks[p]
                if touched[c] == 1 and inside[owners[c]]:
                    removed[count], inside[owners[c]], count = owners[c], False, count + 1
                    doomed |= fates[owners[c]] == NEEDED  # losing that bit is known to unravel everything
        if doomed or count == left:
            fates[first], needed = NEEDED, needed + 1
        if fates[first] == DROP:
            left -= count
            continue
        for k in range(count):
            inside[removed[k]] = True
            if k < done:
                _toggle(graph, members[removed[k]], removed[k], 1, touched, owners)
    kept = 0
    for i in range(size):
        if inside[i]:
            _toggle(graph, members[i], i, -1, touched, owners)
            members[kept], kept = members[i], kept + 1
    return kept if needed <= most else 0


@kernel
def _toggle(graph: Graph, v: int, position: int, sign: int, touched: np.ndarray, owners: np.ndarray) -> None:
    for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
        touched[graph.checks[p]] += sign
        owners[graph.checks[p]] ^= position
