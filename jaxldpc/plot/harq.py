"""Incremental redundancy: the throughput, and the failures after each transmission."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from jaxldpc.plot.style import draw_legend

if TYPE_CHECKING:
    from jaxldpc.results import Simulation

_CAPACITY_POINTS = 30


def draw_throughput(ax: Axes, labelled: Mapping[str, "Simulation"]) -> None:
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


def draw_earlier_failures(ax: Axes, simulation: "Simulation") -> None:
    """After each transmission but the last."""
    points = sorted(simulation.points, key=lambda p: p.noise)
    for i, length in enumerate((simulation.harq or ())[:-1]):
        left = [p.failures_after[i] / p.frames or np.nan for p in points]
        ax.plot(
            [getattr(p, simulation.unit) for p in points], left, ".-", lw=1, label=f"after {length:,} bits"
        )
