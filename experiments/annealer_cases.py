"""Anneal, lift and simulate bases as a search does, for `annealer_fit.py`. Adds a line of JSON for each.

Each is annealed under constants that are a little off, so that the fit sees what errors in them lead to.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import jaxldpc as jl
from jaxldpc.base.budget import Budget
from jaxldpc.construction.annealing import anneal
from jaxldpc.construction.lifting import random_lift
from jaxldpc.construction.objectives.gaussian import Constants, GaussianApproximation
from jaxldpc.searching.goal import Goal
from jaxldpc.searching.level_search import usual_noise
from jaxldpc.searching.lifts import Base
from jaxldpc.searching.noisy_lifts import NoisyLifts
from jaxldpc.searching.schedule import Allowance, Round
from jaxldpc.searching.strategy import strategy_for

DATA = Path(__file__).parent / "data" / "annealed.jsonl"
AIM, FAILURES, FRAMES = 2e-4, 100, 250_000
ANNEALING_SECONDS, LIFTING_SECONDS = 3.0, 1.5
UNPUNCTURED_GAP = 0.8
"""In the channel's quality times √n: what a code without punctured bits needs more."""
WORSE = 1.8
"""In the same unit: each base is also simulated so much further into the noise, where many frames fail."""
SMALLEST_FAILURE = 20
ERRORS = Constants(0.25, 0.25, 0.5, 0.2, 0.2, 0.02, 0.0, 0.0, 0.3)
"""The standard deviation of each constant's logarithm."""
SHAPES = [  # the channel, columns sent, information columns, Z, largest degrees, and the most punctured
    ("awgn", 20, 10, 96, 9, 10, 3),
    ("awgn", 24, 12, 96, 11, 9, 0),
    ("awgn", 21, 7, 64, 10, 8, 2),
    ("awgn", 24, 16, 80, 8, 14, 0),
    ("awgn", 22, 11, 112, 10, 10, 3),
    ("awgn", 24, 18, 72, 6, 20, 0),
    ("awgn", 22, 11, 56, 9, 9, 0),
    ("awgn", 20, 12, 90, 8, 12, 2),
    ("bsc", 20, 10, 96, 8, 9, 0),
    ("bsc", 24, 17, 80, 7, 18, 0),
]


def lifts_of(shape: tuple, seed: int, worse: float = 0.0) -> NoisyLifts:
    """At the level where a good code of this shape fails `AIM` of its frames."""
    channel, sent, information, z, bit_degree, check_degree, punctured = shape
    degrees = {"max_var_degree": bit_degree, "max_check_degree": check_degree}
    goal = Goal.of(
        n=sent * z,
        k=information * z,
        channel=channel,
        target=AIM,
        circulant=z,
        puncture=punctured > 0,
        **degrees,
    )
    goal = goal.at(goal.moved(usual_noise(goal), worse - (0.0 if punctured else UNPUNCTURED_GAP)))
    lifts = NoisyLifts(strategy_for(goal.channel, goal).law, seed, threads=1)
    lifts.aim = AIM
    return lifts


def planned(lifts: NoisyLifts, punctured: int) -> GaussianApproximation:
    lifts._plan(lifts.goal.least_k, lifts.parameters._replace(punctured=punctured))
    return lifts._waterfall()


def under(waterfall: GaussianApproximation, constants: Constants) -> GaussianApproximation:
    smallest = waterfall.smallest * constants.reach / waterfall.constants.reach
    return waterfall._replace(constants=constants, smallest=smallest)


def case(seed: int) -> dict:
    number, rng = seed % len(SHAPES), np.random.default_rng(seed)
    lifts, most = lifts_of(SHAPES[number], seed), SHAPES[number][-1]
    punctured = int(rng.choice([1, 2, 2, most])) if most else 0
    waterfall, limit = planned(lifts, punctured), Budget(60)
    off = Constants(*(np.array(waterfall.constants) * np.exp(rng.normal(0, ERRORS))).tolist())
    start, limits = lifts._start, lifts._limits()
    base = anneal(start, under(waterfall, off), limits, rng, Budget(ANNEALING_SECONDS)).base
    (lift,) = lifts._entered(
        Base(base, lifts._shape()), Allowance(LIFTING_SECONDS, limit), Round(LIFTING_SECONDS, False, limit)
    )
    level = {lifts.goal.channel.noise_unit.name: lifts.goal.problem.level}
    (point,) = jl.simulate(lift.candidate.code, **level, failures=FAILURES, frames=FRAMES, threads=1).points
    found = {
        "shape": number,
        "punctured": punctured,
        "base": " ".join("".join(map(str, row)) for row in base),
    }
    counts = {"failures": point.failures, "small": point.small_failures, "frames": point.frames}
    return found | counts | {"worse": worse_counts(found)}


def base_of(case: dict) -> np.ndarray:
    return np.array([list(map(int, row)) for row in case["base"].split()])


def worse_counts(case: dict) -> dict:
    """There the floor does not matter, so any lift serves."""
    goal = lifts_of(SHAPES[case["shape"]], 0, WORSE).goal
    matrix = random_lift(base_of(case), goal.z, np.random.default_rng(0)).matrix()
    code = jl.Code(matrix, punctured=tuple(range(case["punctured"] * goal.z)))
    level = {goal.channel.noise_unit.name: goal.problem.level}
    (point,) = jl.simulate(code, **level, s_min=SMALLEST_FAILURE, failures=FAILURES, frames=FRAMES).points
    return {"failures": point.failures, "frames": point.frames}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs=2, help="the first, and one past the last")
    parser.add_argument("--out", type=Path, default=DATA)
    options = parser.parse_args()
    lifts_of(SHAPES[0], 0).set_up()
    for seed in range(*options.seeds):
        line = json.dumps(case(seed))
        with options.out.open("a") as file:
            print(line, file=file)


if __name__ == "__main__":
    main()
