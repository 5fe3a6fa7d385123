"""`search` for a nested family."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.model.objectives import MeanFaults
from jaxldpc.model.protograph.evolution import Evolution, Support
from jaxldpc.model.protograph.frames import FrameModel
from jaxldpc.optimize.bases import BaseSpace
from jaxldpc.searching import noisy_lifts
from tests.support import link_at, requirement

LENGTHS, EDGES, DECODER = (224, 288, 384), (700, 1000, 1500), jl.Decoder("offset-min-sum", 3, bits=4)
TICK = 0.1
FLAGS = (
    "--k 128 --n 224,288,384 --max-edges 700,1000,1500 --circulant 32 --max-var-degree 8 "
    "--max-check-degree 8 --channel awgn --target 1e-2 --decoder offset-min-sum --bits 4 "
    "--iterations 3 --out h.qc"
)


def bases(count):
    limits = {"max_var_degree": 8, "max_check_degree": 8, "max_edges": EDGES, "puncture": True}
    asked = requirement(n=LENGTHS, k=128, channel="awgn", target=1e-2, circulant=32, **limits)
    space = BaseSpace(asked.shape(128), has_parity=True)
    return [space.ensemble(space.whole(x, x + 1)) for x in space.random_starts(count, 0)]


def member(p, n):
    """By the definition: the first columns, and the rows that lie wholly within them."""
    columns = n // 32 + len(p.punctured)
    return jl.Protograph([row[:columns] for row in p.base if not row[columns:].any()], p.punctured)


def test_the_fullest_bases_keep_each_members_limit():
    for p in bases(3):
        members = [member(p, n) for n in LENGTHS]
        assert [each.rate for each in members] == [128 / n for n in LENGTHS]
        assert all(32 * each.base.sum() <= most for each, most in zip(members, EDGES, strict=True))
        assert 32 * p.base.sum() > EDGES[-1] - 32


@pytest.mark.slow
def test_the_model_of_a_family_is_the_mean_of_its_members():
    (p,), ratios, awgn = bases(1), (0.7, 0.85, 1.0), link_at("awgn").channel
    frames, members = FrameModel(Evolution(Support(None, True)), "all"), [member(p, n) for n in LENGTHS]
    columns = [each.base.shape[1] for each in members]
    family = MeanFaults(frames, awgn, DECODER, tuple(zip(columns, ratios, strict=True)))
    wrong = [
        32 * jl.bit_error_probability(each, 0.9 * ratio, decoder=DECODER).sum()
        for each, ratio in zip(members, ratios, strict=True)
    ]
    assert jax.jit(family)(p, 384.0, 0.9) == pytest.approx(np.log(wrong).mean(), abs=1e-2)


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--n 224,384,288", 2, "cannot nest, since 288 follows 384"),
        ("--n 224,290,384", 2, "does not divide n = 290"),
        ("--n 128,288,384", 2, "must be over k"),
        ("--n 192,288,384", 1, "at n = 192, encodable needs 3 block rows"),
        ("--n 224,x,384", 2, "--n"),
        ("--k 130", 2, "does not divide k = 130"),
        ("--rate 0.5", 2, "k or a rate"),
        ("--max-edges 1500", 2, "a limit for each length"),
        ("--max-edges 400,1000,1500", 1, "at n = 224"),
        ("--min-var-degree 2", 2, "degree 1"),
        ("--ebn0 3", 2, "no level"),
    ],
)
def test_refusals(command, flags, status, cause):
    result = command("search", FLAGS, flags)
    assert result[0] == status and cause in " ".join(result[2].split()) and not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.usefixtures("ticking_limits")
def test_each_member_keeps_its_limits_and_has_its_own_evidence(command, monkeypatch):
    monkeypatch.setattr(noisy_lifts, "MODEL_SECONDS", 1.0)
    status, out, _ = command("search", FLAGS, "--time-limit 6 --threads 1 --plot h.png --json")
    report, mother = json.loads(out), jl.read_code("h.qc")
    assert status == 0 and Path("h.png").exists() and jl.read_design("h.report.json").n == 384
    for n, most, found in zip(LENGTHS, EDGES, report["members"], strict=True):
        code, level = mother.matched(n), {"ebn0": found["ebn0"], "decoder": DECODER}
        assert (found["n"], found["rate"], found["edges"]) == (n, 128 / n, code.matrix.nnz)
        again = jl.simulate(code, **level, failures=300).points[0]
        assert code.matrix.nnz <= most and again.probability > 2e-3 and again.interval[0] < 1e-2
