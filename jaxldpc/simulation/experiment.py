"""What is simulated: a graph or an ensemble, a channel, a decoder, and what counts as a failure."""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.native.workers import RUN
from jaxldpc.simulation import erasures, noisy
from jaxldpc.simulation.batches import BATCH, Column, Counts
from jaxldpc.simulation.harq import Harq, Retransmitted
from jaxldpc.values import channels, decoders
from jaxldpc.values.decoders.erasures import MaximumLikelihood

_MOST_BATCHES_A_TASK = 4096

Draw = Callable[[np.ndarray, int], None]
"""Rewires a graph's ``bits`` in place into the graph of a given batch."""


class Sampler(Protocol):
    """All that stands between the statistics and a decoder. Each serves one level and key, on one thread."""

    def count(self, graph: Graph, first: int, rows: np.ndarray) -> int:
        """Fill in a row for each batch from ``first`` on. Returns the frames that the stop flag allowed."""


class Experiment(NamedTuple):
    """With ``draw``, each batch of 512 frames has a graph of its own."""

    graph: Graph
    punctured: tuple[int, ...] = ()
    draw: Draw | None = None
    s_min: int = 1
    channel: channels.Channel = channels.ERASURE
    decoder: decoders.AnyDecoder = decoders.PEELING
    counted: np.ndarray | None = None
    """The columns by which a frame fails, if not all."""
    harq: Harq | None = None
    """With incremental redundancy, the graph is that of the last transmission."""

    @property
    def width(self) -> int:
        """Of a batch's row of counts."""
        return len(Column) + (len(self.harq.stages) if self.harq else 0)

    def erasures(self, epsilon: float) -> np.ndarray:
        """Each bit's erasure probability."""
        probability = np.full(self.graph.n, epsilon)
        probability[list(self.punctured)] = 1.0
        return probability

    def rows(self, level: float, key: np.uint64, stop: np.ndarray, task: range) -> Counts:
        """The counts of these batches. They depend on nothing else, so any machine may find them."""
        make = partial(_sampler(self.decoder), level=level, key=key, stop=stop)
        sampler: Sampler = Retransmitted(self, self.harq, make) if self.harq else make(self)
        rows = np.zeros((len(task), self.width))
        if self.draw is None:
            return Counts(rows, sampler.count(self.graph, task.start, rows))
        drawn, frames = self.graph.copy(), 0
        for i, batch in enumerate(task):
            drawn.bits[:] = self.graph.bits
            self.draw(drawn.bits, batch)
            frames += sampler.count(drawn, batch, rows[i : i + 1])
            if stop[0] != RUN or frames < BATCH * (i + 1):
                break
        return Counts(rows, frames)

    def task_size(self) -> int:
        """The batches that take a thread some tens of milliseconds."""
        edges = _sampler(self.decoder).edges_a_task(self.decoder)
        return max(1, min(_MOST_BATCHES_A_TASK, edges // (self.graph.bits.size + 1)))


@singledispatch
def _sampler(decoder: decoders.AnyDecoder) -> Any:
    return erasures.Peeled


_sampler.register(MaximumLikelihood, lambda _: erasures.Solved)
_sampler.register(decoders.Decoder, lambda _: noisy.Propagated)
