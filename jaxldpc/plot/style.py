"""What the figures share: their size, their legends and their symbols."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxldpc.base.errors import printable
from jaxldpc.values import channels

_SYMBOLS = {"epsilon": "ε", "sigma": "σ", "ebn0": "Eb/N0", "esn0": "Es/N0", "crossover": "p"}
_SHIELD = "\u200b"
"""It has no width. Matplotlib leaves a label that starts with an underscore out of the legend."""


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
