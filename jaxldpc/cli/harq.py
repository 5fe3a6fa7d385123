"""The table of `jaxldpc simulate --harq`."""

from typing import TYPE_CHECKING

from jaxldpc.cli import curves, tables

if TYPE_CHECKING:
    from jaxldpc.results import Simulation


def show(result: "Simulation", label: str) -> None:
    lengths = " then ".join(f"{length:,}" for length in result.harq or ())
    headers = [
        result.unit,
        "frames",
        "failures after each",
        "transmissions",
        "throughput [95%]",
        "loss [95%]",
    ]
    rows = [
        [
            f"{getattr(p, result.unit):g}",
            f"{p.frames:,}",
            "  ".join(f"{count:,}" for count in p.failures_after),
            f"{p.mean_transmissions:.3f}",
            "{:.4f} [{:.4f}, {:.4f}]".format(p.throughput, *p.throughput_interval),
            tables.estimate(p.probability, p.interval),
        ]
        for p in result.points
    ]
    more = (
        f"incremental redundancy: {lengths} bits in all\nthroughput is in information bits for each sent bit"
    )
    tables.grid(
        headers, rows, f"{curves.title(result, label)}\n{more}", **tables.efficiency_column(result.points)
    )
