"""The waterfall model on the noisy channels against simulation, for failures of over 30 bits.

With --simulate it makes the counts in noisy_counts.json afresh, which takes some minutes.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

import jaxldpc as jl
from experiments.cases import padded

OURS = Path(__file__).with_name("noisy_counts.json")
STORED = Path(__file__).parents[2] / "tests" / "data" / "simulated_soft.json"
ITERATIONS, LARGE = 200, "failures_over_30_bits"
FRAMES = {0.1: 20_000, 3e-3: 60_000, 2e-4: 300_000}
"""At the noise where the model predicts each probability."""
CASES = {
    "(3,4)": ("3:1", "4:1", 1200, "awgn"),
    "(4,8)": ("4:1", "8:1", 1000, "awgn"),
    "(3,15)": ("3:1", "15:1", 3000, "awgn"),
    "rate 1/2, degrees to 4": ("2:0.25, 3:0.2, 4:0.55", "6:0.8, 7:0.2", 1500, "awgn"),
    "rate 1/2, degrees to 12": ("2:0.2, 3:0.35, 12:0.45", "7:0.3, 8:0.7", 2000, "awgn"),
    "rate 1/3": ("2:0.2, 3:0.45, 10:0.35", "5:0.7, 6:0.3", 1000, "awgn"),
    "rate 3/4": ("2:0.08, 3:0.47, 9:0.45", "16:1", 2500, "awgn"),
    "long": ("2:0.1, 3:0.7, 6:0.2", "6:0.5, 7:0.5", 10_000, "awgn"),
    "(4,8), BSC": ("4:1", "8:1", 1000, "bsc"),
    "(3,12), BSC": ("3:1", "12:1", 4000, "bsc"),
    "irregular, BSC": ("2:0.12, 3:0.43, 11:0.45", "8:0.5, 9:0.5", 1500, "bsc"),
}
UNFITTED = {
    "(3,9)": ("3:1", "9:1", 1500, "awgn"),
    "rate 0.4": ("2:0.22, 3:0.38, 7:0.4", "5:0.3, 6:0.7", 1400, "awgn"),
    "rate 2/3": ("2:0.15, 3:0.4, 8:0.45", "11:0.5, 12:0.5", 2400, "awgn"),
    "rate 0.6, BSC": ("2:0.1, 3:0.5, 6:0.4", "9:1", 2000, "bsc"),
}
"""These were first simulated after the model's constants were fixed."""

Case = dict[str, Any]


def noise_for(case: Case, probability: float) -> float:
    """Where the model predicts this probability."""
    sides = ({int(d): share for d, share in case[side].items()} for side in ("lambda", "rho"))
    e, channel = padded(jl.Ensemble.from_edge_degrees(*sides), 16, 16), case["channel"]
    threshold = float(jl.threshold(e, channel))

    def excess(noise: float) -> float:
        return float(jl.log_error_probability(e, case["n"], noise, channel)) - np.log(probability)

    return brentq(excess, 0.5 * threshold, threshold, xtol=1e-6)


def simulated(lam: str, rho: str, n: int, channel: str) -> Case:
    e = jl.node_counts(jl.parse_ensemble(lam, rho), n).ensemble()
    case: Case = dict(zip(("lambda", "rho"), e.edge_degrees(), strict=True))
    case |= {"n": n, "channel": channel, "points": []}
    for probability, frames in FRAMES.items():
        noise = round(noise_for(case, probability), 4)
        level = {"sigma" if channel == "awgn" else "crossover": noise}
        (point,) = jl.simulate(e, **level, n=n, frames=frames, iterations=ITERATIONS, s_min=31).points
        case["points"].append({"noise": noise, "frames": point.frames, LARGE: point.failures})
    return case


def decibels(case: Case, point: Case) -> float:
    """How much more signal the model asks for, at the simulated probability. Crossovers are Q(1/σ)."""
    both = np.array([point["noise"], noise_for(case, point[LARGE] / point["frames"])])
    sigmas = both if case["channel"] == "awgn" else 1 / norm.isf(both)
    return 20 * np.log10(sigmas[0] / sigmas[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulate", action="store_true")
    if parser.parse_args().simulate:
        counts = {name: simulated(*case) for name, case in (CASES | UNFITTED).items()}
        OURS.write_text(json.dumps(counts, indent=1) + "\n")
    print("| ensemble | channel | n | simulated | model less simulation, dB |\n|---|---|---|---|---|")
    for path in (STORED, OURS):
        errors = []
        for name, case in json.loads(path.read_text()).items():
            errors += (found := [decibels(case, point) for point in case["points"]])
            rates = ", ".join(f"{point[LARGE] / point['frames']:.1e}" for point in case["points"])
            shown = ", ".join(f"{error:+.3f}" for error in found)
            print(f"| {name} | {case['channel']} | {case['n']:,} | {rates} | {shown} |")
        print(f"| **median, worst** | | | | {np.median(np.abs(errors)):.3f}, {np.abs(errors).max():.3f} |")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
