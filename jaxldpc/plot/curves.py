"""Error rates against the channel's level: predicted and simulated, and with incremental redundancy."""

import itertools
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.plot.style import draw_legend, figure_and_axes, literal, stacked_axes, symbol
from jaxldpc.results import Analysis, Design, MatrixAnalysis
from jaxldpc.values import channels, decoders
from jaxldpc.values.multi_edge import MultiEdge

if TYPE_CHECKING:
    from jaxldpc.floors.codewords import LightestWords
    from jaxldpc.results import Simulation

_BOUND_POINTS, _SHORTEST_BOUND = 16, 50
"""The normal approximation says little of shorter codes."""
_PART_STYLES = {"waterfall": "C1--", "floor": "C2-.", "rows reordered": "C4-"}
_WORD_POINTS, _CAPACITY_POINTS = 9, 30
_UNSEEN = "no failure: upper bound"
_MOST_LENGTHS = 4
"""A title lists no more, and no more get a bound each."""


def plot_curve(
    result: Design | Analysis | MatrixAnalysis, target: float | None = None, ax: Axes | None = None
) -> Figure:
    """A design's or an analysis's prediction against the channel's level, with its parts and the target.

    A matrix's analysis adds the floor of its lightest codewords, where that is in view.

    >>> analysis = jl.analyze(jl.Ensemble.regular(3, 6), n=1024, epsilon=0.36)
    >>> plot_curve(analysis, target=1e-2).axes[0].get_ylabel()
    'block erasure probability'
    """
    target = None if target is None else valid.number("target", target)
    analysis: Any = result.analysis if isinstance(result, Design) else result
    analysis = analysis.ensemble if isinstance(analysis, MatrixAnalysis) else analysis
    if analysis is None:
        raise InputError("there is no predicted curve to draw: use `jaxldpc simulate --plot`")
    target = result.problem.target if isinstance(result, Design) and target is None else target
    figure, ax = figure_and_axes(ax)
    point = analysis.resolved
    unit = analysis.link.channel.usual_unit
    lowest = _draw_prediction(ax, analysis, unit, [point.noise] if point else [])
    if target:
        ax.axhline(target, color="C3", lw=1, label=f"target {target:g}")
    if point:
        level = point.levels[unit.name]
        label = f"P = {point.probability:.3g} at {symbol(unit)} = {level:.4g}"
        ax.plot(level, point.probability, "o", color="C3", label=label)
    marks = [value for value in (target, point and point.probability) if value]
    bottom = max(lowest / 10, min(marks, default=1e-6) * 1e-4)
    bottom = min(bottom, min(marks, default=1.0) / 30)
    if isinstance(result, MatrixAnalysis) and result.lightest_words and analysis.metric == "block":
        _draw_words(ax, result.lightest_words, unit, analysis.rate, bottom)
    _finish(
        ax, analysis.metric, bottom, f"n = {analysis.n:,}, rate {analysis.rate:.5f}", analysis.s_min, unit
    )
    if decoder := analysis.link.real_decoder:
        _caption(ax, {(decoder.description, analysis.count)})
    return figure


def plot_simulation(
    simulation: "Simulation | Mapping[str, Simulation]",
    analysis: Analysis | None = None,
    target: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Simulated points with their 95% intervals, over the curve of an ensemble's analysis if one is given.

    A mapping from labels to simulations draws each in its own colour, with the bound for its length and rate.
    Labels are plain text. Incremental redundancy has its throughput above, unless ``ax`` is given.

    >>> simulation = jl.simulate(jl.Ensemble.regular(3, 6), [0.38, 0.42], n=200, frames=512)
    >>> plot_simulation(simulation, target=1e-2).axes[0].get_title()
    'n = 200'
    """
    target = None if target is None else valid.number("target", target)
    is_comparison = isinstance(simulation, Mapping)
    given = simulation if isinstance(simulation, Mapping) else {"": simulation}
    labelled = {literal(label): each for label, each in given.items()}
    first = _comparable(list(labelled.values()), analysis)
    unit = first.link.unit
    if target is None and first.crossing:
        target = first.crossing.target
    if first.harq and analysis:
        raise InputError("there is no prediction for incremental redundancy: leave out the analysis")
    above = None
    if first.harq and ax is None:
        above, ax = stacked_axes()
        _draw_throughput(above, labelled)
    figure, ax = figure_and_axes(ax)
    metric = analysis.metric if analysis and not first.estimated else "block"
    if analysis and isinstance(analysis.ensemble, MultiEdge) and unit.channel != channels.ERASURE:
        analysis = None  # on a noisy channel it has only a threshold
    if analysis:
        _draw_prediction(ax, analysis, unit, [p.noise for each in labelled.values() for p in each.points])
    if target:
        ax.axhline(target, color="grey" if is_comparison else "C3", lw=1, label=f"target {target:g}")
    lowest = target or 1.0
    for i, (label, each) in enumerate(labelled.items(), bool(analysis)):
        style = {"color": f"C{i}" if is_comparison else "k", "fmt": "o" if analysis else "o-"}
        lowest = min(lowest, _draw_points(ax, each, metric, label, **style))
    if first.harq and not is_comparison:
        _draw_earlier_failures(ax, first)
    if metric == "block" and (is_comparison or not analysis) and not first.harq:
        _draw_bounds(ax, unit, list(labelled.values()), lowest / 30)
    lengths = sorted({n for each in labelled.values() for n in each.harq or [each.sent or each.n]})
    _finish(ax, metric, lowest / 30, f"n = {_listed(lengths)}", first.s_min, unit)
    if above:
        above.set_title(f"incremental redundancy, {ax.get_title()}")
        ax.set_title("")
    _caption(ax, {(s.link.decoder.description, s.count) for s in labelled.values()})
    return figure


def _listed(lengths: list[int]) -> str:
    *others, last = (f"{n:,}" for n in lengths)
    if len(lengths) > _MOST_LENGTHS:
        return f"{others[0]} to {last}"
    return f"{', '.join(others)} and {last}" if others else last


def _comparable(simulations: list["Simulation"], analysis: Analysis | None) -> "Simulation":
    """The first, if they can share axes."""
    if not simulations:
        raise InputError("there is no simulation to plot")
    first = simulations[0]
    if analysis and analysis.channel != first.channel:
        raise InputError(
            f"the analysis is for the {analysis.channel} channel, and the simulation for {first.channel}"
        )
    if len({(each.channel, each.unit) for each in simulations}) > 1:
        raise InputError("simulations on one plot must share their channel, and the unit of its levels")
    if len({each.harq is None for each in simulations}) > 1:
        raise InputError("simulations on one plot must all have incremental redundancy, or none")
    return first


def _draw_points(ax: Axes, simulation: "Simulation", metric: str, label: str, color: str, fmt: str) -> float:
    """Returns the lowest value that is drawn."""
    points = sorted(simulation.points, key=lambda p: p.noise)
    rates = (
        (p.probability, *p.interval) if metric == "block" else (p.bit_probability, *p.bit_interval)
        for p in points
    )
    level = np.array([getattr(p, simulation.unit) for p in points])
    value, low, high = np.array(list(rates)).reshape(-1, 3).T
    seen, kind = value > 0, "estimated" if simulation.estimated else "simulated"
    kind = f"after {simulation.sent:,} bits" if simulation.harq else kind
    name = f"{label}, {kind}" if label and simulation.estimated else label or f"{kind}, 95% interval"
    if crossing := simulation.crossing:
        sign = symbol(simulation.link.unit)
        name += f": {crossing.target:g} at {sign} = {crossing.level:.4g}"
        ax.plot(crossing.interval, [crossing.target] * 2, color=color, lw=5, alpha=0.5, solid_capstyle="butt")
    errors = (value - low)[seen], (high - value)[seen]
    ax.errorbar(level[seen], value[seen], errors, fmt=fmt, color=color, ms=4, capsize=3, label=name)
    if simulation.estimated and not label:
        for part, style in {"waterfall": "C4x:", "floor": "C5+:"}.items():
            shares = [getattr(p, part).probability or np.nan for p in points]
            ax.plot(level, shares, style, lw=1, label=f"the matrix's {part}")
    if not seen.all():
        once = None if _UNSEEN in ax.get_legend_handles_labels()[1] else _UNSEEN
        ax.plot(level[~seen], high[~seen], "v", color=color, mfc="none", label=once)
    return float(min([1.0, *value[seen], *high[~seen]]))


def _draw_throughput(ax: Axes, labelled: Mapping[str, "Simulation"]) -> None:
    """Under the capacity, where one level is one channel for all."""
    for i, (label, simulation) in enumerate(labelled.items()):
        points = sorted(simulation.points, key=lambda p: p.noise)
        levels = [getattr(p, simulation.unit) for p in points]
        value, low, high = np.reshape([(p.throughput, *p.throughput_interval) for p in points], (-1, 3)).T
        style: dict[str, Any] = {"color": f"C{i}" if label else "k", "fmt": "o-", "ms": 4, "capsize": 3}
        ax.errorbar(levels, value, (value - low, high - value), label=label or "simulated", **style)
    simulations = [each for each in labelled.values() if each.points]
    if len({each.link.unit.needs_rate and each.rate for each in simulations}) == 1:
        first, noises = simulations[0], [p.noise for each in simulations for p in each.points]
        unit, between = first.link.unit, np.linspace(min(noises), max(noises), _CAPACITY_POINTS)
        levels = [unit.level(noise, first.rate) for noise in between]
        ax.plot(
            levels, [first.link.channel.capacity(noise) for noise in between], "k--", lw=1, label="capacity"
        )
    ax.set(ylabel="throughput, for each sent bit", ylim=(0, None))
    ax.grid(alpha=0.3)
    draw_legend(ax)


def _draw_earlier_failures(ax: Axes, simulation: "Simulation") -> None:
    """After each transmission but the last."""
    points = sorted(simulation.points, key=lambda p: p.noise)
    for i, length in enumerate((simulation.harq or ())[:-1]):
        left = [p.failures_after[i] / p.frames or np.nan for p in points]
        ax.plot(
            [getattr(p, simulation.unit) for p in points], left, ".-", lw=1, label=f"after {length:,} bits"
        )


def _draw_bounds(ax: Axes, unit: channels.Unit, simulations: list["Simulation"], bottom: float) -> None:
    """The normal approximation to the best code, once for each length and rate."""
    from jaxldpc.model.bounds import worst_noise

    shapes = sorted({(each.sent or each.n, each.rate or each.design_rate or 0.0) for each in simulations})
    shapes = shapes if len(shapes) <= _MOST_LENGTHS else [shapes[0], shapes[-1]]
    chances = np.geomspace(max(bottom, 1e-300), 0.5, _BOUND_POINTS)
    for (n, code_rate), dashes in zip(shapes, itertools.cycle(["--", "-.", ":"])):
        if code_rate > 0 and n >= _SHORTEST_BOUND:
            levels = [
                unit.level(worst_noise(unit.channel, n, p, code_rate, 1e-4), code_rate) for p in chances
            ]
            label = f"≈ best code, n = {n:,}, rate {code_rate:.3g}"
            ax.plot(levels, chances, dashes, color="k", lw=1, label=label)


def _caption(ax: Axes, decodings: set[tuple[str, str]]) -> None:
    """The decoder and what was counted, where all agree and it is not plain peeling."""
    if len(decodings) == 1 and decodings != {(decoders.PEELING.description, "all")}:
        caption = "{}; counting {} bits".format(*decodings.pop())
        ax.set_xlabel(f"{ax.get_xlabel()}\n{textwrap.fill(caption, 80)}", fontsize="medium")


def _draw_words(ax: Axes, words: "LightestWords", unit: channels.Unit, rate: float, bottom: float) -> None:
    """Over the levels of the prediction, as far as the sum over the words is a small chance."""
    levels = np.linspace(ax.dataLim.xmin, ax.dataLim.xmax, _WORD_POINTS)
    floor = np.array([words.floor(unit.channel, unit.noise(level, rate)) for level in levels])
    if floor.max() > bottom:
        label = f"the matrix's codewords, from weight {words.distance}"
        ax.plot(levels, np.where(floor < 1, floor, np.nan), "C5:", label=label)


def _draw_prediction(ax: Axes, analysis: Analysis, unit: channels.Unit, noises: list[float]) -> float:
    """Draw the model's curves over these noises and more, and return the total's lowest value."""
    from jaxldpc.predict import predictor_for  # a simulation's figure needs no JAX

    curve = predictor_for(analysis.link).curve(analysis, noises)
    *levels, edge = (unit.level(noise, analysis.rate) for noise in (*curve.noises, analysis.threshold))
    ax.plot(levels, curve.total, color="C0", lw=2, label=f"ensemble, predicted{curve.caveat}")
    for name, part in curve.parts.items():
        ax.plot(levels, part, _PART_STYLES[name], lw=1.2, label=name)
    if not analysis.link.real_decoder:  # with a cap on iterations there is no true threshold
        ax.axvline(edge, color="grey", ls=":", label=f"threshold {edge:.4g}")
    return float(next(iter(curve.total[~np.isnan(curve.total)]), 1e-6))


def _finish(ax: Axes, metric: str, bottom: float, title: str, s_min: int, unit: channels.Unit) -> None:
    ax.set_ylim(max(bottom, 1e-300), 1.5)
    fault = "erasure" if unit.channel == channels.ERASURE else "error"
    ax.set(yscale="log", xlabel=unit.label, ylabel=f"{metric} {fault} probability")
    ax.set_title(title + (f", failures of {s_min} bits or more" if s_min > 1 else ""))
    ax.grid(alpha=0.3)
    draw_legend(ax)
