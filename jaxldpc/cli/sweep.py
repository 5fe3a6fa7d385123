"""`jaxldpc sweep`"""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.cli import cluster, options as o, runtime, tables
from jaxldpc.cli.decoder_flags import decodes_files, keywords
from jaxldpc.files import sweep_file
from jaxldpc.files.records import FORMAT_VERSION


@decodes_files
def sweep(
    n: Annotated[list[str], o.listed("Block lengths", "--n")],
    target: Annotated[list[str], o.listed("Targets")],
    epsilon: Annotated[list[str] | None, o.listed("Erasure probabilities")] = None,
    ebn0: o.EbN0s = None,
    esn0: o.EsN0s = None,
    sigma: o.Sigmas = None,
    crossover: o.Crossovers = None,
    channel: o.Channel = None,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="NUMBER", help="With --channel and no level: find the worst level at this rate."
        ),
    ] = None,
    max_var_degree: o.MaxVarDegree = None,
    max_check_degree: o.MaxCheckDegree = None,
    var_degrees: o.VarDegrees = None,
    check_degrees: o.CheckDegrees = None,
    max_lambda2: o.MaxLambda2 = None,
    s_min: o.SMin = 1,
    metric: o.Metric = "block",
    model: o.Model = None,
    circulant: Annotated[
        int | None, typer.Option(parser=o.count, metavar="Z", help="Design protographs, for Z by Z blocks.")
    ] = None,
    puncture: Annotated[
        bool, typer.Option("--puncture", help="Allow them punctured columns, and columns of degree 1.")
    ] = False,
    encodable: o.Encodable = False,
    max_edges: o.MaxEdges = None,
    min_var_degree: o.MinVarDegree = None,
    iterations: Annotated[list[str] | None, o.listed("The decoder's caps on iterations")] = None,
    bits: Annotated[list[str] | None, o.listed("Its widths in fixed point")] = None,
    method: o.Method = "lp",
    starts: o.Starts = 64,
    seed: o.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write NAME.jsonl and NAME.csv. Run the command again to resume."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
    flags: Any = None,
) -> None:
    """Run design over lists of lengths, channels, targets, iterations and bits.

    \b
    Examples:
      jaxldpc sweep --n 1000:16000:x2 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --s-min 6 --out sweep.jsonl
      jaxldpc sweep --n 1944 --rate 0.5 --channel awgn --target 1e-4 --circulant 81 \\
        --max-var-degree 11 --max-check-degree 9 --encodable --starts 4 \\
        --decoder offset-min-sum --iterations 4,6,8 --bits 5,6 --plot sweep.png
    """
    lengths = o.values("--n", n)
    if any(":x" in text for text in n):
        lengths = [round(length) for length in lengths]
    typed = {"epsilon": epsilon, "ebn0": ebn0, "esn0": esn0, "sigma": sigma, "crossover": crossover}
    levels: dict[str, Any] = {name: o.values(f"--{name}", texts) for name, texts in typed.items() if texts}
    decoding = keywords(flags | dict.fromkeys(("iterations", "bits", "step"))) | {"step": flags["step"]}
    decoding |= {name: o.values(f"--{name}", flags[name]) for name in ("iterations", "bits") if flags[name]}
    o.check_outputs(out, plot)
    with runtime.progress_bar() as progress, cluster.executor(scheduler, _resume(out)) as executor:
        rows = jl.sweep(
            n=lengths,  # type: ignore[arg-type]  # it refuses one that is not whole
            **levels,
            channel=channel,
            target=o.values("--target", target),
            max_var_degree=max_var_degree,
            max_check_degree=max_check_degree,
            var_degrees=o.degrees("--var-degrees", var_degrees),
            check_degrees=o.degrees("--check-degrees", check_degrees),
            max_lambda2=max_lambda2,
            s_min=s_min,
            metric=metric,
            model=valid.DEFAULT_MODEL if model is None else model,
            rate=rate,
            circulant=circulant,
            puncture=puncture,
            encodable=encodable,
            max_edges=max_edges,
            min_var_degree=min_var_degree,
            **decoding,
            method=method,
            starts=starts,
            seed=seed,
            out=out,
            executor=executor,
            progress=runtime.starting_jax(progress),
            on_note=lambda note: tables.notes([note]),
        )
    grid = sweep_file.Grid.of(rows[0]["settings"])
    unit = grid.unit
    if as_json:
        runtime.print_json({"format_version": FORMAT_VERSION, "rows": rows})
    else:
        formats = {
            "n": ",",
            unit.name: "g",
            "target": "g",
            **dict.fromkeys(("iterations", "bits") * grid.has_decoder, "d"),
            "rate": ".6f",
            "probability": ".3g",
            grid.bounds[0]: ".4f",
            "normal": ".4f",
        }
        tables.grid(
            [*formats, "notes"],
            (
                [
                    *("-" if row[key] is None else format(row[key], spec) for key, spec in formats.items()),
                    ", ".join(row["notes"]) if row["status"] == "ok" else "cannot be met",
                ]
                for row in rows
            ),
        )
    for path in sweep_file.paths(out) if out else ():
        runtime.wrote(path)
    if plot:
        runtime.save_figure(lambda: jl.plot_sweep(rows), plot, out)


def _resume(out: Path | None) -> str:
    if out is None:
        return "Run the command again; with --out, finished points are kept and a sweep can be resumed."
    return f"The finished points are in {sweep_file.paths(out)[0]}: run the same command again to resume."
