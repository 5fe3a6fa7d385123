"""`belief_propagation` against Sionna, on 256 frames and 10 iterations, in float32 and CPU time on one core.

Sionna gets the best of its ways to compute each rule, of several batch sizes, and of `torch.compile` or not.
Without Sionna, only our own figures are given.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
from scipy import sparse

import jaxldpc as jl

FRAMES, ITERATIONS, SIGMA = 256, 10, 0.8
BATCHES = 8, 32, FRAMES
WARM_UPS, RUNS = 3, 2
DECODERS = {
    "sum-product, flooding": (jl.Decoder("flooding", ITERATIONS), ("boxplus", "boxplus-phi")),
    "min-sum, flooding": (jl.Decoder("min-sum", ITERATIONS, "flooding", scale=1), ("minsum",)),
    "offset min-sum, flooding": (jl.Decoder("offset-min-sum", ITERATIONS, "flooding"), ("offset-minsum",)),
    "sum-product, layered": (jl.Decoder("layered", ITERATIONS), ()),
    "offset min-sum, layered": (jl.Decoder("offset-min-sum", ITERATIONS), ()),
    "the same in 6 bits": (jl.Decoder("offset-min-sum", ITERATIONS, bits=6), ()),
}
"""Each with Sionna's names for its rule."""


def seconds(run: Callable[[], object], runs: int = 1) -> float:
    times = []
    for _ in range(runs):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def ours(code: jl.Code, llrs: np.ndarray, decoder: jl.Decoder) -> tuple[float, float, float, float]:
    """The seconds to compile, to run, and to take a gradient, and the bytes that XLA gives the gradient."""

    def loss(llrs: jax.Array, decoder: jl.Decoder) -> jax.Array:
        return jax.nn.softplus(-jl.belief_propagation(code, llrs, decoder)).mean()

    start = time.process_time()
    decode = jax.jit(lambda llrs: jl.belief_propagation(code, llrs, decoder)).lower(llrs).compile()
    compiling = time.process_time() - start
    gradient = jax.jit(jax.grad(loss, (0, 1))).lower(llrs, decoder).compile()
    memory = gradient.memory_analysis()
    return (
        compiling,
        seconds(lambda: decode(llrs).block_until_ready(), WARM_UPS + RUNS),
        seconds(lambda: jax.block_until_ready(gradient(llrs, decoder)), RUNS),
        memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes,
    )


def sionna(
    code: jl.Code, llrs: np.ndarray, rules: tuple[str, ...], eager: bool
) -> tuple[float, str, np.ndarray]:
    """Its least time, the settings that gave it, and its ratios when it clips none. Its sign is opposite."""
    import torch
    from sionna.phy.fec.ldpc import LDPCBPDecoder

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    made = partial(LDPCBPDecoder, sparse.csr_matrix(code.matrix), num_iter=ITERATIONS, hard_out=False)
    frames, times = torch.tensor(-llrs), {}

    def timed(decode: Callable[..., object], batch: int) -> float:
        for _ in range(WARM_UPS):
            decode(frames[:batch])
        return seconds(lambda: [decode(part) for part in frames.split(batch)], RUNS)

    for rule in rules:
        for batch in BATCHES:
            times[rule, batch, "eager"] = timed(made(cn_update=rule), batch)
    rule, batch, _ = min(times, key=times.__getitem__)
    for size in () if eager else {batch, FRAMES}:
        torch.compiler.reset()
        times[rule, size, "compiled"] = timed(torch.compile(made(cn_update=rule)), size)
    best = min(times, key=times.__getitem__)
    unclipped = -made(cn_update=rules[0], llr_max=None)(frames).numpy()
    return times[best], "{}, batches of {}, {}".format(*best), unclipped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--eager", action="store_true", help="Leave out torch.compile, which takes minutes.")
    arguments = parser.parse_args()
    code = jl.read_code(arguments.file)
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    noise = np.random.default_rng(0).standard_normal((FRAMES, code.matrix.shape[1]), np.float32)
    llrs = 2 * (1 + SIGMA * noise) / SIGMA**2
    print("| decoder | compiles in | runs in | gradient | its memory | Sionna | ratio |\n" + "|---" * 7 + "|")
    for name, (decoder, rules) in DECODERS.items():
        compiling, running, gradient, memory = ours(code, llrs, decoder)
        peer = " | "
        if rules and find_spec("sionna"):
            theirs, settings, expected = sionna(code, llrs, rules, arguments.eager)
            found = np.asarray(jl.belief_propagation(code, llrs, decoder))
            peer = f"{theirs * 1e3:.0f} ms | {theirs / running:.1f}"
            flips, gaps = (found < 0) != (expected < 0), np.abs(found - expected)
            print(
                f"{name}: Sionna's best is {settings}. {flips.sum()} of {flips.size:,} decisions differ, "
                f"and ratios by {np.median(gaps):.1g} in the median and {gaps.max():.1g} at most.",
                file=sys.stderr,
            )
        times = f"{compiling:.1f} s | {running * 1e3:.0f} ms | {gradient * 1e3:.0f} ms"
        print(f"| {name} | {times} | {memory / 1e6:.0f} MB | {peer} |", flush=True)


if __name__ == "__main__":
    main()
