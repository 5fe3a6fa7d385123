"""`jaxldpc simulate`"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc import channels
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.results import Analysis, MatrixAnalysis

if TYPE_CHECKING:
    from jaxldpc.simulation.tally import Simulation


def simulate(
    file: o.File = None,
    lam: o.Lambda = None,
    rho: o.Rho = None,
    perspective: o.Perspective = "edge",
    n: o.FileLength = None,
    epsilon: Annotated[list[str] | None, o.listed("Erasure probabilities (default: the design's)")] = None,
    ebn0: o.EbN0s = None,
    sigma: o.Sigmas = None,
    crossover: o.Crossovers = None,
    decoder: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="On those two: layered (the default), flooding or min-sum."),
    ] = None,
    iterations: Annotated[int, o.whole("The cap on those decoders.")] = 100,
    frames: Annotated[int | None, o.whole("Stop each level after this many frames.")] = None,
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
    """Measure error rates of a matrix or an ensemble. Ctrl-C prints the counts so far.

    \b
    Example:
      jaxldpc simulate code.alist --epsilon 0.49:0.53:0.01 --plot curve.png
      jaxldpc simulate code.alist --ebn0 1:2:0.25
    """
    o.check_outputs(None, plot, file)
    hints = source.Hints(circulant, protograph, punctured)
    given = source.load(file, lam, rho, perspective, orientation, hints)
    given = given.overridden(n, s_min)
    chosen = channels.given(epsilon=epsilon, ebn0=ebn0, sigma=sigma, crossover=crossover)
    if chosen is None and given.level is None:
        raise jl.InputError("give --epsilon, --ebn0, --sigma or --crossover: one level, a list or a range")
    unit, texts = chosen or (given.unit, [repr(given.level)])
    levels: dict[str, Any] = {unit.name: o.values(f"--{unit.name}", texts)}
    n = given.length("simulating an ensemble")
    with runtime.progress_bar() as progress:
        result = jl.simulate(
            given.subject,
            **levels,
            n=n,
            frames=frames,
            failures=failures,
            s_min=given.s_min,
            decoder=decoder,
            iterations=iterations,
            seed=seed,
            threads=threads,
            progress=progress,
        )
    if as_json:
        runtime.print_json(asdict(result) | {"points": [point.record() for point in result.points]})
    else:
        if isinstance(given.subject, jl.Ensemble | jl.MultiEdge):
            tables.degrees(given.subject)
        _show(result)
    if plot and result.points:
        target = given.target if unit.channel == given.unit.channel else None
        runtime.save_figure(jl.plot_simulation(result, _analysis(given, unit.channel), target), plot)
    if result.interrupted:
        raise typer.Abort


def _show(result: "Simulation") -> None:
    is_noisy = result.channel != channels.ERASURE
    headers = [result.unit, "frames", "small", "large", "block rate [95%]", "bit rate [95%]"]
    rows = [
        [
            f"{getattr(p, result.unit):g}",
            *(f"{count:,}" for count in (p.frames, p.small_failures, p.large_failures)),
            tables.estimate(p.probability, p.interval),
            tables.estimate(p.bit_probability, p.bit_interval),
            *([f"{p.mean_iterations:.2f}", f"{p.wrong_codewords:,}"] if is_noisy else []),
        ]
        for p in result.points
    ]
    counted = f"failures of {result.s_min} bits or more" if result.s_min > 1 else "every failure"
    title = f"n = {result.n:,}, counting {counted}; a small one leaves at most 30 bits"
    if is_noisy:
        headers += ["iterations", "codewords"]
        title += f" wrong\n{result.decoder} decoder, at most {result.iterations} iterations"
        title += f"; Eb/N0 is at rate {result.rate:.4f}" if result.unit == "ebn0" else ""
    tables.grid(headers, rows, title)


def _analysis(given: source.Source, channel: str) -> Analysis | None:
    """Of the ensemble, for the curve under the points."""
    runtime.start_jax()
    options = (given.s_min, given.metric, given.model) if channel == channels.ERASURE else ()
    analysis = jl.analyze(given.subject, given.n, None, *options, channel=channel)
    if not isinstance(analysis, MatrixAnalysis):
        return analysis
    tables.notes(analysis.notes)
    return analysis.ensemble
