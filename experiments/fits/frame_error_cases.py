"""Simulate lifts of protographs under real decoders, for `frame_error_fit.py`. A line of JSON for each curve.

By default the bases are random ones of ours, lifted to girth 6 or more. With FILEs they are those matrices'.
Curves that the output already has are not run again.
"""

import argparse
import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxldpc as jl
from jaxldpc.codes.circulants import find_lift
from jaxldpc.construction.lifting import cyclic_lift
from jaxldpc.model.bounds import worst_noise
from jaxldpc.values import channels

DATA = Path(__file__).with_name("frame_errors.jsonl")
FAILURES, LOWEST, HIGHEST = 80, 1e-4, 0.2
SHAPES = [  # rows, columns, rows outside the core, punctured columns, and the information's degrees
    (12, 24, 0, 0, [3, 3, 4, 11]),
    (12, 24, 0, 0, [4, 5, 6]),
    (12, 24, 0, 0, [3, 4]),
    (8, 24, 0, 0, [3, 3, 4, 8]),
    (8, 24, 0, 0, [4, 5]),
    (6, 24, 0, 0, [3, 4, 6]),
    (4, 24, 0, 0, [3, 4]),
    (5, 30, 0, 0, [3, 3, 5]),
    (16, 24, 0, 0, [3, 5, 10]),
    (12, 20, 0, 0, [4, 5]),
    (12, 22, 8, 2, [3, 4, 5]),
    (11, 21, 6, 1, [4, 5]),
    (7, 17, 3, 2, [3, 4]),
    (18, 26, 13, 2, [4, 6, 8]),
    (6, 23, 1, 1, [3, 4]),
    (9, 17, 0, 1, [3, 4]),
    (22, 32, 18, 2, [5, 7, 9]),
    (12, 22, 8, 2, [4, 5, 6]),
    (14, 24, 9, 2, [4, 6, 7]),
    (17, 27, 13, 2, [5, 6, 8]),
    (9, 25, 5, 2, [3, 4, 5]),
    (10, 20, 4, 0, [3, 4, 6]),
    (14, 22, 7, 0, [4, 5, 8]),
    (8, 18, 4, 1, [3, 5]),
    (12, 24, 0, 0, [3]),
    (12, 24, 0, 0, [3, 3, 3, 7]),
    (13, 23, 5, 1, [3, 4, 6]),
    (20, 30, 12, 2, [4, 5, 7]),
    (7, 28, 3, 2, [3, 4]),
    (12, 18, 0, 0, [3, 4, 8]),
    (15, 23, 10, 1, [5, 6]),
    (10, 21, 2, 1, [3, 4, 5]),
    (12, 24, 0, 0, [3, 3, 5, 9]),
    (8, 16, 0, 0, [3, 4, 6]),
    (6, 18, 0, 0, [3, 4, 5]),
    (4, 20, 0, 0, [3, 3, 4]),
    (14, 21, 0, 0, [4, 5, 9]),
    (13, 23, 8, 2, [4, 5, 6]),
    (19, 29, 14, 2, [6, 7, 8]),
    (8, 22, 4, 2, [3, 4, 5]),
    (11, 19, 4, 1, [4, 5]),
    (9, 24, 3, 0, [4, 6]),
    (16, 28, 10, 2, [4, 6]),
    (10, 25, 0, 0, [3, 4, 10]),
]
REFERENCE = {"rule": "offset-min-sum", "bits": 6}
FEW = [  # the length, the channel and the decoder
    (1000, "awgn", REFERENCE | {"iterations": 4}),
    (1000, "awgn", REFERENCE | {"iterations": 8}),
    (1300, "awgn", REFERENCE | {"iterations": 12}),
    (2000, "awgn", REFERENCE | {"iterations": 5}),
    (2000, "awgn", REFERENCE | {"iterations": 10}),
    (4000, "awgn", REFERENCE | {"iterations": 7}),
]
OTHERS = [
    (10000, "awgn", REFERENCE | {"iterations": 12}),
    (10000, "awgn", REFERENCE | {"iterations": 5}),
    (1500, "awgn", {"rule": "min-sum", "bits": 6, "iterations": 12, "schedule": "flooding"}),
    (1500, "rayleigh", REFERENCE | {"iterations": 8}),
    (1500, "bsc", {"rule": "sum-product", "iterations": 8}),
    (1500, "awgn", {"rule": "sum-product", "iterations": 6}),
    (2000, "awgn", REFERENCE | {"iterations": 25}),
    (1500, "16qam", REFERENCE | {"iterations": 6}),
]
MANY = [(n, "awgn", {"rule": "sum-product", "iterations": 100}) for n in (1000, 2000, 5000)]


def random_base(shape: tuple, rng: np.random.Generator) -> np.ndarray:
    """With the standards' parity part. Every information column has three edges in the core."""
    rows, columns, extensions, punctured, degrees = shape
    base, k, core = np.zeros((rows, columns), int), columns - rows, rows - extensions
    base[[0, core // 2, core - 1], k] = 1
    for i in range(1, rows):
        base[i - (i < core) : i + 1, k + i] = 1
    for column in range(k):
        degree = max(3 * rows // 4, 4) if column < punctured else degrees[column % len(degrees)]
        for edge in range(degree):
            load = base.sum(1) + 3.0 * (np.arange(rows) >= core) + 2 * rng.random(rows) + 99 * base[:, column]
            base[load[: core if edge < 3 else rows].argmin(), column] = 1
    for row in (core - 1, 0)[: 2 * (punctured > 1)]:  # so that decoding can start
        base[row, :punctured] = np.arange(punctured) == row % punctured
    return base[rng.permutation(rows)] if rng.random() < 1 / 2 else base


def curve(code: jl.Code, n: int, rate: float, channel: str, settings: dict, count: str) -> list[list[float]]:
    """The noise, the failures and the frames, about a factor of 6 apart in their rate."""
    medium, decoder = channels.named(channel), jl.Decoder(**settings)
    lowest = LOWEST if decoder.iterations <= 12 else 5 * LOWEST
    noise, step, points = worst_noise(medium, n, HIGHEST, rate), 0.02, []
    while not points or points[-1][1] > 2.5 * lowest * points[-1][2]:
        level = {medium.noise_unit.name: noise}
        options = {"failures": FAILURES, "frames": int(FAILURES / 2 / lowest), "threads": 1}
        (found,) = jl.simulate(code, **level, channel=medium, decoder=decoder, count=count, **options).points
        if found.probability < HIGHEST:
            points.append([round(noise, 6), found.failures, found.frames])
            if len(points) > 1 and found.failures:
                fall = math.log(points[-2][1] / points[-2][2] / found.probability)
                step *= min(1.8, math.log(max(found.probability / lowest, 1.1))) / np.clip(fall, 0.9, 5)
        else:
            step = (2.0 if channel == "bsc" else 0.8) / math.sqrt(n)
        noise *= math.exp(-step)
    return points


def ours() -> Iterator[tuple[str, jl.Code, str, dict]]:
    for i, shape in enumerate(SHAPES):
        rng = np.random.default_rng(i)
        base, punctured = random_base(shape, rng), shape[3]
        for n, channel, settings in [*FEW, OTHERS[i % 8], OTHERS[(3 * i + 2 + i // 8) % 8], MANY[i % 3]]:
            z = 4 * round(n / (shape[1] - punctured) / 4)
            matrix = cyclic_lift(base, z, rng, girth=8 if z > 200 else 6).matrix()
            yield f"base {i}", jl.Code(matrix, tuple(range(punctured * z))), channel, settings


def given(files: list[Path]) -> Iterator[tuple[str, jl.Code, str, dict]]:
    decoders = [REFERENCE | {"iterations": count} for count in (4, 5, 8, 12)] + [MANY[0][2]]
    for file, settings in itertools.product(files, decoders):
        yield file.stem, jl.read_code(file), "awgn", settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--out", type=Path, default=DATA)
    options = parser.parse_args()
    lines = options.out.read_text().splitlines() if options.out.exists() else []
    done = [{**json.loads(line), "points": None} for line in lines]
    for i, (name, code, channel, settings) in enumerate(given(options.files) if options.files else ours()):
        lift, count = find_lift(code), "all" if i % 3 == 0 else "information"
        n = code.matrix.shape[1] - len(code.punctured)
        case = {"name": name, "n": n, "channel": channel, "decoder": settings, "count": count}
        case["base"] = " ".join("".join(map(str, row)) for row in lift.base())
        case["punctured"] = sorted({column // lift.z for column in code.punctured})
        if case | {"points": None} not in done:
            rate = (code.matrix.shape[1] - code.matrix.shape[0]) / n
            case["points"] = curve(code, n, rate, channel, settings, count)
            with options.out.open("a") as file:
                print(json.dumps(case), file=file)


if __name__ == "__main__":
    main()
