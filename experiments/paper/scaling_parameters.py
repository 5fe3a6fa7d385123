"""Independent checks of α and β, and of the variances behind them."""

import argparse
import timeit
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import Polynomial
from scipy.stats import norm

import jaxldpc as jl
from experiments.cases import EXAMPLE_1, EXAMPLE_2, padded

jax.config.update("jax_enable_x64", True)
ENSEMBLES = {"(3,6)": jl.Ensemble.regular(3, 6), "Example 1": EXAMPLE_1}


def alpha_from_the_divergence(e: jl.Ensemble, x: float) -> float:
    """Extrapolate 𝒱·(1 − g)² along the fixed points to the critical point at x. That is γ."""
    lam, rho = map(Polynomial, e)
    near = x * (1 + 2e-3 * np.arange(1, 6))
    y = 1 - rho(1 - near)
    epsilon = near / lam(y)
    scaled = jl.message_variance(e, epsilon) * (1 - epsilon * lam.deriv()(y) * rho.deriv()(1 - near)) ** 2
    return np.sqrt(Polynomial.fit(near, scaled, 4)(x) * lam.integ()(1)) / lam(1 - rho(1 - x))


def alpha(repeats: int) -> None:
    print(
        "| ensemble | ε* | α, Lemma 1 | from γ, relative error | covariance evolution, relative error | "
        "speed ratio |"
    )
    print("|---|---|---|---|---|---|")
    for name, given in (ENSEMBLES | {"Example 2": EXAMPLE_2}).items():
        e = padded(given, 15, 10)
        epsilon, x, y, _, value = (float(field[0]) for field in jl.critical_points(e)[:5])
        routes = (
            lambda e=e: float(jl.critical_points(e).alpha[0]),
            lambda e=e, at=(epsilon, y): float(jl.covariance_evolution(e, *at).alpha),
        )
        errors = (abs(other / value - 1) for other in (alpha_from_the_divergence(e, x), routes[1]()))
        fast, slow = (min(timeit.repeat(route, number=1, repeat=repeats)) for route in routes)
        print(
            f"| {name} | {epsilon:.6f} | {value:.6f} | {' | '.join(f'{v:.0e}' for v in errors)} | "
            f"{slow / fast:.0f} |"
        )


def variances(frames: int, n: int) -> None:
    e = jl.node_counts(EXAMPLE_1, n).ensemble()
    edges, iterations = n / Polynomial(e.lam).integ()(1), [0, 1, 2, 5, 10]
    counts = jl.message_counts(e, 0.56, 10, n=n, frames=frames)
    messages = (
        counts.var(0)[iterations] / edges / np.array([jl.message_variance(e, 0.56, t) for t in iterations])
    )
    theory = jl.covariance_evolution(e, 0.49, np.linspace(0.97, 0.35, 12))
    paths = jl.peeling_trajectories(e, 0.49, n=n, frames=frames)[:, np.round(n * theory.nu).astype(int)]
    checks = np.nanvar(paths, 0) / edges / theory.r1_variance_at_size
    print(
        f"\nSimulated ÷ predicted variance, Example 1, n = {n:,}, {frames:,} graphs, standard error "
        f"{np.sqrt(2 / frames):.1%}"
    )
    print(f"  messages after 0 to 10 iterations: {messages.min():.3f} to {messages.max():.3f}")
    print(f"  degree-one checks at 12 sizes: {checks.min():.3f} to {checks.max():.3f}")


def half_point(e: jl.Ensemble, n: int, centre: float, frames: int) -> tuple[float, float]:
    """The ε at which half the frames have a large failure, and its 95% error, from a point on each side."""
    epsilons = centre + np.array([-0.15, 0.15]) / np.sqrt(n)
    points = jl.simulate(e, epsilons, n=n, frames=frames, s_min=31).points
    z = norm.ppf([p.probability for p in points])
    errors = np.diff(norm.ppf([p.interval for p in points])).ravel() / 2
    slope, part = np.diff(epsilons)[0] / (z[1] - z[0]), z[0] / (z[0] - z[1])
    return epsilons[0] - z[0] * slope, slope * np.hypot((1 - part) * errors[0], part * errors[1])


def beta(lengths: list[int], bits: float, out: Path) -> None:
    print("\n| ensemble | n | ε at which half fail | ε* − β·n^(−2/3) | measured shift ÷ β·n^(−2/3), 95% |")
    print("|---|---|---|---|---|")
    figure = Figure(figsize=(7, 4.4), dpi=100, layout="constrained")
    ax = figure.subplots()
    for name, given in ENSEMBLES.items():
        rows = []
        for n in lengths:
            e = padded(jl.node_counts(given, n).ensemble(), 15, 10)  # the threshold of what is simulated
            points = jl.critical_points(e)
            threshold, shift = float(points.epsilon[0]), float(points.beta[0]) * n ** (-2 / 3)
            half, error = half_point(e, n, threshold - shift, round(min(bits / n, bits / 5000)))
            rows.append(((threshold - half) / shift, error / shift))
            print(
                f"| {name} | {n:,} | {half:.5f} | {threshold - shift:.5f} | {rows[-1][0]:.2f} ± "
                f"{rows[-1][1]:.2f} |",
                flush=True,
            )
        ax.errorbar(lengths, *zip(*rows, strict=True), fmt="o-", capsize=3, label=name)
    ax.axhline(1, color="k", ls=":", label="Conjecture 2, Ω = 1")
    ax.set(xscale="log", xlabel="n", ylabel="measured shift ÷ β·n^(−2/3)", title="Where half the frames fail")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(out / "beta.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"), help="the folder to write to")
    parser.add_argument("--quick", action="store_true", help="short codes and few frames")
    arguments = parser.parse_args()
    quick = arguments.quick
    arguments.out.mkdir(parents=True, exist_ok=True)
    alpha(1 if quick else 30)
    for frames, n in [(100, 5000)] if quick else [(12_000, 5000), (4000, 20_000)]:
        variances(frames, n)
    beta([1000] if quick else [1000, 3000, 10_000, 30_000, 100_000], 2e7 if quick else 4e9, arguments.out)


if __name__ == "__main__":
    main()
