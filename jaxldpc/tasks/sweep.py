"""`sweep`: one design for each combination of n, ε and target."""

import itertools
import json
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from typing import Any

from jaxldpc.base import files, limits
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.ensembles.problem import Problem
from jaxldpc.formats.design_file import design_record
from jaxldpc.formats.journal import Journal
from jaxldpc.formats.records import Record, dumps
from jaxldpc.formats.sweep_file import COLUMNS, FORMAT_VERSION

MAX_POINTS = 100_000
_AXES = ("n", "epsilon", "target")


def sweep(
    *,
    n: int | Iterable[int],
    epsilon: float | Iterable[float],
    target: float | Iterable[float],
    max_var_degree: int | None = None,
    max_check_degree: int | None = None,
    var_degrees: Iterable[int] | None = None,
    check_degrees: Iterable[int] | None = None,
    max_lambda2: float | None = None,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
    method: str = "lp",
    starts: int = 64,
    seed: int = 0,
    out: files.PathLike | None = None,
    executor: Executor | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> list[Record]:
    """Run `design` at every combination, with one seed, and return one row each.

    A point that cannot be met is a row whose status is "unmet". The other arguments are `design`'s.

    Args:
        out: Rows are written as they finish to this name with .jsonl, and at the end with .csv too.
            Points already there are not run again.
        executor: Where to run the points. A process pool must spawn its workers, not fork them.
    """
    axes = _axis("n", n, limits.length), _axis("epsilon", epsilon, lambda v: limits.fraction("epsilon", v))
    ns, epsilons, targets = *axes, _axis("target", target, limits.target)
    if len(ns) * len(epsilons) * len(targets) > MAX_POINTS:
        raise InputError(f"the sweep has more than {MAX_POINTS:,} points")
    base = Problem.of(
        n=min(ns),
        epsilon=epsilons[0],
        target=targets[0],
        max_var_degree=max_var_degree,
        max_check_degree=max_check_degree,
        var_degrees=var_degrees,
        check_degrees=check_degrees,
        max_lambda2=max_lambda2,
        s_min=s_min,
        metric=metric,
        model=model,
    )
    starts, seed = limits.run(method, starts, seed)
    settings = {key: value for key, value in asdict(base).items() if key not in (*_AXES, "rate")}
    settings = json.loads(dumps(settings | {"method": method, "starts": starts, "seed": seed}))
    points = [(n_, e, t) for e, t, n_ in itertools.product(epsilons, targets, ns)]

    with ExitStack() as stack:
        journal = None if out is None else stack.enter_context(closing(Journal(out, settings)))
        done = {_point(row): row for row in (journal.rows if journal else [])}
        todo = [replace(base, n=p[0], epsilon=p[1], target=p[2]) for p in points if p not in done]
        report = progress or (lambda stage, fraction: None)
        report("Designs", 1 - len(todo) / len(points))
        for count, row in enumerate(stack.enter_context(closing(_rows(todo, settings, executor))), 1):
            done[_point(row)] = row
            if journal:
                journal.add(row)
            report("Designs", 1 - (len(todo) - count) / len(points))
    return [done[point] for point in points]


def design_row(problem: Problem, settings: Record) -> Record:
    """One point's row, as plain JSON values. This is what a worker runs."""
    from jaxldpc.model.bounds import rate_bounds  # the caller of a remote sweep needs no JAX
    from jaxldpc.tasks.design import solve

    row: Record = {axis: getattr(problem, axis) for axis in _AXES}
    if problem.metric == "block":
        row |= rate_bounds(**row)._asdict()
    try:
        design = solve(problem, (), settings["method"], settings["starts"], settings["seed"])
        row |= design_record(design) | {"status": "ok", "notes": [note.code for note in design.notes]}
    except RequirementError as error:
        row |= {"status": "unmet", "probability": error.probability, "message": str(error), "notes": []}
    row |= {"format_version": FORMAT_VERSION, "settings": settings}
    return json.loads(dumps({column: row.get(column) for column in COLUMNS}))


def _rows(problems: list[Problem], settings: Record, executor: Executor | None) -> Generator[Record]:
    """The rows in the order that they finish. One point's error does not cost the others their rows."""
    if executor is None:
        yield from (design_row(problem, settings) for problem in problems)
        return
    futures = [executor.submit(design_row, problem, settings) for problem in problems]
    try:
        for future in as_completed(futures):
            if not future.cancelled() and not future.exception():
                yield future.result()
        for future in futures:
            future.result()
    finally:
        for future in futures:
            future.cancel()


def _axis(name: str, values: Any, check: Callable[[Any], Any]) -> list[Any]:
    listed = list(dict.fromkeys(map(check, itertools.islice(limits.several(values), MAX_POINTS + 1))))
    if not listed:
        raise InputError(f"{name} has no values")
    return listed


def _point(row: Record) -> tuple[Any, ...]:
    return tuple(row[axis] for axis in _AXES)
