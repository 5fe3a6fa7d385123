"""From a shape and a decoder to whole bases: LP steps on real cells, rounding, and single moves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.compiled import compiled
from jaxldpc.construction.objectives.permanents import WIDEST, unavoidable_floor
from jaxldpc.decoders import Decoder
from jaxldpc.ensembles.problem import Problem
from jaxldpc.ensembles.protograph import Support
from jaxldpc.ensembles.shape import Shape
from jaxldpc.model.bounds import most_noise
from jaxldpc.model.protograph.decoding import ROUGH, Evolution
from jaxldpc.model.protograph.frames import Frames, MeanFaults
from jaxldpc.native.workers import in_order
from jaxldpc.optimize import moves
from jaxldpc.optimize.bases import BaseLayout, BaseSpace
from jaxldpc.optimize.moves import Landscape, Scored
from jaxldpc.optimize.program import LOG_P, Constraint, Program
from jaxldpc.optimize.starts import Starts
from jaxldpc.optimize.step import evaluate
from jaxldpc.optimize.trust_region import TrustRegion

MOST_ITERATIONS = 20
"""A decoder with more is designed for as if it had so many."""
AIMS = 1e-9, 0.1
_SMOOTH_ITERATIONS = 3.6
"""With so few, a frame fails by a local accident. With more, by a channel that looks worse throughout."""
_STAGES = 1.0, 0.5, 0.25
"""The shares of the starts that take each run of LP steps."""
_ROUNDS = 30
_HEAVIEST, _TIGHTNESS = 26, 1 / 12
"""Unavoidable codewords are listed up to this weight. Each fails about this share of its Bhattacharyya
bound."""
_NOISE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class _OnCells:
    model: MeanFaults
    layout: BaseLayout

    def __call__(self, cells: Array, n: Array, noise: Array) -> Array:
        return self.model(self.layout.ensemble(cells), n, noise)


class BaseDesigner:
    """The work on one shape. Its ``noise`` is that at which bases are compared, and `aim_at` sets it."""

    def __init__(
        self,
        problem: Problem,
        shape: Shape,
        decoder: Decoder,
        count: str,
        constraints: Sequence[Constraint] = (),
        iterations: float = MOST_ITERATIONS,
    ) -> None:
        self.problem, self.shape, self.constraints = problem, shape, tuple(constraints)
        self.decoder, self.noise = decoder.capped(iterations), math.nan
        has_parity = bool(shape.cores) and (shape.hardware.encodable or count != "all" or shape.punctured > 0)
        self.space = BaseSpace(shape, has_parity)
        real, whole = (
            Frames(Evolution(Support(width, True), ROUGH), count)
            for width in (None, min(shape.check_degree, shape.columns))
        )
        real.evolution.check_size((shape.rows, shape.columns), problem.medium, self.decoder.form)
        self._real, self._whole = (MeanFaults(each, problem.medium, self.decoder) for each in (real, whole))

    def cost(self, base: np.ndarray, noise: float | None = None) -> float:
        """The log of a frame's faults, with every light codeword that no shifts avoid."""
        noise, function = noise or self.noise, _OnCells(self._whole, self.space.layout)
        evolve = compiled(function, ((base.size,), (), ()), self._whole.storable)
        log_faults = float(evolve(base.ravel(), self.problem.n, noise))
        if max(base.shape) > WIDEST:
            return log_faults
        x = float(self.problem.medium.bhattacharyya(noise))
        words = unavoidable_floor(base.astype(np.int64), self.shape.punctured, x, _HEAVIEST)
        return math.log(math.exp(log_faults) + _TIGHTNESS * self.shape.hardware.circulant * words)

    def aim_at(self, probability: float, base: np.ndarray) -> None:
        """Take the noise that this base's failing frames look like, where it fails so often."""
        rounds = self.decoder.iterations / (1 if self.decoder.form.is_layered else 2)
        faults = math.log(np.clip(probability, *AIMS)) * min(_SMOOTH_ITERATIONS / rounds, 1.0)
        self.noise = most_noise(
            self.problem.medium, lambda at: self.cost(base, at) <= faults, _NOISE_TOLERANCE
        )
        self.noise = max(self.noise, self.problem.medium.noise_range[0])

    def relax(
        self,
        x: np.ndarray,
        aim: Callable[[np.ndarray], float],
        report: Callable[[float], None],
        budget: Budget = UNLIMITED,
    ) -> Starts:
        """LP steps from these starts.

        ``aim`` gives the probability that matters, from the best base so far.
        """

        def progress(stage: int, done: float) -> None:
            report((stage + done / len(x)) / len(_STAGES))

        self.aim_at(AIMS[1], self.rounded(x[0]))
        starts = Starts(self._program(), x)
        for stage, share in enumerate(_STAGES):
            if budget.is_over:
                break
            ranked = np.argsort(starts.point.value[:, LOG_P])
            if stage:
                leader = self.rounded(starts.point.x[ranked[0]])
                self.aim_at(aim(leader), leader)
                starts.place(self._program(), starts.point.x)
            region = TrustRegion(starts)
            region.running[ranked[math.ceil(share * len(x)) :]] = False
            region.run(partial(progress, stage), budget)
        return starts

    def rounded(self, x: np.ndarray) -> np.ndarray:
        return self.space.ensemble(self.space.whole(x)).base

    def settle(
        self, bases: Sequence[np.ndarray], seed: int, threads: int, budget: Budget = UNLIMITED
    ) -> list[Scored]:
        """Single moves from each of these whole bases."""
        stop, land = budget.within(math.inf), self.landscape()
        work = list(zip(bases, np.random.default_rng(seed).spawn(len(bases)), strict=True))
        done = in_order(
            lambda job: moves.descend(job[0], land, job[1], _ROUNDS, stop), work, threads, stop.end
        )
        return list(done)

    def landscape(self) -> Landscape:
        program = self._program()

        def slopes(base: np.ndarray) -> np.ndarray:
            return evaluate(program, base.reshape(1, -1)).jacobian[0, LOG_P].reshape(base.shape)

        def is_free(base: np.ndarray) -> np.ndarray:
            return self.space.is_free(base.ravel()).reshape(base.shape)

        return Landscape(self.cost, slopes, is_free, self.is_legal)

    def is_legal(self, base: np.ndarray) -> bool:
        values = (
            partial(_largest, constraint, self.space.ensemble(base.ravel()))
            for constraint in self.constraints
        )
        return self.space.is_legal(base) and all(value() <= 0 for value in values)

    def _program(self) -> Program:
        unit, rate = self.problem.medium.noise_unit.name, self.shape.rate
        problem = replace(self.problem, level=self.noise, unit=unit, rate=rate, target=None)
        return Program(problem, self._real, self.constraints, self.space)


def _largest(constraint: Constraint, p: Any) -> float:
    return float(np.max(constraint(p)))
