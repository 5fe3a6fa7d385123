"""`search`: from a requirement to a verified matrix. Heavy imports wait until its input has passed."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxldpc.base import files, limits
from jaxldpc.base.errors import RequirementError
from jaxldpc.ensembles.problem import Problem
from jaxldpc.tasks.search.budget import Budget

if TYPE_CHECKING:
    from jaxldpc.results import Search


def search(
    *,
    n: int,
    epsilon: float,
    target: float,
    max_var_degree: int,
    max_check_degree: int,
    time_limit: float = 600.0,
    seed: int = 0,
    out: files.PathLike | None = None,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> "Search":
    """The highest-rate matrix that can be shown, within ``time_limit`` seconds, to meet ``target``.

    Verified means that the 95% upper bound on the block erasure probability, from fresh frames and counting
    every failure, is under the target. Where the target is too low to simulate, the result is a prediction
    and says so. Ctrl-C returns the best so far. The work done depends on the clock as well as on the seed.

    Args:
        out: Each better matrix is written here at once, and its report beside it as NAME.report.json.
            If that is another matrix's report, the name is NAME.EXT.report.json; see ``report_file``.

    Raises:
        RequirementError: No matrix met the target in that time.
    """
    began = time.monotonic()
    problem = Problem.of(
        n=limits.whole("n", n, limits.MIN_LENGTH, limits.MAX_SEARCH_LENGTH),
        epsilon=epsilon,
        target=limits.target(target),
        max_var_degree=max_var_degree,
        max_check_degree=max_check_degree,
        model="first-passage",
    )
    seconds, seed, threads = limits.seconds(time_limit), limits.seed(seed), limits.threads(threads)
    from jaxldpc.formats import search_file

    if out is not None:
        search_file.check_paths(out)
    problem.check_attainable()
    from jaxldpc.tasks.search.ladder import Ladder

    ladder = Ladder(problem, seed, Budget(seconds, began), threads, progress or (lambda stage, done: None))
    writer = None if out is None else search_file.Writer(out)
    best, interrupted = None, False
    try:
        for best in ladder.climb():
            if writer:
                writer.write(best)
    except KeyboardInterrupt:
        if best is None:
            raise
        interrupted = True
    except RequirementError:  # a later candidate's degrees could not be joined
        if best is None:
            raise
    if best is None:
        raise RequirementError(*ladder.failure())
    best = replace(best, candidates=ladder.candidates, interrupted=interrupted)
    # Ctrl-C may have come between the matrix and its report.
    return writer.write(best) if writer else best
