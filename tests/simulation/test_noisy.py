"""The noisy channels and their decoders, against exact marginals, plain float64 and published curves."""

import itertools
import json
import os
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxldpc as jl
from jaxldpc.decoding.cpu.draws import drawing
from jaxldpc.native import floats
from jaxldpc.native.floats import get, put
from jaxldpc.values import channels
from tests.decoding.plain import plain_decode
from tests.support import DATA

CODES = Path(os.environ.get("JAXLDPC_TEST_CODES", ""))
STORED = json.loads((DATA / "simulated_soft.json").read_text())


@pytest.fixture(scope="module")
def matrix():
    return jl.build(jl.Ensemble.regular(3, 6), 96, s_min=5).matrix


def test_elementary_functions():
    @numba.njit
    def work(x, turn, out):
        for i in range(len(x)):
            put(out[0], i, floats.exp(get(x, i)))
            put(out[1], i, floats.log(get(out[0], i)))
            cosine, sine = floats.on_circle(get(turn, i))
            put(out[2], i, cosine)
            put(out[3], i, sine)

    x, turn = (np.linspace(*ends, 16_000, dtype=np.float32).reshape(-1, 16) for ends in ((-80, 80), (0, 1)))
    work(x, turn, out := np.zeros((4, *x.shape), np.float32))
    angle = 2 * np.pi * (turn.astype(float) - 0.5)
    assert_allclose(out[0], np.exp(x.astype(float)), rtol=4e-7)
    assert_allclose(out[1:], [x, np.cos(angle), np.sin(angle)], atol=1e-6, rtol=2e-7)


def test_the_noise_has_its_law():
    llrs = drawing(channels.AWGN, 0.8, 1024, (5,))(np.uint64(1), 0, 2000)
    normal = (np.delete(llrs, 5, axis=1) * 0.8**2 / 2 - 1) / 0.8
    assert not llrs[:, 5].any() and stats.kstest(normal.ravel(), "norm").pvalue > 1e-3
    assert (np.abs(normal) > 3.5).mean() == pytest.approx(2 * stats.norm.sf(3.5), rel=0.12)
    for pairs in (normal[:, :64], normal[:, :64] ** 2):
        assert np.abs(np.corrcoef(pairs.T) - np.eye(64)).max() < 0.11
    llrs = drawing(channels.BSC, 0.03, 1024, ())(np.uint64(1), 0, 2000)
    assert_allclose(np.abs(llrs), np.log(0.97 / 0.03), rtol=1e-6)
    assert (llrs < 0).mean() == pytest.approx(0.03, rel=0.015)


@pytest.mark.parametrize("decoder", ["layered", "flooding"])
def test_exact_marginals_on_a_tree(decoder):
    tree = np.zeros((5, 11), int)
    for row, bits in enumerate([(0, 1, 2, 3), (3, 4, 5), (3, 6), (6, 7, 8, 9), (9,)]):
        tree[row, bits] = 1
    words = np.array([w for w in itertools.product((0, 1), repeat=11) if not (tree @ w % 2).any()])
    llrs = np.random.default_rng(0).normal(0, 3, (3, 20, 11))
    weights = np.exp(-llrs @ words.T)
    exact = np.log(weights @ (1 - words)) - np.log(weights @ words + 1e-300)
    found = jl.decode_llrs(tree, llrs, decoder=decoder, iterations=8, stop_early=False)
    assert_allclose(np.delete(found.llrs, 9, -1), np.delete(exact, 9, -1), atol=2e-5)
    assert not found.bits[..., 9].any() and (found.iterations == 8).all()


@pytest.mark.parametrize("decoder", ["layered", "flooding", "min-sum"])
def test_a_punctured_code_of_high_degrees_agrees_with_float64(decoder):
    rng = np.random.default_rng(0)
    e = jl.Ensemble.from_node_degrees({2: 0.3, 3: 0.6, 20: 0.1}, {14: 0.5, 30: 0.5})
    matrix = jl.build(e, 400).matrix.toarray()
    hidden = (int(matrix.sum(0).argmax()), 0)
    llrs = 2 * rng.normal(1, 0.55, (100, 400)) / 0.55**2
    llrs[:, hidden] = 0
    code, sent = jl.Code(matrix, hidden), np.delete(llrs, hidden, axis=1)
    early = jl.decode_llrs(code, sent, decoder=decoder, iterations=2, stop_early=False).llrs
    expected = plain_decode(matrix, llrs, jl.Decoder(decoder, 2))[0]
    unclamped = np.abs(expected).max(1) < 50
    assert unclamped.sum() > 10
    assert_allclose(early[unclamped], expected[unclamped], atol=2e-3)
    # Long after the beliefs have hit their clamp, a frame that was decoded stays decoded.
    late = jl.decode_llrs(code, sent, decoder=decoder, iterations=30, stop_early=False).bits.any(1)
    expected = (plain_decode(matrix, llrs, jl.Decoder(decoder, 30))[0] < 0).any(1)
    assert 5 < expected.sum() < 95 and (late != expected).sum() <= 2


@pytest.mark.parametrize("decoder", ["layered", "flooding", "min-sum"])
def test_no_codeword_is_favoured(decoder):
    matrix = jl.build(jl.Ensemble.regular(3, 6), 200).matrix  # even checks, so the word of ones is a codeword
    llrs = 2 * np.random.default_rng(0).normal(1, 0.75, (300, 200)) / 0.75**2
    zeros, ones = (jl.decode_llrs(matrix, sign * llrs, decoder=decoder) for sign in (1, -1))
    both = zeros.converged & ones.converged
    assert both.sum() >= zeros.converged.sum() - 2 > 200 and (zeros.bits ^ ones.bits)[both].all()
    assert not jl.decode_llrs(matrix, np.zeros(200), decoder=decoder).converged


def test_bits_that_nothing_decides_are_guessed():
    """Of the four values of two bits, one is right, and one more satisfies the checks."""
    code = jl.Code(np.array([[1, 1, 1, 0], [1, 1, 0, 1]]), punctured=(0, 1))
    for decoder in ("layered", "min-sum"):
        point = jl.simulate(code, sigma=0.2, frames=8192, decoder=decoder, iterations=3).points[0]
        counts = np.array([point.failures, point.erased_bits, point.wrong_codewords])
        assert counts / 8192 == pytest.approx([3 / 4, 1, 1 / 4], abs=0.025)


def test_a_repetition_code_fails_as_theory_says_and_on_the_other_codeword():
    matrix = np.eye(2, 3) + np.eye(2, 3, 1)
    point = jl.simulate(matrix, ebn0=2.0, frames=200_000).points[0]
    assert point.sigma == pytest.approx((2 / 3 * 10**0.2) ** -0.5) and point.epsilon is None
    # Decisions that agree end a frame early, but then they are the best ones too.
    assert point.probability == pytest.approx(stats.norm.sf((2 * 10**0.2) ** 0.5), rel=0.04)
    assert point.wrong_codewords == pytest.approx(point.failures, abs=5)  # a near tie stays undecided
    point = jl.simulate(matrix, crossover=0.1, frames=200_000).points[0]
    assert point.probability == pytest.approx(stats.binom.sf(1, 3, 0.1), rel=0.04)


@pytest.mark.parametrize("source", ["matrix", "pair", "protograph"])
def test_threads_do_not_change_the_counts(matrix, source):
    sources = {"pair": jl.Ensemble.regular(3, 6), "protograph": jl.MultiEdge.from_protograph([[3, 3]])}
    one, three = (
        jl.simulate(sources.get(source, matrix), sigma=[0.6, 0.7], n=96, failures=40, threads=t)
        for t in (1, 3)
    )
    assert one == three and one.points[0].failures >= 40 and one.points[0].mean_iterations > 1


@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.slow) for name in STORED])
def test_stored_simulations(name):
    case, point = STORED[name], STORED[name]["points"][0]
    e = jl.Ensemble.from_edge_degrees(*({int(d): c for d, c in case[s].items()} for s in ("lambda", "rho")))
    level = {"sigma" if case["channel"] == "awgn" else "crossover": point["noise"]}
    ours = jl.simulate(e, **level, n=case["n"], frames=6000, iterations=200, s_min=31).points[0]
    assert ours.probability == pytest.approx(point["failures_over_30_bits"] / point["frames"], rel=0.2)


@pytest.mark.slow
@pytest.mark.skipif(not (CODES / "SOURCES.tsv").exists(), reason="JAXLDPC_TEST_CODES is not set")
@pytest.mark.parametrize(
    ("name", "options", "published"),
    [
        ("WIMAX_288_576.alist", {"ebn0": [2.0, 2.5]}, [1.16e-2, 4.39e-4]),
        ("CCSDS_64_128.alist", {"ebn0": [3, 4], "iterations": 50}, [4.96e-2, 1.52e-3]),
        ("10GBPS-ETHERNET_1723_2048.alist", {"ebn0": 3.6}, [7.8e-3]),
        (
            "block_4096_proto_2x4_12131025.qccsc.json",
            {"crossover": 0.09, "decoder": "flooding", "iterations": 1000},
            [0.176],
        ),
    ],
)
def test_published_curves(name, options, published):
    """Each published point has 100 failures or more, and AFF3CT counts only the information bits."""
    points = jl.simulate(jl.read_code(CODES / name, on_note=print), **options, failures=200).points
    assert all(
        0.7 < point.probability / theirs < 1.45 for point, theirs in zip(points, published, strict=True)
    )


def test_command(command, matrix):
    jl.write_code(matrix, "h.alist")
    status, out, _ = command("simulate h.alist --ebn0 -1:3:2 --failures 20 --json --plot p.png")
    points = json.loads(out)["points"]
    assert status == 0 and Path("p.png").exists() and [point["ebn0"] for point in points] == [-1, 1, 3]
    assert {"sigma", "interval", "mean_iterations"} < set(points[0]) and "epsilon" not in points[0]
    assert "min-sum decoder" in command("simulate h.alist --crossover 0.05 --decoder min-sum")[1]
    assert "sigma" not in json.loads(command("simulate h.alist --epsilon 0.4 --json")[1])["points"][0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sigma 0.8 --epsilon 0.3", "epsilon and sigma each set the channel"),
        ("--crossover 0.5", "below 0.5"),
        ("--sigma 0", "sigma must lie"),
        ("--epsilon 0.3 --decoder flooding", "must be one of peeling"),
        ("--ebn0 1 --iterations 0", "iterations"),
        ("--ebn0 1 --rho 3:1", "positive rate"),
    ],
)
def test_refusals(command, flags, cause):
    status, _, err = command("simulate --lambda 3:1 --rho 6:1 --n 96", flags)
    assert status == 2 and cause in err


def test_bad_ratios_are_named_and_good_ones_are_left_alone(matrix):
    llrs = np.full((2, 96), 3, np.float32)
    llrs[0, :2] = np.inf, -0.5
    assert jl.decode_llrs(matrix, llrs).converged.all() and llrs[0, 1] == -0.5
    assert jl.decode_llrs(matrix, llrs[:0]).bits.shape == (0, 96)
    llrs[1, 7] = np.nan
    for bad, cause in ((llrs, r"NaN at index \(1, 7\)"), (llrs.T, "last axis"), (llrs > 0, "hard decision")):
        with pytest.raises(jl.InputError, match=cause):
            jl.decode_llrs(matrix, bad)
