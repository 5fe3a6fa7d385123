"""`jaxldpc build`"""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.cli.reading_flags import reads_matrices
from jaxldpc.files.degrees import parse_lambda
from jaxldpc.files.reading import PLAIN, Reading
from jaxldpc.files.records import counts_record


@reads_matrices()
def build(
    out: o.MatrixOut,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A design file or a protograph.")
    ] = None,
    lam: o.Lambda = None,
    rho: o.Rho = None,
    perspective: o.Perspective = "edge",
    n: o.FileLength = None,
    rate: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="With --lambda alone: pick checks for this rate.")
    ] = None,
    checks: Annotated[int | None, o.whole("With --lambda alone: the number of checks.")] = None,
    circulant: Annotated[
        int | None,
        typer.Option(parser=o.count, metavar="Z", help="Make it quasi-cyclic, with Z by Z blocks."),
    ] = None,
    girth: Annotated[int | None, o.whole("Leave no shorter cycle.")] = None,
    s_min: Annotated[
        int | None, o.whole("Leave no stopping set of fewer bits. Default: the design's, or 1.")
    ] = None,
    epsilon: Annotated[
        float | None,
        typer.Option(
            metavar="NUMBER",
            help="Also remove the larger sets that matter on this channel. Default: the design's.",
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="repair swaps edges; rejection draws graphs until one passes.")
    ] = "repair",
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = 120,
    threads: o.Threads = None,
    no_padding: o.NoPadding = False,
    as_json: o.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Build a parity-check matrix for a degree distribution or a protograph.

    \b
    Examples:
      jaxldpc build design.json --out code.alist
      jaxldpc build --lambda 3:1 --rate 0.5 --n 960 --circulant 40 --girth 8 --out code.qc
    """
    from jaxldpc.files.matrix_file import check_name

    o.check_outputs(out, None, file)
    check_name(out)
    given = _load(file, lam, rho, perspective, reading, rate is not None or checks is not None)
    given = given.on(epsilon=epsilon).overridden(n, s_min)
    e: Any = given.subject
    if isinstance(e, jl.Code):
        raise jl.InputError(
            f"{file} is a matrix already: build takes a design file, a protograph, or --lambda, --rho and "
            "--n. If it is a protograph, pass --protograph"
        )
    if isinstance(e, jl.Protograph) and circulant and n is None:
        given = given._replace(n=circulant * (e.base.shape[1] - len(e.punctured)))
    n = valid.whole("n", given.length("build"), valid.MIN_LENGTH, valid.MAX_NODES)
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        result = jl.build(
            e,
            n,
            circulant=circulant,
            girth=girth,
            rate=rate,
            checks=checks,
            s_min=given.s_min,
            epsilon=given.levels.get("epsilon"),
            method=method,
            seed=seed,
            time_limit=time_limit,
            out=out,
            padding=not no_padding,
            threads=threads,
            progress=progress,
        )
    runtime.wrote(out)
    if as_json:
        record = {key: value for key, value in vars(result).items() if key != "matrix"}
        record["punctured"] = len(result.punctured)
        record["notes"] = [note._asdict() for note in result.notes]
        size = {"n": n, "checks": result.matrix.shape[0], "seed": seed}
        runtime.print_json(size | record | counts_record(result.node_counts))
    else:
        _show(result, method)
    tables.notes(result.notes)
    if not isinstance(e, dict):
        _note_new_degrees(result, e)


def _load(
    file: Path | None, lam: str | None, rho: str | None, perspective: str, reading: Reading, sized: bool
) -> source.Source:
    """``sized`` says that a rate or a number of checks was given."""
    if lam is None or rho is not None or file is not None:
        return source.load(file, lam, rho, perspective, reading, lifting=True)
    if not sized:
        raise jl.InputError("give a FILE, or both --lambda and --rho, or --lambda with --rate or --checks")
    source.refuse_reading(reading._replace(circulant=None), "--lambda")
    return source.Source(parse_lambda(lam, perspective))  # type: ignore[arg-type]


def _show(result: "jl.Build", method: str) -> None:
    tables.counts(result.node_counts)
    checks, columns = result.matrix.shape
    rows = tables.size(columns, checks, result.rank, len(result.punctured))
    if z := result.circulant:
        rows.append(("circulant size Z", f"{z:,}, in {checks // z:,} by {columns // z:,} blocks"))
    rows.append(("girth", str(result.girth or "no cycle")))
    proved = f"no stopping set below {result.proved_below}, by exhaustive search"
    rows.append(("proved", proved if result.proved_below > 1 else "nothing: --s-min asks for a proof"))
    if result.searched_below > result.proved_below:
        rows.append(("searched only", f"sampling found none below {result.searched_below}"))
    if method == "rejection":
        rows.append(("graphs drawn", f"{result.draws:,}"))
    tables.facts(rows)


def _note_new_degrees(result: "jl.Build", e: "jl.Ensemble | jl.MultiEdge") -> None:
    if extra := sorted(set(result.node_counts.checks) - set(e.edge_degrees()[1])):
        count = sum(result.node_counts.checks[d] for d in extra)
        tables.show(
            f"Note: to match the edge totals at this n, {count} checks have degree "
            f"{' or '.join(map(str, extra))}.",
            stderr=True,
        )
