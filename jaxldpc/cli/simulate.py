"""`jaxldpc simulate`"""

from dataclasses import asdict
from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.results import MatrixAnalysis


def simulate(
    file: o.File = None,
    lam: o.Lambda = None,
    rho: o.Rho = None,
    perspective: o.Perspective = "edge",
    n: o.FileLength = None,
    epsilon: Annotated[list[str] | None, o.listed("Erasure probabilities (default: the design's)")] = None,
    frames: Annotated[int | None, o.whole("Stop each epsilon after this many frames.")] = None,
    failures: Annotated[
        int | None, o.whole("Or after this many failures. With neither: 100 failures or 1e7 frames.")
    ] = None,
    s_min: o.FileSMin = None,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    circulant: o.Circulant = None,
    protograph: o.Protograph = False,
    punctured: o.Punctured = None,
    orientation: o.Orientation = "auto",
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """Measure erasure rates of a matrix or an ensemble. Ctrl-C prints the counts so far.

    \b
    Example:
      jaxldpc simulate code.alist --epsilon 0.49:0.53:0.01 --plot curve.png
    """
    o.check_outputs(None, plot, file)
    hints = source.Hints(circulant, protograph, punctured)
    given = source.load(file, lam, rho, perspective, orientation, hints)
    given = given.overridden(n, s_min)
    if not epsilon and not given.epsilon:
        raise jl.InputError("give --epsilon: one erasure probability, a list or a range")
    epsilons = o.values("--epsilon", epsilon or [repr(given.epsilon)])
    n = given.length("simulating an ensemble")
    with runtime.progress_bar() as progress:
        result = jl.simulate(
            given.subject,
            epsilons,
            n=n,
            frames=frames,
            failures=failures,
            s_min=given.s_min,
            seed=seed,
            threads=threads,
            progress=progress,
        )
    if as_json:
        runtime.print_json(asdict(result))
    else:
        if isinstance(given.subject, jl.Ensemble | jl.MultiEdge):
            tables.degrees(given.subject)
        counted = f"failures of {given.s_min} bits or more" if given.s_min > 1 else "every failure"
        tables.grid(
            ["epsilon", "frames", "small", "large", "block rate [95%]", "bit rate [95%]"],
            (
                [
                    f"{p.epsilon:g}",
                    *(f"{count:,}" for count in (p.frames, p.small_failures, p.large_failures)),
                    tables.estimate(p.probability, p.interval),
                    tables.estimate(p.bit_probability, p.bit_interval),
                ]
                for p in result.points
            ),
            f"n = {n:,}, counting {counted}; a small one leaves at most 30 bits",
        )
    if plot and result.points:
        runtime.start_jax()
        analysis = jl.analyze(given.subject, n, None, given.s_min, given.metric, given.model)
        if isinstance(analysis, MatrixAnalysis):
            tables.notes(analysis.notes)
            analysis = analysis.ensemble
        runtime.save_figure(jl.plot_simulation(result, analysis, given.target), plot)
    if result.interrupted:
        raise typer.Abort
