"""The decoder's progress frame by frame: what covariance evolution and the message variance predict."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes.graph import Graph, index_checks
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import below, stream
from jaxldpc.native.workers import in_order
from jaxldpc.simulation.experiment import Experiment, experiment_of
from jaxldpc.values.link import Link

MAX_CELLS = 100_000_000
_FRAMES_A_TASK = 32


def peeling_trajectories(
    source: Any, epsilon: float, *, n: int | None = None, frames: int = 100, seed: int = 0
) -> np.ndarray:
    """Entry [frame, s] is the number of degree-one checks when s bits are left, or NaN off the frame's path.

    ``source`` is a matrix, a `Code`, or an `Ensemble` or `MultiEdge` with ``n``, which draws a graph for
    each frame. Each step takes a random check of degree one. A path ends on 0, at s = 0 if the frame decodes.
    Punctured bits count in s.

    >>> peeling_trajectories(jl.Ensemble.regular(3, 6), 0.2, n=1000, frames=3)[:, 0].tolist()
    [0.0, 0.0, 0.0]
    """
    seed = valid.seed(seed)
    experiment = experiment_of(source, Link(), n, seed)
    return _frames(_peel, experiment, epsilon, frames, seed, experiment.graph.n + 1)


def message_counts(
    source: Any, epsilon: float, iterations: int, *, n: int | None = None, frames: int = 100, seed: int = 0
) -> np.ndarray:
    """Entry [frame, t] is the number of erased variable-to-check messages after t = 0, 1, ... iterations.

    ``source`` is as in `peeling_trajectories`, and one seed gives both the same frames.

    >>> message_counts([[1, 1, 0], [0, 1, 1]], 0.5, iterations=3, frames=10).shape
    (10, 4)
    """
    width = valid.whole("iterations", iterations, 0, 10**6) + 1
    seed = valid.seed(seed)
    return _frames(_pass, experiment_of(source, Link(), n, seed), epsilon, frames, seed, width).astype(
        np.int64
    )


def _frames(
    decode: Callable[..., None], experiment: Experiment, epsilon: float, frames: int, seed: int, width: int
) -> np.ndarray:
    probability = experiment.erasures(valid.fraction("epsilon", epsilon))
    frames = valid.whole("frames", frames, 1, MAX_CELLS)
    if frames * width > MAX_CELLS:
        raise InputError(f"{frames:,} frames of {width:,} values pass the limit of {MAX_CELLS:,} values")
    rows = np.full((frames, width), np.nan)

    def work(first: int) -> None:
        graph = experiment.graph.copy()
        for frame in range(first, min(first + _FRAMES_A_TASK, len(rows))):
            if experiment.draw:
                graph.bits[:] = experiment.graph.bits
                experiment.draw(graph.bits, frame)
                index_checks(graph)
            erased = np.random.default_rng([seed, frame]).random(graph.n) < probability
            decode(graph, erased, stream(seed, frame, 1), rows[frame])

    for _ in in_order(work, range(0, len(rows), _FRAMES_A_TASK), valid.threads(None)):
        pass
    return rows


@kernel
def _peel(graph: Graph, erased: np.ndarray, key: np.uint64, row: np.ndarray) -> None:
    m = graph.check_start.size - 1
    count, owner, ready = np.zeros(m, np.int64), np.zeros(m, np.int64), np.zeros(m, np.int64)
    for v in np.flatnonzero(erased):
        for c in graph.checks[graph.bit_start[v] : graph.bit_start[v + 1]]:
            count[c] += 1
            owner[c] ^= v
    left, singles, draws = erased.sum(), (count == 1).sum(), 0
    listed = singles
    ready[:listed] = np.flatnonzero(count == 1)
    row[left] = singles
    while singles:
        i, listed, draws = below(key, draws, listed), listed - 1, draws + 1
        chosen, ready[i] = ready[i], ready[listed]
        if count[chosen] != 1:  # another check has decoded its bit since it was listed
            continue
        v, left = owner[chosen], left - 1
        for c in graph.checks[graph.bit_start[v] : graph.bit_start[v + 1]]:
            count[c] -= 1
            owner[c] ^= v
            singles += (count[c] == 1) - (count[c] == 0)
            if count[c] == 1:
                ready[listed], listed = c, listed + 1
        row[left] = singles


@kernel
def _pass(graph: Graph, erased: np.ndarray, key: np.uint64, row: np.ndarray) -> None:
    """Parallel message passing. Edges are in the checks' order, and a message is true while it is erased."""
    to_bit, to_check = np.ones(graph.bits.size, np.bool_), np.ones(graph.bits.size, np.bool_)
    heard = np.zeros(erased.size, np.int64)
    for t in range(row.size):
        for p in range(graph.bits.size):
            to_check[p] = erased[graph.bits[p]] & (heard[graph.bits[p]] + to_bit[p] == 1)
        row[t], heard[:] = to_check.sum(), 0
        for c in range(graph.check_start.size - 1):
            unknown = 0
            for p in range(graph.check_start[c], graph.check_start[c + 1]):
                unknown += to_check[p]
            for p in range(graph.check_start[c], graph.check_start[c + 1]):
                to_bit[p] = unknown > to_check[p]
                heard[graph.bits[p]] += not to_bit[p]
