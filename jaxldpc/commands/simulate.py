"""`simulate`: Monte-Carlo error rates of a matrix or an ensemble."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from jaxldpc.base import files, valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.commands.experiments import (
    counting_information,
    design_rate,
    experiment_of,
    lifted,
    members_of,
    retransmitting,
    true_rate,
)
from jaxldpc.commands.measuring import Counter, Estimator
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.result import Simulation
from jaxldpc.simulation.tally import Progress
from jaxldpc.values import channels, decoders
from jaxldpc.values.multi_edge import MultiEdge

DEFAULT_FAILURES, DEFAULT_FRAMES, MAX_FRAMES = 100, 10**7, 10**15
TARGET_FAILURES = 400
HARQ_FRAMES = 10**5
"""By default. A throughput curve is mostly of levels at which no frame is lost."""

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
        target, unit = valid.target(target), decoders.usual_channel(decoder, channel).usual_unit
    levels = [] if given is None else [unit.checked(value) for value in valid.several(given)]
    chosen, is_all = decoders.choose(unit.channel, decoder, iterations), _counts_all(count)
    if rare:
        _refuse_with_rare(frames=frames, failures=failures, out=out, executor=executor)
    if out is not None and isinstance(chosen, decoders.Decoder):
        from jaxldpc.files.stored.checkpoint import stored_step

        chosen = chosen.with_default_step(stored_step(out))
    frames, failures = _stopping_rule(frames, failures, target, HARQ_FRAMES if harq else DEFAULT_FRAMES)
    s_min, seed = valid.whole("s_min", s_min, 1, valid.MAX_S_MIN), valid.seed(seed)
    if harq and (rare or s_min > 1):
        raise InputError(
            f"{'rare' if rare else 's_min'} does not go with harq, which counts every failure plainly"
        )
    notes = decoders.notes(chosen, iterations)
    if threads is not None and executor is not None:
        notes += (no_effect("threads", "the executor decodes the frames"),)
    threads = valid.threads(threads)

    if members := members_of(source, n, sent, shorten, harq):
        source, n = members[-1].code, None
        notes += tuple(dict.fromkeys(note for member in members for note in member.notes()))
    source, on_lift = lifted(source, n, seed)
    experiment = experiment_of(source, n, seed, s_min, simple=not chosen.takes_repeated_edges)
    experiment = experiment._replace(channel=unit.channel, decoder=chosen)
    experiment, on_count = (experiment, ()) if is_all else counting_information(experiment, budget)
    experiment = retransmitting(experiment, members, is_all) if harq else experiment
    rate, on_rate = true_rate(experiment, budget) if unit.channel.needs_rate else (None, ())
    for level in levels:
        unit.noise(level, rate)  # a code with no rate has no Eb/N0
    result = _described(experiment, isinstance(source, MultiEdge), unit, rate, seed, rare)

    with ExitStack() as stack:
        shared: dict[str, Any] = {"experiment": experiment, "unit": unit, "rate": rate, "seed": seed}
        shared |= {"threads": threads, "progress": progress}
        saver = None if out is None else stack.enter_context(_saver(out, experiment, result, budget))
        meter = Estimator(**shared) if rare else Counter(**shared, executor=executor, saver=saver)
        try:
            budget = meter.start(budget)
            for done, level in enumerate(levels):  # each gets an equal part of what is left
                meter.measure(level, budget.anew(budget.left / (len(levels) - done)), frames, failures)
            if target is not None:
                from jaxldpc.commands.seeking import seek_level

                seek_level(meter, target, budget, frames, failures)
        except KeyboardInterrupt:
            result = replace(result, interrupted=True)
    measured = meter.points
    points = tuple(measured[level] for level in levels or sorted(measured) if level in measured)
    notes += (
        on_lift
        + on_count
        + on_rate
        + _on_saturation(experiment, points)
        + (() if result.interrupted else meter.notes)
    )
    result = replace(result, points=points, notes=notes)
    if target is None:
        return result
    from jaxldpc.commands.seeking import with_crossing

    return with_crossing(result, target, rate)


def _counts_all(count: str) -> bool:
    return valid.choice("count", count, valid.COUNTS) == "all"


def _stopping_rule(
    frames: int | None, failures: int | None, target: float | None, usual_frames: int
) -> tuple[int, int]:
    if frames is None and failures is None and target is None:
        return usual_frames, DEFAULT_FAILURES
    usual_failures = MAX_FRAMES if target is None else TARGET_FAILURES
    return (
        MAX_FRAMES if frames is None else valid.whole("frames", frames, 1, MAX_FRAMES),
        usual_failures if failures is None else valid.whole("failures", failures, 1, MAX_FRAMES),
    )


def _described(
    experiment: Experiment, counts_sent: bool, unit: channels.Unit, rate: float | None, seed: int, rare: bool
) -> Simulation:
    """The result, before it has any point."""
    sent = experiment.graph.n - len(experiment.punctured)
    return Simulation(
        points=(),
        n=sent if counts_sent else experiment.graph.n,
        s_min=experiment.s_min,
        seed=seed,
        interrupted=False,
        channel=unit.channel.name,
        unit=unit.name,
        decoder=experiment.decoder.name,
        iterations=experiment.decoder.iterations,
        rate=rate if unit.channel.usual_unit.needs_rate else None,
        estimated=rare,
        sent=sent,
        count="all" if experiment.counted is None else "information",
        decoder_settings=experiment.decoder.settings(),
        design_rate=design_rate(experiment),
        medium=unit.channel,
        harq=experiment.harq.lengths if experiment.harq else None,
    )


def _on_saturation(experiment: Experiment, points: tuple[Any, ...]) -> tuple[Note, ...]:
    """The best channel has the largest ratios."""
    noises = [point.noise for point in points]
    return experiment.decoder.notes_on(experiment.channel, min(noises)) if noises else ()


def _refuse_with_rare(**options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(
            f"`{given[0]}` is for plain simulation: an estimate runs on this machine until time_limit, "
            "and is not resumed"
        )


def _saver(out: files.PathLike, experiment: Experiment, result: Simulation, budget: Budget) -> closing[Any]:
    from jaxldpc.commands.resuming import Saver  # a run with no file need not import the formats

    return closing(Saver(out, experiment, result, budget))
