"""Fit the constants of the annealer's objective on noisy channels to `annealer_cases.py`'s simulations.

An annealer only compares bases of one shape, so a miss that a whole shape shares counts for little.
"""

import json
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from experiments.fits.annealer_cases import DATA, SHAPES, WORSE, base_of, planned, under
from jaxldpc.construction.annealing import graph_of
from jaxldpc.construction.objective import Constants
from jaxldpc.construction.permanents import unavoidable_floor
from jaxldpc.construction.waterfall import Stalls

LIFT_ERROR = 0.15
"""In log P: how lifts of one base differ."""
SHARED_WEIGHT, STEP = 0.2, 0.01


def predictor(case: dict, worse: float = 0.0) -> Callable[[Constants], float]:
    """Of log P."""
    lifter, plan = planned(SHAPES[case["shape"]], case["punctured"], worse=worse)
    waterfall = lifter.waterfall(plan)
    base = base_of(case)
    words = unavoidable_floor(base, waterfall.punctured, waterfall.epsilon, lifter.caps(plan).heaviest)
    log_floor = np.log(waterfall.floor_weight * waterfall.copies * words + 1e-300)
    graph = graph_of(base)
    return lambda constants: np.logaddexp(Stalls(graph, under(waterfall, constants)).log_total, log_floor)


def likely_for(cases: list[dict], constants: Constants) -> float:
    """The one constant that matters only where many frames fail, and that is fitted there."""
    predictors = [predictor(case, WORSE) for case in cases]
    logs = np.log([case["worse"]["failures"] / case["worse"]["frames"] for case in cases])

    def misses(likely: np.ndarray) -> np.ndarray:
        tried = constants._replace(likely=float(likely[0]))
        return np.array([predicted(tried) for predicted in predictors]) - logs

    found = least_squares(misses, [constants.likely], diff_step=STEP, loss="soft_l1", bounds=(0, np.inf))
    print(f"likely = {found.x[0]:.3g} misses by a factor of {np.exp(np.sqrt(np.mean(found.fun**2))):.2f}")
    return float(f"{found.x[0]:.3g}")


def main() -> None:
    cases = [json.loads(line) for line in DATA.read_text().splitlines()]
    predictors, likely = [predictor(case) for case in cases], likely_for(cases, Constants())
    shapes, failures, frames = (
        np.array([case[key] for case in cases]) for key in ("shape", "failures", "frames")
    )
    logs, errors = np.log((failures + 0.5) / frames), np.sqrt(1 / (failures + 0.5) + LIFT_ERROR**2)

    def misses(constants: Constants) -> tuple[np.ndarray, np.ndarray]:
        """Each case's own, and its shape's."""
        whole = np.array([predicted(constants) for predicted in predictors]) - logs
        shared = (np.bincount(shapes, whole) / np.bincount(shapes))[shapes]
        return whole - shared, shared

    def weighed(factors: np.ndarray) -> np.ndarray:
        own, shared = misses(Constants(*(factors * Constants()).tolist())._replace(likely=likely))
        return np.concatenate([own, SHARED_WEIGHT * shared]) / np.tile(errors, 2)

    found = least_squares(
        weighed, np.ones(len(Constants())), diff_step=STEP, loss="soft_l1", bounds=(0, np.inf)
    )
    fitted = Constants(*(float(f"{value:.3g}") for value in found.x * Constants()))._replace(likely=likely)
    for name, constants in (("in the package", Constants()), ("fitted", fitted)):
        own, shared = (np.exp(np.sqrt(np.mean(miss**2))) for miss in misses(constants))
        print(f"{name}: {constants}")
        print(f"  misses by a factor of {own:.2f} within a shape, and {shared:.2f} between them")


if __name__ == "__main__":
    main()
