"""The figure of a sweep."""

import itertools
from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxldpc.base.errors import InputError
from jaxldpc.plot.style import Rows, figure_and_axes, style_of, symbol
from jaxldpc.stored.sweep_file import level_unit


def plot_sweep(rows: Rows, ax: Axes | None = None) -> Figure:
    """From `sweep`'s rows: the best rate against n for each level and target, beside the bounds.

    >>> degrees = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6}
    >>> rows = jl.sweep(n=[1000, 2000], epsilon=0.4, target=1e-3, starts=2, **degrees)
    >>> plot_sweep(rows).axes[0].get_title()
    'Best rate against length'
    """
    if not rows:
        raise InputError("the sweep has no rows to plot")
    figure, ax = figure_and_axes(ax)
    ns = [row["n"] for row in rows]
    lengths = np.geomspace(max(10, min(ns) / 1.3), min(1e9, max(ns) * 1.3), 30).astype(int)
    unit = level_unit(rows[0])
    style, curve_of = style_of(unit.channel), itemgetter(unit.name, "target")
    ordered = sorted(rows, key=itemgetter(unit.name, "target", "n"))
    for i, ((level, target), grouped) in enumerate(itertools.groupby(ordered, curve_of)):
        group = list(grouped)
        at, rates = np.array([(row["n"], row["rate"]) for row in group], dtype=float).T
        unmet = f" ({np.isnan(rates).sum()} not met)" if np.isnan(rates).any() else ""
        ax.plot(at, rates, "o-", color=f"C{i}", label=f"{symbol(unit)} = {level:g}, target {target:g}{unmet}")
        style.draw_bounds(ax, group, lengths, f"C{i}")
    style.finish_sweep(ax, rows)
    ax.set(xscale="log", xlabel="block length n", ylabel="rate", title="Best rate against length")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return figure
