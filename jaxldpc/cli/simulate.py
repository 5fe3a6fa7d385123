"""`jaxldpc simulate`"""

import itertools
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
from jaxldpc.base.text import printable
from jaxldpc.cli import (
    cluster,
    curves,
    estimates,
    harq as retransmissions,
    options as o,
    runtime,
    source,
    tables,
)
from jaxldpc.cli.decoder_flags import decodes_files, keywords
from jaxldpc.cli.reading_flags import reads_matrices
from jaxldpc.files.reading import PLAIN, Reading
from jaxldpc.results import Analysis, MatrixAnalysis
from jaxldpc.values import channels
from jaxldpc.values.link import Link

if TYPE_CHECKING:
    from jaxldpc.results import Simulation


class _Run(NamedTuple):
    """One curve."""

    label: str
    file: str
    given: source.Source
    options: dict[str, Any]


@decodes_files
@reads_matrices()
def simulate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...", help="A design file, a protograph or a matrix; several to compare."
        ),
    ] = None,
    lam: o.Lambda = None,
    rho: o.Rho = None,
    perspective: o.Perspective = "edge",
    n: o.FileLength = None,
    epsilon: Annotated[list[str] | None, o.listed("Erasure probabilities (default: the design's)")] = None,
    ebn0: o.EbN0s = None,
    esn0: o.EsN0s = None,
    sigma: o.Sigmas = None,
    crossover: o.Crossovers = None,
    channel: o.Channel = None,
    target: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="In place of levels: find the one with this block failure rate."),
    ] = None,
    frames: Annotated[int | None, o.whole("Stop each level after this many frames.")] = None,
    failures: Annotated[
        int | None,
        o.whole(
            "Or after this many failures. With neither: 100, or 1e7 frames (1e5 with --harq); "
            "400 near a --target."
        ),
    ] = None,
    sent: Annotated[
        list[str] | None,
        o.listed("Rate matching: send only the matrix's first bits. A curve for each length"),
    ] = None,
    shorten: o.Shorten = 0,
    harq: Annotated[
        bool, typer.Option("--harq", help="After each failure, send the bits up to the next --sent.")
    ] = False,
    rare: Annotated[
        bool, typer.Option("--rare", help="Estimate by importance sampling, down to 1e-12 and below.")
    ] = False,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For all levels together. Default: none, or 60 with --rare."),
    ] = None,
    s_min: o.FileSMin = None,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the counts as JSON. Run the command again to resume."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
    reading: Reading = PLAIN,
    flags: Any = None,
) -> None:
    """Measure error rates of a matrix or an ensemble. Ctrl-C prints the counts so far.

    \b
    Example:
      jaxldpc simulate code.alist --epsilon 0.49:0.53:0.01 --plot curve.png
      jaxldpc simulate code.alist --ebn0 1:2:0.25
      jaxldpc simulate code.alist --epsilon 0.4 --rare
      jaxldpc simulate code.alist --epsilon 0.45 --frames 1e10 --out counts.json
      jaxldpc simulate mother.qc --sent 1560,2080,3120 --harq --esn0 -3:2:0.5
      jaxldpc simulate a.qc b.qc --target 1e-4 --plot both.png \\
        --decoder offset-min-sum --bits 6 --iterations 5 --count information
    """
    paths: list[Any] = list(files) if files else [None]
    matchings = _matchings(sent, shorten, harq)
    names, outs = _names(paths), _outs(out, len(paths) * len(matchings))
    for each, path in itertools.product(outs, paths):
        o.check_outputs(each, plot, path)
    if rare and scheduler:
        raise jl.InputError("--scheduler is for plain simulation: --rare runs on this machine")
    typed = {"epsilon": epsilon, "ebn0": ebn0, "esn0": esn0, "sigma": sigma, "crossover": crossover}
    sources = [source.load(path, lam, rho, perspective, reading).overridden(n, s_min) for path in paths]
    where = _where(sources[0], channel, target, typed)
    if any(_where(given, channel, target, typed) != where for given in sources[1:]):
        raise jl.InputError(
            "the files are for different channels or levels: give the ones to compare them at"
        )
    runs = [
        run
        for path, name, given in zip(paths, names, sources, strict=True)
        for run in _runs(path, name, given, _decoding(given, flags, where), matchings)
    ]
    budget, results = Budget.of(time_limit, valid.RARE_SECONDS * len(runs) if rare else math.inf), {}
    with runtime.progress_bar() as progress, cluster.executor(scheduler, _resume(out)) as executor:
        for done, (label, _, given, options) in enumerate(runs):
            results[label] = result = jl.simulate(
                given.subject,
                **where,
                **options,
                frames=frames,
                failures=failures,
                s_min=given.s_min,
                rare=rare,
                time_limit=budget.anew(max(budget.left, min(1, budget.seconds)) / (len(runs) - done)),
                seed=seed,
                threads=threads,
                out=outs[done],
                executor=executor,
                progress=partial(_labelled, progress, label),
            )
            if result.interrupted:
                break
    _report(results, runs, as_json)
    for each in outs:
        if each and each.exists():
            runtime.wrote(each)
    if plot and any(result.points for result in results.values()):
        runtime.save_figure(partial(_figure, results, runs[0]), plot, out)
    if result.interrupted:
        raise typer.Abort


def _matchings(sent: list[str] | None, shorten: int, harq: bool) -> dict[str, dict[str, Any]]:
    """The keywords of rate matching for each of a file's curves, by its label."""
    lengths = [valid.whole("sent", v, 1, valid.MAX_LENGTH) for v in o.values("--sent", sent)] if sent else []
    if harq or len(lengths) < 2:
        return {"": {"sent": lengths or None, "shorten": shorten, "harq": harq}}
    if len(set(lengths)) < len(lengths):
        raise jl.InputError("--sent has the same length twice")
    return {f"{length:,} sent": {"sent": length, "shorten": shorten, "harq": False} for length in lengths}


def _runs(
    path: Path | None,
    name: str,
    given: source.Source,
    decoding: dict[str, Any],
    matchings: dict[str, dict[str, Any]],
) -> Iterator[_Run]:
    """Each is checked here, so that a bad length does not wait for the curves before it."""
    from jaxldpc.simulation.experiment import members_of

    for label, matching in matchings.items():
        members_of(given.subject, given.n, **matching)
        options = decoding | matching | {"n": given.length("simulating an ensemble")}
        yield _Run(
            ", ".join(filter(None, (printable(name), label))),
            name or (path.name if path else ""),
            given,
            options,
        )


def _names(paths: list[Any]) -> list[str]:
    """One code needs none. Several go by their files' names, or by their paths if those clash."""
    if len(paths) == 1:
        return [""]
    if len({path.resolve() for path in paths}) < len(paths):
        raise jl.InputError("the same FILE is given twice")
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else [str(path) for path in paths]


def _outs(out: Path | None, codes: int) -> list[Path | None]:
    """Several codes each keep their counts in a file of their own, numbered from 1."""
    if out is None or codes == 1:
        return [out] * codes
    return [out.with_suffix(f".{number}{out.suffix}") for number in range(1, codes + 1)]


def _where(
    given: source.Source, channel: str | None, target: float | None, flags: dict[str, Any]
) -> dict[str, Any]:
    """The channel, and its levels or the target. A design file's own stand for those that no flag gives."""
    own = given.unit if given.level is not None else None
    if channel is None and own and (target is not None or any(flags.get(u.name) for u in own.channel.units)):
        channel = own.channel.name
    unit, texts = channels.level_given(channel, **flags)
    if texts is not None:
        return {"channel": unit.channel, unit.name: o.values(f"--{unit.name}", texts), "target": target}
    if target is not None:
        return {"channel": channel, "target": target}
    if own is None or channel not in (None, own.channel.name):
        listed = ", ".join(f"--{name}" for name in flags)
        raise jl.InputError(f"give one of {listed}, as a level, a list or a range; or --target")
    return {"channel": own.channel, own.name: given.level}


def _decoding(given: source.Source, flags: dict[str, Any], where: dict[str, Any]) -> dict[str, Any]:
    """A design's own decoder stands for the flags that are not given, if the channel can be run with it."""
    if given.decoding and where["channel"]:
        try:
            Link.of(channels.named(where["channel"]).noise_unit, None, given.decoding["decoder"])
        except jl.InputError:
            message = (
                "The design's cap on iterations is not simulated: on erasures a decoder runs to the end."
            )
            tables.notes([Note("no_cap", message)])
            return keywords(flags | {"count": flags["count"] or given.decoding["count"]})
    return keywords(flags, given.decoding)


def _labelled(progress: Callable[[str, float], None], label: str, stage: str, done: float) -> None:
    progress(f"{label}, {stage}" if label else stage, done)


def _report(results: dict[str, "Simulation"], runs: list[_Run], as_json: bool) -> None:
    if as_json:
        records = [{"file": run.file} | results[run.label].record() for run in runs[: len(results)]]
        runtime.print_json({"simulations": records} if len(runs) > 1 else results[""].record())
    for (label, _, given, _), result in zip(runs, results.values(), strict=False):
        if not as_json:
            if isinstance(given.subject, jl.Ensemble | jl.MultiEdge):
                tables.degrees(given.subject)
            (estimates if result.estimated else retransmissions if result.harq else curves).show(
                result, label
            )
        tables.notes(
            note._replace(message=f"{label}: {note.message}") if label else note for note in result.notes
        )
    if not as_json:
        curves.crossings(results)


def _resume(out: Path | None) -> str:
    if out is None:
        return "Run the command again; with --out, the counts are kept and a simulation can be resumed."
    return f"The counts so far are in {out}: run the same command again to resume."


def _figure(results: dict[str, "Simulation"], run: _Run) -> Any:
    """Several codes are drawn beside the bound, and one over the prediction for its ensemble."""
    if "" not in results:
        return jl.plot_simulation(results)
    result = results[""]
    own = run.given.on(result.channel)  # another channel than the file's drops the file's settings
    target = result.crossing.target if result.crossing else own.target
    return jl.plot_simulation(result, None if result.harq else _analysis(own, result, run), target)


def _analysis(given: source.Source, result: "Simulation", run: _Run) -> Analysis | None:
    """Of the ensemble under the same decoder, for the curve under the points."""
    link, real = result.link, result.link.real_decoder
    is_ideal = (real.scale is None and real.converges if real else link.is_peeled) and result.count == "all"
    options: dict[str, Any]
    if is_ideal and not isinstance(given.subject, jl.Protograph):
        options = (
            {"s_min": given.s_min, "metric": given.metric, "model": given.model} if link.is_peeled else {}
        )
    elif result.decoder_settings:
        options = {
            "decoder": jl.Decoder(**result.decoder_settings),
            "count": result.count,
            "s_min": result.s_min,
        }
    elif given.decoding:
        options = given.decoding
    else:
        return None
    options = options | {"sent": run.options["sent"] and result.sent, "shorten": run.options["shorten"]}
    print("Predicting the ensemble's curve, for the plot...", file=sys.stderr, flush=True)
    runtime.start_jax()
    try:
        analysis = jl.analyze(given.subject, given.n, **options, channel=result.link.channel, quick=True)
    except jl.InputError as cause:
        tables.notes([Note("no_ensemble", f"The plot has no predicted curve: {cause}.")])
        return None
    if not isinstance(analysis, MatrixAnalysis):
        return analysis
    tables.notes(note for note in analysis.notes if note.code != "no_effect")
    return analysis.ensemble
