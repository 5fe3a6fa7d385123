"""`jaxldpc analyze`"""

from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.base import limits
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.cli.reading_flags import reads_matrices
from jaxldpc.formats.reading import PLAIN, Reading
from jaxldpc.results import Analysis, MatrixAnalysis
from jaxldpc.stored.records import analysis_record, matrix_record


@reads_matrices()
def analyze(
    file: o.File = None,
    lam: o.Lambda = None,
    rho: o.Rho = None,
    perspective: o.Perspective = "edge",
    n: o.FileLength = None,
    epsilon: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="Predict at this erasure probability. Default: the design's."),
    ] = None,
    ebn0: o.EbN0 = None,
    esn0: o.EsN0 = None,
    sigma: o.Sigma = None,
    crossover: o.Crossover = None,
    channel: o.Channel = None,
    s_min: o.FileSMin = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="block or bit. Default: the design's, or block.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"{' or '.join(limits.MODELS)}. Default: the design's, or scaling."
        ),
    ] = None,
    stopping_sets: Annotated[
        int | None,
        o.whole(
            f"Find every minimal stopping set of a matrix up to this size (at most {limits.MAX_SET_SIZE})."
        ),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop that search after this long.")
    ] = 600,
    plot: o.Plot = None,
    as_json: o.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Show all about a design, a degree distribution or a matrix.

    \b
    Example:
      jaxldpc analyze --lambda 'x^2' --rho 'x^5' --n 1024 --epsilon 0.36
    """
    o.check_outputs(None, plot, file)
    given = source.load(file, lam, rho, perspective, reading)
    given = given.on(channel, epsilon=epsilon, ebn0=ebn0, esn0=esn0, sigma=sigma, crossover=crossover)
    given = given.overridden(n, s_min, metric, model)
    if plot or given.level is not None:
        given.length("--plot" if plot else f"--{given.unit.name}")
    with runtime.progress_bar() as progress:
        runtime.start_jax()
        result = jl.analyze(
            given.subject,
            given.n,
            **given.levels,
            channel=given.unit.channel,
            s_min=given.s_min,
            metric=given.metric,
            model=model or limits.Default(given.model),
            stopping_sets=stopping_sets,
            time_limit=time_limit,
            progress=progress,
        )
    is_matrix = isinstance(result, MatrixAnalysis)
    if as_json and is_matrix:
        runtime.print_json(matrix_record(result) | {"encoding_xors": result.encoding_xors})
    elif as_json:
        runtime.print_json(analysis_record(result))
    elif is_matrix:
        _show_matrix(result)
    else:
        tables.degrees(result.ensemble, result.node_counts)
        _show_ensemble(result)
    tables.notes(result.notes)
    if plot:
        if is_matrix and result.ensemble is None:
            raise jl.InputError("there is no predicted curve to draw: use `jaxldpc simulate --plot`")
        runtime.save_figure(
            lambda: jl.plot_curve(result.ensemble if is_matrix else result, given.target), plot
        )


def _show_ensemble(result: Analysis) -> None:
    if points := result.critical_points:
        tables.grid(
            list(points[0]), ([f"{v:.6f}" for v in point.values()] for point in points), "critical points"
        )
    tables.facts(tables.analysis_facts(result))


def _show_matrix(result: MatrixAnalysis) -> None:
    facts, sets = result.matrix, result.stopping_sets
    tables.counts(facts.node_counts)
    rows = tables.size(facts.n, facts.checks, facts.rank, facts.punctured)
    rows += [("edges", f"{facts.edges:,}"), ("girth", str(facts.girth or "no cycle"))]
    if result.circulant:
        rows.append(("circulant size Z", f"{result.circulant:,}"))
    rows.append(("encodable as in Wi-Fi and 5G", "yes" if facts.encodable else "no"))
    if result.encoding_xors is not None:
        rows.append(("XORs to encode an information bit", f"{result.encoding_xors:,.1f}"))
    if sets:
        rows.append(("stopping distance", str(sets.distance or f"over {sets.searched}")))
        rows += [(f"  minimal sets of {size} bits", f"{count:,}") for size, count in sets.counts.items()]
        if sets.floor is not None:
            rows.append((f"floor from sets up to {sets.searched}", f"{sets.floor:.4g}"))
    tables.facts(rows)
    if result.ensemble:
        e = result.ensemble.ensemble
        tables.show(
            f"Random codes with {'this structure' if isinstance(e, jl.MultiEdge) else 'these degrees'}:\n"
        )
        if isinstance(e, jl.MultiEdge):
            tables.kinds(e)
        _show_ensemble(result.ensemble)
