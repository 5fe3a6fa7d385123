"""The integer kernel, bit for bit against the definition, and the simulator's frames against real words."""

import pickle

import jax
import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxldpc as jl
from tests.decoding.plain import plain_decode
from tests.support import python

slow = pytest.mark.slow
REFERENCE = jl.Decoder("offset-min-sum", iterations=5, bits=6)


@pytest.fixture(scope="module")
def code():
    """Checks of every degree from 0 to 12 and one of 40, a bit in 230 checks, and punctured bits."""
    rng, n = np.random.default_rng(0), 301
    matrix = np.zeros((240, n), int)
    for row, degree in zip(matrix, [*range(13), 40, *rng.integers(2, 6, 226)], strict=True):
        row[1 + rng.choice(n - 2, degree, replace=False)] = 1
    matrix[10:, 0] = 1
    return jl.Code(matrix[rng.permutation(240)], (0, 7))


def received(code, sigma, frames, seed=0):
    """Random codewords, and their ratios."""
    rng, encoder = np.random.default_rng(seed), jl.Encoder(code)
    words = encoder.encode(rng.integers(0, 2, (encoder.k, frames), np.uint8)).T
    llrs = 2 * (1 - 2.0 * words + sigma * rng.standard_normal(words.shape)) / sigma**2
    llrs[:, code.punctured] = 0
    return words, llrs


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": 6},
        {"bits": 6, "step": 0.125, "schedule": "flooding"},
        {"bits": 6, "step": 0.0625, "offset": [0, 0.5, 0.25, 0.125, 0, 0.0625]},
        {"bits": 3, "step": 1.5, "offset": 0, "scale": 0.75},
        {"bits": 5, "scale": [0.6, 0.7, 0.8, 0.875, 1, 1], "schedule": "flooding"},
        pytest.param({"bits": 4, "step": 0.5}, marks=slow),
        pytest.param({"bits": 7, "step": 0.0625}, marks=slow),
        pytest.param({"bits": 8, "step": 0.03125, "scale": 0.7}, marks=slow),
        pytest.param({"bits": 8, "step": 0.01, "scale": 0.8125, "schedule": "flooding"}, marks=slow),
    ],
    ids=str,
)
def test_beliefs_equal_the_definition(code, settings):
    decoder = jl.Decoder("offset-min-sum", 6, **settings)
    llrs = np.vstack([received(code, sigma, 35)[1] for sigma in (0.3, 0.5, 0.9)])
    llrs[0, 1:4], llrs[1] = (
        (np.inf, -np.inf, decoder.step / 2),
        np.round(llrs[1] / decoder.step) * decoder.step / 2,
    )
    for stop_early in (True, False):
        found = jl.decode_llrs(code, llrs, decoder=decoder, stop_early=stop_early)
        beliefs, iterations = plain_decode(code.matrix, llrs, decoder, stop_early)
        assert_array_equal(np.round(found.llrs / decoder.step), np.round(beliefs / decoder.step))
        assert_array_equal(found.iterations, iterations)
        assert_array_equal(found.converged, ~((beliefs < 0) @ code.matrix.T % 2).any(1))
    assert np.abs(beliefs).max() == pytest.approx((2 ** (decoder.bits + 1) - 1) * decoder.step)


@slow
@pytest.mark.parametrize("features", ["", "+avx2"])
def test_a_cpu_with_narrower_vectors_gives_the_same_counts(features):
    if features and features not in get_host_cpu_features():
        pytest.skip("this CPU cannot run that code")
    script = (
        "import jaxldpc as jl; d = jl.Decoder('offset-min-sum', 5, bits=6);"
        "print(jl.simulate(jl.Ensemble.regular(3, 6), sigma=0.75, n=202, frames=2000, decoder=d).points)"
    )
    usual = python("-c", script)
    plain = python("-c", script, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=features)
    assert "failures" in usual.stdout and usual.stdout == plain.stdout


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
def test_floating_min_sum_with_an_offset_for_each_iteration(code, schedule):
    decoder = jl.Decoder("min-sum", scale=[0.7, 0.8, 0.9], offset=[0.5, 0.2, 0], schedule=schedule)
    llrs = received(code, 0.6, 40)[1]
    found = jl.decode_llrs(code, llrs, decoder=decoder, stop_early=False).llrs
    expected = plain_decode(code.matrix, llrs, decoder)[0]
    free = np.abs(expected).max(0) < 900  # a check on one bit sends the largest message there is
    assert free.mean() > 0.9
    assert_allclose(found[:, free], expected[:, free], atol=1e-3)


@pytest.mark.parametrize("settings", [{"bits": 6}, {"bits": 3, "step": 2, "offset": 0}], ids=str)
def test_the_zero_word_fails_as_often_as_real_words(settings):
    """With 3 bits, most failures are ties, which the zero word alone would pass."""
    code = jl.Code(jl.build(jl.Ensemble.from_node_degrees({2: 0.5, 4: 0.5}, {6: 1}), 96).matrix, ())
    decoder = jl.Decoder("offset-min-sum", 3, **settings)
    words, llrs = received(code, 0.6, 20_000)
    real = jl.decode_llrs(code, llrs, decoder=decoder)
    ours = jl.simulate(code, sigma=0.6, decoder=decoder, frames=200_000).points[0]
    wrong = real.bits != words
    assert stats.binomtest(int(wrong.any(1).sum()), len(words), ours.probability).pvalue > 1e-3
    assert ours.bit_probability == pytest.approx(wrong.mean(), rel=0.12)
    assert ours.mean_iterations == pytest.approx(real.iterations.mean(), rel=0.015)


def test_threads_do_not_change_the_counts(code):
    one, three = (
        jl.simulate(code, crossover=0.02, decoder=REFERENCE, frames=9000, threads=t) for t in (1, 3)
    )
    assert one == three and one.points[0].failures


def test_a_decoder_is_a_pytree_and_a_value():
    decoder = jl.Decoder("offset-min-sum", offset=[0.5, 1.0], bits=6)
    assert [np.shape(leaf) for leaf in jax.tree.leaves(decoder)] == [(), (2,)] and decoder.iterations == 2
    halved = jax.jit(lambda d: jax.tree.map(lambda leaf: leaf / 2, d))(decoder)
    assert halved == jl.Decoder("offset-min-sum", scale=0.5, offset=[0.25, 0.5], bits=6) != decoder
    assert pickle.loads(pickle.dumps(decoder)) == jl.Decoder(**decoder.settings()) == decoder
    assert (
        jl.Decoder("flooding") == jl.Decoder("sum-product", schedule="flooding")
        and len({decoder, halved}) == 2
    )
    assert not decoder.notes and "0.25,0.5 is rounded" in halved.notes[0].message


@pytest.mark.parametrize(
    ("rule", "settings", "cause"),
    [
        ("sum-product", {"bits": 6}, "floating point"),
        ("sum-product", {"offset": 0.5}, "offset is for min-sum"),
        ("min-sum", {"bits": 9}, "bits must be a whole number from 3 to 8"),
        ("min-sum", {"bits": 6, "step": 0}, "step must lie"),
        ("min-sum", {"step": 1}, "give bits"),
        ("min-sum", {"scale": 1.5}, "scale must be over 0"),
        ("min-sum", {"offset": -1}, "offset must be at least 0"),
        ("min-sum", {"offset": np.nan}, "finite"),
        ("min-sum", {"offset": 16, "bits": 6}, "every message 0"),
        ("min-sum", {"offset": [1, 2], "iterations": 3}, "each of 3 iterations"),
        ("flooding", {"schedule": "layered"}, "name sum-product"),
        ("minsum", {}, "rule must be one of"),
    ],
)
def test_refusals(rule, settings, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.Decoder(rule, **settings)


def test_a_decoder_is_checked_where_it_is_used():
    for options, cause in (
        ({"decoder": REFERENCE, "iterations": 100}, "give only one"),
        ({"decoder": REFERENCE._replace(offset=-0.5)}, "at least 0"),
    ):
        with pytest.raises(jl.InputError, match=cause):
            jl.decode_llrs([[1, 1]], [1.0, 1.0], **options)
    with pytest.raises(jl.InputError, match="erasure channel must be one of peeling"):
        jl.simulate([[1, 1]], 0.1, decoder=REFERENCE)
