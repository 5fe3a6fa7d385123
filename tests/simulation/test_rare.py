"""The estimator of rare failures, where the answer is known."""

import itertools
import json
import math
import threading
from unittest.mock import patch

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import binom, norm

import jaxldpc as jl
from experiments.accuracy.rare import exact_symmetric, with_planted_set
from jaxldpc.base.budget import Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.commands import simulate as task
from jaxldpc.floors import heuristics
from jaxldpc.native.workers import stop_flag
from jaxldpc.simulation import rare
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.rare import erasures
from jaxldpc.simulation.rare.llrs import Frames, Tabulated
from jaxldpc.simulation.rare.mixture import Mixture
from jaxldpc.simulation.rare.plan import OutOfTime, Runner
from jaxldpc.simulation.rare.splitting import Level, Splitting
from jaxldpc.simulation.sampler import Stop
from jaxldpc.values import channels
from jaxldpc.values.channels.channel import Channel
from jaxldpc.values.channels.distribution import Distribution
from tests.support import DATA, link_at, plain_peel, ticking

TICK = 1e6
"""In seconds, so that no real timer goes off. An estimate reads the clock about once for each task."""
HIDDEN_SET = "0 23 45 75 112 164 167 168 179 187 208 213 215 231 245 276 280 293 299 310 316 343 358 363 370"
HIDDEN_SET += " 386 387 394"


class ThreeValued(Channel):
    """A receiver that erases what it cannot call: a bit is wrong with chance σ², and erased with chance σ."""

    name = adjective = "three-valued"
    noise_range = 0.01, 0.4
    information = quality = steepness = None

    @property
    def units(self):
        return super().units[:1]

    def law(self, noise, points=3):
        right, wrong = 1 - noise - noise**2, noise**2
        return Distribution(
            math.log(right / wrong) * np.array([1.0, 0.0, -1.0]), np.array([right, noise, wrong])
        )

    def bhattacharyya(self, noise):
        return noise + 2 * noise * math.sqrt(1 - noise - noise**2)

    def _noise_at(self, bhattacharyya):
        return bhattacharyya / 3


def chain(n):
    """The repetition code, as a tree: belief propagation on it is maximum likelihood."""
    return sparse.csr_array(np.eye(n - 1, n, dtype=int) + np.eye(n - 1, n, 1, dtype=int))


def estimated(code, ticks, **options):
    with patch("jaxldpc.native.workers._SECONDS_A_LOOK", None):  # or a busy machine would read the clock more
        found = jl.simulate(code, rare=True, time_limit=ticking(ticks * TICK, TICK), threads=1, **options)
    return found.points[0]


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def codes(point):
    return [note.code for note in point.notes]


def frames_of(matrix, channel, noise):
    experiment = Experiment(Graph.from_matrix(matrix), link_at(channel).at(noise))
    return Frames(experiment, Runner(ticking(TICK, 0), 0.0, (0,), 1, None))


def brute_force(matrix, chances):
    patterns = np.array(list(itertools.product([False, True], repeat=matrix.shape[1])))
    failing = patterns[[plain_peel(matrix, pattern).any() for pattern in patterns]]
    return np.where(failing, chances, 1 - chances).prod(1).sum()


@pytest.mark.slow
@pytest.mark.parametrize("punctured", [(), (0,)])
def test_intervals_cover_brute_force(punctured):
    matrix = jl.build(jl.Ensemble.regular(3, 4), 12, s_min=3).matrix
    truth = brute_force(matrix.toarray(), np.where(np.isin(np.arange(12), punctured), 1.0, 0.01))
    points = [estimated(jl.Code(matrix, punctured), 250, epsilon=0.01, seed=seed) for seed in range(12)]
    assert sum(holds(p.interval, truth) for p in points) >= 11
    assert np.mean([p.probability for p in points]) == pytest.approx(truth, rel=0.03)
    assert max(p.interval[1] for p in points) < 3 * truth  # every set is listed, so none is allowed for


def test_the_upper_end_covers_a_set_that_was_not_found():
    code = jl.read_code(DATA / "hidden_set.qc")
    assert 1 not in code.matrix[:, [int(v) for v in HIDDEN_SET.split()]].sum(1)
    point = estimated(code, 400, epsilon=1e-6)
    assert point.probability < 1e-168 < point.floor.interval[1] <= point.interval[1]
    assert point.sets.unlisted == pytest.approx(20 * 1e-6 ** (point.sets.complete + 1), rel=1e-9, abs=0)
    assert point.seen_interval[0] < point.seen_interval[1]
    assert "unlisted_sets" in codes(point)


@pytest.mark.slow
def test_walks_from_known_sets_find_a_smaller_one():
    graph = Graph.from_matrix(jl.read_code(DATA / "hidden_set.qc").matrix)
    runner = Runner(ticking(200 * TICK, TICK), math.inf, (0,), 1, None)
    known = erasures.StoppingList(graph, np.full(400, 1e-6), 20, runner)
    for _ in range(5):
        known.explore(0.2)
    smallest = [v for v in known.floor.sets[0] if v >= 0]
    assert len(smallest) <= 30
    assert 1 not in graph.matrix()[:, smallest].sum(1)


@pytest.mark.slow
def test_a_hidden_stopping_set_rules_the_result():
    good = jl.build(jl.Ensemble.regular(5, 10), 600, s_min=8).matrix
    point = estimated(sparse.block_diag([good, chain(14)], format="csr"), 1000, epsilon=0.1)
    assert point.floor.probability == pytest.approx(1e-14, rel=0.1, abs=0)
    assert point.sets.sizes[14] == 1
    assert point.waterfall.probability < 1e-16


@pytest.mark.slow
def test_walks_find_a_set_that_is_woven_into_the_matrix():
    good = jl.build(jl.Ensemble.regular(4, 8), 2400, s_min=4).matrix
    planted = with_planted_set(good, 20, np.random.default_rng(2))
    starts = np.random.default_rng(0).integers(2400, size=(40_000, 1), dtype=np.int32)
    found = heuristics.walk(Graph.from_matrix(planted), starts, 64, np.uint64(0), stop_flag())
    assert set((found >= 0).sum(1)) == {20}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": 0.28},
        {"sigma": 0.69},
        {"crossover": 0.035},
        {"sigma": 0.61, "decoder": "min-sum", "iterations": 5},
    ],
)
def test_against_plain_simulation(options):
    matrix = jl.build(jl.Ensemble.regular(3, 6), 240, s_min=10, girth=6).matrix
    plain = jl.simulate(matrix, **options, failures=400, threads=1).points[0]
    point = estimated(matrix, 600 if "epsilon" in options else 200, **options)
    assert point.samplings[0].method != "plain"
    assert 1 / 1.6 < point.probability / plain.probability < 1.6
    assert point.seen_interval[0] < plain.interval[1] and plain.interval[0] < point.seen_interval[1]
    assert point.probability == pytest.approx(point.floor.probability + point.waterfall.probability)


@pytest.mark.parametrize(
    ("options", "truth"),
    [({"sigma": 0.45}, norm.sf(3 / 0.45)), ({"crossover": 0.002}, binom.sf(4, 9, 0.002))],
)
def test_a_repetition_code_far_below_plain_simulation(options, truth):
    point = estimated(chain(9), 200, **options)
    assert truth < 1e-10
    assert point.probability == pytest.approx(truth, rel=0.3, abs=0)
    assert holds(point.interval, truth)


def test_a_channel_that_brings_only_its_law():
    """Against every frame that it can give."""
    law, outcomes = ThreeValued().law(0.02), np.array(list(itertools.product(range(3), repeat=9)))
    frames = frames_of(chain(9), ThreeValued(), 0.02)
    wrong = frames.decode(law.llrs[outcomes].astype(np.float32), np.random.default_rng(0)).wrong
    truth = law.chances[outcomes].prod(1)[wrong > 0].sum()
    point = estimated(chain(9), 200, sigma=0.02, channel=ThreeValued())
    assert truth < 1e-10
    assert point.probability == pytest.approx(truth, rel=0.3, abs=0)
    assert holds(point.seen_interval, truth)


@pytest.mark.slow
def test_only_the_counted_bits_fail_a_frame():
    """Of two separate repetition codes, the weaker one is not counted."""
    graph = Graph.from_matrix(sparse.block_diag([chain(9), chain(2)], format="csr"))
    experiment = Experiment(graph, link_at("awgn", 0.5), counted=np.arange(9))
    point = rare.Estimator(experiment, 0, 1).measure(experiment.link, Stop(ticking(200 * TICK, TICK)))
    assert point.probability == pytest.approx(norm.sf(3 / 0.5), rel=0.3, abs=0)


def test_a_table_is_drawn_and_tilted_by_its_chances():
    ratios, chances = np.array([2.0, np.inf, -1.0, 0.0, 7.0]), np.array([0.4, 0.1, 0.2, 0.3, 0.0])
    law, z = (
        Tabulated(Distribution(ratios, chances)),
        norm.ppf((np.arange(10_000) + 0.5) / 10_000).astype(np.float32),
    )
    for tilt in 0.0, 0.5:
        tilted = chances * np.exp(-tilt * np.minimum(ratios, 100))
        drawn = law.at(z, tilt)
        assert (np.diff(drawn) >= 0).all()
        assert [np.mean(drawn == r) for r in np.minimum(ratios, 100)] == pytest.approx(
            tilted / tilted.sum(), abs=2e-4
        )
        assert law.log_moment(tilt) == pytest.approx(math.log(tilted.sum()))
    assert math.exp(law.log_wrong()) == pytest.approx(0.2 + 0.3 / 2)


def test_splitting_alone_is_unbiased():
    splitting, levels = Splitting(frames_of(chain(9), channels.AWGN, 0.9)), []
    splitting.pilot(levels, np.uint64(0))
    runs = [splitting.run(levels, np.uint64(key)).probability for key in range(1, 80)]
    assert levels
    assert np.mean(runs) == pytest.approx(norm.sf(3 / 0.9), abs=4 * np.std(runs) / math.sqrt(len(runs)))
    assert np.std(runs) < 3 * np.mean(runs)


def test_splitting_goes_on_past_a_frame_that_never_passes_its_level_again():
    frames = frames_of(chain(9), channels.AWGN, 0.9)
    decode, calls = frames.decode, itertools.count()

    def slow_only_when_cut_off(llrs, rng, longest):
        assert next(calls) < 10_000
        return decode(llrs, rng, longest)._replace(
            delay=np.full(len(llrs), math.inf if longest == 5 else 1.0)
        )

    frames.decode = slow_only_when_cut_off
    assert Splitting(frames).run([Level(5, 0.5)], np.uint64(0)).probability < 1


def test_a_frame_is_weighed_against_every_rotation():
    frames, sets = frames_of(chain(6), channels.AWGN, 0.8), np.array([[0, 4], [2, -1]], np.int32)
    mixture = Mixture(frames, sets, np.array([0.1]), np.array([0.4, 0.1, 0.05, 0.25, 0.2]), z=3, batch=1)
    noise = frames.bits.normal(np.random.default_rng(0), 5)

    def density(bits, lost):
        return norm.pdf(noise, -lost / 0.8 * np.isin(np.arange(6), bits)).prod(1)

    total = 0.2 * density(range(6), 0.2)
    total += sum(0.4 * density(bits, 1) + 0.1 * density(bits, 1.3) for bits in ([0, 4], [1, 5], [2, 3])) / 3
    total += sum(0.05 * density([v], 1) + 0.25 * density([v], 1.3) for v in range(3)) / 3
    assert mixture.log_weights(frames.bits.llrs(noise)) == pytest.approx(
        np.log(density([], 0) / total), abs=1e-5
    )


@pytest.mark.slow
def test_the_command_says_estimated(command, tmp_path, monkeypatch):
    monkeypatch.setattr(task.Budget, "of", lambda *_: ticking(600 * TICK, TICK))
    jl.write_code(chain(12), tmp_path / "h.alist")
    status, out, _ = command("simulate h.alist --epsilon 0.1,0.2 --rare --threads 1 --json")
    result = json.loads(out)
    point = result["points"][0]
    assert (status, result["estimated"], point["evidence"]) == (0, True, "estimated")
    assert [p["probability"] for p in result["points"]] == pytest.approx([0.1**12, 0.2**12], rel=0.05, abs=0)
    assert {"floor_bits", "failure_sizes", "samplings", "sets", "seconds", "notes", "epsilon"} < point.keys()
    assert {"probability", "interval"} < point["floor"].keys() & point["waterfall"].keys()
    status, out, _ = command("simulate h.alist --ebn0 9 --rare --threads 1 --plot p.png")
    assert status == 0
    assert "estimated by importance sampling, not verified" in out
    assert (tmp_path / "p.png").exists()


@pytest.mark.parametrize("level", [{"epsilon": 0.1}, {"sigma": 0.4}, {"crossover": 0.001}])
def test_a_time_that_is_too_short_is_named(level):
    point = estimated(chain(9), 12, **level)
    assert codes(point) == ["too_short"]
    assert point.probability == 0
    assert point.interval[1] > 1e-5


def test_ctrl_c_abandons_a_running_task():
    """The second task would never end by itself."""

    def interrupt(*_):
        begun.wait()
        raise KeyboardInterrupt

    def work(_):
        if next(calls):
            begun.set()
            with pytest.raises(OutOfTime):
                while True:
                    runner.check()
            ended.set()

    calls, begun, ended = itertools.count(), threading.Event(), threading.Event()
    runner = Runner(Budget(), 0.0, (0,), 1, interrupt)
    with pytest.raises(KeyboardInterrupt):
        list(runner.repeat(work, 1.0))
    assert ended.is_set()


def test_ctrl_c_keeps_the_estimate_so_far():
    def interrupt(stage, done):
        if stage.endswith("sampling") and next(reports) == 3:
            raise KeyboardInterrupt

    reports = itertools.count()
    result = jl.simulate(
        chain(12), 0.1, rare=True, time_limit=ticking(500 * TICK, TICK), threads=1, progress=interrupt
    )
    assert result.interrupted
    assert result.points[0].probability == pytest.approx(1e-12, rel=0.05, abs=0)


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
    result = jl.simulate(chain(50), [0.01, 0.02], failures=1, time_limit=ticking(40 * TICK, TICK), threads=1)
    assert [point.failures for point in result.points] == [0, 0]
    assert not result.estimated


@pytest.mark.slow
def test_analyze_says_when_a_matrix_is_far_from_its_ensemble():
    matrix = jl.build(jl.Ensemble.regular(3, 6), 600, s_min=6).matrix
    doubled = sparse.hstack([matrix[:, :-1], matrix[:, [0]]], format="csr")  # two equal columns

    def notes(code, epsilon):
        return set(codes(jl.analyze(code, epsilon=epsilon, s_min=2)))

    assert "far_from_ensemble" in notes(doubled, 0.3)
    assert not {"far_from_ensemble", "ensemble_only"} & notes(matrix, 0.4)


@pytest.mark.slow
@pytest.mark.parametrize("n", [60, 84])
def test_short_runs_against_every_pattern_of_a_few_errors(n):
    """At so low a crossover the lightest failing patterns rule, and few frames are slow before they fail."""
    matrix = jl.build(jl.Ensemble.regular(3, 6), n, s_min=4, girth=6).matrix
    truth = exact_symmetric(matrix, 1e-5)
    points = [estimated(matrix, 200, crossover=1e-5, seed=seed) for seed in range(12)]
    assert all(truth < point.seen_interval[1] < 50 * truth for point in points[:3])
    assert sum(holds(point.seen_interval, truth) for point in points) >= 8
    assert 1 / 1.5 < np.median([point.probability for point in points]) / truth < 1.5


@pytest.mark.slow
def test_the_wide_interval_covers_a_lone_pattern_that_a_short_run_may_miss():
    """Here about one of the 142,880 patterns of three errors fails, and whether a run meets it is chance."""
    matrix = jl.build(jl.Ensemble.regular(3, 6), 96, s_min=4, girth=6).matrix
    least = exact_symmetric(matrix, 1e-5)
    for seed in range(2):
        point = estimated(matrix, 200, crossover=1e-5, seed=seed)
        assert 0 < point.probability < 1e-14 and least < point.interval[1] < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("level", [{"sigma": 0.02}, {"epsilon": 1e-60}])
def test_a_probability_that_underflows_is_named(level):
    point = estimated(chain(9), 300, **level)
    assert (point.probability, codes(point)) == (0, ["underflow"])
    assert point.interval[1] <= 1e-300
