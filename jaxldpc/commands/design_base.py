"""`design` with a circulant: the best whole protograph for a decoder."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.base.errors import RequirementError
from jaxldpc.commands.outcome import unmet
from jaxldpc.model.bounds import normal_rate
from jaxldpc.model.probability import Model
from jaxldpc.native.workers import in_order
from jaxldpc.optimize.program import Constraint
from jaxldpc.optimize.protographs import BaseDesigner
from jaxldpc.optimize.starts import Starts
from jaxldpc.predict.decoded import DecodedAssessor
from jaxldpc.results import Design, Start
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.requirement import Requirement
from jaxldpc.values.shape import Shape

FINALISTS = 4
"""The rounded starts that go on by single moves."""
SCOUTS = 4
"""The starts that try a rate, while the highest is sought."""
USUAL_GAP = 0.08
"""The first rate that is tried is so far under the bound."""
USUAL_AIM = 1e-4
"""Without a target, the LP steps are for this probability."""
HOPELESS, AGREEMENT = 0.5, 0.03
_METHODS: dict[str, tuple[Callable[..., Starts], str]] = {
    "lp": (BaseDesigner.relax, "LP steps"),
    "optax": (BaseDesigner.relax_by_adam, "Adam steps"),
}


class _Outcome(NamedTuple):
    shape: Shape
    starts: Starts
    bases: list[Protograph | None]
    """For each start, the whole base that it came to, if that keeps the constraints."""
    logs: np.ndarray
    level: float
    """The problem's, or the worst at which the best base meets the target."""

    @property
    def best(self) -> Protograph:
        found = self.bases[int(self.logs.argmin())]
        assert found is not None
        return found


def design_base(
    problem: Requirement,
    constraints: Sequence[Constraint],
    method: str,
    count: int,
    seed: int,
    progress: Callable[[str, float], None],
) -> Design:
    """It needs JAX's 64-bit mode."""
    problem.check_attainable(by_degrees=False)
    run = _Run(problem, constraints, method, seed, progress)
    found = run.at(problem.least_k // run.z, count) if problem.least_k else run.highest_rate(count)
    if found.logs.min() > math.log(problem.target or HOPELESS):
        raise unmet(problem, math.exp(found.logs.min()), bool(constraints))
    problem, program = problem.changed(link=problem.link.with_level(found.level)), found.starts.program
    analysis = run.assessor.assess(found.best, problem.n, problem.link.level)
    analysis = replace(analysis, notes=(*analysis.notes, *problem.notes))
    assert analysis.prediction is not None
    noise = analysis.prediction.noise
    met = np.isfinite(found.logs) & (found.logs <= math.log(problem.target or 1.0))
    starts = tuple(
        Start(
            "converged" if is_met else "unmet",
            found.shape.rate if is_met else None,
            math.exp(run.assessor.logs(base, problem.n, noise).predicted) if is_met else None,
            base or program.ensemble(x),
            history,
            program.ensemble(first),
            base if is_met else None,
        )
        for base, is_met, history, x, first in zip(
            found.bases,
            met,
            found.starts.histories(),
            found.starts.point.x,
            found.starts.initial,
            strict=True,
        )
    )
    agreed = int((met & (found.logs <= found.logs.min() + AGREEMENT)).sum())
    return Design(problem, seed, method, analysis, analysis.prediction, starts, agreed, None)


class _Run:
    def __init__(
        self,
        problem: Requirement,
        constraints: Sequence[Constraint],
        method: str,
        seed: int,
        progress: Callable[[str, float], None],
    ) -> None:
        assert problem.link.real_decoder
        self.problem, self.constraints, self.seed, self.progress = problem, constraints, seed, progress
        self.relax, self.stage = _METHODS[method]
        self.decoder, self.z = problem.link.real_decoder, problem.z
        self.sent, model = (
            problem.n // self.z,
            Model.of(problem.link.model, problem.link.metric, problem.link.s_min),
        )
        self.assessor = DecodedAssessor(
            problem.link.unit, model, self.decoder, problem.link.count, problem.limits.max_degrees[1]
        )

    def shape(self, information: int) -> Shape:
        return Shape.usual(self.sent, information, self.problem.limits)

    def at(self, information: int, count: int) -> _Outcome:
        """The best of so many starts, with so many information columns."""
        problem, shape, assessor = self.problem, self.shape(information), self.assessor
        shape.check()
        designer = BaseDesigner(problem, shape, self.decoder, problem.link.count, self.constraints)

        def log_probability(base: np.ndarray, level: float) -> float:
            return assessor.log_probability(Protograph(base, range(shape.punctured)), problem.n, level)

        self.progress("Compiling the model", 0.0)
        designer.aim_at(problem.target or USUAL_AIM)
        first = designer.space.random_starts(count, self.seed)
        starts = self.relax(designer, first, lambda done: self.progress(self.stage, done))
        rounded = designer.roundings(starts)
        bases, finalists = (
            [base for _, base in rounded],
            np.argsort([-noise for noise, _ in rounded])[:FINALISTS],
        )
        designer.aim_at(problem.target or math.exp(log_probability(bases[finalists[0]], problem.link.level)))
        self.progress("Single moves", 1.0)
        stop = UNLIMITED.anew()

        def settle(i: int) -> np.ndarray:
            rng = np.random.default_rng([self.seed, i])
            return designer.settled(designer.rated(bases[i]), rng, stop).base

        settled = list(in_order(settle, finalists, valid.threads(None), stop.end))
        for i, base in zip(finalists, settled, strict=True):
            bases[i] = base
        whole = [
            Protograph(base, range(shape.punctured)) if designer.is_legal(base) else None for base in bases
        ]
        if not any(whole):
            raise unmet(problem, math.inf, bool(self.constraints))
        level = problem.link.level
        if math.isnan(level):
            assert problem.target
            contenders = [whole[i] for i in finalists if whole[i]] or [p for p in whole if p]
            level = max(assessor.noise_for(p, problem.n, problem.target) for p in contenders)
        logs = np.array([log_probability(p.base, level) if p else np.inf for p in whole])
        return _Outcome(shape, starts, whole, logs, level)

    def highest_rate(self, count: int) -> _Outcome:
        """A few starts try a rate.

        The next keeps the same distance from the bound, until two are adjacent.
        """
        problem, target = self.problem, self.problem.target
        assert target
        legal = [k for k in range(1, self.sent - 1) if not self.shape(k).conflict()]
        if not legal:
            raise RequirementError(f"no base meets the limits: {self.shape(1).conflict()}")

        def room(noise: float, k: int) -> float:
            return normal_rate(problem.link.channel, problem.n, noise, target) - k / self.sent

        noises = {k: problem.link.unit.noise(problem.link.level, k / self.sent) for k in legal}
        rooms = {k: room(noise, k) for k, noise in noises.items()}
        gap, least_gap, met, tried = USUAL_GAP, math.inf, 0, {}
        margins: dict[int, float] = {}
        while open_ := still_open(legal, margins, met, problem.link.unit.needs_rate):
            k = max(
                (k for k in open_ if rooms[k] >= gap),
                default=min(open_) if met else max(open_, key=rooms.__getitem__),
            )
            found = tried[k] = self.at(k, min(count, SCOUTS))
            survived = self.assessor.noise_for(found.best, problem.n, target)
            gap, margins[k] = room(survived, k), survived / noises[k]
            met = k if found.logs.min() <= math.log(target) else met
            least_gap = min(least_gap, gap)
            if not met and least_gap > max(rooms.values()) + USUAL_GAP:
                break
        k = met or min(tried, key=lambda k: tried[k].logs.min())
        return (
            min(tried[k], self.at(k, count), key=lambda each: each.logs.min()) if count > SCOUTS else tried[k]
        )


def still_open(legal: list[int], margins: dict[int, float], met: int, has_peak: bool) -> list[int]:
    """The numbers of information columns that may yet be the most that meet the target.

    ``margins`` has the noise that each one tried survives, over its channel's, and ``met`` is the most so
    far, or 0. At a fixed Eb/N0 fewer columns get more noise, so the margin has a peak, which is sought first.

    >>> [still_open([*range(1, 9)], {3: 0.9, 4: 0.95, 7: 0.8}, 0, has_peak) for has_peak in (False, True)]
    [[1, 2], [5, 6]]
    """
    near = max(margins, key=margins.__getitem__) if has_peak and margins and not met else met
    low = met or max((k for k in margins if k < near), default=0)
    high = min((k for k in margins if k > near), default=math.inf)
    return [k for k in legal if low < k < high and k not in margins]
