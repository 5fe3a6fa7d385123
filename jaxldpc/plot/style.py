"""What the figures share, and how they differ from channel to channel."""

import contextlib
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxldpc.base.errors import RequirementError
from jaxldpc.base.text import printable
from jaxldpc.results import Analysis
from jaxldpc.values import channels
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import rate

Rows = Sequence[dict[str, Any]]

_SYMBOLS = {"epsilon": "ε", "sigma": "σ", "ebn0": "Eb/N0", "esn0": "Es/N0", "crossover": "p"}
_SHIELD = "\u200b"
"""It has no width. Matplotlib leaves a label that starts with an underscore out of the legend."""


class _Style:
    """What a figure shows of any channel."""

    fault = "error"

    def has_curve(self, analysis: Analysis) -> bool:
        return not isinstance(analysis.ensemble, MultiEdge)

    def draw_bounds(self, ax: Axes, rows: Rows, lengths: np.ndarray, colour: str) -> None:
        """Beside a sweep's rows of one level and target."""
        at, normal = np.array([(row["n"], row["normal"]) for row in rows], dtype=float).T
        ax.plot(at, normal, "--", marker="_", color=colour, lw=1)

    def finish_sweep(self, ax: Axes, rows: Rows) -> None:
        """Add what all the rows share, and name the bounds."""
        ax.plot([], [], "--", color="grey", lw=1, label="normal approximation")


class _ErasureStyle(_Style):
    """Erasures have exact bounds, and an infinite-length design."""

    fault = "erasure"

    def has_curve(self, analysis: Analysis) -> bool:
        return True

    def draw_bounds(self, ax: Axes, rows: Rows, lengths: np.ndarray, colour: str) -> None:
        from jaxldpc.model.bounds import rate_bounds

        if rows[0]["settings"]["metric"] == "block":
            bounds = [rate_bounds(int(n), rows[0]["epsilon"], rows[0]["target"]) for n in lengths]
            converse, achievable, _ = np.array(bounds).T
            ax.plot(lengths, converse, "--", lengths, achievable, "-.", color=colour, lw=1)

    def finish_sweep(self, ax: Axes, rows: Rows) -> None:
        from jaxldpc.optimize.asymptotic import asymptotic_design

        settings = rows[0]["settings"]
        allowed = {key: settings[key] for key in ("var_degrees", "check_degrees", "max_lambda2")}
        for epsilon in {row["epsilon"] for row in rows}:
            with contextlib.suppress(RequirementError):
                ax.axhline(rate(asymptotic_design(epsilon, **allowed)), color="grey", ls=":")
        if settings["metric"] == "block":
            ax.plot([], [], "--", color="grey", lw=1, label="no code does better")
            ax.plot([], [], "-.", color="grey", lw=1, label="random linear code, best decoder")
        ax.plot([], [], ":", color="grey", label="infinite-length LP design")


@singledispatch
def style_of(channel: channels.Channel) -> _Style:
    return _Style()


@style_of.register
def _(channel: channels.Erasure) -> _Style:
    return _ErasureStyle()


def figure_and_axes(ax: Axes | None) -> tuple[Figure, Axes]:
    if ax is None:
        ax = Figure(figsize=(7, 4.6), dpi=130, layout="constrained").subplots()
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax


def stacked_axes() -> tuple[Axes, Axes]:
    """Two, on a new figure, that share their levels."""
    above, below = Figure(figsize=(7, 7), dpi=130, layout="constrained").subplots(2, sharex=True)
    return above, below


def literal(label: object) -> str:
    """A user's label, which Matplotlib then draws as it stands, and not as mathematics."""
    text = printable(label).replace("$", r"\$")
    return _SHIELD * text.startswith("_") + text


def draw_legend(ax: Axes) -> None:
    for text in ax.legend(fontsize="small").get_texts():
        text.set_text(text.get_text().removeprefix(_SHIELD))


def symbol(unit: channels.Unit) -> str:
    return _SYMBOLS.get(unit.name, unit.name)
