"""`bit_error_probability` against a simulated lift of each matrix's protograph, and what the model costs.

Each lift has random shifts and at least 100,000 bits. Columns whose prediction is under 1e-4 are left out.
"""

import argparse
import time
from pathlib import Path

import jax
import numpy as np

import jaxldpc as jl
from jaxldpc.codes.circulants import Lift, find_lift
from jaxldpc.decoding.cpu.draws import drawing
from jaxldpc.values import channels

BITS, FRAMES_A_CHUNK, LEAST = 200_000, 64, 1e-4
CASES = [
    ("awgn", 0.82, jl.Decoder("offset-min-sum", 5, bits=6)),
    ("awgn", 0.75, jl.Decoder("min-sum", 5, "flooding", bits=5)),
    ("awgn", 0.8, jl.Decoder("min-sum", 5)),
    ("awgn", 0.82, jl.Decoder("sum-product", 4)),
    ("bsc", 0.06, jl.Decoder("offset-min-sum", 4, bits=6)),
    ("bsc", 0.065, jl.Decoder("offset-min-sum", 4, bits=6)),
    ("16qam", 0.32, jl.Decoder("offset-min-sum", 5, bits=6)),
    ("rayleigh", 0.6, jl.Decoder("offset-min-sum", 5, bits=6)),
]


def simulated(p: jl.Protograph, channel: str, noise: float, decoder: jl.Decoder, frames: int) -> np.ndarray:
    """For each chunk of frames and each column, the share of wrong bits after every iteration has run."""
    rows, columns = np.nonzero(p.base)
    z = -(-BITS // p.base.shape[1])
    matrix = Lift(
        rows, columns, np.random.default_rng(0).integers(z, size=rows.size), p.base.shape, z
    ).matrix()
    hidden = [column * z + k for column in p.punctured for k in range(z)]
    draw, shares = drawing(channels.named(channel), noise, matrix.shape[1], hidden), []
    for first in range(0, frames, FRAMES_A_CHUNK):
        llrs = draw(np.uint64(0), first, FRAMES_A_CHUNK)[:, : matrix.shape[1]]
        final = jl.decode_llrs(matrix, llrs, decoder=decoder, stop_early=False).llrs
        shares.append(((final < 0) + np.float32(0.5) * (final == 0)).reshape(len(final), -1, z).mean((0, 2)))
    return np.array(shares)


def timed(p: jl.Protograph, channel: str, noise: float, decoder: jl.Decoder) -> tuple[float, float]:
    """The seconds to compile the value and gradient, and then to find them."""
    f = jax.jit(jax.value_and_grad(lambda p: jl.bit_error_probability(p, noise, channel, decoder).mean()))
    seconds = []
    for _ in range(4):
        began = time.perf_counter()
        jax.block_until_ready(f(p))
        seconds.append(time.perf_counter() - began)
    return seconds[0], min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a quasi-cyclic matrix of rate 1/2, with one shift a block")
    parser.add_argument("--frames", type=int, default=256)
    given = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    code = jl.read_code(given.file)
    lift = find_lift(code)
    p = jl.Protograph(lift.base(), {column // lift.z for column in code.punctured})
    print("| channel | decoder | predicted | simulated ÷ predicted | its error | compiles, s | runs, s |")
    print("|---" * 7 + "|")
    for channel, noise, decoder in CASES:
        predicted = np.asarray(jl.bit_error_probability(p, noise, channel, decoder))
        kept = predicted > LEAST
        chunks = simulated(p, channel, noise, decoder, given.frames)[:, kept] / predicted[kept]
        ratio, error = chunks.mean(0), chunks.std(0, ddof=1).mean() / np.sqrt(len(chunks))
        name = f"{decoder.rule}, {decoder.schedule}, {decoder.iterations}, {decoder.bits or 'float'}"
        ranges = (
            f"{predicted[kept].min():.1e} to {predicted.max():.1e} | {ratio.min():.3f} to {ratio.max():.3f}"
        )
        compiling, running = timed(p, channel, noise, decoder)
        print(
            f"| {channel} {noise} | {name} | {ranges} | {error:.3f} | {compiling:.1f} | {running:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
