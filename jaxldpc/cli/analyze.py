"""`jaxldpc analyze`"""

import shlex
from pathlib import Path
from typing import Any

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.base.errors import printable
from jaxldpc.cli import flags, parsing as p, runtime, source, tables
from jaxldpc.cli.parsing import Flag, FlagGroup, Keywords
from jaxldpc.files.reading import PLAIN, Reading
from jaxldpc.files.records import analysis_record, matrix_record

_COLUMNS_A_LINE = 7


@p.takes(
    flags.CODE,
    flags.LEVEL,
    flags.MATRIX_DECODER,
    flags.MODEL,
    flags.MATCHING,
    FlagGroup(
        "Searches in a matrix",
        Flag(
            "--stopping-sets",
            p.WHOLE,
            f"Find every minimal stopping set up to this size (at most {valid.MAX_SET_SIZE}).",
        ),
        flags.TIME_LIMIT,
    ),
    flags.READING,
    flags.output(flags.PLOT),
)
def analyze(
    file: Path | None,
    code: Keywords,
    level: Keywords,
    decoding: Keywords,
    as_searched: bool,
    counting: Keywords,
    matching: Keywords,
    reading: Keywords,
    plot: Path | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Predict and describe a design, an ensemble or a matrix.

    With a decoder's flags it predicts for that decoder, and finds the best order of a matrix's rows.
    A design file's level and decoder stand for the flags that are not given.

    \b
    Examples:
      jaxldpc analyze --lambda 'x^2' --rho 'x^5' --n 1024 --epsilon 0.36
      jaxldpc analyze code.qc --as-searched --ebn0 3
      jaxldpc analyze code.qc --ebn0 3 --plot curve.png \\
        --decoder offset-min-sum --bits 6 --iterations 5 --count information
    """
    runtime.check_outputs(None, plot, file)
    given = source.load(file, Reading.of(**reading), **code)
    given = given.as_searched(level, decoding) if as_searched else given.on(**level)
    decoding = flags.decoder_keywords(decoding, given.decoding)
    if flags.is_ideal(decoding):  # a file's s_min and metric are for the ideal decoder
        counting = given.counting | counting
    if plot or given.levels:
        given.length("--plot" if plot else f"--{next(iter(given.levels))}")
    with runtime.progress_bar() as progress:
        result = jl.analyze(
            given.subject,
            given.n,
            channel=given.channel or ("erasure" if given.decoding else None),
            **given.levels,
            **decoding,
            **counting,
            **matching,
            **keywords,
            progress=runtime.starting_jax(progress),
        )
    if isinstance(result, jl.MatrixAnalysis):
        assert file
        convert = _reordering_command(result.ensemble, file, reading | matching)
        if as_json:
            more = {"encoding_xors": result.encoding_xors} | ({"reorder_command": convert} if convert else {})
            runtime.print_json(matrix_record(result) | more)
        else:
            _show_matrix(result, convert)
    elif as_json:
        runtime.print_json(analysis_record(result))
    else:
        _show_ensemble(result)
        tables.ensemble_degrees(result.ensemble, result.node_counts)
    tables.notes(result.notes)
    if plot:
        runtime.save_figure(lambda: jl.plot_curve(result, given.target), plot)


def _show_matrix(result: "jl.MatrixAnalysis", convert: str | None) -> None:
    facts, sets = result.matrix, result.stopping_sets
    rows = tables.size_facts(facts.n, facts.checks, facts.rank, facts.punctured, result.circulant)
    rows += [("edges", f"{facts.edges:,}"), ("girth", str(facts.girth or "no cycle"))]
    rows.append(("encodable as in Wi-Fi and 5G", "yes" if facts.encodable else "no"))
    if result.encoding_xors is not None:
        rows.append(("XORs to encode an information bit", f"{result.encoding_xors:,.1f}"))
    rows += tables.word_facts(result)
    if sets:
        rows.append(("stopping distance", str(sets.distance or f"over {sets.searched}")))
        rows += [(f"  minimal sets of {size} bits", f"{count:,}") for size, count in sets.counts.items()]
        if sets.floor is not None:
            rows.append((f"floor from sets up to {sets.searched}", f"{sets.floor:.4g}"))
    tables.facts(rows)
    if result.ensemble:
        e = result.ensemble.ensemble
        shared = "these degrees" if isinstance(e, jl.Ensemble) else "this structure"
        tables.show(f"Random codes with {shared}:\n")
        _show_ensemble(result.ensemble, convert)
        tables.structure(e)
    tables.matrix_degrees(facts.node_counts)


def _show_ensemble(analysis: "jl.Analysis", convert: str | None = None) -> None:
    """``convert`` is the command that puts the rows in the best order."""
    tables.facts(tables.prediction_facts(analysis) + tables.ensemble_facts(analysis))
    _show_advice(analysis, convert)
    if errors := analysis.column_errors:
        cells = [f"{error:.1e}" if error else " <1e-17" for error in errors]
        lines = (range(len(cells))[i : i + _COLUMNS_A_LINE] for i in range(0, len(cells), _COLUMNS_A_LINE))
        tables.show("Bit error probability left in each block column, at infinite length", style="bold")
        tables.facts([(f"{at[0]} to {at[-1]}", "  ".join(cells[i] for i in at)) for at in lines])
    if points := analysis.critical_points:
        rows = ([f"{value:.6f}" for value in point.values()] for point in points)
        tables.grid(list(points[0]), rows, "Critical points")


def _show_advice(analysis: "jl.Analysis", convert: str | None) -> None:
    advice = analysis.advice
    if advice is None:
        return
    rows = [["as it is", f"{advice.level:.4g}", "", ""]]
    for change in advice.changes:
        gain = round(change.gain, 9) or 0.0  # or rounding error shows as a gain
        factor = tables.figure(change.factor, "× {:.3g}")
        rows.append([change.description, f"{change.level:.4g}", f"{gain:+.3g}", factor])
    title = f"What a change buys, predicted: the level for P = {advice.probability:.3g}"
    tables.grid(["", advice.unit, "gain", "P here" if analysis.resolved else "P there"], rows, title)
    if advice.row_order:
        print(f"Best order of the rows, from 0: {_typed(advice.row_order)}")
        print(f"To apply it: {printable(convert)}\n" if convert else "")


def _reordering_command(analysis: "jl.Analysis | None", file: Path, given: Keywords) -> str | None:
    """The `convert` that reads the file with the ``given`` flags, and writes its rows in the best order."""
    if not (analysis and analysis.advice and analysis.advice.row_order):
        return None
    e = analysis.ensemble
    suffix = ".qc" if e.base.max() == 1 and not e.layout.cuts else ".mtx"  # .qc has one shift a whole block
    words = ["jaxldpc", "convert", str(file), f"{file.stem}_reordered{suffix}"]
    for name, value in (given | {"row_order": analysis.advice.row_order}).items():
        if value and value != getattr(PLAIN, name, None):
            words += ["--" + name.replace("_", "-"), _typed(value)]
    return shlex.join(words)


def _typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
