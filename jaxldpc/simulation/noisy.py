"""Frames of the zero word on a noisy channel. A failure's size is its wrong bits."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxldpc.codes.graph import Graph, index_checks
from jaxldpc.decoding.cpu.belief import Outcomes, Receiver
from jaxldpc.decoding.cpu.floating import ODDS_CAP
from jaxldpc.simulation.batches import BATCH, fill_rows
from jaxldpc.values.decoders import Decoder

if TYPE_CHECKING:
    from jaxldpc.simulation.experiment import Experiment

_EDGE_PASSES_A_TASK = 4_000_000
_WIDE_FROM = ODDS_CAP / 4
"""Where even weak LLRs are larger, every frame is near the quick kernel's cap from the start."""


class Propagated:
    """A frame depends on the key and its number alone."""

    @staticmethod
    def edges_a_task(decoder: Decoder) -> int:
        """More with few iterations, since a task ends by waiting for its slowest frame."""
        return _EDGE_PASSES_A_TASK // min(max(decoder.iterations, 10), 100)

    def __init__(
        self, experiment: "Experiment", level: float, key: np.uint64, stop: np.ndarray | None = None
    ) -> None:
        self._experiment, self._level, self._key, self._stop = experiment, level, key, stop
        self._wide = experiment.channel.weak_llr(level) > _WIDE_FROM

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
        fill_rows(rows, found.wrong, found.iterations, found.is_codeword, self._experiment.s_min)
        return found.wrong.size
