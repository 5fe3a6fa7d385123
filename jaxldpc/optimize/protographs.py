"""From a shape and a decoder to whole bases: LP steps on real cells, rounding, and single moves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.compiled import compiled
from jaxldpc.construction.permanents import WIDEST, unavoidable_floor
from jaxldpc.model.bounds import most_noise
from jaxldpc.model.objectives import MeanFaults
from jaxldpc.model.protograph.evolution import ROUGH, Evolution, Support
from jaxldpc.model.protograph.frames import FrameModel
from jaxldpc.optimize import moves
from jaxldpc.optimize.bases import BaseLayout, BaseSpace
from jaxldpc.optimize.moves import Landscape
from jaxldpc.optimize.program import LOG_P, Program, Starts
from jaxldpc.optimize.trust_region import TrustRegion
from jaxldpc.predict.decoded import AIMS, floor_charge, log_faults_for, smoothness
from jaxldpc.values.posing import Constraint
from jaxldpc.values.requirement import Requirement
from jaxldpc.values.shape import Shape, prefix

MOST_ITERATIONS = 20
"""A decoder with more is designed for as if it had so many."""
_LP_ITERATIONS = 7
"""LP steps are for at most so many layered iterations. More make a cliff, along which they only creep."""
_RUNS, _HALVINGS = 20, (7, 12)
"""Runs of a few LP steps, and those after which the worse half of the starts stop."""
_ADAM_RUNS = 3
_ROUNDS, _PATIENCE = 40, 3
"""Of single moves: the most, and those in a row without a gain."""
_MOST_STEP, _NEWTON_STEPS, _NUDGE = 0.02, 4, 1e-3
"""In the logarithm of the noise."""
_HEAVIEST, _TIGHTNESS = 26, 1 / 12
"""Unavoidable codewords are listed up to this weight. Each fails about this share of its Bhattacharyya
bound."""
_NOISIER = 4.0
"""At the noise that a failing frame looks like, their floor is about so many times the true one."""
_NOISE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class _OnCells:
    model: MeanFaults
    layout: BaseLayout

    def __call__(self, cells: Array, n: Array, noise: Array) -> Array:
        return self.model(self.layout.ensemble(cells), n, noise)


class Rated(NamedTuple):
    """A whole base, and the noise at which its frames have the `BaseDesigner`'s faults. More is better."""

    noise: float
    base: np.ndarray


class BaseDesigner:
    """The work on one shape.

    Each step is taken at the noise that the best base's failing frames look like.
    """

    def __init__(
        self,
        requirement: Requirement,
        shape: Shape,
        constraints: Sequence[Constraint] = (),
        iterations: float = MOST_ITERATIONS,
        relative_noises: Sequence[float] = (1.0,),
    ) -> None:
        """``relative_noises`` has the noise of each of the shape's members, over the last one's."""
        decoder, count, self.channel = (
            requirement.link.real_decoder,
            requirement.link.count,
            requirement.link.channel,
        )
        assert decoder
        self.requirement, self.shape, self.constraints = requirement, shape, tuple(constraints)
        self._passes = 1 if decoder.form.is_layered else 2
        self.decoder, self._judge = decoder.as_run.capped(iterations * self._passes), decoder
        self.aim_at(AIMS[1])
        has_parity = bool(shape.cores) and (shape.limits.encodable or count != "all" or shape.punctured > 0)
        is_brief = decoder.iterations <= _LP_ITERATIONS * self._passes
        self.space = BaseSpace(shape, has_parity, allows_star=is_brief and count != "all")
        real, whole = (
            FrameModel(Evolution(Support(width, True), ROUGH), count)
            for width in (None, min(shape.check_degree, shape.columns))
        )
        real.evolution.check_size((shape.rows, shape.columns), self.channel, self.decoder.form)
        members = tuple(zip((member.columns for member in shape.members), relative_noises, strict=True))
        self._real, self._whole = (
            MeanFaults(each, self.channel, self.decoder, members) for each in (real, whole)
        )
        self._smooth = replace(self._real, decoder=self.decoder.capped(_LP_ITERATIONS * self._passes))

    def cost(self, base: np.ndarray, noise: float) -> float:
        """The log of a frame's faults, with every light codeword that no shifts avoid."""
        function = _OnCells(self._whole, self.space.layout)
        evolve = compiled(function, ((base.size,), (), ()), self._whole.storable)
        log_faults = float(evolve(base.ravel(), self.requirement.n, noise))
        columns, relative_noise = self._whole.members[0]  # the shortest has the lightest words
        if columns > WIDEST:
            return log_faults
        x = float(self.channel.bhattacharyya(noise * relative_noise))
        words = unavoidable_floor(prefix(base, columns).astype(np.int64), self.shape.punctured, x, _HEAVIEST)
        floor = _TIGHTNESS * self.shape.limits.circulant * words
        charge = floor_charge(floor / _NOISIER, self._aim, self._judge)
        return math.log(math.exp(log_faults) + floor) + smoothness(self.decoder) * math.log(charge)

    def aim_at(self, probability: float, caution: float = 1.0) -> None:
        """The error rate that matters. The waterfall is followed at ``caution`` times that."""
        self._aim, self._caution = max(probability, AIMS[0]), caution

    def rated(self, base: np.ndarray, near: float | None = None) -> Rated:
        """Its noise is sought by Newton's method from ``near``, or else by bisection."""
        if near is None:
            faults = self._faults(self._whole)
            return Rated(
                most_noise(self.channel, lambda at: self.cost(base, at) <= faults, _NOISE_TOLERANCE), base
            )
        for _ in range(_NEWTON_STEPS):
            cost = self.cost(base, near)
            slope = (cost - self.cost(base, near / math.exp(_NUDGE))) / _NUDGE
            near, old = self._newton(self._whole, near, cost, slope), near
            if abs(math.log(near / old)) < _NUDGE:
                return Rated(near, base)
        return self.rated(base)

    def relax(self, x: np.ndarray, report: Callable[[float], None], budget: Budget = UNLIMITED) -> Starts:
        """LP steps from these starts."""
        noise = self.rated(self.rounded(x[0])).noise
        region = TrustRegion(starts := Starts(self._program(self._smooth, noise), x))
        for run in range(_RUNS):
            costs = np.where(region.running, starts.point.value[:, LOG_P], np.inf)
            if run in _HALVINGS:
                region.running[np.argsort(costs)[math.ceil(region.running.sum() / 2) :]] = False
            if not region.running.any() or budget.is_over:
                break
            leader = starts.point.take(int(costs.argmin()))
            noise = self._newton(self._smooth, noise, leader.value[LOG_P], noise * leader.drift[LOG_P, -1])
            region.follow(self._program(self._smooth, noise))
            region.run(lambda _: None, budget)
            report((run + 1) / _RUNS)
        return starts

    def relax_by_adam(self, x: np.ndarray, report: Callable[[float], None]) -> Starts:
        """The same by optax, in a few runs. After each, the worse half of the starts stop."""
        from jaxldpc.optimize.adam import advance  # optax is slow to import

        starts, running = None, np.arange(len(x))
        for run in range(_ADAM_RUNS):
            leader = (starts.point.x if starts else x)[running[0]]
            program = self._program(self._real, self.rated(self.rounded(leader)).noise)
            starts = starts or Starts(program, x)
            advance(starts, program, running, lambda _: None)
            running = running[np.argsort(starts.point.value[running, LOG_P])[: math.ceil(running.size / 2)]]
            report((run + 1) / _ADAM_RUNS)
        assert starts
        return starts

    def rounded(self, x: np.ndarray) -> np.ndarray:
        return self.space.ensemble(self.space.whole(x)).base

    def roundings(self, starts: Starts) -> list[Rated]:
        return [self.rated(self.rounded(x)) for x in starts.point.x]

    def settled(self, found: Rated, rng: np.random.Generator, budget: Budget, rounds: int = _ROUNDS) -> Rated:
        """By single moves."""
        stale = 0
        for _ in range(rounds):
            base = moves.improved(found.base, self.landscape(found.noise), rng, budget)
            found, stale = (found, stale + 1) if base is None else (self.rated(base, found.noise), 0)
            if stale == _PATIENCE or budget.is_over:
                break
        return found

    def landscape(self, noise: float) -> Landscape:
        program = self._program(self._real, noise)

        def slopes(base: np.ndarray) -> np.ndarray:
            return program.evaluate(base.reshape(1, -1)).jacobian[0, LOG_P].reshape(base.shape)

        def is_free(base: np.ndarray) -> np.ndarray:
            return self.space.is_free(base.ravel()).reshape(base.shape)

        def regrafted(base: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            trial = self.space.regrafted(base, rng)
            return trial if self.is_legal(trial) else base

        return Landscape(partial(self.cost, noise=noise), slopes, is_free, self.is_legal, regrafted)

    def is_legal(self, base: np.ndarray) -> bool:
        values = (_largest(constraint, self.space.ensemble(base.ravel())) for constraint in self.constraints)
        return self.space.is_legal(base) and all(value <= 0 for value in values)

    def _faults(self, model: MeanFaults) -> float:
        """Their log, at the noise that a failing frame looks like."""
        return log_faults_for(self._aim * self._caution, model.decoder)

    def _newton(self, model: MeanFaults, noise: float, cost: float, slope: float) -> float:
        """A step towards the faults, given the cost's slope in the logarithm of the noise."""
        miss = self._faults(model) - cost
        step = miss / max(slope, abs(miss) / _MOST_STEP, 1e-9)
        return float(np.clip(noise * math.exp(step), *self.channel.noise_range))

    def _program(self, model: MeanFaults, noise: float) -> Program:
        there = self.requirement.changed(
            link=self.requirement.link.at(noise), rate=self.shape.rate, target=None
        )
        return Program(there, model, self.constraints, self.space)


def _largest(constraint: Constraint, p: Any) -> float:
    with jax.enable_x64(True):  # the setting is per thread
        return float(np.max(constraint(p)))
