"""`simulate --rare` where the answer is known: by brute force, by a planted set, and by plain simulation."""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
from scipy import sparse

import jaxldpc as jl
from jaxldpc.codes.graph import Graph
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.frames import Propagated
from jaxldpc.values import channels
from jaxldpc.values.link import Link

SMALL_N, SMALL_EPSILON, SMALL_SECONDS = 20, 0.01, 0.15
PLANTED_N, PLANTED_BITS, PLANTED_PROBABILITY = 2400, 20, 1e-12
WATERFALL_EPSILON = 0.269


def shown(point: object) -> str:
    ends = getattr(point, "seen_interval", point.interval)
    return "{:.3g} [{:.3g}, {:.3g}]".format(point.probability, *ends)


def exact(matrix: np.ndarray, epsilon: float) -> float:
    """Peel every pattern of erasures."""
    n = matrix.shape[1]
    patterns = np.arange(2**n, dtype=np.uint32)
    left = patterns.copy()
    for _, check in itertools.product(range(n), matrix @ 2 ** np.arange(n)):
        touched = left & np.uint32(check)
        left ^= touched * (np.bitwise_count(touched) == 1)
    erased = np.bitwise_count(patterns[left > 0]).astype(int)
    return float(np.sum(epsilon**erased * (1 - epsilon) ** (n - erased)))


def coverage(given: argparse.Namespace) -> None:
    print("| degrees | exact | intervals that hold it |\n|---|---|---|")
    for degrees in (3, 4), (3, 6):
        matrix = jl.build(jl.Ensemble.regular(*degrees), SMALL_N, s_min=3).matrix
        truth, held = exact(matrix.toarray(), SMALL_EPSILON), 0
        for seed in range(given.seeds):
            options = {"time_limit": SMALL_SECONDS, "seed": seed, "threads": given.threads}
            low, high = jl.simulate(matrix, SMALL_EPSILON, rare=True, **options).points[0].interval
            held += low <= truth <= high
        print(f"| {degrees} | {truth:.4g} | {held} of {given.seeds} |", flush=True)


def exact_symmetric(matrix: sparse.csr_array, crossover: float) -> float:
    """Decode every pattern of up to three errors. The rest is negligible if n times the crossover is."""
    n, total = matrix.shape[1], 0.0
    experiment = Experiment(Graph.from_matrix(matrix), Link.of(channels.BSC.noise_unit, crossover))
    receiver = Propagated(experiment, np.uint64(0)).receiver()
    for weight in 1, 2, 3:
        errors = np.array(list(itertools.combinations(range(n), weight)))
        llrs = np.full((len(errors), n), np.log(1 / crossover - 1), np.float32)
        llrs[np.arange(len(errors))[:, None], errors] *= -1
        failures = np.count_nonzero(receiver.decode(llrs)[1].wrong)
        total += failures * crossover**weight * (1 - crossover) ** (n - weight)
    return total


def short(given: argparse.Namespace) -> None:
    """Many short runs. A case without a known probability is on the symmetric channel, by brute force."""
    print(f"| matrix | {given.unit} | known | least, median, most | in `seen_interval` | in `interval` |")
    print("|---|---|---|---|---|---|")
    for case in given.cases:
        name, level, *known = case.split("@")
        code = jl.read_code(name)
        truth = float(known[0]) if known else exact_symmetric(code.matrix, float(level))
        options = {given.unit: float(level), "threads": given.threads, "time_limit": given.time_limit}
        jl.simulate(code, **options | {"time_limit": 0.01}, rare=True)  # compile
        points = [jl.simulate(code, **options, rare=True, seed=seed).points[0] for seed in range(given.seeds)]
        spread = ", ".join(
            f"{r:.2g}" for r in np.quantile([p.probability / truth for p in points], [0, 0.5, 1])
        )
        ends = np.array([[p.seen_interval, p.interval] for p in points])
        held = " | ".join(
            f"{k} of {given.seeds}" for k in ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).sum(0)
        )
        print(f"| `{Path(name).name}` | {level} | {truth:.3g} | {spread} | {held} |", flush=True)


def with_planted_set(matrix: sparse.csr_array, size: int, rng: np.random.Generator) -> sparse.csr_array:
    """Swap edges, keeping all degrees, until ``size`` bits share their checks in pairs."""
    dense = matrix.toarray()
    chosen = rng.choice(dense.shape[1], size, replace=False)
    while (single := np.flatnonzero(dense[:, chosen].sum(1) == 1)).size:
        shared = np.flatnonzero(dense[:, chosen].any(1))
        c, d = rng.choice(single), rng.choice(single if single.size > 2 else shared)
        v, w = chosen[dense[c, chosen].argmax()], rng.choice(np.flatnonzero(dense[d]))
        if not dense[d, v] and not dense[c, w] and w not in chosen:
            dense[[c, d, d, c], [v, v, w, w]] = 0, 1, 0, 1
    return sparse.csr_array(dense)


def tiny(given: argparse.Namespace) -> None:
    """A planted set has its own exact chance. A waterfall has none, so two seeds must agree."""
    print("| matrix | ε | known | estimated [95%] |\n|---|---|---|---|")
    epsilon, cases = PLANTED_PROBABILITY ** (1 / PLANTED_BITS), []
    for degrees in (3, 6), (4, 8), (5, 10):
        good = jl.build(jl.Ensemble.regular(*degrees), PLANTED_N, s_min=8).matrix
        planted = with_planted_set(good, PLANTED_BITS, np.random.default_rng(given.seeds))
        cases.append((f"{degrees}, planted", planted, epsilon, f"{PLANTED_PROBABILITY:g}", 0))
    cases += [(f"(5, 10), seed {seed}", good, WATERFALL_EPSILON, "", seed) for seed in (0, 1)]
    for name, matrix, level, known, seed in cases:
        options = {"time_limit": given.time_limit, "seed": seed, "threads": given.threads}
        point = jl.simulate(matrix, level, rare=True, **options).points[0]
        print(f"| {name} | {level:.4f} | {known} | {shown(point)} |", flush=True)


def plain(given: argparse.Namespace) -> None:
    """The estimate gets a share of the time that the plain frames take."""
    print(f"| matrix | {given.unit} | plain [95%] | failures | s | estimated [95%] | its floor | s |")
    print("|---|---|---|---|---|---|---|---|")
    for case in given.cases:
        name, _, level = case.rpartition("@")
        path, options = Path(name), {given.unit: float(level), "threads": given.threads}
        code, counts = jl.read_code(path), given.counts / f"{path.stem}_{level}.json"
        truth = jl.simulate(code, **options, frames=int(given.frames), out=counts).points[0]
        jl.simulate(code, **options, frames=1)
        began = time.perf_counter()
        sample = jl.simulate(code, **options, frames=truth.frames // 1000).points[0]
        seconds = (time.perf_counter() - began) * truth.frames / sample.frames
        point = jl.simulate(code, **options, rare=True, time_limit=given.share * seconds, seed=1).points[0]
        print(
            f"| `{path.name}` | {level} | {shown(truth)} | {truth.failures} | {seconds:.0f} | {shown(point)} "
            f"| {point.floor.probability / point.probability:.0%} | {point.seconds:.0f} |",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (coverage, short, tiny, plain)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", nargs="*", help="for plain: FILE@LEVEL; for short: FILE@LEVEL[@KNOWN]")
    parser.add_argument("--unit", default="ebn0")
    parser.add_argument("--frames", type=float, default=3e8)
    parser.add_argument("--share", type=float, default=0.05)
    parser.add_argument("--counts", type=Path, default=Path(), help="keeps the plain counts, to resume")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    parts[given.part](given)


if __name__ == "__main__":
    main()
