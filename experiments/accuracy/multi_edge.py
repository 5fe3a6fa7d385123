"""The multi-edge model against simulation of random lifts, for failures of 6 bits or more."""

import argparse
import json
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import jaxldpc as jl

S_MIN = 6
STORED = Path(__file__).parents[2] / "tests" / "data" / "simulated_protographs.json"
DEVIATIONS = (1.5, 3.0, 4.5)
"""The points lie this many standard deviations under the shifted threshold."""
FAILURES, BITS, LEAST_FAILURES = 2000, 3e9, 30
LEAST_FRAMES = 200_000
"""Rare graphs make the floor, and each graph serves 512 frames."""

NAMED = {
    "regular (3,6)": ([[3, 3]], [], 1200),
    "regular (4,16)": ([[1] * 16] * 4, [], 1600),
    "repeat-accumulate 1/3": ([[1, 2, 0, 0], [1, 0, 2, 0], [1, 0, 0, 2]], [0], 1500),
    "irregular repeat-accumulate": ([[2, 4, 1, 1], [1, 3, 1, 1]], [], 2000),
    "accumulate-repeat-accumulate": ([[1, 2, 1, 0, 0], [0, 2, 1, 1, 1], [0, 1, 1, 1, 1]], [1], 1600),
    "coupled chain of 4": (sum(np.eye(6, 4, -k, dtype=int) for k in range(3)).repeat(2, axis=1), [], 1600),
}

Point = tuple[float, float, float]
"""ε, and the rates of large and of small failures."""


def drawn(rng: np.random.Generator, rows: int, columns: int, outer: int, hidden: int) -> np.ndarray:
    """A core with a staircase and punctured first columns, then outer rows with a bit of degree 1 each."""
    while True:
        core, free = rows - outer, columns - rows + 1
        base = np.zeros((rows, columns), int)
        for v in range(free):
            degree = rng.choice([3, 3, 4, max(core, 6)])
            base[:core, v] = np.bincount(np.resize(rng.permutation(core), degree), minlength=core)
        base[:core, free : columns - outer] = np.eye(core, core - 1) + np.eye(core, core - 1, -1)
        for row in range(core, rows):
            base[row, rng.choice(columns - outer, 2, replace=False)] = 1
            base[row, row % max(hidden, 1)] = base[row, columns - rows + row] = 1
        try:
            jl.MultiEdge.from_protograph(base, range(hidden))
        except jl.InputError:
            continue
        return base


def own_cases(seed: int) -> Iterator[tuple[str, jl.MultiEdge, int]]:
    for name, (base, punctured, n) in NAMED.items():
        yield name, jl.MultiEdge.from_protograph(base, punctured), n
    rng = np.random.default_rng(seed)
    shapes = [(3, 9, 0, 0), (4, 8, 0, 0), (4, 7, 1, 1), (6, 9, 3, 1), (8, 16, 0, 0), (12, 22, 7, 2)]
    for rows, columns, outer, hidden in shapes:
        e = jl.MultiEdge.from_protograph(drawn(rng, rows, columns, outer, hidden), range(hidden))
        sent = columns - hidden
        yield f"drawn {rows} by {columns}, {hidden} punctured", e, 2000 // sent * sent


def simulated(e: jl.MultiEdge, n: int) -> Iterator[Point]:
    near = jl.analyze(e).critical_points[0]
    for z in DEVIATIONS:
        epsilon = round(near["epsilon"] - near["beta"] * n ** (-2 / 3) - z * near["alpha"] / n**0.5, 3)
        point = jl.simulate(e, epsilon, n=n, frames=LEAST_FRAMES, s_min=S_MIN).points[0]
        if point.failures < FAILURES:
            point = jl.simulate(e, epsilon, n=n, frames=int(BITS / n), s_min=S_MIN).points[0]
        if point.failures >= LEAST_FAILURES:
            yield epsilon, point.large_failures / point.frames, point.small_failures / point.frames


def row(name: str, e: jl.MultiEdge, n: int, points: list[Point]) -> str:
    ratios: dict[bool, list[str]] = {True: [], False: []}
    for epsilon, large, small in points:
        began = time.perf_counter()
        predicted = float(jl.erasure_probability(e, n, epsilon, S_MIN, model="first-passage"))
        seconds = time.perf_counter() - began
        ratios[large > small].append(f"{predicted / (large + small):.2f}")
    totals = [large + small for _, large, small in points]
    cells = name, f"{n:,}", f"{min(totals):.1e} to {max(totals):.1e}", *map(", ".join, ratios.values())
    return f"| {' | '.join(cells)} | {seconds:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for the drawn protographs")
    seed = parser.parse_args().seed
    print("| protograph | n | simulated | most are large | most are small | s a value |")
    print("|---|---|---|---|---|---|")
    for name, e, n in own_cases(seed):
        print(row(name, e, n, list(simulated(e, n))), flush=True)
    for name, case in json.loads(STORED.read_text()).items():
        counts = "failures_over_30_bits", "failures_of_6_to_30_bits"
        points = [(p["epsilon"], *(p[count] / p["frames"] for count in counts)) for p in case["points"]]
        e = jl.MultiEdge.from_protograph(case["base"], case["punctured"])
        print(row(f"`{name}`", e, case["n"], points), flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
