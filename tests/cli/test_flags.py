"""What is typed reaches the library: lists, a design's own settings, and a search's decoder."""

import json
import shutil
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.support import DATA, plain_digest

FIXED = jl.Decoder("offset-min-sum", 3, bits=5, step=0.5)
FIXED_FLAGS = "--decoder offset-min-sum --iterations 3 --bits 5 --step 0.5 --count information"
REGULAR = {"format_version": 3, "lambda": {"3": 1}, "rho": {"6": 1}, "n": 96}
COMMANDS = "search", "design", "analyze", "build", "simulate", "convert", "export", "sweep"


@pytest.fixture
def printed(command):
    def run(*arguments):
        status, out, err = command(*arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def searched(name, stored=None, seed=0, **changes):
    """Write a matrix, and beside it a report: a released one made out to it, or else of `FIXED` on 16QAM."""
    code = jl.build(jl.Ensemble.regular(3, 6), 96, circulant=8, seed=seed).code
    jl.write_code(code, name)
    report = {"format_version": 3, "channel": "16qam", "ebn0": 5.0, "count": "information"}
    report |= {"decoder_settings": FIXED.settings()}
    report = json.loads((DATA / stored).read_text()) if stored else report
    report |= {"digest": plain_digest(code)} if "digest" in report or not stored else {}
    report |= {"node_counts": {"variables": {"3": 96}, "checks": {"6": 48}}}
    Path(name).with_suffix(".report.json").write_text(json.dumps(report | changes))


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_fits_80_columns_and_is_not_cut_short(command, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "80")
    status, out, _ = command(name, "--help")
    assert status == 0 and max(map(len, out.splitlines())) <= 80
    assert "Output:" in out if name else not any(line.endswith("...") for line in out.splitlines()[1:])


def test_lists_and_ranges(command, printed):
    jl.write_code([[1, 1, 0], [0, 1, 1]], "h.alist")
    points = printed("simulate h.alist --frames 9 --epsilon 0.1:0.3:0.1,0.5 --epsilon 1e-2:1e-4:x0.1")[
        "points"
    ]
    assert [point["epsilon"] for point in points] == [0.1, 0.2, 0.3, 0.5, 1e-2, 1e-3, 1e-4]
    for text in ("1:2", "2:1:1", "1:2:0", "1:1e9:1", "1:8:x1", "nan", "a", ","):
        status, _, err = command("simulate h.alist --ebn0", text)
        assert status == 2 and "--ebn0" in err


@pytest.mark.parametrize(
    ("flags", "decoder", "count"),
    [
        ("", FIXED, "information"),
        ("--iterations 8 --count all", FIXED.changed(iterations=8), "all"),
        ("--bits 7", jl.Decoder("offset-min-sum", 3, bits=7), "information"),
        ("--decoder flooding", jl.Decoder("flooding"), "information"),
    ],
)
def test_each_flag_overrides_its_own_setting_of_a_design(printed, flags, decoder, count):
    stored = {"format_version": 3, "protograph": {"base": [[1] * 6] * 3}, "circulant": 16, "ebn0": 2}
    Path("d.json").write_text(
        json.dumps(stored | {"decoder_settings": FIXED.settings(), "count": "information"})
    )
    found = printed("simulate d.json --frames 9", flags)
    assert (found["decoder_settings"], found["count"]) == (decoder.settings(), count)


@pytest.mark.parametrize(
    ("flags", "channel", "level"),
    [
        ("", "16qam", {"ebn0": 5}),
        ("--esn0 8", "16qam", {"esn0": 8}),
        ("--channel awgn --ebn0 2", "awgn", {"ebn0": 2}),
        ("--crossover 0.1", "bsc", {"crossover": 0.1}),
    ],
)
def test_a_design_brings_its_channel_and_level(printed, flags, channel, level):
    Path("d.json").write_text(json.dumps(REGULAR | {"channel": "16qam", "ebn0": 5}))
    found = printed("simulate d.json --frames 9", flags)
    assert found["channel"] == channel and level.items() <= found["points"][0].items()


@pytest.mark.parametrize(
    ("flags", "typed"),
    [
        ("--ebn0 4", "--channel 16qam"),
        ("--target 0.2 --failures 20", "--channel 16qam"),
        ("--ebn0 4 --sent 80 --shorten 8", "--channel 16qam"),
        ("--ebn0 2 --channel awgn", ""),
        ("--crossover 0.05", ""),
    ],
)
def test_as_searched_is_the_flags_typed_out(printed, flags, typed):
    searched("h.qc")
    line = f"simulate h.qc --frames 512 {flags}"
    assert printed(line, "--as-searched") == printed(line, FIXED_FLAGS, typed)


def test_each_of_several_files_takes_its_own_report(command, printed):
    searched("a.qc")
    searched("b.qc", "search_v3.json", seed=1)
    line = "simulate a.qc b.qc --as-searched --ebn0 4 --frames 9"
    assert "different channels" in command(line)[2]
    found = printed(line, "--channel awgn")["simulations"]
    assert [(s["iterations"], s["count"]) for s in found] == [(3, "information"), (100, "all")]


@pytest.mark.parametrize(
    ("stored", "channel", "decoder"),
    [
        ("search_v1.json", "erasure", "peeling"),
        ("search_v2.json", "awgn", "layered"),
        ("search_v3.json", "rayleigh", "layered"),
    ],
)
def test_released_reports(printed, stored, channel, decoder):
    searched("h.qc", stored)
    found = printed("simulate h.qc --as-searched --target 0.2 --failures 20")
    assert (found["channel"], found["decoder"], found["count"]) == (channel, decoder, "all")


def test_export_as_searched(printed):
    searched("h.qc")
    found = printed("export h.qc --as-searched --ebn0 4 --sent 88 --frames 4 --out o")
    assert (found["decoder_settings"], found["count"]) == (FIXED.settings(), "information")
    assert (found["channel"], found["sent"]) == ("16qam", 88)
    assert "other_decoder" not in {note["code"] for note in found["notes"]}


@pytest.mark.slow
def test_analyze_as_searched(printed):
    searched("h.qc")
    found = printed("analyze h.qc --as-searched")
    assert (found["decoder_settings"], found["count"]) == (FIXED.settings(), "information")
    assert found["channel"] == "16qam" and found["probability"] is None
    searched("e.qc", "search_v1.json")
    assert printed("analyze e.qc --as-searched --epsilon 0.3") == printed("analyze e.qc --epsilon 0.3")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate h.qc --ebn0 3 --iterations 5", "give it or --iterations, not both"),
        ("analyze h.qc --count all", "give it or --count, not both"),
        ("export h.qc --ebn0 3 --out o --bits 6", "give it or --bits, not both"),
        ("simulate alone.qc --ebn0 3", "there is no alone.report.json"),
        ("simulate other.qc --ebn0 3", "describes another matrix"),
        ("simulate h.qc --ebn0 3 --punctured 0", "other punctured bits"),
        ("simulate h.qc", "give one of --epsilon"),
        ("simulate h.qc --epsilon 0.3", "does not run on the erasure channel"),
        ("analyze erasure.qc --ebn0 3", "does not run on the awgn channel"),
        ("analyze --lambda 3:1 --rho 6:1", "--lambda describes an ensemble"),
        ("simulate float.report.json", "describes an ensemble: give h.qc"),
        ("export float.qc --ebn0 3 --out o", "sum-product in floating point"),
        ("export erasure.qc --ebn0 3 --out o", "searched on erasures"),
    ],
)
def test_as_searched_refuses_with_the_cause(command, line, cause):
    searched("h.qc")
    searched("erasure.qc", "search_v1.json")
    searched("float.qc", "search_v3.json")
    searched("other.qc", digest="sha256:0")
    shutil.copy("h.qc", "alone.qc")
    status, out, err = command(line, "--as-searched")
    assert (status, out) == (2, "") and cause in err and not Path("o").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate h.qc --sent 90,1000 --epsilon 0.3 --frames 1e14", "only 96 bits to send"),
        ("simulate h.qc d.json --shorten 4 --epsilon 0.3 --frames 1e14", "not an ensemble"),
        ("design --n 960 --epsilon 0.3 --rate 0.5 --iterations 5 --verify", "--verify cannot"),
        ("build d.json --n 1e8 --out g.alist", "500,000"),
        ("build d.json --out g.png", "ends in one of"),
    ],
)
def test_what_would_fail_late_is_refused_first(command, line, cause):
    searched("h.qc")
    Path("d.json").write_text(json.dumps(REGULAR))
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
