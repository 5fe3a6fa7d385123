"""Notes on the approximation's range, node counts, and typed distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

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


@pytest.mark.parametrize(
    "text",
    [
        "0.4 x + 0.35 x^2 + 0.25 x^12",
        "0.4*x+0.35*x**2+0.25*x**12",
        "λ(x) = 2/5 x + 0.35x² + (1/4)x¹².",
        r"$\lambda(x) = \frac{2}{5} x + 0.35\,x^{2} + 2.5e-1 \cdot x^{12}$",
        "2x/5 + .35 x^2 +\n x^12/4",
        "2:0.4, 3:0.35, 13:0.25",
        '{"2": 0.4, "3": 0.35, "13": 1/4}',
        "2:0.4012 3:0.35105 13:0.25075",
    ],
)
def test_typed_forms(text):
    lam = jl.parse_ensemble(text, "x^5").edge_degrees()[0]
    assert list(lam) == [2, 3, 13]
    assert_allclose(list(lam.values()), [0.4, 0.35, 0.25])


def test_node_perspective():
    e = jl.parse_ensemble("0.5 x^2 + 0.5 x^3", "x^6", "node")
    assert e.edge_degrees() == ({2: 0.4, 3: 0.6}, {6: 1.0})
    assert_allclose(list(e.node_degrees()[0].values()), [0.5, 0.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5 x + 0.4 x^2", "sum to 0.9"),
        ("1.2 x - 0.2 x^2", "negative"),
        ("0.5 + 0.5 x", "degree 1"),
        ("2:nan", "cannot read"),
        ("0.5 x 0.5 x^2", "cannot read"),
        ("0,5 x + 0,5 x^2", "cannot read"),
        ("0.5 x + 0.5 x", "twice"),
        ("1/0 x", "zero"),
        ("x^999999999", "degree"),
        ("", "empty"),
    ],
)
def test_typed_faults(text, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.parse_ensemble(text, "x^5")
