"""The state of every start: where it is, the best point that it has seen, and its history."""

import numpy as np

from jaxldpc.optimize.program import LOG_P, RATE, Point, Program
from jaxldpc.optimize.step import evaluate
from jaxldpc.results import History


class Starts:
    """Arrays with one row for each start. Methods take the indices of the rows that they touch."""

    def __init__(self, program: Program, x: np.ndarray) -> None:
        self.initial, self.first_feasible = x.copy(), np.full(x.shape, np.nan)
        self._log: list[tuple[np.ndarray, ...]] = []
        self.place(program, x)

    def place(self, program: Program, x: np.ndarray) -> None:
        """Put the starts at ``x``, under a program with the same variables. Their past is kept."""
        self.program = program
        self.point = evaluate(program, x.copy())
        self.best = self.point.take(np.arange(len(x)))
        self.failed = ~self.point.finite()
        self.converged = np.zeros(len(x), bool)
        self.multipliers = np.full(self.point.value.shape, np.nan)
        """Of the optimality conditions, for the starts on which Newton's method converged."""
        self._note_feasible()

    def scores(self) -> np.ndarray:
        """Each start's best objective; infinite if it never met the requirements."""
        return self.program.score(self.best.value)

    def move(self, i: np.ndarray, trial: Point, accepted: np.ndarray) -> None:
        """Take the accepted steps, and remember any trial that is a start's best yet."""
        self.point.put(i[accepted], trial.take(accepted))
        better = trial.finite() & (self.program.score(trial.value) < self.program.score(self.best.value[i]))
        self.best.put(i[better], trial.take(better))
        self._note_feasible()

    def restart(self, program: Program) -> None:
        """Go on from the best points under another program with the same variables."""
        self.place(program, np.where(np.isfinite(self.scores())[:, None], self.best.x, self.point.x))

    def follow(self, program: Program, i: np.ndarray) -> None:
        """Take another program with the same variables, for these starts. The others keep their values."""
        self.program = program
        self.point.put(i, evaluate(program, self.point.x[i]))
        self.best.put(i, self.point.take(i))

    def record(self, i: np.ndarray, phase: np.ndarray | str, value: np.ndarray | None = None) -> None:
        """Add the current points, or else the given values of F, to the history."""
        value = self.point.value[i] if value is None else value
        self._log.append((i, np.broadcast_to(phase, i.shape), value[:, RATE], value[:, LOG_P]))

    def _note_feasible(self) -> None:
        new = np.isnan(self.first_feasible[:, 0]) & np.isfinite(self.scores())
        self.first_feasible[new] = self.best.x[new]

    def histories(self) -> list[History]:
        start, *columns = (np.concatenate(column) for column in zip(*self._log, strict=True))
        order = np.argsort(start, kind="stable")
        ends = np.cumsum(np.bincount(start, minlength=len(self.failed)))[:-1]
        return [
            History(tuple(phase.tolist()), rate, log_p)
            for phase, rate, log_p in zip(*(np.split(c[order], ends) for c in columns), strict=True)
        ]
