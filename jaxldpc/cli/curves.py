"""The tables of `jaxldpc simulate`."""

from typing import TYPE_CHECKING

from jaxldpc.cli import tables

if TYPE_CHECKING:
    from jaxldpc.results import Simulation


def title(result: "Simulation", label: str) -> str:
    """What was simulated, and what was counted."""
    counted = f"failures of {result.s_min} bits or more" if result.s_min > 1 else "every failure"
    counted += "" if result.count == "all" else f" of the {result.count} bits"
    text = f"{label}: " if label else ""
    text += f"n = {result.sent:,}, {result.link.channel.adjective} channel, counting {counted}"
    text += f"; Eb/N0 is at rate {result.rate:.4f}" if result.link.unit.needs_rate else ""
    return f"{text}\n{result.link.decoder.description}"


def show(result: "Simulation", label: str) -> None:
    headers = [result.unit, "frames", "small", "large", "block rate [95%]", "bit rate [95%]"]
    rows = [
        [
            f"{getattr(p, result.unit):g}",
            *(f"{count:,}" for count in (p.frames, p.small_failures, p.large_failures)),
            tables.estimate(p.probability, p.interval),
            tables.estimate(p.bit_probability, p.bit_interval),
            *([f"{p.mean_iterations:.2f}", f"{p.wrong_codewords:,}"] if result.iterations else []),
        ]
        for p in result.points
    ]
    headers += ["iterations", "codewords"] if result.iterations else []
    caption = f"{title(result, label)}\na small failure leaves at most 30 bits"
    tables.grid(headers, rows, caption, **tables.efficiency_column(result.points))


def crossings(results: dict[str, "Simulation"]) -> None:
    """The level at which each code reaches the target, if one was sought."""
    found = {label: result.crossing for label, result in results.items() if result.crossing}
    for first in list(found.values())[:1]:
        unit = next(iter(results.values())).unit
        rows = [
            (label or "the code", f"{at.level:.4g} [{at.interval[0]:.4g}, {at.interval[1]:.4g}]")
            for label, at in found.items()
        ]
        caption = f"Block rate {first.target:g}, {first.evidence}"
        tables.grid(["", f"{unit} [95%]"], rows, caption, **tables.efficiency_column(found.values()))
