"""The step of a fixed-point decoder that was given none."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.commands import sweep
from tests.simulation.test_resuming import HAMMING
from tests.support import DATA

NARROW = jl.Decoder("min-sum", 20, bits=4)


def test_hard_decisions_get_a_step_that_decodes(command):
    command("build --lambda 4:1 --rate 0.9 --n 10240 --circulant 256 --girth 6 --out h.qc")
    flags = "simulate h.qc --crossover 0.004 --decoder min-sum --bits 4 --iterations 20 --frames 512 --json"
    usual, coarse = (json.loads(command(flags, more)[1]) for more in ("", f"--step {NARROW.step}"))
    assert usual["points"][0]["failures"] == 0 and coarse["points"][0]["probability"] > 0.9
    assert (usual["decoder_settings"]["step"], coarse["decoder_settings"]["step"]) == (1, NARROW.step)


def test_a_design_files_decoder_gets_that_step_too(command):
    design = {"format_version": 3, "lambda": {"3": 1}, "rho": {"6": 1}, "n": 96, "crossover": 0.01}
    Path("h.json").write_text(json.dumps(design | {"decoder": "min-sum", "bits": 4}))
    assert json.loads(command("simulate h.json --frames 1 --json")[1])["decoder_settings"]["step"] == 1


def test_five_bits_are_nearly_as_good_as_six():
    code = jl.read_code(DATA / "fragile.qc")
    five, six = (
        jl.simulate(
            code,
            ebn0=2.0,
            decoder=jl.Decoder("offset-min-sum", 10, bits=bits),
            count="information",
            frames=8192,
        )
        for bits in (5, 6)
    )
    assert six.decoder_settings["step"] == 0.5
    assert 0 < five.points[0].failures < 2 * six.points[0].failures


def test_every_command_takes_the_same_step_on_hard_decisions(tmp_path):
    def hard(sigma):
        wrong = min(sigma, 0.49) ** 2
        return [np.log(1 / wrong - 1), -np.log(1 / wrong - 1)], [1 - wrong, wrong]

    assert jl.export(HAMMING, tmp_path, crossover=0.01, decoder=NARROW, frames=1).decoder.step == 1
    assert (
        jl.simulate(HAMMING, sigma=0.1, channel=jl.Channel(hard), decoder=NARROW, frames=1).decoder_settings[
            "step"
        ]
        == 1
    )
    assert jl.simulate(HAMMING, sigma=0.5, decoder=NARROW, frames=1).decoder_settings["step"] == NARROW.step


def test_a_stored_simulation_keeps_its_step(tmp_path):
    out, options = shutil.copy(DATA / "simulation_v2_step.json", tmp_path), {"sigma": 0.6, "frames": 4096}
    resumed = jl.simulate(HAMMING, **options, decoder=jl.Decoder("min-sum", 5, bits=4), out=out)
    assert resumed == jl.simulate(HAMMING, **options, decoder=jl.Decoder("min-sum", 5, bits=4, step=2))
    with pytest.raises(jl.InputError, match="another decoder"):
        jl.simulate(HAMMING, **options, decoder=jl.Decoder("min-sum", 5, bits=4, step=NARROW.step), out=out)


def test_a_stored_sweep_keeps_its_steps(tmp_path, monkeypatch):
    """The points that are added to a sweep get the steps of its file, whatever today's defaults are."""

    def design_row(problem, settings):
        steps.append(problem.link.decoder.step)
        return (
            jl.read_sweep(DATA / "sweep_v3_decoders.jsonl")[0]
            | sweep._place(problem)
            | {"settings": settings}
        )

    monkeypatch.setattr(sweep, "design_row", design_row)
    options = {"n": 1024, "rate": 0.5, "target": 1e-3, "circulant": 128, "starts": 1, "iterations": 3}
    options |= {"max_var_degree": 4, "max_check_degree": 7, "decoder": "offset-min-sum", "channel": "awgn"}
    steps, old = [], shutil.copy(DATA / "sweep_v3_decoders.jsonl", tmp_path)
    for out, bits in (old, [4, 5]), (tmp_path / "new", 5), (tmp_path / "new", [4, 5]):
        jl.sweep(**options, bits=bits, out=out, on_note=lambda note: None)
    assert steps == [2, *(jl.Decoder("offset-min-sum", bits=bits).step for bits in (5, 4))]
