"""The list of harmful sets, against every rotation written out, and a set's chance in closed form."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from jaxldpc.floors.floor import Floor, confusion, sent_bits, sizes, union_bound
from jaxldpc.values import channels


def as_sets(rows):
    return [frozenset(row[row >= 0].tolist()) for row in rows]


@pytest.mark.parametrize("z", [1, 4, 6])
def test_a_floor_holds_each_rotation_of_what_was_found_once(z):
    rng, n = np.random.default_rng(z), 12
    batches = [np.array([rng.permutation(n)[:size] for _ in range(30)], np.int32) for size in (2, 4, 2, 3)]
    floor = Floor.empty(z, sent_bits(np.arange(n) >= z))
    for batch in batches:
        before, floor = floor, floor.joined(batch)
        assert as_sets(floor.sets[: len(before)]) == as_sets(before.sets)

    def orbit(bits):
        return frozenset(frozenset(v - v % z + (v + k) % z for v in bits) for k in range(z))

    found = Counter(orbit(bits) for batch in batches for bits in as_sets(batch))
    assert dict(zip(map(orbit, as_sets(floor.sets)), floor.finds, strict=True)) == found
    assert z == 1 or floor.copies.min() < z
    every = [bits for rotations in found for bits in rotations]
    assert Counter(as_sets(floor.unfolded().sets)) == Counter(every)
    assert floor.counts(sizes) == Counter(map(len, every))

    total = sum(0.1 ** sum(v >= z for v in bits) for bits in every)
    assert union_bound(floor.counts(), channels.ERASURE, 0.1) == pytest.approx(total)
    assert floor.copies @ floor.chances(channels.ERASURE, 0.1) == pytest.approx(total)
    assert np.exp(floor.log_erased(0.1)).sum() == pytest.approx(total)


@pytest.mark.parametrize("weight", [1, 6, 27])
def test_a_word_is_confused_as_the_closed_forms_say(weight):
    for sigma, p in [(0.45, 0.005), (0.9, 0.1)]:
        gaussian = stats.norm.sf(math.sqrt(weight) / sigma)
        assert confusion(channels.AWGN, sigma, weight) == pytest.approx(gaussian, rel=2e-3, abs=0)
        flips = stats.binom(weight, p)
        symmetric = flips.sf(weight / 2) + flips.pmf(weight / 2) / 2
        assert confusion(channels.named("bsc"), p, weight) == pytest.approx(symmetric, rel=1e-6, abs=0)
    assert union_bound({weight: 3}, channels.ERASURE, 0.1) == 3 * 0.1**weight
