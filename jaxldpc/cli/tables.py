"""Results as tables for people. No number or interval is cut or wrapped, however narrow the terminal is."""

import math
import os
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

import jaxldpc as jl
from jaxldpc.base.errors import printable
from jaxldpc.base.probability import Note
from jaxldpc.files.records import counts_record

if TYPE_CHECKING:
    from jaxldpc.model.bounds import NoisyBounds, RateBounds

Facts = list[tuple[str, str]]

_GAP = "   "
_UNBOUNDED = 10_000
_NARROWEST = 20
_UNBROKEN = re.compile(r"\S+ \[\S+, \S+\]|\S+ = \S+( dB)?")
"""An estimate with its interval, or a level with its name."""
_MOST_CLASSES = 40
"""A degree for each fits on one line."""
_SIDES = "bits (lambda)", "checks (rho)"
_LEVELS = {"ebn0": "Eb/N0 = {:.3f} dB", "esn0": "Es/N0 = {:.3f} dB"}
_BOUNDS = {
    "converse": "no code passes rate",
    "achievable": "a random linear code reaches",
    "capacity": "capacity",
    "normal": "normal approximation",
}


def show(text: str = "", *, stderr: bool = False, style: str = "") -> None:
    """Prose, wrapped to the terminal's width."""
    console = Console(stderr=stderr)
    for line in text.split("\n"):
        console.print(Text("\n".join(_wrapped(line, _width(console))), style), soft_wrap=True)


def notes(found: Iterable[Note]) -> None:
    for note in found:
        show(f"Note: {printable(note.message)}", stderr=True, style="yellow")


def facts(rows: Facts) -> None:
    """Labels on the left, and their values wrapped beside them."""
    console, indent = Console(), max(len(label) for label, _ in rows) + len(_GAP)
    for label, value in rows:
        lines = ("\n" + " " * indent).join(_wrapped(value, _width(console) - indent))
        console.print(Text.assemble((label.ljust(indent), "bold"), lines), soft_wrap=True)
    print()


def grid(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "", keys: int = 1) -> None:
    """Columns that do not fit go to further tables below, which repeat the first ``keys`` columns."""
    console, cells = Console(), [headers, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def line(row: Sequence[str], columns: list[int]) -> str:
        return _GAP.join(" " * (widths[i] - cell_len(row[i])) + row[i] for i in columns)

    parts = [list(range(keys + 1))]
    for column in range(keys + 1, len(headers)):
        if len(line(headers, [*parts[-1], column])) > _width(console):
            parts.append(list(range(keys)))
        parts[-1].append(column)
    if title:
        show(title, style="bold")
    for columns in parts:
        head, *body = (line(row, columns).rstrip() for row in cells)
        console.print(Text(head, "bold"), soft_wrap=True)
        print("─" * min(len(head), _width(console)), *body, "", sep="\n")


def _width(console: Console) -> int:
    """Nothing is wrapped in a pipe or a file, unless COLUMNS says so."""
    return console.width if console.is_terminal or "COLUMNS" in os.environ else _UNBOUNDED


def _wrapped(text: str, width: int) -> list[str]:
    tied = _UNBROKEN.sub(lambda match: match[0].replace(" ", "\0"), text)
    lines = textwrap.wrap(tied, max(width, _NARROWEST), break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def estimate(value: float, interval: tuple[float, float], digits: str = ".3g") -> str:
    return f"{value:{digits}} [{interval[0]:{digits}}, {interval[1]:{digits}}]"


def figure(value: float, form: str = "{:.4g}") -> str:
    return "unknown" if math.isnan(value) else form.format(value)


def named(levels: Mapping[str, float], digits: str = ".5g") -> str:
    return ", ".join(_LEVELS.get(name, f"{name} = {{:{digits}}}").format(v) for name, v in levels.items())


def size_facts(n: int, checks: int, rank: int | None, punctured: int, z: int | None = None) -> Facts:
    shape = f"{n:,} bits{f' ({punctured:,} punctured)' if punctured else ''}, {checks:,} checks"
    sent = n - punctured
    blocks = [("circulant size Z", f"{z:,}, in {checks // z:,} by {n // z:,} blocks")] if z else []
    if rank is None:
        shape += ", rank unknown (out of reach in time or memory)"
        return [("size", shape), ("true rate", f"at least {max(n - checks, 0) / sent:.6f}"), *blocks]
    shape += f", rank {rank:,}, k = {n - rank:,}"
    return [("size", shape), ("true rate", f"{(n - rank) / sent:.6f}"), *blocks]


def word_facts(result: "jl.MatrixAnalysis | jl.Search") -> Facts:
    """The lightest codewords, if they were sought."""
    from jaxldpc.floors.codewords import word_report  # Numba is slow to import

    return word_report(result.lightest_words, result.codeword_floor).rows if result.lightest_words else []


def efficiency_facts(value: float | None) -> Facts:
    return [] if value is None else [("efficiency f", f"{value:.4f}")]


def bound_facts(found: "RateBounds | NoisyBounds", rate: float, levels: dict[str, float]) -> Facts:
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


def prediction_facts(analysis: "jl.Analysis") -> Facts:
    """The predicted probability and its parts, if there is a level."""
    point = analysis.prediction
    if point is None:
        return []
    where = f"n = {analysis.n:,}, {named(point.levels)}"
    where += f", failures of {analysis.s_min} bits or more" if analysis.s_min > 1 else ""
    model = "" if analysis.link.real_decoder else f" ({analysis.model} model)"
    return [
        (f"predicted {analysis.metric} failure probability", f"{figure(point.probability)} at {where}"),
        ("  waterfall", figure(point.waterfall) + model),
        ("  floor", "left out" if point.floor is None else figure(point.floor)),
    ]


def ensemble_facts(analysis: "jl.Analysis") -> Facts:
    """From the threshold to the bounds."""
    channel, point = analysis.link.channel, analysis.prediction
    threshold = f"{named(analysis.thresholds, '.6f')}, on the {channel.adjective} channel"
    rows = [("threshold", threshold)]
    if decoder := analysis.link.real_decoder:
        rows = [
            ("one bit in 10⁶ is wrong at", f"{threshold}, at infinite length"),
            ("by", decoder.description),
            ("counting", f"{analysis.count} bits"),
        ]
    rows.append(("rate", f"{analysis.rate:.6f}"))
    if analysis.stability_limit is not None and analysis.stability_limit < channel.noise_range[1]:
        rows.append(("stability limit", named({channel.noise_unit.name: analysis.stability_limit}, ".6f")))
    if analysis.expurgation_probability is not None and analysis.s_min > 1:
        share = f"{analysis.expurgation_probability:.3g} of random draws"
        rows.append((f"codes with no stopping set below {analysis.s_min}", share))
    rows += efficiency_facts(point.efficiency) if point else []
    return rows + (bound_facts(point.bounds, analysis.rate, point.levels) if point and point.bounds else [])


def structure(e: Any) -> None:
    """A protograph as its base matrix, and any other multi-edge ensemble by its kinds of node."""
    if isinstance(e, jl.Ensemble):
        return
    base = e.whole() if isinstance(e, jl.Protograph) else e.protograph()
    if base is not None:
        hidden = f"; punctured columns, from 0: {', '.join(map(str, e.punctured))}" if e.punctured else ""
        show(f"Protograph, {base.shape[0]} by {base.shape[1]}{hidden}", style="bold")
        print("".join(f"  {' '.join(map(str, row))}\n" for row in base))
        return
    bits, checks = e.nodes()
    names = ["bit" if sent else "punctured bit" for sent in e.kinds.sent] + ["check"] * len(checks)
    is_wide = e.kinds.classes > _MOST_CLASSES
    rows = (
        [name, f"{count:.8f}", " ".join(map(str, _edge_classes(row) if is_wide else row))]
        for name, (count, row) in zip(names, bits + checks, strict=True)
    )
    grid(["kind", "count over n", "class of each edge" if is_wide else "degree in each class"], rows, keys=2)


def _edge_classes(degrees: Iterable[int]) -> list[int]:
    return [number for number, degree in enumerate(degrees) for _ in range(degree)]


def ensemble_degrees(e: Any, counts: "jl.NodeCounts | None" = None) -> None:
    """Its structure, and its degrees in both perspectives. ``counts`` are the whole nodes at a length."""
    structure(e)
    _degrees(e.edge_degrees(), e.node_degrees(), counts)


def matrix_degrees(counts: "jl.NodeCounts") -> None:
    record = counts_record(counts)
    _degrees((record["lambda"], record["rho"]), (record["lambda_nodes"], record["rho_nodes"]), counts)


def _degrees(edges: Sequence[Any], nodes: Sequence[Any], counts: "jl.NodeCounts | None") -> None:
    """Each argument has the bits' side first."""
    rows = []
    for name, of_edges, of_nodes, whole in zip(_SIDES, edges, nodes, counts or ({}, {}), strict=True):
        for k, d in enumerate(sorted({*of_edges, *whole})):
            shares = (f"{side.get(d, 0):.8f}" for side in (of_edges, of_nodes))
            rows.append(["" if k else name, d, *shares, *([f"{whole.get(d, 0):,}"] if counts else [])])
    headers = ["", "degree", "fraction of edges", "fraction of nodes", *(["nodes"] if counts else [])]
    grid(headers, rows, keys=2)
