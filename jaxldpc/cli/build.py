"""`jaxldpc build`"""

from pathlib import Path
from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.base import limits
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.formats.records import counts_record


def build(
    out: o.MatrixOut,
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A design file.")] = None,
    lam: o.Lambda = None,
    rho: o.Rho = None,
    perspective: o.Perspective = "edge",
    n: o.FileLength = None,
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
    as_json: o.Json = False,
) -> None:
    """Build a parity-check matrix for a degree distribution.

    \b
    Example:
      jaxldpc build design.json --out code.alist
    """
    from jaxldpc.formats.matrix_file import check_random_name

    o.check_outputs(out, None, file)
    check_random_name(out)
    given = source.load(file, lam, rho, perspective).overridden(n, s_min, epsilon)
    if not isinstance(given.subject, jl.Ensemble):
        raise jl.InputError(
            f"{file} is a matrix already: build takes a design file, or --lambda, --rho and --n"
        )
    n = limits.whole("n", given.length("build"), limits.MIN_LENGTH, limits.MAX_NODES)
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        result = jl.build(
            given.subject,
            n,
            s_min=given.s_min,
            epsilon=given.epsilon,
            method=method,
            seed=seed,
            time_limit=time_limit,
            out=out,
            threads=threads,
            progress=progress,
        )
    runtime.wrote(out)
    checks = result.matrix.shape[0]
    if as_json:
        record = {key: value for key, value in vars(result).items() if key != "matrix"}
        runtime.print_json(
            {"n": n, "checks": checks, "seed": seed} | record | counts_record(result.node_counts)
        )
    else:
        tables.counts(result.node_counts)
        proved = f"no stopping set below {result.proved_below}, by exhaustive search"
        rows = [
            *tables.size(n, checks, result.rank),
            ("proved", proved if result.proved_below > 1 else "nothing: --s-min asks for a proof"),
        ]
        if result.searched_below > result.proved_below:
            rows.append(("searched only", f"sampling found none below {result.searched_below}"))
        tables.facts(rows + [("graphs drawn", f"{result.draws:,}")] * (method == "rejection"))
    if extra := sorted(set(result.node_counts.checks) - set(given.subject.edge_degrees()[1])):
        count = sum(result.node_counts.checks[d] for d in extra)
        tables.show(
            f"Note: to match the edge totals at this n, {count} checks have degree "
            f"{' or '.join(map(str, extra))}.",
            stderr=True,
        )
