"""One estimate: pilot runs choose the samplers, and fresh samples from those give the answer."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial, singledispatch

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import symmetry
from jaxldpc.codes.code import Code
from jaxldpc.codes.graph import Graph
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.rare.erasures import ErasurePlanner
from jaxldpc.simulation.rare.noisy import NoisyPlanner
from jaxldpc.simulation.rare.plan import PLAIN, Plan, Source
from jaxldpc.simulation.rare.ratios import Frames, Normal, Tabulated
from jaxldpc.simulation.rare.result import Estimate
from jaxldpc.simulation.rare.schedule import OutOfTime, Progress, Schedule
from jaxldpc.simulation.rare.summary import Summary
from jaxldpc.simulation.rare.sums import Sums, together
from jaxldpc.simulation.rare.symbols import Symbols
from jaxldpc.simulation.sampler import Stop, label, located
from jaxldpc.values.channels import Channel, Erasure, Gaussian
from jaxldpc.values.channels.channel import Constellation
from jaxldpc.values.channels.distribution import FINE_POINTS
from jaxldpc.values.decoders import PEELING, AnyDecoder
from jaxldpc.values.link import Link

PLAIN_SHARE, PLAIN_FAILURES = 0.02, 60
"""Plain frames serve if this share of the time gives so many failures."""
TURN = 0.02
"""The samplers take turns of this share of the time, so that each has had its own whenever the run ends."""
PRECISE, LEAST_TURNS = 0.005, 4
"""The run ends at this relative standard error, once each sampler has had so many turns."""
GRACE = 0.5
"""A run overruns by up to so many seconds, or by its own length, rather than give no estimate."""
LEAST_EACH = 3
"""Overtime is for a sampler with fewer samples. A whole run of splitting is one."""
_TOY_BHATTACHARYYA = 0.7

Planner = ErasurePlanner | NoisyPlanner
"""All that differs between channels: it draws `plain` frames, and runs the pilots that make a `plan`."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the estimate from the samples so far."""

    def __init__(self, point: Estimate) -> None:
        super().__init__()
        self.point = point


@singledispatch
def _planner(channel: Channel, level: float, experiment: Experiment, schedule: Schedule) -> Planner:
    law = Tabulated(channel.law(level, FINE_POINTS), experiment.decoder.step)
    return NoisyPlanner(Frames(experiment, level, law, schedule))


@_planner.register
def _(channel: Constellation, level: float, experiment: Experiment, schedule: Schedule) -> Planner:
    law, symbols = Tabulated(channel.law(level, FINE_POINTS)), partial(Symbols, channel.symbol_law(level))
    return NoisyPlanner(Frames(experiment, level, law, schedule, symbols))


@_planner.register
def _(channel: Gaussian, level: float, experiment: Experiment, schedule: Schedule) -> Planner:
    return NoisyPlanner(Frames(experiment, level, Normal(level), schedule))


@_planner.register
def _(channel: Erasure, level: float, experiment: Experiment, schedule: Schedule) -> Planner:
    if experiment.decoder != PEELING:
        raise InputError("rare erasures are estimated under peeling, not under maximum likelihood")
    if experiment.counted is not None:
        raise InputError("rare erasures are estimated for all bits, not for the information bits alone")
    return ErasurePlanner(experiment.graph, experiment.erasures(level), schedule)


@dataclass
class Estimator:
    """The `Sampler` that estimates by importance sampling. Each measurement takes all its budget."""

    experiment: Experiment
    seed: int
    threads: int
    progress: Progress | None = None
    points: dict[Link, Estimate] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def prepare(self) -> None:
        prepare(self.experiment)

    def measure(self, link: Link, stop: Stop) -> Estimate:
        experiment = self.experiment.on(link)

        def report(stage: str, done: float) -> None:
            if self.progress:
                self.progress(f"{label(link)}: {stage}", done)

        try:
            point = estimate(experiment, stop, self.seed, self.threads, report)
        except Interrupted as interrupt:
            self.points[link] = located(interrupt.point, experiment, experiment.rate)
            raise
        self.points[link] = located(point, experiment, experiment.rate)
        return self.points[link]


def estimate(
    experiment: Experiment, stop: Stop, seed: int, threads: int, progress: Progress | None = None
) -> Estimate:
    """A matrix's block failure probability on its link.

    It takes what is left of the budget, after compiling, and the overtime while a sampler has too few
    samples. Ctrl-C raises `Interrupted` once there is an estimate, and is passed on before that.
    """
    unit, budget, tail = experiment.channel.noise_unit, stop.budget, stop.tail
    seconds, level = max(budget.left, 0.0), unit.checked(experiment.noise)
    overtime = max(stop.overtime.left - seconds, 0.0) if stop.overtime else 0.0
    entropy = seed, *level.as_integer_ratio()
    prepare(experiment)
    schedule = Schedule(budget.anew(seconds), max(min(GRACE, seconds), overtime), entropy, threads, progress)
    planner = _planner(experiment.channel, level, experiment, schedule)
    pilot, plan = Sums(), Plan([Source(PLAIN, planner.plain, 1.0)])
    with suppress(OutOfTime):
        schedule.stage = "plain frames"
        for draws in schedule.repeat(planner.plain, PLAIN_SHARE):
            pilot = pilot.plus(draws)
            if pilot.failures.sum() >= PLAIN_FAILURES:
                break
        else:
            plan = planner.plan(symmetry(Code(experiment.graph.matrix(), experiment.punctured)))
    found = [Sums()] * len(plan.sources)

    def point() -> Estimate:
        summary = Summary(plan, found, pilot, experiment.graph.n, tail)
        return summary.estimate(schedule.budget.spent, **{unit.name: level})

    try:
        with suppress(OutOfTime):
            _sample(plan, found, schedule)
        with suppress(OutOfTime):
            for i, source in enumerate(plan.sources):
                while overtime and found[i].samples < LEAST_EACH:
                    (draws,) = schedule.repeat(source.sampler, share=0)
                    found[i] = found[i].plus(draws)
    except KeyboardInterrupt:
        if all(sums.samples for sums in found):
            raise Interrupted(point()) from None
        raise
    return point()


def prepare(experiment: Experiment) -> None:
    """Refuse what cannot be estimated, and compile."""
    if experiment.draw is not None:
        raise InputError("rare failures are estimated for one matrix, not for an ensemble: build one first")
    if experiment.link.s_min != 1:
        raise InputError(
            f"the estimate counts every failure, so s_min must be 1, got {experiment.link.s_min}"
        )
    if experiment.graph.n > valid.MAX_RARE_LENGTH:
        raise InputError(
            f"rare failures are estimated for up to {valid.MAX_RARE_LENGTH:,} bits, "
            f"and this matrix has {experiment.graph.n:,}"
        )
    _compile(experiment.channel, experiment.decoder)


@cache
def _compile(channel: Channel, decoder: AnyDecoder) -> None:
    """Run every kernel once on a toy, so that no stage spends its share on the compiler."""
    ring = sparse.csr_array(np.eye(4) + np.roll(np.eye(4), 1, axis=1))
    toy = Experiment(Graph.from_matrix(ring), Link(channel.noise_unit, decoder=decoder))
    schedule = Schedule(Budget(0.0), math.inf, (0,), 1, None)
    planner = _planner(channel, float(channel.noise_at(_TOY_BHATTACHARYYA)), toy, schedule)
    for sampler in planner.plain, *(source.sampler for source in planner.plan(symmetry(Code(ring))).sources):
        list(schedule.repeat(sampler, share=0))


def _sample(plan: Plan, found: list[Sums], schedule: Schedule) -> None:
    """Add to each source's sums, in place. The one that is furthest behind its share takes the next turn."""
    schedule.stage, budget = "sampling", schedule.budget
    shares, spent = np.array([source.share for source in plan.sources]), np.zeros(len(found))
    turns = np.zeros(len(found), int)
    while not turns.all() or not budget.is_over:
        i = int(np.argmin(spent / shares if turns.all() else turns))
        source, stopwatch = plan.sources[i], budget.anew()
        share, limit = (TURN, budget) if turns[i] else (0.0, schedule.latest)
        for draws in schedule.repeat(source.sampler, share, limit):
            found[i] = found[i].plus(draws)
            if source.method == PLAIN and _is_precise(found):
                return
        spent[i], turns[i] = spent[i] + stopwatch.spent, turns[i] + 1
        if turns.min() >= LEAST_TURNS and _is_precise(found):
            return


def _is_precise(found: list[Sums]) -> bool:
    total = together(sums.moments() for sums in found)
    return total.error < PRECISE * total.mean
