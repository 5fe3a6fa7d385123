"""Notes on the approximation's range, node counts, and typed distributions."""

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.base.probability import Probability
from tests.support import named, random_ensemble


@pytest.mark.parametrize(
    ("name", "n", "epsilon", "expected"),
    [
        ("example_1", 5000, 0.5, set()),
        ("example_2", 5000, 0.5, set()),
        ("example_1", 5000, 0.6, {"above_threshold"}),
        ("newborn_critical_point", 2000, 0.3, {"at_jump"}),
        ("cycle_code_2_6", 2000, 0.1, {"no_critical_point"}),
        ("cycle_code_2_6", 2000, 0.25, {"unstable"}),
        ("regular_3_6", 200, 0.28, {"short_code", "floor_cut"}),
    ],
)
def test_notes(name, n, epsilon, expected):
    assert {note.code for note in jl.analyze(named(name), n, epsilon, s_min=6).notes} == expected


def unused(result):
    return [note.message.split()[0] for note in result.notes if note.code == "no_effect"]


def test_an_option_has_its_effect_or_a_note():
    e = named("regular_3_6")
    assert unused(jl.analyze(e)) == unused(jl.analyze(e, 5000, 0.4, 6, "block", "scaling")) == []
    assert unused(jl.analyze(e, s_min=6, metric="bit", model="scaling", time_limit=5)) == [
        "metric",
        "model",
        "s_min",
        "time_limit",
    ]
    assert unused(jl.analyze(e, 5000, s_min=6)) == []


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, []),
        ({"model": "first-passage", "max_lambda2": 0.2}, []),
        ({"epsilon": None, "sigma": 0.8}, []),
        ({"epsilon": None, "sigma": 0.8, "model": "scaling"}, ["model"]),
        ({"puncture": True}, []),
        ({"puncture": True, "model": "scaling"}, ["model"]),
        ({"puncture": True, "structure": jl.MultiEdge.from_protograph([[3, 3]])}, ["puncture"]),
        ({"var_degrees": [3, 4], "max_lambda2": 0.2}, ["max_var_degree", "max_lambda2"]),
        ({"check_degrees": [6], "max_lambda2": 1}, ["max_check_degree", "max_lambda2"]),
    ],
)
def test_a_design_names_the_options_that_it_cannot_use(options, expected, monkeypatch):
    monkeypatch.setattr("jaxldpc.commands.design.solve", lambda requirement, *_: requirement)
    usual = {"n": 2000, "epsilon": 0.4, "target": 1e-3, "max_var_degree": 6, "max_check_degree": 8}
    assert unused(jl.design(**usual | options)) == expected


def test_a_prediction_is_a_probability():
    found = jl.analyze(named("regular_3_6"), 200, 0.28, s_min=6)
    assert isinstance(found.prediction, Probability) and found.prediction.evidence == "predicted"
    assert found.prediction.levels == {"epsilon": 0.28} and found.prediction.notes == found.notes
    assert (found.channel, found.thresholds) == ("erasure", {"epsilon": found.threshold})


def test_an_analysis_holds_its_whole_link():
    link = jl.analyze(named("regular_3_6"), 200, 0.28, s_min=6).link
    assert (link.channel.name, link.level, link.s_min, link.model) == ("erasure", 0.28, 6, "scaling")
    assert (link.metric, link.count, link.real_decoder) == ("block", "all", None)


def test_node_counts_are_whole_near_and_matched():
    rng = np.random.default_rng(0)
    for n in (100, 1001, 5000, 10**6, 10**9) * 3:
        e = random_ensemble(rng)
        bits, checks = jl.node_counts(e, n)
        assert sum(bits.values()) == n
        assert sum(d * c for d, c in bits.items()) == sum(d * c for d, c in checks.items())
        assert all(abs(bits.get(d, 0) - n * share) < 4 for d, share in e.node_degrees()[0].items())


def test_a_tiny_matrix_gets_a_prediction():
    result = jl.analyze(np.ones((3, 6), int), epsilon=0.1)
    assert 0 < result.ensemble.prediction.probability <= 1
    assert "short_code" in {note.code for note in result.notes}


def test_n_may_count_the_sent_bits_of_a_punctured_matrix():
    code = jl.Code(np.array([[1, 1, 0, 1], [0, 1, 1, 1]]), (0,))
    assert jl.simulate(code, 0.3, n=3, frames=1) == jl.simulate(code, 0.3, n=4, frames=1)
    with pytest.raises(jl.InputError, match="4 bits, of which 3 are sent"):
        jl.simulate(code, 0.3, n=5)


@pytest.mark.slow
def test_one_bit_of_degree_1_does_not_make_most_blocks_fail():
    e = jl.MultiEdge.from_nodes([(1999, [3, 0]), (1, [0, 1])], [(997, [6, 0]), (2, [5, 0]), (1, [5, 1])])
    result = jl.analyze(e, 2000, 0.35)
    assert result.threshold == 0 and result.prediction.probability < 0.01
    notes = {note.code: note.message for note in result.notes}
    assert "above_threshold" not in notes and "critical point 0.4" in notes["no_threshold"]
