"""Batches of frames of the zero word, decoded on the CPU.

Their counts depend on the key and on their numbers alone. On a noisy channel a failure's size is
its wrong bits.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxldpc.codes.graph import Graph, index_checks
from jaxldpc.decoding.cpu.belief import Outcomes, Receiver
from jaxldpc.decoding.cpu.floating import ODDS_CAP
from jaxldpc.native.workers import RUN
from jaxldpc.simulation.batches import BATCH, Column, Counts, fill_rows
from jaxldpc.simulation.erasures import Peeled, Solved
from jaxldpc.simulation.experiment import Experiment, Harq
from jaxldpc.values.decoders import AnyDecoder, Decoder

_MOST_BATCHES_A_TASK = 4096
_EDGE_PASSES_A_TASK = 4_000_000
_WIDE_FROM = ODDS_CAP / 4
"""Where even weak LLRs are larger, every frame is near the quick kernel's cap from the start."""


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
