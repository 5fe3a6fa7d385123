"""`simulate`: Monte-Carlo erasure rates of a matrix or an ensemble."""

from collections.abc import Callable, Iterable
from typing import Any

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.construction.classes import Sockets
from jaxldpc.construction.sampling import shuffle
from jaxldpc.ensembles.counts import kind_counts, node_counts
from jaxldpc.ensembles.multi_edge import MultiEdge
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.matrices.code import as_code
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import stream
from jaxldpc.simulation.tally import Experiment, Simulation, Tally, channel_key

DEFAULT_FAILURES, DEFAULT_FRAMES, MAX_FRAMES = 100, 10**7, 10**15


def simulate(
    source: Any,
    epsilon: float | Iterable[float],
    *,
    n: int | None = None,
    frames: int | None = None,
    failures: int | None = None,
    s_min: int = 1,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Simulation:
    """Decode random erasures on a matrix, a `Code`, or an `Ensemble` or `MultiEdge` of ``n`` sent bits.

    Each ε stops at ``failures`` failures or ``frames`` frames, whichever comes first; with neither,
    at 100 failures or 10⁷ frames. Frames run 512 at a time, and an ensemble draws a graph for each 512.
    A failure counts if its largest connected residue has at least ``s_min`` bits. The counts depend on
    the seed and not on the threads. Ctrl-C returns the counts so far.

    >>> simulate(Ensemble.regular(3, 6), 0.6, n=1000, frames=1000).points[0].probability
    1.0
    """
    epsilons = [limits.fraction("epsilon", value) for value in limits.several(epsilon)]
    if frames is None and failures is None:
        frames, failures = DEFAULT_FRAMES, DEFAULT_FAILURES
    frames, failures = (
        MAX_FRAMES if value is None else limits.whole(name, value, 1, MAX_FRAMES)
        for name, value in (("frames", frames), ("failures", failures))
    )
    s_min, seed, threads = (
        limits.whole("s_min", s_min, 1, limits.MAX_S_MIN),
        limits.seed(seed),
        limits.threads(threads),
    )
    experiment = experiment_of(source, n, seed, s_min)
    tallies: list[Tally] = []
    interrupted = False
    try:
        for value in epsilons:
            tallies.append(Tally(experiment, value))
            tallies[-1].run(channel_key(seed, value), frames, failures, threads, progress)
    except KeyboardInterrupt:
        interrupted = True
    length = experiment.graph.n
    if isinstance(source, MultiEdge):
        length -= len(experiment.punctured)
    return Simulation(tuple(t.point() for t in tallies if t.frames), length, s_min, seed, interrupted)


def experiment_of(source: Any, n: int | None, seed: int, s_min: int = 1) -> Experiment:
    """For a matrix, a `Code`, or an `Ensemble` or `MultiEdge` of ``n`` sent bits."""
    if not isinstance(source, Ensemble | MultiEdge):
        code = as_code(source, n)
        return Experiment(Graph.from_matrix(code.matrix), code.punctured, None, s_min)
    if n is None:
        raise InputError("simulating an ensemble needs the block length n")
    key = stream(seed)
    if isinstance(source, MultiEdge):
        counts = kind_counts(source, limits.length(n))
        graph, sockets = Sockets.unshuffled(counts)
        return Experiment(
            graph, counts.punctured(), lambda bits, batch: sockets.shuffle(bits, key, batch), s_min
        )
    graph = Graph.unshuffled(node_counts(source, n))
    return Experiment(graph, (), lambda bits, batch: shuffle(bits, key, batch), s_min)
