"""The benchmarks' workloads here and in another checkout, in alternating runs. Run it idle.

Each is compiled first, and its best of several runs counts.
"""

import argparse
import subprocess
import sys
from pathlib import Path

CHILD = """
import sys, time
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
import jaxldpc as jl
radio, short = jl.read_code(sys.argv[1]), jl.read_code(sys.argv[2])
pair = jl.Ensemble.from_edge_degrees({2: 0.066, 3: 0.618, 13: 0.316}, {5: 0.436, 6: 0.171, 10: 0.393})
ar4ja = jl.MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], [1])
regular, matrix, encoder = jl.Ensemble.regular(3, 6), jl.build(pair, 5000, s_min=6).matrix, jl.Encoder(radio)
rng = np.random.default_rng(0)
data = rng.integers(0, 256, (encoder.k, 1280), np.uint8)
word, lost, llrs = encoder.encode(data), rng.random(1944) < 0.45, rng.normal(3.4, 2.6, (4000, 1944))
for line in sys.stdin:
    began = time.perf_counter()
    eval(line)
    print(time.perf_counter() - began, flush=True)
"""
DEGREES = "max_var_degree=13, max_check_degree=10, s_min=6"
WORK = {
    "peeling": "jl.simulate(matrix, 0.5, frames=200_000, threads=1)",
    **{
        name: f"jl.simulate(short, ebn0=2.5, frames=30_000, decoder='{name}', threads=1)"
        for name in ("layered", "flooding", "min-sum")
    },
    "`decode_llrs`": "jl.decode_llrs(radio, llrs, threads=1)",
    "encode packets": "[encoder.encode(data) for _ in range(200)]",
    "decode packets": "[jl.decode(radio, word, lost) for _ in range(100)]",
    "`build`, (3,6)": "jl.build(regular, 38_400, s_min=6)",
    "`build`, AR4JA": "jl.build(ar4ja, 38_400, s_min=6)",
    "`build`, AR4JA, Z = 80": "jl.build(ar4ja, 38_400, s_min=6, circulant=80)",
    "`error_probability`": "[float(jl.error_probability(regular, 1000, 0.8)) for _ in range(5)]",
    "`design`, 32 starts": f"jl.design(n=5000, epsilon=0.5, target=1e-4, {DEGREES}, starts=32)",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the other checkout")
    parser.add_argument("files", type=Path, nargs=2, help="Wi-Fi's matrix of 1944 bits, and WiMAX's of 576")
    parser.add_argument("--only", default="", help="the workloads whose code holds this text")
    given = parser.parse_args()
    command = [sys.executable, "-c", CHILD, *(str(file.resolve()) for file in given.files)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    children = [
        subprocess.Popen(command, cwd=cwd, **pipes) for cwd in (Path(__file__).parents[1], given.folder)
    ]
    print("| work | seconds here | there | ratio |\n|---|---|---|---|")
    for name, code in WORK.items():
        if given.only not in code:
            continue
        for child in children:  # both compile at once
            print(code, file=child.stdin, flush=True)
        best = [float(child.stdout.readline()) for child in children]
        for turn in range(10):
            child = children[turn % 2]
            print(code, file=child.stdin, flush=True)
            best[turn % 2] = min(best[turn % 2], float(child.stdout.readline()))
        print(f"| {name} | {best[0]:.3f} | {best[1]:.3f} | {best[0] / best[1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
