"""`simulate`: from a source and a `Link`, by a `Sampler`, to each level's error rate or to a crossing."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from jaxldpc.base import files, valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, Probability, no_effect
from jaxldpc.model.bounds import worst_noise
from jaxldpc.results import Simulation
from jaxldpc.simulation import crossing
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.experiment import (
    Experiment,
    experiment_of,
    members_of,
    with_count,
    with_harq,
    with_rate,
)
from jaxldpc.simulation.sampler import Progress, Sampler, Stop
from jaxldpc.values import channels, decoders
from jaxldpc.values.link import Link, usual_channel
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.protograph import Protograph

DEFAULT_FAILURES, DEFAULT_FRAMES, MAX_FRAMES = 100, 10**7, 10**15
TARGET_FAILURES = 400
HARQ_FRAMES = 10**5
"""By default. A throughput curve is mostly of levels at which no frame is lost."""
LEAST_SECONDS = 0.5
"""The levels get this long, or the time limit if that is less, even if compiling has used the time up."""
OVERTIME_SECONDS = 1.0
"""Past the limit, for the frames that are begun at a level which has finished none."""
DIGITS, PATIENCE = 5, 3
"""On the way to a target a level has so many digits, and so many times the frames that it should need."""
_LOWEST_RATE = 0.01

Levels = float | Iterable[float] | None


def simulate(
    source: Any,
    epsilon: Levels = None,
    *,
    sigma: Levels = None,
    ebn0: Levels = None,
    esn0: Levels = None,
    crossover: Levels = None,
    channel: str | channels.Channel | None = None,
    target: float | None = None,
    n: int | None = None,
    frames: int | None = None,
    failures: int | None = None,
    s_min: int = 1,
    decoder: str | decoders.Decoder | None = None,
    iterations: int = decoders.ITERATIONS,
    count: str = "all",
    sent: int | Iterable[int] | None = None,
    shorten: int = 0,
    harq: bool = False,
    rare: bool = False,
    time_limit: float | Budget | None = None,
    seed: int = 0,
    threads: int | None = None,
    out: files.PathLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Decode random frames on a matrix, a `Code`, or an `Ensemble` or `MultiEdge` of ``n`` sent bits.

    A `Protograph` is lifted once, as `build` does with this seed.

    Each level stops at ``failures`` failures or ``frames`` frames, whichever comes first; with neither,
    at 100 failures or 10⁷ frames. Frames run 512 at a time, and an ensemble draws a graph for each 512.
    The counts depend on the seed, and not on the threads, the executor or a resumption. Ctrl-C returns the
    counts so far.

    Args:
        epsilon, sigma, ebn0, esn0, crossover: One level or several. Eb/N0 is in dB, at the true rate.
        channel: A name or a `Channel`. By default, the one that the level's keyword implies.
        target: In place of levels: find the one at which the frames fail this often, as the result's
            ``crossing``. It then stops at ``failures`` near that level, 400 by default.
        s_min: A failure counts if its largest connected residue, or its wrong bits, number at least this.
        decoder: For erasures "peeling", the default, or "ml", maximum likelihood. On a noisy channel a
            `Decoder`, or "layered" sum-product, the default; "flooding"; "min-sum"; or "offset-min-sum".
        iterations: The cap on a noisy channel's decoder, if that is given by name.
        count: "information" lets a frame fail only by the columns in `Code.information`.
        sent, shorten: Rate matching, as in `Code.matched`.
        harq: Incremental redundancy. ``sent`` lists rising lengths, and a frame that fails gets the bits up
            to the next. A point's ``probability`` is then the loss that remains, beside its ``throughput``
            and ``mean_transmissions``. Eb/N0 is at the rate of the first length, and a level
            stops at 10⁵ frames by default.
        rare: Estimate a matrix's failure probability by importance sampling, to 1e-12 and below. The
            points then depend on the clock as well as on the seed.
        time_limit: The seconds for all levels together. By default there is none, or 60 with ``rare``.
        out: The counts are saved to this JSON file as they grow. Those already there are not run again.
        executor: Where to decode, in place of threads. A process pool must spawn its workers, not fork them.

    >>> simulate(jl.Ensemble.regular(3, 6), 0.6, n=1000, frames=1000).points[0].probability
    1.0
    >>> round(simulate([[1, 1]], target=0.01, channel="erasure").crossing.level, 2)
    0.1
    >>> point = simulate([[1, 1, 0], [1, 0, 1]], 0.5, sent=[1, 2, 3], harq=True, frames=10**5).points[0]
    >>> round(4 * point.mean_transmissions) / 4, round(point.throughput, 1), round(point.probability, 1)
    (1.75, 0.5, 0.1)
    """
    budget = Budget.of(time_limit, valid.RARE_SECONDS if rare else math.inf)
    unit, given = channels.level_given(
        channel, epsilon=epsilon, sigma=sigma, ebn0=ebn0, esn0=esn0, crossover=crossover
    )
    if target is None and given is None:
        raise InputError(f"{channels.ASK_FOR_LEVEL}; or a target, to find the level that reaches it")
    if target is not None:
        if given is not None:
            raise InputError(f"target finds the level itself: give it or {unit.name}, not both")
        target, unit = valid.target(target), usual_channel(decoder, channel).usual_unit
    levels = [] if given is None else [unit.checked(value) for value in valid.several(given)]
    link, seed = Link.of(unit, None, decoder, iterations, count, s_min), valid.seed(seed)
    if rare:
        _refuse_with_rare(frames=frames, failures=failures, out=out, executor=executor)
    if harq and (rare or link.s_min > 1):
        raise InputError(
            f"{'rare' if rare else 's_min'} does not go with harq, which counts every failure plainly"
        )
    stop = _stopping_rule(frames, failures, target, HARQ_FRAMES if harq else DEFAULT_FRAMES)
    if out is not None:
        from jaxldpc.simulation import resuming  # a run with no file need not import the formats

        link = resuming.as_stored(link, out)
    notes = link.notes
    if threads is not None and executor is not None:
        notes += (no_effect("threads", "the executor decodes the frames"),)
    threads = valid.threads(threads)

    experiment, on_source = _experiment(source, link, n, sent, shorten, harq, seed, budget)
    links = [link.with_level(level) for level in levels]
    for each in links:
        each.noise(experiment.rate)  # a code with no rate has no Eb/N0
    result = _described(experiment, isinstance(source, MultiEdge), seed, rare)

    with ExitStack() as stack:
        sampler: Sampler
        if rare:
            from jaxldpc.simulation.rare import Estimator

            sampler = Estimator(experiment, seed, threads, progress)
        else:
            store = None
            if out is not None:
                store = stack.enter_context(closing(resuming.Saver(out, experiment, result, budget)))
            sampler = Counter(experiment, seed, threads, progress, executor, store)
        try:
            if budget.seconds < math.inf:
                sampler.prepare()
            budget = budget.anew(max(budget.left, min(LEAST_SECONDS, budget.seconds)))
            stop = stop._replace(
                budget=budget, overtime=None if rare else budget.anew(budget.left + OVERTIME_SECONDS)
            )
            for done, each in enumerate(links):  # each gets an equal part of what is left
                sampler.measure(each, stop._replace(budget=budget.anew(budget.left / (len(links) - done))))
            if target is not None:
                _seek(sampler, target, stop, rare)
        except KeyboardInterrupt:
            result = replace(result, interrupted=True)

    measured = sampler.points
    links = links or sorted(measured, key=lambda each: each.level)
    points = tuple(measured[each] for each in links if each in measured)
    notes += on_source
    if points:  # the best channel has the largest LLRs
        notes += link.decoder.notes_on(link.channel, min(point.noise for point in points))
    result = replace(result, points=points, notes=notes + (() if result.interrupted else sampler.notes))
    return result if target is None else _with_crossing(result, target, experiment.rate)


def _experiment(
    source: Any, link: Link, n: int | None, sent: Any, shorten: Any, harq: bool, seed: int, budget: Budget
) -> tuple[Experiment, tuple[Note, ...]]:
    """The source as it is sent: matched to its rate, or lifted. The notes say what was made of it."""
    notes: tuple[Note, ...] = ()
    if members := members_of(source, n, sent, shorten, harq):
        source, n = members[-1].code, None
        notes = tuple(dict.fromkeys(note for member in members for note in member.notes()))
    if isinstance(source, Protograph):  # its rows have an order, which only a matrix keeps
        from jaxldpc.commands.build import build

        if n is None:
            raise InputError("simulating a protograph needs the block length n")
        message = f"The protograph was lifted once, as `build` does with seed {seed}."
        source = build(source, n, seed=seed).code
        notes = (Note("one_lift", f"{message} Other lifts have other floors."),)
    experiment, on_count = with_count(experiment_of(source, link, n, seed), budget)
    experiment, on_rate = with_rate(with_harq(experiment, members) if harq else experiment, budget)
    return experiment, notes + on_count + on_rate


def _seek(sampler: Sampler, target: float, stop: Stop, is_timed: bool) -> None:
    """Measure near the level that reaches the target. ``is_timed`` says that only time ends a measurement."""
    experiment, link, rate = sampler.experiment, sampler.experiment.link, sampler.experiment.rate
    if link.unit.needs_rate and not rate:
        raise InputError("Eb/N0 needs a positive rate, and this code has no information bit")

    def measure(noise: float, failures: int, expected: float) -> Probability | None:
        if stop.budget.is_over:
            return None
        at = link.with_level(float(f"{link.unit.level(noise, rate):.{DIGITS}g}"))
        if is_timed:  # half of the time is left for the way to the target
            return sampler.measure(at, Stop(stop.budget.share(failures / stop.failures / 2)))
        frames = min(stop.frames, math.ceil(PATIENCE * failures / expected))
        if known := sampler.points.get(at):
            frames, failures = frames + known.frames, failures + known.failures
        return sampler.measure(at, stop._replace(frames=frames, failures=failures))

    # At the start even the best code of this rate fails half of the time.
    whole = experiment.harq.k / experiment.sent if experiment.harq else rate or experiment.design_rate
    start = worst_noise(link.channel, experiment.sent, 0.5, max(whole, _LOWEST_RATE))
    crossing.seek(measure, link.channel, experiment.sent, target, stop.failures, start)


def _with_crossing(result: Simulation, target: float, rate: float | None) -> Simulation:
    found = crossing.bracket(list(result.points), target)
    if found is None:
        message = (
            f"No level was found for {target:g}: the points do not show a rate on each side of it. "
            "Allow more time or frames."
        )
        return replace(result, notes=(*result.notes, Note("target_not_reached", message)))
    level = found.crossing(target, result.link.unit, rate, result.points[0].evidence)
    return replace(result, crossing=level._replace(efficiency=None) if result.harq else level)


def _stopping_rule(frames: int | None, failures: int | None, target: float | None, usual_frames: int) -> Stop:
    if frames is None and failures is None and target is None:
        return Stop(frames=usual_frames, failures=DEFAULT_FAILURES)
    usual_failures = MAX_FRAMES if target is None else TARGET_FAILURES
    return Stop(
        frames=MAX_FRAMES if frames is None else valid.whole("frames", frames, 1, MAX_FRAMES),
        failures=usual_failures if failures is None else valid.whole("failures", failures, 1, MAX_FRAMES),
    )


def _described(experiment: Experiment, counts_sent: bool, seed: int, rare: bool) -> Simulation:
    """The result, before it has any point."""
    link = experiment.link
    return Simulation(
        points=(),
        n=experiment.sent if counts_sent else experiment.graph.n,
        s_min=link.s_min,
        seed=seed,
        interrupted=False,
        channel=link.channel.name,
        unit=link.unit.name,
        decoder=link.decoder.name,
        iterations=link.decoder.iterations,
        rate=experiment.rate if link.channel.usual_unit.needs_rate else None,
        estimated=rare,
        sent=experiment.sent,
        count="all" if experiment.counted is None else "information",
        decoder_settings=link.decoder.settings(),
        design_rate=experiment.design_rate,
        link=link,
        harq=experiment.harq.lengths if experiment.harq else None,
    )


def _refuse_with_rare(**options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(
            f"`{given[0]}` is for plain simulation: an estimate runs on this machine until time_limit, "
            "and is not resumed"
        )
