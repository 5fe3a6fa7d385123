"""From a user's matrix or ensemble to the `Experiment` that is simulated."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import ONLY_MATRICES_MATCH, InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code, Member, Mother, as_code
from jaxldpc.codes.elimination import RANK_SECONDS, rank
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.configuration import Sockets, simple_graph
from jaxldpc.native.kernel import stream
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.harq import Harq, Stage
from jaxldpc.values.counts import KindCounts, NodeCounts, kind_counts, node_counts
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import Ensemble
from jaxldpc.values.protograph import Protograph

RANK_SHARE = 0.5
"""Of a time limit, at most, goes on elimination."""


def lifted(source: Any, n: int | None, seed: int) -> tuple[Any, tuple[Note, ...]]:
    """One matrix for a `Protograph`, whose rows have an order. Any other source is left as it is."""
    if not isinstance(source, Protograph):
        return source, ()
    from jaxldpc.commands.build import build

    if n is None:
        raise InputError("simulating a protograph needs the block length n")
    message = (
        f"The protograph was lifted once, as `build` does with seed {seed}. Other lifts have other floors."
    )
    return build(source, n, seed=seed).code, (Note("one_lift", message),)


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


def retransmitting(experiment: Experiment, members: list[Member], counts_all: bool) -> Experiment:
    """The experiment of the last member, which is sent in parts."""
    information = members[0].mother.information
    stages = tuple(
        Stage(
            Graph.from_matrix(member.code.matrix),
            member.code.punctured,
            None if counts_all else member.columns.searchsorted(information),
            members[-1].columns.searchsorted(member.columns),
        )
        for member in members
    )
    return experiment._replace(counted=stages[-1].counted, harq=Harq(information.size, stages))


def experiment_of(source: Any, n: int | None, seed: int, s_min: int = 1, simple: bool = False) -> Experiment:
    """For a matrix, a `Code`, or an `Ensemble` or `MultiEdge` of ``n`` sent bits.

    An ensemble's graphs may repeat an edge, as the erasure model's do, unless they must be ``simple``.
    """
    if not isinstance(source, Ensemble | MultiEdge):
        code = as_code(source, n)
        return Experiment(Graph.from_matrix(code.matrix), code.punctured, None, s_min)
    if n is None:
        raise InputError("simulating an ensemble needs the block length n")
    key = stream(seed)
    counts: KindCounts | NodeCounts
    if isinstance(source, MultiEdge):
        counts = kind_counts(source, valid.length(n))
        punctured = counts.punctured()
    else:
        counts, punctured = node_counts(source, n), ()
    graph, sockets = Sockets.unshuffled(counts)
    draw = partial(_draw_simple, counts, key) if simple else partial(_draw, sockets, key)
    return Experiment(graph, punctured, draw, s_min)


def _draw(sockets: Sockets, key: np.uint64, bits: np.ndarray, batch: int) -> None:
    """This and `_draw_simple` are not closures, so that they can be sent to another process."""
    sockets.shuffle(bits, key, batch)


def _draw_simple(counts: NodeCounts | KindCounts, key: np.uint64, bits: np.ndarray, batch: int) -> None:
    bits[:] = simple_graph(counts, key, batch).bits


def design_rate(experiment: Experiment) -> float:
    """As if the checks were independent."""
    return _rate(experiment, experiment.graph.check_start.size - 1)


def true_rate(experiment: Experiment, budget: Budget) -> tuple[float, tuple[Note, ...]]:
    """Of a matrix. An ensemble has its design rate, and incremental redundancy that of its first part."""
    if harq := experiment.harq:
        message = f"Eb/N0 is at the rate of the first transmission, {harq.k:,} over {harq.lengths[0]:,} bits."
        has_ebn0 = experiment.channel.usual_unit.needs_rate
        return harq.k / harq.lengths[0], (Note("harq_rate", message),) if has_ebn0 else ()
    if experiment.draw:
        return design_rate(experiment), ()
    found = rank(experiment.graph, _for_elimination(budget))
    if found is None:
        message = "The rank is out of reach in time or memory, so the checks are taken to be independent."
        return design_rate(experiment), (Note("rank_unknown", message),)
    return _rate(experiment, found), ()


def counting_information(experiment: Experiment, budget: Budget) -> tuple[Experiment, tuple[Note, ...]]:
    """The same, where a frame fails only by its information bits."""
    from jaxldpc.codes.code import information_bits

    if experiment.draw:
        raise InputError("an ensemble's graphs have no fixed information bits to count: build a matrix first")
    code = Code(experiment.graph.matrix(), experiment.punctured)
    columns, notes = information_bits(code, _for_elimination(budget))
    return experiment._replace(counted=columns), notes


def _rate(experiment: Experiment, independent_checks: int) -> float:
    n = experiment.graph.n
    return max(n - independent_checks, 0) / (n - len(experiment.punctured))


def _for_elimination(budget: Budget) -> Budget:
    return budget.within(min(RANK_SECONDS, RANK_SHARE * budget.seconds))
