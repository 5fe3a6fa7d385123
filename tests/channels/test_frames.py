"""The frames that a channel draws, against their distribution and real words sent through plain NumPy."""

import math
import pickle
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import ks_2samp

import jaxldpc as jl
from jaxldpc.decoding.cpu import quantised
from jaxldpc.decoding.cpu.draws import drawing
from jaxldpc.simulation.rare.llrs import Symbols
from jaxldpc.values import channels
from tests.channels.plain import labels_of, qam, through_fading, through_symbols
from tests.support import python, ticking

PSK = np.exp(2j * np.pi * np.arange(8) / 8)
CASES = {
    "rayleigh": ("rayleigh", through_fading),
    **{f"{2**m}qam": (f"{2**m}qam", partial(through_symbols, qam(m))) for m in (4, 6, 8)},
    "8psk": (jl.Channel.from_constellation(3 * PSK[::-1], labels_of(3)[::-1]), partial(through_symbols, PSK)),
}
FLOAT, FIXED = jl.Decoder(iterations=20), jl.Decoder("offset-min-sum", iterations=8, bits=5, step=1)


@pytest.fixture(scope="module")
def code():
    """Its 190 sent bits fill no whole number of symbols."""
    shifts = np.outer([0, 1, 4], [0, 1, 3, 7, 12, 20])
    return jl.Code(np.block([[np.roll(np.eye(32, dtype=int), s, 1) for s in row] for row in shifts]), (1, 6))


@pytest.mark.parametrize(
    ("name", "sigma"),
    [
        ("rayleigh", 0.7),
        ("16qam", 0.3),
        pytest.param("64qam", 0.15, marks=pytest.mark.slow),
        ("8psk", 0.4),
        pytest.param("256qam", 0.08, marks=pytest.mark.slow),
        ("16qam", 0.02),
    ],
)
def test_each_place_in_a_symbol_has_the_true_law(name, sigma):
    (channel, send), rng = CASES[name], np.random.default_rng(0)
    channel, words = channels.named(channel), rng.integers(2, size=(20_000, 11))
    plain = send(words, sigma, rng) * (1 - 2 * words)
    drawn = drawing(channel, sigma, 13, [0, 3])(np.uint64(1), 0, 20_000)
    assert not drawn[:, [0, 3]].any()
    drawn = np.delete(drawn[:, :13], [0, 3], 1)
    assert ks_2samp(drawn, plain).pvalue.min() > 1e-4
    assert np.corrcoef(drawn.T) == pytest.approx(np.corrcoef(plain.T), abs=0.045)

    told = 1 - np.logaddexp(0, -plain[:, : channel.bits_a_symbol]).astype(float) / math.log(2)
    capacity, dispersion = channel.information(sigma)
    assert capacity == pytest.approx(told.mean(), abs=0.015)
    assert dispersion == pytest.approx(told.sum(1).var() / told.shape[1], rel=0.08, abs=1e-9)


def test_rayleigh_in_closed_form():
    channel, edges = channels.named("rayleigh"), np.array([-3.0, 0.0, 1.0, 9.0])
    ratios = through_fading(np.zeros(400_000), 0.7, np.random.default_rng(0))
    assert channel.cells(0.7, edges) == pytest.approx(np.bincount(edges.searchsorted(ratios)) / 4e5, abs=3e-3)
    for sigma in 0.05, 0.7, 5.0:
        assert channel.bhattacharyya(sigma) == pytest.approx(1 / (1 + 1 / (2 * sigma**2)), rel=1e-4)
        assert channel.noise_at(channel.bhattacharyya(sigma)) == pytest.approx(sigma, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "sigma", "decoder"),
    [("rayleigh", 0.62, FLOAT), ("rayleigh", 0.5, FIXED), ("16qam", 0.3, FLOAT), ("16qam", 0.26, FIXED)],
)
def test_simulate_agrees_with_real_words(code, name, sigma, decoder):
    (channel, send), rng, encoder = CASES[name], np.random.default_rng(0), jl.Encoder(code)
    words = encoder.encode(rng.integers(2, size=(encoder.k, 5000), dtype=np.uint8)).T.astype(int)
    ratios = send(np.delete(words, code.punctured, 1), sigma, rng)
    plain = (jl.decode_llrs(code, ratios, decoder=decoder).bits != words).any(1).mean()
    ours = jl.simulate(code, sigma=sigma, channel=channel, decoder=decoder, frames=15_000).points[0]
    assert 0.05 < plain < 0.6
    assert ours.probability == pytest.approx(plain, abs=4 * math.sqrt(plain * (1 - plain) / 3750))


def test_levels(code):
    point = jl.simulate(code, esn0=10, channel="64qam", frames=1)
    assert point.points[0].sigma == pytest.approx(math.sqrt(1 / 20))
    assert point.points[0].ebn0 == pytest.approx(10 - 10 * math.log10(6 * point.rate))
    assert jl.simulate(code, esn0=0, frames=1).points[0].sigma == pytest.approx(math.sqrt(1 / 2))
    with pytest.raises(jl.InputError, match="esn0 is no level of the bsc"):
        jl.simulate(code, esn0=0, channel="bsc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sigma", "decoder", "ticks"), [("rayleigh", 0.36, FIXED, 100), ("16qam", 0.195, FLOAT, 500)]
)
def test_rare_agrees_with_plain_frames(code, name, sigma, decoder, ticks):
    run = partial(jl.simulate, code, sigma=sigma, decoder=decoder)
    plain = run(channel=name, failures=60).points[0]
    rare = run(channel=name, rare=True, time_limit=ticking(ticks * 1e6, 1e6), threads=1).points[0]
    assert 0.4 < rare.probability / plain.probability < 2.5
    assert rare.interval[0] < plain.interval[1] and plain.interval[0] < rare.interval[1]


@pytest.mark.parametrize(("name", "sigma"), [("16qam", 0.3), ("64qam", 0.15), ("8psk", 0.4)])
def test_the_rare_samplers_draw_and_tilt_real_symbols(name, sigma):
    (channel, send), rng, sent = CASES[name], np.random.default_rng(0), ~np.isin(np.arange(13), [0, 3])
    symbols, words = (
        Symbols(channels.named(channel).symbol_law(sigma), sent),
        rng.integers(2, size=(40_000, 11)),
    )
    plain, drawn = send(words, sigma, rng) * (1 - 2 * words), symbols.llrs(symbols.normal(rng, 40_000))
    assert not drawn[:, ~sent].any() and ks_2samp(drawn[:, sent], plain).statistic.max() < 0.015
    assert np.corrcoef(drawn[:, sent].T) == pytest.approx(np.corrcoef(plain.T), abs=0.035)

    columns = np.array([[1, 2, 12, -1]])
    weights = np.exp(-0.2 * plain[:, [0, 1, 10]].sum(1))
    assert math.exp(symbols.log_moments(columns, 0.2)[0]) == pytest.approx(weights.mean(), rel=0.04)
    symbols.tilt(drawn, np.arange(40_000), columns.repeat(40_000, 0), 0.2, rng)
    assert drawn[:, sent].mean(0) == pytest.approx(np.average(plain, 0, weights), rel=0.06, abs=0.12)


@pytest.mark.parametrize("grid", ["of the noise", "of the LLRs"])
def test_a_sampled_density_does_not_alias_with_the_quantiser(grid):
    def law(sigma):
        llrs = 2 / sigma**2 * (1 + sigma * np.linspace(-8, 8, 801))
        llrs = llrs if grid == "of the noise" else np.linspace(-50, 50, 801)
        chances = np.exp(-((llrs - 2 / sigma**2) ** 2) * sigma**2 / 8)
        return llrs, chances / chances.sum()

    edges = (np.arange(-31, 31) + 0.5) * 0.5
    assert jl.Channel(law).cells(0.8, edges) == pytest.approx(channels.AWGN.cells(0.8, edges), abs=3e-4)


@pytest.mark.slow
def test_rare_sees_which_bits_have_the_weak_places():
    """Two repetition codes, one on each place of an axis."""
    matrix = np.eye(6, 8, dtype=int) + np.eye(6, 8, 2, dtype=int)
    run = partial(jl.simulate, matrix, sigma=0.155, channel="16qam", iterations=8)
    rare = run(rare=True, time_limit=ticking(2e8, 1e6), threads=1).points[0]
    assert rare.samplings[0].method != "plain"
    assert rare.probability == pytest.approx(run(failures=200).points[0].probability, rel=0.25)


def test_a_few_llrs_are_quantised_as_they_stand():
    size, wrong = hard(0.8)[0][0], hard(0.8)[1][1]
    assert jl.Channel(hard).cells(0.8, np.array([-size, size])) == pytest.approx([wrong, 0, 1 - wrong])


def hard(sigma, gain=1.0):
    wrong = math.erfc(gain / sigma / math.sqrt(2)) / 2
    return [math.log(1 / wrong - 1), -math.log(1 / wrong - 1)], [1 - wrong, wrong]


def test_a_law_travels_and_resumes_only_as_itself(code, tmp_path):
    channel, out = jl.Channel(lambda sigma: hard(sigma)), tmp_path / "run.json"
    assert len({channel, pickle.loads(pickle.dumps(channel)), jl.Channel(hard)}) == 1
    run = partial(jl.simulate, code, sigma=0.63, frames=4096)
    with ThreadPoolExecutor(1) as executor:
        here = run(channel=channel, out=out).points
        assert run(channel=channel, executor=executor).points == here
    symmetric = jl.simulate(code, crossover=hard(0.63)[1][1], frames=4096).points[0]
    assert here[0].probability == pytest.approx(symmetric.probability, abs=0.04)
    with pytest.raises(jl.InputError, match="has no function"):
        run(channel=pickle.loads(pickle.dumps(jl.Channel(hard))))
    assert run(channel=jl.Channel(hard), out=out).points == here
    for other in jl.Channel(partial(hard, gain=1.01)), CASES["8psk"][0], "awgn":
        with pytest.raises(jl.InputError, match="another channel"):
            run(channel=other, out=out)


def test_simulating_a_matrix_needs_no_jax(code, tmp_path):
    jl.write_code(code, tmp_path / "h.npz")
    script = """
import sys, jaxldpc as jl, jaxldpc.cli as cli
for level in "epsilon=0.3", "crossover=0.05", "ebn0=2", "ebn0=4 --channel=rayleigh", "esn0=8 --channel=16qam":
    assert cli.run(["simulate", "h.npz", *f"--{level}".split(), "--frames=9", "--json"]) == 0
jl.simulate([[1, 1]], sigma=0.5, channel=jl.Channel.from_constellation([1, -1], [[0], [1]]), frames=9)
sys.exit("jax" in sys.modules)
"""
    done = python("-c", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count('"points"') == 5 and '"esn0": 8' in done.stdout


@pytest.mark.parametrize(("sigma", "bits", "step"), [(0.77, 6, 0.5), (0.5, 8, 0.125), (1.2, 3, 2.0)])
def test_quantised_values_have_their_law_to_the_far_tails(sigma, bits, step):
    most = 2 ** (bits - 1) - 1
    edges = (np.arange(-most, most) + 0.5) * step
    expected = np.diff(stats.norm.cdf([-np.inf, *edges, np.inf], 2 / sigma**2, 2 / sigma))
    chances = channels.AWGN.cells(sigma, edges)
    assert_allclose(chances, expected, rtol=1e-9, atol=1e-15)
    # The tables' own law, by counting every way through them.
    tables = quantised.tables(tuple(chances))
    cut, kept, alias = tables.quick.swapaxes(0, 1).reshape(3, -1, 1).astype(int)
    quick = np.where(np.arange(-128, 128) < cut, kept, alias).ravel()
    escaped = np.bincount(tables.aliases, 1 - np.minimum(tables.kept, 1), chances.size) + np.minimum(
        tables.kept, 1
    )
    law = np.bincount(quick[quick > -128] + most, minlength=chances.size) / quick.size
    assert_allclose(law + (quick == -128).mean() * escaped / chances.size, chances, rtol=1e-9, atol=1e-17)
    drawn = quantised.drawing(chances, 2001, (3,))(np.uint64(1), 0, 2048)
    assert not drawn[:, 3].any()
    values = np.delete(drawn[:, :2001], 3, 1).astype(int)
    counts, common = np.bincount(values.ravel() + most, minlength=chances.size), chances * values.size > 10
    assert stats.chisquare(counts[common], chances[common] * values.size, sum_check=False).pvalue > 1e-3
    assert np.abs(np.corrcoef(values.reshape(-1, 64).T) - np.eye(64)).max() < 0.02


@pytest.mark.parametrize(
    ("name", "crc"), [("awgn", 3650784051), ("rayleigh", 2687782317), ("16qam", 1372686283)]
)
def test_drawn_llrs_are_the_same_on_every_cpu(name, crc):
    """These are from a CPU with no fused multiply-add, as NUMBA_CPU_NAME=generic gives."""
    assert zlib.crc32(drawing(channels.named(name), 0.5, 64, ())(np.uint64(1), 0, 4)) == crc
