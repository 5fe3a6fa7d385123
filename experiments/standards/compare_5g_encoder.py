"""Matched codewords against py3gpp's 5G encoder and rate matching, on both base graphs, with filler bits.

It needs `pip install py3gpp`, and reads that package's copy of the standard's tables. BPSK has no
interleaving. Each lifting size is tried with random k and lengths, and with the longest length.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import py3gpp

import jaxldpc as jl

TABLES = Path(py3gpp.__file__).parent / "codes"
SIZES = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384)
BLOCKS = {1: (22, 66), 2: (10, 50)}
"""Of information, and of all that can be sent."""
LEAST_SIZE = {1: 2, 2: 72}
"""py3gpp 0.6.0 raises an error on base graph 2 with up to 640 bits, filler included."""
FILLER = -1


def agrees(graph: int, z: int, k: int, sent: int, rng: np.random.Generator) -> bool:
    data, fillers = rng.integers(2, size=k, dtype=np.uint8), BLOCKS[graph][0] * z - k
    block = np.append(data, np.full(fillers, FILLER))[:, None]
    theirs = py3gpp.nrRateMatchLDPC(py3gpp.nrLDPCEncode(block, graph), sent, 0, "BPSK", 1)
    code = jl.read_code(TABLES / f"bg{graph}.csv", circulant=z).matched(sent, fillers)
    ours = np.delete(jl.Encoder(code, information=range(k)).encode(data), code.punctured)
    return np.array_equal(ours, theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lengths", type=int, default=3, help="for each lifting size")
    lengths, rng, is_right = parser.parse_args().lengths, np.random.default_rng(0), True
    for graph, (information, buffer) in BLOCKS.items():
        cases = []
        for z in SIZES[SIZES.index(LEAST_SIZE[graph]) :]:
            for turn in range(lengths):
                k = int(rng.integers(information * z // 2, information * z))
                most = buffer * z - (information * z - k)
                cases.append((z, k, int(rng.integers(k, most)) if turn else most))
        wrong = [case for case in cases if not agrees(graph, *case, rng)]
        print(f"base graph {graph}: {len(cases) - len(wrong)} of {len(cases)} codewords agree", flush=True)
        for z, k, sent in wrong:
            print(f"  Z = {z}, k = {k}, {sent} sent")
        is_right &= not wrong
    sys.exit(not is_right)


if __name__ == "__main__":
    main()
