"""Steps within a trust region, for many starts at once, with a move limit for each coefficient.

`TrustRegion` takes the paper's LP 2 and LP 1 steps. The optimum is not a vertex, so they only creep up on it.
`polish` then adds the Lagrangian's curvature over the degrees in use, which is Newton's method on the
optimality conditions, and converges in a few rounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.optimize.lp import Steps, Subproblem, solve_steps
from jaxldpc.optimize.program import GAP, LOG_P, RATE, STABILITY, Point, Program, Starts

FIRST_LIMIT, LARGEST_LIMIT, CROSSING_LIMIT = 0.1, 0.2, 0.03
GROW, SHRINK, REJECT = 1.5, 0.5, 0.4
TOLERANCE = 2e-6
STACK = 512
"""Starts in one LP. The solver's time grows faster than the stack."""
MOST_CROSSINGS = 2
"""Of the model's jumps, by one start."""
RESTORING_STEPS, RESTORING_LIMIT = 8, 0.004
FIRST_NEWTON_LIMIT, NEWTON_TOLERANCE, DIFFERENCE = 0.02, 2e-9, 1e-7

PLATEAU, LP2, LP1 = range(3)
"""The phases. PLATEAU is LP 2 with the density-evolution gap added, because P is flat above threshold."""
_NAMES = np.array(["LP 2", "LP 2", "LP 1"])


class _StepGoal(NamedTuple):
    """For each start and row of F: its weight in the objective, whether it is a constraint, and how far
    inside its limit to aim, so that the iterates converge on the feasible side."""

    weights: np.ndarray
    enforced: np.ndarray
    margin: np.ndarray


class _Acceptance(NamedTuple):
    """For each start: the merit's predicted and actual fall, and whether to take the step."""

    predicted: np.ndarray
    actual: np.ndarray
    accepted: np.ndarray
    crossed: np.ndarray
    """For each row: the step was refused, and it passed this jump of the model."""


class TrustRegion:
    """The loop. Each step costs one batched model call and one stacked LP, over the running starts only."""

    def __init__(self, starts: Starts) -> None:
        self.starts, self.program = starts, starts.program
        self.steps = starts.program.space.effort.lp_steps
        self.running = ~starts.failed
        self.phase = np.full(self.running.shape, PLATEAU)
        self.limit = np.full(starts.point.x.shape, FIRST_LIMIT)
        self.last = np.zeros(self.limit.shape)
        self.guarded = np.zeros(starts.point.value.shape, bool)
        self.crossings = np.zeros(self.running.shape, int)

    def run(self, report: Callable[[float], None], budget: Budget = UNLIMITED) -> None:
        """Step until every start has finished, reporting the work done, in starts."""
        self._advance(np.arange(self.running.size))
        for step in range(self.steps):
            if step == self.steps // 3 and self.program.space.effort.finalists:
                self._keep_finalists()
            if not self.running.any() or budget.is_over:
                break
            running = np.flatnonzero(self.running)
            for stack in np.array_split(running, -(-running.size // STACK)):
                self._step(stack)
            report(self.running.size - self.running.sum() * (1 - (step + 1) / self.steps))

    def follow(self, program: Program) -> None:
        """Go on under another program with the same variables, and keep the move limits."""
        self.program = program
        self.starts.follow(program, np.flatnonzero(self.running))

    def restore(self) -> None:
        """Bring the starts that miss the requirements back inside them, and no further."""
        self._advance(np.arange(self.running.size))
        self.limit[:] = RESTORING_LIMIT
        for _ in range(RESTORING_STEPS):
            outside = np.flatnonzero(self.running & np.isinf(self.starts.scores()))
            for first in range(0, outside.size, STACK):
                self._step(outside[first : first + STACK])

    def _keep_finalists(self) -> None:
        """By the objective where they stand, since most are still just outside the requirement."""
        program, value = self.program, self.starts.point.value
        cost = program.sign[program.objective] * value[:, program.objective]
        behind = (self.phase != LP1) if program.objective == RATE else (self.phase == PLATEAU)
        order = np.lexsort([cost, behind, ~self.running])
        self.running[order[program.space.effort.finalists or order.size :]] = False

    def _step(self, i: np.ndarray) -> None:
        program, starts = self.program, self.starts
        here = starts.point.take(i)
        goal = self._goal(i)
        stack = _linearised(program, here, goal, self.limit[i])
        steps = solve_steps(stack, program.space.sides)
        trial = program.evaluate(program.space.tidy(here.x + steps.delta))
        acceptance = _judged(program, here, trial, goal, stack, steps)

        # A jump can wall a start off from the better designs, or hold the best design at its foot.
        # So every second start that is blocked by one steps across it, and the others slide along it.
        blocked = acceptance.crossed.any(1) & (np.abs(steps.delta).max(1) < CROSSING_LIMIT) & trial.finite()
        crosses = blocked & (i % 2 == 0) & (self.crossings[i] < MOST_CROSSINGS) & (self.phase[i] != PLATEAU)
        starts.move(i, trial, acceptance.accepted | crosses)
        self._adapt(i, steps.delta, acceptance)
        self.guarded[i] |= acceptance.crossed & (blocked | (i % 2 == 1))[:, None]

        tolerance = TOLERANCE * np.where(self.phase[i] == LP1, 1.0, 300.0)
        feasible = np.isfinite(program.score(starts.point.value[i]))
        settled = acceptance.predicted < np.where(feasible, tolerance, 1e-2 * tolerance)
        settled = (settled | (self.limit[i].max(1) < 1e-8)) & ~crosses & steps.solved
        done = i[settled & (self.phase[i] != PLATEAU)]
        self._enter(i[settled & (self.phase[i] == PLATEAU)], LP2, CROSSING_LIMIT)
        self._enter(i[crosses], PLATEAU, CROSSING_LIMIT)
        self.crossings[i] += crosses
        starts.converged[done] = True
        starts.failed[i[~steps.solved]] = True
        self.running[i] = ~(starts.converged | starts.failed)[i]
        self._advance(i)

    def _goal(self, i: np.ndarray) -> _StepGoal:
        program, phase = self.program, self.phase[i]
        weights = np.zeros((i.size, program.limit.size))
        weights[:, LOG_P] = phase != LP1
        weights[:, GAP] = (phase == PLATEAU) * np.sqrt(program.requirement.n)
        weights[:, RATE] = phase == LP1
        enforced = (program.required | self.guarded[i]) & (weights == 0)
        return _StepGoal(weights, enforced, program.margins(program.space.effort.margin))

    def _adapt(self, i: np.ndarray, delta: np.ndarray, acceptance: _Acceptance) -> None:
        """Halve the limit of a coefficient that turned back, and widen that of one that keeps going."""
        limit, size = self.limit[i], np.abs(delta).max(1, keepdims=True)
        pressing = (np.abs(delta) > 0.9 * limit) & (acceptance.actual > 0.3 * acceptance.predicted)[:, None]
        factor = np.where(delta * self.last[i] < 0, SHRINK, np.where(pressing, GROW, 1.0))
        accepted = acceptance.accepted[:, None]
        limit = np.where(accepted, limit * factor, np.minimum(limit, size) * REJECT)
        self.limit[i] = np.clip(limit, 1e-2 * size, LARGEST_LIMIT)
        self.last[i] = np.where(accepted, delta, self.last[i])

    def _advance(self, i: np.ndarray) -> None:
        """Move on the starts that have done what their phase is for, and record the step."""
        value = self.starts.point.value[i]
        sloped = (value[:, LOG_P] < -3) & (value[:, GAP] < 0.1)
        self.phase[i[sloped & (self.phase[i] == PLATEAU)]] = LP2
        if self.program.objective == RATE:
            met = (self.program.excess(value)[:, [LOG_P, STABILITY]] <= 0).all(1)
            new = i[met & (self.phase[i] != LP1)]
            self._enter(new, LP1, np.where(self.crossings[new, None] > 0, CROSSING_LIMIT, FIRST_LIMIT))
        self.starts.record(i, _NAMES[self.phase[i]])

    def _enter(self, i: np.ndarray, phase: int, limit: np.ndarray | float) -> None:
        self.phase[i], self.limit[i], self.last[i], self.guarded[i] = phase, limit, 0.0, False


def leaders(starts: Starts) -> np.ndarray:
    """The best few starts, less those that have reached the same point as a better one."""
    scores = starts.scores()
    chosen: list[int] = []
    most = starts.program.space.effort.candidates
    for i in np.argsort(scores, kind="stable")[: min(4 * most, np.isfinite(scores).sum())]:
        if len(chosen) < most and (np.abs(starts.best.x[chosen] - starts.best.x[i]).max(1) > 0.04).all():
            chosen.append(int(i))
    return np.array(chosen, dtype=int)


def polish(starts: Starts, i: np.ndarray) -> None:
    """Run the starts ``i`` from their best points to convergence."""
    program = starts.program
    starts.point.put(i, starts.best.take(i))
    starts.converged[i] = False
    limit = np.full(i.size, FIRST_NEWTON_LIMIT)
    guarded = program.jump & (starts.point.value[i] > -1e-3)
    tolerance = NEWTON_TOLERANCE * (1.0 if program.objective == RATE else 300.0)
    margins = program.margins(program.space.effort.newton_margin)
    for _ in range(program.space.effort.newton_steps):
        if not i.size:
            break
        here = starts.point.take(i)
        weights = np.broadcast_to(np.arange(program.limit.size) == program.objective, guarded.shape)
        goal = _StepGoal(weights.astype(float), program.required | guarded, margins)
        stack = _with_curvature(program, here, goal, _linearised(program, here, goal, limit[:, None]))
        steps = solve_steps(stack, program.space.sides)
        trial = program.evaluate(program.space.tidy(here.x + steps.delta))

        # A second-order correction: solve again with each row shifted by what its linear model missed.
        missed = program.sign * (trial.value - here.value) - np.einsum(
            "src,sc->sr", stack.slopes, steps.delta
        )
        missed = np.where(trial.finite()[:, None], missed, 0.0)
        second = solve_steps(stack._replace(room=stack.room - missed), program.space.sides)
        corrected = program.evaluate(program.space.tidy(here.x + second.delta))
        first, acceptance = (
            _judged(program, here, point, goal, stack, steps) for point in (trial, corrected)
        )
        use_first = first.accepted & ~(acceptance.accepted & (acceptance.actual > 0.5 * first.actual))
        starts.move(i, corrected, acceptance.accepted)
        starts.move(i, trial, use_first)
        starts.record(i, "Newton")

        size = np.abs(steps.delta).max(1)
        gain = np.where(use_first, first.actual, np.where(acceptance.accepted, acceptance.actual, 0.0))
        limit = np.where(gain > 0.5 * first.predicted, np.maximum(limit, 2 * size), limit)
        limit = np.where(gain < 0.1 * first.predicted, 0.3 * size, np.minimum(limit, LARGEST_LIMIT))
        guarded |= first.crossed
        feasible = np.isfinite(program.score(starts.point.value[i]))
        done = ((first.predicted < tolerance) & feasible) | (limit < 1e-10) | ~steps.solved
        starts.converged[i] = done & steps.solved
        stationary = done & steps.solved & (limit > 1e-7)
        starts.multipliers[i] = np.where(stationary[:, None], steps.multipliers, np.nan)
        i, limit, guarded = i[~done], limit[~done], guarded[~done]


def _with_curvature(program: Program, here: Point, goal: _StepGoal, stack: Subproblem) -> Subproblem:
    """Add the Lagrangian's Hessian, over the degrees in use and those that an LP step would bring in.

    The Hessian is a difference of exact gradients, which reuses their compiled code. It is projected
    onto the active constraints, and its negative part is dropped.
    """
    lp = solve_steps(stack, program.space.sides)
    used = (here.x > 0) | (lp.delta > 0)
    start, column = np.nonzero(used)
    # The model normalises its input, so each probe stays on the simplices and moves along e_j − x.
    probes = here.x[start] + DIFFERENCE * np.eye(used.shape[1])[column]
    prices = (goal.weights + lp.multipliers) * program.sign
    change = np.nan_to_num(program.evaluate(probes).jacobian - here.jacobian[start], posinf=0, neginf=0)
    hessian = np.zeros((*used.shape, used.shape[1]))
    hessian[start, column] = np.einsum("kr,krc->kc", prices[start], change) / DIFFERENCE

    root = np.zeros_like(hessian)
    for s, free in enumerate(used):
        active = np.vstack([program.space.sides, stack.slopes[s, lp.multipliers[s] > 0]])[:, free]
        active /= np.maximum(np.linalg.norm(active, axis=1, keepdims=True), 1e-300)
        tangent = np.linalg.svd(active)[2][len(active) :]
        reduced = tangent @ hessian[s][np.ix_(free, free)] @ tangent.T
        values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
        root[s, : values.size, free] = tangent.T @ vectors * np.sqrt(np.maximum(values, 0.0))
    return stack._replace(root=root, low=stack.low * used, high=stack.high * used)


def _linearised(program: Program, here: Point, goal: _StepGoal, limit: np.ndarray) -> Subproblem:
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


def _judged(
    program: Program, here: Point, trial: Point, goal: _StepGoal, stack: Subproblem, steps: Steps
) -> _Acceptance:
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
    return _Acceptance(merit(before) - merit(linear) - bend, actual, accepted, crossed)
