"""`design`, `analyze` and `sweep` on the Gaussian and binary symmetric channels."""

import json
import shutil
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.support import DATA

DEGREES = "--max-var-degree 4 --max-check-degree 7 --starts 2"
SWEEP = f"sweep --n 1000,3000 --ebn0 2.5 --target 1e-2 {DEGREES}"


@pytest.mark.slow
def test_a_design_lands_on_its_target_and_its_file_keeps_the_channel(command):
    status, out, err = command(
        f"design --n 1000 --ebn0 2.5 --target 1e-2 {DEGREES} --out d.json --plot d.png"
    )
    assert status == 0 and "normal approximation" in out and "leaves out the floor" in err
    design = jl.read_design("d.json")
    record = design.record
    assert (record["format_version"], record["channel"], record["ebn0"]) == (3, "awgn", 2.5)
    assert design.epsilon is None and 0.0095 < record["probability"] <= 0.01 and record["floor"] is None
    assert record["sigma"] == pytest.approx((2 * record["rate"] * 10**0.25) ** -0.5)
    assert json.loads(command("analyze d.json --json")[1])["probability"] == pytest.approx(
        record["probability"]
    )
    point = json.loads(command("simulate d.json --s-min 31 --frames 1e5 --json --plot s.png")[1])["points"][0]
    assert point["sigma"] == pytest.approx(record["sigma"], abs=2e-3) and 0.005 < point["probability"] < 0.02


@pytest.mark.slow
def test_the_worst_channel_is_the_inverse_problem():
    options = {"n": 2000, "target": 1e-3, "max_var_degree": 3, "max_check_degree": 8, "s_min": 6, "starts": 2}
    worst = jl.design(**options, rate=0.5, channel="erasure")
    assert worst.rate == pytest.approx(0.5, abs=1e-6) and 0.999e-3 < worst.probability <= 1e-3
    assert jl.design(**options, epsilon=worst.prediction.epsilon).rate == pytest.approx(0.5, abs=2e-4)


@pytest.mark.slow
def test_a_noisy_sweep_resumes_from_its_stored_rows(command):
    stored = jl.read_sweep(DATA / "sweep_v2.jsonl")
    shutil.copy(DATA / "sweep_v2.csv", "s.csv")
    status, out, _ = command(SWEEP, "--out s.jsonl --json --plot s.png")
    assert status == 0 and json.loads(out)["rows"] == stored == jl.read_sweep("s.csv")
    assert stored[0]["rate"] < stored[1]["rate"] < stored[1]["normal"] < stored[1]["capacity"]
    assert "over ebn0" in command(SWEEP.replace("--ebn0 2.5", "--epsilon 0.3"), "--out s.jsonl")[2]
    again = jl.sweep(n=1000, ebn0=2.5, target=1e-2, max_var_degree=4, max_check_degree=7, starts=2)
    assert again[0]["rate"] == pytest.approx(stored[0]["rate"], abs=2e-3)


def test_stored_designs_say_their_channel():
    noisy, old = jl.read_design(DATA / "design_v2_awgn.json"), jl.read_design(DATA / "design_v1.json")
    assert noisy.record == json.loads((DATA / "design_v2_awgn.json").read_text())
    assert [(unit.channel.name, level > 0) for unit, level in (noisy.level, old.level)] == [
        ("awgn", True),
        ("erasure", True),
    ]


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--sigma 0.8 --crossover 0.1 --target 1e-3", 2, "each set the channel"),
        ("--crossover 0.6 --target 1e-3", 2, "below 0.5"),
        ("--ebn0 0 --rate 0.5", 1, "capacity"),
        ("--crossover 0.12 --rate 0.5", 1, "capacity"),
        ("--rate 0.5 --target 1e-3", 2, "give the channel's level"),
        ("--channel bsc --sigma 0.8 --target 1e-3", 2, "no level of the bsc channel"),
        ("--sigma 0.8 --target 1e-3 --s-min 6", 2, "do not apply"),
        ("--ebn0 -3 --target 1e-3", 1, "capacity"),
        ("--sigma 0.8 --target 1e-3 --puncture", 2, "use the erasure channel"),
    ],
)
def test_refusals(command, flags, status, cause):
    result = command("design --n 2000", DEGREES, flags)
    assert result[0] == status and cause in result[2] and not list(Path().iterdir())
