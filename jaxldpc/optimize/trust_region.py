"""The paper's LP 2 and LP 1, for many starts at once, with a move limit for each coefficient."""

from collections.abc import Callable

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.optimize.lp import solve_steps
from jaxldpc.optimize.program import GAP, LOG_P, RATE, STABILITY, Program
from jaxldpc.optimize.starts import Starts
from jaxldpc.optimize.step import Acceptance, Goal, evaluate, judge, linearise

FIRST_LIMIT, LARGEST_LIMIT, CROSSING_LIMIT = 0.1, 0.2, 0.03
GROW, SHRINK, REJECT = 1.5, 0.5, 0.4
TOLERANCE = 2e-6
STACK = 512
"""Starts in one LP. The solver's time grows faster than the stack."""
MOST_CROSSINGS = 2
"""Of the model's jumps, by one start."""
RESTORING_STEPS, RESTORING_LIMIT = 8, 0.004

PLATEAU, LP2, LP1 = range(3)
"""The phases. PLATEAU is LP 2 with the density-evolution gap added, because P is flat above threshold."""
_NAMES = np.array(["LP 2", "LP 2", "LP 1"])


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
        stack = linearise(program, here, goal, self.limit[i])
        steps = solve_steps(stack, program.space.sides)
        trial = evaluate(program, program.tidy(here.x + steps.delta))
        acceptance = judge(program, here, trial, goal, stack, steps)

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

    def _goal(self, i: np.ndarray) -> Goal:
        program, phase = self.program, self.phase[i]
        weights = np.zeros((i.size, program.limit.size))
        weights[:, LOG_P] = phase != LP1
        weights[:, GAP] = (phase == PLATEAU) * np.sqrt(program.problem.n)
        weights[:, RATE] = phase == LP1
        enforced = (program.required | self.guarded[i]) & (weights == 0)
        return Goal(weights, enforced, program.margins(program.space.effort.margin))

    def _adapt(self, i: np.ndarray, delta: np.ndarray, acceptance: Acceptance) -> None:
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
