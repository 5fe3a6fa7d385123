"""How `search` spends its time. The clocks here are made up."""

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.construction.configuration import simple_graph
from jaxldpc.construction.moves import Swapper
from jaxldpc.construction.repair import Repair
from jaxldpc.construction.waterfall import FreeEnergy, Stalls
from jaxldpc.searching import candidate, judge, schedule
from jaxldpc.searching.climb import PairParameters
from jaxldpc.searching.evidence import Ledger, Verification
from jaxldpc.searching.schedule import Allowance, Round, Schedule
from jaxldpc.simulation import batches, counting
from tests.support import link_at, measured, requirement, standing, ticking

pytestmark = pytest.mark.usefixtures("ticking_limits")


@pytest.fixture
def clock():
    """The time, which moves only when it is told to."""
    return [0.0]


def at(now, seconds=600, **more):
    times = iter([0.0])
    return Schedule(Budget(seconds, lambda: next(times, now)), **more)


def toy():
    return simple_graph(jl.NodeCounts({2: 60, 3: 40}, {5: 48}), np.uint64(0))


def test_rounds_are_short_until_there_is_a_result_and_end_at_the_limit():
    assert at(0).next_round(0, False)[:2] == (15, True)
    assert at(20).next_round(1, True)[:2] == (75, False)
    assert at(20).next_round(1, False)[:2] == (15, False) and at(580).next_round(1, False).may_overrun
    assert at(590).next_round(9, True)[:2] == (10, False)
    owed, late = at(700).next_round(2, False), at(700).next_round(3, False)
    assert owed[:2] == (schedule.LATE_SECONDS, True) and not owed.limit.is_over
    assert late[:2] == (0, False) and late.limit.is_over
    assert at(100).is_exploring() and not at(500).is_exploring()


def test_a_round_is_long_enough_for_its_test():
    assert at(0, shortest_test=100).next_round(0, False).test(left=500) == 100
    assert Round(75, False, UNLIMITED).test(left=10) < 10 and Round(3, True, UNLIMITED).test(left=-5) > 0


def test_the_first_parameters_follow_the_time_and_not_the_length():
    def first(edges, seconds):
        return PairParameters.first(candidate.affordable_rounds(edges, at(0, seconds).usual_seconds(), 2))

    assert first(18_000, 60) == first(18_000, 600) == first(220_000, 6000) == PairParameters()
    assert first(220_000, 600).density == first(18_000, 3).density == 0
    assert first(220_000, 600).reach > first(220_000, 60).reach == 0


def test_the_first_messages_heed_the_clock(monkeypatch):
    refreshes = []
    monkeypatch.setattr(Stalls, "refresh", lambda *_: refreshes.append(1))
    Stalls(toy(), FreeEnergy(0.3, 10.0), ticking(2.5, 1))
    assert len(refreshes) == 3


def test_a_matrix_that_cannot_afford_guidance_goes_without(monkeypatch):
    monkeypatch.setattr(candidate, "EDGES_A_SECOND", 1)
    time, rng = Allowance(1.0, ticking(10, 0.02)), np.random.default_rng(0)
    assert type(candidate.construct(toy(), FreeEnergy(0.2, 6.0), (3, 6), 4, rng, time, 1).swapper) is Swapper


@pytest.mark.parametrize(("limit", "end"), [(100, 15), (11.5, 12)])
def test_the_last_repairs_overrun_their_share_but_not_the_limit(clock, monkeypatch, limit, end):
    def slow_and_useless(repair, size, budget):
        clock[0] += 1
        repair.sets = np.array([[0, 1] + [-1] * 28], np.int32)

    monkeypatch.setattr(Repair, "_round", slow_and_useless)
    time = Allowance(10.0, Budget(limit, lambda: clock[0]))
    candidate.construct(toy(), FreeEnergy(0.2, 0.0), (3, 6), 20, np.random.default_rng(0), time, 1)
    assert 10 < clock[0] <= end


def test_a_test_that_runs_far_too_slowly_is_abandoned(clock, monkeypatch):
    monkeypatch.setattr(counting, "tasks", batches.tasks)  # they start small, as outside the tests
    verification = Verification(Ledger(0, 1, lambda *_: clock.append(clock.pop() + 1)), 1e-3)
    pilot, limit = measured(400, 500_000, speed=1e6), Budget(600, lambda: clock[0])
    assert (
        verification.test(candidate.Candidate.of(toy()), link_at("erasure", 0.1), pilot, 2, limit) is None
        and 0 < clock[0] <= 5
    )


def test_a_pilot_too_short_to_see_a_failure_does_not_forbid_the_test():
    verification, blind = Verification(Ledger(0, 1), 1e-4), measured(0, 5000, speed=1e5)
    assert (
        verification.test(
            candidate.Candidate.of(toy()), link_at("erasure", 0.01), blind, 2, ticking(600, 0)
        ).frames
        >= 100_000
    )


@pytest.mark.slow
@pytest.mark.parametrize("failures", [45, 55, 1000])
def test_a_target_that_cannot_be_verified_after_all_is_estimated(failures, monkeypatch):
    """The planned speed puts the target on either side of the point where simulation stops, or far off."""
    n, target, seconds = 2000, 1e-11, 5
    speed = failures * n / (schedule.Share.LONGEST_TEST * seconds * target)
    monkeypatch.setattr(judge, "BITS_A_SECOND", speed)
    found = jl.search(
        n=n, epsilon=0.2, target=target, max_var_degree=13, max_check_degree=10, time_limit=seconds, threads=1
    )
    assert not found.verified and found.probability <= target and found.notes[0].code == "estimated"


@pytest.mark.slow
def test_a_long_code_is_owed_nothing_past_the_limit():
    budget, shape = (
        ticking(1, 0.02),
        {"n": 24_000, "circulant": 1000, "max_var_degree": 4, "max_check_degree": 8},
    )
    with pytest.raises(jl.RequirementError, match="raise time_limit"):
        jl.search(**shape, epsilon=0.49, rate=0.5, target=1e-2, time_limit=budget, threads=1)
    assert budget.spent < 1.5


def test_a_lucky_short_test_does_not_win():
    (own,) = standing(requirement(100, 6, 8, epsilon=0.3, rate=0.5)).judges

    def betters(new, best):
        return own._betters(measured(*new), judge.Verdict(None, own.link, None, 0.0, measured(*best)))

    assert betters((150, 10**6), (200, 10**6)) and not betters((5, 40_000), (200, 10**6))
    assert betters((150, 1_500_000), (27, 280_000)) and not betters((1800, 15_000_000), (27, 280_000))


def test_a_quick_decoder_is_timed_even_in_a_short_round():
    """At its guessed speed the target would be out of reach, and a family's levels would be estimated."""
    asked = requirement(100, 6, 8, ebn0=5, rate=0.5, target=1e-5, decoder=jl.Decoder("min-sum", 3, bits=4))
    (own,) = standing(asked, ticking(10, 1e-3)).judges
    assert own.is_estimating
    assert own.pilot(candidate.Candidate.of(toy()), Round(1, False, own.budget)).evidence == "verified"
