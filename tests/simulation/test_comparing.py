"""Information bits, the level at a target, several codes at once, and what is kept of a decoder."""

import itertools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxldpc as jl
from tests.decoding.test_fixed_point import REFERENCE, received
from tests.support import DATA, plain_peel

CODES = Path(os.environ.get("JAXLDPC_TEST_CODES", ""))
HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
REPETITION = np.eye(2, 3) + np.eye(2, 3, 1)
FLAGS = "--decoder offset-min-sum --bits 6 --iterations 5"
needs_codes = pytest.mark.skipif(not (CODES / "SOURCES.tsv").exists(), reason="JAXLDPC_TEST_CODES is not set")


@pytest.fixture(scope="module")
def systematic():
    """The parity bits have degree 1, so they are wrong far more often than the others."""
    rng = np.random.default_rng(0)
    information = np.array([rng.permutation(np.arange(48) < 5) for _ in range(48)]).T
    return jl.Code(np.hstack([information, np.eye(48)]).astype(int), (0,))


@pytest.mark.parametrize("decoder", [REFERENCE, jl.Decoder("layered", 3)], ids=["fixed", "float"])
def test_information_bits_fail_as_in_real_words(systematic, decoder):
    words, llrs = received(systematic, 0.65, 20_000)
    wrong = jl.decode_llrs(systematic, llrs, decoder=decoder).bits != words
    every, some = (
        jl.simulate(systematic, sigma=0.65, decoder=decoder, count=count, frames=200_000)
        for count in ("all", "information")
    )
    assert some.points[0].failures < 0.8 * every.points[0].failures and not some.notes
    assert (
        stats.binomtest(int(wrong[:, :48].any(1).sum()), len(words), some.points[0].probability).pvalue > 1e-3
    )
    assert some.points[0].bit_probability == pytest.approx(wrong[:, :48].mean(), rel=0.2)


def test_information_bits_on_erasures_by_brute_force():
    matrix = np.array([[1, 1, 0, 1, 1, 0], [1, 0, 1, 1, 1, 1], [0, 1, 0, 0, 1, 1]])
    patterns = np.array(list(itertools.product((False, True), repeat=6)))
    chances = np.where(patterns, 0.3, 0.7).prod(1)
    lost = np.array([plain_peel(matrix, erased)[:3] for erased in patterns])
    point = jl.simulate(matrix, 0.3, count="information", frames=400_000).points[0]
    assert point.probability == pytest.approx(chances @ lost.any(1), rel=0.015)
    assert point.bit_probability == pytest.approx(chances @ lost.mean(1), rel=0.015)


def test_dependent_last_columns_take_the_encoders_bits_and_say_so():
    matrix = [[1, 0, 0], [0, 1, 1]]  # the first bit is always 0, and is no information
    result = jl.simulate(matrix, 0.5, count="information", frames=50_000)
    assert result.points[0].probability == pytest.approx(0.25, rel=0.04)
    assert [note.code for note in result.notes] == ["information_bits"]
    with pytest.raises(jl.InputError, match="build a matrix"):
        jl.simulate(jl.Ensemble.regular(3, 6), 0.3, n=96, count="information")


def test_the_level_of_a_repetition_code_on_each_channel(tmp_path):
    exact = {"awgn": 10 * np.log10(stats.norm.isf(1e-3) ** 2 / 2), "erasure": 0.1, "bsc": 0.018370}
    covered = 0
    for channel, level in exact.items():
        found = [
            jl.simulate(REPETITION, target=1e-3, channel=channel, seed=seed).crossing for seed in range(10)
        ]
        covered += sum(each.interval[0] < level < each.interval[1] for each in found)
        assert np.mean([each.level for each in found]) == pytest.approx(level, rel=0.025)
    assert covered >= 26
    kept = [jl.simulate(REPETITION, target=1e-3, channel="bsc", out=tmp_path / "s") for _ in range(2)]
    assert kept[0] == kept[1] and kept[0].crossing == found[0]


def test_a_target_that_is_never_reached_gets_a_note():
    result = jl.simulate(jl.Code(np.array([[1, 1, 1]]), (0, 1)), target=0.01, channel="erasure")
    assert result.crossing is None and result.notes[0].code == "target_not_reached"


def test_comparing_two_codes(command, systematic):
    jl.write_code(systematic, "a.npz")
    jl.write_code(jl.build(jl.Ensemble.regular(3, 6), 96).matrix, "b.alist")
    status, out, _ = command(f"simulate a.npz b.alist --target 1e-2 {FLAGS} --plot p.png --out s.json --json")
    records = json.loads(out)["simulations"]
    assert status == 0 and [record["file"] for record in records] == ["a.npz", "b.alist"]
    assert {"p.png", "s.1.json", "s.2.json"} < {path.name for path in Path().iterdir()}
    assert jl.Decoder(**records[0]["decoder_settings"]) == REFERENCE and records[0]["unit"] == "ebn0"
    fresh = jl.simulate(
        systematic, ebn0=records[0]["crossing"]["level"], decoder=REFERENCE, seed=1, failures=900
    )
    assert fresh.points[0].probability == pytest.approx(1e-2, rel=0.2)
    table = command(f"simulate a.npz b.alist --target 1e-2 {FLAGS}")[1]
    assert "Block rate 0.01, verified" in table and f"{records[1]['crossing']['level']:.4g} [" in table
    axes = jl.plot_simulation({"one": fresh, "other": fresh}).axes[0]
    assert len({bars.lines[0].get_color() for bars in axes.containers}) == 2
    assert "best code" in axes.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--ebn0 1 --target 0.1", "not both"),
        ("", "--target"),
        ("--ebn0 1 --bits 6", "sum-product is in floating point"),
        ("--epsilon 0.1 --decoder ml --bits 6", "not for the ml decoder"),
        ("--ebn0 1 --decoder min-sum --offset 0.1,0.2 --iterations 3", "each of 3 iterations"),
        ("--ebn0 1 --count parity", "count must be one of"),
        ("h.alist --ebn0 1", "twice"),
    ],
)
def test_refusals(command, flags, cause):
    jl.write_code(HAMMING, "h.alist")
    status, _, err = command("simulate h.alist", flags)
    assert status == 2 and cause in " ".join(err.split())


def test_rounding_and_saturation_get_notes():
    narrow = jl.Decoder("offset-min-sum", 5, bits=5, step=0.25, offset=0.4)
    notes = jl.simulate(HAMMING, sigma=0.7, decoder=narrow, frames=1).notes
    assert [note.code for note in notes] == ["offset_rounded", "saturation"]
    share = int(notes[1].message.split("%")[0].split()[-1]) / 100
    assert share == pytest.approx(stats.norm.sf(3.875, 2 / 0.49, 2 / 0.7), abs=0.02)
    assert not jl.simulate(HAMMING, sigma=0.7, decoder=REFERENCE, frames=1).notes
    wide = jl.Decoder("min-sum", 5, bits=6, step=2.0)
    assert not jl.simulate(HAMMING, sigma=0.33, decoder=wide, frames=1).notes


def test_format_2_records_the_decoder_and_goes_on(tmp_path):
    out, options = shutil.copy(DATA / "simulation_v2.json", tmp_path), {"sigma": 0.6, "count": "information"}
    for other, cause in (
        ({"decoder": REFERENCE._replace(offset=1.0)}, "decoder"),
        ({"count": "all"}, "count"),
    ):
        with pytest.raises(jl.InputError, match=f"another {cause}"):
            jl.simulate(HAMMING, **{"decoder": REFERENCE, **options, **other}, out=out)
    resumed = jl.simulate(HAMMING, **options, decoder=REFERENCE, frames=10240, out=out)
    assert resumed == jl.simulate(HAMMING, **options, decoder=REFERENCE, frames=10240)
    assert json.loads(Path(out).read_text())["format_version"] == 3


@pytest.mark.slow
@needs_codes
@pytest.mark.parametrize(
    ("name", "decoder", "published"),
    [
        ("WIFI_972_1944.qc", REFERENCE, {2.4: 4.24e-2, 2.8: 3.43e-3, 3.2: 2.15e-4}),
        ("NR_1040_2080.qc", REFERENCE, {2.4: 1.21e-1, 2.8: 5.43e-3}),
        ("WIFI_972_1944.qc", jl.Decoder("offset-min-sum", 8, bits=6), {1.8: 6.19e-2, 2.1: 4.87e-3}),
        ("NR_1040_2080.qc", jl.Decoder("offset-min-sum", 8, bits=6), {1.8: 7.51e-2, 2.1: 4.36e-3}),
        ("WIMAX_288_576.alist", jl.Decoder("min-sum", scale=0.825), {2.0: 1.41e-2, 2.5: 6.36e-4}),
    ],
)
def test_independent_decoders_curves(name, decoder, published):
    """The last is AFF3CT's, with 100 failures a point. The others are from a plain decoder in C."""
    code = jl.read_code(CODES / name, on_note=print)
    points = jl.simulate(
        code, ebn0=list(published), decoder=decoder, count="information", failures=300
    ).points
    assert [point.probability for point in points] == pytest.approx(list(published.values()), rel=0.3)
