"""Whole node counts for multi-edge ensembles, and their simulation."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.construction.configuration import Sockets, simple_graph_with_sockets
from jaxldpc.native.randoms import stream
from jaxldpc.values.counts import kind_counts

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "simulated_protographs.json").read_text())
AR4JA = jl.MultiEdge.from_protograph(REFERENCE["ar4ja"]["base"], punctured=[1])
# Richardson and Urbanke's rate-1/2 structure, with punctured and degree-1 bits.
KINDS = jl.MultiEdge.from_nodes(
    bits=[(0.5, [2, 0, 0, 0]), (0.3, [3, 0, 0, 0]), (0.2, [0, 3, 3, 0]), (0.2, [0, 0, 0, 1])],
    checks=[(0.4, [4, 1, 0, 0]), (0.1, [3, 2, 0, 0]), (0.2, [0, 0, 3, 1])],
    punctured=[2],
)


def test_a_protograph_is_lifted_exactly():
    assert jl.node_counts(AR4JA, 1000) == ({1: 250, 2: 250, 3: 500, 6: 250}, {3: 250, 6: 500})
    with pytest.raises(jl.InputError, match=r"4 sent columns.*take 1,000 or 1,004"):
        jl.node_counts(AR4JA, 1001)


@pytest.mark.parametrize("n", [37, 1000, 1001, 1003, 99_999])
def test_kinds_are_rounded_with_matching_sockets(n):
    counts = kind_counts(KINDS, n)
    kinds = counts.kinds
    assert counts.bits @ kinds.sent == n
    assert (counts.bits @ kinds.bit_degrees == counts.checks @ kinds.check_degrees).all()
    assert np.abs(counts.bits - n * KINDS.bits).max() <= 4
    assert abs(jl.rate(counts.ensemble()) - 0.5) <= 1.01 / n


def test_one_class_has_the_counts_of_its_pair():
    e = jl.MultiEdge.from_nodes([(2, [3])], [(1, [6])])
    assert jl.node_counts(e, 1001) == jl.node_counts(jl.Ensemble.regular(3, 6), 1001)


def test_every_node_keeps_its_degree_in_each_class():
    counts = kind_counts(KINDS, 53)
    graph, sockets = simple_graph_with_sockets(counts, stream(1))
    degrees = np.zeros((graph.n, counts.kinds.classes), int)
    np.add.at(degrees, (graph.bits, sockets.classes), 1)
    assert (degrees == np.repeat(counts.kinds.bit_degrees, counts.bits, axis=0)).all()
    assert graph.matrix().max() == 1


def test_each_class_is_permuted_uniformly():
    graph, sockets = Sockets.unshuffled(kind_counts(jl.MultiEdge.from_protograph([[1, 1]]), 6))
    seen = []
    for index in range(3600):
        bits = graph.bits.copy()
        sockets.shuffle(bits, stream(0), index)
        seen.append(bits)
    frequencies = np.unique(seen, axis=0, return_counts=True)[1]
    assert frequencies.size == 36
    assert np.abs(frequencies - 100).max() < 40


@pytest.mark.parametrize("name", REFERENCE)
def test_simulation_agrees_with_another_simulator(name):
    case = REFERENCE[name]
    e, known = jl.MultiEdge.from_protograph(case["base"], case["punctured"]), case["points"][0]
    result = jl.simulate(e, known["epsilon"], n=case["n"], frames=30_000, s_min=6)
    (point,) = result.points
    assert result.n == case["n"]
    expected = known["failures_over_30_bits"] / known["frames"]
    assert point.large_failures / point.frames == pytest.approx(expected, rel=0.08)


def test_trajectories_start_with_the_punctured_bits_erased():
    paths = jl.peeling_trajectories(AR4JA, 1e-9, n=40, frames=2)
    assert np.isfinite(paths[:, 10]).all()
    assert np.isnan(paths[:, 11:]).all()
    assert jl.message_counts(AR4JA, 1e-9, 1, n=40, frames=2)[:, 0].tolist() == [60, 60]
