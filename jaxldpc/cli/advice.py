"""The tables of an analysis under a decoder."""

import shlex
from pathlib import Path

from jaxldpc.base.text import printable
from jaxldpc.cli import tables
from jaxldpc.files.reading import PLAIN, Reading
from jaxldpc.results import Advice, Analysis, MatrixAnalysis

_COLUMNS_A_LINE = 8


def show(analysis: Analysis, command: str | None = None) -> None:
    """``command`` applies the order of the rows."""
    if errors := analysis.column_errors:
        tables.show("Bit error probability left in each block column, at infinite length", style="bold")
        lines = (
            range(first, len(errors))[:_COLUMNS_A_LINE] for first in range(0, len(errors), _COLUMNS_A_LINE)
        )
        tables.facts(
            [
                (
                    f"{at[0]} to {at[-1]}",
                    "  ".join(f"{errors[i]:.1e}" if errors[i] else " <1e-17" for i in at),
                )
                for at in lines
            ]
        )
    advice = analysis.advice
    if advice is None:
        return
    where = "P here" if analysis.resolved else "P there"
    rows = [["as it is", f"{advice.level:.4g}", "", ""]] + [
        [
            change.description,
            f"{change.level:.4g}",
            f"{change.gain:+.3g}",
            tables.figure(change.factor, "× {:.3g}"),
        ]
        for change in advice.changes
    ]
    unit = analysis.link.channel.unit(advice.unit).label
    tables.grid(
        ["", f"{unit} for P = {advice.probability:.3g}", "gain", where], rows, "What a change buys, predicted"
    )
    if advice.row_order:
        print(f"Best order of the rows, from 0: {_listed(advice.row_order)}")
        print(f"To apply it: {printable(command)}\n" if command else "")


def reordering_command(
    found: MatrixAnalysis, file: Path, reading: Reading, matching: dict[str, int | None]
) -> str | None:
    """The `convert` that reads the file as it was read, and puts its rows in the best order."""
    analysis = found.ensemble
    advice: Advice | None = analysis.advice if analysis else None
    if not (analysis and advice and advice.row_order):
        return None
    p = analysis.ensemble
    suffix = ".qc" if p.base.max() == 1 and not p.layout.cuts else ".mtx"  # .qc has one shift a whole block
    words = ["jaxldpc", "convert", str(file), f"{file.stem}_reordered{suffix}"]
    for name, value in reading._asdict().items():
        if value != getattr(PLAIN, name):
            words += ["--" + name.replace("_", "-"), _listed(value) if name == "punctured" else str(value)]
    words += [word for name, value in matching.items() if value for word in (f"--{name}", str(value))]
    return shlex.join([*words, "--row-order", _listed(advice.row_order)])


def _listed(numbers: tuple[int, ...]) -> str:
    return ",".join(map(str, numbers))
