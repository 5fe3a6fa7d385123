"""Lists of stopping sets. A list is an array with one set in each row, padded with −1."""

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.native.kernel import kernel, mix

KEEP, TRY, DROP, NEEDED = range(4)
"""What `thin` does with a bit: nothing, see whether it could go, or take it out. The last is its answer."""


def sizes(sets: np.ndarray) -> np.ndarray:
    return (sets >= 0).sum(1)


def distinct(sets: np.ndarray) -> np.ndarray:
    """The index of each different set's first row."""
    return np.sort(np.unique(_hashes(sets), return_index=True)[1])


def grouped(sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each different set, and for each row which of those it is."""
    return np.unique(_hashes(sets), return_index=True, return_inverse=True)[1:]


def chances(sets: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """The probability that each set is wholly erased."""
    return np.append(probability, 1.0)[sets].prod(1)


@kernel
def _hashes(sets: np.ndarray) -> np.ndarray:
    result = np.zeros(len(sets), np.uint64)
    for i in range(len(sets)):
        for v in sets[i]:
            if v >= 0:
                result[i] += mix(np.uint64(v + 1))
    return result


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
