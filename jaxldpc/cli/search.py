"""`jaxldpc search`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc.cli import options as o, runtime, tables
from jaxldpc.cli.decoder_flags import decodes

if TYPE_CHECKING:
    from jaxldpc.results import Search


@decodes
def search(
    n: Annotated[
        str, typer.Option("--n", metavar="LIST", help="Block length in bits, or a,b,c for a nested family.")
    ],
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
    k: Annotated[
        int | None, o.whole("Or the information bits, which a family's members share.", "--k")
    ] = None,
    circulant: Annotated[
        int | None, typer.Option(parser=o.count, metavar="Z", help="Quasi-cyclic, with Z by Z blocks.")
    ] = None,
    puncture: Annotated[
        bool, typer.Option("--puncture", help="Allow punctured and degree-1 bits. --n counts those sent.")
    ] = False,
    encodable: o.Encodable = False,
    max_edges: Annotated[
        str | None, typer.Option(metavar="LIST", help="The most ones in the matrix, or in each member.")
    ] = None,
    min_var_degree: o.MinVarDegree = None,
    girth: Annotated[int | None, o.whole("Leave no shorter cycle.")] = None,
    time_limit: o.TimeLimit = 600,
    seed: Annotated[int, o.whole("Seeds the graphs and the frames.")] = 0,
    threads: o.Threads = None,
    no_padding: o.NoPadding = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the level against the rate, beside the bound.")
    ] = None,
    as_json: o.Json = False,
    decoding: Any = None,
) -> None:
    """Find the best matrix for a target or a rate, with evidence. Ctrl-C keeps the best so far.

    With --channel, --rate, --target and no level, find the worst level at which the target is met.
    With --k and a list for --n, do that for a nested family, in one matrix.

    \b
    Examples:
      jaxldpc search --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --out code.alist
      jaxldpc search --n 1944 --rate 0.5 --channel awgn --target 1e-4 \\
        --circulant 81 --encodable --max-var-degree 11 --max-check-degree 9 \\
        --decoder offset-min-sum --bits 6 --iterations 5 --out code.qc
    """
    o.check_outputs(out if plot else None, plot)
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        found = jl.search(
            n=_counts("--n", n),
            k=k,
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
            max_edges=None if max_edges is None else _counts("--max-edges", max_edges),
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
    from jaxldpc.files.search_file import search_record

    runtime.wrote(out)
    runtime.wrote(out.parent / str(found.report_file))
    if as_json:
        runtime.print_json(search_record(found))
    else:
        tables.counts(found.node_counts)
        tables.facts(_facts(found))
        _members(found)
    if plot:
        runtime.save_figure(lambda: jl.plot_search(found), plot, out)
    tables.notes(found.notes)
    if found.interrupted:
        raise typer.Abort


def _counts(name: str, text: str) -> list[int]:
    try:
        return [o.count(item) for item in text.split(",")]
    except typer.BadParameter as error:
        raise typer.BadParameter(error.message, param_hint=f"'{name}'") from None


def _crossing(found: "Search") -> str:
    if found.crossing is None:
        return ""
    low, high = found.crossing.interval
    return f"{found.crossing.level:.4g} [{low:.4g}, {high:.4g}]"


def _members(found: "Search") -> None:
    unit, rows = found.problem.link.channel.usual_unit.name, []
    for member in found.members:
        assert member.interval
        level, bound = member.levels[unit], member.bounds._asdict()["normal_level"]
        size = f"{member.problem.n:,}", f"{member.rate:.4f}", f"{member.matrix.nnz:,}"
        evidence = "verified" if member.verified else "estimated"
        rate = f"{tables.estimate(member.probability, member.interval)} {evidence}"
        rows.append((*size, f"{level:.4g}", f"{level - bound:+.3g}", rate, _crossing(member)))
    if rows:
        tables.grid(
            ("n", "rate", "edges", unit, "from bound", "block error rate [95%]", "crosses the target at"),
            rows,
            "Members",
        )


def _facts(found: "Search") -> tables.Facts:
    from jaxldpc.floors.codewords import word_report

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
        rows.append(("  by", found.problem.link.decoder.description))
        rows.append(("  counting", f"{found.count} bits"))
    if found.crossing:
        rows.append(
            (
                f"crosses {found.crossing.target:g} at {found.problem.link.channel.usual_unit.name} [95%]",
                _crossing(found),
            )
        )
    if found.lightest_words:
        rows += word_report(found.lightest_words, found.codeword_floor).rows
    return [
        *rows,
        *tables.efficiency(found.efficiency),
        *tables.bounds(found.bounds, found.rate, found.levels),
        ("matrices built", str(found.candidates)),
    ]
