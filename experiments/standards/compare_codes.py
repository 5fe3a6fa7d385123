"""`search` against other people's matrices, each at the ε where its block erasure probability is 1e-4.

The search gets the matrix's length and largest variable degree, and check degrees up to 40, and finds the
highest rate.
"""

import argparse
from pathlib import Path

import numpy as np

import jaxldpc as jl
from jaxldpc.predict.matrices import inspect

TARGET = 1e-4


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
    given = parser.parse_args()
    compare_rates(given.files, given.time_limit)


if __name__ == "__main__":
    main()
