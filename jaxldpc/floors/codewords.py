"""A matrix's lightest codewords, and the floor that they imply under any decoder.

A matrix's lightest codewords, as every report gives them.
"""

from collections import Counter
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import orbits, symmetry
from jaxldpc.codes.code import Code
from jaxldpc.floors import word_searches
from jaxldpc.native.workers import in_order
from jaxldpc.values.channels import Channel, Erasure

HEAVIEST, WEIGHTS = 256, 6
"""No heavier word is sought, and so many weights are counted."""
MOST_EDGES = 2_000_000
_STEPS, _LARGEST_SET, _MOST_WORDS = 6_000_000, 24, 4096
"""Of the exhaustive search."""
_WORK, _TRIALS_A_BLOCK, _AT_ONCE = 2.5e8, 64, 8
"""Of the impulses. A trial costs its checks squared, and some work for each edge."""
_EDGE_WORK, _MOST_CHECKS = 100, 2048
_ROUNDS, _NOISE, _KEPT = (2, 16), 0.7, 64
_BINS = 1024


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
        chances = (count * confusion(channel, noise, weight) for weight, count in self.counts.items())
        return min(sum(chances, 0.0), 1.0)


@singledispatch
def confusion(channel: Channel, noise: float, weight: int) -> float:
    """The chance that so many ratios sum to under 0, and half that of a tie.

    Under the law tilted by exp(−L/2) it is E[exp(−|sum|/2)]/2, which has no small terms to lose.
    """
    ratios, chances = (np.asarray(side, float) for side in channel.law(noise))
    is_met = np.isfinite(ratios) & (chances > 0)
    ratios, tilted = ratios[is_met], np.exp(np.log(chances[is_met]) - ratios[is_met] / 2)
    if not tilted.any():
        return 0.0 if weight else 0.5
    step, size = np.abs(ratios).max() / _BINS or 1.0, 2 ** (2 * _BINS * weight + 1).bit_length()
    law = np.bincount(np.rint(ratios / step).astype(int) % size, tilted / tilted.sum(), size)
    sums = np.fft.irfft(np.fft.rfft(law) ** weight)
    sizes = step * np.abs(np.fft.fftfreq(size, 1 / size))
    return float(tilted.sum() ** weight * (sums @ np.exp(-sizes / 2)) / 2)


@confusion.register
def _(channel: Erasure, noise: float, weight: int) -> float:
    """Nothing is guessed."""
    return noise**weight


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
    search = _Search(code, seed)
    exhaustive = search.small_sets(int(effort * _STEPS), budget)
    is_settled = not code.punctured and exhaustive >= min(search.heaviest, code.matrix.shape[1])
    trials = 0 if is_settled else search.trials(effort * _WORK)
    gave_up = not is_settled and trials < _AT_ONCE
    for first in range(0, trials, _AT_ONCE):
        if budget.is_over:
            gave_up = True
            break
        for words in list(in_order(search.impulse, range(first, trials)[:_AT_ONCE], threads)):
            search.keep(words)
    example = min(search.words, key=search.words.__getitem__, default=())
    return LightestWords(search.counts(), exhaustive, gave_up, example)


class _Search:
    def __init__(self, code: Code, seed: int) -> None:
        rows, self.columns = sparse.csr_array(code.matrix), sparse.csc_array(code.matrix)
        sides = rows.indptr, rows.indices, self.columns.indptr, self.columns.indices
        self.graph = tuple(side.astype(np.int64) for side in sides)
        self.z, self.seed, self.heaviest = symmetry(code), seed, HEAVIEST
        self.is_sent = ~np.isin(np.arange(rows.shape[1]), code.punctured)
        self.firsts = self.z * np.argsort(-np.diff(self.graph[2])[:: self.z], kind="stable")
        self.turns = np.random.default_rng(seed).permutation(self.firsts)
        self.words: dict[tuple[int, ...], tuple[int, int]] = {}
        """The weight and the size of each orbit."""

    def counts(self) -> dict[int, int]:
        counts: Counter[int] = Counter()
        for weight, period in self.words.values():
            counts[weight] += period
        return {weight: counts[weight] for weight in sorted(counts) if weight <= self.heaviest}

    def keep(self, words: list[np.ndarray]) -> None:
        for word in words:
            chosen, periods = orbits(word[None].astype(np.int32), self.z) if self.z > 1 else (word[None], [1])
            self.words[tuple(sorted(chosen[0].tolist()))] = int(self.is_sent[word].sum()), int(periods[0])
        if weights := list(self.counts()):
            self.heaviest = min(self.heaviest, max(2 * weights[0] - 1, 0), *weights[WEIGHTS - 1 :])

    def small_sets(self, steps: int, budget: Budget) -> int:
        """The size up to which it is complete."""
        most = min(_LARGEST_SET, self.is_sent.size)
        for size in range(1, most + 1):
            if budget.is_over or size > self.heaviest + (~self.is_sent).sum():
                return size - 1
            found = np.zeros((_MOST_WORDS, size), np.int64)
            count, steps = word_searches.every_word(self.graph, self.firsts, self.z, size, steps, found)
            self.keep(list(found[:count]))
            if steps < 0:
                return size - 1
        return most

    def trials(self, work: float) -> int:
        each = min(self.columns.shape[0], _MOST_CHECKS) ** 2 + _EDGE_WORK * (
            self.columns.nnz + self.is_sent.size
        )
        return int(min(work / max(each, _MOST_CHECKS**2 / 8), _TRIALS_A_BLOCK * self.firsts.size))

    def impulse(self, trial: int) -> list[np.ndarray]:
        """The light words that are near to what min-sum makes of one bit that is set, in a little noise."""
        rng, bit = np.random.default_rng([self.seed, trial]), self.turns[trial % self.turns.size]
        beliefs = (self.is_sent + 1 / _BINS) * np.exp(
            _NOISE * rng.random() * rng.normal(size=self.is_sent.size)
        )
        word_searches.after_impulse(self.graph, beliefs, bit, int(rng.integers(*_ROUNDS)))
        bits, start, checks = self._likeliest(np.argsort(beliefs))
        rows = checks.max(initial=0) + 1
        places = np.arange(rows)
        inverse, sums = (np.zeros((size, -(-rows // 64)), np.int64) for size in (rows, bits.size + 1))
        inverse[places, places // 64] = 1 << places % 64
        owners = word_searches.eliminate(start, checks, inverse, sums[:-1])

        is_free = np.ones(bits.size, bool)
        is_free[owners[owners >= 0]] = False
        free = np.append(np.flatnonzero(is_free), -1)
        is_sent, sums = np.append(self.is_sent[bits], False), sums[free]
        sent = np.packbits(np.resize(is_sent[owners], 64 * sums.shape[1]), bitorder="little").view(np.int64)
        found = np.zeros((_MOST_WORDS, 4), np.int64)
        count = word_searches.light_sums(sums & sent, is_sent[free].astype(np.int64), self.heaviest, found)
        words = []
        for chosen in found[np.argsort(found[:count, 0], kind="stable")[:_KEPT], 1:]:
            basic = np.unpackbits(np.bitwise_xor.reduce(sums[chosen]).view(np.uint8), bitorder="little")
            members = np.append(owners[np.flatnonzero(basic)], free[chosen])
            words.append(bits[members[members >= 0]])
        return words

    def _likeliest(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As many of these bits as elimination can afford, and their columns on the checks that they meet."""
        columns = self.columns[:, order]
        start, checks = columns.indptr.astype(np.int64), columns.indices.astype(np.int64)
        if columns.shape[0] <= _MOST_CHECKS:
            return order, start, checks
        met = np.sort(np.unique(checks, return_index=True)[1])
        count = start.searchsorted(np.append(met, checks.size)[min(_MOST_CHECKS, met.size)], "right") - 1
        return order[:count], start[: count + 1], np.unique(checks[: start[count]], return_inverse=True)[1]


MATTERS = 0.1
"""A floor matters from this share of the probability beside it."""


class WordReport(NamedTuple):
    record: dict[str, Any]
    """Keys for JSON."""
    rows: list[tuple[str, str]]
    """For a table of facts."""
    notes: tuple[Note, ...]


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
