"""`jaxldpc search`"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc import decoders
from jaxldpc.cli import options as o, runtime, tables
from jaxldpc.cli.decoder_flags import decodes

if TYPE_CHECKING:
    from jaxldpc.results import Search


@decodes
def search(
    n: o.Length,
    max_var_degree: Annotated[int, o.MAX_VAR_DEGREE],
    max_check_degree: Annotated[int, o.MAX_CHECK_DEGREE],
    out: o.MatrixOut,
    epsilon: o.AnyEpsilon = None,
    ebn0: o.EbN0 = None,
    esn0: o.EsN0 = None,
    sigma: o.Sigma = None,
    crossover: o.Crossover = None,
    channel: o.Channel = None,
    target: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="The block failure probability to stay under.")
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
    encodable: o.Encodable = False,
    max_edges: o.MaxEdges = None,
    min_var_degree: o.MinVarDegree = None,
    girth: Annotated[int | None, o.whole("Leave no shorter cycle.")] = None,
    time_limit: o.TimeLimit = 600,
    seed: Annotated[int, o.whole("Seeds the graphs and the frames.")] = 0,
    threads: o.Threads = None,
    no_padding: o.NoPadding = False,
    as_json: o.Json = False,
    decoding: Any = None,
) -> None:
    """Find the best matrix for a target or a rate, with evidence. Ctrl-C keeps the best so far.

    With --channel, --rate, --target and no level, find the worst level at which the target is met.

    \b
    Examples:
      jaxldpc search --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --out code.alist
      jaxldpc search --n 1944 --rate 0.5 --channel awgn --target 1e-4 \\
        --circulant 81 --encodable --max-var-degree 11 --max-check-degree 9 \\
        --decoder offset-min-sum --bits 6 --iterations 5 --out code.qc
    """
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        found = jl.search(
            n=n,
            epsilon=epsilon,
            sigma=sigma,
            ebn0=ebn0,
            esn0=esn0,
            crossover=crossover,
            channel=channel,
            **decoding,
            target=target,
            rate=rate,
            circulant=circulant,
            puncture=puncture,
            encodable=encodable,
            max_edges=max_edges,
            min_var_degree=min_var_degree,
            girth=girth,
            max_var_degree=max_var_degree,
            max_check_degree=max_check_degree,
            time_limit=time_limit,
            seed=seed,
            out=out,
            padding=not no_padding,
            threads=threads,
            progress=runtime.starting_jax(progress),
        )
    from jaxldpc.stored.search_file import search_record

    runtime.wrote(out)
    runtime.wrote(out.parent / str(found.report_file))
    if as_json:
        runtime.print_json(search_record(found))
    else:
        tables.counts(found.node_counts)
        tables.facts(_facts(found))
    tables.notes(found.notes)
    if found.interrupted:
        raise typer.Abort


def _facts(found: "Search") -> tables.Facts:
    checks, bits = found.matrix.shape
    rows = tables.size(bits, checks, found.rank, len(found.punctured))
    if z := found.circulant:
        rows.append(("base matrix", f"{checks // z} by {bits // z}, with Z = {z}"))
    failure = "block error" if found.iterations else "block erasure"
    assert found.interval
    if found.verified:
        word = "verified" if found.problem.target else "measured"
        frames = f"{found.failures:,} failures in {found.frames:,} fresh frames"
        rows.append((f"{word} {failure} rate [95%]", tables.estimate(found.probability, found.interval)))
        rows.append(("  from", f"{frames} at {tables.named(found.levels)}"))
    else:
        rows.append((f"estimated {failure} rate [95%]", tables.estimate(found.probability, found.interval)))
        rows.append(("  from", f"importance sampling at {tables.named(found.levels)}, not verified"))
    if found.iterations:
        rows.append(("  by", decoders.described(found.decoder, found.decoder_settings)))
        rows.append(("  counting", f"{found.count} bits"))
    return [
        *rows,
        *tables.efficiency(found.efficiency),
        *tables.bounds(found.bounds, found.rate, found.levels),
        ("matrices built", str(found.candidates)),
    ]
