"""How `build` grows with n: seconds and peak memory, with the rank and the proof. Run it on an idle machine.

Each build runs in a process of its own, after a short one that loads the compiled code.
"""

import argparse
import multiprocessing
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import jaxldpc as jl

AR4JA = jl.MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], punctured=[1])
ALL_ONES = jl.MultiEdge.from_protograph([[1] * 6] * 3)
CASES = {
    "AR4JA, random": (AR4JA, lambda n: {}),
    "AR4JA, Z = n/16": (AR4JA, lambda n: {"circulant": n // 16}),
    "AR4JA, Z = 80": (AR4JA, lambda n: {"circulant": 80}),
    "(3,6), random": (ALL_ONES, lambda n: {}),
    "(3,6), random, girth 8": (ALL_ONES, lambda n: {"girth": 8}),
    "(3,6), Z = n/6, girth 8": (ALL_ONES, lambda n: {"circulant": n // 6, "girth": 8}),
}
LENGTHS = (3840, 38_400, 384_000)
S_MIN = 6


def measure(name: str, n: int) -> tuple[float, float]:
    """Seconds, and the most megabytes held at once."""
    e, options = CASES[name]
    jl.build(e, LENGTHS[0], s_min=S_MIN, **options(LENGTHS[0]))
    began = time.perf_counter()
    built = jl.build(e, n, s_min=S_MIN, **options(n))
    seconds = time.perf_counter() - began
    assert built.rank is not None and built.proved_below == S_MIN
    tracemalloc.start()
    jl.build(e, n, s_min=S_MIN, **options(n))
    return seconds, tracemalloc.get_traced_memory()[1] / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the longest length")
    lengths = LENGTHS[:-1] if parser.parse_args().quick else LENGTHS
    print("| protograph and lift | " + " | ".join(f"n = {n:,}" for n in lengths) + " |")
    print("|---" * (1 + len(lengths)) + "|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in CASES:
            results = (pool.submit(measure, name, n).result() for n in lengths)
            cells = (f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in results)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
