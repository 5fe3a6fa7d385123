"""Build a matrix for each of the paper's pairs, and simulate it, counting every failure."""

import time

import jaxldpc as jl
from experiments.cases import EXAMPLE_1, EXAMPLE_2


def main() -> None:
    print("| pair | true rate | proved below | searched below | seconds | block erasure rate [95%] |")
    print("|---|---|---|---|---|---|")
    for name, e, s_min in (("Example 1", EXAMPLE_1, 6), ("Example 2", EXAMPLE_2, 18)):
        began = time.perf_counter()
        built = jl.build(e, 5000, s_min=s_min, epsilon=0.5)
        seconds = time.perf_counter() - began
        point = jl.simulate(built.matrix, 0.5, frames=10**7).points[0]
        print(
            f"| {name} | {built.rate:.4f} | {built.proved_below} | {built.searched_below} | {seconds:.0f} "
            f"| {point.probability:.1e} [{point.interval[0]:.1e}, {point.interval[1]:.1e}] |"
        )


if __name__ == "__main__":
    main()
