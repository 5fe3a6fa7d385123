"""What a search or a sweep found, beside what any code can do."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.files.sweep_file import Grid
from jaxldpc.model.bounds import rate_bounds, worst_noise
from jaxldpc.plot.style import figure_and_axes, symbol
from jaxldpc.results import Search
from jaxldpc.values import channels
from jaxldpc.values.pair import rate

Rows = Sequence[dict[str, Any]]

_POINTS, _REACH, _TOLERANCE = 25, 1.08, 1e-5
"""The bound is drawn at so many lengths, to this factor past the members'."""
_LOWEST = 1e-300
_ACROSS = {
    "n": ("length", "block length n"),
    "iterations": ("iterations", "iterations"),
    "bits": ("width", "bits"),
}
"""What a figure may run over, with its words in the title and on the axis. The first that varies is taken."""


def plot_search(found: Search, ax: Axes | None = None) -> Figure:
    """The level against the rate, for each member of a family or for the one matrix.

    The bound is the normal approximation for the same information bits, at the target if there is one.
    """
    figure, ax = figure_and_axes(ax)
    members, channel = found.members or (found,), found.problem.link.channel
    k, unit = found.rate * found.problem.n, channel.usual_unit
    probability = found.problem.target or max(found.probability, _LOWEST)
    rates = np.linspace(
        found.rate / _REACH, min(members[0].rate * _REACH, (1 + members[0].rate) / 2), _POINTS
    )
    bound = [unit.level(worst_noise(channel, k / r, probability, r, _TOLERANCE), r) for r in rates]
    points = [(member.rate, member.levels[unit.name]) for member in members]
    evidence = "verified" if all(member.verified for member in members) else "estimated"
    ax.plot(*zip(*points, strict=True), "o-", label=f"found ({evidence})")
    ax.plot(rates, bound, "--", color="grey", lw=1, label="normal approximation to the best code")
    for member, point in zip(members, points, strict=True):
        ax.annotate(f"n = {member.problem.n:,}", point, (0, -14), textcoords="offset points", ha="center")
    ax.set(xlabel="rate", ylabel=unit.label)
    ax.set_title(f"{k:,.0f} information bits, at a block failure rate of {probability:.2g}")
    ax.grid(alpha=0.3)
    ax.legend()
    return figure


def plot_sweep(rows: Rows, ax: Axes | None = None) -> Figure:
    """From `sweep`'s rows: the best rate, or level, against n, or else against the iterations or the bits.

    Each value of the other axes has a curve. Rates against n stand beside the bounds.

    >>> degrees = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6}
    >>> rows = jl.sweep(n=[1000, 2000], epsilon=0.4, target=1e-3, starts=2, **degrees)
    >>> plot_sweep(rows).axes[0].get_title()
    'Best rate against length'
    """
    if not rows:
        raise InputError("the sweep has no rows to plot")
    figure, ax = figure_and_axes(ax)
    grid = Grid.of(rows[0]["settings"])
    unit = grid.unit
    across = next((name for name in _ACROSS if len({row.get(name) for row in rows}) > 1), "n")
    others = [name for name in grid.axes if name != across]
    found = unit.name if grid.seeks_level else "rate"
    words = {unit.name: f"{symbol(unit)} = {{:g}}", "target": "target {:g}", "n": "n = {:,}"}

    def curve_of(row: dict[str, Any]) -> list[Any]:
        return [row[name] or 0 for name in others]

    ordered = sorted(rows, key=lambda row: (curve_of(row), row[across] or 0))
    curves = [list(group) for _, group in itertools.groupby(ordered, curve_of)]
    for i, group in enumerate(curves):
        at, best = np.array([(row[across], row[found]) for row in group], dtype=float).T
        shared = {name: group[0][name] for name in others if group[0][name] is not None}
        label = ", ".join(words.get(name, f"{{}} {name}").format(value) for name, value in shared.items())
        unmet = f" ({np.isnan(best).sum()} not met)" if np.isnan(best).any() else ""
        ax.plot(at, best, "o-", color=f"C{i}", label=label + unmet)
    if across == "n" and not grid.seeks_level:
        (_draw_erasure_bounds if unit.channel == channels.ERASURE else _draw_normal_bounds)(ax, curves)
    if across == "n":
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    what = f"level at rate {rows[0]['settings']['rate']:g}" if grid.seeks_level else "rate"
    ax.set(xlabel=_ACROSS[across][1], ylabel=unit.label if grid.seeks_level else "rate")
    ax.set_title(f"Best {what} against {_ACROSS[across][0]}")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return figure


def _draw_normal_bounds(ax: Axes, curves: Sequence[Rows]) -> None:
    for i, rows in enumerate(curves):
        at, normal = np.array([(row["n"], row["normal"]) for row in rows], dtype=float).T
        ax.plot(at, normal, "--", marker="_", color=f"C{i}", lw=1)
    ax.plot([], [], "--", color="grey", lw=1, label="normal approximation")


def _draw_erasure_bounds(ax: Axes, curves: Sequence[Rows]) -> None:
    """Erasures have exact bounds on the block probability, and an infinite-length design."""
    from jaxldpc.optimize.lp import asymptotic_design  # CVXPY is slow to import

    ns, settings = [row["n"] for rows in curves for row in rows], curves[0][0]["settings"]
    lengths = np.geomspace(max(10, min(ns) / 1.3), min(1e9, max(ns) * 1.3), 30).astype(int)
    if settings["metric"] == "block":
        for i, (first, *_) in enumerate(curves):
            bounds = [rate_bounds(int(n), first["epsilon"], first["target"]) for n in lengths]
            converse, achievable, _ = np.array(bounds).T
            ax.plot(lengths, converse, "--", lengths, achievable, "-.", color=f"C{i}", lw=1)
        ax.plot([], [], "--", color="grey", lw=1, label="no code does better")
        ax.plot([], [], "-.", color="grey", lw=1, label="random linear code, best decoder")
    allowed = {key: settings[key] for key in ("var_degrees", "check_degrees", "max_lambda2")}
    for epsilon in {rows[0]["epsilon"] for rows in curves}:
        with contextlib.suppress(RequirementError):
            ax.axhline(rate(asymptotic_design(epsilon, **allowed)), color="grey", ls=":")
    ax.plot([], [], ":", color="grey", label="infinite-length LP design")
