"""What the LP loop and the Newton loop share: build a subproblem, and judge its step."""

from typing import NamedTuple

import numpy as np

from jaxldpc.optimize.batch import over_starts
from jaxldpc.optimize.lp import Steps, Subproblem
from jaxldpc.optimize.program import LOG_P, Point, Program


class Goal(NamedTuple):
    """For each start and row of F: its weight in the objective, whether it is a constraint, and how far
    inside its limit to aim, so that the iterates converge on the feasible side."""

    weights: np.ndarray
    enforced: np.ndarray
    margin: np.ndarray


class Acceptance(NamedTuple):
    """For each start: the merit's predicted and actual fall, and whether to take the step."""

    predicted: np.ndarray
    actual: np.ndarray
    accepted: np.ndarray
    crossed: np.ndarray
    """For each row: the step was refused, and it passed this jump of the model."""


def evaluate(program: Program, x: np.ndarray) -> Point:
    """F and its derivatives for a batch of starts."""
    rows, problem, space = program.rows, program.problem, program.space
    value, slopes = over_starts(
        rows,
        space.dense(x),
        problem.n,
        problem.link.level,
        storable=rows.storable,
        cpu_lanes=space.effort.cpu_lanes,
    )
    return Point(x, value, slopes[..., space.columns] * space.unit, slopes[..., -2:])


def linearise(program: Program, here: Point, goal: Goal, limit: np.ndarray) -> Subproblem:
    """The paper's LP, with −min(δ, x) ≤ Δ ≤ δ for a move limit δ on each coefficient."""
    slopes, limit = program.sign[:, None] * here.jacobian, limit * program.space.is_free(here.x)
    return Subproblem(
        cost=np.einsum("sr,src->sc", goal.weights, slopes),
        root=slopes[:, :0],
        slopes=slopes,
        room=np.where(goal.enforced, -program.excess(here.value) - goal.margin, np.inf),
        low=-np.minimum(limit, here.x),
        high=np.minimum(limit, program.space.upper - here.x),
    )


def judge(
    program: Program, here: Point, trial: Point, goal: Goal, stack: Subproblem, steps: Steps
) -> Acceptance:
    """Compare a trial with its prediction, on an exact penalty priced just above the multipliers."""

    def merit(excess: np.ndarray) -> np.ndarray:
        return (goal.weights * excess + 1.2 * steps.multipliers * np.maximum(excess, 0)).sum(1)

    before = program.excess(here.value) + goal.margin
    linear = before + np.einsum("src,sc->sr", stack.slopes, steps.delta)
    bend = (np.einsum("src,sc->sr", stack.root, steps.delta) ** 2).sum(1) / 2
    after = np.where(trial.finite()[:, None], program.excess(trial.value) + goal.margin, before)
    actual = merit(before) - merit(after)

    # The penalty alone would trade a large gain in rate for a fall onto the plateau where P = 1,
    # and it does not see a row that the subproblem expected to stay slack.
    overshoot = np.where(np.arange(program.limit.size) == LOG_P, -0.3 * program.limit[LOG_P], 0.02)
    overshoot = np.where(steps.multipliers > 0, overshoot, 0.1 * overshoot)
    strayed = (goal.enforced & (after > np.maximum(before, overshoot))).any(1)
    accepted = (actual > 0) & ~strayed
    crossed = ~accepted[:, None] & program.jump & ~goal.enforced & (linear > goal.margin)
    return Acceptance(merit(before) - merit(linear) - bend, actual, accepted, crossed)
