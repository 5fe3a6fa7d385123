"""`simulate`: Monte-Carlo error rates of a matrix or an ensemble."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxldpc import channels
from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.construction.classes import Sockets, simple_graph_of
from jaxldpc.construction.sampling import shuffle, simple_graph
from jaxldpc.decoding.belief import Decoder
from jaxldpc.ensembles.counts import kind_counts, node_counts
from jaxldpc.ensembles.multi_edge import MultiEdge
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.matrices.code import as_code
from jaxldpc.matrices.elimination import RANK_SECONDS, rank
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import stream
from jaxldpc.simulation.tally import Experiment, Simulation, Tally, channel_key

DEFAULT_FAILURES, DEFAULT_FRAMES, MAX_FRAMES = 100, 10**7, 10**15

Levels = float | Iterable[float] | None


def simulate(
    source: Any,
    epsilon: Levels = None,
    *,
    sigma: Levels = None,
    ebn0: Levels = None,
    crossover: Levels = None,
    n: int | None = None,
    frames: int | None = None,
    failures: int | None = None,
    s_min: int = 1,
    decoder: str | None = None,
    iterations: int = 100,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Simulation:
    """Decode random frames on a matrix, a `Code`, or an `Ensemble` or `MultiEdge` of ``n`` sent bits.

    Each level stops at ``failures`` failures or ``frames`` frames, whichever comes first; with neither,
    at 100 failures or 10⁷ frames. Frames run 512 at a time, and an ensemble draws a graph for each 512.
    The counts depend on the seed and not on the threads. Ctrl-C returns the counts so far.

    Args:
        epsilon, sigma, ebn0, crossover: One of them picks the channel, with one level or several. Eb/N0 is
            in dB, for BPSK at the true rate.
        s_min: A failure counts if its largest connected residue, or its wrong bits, number at least this.
        decoder: On a noisy channel "layered" sum-product, the default; "flooding"; or "min-sum".
        iterations: The cap on those decoders.

    >>> simulate(Ensemble.regular(3, 6), 0.6, n=1000, frames=1000).points[0].probability
    1.0
    """
    chosen = channels.given(epsilon=epsilon, sigma=sigma, ebn0=ebn0, crossover=crossover)
    if chosen is None:
        raise InputError("give the channel's level: epsilon, sigma, ebn0 or crossover")
    unit, levels = chosen[0], [chosen[0].checked(value) for value in limits.several(chosen[1])]
    is_noisy = unit.channel != channels.ERASURE
    decoders = limits.NOISY_DECODERS if is_noisy else ("peeling",)
    decoder = limits.choice(
        f"the decoder with {unit.name}", decoders[0] if decoder is None else decoder, decoders
    )
    settings = Decoder.of(decoder, iterations) if is_noisy else Decoder()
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
    experiment = experiment_of(source, n, seed, s_min, simple=is_noisy)
    experiment = experiment._replace(channel=unit.channel, decoder=settings)
    rate = _rate(experiment) if unit.channel == channels.AWGN else None
    tallies = [
        Tally(experiment, unit.noise(level, rate or 0.0), f"{unit.name} {level:g}") for level in levels
    ]
    interrupted = False
    try:
        for tally in tallies:
            tally.run(channel_key(seed, tally.level), frames, failures, threads, progress)
    except KeyboardInterrupt:
        interrupted = True
    points = [tally.point() for tally in tallies if tally.frames]
    if rate:
        decibels = levels if unit.name == "ebn0" else [channels.decibels(level, rate) for level in levels]
        points = [replace(point, ebn0=level) for point, level in zip(points, decibels, strict=False)]
    return Simulation(
        points=tuple(points),
        n=experiment.graph.n - (len(experiment.punctured) if isinstance(source, MultiEdge) else 0),
        s_min=s_min,
        seed=seed,
        interrupted=interrupted,
        channel=unit.channel,
        unit=unit.name,
        decoder=decoder,
        iterations=settings.iterations if is_noisy else None,
        rate=rate,
    )


def _rate(experiment: Experiment) -> float:
    """A matrix's true rate. For an ensemble, or where the rank is out of reach, the design rate."""
    graph = experiment.graph
    found = None if experiment.draw else rank(graph, time.monotonic() + RANK_SECONDS)
    checks = graph.check_start.size - 1 if found is None else found
    return max(graph.n - checks, 0) / (graph.n - len(experiment.punctured))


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
    if isinstance(source, MultiEdge):
        kinds = kind_counts(source, limits.length(n))
        graph, sockets = Sockets.unshuffled(kinds)
        punctured, permute = kinds.punctured(), sockets.shuffle
    else:
        counts = node_counts(source, n)
        graph, punctured, permute = Graph.unshuffled(counts), (), shuffle

    def draw(bits: np.ndarray, batch: int) -> None:
        if not simple:
            permute(bits, key, batch)
        elif isinstance(source, MultiEdge):
            bits[:] = simple_graph_of(kinds, key, batch)[0].bits
        else:
            bits[:] = simple_graph(counts, key, batch).bits

    return Experiment(graph, punctured, draw, s_min)
