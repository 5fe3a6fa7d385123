"""`build`: a matrix with an ensemble's degrees and no small stopping sets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxldpc.base import files, limits
from jaxldpc.base.errors import RequirementError
from jaxldpc.construction.job import Job
from jaxldpc.construction.repair import Swapper
from jaxldpc.construction.sampling import simple_graph
from jaxldpc.ensembles.counts import NodeCounts, node_counts
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.formats.matrix_file import check_random_name, write_code
from jaxldpc.matrices.elimination import rank
from jaxldpc.native.kernel import stream


@dataclass(frozen=True)
class Build:
    """The result of `build`."""

    matrix: sparse.csr_array
    node_counts: NodeCounts
    rank: int | None
    """None if it is out of reach in the time limit or in memory."""
    rate: float | None
    """The true rate, 1 − rank/n."""
    proved_below: int
    """Exhaustive search proved that there is no stopping set of fewer bits than this."""
    searched_below: int
    """Sampling found none of fewer bits than this. Above ``proved_below`` that is no proof."""
    draws: int
    """The random graphs drawn."""


def build(
    e: Ensemble,
    n: int,
    *,
    s_min: int = 1,
    epsilon: float | None = None,
    method: str = "repair",
    seed: int = 0,
    time_limit: float = 120.0,
    out: files.PathLike | None = None,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Build:
    """A matrix with the nearest whole node counts, no repeated edge and no stopping set below ``s_min``.

    Args:
        epsilon: The channel. With it, repair also removes the larger sets that would show in a floor.
        method: "repair" swaps edges of one random graph. "rejection" draws until a graph passes.
        out: The matrix is written here as soon as it is finished, before its rank is sought.

    Raises:
        RequirementError: No such matrix exists, or none was found within ``time_limit`` seconds.

    >>> build(Ensemble.regular(3, 6), 96, s_min=6).proved_below
    6
    """
    s_min, seed = limits.whole("s_min", s_min, 1, limits.MAX_S_MIN), limits.seed(seed)
    limits.choice("method", method, limits.BUILD_METHODS)
    epsilon = None if epsilon is None else limits.fraction("epsilon", epsilon)
    job = Job(
        s_min, limits.seconds(time_limit), limits.threads(threads), progress or (lambda stage, done: None)
    )
    if out is not None:
        check_random_name(out)
    counts = node_counts(e, n)
    checks = sum(counts.checks.values())
    if s_min > min(checks + 1, n):
        raise RequirementError(
            f"with {n} bits and {checks} checks there is always a stopping set below {s_min}: lower s_min"
        )
    if method == "rejection":
        graph, draws = job.reject(counts, stream(seed))
        proved = searched = s_min
    else:
        graph, draws = simple_graph(counts, stream(seed)), 1
        proved, searched = job.repair(Swapper(graph, np.random.default_rng(seed)), epsilon)
    matrix = graph.matrix()
    if out is not None:
        write_code(matrix, out)
    job.report("Finding the rank")
    found = rank(graph, job.deadline)
    rate = None if found is None else 1 - found / graph.n
    return Build(matrix, counts, found, rate, proved, searched, draws)
