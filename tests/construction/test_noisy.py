"""The cost of a protograph on a noisy channel, and trapping sets."""

import numpy as np
import pytest
from scipy.integrate import quad

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.codes.graph import Graph
from jaxldpc.construction import objective
from jaxldpc.construction.annealing import graph_of
from jaxldpc.construction.lifting import random_lift
from jaxldpc.construction.moves import Swapper
from jaxldpc.construction.objective import Objective
from jaxldpc.construction.repair import TrapRepair
from jaxldpc.construction.waterfall import Stalls
from jaxldpc.floors import traps
from jaxldpc.values.channels import AWGN

REGULAR = np.ones((3, 6), np.int64)


def predicted(graph, sigma, copies):
    setting = Objective(AWGN).waterfall(sigma, 40.0, 0, float(copies))
    return np.exp(Stalls(graph, setting).log_total)


@pytest.mark.parametrize("strength", [1e-3, 0.5, 4.0])
def test_a_gaussian_messages_entropy(strength):
    mean = 4 * strength

    def loss(ratio):
        density = np.exp(-((ratio - mean) ** 2) / (4 * mean)) / np.sqrt(4 * np.pi * mean)
        return density * np.logaddexp(0, -ratio) / np.log(2)

    expected = quad(loss, mean - 15 * np.sqrt(mean), mean + 15 * np.sqrt(mean))[0]
    assert objective.entropy(np.array([strength]))[0] == pytest.approx(expected, rel=1e-5)
    assert objective.gaussian_bhattacharyya(expected) == pytest.approx(np.exp(-strength), rel=5e-3)


@pytest.mark.slow
def test_the_cost_follows_simulation_and_is_a_lifts_own():
    lift = random_lift(REGULAR, 300, np.random.default_rng(0))
    for sigma in (0.84, 0.82):
        simulated = jl.simulate(lift.matrix(), sigma=sigma, s_min=20).points[0].probability
        assert simulated / 3 < predicted(graph_of(REGULAR), sigma, 300) < 3 * simulated
    assert predicted(lift, 0.82, 1) == pytest.approx(predicted(graph_of(REGULAR), 0.82, 300), rel=0.05)


@pytest.mark.slow
def test_real_failures_show_trapping_sets_and_their_repair_lowers_the_floor():
    pair = jl.Ensemble.from_node_degrees({2: 0.35, 3: 0.45, 8: 0.2}, {7: 0.7, 8: 0.3})
    graph = Graph.from_matrix(jl.build(pair, 800, s_min=7, seed=1).matrix)

    def small_failures():
        return jl.simulate(graph.matrix(), sigma=0.72, frames=160_000).points[0].small_failures

    before, matrix = small_failures(), graph.matrix().toarray().astype(int)
    found = traps.trapped(graph, traps.signals(graph, 0.2), 0.8, 0, 2048, 20, np.uint64(0), 1)
    broken = [(matrix[:, row[row >= 0]].sum(1) % 2).sum() for row in found.sets]
    assert len(broken) > 20 and max(broken) <= 4 and min(broken) <= 1
    TrapRepair(Swapper(graph, np.random.default_rng(0)), AWGN.bhattacharyya(0.8), 24, 1).run(
        14, 60, UNLIMITED
    )
    assert before > 50 and small_failures() < before / 3
