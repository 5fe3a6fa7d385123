"""Incremental redundancy: after each failure the next part of the codeword is sent, and all is decoded anew.

The receiver is taken to know when it has failed, as it does behind a CRC.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.belief import Outcomes
from jaxldpc.simulation import intervals
from jaxldpc.simulation.batches import BATCH, Column, fill_rows

if TYPE_CHECKING:
    from jaxldpc.simulation.experiment import Experiment


class Stage(NamedTuple):
    """The code that the receiver has after one of the transmissions."""

    graph: Graph
    punctured: tuple[int, ...]
    counted: np.ndarray | None
    columns: np.ndarray
    """Its places in the last stage's code."""


class Harq(NamedTuple):
    k: int
    stages: tuple[Stage, ...]

    @property
    def lengths(self) -> tuple[int, ...]:
        """The bits that have been sent after each transmission."""
        return tuple(stage.graph.n - len(stage.punctured) for stage in self.stages)

    def figures(self, failures: np.ndarray, frames: int) -> dict[str, Any]:
        """A point's fields, from the frames that have still failed after each transmission."""

        def mean_sent(left: np.ndarray) -> float:
            return float(self.lengths[0] + np.diff(self.lengths) @ left[:-1])

        def throughput(left: np.ndarray) -> float:
            return self.k * float(1 - left[-1]) / mean_sent(left)

        # The throughput falls with each of the rates, so their intervals give one for it that errs wide.
        left, (low, high) = failures / frames, np.array([intervals.binomial(f, frames) for f in failures]).T
        return {
            "failures_after": tuple(map(int, failures)),
            "mean_transmissions": 1 + float(left[:-1].sum()),
            "mean_sent": mean_sent(left),
            "throughput": throughput(left),
            "throughput_interval": (throughput(high), throughput(low)),
        }


class Retransmitted:
    """A `Sampler` over one for each stage, all on the same frames. A row ends with each stage's failures."""

    def __init__(self, experiment: "Experiment", harq: Harq, sampler: Callable[["Experiment"], Any]) -> None:
        self._whole, self._stages = sampler(experiment), harq.stages
        self._samplers = [
            sampler(experiment._replace(graph=stage.graph, punctured=stage.punctured, counted=stage.counted))
            for stage in harq.stages
        ]

    def count(self, graph: Graph, first: int, rows: np.ndarray) -> int:
        frames = len(rows) * BATCH
        last, pending = Outcomes.of(frames), np.ones((len(self._stages) + 1, frames), bool)
        for i, (stage, sampler) in enumerate(zip(self._stages, self._samplers, strict=True)):
            if pending[i, :frames].any():
                found = sampler.outcomes_within(self._whole, stage.columns, first * BATCH, frames)
                frames = found.wrong.size  # fewer, once the stop flag is set
                at = np.flatnonzero(pending[i, :frames])
                last.wrong[at], last.is_codeword[at] = found.wrong[at], found.is_codeword[at]
                last.iterations[at] += found.iterations[at]
            pending[i + 1] = last.wrong > 0
        pending[:, frames:] = False
        rows[:, len(Column) :] = pending[1:].reshape(len(self._stages), -1, BATCH).sum(2).T
        fill_rows(rows, last.wrong[:frames], last.iterations[:frames], last.is_codeword[:frames])
        return frames
