"""Frames a second on an Example 1 matrix at ε = 0.5, against two other decoders; then growth with n.

Every figure includes drawing the erasures. Run it on an idle machine.
"""

import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import ldpc
import numba
import numpy as np
from scipy import sparse

import jaxldpc as jl
from experiments.cases import EXAMPLE_1
from jaxldpc.codes.elimination import rank
from jaxldpc.codes.graph import Graph


@numba.njit
def one_at_a_time(start: np.ndarray, checks: np.ndarray, m: int, epsilon: float, frames: int) -> int:
    """The usual fast decoder: each check keeps its count of erased bits and the XOR of their indices."""
    count, owner, stack = np.zeros(m, np.int32), np.zeros(m, np.int32), np.zeros(m + 1, np.int32)
    failures = 0
    for _ in range(frames):
        count[:], owner[:], left, top = 0, 0, 0, 0
        for v in range(start.size - 1):
            if np.random.random() < epsilon:
                left += 1
                for p in range(start[v], start[v + 1]):
                    count[checks[p]] += 1
                    owner[checks[p]] ^= v
        for c in range(m):
            stack[top] = c
            top += count[c] == 1
        while top:
            top -= 1
            if count[stack[top]] == 1:
                v, left = owner[stack[top]], left - 1
                for p in range(start[v], start[v + 1]):
                    c = checks[p]
                    count[c] -= 1
                    owner[c] ^= v
                    stack[top] = c
                    top += count[c] == 1
        failures += left > 0
    return failures


def with_ldpc(matrix: sparse.csr_array, frames: int) -> None:
    rng, h = np.random.default_rng(0), sparse.csr_matrix(matrix)
    decoder = ldpc.BpDecoder(h, error_rate=0.1, max_iter=200, bp_method="minimum_sum")
    for _ in range(frames):
        erased = rng.random(h.shape[1]) < 0.5
        decoder.update_channel_probs(np.where(erased, 0.5 - 1e-9, 1e-9))
        decoder.decode((h @ (erased & (rng.random(h.shape[1]) < 0.5)) % 2).astype(np.uint8))


def speeds(runs: dict[str, tuple[Callable[[int], object], int]]) -> dict[str, float]:
    """The best of five interleaved runs of each."""
    best = dict.fromkeys(runs, 0.0)
    for _ in range(5):
        for name, (run, frames) in runs.items():
            began = time.perf_counter()
            run(frames)
            best[name] = max(best[name], frames / (time.perf_counter() - began))
    return best


def ours(matrix: sparse.csr_array, threads: int, epsilon: float = 0.5) -> Callable[[int], object]:
    return lambda frames: jl.simulate(matrix, epsilon, frames=frames, threads=threads)


def main() -> None:
    matrix = jl.build(EXAMPLE_1, 5000, s_min=6).matrix
    columns = matrix.tocsc()
    arrays = columns.indptr.astype(np.uint32), columns.indices.astype(np.uint32), matrix.shape[0]
    found = speeds(
        {
            "compiled peeling, one frame at a time": (
                lambda frames: one_at_a_time(*arrays, 0.5, frames),
                10_000,
            ),
            "`ldpc`, min-sum": (lambda frames: with_ldpc(matrix, frames), 30),
            "jaxldpc, one core": (ours(matrix, 1), 2**20),
            "jaxldpc, two cores": (ours(matrix, 2), 2**21),
            "jaxldpc, one core, ε = 0.499": (ours(matrix, 1, 0.499), 2**19),
        }
    )
    print("| decoder | frames a second | ratio |\n|---|---|---|")
    for name, speed in found.items():
        print(f"| {name} | {speed:,.0f} | {speed / next(iter(found.values())):.3g} |")

    print("\n| n | ns a bit and frame | read, s | rank, s | peak GiB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for n in (5000, 15_000, 50_000, 64_800):
            path = Path(folder) / "h.alist"
            jl.write_code(jl.build(EXAMPLE_1, n, s_min=6).matrix, path)
            reading = 1 / speeds({"": (lambda _, path=path: jl.read_code(path), 1)})[""]
            code = jl.read_code(path)
            ranking = 1 / speeds({"": (lambda _, code=code: rank(Graph.from_matrix(code.matrix)), 1)})[""]
            speed = speeds({"": (ours(code.matrix, 1), 512 * (3_000_000 // n))})[""]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(f"| {n:,} | {1e9 / speed / n:.2f} | {reading:.2f} | {ranking:.2f} | {peak:.2f} |")


if __name__ == "__main__":
    main()
