"""Frames a second of the integer kernel, against float min-sum, noise included. Run it on an idle machine."""

import argparse
from collections.abc import Callable
from pathlib import Path

import jaxldpc as jl
from experiments.benchmarks.noisy import theirs
from experiments.benchmarks.simulate import speeds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--ebn0", type=float, default=2.25)
    parser.add_argument("--iterations", type=int, default=10)
    given = parser.parse_args()
    code = jl.read_code(given.file)

    def ours(rule: str, threads: int = 1, **settings: object) -> Callable[[int], object]:
        decoder = jl.Decoder(rule, given.iterations, **settings)
        return lambda frames: jl.simulate(
            code, ebn0=given.ebn0, frames=frames, decoder=decoder, threads=threads
        )

    runs = {
        "float min-sum": (ours("min-sum"), 2**16),
        "offset min-sum, 6 bits": (ours("offset-min-sum", bits=6), 2**19),
        "the same, two cores": (ours("offset-min-sum", 2, bits=6), 2**20),
        "offset min-sum, 5 bits at step 0.5": (ours("offset-min-sum", bits=5, step=0.5), 2**18),
        "min-sum, 6 bits": (ours("min-sum", bits=6), 2**18),
        "offset min-sum, 8 bits": (ours("offset-min-sum", bits=8), 2**17),
    }
    sigma = jl.simulate(code, ebn0=given.ebn0, frames=1).points[0].sigma
    for schedule in ("serial", "parallel"):
        peer = theirs(code.matrix, sigma, schedule, "minimum_sum", given.iterations)
        runs[f"`ldpc` (C++), float min-sum, {schedule}"] = peer, 200
    found = speeds(runs)
    baseline = next(iter(found.values()))
    print("| decoder | frames a second | ratio |\n|---|---|---|")
    for name, speed in found.items():
        print(f"| {name} | {speed:,.0f} | {speed / baseline:.3g} |")


if __name__ == "__main__":
    main()
