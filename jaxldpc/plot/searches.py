"""What a search found, beside what any code can do."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxldpc.model.bounds import worst_noise
from jaxldpc.plot.style import figure_and_axes
from jaxldpc.results import Search

_POINTS, _REACH, _TOLERANCE = 25, 1.08, 1e-5
"""The bound is drawn at so many lengths, to this factor past the members'."""
_LOWEST = 1e-300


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
