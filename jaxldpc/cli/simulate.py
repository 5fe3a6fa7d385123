"""`jaxldpc simulate`: one call of the library for each curve, and the tables of what was counted."""

import itertools
import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import ONLY_MATRICES_MATCH, printable
from jaxldpc.base.probability import LEVELS, Note
from jaxldpc.cli import cluster, flags, parsing as p, runtime, source, tables
from jaxldpc.cli.parsing import Flag, FlagGroup, Keywords
from jaxldpc.files.reading import Reading

if TYPE_CHECKING:
    from jaxldpc.simulation.rare import Estimate

_SIZES_SHOWN = 4


class _Subject(NamedTuple):
    label: str
    """Empty if it is the only one."""
    file: str
    given: source.Source
    keywords: Keywords
    """Those that differ from curve to curve."""


@p.takes(
    flags.CODE.changed(
        Flag("FILE", p.PATHS, "A design file, a protograph or a matrix; several to compare.", key="files"),
    ),
    flags.LEVELS.changed(
        Flag("--target", p.NUMBER, "In place of levels: find the one with this block failure rate.")
    ),
    flags.MATRIX_DECODER.changed(flags.S_MIN),
    FlagGroup(
        "Work",
        Flag("--frames", p.WHOLE, "Stop each level after this many frames."),
        Flag(
            "--failures",
            p.WHOLE,
            "Or after this many failures. With neither: 100 failures or 1e7 frames (1e5 with --harq), and "
            "400 failures near a --target.",
        ),
        Flag("--rare", p.SWITCH, "Estimate by importance sampling, down to 1e-12 and below.", False),
        Flag("--time-limit", p.SECONDS, "For all levels together. Default: none, or 60 with --rare."),
        flags.SEED,
        flags.THREADS,
        flags.SCHEDULER,
    ),
    flags.MATCHING.changed(
        Flag("--sent", p.NUMBERS, "Send only this many of the matrix's first bits. Each length is a curve."),
        Flag("--harq", p.SWITCH, "After each failure, send the bits up to the next --sent.", False),
    ),
    flags.READING,
    flags.output(
        Flag("--out", p.PATH, "Save the counts as JSON. Run the command again to resume."), flags.PLOT
    ),
)
def simulate(
    files: list[Path] | None,
    code: Keywords,
    level: Keywords,
    target: float | None,
    decoding: Keywords,
    as_searched: bool,
    s_min: int | None,
    time_limit: float | None,
    scheduler: str | None,
    matching: Keywords,
    reading: Keywords,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Measure the error rates of a matrix or an ensemble.

    A LIST is a,b,c or start:stop:step, or start:stop:x2 to double. A design file's level and decoder stand
    for the flags that are not given. Ctrl-C prints the counts so far.

    \b
    Examples:
      jaxldpc simulate code.alist --ebn0 1:2:0.25 --plot curve.png
      jaxldpc simulate code.qc --as-searched --target 1e-4
      jaxldpc simulate code.alist --epsilon 0.4 --rare
      jaxldpc simulate code.alist --epsilon 0.45 --frames 1e10 --out c.json
      jaxldpc simulate mother.qc --sent 1560,2080,3120 --harq --esn0 -3:2:0.5
      jaxldpc simulate a.qc b.qc --target 1e-4 --plot both.png \\
        --decoder offset-min-sum --bits 6 --iterations 5 --count information
    """
    paths: list[Any] = files or [None]
    names, matchings = _names(paths), _matchings(**matching)
    outs = _outs(out, len(paths) * len(matchings))
    for each, path in itertools.product(outs, paths):
        runtime.check_outputs(each, plot, path)
    if keywords["rare"] and scheduler:
        raise jl.InputError("--scheduler is for plain simulation: --rare runs on this machine")
    curves = []
    for path, name in zip(paths, names, strict=True):
        stored = source.load(path, Reading.of(**reading), **code)
        given = stored.as_searched(level, decoding) if as_searched else stored.on(**level)
        own = _where(given, level, target) | _decoding(given, decoding)
        own["n"] = given.length("simulating an ensemble")
        own["s_min"] = stored.counting.get("s_min", 1) if s_min is None else s_min
        for label, cut in matchings.items():
            label = ", ".join(filter(None, (printable(name), label)))
            curves.append(_Subject(label, name or (path.name if path else ""), given, own | cut))
    _check_later_curves(curves)

    budget = Budget.of(time_limit, valid.RARE_SECONDS * len(curves) if keywords["rare"] else math.inf)
    results: dict[str, jl.Simulation] = {}
    with runtime.progress_bar() as progress, cluster.executor(scheduler, out) as executor:
        for done, curve in enumerate(curves):
            results[curve.label] = result = jl.simulate(
                curve.given.subject,
                **curve.keywords,
                **keywords,
                time_limit=budget.anew(max(budget.left, min(1, budget.seconds)) / (len(curves) - done)),
                out=outs[done],
                executor=executor,
                progress=partial(_labelled, progress, curve.label),
            )
            if result.interrupted:
                break
    _report(results, curves, as_json)
    for each in outs:
        if each and each.exists():
            runtime.wrote(each)
    if plot and any(result.points for result in results.values()):
        runtime.save_figure(partial(_figure, results, curves[0]), plot, out)
    if result.interrupted:
        raise typer.Abort


def _names(paths: list[Any]) -> list[str]:
    """One code needs none. Several go by their files' names, or by their paths if those clash."""
    if len(paths) == 1:
        return [""]
    if len({path.resolve() for path in paths}) < len(paths):
        raise jl.InputError("the same FILE is given twice")
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else [str(path) for path in paths]


def _matchings(sent: list[float] | None = None, **others: Any) -> dict[str, Keywords]:
    """The keywords of rate matching for each of a file's curves, by its label."""
    lengths = [int(length) if length.is_integer() else length for length in sent or ()]
    if others["harq"] or len(lengths) < 2:
        return {"": others | {"sent": lengths or None}}
    if len(set(lengths)) < len(lengths):
        raise jl.InputError("--sent has the same length twice")
    return {f"{length:,} sent": others | {"sent": [length]} for length in lengths}


def _outs(out: Path | None, curves: int) -> list[Path | None]:
    """Several curves each keep their counts in a file of their own, numbered from 1."""
    if out is None or curves == 1:
        return [out] * curves
    return [out.with_suffix(f".{number}{out.suffix}") for number in range(1, curves + 1)]


def _where(given: source.Source, level: Keywords, target: float | None) -> Keywords:
    """The channel, and its levels or the target. A target takes the place of a design file's level."""
    if target is not None:
        return level | {"channel": given.channel, "target": target}
    if not given.levels:
        listed = ", ".join(f"--{name}" for name in LEVELS)
        raise jl.InputError(f"give one of {listed}, as a level, a list or a range; or --target")
    return {"channel": given.channel} | given.levels


def _decoding(given: source.Source, typed: Keywords) -> Keywords:
    """A file's own decoder stands for the flags that are not given, if the channel can be run with it."""
    if given.channel == "erasure" and isinstance(given.decoding.get("decoder"), jl.Decoder):
        message = "The design's cap on iterations is not simulated: on erasures a decoder runs to the end."
        tables.notes([Note("no_cap", message)])
        return flags.decoder_keywords({"count": given.decoding["count"]} | typed)
    return flags.decoder_keywords(typed, given.decoding)


def _check_later_curves(curves: list[_Subject]) -> None:
    """Refuse now what would be refused only after the curves before it had run."""
    for _, _, given, keywords in curves[1:]:
        if any(keywords.get(name) != curves[0].keywords.get(name) for name in ("channel", *LEVELS)):
            raise jl.InputError(
                "the files are for different channels or levels: give the ones to compare them at"
            )
        for sent in keywords["sent"] or ([None] if keywords["shorten"] else []):
            if not given.is_matrix:
                raise jl.InputError(ONLY_MATRICES_MATCH)
            with warnings.catch_warnings(action="ignore"):  # the result has them as notes
                given.subject.matched(sent, keywords["shorten"])


def _labelled(progress: Callable[[str, float], None], label: str, stage: str, done: float) -> None:
    progress(f"{label}, {stage}" if label else stage, done)


def _figure(results: dict[str, "jl.Simulation"], curve: _Subject) -> Any:
    """Several curves are drawn beside the bound, and one over the prediction for its ensemble."""
    if curve.label:
        return jl.plot_simulation(results)
    result = results[""]
    target = result.crossing.target if result.crossing else curve.given.target
    return jl.plot_simulation(result, None if result.harq else _analysis(result, curve), target)


def _analysis(result: "jl.Simulation", curve: _Subject) -> "jl.Analysis | None":
    """Of the ensemble under the same decoder, for the curve under the points."""
    given, link, real = curve.given, result.link, result.link.real_decoder
    is_ideal = (real.scale is None and real.converges if real else link.is_peeled) and result.count == "all"
    keywords: Keywords
    if is_ideal and not isinstance(given.subject, jl.Protograph):
        keywords = given.counting | {"s_min": result.s_min} if link.is_peeled else {}
    elif real:
        keywords = {"decoder": real, "count": result.count, "s_min": result.s_min}
    elif given.decoding:
        keywords = given.decoding
    else:
        return None
    keywords = keywords | {
        "sent": curve.keywords["sent"] and result.sent,
        "shorten": curve.keywords["shorten"],
    }
    print("Predicting the ensemble's curve, for the plot...", file=sys.stderr, flush=True)
    runtime.start_jax()
    try:
        analysis = jl.analyze(given.subject, given.n, **keywords, channel=link.channel, quick=True)
    except jl.InputError as cause:
        tables.notes([Note("no_ensemble", f"The plot has no predicted curve: {cause}.")])
        return None
    if not isinstance(analysis, jl.MatrixAnalysis):
        return analysis
    tables.notes(note for note in analysis.notes if note.code != "no_effect")
    return analysis.ensemble


def _report(results: dict[str, "jl.Simulation"], curves: list[_Subject], as_json: bool) -> None:
    """Ctrl-C may have left fewer results than curves."""
    if as_json:
        records = [{"file": curve.file} | results[curve.label].record() for curve in curves[: len(results)]]
        runtime.print_json({"simulations": records} if len(curves) > 1 else results[""].record())
    for (label, _, given, _), result in zip(curves, results.values(), strict=False):
        if not as_json:
            show = _show_estimates if result.estimated else _show_harq if result.harq else _show_counts
            show(result, _title(result, label))
            if isinstance(given.subject, jl.Ensemble | jl.MultiEdge):
                tables.ensemble_degrees(given.subject)
        tables.notes(Note(code, f"{label}: {text}" if label else text) for code, text in result.notes)
    crossings = {label: result.crossing for label, result in results.items() if result.crossing}
    if crossings and not as_json:
        first = next(iter(crossings.values()))
        rows = [
            (label or "the code", tables.estimate(at.level, at.interval, ".4g"))
            for label, at in crossings.items()
        ]
        tables.grid(["", f"{result.unit} [95%]"], rows, f"Block rate {first.target:g}, {first.evidence}")


def _title(result: "jl.Simulation", label: str) -> str:
    """What was simulated, and what was counted."""
    counted = f"failures of {result.s_min} bits or more" if result.s_min > 1 else "every failure"
    counted += "" if result.count == "all" else f" of the {result.count} bits"
    text = f"{label}: " if label else ""
    text += f"n = {result.sent:,}, {result.link.channel.adjective} channel, counting {counted}"
    text += f"; Eb/N0 is at rate {result.rate:.4f}" if result.link.unit.needs_rate else ""
    return f"{text}\n{result.link.decoder.description}"


def _show_points(result: "jl.Simulation", title: str, columns: dict[str, Callable[[Any], str]]) -> None:
    """A row for each level. ``columns`` make a point's cells, by their headers."""
    rows = (
        [f"{point.levels[result.unit]:g}", *(cell(point) for cell in columns.values())]
        for point in result.points
    )
    tables.grid([result.unit, *columns], rows, title)


def _rate(point: Any) -> str:
    return tables.estimate(point.probability, point.interval or (0, 1))


def _show_counts(result: "jl.Simulation", title: str) -> None:
    columns: dict[str, Callable[[Any], str]] = {
        "block rate [95%]": _rate,
        "frames": lambda point: f"{point.frames:,}",
        "small": lambda point: f"{point.small_failures:,}",
        "large": lambda point: f"{point.large_failures:,}",
        "bit rate [95%]": lambda point: tables.estimate(point.bit_probability, point.bit_interval),
    }
    if result.iterations:
        columns["iterations"] = lambda point: f"{point.mean_iterations:.2f}"
        columns["codewords"] = lambda point: f"{point.wrong_codewords:,}"
    _show_points(result, f"{title}\nfailures are small (at most 30 bits are left) or large", columns)


def _show_harq(result: "jl.Simulation", title: str) -> None:
    lengths = " then ".join(f"{length:,}" for length in result.harq or ())
    title += f"\nincremental redundancy: {lengths} bits in all"
    columns: dict[str, Callable[[Any], str]] = {
        "throughput [95%]": lambda point: tables.estimate(point.throughput, point.throughput_interval, ".4f"),
        "loss [95%]": _rate,
        "transmissions": lambda point: f"{point.mean_transmissions:.3f}",
        "frames": lambda point: f"{point.frames:,}",
        "failures after each": lambda point: "  ".join(f"{count:,}" for count in point.failures_after),
    }
    _show_points(result, f"{title}\nthroughput is in information bits for each sent bit", columns)


def _show_estimates(result: "jl.Simulation", title: str) -> None:
    """Then what the samplers saw: at each level, or at the one that is nearest to the target's."""
    if not (points := result.points):
        return
    title += "\nestimated by importance sampling, not verified"
    title += f"\na failure of the floor leaves at most {points[0].floor_bits:,} bits"
    columns: dict[str, Callable[[Any], str]] = {
        "block rate [95%]": _rate,
        "waterfall": lambda point: _rate(point.waterfall),
        "floor": lambda point: _rate(point.floor),
    }
    _show_points(result, title, columns)
    if crossing := result.crossing:
        points = (min(points, key=lambda point: abs(point.levels[result.unit] - crossing.level)),)
    for point in points:
        where = f"{result.unit} {point.levels[result.unit]:g}"
        tables.show(f"What was seen at {where}, in {point.seconds:.0f} s", style="bold")
        tables.facts(_seen(point))
        tables.notes(point.notes)


def _seen(point: "Estimate") -> tables.Facts:
    sets = point.sets
    rows = [("  failures that were met", tables.estimate(point.probability, point.seen_interval))]
    for s in point.samplings:
        samples = f"{s.samples:,} samples ({s.effective:,.0f} effective)"
        rows.append((f"  {s.method}", f"{s.probability:.3g}, from {s.failures:,} failures in {samples}"))
    if sets.sizes:
        smallest = ", ".join(
            f"{count:,} of {size} bits" for size, count in list(sets.sizes.items())[:_SIZES_SHOWN]
        )
        rows.append((f"  {sets.kind} sets", f"{sum(sets.sizes.values()):,}; the smallest: {smallest}"))
    if sets.met_again is not None:
        rows.append(("  found more than once", f"{sets.met_again:.0%} of those sets' weight"))
    if sets.complete:
        rows.append(("  searched in full", f"stopping sets and codewords of up to {sets.complete} bits"))
    return rows
