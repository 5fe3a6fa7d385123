"""Our matrices against Wi-Fi's and 5G's, under the decoder that a chip runs.

Ours are kept in ../found. Each standard is simulated as published, and with its rows in the order that
`analyze` finds best for that number of iterations. All frames are fresh: no search saw them.
"""

import argparse
import shelve
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxldpc as jl
from jaxldpc.codes.code import with_row_order
from jaxldpc.files.records import digest

FOUND = Path(__file__).parents[1] / "found"
FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "five_iterations.png"
STANDARDS = {"Wi-Fi": "WIFI_972_1944.qc", "5G": "NR_1040_2080.qc"}
TARGET, FAILURES, SEED, ITERATIONS = 1e-4, 300, 2, (5, 10, 20, 100)
MOST_ORDERED = 20
"""More iterations take the order that is best for so many."""
FLOORS = {("Wi-Fi", 5): 3.20, ("Wi-Fi", 10): 2.72, ("5G", 5): 3.02, ("5G", 10): 2.55}
"""Half a decibel past the level that each of our matrices was to reach."""
FLOOR_FAILURES, FLOOR_FRAMES = 100, 6 * 10**7
Z, MEMBERS, QUICK_FAILURES = 104, (1560, 2080, 3120), 100
CURVE, CURVE_FRAMES = np.arange(1.8, 3.7, 0.2).round(1), 4 * 10**6
COLOURS = "grey", "C0", "C3", "C1"
LEAVES = {"Wi-Fi": FOUND / "wifi_5_iterations_leaves.qc"}
"""Made with --min-var-degree 1. In 5G's shape all ours have such bits, as 5G does."""


def judged(iterations: int) -> dict[str, object]:
    return {"decoder": jl.Decoder("offset-min-sum", iterations, bits=6), "count": "information"}


class Bench:
    """Keeps each measurement, so that a run can be resumed."""

    def __init__(self, kept: shelve.Shelf, threads: int | None) -> None:
        self.kept, self.threads = kept, threads

    def simulate(self, code: jl.Code, iterations: int, **options: object) -> jl.Simulation:
        key = f"{digest(code)} {iterations} {options}"
        if key not in self.kept:
            self.kept[key] = jl.simulate(
                code, **judged(iterations), **options, seed=SEED, threads=self.threads
            )
            self.kept.sync()
        return self.kept[key]

    def level(self, code: jl.Code, iterations: int, failures: int = FAILURES) -> str:
        found = self.simulate(code, iterations, channel="awgn", target=TARGET, failures=failures).crossing
        return f"{found.level:.3f} ± {np.ptp(found.interval) / 2:.3f}"

    def reordered(self, code: jl.Code, iterations: int) -> jl.Code:
        iterations = min(iterations, MOST_ORDERED)
        key = f"{digest(code)} {iterations} order"
        if key not in self.kept:
            self.kept[key] = jl.analyze(code, channel="awgn", **judged(iterations)).ensemble.advice.row_order
        return with_row_order(code, self.kept[key]) if self.kept[key] else code


def ours(name: str, iterations: int) -> jl.Code:
    return jl.read_code(FOUND / f"{name.lower().replace('-', '')}_{iterations}_iterations.qc")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def levels(bench: Bench, folder: Path) -> None:
    row("shape", "matrix", *(f"{count} iterations" for count in ITERATIONS))
    for name, file in STANDARDS.items():
        code = jl.read_code(folder / file)
        row(name, "as published", *(bench.level(code, count) for count in ITERATIONS))
        row("", "reordered", *(bench.level(bench.reordered(code, count), count) for count in ITERATIONS))
        for made in ITERATIONS[:2]:
            row("", f"ours for {made}", *(bench.level(ours(name, made), count) for count in ITERATIONS))
        if name in LEAVES:
            leaves = jl.read_code(LEAVES[name])
            row(
                "", "ours for 5, with bits of degree 1", *(bench.level(leaves, count) for count in ITERATIONS)
            )


def floors(bench: Bench, folder: Path) -> None:
    row("shape", "iterations", "Eb/N0", "reordered [95%]", "ours [95%]")
    for (name, count), level in FLOORS.items():
        codes = bench.reordered(jl.read_code(folder / STANDARDS[name]), count), ours(name, count)
        options = {"ebn0": level, "failures": FLOOR_FAILURES, "frames": FLOOR_FRAMES}
        points = (bench.simulate(code, count, **options).points[0] for code in codes)
        row(
            name,
            count,
            level,
            *("{:.1e} [{:.1e}, {:.1e}]".format(p.probability, *p.interval) for p in points),
        )


def family(bench: Bench, folder: Path) -> None:
    theirs, mother = jl.read_code(folder / "5G_bg2.csv", circulant=Z), ours("family", 5)
    row("n", "iterations", "5G", "reordered", "ours")
    for count in ITERATIONS[:3]:
        for n in MEMBERS:
            codes = theirs.matched(n), bench.reordered(theirs.matched(n), count), mother.matched(n)
            row(
                n,
                count,
                *(bench.level(code, count, FAILURES if count == 5 else QUICK_FAILURES) for code in codes),
            )


def between(bench: Bench, folder: Path) -> None:
    mothers = jl.read_code(folder / "5G_bg2.csv", circulant=Z), ours("family", 5)
    row("n", "5G", "ours")
    for n in sorted(set(range(MEMBERS[0], MEMBERS[-1], Z)) - set(MEMBERS)):
        row(n, *(bench.level(mother.matched(n), 5, QUICK_FAILURES) for mother in mothers))


def figure(bench: Bench, folder: Path) -> None:
    drawn = Figure((10, 4), dpi=110, layout="constrained")
    for (name, file), ax in zip(STANDARDS.items(), drawn.subplots(1, 2, sharey=True), strict=True):
        code = jl.read_code(folder / file)
        codes = {f"{name} as published": code, f"{name}, rows reordered": bench.reordered(code, 5)}
        codes["jaxldpc"] = ours(name, 5)
        if name in LEAVES:
            codes["jaxldpc, with bits of degree 1"] = jl.read_code(LEAVES[name])
        for (label, each), colour in zip(codes.items(), COLOURS, strict=False):
            points = []
            for level in CURVE.tolist():
                points += bench.simulate(
                    each, 5, ebn0=level, failures=QUICK_FAILURES, frames=CURVE_FRAMES
                ).points
                if points[-1].probability < TARGET / 3:
                    break
            x, y, low, high = np.array([(p.ebn0, p.probability, *p.interval) for p in points if p.failures]).T
            ax.errorbar(x, y, (y - low, high - y), marker=".", label=label, color=colour)
        ax.axhline(TARGET, color="grey", linestyle=":")
        sent = code.matrix.shape[1] - len(code.punctured)
        ax.set(yscale="log", xlabel="Eb/N0, dB", title=f"{name}'s shape: {sent:,} bits at rate 1/2")
        ax.grid(alpha=0.3)
        ax.legend()
    drawn.supylabel("frame error rate, by information bits")
    drawn.suptitle("Five iterations of layered 6-bit offset min-sum, with no more edges than the standard")
    drawn.savefig(FIGURE)


def main() -> None:
    parts = {part.__name__: part for part in (levels, floors, family, between, figure)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, help="holds the standards, which are not included here")
    parser.add_argument("--counts", type=Path, help="keeps the measurements, to resume")
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, shelve.open(given.counts or Path(scratch, "kept")) as kept:
        parts[given.part](Bench(kept, given.threads), given.folder)


if __name__ == "__main__":
    main()
