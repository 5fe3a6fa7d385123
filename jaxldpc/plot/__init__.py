"""Figures, from results. Each function draws on ``ax`` or on a new figure, and returns the figure."""

from jaxldpc.plot.curves import plot_curve, plot_simulation
from jaxldpc.plot.optima import plot_search, plot_sweep

__all__ = ["plot_curve", "plot_search", "plot_simulation", "plot_sweep"]
