"""`jaxldpc search`"""

from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.cli import options as o, runtime, tables


def search(
    n: o.Length,
    epsilon: o.Epsilon,
    max_var_degree: Annotated[int, o.MAX_VAR_DEGREE],
    max_check_degree: Annotated[int, o.MAX_CHECK_DEGREE],
    out: o.MatrixOut,
    target: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="The block erasure probability to stay under.")
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="Find the lowest probability at this true rate or more."),
    ] = None,
    circulant: Annotated[
        int | None, typer.Option(parser=o.count, metavar="Z", help="Quasi-cyclic, with Z by Z blocks.")
    ] = None,
    puncture: Annotated[
        bool, typer.Option("--puncture", help="Allow punctured and degree-1 bits. --n counts those sent.")
    ] = False,
    time_limit: o.TimeLimit = 600,
    seed: Annotated[int, o.whole("Seeds the graphs and the frames.")] = 0,
    threads: o.Threads = None,
    as_json: o.Json = False,
) -> None:
    """Find the best matrix for a target or a rate, verified by simulation. Ctrl-C keeps the best so far.

    \b
    Examples:
      jaxldpc search --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --out code.alist
      jaxldpc search --n 2080 --epsilon 0.42 --rate 0.5 --circulant 104 \\
        --puncture --max-var-degree 9 --max-check-degree 10 --out code.qc
    """
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        found = jl.search(
            n=n,
            epsilon=epsilon,
            target=target,
            rate=rate,
            circulant=circulant,
            puncture=puncture,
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
        checks, bits = found.matrix.shape
        rows = tables.size(bits, checks, found.rank, len(found.punctured))
        if z := found.circulant:
            rows.append(("base matrix", f"{checks // z} by {bits // z}, with Z = {z}"))
        if found.interval:
            rows += [
                (
                    f"{'verified' if target else 'measured'} block erasure rate [95%]",
                    tables.estimate(found.probability, found.interval),
                ),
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
