"""Do short searches for very low targets claim only what plain simulation bears out?

    python -m experiments.accuracy.search_claims [--seconds 60] [--checking 600] [--seed 0] [CASE ...]

Each search has one thread. Each result is then simulated plainly, from its waterfall down to its own level.
It is contradicted if the frames at that level, or the line of a floor at worse ones, pass its upper end.
"""

import argparse

import jaxldpc as jl
from jaxldpc.base.budget import Budget
from jaxldpc.model.bounds import worst_noise
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.experiment import experiment_of
from jaxldpc.simulation.ladder import descend
from jaxldpc.simulation.sampler import Stop

NARROW, REFERENCE = jl.Decoder("min-sum", 20, bits=4, step=1), jl.Decoder("offset-min-sum", 10, bits=6)
FLASH = {
    "n": 4608,
    "rate": 0.89,
    "circulant": 64,
    "min_var_degree": 3,
    "max_var_degree": 6,
    "max_check_degree": 50,
}
HALF = {"n": 1024, "rate": 0.5, "circulant": 32, "max_var_degree": 6, "max_check_degree": 10}
SHORT = {"n": 256, "rate": 0.5, "circulant": 16, "max_var_degree": 5, "max_check_degree": 10}
HIGH = {"n": 1536, "rate": 0.75, "circulant": 48, "max_var_degree": 5, "max_check_degree": 20}
CASES = {
    "flash-10": FLASH | {"channel": "bsc", "target": 1e-10, "decoder": NARROW},
    "flash-8": FLASH | {"channel": "bsc", "target": 1e-8, "decoder": NARROW},
    "high-bsc-9": HIGH | {"channel": "bsc", "target": 1e-9, "decoder": jl.Decoder("min-sum", 15, bits=6)},
    "short-bsc-8": SHORT | {"channel": "bsc", "target": 1e-8, "decoder": REFERENCE},
    "short-bsc-12": SHORT | {"channel": "bsc", "target": 1e-12, "decoder": jl.Decoder("layered", 20)},
    "half-awgn-8": HALF | {"channel": "awgn", "target": 1e-8, "decoder": REFERENCE},
    "half-awgn-12": HALF | {"channel": "awgn", "target": 1e-12, "decoder": REFERENCE},
    "short-awgn-9": SHORT | {"channel": "awgn", "target": 1e-9, "decoder": jl.Decoder("layered", 20)},
    "high-awgn-10": HIGH | {"channel": "awgn", "target": 1e-10, "decoder": REFERENCE},
    "short-16qam-8": SHORT | {"channel": "16qam", "target": 1e-8, "decoder": REFERENCE},
}


def check(name: str, seconds: float, checking: float, seed: int) -> str:
    try:
        found = jl.search(**CASES[name], time_limit=seconds, threads=1, seed=seed)
    except jl.RequirementError:
        return "unmet"
    link, (_, high) = found.problem.link, found.interval
    noise, start = link.level, worst_noise(link.channel, found.problem.n, 0.5, found.rate)
    ladder = descend(
        Counter(experiment_of(found.code, link), seed + 1, 1), start, link, Stop(Budget(checking))
    )
    counts = "; ".join(f"{p.failures} in {p.frames:.2g} at {p.noise:.4g}" for p in ladder.points[-4:])
    verdict = "CONTRADICTED" if ladder.least > high else "holds"
    claim = f"{found.probability:.1e}, at most {high:.1e}, at {noise:.4g}"
    return f"{verdict}: {claim}. Plain frames give at least {ladder.least:.1e}: {counts}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--checking", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for case in arguments.cases:
        print(f"{case:14}", check(case, arguments.seconds, arguments.checking, arguments.seed), flush=True)
