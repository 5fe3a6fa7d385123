"""What each fixed-point decoder's default step loses against the best of a grid.

    python -m experiments.fits.default_steps WIFI_972_1944.qc N1944_R56.qc

On the Gaussian channel the loss is in dB, at an error rate of 1e-3 and 10 iterations, and is the worst over
the given matrices and both counts. The default should be the step of least loss. On hard decisions it is the
error rate of a flash code under min-sum.
"""

import argparse
from pathlib import Path

import numpy as np

import jaxldpc as jl

RULES = "min-sum", "offset-min-sum"
RANGES = 8, 9, 10, 12, 14, 16, 20, 24, 32
"""A step is one of these over 2^(bits − 1), so each is about the largest LLR."""
FLASH_SIZES = 3, 4, 5, 6, 7, 11, 15
"""The integers as which a hard decision may enter."""
CROSSOVER = 0.004


def level(code: jl.Code, decoder: jl.Decoder, count: str, failures: int) -> float:
    found = jl.simulate(code, target=1e-3, decoder=decoder, count=count, failures=failures, time_limit=10)
    return found.crossing.level if found.crossing else np.inf


def soft(codes: list[jl.Code], widths: list[int], failures: int) -> None:
    print(
        "| rule | bits | default | its loss | the step of least loss | its loss |\n|---|---|---|---|---|---|"
    )
    for rule in RULES:
        for bits in widths:
            steps = [jl.Decoder(rule, bits=bits).step, *(top / 2 ** (bits - 1) for top in RANGES)]
            decoders = [jl.Decoder(rule, 10, bits=bits, step=step) for step in dict.fromkeys(steps)]
            cases = [(code, count) for code in codes for count in ("all", "information")]
            levels = np.array(
                [[level(code, each, count, failures) for each in decoders] for code, count in cases]
            )
            losses = (levels - levels.min(1, keepdims=True)).max(0)
            best = decoders[losses.argmin()].step
            print(
                f"| {rule} | {bits} | {steps[0]:g} | {losses[0]:.2f} | {best:g} | {losses.min():.2f} |",
                flush=True,
            )


def hard(frames: int) -> None:
    code = jl.build({4: 1.0}, 10240, rate=0.9, circulant=256, girth=6).code
    print("\n| bits | step | enters as | failures | frames |\n|---|---|---|---|---|")
    llr = np.log(1 / CROSSOVER - 1)
    for bits in 4, 5:
        for step in None, *(llr / size for size in FLASH_SIZES if size < 2 ** (bits - 1)):
            decoder = jl.Decoder("min-sum", 20, bits=bits, step=step)
            run = jl.simulate(code, crossover=CROSSOVER, decoder=decoder, frames=frames, failures=100)
            taken, (point,) = run.decoder_settings["step"], run.points
            name = f"{taken:.3g}{'' if step else ', the default'}"
            print(
                f"| {bits} | {name} | {llr / taken:.0f} | {point.failures} | {point.frames:,} |", flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--bits", type=int, nargs="+", default=range(3, 9))
    parser.add_argument("--failures", type=int, default=100)
    parser.add_argument("--frames", type=int, default=10**6)
    given = parser.parse_args()
    soft([jl.read_code(file) for file in given.files], given.bits, given.failures)
    hard(given.frames)
