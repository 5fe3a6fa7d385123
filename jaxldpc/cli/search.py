"""`jaxldpc search`"""

from pathlib import Path
from typing import Any

import typer

import jaxldpc as jl
from jaxldpc.cli import flags, parsing as p, runtime, tables
from jaxldpc.cli.parsing import Flag, FlagGroup, Keywords


@p.takes(
    FlagGroup(
        "Requirement",
        Flag("--n", p.WHOLES, "The block length in bits, or several for a nested family.", p.REQUIRED),
        Flag("--target", p.NUMBER, "The block failure probability to stay under."),
        Flag("--rate", p.NUMBER, "Find the lowest probability at this true rate or more."),
        Flag("--k", p.WHOLE, "In place of --rate: the information bits, which a family's members share."),
    ),
    flags.LEVEL,
    FlagGroup("Degrees", *(flag._replace(default=p.REQUIRED) for flag in flags.LARGEST_DEGREES)),
    flags.STRUCTURE.changed(
        Flag("--max-edges", p.WHOLES, "The most ones in the matrix, or in each member."), flags.GIRTH
    ),
    flags.DECODER,
    FlagGroup(
        "Work", flags.TIME_LIMIT, flags.SEED._replace(help="Seeds the graphs and the frames."), flags.THREADS
    ),
    flags.output(
        flags.MATRIX_OUT,
        flags.NO_PADDING,
        flags.PLOT._replace(help="Draw the level against the rate, beside the bound."),
    ),
)
def search(decoding: Keywords, out: Path, plot: Path | None, as_json: bool, **keywords: Any) -> None:
    """Find the best matrix for a target or a rate, with evidence.

    With --channel, --rate, --target and no level, find the worst level at which the target is met.
    With --k and several lengths, do that for a nested family, in one matrix.
    The report is written beside the matrix, and Ctrl-C keeps the best so far.

    \b
    Examples:
      jaxldpc search --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --out code.alist
      jaxldpc search --n 1944 --rate 0.5 --channel awgn --target 1e-4 \\
        --circulant 81 --encodable --max-var-degree 11 --max-check-degree 9 \\
        --decoder offset-min-sum --bits 6 --iterations 5 --out code.qc
    """
    runtime.check_outputs(out if plot else None, plot)
    keywords |= flags.decoder_keywords(decoding)
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        found = jl.search(**keywords, out=out, progress=runtime.starting_jax(progress))
    runtime.wrote(out)
    runtime.wrote(out.parent / str(found.report_file))
    if as_json:
        from jaxldpc.files.search_file import search_record  # Numba is slow to import

        runtime.print_json(search_record(found))
    else:
        tables.facts(_facts(found))
        _show_members(found)
        tables.matrix_degrees(found.node_counts)
    if plot:
        runtime.save_figure(lambda: jl.plot_search(found), plot, out)
    tables.notes(found.notes)
    if found.interrupted:
        raise typer.Abort


def _facts(found: "jl.Search") -> tables.Facts:
    link, (checks, bits) = found.problem.link, found.matrix.shape
    evidence, origin = "estimated", f"importance sampling, not verified, at {tables.named(found.levels)}"
    if found.verified:
        evidence = "verified" if found.problem.target else "measured"
        origin = (
            f"{found.failures:,} failures in {found.frames:,} fresh frames at {tables.named(found.levels)}"
        )
    rows = tables.size_facts(bits, checks, found.rank, len(found.punctured), found.circulant)
    rows.append((f"{evidence} block {'error' if link.real_decoder else 'erasure'} rate [95%]", _rate(found)))
    rows.append(("  from", origin))
    if link.real_decoder:
        rows += [("  by", link.decoder.description), ("  counting", f"{found.count} bits")]
    if found.crossing:
        rows.append(
            (f"crosses {found.crossing.target:g} at {link.channel.usual_unit.name} [95%]", _crossing(found))
        )
    return [
        *rows,
        *tables.word_facts(found),
        *tables.efficiency_facts(found.efficiency),
        *tables.bound_facts(found.bounds, found.rate, found.levels),
        ("matrices built", str(found.candidates)),
    ]


def _show_members(found: "jl.Search") -> None:
    unit, rows = found.problem.link.channel.usual_unit.name, []
    for member in found.members:
        level, bound = member.levels[unit], member.bounds._asdict()["normal_level"]
        size = f"{member.problem.n:,}", f"{member.rate:.4f}", f"{member.matrix.nnz:,}"
        rate = f"{_rate(member)} {'verified' if member.verified else 'estimated'}"
        rows.append((*size, f"{level:.4g}", f"{level - bound:+.3g}", rate, _crossing(member)))
    if rows:
        headers = "n", "rate", "edges", unit, "from bound", "block error rate [95%]", "crosses the target at"
        tables.grid(headers, rows, "Members")


def _rate(found: "jl.Search") -> str:
    assert found.interval
    return tables.estimate(found.probability, found.interval)


def _crossing(found: "jl.Search") -> str:
    return tables.estimate(found.crossing.level, found.crossing.interval, ".4g") if found.crossing else ""
