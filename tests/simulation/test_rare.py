"""The estimator of rare failures, where the answer is known."""

import importlib
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import binom, norm

import jaxldpc as jl
from jaxldpc.matrices.graph import Graph
from jaxldpc.simulation.rare import walks
from jaxldpc.simulation.rare.aiming import Aims
from jaxldpc.simulation.rare.latent import Latent
from jaxldpc.simulation.rare.splitting import Splitting
from jaxldpc.simulation.tally import Experiment
from tests.support import plain_peel


def chain(n):
    """The repetition code, as a tree: belief propagation on it is maximum likelihood."""
    return sparse.csr_array(np.eye(n - 1, n, dtype=int) + np.eye(n - 1, n, 1, dtype=int))


def estimated(code, seconds=0.5, **options):
    return jl.simulate(code, rare=True, time_limit=seconds, threads=1, **options).points[0]


def brute_force(matrix, chances):
    patterns = np.array(list(itertools.product([False, True], repeat=matrix.shape[1])))
    failing = patterns[[plain_peel(matrix, pattern).any() for pattern in patterns]]
    return np.where(failing, chances, 1 - chances).prod(1).sum()


@pytest.mark.slow
@pytest.mark.parametrize("punctured", [(), (0,)])
def test_intervals_cover_brute_force(punctured):
    matrix = jl.build(jl.Ensemble.regular(3, 4), 12, s_min=3).matrix
    truth = brute_force(matrix.toarray(), np.where(np.isin(np.arange(12), punctured), 1.0, 0.01))
    points = [estimated(jl.Code(matrix, punctured), 0.1, epsilon=0.01, seed=seed) for seed in range(40)]
    assert sum(p.interval[0] <= truth <= p.interval[1] for p in points) >= 33
    assert np.mean([p.probability for p in points]) == pytest.approx(truth, rel=0.03)


@pytest.mark.slow
def test_a_hidden_stopping_set_rules_the_result():
    good = jl.build(jl.Ensemble.regular(5, 10), 600, s_min=8).matrix
    point = estimated(sparse.block_diag([good, chain(12)], format="csr"), 4, epsilon=0.1)
    assert point.floor.probability == pytest.approx(1e-12, rel=0.1)
    assert point.sets.sizes[12] == 1
    assert point.waterfall.probability < 1e-14


@pytest.mark.slow
def test_walks_find_a_set_that_is_woven_into_the_matrix(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    good = jl.build(jl.Ensemble.regular(4, 8), 2400, s_min=4).matrix
    planted = importlib.import_module("rare_accuracy").with_planted_set(good, 20, np.random.default_rng(2))
    graph = Graph.from_matrix(planted)
    keys = map(np.uint64, range(300))
    found = [walks.walk(graph, walks.single_bits(graph, key), 64, key) for key in keys]
    assert set((np.concatenate(found) >= 0).sum(1)) == {20}


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "level"), [("epsilon", 0.3), ("sigma", 0.69), ("crossover", 0.035)])
def test_against_plain_simulation(unit, level):
    matrix = jl.build(jl.Ensemble.regular(3, 6), 240, s_min=10, girth=6).matrix
    plain = jl.simulate(matrix, **{unit: level}, failures=150).points[0]
    point = estimated(matrix, 3, **{unit: level})
    assert 1 / 1.6 < point.probability / plain.probability < 1.6
    assert point.probability == pytest.approx(point.floor.probability + point.waterfall.probability)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"sigma": 0.45}, norm.sf(3 / 0.45)),
        ({"crossover": 0.002}, binom.sf(4, 9, 0.002)),
    ],
)
def test_a_repetition_code_far_below_plain_simulation(options, truth):
    assert truth < 1e-10
    assert estimated(chain(9), 2, **options).probability == pytest.approx(truth, rel=0.3)


def test_splitting_alone_is_unbiased():
    splitting = Splitting(Latent(Experiment(Graph.from_matrix(chain(9)), channel="awgn"), 0.9))
    levels, _ = splitting.scout(np.uint64(0), math.inf)
    runs = [splitting.run(levels, np.uint64(key)).probability for key in range(1, 150)]
    assert levels
    assert np.mean(runs) == pytest.approx(norm.sf(3 / 0.9), abs=4 * np.std(runs) / math.sqrt(len(runs)))
    assert np.std(runs) < 3 * np.mean(runs)


def test_an_aimed_frame_is_weighed_against_every_rotation():
    latent = Latent(Experiment(Graph.from_matrix(chain(6)), channel="awgn"), 0.8)
    aims = Aims(np.array([[0, 4], [2, -1]], np.int32), np.array([1.0, 1.3]), np.array([0.7, 0.3]), z=3)
    noise = latent.normal(np.random.default_rng(0), 5)
    mixture = np.zeros(5)
    for bits, push, share in [([0, 4], 1, 0.7), ([1, 5], 1, 0.7), ([2, 3], 1, 0.7)] + [
        ([v], 1.3, 0.3) for v in range(3)
    ]:
        mixture += share / 3 * norm.pdf(noise, -push / 0.8 * np.isin(np.arange(6), bits)).prod(1)
    assert aims.log_weights(latent, noise) == pytest.approx(
        np.log(norm.pdf(noise).prod(1) / mixture), abs=1e-5
    )


@pytest.mark.slow
def test_the_command_says_estimated(command, tmp_path):
    jl.write_code(chain(12), tmp_path / "h.alist")
    status, out, _ = command("simulate h.alist --epsilon 0.1,0.2 --rare --time-limit 1 --json")
    result = json.loads(out)
    assert (status, result["estimated"]) == (0, True)
    assert [p["probability"] for p in result["points"]] == pytest.approx([0.1**12, 0.2**12], rel=0.05)
    status, out, _ = command("simulate h.alist --ebn0 12 --rare --time-limit 1 --plot p.png")
    assert status == 0
    assert "estimated by importance sampling, not verified" in out
    assert (tmp_path / "p.png").exists()


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (jl.Ensemble.regular(3, 6), {"n": 100}, "not for an ensemble"),
        (chain(5), {"s_min": 3}, "s_min must be 1"),
        (chain(5), {"decoder": "ml"}, "maximum likelihood"),
        (chain(5), {"frames": 1000}, "`frames` is for plain simulation"),
        (chain(5), {"time_limit": -1}, "time_limit"),
    ],
)
def test_refusals(source, options, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.simulate(source, 0.1, rare=True, **options)


def test_a_time_limit_ends_plain_simulation():
    result = jl.simulate(chain(50), [0.01, 0.02], failures=1, time_limit=0.05)
    assert [point.failures for point in result.points] == [0, 0]
    assert not result.estimated


def test_analyze_says_when_a_matrix_is_far_from_its_ensemble():
    matrix = jl.build(jl.Ensemble.regular(3, 6), 600, s_min=6).matrix
    doubled = sparse.hstack([matrix[:, :-1], matrix[:, [0]]], format="csr")  # two equal columns

    def codes(code, epsilon):
        return {note.code for note in jl.analyze(code, epsilon=epsilon, s_min=2).notes}

    assert "far_from_ensemble" in codes(doubled, 0.3)
    assert not {"far_from_ensemble", "ensemble_only"} & codes(matrix, 0.4)


@pytest.mark.slow
def test_a_few_flips_against_every_pattern():
    """At so low a crossover the lightest failing patterns rule, and few frames are slow before they fail."""
    matrix, p = jl.build(jl.Ensemble.regular(3, 6), 60, s_min=4).matrix, 1e-5
    truth = 0.0
    for weight in 1, 2, 3:
        flips = np.array(list(itertools.combinations(range(60), weight)))
        llrs = np.full((len(flips), 60), math.log(1 / p - 1))
        llrs[np.arange(len(flips))[:, None], flips] *= -1
        decoded = jl.decode_llrs(matrix, llrs)
        truth += (decoded.bits.any(1) | ~decoded.converged).sum() * p**weight
    for seed in range(3):
        assert 1 / 3 < estimated(matrix, 4, crossover=p, seed=seed).probability / truth < 3


@pytest.mark.slow
@pytest.mark.parametrize("level", [{"sigma": 0.02}, {"epsilon": 1e-60}])
def test_a_probability_that_underflows_is_named(level):
    point = estimated(chain(9), **level)
    assert (point.probability, [note.code for note in point.notes]) == (0, ["underflow"])
    assert point.interval[1] <= 1e-300
