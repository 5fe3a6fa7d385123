"""Decoding to a syndrome, against the definition and the translated word; and the efficiency."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxldpc as jl
from tests.decoding.plain import plain_decode
from tests.decoding.test_jax_propagation import CODES, SMALL, noisy

slow = pytest.mark.slow
CODE, TINY = CODES["irregular"], jl.Code(SMALL)


def translated(code, frames):
    """Random words, the ratios of the zero word, and those that the same noise gives for the words."""
    llrs = noisy(code, frames)
    words = np.random.default_rng(2).integers(0, 2, llrs.shape)
    return words, llrs, llrs * (1 - 2 * words)


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": 6},
        pytest.param({"bits": 3, "step": 1.0, "offset": 0, "schedule": "flooding"}, marks=slow),
        pytest.param({"bits": 8, "step": 0.03, "scale": 0.7}, marks=slow),
        pytest.param({"bits": 7, "scale": 0.8, "schedule": "flooding"}, marks=slow),
    ],
    ids=str,
)
def test_fixed_point_is_the_definition_bit_for_bit(settings):
    decoder = jl.Decoder("offset-min-sum", 6, **settings)
    words, _, llrs = translated(CODE, 100)
    llrs, syndrome = llrs.astype(np.float32), CODE.syndrome(words)
    for stop_early in (True, False):
        beliefs, taken = plain_decode(CODE.matrix, llrs.astype(float), decoder, stop_early, syndrome)
        found = jl.decode_llrs(CODE, llrs, decoder=decoder, syndrome=syndrome, stop_early=stop_early)
        assert_array_equal(np.round(found.llrs / decoder.step), np.round(beliefs / decoder.step))
        assert_array_equal(found.iterations, taken)
        assert_array_equal(found.converged, (found.bits @ CODE.matrix.T % 2 == syndrome).all(1))
        assert 10 < found.converged.sum() < 100
    traced = jl.belief_propagation(CODE, llrs, decoder, syndrome=syndrome)
    assert_array_equal(traced, found.llrs)
    plain = jl.decode_llrs(CODE, llrs * (1 - 2 * words), decoder=decoder, stop_early=False)
    assert_allclose(found.llrs * (1 - 2 * words), plain.llrs, rtol=1e-6)


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize("rule", ["sum-product", "min-sum"])
@pytest.mark.parametrize("known", [0, pytest.param(5, marks=slow)])
def test_floating_point_equals_decoding_the_translated_word(rule, schedule, known):
    """Bits that are known for certain take a frame through the wide kernels."""
    code, decoder = CODES["blocks"], jl.Decoder(rule, 8, schedule=schedule)
    words, llrs, _ = translated(code, 80)
    llrs = np.clip(llrs, -12, 12)
    llrs[::2, :known], signs = np.inf, 1 - 2 * words
    for stop_early in (True, False):
        options = {"decoder": decoder, "stop_early": stop_early}
        plain = jl.decode_llrs(code, llrs, **options)
        found = jl.decode_llrs(code, llrs * signs, syndrome=code.syndrome(words), **options)
        assert_allclose(found.llrs * signs, plain.llrs, rtol=1e-4, atol=1e-4)
        assert_array_equal(found.iterations, plain.iterations)
        assert_array_equal(found.converged, plain.converged)
        assert 10 < found.converged.sum() < 80


@pytest.mark.parametrize("decoder", ["layered", "min-sum", jl.Decoder("offset-min-sum", bits=6)], ids=str)
def test_a_syndrome_that_no_word_has_does_not_converge(decoder):
    """The last check is the sum of the first two. The zero word must not pass for an answer either."""
    matrix = np.vstack([np.eye(40, 41, dtype=int) + np.eye(40, 41, 1, dtype=int), np.zeros((1, 41), int)])
    matrix[-1, [0, 2]] = 1
    syndromes = np.zeros((64, 41), bool)
    syndromes[1:, -1] = True
    found = jl.decode_llrs(matrix, np.full((64, 41), 9.0), decoder=decoder, syndrome=syndromes)
    assert found.converged.tolist() == [True] + 63 * [False]
    assert found.iterations.tolist() == [1] + 63 * [100]


def test_frames_keep_their_syndromes_across_axes_and_tasks(monkeypatch):
    monkeypatch.setattr("jaxldpc.commands.decode._EDGES_A_TASK", 1)
    words = np.random.default_rng(0).integers(0, 2, (3, 50, 6))
    llrs = 4.0 - 8 * words[..., 1:]  # the first bit is punctured, so only the syndrome tells it
    code = jl.Code(SMALL, (0,))
    assert_array_equal(code.syndrome(words), words @ SMALL.T % 2)
    assert_array_equal(jl.decode_llrs(code, llrs, syndrome=code.syndrome(words), threads=2).bits, words)
    one = jl.decode_llrs(code, llrs, syndrome=[1, 0, 1])
    assert_array_equal(one.llrs, jl.decode_llrs(code, llrs, syndrome=np.tile([1, 0, 1], (3, 50, 1))).llrs)
    assert jl.decode_llrs(code, llrs[0, :0], syndrome=code.syndrome(words[0, :0])).bits.shape == (0, 6)
    assert jl.Code(np.ones((1, 301))).syndrome(np.ones(301, bool)).tolist() == [1]


@pytest.mark.parametrize(
    ("rule", "schedule"), [("min-sum", "layered"), pytest.param("sum-product", "flooding", marks=slow)]
)
def test_under_jit_vmap_and_grad(rule, schedule):
    code, decoder = CODES["blocks"], jl.Decoder(rule, 3, schedule=schedule)
    words, llrs, _ = translated(code, 6)

    def total(llrs, word):
        signs = 1.0 if word is None else 1 - 2 * word
        syndrome = None if word is None else code.syndrome(word)
        final = signs * jl.belief_propagation(code, signs * llrs, decoder, syndrome=syndrome)
        return (final**2).sum(), final

    run = jax.jit(jax.vmap(jax.grad(total, has_aux=True)))
    words[0, 3] = 2
    for found, plain in zip(run(llrs, words), run(llrs, None), strict=True):
        assert np.isnan(found[0]).all()
        assert_allclose(found[1:], plain[1:], rtol=1e-9)


@pytest.mark.parametrize("decode", [jl.decode_llrs, jl.belief_propagation])
@pytest.mark.parametrize(
    ("syndrome", "cause"),
    [
        (np.zeros((2, 4)), r"3 bits on the last axis, one for each row of H; got the shape \(2, 4\)$"),
        (np.zeros((3, 2)), "transpose it"),
        (0, "3 bits on the last axis"),
        (np.zeros((5, 3)), r"a row for each frame of llrs, and so the shape \(2, 3\)"),
        ([[0, 1, 0], [0, 2, 1]], r"only 0 and 1, but has 2 at index \(1, 1\)"),
        ([1, -1, 1], "has -1 at index"),
        ([0, np.nan, 1], "has nan at index"),
        ([[0, 1, 0], [1]], "the same number of bits in every frame"),
        ("010", "an array of 0 and 1, got str"),
    ],
)
def test_a_wrong_syndrome_is_refused(decode, syndrome, cause):
    with pytest.raises(jl.InputError, match=cause):
        decode(TINY, np.ones((2, 6)), syndrome=syndrome)


def test_wrong_words_are_refused():
    with pytest.raises(jl.InputError, match=r"6 bits on the last axis, .* punctured ones too"):
        jl.Code(SMALL, (0,)).syndrome(np.zeros(5))
    with pytest.raises(jl.InputError, match=r"words must hold only 0 and 1, but has 0\.5"):
        TINY.syndrome(np.full(6, 0.5))
    with pytest.raises(jl.InputError, match="syndrome is traced"):
        jax.jit(lambda s: jl.decode_llrs(TINY, np.ones(6), syndrome=s))(np.zeros(3))


def entropy(p):
    return stats.entropy([p, 1 - p], base=2)


def test_simulated_efficiency_counts_what_the_syndrome_tells_of_the_sent_bits(command):
    """By brute force, with one check dependent and one bit punctured."""
    code = jl.Code(np.vstack([SMALL, SMALL[0] ^ SMALL[1]]), (0,))
    words = np.arange(64)[:, None] >> np.arange(6) & 1
    told = np.log2(
        len(np.unique(code.syndrome(words), axis=0)) / len(np.unique(code.syndrome(words[:2]), axis=0))
    )
    jl.write_code(code, "code.npz")
    line = "simulate code.npz --crossover 0.02,0.1 --frames 512"
    points = json.loads(command(line, "--json")[1])["points"]
    assert_allclose([point["efficiency"] for point in points], [told / 5 / entropy(p) for p in (0.02, 0.1)])
    assert "efficiency" not in command(line)[1]
    at = jl.simulate(code, channel="bsc", target=0.1, failures=50).crossing
    assert at.efficiency == pytest.approx(told / 5 / entropy(at.level))
    assert "efficiency" not in command("simulate code.npz --ebn0 2 --frames 512 --json")[1]


@slow
def test_the_model_and_the_search_give_the_efficiency(command):
    line = "analyze --lambda 3:1 --rho 6:1 --n 1000 --crossover 0.06"
    found = json.loads(command(line, "--json")[1])
    assert found["efficiency"] == pytest.approx(0.5 / entropy(0.06))
    assert found["threshold_efficiency"] == pytest.approx(0.5 / entropy(0.084), rel=0.01)
    assert f"{found['efficiency']:.4f}" in command(line)[1]
    line = "search --n 96 --rate 0.5 --crossover 0.03 --max-var-degree 3 --max-check-degree 6 --time-limit 3"
    found = json.loads(command(line, "--out code.alist --json")[1])
    assert found["efficiency"] == pytest.approx((1 - found["rate"]) / entropy(0.03))
