"""What a search accepts as evidence: its pilots, its tests, and estimates where simulation cannot reach."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import jaxldpc as jl
from jaxldpc.base.probability import Probability
from jaxldpc.codes.graph import Graph
from jaxldpc.searching import estimates, race
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.evidence import Ledger, Verification
from jaxldpc.searching.schedule import Round
from jaxldpc.searching.standing import Proposal
from jaxldpc.simulation import batches, counting, ladder
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.rare.result import Estimate, Sampling, Sets
from jaxldpc.simulation.sampler import Stop
from tests.searching.test_search import SMALL
from tests.simulation.test_rare import chain
from tests.support import DATA, link_at, measured, requirement, standing, ticking

pytestmark = pytest.mark.usefixtures("ticking_limits")
FLASH = {"max_var_degree": 6, "max_check_degree": 50, "decoder": jl.Decoder("min-sum", 20, bits=4, step=1)}
QUIET = ladder.Ladder(0.0, 1e-5, ())


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr("jaxldpc.simulation.frames._MOST_BATCHES_A_TASK", 16)


def estimate_of(probability, samples=(5, 50_000), met_again=0.5):
    """Its own upper end is twice itself."""
    ends = {
        "probability": probability,
        "interval": (probability / 2, 2 * probability),
        "evidence": "estimated",
    }
    part = Probability(**ends)
    samplings = (
        Sampling("splitting", 0.0, samples[0], 0, 0.0, ()),
        Sampling("aimed noise", probability, samples[1], 99, 30.0, ()),
    )
    rest = {"floor_bits": 30, "failure_sizes": {}, "seconds": 1.0, "crossover": 0.00044345}
    sets = Sets(met_again=met_again, kind="trapping")
    return Estimate(
        **ends,
        seen_interval=ends["interval"],
        waterfall=part,
        floor=part,
        samplings=samplings,
        sets=sets,
        **rest,
    )


@pytest.mark.parametrize(
    ("second", "plain", "high"),
    [
        (estimate_of(0.5e-12), QUIET, 2e-12),
        (estimate_of(1e-17, met_again=0).with_allowance(), QUIET, 1e-5),
        (estimate_of(1e-9), QUIET, 2e-9),
        (estimate_of(1e-12, samples=(1, 50_000)), QUIET, 1e-5),
        (estimate_of(1e-12, samples=(5, 284)), QUIET, 1e-5),
        (estimate_of(1e-12), QUIET._replace(is_deep=False), 1e-5),
        (estimate_of(1e-12), QUIET._replace(least=1e-9), 1e-5),
    ],
)
def test_an_estimate_stands_only_as_far_as_the_other_evidence_bears_it_out(second, plain, high):
    found = estimates.confirmed(estimate_of(1e-12), second, plain, 0.01)
    assert found.interval[0] <= found.probability <= found.interval[1] == high
    assert found.probability >= plain.least


def test_splitting_that_saw_enough_once_needs_no_allowance_again():
    first = replace(estimate_of(1e-12), samplings=(Sampling("splitting", 1e-12, 50_000, 99, 30.0, ()),))
    second = replace(first, interval=(1e-13, 1e-6), seen_interval=(1e-13, 3e-12))
    assert estimates.confirmed(first, second, QUIET, 0.01).interval[1] == 3e-12
    assert estimates.confirmed(second, second, QUIET, 0.01).interval[1] == 1e-6


def test_a_list_that_was_seldom_met_again_gets_a_wide_interval():
    highs = [estimate_of(1e-12, met_again=share).with_allowance().interval[1] for share in (1, 0.1, 0)]
    assert highs == pytest.approx([2e-11, 2e-10, 1], rel=1e-9, abs=0)


@pytest.mark.parametrize("crossover", [1e-3, 1e-5])
def test_the_line_of_a_floor_passes_a_little_under_it(crossover, small_tasks):
    link = link_at("bsc", crossover, jl.Decoder("layered", 5))
    found = ladder.descend(
        Counter(Experiment(Graph.from_matrix(chain(3)), link), 0, 1), 0.3, link, Stop(ticking(60, 1))
    )
    truth = binom.sf(1, 3, crossover)
    assert truth / 1000 < found.least < truth < found.most


def test_a_waterfall_has_no_line():
    rungs = [ladder._Rung(x, 50, round(50 * math.exp(x**2))) for x in (1, 2, 3)]
    assert ladder.floor_at(5, rungs, is_small=False) == ladder.floor_at(5, rungs, is_small=True) == 0
    rungs.append(ladder._Rung(4, 50, round(50 * math.exp(10))))
    assert math.exp(-11.5) < ladder.floor_at(5, rungs, is_small=False) < math.exp(-11)


@pytest.mark.slow
def test_plain_frames_refute_a_false_estimate(monkeypatch):
    """This matrix fails 3.9e-6 of its frames. Both estimates are made to miss that by a million times."""
    monkeypatch.setattr(estimates.Estimator, "measure", lambda *_: estimate_of(3.9e-12, met_again=1.0))
    asked = requirement(n=4608, crossover=0.00044345, target=1e-10, **FLASH)
    estimation = standing(asked, threads=2).judges[0].estimation
    candidate = Candidate(Graph.from_matrix(jl.read_code(DATA / "false_claim.qc").matrix), 0, 4160)
    found = estimation.test(
        candidate, asked.link, replace(measured(0, 1), speed=100), 4000, ticking(math.inf, 1)
    )
    assert 1e-10 < found.probability < found.interval[1] and found.interval[0] < 3.9e-6 < found.interval[1]
    assert found.notes[0].code == "floor_extrapolated"


def test_plain_and_rare_tests_share_one_chance_of_error():
    (judge,) = standing(requirement(100, 6, 8, epsilon=0.3, target=1e-3)).judges
    assert sum(method.ledger.spend_tail() for method in [judge.verification, judge.estimation] * 50) < 0.025


@pytest.mark.parametrize("ticks", range(1, 16, 2))
def test_a_race_that_ends_after_a_change_of_level_keeps_its_leader(ticks, small_tasks):
    asked = requirement(n=11, crossover=0.01, rate=0.1, max_var_degree=3, max_check_degree=8, iterations=9)
    matrices = chain(11)[:-1], chain(11)  # the first leaves a bit unprotected
    contest = race.Race(asked, 1, np.random.default_rng(0), 1)
    entrants = [
        race.Entrant(Candidate(Graph.from_matrix(matrix), 0, 1), i) for i, matrix in enumerate(matrices)
    ]
    contest.entrants = entrants
    for entrant in entrants:
        contest.take_turn(entrant, ticking(100, 1))
    entrants[1].seconds = race.TURN_SECONDS
    contest.run([], ticking(ticks, 1), lambda: None)
    assert contest.ranked()[0].origin == 1


@pytest.mark.slow
def test_a_level_search_reports_where_its_matrix_crosses_the_target():
    shape = {"n": 96, "rate": 0.5, "circulant": 8, "max_var_degree": 4, "max_check_degree": 8}
    found = jl.search(**shape, channel="awgn", target=1e-2, iterations=10, time_limit=1, threads=1)
    truth = jl.simulate(found.code, target=1e-2, channel="awgn", iterations=10).crossing
    low, high = found.crossing.interval
    assert low <= found.crossing.level <= high <= found.levels["ebn0"] + 1e-9
    assert low < truth.interval[1] and truth.interval[0] < high < low + 0.5


@pytest.mark.parametrize("first_guess", [0.01, 0.2, 0.45])
def test_a_flat_floor_does_not_hold_back_the_level(first_guess):
    """Two bits that no check protects give a floor of nearly 2·ε, far from where the waterfall begins."""
    matrix = jl.build(jl.Ensemble.regular(3, 6), 998, s_min=10).matrix
    matrix.resize(499, 1000)
    (judge,) = standing(
        requirement(1000, 3, 6, channel="erasure", rate=0.5, target=0.7), ticking(100, 1e-3)
    ).judges
    judge.link = judge.link.at(first_guess)
    verdict = judge.verdict(
        Candidate(Graph.from_matrix(matrix), 0, 501), Round(15, False, judge.budget), None
    )
    truth = jl.simulate(matrix, target=0.7, channel="erasure", failures=4000).crossing.level
    assert verdict.is_best and truth - 0.03 < verdict.link.level < truth


def test_many_tests_together_keep_their_confidence():
    """A matrix exactly on the target is tested 10 times in each of 100 searches, and may pass in 2.5%."""
    graph, passed = Graph.from_matrix(jl.build(jl.Ensemble.regular(2, 4), 12).matrix), 0
    truth = jl.simulate(graph.matrix(), 0.15, frames=10**7).points[0].probability
    candidate, pilot = Candidate.of(graph), replace(measured(11, round(21 / truth), 2000 / truth), error=0.3)
    for seed in range(100):
        verification = Verification(Ledger(seed, 1), truth)
        tests = [
            verification.test(candidate, link_at("erasure", 0.15), pilot, 1, ticking(10, 0))
            for _ in range(10)
        ]
        assert len({test.seed for test in tests}) == 10
        passed += any(test.interval[1] < truth for test in tests)
    assert passed <= 6


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, {"circulant": 20, "puncture": True}])
def test_an_estimate_does_not_flatter_its_search(shape, monkeypatch):
    monkeypatch.setattr("jaxldpc.searching.judge.FEWEST_FAILURES", 1e12)
    found = jl.search(**SMALL | shape | {"target": 1e-5}, time_limit=6)
    plain = jl.simulate(found.code, 0.3, frames=10**7).points[0]
    assert not found.verified and found.interval[1] < 1e-5
    assert plain.interval[0] < 1.5 * found.interval[1] and found.interval[0] < 1.5 * plain.interval[1]


def test_a_later_failure_and_idle_options_are_noted(monkeypatch, tmp_path):
    def proposer(standing):
        yield Proposal(Candidate.of(Graph.from_matrix(matrix)), standing.next_round())
        raise jl.RequirementError("these degrees cannot be joined")

    matrix = jl.build(jl.Ensemble.regular(3, 6), 600, s_min=8).matrix
    monkeypatch.setattr("jaxldpc.searching.proposers.proposals", proposer)
    found = jl.search(**SMALL, circulant=1, iterations=100, padding=False, out=tmp_path / "h.npz")
    notes = json.loads((tmp_path / "h.report.json").read_text())["notes"]
    assert [note["code"] for note in notes[-3:]] == ["no_effect", "no_effect", "ended_early"]
    assert "cannot be joined" in found.notes[-1].message and found.circulant is found.iterations is None
    assert {note.code for note in jl.search(**SMALL).notes} - {"light_codewords"} == {"ended_early"}


def test_a_pilot_that_has_clearly_lost_ends_early(monkeypatch):
    monkeypatch.setattr(counting, "tasks", batches.tasks)  # they start small, as outside the tests
    candidate = Candidate.of(Graph.from_matrix(jl.build(jl.Ensemble.regular(3, 6), 100).matrix))
    (judge,) = standing(requirement(100, 6, 8, epsilon=0.3, rate=0.5)).judges
    time = Round(400, False, ticking(600, 0))
    truth = judge.pilot(candidate, time)
    assert judge.pilot(candidate, time, truth.probability / 5).failures < 100 < truth.failures
    assert judge.pilot(candidate, time, 1.2 * truth.probability).failures > 300
