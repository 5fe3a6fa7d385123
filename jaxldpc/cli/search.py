"""`jaxldpc search`"""

from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.cli import options as o, runtime, tables


def search(
    n: o.Length,
    epsilon: o.Epsilon,
    target: Annotated[
        float, typer.Option(metavar="NUMBER", help="The block erasure probability to stay under.")
    ],
    max_var_degree: Annotated[int, o.MAX_VAR_DEGREE],
    max_check_degree: Annotated[int, o.MAX_CHECK_DEGREE],
    out: o.MatrixOut,
    time_limit: o.TimeLimit = 600,
    seed: Annotated[int, o.whole("Seeds the graphs and the frames.")] = 0,
    threads: o.Threads = None,
    as_json: o.Json = False,
) -> None:
    """Find the highest-rate matrix that simulation verifies. Ctrl-C keeps the best so far.

    \b
    Example:
      jaxldpc search --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --out code.alist
    """
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        found = jl.search(
            n=n,
            epsilon=epsilon,
            target=target,
            max_var_degree=max_var_degree,
            max_check_degree=max_check_degree,
            time_limit=time_limit,
            seed=seed,
            out=out,
            threads=threads,
            progress=runtime.starting_jax(progress),
        )
    from jaxldpc.formats.search_file import search_record

    runtime.wrote(out)
    runtime.wrote(out.parent / str(found.report_file))
    if as_json:
        runtime.print_json(search_record(found))
    else:
        tables.counts(found.node_counts)
        rows = tables.size(n, found.matrix.shape[0], found.rank)
        if found.interval:
            rows += [
                ("verified block erasure rate [95%]", tables.estimate(found.probability, found.interval)),
                (
                    "  from",
                    f"{found.failures:,} failures in {found.frames:,} fresh frames at epsilon = {epsilon:g}",
                ),
            ]
        else:
            rows.append(("predicted block erasure probability", f"{found.probability:.3g}, not verified"))
        tables.facts(
            [*rows, *tables.bounds(found.bounds, found.rate), ("matrices built", str(found.candidates))]
        )
    tables.notes(found.notes)
    if found.interrupted:
        raise typer.Abort
