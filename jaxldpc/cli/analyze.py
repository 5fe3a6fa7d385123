"""`jaxldpc analyze`"""

from typing import Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.cli import advice, options as o, runtime, source, tables
from jaxldpc.cli.decoder_flags import decodes_files, keywords
from jaxldpc.cli.reading_flags import reads_matrices
from jaxldpc.files.reading import PLAIN, Reading
from jaxldpc.files.records import analysis_record, matrix_record
from jaxldpc.results import Analysis, MatrixAnalysis
from jaxldpc.values.link import modelled_decoder, usual_channel


@decodes_files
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
        typer.Option(metavar="NAME", help=f"{' or '.join(valid.MODELS)}. Default: the design's, or scaling."),
    ] = None,
    sent: o.Sent = None,
    shorten: o.Shorten = 0,
    stopping_sets: Annotated[
        int | None,
        o.whole(
            f"Find every minimal stopping set of a matrix up to this size (at most {valid.MAX_SET_SIZE})."
        ),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop the searches after this long.")
    ] = 600,
    plot: o.Plot = None,
    as_json: o.Json = False,
    reading: Reading = PLAIN,
    flags: Any = None,
) -> None:
    """Show all about a design, a degree distribution or a matrix.

    With a decoder's flags it predicts for that decoder, and finds the best order of a matrix's rows.

    \b
    Examples:
      jaxldpc analyze --lambda 'x^2' --rho 'x^5' --n 1024 --epsilon 0.36
      jaxldpc analyze code.qc --ebn0 3 --plot curve.png \\
        --decoder offset-min-sum --bits 6 --iterations 5 --count information
    """
    o.check_outputs(None, plot, file)
    given = source.load(file, lam, rho, perspective, reading)
    given = given.on(channel, epsilon=epsilon, ebn0=ebn0, esn0=esn0, sigma=sigma, crossover=crossover)
    decoding = keywords(flags, given.decoding)
    if given.level is None and not given.decoding and decoding["decoder"] is not None:
        given = given.on(usual_channel(decoding["decoder"], channel).name)
    if modelled_decoder(**decoding):  # a file's s_min and metric are for the ideal decoder
        given = given._replace(s_min=1, metric="block")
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
            model=model or valid.Default(given.model),
            **decoding,
            sent=sent,
            shorten=shorten,
            stopping_sets=stopping_sets,
            time_limit=time_limit,
            progress=progress,
        )
    is_matrix = isinstance(result, MatrixAnalysis)
    matching = {"sent": sent, "shorten": shorten}
    convert = advice.reordering_command(result, file, reading, matching) if is_matrix and file else None
    if as_json and is_matrix:
        more = {"encoding_xors": result.encoding_xors} | ({"reorder_command": convert} if convert else {})
        runtime.print_json(matrix_record(result) | more)
    elif as_json:
        runtime.print_json(analysis_record(result))
    elif is_matrix:
        _show_matrix(result, convert)
    else:
        tables.degrees(result.ensemble, result.node_counts)
        _show_ensemble(result)
    tables.notes(result.notes)
    if plot:
        runtime.save_figure(lambda: jl.plot_curve(result, given.target), plot)


def _show_ensemble(result: Analysis, convert: str | None = None) -> None:
    if points := result.critical_points:
        tables.grid(
            list(points[0]), ([f"{v:.6f}" for v in point.values()] for point in points), "critical points"
        )
    tables.facts(tables.analysis_facts(result))
    advice.show(result, convert)


def _show_matrix(result: MatrixAnalysis, convert: str | None) -> None:
    from jaxldpc.floors.codewords import word_report  # Numba is slow to import

    facts, sets = result.matrix, result.stopping_sets
    tables.counts(facts.node_counts)
    rows = tables.size(facts.n, facts.checks, facts.rank, facts.punctured)
    rows += [("edges", f"{facts.edges:,}"), ("girth", str(facts.girth or "no cycle"))]
    if result.circulant:
        rows.append(("circulant size Z", f"{result.circulant:,}"))
    rows.append(("encodable as in Wi-Fi and 5G", "yes" if facts.encodable else "no"))
    if result.encoding_xors is not None:
        rows.append(("XORs to encode an information bit", f"{result.encoding_xors:,.1f}"))
    if result.lightest_words:
        rows += word_report(result.lightest_words, result.codeword_floor).rows
    if sets:
        rows.append(("stopping distance", str(sets.distance or f"over {sets.searched}")))
        rows += [(f"  minimal sets of {size} bits", f"{count:,}") for size, count in sets.counts.items()]
        if sets.floor is not None:
            rows.append((f"floor from sets up to {sets.searched}", f"{sets.floor:.4g}"))
    tables.facts(rows)
    if result.ensemble:
        e = result.ensemble.ensemble
        tables.show(
            f"Random codes with {'these degrees' if isinstance(e, jl.Ensemble) else 'this structure'}:\n"
        )
        if isinstance(e, jl.MultiEdge):
            tables.kinds(e)
        if isinstance(e, jl.Protograph):
            tables.protograph(e.whole(), e.punctured)
        _show_ensemble(result.ensemble, convert)
