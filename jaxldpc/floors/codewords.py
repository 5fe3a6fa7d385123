"""A matrix's lightest codewords, which give a floor under any decoder.

One search tries every small set of bits. The other sets one bit, and decodes by ordered statistics.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import symmetry
from jaxldpc.codes.code import Code
from jaxldpc.floors.floor import Floor, marked, padded, sent_bits, union_bound
from jaxldpc.native.kernel import kernel, part
from jaxldpc.native.lanes import lowest_bit, ones
from jaxldpc.native.workers import in_order
from jaxldpc.values.channels import Channel

HEAVIEST, WEIGHTS = 256, 6
"""No heavier word is sought, and only so many different weights are counted."""
MOST_EDGES = 2_000_000
_STEPS, _LARGEST_SET, _MOST_WORDS = 6_000_000, 24, 4096
"""The limits of the exhaustive search."""
_WORK, _TRIALS_A_BLOCK, _AT_ONCE = 2.5e8, 64, 8
"""The limits of the impulses. A trial costs its checks squared, and some work for each edge."""
_EDGE_WORK, _MOST_CHECKS = 100, 2048
_ROUNDS, _NOISE, _KEPT = (2, 16), 0.7, 64
_PUNCTURED_BELIEF = 1 / 1024

MATTERS = 0.1
"""A floor matters from this share of the probability beside it."""

_SCALE, _SURE = 0.8, 1e50
_PAIRED, _TRIPLED = 24, 96
"""So many of the likeliest free bits are each tried with every other, and with the set bit in threes."""


class LightestWords(NamedTuple):
    """What `lightest_words` found. A weight counts the bits that are sent."""

    counts: dict[int, int]
    """At least so many words have each of these weights. All are under twice the least, so none is a sum."""
    exhaustive: int
    """Each of these counts is exact for the words of up to so many bits, punctured ones included."""
    gave_up: bool
    """Whether the time or the matrix's size cut the search short."""
    example: tuple[int, ...] = ()
    """The columns of one lightest word."""

    @property
    def distance(self) -> int | None:
        """An upper bound on the minimum distance."""
        return min(self.counts, default=None)

    def floor(self, channel: Channel, noise: float) -> float:
        """The sum, over these words, of the chance that a frame is no farther from it than from its own."""
        return min(union_bound(self.counts, channel, noise), 1.0)


class WordReport(NamedTuple):
    record: dict[str, Any]
    """Keys for JSON."""
    rows: list[tuple[str, str]]
    """For a table of facts."""
    notes: tuple[Note, ...]


def lightest_words(
    code: Code, budget: Budget, threads: int = 1, *, seed: int = 0, effort: float = 1.0
) -> LightestWords:
    """Try every small set of bits, and then decode impulses by ordered statistics. Whole orbits are counted.

    It takes about ``effort`` seconds of one core. Unless the budget ends first, only the seed matters.

    >>> hamming = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
    >>> lightest_words(Code(sparse.csr_array(hamming)), Budget()).counts
    {3: 7, 4: 7}
    """
    if code.matrix.nnz > MOST_EDGES or budget.is_over:
        return LightestWords({}, 0, True)
    search = _WordSearch(code, seed)
    exhaustive = search.small_sets(int(effort * _STEPS), budget)
    is_settled = not code.punctured and exhaustive >= min(search.heaviest, code.matrix.shape[1])
    trials = 0 if is_settled else search.trials(effort * _WORK)
    gave_up = not is_settled and trials < _AT_ONCE
    for first in range(0, trials, _AT_ONCE):
        if budget.is_over:
            gave_up = True
            break
        search.keep(list(in_order(search.impulse, range(first, trials)[:_AT_ONCE], threads)))
    found = search.floor
    lightest = found.sets[np.lexsort((found.copies, found.weights))[:1]]
    return LightestWords(found.counts(), exhaustive, gave_up, tuple(sorted(lightest[lightest >= 0].tolist())))


def word_report(words: LightestWords, floor: float | None, beside: float | None = None) -> WordReport:
    """``floor`` is `LightestWords.floor` at the level, and ``beside`` the frame error rate that is reported.

    >>> word_report(LightestWords({6: 128}, 7, False), 2e-3, beside=1e-4).notes[0].code
    'light_codewords'
    """
    floor = floor if words.counts else None
    record = {
        "lightest_codeword": words.distance,
        "codeword_counts": words.counts,
        "codewords_exhaustive": words.exhaustive,
        "codewords_gave_up": words.gave_up,
        "codeword_floor": floor,
    }
    listed = ", ".join(f"{count:,} of weight {weight}" for weight, count in words.counts.items())
    reach = [f"every set of up to {words.exhaustive} bits was tried"] * bool(words.exhaustive)
    reach += ["the search gave up early, for time or size"] * words.gave_up
    rows = [("lightest codewords found", "; ".join([listed or "none", *reach]))]
    if floor is None:
        return WordReport(record, rows, ())
    rows.append(("  floor from them", f"{floor:.3g}"))
    if beside is None or not floor > MATTERS * beside:
        return WordReport(record, rows, ())
    message = (
        f"The matrix has codewords of weight {words.distance}. The lightest alone give a floor of about "
        f"{floor:.2g} under any decoder, beside the {beside:.2g} that is reported."
    )
    return WordReport(record, rows, (Note("light_codewords", message),))


class _WordSearch:
    def __init__(self, code: Code, seed: int) -> None:
        rows, self.columns = sparse.csr_array(code.matrix), sparse.csc_array(code.matrix)
        sides = rows.indptr, rows.indices, self.columns.indptr, self.columns.indices
        self.graph = tuple(side.astype(np.int64) for side in sides)
        self.z, self.seed, self.heaviest = symmetry(code), seed, HEAVIEST
        self.is_sent = ~np.isin(np.arange(rows.shape[1]), code.punctured)
        self.firsts = self.z * np.argsort(-np.diff(self.graph[2])[:: self.z], kind="stable")
        self.turns = np.random.default_rng(seed).permutation(self.firsts)
        self.floor = Floor.empty(self.z, sent_bits(self.is_sent))

    def keep(self, batches: list[np.ndarray]) -> None:
        """Add these words, and drop those that are now too heavy to be counted."""
        width = max(words.shape[1] for words in batches)
        found = self.floor.joined(np.concatenate([padded(words, width) for words in batches]))
        if weights := list(found.counts()):
            self.heaviest = min(self.heaviest, max(2 * weights[0] - 1, 0), *weights[WEIGHTS - 1 :])
        self.floor = found[found.weights <= self.heaviest]

    def small_sets(self, steps: int, budget: Budget) -> int:
        """The size up to which it is complete."""
        most = min(_LARGEST_SET, self.is_sent.size)
        for size in range(1, most + 1):
            if budget.is_over or size > self.heaviest + (~self.is_sent).sum():
                return size - 1
            found = np.zeros((_MOST_WORDS, size), np.int64)
            count, steps = _every_word(self.graph, self.firsts, self.z, size, steps, found)
            self.keep([found[:count].astype(np.int32)])
            if steps < 0:
                return size - 1
        return most

    def trials(self, work: float) -> int:
        each = min(self.columns.shape[0], _MOST_CHECKS) ** 2 + _EDGE_WORK * (
            self.columns.nnz + self.is_sent.size
        )
        return int(min(work / max(each, _MOST_CHECKS**2 / 8), _TRIALS_A_BLOCK * self.firsts.size))

    def impulse(self, trial: int) -> np.ndarray:
        """The light words that are near to what min-sum makes of one bit that is set, in a little noise."""
        rng, bit = np.random.default_rng([self.seed, trial]), self.turns[trial % self.turns.size]
        beliefs = (self.is_sent + _PUNCTURED_BELIEF) * np.exp(
            _NOISE * rng.random() * rng.normal(size=self.is_sent.size)
        )
        _after_impulse(self.graph, beliefs, bit, int(rng.integers(*_ROUNDS)))
        bits, start, checks = self._likeliest(np.argsort(beliefs))
        rows = checks.max(initial=0) + 1
        diagonal = np.arange(rows)
        inverse, sums = (np.zeros((size, -(-rows // 64)), np.int64) for size in (rows, bits.size + 1))
        inverse[diagonal, diagonal // 64] = 1 << diagonal % 64
        owners = _eliminate(start, checks, inverse, sums[:-1])

        is_free = np.ones(bits.size, bool)
        is_free[owners[owners >= 0]] = False
        free = np.append(np.flatnonzero(is_free), -1)
        is_sent, sums = np.append(self.is_sent[bits], False), sums[free]
        sent = np.packbits(np.resize(is_sent[owners], 64 * sums.shape[1]), bitorder="little").view(np.int64)
        found = np.zeros((_MOST_WORDS, 4), np.int64)
        count = _light_sums(sums & sent, is_sent[free].astype(np.int64), self.heaviest, found)
        lightest = found[np.argsort(found[:count, 0], kind="stable")[:_KEPT], 1:]
        is_member = np.zeros((len(lightest), bits.size + 1), bool)  # the last column is for −1, which is none
        for row, chosen in zip(is_member, lightest, strict=True):
            basic = np.unpackbits(np.bitwise_xor.reduce(sums[chosen]).view(np.uint8), bitorder="little")
            row[owners[np.flatnonzero(basic)]] = row[free[chosen]] = True
        places = marked(is_member[:, :-1], is_member.sum(1).max(initial=1))
        return np.append(bits, -1).astype(np.int32)[places]

    def _likeliest(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As many of these bits as elimination can afford, and their columns on the checks that they meet."""
        columns = self.columns[:, order]
        start, checks = columns.indptr.astype(np.int64), columns.indices.astype(np.int64)
        if columns.shape[0] <= _MOST_CHECKS:
            return order, start, checks
        met = np.sort(np.unique(checks, return_index=True)[1])
        count = start.searchsorted(np.append(met, checks.size)[min(_MOST_CHECKS, met.size)], "right") - 1
        return order[:count], start[: count + 1], np.unique(checks[: start[count]], return_inverse=True)[1]


@kernel
def _every_word(
    graph: tuple[np.ndarray, ...], firsts: np.ndarray, z: int, size: int, steps: int, found: np.ndarray
) -> tuple[int, int]:
    """Write a rotation of each minimal word of ``size`` bits to ``found``, by branching on a broken check.

    ``firsts`` has the first bit of each block, by falling degree. It returns the words and the steps that are
    left, which are negative if they or the rows of ``found`` ran out.
    """
    check_start, bits, bit_start, checks = graph
    is_broken, barred_at = np.zeros(check_start.size, np.int64), np.zeros(bit_start.size, np.int64)
    word, check = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    edge = np.zeros(size + 1, np.int64)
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
                        choices = check_start[c + 1] - check_start[c]
                        if is_broken[c] and choices < least:
                            least, check[depth], edge[depth] = choices, c, check_start[c]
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
def _after_impulse(graph: tuple[np.ndarray, ...], beliefs: np.ndarray, impulse: int, rounds: int) -> None:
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
def _eliminate(start: np.ndarray, checks: np.ndarray, inverse: np.ndarray, sums: np.ndarray) -> np.ndarray:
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
def _light_sums(sums: np.ndarray, own: np.ndarray, heaviest: int, found: np.ndarray) -> int:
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
