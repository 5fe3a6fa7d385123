"""Frames on the erasure channel, and their decoding. A failure's size is its largest connected residue."""

import numpy as np

from jaxldpc.codes.graph import Graph, index_checks
from jaxldpc.decoding.cpu.belief import Outcomes
from jaxldpc.decoding.cpu.peeling import erase, failed_bits, measure, peel_until
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, aligned_rows, splat, store
from jaxldpc.native.workers import ABANDON, RUN
from jaxldpc.simulation.batches import BATCH, SMALL, Column
from jaxldpc.simulation.experiment import Experiment


class Peeled:
    @staticmethod
    def edges_a_task(decoder: object) -> int:
        return 2_000_000

    def __init__(self, experiment: Experiment, key: np.uint64, stop: np.ndarray) -> None:
        self._probability, self._key, self._stop = experiment.erasures(experiment.noise), key, stop
        self._graph, self._is_drawn, self._s_min = (
            experiment.graph,
            experiment.draw is not None,
            experiment.link.s_min,
        )
        self._ignored = np.zeros(0, np.int64)
        if experiment.counted is not None:
            self._ignored = np.setdiff1d(np.arange(experiment.graph.n), experiment.counted)
        self._erased, self._seen = aligned_rows(experiment.graph.n), aligned_rows(experiment.graph.n)

    def count(self, graph: Graph, first: int, rows: np.ndarray) -> int:
        scratch = self._erased, self._seen
        channel = self._probability, self._key
        return BATCH * _peel(
            graph, self._is_drawn, *channel, first, self._s_min, self._ignored, *scratch, self._stop, rows
        )

    def outcomes_within(self, whole: "Peeled", columns: np.ndarray, first: int, frames: int) -> Outcomes:
        """Of these columns of the frames that are drawn for a longer code. ``first`` begins a batch."""
        graph, erased, stop, found = self._graph, self._erased, self._stop, Outcomes.of(frames)
        active, left = np.empty(graph.check_start.size, np.uint32), np.empty(graph.n + 1, np.int64)
        done = 0
        while done < frames and (stop[0] == RUN or not done):
            erase(whole._erased, whole._probability, self._key, (first + done) // BATCH)
            erased[:] = whole._erased[columns]
            erased[self._probability == 1] = ~np.uint64(0)
            peel_until(graph, erased, active, stop)
            solved = min(self._finish(graph, left), frames - done)
            if stop[0] == ABANDON:
                break
            erased[self._ignored] = 0
            sizes = measure(graph, erased, self._seen, left[: failed_bits(erased, left)], 1)
            found.wrong[done : done + solved] = sizes[0, :solved]
            done += solved
        return Outcomes._make(column[:done] for column in found)

    def _finish(self, graph: Graph, left: np.ndarray) -> int:
        """Do what follows peeling, and return the frames that the stop flag allowed. ``left`` is scratch."""
        return BATCH


class Solved(Peeled):
    """On the same frames. Those that peeling leaves unfinished go on to inactivation."""

    @staticmethod
    def edges_a_task(decoder: object) -> int:
        return 40_000

    def _finish(self, graph: Graph, left: np.ndarray) -> int:
        from jaxldpc.decoding.cpu.peeling import finish_lanes

        return finish_lanes(graph, self._erased, self._stop) if failed_bits(self._erased, left) else BATCH

    def count(self, graph: Graph, first: int, rows: np.ndarray) -> int:
        erased, stop, frames = self._erased, self._stop, 0
        active, left = np.empty(graph.check_start.size, np.uint32), np.empty(graph.n + 1, np.int64)
        simple = _modulo_two(graph) if self._is_drawn else graph
        for batch, row in enumerate(rows, first):
            erase(erased, self._probability, self._key, batch)
            peel_until(graph, erased, active, stop)
            solved = self._finish(simple, left)
            _add_failures(simple, erased, self._seen, left, self._s_min, self._ignored, row)
            if stop[0] == ABANDON:
                break
            frames += solved
            if stop[0] != RUN:
                break
        return frames


@kernel
def _peel(
    graph: Graph,
    is_drawn: bool,
    probability: np.ndarray,
    key: np.uint64,
    first: int,
    s_min: int,
    ignored: np.ndarray,
    erased: np.ndarray,
    seen: np.ndarray,
    stop: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Returns how many batches it finished. ``erased`` and ``seen`` are scratch."""
    active, left = np.empty(graph.check_start.size, np.uint32), np.empty(probability.size + 1, np.int64)
    unjoined = (graph.bit_start[1:] == graph.bit_start[:-1]).any()
    for i in range(len(rows)):
        erase(erased, probability, key, first + i)
        is_stuck = peel_until(graph, erased, active, stop)
        if stop[0] == ABANDON:
            return i
        if is_stuck or unjoined:
            if is_drawn:  # such a graph needs its bits' checks only when it fails
                index_checks(graph)
            _add_failures(graph, erased, seen, left, s_min, ignored, rows[i])
        if stop[0] != RUN:
            return i + 1
    return len(rows)


def _modulo_two(graph: Graph) -> Graph:
    """A drawn graph may repeat an edge, and in H two such edges cancel."""
    matrix = graph.matrix()
    matrix.data %= 2
    matrix.eliminate_zeros()
    return Graph.from_matrix(matrix)


@kernel
def _add_failures(
    graph: Graph,
    erased: np.ndarray,
    seen: np.ndarray,
    left: np.ndarray,
    s_min: int,
    ignored: np.ndarray,
    row: np.ndarray,
) -> None:
    """Count the residues in ``erased``, less their ``ignored`` bits. ``seen`` and ``left`` are scratch."""
    sizes = measure(graph, erased, seen, left[: failed_bits(erased, left)], max(SMALL + 1, s_min))
    counted = sizes[0]
    if ignored.size:
        for v in ignored:
            store(erased, v, splat(0))
        counted = measure(graph, erased, seen, left[: failed_bits(erased, left)], np.int64(1))[0]
    for lane in range(LANES):
        bits, largest = counted[lane], sizes[1, lane]
        if bits and largest >= s_min:
            row[Column.FAILURES.value] += 1
            row[Column.SMALL.value] += largest <= SMALL
            row[Column.BITS.value] += bits
            row[Column.BIT_SQUARES.value] += bits * bits
            row[Column.SMALL_BITS.value] += bits * (largest <= SMALL)
            row[Column.MOST_BITS.value] = max(row[Column.MOST_BITS.value], bits)
