"""`search` against other people's matrices, each at the ε where its block erasure probability is 1e-4.

By default the search gets the matrix's length and largest variable degree, and check degrees up to 40, and
finds the highest rate. With --standards it gets a quasi-cyclic matrix's whole shape (length, rate, Z, both
degree limits, and puncturing if that has any), and the two codes are compared on their curves.
"""

import argparse
from pathlib import Path
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxldpc as jl
from jaxldpc.matrices.circulants import symmetry
from jaxldpc.matrices.inspection import inspect

TARGET = 1e-4
AMBITION = 0.3
"""The search works at an ε this share of the way from the standard's to the normal approximation's."""
CURVE_POINTS, CURVE_FAILURES = 14, 100
FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "standards.png"


def crossing(matrix: jl.Code) -> float:
    """Bisect roughly, then interpolate log P between two long runs."""
    low, high = 0.0, 1.0
    while high - low > 0.001:
        middle = (low + high) / 2
        above = (
            jl.simulate(matrix, middle, failures=100, frames=round(100 / TARGET)).points[0].probability
            > TARGET
        )
        low, high = (low, middle) if above else (middle, high)
    points = jl.simulate(matrix, [low - 0.001, high + 0.001], failures=1500).points
    line = np.polyfit([np.log(p.probability) for p in points], [p.epsilon for p in points], 1)
    return round(float(np.polyval(line, np.log(TARGET))), 4)


def best_possible(n: int, rate: float) -> float:
    """The ε at which the normal approximation gives this rate."""
    epsilon = 1 - rate
    for _ in range(20):
        epsilon = 1 - rate + NormalDist().inv_cdf(TARGET) * np.sqrt(epsilon * (1 - epsilon) / n)
    return float(epsilon)


def rival(code: jl.Code, epsilon: float, path: Path, seconds: float) -> jl.Code:
    """A code of the same shape: the one at ``path``, which is searched for if it is missing."""
    if not path.exists():
        n, rate = length_and_rate(code)
        jl.search(
            n=n,
            epsilon=round(epsilon + AMBITION * (best_possible(n, rate) - epsilon), 3),
            rate=rate,
            circulant=symmetry(code),
            puncture=bool(code.punctured),
            max_var_degree=degrees(code)[0],
            max_check_degree=degrees(code)[1],
            time_limit=seconds,
            out=path,
        )
    return jl.read_code(path)


def length_and_rate(code: jl.Code) -> tuple[int, float]:
    facts = inspect(code)
    return facts.n - facts.punctured, facts.rate


def degrees(code: jl.Code) -> tuple[int, int]:
    return int(code.matrix.sum(0).max()), int(code.matrix.sum(1).max())


def draw(ax: Axes, code: jl.Code, epsilons: np.ndarray, frames: int, label: str) -> None:
    """From the right, until a point sees no failure. Bars are 95% intervals."""
    points = []
    for epsilon in epsilons[::-1]:
        point = jl.simulate(code, epsilon, failures=CURVE_FAILURES, frames=frames, seed=2).points[0]
        if not point.failures:
            break
        points.append((epsilon, point.probability, *point.interval))
    x, y, low, high = np.transpose(points)
    ax.errorbar(x, y, (y - low, high - y), marker="o", markersize=3, label=label)


def compare_shapes(paths: list[Path], seconds: float, found: Path, figure_path: Path, frames: int) -> None:
    print("| code | n | Z | degree limits | punctured: its, ours | rate: its, ours | its ε | our ε | limit |")
    print("|---|---|---|---|---|---|---|---|---|")
    figure = Figure((4.2 * len(paths), 3.8), dpi=130, layout="constrained")
    for path, ax in zip(paths, figure.subplots(1, len(paths), squeeze=False, sharey=True)[0], strict=True):
        theirs = jl.read_code(path)
        (n, rate), z, their_epsilon = length_and_rate(theirs), symmetry(theirs), crossing(theirs)
        ours = rival(theirs, their_epsilon, found / f"against_{path.stem}.qc", seconds)
        our_epsilon, limit = crossing(ours), best_possible(n, rate)
        print(
            f"| `{path.name}` | {n:,} | {z} | {degrees(theirs)[0]}, {degrees(theirs)[1]} | "
            f"{len(theirs.punctured)}, {len(ours.punctured)} | {rate:.4f}, {length_and_rate(ours)[1]:.4f} | "
            f"{their_epsilon:.4f} | {our_epsilon:.4f} | {limit:.4f} |",
            flush=True,
        )
        lowest = min(their_epsilon, our_epsilon)
        epsilons = np.linspace(lowest - (limit - lowest) / 3, limit, CURVE_POINTS)
        draw(ax, theirs, epsilons, frames, path.stem)
        draw(ax, ours, epsilons, frames, "jaxldpc search")
        ax.axhline(TARGET, color="grey", linestyle=":")
        ax.set(yscale="log", xlabel="erasure probability ε", title=f"n = {n:,}, Z = {z}, rate {rate:.3g}")
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small", loc="upper left")
    figure.axes[0].set_ylabel("block erasure rate")
    figure.savefig(figure_path)


def compare_rates(paths: list[Path], seconds: float) -> None:
    print("| code | n | largest degree | ε | its P | its rate | our rate | our P [95%] |")
    print("|---|---|---|---|---|---|---|---|")
    for path in paths:
        matrix = jl.read_code(path)
        facts, epsilon = inspect(matrix), crossing(matrix)
        theirs = jl.simulate(matrix, epsilon, failures=1500, seed=1).points[0].probability
        degree = max(facts.node_counts.variables)
        ours = jl.search(
            n=facts.n - facts.punctured,
            epsilon=epsilon,
            target=TARGET,
            max_var_degree=degree,
            max_check_degree=40,
            time_limit=seconds,
        )
        print(
            f"| `{path.name}` | {facts.n:,} | {degree} | {epsilon} | {theirs:.2e} | {facts.rate:.4f} | "
            f"{ours.rate:.4f} "
            f"| {ours.probability:.2e} [{ours.interval[0]:.2e}, {ours.interval[1]:.2e}] |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--standards", action="store_true")
    parser.add_argument("--found", type=Path, default=Path(), help="holds against_NAME.qc, which is reused")
    parser.add_argument("--figure", type=Path, default=FIGURE)
    parser.add_argument("--frames", type=float, default=2e7, help="the most for one point of a curve")
    given = parser.parse_args()
    if given.standards:
        compare_shapes(given.files, given.time_limit, given.found, given.figure, int(given.frames))
    else:
        compare_rates(given.files, given.time_limit)


if __name__ == "__main__":
    main()
