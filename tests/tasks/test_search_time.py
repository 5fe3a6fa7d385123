"""How `search` spends its time. The clocks here are made up."""

import subprocess
import sys
import threading

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.construction.configuration import simple_graph
from jaxldpc.construction.moves import Swapper
from jaxldpc.construction.repair import Repair
from jaxldpc.construction.waterfall import FreeEnergy, Stalls
from jaxldpc.searching import candidate, precompile, rate_search, schedule, strategy
from jaxldpc.searching.evidence import MonteCarlo
from jaxldpc.searching.schedule import Allowance, Round, Schedule
from jaxldpc.searching.tuning import PairParameters
from jaxldpc.simulation import batches, tally
from tests.support import goal_at, measured, ticking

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
    assert at(20).next_round(1, False)[:2] == (15, False) and at(580).next_round(1, False).is_owed
    assert at(590).next_round(9, True)[:2] == (10, False)
    owed, late = at(700).next_round(2, False), at(700).next_round(3, False)
    assert owed[:2] == (schedule.OWED_SECONDS, True) and not owed.limit.is_over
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
    monkeypatch.setattr(tally, "tasks", batches.tasks)  # they start small, as outside the tests
    sampler = MonteCarlo(goal_at(0.1, 1e-3), 0, 1, lambda: clock.append(clock.pop() + 1))
    pilot, limit = measured(400, 500_000, speed=1e6), Budget(600, lambda: clock[0])
    assert sampler.test(candidate.Candidate.of(toy()), pilot, 2, limit) is None and 0 < clock[0] <= 5


def test_a_pilot_too_short_to_see_a_failure_does_not_forbid_the_test():
    sampler, blind = MonteCarlo(goal_at(0.01, 1e-4), 0, 1, lambda: None), measured(0, 5000, speed=1e5)
    assert sampler.test(candidate.Candidate.of(toy()), blind, 2, ticking(600, 0)).frames >= 100_000


@pytest.mark.slow
@pytest.mark.parametrize("failures", [45, 55, 1000])
def test_a_target_that_cannot_be_verified_after_all_is_estimated(failures, monkeypatch):
    """The planned speed puts the target on either side of the point where simulation stops, or far off."""
    n, target, seconds = 2000, 1e-11, 5
    speed = failures * n / (rate_search.SIMULATED_SHARE * seconds * target)
    monkeypatch.setattr(strategy.ErasureStrategy, "bits_a_second", speed)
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


def test_compiling_aside_uses_no_thread_and_ends_its_child_on_ctrl_c(monkeypatch):
    children, start = [], subprocess.Popen

    def sleeper(command, **options):
        children.append(start([sys.executable, "-c", "import time; time.sleep(600)"], **options))
        return children[0]

    monkeypatch.setattr(precompile, "is_compiled", lambda: False)
    monkeypatch.setattr(subprocess, "Popen", sleeper)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt), precompile.compiling_aside():
        assert threading.active_count() == threads and children[0].poll() is None
        raise KeyboardInterrupt
    assert children[0].poll() is not None


def test_without_a_child_it_compiles_here(monkeypatch, tmp_path):
    toys = []
    monkeypatch.setattr(precompile, "is_compiled", lambda: False)
    monkeypatch.setattr(precompile, "run_toy", lambda: toys.append(1))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with precompile.compiling_aside():
        assert not toys
    assert toys


@pytest.mark.slow
def test_the_compiling_child_runs(monkeypatch):
    monkeypatch.setattr(precompile, "is_compiled", lambda: False)
    assert precompile._start().wait() == 0


def test_a_lucky_short_test_neither_wins_nor_ends_the_search():
    search = rate_search.RateSearch(
        goal_at(0.3, None, rate=0.5), 0, at(0).budget, 1, lambda stage, done: None
    )
    search._best = measured(200, 10**6)
    assert search._passes(measured(150, 10**6)) and not search._passes(measured(5, 40_000))
    search._best = measured(27, 280_000)
    assert search._passes(measured(150, 1_500_000)) and not search._passes(measured(1800, 15_000_000))
    search._best = measured(0, 1000)
    assert search._next_k(None, None, None, None) == 50
