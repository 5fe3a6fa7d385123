"""The lightest codewords, against every word of small codes and against words that were planted."""

from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.floors import codewords
from jaxldpc.floors.codewords import LightestWords, lightest_words
from tests.support import expanded


def lifted(base, z, seed):
    rows, columns = np.nonzero(base)
    return expanded(rows, columns, np.random.default_rng(seed).integers(z, size=rows.size), np.shape(base), z)


@pytest.mark.parametrize("steps", [0, 10**6], ids=["impulses", "exhaustive"])
@pytest.mark.parametrize(("z", "hidden"), [(1, 0), (1, 2), (3, 0), (4, 0), (4, 1)])
def test_the_counts_are_those_of_brute_force(z, hidden, steps, monkeypatch):
    monkeypatch.setattr(codewords, "_STEPS", steps * 50)
    for seed in range(3):
        base = np.random.default_rng(seed).random((10 // z, 16 // z)) < (0.4 if z == 1 else 0.9)
        matrix = lifted(base, z, seed)
        n = matrix.shape[1]
        words = np.arange(1, 2**n)[:, None] >> np.arange(n) & 1
        weights = Counter(words[~(matrix @ words.T % 2).any(0), hidden * z :].sum(1).tolist())
        light = [w for w in sorted(weights) if w < max(2 * min(weights), 1)][: codewords.WEIGHTS]
        found = lightest_words(jl.Code(matrix, tuple(range(hidden * z))), UNLIMITED, effort=0.02)
        assert found.counts == {w: weights[w] for w in light}
        assert not (matrix[:, list(found.example)].sum(1) % 2).any()


@pytest.mark.parametrize("z", [60, 1100])
def test_a_planted_orbit_is_found_on_any_number_of_threads(z):
    """It has six bits, of which each two pairs meet in every block row."""
    shifts = np.random.default_rng(1).integers(z, size=(4, 8))
    for row, pairs in enumerate(
        [(0, 1, 2, 3, 4, 5), (0, 2, 1, 4, 3, 5), (0, 3, 1, 5, 2, 4), (0, 4, 1, 3, 2, 5)]
    ):
        shifts[row, list(pairs[::2])] = shifts[row, list(pairs[1::2])]
    matrix = expanded(*np.divmod(np.arange(32), 8), shifts.ravel(), (4, 8), z)
    one, two = (lightest_words(jl.Code(matrix), UNLIMITED, threads, effort=0.1) for threads in (1, 2))
    assert one == two
    assert (one.distance, one.counts[6], one.gave_up) == (6, z, z > 1000)


def test_impulses_find_the_known_distance_of_tanners_code():
    """Its 155 bits have 1,023 words of weight 20, and none lighter."""
    rows, columns = np.divmod(np.arange(15), 5)
    matrix = expanded(rows, columns, 5**rows * 2**columns % 31, (3, 5), 31)
    found = lightest_words(jl.Code(matrix), UNLIMITED, effort=0.3)
    assert found.exhaustive < found.distance == len(found.example) == 20
    assert 900 < found.counts[20] <= 1023
    assert not (matrix[:, list(found.example)].sum(1) % 2).any()


def test_it_says_when_it_gave_up_and_when_there_is_no_word():
    code = jl.Code(sparse.csr_array(np.eye(5, dtype=np.uint8)))
    assert lightest_words(code, Budget(0)) == LightestWords({}, 0, True)
    assert lightest_words(code, UNLIMITED) == LightestWords({}, 5, False)
