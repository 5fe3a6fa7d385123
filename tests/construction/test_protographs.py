"""Weighing, annealing and lifting protographs for a search."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.codes.graph import Graph, girth
from jaxldpc.construction import annealing, shifts
from jaxldpc.construction.annealing import Caps, anneal, graph_of, legal
from jaxldpc.construction.lifting import random_lift
from jaxldpc.construction.permanents import unavoidable_floor
from jaxldpc.construction.repair import Repair
from jaxldpc.construction.shifts import GuidedShiftSwapper
from jaxldpc.construction.waterfall import FreeEnergy, Stalls
from jaxldpc.floors.stopping_sets import all_sets
from jaxldpc.values.limits import Limits
from jaxldpc.values.shape import Shape
from tests.support import ticking

FREE, LIMITS = Caps(9, 10, True), Limits.of(9, 10)


def start(size, seed=0):
    return annealing.random_start(size, FREE, np.random.default_rng(seed))


def test_a_base_graph_has_its_lifts_waterfall():
    base = start(Shape(12, 6, 1, LIMITS))
    small = Stalls(graph_of(base), FreeEnergy(0.38, 60.0, 1, 100.0))
    large = Stalls(random_lift(base, 100, np.random.default_rng(0)), FreeEnergy(0.38, 60.0, 100))
    assert small.log_total == pytest.approx(large.log_total, abs=0.05)


@pytest.mark.parametrize("epsilon", np.linspace(0.44, 0.6, 9).tolist())
def test_a_certain_stall_cannot_hide_between_two_sizes(epsilon):
    regular = graph_of(np.ones((3, 6), np.int64))  # its threshold is 0.429
    assert Stalls(regular, FreeEnergy(epsilon, 40.0, 0, 2000.0)).log_total > -4


@pytest.mark.parametrize(
    ("rows", "punctured", "fault"),
    [
        (["11110", "11110", "11001"], 1, False),
        (["111100", "111100", "110011"], 1, "two degree-1 bits share a check"),
        (["11110", "11010", "10101"], 1, "a bit has one edge in the core"),
        (["11110", "11110", "11001"], 2, "the punctured columns are a stopping set"),
        (["01111", "01111", "11100"], 1, "a punctured column has degree 1"),
        (["1" * 11] * 2, 0, "a check is over the limit"),
    ],
)
def test_legal_protographs(rows, punctured, fault):
    base = np.array([list(map(int, row)) for row in rows])
    assert legal(base, punctured, FREE) == (not fault)
    assert fault or not legal(base, punctured, FREE._replace(degree_one=False))


@pytest.mark.parametrize("least", [1, 2, 3])
def test_the_annealers_test_of_a_base_is_the_shapes(least):
    rng, outcomes = np.random.default_rng(least), Counter()
    for _ in range(1500):
        limits = replace(Limits.of(*rng.integers([3, 5], [6, 9]).tolist()), min_var_degree=least)
        shape = Shape(7, 3, 1, replace(limits, max_edges=int(rng.integers(18, 32))))
        base = np.zeros((shape.rows, shape.columns), np.int64)
        for v in range(shape.columns):  # a shape has its leaves among the parity columns
            degree = rng.integers(1 if v >= shape.information else 2, 5) if rng.random() < 0.4 else 3
            base[rng.permutation(shape.rows)[:degree], v] = 1
        is_within = all((excess <= 0).all() for excess in shape.excesses(base, base))
        has_two_leaves = base[:, base.sum(0) == 1].sum(1).max() > 1
        assert legal(base, 1, Caps.of(shape)) == (is_within and not has_two_leaves)
        outcomes[is_within] += 1
    assert min(outcomes[True], outcomes[False]) > 50


@pytest.mark.parametrize(
    ("rows", "punctured", "weight"),
    [
        (["111", "111"], 0, 6),
        (["1111"] * 3, 0, 24),
        (["1110", "1111", "0011"], 0, 10),
        (["1110", "1110", "1001"], 1, 6),
    ],
)
def test_unavoidable_codewords_have_the_permanents_weight(rows, punctured, weight):
    base = np.array([list(map(int, row)) for row in rows])
    assert unavoidable_floor(base, punctured, 0.5, 26) == 0.5**weight
    assert unavoidable_floor(base, punctured, 0.5, weight - 1) == 0


def test_no_shifts_avoid_them():
    for seed in range(5):
        base, rng = graph_of(np.ones((2, 3), np.int64)), np.random.default_rng(seed)
        assert len(all_sets(GuidedShiftSwapper(base, rng, FreeEnergy(0.1, 10.0, 0, 101.0)).graph, 6).sets)


def test_a_shifts_cost_counts_the_cycles_that_it_closes(monkeypatch):
    """With every gain g, a cycle through 2·l nodes costs g^(2·l), so the short ones can be read off."""
    monkeypatch.setattr(shifts, "FAINT", 1e-12)
    z, gain = 5, 0.01
    shifter = GuidedShiftSwapper(
        graph_of(np.ones((3, 4), np.int64)), np.random.default_rng(0), FreeEnergy(0.1, 4.0, 0, 5.0)
    )
    shifter._shares[:], shifter._gains[:] = 1 / 16, gain
    for p, shift in itertools.product((0, 7), range(z)):
        shifter._set(p, shift)
        h = shifter.graph.matrix().toarray().astype(int)
        c, v = p // 4 * z, p % 4 * z + shift
        squares = (h @ h.T @ h)[c, v] - h[c].sum() - h[:, v].sum() + 1
        assert shifter.costs(p)[shift] / gain**4 == pytest.approx(squares, abs=0.01)


def test_spreading_and_repair_keep_the_circulants_and_lower_the_floor():
    base, z = start(Shape(12, 6, 1, LIMITS)), 31
    shifter = GuidedShiftSwapper(graph_of(base), np.random.default_rng(0), FreeEnergy(0.2, 20.0, 1, float(z)))
    for p in range(shifter.lift.shifts.size):
        shifter._set(p, 0)
    repair = Repair(shifter, 0.2, 20, 1)
    repair.run(8, 100, UNLIMITED)
    assert not len(all_sets(shifter.graph, 7).sets)
    shifter.spread(UNLIMITED)
    assert girth(shifter.graph) >= 6 and np.array_equal(shifter.lift.base(), base)
    assert not (shifter.lift.matrix() != shifter.graph.matrix()).nnz


@pytest.mark.slow
def test_annealing_leaves_a_start_that_always_fails():
    base, setting = start(Shape(20, 10, 2, LIMITS)), FreeEnergy(0.45, 60.0, 2, 400.0)
    found = anneal(base, setting, FREE, np.random.default_rng(0), ticking(41, 1))

    def failures(protograph):
        graph = random_lift(protograph, 400, np.random.default_rng(0))
        return jl.simulate(jl.Code(graph.matrix(), tuple(range(800))), 0.45, frames=512, s_min=60).points[0]

    assert (
        legal(found.base, 2, FREE)
        and failures(base).probability > 0.5 > 0.02 > failures(found.base).probability
    )


@pytest.mark.parametrize(
    ("sent", "information"), [(24, 12), (101, 50), (997, 100), (5000, 2241), (3001, 2700)]
)
def test_a_protograph_expands_to_any_size(sent, information):
    size, rng = Shape(*annealing.size_for(sent, information, 9, 40), 1, LIMITS), np.random.default_rng(0)
    base = annealing.random_start(size, Caps(9, 40, True), rng)
    punctured = -(-sent // size.sent)
    graph = annealing.trimmed(random_lift(base, punctured, rng), punctured, sent, rng)
    assert isinstance(graph, Graph) and graph.n - punctured == sent and graph.matrix().max() == 1
    assert abs(graph.n - graph.matrix().shape[0] - information) <= 1 + 0.02 * sent
