"""`jaxldpc design`"""

from pathlib import Path
from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.base import files, limits
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.ensembles.structures import posed
from jaxldpc.formats.design_file import design_record
from jaxldpc.formats.records import dumps
from jaxldpc.results import Design

VERIFY_BITS = 10**11
"""--verify stops after this many simulated bits, or 200 failures."""


def design(
    n: o.Length,
    epsilon: o.Epsilon,
    target: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="Find the highest rate with at most this erasure probability."),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="Or find the lowest erasure probability at this rate."),
    ] = None,
    max_var_degree: o.MaxVarDegree = None,
    max_check_degree: o.MaxCheckDegree = None,
    var_degrees: o.VarDegrees = None,
    check_degrees: o.CheckDegrees = None,
    max_lambda2: o.MaxLambda2 = None,
    s_min: o.SMin = 1,
    metric: o.Metric = "block",
    model: o.Model = "scaling",
    puncture: Annotated[
        bool,
        typer.Option(
            "--puncture", help="Allow punctured and degree-1 bits. The model is then first-passage."
        ),
    ] = False,
    structure: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The same, over the kinds of node of this multi-edge design file."),
    ] = None,
    method: o.Method = "lp",
    starts: o.Starts = 64,
    seed: o.Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the design as JSON.")] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Simulate the ensemble, and print that beside the prediction.")
    ] = False,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """Find the best degree distribution for a requirement.

    \b
    Example:
      jaxldpc design --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --s-min 6
    """
    problem, kinds = posed(
        puncture,
        structure and source.load(structure, None, None, "edge").subject,  # type: ignore[arg-type]
        n=n,
        epsilon=epsilon,
        target=target,
        rate=rate,
        max_var_degree=max_var_degree,
        max_check_degree=max_check_degree,
        var_degrees=o.degrees("--var-degrees", var_degrees),
        check_degrees=o.degrees("--check-degrees", check_degrees),
        max_lambda2=max_lambda2,
        s_min=s_min,
        metric=metric,
        model=model,
    )
    limits.run(method, starts, seed)
    o.check_outputs(out, plot, structure)
    if verify and n > limits.MAX_NODES:
        raise jl.InputError(f"--verify simulates lengths of up to {limits.MAX_NODES:,}")
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        problem.check_attainable(by_degrees=kinds is None)
        runtime.start_jax()
        from jaxldpc.tasks.design import solve

        result = solve(problem, (), method, starts, seed, progress, kinds)
        record = design_record(result)
        simulation = None
        if verify:
            if out:  # the design is safe before the simulation starts
                jl.write_design(result, out)
            simulation = jl.simulate(
                result.ensemble,
                epsilon,
                n=n,
                frames=VERIFY_BITS // n + 1,
                failures=200,
                s_min=s_min,
                seed=seed,
                progress=progress,
            )
            record["simulation"] = simulation.points[0].record() if simulation.points else None
    if out:
        files.replace(out, dumps(record).encode())
        runtime.wrote(out)
    if as_json:
        runtime.print_json(record)
    else:
        rows = tables.analysis_facts(result.analysis)
        for point in simulation.points if simulation else ():
            shown = (
                (point.probability, point.interval)
                if metric == "block"
                else (point.bit_probability, point.bit_interval)
            )
            after = next(i for i, row in enumerate(rows) if row[0] == "  floor") + 1
            rows.insert(
                after,
                (
                    "  simulated [95% interval]",
                    f"{tables.estimate(*shown)}, {point.failures:,} failures in {point.frames:,} frames",
                ),
            )
        tables.degrees(result.ensemble, result.analysis.node_counts)
        tables.facts(rows + _optimum_facts(result))
    tables.notes(result.notes)
    if plot:
        figure = (
            jl.plot_simulation(simulation, result.analysis, target) if simulation else jl.plot_curve(result)
        )
        runtime.save_figure(figure, plot)


def _optimum_facts(result: Design) -> tables.Facts:
    lost = result.start_rates.count(None)
    close = "1e-4 of the best rate" if result.problem.target else "3% of the best probability"
    agreed = f"{result.agreed} of {len(result.starts)} ended within {close}"
    rows = [("starts", agreed + (f"; {lost} never met the requirement" if lost else ""))]
    if result.sensitivities:
        of = "rate" if result.problem.target else "ln P"
        meaning = {"n": "per bit of length", "log_target": "per factor of e"}
        rows += [
            (f"d {of} / d {name.replace('log_', 'ln ')}", f"{slope:+.4g} {meaning.get(name, '')}")
            for name, slope in result.sensitivities.items()
        ]
    return rows
