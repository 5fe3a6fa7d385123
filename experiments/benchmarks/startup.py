"""A command's second run, over the time to import its libraries. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
import time

PAIR = "--lambda 3:1 --rho 6:1 --n 1000 --epsilon 0.4"
EXAMPLE_1 = "--n 5000 --epsilon 0.5 --target 1e-4 --max-var-degree 13 --max-check-degree 10 --s-min 6"
CASES = {
    "analyze": (PAIR, "jax, scipy.sparse"),
    "design --starts 8": (EXAMPLE_1, "jax, cvxpy"),
    "simulate --frames 1000": (PAIR, "numba, scipy.sparse"),
}
REPEATS = 3


def seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    print("| command | first run, s | later runs, s | libraries | import, s | ratio |")
    print("|---|---|---|---|---|---|")
    for name, (flags, libraries) in CASES.items():
        command, imports = ["-m", "jaxldpc", *name.split(), *flags.split()], ["-c", f"import {libraries}"]
        first = seconds(command)
        runs = [(seconds(command), seconds(imports)) for _ in range(REPEATS)]
        later, floor = map(min, zip(*runs, strict=True))
        print(f"| `{name}` | {first:.1f} | {later:.2f} | {libraries} | {floor:.2f} | {later / floor:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"JAXLDPC_CACHE": folder, "NUMBA_CACHE_DIR": folder}
        main()
