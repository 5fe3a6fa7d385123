"""`search`: from a requirement to a verified matrix. Heavy imports wait until its input has passed."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxldpc.base import files, valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.searching.goal import Goal
from jaxldpc.values import decoders
from jaxldpc.values.channels import Channel

if TYPE_CHECKING:
    from jaxldpc.results import Search

DEFAULT_SECONDS = 600.0


def search(
    *,
    n: int | Iterable[int],
    k: int | None = None,
    epsilon: float | None = None,
    sigma: float | None = None,
    ebn0: float | None = None,
    esn0: float | None = None,
    crossover: float | None = None,
    channel: str | Channel | None = None,
    target: float | None = None,
    rate: float | None = None,
    max_var_degree: int,
    max_check_degree: int,
    circulant: int | None = None,
    puncture: bool = False,
    encodable: bool = False,
    max_edges: int | Iterable[int] | None = None,
    min_var_degree: int | None = None,
    girth: int | None = None,
    decoder: str | decoders.Decoder | None = None,
    iterations: int = decoders.ITERATIONS,
    count: str = "all",
    time_limit: float = DEFAULT_SECONDS,
    seed: int = 0,
    out: files.PathLike | None = None,
    padding: bool = True,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> "Search":
    """The highest-rate matrix that can be shown, within ``time_limit`` seconds, to meet ``target``.

    Verified means that the 95% upper bound on the block failure probability, from fresh frames and counting
    every failure, is under the target. Where the target is too low to simulate, the matrix's probability is
    estimated by importance sampling, and the result says so. Ctrl-C returns the best so far. The work done
    depends on the clock as well as on the seed.

    The last n − k columns are independent, or a note says why not.

    Args:
        n: The bits that are sent. Several rising lengths ask for a nested family, whose members are the first
            columns of one matrix. That needs ``k``, ``channel``, ``target`` and no level.
        k: The information bits, in place of ``rate``.
        epsilon, sigma, ebn0, esn0, crossover: One is the channel's level. Eb/N0 is in dB, at the true rate.
        channel: A name or a `Channel`, if it is not the one that the level implies. With ``rate``, ``target``
            and no level: find the worst level at which the target is met.
        target: The block failure probability to stay under.
        rate: Find the lowest probability at this true rate or more. A target is then optional.
        max_var_degree, max_check_degree: The most ones in a column, and in a row.
        circulant: Make the matrix quasi-cyclic, of blocks of this size that are zero or a shifted identity.
            1 means no structure.
        puncture: Allow punctured bits, and bits of degree 1. Use the result's ``code``, which marks them.
        encodable: Give it the parity part of Wi-Fi and 5G, with the information in the first k columns.
        max_edges, min_var_degree, girth: The most ones, the fewest in a column, and the shortest cycle.
            These and ``encodable`` need a circulant. If none is given, one is chosen. A family takes a
            ``max_edges`` for each length.
        decoder, iterations, count: On a noisy channel, what each matrix is made for and judged by.
        out: Each better matrix is written here at once, and its report beside it as NAME.report.json.
            If that is another matrix's report, the name is NAME.EXT.report.json; see ``report_file``.
        padding: Whether an alist's lists are padded with 0.
        progress: Is called with a stage's name and the share of the time that is spent.

    Raises:
        RequirementError: No matrix met the target in that time. Its ``code`` is the best that was measured,
            which is written beside ``out`` as NAME.unmet.EXT.

    >>> search(n=200, epsilon=0.3, rate=0.8, max_var_degree=4, max_check_degree=20)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    jaxldpc.base.errors.RequirementError: rate 0.8 is not below the channel's capacity, 0.7, ...
    """
    budget = Budget.of(time_limit, default=DEFAULT_SECONDS)
    goal = Goal.of(
        n=n,
        k=k,
        channel=channel,
        epsilon=epsilon,
        sigma=sigma,
        ebn0=ebn0,
        esn0=esn0,
        crossover=crossover,
        target=target,
        rate=rate,
        max_var_degree=max_var_degree,
        max_check_degree=max_check_degree,
        circulant=circulant,
        puncture=puncture,
        encodable=encodable,
        max_edges=max_edges,
        min_var_degree=min_var_degree,
        girth=girth,
        decoder=decoder,
        iterations=iterations,
        count=count,
    )
    seed, threads = valid.seed(seed), valid.threads(threads)
    from jaxldpc.files.matrix_file import padding_notes
    from jaxldpc.files.stored import search_file

    goal = goal._replace(notes=(*goal.notes, *padding_notes(out, padding)))
    if out is not None:
        search_file.check_paths(out, goal.problem.n, goal.circulant, goal.puncture)
    goal.check_attainable()
    from jaxldpc.searching.family_search import FamilySearch
    from jaxldpc.searching.level_search import LevelSearch
    from jaxldpc.searching.rate_search import RateSearch

    by_level = FamilySearch if goal.hardware.shorter else LevelSearch
    kind = by_level if math.isnan(goal.problem.level) else RateSearch
    run = kind(goal, seed, budget, threads, progress or (lambda stage, done: None))
    writer = None if out is None else search_file.Writer(out, padding)
    best = None
    try:
        for best in run.results():
            if writer:
                writer.write(best)
    except KeyboardInterrupt:
        if best is None:
            raise
        best = replace(best, interrupted=True)
    except RequirementError as error:
        if best is None:
            raise
        cause = f"The search ended early, with its best matrix so far, since a later one failed: {error}"
        best = replace(best, notes=(*best.notes, Note("ended_early", cause)))
    if best is None:
        failure = run.failure()
        failure.code = run.closest and run.closest.code
        raise writer.keep_unmet(failure, goal.circulant) if writer else failure
    best = replace(best, candidates=run.candidates)
    # Ctrl-C may have come between the matrix and its report.
    return writer.write(best) if writer else best
