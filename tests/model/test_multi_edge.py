"""The multi-edge model against pairs, published values, brute force, finite differences and simulation."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxldpc as jl
from tests.support import DATA, plain_peel

STORED = json.loads((DATA / "simulated_protographs.json").read_text())
AR4JA = jl.MultiEdge.from_protograph(STORED["ar4ja"]["base"], [1])
REPEAT_ACCUMULATE = jl.MultiEdge.from_protograph([[1, 2, 0, 0], [1, 0, 2, 0], [1, 0, 0, 2]], [0])
PAIR = jl.Ensemble.from_node_degrees({2: 0.3, 3: 0.5, 8: 0.2}, {7: 1})
ONE_CLASS = jl.MultiEdge.from_nodes([(0.3, [2]), (0.5, [3]), (0.2, [8])], [(3.7 / 7, [7])])
# An empty second class keeps this one from being handed to the model of pairs.
IN_DISGUISE = jl.MultiEdge.from_nodes([(0.3, [2, 0]), (0.5, [3, 0]), (0.2, [8, 0])], [(3.7 / 7, [7, 0])])
# Richardson and Urbanke, "Multi-edge type LDPC codes", table VI
MIXED = jl.MultiEdge.from_nodes(
    [(0.5, [2, 0, 0, 0]), (0.3, [3, 0, 0, 0]), (0.2, [0, 3, 3, 0]), (0.2, [0, 0, 0, 1])],
    [(0.4, [4, 1, 0, 0]), (0.1, [3, 2, 0, 0]), (0.2, [0, 0, 3, 1])],
    punctured=[2],
)


def stored(name):
    return jl.MultiEdge.from_protograph(STORED[name]["base"], STORED[name]["punctured"])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("e", "epsilon", "alpha", "fitted_beta"),
    [
        (AR4JA, 0.438743, 0.727365, 1.9),
        slow(stored("ar4ja_two_thirds"), 0.288922, 0.626854, 2.2),
        slow(REPEAT_ACCUMULATE, 0.617404, 0.578179, 0.76),
        slow(stored("qkd"), 0.439991, 0.611366, 0.92),
    ],
)
def test_critical_points(e, epsilon, alpha, fitted_beta):
    points = jl.critical_points(e)
    assert_allclose(
        [jl.threshold(e), points.epsilon[0], points.alpha[0]], [epsilon, epsilon, alpha], atol=1e-6
    )
    assert points.beta[0] == pytest.approx(fitted_beta, rel=0.15)


def test_density_evolution_turns_at_the_threshold():
    below, above = jl.density_evolution(AR4JA, jnp.array([0.4385, 0.439]), 600).x[..., -1]
    assert below[0] == pytest.approx(0.4385) and below[1:].max() < 1e-12  # class 0 is the bit of degree 1
    assert above.min() > 0.1
    assert_allclose(jl.density_evolution(ONE_CLASS, 0.4, 9).x[0], jl.density_evolution(PAIR, 0.4, 9).x)


def test_one_class_is_a_pair():
    assert jl.rate(ONE_CLASS) == pytest.approx(jl.rate(PAIR))
    assert_allclose(jl.stopping_sets(ONE_CLASS, 500, 6), jl.stopping_sets(PAIR, 500, 6), rtol=1e-12)
    assert_allclose(jl.stopping_sets(IN_DISGUISE, 500, 6), jl.stopping_sets(PAIR, 500, 6), rtol=1e-9)


@pytest.mark.slow
def test_the_general_code_gives_a_pairs_values():
    for ours, theirs in zip(jl.critical_points(IN_DISGUISE), jl.critical_points(PAIR), strict=True):
        assert_allclose(ours, theirs, rtol=1e-8)
    assert jl.stability_limit(IN_DISGUISE) == np.inf and jl.stability_limit(PAIR) > 1
    epsilons = np.array([0.3, 0.42, 0.45, 0.6])
    ours, theirs = (
        jl.erasure_probability(e, 2000, epsilons, 6, "bit", "first-passage") for e in (IN_DISGUISE, PAIR)
    )
    assert_allclose(ours, theirs, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "expected"), [([[2, 2, 2]], 0.2), ([[1, 1, 1], [1, 1, 1]], 0.5), ([[1, 1, 3]], 0.0)]
)
def test_thresholds_with_no_critical_point(base, expected):
    assert jl.threshold(jl.MultiEdge.from_protograph(base)) == pytest.approx(expected, abs=1e-8)


def lifts(base, z):
    """Every lift, with a permutation for each edge."""
    edges = [(c, v) for (c, v), count in np.ndenumerate(base) for _ in range(count)]
    for permutations in itertools.product(itertools.permutations(range(z)), repeat=len(edges)):
        matrix = np.zeros(np.multiply(np.shape(base), z), int)
        for (c, v), permutation in zip(edges, permutations, strict=True):
            matrix[c * z + np.arange(z), v * z + np.array(permutation)] += 1
        yield matrix


def mean_sets(matrices):
    """The mean number of stopping sets of each size."""
    matrices = list(matrices)
    subsets = np.array(list(itertools.product((0, 1), repeat=matrices[0].shape[1])))
    stopping = np.mean([(subsets @ matrix.T != 1).all(1) for matrix in matrices], axis=0)
    return np.bincount(subsets.sum(1), stopping)[1:]


@pytest.mark.parametrize(("base", "z"), [([[1, 2, 0], [0, 1, 1]], 3), ([[1, 2, 1, 0], [0, 3, 1, 2]], 2)])
def test_stopping_sets_of_tiny_lifts(base, z):
    expected = mean_sets(lifts(base, z))
    e = jl.MultiEdge.from_protograph(base, [0])
    assert_allclose(jl.stopping_sets(e, z * (len(base[0]) - 1), expected.size), expected, atol=1e-12)


def test_stopping_sets_where_kinds_share_classes():
    bits, checks = [(2, [2, 0]), (1, [1, 1]), (1, [0, 2])], [(1, [3, 1]), (1, [2, 0]), (1, [0, 2])]
    on_bits, on_checks = ([0, 0, 1, 1, 2], [2, 3, 3]), ([0, 0, 0, 1, 1], [0, 2, 2])

    def graphs():
        for orders in itertools.product(*map(itertools.permutations, on_bits)):
            matrix = np.zeros((3, 4), int)
            np.add.at(matrix, (np.concatenate(on_checks), np.concatenate(orders)), 1)
            yield matrix

    assert_allclose(jl.stopping_sets(jl.MultiEdge.from_nodes(bits, checks), 4, 4), mean_sets(graphs()))


@pytest.mark.slow
def test_the_floor_of_tiny_lifts():
    base, epsilon = [[2, 1, 2], [1, 1, 2]], 0.002
    patterns = np.array(list(itertools.product((False, True), repeat=6)))
    chances = (epsilon ** patterns.sum(1)) * (1 - epsilon) ** (~patterns).sum(1)
    expected = np.mean([chances @ [plain_peel(m, p).any() for p in patterns] for m in lifts(base, 2)])
    predicted = jl.erasure_probability(jl.MultiEdge.from_protograph(base), 6, epsilon, model="first-passage")
    assert predicted == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", ["ar4ja_short", "ar4ja", *map(slow, ("qkd", "ar4ja_two_thirds", "wifi"))])
@pytest.mark.slow
def test_stored_simulations(name):
    case = STORED[name]
    for point in case["points"]:
        parts = jl.erasure_parts(stored(name), case["n"], point["epsilon"], 6, model="first-passage")
        large, small = (
            point[f"failures_{size}_bits"] / point["frames"] for size in ("over_30", "of_6_to_30")
        )
        assert 1 / 1.3 < parts.total / (large + small) < 1.3
        assert 1 / 1.3 < parts.waterfall / large < 1.3


@pytest.mark.slow
@pytest.mark.parametrize(("model", "metric"), [("first-passage", "block"), ("scaling", "bit")])
def test_gradients_under_vmap_match_finite_differences(model, metric):
    def f(e, epsilon):
        return jl.log_erasure_probability(e, 3000, epsilon, 3, metric, model) + jl.threshold(e)

    rng, step = np.random.default_rng(0), 1e-6
    turn = jax.tree.map(lambda leaf: leaf * rng.normal(size=leaf.shape), MIXED)
    steps = np.array([0, step, -step])
    batch = jax.tree.map(lambda leaf, change: leaf + steps[:, None] * change, MIXED, turn)
    values, (by_counts, by_epsilon) = jax.jit(jax.vmap(jax.value_and_grad(f, (0, 1))))(batch, 0.42 + steps)
    slope = by_counts.bits[0] @ turn.bits + by_counts.checks[0] @ turn.checks + by_epsilon[0]
    assert slope == pytest.approx(float(values[1] - values[2]) / (2 * step), rel=1e-5)


def test_counts_may_be_traced():
    def rate(checks):
        return jl.rate(jl.MultiEdge.from_nodes([(1.0, [3])], [(checks, [6])]))

    assert jax.jit(jax.grad(rate))(0.5) == -1


@pytest.mark.parametrize(
    ("base", "punctured", "cause"),
    [
        ([[1, 1], [0, 0]], [], "row 1 .* is empty"),
        ([[1, 0, 2], [1, 0, 1]], [], "column 1 .* is empty"),
        ([[2, 1, 1], [3, 1, 1]], [0], "cannot recover the punctured column 0"),
        ([[1, 1, 1, 0], [1, 1, 0, 1]], [0, 1], "columns 0, 1"),
        ([[1, -1]], [], "holds -1"),
        ([[1, 1.5]], [], "holds 1.5"),
        ([[1, 1], [1]], [], "rows of one length"),
        ([[1, 1]], [2], "punctured column"),
        ([[1, 1]], [0, 1], "nothing is sent"),
        ([[10**9, 1]], [], "limit"),
    ],
)
def test_bad_protographs(base, punctured, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.MultiEdge.from_protograph(base, punctured)


def test_bad_kinds():
    with pytest.raises(jl.InputError, match="class 1 has 1 sockets on bits and 2 on checks"):
        jl.MultiEdge.from_nodes([(1, [2, 1])], [(0.5, [4, 4])])
    with pytest.raises(jl.InputError, match="same classes"):
        jl.MultiEdge.from_nodes([(1, [2, 1])], [(0.5, [4])])
    with pytest.raises(jl.InputError, match="limits are 200"):
        jl.threshold(jl.MultiEdge.from_protograph([[3] * 100]))
