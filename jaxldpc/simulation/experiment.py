"""`Experiment`: the graph or the ensemble that is simulated, and its link."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import ONLY_MATRICES_MATCH, InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code, Member, Mother, as_code, information_bits
from jaxldpc.codes.elimination import RANK_SECONDS, rank
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.configuration import Sockets, simple_graph
from jaxldpc.native.randoms import stream
from jaxldpc.simulation import intervals
from jaxldpc.values.channels import Channel
from jaxldpc.values.counts import KindCounts, NodeCounts, kind_counts, node_counts
from jaxldpc.values.decoders import AnyDecoder
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import Ensemble
from jaxldpc.values.protograph import Protograph

RANK_SHARE = 0.5
"""Of a time limit, at most, goes on elimination."""

Draw = Callable[[np.ndarray, int], None]
"""Rewires a graph's ``bits`` in place into the graph of a given batch."""


class Stage(NamedTuple):
    """The code that the receiver has after one of the transmissions."""

    graph: Graph
    punctured: tuple[int, ...]
    counted: np.ndarray | None
    columns: np.ndarray
    """Its places in the last stage's code."""


class Harq(NamedTuple):
    """Incremental redundancy: after each failure the next part is sent, and all is decoded anew.

    The receiver is taken to know when it has failed, as it does behind a CRC.
    """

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


class Experiment(NamedTuple):
    """All that decides whether a frame fails. With ``draw``, each batch of frames has a graph of its own."""

    graph: Graph
    link: Link
    punctured: tuple[int, ...] = ()
    draw: Draw | None = None
    counted: np.ndarray | None = None
    """The columns by which a frame fails, if not all."""
    harq: Harq | None = None
    """With incremental redundancy, the graph is that of the last transmission."""
    rate: float | None = None
    """The true rate, where the channel's levels need it."""

    @property
    def channel(self) -> Channel:
        return self.link.channel

    @property
    def decoder(self) -> AnyDecoder:
        return self.link.decoder

    @property
    def noise(self) -> float:
        return self.link.noise(self.rate)

    @property
    def sent(self) -> int:
        return self.graph.n - len(self.punctured)

    @property
    def design_rate(self) -> float:
        """As if the checks were independent."""
        return max(self.graph.n - (self.graph.check_start.size - 1), 0) / self.sent

    def on(self, link: Link) -> "Experiment":
        return self._replace(link=link)

    def erasures(self, epsilon: float) -> np.ndarray:
        """Each bit's erasure probability."""
        probability = np.full(self.graph.n, epsilon)
        probability[list(self.punctured)] = 1.0
        return probability


def experiment_of(source: Any, link: Link, n: int | None = None, seed: int = 0) -> Experiment:
    """For a matrix, a `Code`, or an `Ensemble` or `MultiEdge` of ``n`` sent bits. It counts all bits.

    An ensemble's graphs may repeat an edge, as the erasure model's do, if the decoder allows that.
    """
    if not isinstance(source, Ensemble | MultiEdge):
        code = as_code(source, n)
        return Experiment(Graph.from_matrix(code.matrix), link, code.punctured)
    if n is None:
        raise InputError("simulating an ensemble needs the block length n")
    counts: KindCounts | NodeCounts
    if isinstance(source, MultiEdge):
        counts = kind_counts(source, valid.length(n))
        punctured = counts.punctured()
    else:
        counts, punctured = node_counts(source, n), ()
    graph, sockets = Sockets.unshuffled(counts)
    if link.decoder.takes_repeated_edges:
        return Experiment(graph, link, punctured, partial(_draw, sockets, stream(seed)))
    return Experiment(graph, link, punctured, partial(_draw_simple, counts, stream(seed)))


def with_count(experiment: Experiment, budget: Budget) -> tuple[Experiment, tuple[Note, ...]]:
    """The same, where a frame fails by the bits that its link counts."""
    if experiment.link.count == "all":
        return experiment, ()
    if experiment.draw:
        raise InputError("an ensemble's graphs have no fixed information bits to count: build a matrix first")
    code = Code(experiment.graph.matrix(), experiment.punctured)
    columns, notes = information_bits(code, _for_elimination(budget))
    return experiment._replace(counted=columns), notes


def with_rate(experiment: Experiment, budget: Budget) -> tuple[Experiment, tuple[Note, ...]]:
    """With a matrix's true rate, an ensemble's design rate, or the rate of a first transmission."""
    if not experiment.channel.needs_rate:
        return experiment, ()
    rate, notes = experiment.design_rate, []
    if harq := experiment.harq:
        rate = harq.k / harq.lengths[0]
        message = f"Eb/N0 is at the rate of the first transmission, {harq.k:,} over {harq.lengths[0]:,} bits."
        notes = [Note("harq_rate", message)] * experiment.channel.usual_unit.needs_rate
    elif not experiment.draw:
        found = rank(experiment.graph, _for_elimination(budget))
        if found is None:
            message = "The rank is out of reach in time or memory, so the checks are taken to be independent."
            notes = [Note("rank_unknown", message)]
        else:
            rate = (experiment.graph.n - found) / experiment.sent
    return experiment._replace(rate=rate), tuple(notes)


def members_of(source: Any, n: int | None, sent: Any, shorten: Any, harq: bool) -> list[Member]:
    """The matched code after each transmission. There is none without rate matching."""
    lengths = [] if sent is None else list(valid.several(sent))
    if harq and not 1 < len(lengths) <= valid.MAX_TRANSMISSIONS:
        raise InputError(
            f"harq needs from 2 to {valid.MAX_TRANSMISSIONS} rising lengths in sent: the bits that have "
            "been sent after each transmission"
        )
    if not valid.is_matched(sent, shorten):
        return []
    if isinstance(source, Ensemble | MultiEdge | Protograph):
        raise InputError(ONLY_MATRICES_MATCH)
    if not harq and sent is not None and len(lengths) != 1:
        raise InputError(f"sent has {len(lengths)} lengths: simulate one at a time, or all with harq")
    mother = Mother.of(as_code(source, n), shorten)
    checked = [mother.length(length) for length in lengths or [None]]
    for earlier, later in itertools.pairwise(checked):
        if later <= earlier:
            raise InputError(
                f"the lengths in sent do not nest: {later:,} follows {earlier:,}, and each counts all the "
                "bits that have been sent so far"
            )
    return [mother.member(length) for length in checked]


def with_harq(experiment: Experiment, members: list[Member]) -> Experiment:
    """The experiment of the last member, which is sent in parts."""
    information = members[0].mother.information
    stages = tuple(
        Stage(
            Graph.from_matrix(member.code.matrix),
            member.code.punctured,
            None if experiment.link.count == "all" else member.columns.searchsorted(information),
            members[-1].columns.searchsorted(member.columns),
        )
        for member in members
    )
    return experiment._replace(counted=stages[-1].counted, harq=Harq(information.size, stages))


def _draw(sockets: Sockets, key: np.uint64, bits: np.ndarray, batch: int) -> None:
    """This and `_draw_simple` are not closures, so that they can be sent to another process."""
    sockets.shuffle(bits, key, batch)


def _draw_simple(counts: NodeCounts | KindCounts, key: np.uint64, bits: np.ndarray, batch: int) -> None:
    bits[:] = simple_graph(counts, key, batch).bits


def _for_elimination(budget: Budget) -> Budget:
    return budget.within(min(RANK_SECONDS, RANK_SHARE * budget.seconds))
