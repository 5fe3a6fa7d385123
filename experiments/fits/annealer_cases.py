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
from jaxldpc.construction.objective import Constants, GaussianApproximation
from jaxldpc.searching.climb import LiftParameters
from jaxldpc.searching.lifts import Lifter, Plan
from jaxldpc.searching.noisy_lifts import Generations
from jaxldpc.searching.race import Base
from jaxldpc.searching.scaling import moved, with_levels
from jaxldpc.searching.schedule import Allowance
from jaxldpc.searching.standing import Standing
from jaxldpc.values import channels, posing
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link

DATA = Path(__file__).with_name("annealed.jsonl")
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


class AimedStanding(Standing):
    aim = AIM


def planned(shape: tuple, punctured: int, seed: int = 0, worse: float = 0.0) -> tuple[Lifter, Plan]:
    """At the level where a good code of this shape fails `AIM` of its frames."""
    channel, sent, information, z, bit_degree, check_degree, most_punctured = shape
    limits = Limits.of(bit_degree, check_degree, circulant=z, puncture=most_punctured > 0)
    link, k = Link.of(channels.named(channel).noise_unit), information * z
    usual = with_levels(posing.to_search(sent * z, k, link, AIM, None, limits))
    noise = moved(
        link.channel, usual.n, usual.link.level, worse - (0.0 if most_punctured else UNPUNCTURED_GAP)
    )
    standing = AimedStanding(usual.changed(link=link.at(noise)), seed, 1, Budget(), lambda stage, done: None)
    lifter = Lifter(standing, Constants().reach)
    return lifter, lifter.plan(k, LiftParameters(punctured, Constants().reach))


def level_of(lifter: Lifter) -> dict[str, float]:
    return {lifter.requirement.link.unit.name: lifter.requirement.link.level}


def under(waterfall: GaussianApproximation, constants: Constants) -> GaussianApproximation:
    smallest = waterfall.smallest * constants.reach / waterfall.constants.reach
    return waterfall._replace(constants=constants, smallest=smallest)


def case(seed: int) -> dict:
    number, rng = seed % len(SHAPES), np.random.default_rng(seed)
    most = SHAPES[number][-1]
    punctured = int(rng.choice([1, 2, 2, most])) if most else 0
    lifter, plan = planned(SHAPES[number], punctured, seed)
    waterfall = lifter.waterfall(plan)
    off = Constants(*(np.array(waterfall.constants) * np.exp(rng.normal(0, ERRORS))).tolist())
    base = anneal(plan.start, under(waterfall, off), lifter.caps(plan), rng, Budget(ANNEALING_SECONDS)).base
    (lift,) = Generations(lifter).entrants(
        plan, Base(base, plan.shape), Allowance(LIFTING_SECONDS, Budget(60))
    )
    (point,) = jl.simulate(
        lift.candidate.code, **level_of(lifter), failures=FAILURES, frames=FRAMES, threads=1
    ).points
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
    lifter, _ = planned(SHAPES[case["shape"]], case["punctured"], worse=WORSE)
    z, level = lifter.requirement.z, level_of(lifter)
    matrix = random_lift(base_of(case), z, np.random.default_rng(0)).matrix()
    code = jl.Code(matrix, punctured=tuple(range(case["punctured"] * z)))
    (point,) = jl.simulate(code, **level, s_min=SMALLEST_FAILURE, failures=FAILURES, frames=FRAMES).points
    return {"failures": point.failures, "frames": point.frames}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs=2, help="the first, and one past the last")
    parser.add_argument("--out", type=Path, default=DATA)
    options = parser.parse_args()
    planned(SHAPES[0], 0)[0].prepare(is_cyclic=True)
    for seed in range(*options.seeds):
        line = json.dumps(case(seed))
        with options.out.open("a") as file:
            print(line, file=file)


if __name__ == "__main__":
    main()
