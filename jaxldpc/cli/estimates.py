"""The tables of `jaxldpc simulate --rare`."""

from functools import partial
from typing import TYPE_CHECKING

from jaxldpc.cli import curves, tables

if TYPE_CHECKING:
    from jaxldpc.results import Simulation
    from jaxldpc.simulation.rare import Estimate

SIZES_SHOWN = 4


def show(result: "Simulation", label: str) -> None:
    if not result.points:
        return
    levels = [f"{getattr(point, result.unit):g}" for point in result.points]
    title = (
        f"{curves.title(result, label)}\nestimated by importance sampling, not verified; "
        f"a failure of the floor leaves at most {result.points[0].floor_bits:,} bits"
    )
    rows = (
        [
            level,
            *(
                tables.estimate(part.probability, part.interval or (0, 1))
                for part in (p, p.waterfall, p.floor)
            ),
        ]
        for level, p in zip(levels, result.points, strict=True)
    )
    headers = [result.unit, "block rate [95%]", "waterfall", "floor"]
    tables.grid(headers, rows, title, **tables.efficiency_column(result.points))
    nearest = result.crossing and min(
        result.points, key=partial(_distance, result.unit, result.crossing.level)
    )
    for level, point in zip(levels, result.points, strict=True):
        if nearest and point is not nearest:
            continue
        tables.show(f"What was seen at {result.unit} {level}, in {point.seconds:.0f} s", style="bold")
        seen = tables.estimate(point.probability, point.seen_interval)
        tables.facts([("  failures that were met", seen), *_samplings(point), *_sets(point)])
        tables.notes(point.notes)


def _distance(unit: str, level: float, point: "Estimate") -> float:
    return abs(point.levels[unit] - level)


def _samplings(point: "Estimate") -> tables.Facts:
    return [
        (
            f"  {s.method}",
            f"{s.probability:.3g}, from {s.failures:,} failures in {s.samples:,} samples "
            f"({s.effective:,.0f} effective)",
        )
        for s in point.samplings
    ]


def _sets(point: "Estimate") -> tables.Facts:
    sets, rows = point.sets, []
    if sets.sizes:
        smallest = (f"{count:,} of {size} bits" for size, count in list(sets.sizes.items())[:SIZES_SHOWN])
        rows.append(
            (f"  {sets.kind} sets", f"{sum(sets.sizes.values()):,}; the smallest: {', '.join(smallest)}")
        )
    if sets.met_again is not None:
        rows.append(("  met again", f"{sets.met_again:.0%} of those sets' weight"))
    if sets.complete:
        rows.append(("  searched in full", f"stopping sets and codewords of up to {sets.complete} bits"))
    return rows
