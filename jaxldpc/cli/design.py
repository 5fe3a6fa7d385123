"""`jaxldpc design`"""

from pathlib import Path
from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc import limits
from jaxldpc.cli import options as o
from jaxldpc.cli import runtime, tables
from jaxldpc.formats.design_file import design_record
from jaxldpc.problem import Problem
from jaxldpc.results import Design


def design(
    n: o.Length,
    epsilon: o.Epsilon,
    target: Annotated[
        float | None, typer.Option(help="Find the highest rate with at most this erasure probability.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="Or find the lowest erasure probability at this rate.")
    ] = None,
    max_var_degree: o.MaxVarDegree = None,
    max_check_degree: o.MaxCheckDegree = None,
    var_degrees: o.VarDegrees = None,
    check_degrees: o.CheckDegrees = None,
    max_lambda2: o.MaxLambda2 = None,
    s_min: o.SMin = 1,
    metric: o.Metric = "block",
    model: o.Model = "scaling",
    method: o.Method = "lp",
    starts: o.Starts = 64,
    seed: o.Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the design as JSON.")] = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """Find the best degree distribution for a length, a channel and a target.

    Example: jaxldpc design --n 5000 --epsilon 0.5 --target 1e-4 --max-var-degree 13 --max-check-degree 10 --s-min 6
    """
    problem = Problem.of(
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
    o.check_outputs(out, plot)
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        problem.check_attainable()
        runtime.start_jax()
        from jaxldpc.optimize.design import solve

        result = solve(problem, (), method, starts, seed, progress)
    if as_json:
        runtime.print_json(design_record(result))
    else:
        tables.degrees(result.ensemble, result.analysis.node_counts)
        tables.facts(tables.analysis_facts(result.analysis) + _optimum_facts(result))
    tables.notes(result.notes)
    if out:
        jl.write_design(result, out)
        runtime.wrote(out)
    if plot:
        runtime.save_figure(jl.plot_curve(result), plot)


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
