"""`analyze` and `design` with protographs, punctured bits and bits of degree 1."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from tests.support import DATA, EXAMPLE_1_FLAGS, expanded

AR4JA = np.array([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]])
STORED = DATA / "design_v2.json"


def hidden(z):
    return tuple(range(z, 2 * z))


@pytest.mark.slow
def test_a_quasi_cyclic_matrix_is_predicted_by_its_protograph(command):
    rows, columns = np.repeat(np.nonzero(AR4JA), AR4JA[AR4JA > 0], 1)
    shifts = np.random.default_rng(0).choice(64, rows.size, replace=False)
    jl.write_code(jl.Code(expanded(rows, columns, shifts, AR4JA.shape, 64), hidden(64)), "h.npz")
    status, out, err = command("analyze h.npz --epsilon 0.3 --s-min 6 --json")
    record = json.loads(out)
    assert status == 0 and "quasi-cyclic with Z = 64" in err and "3 by 5 protograph" in err
    assert record["threshold"] == pytest.approx(0.438743, abs=1e-6) and 0 < record["probability"] < 0.1
    assert (record["n"], record["punctured"], record["circulant"]) == (320, 64, 64)
    assert record["multi_edge"] == {"protograph": AR4JA.tolist(), "punctured": [1]}
    assert "0 3 1 1 1" in command("analyze h.npz --epsilon 0.3 --s-min 6")[1]


@pytest.mark.slow
def test_a_staircase_with_one_bit_of_degree_1_has_a_prediction():
    information = jl.build(jl.Ensemble.regular(4, 4), 1000).matrix
    staircase = sparse.eye_array(1000) + sparse.eye_array(1000, k=-1)
    matrix = sparse.hstack([information, staircase])
    found = jl.analyze(matrix, epsilon=0.42, s_min=30, model="first-passage")
    assert {note.code for note in found.notes} - {"light_codewords"} == {"multi_edge"}
    simulated = jl.simulate(matrix, 0.42, frames=20_000, s_min=30).points[0].probability
    assert found.ensemble.prediction.probability == pytest.approx(simulated, rel=0.3)


def test_a_format_2_design_opens_whole(tmp_path):
    stored = jl.read_design(STORED)
    assert stored.record == json.loads(STORED.read_text()) and stored.ensemble.punctured
    assert jl.rate(stored.ensemble) == pytest.approx(stored.record["rate"])
    short = {"Format_Version": 2, "MULTI_EDGE": {"Protograph": AR4JA.tolist(), "punctured": [1]}}
    (tmp_path / "d").write_text(json.dumps(short), encoding="utf-16")
    assert jl.read_design(tmp_path / "d").ensemble.punctured == (1,)
    (tmp_path / "d").write_text(json.dumps(short).replace("punctured", "puncture"))
    with pytest.raises(jl.InputError, match='unknown key "puncture"'):
        jl.read_design(tmp_path / "d")


@pytest.mark.slow
def test_a_design_over_the_users_structure_lands_on_its_target(command):
    bits = [[1, [2, 0, 0]], [1, [0, 3, 0]], [0, [0, 8, 0]], [0.25, [0, 0, 4]]]
    checks = [[1, [2, 3, 1]], [0, [1, 4, 1]], [0, [0, 5, 1]], [0, [2, 5, 0]], [0, [1, 5, 0]], [0, [1, 2, 1]]]
    structure = {"format_version": 2, "multi_edge": {"bits": bits, "checks": checks, "punctured": [3]}}
    Path("s.json").write_text(json.dumps(structure))
    flags = "--n 1000 --epsilon 0.4 --target 1e-2 --s-min 6 --starts 2 --structure s.json --out d.json"
    status, out, _ = command("design", flags)
    design = jl.read_design("d.json")
    assert status == 0 and "degree in each class" in out and design.record["format_version"] == 3
    assert 0.0095 < design.record["probability"] <= 0.01 and design.record["rate"] > 0.5
    simulated = jl.simulate(design.ensemble, 0.4, n=1000, s_min=6, frames=200_000).points[0].probability
    assert 0.01 / 1.3 < simulated < 0.01 * 1.3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--puncture --method optax", "must be lp"),
        ("--puncture --max-lambda2 0.1", "applies to pairs"),
        ("--puncture --max-var-degree 3", "puncturing needs"),
        (f"--structure {DATA / 'design_v1.json'}", "must be a multi-edge"),
        (f"--structure {STORED} --max-var-degree 3", "do not allow"),
    ],
)
def test_refusals(command, flags, cause):
    status, _, err = command("design", EXAMPLE_1_FLAGS, flags)
    assert status == 2 and cause in err
