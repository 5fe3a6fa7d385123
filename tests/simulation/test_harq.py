"""Incremental redundancy, against a plain simulation of the link that never matches a code."""

import json

import numpy as np
import pytest

import jaxldpc as jl
from tests.codes.mothers import mother, places
from tests.decoding.plain import plain_decode
from tests.support import plain_peel

Z, MOTHER, SHORTEN = 16, mother(), 5
K, LENGTHS = 4 * Z - SHORTEN, [88, 105, 107, 125]


def agrees(point, failed):
    """``failed`` has a row for each frame of the plain link, and a column for each transmission."""
    waiting = np.logical_and.accumulate(failed, 1)
    tries, arrived = 1 + waiting[:, :-1].sum(1), ~waiting[:, -1]
    sent, error = np.array(LENGTHS)[tries - 1], 4 * np.sqrt(1 / len(failed) + 1 / point.frames)
    shares = np.array(point.failures_after) / point.frames
    assert 0.01 < shares[-1] == point.probability and shares[0] < 0.99
    assert (abs(shares - waiting.mean(0)) < error * waiting.std(0)).all()
    saved = -np.diff(waiting.astype(int))  # by each further part
    assert (abs(-np.diff(shares) - saved.mean(0)) < error * saved.std(0)).all()
    assert point.mean_transmissions == pytest.approx(tries.mean(), abs=error * tries.std())
    throughput = K * arrived.sum() / sent.sum()
    spread = np.std(K * arrived - throughput * sent) / sent.mean()
    assert point.throughput == pytest.approx(throughput, abs=error * spread)
    assert point.throughput_interval[0] < point.throughput < point.throughput_interval[1]


@pytest.mark.parametrize("bits", [None, 6])
def test_random_words_in_gaussian_noise(bits):
    rng, sigma, frames = np.random.default_rng(0), 0.7, 1000
    decoder = jl.Decoder("offset-min-sum", iterations=4, bits=bits)
    data = np.pad(rng.integers(2, size=(K, frames), dtype=np.uint8), ((0, SHORTEN), (0, 0)))
    words = jl.Encoder(MOTHER, information=range(4 * Z)).encode(data).T
    ratios, failed = (1 - 2.0 * words + sigma * rng.normal(size=words.shape)) * 2 / sigma**2, []
    for length in LENGTHS:
        llrs = ratios * np.isin(np.arange(11 * Z), places(Z, length, SHORTEN)[0])
        llrs[:, K : 4 * Z] = 1e3
        decided = plain_decode(MOTHER.matrix, llrs, decoder)[0] < 0
        failed.append((decided != words)[:, :K].any(1))
    options = {"sent": LENGTHS, "shorten": SHORTEN, "decoder": decoder, "count": "information"}
    result = jl.simulate(MOTHER, sigma=sigma, harq=True, frames=10**4, **options)
    agrees(result.points[0], np.transpose(failed))
    assert result.points[0].ebn0 == pytest.approx(-10 * np.log10(2 * K / LENGTHS[0] * sigma**2))


def test_erasures():
    rng, matrix, failed = np.random.default_rng(0), MOTHER.matrix.toarray().astype(np.float32), []
    heard = np.array([np.isin(np.arange(11 * Z), places(Z, length, SHORTEN)[0]) for length in LENGTHS])
    for _ in range(300):
        erased = ~(heard & (rng.random(11 * Z) > 0.35))
        erased[:, K : 4 * Z] = False
        failed.append([plain_peel(matrix, row)[:K].any() for row in erased])
    options = {"sent": LENGTHS, "shorten": SHORTEN, "count": "information", "frames": 4096}
    point = jl.simulate(MOTHER, 0.35, harq=True, **options).points[0]
    agrees(point, np.array(failed))
    # More bits never hurt here, so each count is that of its member alone, on the same erasures.
    for decoder in ("peeling", "ml"):
        both = jl.simulate(MOTHER, 0.35, harq=True, decoder=decoder, **options).points[0]
        alone = (jl.simulate(MOTHER, 0.35, decoder=decoder, **options | {"sent": n}) for n in LENGTHS)
        assert both.failures_after == tuple(each.points[0].failures for each in alone)


def test_the_command_resumes_on_any_threads_and_draws(command):
    jl.write_code(MOTHER, "m.qc")
    common = "simulate m.qc --sent 96,160 --esn0 -2,0 --iterations 5"
    whole = json.loads(command(common, "--harq --frames 2048 --threads 1 --json")[1])
    status, out, _ = command(common, "--harq --frames 512 --out counts.json")
    assert status == 0 and "throughput" in out
    assert json.loads(command(common, "--harq --frames 2048 --out counts.json --json")[1]) == whole
    assert (
        "another list of transmissions"
        in command("simulate m.qc --esn0 0 --iterations 5 --out counts.json")[2]
    )

    result = jl.simulate(MOTHER, [0.4, 0.6], sent=[96, 160], harq=True, frames=512)
    above, below = jl.plot_simulation(result).axes
    assert list(above.lines[0].get_ydata()) == [p.throughput for p in result.points]
    assert {"after 96 bits", "after 160 bits, 95% interval"} == set(below.get_legend_handles_labels()[1])
