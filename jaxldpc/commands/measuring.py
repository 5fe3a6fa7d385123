"""The two ways to measure an experiment at one level after another: by counting, and by estimating."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note, Probability
from jaxldpc.native.workers import ABANDON, stop_flag
from jaxldpc.simulation.batches import BATCH
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.tally import Progress, Tally, channel_key
from jaxldpc.values.channels import Unit

if TYPE_CHECKING:
    from jaxldpc.commands.resuming import Saver

LEAST_SECONDS = 0.5
"""The levels get this long, or the time limit if that is less, even if compiling has used the time up."""
OVERTIME_SECONDS = 1.0
"""Past the limit, for the frames that are begun at a level which has finished none."""


@dataclass(kw_only=True)
class Meter:
    """Its `points` hold what is known so far, even after Ctrl-C."""

    experiment: Experiment
    unit: Unit
    rate: float | None
    seed: int
    threads: int
    progress: Progress | None

    def start(self, budget: Budget) -> Budget:
        """Compile, and return the time that the levels have."""
        return budget.anew(max(budget.left, min(LEAST_SECONDS, budget.seconds)))

    def _name(self, level: float) -> str:
        return f"{self.unit.name} {level:g}"

    def _at(self, level: float, point: Probability) -> Probability:
        levels: dict[str, Any] = self.unit.levels(level, self.rate)
        rate = self._rate_of(point)
        return replace(point, **levels, efficiency=self.unit.channel.efficiency(point.noise, rate))

    def _rate_of(self, point: Any) -> float | None:
        """With incremental redundancy, over the bits that were really sent."""
        return self.experiment.harq.k / point.mean_sent if self.experiment.harq else self.rate


@dataclass(kw_only=True)
class Counter(Meter):
    """Plain simulation."""

    executor: Executor | None
    saver: "Saver | None"
    tallies: dict[float, Tally] = field(default_factory=dict)

    def seeking_share(self, part: float) -> float:
        """Of the time, at most, for a level that is to bring this part of a target's failures."""
        return 1.0

    def start(self, budget: Budget) -> Budget:
        if budget.seconds < np.inf:  # a task that is abandoned before it starts only loads its kernels
            noise = self.experiment.channel.noise_range[1]
            self.experiment.rows(noise, np.uint64(0), stop_flag(ABANDON), range(1))
        budget = super().start(budget)
        self._overtime = budget.anew(budget.left + OVERTIME_SECONDS)
        return budget

    def measure(self, level: float, budget: Budget, frames: int, failures: int, more: bool = False) -> None:
        """With ``more``, the frames and failures are on top of what this run has asked for at the level."""
        known = self.tallies.get(level)
        tally = known or Tally(self.experiment, self.unit.noise(level, self.rate), self._name(level))
        self.tallies[level] = tally
        if more:
            frames, failures = frames + tally.frames, failures + tally.failures
        report = self.saver.follow(tally, self.progress) if self.saver else self.progress
        if not self._overtime.is_over and not 0 < tally.frames < BATCH:
            key = channel_key(self.seed, tally.level)
            tally.run(key, frames, failures, self.threads, report, budget, self.executor, self._overtime)

    @property
    def points(self) -> dict[float, Probability]:
        return {
            level: self._at(level, tally.point()) for level, tally in self.tallies.items() if tally.frames
        }

    @property
    def notes(self) -> tuple[Note, ...]:
        """On the file, and on what the time limit cut short."""
        tallies, messages = self.tallies.values(), []
        if missing := ", ".join(tally.name for tally in tallies if not tally.frames):
            messages.append(f"The time limit ended before any frame did at {missing}.")
        if self.saver and (unsaved := ", ".join(tally.name for tally in tallies if 0 < tally.frames < BATCH)):
            messages.append(f"The file keeps whole batches of {BATCH} frames, and none ended at {unsaved}.")
        return (*(self.saver.notes if self.saver else ()), *(Note("time_limit", text) for text in messages))


@dataclass(kw_only=True)
class Estimator(Meter):
    """Importance sampling, which runs until its time ends."""

    points: dict[float, Probability] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def seeking_share(self, part: float) -> float:
        """Half of the time is left for the way to the target."""
        return part / 2

    def start(self, budget: Budget) -> Budget:
        from jaxldpc.simulation import rare

        rare.prepare(self.experiment)
        return super().start(budget)

    def measure(self, level: float, budget: Budget, frames: int, failures: int, more: bool = False) -> None:
        from jaxldpc.simulation import rare

        def report(stage: str, done: float) -> None:
            if self.progress:
                self.progress(f"{self._name(level)}: {stage}", done)

        noise = self.unit.noise(level, self.rate)
        try:
            point = rare.estimate(self.experiment, noise, budget, self.seed, self.threads, report)
        except rare.Interrupted as interrupt:
            self.points[level] = self._at(level, interrupt.point)
            raise
        self.points[level] = self._at(level, point)
