"""Results as tables for people."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from jaxldpc.base.probability import Note, Probability
from jaxldpc.base.text import printable
from jaxldpc.files.records import counts_record
from jaxldpc.results import Analysis
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble
from jaxldpc.values.protograph import Protograph

if TYPE_CHECKING:
    import numpy as np

    from jaxldpc.base.probability import Crossing
    from jaxldpc.model.bounds import NoisyBounds, RateBounds
    from jaxldpc.values.counts import NodeCounts

Facts = list[tuple[str, str]]

_MOST_CLASSES = 40
"""A degree for each fits on one line."""
_LEVELS = {"ebn0": "Eb/N0 = {:.3f} dB", "esn0": "Es/N0 = {:.3f} dB"}
_BOUNDS = {
    "converse": "no code passes rate",
    "achievable": "a random linear code reaches",
    "capacity": "capacity",
    "normal": "normal approximation",
}


def show(*renderables: object, stderr: bool = False, style: str | None = None) -> None:
    console = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    console.width = console.width if console.is_terminal else 120
    console.print(*renderables, style=style)


def grid(
    headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None, **more: Sequence[str]
) -> None:
    """``more`` are last columns, by their headers."""
    table = Table(box=box.SIMPLE_HEAD, title=title, title_justify="left", title_style="bold", show_edge=False)
    for header in (*headers, *more):
        table.add_column(header, justify="right", overflow="fold")
    for row, *last in zip(rows, *more.values(), strict=True):
        table.add_row(*map(str, row), *last)
    show(table)
    show()


def facts(rows: Facts) -> None:
    table = Table.grid(padding=(0, 3))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    show(table)
    show()


def notes(found: Iterable[Note]) -> None:
    for note in found:
        show(f"Note: {printable(note.message)}", stderr=True, style="yellow")


def protograph(base: "np.ndarray", punctured: Sequence[int]) -> None:
    hidden = f"; punctured columns, from 0: {', '.join(map(str, punctured))}" if punctured else ""
    show(f"protograph, {base.shape[0]} by {base.shape[1]}{hidden}", style="bold")
    show("".join(f"  {' '.join(map(str, row))}\n" for row in base))


def kinds(e: MultiEdge) -> None:
    """A protograph as its base matrix, and any other multi-edge ensemble by its kinds of node."""
    base = e.protograph()
    if base is not None:
        protograph(base, e.punctured)
        return
    bits, checks = e.nodes()
    names = ["bit" if sent else "punctured bit" for sent in e.kinds.sent] + ["check"] * len(checks)
    is_wide = e.kinds.classes > _MOST_CLASSES
    rows = (
        [name, f"{count:.8f}", " ".join(map(str, _edge_classes(row) if is_wide else row))]
        for name, (count, row) in zip(names, bits + checks, strict=True)
    )
    grid(["kind", "count over n", "class of each edge" if is_wide else "degree in each class"], rows)


def _edge_classes(degrees: Iterable[int]) -> list[int]:
    return [number for number, degree in enumerate(degrees) for _ in range(degree)]


def degrees(e: AnyEnsemble | Protograph, counts: "NodeCounts | None" = None) -> None:
    """The ensemble by node degree, in both perspectives."""
    if isinstance(e, MultiEdge):
        kinds(e)
    if isinstance(e, Protograph):
        protograph(e.whole(), e.punctured)
    rows = []
    for i, name in enumerate(("bits (lambda)", "checks (rho)")):
        edges, nodes, whole = e.edge_degrees()[i], e.node_degrees()[i], counts[i] if counts else {}
        for k, d in enumerate(sorted({*edges, *whole})):
            shares = (f"{side.get(d, 0):.8f}" for side in (edges, nodes))
            rows.append(["" if k else name, d, *shares, *([f"{whole.get(d, 0):,}"] if counts else [])])
    grid(["", "degree", "fraction of edges", "fraction of nodes", *(["whole nodes"] if counts else [])], rows)


def counts(found: "NodeCounts") -> None:
    """A matrix's degrees."""
    record = counts_record(found)
    rows = [
        [
            "" if k else name,
            d,
            f"{record[key].get(d, 0):.8f}",
            f"{record[key + '_nodes'][d]:.8f}",
            f"{side[d]:,}",
        ]
        for name, key, side in zip(("bits (lambda)", "checks (rho)"), ("lambda", "rho"), found, strict=True)
        for k, d in enumerate(side)
    ]
    grid(["", "degree", "fraction of edges", "fraction of nodes", "nodes"], rows)


def size(n: int, checks: int, rank: int | None, punctured: int = 0) -> Facts:
    shape = f"{n:,} bits{f' ({punctured:,} punctured)' if punctured else ''}, {checks:,} checks"
    sent = n - punctured
    if rank is None:
        return [
            ("size", f"{shape}, rank unknown (out of reach in time or memory)"),
            ("true rate", f"at least {max(n - checks, 0) / sent:.6f}"),
        ]
    return [("size", f"{shape}, rank {rank:,}, k = {n - rank:,}"), ("true rate", f"{(n - rank) / sent:.6f}")]


def estimate(value: float, interval: tuple[float, float]) -> str:
    return f"{value:.3g} [{interval[0]:.3g}, {interval[1]:.3g}]"


def figure(value: float, form: str = "{:.4g}") -> str:
    return "unknown" if math.isnan(value) else form.format(value)


def analysis_facts(analysis: Analysis) -> Facts:
    channel = analysis.link.channel
    threshold = named(analysis.thresholds, ".6f")
    rows = [
        ("rate", f"{analysis.rate:.6f}"),
        ("threshold", f"{threshold}, on the {channel.adjective} channel"),
    ]
    if analysis.decoder_settings:
        rows[1] = ("one bit in 10⁶ is wrong at", f"{rows[1][1]}, at infinite length")
        rows[1:1] = (
            ("by", Decoder(**analysis.decoder_settings).description),
            ("counting", f"{analysis.count} bits"),
        )
    rows += efficiency(analysis.threshold_efficiency, "  efficiency f there")
    if analysis.stability_limit is not None and analysis.stability_limit < channel.noise_range[1]:
        rows.append(("stability limit", named({channel.noise_unit.name: analysis.stability_limit}, ".6f")))
    if point := analysis.prediction:
        counted = f", failures of {analysis.s_min} bits or more" if analysis.s_min > 1 else ""
        rows += [
            (
                f"predicted {analysis.metric} failure probability",
                f"{figure(point.probability)} at n = {analysis.n:,}, {named(point.levels)}{counted}",
            ),
            (
                "  waterfall",
                figure(point.waterfall) + f" ({analysis.model} model)" * (not analysis.decoder_settings),
            ),
            ("  floor", "left out" if point.floor is None else figure(point.floor)),
            *efficiency(point.efficiency),
        ]
    if analysis.expurgation_probability is not None and analysis.s_min > 1:
        rows.append(
            (
                f"codes with no stopping set below {analysis.s_min}",
                f"{analysis.expurgation_probability:.3g} of random draws",
            )
        )
    return rows + (bounds(point.bounds, analysis.rate, point.levels) if point and point.bounds else [])


def efficiency(value: float | None, label: str = "efficiency f") -> Facts:
    return [] if value is None else [(label, f"{value:.4f}")]


def efficiency_column(found: Iterable["Probability | Crossing"]) -> dict[str, list[str]]:
    """For `grid`, if the channel has an efficiency."""
    cells = [f"{each.efficiency:.4f}" for each in found if each.efficiency is not None]
    return {"efficiency": cells} if cells else {}


def named(levels: dict[str, float], digits: str = ".5g") -> str:
    return ", ".join(_LEVELS.get(name, f"{name} = {{:{digits}}}").format(v) for name, v in levels.items())


def bounds(found: "RateBounds | NoisyBounds", rate: float, levels: dict[str, float]) -> Facts:
    """Each bound on the rate and, if there is one, the level at which it is the code's own rate."""
    unit = "ebn0" if "ebn0" in levels else next(iter(levels))
    fields, ours = found._asdict(), levels[unit]
    rows = []
    for name in filter(fields.__contains__, _BOUNDS):
        text = f"{fields[name]:.4f} ({fields[name] - rate:+.4f})"
        if (level := fields.get(f"{name}_level")) is not None:
            text = f"rate {text} here, or this rate at {named({unit: level})} ({level - ours:+.3g})"
        rows.append((_BOUNDS[name], text))
    return rows
