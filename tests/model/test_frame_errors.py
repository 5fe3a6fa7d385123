"""The frame error rate under a real decoder, against simulation, enumeration and finite differences."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import structural_rank

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.construction.permanents import unavoidable_floor
from jaxldpc.floors.codewords import lightest_words
from jaxldpc.model import inputs
from jaxldpc.model.protograph import structure, waterfall
from jaxldpc.model.protograph.evolution import Evolution, Support
from jaxldpc.model.protograph.frames import FrameModel, frame_logs
from jaxldpc.model.protograph.waterfall import Samples
from jaxldpc.values.shape import parity_part

slow = pytest.mark.slow
INFORMATION = [[1, 1, 0, 1, 0], [1, 0, 1, 1, 1], [0, 1, 1, 1, 1], [1, 1, 1, 0, 1], [1, 1, 1, 1, 0]]
BASE = np.hstack([INFORMATION, parity_part(5, 5, 2)])
"""No constant was fitted to it."""


@slow
@pytest.mark.parametrize(
    ("decoder", "count", "sigmas"),
    [
        (jl.Decoder("offset-min-sum", 6, bits=6), "information", [0.8, 0.77]),
        (jl.Decoder("sum-product", 100), "all", [0.86, 0.83]),
    ],
)
def test_a_lift_fails_as_predicted_to_a_tenth_of_a_decibel(decoder, count, sigmas):
    p, beside = jl.Protograph(BASE), 10 ** (np.array([[-0.1], [0.1]]) / 20)
    points = jl.simulate(jl.build(p, 2000).code, sigma=sigmas, decoder=decoder, count=count).points
    low, high = jl.error_probability(p, 2000, beside * sigmas, decoder=decoder, count=count)
    for point, below, above in zip(points, low, high, strict=True):
        assert 1e-5 < below < point.probability < above < 0.5


@slow
def test_a_pair_fails_as_its_matrix_does_under_flooding():
    """Whatever the schedule of the decoder that the model is given."""
    pair, settings = jl.Ensemble.regular(3, 6), {"iterations": 4, "bits": 5, "step": 0.5}
    layered, flooding = (
        jl.Decoder("offset-min-sum", schedule=s, **settings) for s in ("layered", "flooding")
    )
    (point,) = jl.simulate(
        jl.build(pair, 2008, girth=8).code, sigma=0.6, decoder=flooding, failures=200
    ).points
    below, above = jl.error_probability(pair, 2008, 0.6 * np.array([0.986, 1.014]), decoder=layered)
    assert 1e-4 < below < point.probability < above < 0.5


@slow
def test_a_float32_program_gets_the_same_gradient():
    def log_p(p, sigma):
        return jl.log_error_probability(p, 2000, sigma, decoder=jl.Decoder("min-sum", 3, bits=4, step=1.0))

    p = jl.Protograph(0.125 + 0.75 * BASE)
    narrow = jax.tree.map(np.float32, p)
    with jax.enable_x64(False):
        found = jax.jit(jax.grad(jl.in_float64(log_p)))(narrow, 0.5).base
    assert found.dtype == np.float32 and abs(np.asarray(found)).max() > 0.01
    assert_allclose(found, jax.jit(jax.grad(log_p))(p, 0.5).base, rtol=1e-5, atol=1e-7)


def test_a_cap_has_its_effect_on_erasures():
    p, rng, epsilon = jl.Protograph(BASE), np.random.default_rng(0), 0.36
    llrs, decoder = np.where(rng.random((1000, 1500)) < epsilon, 0.0, 50.0), jl.Decoder("layered", 5)
    failed = (
        (jl.decode_llrs(jl.build(p, 1500).code, llrs, decoder=decoder, stop_early=False).llrs < 1)
        .any(1)
        .mean()
    )
    below, above = jl.error_probability(p, 1500, epsilon + np.array([-0.01, 0.01]), "erasure", decoder)
    assert 1e-3 < below < failed < above
    assert jl.error_probability(p, 1500, epsilon, "erasure", jl.Decoder("layered", 40)) < below / 30


def test_a_pair_is_its_regular_protograph_under_flooding():
    decoder, awgn, evolution = (
        jl.Decoder("min-sum", 3, "flooding", bits=4),
        inputs.channel("awgn"),
        Evolution(Support(6, True)),
    )
    of_base = jax.jit(evolution.errors)(jl.Protograph(np.ones((3, 6))), awgn, decoder, 0.7)
    assert_allclose(
        of_base, jax.jit(evolution.errors)(jl.Ensemble.regular(3, 6), awgn, decoder, 0.7), rtol=1e-9
    )


@slow
def test_sum_product_on_the_lattice_has_the_published_thresholds():
    errors, decoder = jax.jit(Evolution(Support()).errors), jl.Decoder("flooding", 1000)
    for channel, below, above in ("awgn", 0.880, 0.882), ("bsc", 0.0837, 0.0845):
        under, over = (
            errors(jl.Ensemble.regular(3, 6), inputs.channel(channel), decoder, x) for x in (below, above)
        )
        assert under < 1e-10 and over > 0.01


@slow
def test_gradients_agree_with_finite_differences_and_bad_bases_give_nan():
    rng = np.random.default_rng(0)
    point = {"base": 0.05 + 0.9 * BASE, "sigma": 0.74, "n": 1500.0, "offset": 0.4}

    @jax.jit
    @jax.value_and_grad
    def f(x):
        decoder = jl.Decoder("offset-min-sum", 4, bits=5, step=0.5, offset=x["offset"])
        p = jl.Protograph(x["base"], [0])
        return jl.log_error_probability(p, x["n"], x["sigma"], decoder=decoder, count="information")

    slopes = f(point)[1]
    for name, value in point.items():
        change = 1e-6 * value * rng.standard_normal(np.shape(value))
        difference = float(f(point | {name: value + change})[0] - f(point | {name: value - change})[0]) / 2
        assert difference != 0 and (slopes[name] * change).sum() == pytest.approx(difference, rel=1e-4), name
    for bad in point["base"] - 0.1, point["base"] * (np.arange(10) != 2):
        assert np.isnan(f(point | {"base": bad})[0])


def test_the_floor_is_that_of_the_words_that_no_shifts_avoid():
    """Three columns on the same two rows give a word of 6 bits.

    A leaf on two of them adds 4. Two give none.
    """
    log_floor, x = jax.jit(structure.log_floor_of_base), 0.02
    theta = np.array([[1, 1, 1, 0, 0], [1, 1, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]])
    extended, cycle = theta + np.eye(4, 5, -2, int), theta - np.outer([1, 0, -1, 0], np.arange(5) == 2)
    for base, weight in (theta, 6), (extended, 10):
        assert unavoidable_floor(base[:, : 5 if weight > 6 else 3], 0, x, 26) == pytest.approx(x**weight)
        bound = x**weight / np.sqrt(4 - 4 * np.pi * weight * np.log(x))
        assert float(np.exp(log_floor(jl.Protograph(base), x, 50.0))) == pytest.approx(50 * bound, rel=0.01)
    assert log_floor(jl.Protograph(cycle), x, 50.0) < -600


def test_two_columns_that_each_lie_in_one_cell_give_a_word_of_four_bits():
    log_floor, x = jax.jit(structure.log_floor_of_base), 0.02
    base = np.array([[2, 2, 1, 0, 0, 1], [0, 0, 1, 2, 1, 1], [0, 0, 1, 1, 2, 1]])
    words = lightest_words(jl.build(jl.Protograph(base), 6 * 53).code, UNLIMITED, 1).counts
    assert min(words) == 4 and words[4] >= 53  # unlucky shifts may add more
    bound = 53 * x**4 / np.sqrt(4 - 16 * np.pi * np.log(x))
    assert float(np.exp(log_floor(jl.Protograph(base), x, 53.0))) == pytest.approx(bound, rel=0.01)


def test_at_a_whole_cell_the_floor_has_the_slope_of_removing_its_edge():
    f = jax.jit(jax.value_and_grad(lambda base: structure.log_floor_of_base(jl.Protograph(base), 0.1, 50.0)))
    base = np.array([[1.0, 1, 1, 2, 1], [1, 1, 1, 0, 1], [0, 0, 0, 0, 1]])
    value, slopes = f(base)
    for cell in (0, 0), (0, 3), (2, 0):
        step = np.zeros(base.shape)
        step[cell] = -1e-6 if base[cell] else 1e-6
        assert_allclose(slopes[cell], (f(base + step)[0] - value) / step[cell], rtol=1e-3)


@slow
@pytest.mark.parametrize("iterations", [3, 20])
def test_the_error_rate_falls_smoothly_until_it_is_nan(iterations):
    decoder = jl.Decoder("offset-min-sum", iterations, bits=6)
    sigmas = np.append(np.geomspace(0.85, 0.35, 60), [0.2, 0.02])
    logs = np.asarray(
        jl.log_error_probability(jl.Protograph(BASE), 1200, sigmas, "awgn", decoder, "information")
    )
    known = logs[: np.isfinite(logs).sum()]
    assert known[0] > np.log(0.01) and np.log(1e-17 * 1200) < known[-1] < np.log(1e-12) and np.isnan(logs[-1])
    assert (np.diff(known) < 0).all() and abs(np.diff(known, 2)).max() < 0.5


@slow
def test_few_samples_give_the_integral_over_the_whole_curve():
    """Where the decoder gives way many deviations from the channel's level too."""
    p, decoder, channel = jl.Protograph(BASE), jl.Decoder("layered", 40), inputs.channel("erasure")
    model, worse = FrameModel(Evolution(Support.of(BASE)), "all"), np.linspace(0.2, 0.7, 2000)

    @jax.jit
    def by_all_levels(epsilon):
        errors = jax.vmap(lambda at: model.errors(p, channel, decoder, at))(worse)
        frame = model.frame(p, 1500.0, epsilon, channel, decoder)
        return waterfall.log_probability(frame._replace(samples=Samples(worse, errors)))

    for epsilon in 0.42, 0.38, 0.35:
        found = frame_logs(p, 1500, epsilon, channel, decoder, "all")
        assert float(found.waterfall) == pytest.approx(float(by_all_levels(epsilon)), abs=0.15)
    assert np.log(1e-13) < found.waterfall < np.log(1e-7)
    assert np.isnan(jl.error_probability(p, 1500, 0.1, "erasure", decoder))


@slow
def test_on_hard_decisions_frames_fail_as_predicted_on_either_side_of_a_quantisers_edge():
    """The LLR is 2.5 steps there, and 3 leaves a message of 2 after the offset, where 2 leaves 1."""
    p, decoder = (
        jl.Protograph(np.ones((3, 6))),
        jl.Decoder("offset-min-sum", 6, bits=5, step=1.25, offset=1.25),
    )
    crossovers = list(1 / (1 + np.exp(1.25 * np.array([2.499, 2.501]))))
    points = jl.simulate(jl.build(p, 2004).code, crossover=crossovers, decoder=decoder, failures=50).points
    simulated = [point.probability for point in sorted(points, key=lambda point: -point.noise)]
    predicted = np.asarray(jl.error_probability(p, 2004, crossovers, "bsc", decoder))
    assert simulated[0] > 10 * simulated[1]
    assert_allclose(np.log(predicted), np.log(simulated), atol=np.log(1.6))


@slow
def test_a_floor_that_rises_with_the_snr_is_nan():
    """A bit of degree 1 stays wrong if its LLR outweighs the largest message, as it does ever more often."""
    p, decoder = (
        jl.Protograph(np.c_[np.ones((4, 4)), np.eye(4)[:, 3]]),
        jl.Decoder("min-sum", 10, bits=6, step=0.5),
    )
    rates = np.asarray(jl.error_probability(p, 2000, np.geomspace(1.2, 0.45, 40), decoder=decoder))
    known = rates[: np.isfinite(rates).sum()]
    assert known[-1] < 1e-5 and (np.diff(known) < 0).all() and np.isnan(rates[-1])


def test_the_last_columns_are_dependent_if_they_lack_a_matching():
    rng, dependent = np.random.default_rng(0), jax.jit(structure.dependence)
    bases = (rng.random((100, 7, 9)) < 0.35) * 1.0
    expected = [structural_rank(sparse.csr_array(base[:, 2:])) < 7 for base in bases]
    assert 20 < sum(expected) < 80
    assert_allclose([dependent(base) for base in bases], expected, atol=1e-20)


@slow
def test_emptying_parity_columns_gains_nothing():
    """Their bits become information that no check protects, or that a few share."""
    decoder, fading = jl.Decoder("offset-min-sum", 4, bits=5, step=0.5), np.arange(10) >= 8
    predict = jax.jit(lambda p: jl.error_probability(p, 2000, 0.7, decoder=decoder, count="information"))
    shared = np.c_[INFORMATION, np.eye(5)[:, [0, 0, 0, 1, 2]]]
    whole, *others = (predict(jl.Protograph(b)) for b in (BASE, BASE * (1 - 0.999 * fading), shared))
    assert whole < 0.01 and min(others) > 0.99
    assert predict(jl.Protograph(BASE * (1 - 0.5 * fading))) > whole


def test_the_floor_sees_what_the_exact_listing_sees_among_columns_of_degree_two():
    log_floor, x, rng = jax.jit(structure.log_floor_of_base), 0.1, np.random.default_rng(1)
    pairs = np.array([np.isin(range(4), rows) for rows in itertools.combinations(range(4), 2)], int).T
    for _ in range(20):
        base = np.hstack([pairs[:, [0, 3, 5]], pairs[:, rng.integers(6, size=3)]])
        exact = unavoidable_floor(base, 0, x, 26)
        bound = exact / np.sqrt(4 - 4 * np.pi * np.log(exact))
        assert 0.9 < np.exp(log_floor(jl.Protograph(base), x, 1.0)) / bound < 1.2


@pytest.mark.parametrize(
    ("e", "options", "cause"),
    [
        (jl.Ensemble.regular(3, 6), {"count": "information"}, "needs a decoder"),
        (jl.MultiEdge.from_protograph(BASE), {"decoder": "min-sum"}, "give a Protograph"),
        (jl.Protograph(np.ones((3, 3))), {"count": "information"}, "no information bits"),
        (jl.Protograph(np.ones((46, 68))), {"decoder": "min-sum"}, "GiB"),
    ],
)
def test_refusals(e, options, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.error_probability(e, 1000, 0.8, **options)


def test_the_floor_is_finite_for_a_cell_just_below_zero():
    """Finite differences make one. The first column's edges all lie in rows with a leaf."""
    whole = jl.Protograph(np.array([[1, 1, 0, 1, 0], [1, 1, 1, 0, 1], [0, 1, 1, 0, 0]]))
    below = jax.tree.map(lambda base: np.where(base > 0, base, -1e-3), whole)
    assert_allclose(*(structure.log_floor_of_base(each, 0.5, 100.0) for each in (below, whole)), atol=0.05)
