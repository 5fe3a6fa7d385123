"""Does `design` hold away from the paper's examples? Compare it with SciPy's SLSQP on the same model.

SLSQP gets random starts, and starts at and near the points where our own starts ended.
"""

import argparse

import jax
import numpy as np

import jaxldpc as jl
from experiments.benchmarks.baselines import Baseline

jax.config.update("jax_enable_x64", True)

# n, epsilon, target, largest variable degree, largest check degree, s_min
CASES = [
    (5000, 0.5, 1e-4, 13, 10, 6),
    (100, 0.2, 1e-2, 13, 10, 6),
    (300, 0.4, 1e-3, 13, 10, 6),
    (2000, 0.9, 1e-2, 13, 10, 6),
    (50_000, 0.9, 1e-8, 13, 10, 6),
    (20_000, 0.4, 1e-12, 13, 10, 6),
    (1_000_000, 0.5, 1e-6, 13, 10, 6),
    (5000, 0.5, 1e-4, 15, 10, 18),
    (1000, 0.3, 1e-2, 8, 16, 1),
    (100_000, 0.25, 1e-5, 8, 16, 1),
    (100, 0.02, 1e-2, 30, 64, 6),
    (10_000, 0.02, 1e-6, 30, 64, 6),
    (2000, 0.3, 1e-3, 30, 64, 6),
    (1_000_000, 0.1, 1e-12, 30, 64, 6),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one case, few starts")
    quick = parser.parse_args().quick
    print("| n | ε | target | degrees | s_min | rate | agreed | SLSQP's best, less ours | notes |")
    print("|---|---|---|---|---|---|---|---|---|")
    for n, epsilon, target, l_max, r_max, s_min in CASES[: 1 if quick else None]:
        design = jl.design(
            n=n, epsilon=epsilon, target=target, max_var_degree=l_max, max_check_degree=r_max, s_min=s_min
        )
        baseline, rng = Baseline(n, epsilon, target, l_max, r_max, s_min), np.random.default_rng(1)
        ours = sorted((s for s in design.starts if s.rate is not None), key=lambda s: -s.rate)
        ends = [np.concatenate([side[1:] for side in s.ensemble]) for s in ours[:: 64 if quick else 16]]
        points = [baseline.random_start(rng) for _ in ends] + ends
        points += [0.9 * x + 0.1 * baseline.random_start(rng) for x in ends]
        rival = max(baseline.slsqp(x) for x in points)
        print(
            f"| {n:,} | {epsilon} | {target:g} | {l_max}, {r_max} | {s_min} | {design.rate:.6f} | "
            f"{design.agreed} "
            f"| {rival - design.rate:+.0e} | {', '.join(note.code for note in design.notes)} "
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
