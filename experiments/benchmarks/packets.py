"""Packets on one core: speed and overhead against the `raptorq` package, and then growth with n.

python -m experiments.benchmarks.packets WIFI_972_1944.qc

Every result is checked against the data. Run it on an idle machine.
"""

import argparse
import bisect
import multiprocessing
import re
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import raptorq

import jaxldpc as jl
from experiments.cases import EXAMPLE_1

PACKET_BYTES, LOSS = 1280, 0.45
SPEED_TRIALS, OVERHEAD_TRIALS, GROWTH_TRIALS = 200, 500, 7
LENGTHS = 6480, 64_800
AR4JA = jl.MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], punctured=[1])
REGULAR = {"(3,6)": jl.Ensemble.regular(3, 6), "(4,8)": jl.Ensemble.regular(4, 8)}


class Stopwatch:
    """Median seconds by name, on the wall's clock and in CPU time."""

    def __init__(self) -> None:
        self._times: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def run(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        wall, cpu = time.perf_counter(), time.process_time()
        result = function(*arguments)
        self._times[name].append((time.perf_counter() - wall, time.process_time() - cpu))
        return result

    def __getitem__(self, name: str) -> np.ndarray:
        return np.median(self._times[name], axis=0)


def raptorq_encode(content: bytes, size: int, repair: int) -> list[bytes]:
    return raptorq.Encoder.with_defaults(content, size).get_encoded_packets(repair)


def raptorq_decode(length: int, size: int, packets: list[bytes]) -> tuple[bytes | None, int]:
    """The content, and the packets that it took."""
    decoder = raptorq.Decoder.with_defaults(length, size)
    for count, packet in enumerate(packets, 1):
        if (content := decoder.decode(packet)) is not None:
            return content, count
    return None, len(packets)


def speeds(code: jl.Code, rng: np.random.Generator) -> None:
    """The two take turns, on the same data and the same fresh losses."""
    watch, n, failures = Stopwatch(), code.matrix.shape[1], 0
    for _ in range(SPEED_TRIALS):
        encoder = watch.run("set up", jl.Encoder, code)
        data = rng.integers(0, 256, (encoder.k, PACKET_BYTES), np.uint8)
        content, erased = data.tobytes(), rng.permutation(n) < round(LOSS * n)
        word = watch.run("encode", encoder.encode, data)
        packets = watch.run("raptorq encode", raptorq_encode, content, PACKET_BYTES, n - encoder.k)
        word[erased] = 0
        arrived = [packets[i] for i in np.flatnonzero(~erased)]
        symbols, known = watch.run("decode", jl.decode, code, word, erased, "ml")
        theirs, _ = watch.run("raptorq decode", raptorq_decode, len(content), PACKET_BYTES, arrived)
        failures += not known.all()
        assert theirs == content and (not known.all() or np.array_equal(symbols[encoder.information], data))
    print("| | jaxldpc, MB/s | `raptorq`, MB/s | ratio | ratio in CPU time |\n|---|---|---|---|---|")
    for name in ("encode", "decode"):
        ours, theirs = (data.size / watch[key] / 1e6 for key in (name, f"raptorq {name}"))
        wall, cpu = ours / theirs
        print(f"| {name} | {ours[0]:,.0f} | {theirs[0]:,.0f} | {wall:.1f} | {cpu:.1f} |")
    print(f"\nMaking the Encoder takes {1e3 * watch['set up'][0]:.1f} ms, once for the matrix.")
    print(f"Maximum likelihood failed on {failures} of {SPEED_TRIALS} blocks.")


def needed(code: jl.Code, k: int, decoder: str, place: np.ndarray) -> int:
    """The packets beyond k that recover a block, if packet v is number ``place[v]`` to arrive."""
    word = np.zeros(place.size, np.uint8)
    counts = range(k, place.size + 1)
    return bisect.bisect(
        counts, False, key=lambda count: jl.decode(code, word, place >= count, decoder)[1].all()
    )


def overheads(codes: dict[str, jl.Code], n: int, k: int, rng: np.random.Generator) -> None:
    orders = [rng.permutation(n) for _ in range(OVERHEAD_TRIALS)]
    size = 64  # the packets needed do not depend on it
    packets = raptorq_encode(rng.bytes(k * size), size, n - k)
    found = {"RaptorQ |": [raptorq_decode(k * size, size, [packets[i] for i in o])[1] - k for o in orders]}
    for name, code in codes.items():
        for decoder in ("ml", "peeling"):
            beyond = partial(needed, code, jl.Encoder(code).k, decoder)
            found[f"{name} | {decoder}"] = [beyond(order.argsort()) for order in orders]
    print("\n| code | decoder | mean packets beyond k | of k | 99% of blocks |\n|---|---|---|---|---|")
    for name, extra in found.items():
        most = np.quantile(extra, 0.99, method="higher")
        print(f"| {name} | {np.mean(extra):.2f} | {np.mean(extra) / k:.3%} | {most} |")


def grown(codes: list[jl.Code]) -> str:
    """A row of the table, from a process of its own. The last code is the long one."""
    rng, watch = np.random.default_rng(0), Stopwatch()
    encoders = [watch.run(f"set up {i}", jl.Encoder, code) for i, code in enumerate(codes)]
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    cells = [
        f"{watch['set up 1'][0]:.2f}",
        f"{peak:.0f}",
        " → ".join(f"{e.xors / e.k:.1f}" for e in encoders),
    ]
    for width in (PACKET_BYTES, 1):
        each = []
        for code, encoder in zip(codes, encoders, strict=True):
            data, watch = rng.integers(0, 256, (encoder.k, width), np.uint8), Stopwatch()
            assert not (code.matrix @ (encoder.encode(data)[:, -1] & 1) % 2).any()
            for _ in range(GROWTH_TRIALS):
                watch.run("encode", encoder.encode, data)
            each.append(1e9 * watch["encode"] / data.size)
        wall, cpu = each[1] / each[0]
        cells += [f"{each[0][0]:.3g} → {each[1][0]:.3g}", f"{wall:.1f} ({cpu:.1f})"]
    return " | ".join(cells)


def growth() -> None:
    print("\n| code | set-up, s | peak MB | XORs a bit | packets, ns a byte | ratio (CPU) |", end="")
    print(" single bytes, ns | ratio (CPU) |\n|---|---|---|---|---|---|---|---|")
    for name, ensemble in {"Example 1": EXAMPLE_1, "AR4JA": AR4JA, **REGULAR}.items():
        codes = [jl.build(ensemble, n).code for n in LENGTHS]
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(f"| {name} | {pool.apply(grown, [codes])} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("matrix", type=Path, help="of rate 1/2, with no punctured bits")
    path, rng = parser.parse_args().matrix, np.random.default_rng(0)
    code = jl.read_code(path)
    n, k = code.matrix.shape[1], jl.Encoder(code).k
    speeds(code, rng)
    overheads({path.stem: code, "(4,8)": jl.build(REGULAR["(4,8)"], n).code}, n, k, rng)
    growth()


if __name__ == "__main__":
    main()
