"""`jaxldpc design`, and `jaxldpc sweep`, which runs it over lists."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jaxldpc as jl
from jaxldpc.base import files, valid
from jaxldpc.cli import cluster, flags, parsing as p, runtime, source, tables
from jaxldpc.cli.parsing import Flag, FlagGroup, Keywords
from jaxldpc.files import sweep_file
from jaxldpc.files.design_file import design_record
from jaxldpc.files.records import FORMAT_VERSION, dumps

VERIFY_BITS, VERIFY_NOISY_BITS, VERIFY_FAILURES = 10**11, 2 * 10**9, 200
"""--verify stops after this many simulated bits, on erasures and on a noisy channel, or failures."""
LARGE_FAILURE = 31
"""On a noisy channel the model of the ideal decoder counts the failures of at least this many bits."""

_CIRCULANT = flags.CIRCULANT._replace(help="Design a protograph, for Z by Z blocks.")
_MODEL = flags.MODEL.changed(
    *(f._replace(help=f.help.replace("the design's, or ", "")) for f in flags.MODEL.flags)
)


@p.takes(
    FlagGroup(
        "Requirement",
        Flag("--n", p.WHOLE, "The block length in bits.", p.REQUIRED),
        Flag("--target", p.NUMBER, "Find the highest rate with at most this failure probability."),
        Flag("--rate", p.NUMBER, "Or find the lowest failure probability at this rate."),
    ),
    flags.LEVEL,
    flags.DEGREES,
    flags.STRUCTURE.changed(
        _CIRCULANT,
        Flag("--structure", p.PATH, "Choose the counts for this multi-edge design file's kinds of node."),
    ),
    flags.DECODER,
    _MODEL,
    flags.OPTIMISER,
    flags.output(
        Flag("--out", p.PATH, "Write the design as JSON."),
        Flag("--verify", p.SWITCH, "Simulate the ensemble, and print that beside the prediction.", False),
        flags.PLOT,
    ),
)
def design(
    level: Keywords,
    structure: Path | None,
    decoding: Keywords,
    out: Path | None,
    verify: bool,
    plot: Path | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Find the best degrees, or protograph, for a requirement.

    With --channel, --rate, --target and no level, find the worst level at which the target is met.
    Without --circulant, --puncture is for the erasure channel.

    \b
    Examples:
      jaxldpc design --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --s-min 6
      jaxldpc design --n 1944 --rate 0.5 --ebn0 2.7 --circulant 81 \\
        --encodable --max-var-degree 11 --max-check-degree 9 --starts 16 \\
        --decoder offset-min-sum --bits 6 --iterations 5 --count information
    """
    runtime.check_outputs(out and files.check_json(out), plot, structure)
    keywords["structure"] = structure and source.load(structure).subject
    decoding = flags.decoder_keywords(decoding)
    if verify:
        _check_verifiable(level, decoding, **keywords)
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        result = jl.design(**level, **decoding, **keywords, progress=runtime.starting_jax(progress))
        record, simulation = design_record(result), None
        if verify:
            if out:  # the design is safe before the simulation starts
                jl.write_design(result, out)
            simulation = _simulated(result, progress)
            record["simulation"] = simulation.points[0].record() if simulation.points else None
    if out:
        files.replace(out, dumps(record).encode())
        runtime.wrote(out)
    if as_json:
        runtime.print_json(record)
    else:
        _show(result, simulation, seeks_level=level.keys() <= {"channel"})
    tables.notes(result.notes)
    if plot and simulation:
        runtime.save_figure(
            lambda: jl.plot_simulation(simulation, result.analysis, result.problem.target), plot, out
        )
    elif plot:
        runtime.save_figure(lambda: jl.plot_curve(result), plot, out)


def _check_verifiable(level: Keywords, decoding: Keywords, n: int, circulant: int = 1, **others: Any) -> None:
    """Refuse now what `simulate` would refuse after the design."""
    if n > valid.MAX_NODES:
        raise jl.InputError(f"--verify simulates lengths of up to {valid.MAX_NODES:,}")
    is_erasure = "epsilon" in level or level.get("channel") == "erasure"
    if is_erasure and (circulant > 1 or not flags.is_ideal(decoding)):
        raise jl.InputError(
            "--verify cannot check this design: it is for a cap on iterations, and on erasures a simulated "
            "decoder runs to the end"
        )


def _simulated(result: "jl.Design", progress: Callable[[str, float], None]) -> "jl.Simulation":
    """The design, decoded and counted as the model has it."""
    problem, link, subject = result.problem, result.problem.link, result.ensemble
    keywords: Keywords = {"channel": link.channel, link.unit.name: link.level}
    if problem.circulant or link.count != "all":  # only a matrix has information bits
        subject = jl.build(subject, problem.n, seed=result.seed).code
    if decoder := link.real_decoder:  # a pair has no layers
        keywords["decoder"] = decoder if problem.circulant else decoder.changed(schedule="flooding")
    else:
        keywords["s_min"] = link.s_min if link.is_peeled else LARGE_FAILURE
    return jl.simulate(
        subject,
        **keywords,
        count=link.count,
        n=problem.n,
        frames=(VERIFY_BITS if link.is_peeled else VERIFY_NOISY_BITS) // problem.n + 1,
        failures=VERIFY_FAILURES,
        seed=result.seed,
        progress=progress,
    )


def _show(result: "jl.Design", simulation: "jl.Simulation | None", seeks_level: bool) -> None:
    """What was sought comes first: the level, the rate, or else the probability."""
    rows = tables.prediction_facts(result.analysis)
    for point in simulation.points if simulation else ():
        is_block = result.analysis.metric == "block"
        seen = (
            (point.probability, point.interval) if is_block else (point.bit_probability, point.bit_interval)
        )
        counts = f"{point.failures:,} failures in {point.frames:,} frames"
        rows.append(("  simulated [95% interval]", f"{tables.estimate(*seen)}, {counts}"))
    rows += tables.ensemble_facts(result.analysis)
    if seeks_level:
        rows.insert(0, ("worst level that meets the target", tables.named(result.prediction.levels)))
    elif result.problem.rate is None:
        rows.sort(key=lambda row: row[0] != "rate")
    tables.facts(rows + _optimum_facts(result))
    tables.ensemble_degrees(result.ensemble, result.analysis.node_counts)


def _optimum_facts(result: "jl.Design") -> tables.Facts:
    lost = result.start_rates.count(None)
    is_by_rate = result.problem.rate is None and not result.problem.circulant
    close = "1e-4 of the best rate" if is_by_rate else "3% of the best probability"
    agreed = f"{result.agreed} of {len(result.starts)} ended within {close}"
    of = "rate" if result.problem.rate is None else "ln P"
    meaning = {"n": "per bit of length", "log_target": "per factor of e"}
    return [("starts", agreed + (f"; {lost} never met the requirement" if lost else ""))] + [
        (f"d {of} / d {name.replace('log_', 'ln ')}", f"{slope:+.4g} {meaning.get(name, '')}")
        for name, slope in (result.sensitivities or {}).items()
    ]


@p.takes(
    FlagGroup(
        "Requirement",
        Flag("--n", p.LENGTHS, "The block lengths.", p.REQUIRED),
        Flag("--target", p.NUMBERS, "The failure probabilities to stay under.", p.REQUIRED),
        Flag("--rate", p.NUMBER, "With --channel and no level: find the worst level at this rate."),
    ),
    flags.LEVELS,
    flags.DEGREES,
    flags.STRUCTURE.changed(_CIRCULANT),
    flags.DECODER.changed(
        Flag("--iterations", p.NUMBERS, "The caps on iterations."),
        Flag("--bits", p.NUMBERS, "The widths of the messages in fixed point."),
    ),
    _MODEL,
    flags.OPTIMISER.changed(flags.SCHEDULER),
    flags.output(
        Flag("--out", p.PATH, "Write NAME.jsonl and NAME.csv. Run the command again to resume."), flags.PLOT
    ),
)
def sweep(
    decoding: Keywords,
    scheduler: str | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Run design over lists of lengths, levels, targets and decoders.

    A LIST is a,b,c or start:stop:step, or start:stop:x2 to double. --puncture needs --circulant.

    \b
    Examples:
      jaxldpc sweep --n 1000:16000:x2 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --s-min 6 --out sweep.jsonl
      jaxldpc sweep --n 1944 --rate 0.5 --channel awgn --target 1e-4 \\
        --circulant 81 --max-var-degree 11 --max-check-degree 9 --starts 4 \\
        --decoder offset-min-sum --iterations 4,6,8 --bits 5,6 --plot s.png
    """
    runtime.check_outputs(out, plot)
    axes = {key: decoding.pop(key) for key in ("iterations", "bits", "step") if key in decoding}
    keywords |= flags.decoder_keywords(decoding) | axes
    written = list(sweep_file.paths(out)) if out else []
    with runtime.progress_bar() as progress, cluster.executor(scheduler, out and written[0]) as executor:
        rows = jl.sweep(
            **keywords,
            out=out,
            executor=executor,
            progress=runtime.starting_jax(progress),
            on_note=lambda note: tables.notes([note]),
        )
    grid = sweep_file.Grid.of(rows[0]["settings"])
    if as_json:
        runtime.print_json({"format_version": FORMAT_VERSION, "rows": rows})
    else:
        _show_sweep(rows, grid)
    for path in written:
        runtime.wrote(path)
    if plot:
        runtime.save_figure(lambda: jl.plot_sweep(rows), plot, out)


def _show_sweep(rows: list[Keywords], grid: sweep_file.Grid) -> None:
    axes = {"n": ",", grid.unit.name: "g", "target": "g"}
    axes |= {"iterations": "d", "bits": "d"} if grid.has_decoder else {}
    formats = axes | {
        "rate": ".6f",
        "probability": ".3g",
        grid.bounds[0]: ".4f",
        "normal": ".4f",
    }
    cells = (
        [
            *("-" if row[key] is None else format(row[key], spec) for key, spec in formats.items()),
            ", ".join(row["notes"]) if row["status"] == "ok" else "cannot be met",
        ]
        for row in rows
    )
    tables.grid([*formats, "notes"], cells, keys=len(axes))
