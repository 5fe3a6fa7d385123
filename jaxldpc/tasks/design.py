"""`design`: from a requirement to the best ensemble over many random starts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.ensembles.multi_edge import Kinds, MultiEdge
from jaxldpc.ensembles.pair import checked_any
from jaxldpc.ensembles.problem import Problem
from jaxldpc.ensembles.structures import posed
from jaxldpc.model.approximation import Model
from jaxldpc.optimize import newton
from jaxldpc.optimize.program import LOG_P, RATE, SAFETY, Constraint, Program
from jaxldpc.optimize.starts import Starts
from jaxldpc.optimize.trust_region import TrustRegion
from jaxldpc.results import Design, Note, Start
from jaxldpc.tasks.assessment import assess, facts_of

Progress = Callable[[str, float], None]
"""Called with the name of the current stage and the fraction of it that is done."""

TINY_SETS = 6
FIRST_ALLOWANCE = 0.03
AIMS, AIM_TOLERANCE, HIGHEST_AIM = 4, 0.05, 0.9
"""A multi-edge design may end this share under its target, after up to so many corrections of its aim."""


def design(
    *,
    n: int,
    epsilon: float,
    target: float | None = None,
    rate: float | None = None,
    max_var_degree: int | None = None,
    max_check_degree: int | None = None,
    var_degrees: Iterable[int] | None = None,
    check_degrees: Iterable[int] | None = None,
    max_lambda2: float | None = None,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
    puncture: bool = False,
    structure: MultiEdge | None = None,
    constraints: Sequence[Constraint] = (),
    method: str = "lp",
    starts: int = 64,
    seed: int = 0,
    progress: Progress | None = None,
) -> Design:
    """The highest-rate ensemble with P ≤ ``target``, or the one with the lowest P at ``rate``.

    It works whether or not JAX is in 64-bit mode.

    Args:
        n: The block length.
        epsilon: The channel's erasure probability.
        max_var_degree, max_check_degree: Allow every degree from 2 to this.
        var_degrees, check_degrees: Allow only these degrees.
        max_lambda2: A cap on the fraction of edges on degree-2 bits.
        s_min, metric, model: As in `erasure_probability`.
        puncture: Design a `MultiEdge`, with punctured bits and bits of degree 1, by the first-passage model.
        structure: The same, over this ensemble's kinds of node. Its counts are not used.
        constraints: Differentiable JAX functions of the ensemble, each kept at or below 0.
            Scale them to vary by about 1.
        method: "lp" for trust-region LP steps, or "optax" for Adam inside jit.
        starts: The number of random starts.
        seed: The same seed gives the same design.
        progress: Called with a stage's name and the fraction of it that is done.

    Raises:
        InputError: An argument is wrong or past a limit.
        RequirementError: No ensemble of positive rate met the requirement.
    """
    problem, kinds = posed(
        puncture,
        structure,
        n=n,
        epsilon=epsilon,
        target=target,
        rate=rate,
        max_var_degree=max_var_degree,
        max_check_degree=max_check_degree,
        var_degrees=var_degrees,
        check_degrees=check_degrees,
        max_lambda2=max_lambda2,
        s_min=s_min,
        metric=metric,
        model=model,
    )
    return solve(problem, constraints, method, starts, seed, progress, kinds)


def solve(
    problem: Problem,
    constraints: Sequence[Constraint] = (),
    method: str = "lp",
    count: int = 64,
    seed: int = 0,
    progress: Progress | None = None,
    kinds: Kinds | None = None,
) -> Design:
    """`design`, for a problem that is already validated."""
    count, seed = limits.run(method, count, seed)
    if kinds is not None and method != "lp":
        raise InputError("a multi-edge design takes LP steps: the method must be lp")
    problem.check_attainable(by_degrees=kinds is None)
    with jax.enable_x64(True):
        listed = (constraints,) if callable(constraints) else tuple(constraints)
        run = _Run(problem, kinds, listed, method, progress)
        starts = run.optimise(problem, run.program(problem, draft=True).random_starts(count, seed))
        if problem.target is not None and not -starts.scores().min() >= 1 / problem.n:
            starts = run.retry_from_lowest_rate(problem, starts)
        return _result(problem, starts, run.model, method, seed)


class _Run:
    """The stages of one call."""

    def __init__(
        self,
        problem: Problem,
        kinds: Kinds | None,
        constraints: tuple[Constraint, ...],
        method: str,
        progress: Progress | None,
    ) -> None:
        self.model = Model.of(problem.model, problem.metric, problem.s_min)
        self.kinds, self.constraints, self.method = kinds, constraints, method
        self.progress = progress or (lambda stage, done: None)

    def program(self, problem: Problem, draft: bool) -> Program:
        model = self.model
        if draft:
            model = model.draft(problem.var_degrees[-1]) if self.kinds is None else replace(model, excess=0)
        return Program(problem, model, self.constraints, self.kinds)

    def optimise(self, problem: Problem, x: np.ndarray) -> Starts:
        """Optimise on the cheap draft of the model, then confirm the winner on the model itself."""
        aimed = problem if self.kinds is None else _aimed(problem, FIRST_ALLOWANCE)
        starts = self._descend(self.program(aimed, draft=True), x)
        if self.kinds is not None:
            return self._aim_off(starts, problem)
        if abs(self._draft_error(starts)) < SAFETY / 2:
            return starts
        return self._descend(self.program(problem, draft=False), x, starts)

    def _aim_off(self, starts: Starts, problem: Problem) -> Starts:
        """The exact floor exists only for the few kinds in use, so the draft's target moves by its error."""
        allowed = FIRST_ALLOWANCE
        for _ in range(AIMS if problem.target else 0):
            error = self._draft_error(starts)
            if -AIM_TOLERANCE < error - allowed < SAFETY / 2:
                break
            allowed = error + AIM_TOLERANCE / 4
            leader = np.array([starts.scores().argmin()])
            starts.restart(self.program(_aimed(problem, allowed), draft=True))
            newton.polish(starts, leader)
        return starts

    def retry_from_lowest_rate(self, problem: Problem, starts: Starts) -> Starts:
        """No start reached a positive rate. Find the best P of any code, and go on from there."""
        lowest = self.optimise(replace(problem, target=None, rate=1 / problem.n), starts.best.x)
        best = float(np.exp(lowest.scores().min()))
        if best <= (problem.target or 0.0):
            starts = self.optimise(problem, lowest.best.x)
            if -starts.scores().min() > 0:
                return starts
        raise _unmet(problem, best, bool(self.constraints))

    def _descend(self, program: Program, x: np.ndarray, starts: Starts | None = None) -> Starts:
        self.progress("Compiling the model", 0.0)
        if self.method == "optax":
            from jaxldpc.optimize.adam import descend  # optax is slow to import

            return descend(program, x, lambda done: self.progress("Adam steps", done))
        if starts is None:
            starts = Starts(program, x)
        else:
            starts.restart(program)
        TrustRegion(starts).run(lambda done: self.progress("LP steps", done / len(x)))
        self.progress("Newton steps", 1.0)
        newton.polish(starts, newton.leaders(starts))
        return starts

    def _draft_error(self, starts: Starts) -> float:
        """The model's log P less the draft's, at the best start."""
        program, best = starts.program, starts.best.take(int(starts.scores().argmin()))
        if not np.isfinite(program.score(best.value)):
            return 0.0
        self.progress("Confirming", 1.0)
        e, problem = checked_any(program.ensemble(best.x)), program.problem
        exact = facts_of(e, self.model, problem.n, problem.epsilon)["logs"][0]
        return 0.0 if exact < -700 else float(exact - min(best.value[LOG_P], 0.0))


def _aimed(problem: Problem, allowance: float) -> Problem:
    """With the log of its target lowered by this much."""
    return replace(problem, target=problem.target and min(problem.target * np.exp(-allowance), HIGHEST_AIM))


def _result(problem: Problem, starts: Starts, model: Model, method: str, seed: int) -> Design:
    program, scores = starts.program, starts.scores()
    if not np.isfinite(scores).any():
        raise _unmet(problem, np.inf, bool(program.rows.constraints))
    while True:
        # On very short codes an optimiser finds holes in the approximation. Those starts do not count.
        winner = int(scores.argmin())
        analysis = assess(program.ensemble(starts.best.x[winner]), model, problem.n, problem.epsilon)
        prediction = analysis.prediction
        assert prediction is not None
        # Not counting failures below s_min is worth at most s_min bits over the converse bound.
        impossible = (
            prediction.bounds and analysis.rate > prediction.bounds.converse + problem.s_min / problem.n
        )
        if prediction.probability <= (problem.target or 1.0) and analysis.rate > 0 and not impossible:
            break
        scores[scores <= scores[winner] + 1e-4] = np.inf
        if not np.isfinite(scores).any():
            raise RequirementError(
                f"at n = {problem.n} the approximation is outside its range: the designs that it favours "
                "promise more than any code can do. Raise n, lower --s-min, or allow lower degrees."
            )
    if problem.rate is not None and analysis.threshold <= problem.epsilon:
        raise _unmet(problem, prediction.probability, bool(program.rows.constraints))
    if problem.s_min < TINY_SETS and prediction.floor > 0.05 * prediction.probability:
        message = (
            f"Tiny stopping sets limit this design. They are easy to remove from a real matrix: "
            f"try --s-min {TINY_SETS} (s_min={TINY_SETS}), which counts failures of {TINY_SETS} bits or more."
        )
        analysis = replace(analysis, notes=(*analysis.notes, Note("tiny_stopping_sets", message)))

    met = np.isfinite(scores)
    status = np.select(
        [~met & starts.failed, ~met, starts.converged], ["failed", "unmet", "converged"], "step limit"
    )
    outcomes = tuple(
        Start(
            str(status[i]),
            float(starts.best.value[i, RATE]) if met[i] else None,
            float(np.exp(min(starts.best.value[i, LOG_P], 0.0))) if met[i] else None,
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
    by_n, by_epsilon = program.sign[program.objective] * (prices * program.sign) @ starts.best.drift[i]
    name = "log_target" if program.objective == RATE else "rate"
    return {"n": float(by_n), "epsilon": float(by_epsilon), name: float(prices[program.requirement])}


def _unmet(problem: Problem, best: float, constrained: bool) -> RequirementError:
    relax = ["raise n", "lower epsilon", "allow more degrees"]
    relax.insert(0, "lower the rate" if problem.target is None else "raise the target")
    relax += [f"raise --s-min (now {problem.s_min})"] + ["loosen the constraints"] * constrained
    goal = f"at rate {problem.rate}" if problem.target is None else "at a positive rate"
    head = (
        f"no ensemble of rate {problem.rate} decodes at epsilon {problem.epsilon}"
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
