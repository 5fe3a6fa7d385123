"""Frames a second of sum-product on one matrix, against the `ldpc` package. Noise is included.

Sionna is timed too if it is installed. Run it on an idle machine.
"""

import argparse
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import ldpc
import numpy as np
from scipy import sparse

import jaxldpc as jl
from experiments.benchmarks.simulate import speeds

ITERATIONS, SIONNA_ITERATIONS = 100, 20


def theirs(
    matrix: sparse.csr_array,
    sigma: float,
    schedule: str,
    rule: str = "product_sum",
    iterations: int = ITERATIONS,
) -> Callable[[int], None]:
    h, rng = sparse.csr_matrix(matrix), np.random.default_rng(0)
    decoder = ldpc.BpDecoder(h, error_rate=0.1, max_iter=iterations, bp_method=rule, schedule=schedule)

    def run(frames: int) -> None:
        llrs = 2 * rng.normal(1, sigma, (frames, h.shape[1])) / sigma**2
        syndromes = ((llrs < 0) @ h.T % 2).astype(np.uint8)
        for flips, syndrome in zip((1 / (1 + np.exp(np.abs(llrs)))).tolist(), syndromes, strict=True):
            decoder.update_channel_probs(flips)
            decoder.decode(np.ascontiguousarray(syndrome))

    return run


def sionna(matrix: sparse.csr_array, sigma: float) -> Callable[[int], None]:
    """It floods, and never stops early, so it gets fewer iterations."""
    import torch
    from sionna.phy.fec.ldpc import LDPCBPDecoder

    torch.set_num_threads(1)
    decoder = LDPCBPDecoder(sparse.csr_matrix(matrix), num_iter=SIONNA_ITERATIONS)

    def run(frames: int) -> None:
        with torch.no_grad():
            decoder(-2 * (1 + sigma * torch.randn(frames, matrix.shape[1])) / sigma**2)

    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--ebn0", type=float, default=2.5)
    arguments = parser.parse_args()
    matrix = jl.read_code(arguments.file).matrix
    sigma = jl.simulate(matrix, ebn0=arguments.ebn0, frames=1).points[0].sigma

    def ours(decoder: str, threads: int) -> Callable[[int], object]:
        return lambda frames: jl.simulate(
            matrix, sigma=sigma, frames=frames, decoder=decoder, threads=threads
        )

    runs = {
        f"`ldpc`, product-sum, {name}": (theirs(matrix, sigma, name), 500) for name in ("parallel", "serial")
    }
    if find_spec("sionna"):
        runs[f"Sionna, flooding, {SIONNA_ITERATIONS} iterations"] = sionna(matrix, sigma), 256
    runs |= {
        f"jaxldpc, {name}, one core": (ours(name, 1), 2**17) for name in ("layered", "flooding", "min-sum")
    }
    found = speeds(runs | {"jaxldpc, layered, two cores": (ours("layered", 2), 2**18)})
    baseline = max(list(found.values())[:2])
    print("| decoder | frames a second | ratio |\n|---|---|---|")
    for name, speed in found.items():
        print(f"| {name} | {speed:,.0f} | {speed / baseline:.3g} |")


if __name__ == "__main__":
    main()
