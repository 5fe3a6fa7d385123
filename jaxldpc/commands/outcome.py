"""What the full model says of an optimiser's starts, and the design that they come to."""

from dataclasses import replace

import numpy as np

from jaxldpc.base.errors import RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.model.bounds import RateBounds, most_noise
from jaxldpc.model.probability import Model
from jaxldpc.model.protograph.frames import least_resolved
from jaxldpc.optimize.program import LOG_P, RATE, SAFETY
from jaxldpc.optimize.starts import Starts
from jaxldpc.predict import Assessor
from jaxldpc.predict.decoded import assessor_under
from jaxldpc.results import Design, Start
from jaxldpc.values.pair import AnyEnsemble, checked_any
from jaxldpc.values.requirement import Requirement

TINY_SETS = 6
LEAST_TARGET = 1e-12
"""For each bit of the length, under a decoder. Lower down the floors that the model leaves out decide."""
_LEVEL_TOLERANCE, _NOTABLE_RATE = 1e-6, 0.005


def assessor_of(problem: Requirement) -> Assessor:
    model = Model.of(problem.link.model, problem.link.metric, problem.link.s_min)
    return assessor_under(problem.link.unit, model, problem.link.real_decoder, problem.link.count)


def check_resolved(problem: Requirement) -> None:
    if problem.link.real_decoder and problem.target and problem.target < LEAST_TARGET * problem.n:
        raise RequirementError(
            f"at n = {problem.n:,} a design for a decoder resolves no error rate under "
            f"{LEAST_TARGET * problem.n:.2g}: raise the target, then try `simulate --rare` on the matrix"
        )


def worst_level(e: AnyEnsemble, problem: Requirement) -> float:
    """The most noise at which ``e`` meets the problem's target."""
    assert problem.target is not None
    assessor, aim = assessor_of(problem), np.log(problem.target) - SAFETY

    def is_met(noise: float) -> bool:
        return assessor.log_probability(e, problem.n, noise) <= aim

    return most_noise(problem.link.channel, is_met, _LEVEL_TOLERANCE)


def result_of(problem: Requirement, starts: Starts, method: str, seed: int) -> Design:
    program, scores, assessor = starts.program, starts.scores(), assessor_of(problem)
    if not np.isfinite(scores).any():
        raise unmet(problem, np.inf, bool(program.rows.constraints))
    while True:
        # On very short codes an optimiser finds holes in the approximation. Those starts do not count.
        winner = int(scores.argmin())
        e = checked_any(program.ensemble(starts.best.x[winner]))
        analysis = assessor.assess(e, problem.n, problem.link.level)
        prediction = analysis.prediction
        assert prediction is not None
        # Not counting failures below s_min is worth at most s_min bits over the converse bound.
        bounds = prediction.bounds
        impossible = (
            isinstance(bounds, RateBounds)
            and analysis.rate > bounds.converse + problem.link.s_min / problem.n
        )
        is_unresolved = problem.link.real_decoder and not analysis.resolved
        log_p = assessor.log_probability(e, problem.n, problem.link.level) if is_unresolved else None
        probability = prediction.probability if log_p is None else np.exp(log_p)
        if probability <= (problem.target or 1.0) and analysis.rate > 0 and not impossible:
            break
        scores[scores <= scores[winner] + 1e-4] = np.inf
        if not np.isfinite(scores).any():
            raise RequirementError(
                f"at n = {problem.n} the approximation is outside its range: the designs that it favours "
                "promise more than any code can do. Raise n, lower --s-min, or allow lower degrees."
            )
    if problem.rate is not None and analysis.threshold <= prediction.noise and not problem.link.real_decoder:
        raise unmet(problem, prediction.probability, bool(program.rows.constraints))
    if (
        not problem.link.real_decoder
        and problem.link.s_min < TINY_SETS
        and (prediction.floor or 0.0) > 0.05 * prediction.probability
    ):
        message = (
            f"Tiny stopping sets limit this design. They are easy to remove from a real matrix: "
            f"try --s-min {TINY_SETS} (s_min={TINY_SETS}), which counts failures of {TINY_SETS} bits or more."
        )
        analysis = replace(analysis, notes=(*analysis.notes, Note("tiny_stopping_sets", message)))
    if problem.rate is not None and analysis.rate > problem.rate + _NOTABLE_RATE:
        message = (
            f"The rate {problem.rate:g} is a lower limit, and the design has {analysis.rate:.4f}. "
            "At a fixed Eb/N0 a higher rate has less noise; or the degrees allowed may force it."
        )
        analysis = replace(analysis, notes=(*analysis.notes, Note("higher_rate", message)))
    analysis = replace(analysis, notes=(*analysis.notes, *problem.notes))

    met = np.isfinite(scores)
    status = np.select(
        [~met & starts.failed, ~met, starts.converged], ["failed", "unmet", "converged"], "step limit"
    )
    probabilities = np.exp(np.minimum(starts.best.value[:, LOG_P], 0.0))
    if problem.link.real_decoder:
        probabilities[probabilities < least_resolved(problem.n)] = np.nan
    outcomes = tuple(
        Start(
            str(status[i]),
            float(starts.best.value[i, RATE]) if met[i] else None,
            float(probabilities[i]) if met[i] else None,
            program.ensemble(starts.best.x[i]),
            history,
            program.ensemble(starts.initial[i]),
            program.ensemble(starts.first_feasible[i]) if met[i] else None,
        )
        for i, history in enumerate(starts.histories())
    )
    agreed = int((scores <= scores[winner] + (1e-4 if program.objective == RATE else 0.03)).sum())
    return Design(
        problem, seed, method, analysis, prediction, outcomes, agreed, _sensitivities(starts, winner)
    )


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
        program.problem.link.unit.name: float(by_level),
        name: float(prices[program.requirement]),
    }


def unmet(problem: Requirement, best: float, constrained: bool) -> RequirementError:
    relax = ["raise n", problem.better_channel, "allow more degrees"]
    relax.insert(0, "lower the rate" if problem.target is None else "raise the target")
    relax += ["raise max_edges"] * bool(problem.limits.max_edges)
    relax += assessor_of(problem).remedies() + ["loosen the constraints"] * constrained
    goal = f"at rate {problem.rate}" if problem.target is None else "at a positive rate"
    head = (
        f"no ensemble of rate {problem.rate} decodes at {problem.link.unit.name} {problem.link.level}"
        if problem.target is None
        else f"the target {problem.target:g} cannot be met"
    )
    reached = (
        f"the lowest probability reached {goal} is {min(best, 1):.3g}"
        if np.isfinite(best)
        else f"no start met the constraints {goal}"
    )
    return RequirementError(
        f"{head}: {reached}. To relax it: {', '.join(relax)}.", min(best, 1.0) if np.isfinite(best) else None
    )
