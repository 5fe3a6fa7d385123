"""Chosen changes of edges: their costs, and what they do to a graph."""

import numba
import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.configuration import simple_graph
from jaxldpc.construction.descent import GuidedSwapper, cycle_gains
from jaxldpc.construction.waterfall import FreeEnergy, exchange
from jaxldpc.native.floats import at_least, at_most, filled, get, put, total
from jaxldpc.searching.candidate import resized
from tests.support import named


def example(n):
    return simple_graph(jl.node_counts(named("example_1"), n), np.uint64(0))


def large_failures(graph):
    return jl.simulate(graph.matrix(), 0.51, frames=500_000, s_min=31).points[0].interval


def test_float_vectors_agree_with_numpy():
    @numba.njit
    def work(rows):
        a, b = get(rows, 0), get(rows, 1)
        put(rows, 2, at_most(at_least(1 - a * b / (2.5 + b), a), 0.9) - filled(3))
        return total(a)

    a, b, result = rows = np.random.default_rng(0).random((3, 16), np.float32)
    assert work(rows) == pytest.approx(a.sum())
    assert result == pytest.approx(np.minimum(np.maximum(1 - a * b / (2.5 + b), a), 0.9) - 3)


@pytest.mark.parametrize("kind", ["swap", "other bit", "other check", "add", "delete"])
def test_a_cost_is_what_solving_again_gives(kind):
    graph, rng = example(3000), np.random.default_rng(1)
    n, m, edges = graph.n, graph.check_start.size - 1, graph.bits.size
    edge, bit, check, nothing = (0, edges), (edges, edges + n), (edges + n, edges + n + m), (-1, 0)
    ranges = {"swap": (edge, edge), "other bit": (edge, bit), "other check": (edge, check)}
    ranges |= {"add": (bit, check), "delete": (edge, nothing)}
    before = GuidedSwapper(graph, rng, FreeEnergy(0.5, 40))
    predicted, found = [], []
    while len(found) < 8:
        p, q = (int(rng.integers(*ends)) % before.sensitivities.bits.size for ends in ranges[kind])
        bits, checks, shares = (
            before.sensitivities.bits.copy(),
            before.sensitivities.checks,
            before.stalls.shares.copy(),
        )
        bits[[p, q]] = bits[[q, p]]
        real = (bits < n) & (checks < m)
        matrix = sparse.csr_array((np.ones(real.sum()), (checks[real], bits[real])), (m, n))
        if matrix.max() == 1 and matrix.sum(0).min() >= 2:
            exchange(before.stalls.messages.copy(), shares, p, q)
            after = GuidedSwapper(Graph.from_matrix(matrix), rng, FreeEnergy(0.5, 40)).stalls
            predicted.append(np.log(shares.sum()))
            found.append(after.log_total - before.stalls.log_total)
    assert np.linalg.norm(np.subtract(found, predicted)) < 0.25 * np.linalg.norm(found)


def test_cycle_gains_are_the_sum_over_all_paths():
    @numba.njit
    def fast(near, far, root, barred):
        return cycle_gains(near, far, root, barred, filled(1 / 16), 1e-9)

    graph, rng = (
        simple_graph(jl.NodeCounts({2: 6, 3: 6}, {3: 2, 4: 6}), np.uint64(0)),
        np.random.default_rng(0),
    )
    h, slow = graph.matrix().toarray(), np.zeros(9)
    bit_gains, check_gains = (rng.uniform(0.05, 0.12, (size, 16)).astype(np.float32) for size in (13, 9))

    def walk(v, last, gain):
        for c in set(np.flatnonzero(h[:, v])) - {last}:
            slow[c] += (gain * check_gains[c]).mean()
            for w in set(np.flatnonzero(h[c])) - {v, 11} if gain.max() > 1e-12 else ():
                walk(w, c, gain * check_gains[c] * bit_gains[w])

    barred = int(graph.checks[-1])
    walk(11, barred, bit_gains[11])
    sides = (graph.bit_start, graph.checks, bit_gains), (graph.check_start, graph.bits, check_gains)
    assert slow[barred] > 1e-6 and fast(*sides, 11, barred) == pytest.approx(slow, rel=1e-4, abs=1e-9)


@pytest.mark.slow
def test_swaps_lower_the_waterfall_and_free_degrees_lower_it_further():
    graphs = [example(2000)]
    for max_degrees in ((0, 0), (13, 10)):
        swapper = GuidedSwapper(graphs[0], np.random.default_rng(0), FreeEnergy(0.51, 30))
        swapper.lower_waterfall(120, UNLIMITED, max_degrees)
        graphs.append(swapper.graph)
    random, swapped, free = graphs
    assert np.array_equal(swapped.bit_degrees(), random.bit_degrees())
    assert np.array_equal(swapped.check_degrees(), random.check_degrees())
    assert swapped.matrix().max() == free.matrix().max() == 1 and free.matrix().shape == random.matrix().shape
    assert set(free.counts().variables) <= set(range(2, 14)) and set(free.counts().checks) <= set(
        range(2, 11)
    )
    assert large_failures(swapped)[1] < 0.7 * large_failures(random)[0]
    assert (
        jl.simulate(swapped.matrix(), 0.51, frames=5000).points[0].probability < 0.2
    )  # no small set always stalls
    assert large_failures(free)[1] < 0.7 * large_failures(swapped)[0]


def test_the_changes_do_not_depend_on_the_threads():
    one, three = (
        GuidedSwapper(example(400), np.random.default_rng(0), FreeEnergy(0.4, 20)) for _ in range(2)
    )
    one.lower_waterfall(20, UNLIMITED, (13, 10), threads=1)
    three.lower_waterfall(20, UNLIMITED, (13, 10), threads=3)
    assert np.array_equal(one.graph.bits, three.graph.bits) and one.graph.counts() != example(400).counts()


@pytest.mark.parametrize("change", [-20, -1, 0, 1, 20])
def test_resizing_keeps_the_bits_degrees_and_the_limits(change):
    graph = example(400)
    m = graph.check_start.size - 1 + change
    new = resized(graph, m, 10, np.random.default_rng(0))
    assert new.matrix().shape == (m, 400) and new.matrix().max() == 1
    assert np.array_equal(new.bit_degrees(), graph.bit_degrees()) and set(new.counts().checks) <= set(
        range(2, 11)
    )


def test_resizing_gives_up_when_every_check_is_full():
    graph = simple_graph(jl.NodeCounts({3: 40}, {6: 20}), np.uint64(0))
    assert resized(graph, 19, 6, np.random.default_rng(0)) is None


def test_the_messages_settle_on_a_bad_channel():
    graph = simple_graph(jl.NodeCounts({2: 1115, 3: 758, 13: 127}, {3: 1217, 4: 626}), np.uint64(0))
    swapper, seen = GuidedSwapper(graph, np.random.default_rng(0), FreeEnergy(0.85, 50)), []
    for _ in range(5):
        swapper.refresh()
        seen.append(swapper.stalls.log_total)
    assert max(seen) < 0 and np.ptp(seen) < 0.02
