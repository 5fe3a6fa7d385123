"""Does the fitted objective earn its place? The same searches with it, and with the model's bases alone.

Each has one thread and 100 iterations of sum-product. Each matrix is then simulated on fresh frames.
"""

import argparse
from unittest.mock import patch

import jaxldpc as jl

SHAPES = {
    "Wi-Fi": (1.6, {"n": 1944, "circulant": 81, "max_var_degree": 11, "max_check_degree": 9}),
    "5G": (
        1.45,
        {"n": 2080, "circulant": 104, "puncture": True, "max_var_degree": 9, "max_check_degree": 10},
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=list(SHAPES))
    parser.add_argument("--seconds", type=float, default=160)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print("| shape | Eb/N0 | bases from | frame error rate [95%] |\n|---|---|---|---|")
    for name in given.shapes:
        ebn0, shape = SHAPES[name]
        for source, anneals in ("the fitted objective", True), ("the model", False):
            with patch("jaxldpc.searching.noisy_lifts.prefers_annealer", return_value=anneals):
                found = jl.search(
                    **shape, ebn0=ebn0, rate=0.5, time_limit=given.seconds, seed=given.seed, threads=1
                )
            (point,) = jl.simulate(found.code, ebn0=ebn0, failures=200, seed=5, threads=1).points
            low, high = point.interval
            print(
                f"| {name} | {ebn0} | {source} | {point.probability:.1e} [{low:.1e}, {high:.1e}] |",
                flush=True,
            )


if __name__ == "__main__":
    main()
