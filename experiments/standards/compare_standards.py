"""`search` against quasi-cyclic codes in their own shapes: length, rate, Z, degree limits and puncturing.

Our matrices are kept in ../found, and one that is missing there is searched for. Both curves are then
simulated plainly, on frames that the search never saw.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxldpc as jl
from jaxldpc.codes.circulants import symmetry
from jaxldpc.predict.matrices import inspect

FOUND = Path(__file__).parents[1] / "found"
FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "standards.png"
TARGET, FAILURES, FEWEST_FAILURES, SEED = 1e-4, 300, 5, 2
BITS = {"epsilon": 4e10, "ebn0": 3e9, "crossover": 2e9}
"""The most that are sent for one point."""
AXES = {"epsilon": "erasure probability ε", "ebn0": "Eb/N0, dB", "crossover": "crossover probability"}


class Case(NamedTuple):
    name: str
    file: str
    unit: str
    level: float
    """Where the search works."""
    step: float
    """Between the points of a curve, towards a better channel."""
    steps: range

    @property
    def levels(self) -> list[float]:
        return [round(self.level + i * self.step, 4) for i in self.steps]


CASES = [
    Case("Wi-Fi", "WIFI_972_1944.qc", "epsilon", 0.41, -0.005, range(-7, 4)),
    Case("5G", "NR_1040_2080.qc", "epsilon", 0.412, -0.005, range(-7, 6)),
    Case("AR4JA", "AR4JA_4096_8192.qc", "epsilon", 0.435, -0.005, range(-5, 7)),
    Case("Wi-Fi", "WIFI_972_1944.qc", "ebn0", 1.65, 0.125, range(-4, 2)),
    Case("5G", "NR_1040_2080.qc", "ebn0", 1.52, 0.125, range(-4, 2)),
    Case("QKD", "block_4096_proto_2x4_12131025.qccsc.json", "crossover", 0.08, -0.003, range(-3, 3)),
]


def shape(code: jl.Code) -> dict[str, object]:
    facts = inspect(code)
    return {
        "n": facts.n - facts.punctured,
        "rate": facts.rate,
        "circulant": symmetry(code),
        "puncture": bool(code.punctured),
        "max_var_degree": int(code.matrix.sum(0).max()),
        "max_check_degree": int(code.matrix.sum(1).max()),
    }


def rival(case: Case, code: jl.Code, seconds: float) -> jl.Code:
    path = FOUND / f"{case.name.lower().replace('-', '')}_{case.unit}.qc"
    if not path.exists():
        wanted = shape(code) | {case.unit: case.level}
        wanted["max_check_degree"] += case.name == "Wi-Fi"  # its shape is taken as 11 and 9
        jl.search(**wanted, time_limit=seconds, threads=1, out=path)
    return jl.read_code(path)


def curve(case: Case, code: jl.Code, counts: Path) -> np.ndarray:
    """Rows of level, probability and interval, until few frames fail. ``counts`` lets a run be resumed."""
    rows, frames = [], int(BITS[case.unit] / shape(code)["n"])
    for level in case.levels:
        options = {case.unit: level, "failures": FAILURES, "frames": frames, "seed": SEED}
        (point,) = jl.simulate(code, **options, out=f"{counts}_{level}.json").points
        if point.failures:
            rows.append((level, point.probability, *point.interval))
        if point.failures < FEWEST_FAILURES:
            break
    return np.array(rows)


def summary(case: Case, rows: np.ndarray) -> str:
    """The probability where the search worked, and the level at which it is the target."""
    here = next(row for row in rows if row[0] == case.level)
    crossing = np.interp(-np.log(TARGET), -np.log(rows[:, 1]), rows[:, 0], right=np.nan)
    digits = 2 if case.unit == "ebn0" else 3
    reached = "" if np.isnan(crossing) else f"{crossing:.{digits}f}"
    return "{:.1e} [{:.1e}, {:.1e}] | ".format(*here[1:]) + reached


def draw(ax: Axes, rows: np.ndarray, label: str) -> None:
    level, probability, low, high = rows.T
    ax.errorbar(level, probability, (probability - low, high - probability), marker=".", label=label)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the other codes, which are not included here")
    parser.add_argument("--time-limit", type=float, default=600)
    parser.add_argument("--counts", type=Path, help="keeps the counts, to resume")
    given = parser.parse_args()
    print("| shape | n, Z | searched at | its degrees | P [95%] | 1e-4 at | ours | P [95%] | 1e-4 at |")
    print("|---" * 9 + "|")
    figure = Figure((12, 7), dpi=110, layout="constrained")
    with tempfile.TemporaryDirectory() as scratch:
        for case, ax in zip(CASES, figure.subplots(2, 3).flat, strict=True):
            theirs = jl.read_code(given.folder / case.file)
            facts, cells = shape(theirs), []
            for label, code in (case.name, theirs), ("jaxldpc", rival(case, theirs, given.time_limit)):
                rows = curve(case, code, Path(given.counts or scratch) / f"{case.name}_{case.unit}_{label}")
                draw(ax, rows, label)
                degrees = "{max_var_degree}, {max_check_degree}".format(**shape(code))
                cells.append(f"{degrees} | {summary(case, rows)}")
            size = "{n:,}, {circulant}".format(**facts)
            print(f"| {case.name} | {size} | {case.unit} {case.level} | {' | '.join(cells)} |", flush=True)
            ax.axhline(TARGET, color="grey", linestyle=":")
            ax.set(yscale="log", xlabel=AXES[case.unit], title=f"{case.name}'s shape, n = {facts['n']:,}")
            ax.locator_params(axis="x", nbins=6)
            ax.grid(alpha=0.3)
            ax.legend()
    figure.supylabel("frame error rate")
    figure.savefig(FIGURE)


if __name__ == "__main__":
    main()
