"""Two searches for light codewords: through every small set of bits, and around one bit that is set."""

import numpy as np

from jaxldpc.native.kernel import kernel, part
from jaxldpc.native.lanes import lowest_bit, ones

_SCALE, _SURE = 0.8, 1e50
_PAIRED, _TRIPLED = 24, 96
"""So many of the likeliest free bits are each tried with every other, and with the set bit in threes."""


@kernel
def every_word(
    graph: tuple[np.ndarray, ...], firsts: np.ndarray, z: int, size: int, steps: int, found: np.ndarray
) -> tuple[int, int]:
    """Write a rotation of each minimal word of ``size`` bits to ``found``, by branching on a broken check.

    ``firsts`` has the first bit of each block, by falling degree. It returns the words and the steps that are
    left, which are negative if they or the rows of ``found`` ran out.
    """
    check_start, bits, bit_start, checks = graph
    is_broken, barred_at = np.zeros(check_start.size, np.int64), np.zeros(bit_start.size, np.int64)
    word, check, edge = (
        np.zeros(size + 1, np.int64),
        np.zeros(size + 1, np.int64),
        np.zeros(size + 1, np.int64),
    )
    count = 0
    for first in firsts:
        degree, depth, broken, v = bit_start[first + 1] - bit_start[first], 0, 0, first
        while v >= 0:
            steps -= 1
            if steps < 0 or count == len(found):
                return count, -1
            word[depth], barred_at[v] = v, depth + 1
            broken += _flip(v, bit_start, checks, is_broken)
            depth, least, check[depth + 1] = depth + 1, bits.size + 1, -1
            if broken == 0 and depth == size:
                for i in range(size):
                    found[count, i] = word[i]
                count += 1
            elif 0 < broken <= (size - depth) * degree:
                for i in range(depth):
                    for c in checks[bit_start[word[i]] : bit_start[word[i] + 1]]:
                        if is_broken[c] and check_start[c + 1] - check_start[c] < least:
                            least, check[depth], edge[depth] = (
                                check_start[c + 1] - check_start[c],
                                c,
                                check_start[c],
                            )
            v = -1
            while v < 0 and depth:
                c = check[depth]
                if c >= 0 and edge[depth] < check_start[c + 1]:
                    v = -1 if barred_at[bits[edge[depth]]] else bits[edge[depth]]
                    edge[depth] += 1
                    continue
                if c >= 0:
                    for tried in bits[check_start[c] : check_start[c + 1]]:
                        if barred_at[tried] == depth + 1:
                            barred_at[tried] = 0
                depth -= 1
                broken += _flip(word[depth], bit_start, checks, is_broken)
        for v in range(first, first + z):
            barred_at[v] = 1
    return count, steps


@part
def _flip(v: int, bit_start: np.ndarray, checks: np.ndarray, is_broken: np.ndarray) -> int:
    """The change in the number of broken checks."""
    change = 0
    for p in range(bit_start[v], bit_start[v + 1]):
        is_broken[checks[p]] ^= 1
        change += 2 * is_broken[checks[p]] - 1
    return change


@kernel
def after_impulse(graph: tuple[np.ndarray, ...], beliefs: np.ndarray, impulse: int, rounds: int) -> None:
    """Min-sum in place, where one bit is surely 1. The bits of a light word through it end up lowest."""
    check_start, bits = graph[0], graph[1]
    messages = np.zeros(bits.size, np.float64)
    beliefs[impulse] = -_SURE * _SURE
    for _ in range(rounds):
        for c in range(check_start.size - 1):
            least, second, sign = _SURE, _SURE, _SCALE
            for p in range(check_start[c], check_start[c + 1]):
                t = beliefs[bits[p]] - messages[p]
                least, second = min(least, abs(t)), min(second, max(least, abs(t)))
                sign = -sign if t < 0 else sign
            for p in range(check_start[c], check_start[c + 1]):
                t = beliefs[bits[p]] - messages[p]
                messages[p] = (-sign if t < 0 else sign) * (second if abs(t) == least else least)
                beliefs[bits[p]] = t + messages[p]


@kernel
def eliminate(start: np.ndarray, checks: np.ndarray, inverse: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Take columns into a basis in their order, and return the column of each of its places, or −1.

    ``inverse`` comes as the packed identity. Row v of ``sums`` gets column v in that basis.
    """
    rows, width = inverse.shape
    owners, taken, one = np.zeros(rows, np.int64), np.zeros(width, np.int64), np.int64(1)
    for v in range(len(sums)):
        place = -1
        for p in range(start[v], start[v + 1]):
            for w in range(width):
                sums[v, w] ^= inverse[checks[p], w]
        for w in range(width):
            if sums[v, w] & ~taken[w]:
                place = 64 * w + lowest_bit(np.uint64(sums[v, w] & ~taken[w]))
        if place < 0:
            continue
        at, mask = place // 64, one << (place % 64)
        owners[place] = v + 1
        taken[at] |= mask
        sums[v, at] ^= mask
        for c in range(rows):
            if inverse[c, at] & mask:
                for w in range(width):
                    inverse[c, w] ^= sums[v, w]
    for place in range(rows):
        owners[place] -= 1
    return owners


@kernel
def light_sums(sums: np.ndarray, own: np.ndarray, heaviest: int, found: np.ndarray) -> int:
    """Write to ``found`` the weight and the three rows of each light sum that is tried, and count them.

    A row weighs its ones and its ``own``. The last row is 0, and stands for none.
    """
    count, none = 0, len(sums) - 1
    for third in (none, 0):
        others = none if third == none else min(none, _TRIPLED)
        for a in range(-1 if third == none else 1, min(others, _PAIRED if third == none else _TRIPLED)):
            for b in range(a + 1, others):
                weight = own[third] + own[a] + own[b]
                for w in range(sums.shape[1]):
                    weight += ones(sums[third, w] ^ sums[a, w] ^ sums[b, w])
                    if weight > heaviest:
                        break
                if weight <= heaviest and count < len(found):
                    found[count, 0], found[count, 1], found[count, 2], found[count, 3] = weight, third, a, b
                    count += 1
    return count
