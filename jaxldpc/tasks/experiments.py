"""From a user's matrix or ensemble to the `Experiment` that is simulated."""

from functools import partial
from typing import Any

import numpy as np

from jaxldpc.base import limits
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.construction.graphs.configuration import Sockets, simple_graph
from jaxldpc.ensembles.counts import KindCounts, NodeCounts, kind_counts, node_counts
from jaxldpc.ensembles.multi_edge import MultiEdge
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.ensembles.protograph import Protograph
from jaxldpc.matrices.code import Code, as_code
from jaxldpc.matrices.elimination import RANK_SECONDS, rank
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import stream
from jaxldpc.simulation.experiment import Experiment

RANK_SHARE = 0.5
"""Of a time limit, at most, goes on elimination."""


def lifted(source: Any, n: int | None, seed: int) -> tuple[Any, tuple[Note, ...]]:
    """One matrix for a `Protograph`, whose rows have an order. Any other source is left as it is."""
    if not isinstance(source, Protograph):
        return source, ()
    from jaxldpc.tasks.build import build

    if n is None:
        raise InputError("simulating a protograph needs the block length n")
    message = (
        f"The protograph was lifted once, as `build` does with seed {seed}. Other lifts have other floors."
    )
    return build(source, n, seed=seed).code, (Note("one_lift", message),)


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
        counts = kind_counts(source, limits.length(n))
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
    """Of a matrix. An ensemble has its design rate."""
    if experiment.draw:
        return design_rate(experiment), ()
    found = rank(experiment.graph, _for_elimination(budget))
    if found is None:
        message = "The rank is out of reach in time or memory, so the checks are taken to be independent."
        return design_rate(experiment), (Note("rank_unknown", message),)
    return _rate(experiment, found), ()


def counting_information(experiment: Experiment, budget: Budget) -> tuple[Experiment, tuple[Note, ...]]:
    """The same, where a frame fails only by its information bits."""
    from jaxldpc.encoding.information import information_bits  # or every simulation would pay for its import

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
