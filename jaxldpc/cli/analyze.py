"""`jaxldpc analyze`"""

from pathlib import Path
from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc import limits
from jaxldpc.cli import options as o
from jaxldpc.cli import runtime, source, tables
from jaxldpc.errors import InputError
from jaxldpc.formats.design_file import analysis_record


def analyze(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A design file.")] = None,
    lam: o.Lambda = None,
    rho: o.Rho = None,
    perspective: o.Perspective = "edge",
    n: Annotated[int | None, o.whole("Block length. Default: the file's.", "--n")] = None,
    epsilon: Annotated[
        float | None, typer.Option(help="Predict at this erasure probability. Default: the design's.")
    ] = None,
    s_min: Annotated[
        int | None, o.whole("Count only failures of at least this many bits. Default: the design's, or 1.")
    ] = None,
    metric: Annotated[
        str | None, typer.Option(metavar="|".join(limits.METRICS), help="Default: the design's, or block.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="|".join(limits.MODELS), help="Default: the design's, or scaling.")
    ] = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """Show all about a design or a degree distribution.

    Example: jaxldpc analyze --lambda 'x^2' --rho 'x^5' --n 1024 --epsilon 0.36
    """
    o.check_outputs(None, plot, file)
    given = source.load(file, lam, rho, perspective)
    n = given.n if n is None else limits.length(n)
    epsilon = given.epsilon if epsilon is None else limits.fraction("epsilon", epsilon)
    s_min = given.s_min if s_min is None else limits.whole("s_min", s_min, 1, limits.MAX_S_MIN)
    metric = limits.choice("metric", metric or given.metric, limits.METRICS)
    model = limits.choice("model", model or given.model, limits.MODELS)
    if n is None and (plot or epsilon):
        raise InputError(f"{'--plot' if plot else '--epsilon'} needs the block length: add --n")
    with runtime.progress_bar():
        runtime.start_jax()
        result = jl.analyze(given.ensemble, n, epsilon, s_min, metric, model)
    if as_json:
        runtime.print_json(analysis_record(result))
    else:
        tables.degrees(result.ensemble, result.node_counts)
        if points := result.critical_points:
            tables.grid(
                list(points[0]), ([f"{v:.6f}" for v in point.values()] for point in points), "critical points"
            )
        tables.facts(tables.analysis_facts(result))
    tables.notes(result.notes)
    if plot:
        runtime.save_figure(jl.plot_curve(result, given.target), plot)
