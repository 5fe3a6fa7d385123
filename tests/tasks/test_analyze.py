"""Notes on the approximation's range, node counts, and typed distributions."""

import numpy as np
import pytest

import jaxldpc as jl
from tests.support import named, random_ensemble


@pytest.mark.parametrize(
    ("name", "n", "epsilon", "expected"),
    [
        ("example_1", 5000, 0.5, set()),
        ("example_2", 5000, 0.5, set()),
        ("example_1", 5000, 0.6, {"above_threshold"}),
        ("newborn_critical_point", 2000, 0.3, {"at_jump"}),
        ("cycle_code_2_6", 2000, 0.1, {"no_critical_point"}),
        ("cycle_code_2_6", 2000, 0.25, {"unstable"}),
        ("regular_3_6", 200, 0.28, {"short_code", "floor_cut"}),
    ],
)
def test_notes(name, n, epsilon, expected):
    assert {note.code for note in jl.analyze(named(name), n, epsilon, s_min=6).notes} == expected


def test_node_counts_are_whole_near_and_matched():
    rng = np.random.default_rng(0)
    for n in (100, 1001, 5000, 10**6, 10**9) * 3:
        e = random_ensemble(rng)
        bits, checks = jl.node_counts(e, n)
        assert sum(bits.values()) == n
        assert sum(d * c for d, c in bits.items()) == sum(d * c for d, c in checks.items())
        assert all(abs(bits.get(d, 0) - n * share) < 4 for d, share in e.node_degrees()[0].items())
