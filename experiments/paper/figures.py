"""Redraw the paper's figures from scratch, with fixed seeds.

Its random start and its ensemble for Fig. 5 are not known to us. We use our own start, and (3,6).
"""

import argparse
from pathlib import Path

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxldpc as jl
from experiments.cases import EXAMPLE_1_PROBLEM, EXAMPLE_2

jax.config.update("jax_enable_x64", True)
REGULAR = jl.Ensemble.regular(3, 6)
N, EPSILON, TARGET, S_MIN = (EXAMPLE_1_PROBLEM[key] for key in ("n", "epsilon", "target", "s_min"))


def pair(ax: Axes, e: jl.Ensemble, name: str) -> None:
    analysis = jl.analyze(e, N, EPSILON, S_MIN)
    jl.plot_curve(analysis, TARGET, ax)
    ax.set_title(f"{name}: rate {analysis.rate:.4f}")
    print(f"{name}: rate {analysis.rate:.4f}, P = {analysis.prediction.probability:.3g}")


def optimum(ax: Axes, design: jl.Design, frames: int) -> None:
    epsilons = np.linspace(0.48, 0.55, 8)
    simulation = jl.simulate(design.ensemble, epsilons, n=N, s_min=S_MIN, frames=frames, failures=500)
    jl.plot_simulation(simulation, design.analysis, TARGET, ax)
    grid = np.linspace(*ax.get_xlim(), 40)
    second = [jl.analyze(EXAMPLE_2, N, epsilon, 18).prediction.probability for epsilon in grid]
    ax.plot(
        grid, second, ":", color="C4", lw=2, label=f"Example 2, s_min = 18: rate {jl.rate(EXAMPLE_2):.4f}"
    )
    ax.set(title=f"Fig. 3, the optimum: rate {design.rate:.5f}", xlim=grid[[0, -1]])
    ax.legend(fontsize="small")
    point = simulation.points[2]
    print(
        f"Fig. 3: rate {design.rate:.6f}, {design.agreed} of {len(design.starts)} starts agree, "
        f"{design.analysis.expurgation_probability:.3f} of codes are clean"
    )
    print(
        f"  simulated at {point.epsilon}: {point.probability:.2e} [{point.interval[0]:.2e}, "
        f"{point.interval[1]:.2e}]"
    )


def degree_one(ax: Axes) -> None:
    y, points = np.linspace(0, 1, 300), jl.critical_points(REGULAR)
    ax.plot(y, jl.degree_one_checks(REGULAR, points.epsilon[0], y))
    ax.plot(points.y[0], 0, "o", color="C3", label=f"critical point, y* = {points.y[0]:.4f}")
    ax.set(
        xlabel="y", ylabel="r₁(y), per edge", title=f"Fig. 4, (3,6) at its threshold {points.epsilon[0]:.5f}"
    )
    ax.legend()


def variance(ax: Axes, iterations: tuple[int, ...]) -> None:
    threshold = float(jl.threshold(REGULAR))
    epsilons = np.union1d(np.linspace(0, 1, 101), np.linspace(0.35, 0.44, 181))
    for count in iterations:
        ax.plot(epsilons, jl.message_variance(REGULAR, epsilons, count), lw=1, label=f"{count} iterations")
    above = np.union1d(threshold + np.geomspace(1e-6, 0.1, 200), epsilons[epsilons > threshold])
    ax.plot(above, jl.message_variance(REGULAR, above), "k", lw=2, label="the limit (0 below threshold)")
    ax.axvline(threshold, color="grey", ls=":", label="threshold")
    ax.set(
        xlabel="ε",
        ylabel="variance per edge",
        yscale="log",
        ylim=(0.03, 3e4),
        title="Fig. 5, message variance of (3,6)",
    )
    ax.legend(fontsize="small")


def trajectories(ax: Axes, n: int = 20_000, epsilon: float = 0.42) -> None:
    paths = jl.peeling_trajectories(REGULAR, epsilon, n=n, frames=12)
    theory, edges = jl.covariance_evolution(REGULAR, epsilon), 3 * n
    mean, spread = edges * theory.r1, np.sqrt(edges * theory.r1_variance_at_size)
    ax.plot(paths.T, color="grey", lw=0.4)
    ax.lines[-1].set_label("12 decodings")
    ax.plot(n * theory.nu, mean, color="C0", lw=2, label="density evolution")
    ax.fill_between(
        n * theory.nu,
        mean - 2 * spread,
        mean + 2 * spread,
        color="C0",
        alpha=0.2,
        label="± 2σ, covariance evolution",
    )
    ax.set(
        xlabel="bits left", ylabel="checks of degree one", title=f"Fig. 6, (3,6) at n = {n:,}, ε = {epsilon}"
    )
    ax.legend()


def convergence(ax: Axes, design: jl.Design) -> None:
    for start in design.starts:
        rate, lp2 = start.history.rate - design.rate, np.array(start.history.phase) == "LP 2"
        steps, end = np.arange(rate.size), lp2.argmin()
        ax.plot(steps[: end + 1], rate[: end + 1], color="C1", lw=0.5, alpha=0.6)
        ax.plot(steps[end:], rate[end:], color="C0", lw=0.5, alpha=0.6)
    ax.plot([], [], color="C1", label="LP 2: reach the target")
    ax.plot([], [], color="C0", label="LP 1: raise the rate")
    ax.axhline(0.41065 - design.rate, color="k", ls=":", label="the paper's rate")
    ax.set(
        xlabel="step",
        ylabel="rate, less the best found",
        title=f"Example 1 from {len(design.starts)} random starts",
    )
    ax.set_yscale("symlog", linthresh=1e-4)
    ax.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"), help="the folder to write to")
    parser.add_argument("--quick", action="store_true", help="few starts and frames")
    arguments = parser.parse_args()
    quick = arguments.quick
    arguments.out.mkdir(parents=True, exist_ok=True)
    design = jl.design(**EXAMPLE_1_PROBLEM, starts=4 if quick else 64, seed=0)
    start = max(design.starts, key=lambda s: (s.history.phase[0] == "LP 2", jl.rate(s.first_feasible)))
    drawings = {
        "fig1_start": lambda ax: pair(ax, start.initial, "Fig. 1, our random start"),
        "fig2_after_lp2": lambda ax: pair(ax, start.first_feasible, "Fig. 2, after LP 2"),
        "fig3_optimum": lambda ax: optimum(ax, design, 10_000 if quick else 20_000_000),
        "fig4_degree_one": degree_one,
        "fig5_variance": lambda ax: variance(ax, (2,) if quick else (0, 2, 5, 10, 20, 50)),
        "fig6_trajectories": trajectories,
        "convergence": lambda ax: convergence(ax, design),
    }
    for name, draw in drawings.items():
        figure = Figure(figsize=(7, 4.4), dpi=100, layout="constrained")
        draw(ax := figure.subplots())
        ax.grid(alpha=0.3)
        figure.savefig(arguments.out / f"{name}.png")


if __name__ == "__main__":
    main()
