"""Degree distributions as people type and paste them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxldpc as jl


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
        ("λ2 = 0.4, ρ3 = 0.6", "mixes"),
        ("2 0.4 0.5\n3 0.6 0.5\n4 0 0", "two columns"),
        ("2: 40%, 3: 50%", "sum to 0.9"),
        ("0.5 x + 0.5 x", "twice"),
        ("1/0 x", "zero"),
        ("x^999999999", "degree"),
        ("", "empty"),
    ],
)
def test_typed_faults(text, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.parse_ensemble(text, "x^5")


PASTED = [
    "λ2 = 0.4, λ3 = 0.6",
    "λ₂ = 0,4; λ₃ = 0,6.",
    "lambda_2=0.4 and lambda_3=0.6",
    r"\lambda_2 = 0.4, \lambda_{3} = 0.6",
    r"$\lambda_2 = 0{,}4, \quad \lambda_3 = 60\%$",
    "λ2 = 0.4\nλ3 = 0.6    (7)",
    "2: 40%, 3: 60%",
    "2:0,4, 3:0,6",
    "2:0,4,3:0,6",
    "2:0.4,3:0.6,4:0,5:0",
    "2=0.4, 3=0.6",
    "{2 -> 0.4, 3 -> 0.6}",
    "lambda: 2:0.4, 3:0.6",
    "0,4x + 0,6x^2",
    "λ(x) = 0.4x + 0.6x^2,  (12)",
    "λ(x) = 0.4x + 0.6x^(2) (3.1a)",
    r"\begin{equation} \lambda_1(x) = 0.4x + 0.6x^{2} \label{eq:a} \end{equation}",
    "0.4x + 0.6x2",
    "0.6x2 + 0.4x.",
    "0.4 x + 0.6 x 2",
    "0.4*x + 0.6*x.^2;",
    "2 0.4\n3 0.6",
    "degree\tfraction\r\n2\t0,4\r\n3\t0,6\r\n",
    "degree,fraction\n2,0.4\n3,0.6",
    "degree;share (%)\n2;40\n3;60",
    "| d | λ_d |\n|---|---|\n| 2 | 0.4 |\n| 3 | 0.6 |",
    r"2 & 0.4 \\ 3 & 0.6 \\",
    "degree 2 3\nfraction 0.4 0.6",
    "[(2, 0.4), (3, 0.6)]",
    "[2 0.4; 3 0.6]",
]


@pytest.mark.parametrize("text", PASTED)
def test_pasted_forms(text):
    assert jl.parse_ensemble(text, "ρ6 = 1").edge_degrees() == (pytest.approx({2: 0.4, 3: 0.6}), {6: 1})


@pytest.mark.parametrize("text", ["[0, 0.4, 0.6]", "0 0.4 0.6", "lam = np.array([0,0.4,0.6])", "0\n0.4\n0.6"])
def test_a_bare_vector_is_shown_both_ways(text):
    with pytest.raises(jl.InputError, match=r"ambiguous.*'2:0.4, 3:0.6'.*MATLAB.*'1:0.6, 2:0.4'"):
        jl.parse_ensemble(text, "x^5")


def test_damaged_text_is_read_or_refused():
    rng = np.random.default_rng(0)
    pieces = [*"0123,.:;=%/()x^ \n-²e", "", "1e999", "9" * 400]
    for text in PASTED * 60:
        at = rng.integers(len(text))
        try:
            e = jl.parse_ensemble(text[:at] + rng.choice(pieces) + text[at + rng.integers(3) :], "x^5")
        except jl.InputError:
            continue
        assert e.lam.sum() == pytest.approx(1)
