"""Density evolution of a real decoder, against simulated lifts, enumeration and finite differences."""

import functools
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtri

import jaxldpc as jl
from tests.support import expanded

slow = pytest.mark.slow
BASE = np.array([[1, 1, 0, 1, 1, 0], [1, 0, 1, 1, 0, 1], [0, 1, 1, 1, 1, 1], [1, 1, 1, 0, 0, 0]])
FIXED = jl.Decoder("offset-min-sum", 3, bits=5, step=0.5)


@pytest.mark.parametrize(
    "decoder",
    [
        FIXED,
        pytest.param(jl.Decoder("min-sum", 3, "flooding", scale=[0.7, 0.8, 1]), marks=slow),
        pytest.param(jl.Decoder("sum-product", 2), marks=slow),
    ],
    ids=["fixed", "float", "sum-product"],
)
def test_a_long_lift_errs_as_predicted(decoder):
    rng, z, sigma = np.random.default_rng(0), 20_000, 1.05
    rows, columns = np.nonzero(BASE)
    matrix = expanded(rows, columns, rng.integers(z, size=rows.size), BASE.shape, z)
    llrs = 2 * (1 + sigma * rng.standard_normal((64, 6 * z), np.float32)) / sigma**2
    llrs[:, :z] = 0
    final = jl.decode_llrs(matrix, llrs, decoder=decoder, stop_early=False).llrs
    wrong = ((final < 0) + 0.5 * (final == 0)).reshape(64, 6, z).mean((0, 2))
    assert_allclose(
        jl.bit_error_probability(jl.Protograph(BASE, [0]), sigma, decoder=decoder), wrong, rtol=0.03
    )


def by_convolution(law):
    """`FIXED` on `BASE` with column 0 punctured, from the chances of −15 to 15. Nothing is subtracted."""
    values, silence = np.arange(-15, 16), np.eye(31)[15]
    signed_minimum = np.sign(np.outer(values, values)) * np.minimum.outer(abs(values), abs(values))
    messages = dict.fromkeys(map(tuple, np.argwhere(BASE)), silence)

    def belief(column, but=None):
        heard = [message for (row, c), message in messages.items() if c == column and row != but]
        total = functools.reduce(np.convolve, heard, law if column else silence)
        return np.bincount(np.clip(np.arange(total.size) - total.size // 2, -15, 15) + 15, total)

    def at_check(one, other):
        return np.bincount(signed_minimum.ravel() + 15, np.outer(one, other).ravel())

    for row in [*range(len(BASE))] * 3:
        sent = {column: belief(column, row) for column in np.flatnonzero(BASE[row])}
        for column in sent:
            least = functools.reduce(at_check, (each for c, each in sent.items() if c != column))
            messages[row, column] = np.bincount(values - np.sign(values) + 15, least, 31)
    return np.array([belief(column) @ (1 - np.sign(values)) / 2 for column in range(6)])


def test_small_chances_are_right_down_to_where_they_are_zero():
    edges, found, exact = (np.arange(-15, 15) + 0.5) / 2, [], []
    for sigma in 0.3, 0.2, 0.19, 0.18, 0.15:
        found.append(jl.bit_error_probability(jl.Protograph(BASE, [0]), sigma, decoder=FIXED))
        below = stats.norm.cdf([-np.inf, *edges, np.inf], 2 / sigma**2, 2 / sigma)
        exact.append(by_convolution(np.diff(below)))
    exact = np.array(exact)
    assert ((exact > 1e-17) & (exact < 1e-14)).any() and (exact < 1e-18).any()
    assert_allclose(found, np.where(exact < 1e-17, 0, exact), rtol=0.02)


def hard_decisions(sigma):
    wrong = math.erfc(1 / sigma / math.sqrt(2)) / 2
    size = math.log((1 - wrong) / wrong)
    return [size, -size], [1 - wrong, wrong]


@pytest.mark.parametrize("is_own", [False, pytest.param(True, marks=slow)])
def test_a_hard_decision_beside_a_quantisers_edge_goes_the_decoders_way(is_own):
    channel = jl.Channel(hard_decisions) if is_own else "bsc"
    for steps, size in (5.499, 5), (5.501, 6):
        wrong = 1 / (1 + math.exp(steps / 2))
        noise = -1 / ndtri(wrong) if is_own else wrong
        found = jl.bit_error_probability(jl.Protograph(BASE, [0]), noise, channel, FIXED)
        assert_allclose(
            found, by_convolution(np.bincount([15 - size, 15 + size], [wrong, 1 - wrong], 31)), 1e-3
        )


@slow
def test_floating_point_has_no_floor_from_its_lattice():
    """Eight bits at step 1/4 reach twice as far. The last column has degree 1."""
    p = jl.Protograph(np.c_[np.ones((4, 4)), np.eye(4)[:, 3]])
    floating, wide = (
        jl.bit_error_probability(p, 1.0, decoder=jl.Decoder("min-sum", 4, scale=1.0, **width))[-1]
        for width in ({}, {"bits": 8, "step": 0.25})
    )
    assert wide < 1e-9 and 1 / 2 < floating / wide < 2


@slow
def test_cells_of_two_and_three_are_plain_density_evolution():
    """On erasures an erased bit is wrong half of the time."""
    base = np.array([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]])
    erased, y = np.array([0.4, 1, 0.4, 0.4, 0.4]), np.ones(base.shape)
    for _ in range(6):
        x = np.array(
            [
                [
                    erased[v] * np.prod(y[:, v] ** np.maximum(base[:, v] - (np.arange(3) == c), 0))
                    for v in range(5)
                ]
                for c in range(3)
            ]
        )
        y = 1 - np.array(
            [
                [np.prod((1 - x[c]) ** np.maximum(base[c] - (np.arange(5) == v), 0)) for v in range(5)]
                for c in range(3)
            ]
        )
    found = jl.bit_error_probability(jl.Protograph(base, [1]), 0.4, "erasure", jl.Decoder("flooding", 6))
    assert_allclose(found, erased * np.prod(y**base, 0) / 2, rtol=1e-9)


@slow
def test_gradients_in_the_base_the_noise_and_the_corrections():
    rng = np.random.default_rng(0)
    point = {
        "base": 0.1 + 0.8 * BASE + np.eye(4, 6) * 1.2,
        "sigma": 0.9,
        "offset": np.array([0.3, 0.6, 0.2]),
        "scale": 0.83,
    }

    @jax.jit
    def f(x):
        decoder = jl.Decoder("min-sum", 3, bits=5, step=0.5, scale=x["scale"], offset=x["offset"])
        return jnp.log(
            jl.bit_error_probability(jl.Protograph(x["base"], [0]), x["sigma"], decoder=decoder)
        ).sum()

    slopes = jax.grad(f)(point)
    for name, value in point.items():
        change = 1e-6 * rng.standard_normal(np.shape(value))
        difference = float(f(point | {name: value + change}) - f(point | {name: value - change})) / 2
        assert difference != 0 and (slopes[name] * change).sum() == pytest.approx(difference, rel=1e-5), name
    for name, bad in (
        ("base", point["base"] - 0.2),
        ("base", point["base"] * (np.arange(6) != 2)),
        ("sigma", -0.9),
    ):
        assert np.isnan(f(point | {name: bad}))


def test_it_is_a_pytree_of_one_array():
    p = jl.Protograph(BASE, punctured=[0])
    assert len(jax.tree.leaves(p)) == 1 and jax.tree.map(lambda base: base / 2, p).punctured == (0,)
    assert pickle.loads(pickle.dumps(p)).layout == p.layout and p.rate == 0.4


@pytest.mark.parametrize(
    ("base", "punctured", "cause"),
    [
        ([[1, -1], [1, 1]], (), "row 0, column 1 is -1"),
        ([[1, np.nan]], (), "is nan"),
        ([[1, 0], [1, 0]], (), "column 1 of the base has no edge"),
        ([[1, 1], [0, 0]], (), "row 1 of the base has no edge"),
        ([1, 1], (), "one table"),
        ([[1, 1], [1]], (), "one table"),
        (np.ones((200, 400)), (), "the limit is 10,000"),
        (BASE, [6], "a punctured column"),
        (np.ones((46, 68)), (), "GiB"),
    ],
)
def test_refusals(base, punctured, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.bit_error_probability(jl.Protograph(base, punctured), 0.8, decoder="min-sum")
