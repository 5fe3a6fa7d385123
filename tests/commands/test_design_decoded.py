"""`design` for a given decoder or under limits on edges, and the commands that read its file."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from tests.support import DATA, base_at

slow = pytest.mark.slow
DECODER = jl.Decoder("offset-min-sum", 3, bits=4, step=0.5)
BASES = {"n": 1280, "circulant": 128, "max_var_degree": 4, "max_check_degree": 7, "starts": 2}
BASES |= {"decoder": DECODER, "encodable": True, "count": "information"}
PAIRS = {"n": 2000, "max_var_degree": 4, "max_check_degree": 8}


def codes(result):
    return [note.code for note in result.notes]


def test_a_stored_protograph_keeps_its_circulant_its_rows_and_its_decoder(command):
    path = DATA / "design_v3_protograph.json"
    stored = jl.read_design(path)
    assert (stored.record["format_version"], stored.n, stored.circulant) == (3, 1280, 128)
    assert stored.decoding["decoder"].settings() == DECODER.settings()
    assert command("build", [path], "--out code.qc")[0] == 0
    assert base_at(jl.read_code("code.qc"), 128).tolist() == stored.record["protograph"]["base"]


@slow
def test_the_worst_level_and_the_highest_rate_agree(command):
    """A little above the level that rate 1/2 needs, it is the highest rate; a little below, it is not met."""
    at_rate = jl.design(**BASES | {"starts": 6}, rate=0.5, channel="awgn", target=1e-3)
    assert at_rate.probability == pytest.approx(1e-3, rel=0.01)
    missed = [start for start in at_rate.starts if start.status == "unmet"]
    for start in at_rate.starts:
        rate = jl.error_probability(
            start.ensemble, 1280, at_rate.prediction.noise, "awgn", DECODER, "information"
        )
        assert (start.status == "converged") == (rate <= 1e-3) == (start.probability is not None)
    assert 0 < len(missed) <= 6 - at_rate.agreed
    ebn0 = at_rate.prediction.ebn0
    assert jl.design(**BASES, ebn0=ebn0 + 0.1, target=1e-3).rate == 0.5
    assert jl.design(**BASES, ebn0=ebn0 - 0.1, rate=0.5).probability > 1e-3
    with pytest.raises(jl.RequirementError, match="raise max_edges, raise iterations"):
        jl.design(**BASES, ebn0=0.5, rate=0.5, max_edges=3840)
    jl.write_design(at_rate, "d.json")
    (point,) = json.loads(command("simulate d.json --failures 100 --json")[1])["points"]
    assert 1e-3 / 4 < point["probability"] < 4e-3


@slow
def test_a_base_for_capped_peeling_is_plotted_and_says_what_is_not_resolved(command):
    line = "design --n 1280 --circulant 128 --max-var-degree 4 --max-check-degree 7 --starts 2 --rate 0.5"
    status, out, _ = command(line, "--epsilon 0.01 --iterations 4 --plot curve.png --json")
    assert status == 0 and Path("curve.png").stat().st_size
    assert "unresolved" in [note["code"] for note in json.loads(out)["notes"]]


@slow
def test_a_pair_keeps_its_limit_on_edges_and_tells_of_a_higher_rate():
    found = jl.design(**PAIRS, rate=0.5, ebn0=4.5, decoder=DECODER, max_edges=6500, starts=2)
    degrees, shares = np.array(list(found.ensemble.node_degrees()[0].items())).T
    assert 2000 * degrees @ shares == pytest.approx(6500, abs=1)
    assert found.rate > 0.55 and {"flooding", "higher_rate"} <= set(codes(found))


def test_a_target_that_the_model_cannot_resolve_is_refused():
    with pytest.raises(jl.RequirementError, match=r"resolves no error rate under 1\.3e-09"):
        jl.design(**BASES, ebn0=6, target=1e-10)


@pytest.mark.slow
def test_an_option_without_effect_gets_its_note_beside_a_limit_on_edges():
    given = PAIRS | {"ebn0": 2, "rate": 0.5, "var_degrees": [3, 4], "model": "scaling", "max_edges": 7000}
    assert codes(jl.design(**given, starts=2)).count("no_effect") == 2


@pytest.mark.slow
def test_adam_designs_as_good_a_base_under_the_same_limits():
    options = {"n": 1280, "rate": 0.5, "ebn0": 4.0, "circulant": 128, "max_edges": 28 * 128, "starts": 2}
    options |= {
        "max_var_degree": 4,
        "max_check_degree": 6,
        "decoder": jl.Decoder("offset-min-sum", 3, bits=4, step=0.5),
    }
    adam, lp = (jl.design(**options, method=method) for method in ("optax", "lp"))
    base = adam.ensemble.whole()
    assert base.sum() <= 28 and base.sum(0).max() <= 4 and base.sum(1).max() <= 6
    assert adam.probability < 1.5 * lp.probability
    for start in adam.starts:
        assert set(start.history.phase) == {"optax"}
        assert np.min(start.history.log_probability[:50]) < start.history.log_probability[0] - 0.3
