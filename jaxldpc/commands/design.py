"""`design`: from a requirement to the best ensemble over many random starts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import no_effect
from jaxldpc.commands.design_base import design_base
from jaxldpc.commands.outcome import assessor_of, check_resolved, result_of, unmet, worst_level
from jaxldpc.model.bounds import worst_noise
from jaxldpc.optimize import newton
from jaxldpc.optimize.program import LOG_P, SAFETY, Constraint, Program
from jaxldpc.optimize.spaces import space_for
from jaxldpc.optimize.starts import Starts
from jaxldpc.optimize.trust_region import TrustRegion
from jaxldpc.results import Design
from jaxldpc.values import channels, decoders, posing
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import Ensemble, integral
from jaxldpc.values.requirement import Requirement

Progress = Callable[[str, float], None]
"""Called with the name of the current stage and the fraction of it that is done."""

FIRST_ALLOWANCE = 0.03
FIRST_NOISE, TURNS = 0.85, 3
"""The search for the worst channel starts at this share of the noise that the best code would survive."""
AIMS, AIM_TOLERANCE, HIGHEST_AIM = 5, 0.05, 0.9
"""A surrogate's design is kept if it ends this share under its target. Else its aim is corrected."""
AIM_GAINS = 1.0, 3.0
CLOSING_AIMS = 2
"""After this many corrections any design that meets the target is kept."""


def design(
    *,
    n: int,
    epsilon: float | None = None,
    sigma: float | None = None,
    ebn0: float | None = None,
    esn0: float | None = None,
    crossover: float | None = None,
    channel: str | channels.Channel | None = None,
    target: float | None = None,
    rate: float | None = None,
    max_var_degree: int | None = None,
    max_check_degree: int | None = None,
    var_degrees: Iterable[int] | None = None,
    check_degrees: Iterable[int] | None = None,
    max_lambda2: float | None = None,
    s_min: int = 1,
    metric: str = "block",
    model: str = valid.DEFAULT_MODEL,
    puncture: bool = False,
    structure: MultiEdge | None = None,
    circulant: int | None = None,
    encodable: bool = False,
    max_edges: int | None = None,
    min_var_degree: int | None = None,
    decoder: str | decoders.Decoder | None = None,
    iterations: int = decoders.ITERATIONS,
    count: str = "all",
    constraints: Sequence[Constraint] = (),
    method: str = "lp",
    starts: int = 64,
    seed: int = 0,
    progress: Progress | None = None,
) -> Design:
    """The highest-rate ensemble with P ≤ ``target``, or the one with the lowest P at ``rate``.

    An option that changes nothing gets a note. It works whether or not JAX is in 64-bit mode.

    Args:
        n: The block length.
        epsilon, sigma, ebn0, esn0, crossover: One is the level, and implies a channel. On a noisy one P is
            `error_probability`, and Eb/N0 is in dB at the design's rate.
        channel: A name or a `Channel`. With ``rate``, ``target`` and no level: the worst level survived.
        target, rate: The highest P allowed, or the design rate wanted.
        max_var_degree, max_check_degree: Allow every degree from 2 to this.
        var_degrees, check_degrees: Allow only these degrees.
        max_lambda2: A cap on the fraction of edges on degree-2 bits.
        s_min, metric, model: As in `erasure_probability`.
        puncture: Design a `MultiEdge`, with punctured bits and bits of degree 1, by the first-passage model.
        structure: The same, over this ensemble's kinds of node. Its counts are not used.
        circulant: Design a `Protograph` for blocks of this size, with its rows in the decoder's order.
            ``puncture`` then allows punctured columns and columns of degree 1, on any channel.
        encodable: Give the protograph the parity part of Wi-Fi and 5G.
        max_edges, min_var_degree: The most ones in the matrix, and the fewest in a column.
        decoder, iterations, count: Design for this decoder, by `error_probability`. A pair has no layers, so
            its model is of flooding. A protograph's decoder is 100 iterations of sum-product by default.
        constraints: Differentiable JAX functions of the ensemble, each kept at or below 0.
            Scale them to vary by about 1.
        method: "lp" for trust-region LP steps, or "optax" for Adam inside jit.
        starts: The number of random starts.
        seed: The same seed gives the same design.
        progress: Called with a stage's name and the fraction of it that is done.

    Raises:
        InputError: An argument is wrong or past a limit.
        RequirementError: No ensemble of positive rate met the requirement.

    >>> degrees = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6}
    >>> best = design(n=2000, epsilon=0.4, target=1e-3, starts=2, **degrees)
    >>> round(best.rate, 2), best.probability <= 1e-3
    (0.49, True)
    """
    unit, level = posing.level_given(
        channel, epsilon=epsilon, sigma=sigma, ebn0=ebn0, esn0=esn0, crossover=crossover
    )
    if structure is not None:
        largest = posing.degrees_of(structure)
        max_var_degree = largest[0] if max_var_degree is None and var_degrees is None else max_var_degree
        max_check_degree = (
            largest[1] if max_check_degree is None and check_degrees is None else max_check_degree
        )
    limits = Limits.of(
        max_var_degree,
        max_check_degree,
        var_degrees=var_degrees,
        check_degrees=check_degrees,
        max_lambda2=max_lambda2,
        circulant=circulant,
        puncture=puncture,
        encodable=encodable,
        max_edges=max_edges,
        min_var_degree=min_var_degree,
    )
    link = Link.for_model(unit, level, decoder, iterations, count, s_min, metric, model, limits.circulant > 1)
    problem = posing.to_design(n, link, target, rate, limits, structure)
    if problem.link.model != link.model and not isinstance(model, valid.Default):
        note = no_effect("model", "a multi-edge design is made on the first-passage model")
        problem = replace(problem, notes=(note, *problem.notes))
    return solve(problem, constraints, method, starts, seed, progress)


def solve(
    problem: Requirement,
    constraints: Sequence[Constraint] = (),
    method: str = "lp",
    count: int = 64,
    seed: int = 0,
    progress: Progress | None = None,
) -> Design:
    """`design`, for a problem that is already validated."""
    count, seed = valid.run(method, count, seed)
    listed = (constraints,) if callable(constraints) else tuple(constraints)
    kinds = problem.limits.kinds
    check_resolved(problem)
    if problem.circulant:
        with jax.enable_x64(True):
            return design_base(problem, listed, method, count, seed, progress or (lambda stage, done: None))
    if problem.limits.max_edges:
        listed += (_EdgeLimit(problem.limits.max_edges / problem.n),)
    run = _Run(problem, listed, method, progress)
    if method != "lp" and not run.space.effort.affords_model:
        raise InputError(
            "with puncturing, a decoder or a noisy channel, the method must be lp unless there is a circulant"
        )
    problem.check_attainable(by_degrees=kinds is None)
    if seed and kinds is None and run.space.columns.size == len(run.space.sides):
        problem = replace(
            problem, notes=(*problem.notes, no_effect("seed", "the degrees allow only one pair"))
        )
    with jax.enable_x64(True):
        x = run.space.random_starts(count, seed)
        if np.isnan(problem.link.level):
            return result_of(*run.worst_channel(problem, x), method, seed)
        starts = run.optimise(problem, x)
        if problem.target is not None and not -starts.scores().min() >= 1 / problem.n:
            starts = run.retry_from_lowest_rate(problem, starts)
        return result_of(problem, starts, method, seed)


@dataclass(frozen=True)
class _EdgeLimit:
    edges_a_bit: float

    def __call__(self, e: Ensemble) -> Array:
        return 1 - self.edges_a_bit * integral(e.lam)


class _Run:
    """The stages of one call."""

    def __init__(
        self,
        problem: Requirement,
        constraints: tuple[Constraint, ...],
        method: str,
        progress: Progress | None,
    ) -> None:
        self.assessor, self.space = assessor_of(problem), space_for(problem)
        self.constraints, self.method = constraints, method
        self.progress = progress or (lambda stage, done: None)

    def on_surrogate(self, problem: Requirement) -> Program:
        return Program(problem, self.space.surrogate(self.assessor.model), self.constraints, self.space)

    def optimise(self, problem: Requirement, x: np.ndarray) -> Starts:
        """Optimise on a cheap surrogate of the model, then confirm the winner on the model itself."""
        if not self.space.effort.affords_model:
            starts = self._descend(self.on_surrogate(_aimed(problem, FIRST_ALLOWANCE)), x)
            return self._correct_target(starts, problem)
        starts = self._descend(self.on_surrogate(problem), x)
        if abs(self._surrogate_error(starts)) < SAFETY / 2:
            return starts
        return self._descend(Program(problem, self.assessor.model, self.constraints, self.space), x, starts)

    def _correct_target(self, starts: Starts, problem: Requirement) -> Starts:
        """Where the full model is too dear to step on, the surrogate's target moves by its error."""
        allowed, leader = FIRST_ALLOWANCE, np.array([starts.scores().argmin()])
        tried: list[tuple[float, float]] = []
        for attempt in range(AIMS if problem.target else 0):
            excess = self._surrogate_error(starts) - allowed
            tried.append((allowed, excess))
            is_met, is_close = excess < SAFETY / 2, excess > -AIM_TOLERANCE
            if is_met and (is_close or attempt >= CLOSING_AIMS):
                break
            margin = AIM_TOLERANCE / 2 * 2 ** max(attempt - CLOSING_AIMS, 0)
            allowed += (excess + margin) / _gain(tried)
            starts.restart(self.on_surrogate(_aimed(problem, allowed)))
            newton.polish(starts, leader)
            TrustRegion(starts).restore()
            leader = np.array([starts.scores().argmin()])
        return starts

    def worst_channel(self, problem: Requirement, x: np.ndarray) -> tuple[Requirement, Starts]:
        """In turn: the lowest P at a level, and the level at which that ensemble meets the target."""
        assert problem.target and problem.rate
        level = FIRST_NOISE * worst_noise(problem.link.channel, problem.n, problem.target, problem.rate)
        starts = self.optimise(problem.changed(target=None, link=problem.link.at(level)), x)
        for turn in range(TURNS):
            leader = np.array([starts.scores().argmin()])
            if turn:
                starts.restart(self.on_surrogate(problem.changed(target=None, link=problem.link.at(level))))
                newton.polish(starts, leader)
            self.progress("Finding the level", turn / TURNS)
            level = worst_level(starts.program.ensemble(starts.best.x[starts.scores().argmin()]), problem)
        return problem.changed(link=problem.link.at(level)), starts

    def retry_from_lowest_rate(self, problem: Requirement, starts: Starts) -> Starts:
        """No start reached a positive rate. Find the best P of any code, and go on from there."""
        lowest = self.optimise(problem.changed(target=None, rate=1 / problem.n), starts.best.x)
        best = float(np.exp(lowest.scores().min()))
        if best <= (problem.target or 0.0):
            starts = self.optimise(problem, lowest.best.x)
            if -starts.scores().min() > 0:
                return starts
        raise unmet(problem, best, bool(self.constraints))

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

    def _surrogate_error(self, starts: Starts) -> float:
        """The model's log P less the surrogate's, at the best start."""
        program, best = starts.program, starts.best.take(int(starts.scores().argmin()))
        if not np.isfinite(program.score(best.value)):
            return 0.0
        self.progress("Confirming", 1.0)
        exact = self.assessor.log_probability(
            program.ensemble(best.x), program.problem.n, program.problem.link.level
        )
        return 0.0 if exact < -700 else float(exact - min(best.value[LOG_P], 0.0))


def _gain(tried: list[tuple[float, float]]) -> float:
    """How fast the model's excess falls with the allowance, by the secant."""
    if len(tried) < 2:
        return 1.0
    step, change = np.subtract(tried[-1], tried[-2])
    return float(np.clip(-change / step, *AIM_GAINS))


def _aimed(problem: Requirement, allowance: float) -> Requirement:
    """With the log of its target lowered by this much."""
    return problem.changed(target=problem.target and min(problem.target * np.exp(-allowance), HIGHEST_AIM))
