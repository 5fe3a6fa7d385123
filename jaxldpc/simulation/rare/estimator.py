"""One estimate: pilot runs choose the samplers, and fresh samples from those give the answer."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Interval, Note, Probability
from jaxldpc.codes.circulants import symmetry
from jaxldpc.codes.code import Code
from jaxldpc.codes.graph import Graph
from jaxldpc.simulation import intervals
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.rare.erasures import ErasurePlanner
from jaxldpc.simulation.rare.llrs import Frames
from jaxldpc.simulation.rare.noisy import NoisyPlanner
from jaxldpc.simulation.rare.plan import (
    ALL,
    EDGES,
    Moments,
    OutOfTime,
    Runner,
    SamplingPlan,
    Stratum,
    Sums,
    Unseen,
    floor_bands,
    interval,
    together,
)
from jaxldpc.simulation.rare.result import LEAST_EACH, PLAIN, Estimate, Sampling
from jaxldpc.simulation.sampler import Progress, Stop, label, located
from jaxldpc.values.channels import Channel, Erasure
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
_TOY_BHATTACHARYYA = 0.7

FEW, MATTERS = 20, 0.1
"""A sampler with this share of the probability needs so many effective failures.

With a k-th of them it is more often low than high, and the upper end allows for k times what it found.
"""
EXHAUSTED = 0.7
"""A list has most of the sets that matter once this share of its weight was found twice."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the estimate from the samples so far."""

    def __init__(self, point: Estimate) -> None:
        super().__init__()
        self.point = point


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
    runner = Runner(budget.anew(seconds), max(min(GRACE, seconds), overtime), entropy, threads, progress)
    planner = _planner(experiment, runner)
    pilot, plan = Sums(), SamplingPlan([Stratum(PLAIN, planner.plain, 1.0)])
    with suppress(OutOfTime):
        runner.stage = "plain frames"
        for draws in runner.repeat(planner.plain, PLAIN_SHARE):
            pilot = pilot.plus(draws)
            if pilot.failures.sum() >= PLAIN_FAILURES:
                break
        else:
            plan = planner.plan(symmetry(Code(experiment.graph.matrix(), experiment.punctured)))
    found = [Sums()] * len(plan.strata)

    def point() -> Estimate:
        summary = _Summary(plan, found, pilot, experiment.graph.n, tail)
        return summary.estimate(runner.budget.spent, **{unit.name: level})

    try:
        with suppress(OutOfTime):
            _sample(plan, found, runner)
        with suppress(OutOfTime):
            for i, stratum in enumerate(plan.strata):
                while overtime and found[i].samples < LEAST_EACH:
                    (draws,) = runner.repeat(stratum.draw, share=0)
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
    link = Link(channel.noise_unit, decoder=decoder).at(float(channel.noise_at(_TOY_BHATTACHARYYA)))
    runner = Runner(Budget(0.0), math.inf, (0,), 1, None)
    planner = _planner(Experiment(Graph.from_matrix(ring), link), runner)
    for draw in planner.plain, *(stratum.draw for stratum in planner.plan(symmetry(Code(ring))).strata):
        list(runner.repeat(draw, share=0))


def _planner(experiment: Experiment, runner: Runner) -> ErasurePlanner | NoisyPlanner:
    """All that differs between channels. It draws `plain` frames, and runs the pilots that make a `plan`."""
    if not isinstance(experiment.channel, Erasure):
        return NoisyPlanner(Frames(experiment, runner))
    if experiment.decoder != PEELING:
        raise InputError("rare erasures are estimated under peeling, not under maximum likelihood")
    if experiment.counted is not None:
        raise InputError("rare erasures are estimated for all bits, not for the information bits alone")
    return ErasurePlanner(experiment.graph, experiment.erasures(experiment.noise), runner)


def _sample(plan: SamplingPlan, found: list[Sums], runner: Runner) -> None:
    """Add to each stratum's sums, in place. The one that is furthest behind its share takes the next turn."""
    runner.stage, budget = "sampling", runner.budget
    shares, spent = np.array([stratum.share for stratum in plan.strata]), np.zeros(len(found))
    turns = np.zeros(len(found), int)
    while not turns.all() or not budget.is_over:
        i = int(np.argmin(spent / shares if turns.all() else turns))
        stratum, stopwatch = plan.strata[i], budget.anew()
        share, limit = (TURN, budget) if turns[i] else (0.0, runner.latest)
        for draws in runner.repeat(stratum.draw, share, limit):
            found[i] = found[i].plus(draws)
            if stratum.method == PLAIN and _is_precise(found):
                return
        spent[i], turns[i] = spent[i] + stopwatch.spent, turns[i] + 1
        if turns.min() >= LEAST_TURNS and _is_precise(found):
            return


def _is_precise(found: list[Sums]) -> bool:
    total = together(sums.moments() for sums in found)
    return total.error < PRECISE * total.mean


class _Summary:
    """Turns the samplers' sums into an estimate, with its intervals and its notes.

    ``found`` has the sums of each stratum of the plan, and ``pilot`` those of plain frames.
    """

    def __init__(self, plan: SamplingPlan, found: list[Sums], pilot: Sums, n: int, tail: float) -> None:
        self.is_finished = all(sums.samples for sums in found)
        if not self.is_finished:
            plan, found = SamplingPlan([plan.strata[0]._replace(method=PLAIN, tilts=())]), [pilot]
        self.plan, self.found, self.pilot, self.tail = plan, found, pilot, tail
        self.most = self._plainly(pilot, ALL)[1]
        """No set that was missed adds more than the plain frames allow."""
        self.sets = replace(plan.sets, unlisted=min(plan.sets.unlisted, self.most))
        self.bands = floor_bands(n)
        self.parts = {"floor": slice(self.bands), "waterfall": slice(self.bands, None)}
        self.samplings = tuple(
            Sampling(s.method, t.moments().mean, t.samples, int(t.failures.sum()), t.effective(), s.tilts)
            for s, t in zip(plan.strata, found, strict=True)
        )

    def estimate(self, seconds: float, **level: Any) -> Estimate:
        pairs = zip(self.plan.strata, self.found, strict=True)
        unseen = (
            Unseen() if any(s.sees_all and sums.effective() >= FEW for s, sums in pairs) else self.plan.unseen
        )
        seen, whole = self._seen(ALL), self._part(ALL, max(unseen), 1.0)
        high = whole["interval"][1]
        bands = np.flatnonzero(sum(sums.failures for sums in self.found))
        return Estimate(
            **level,
            **whole,
            seen_interval=seen,
            waterfall=Probability(**self._part(self.parts["waterfall"], unseen.waterfall, high)),
            floor=Probability(**self._part(self.parts["floor"], unseen.floor, high)),
            floor_bits=int(EDGES[self.bands - 1]),
            failure_sizes={int(EDGES[k]): self._moments(slice(k, k + 1)).mean for k in bands},
            samplings=self.samplings,
            sets=self.sets,
            seconds=seconds,
            notes=tuple(self._notes(seen[1], high)),
        )

    def _moments(self, chosen: slice) -> Moments:
        return together(sums.moments(chosen) for sums in self.found)

    def _plainly(self, sums: Sums, chosen: slice) -> Interval:
        return intervals.binomial(sums.failures[chosen].sum(), sums.samples, self.tail)

    def _seen(self, chosen: slice) -> Interval:
        if self.plan.strata[0].method == PLAIN:
            return self._plainly(self.found[0], chosen)
        if not any(sums.failures[chosen].any() for sums in self.found):
            return 0.0, self._plainly(self.pilot, chosen)[1]
        low, high = interval(self._moments(chosen), self.tail)
        for stratum, sums in zip(self.plan.strata, self.found, strict=True):
            shortfall = max(FEW / max(sums.effective(chosen), 1.0) - 1, 0.0)
            high += sums.moments(chosen).mean * (stratum.missing + shortfall)
        return low, float(np.clip(high, intervals.SMALLEST, 1.0))

    def _part(self, chosen: slice, unseen: float, ceiling: float) -> dict[str, Any]:
        """The fields of a `Probability`."""
        low, high = self._seen(chosen)
        high = max(high, min(high + unseen, self.most))
        ends = float(min(low, ceiling)), float(min(high, ceiling))
        return {
            "probability": min(self._moments(chosen).mean, 1.0),
            "evidence": "estimated",
            "interval": ends,
        }

    def _notes(self, seen_high: float, high: float) -> Iterator[Note]:
        total, sets = self._moments(ALL).mean, self.sets
        if not self.is_finished:
            yield Note("too_short", "the time was too short for an estimate: these are plain frames")
            return
        if not any(sampling.failures for sampling in self.samplings):
            yield Note(
                "nothing-seen", "no sampler saw a failure, so the upper end is that of plain simulation"
            )
            return
        if max(high - seen_high, sets.unlisted) > MATTERS * seen_high:
            yield Note(
                "unlisted_sets",
                f"the failures that were met come to at most {seen_high:.2g}. With a set that every sampler "
                f"could have missed, the upper end is {high:.2g}. Only up to "
                f"{sets.complete} bits is every stopping set and codeword known: one of {sets.complete + 1} "
                f"bits could add {sets.unlisted:.2g}",
            )
        if not total:
            yield Note("underflow", f"the estimate is under {intervals.SMALLEST:g}, and is given as 0")
            return
        for sampling in self.samplings:
            if sampling.probability >= MATTERS * total and sampling.effective < FEW:
                yield Note(
                    "few-samples",
                    f"{sampling.probability / total:.0%} of the estimate rests on {sampling.effective:.1f} "
                    f"effective samples ({sampling.method}), and such an estimate is more often too low than "
                    "too high: allow more time",
                )
        floor = self._moments(self.parts["floor"]).mean
        if sets.met_again is not None and sets.met_again < EXHAUSTED and floor >= MATTERS * total:
            yield Note(
                "sets-not-exhausted",
                f"only {sets.met_again:.0%} of the listed sets' weight was met twice, so many sets are not "
                "listed, and the floor leans on the sampling of those",
            )
        for name, chosen in self.parts.items():
            part = self._moments(chosen)
            if 0 < part.mean < MATTERS * total and part.error * FEW**0.5 > part.mean:
                yield Note("rough-part", f"the {name} alone rests on few samples, and may be too low")
