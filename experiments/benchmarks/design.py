"""Seconds per start that reaches Example 1's optimum, against two baselines; then how the cost grows.

Compilation is left out of every figure but the command line's. Run it on an idle machine.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxldpc as jl
from experiments.benchmarks.baselines import Baseline
from experiments.cases import EXAMPLE_1_PROBLEM

jax.config.update("jax_enable_x64", True)


def timed(f: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = f()
    return time.perf_counter() - began, result


def compare(starts: int, slsqp_starts: int, paper_starts: int) -> None:
    jl.design(**EXAMPLE_1_PROBLEM, starts=1)
    baseline, rng = Baseline(*EXAMPLE_1_PROBLEM.values()), np.random.default_rng(0)
    points = [baseline.random_start(rng) for _ in range(slsqp_starts)]
    baseline.slsqp(points[0]), baseline.paper(points[0], max_steps=1)
    runs = {
        "`design`": timed(lambda: jl.design(**EXAMPLE_1_PROBLEM, starts=starts).start_rates),
        "SLSQP": timed(lambda: [baseline.slsqp(x) for x in points]),
        "the paper's way": timed(lambda: [baseline.paper(x) for x in points[:paper_starts]]),
    }
    best, ours = np.nanmax(np.array(runs["`design`"][1], float)), None
    print(
        "| method | starts | within 1e-4 | seconds a start | seconds a success | ratio "
        "|\n|---|---|---|---|---|---|"
    )
    for name, (seconds, rates) in runs.items():
        reached = int((np.array(rates, float) > best - 1e-4).sum())
        each, bound = seconds / (reached or len(rates)), "" if reached else "over "
        ours = ours or each
        print(
            f"| {name} | {len(rates)} | {reached} | {seconds / len(rates):.3g} | {bound}{each:.3g} | "
            f"{bound}{each / ours:.0f} |"
        )


def grow(changes: dict[str, int]) -> None:
    """Runs in a process of its own, so that the peak memory is this case's."""
    arguments = EXAMPLE_1_PROBLEM | {"starts": 256} | changes
    jl.design(**arguments | {"starts": 1})
    seconds, result = timed(lambda: jl.design(**arguments))
    steps = sum(len(start.history.rate) for start in result.starts)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    name = ", ".join(f"{key} {value:,}" for key, value in changes.items()) or "none"
    print(
        f"| {name} | {seconds:.1f} | {steps / len(result.starts):.0f} | {1e3 * seconds / steps:.2f} | "
        f"{peak:.2f} |",
        flush=True,
    )


def command_line() -> None:
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in EXAMPLE_1_PROBLEM.items()]
    with tempfile.TemporaryDirectory() as cache:
        for run in ("first", "second"):
            seconds, _ = timed(
                lambda: subprocess.run(
                    [sys.executable, "-m", "jaxldpc", "design", *flags],
                    env=os.environ | {"JAXLDPC_CACHE": cache},
                    capture_output=True,
                    check=True,
                )
            )
            print(f"`jaxldpc design`, {run} run: {seconds:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--growth", action="store_true", help="measure growth in place of the comparison")
    if not parser.parse_args().growth:
        compare(256, 32, 6)
        command_line()
        return
    print("| change | seconds | steps a start | ms a step | peak GiB |\n|---|---|---|---|---|", flush=True)
    wide = {"max_var_degree": 30}
    for changes in (
        {},
        {"starts": 2560},
        {"n": 10**6},
        {"s_min": 18},
        {"max_check_degree": 64},
        wide,
        wide | {"starts": 2560},
    ):
        process = multiprocessing.get_context("spawn").Process(target=grow, args=(changes,))
        process.start()
        process.join()


if __name__ == "__main__":
    main()
