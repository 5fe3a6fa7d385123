"""The searches for stopping sets and trapping sets."""

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.codes.graph import Graph
from jaxldpc.floors import heuristics, stopping_sets, traps
from jaxldpc.predict.matrices import small_sets
from tests.codes.test_public_codes import FOLDER
from tests.support import ticking


def test_a_sets_weight_counts_its_broken_checks():
    # A ring of three bits, of which the last has a third check. Bit 3 hangs from that, on two checks more.
    matrix = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 1]])
    sets = np.array([[0, 1, 2, -1], [0, 1, -1, -1], [0, 1, 2, 3]], np.int32)

    def weights(matrix, punctured=0):
        graph = Graph.from_matrix(sparse.csr_array(matrix))
        return traps.trap_weights(graph, punctured, sets).tolist()

    assert weights(matrix) == [3 + traps.ODD_WEIGHT, traps.HARMLESS, traps.HARMLESS]
    assert weights(matrix, punctured=1)[0] == 2 + traps.ODD_WEIGHT
    assert weights(np.column_stack([matrix, np.eye(6, dtype=int)[3]]))[0] == 4


def test_long_work_is_cut_into_slices_that_see_the_clock(monkeypatch):
    graph = Graph.from_matrix(jl.build(jl.Ensemble.regular(3, 6), 96).matrix)
    whole = stopping_sets.all_sets(graph, 9)
    monkeypatch.setattr(stopping_sets, "_NODES_A_SLICE", 7)
    sliced, cut = stopping_sets.all_sets(graph, 9), stopping_sets.all_sets(graph, 9, budget=ticking(2.5, 1))
    assert len(whole.sets) and np.array_equal(sliced.sets, whole.sets) and sliced.nodes == whole.nodes
    assert (cut.nodes, cut.complete) == (21, False)

    def found(batches, budget):
        return heuristics.collect_failures(graph, np.full(96, 0.3), batches, 40, np.uint64(0), 1, budget).sets

    two = found(2, UNLIMITED)
    monkeypatch.setattr(heuristics, "_BITS_A_TASK", 1)
    assert len(two) and np.array_equal(found(10**6, ticking(1.5, 1)), two)


@pytest.mark.skipif(not (FOLDER / "SOURCES.tsv").exists(), reason="needs JAXLDPC_TEST_CODES")
@pytest.mark.parametrize(
    ("name", "distance", "count"),
    [("96.3.963.txt", 6, 3), ("CCSDS_64_128.alist", 11, 48), ("tanner.qc", 18, 465)],
)
def test_stopping_distances(name, distance, count):
    assert small_sets(jl.read_code(FOLDER / name), distance, None, UNLIMITED, 2, lambda *_: None).counts == {
        distance: count
    }
