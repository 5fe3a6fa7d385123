"""Batches of frames of the zero word, decoded on the CPU.

Their counts depend on the key and on their numbers alone. A failure's size is its largest connected residue
on erasures, and its wrong bits on a noisy channel.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxldpc.codes.graph import Graph, index_checks
from jaxldpc.decoding.cpu.belief import Outcomes, Receiver
from jaxldpc.decoding.cpu.floating import ODDS_CAP
from jaxldpc.decoding.cpu.peeling import erase, failed_bits, measure, peel_until
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, aligned_rows, splat, store
from jaxldpc.native.workers import ABANDON, RUN
from jaxldpc.simulation.batches import BATCH, SMALL, Column, Counts, fill_rows
from jaxldpc.simulation.experiment import Experiment, Harq
from jaxldpc.values.decoders import AnyDecoder, Decoder

_MOST_BATCHES_A_TASK = 4096
_EDGE_PASSES_A_TASK = 4_000_000
_WIDE_FROM = ODDS_CAP / 4
"""Where even weak LLRs are larger, every frame is near the quick kernel's cap from the start."""


def count_batches(experiment: Experiment, key: np.uint64, stop: np.ndarray, task: range) -> Counts:
    """A row of counts for each of these batches. Any machine may find them."""
    make = partial(_decoding(experiment.decoder), key=key, stop=stop)
    decoding = Retransmitted(experiment, experiment.harq, make) if experiment.harq else make(experiment)
    rows = np.zeros((len(task), row_width(experiment)))
    if experiment.draw is None:
        return Counts(rows, decoding.count(experiment.graph, task.start, rows))
    drawn, frames = experiment.graph.copy(), 0
    for i, batch in enumerate(task):
        drawn.bits[:] = experiment.graph.bits
        experiment.draw(drawn.bits, batch)
        frames += decoding.count(drawn, batch, rows[i : i + 1])
        if stop[0] != RUN or frames < BATCH * (i + 1):
            break
    return Counts(rows, frames)


def row_width(experiment: Experiment) -> int:
    return len(Column) + (len(experiment.harq.stages) if experiment.harq else 0)


def task_size(experiment: Experiment) -> int:
    """The batches that take a thread some tens of milliseconds."""
    edges = _decoding(experiment.decoder).edges_a_task(experiment.decoder)
    return max(1, min(_MOST_BATCHES_A_TASK, edges // (experiment.graph.bits.size + 1)))


def _decoding(decoder: AnyDecoder) -> Any:
    """A class whose ``count(graph, first, rows)`` fills in the rows, and returns the frames that it did."""
    if isinstance(decoder, Decoder):
        return Propagated
    return Solved if decoder.inactivates else Peeled


class Peeled:
    """Erasures under peeling, a whole batch at once."""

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


class Propagated:
    """A frame depends on the key and its number alone."""

    @staticmethod
    def edges_a_task(decoder: Decoder) -> int:
        """More with few iterations, since a task ends by waiting for its slowest frame."""
        return _EDGE_PASSES_A_TASK // min(max(decoder.iterations, 10), 100)

    def __init__(self, experiment: Experiment, key: np.uint64, stop: np.ndarray | None = None) -> None:
        self._experiment, self._level, self._key, self._stop = experiment, experiment.noise, key, stop
        self._wide = experiment.channel.weak_llr(self._level) > _WIDE_FROM

    def receiver(
        self, graph: Graph | None = None, iterations: float = np.inf, key: np.uint64 | None = None
    ) -> Receiver:
        """For the experiment's own graph, unless another is given, with at most so many iterations."""
        experiment = self._experiment
        assert isinstance(experiment.decoder, Decoder)
        return Receiver(
            experiment.graph if graph is None else graph,
            experiment.decoder.capped(iterations),
            wide=self._wide,
            counted=experiment.counted,
            key=self._key if key is None else key,
            stop=self._stop,
        )

    def outcomes(self, first: int, frames: int, graph: Graph | None = None) -> Outcomes:
        """Of so many frames from ``first`` on, which is a multiple of 16."""
        receiver, experiment = self.receiver(graph), self._experiment
        draw = receiver.lanes.sampler(
            experiment.channel, self._level, experiment.graph.n, experiment.punctured
        )
        return receiver.run(partial(draw, self._key), first, frames)[1]

    def outcomes_within(self, whole: "Propagated", columns: np.ndarray, first: int, frames: int) -> Outcomes:
        """Of these columns of the frames that are drawn for a longer code."""
        receiver, longer, hidden = self.receiver(), whole._experiment, list(self._experiment.punctured)
        draw = receiver.lanes.sampler(longer.channel, self._level, longer.graph.n, longer.punctured)

        def supply(first: int, count: int) -> np.ndarray:
            part = draw(self._key, first, count).take(columns, 1)
            part[:, hidden] = 0
            return part

        return receiver.run(supply, first, frames)[1]

    def count(self, graph: Graph, first: int, rows: np.ndarray) -> int:
        if self._experiment.draw:  # a draw rewires only each check's bits
            index_checks(graph)
        found = self.outcomes(first * BATCH, len(rows) * BATCH, graph)
        fill_rows(rows, found.wrong, found.iterations, found.is_codeword, self._experiment.link.s_min)
        return found.wrong.size


class Retransmitted:
    """Decodes each stage of incremental redundancy on the same frames. A row ends with their failures."""

    def __init__(self, experiment: Experiment, harq: Harq, decoding: Callable[[Experiment], Any]) -> None:
        self._whole, self._stages = decoding(experiment), harq.stages
        self._decodings = [
            decoding(experiment._replace(graph=stage.graph, punctured=stage.punctured, counted=stage.counted))
            for stage in harq.stages
        ]

    def count(self, graph: Graph, first: int, rows: np.ndarray) -> int:
        frames = len(rows) * BATCH
        last, pending = Outcomes.of(frames), np.ones((len(self._stages) + 1, frames), bool)
        for i, (stage, decoding) in enumerate(zip(self._stages, self._decodings, strict=True)):
            if pending[i, :frames].any():
                found = decoding.outcomes_within(self._whole, stage.columns, first * BATCH, frames)
                frames = found.wrong.size  # fewer, once the stop flag is set
                at = np.flatnonzero(pending[i, :frames])
                last.wrong[at], last.is_codeword[at] = found.wrong[at], found.is_codeword[at]
                last.iterations[at] += found.iterations[at]
            pending[i + 1] = last.wrong > 0
        pending[:, frames:] = False
        rows[:, len(Column) :] = pending[1:].reshape(len(self._stages), -1, BATCH).sum(2).T
        fill_rows(rows, last.wrong[:frames], last.iterations[:frames], last.is_codeword[:frames])
        return frames
