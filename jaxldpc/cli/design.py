"""`jaxldpc design`"""

from collections.abc import Callable
from functools import singledispatch
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc.base import files, valid
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.cli.decoder_flags import decodes
from jaxldpc.files.design_file import design_record
from jaxldpc.files.records import dumps
from jaxldpc.results import Design
from jaxldpc.values import channels
from jaxldpc.values.link import Link, modelled_decoder

if TYPE_CHECKING:
    from jaxldpc.results import Simulation

VERIFY_BITS, VERIFY_NOISY_BITS, VERIFY_FAILURES = 10**11, 2 * 10**9, 200
"""--verify stops after this many simulated bits, or failures."""
LARGE = 31


@decodes
def design(
    n: o.Length,
    epsilon: o.AnyEpsilon = None,
    ebn0: o.EbN0 = None,
    esn0: o.EsN0 = None,
    sigma: o.Sigma = None,
    crossover: o.Crossover = None,
    channel: o.Channel = None,
    target: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="Find the highest rate with at most this failure probability."),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="Or find the lowest failure probability at this rate."),
    ] = None,
    max_var_degree: o.MaxVarDegree = None,
    max_check_degree: o.MaxCheckDegree = None,
    var_degrees: o.VarDegrees = None,
    check_degrees: o.CheckDegrees = None,
    max_lambda2: o.MaxLambda2 = None,
    s_min: o.SMin = 1,
    metric: o.Metric = "block",
    model: o.Model = None,
    puncture: Annotated[
        bool,
        typer.Option(
            "--puncture", help="Allow punctured and degree-1 bits: on erasures, or with --circulant."
        ),
    ] = False,
    structure: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The same, over the kinds of node of this multi-edge design file."),
    ] = None,
    circulant: Annotated[
        int | None, typer.Option(parser=o.count, metavar="Z", help="Design a protograph, for Z by Z blocks.")
    ] = None,
    encodable: o.Encodable = False,
    max_edges: o.MaxEdges = None,
    min_var_degree: o.MinVarDegree = None,
    method: o.Method = "lp",
    starts: o.Starts = 64,
    seed: o.Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the design as JSON.")] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Simulate the ensemble, and print that beside the prediction.")
    ] = False,
    plot: o.Plot = None,
    as_json: o.Json = False,
    decoding: Any = None,
) -> None:
    """Find the best degree distribution, or protograph, for a requirement.

    With --channel, --rate, --target and no level, find the worst level that is survived.

    \b
    Examples:
      jaxldpc design --n 5000 --epsilon 0.5 --target 1e-4 \\
        --max-var-degree 13 --max-check-degree 10 --s-min 6
      jaxldpc design --n 1944 --rate 0.5 --ebn0 2.7 --circulant 81 --encodable \\
        --max-var-degree 11 --max-check-degree 9 --max-edges 6966 --starts 16 \\
        --decoder offset-min-sum --bits 6 --iterations 5 --count information
    """
    given: dict[str, Any] = dict(
        puncture=puncture,
        structure=structure and source.load(structure, None, None, "edge").subject,
        n=n,
        epsilon=epsilon,
        ebn0=ebn0,
        esn0=esn0,
        sigma=sigma,
        crossover=crossover,
        channel=channel,
        target=target,
        rate=rate,
        max_var_degree=max_var_degree,
        max_check_degree=max_check_degree,
        var_degrees=o.degrees("--var-degrees", var_degrees),
        check_degrees=o.degrees("--check-degrees", check_degrees),
        max_lambda2=max_lambda2,
        s_min=s_min,
        metric=metric,
        model=valid.DEFAULT_MODEL if model is None else model,
        circulant=circulant,
        encodable=encodable,
        max_edges=max_edges,
        min_var_degree=min_var_degree,
        **decoding,
    )
    valid.run(method, starts, seed)
    o.check_outputs(out and files.check_json(out), plot, structure)
    if verify and n > valid.MAX_NODES:
        raise jl.InputError(f"--verify simulates lengths of up to {valid.MAX_NODES:,}")
    if verify and (chosen := modelled_decoder(**decoding, is_needed=circulant not in (None, 1))):
        levels = {name: given[name] for name in channels.UNITS}
        Link.of(*channels.level_given(channel, **levels), chosen)  # erasures have no cap to verify
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        runtime.start_jax()
        result = jl.design(**given, method=method, starts=starts, seed=seed, progress=progress)
        record = design_record(result)
        simulation = None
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
        runtime.save_figure(
            lambda: (
                jl.plot_simulation(simulation, result.analysis, target)
                if simulation
                else jl.plot_curve(result)
            ),
            plot,
            out,
        )


@singledispatch
def _verification(channel: channels.Channel, s_min: int) -> tuple[int, int]:
    """The bits to simulate, and the smallest failure that the model counts."""
    return VERIFY_NOISY_BITS, LARGE


@_verification.register
def _(channel: channels.Erasure, s_min: int) -> tuple[int, int]:
    return VERIFY_BITS, s_min


def _simulated(result: Design, progress: Callable[[str, float], None]) -> "Simulation":
    problem = result.problem
    bits, s_min = _verification(problem.link.channel, problem.link.s_min)
    level: dict[str, Any] = {problem.link.unit.name: problem.link.level}
    subject = result.ensemble
    decoding: dict[str, Any] = {}
    if problem.circulant or problem.link.count != "all":  # only a matrix has information bits
        subject = jl.build(subject, problem.n, seed=result.seed).code
    if problem.link.real_decoder:  # as the model has it
        settings: dict[str, Any] = problem.link.real_decoder.settings() | (
            {} if problem.circulant else {"schedule": "flooding"}
        )
        s_min, decoding = 1, {"decoder": jl.Decoder(**settings), "count": problem.link.count}
    return jl.simulate(
        subject,
        **level,
        **decoding,
        channel=problem.link.channel,
        n=problem.n,
        frames=bits // problem.n + 1,
        failures=VERIFY_FAILURES,
        s_min=s_min,
        seed=result.seed,
        progress=progress,
    )


def _optimum_facts(result: Design) -> tables.Facts:
    lost = result.start_rates.count(None)
    is_by_rate = result.problem.rate is None and not result.problem.circulant
    close = "1e-4 of the best rate" if is_by_rate else "3% of the best probability"
    agreed = f"{result.agreed} of {len(result.starts)} ended within {close}"
    rows = [("starts", agreed + (f"; {lost} never met the requirement" if lost else ""))]
    if result.sensitivities:
        of = "rate" if result.problem.rate is None else "ln P"
        meaning = {"n": "per bit of length", "log_target": "per factor of e"}
        rows += [
            (f"d {of} / d {name.replace('log_', 'ln ')}", f"{slope:+.4g} {meaning.get(name, '')}")
            for name, slope in result.sensitivities.items()
        ]
    return rows
