"""A time limit and Ctrl-C reach into the kernels. The clock is the test's own."""

import json
import threading

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.base.budget import Budget
from jaxldpc.native.workers import ABANDON, DRAIN, RUN, stop_flag
from jaxldpc.simulation import counting
from jaxldpc.simulation.batches import Column
from jaxldpc.simulation.experiment import experiment_of
from jaxldpc.simulation.frames import Propagated, count_batches
from tests.support import link_at, ticking

KEY = np.uint64(3)
CASES = [
    ("erasure", 0.55, "peeling"),
    ("erasure", 0.8, "ml"),
    ("awgn", 0.9, "layered"),
    ("bsc", 0.1, "min-sum"),
]


@pytest.fixture(scope="module")
def matrix():
    return jl.build(jl.Ensemble.regular(3, 6), 96, s_min=5).matrix


@pytest.mark.parametrize(("channel", "level", "decoder"), CASES)
def test_a_stopped_task_counts_just_the_frames_that_it_finished(matrix, channel, level, decoder):
    experiment = experiment_of(matrix, link_at(channel, level, decoder))
    whole, drained, abandoned = (
        count_batches(experiment, KEY, stop_flag(state), range(3)) for state in (RUN, DRAIN, ABANDON)
    )
    assert whole.frames == 1536 and 0 < drained.frames <= 512 and abandoned.frames == 0
    assert 0 < drained.rows[0, Column.FAILURES] <= drained.frames and not drained.rows[1:].any()


def test_drained_frames_are_the_first_ones(matrix):
    soft = experiment_of(matrix, link_at("awgn", 0.9))
    drained = Propagated(soft, KEY, stop_flag(DRAIN)).outcomes(0, 512)
    whole = Propagated(soft, KEY).outcomes(0, 512)
    assert (drained.wrong == whole.wrong[:16]).all() and drained.wrong.any()


@pytest.fixture
def endless(monkeypatch):
    """Tasks take as long as they are allowed to. The first reading of the clock after one starts is late."""
    started = threading.Event()

    def slow(experiment, key, stop, task):
        while stop[0] == RUN:
            started.set()
            threading.Event().wait(0.001)
        return count_batches(experiment, key, stop, task)

    monkeypatch.setattr("jaxldpc.simulation.counting.count_batches", slow)
    return started


def test_a_limit_inside_the_first_batch_gives_the_frames_that_were_begun(matrix, endless, tmp_path):
    budget = Budget(10, lambda: 10.5 * endless.is_set())
    result = jl.simulate(matrix, sigma=[0.9, 0.8], time_limit=budget, threads=1, out=tmp_path / "s")
    assert [point.frames for point in result.points] == [16, 16]
    assert result.points[0].interval[0] < result.points[0].probability < result.points[0].interval[1]
    assert [note.code for note in result.notes] == ["time_limit"] and not (tmp_path / "s").exists()


def test_frames_that_outlast_the_overtime_are_dropped_with_a_note(matrix, endless):
    result = jl.simulate(matrix, sigma=[0.9, 0.8], time_limit=Budget(10, lambda: 12 * endless.is_set()))
    assert not result.points and "sigma 0.9, sigma 0.8" in result.notes[0].message


def test_ctrl_c_abandons_the_running_tasks(matrix, endless, monkeypatch):
    def interrupted(*_):
        endless.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxldpc.native.workers.wait", interrupted)
    assert jl.simulate(matrix, sigma=0.9).interrupted


def test_each_level_gets_a_share(matrix):
    points = jl.simulate(
        matrix, [0.3, 0.2, 0.1], frames=10**12, time_limit=ticking(3000, 30), threads=1
    ).points
    assert len(points) == 3 and all(counting.BATCH <= point.frames < 10**9 for point in points)


def test_iterations_on_erasures_get_a_note(matrix, command):
    assert not jl.simulate(matrix, 0.3, frames=1).notes
    jl.write_code(matrix, "h.alist")
    status, out, err = command("simulate h.alist --epsilon 0.3 --frames 1 --iterations 100 --json")
    assert status == 0 and json.loads(out)["notes"][0]["code"] == "no_effect" and "iterations has no" in err
