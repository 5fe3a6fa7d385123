"""Both models against simulation: on six stored ensembles, and on designs made with the first-passage model.

Failures of 6 bits or more count. A design is simulated with its whole node counts, at its own ε and at two
worse channels. The models are evaluated on those same counts.
"""

import argparse
import json
import time
from pathlib import Path

import jax
import numpy as np

import jaxldpc as jl
from experiments.cases import EXAMPLE_1, padded

jax.config.update("jax_enable_x64", True)
STORED = Path(__file__).parents[2] / "tests" / "data" / "simulated.json"
MODELS, S_MIN, LOWEST, HIGHEST = ("scaling", "first-passage"), 6, 1e-5, 0.3

# n, epsilon, target, largest variable degree, largest check degree
DESIGNS = [
    (500, 0.5, 1e-2, 13, 10),
    (500, 0.3, 1e-3, 13, 10),
    (500, 0.4, 1e-5, 13, 10),
    (500, 0.1, 1e-3, 8, 32),
    (700, 0.7, 1e-4, 13, 10),
    (700, 0.2, 1e-1, 8, 32),
    (1000, 0.5, 1e-4, 13, 10),
    (1000, 0.25, 1e-2, 8, 32),
    (1000, 0.05, 1e-4, 8, 32),
    (1500, 0.6, 1e-3, 13, 10),
    (2000, 0.4, 1e-5, 13, 10),
    (2000, 0.15, 1e-3, 8, 32),
    (2000, 0.8, 1e-2, 13, 10),
    (3000, 0.3, 1e-4, 8, 32),
    (3000, 0.5, 2e-1, 13, 10),
    (5000, 0.5, 1e-4, 13, 10),
    (5000, 0.1, 1e-2, 8, 32),
    (8000, 0.35, 1e-3, 13, 10),
    (10_000, 0.2, 1e-4, 8, 32),
    (10_000, 0.6, 1e-2, 13, 10),
    (20_000, 0.5, 1e-3, 13, 10),
    (20_000, 0.25, 1e-2, 8, 32),
]


def ratios(e: jl.Ensemble, n: int, epsilon: float, simulated: float) -> list[float]:
    return [
        float(jl.erasure_probability(padded(e, 20, 32), n, epsilon, S_MIN, model=m)) / simulated
        for m in MODELS
    ]


def stored() -> list[list[float]]:
    print("| ensemble | n | ε | simulated | scaling | first passage |\n|---|---|---|---|---|---|")
    found = []
    for name, case in json.loads(STORED.read_text()).items():
        e = jl.Ensemble.from_edge_degrees(
            *({int(d): c for d, c in case[s].items()} for s in ("lambda", "rho"))
        )
        points = [
            (p["epsilon"], (p["failures_over_30_bits"] + p["failures_of_6_to_30_bits"]) / p["frames"])
            for p in case["points"]
        ]
        rows = [ratios(e, case["n"], *point) for point in points]
        spans = (
            f"{min(c):.{digits}g} to {max(c):.{digits}g}"
            for c, digits in zip(
                (*zip(*points, strict=True), *zip(*rows, strict=True)), (2, 2, 3, 3), strict=True
            )
        )
        print(f"| `{name}` | {case['n']:,} | {' | '.join(spans)} |", flush=True)
        found += rows
    return found


def designed(cases: list[tuple[int, float, float, int, int]], failures: int) -> list[list[float]]:
    print("\n| n | ε | target | degrees | rate | simulated ÷ target [95%] | scaling | first passage |")
    print("|---|---|---|---|---|---|---|---|")
    found = []
    for n, epsilon, target, l_max, r_max in cases:
        design = jl.design(
            n=n,
            epsilon=epsilon,
            target=target,
            max_var_degree=l_max,
            max_check_degree=r_max,
            s_min=S_MIN,
            model="first-passage",
            starts=16,
        )
        e, spread = jl.node_counts(design.ensemble, n).ensemble(), np.sqrt(epsilon * (1 - epsilon) / n)
        worse = epsilon + spread * np.log10(HIGHEST / target) * np.array([0.4, 0.8])
        # Each graph serves 512 frames, so common failures need many graphs and not just many failures.
        points = [
            jl.simulate(e, value, n=n, s_min=S_MIN, frames=max(200_000, round(failures / expected))).points[0]
            for value in (epsilon, *worse.tolist())
            for expected in [
                float(jl.erasure_probability(padded(e, 20, 32), n, value, S_MIN, model=MODELS[1]))
            ]
        ]
        kept = [p for p in points if p is points[0] or LOWEST <= p.probability <= HIGHEST]
        rows = [ratios(e, n, p.epsilon, p.probability) for p in kept]
        landed = np.array([points[0].probability, *points[0].interval]) / target
        columns = (", ".join(f"{r:.3g}" for r in column) for column in zip(*rows, strict=True))
        print(
            f"| {n:,} | {epsilon} | {target:g} | {l_max}, {r_max} | {design.rate:.4f} | {landed[0]:.2f} "
            f"[{landed[1]:.2f}, {landed[2]:.2f}] | {' | '.join(columns)} |",
            flush=True,
        )
        found += rows
    return found


def cost() -> None:
    """The best of interleaved runs of a jitted value and gradient on Example 1."""
    runs = {
        m: jax.jit(
            jax.value_and_grad(lambda e, m=m: jl.log_erasure_probability(e, 5000, 0.5, S_MIN, model=m))
        )
        for m in MODELS
    }
    best = dict.fromkeys(MODELS, np.inf)
    for _ in range(300):
        for model, run in runs.items():
            began = time.perf_counter()
            jax.block_until_ready(run(EXAMPLE_1))
            best[model] = min(best[model], 1e3 * (time.perf_counter() - began))
    old, new = best.values()
    print(f"\nValue and gradient: scaling {old:.2f} ms, first passage {new:.2f} ms, ratio {new / old:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--failures", type=int, default=1500, help="expected failures at each point")
    found = np.array(stored() + designed(DESIGNS, parser.parse_args().failures))
    print("\n| model | points | median error | lowest ratio | highest ratio | within a factor of 1.3 |")
    print("|---|---|---|---|---|---|")
    for model, r in zip(MODELS, found.T, strict=True):
        close = (np.abs(np.log(r)) < np.log(1.3)).sum()
        print(
            f"| {model} | {r.size} | {np.median(np.abs(r - 1)):.1%} | {r.min():.3g} | {r.max():.3g} | "
            f"{close} |"
        )
    cost()


if __name__ == "__main__":
    main()
