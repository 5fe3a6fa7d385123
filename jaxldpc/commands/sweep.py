"""`sweep`: one design for each combination of n, the channel's level, the target and the decoder."""

import itertools
import json
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.commands.design import solve
from jaxldpc.files.design_file import design_record
from jaxldpc.files.records import FORMAT_VERSION, Record, dumps
from jaxldpc.files.sweep_file import Grid, Journal, step_in, stored_steps, unit_record
from jaxldpc.simulation.remote import as_finished
from jaxldpc.values import channels, decoders, posing
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link, modelled_decoder
from jaxldpc.values.posing import Optimiser
from jaxldpc.values.requirement import Requirement

MAX_POINTS = 100_000


def sweep(
    *,
    n: int | Iterable[int],
    epsilon: float | Iterable[float] | None = None,
    sigma: float | Iterable[float] | None = None,
    ebn0: float | Iterable[float] | None = None,
    esn0: float | Iterable[float] | None = None,
    crossover: float | Iterable[float] | None = None,
    channel: str | channels.Channel | None = None,
    target: float | Iterable[float],
    rate: float | None = None,
    max_var_degree: int | None = None,
    max_check_degree: int | None = None,
    var_degrees: Iterable[int] | None = None,
    check_degrees: Iterable[int] | None = None,
    max_lambda2: float | None = None,
    s_min: int = 1,
    metric: str = "block",
    model: str = valid.DEFAULT_MODEL,
    circulant: int | None = None,
    puncture: bool = False,
    encodable: bool = False,
    max_edges: int | None = None,
    min_var_degree: int | None = None,
    decoder: str | decoders.Decoder | None = None,
    iterations: int | Iterable[int] = decoders.ITERATIONS,
    bits: int | Iterable[int] | None = None,
    step: float | None = None,
    count: str = "all",
    method: str = "lp",
    starts: int = 64,
    seed: int = 0,
    out: files.PathLike | None = None,
    executor: Executor | None = None,
    progress: Callable[[str, float], None] | None = None,
    on_note: Callable[[Note], None] | None = None,
) -> list[Record]:
    """Run `design` at every combination, with one seed, and return one row each.

    A point that cannot be met is a row whose status is "unmet". The other arguments are `design`'s.

    Args:
        rate: With ``channel`` and no level: find the worst level that each point survives at this rate.
        iterations, bits: Further axes, which take the place of the ``decoder``'s own.
        step: For every one of ``bits``. By default each has its own, or the one that ``out`` records.
        out: Rows are written as they finish to this name with .jsonl, and at the end with .csv too.
            Points already there are not run again.
        executor: Where to run the points. A process pool must spawn its workers, not fork them.
        on_note: Called for each option that has no effect. Without it, that is a warning.

    >>> options = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6, "starts": 2}
    >>> rows = sweep(n=200, epsilon=[0.4, 0.9], target=1e-4, **options)
    >>> [row["status"] for row in rows]
    ['ok', 'unmet']
    """
    unit, given = channels.level_given(
        channel, epsilon=epsilon, sigma=sigma, ebn0=ebn0, esn0=esn0, crossover=crossover
    )
    if given is None and (rate is None or channel is None):
        raise InputError(f"{channels.ASK_FOR_LEVEL}. To find the worst level, give a channel and a rate")
    ns, targets = _axis("n", n, valid.length), _axis("target", target, valid.target)
    levels = [None] if given is None else _axis(unit.name, given, unit.checked)
    chosen = _decoders(decoder, iterations, bits, step, count, is_needed=circulant not in (None, 1))
    chosen, steps = _with_steps(chosen, unit.channel, out)
    if len(ns) * len(levels) * len(targets) * len(chosen) > MAX_POINTS:
        raise InputError(f"the sweep has more than {MAX_POINTS:,} points")
    if puncture and circulant in (None, 1):
        raise InputError("in a sweep, puncture is for a protograph: give a circulant")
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
    if isinstance(decoder, str):
        Link.for_model(unit, None, decoder)  # peeling is refused on a noisy channel
    links = [Link.for_model(unit, None, each, None, count, s_min, metric, model) for each in chosen]
    requirements = [
        posing.to_design(length, link if level is None else link.with_level(level), aim, rate, limits)
        for level, aim, link, length in itertools.product(levels, targets, links, ns)
    ]
    optimiser = Optimiser.of(requirements[0], method, starts, seed)
    for note in dict.fromkeys(note for requirement in requirements for note in requirement.notes):
        (on_note or _warn)(note)
    grid = Grid.of(settings := _settings(requirements[0], steps, optimiser))
    points = {grid.point(_place(each)): replace(each, notes=()) for each in requirements}

    with ExitStack() as stack:
        journal = None if out is None else stack.enter_context(closing(Journal(out, settings)))
        done = {grid.point(row): row for row in (journal.rows if journal else [])}
        todo = [requirement for point, requirement in points.items() if point not in done]
        report = progress or (lambda stage, fraction: None)
        report("Designs", 1 - len(todo) / len(points))
        for finished, row in enumerate(stack.enter_context(closing(_rows(todo, settings, executor))), 1):
            done[grid.point(row)] = row
            if journal:
                journal.add(row)
            report("Designs", 1 - (len(todo) - finished) / len(points))
    return [done[point] for point in points]


def _decoders(
    decoder: Any, iterations: Any, bits: Any, step: float | None, count: str, is_needed: bool
) -> list[decoders.Decoder | None]:
    """One for each width and cap, or None alone for the ideal one."""
    is_capped = decoders.is_given(iterations)
    first = modelled_decoder(decoder, None, count, is_needed or is_capped or bits is not None)
    if step is not None and bits is None:
        raise InputError("step is for fixed point: give bits too")
    if first is None:
        return [None]

    def whole_axis(name: str, values: Any) -> list[int]:
        return _axis(name, values, lambda value: valid.whole(name, value, 1, valid.MAX_ITERATIONS))

    caps = whole_axis("iterations", iterations if is_capped else first.iterations)
    widths = [{}] if bits is None else [{"bits": each, "step": step} for each in whole_axis("bits", bits)]
    return [first.changed(**width, iterations=cap) for width in widths for cap in caps]


def _with_steps(
    chosen: list[Any], channel: channels.Channel, out: files.PathLike | None
) -> tuple[list[Any], Record]:
    """The decoders, and what the settings say of their steps. A sweep that is resumed keeps its own."""
    first = chosen[0]
    if first is None or first.scale is None:
        return chosen, {"step": None}
    if out is not None and (stored := stored_steps(out)):
        resumed = [each.with_default_step(step_in(stored, each.bits)) for each in chosen]
        if all(each.step == step_in(stored, each.bits) for each in resumed):
            return [each.changed(step=each.step) for each in resumed], stored  # no longer a default
    if first.bits and not first.form.arithmetic.is_step_open:
        return chosen, {"step": first.step}
    return [each.on(channel) for each in chosen], {"step": None, "steps": first.default_steps(channel)}


def _settings(requirement: Requirement, steps: Record, optimiser: Optimiser) -> Record:
    """What all rows share, as plain JSON values."""
    link, rate = requirement.link, requirement.rate
    varied = "n", link.unit.name, "target", "decoder_settings", *["rate"] * (rate is None)
    settings = {key: value for key, value in requirement.record().items() if key not in varied}
    if link.real_decoder:
        own = link.real_decoder.settings() | steps
        settings["decoder"] = {key: value for key, value in own.items() if key not in ("iterations", "bits")}
    settings |= unit_record(link.channel.usual_unit if rate else link.unit)
    settings |= {"method": optimiser.method, "starts": optimiser.starts, "seed": optimiser.seed}
    return json.loads(dumps(settings))


def _place(requirement: Requirement) -> Record:
    """A row's values on the axes."""
    link, decoder = requirement.link, requirement.link.real_decoder
    place = {"n": requirement.n, link.unit.name: link.level, "target": requirement.target}
    return place | ({"iterations": decoder.iterations, "bits": decoder.bits} if decoder else {})


def design_row(requirement: Requirement, settings: Record) -> Record:
    """One point's row, as plain JSON values. This is what a worker runs."""
    from jaxldpc.model.bounds import bounds_on  # SciPy is slow to import

    row, link = _place(requirement), requirement.link
    try:
        design = solve(requirement, Optimiser(settings["method"], settings["starts"], settings["seed"]))
        row |= design_record(design) | {"status": "ok", "notes": [note.code for note in design.notes]}
        link = design.problem.link
    except RequirementError as error:
        row |= {"status": "unmet", "probability": error.probability, "message": str(error), "notes": []}
    rate = row.get("rate")
    if link.has_level and link.metric == "block" and (rate or not link.unit.needs_rate):
        # The columns take only the bounds on the rate, which do not depend on the code's own.
        row |= bounds_on(link.channel, requirement.n, link.noise(rate), row["target"], rate or 0.5)._asdict()
    row |= {"format_version": FORMAT_VERSION, "settings": settings}
    return json.loads(dumps({column: row.get(column) for column in Grid.of(settings).columns}))


def _warn(note: Note) -> None:
    warnings.warn(note.message, stacklevel=3)


def _rows(requirements: list[Requirement], settings: Record, executor: Executor | None) -> Generator[Record]:
    """The rows in the order that they finish. One point's error does not cost the others their rows."""
    if executor is None:
        yield from (design_row(requirement, settings) for requirement in requirements)
        return
    futures = [executor.submit(design_row, requirement, settings) for requirement in requirements]
    try:
        for future in as_finished(futures):
            if not future.cancelled() and not future.exception():
                yield future.result()
        for future in futures:
            future.result()
    finally:
        for future in futures:
            future.cancel()


def _axis(name: str, values: Any, check: Callable[[Any], Any]) -> list[Any]:
    listed = list(dict.fromkeys(map(check, itertools.islice(valid.several(values), MAX_POINTS + 1))))
    if not listed:
        raise InputError(f"{name} has no values")
    return listed
