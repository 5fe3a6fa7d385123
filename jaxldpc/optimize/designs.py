"""From a `Requirement` to its `Design`: random starts in a space, LP or Adam steps, and the analysis.

A pair or a multi-edge ensemble is optimised on its `Predictor`'s surrogate, and confirmed on the full model.
A protograph is optimised on real cells, rounded, and settled by single moves.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.base.errors import RequirementError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.model.bounds import RateBounds, normal_rate, worst_noise
from jaxldpc.model.protograph.frames import least_resolved
from jaxldpc.native.workers import in_order
from jaxldpc.optimize.program import LOG_P, RATE, SAFETY, Program, Starts
from jaxldpc.optimize.protographs import BaseDesigner
from jaxldpc.optimize.spaces import space_for
from jaxldpc.optimize.trust_region import TrustRegion, leaders, polish
from jaxldpc.predict import predictor_for
from jaxldpc.predict.decoded import DecoderPredictor
from jaxldpc.predict.erasure import PeelingPredictor
from jaxldpc.results import Analysis, Design, Start
from jaxldpc.values.pair import Ensemble, checked_any, integral, rate
from jaxldpc.values.posing import Optimiser
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.requirement import Requirement

RATE_AGREEMENT, LOG_AGREEMENT = 1e-4, 0.03
"""A start agrees with the best if it ends so near in the rate, or in log P."""

# Pairs and multi-edge ensembles.
FIRST_NOISE, TURNS, LEVEL_TOLERANCE = 0.85, 3, 1e-6
"""The search for the worst channel starts at this share of the noise that the best code would survive."""
FIRST_ALLOWANCE, HIGHEST_AIM = 0.03, 0.9
"""A surrogate first aims this far under the target's log."""
CORRECTIONS, AIM_TOLERANCE, AIM_GAINS = 5, 0.05, (1.0, 3.0)
"""A surrogate's design is kept if it ends this share under its target. Else its aim is corrected."""
CLOSING_CORRECTIONS = 2
"""After this many, any design that meets the target is kept."""
TINY_SETS, NOTABLE_RATE = 6, 0.005
"""A note points to this s_min where the floor limits a design, and tells of so much more rate than asked."""

# Protographs.
FINALISTS = 4
"""The rounded starts that go on by single moves."""
SCOUTS = 4
"""The starts that try a rate, while the highest is sought."""
USUAL_GAP = 0.08
"""The first rate that is tried is so far under the bound."""
USUAL_AIM = 1e-4
"""Without a target, the LP steps are for this probability."""
HOPELESS = 0.5
"""Without a target, a base that fails more often is refused."""


def best_design(
    requirement: Requirement, optimiser: Optimiser, progress: Callable[[str, float], None]
) -> Design:
    """For a requirement that `check_designable` has passed."""
    run = _ProtographRun if requirement.circulant else _EnsembleRun
    with jax.enable_x64(True):
        return run(requirement, optimiser, progress).design()


@dataclass
class _DesignRun:
    """What the two kinds of design share: how they end."""

    requirement: Requirement
    optimiser: Optimiser
    progress: Callable[[str, float], None]

    def result(
        self, analysis: Analysis, starts: Iterable[Start], agreed: Any, sensitivities: dict[str, float] | None
    ) -> Design:
        """The analysis has the level, if that was sought."""
        assert analysis.prediction
        return Design(
            problem=self.requirement.changed(link=analysis.link),
            seed=self.optimiser.seed,
            method=self.optimiser.method,
            analysis=analysis.noted(*self.requirement.notes),
            prediction=analysis.prediction,
            starts=tuple(starts),
            agreed=int(agreed.sum()),
            sensitivities=sensitivities,
        )

    def unmet(self, best: float) -> RequirementError:
        """With the lowest probability reached, which is infinite if no start kept the constraints."""
        asked, link = self.requirement, self.requirement.link
        remedies = {
            "lower the rate" if asked.target is None else "raise the target": True,
            f"raise n, {asked.better_channel}, allow more degrees": True,
            "raise max_edges": asked.limits.max_edges,
            f"raise s_min (now {link.s_min})": link.is_peeled,
            f"raise iterations (now {link.decoder.iterations})": link.real_decoder,
            "loosen the constraints": self.optimiser.constraints,
        }
        relax = ", ".join(remedy for remedy, applies in remedies.items() if applies)
        goal = f"rate {asked.rate}"
        head = f"no ensemble of {goal} decodes at {link.unit.name} {link.level}"
        if asked.target is not None:
            head, goal = f"the target {asked.target:g} cannot be met", "a positive rate"
        lowest, reached = None, f"no start met the constraints at {goal}"
        if np.isfinite(best):
            lowest = min(best, 1.0)
            reached = f"the lowest probability reached at {goal} is {lowest:.3g}"
        return RequirementError(f"{head}: {reached}. To relax it: {relax}.", lowest)


class _EnsembleRun(_DesignRun):
    """Its stages take the requirement that they work to, which may have another level, target or rate."""

    def __init__(self, requirement: Requirement, *rest: Any) -> None:
        super().__init__(requirement, *rest)
        self.predictor, self.space = predictor_for(requirement.link), space_for(requirement)
        self.surrogate = self.predictor.surrogate(requirement.limits)
        self.constraints = self.optimiser.constraints
        if requirement.limits.max_edges:
            self.constraints += (_EdgeLimit(requirement.limits.max_edges / requirement.n),)

    def design(self) -> Design:
        asked, x = self.requirement, self.space.random_starts(self.optimiser.starts, self.optimiser.seed)
        if asked.sought == "level":
            return self._concluded(*self._worst_channel(x))
        starts = self._optimise(asked, x)
        if asked.target is not None and not -starts.scores().min() >= 1 / asked.n:
            starts = self._retry_from_lowest_rate(starts)
        return self._concluded(starts, asked.link.level)

    def _program(self, requirement: Requirement, model: Any = None) -> Program:
        return Program(requirement, model or self.surrogate, self.constraints, self.space)

    def _optimise(self, requirement: Requirement, x: np.ndarray) -> Starts:
        """Optimise on a cheap surrogate of the model, then confirm the winner on the model itself."""
        if not requirement.is_peeled_pair:
            starts = self._descend(self._program(_aimed(requirement, FIRST_ALLOWANCE)), x)
            return self._correct_target(starts, requirement)
        starts = self._descend(self._program(requirement), x)
        if abs(self._surrogate_error(starts)) < SAFETY / 2:
            return starts
        return self._descend(self._program(requirement, PeelingPredictor(requirement.link).model), x, starts)

    def _descend(self, program: Program, x: np.ndarray, starts: Starts | None = None) -> Starts:
        """LP steps go on from the ``starts`` if there are any. Adam always begins at x."""
        self.progress("Compiling the model", 0.0)
        if self.optimiser.method == "optax":
            from jaxldpc.optimize.adam import advance  # optax is slow to import

            starts = Starts(program, x)
            advance(starts, program, np.arange(len(x)), lambda done: self.progress("Adam steps", done))
            return starts
        if starts is None:
            starts = Starts(program, x)
        else:
            starts.restart(program)
        TrustRegion(starts).run(lambda done: self.progress("LP steps", done / len(x)))
        self.progress("Newton steps", 1.0)
        polish(starts, leaders(starts))
        return starts

    def _polish_leader(self, starts: Starts, requirement: Requirement) -> None:
        leader = np.array([starts.scores().argmin()])
        starts.restart(self._program(requirement))
        polish(starts, leader)

    def _correct_target(self, starts: Starts, requirement: Requirement) -> Starts:
        """Where the full model is too dear to step on, the surrogate's target moves by its error."""
        allowed, last = FIRST_ALLOWANCE, None
        for attempt in range(CORRECTIONS if requirement.target else 0):
            excess = self._surrogate_error(starts) - allowed
            is_met, is_close = excess < SAFETY / 2, excess > -AIM_TOLERANCE
            if is_met and (is_close or attempt >= CLOSING_CORRECTIONS):
                break
            # How fast the model's excess falls with the allowance, by the secant.
            gain = float(np.clip(np.divide(last[1] - excess, allowed - last[0]), *AIM_GAINS)) if last else 1.0
            margin, last = AIM_TOLERANCE / 2 * 2 ** max(attempt - CLOSING_CORRECTIONS, 0), (allowed, excess)
            allowed += (excess + margin) / gain
            self._polish_leader(starts, _aimed(requirement, allowed))
            TrustRegion(starts).restore()
        return starts

    def _surrogate_error(self, starts: Starts) -> float:
        """The model's log P less the surrogate's, at the best start."""
        program, best = starts.program, starts.best.take(int(starts.scores().argmin()))
        if not np.isfinite(program.score(best.value)):
            return 0.0
        self.progress("Confirming", 1.0)
        e, n = self.space.ensemble(best.x), self.requirement.n
        noise = program.requirement.link.noise(max(float(rate(e)), 1 / n))
        exact = self.predictor.log_probability(e, n, noise)
        return 0.0 if exact < -700 else float(exact - min(best.value[LOG_P], 0.0))

    def _worst_channel(self, x: np.ndarray) -> tuple[Starts, float]:
        """In turn: the lowest P at a noise, and the noise at which that ensemble meets the target."""
        asked, link = self.requirement, self.requirement.link
        assert asked.target and asked.rate
        noise = FIRST_NOISE * worst_noise(link.channel, asked.n, asked.target, asked.rate)
        starts = self._optimise(asked.changed(target=None, link=link.at(noise)), x)
        for turn in range(TURNS):
            if turn:
                self._polish_leader(starts, asked.changed(target=None, link=link.at(noise)))
            self.progress("Finding the level", turn / TURNS)
            e = self.space.ensemble(starts.best.x[starts.scores().argmin()])
            noise = self.predictor.noise_for(e, asked.n, asked.target * math.exp(-SAFETY), LEVEL_TOLERANCE)
        return starts, noise

    def _retry_from_lowest_rate(self, starts: Starts) -> Starts:
        """No start reached a positive rate. Find the best P of any code, and go on from there."""
        asked = self.requirement
        lowest = self._optimise(asked.changed(target=None, rate=1 / asked.n), starts.best.x)
        best = float(np.exp(lowest.scores().min()))
        if best <= (asked.target or 0.0):
            starts = self._optimise(asked, lowest.best.x)
            if -starts.scores().min() > 0:
                return starts
        raise self.unmet(best)

    def _concluded(self, starts: Starts, level: float) -> Design:
        """The best start that the full model confirms, and how each start ended."""
        asked, link, scores = self.requirement, self.requirement.link.with_level(level), starts.scores()
        if not np.isfinite(scores).any():
            raise self.unmet(np.inf)
        while True:
            winner = int(scores.argmin())
            e = checked_any(self.space.ensemble(starts.best.x[winner]))
            analysis = predictor_for(link).analysis(e, asked.n)
            if self._is_sound(analysis):
                break
            scores[scores <= scores[winner] + RATE_AGREEMENT] = np.inf
            if not np.isfinite(scores).any():
                raise RequirementError(
                    f"at n = {asked.n} the approximation is outside its range: the designs that it favours "
                    "promise more than any code can do. Raise n, lower s_min, or allow lower degrees."
                )
        prediction = analysis.prediction
        assert prediction
        if asked.rate is not None and analysis.threshold <= prediction.noise and not link.real_decoder:
            raise self.unmet(prediction.probability)
        met, value, ensemble = np.isfinite(scores), starts.best.value, self.space.ensemble
        status = np.select(
            [~met & starts.failed, ~met, starts.converged], ["failed", "unmet", "converged"], "step limit"
        )
        probabilities = np.exp(np.minimum(value[:, LOG_P], 0.0))
        if link.real_decoder:
            probabilities[probabilities < least_resolved(asked.n)] = np.nan
        ends = (
            Start(
                str(status[i]),
                float(value[i, RATE]) if met[i] else None,
                float(probabilities[i]) if met[i] else None,
                ensemble(starts.best.x[i]),
                history,
                ensemble(starts.initial[i]),
                ensemble(starts.first_feasible[i]) if met[i] else None,
            )
            for i, history in enumerate(starts.histories())
        )
        agreed = scores <= scores[winner] + (RATE_AGREEMENT if asked.sought == "rate" else LOG_AGREEMENT)
        analysis = analysis.noted(*self._notes(analysis))
        return self.result(analysis, ends, agreed, _sensitivities(starts, winner))

    def _is_sound(self, analysis: Analysis) -> bool:
        """On very short codes an optimiser finds holes in the approximation. Those starts do not count."""
        link, n, prediction = analysis.link, self.requirement.n, analysis.prediction
        assert prediction
        # Not counting failures below s_min is worth at most s_min bits over the converse bound.
        bounds = prediction.bounds
        if isinstance(bounds, RateBounds) and analysis.rate > bounds.converse + link.s_min / n:
            return False
        probability = prediction.probability
        if link.real_decoder and not analysis.resolved:
            probability = np.exp(self.predictor.log_probability(analysis.ensemble, n, prediction.noise))
        return probability <= (self.requirement.target or 1.0) and analysis.rate > 0

    def _notes(self, analysis: Analysis) -> Iterable[Note]:
        asked, link, prediction = self.requirement, analysis.link, analysis.prediction
        assert prediction
        has_floor = (prediction.floor or 0.0) > 0.05 * prediction.probability
        if link.is_peeled and link.s_min < TINY_SETS and has_floor:
            yield Note(
                "tiny_stopping_sets",
                "Tiny stopping sets limit this design. They are easy to remove from a real matrix: "
                f"try s_min={TINY_SETS}, which counts failures of {TINY_SETS} bits or more.",
            )
        if asked.rate is not None and analysis.rate > asked.rate + NOTABLE_RATE:
            yield Note(
                "higher_rate",
                f"The rate {asked.rate:g} is a lower limit, and the design has {analysis.rate:.4f}. "
                "At a fixed Eb/N0 a higher rate has less noise; or the degrees allowed may force it.",
            )
        is_one_pair = not asked.limits.kinds and self.space.columns.size == len(self.space.sides)
        if is_one_pair and self.optimiser.seed:
            yield no_effect("seed", "the degrees allow only one pair")


@dataclass(frozen=True)
class _EdgeLimit:
    edges_a_bit: float

    def __call__(self, e: Ensemble) -> Array:
        return 1 - self.edges_a_bit * integral(e.lam)


def _aimed(requirement: Requirement, allowance: float) -> Requirement:
    """With the log of its target lowered by this much."""
    target = requirement.target
    return requirement.changed(target=target and min(target * np.exp(-allowance), HIGHEST_AIM))


def _sensitivities(starts: Starts, i: int) -> dict[str, float] | None:
    """The envelope theorem: the optimum moves as the Lagrangian does with the pair held still."""
    program, prices = starts.program, starts.multipliers[i].copy()
    if np.isnan(prices).any():
        return None
    prices[program.objective] = 1.0
    by_n, by_level = program.sign[program.objective] * (prices * program.sign) @ starts.best.drift[i]
    name = "log_target" if program.objective == RATE else "rate"
    return {
        "n": float(by_n),
        program.requirement.link.unit.name: float(by_level),
        name: float(prices[program.bounded]),
    }


class _Bases(NamedTuple):
    """What the starts came to, at one rate."""

    rate: float
    starts: Starts
    bases: list[Protograph | None]
    """For each start, its whole base, if that keeps the constraints."""
    logs: np.ndarray
    level: float
    """The requirement's, or the worst at which the best base meets the target."""

    @property
    def best(self) -> Protograph:
        found = self.bases[int(self.logs.argmin())]
        assert found is not None
        return found


class _ProtographRun(_DesignRun):
    def __init__(self, requirement: Requirement, *rest: Any) -> None:
        super().__init__(requirement, *rest)
        self.predictor = DecoderPredictor(requirement.link, width=requirement.limits.max_degrees[1])

    def design(self) -> Design:
        asked = self.requirement
        found = self._at(asked.least_k, self.optimiser.starts) if asked.least_k else self._highest_rate()
        if found.logs.min() > math.log(asked.target or HOPELESS):
            raise self.unmet(math.exp(found.logs.min()))
        link, starts = asked.link.with_level(found.level), found.starts
        analysis = DecoderPredictor(link, self.predictor.width).analysis(found.best, asked.n)
        met = np.isfinite(found.logs) & (found.logs <= math.log(asked.target or 1.0))
        noise, ensemble = link.noise(found.rate), starts.program.space.ensemble
        ends = (
            Start(
                "converged" if met[i] else "unmet",
                found.rate if met[i] else None,
                math.exp(self.predictor.logs(base, asked.n, noise).predicted) if met[i] else None,
                base or ensemble(starts.point.x[i]),
                history,
                ensemble(starts.initial[i]),
                base if met[i] else None,
            )
            for i, (base, history) in enumerate(zip(found.bases, starts.histories(), strict=True))
        )
        return self.result(analysis, ends, met & (found.logs <= found.logs.min() + LOG_AGREEMENT), None)

    def _at(self, k: int, count: int) -> _Bases:
        """The best of so many starts, with k information bits."""
        asked, seed, shape = self.requirement, self.optimiser.seed, self.requirement.shape(k)
        shape.check()
        designer, level = BaseDesigner(asked, shape, self.optimiser.constraints), asked.link.level

        def log_probability(base: np.ndarray, level: float) -> float:
            p = Protograph(base, range(shape.punctured))
            return self.predictor.log_probability(p, asked.n, asked.link.unit.noise(level, shape.rate))

        self.progress("Compiling the model", 0.0)
        designer.aim_at(asked.target or USUAL_AIM)
        is_lp = self.optimiser.method == "lp"
        relax, stage = (designer.relax, "LP steps") if is_lp else (designer.relax_by_adam, "Adam steps")
        starts = relax(designer.space.random_starts(count, seed), lambda done: self.progress(stage, done))
        rounded = designer.roundings(starts)
        bases = [each.base for each in rounded]
        finalists = np.argsort([-each.noise for each in rounded])[:FINALISTS]
        designer.aim_at(asked.target or math.exp(log_probability(bases[finalists[0]], level)))
        self.progress("Single moves", 1.0)
        stop = UNLIMITED.anew()

        def settle(i: int) -> np.ndarray:
            rng = np.random.default_rng([seed, i])
            return designer.settled(designer.rated(rounded[i].base), rng, stop).base

        settled = in_order(settle, finalists, valid.threads(None), stop.end)
        for i, base in zip(finalists, settled, strict=True):
            bases[i] = base
        whole = [
            Protograph(base, range(shape.punctured)) if designer.is_legal(base) else None for base in bases
        ]
        if not any(whole):
            raise self.unmet(math.inf)
        if asked.sought == "level":
            assert asked.target
            contenders = [whole[i] for i in finalists if whole[i]] or [p for p in whole if p]
            level = max(self.predictor.noise_for(p, asked.n, asked.target) for p in contenders)
        logs = np.array([log_probability(p.base, level) if p else np.inf for p in whole])
        return _Bases(shape.rate, starts, whole, logs, level)

    def _highest_rate(self) -> _Bases:
        """A few starts try a rate. The next is as far from the bound as they came, until two are adjacent."""
        asked, target, count = self.requirement, self.requirement.target, self.optimiser.starts
        assert target
        legal = [k for k in range(asked.z, asked.n - asked.z, asked.z) if not asked.shape(k).conflict()]

        def room(noise: float, k: int) -> float:
            return normal_rate(asked.link.channel, asked.n, noise, target) - k / asked.n

        rooms = {k: room(asked.noise(k), k) for k in legal}
        gap, least_gap, met, tried = USUAL_GAP, math.inf, 0, {}
        margins: dict[int, float] = {}
        while open_ := still_open(legal, margins, met, asked.link.unit.needs_rate):
            nearest = min(open_) if met else max(open_, key=rooms.__getitem__)
            k = max((k for k in open_ if rooms[k] >= gap), default=nearest)
            found = tried[k] = self._at(k, min(count, SCOUTS))
            survived = self.predictor.noise_for(found.best, asked.n, target)
            gap, margins[k] = room(survived, k), survived / asked.noise(k)
            met = k if found.logs.min() <= math.log(target) else met
            least_gap = min(least_gap, gap)
            if not met and least_gap > max(rooms.values()) + USUAL_GAP:
                break
        k = met or min(tried, key=lambda k: tried[k].logs.min())
        runs = [tried[k], self._at(k, count)] if count > SCOUTS else [tried[k]]
        return min(runs, key=lambda each: each.logs.min())


def still_open(legal: list[int], margins: dict[int, float], met: int, has_peak: bool) -> list[int]:
    """The numbers of information bits that may yet be the most that meet the target.

    ``margins`` has the noise that each one tried survives, over its channel's, and ``met`` is the most so
    far, or 0. At a fixed Eb/N0 fewer bits get more noise, so the margin has a peak, which is sought first.

    >>> [still_open([*range(1, 9)], {3: 0.9, 4: 0.95, 7: 0.8}, 0, has_peak) for has_peak in (False, True)]
    [[1, 2], [5, 6]]
    """
    near = max(margins, key=margins.__getitem__) if has_peak and margins and not met else met
    low = met or max((k for k in margins if k < near), default=0)
    high = min((k for k in margins if k > near), default=math.inf)
    return [k for k in legal if low < k < high and k not in margins]
