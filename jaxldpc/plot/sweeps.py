"""The figure of a sweep."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxldpc.base.errors import InputError
from jaxldpc.files.sweep_file import Grid
from jaxldpc.plot.style import Rows, figure_and_axes, style_of, symbol

_ACROSS = {
    "n": ("length", "block length n"),
    "iterations": ("iterations", "iterations"),
    "bits": ("width", "bits"),
}
"""What a figure may run over, with its words in the title and on the axis. The first that varies is taken."""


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
    unit, style = grid.unit, style_of(grid.unit.channel)
    across = next((name for name in _ACROSS if len({row.get(name) for row in rows}) > 1), "n")
    others = [name for name in grid.axes if name != across]
    found, has_bounds = unit.name if grid.seeks_level else "rate", across == "n" and not grid.seeks_level
    ns = [row["n"] for row in rows]
    lengths = np.geomspace(max(10, min(ns) / 1.3), min(1e9, max(ns) * 1.3), 30).astype(int)
    words = {unit.name: f"{symbol(unit)} = {{:g}}", "target": "target {:g}", "n": "n = {:,}"}

    def curve_of(row: dict[str, Any]) -> list[Any]:
        return [row[name] or 0 for name in others]

    ordered = sorted(rows, key=lambda row: (curve_of(row), row[across] or 0))
    for i, (_, grouped) in enumerate(itertools.groupby(ordered, curve_of)):
        group = list(grouped)
        at, best = np.array([(row[across], row[found]) for row in group], dtype=float).T
        shared = {name: group[0][name] for name in others if group[0][name] is not None}
        label = ", ".join(words.get(name, f"{{}} {name}").format(value) for name, value in shared.items())
        unmet = f" ({np.isnan(best).sum()} not met)" if np.isnan(best).any() else ""
        ax.plot(at, best, "o-", color=f"C{i}", label=label + unmet)
        if has_bounds:
            style.draw_bounds(ax, group, lengths, f"C{i}")
    if has_bounds:
        style.finish_sweep(ax, rows)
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
