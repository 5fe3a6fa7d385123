"""`search`: from its arguments to a `Requirement`, through the one loop, to the report.

Heavy imports wait until the input has passed, so that a mistake is refused at once.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxldpc.base import files, valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.results import Search
from jaxldpc.searching.schedule import LATE_SECONDS, Round, Share
from jaxldpc.values import decoders, posing
from jaxldpc.values.channels import Channel
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.requirement import Requirement

if TYPE_CHECKING:
    from jaxldpc.searching.judge import Verdict
    from jaxldpc.searching.standing import Standing

DEFAULT_SECONDS = 600.0
CODEWORD_SECONDS = 0.2
"""The least time to look for a result's lightest codewords."""
MOST_BOUNDED = 0.999
_UNSEEN = Note(
    "no-failures",
    "No frame failed, so only the interval's upper end is known, and no better matrix could be told from "
    "this one. Search on a worse channel to rank them.",
)
_ESTIMATED = Note(
    "estimated",
    "Plain simulation cannot reach this probability in the time, so it is estimated by importance sampling "
    "on fresh samples, and not verified. The interval's allowance for unseen failures is a rule of thumb.",
)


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
) -> Search:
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
    unit, level = posing.level_given(
        channel, epsilon=epsilon, sigma=sigma, ebn0=ebn0, esn0=esn0, crossover=crossover
    )
    link = Link.of(unit, level, decoder, iterations, count)
    limits = Limits.of(
        max_var_degree,
        max_check_degree,
        circulant=circulant,
        puncture=puncture,
        encodable=encodable,
        min_var_degree=min_var_degree,
        girth=girth,
    )
    requirement = posing.to_search(n, k, link, target, rate, limits, max_edges, picks_z=circulant is None)
    seed, threads = valid.seed(seed), valid.threads(threads)
    from jaxldpc.files import search_file
    from jaxldpc.files.matrix_file import padding_notes

    requirement = replace(requirement, notes=(*requirement.notes, *padding_notes(out, padding)))
    if out is not None:
        search_file.check_paths(out, requirement.n, requirement.circulant, limits.puncture)
    posing.check_searchable(requirement)
    from jaxldpc.searching.standing import Standing

    standing = Standing(requirement, seed, threads, budget, progress or (lambda stage, done: None))
    writer, best = None if out is None else search_file.Writer(out, padding), None
    try:
        for verdicts in _improvements(standing):
            best = _report(standing, verdicts)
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
        failure = _failure(standing)
        failure.code = standing.closest and standing.closest.code
        raise writer.keep_unmet(failure, requirement.circulant) if writer else failure
    best = replace(best, candidates=standing.matrices)
    # Ctrl-C may have come between the matrix and its report.
    return writer.write(best) if writer else best


def _improvements(standing: "Standing") -> Iterator[list["Verdict"]]:
    """The loop: take the next matrix, judge it at each operating point, and keep it if it passes at each.

    At one point a matrix must better the best so far. Over several, the race has compared the matrices, so
    a new leader replaces the last, and one that was judged before keeps each level that it does not better.
    """
    from jaxldpc.searching.proposers import proposals

    for proposal in proposals(standing):
        assert proposal.candidate
        is_rival = standing.best and (
            len(standing.best) == 1 or proposal.candidate is standing.best[-1].candidate
        )
        verdicts: list[Verdict] = []
        for i, (judge, time) in enumerate(zip(standing.judges, _times(standing, proposal.time), strict=True)):
            standing.report("Estimating" if judge.is_estimating else "Simulating")
            best = standing.best[i] if is_rival else None
            verdict = judge.verdict(proposal.candidate.member(judge.n), time, best)
            if verdict and i == 0:
                proposal.verdict = verdict
                standing.record(proposal)
            kept = verdict if verdict and verdict.is_best else best
            if kept is None:
                break
            verdicts.append(kept)
        else:
            if not is_rival or any(new is not old for new, old in zip(verdicts, standing.best, strict=True)):
                standing.keep(verdicts)
                yield verdicts


def _times(standing: "Standing", time: Round) -> Iterator[Round]:
    """For each point's evidence. Several share a little time, or for the last matrix all that is left."""
    budget, points = standing.budget, len(standing.judges)
    if points == 1:
        yield time
        return
    seconds = budget.left if budget.done > 1 - Share.LAST_MEMBERS else Share.EARLY_MEMBERS * budget.seconds
    for left in range(points, 0, -1):
        yield time._replace(seconds=max(seconds, LATE_SECONDS) / points, tests=left)


def _report(standing: "Standing", verdicts: list["Verdict"]) -> Search:
    """The whole matrix's result, with a family's members."""
    asked = standing.asked
    points = tuple(
        point._replace(link=verdict.link) for point, verdict in zip(asked.points, verdicts, strict=True)
    )
    if len(points) == 1:
        return _result(standing, replace(asked, points=points), verdicts[0])
    k = asked.least_k or 0
    *shorter, whole = members = tuple(
        _result(standing, Requirement((point,), shape.limits, k / point.n), verdict)
        for point, shape, verdict in zip(points, asked.shape(k).members, verdicts, strict=True)
    )
    notes = tuple(
        Note(note.code, f"At n = {member.problem.n:,}: {note.message}")
        for member in shorter
        for note in member.notes
        if note not in whole.notes
    )
    return replace(whole, problem=replace(asked, points=points), members=members, notes=whole.notes + notes)


def _result(standing: "Standing", requirement: Requirement, verdict: "Verdict") -> Search:
    """At one operating point, with the bounds there and the matrix's lightest codewords."""
    from jaxldpc.floors.codewords import lightest_words, word_report
    from jaxldpc.model.bounds import bounds_on

    candidate, link, test = verdict.candidate, verdict.link, verdict.test
    assert test
    rate, noise = candidate.k / requirement.n, requirement.noise(candidate.k)
    notes = () if test.evidence == "verified" else (_ESTIMATED, *test.notes)
    notes += (_UNSEEN,) if requirement.rate and not test.probability else ()
    time = standing.budget.anew(max(Share.CODEWORDS * standing.budget.seconds, CODEWORD_SECONDS))
    words = lightest_words(candidate.code, time, standing.threads)
    floor = words.floor(link.channel, noise)
    notes += word_report(words, floor, test.positive).notes + candidate.notes + standing.asked.notes
    return Search(
        problem=requirement,
        seed=standing.seed,
        matrix=candidate.graph.matrix(),
        node_counts=candidate.graph.counts(),
        rank=candidate.graph.n - candidate.k,
        rate=rate,
        verified=test.evidence == "verified",
        probability=test.probability,
        interval=test.interval,
        frames=test.frames,
        failures=test.failures,
        simulation_seed=test.seed,
        bounds=bounds_on(
            link.channel, requirement.n, noise, requirement.target or min(test.positive, MOST_BOUNDED), rate
        ),
        candidates=standing.matrices,
        notes=notes + link.decoder.notes_on(link.channel, noise),
        estimate=test.estimate,
        punctured=tuple(range(candidate.punctured)),
        circulant=requirement.circulant,
        iterations=link.decoder.iterations,
        decoder=link.decoder.name,
        decoder_settings=link.decoder.settings(),
        count=link.count,
        lightest_words=words,
        codeword_floor=floor if words.counts else None,
        crossing=verdict.crossing,
    )


def _failure(standing: "Standing") -> RequirementError:
    """Why there is no result, with the lowest probability reached."""
    asked, within = standing.asked, f"within {standing.budget.seconds:g} s"
    rate, target, given = asked.rate, asked.target, asked.limits.on_base
    if asked.sought == "level" and standing.closest:  # any matrix meets the target at some level
        return RequirementError(
            f"no level was shown to meet {target:g} {within}: raise time_limit or the target."
        )
    remedies = {
        "raise the target": target,
        "lower the rate": rate,
        f"raise n, {asked.better_channel}, allow more degrees": True,
        "lower circulant": asked.circulant,
        f"loosen {' or '.join(given)}": given,
    }
    relax = ", ".join(remedy for remedy, applies in remedies.items() if applies)
    if standing.lowest < math.inf:
        outcome = f"shown to meet {target:g}" if target else "measured"
        return RequirementError(
            f"no matrix was {outcome} {within}; the lowest probability reached is {standing.lowest:.3g}. "
            f"To relax it: raise time_limit, {relax}.",
            standing.lowest,
        )
    if standing.refused:
        return RequirementError(
            f"no lift kept {' and '.join(given)} {within}: loosen {' or '.join(given)}, or raise n or "
            "time_limit"
        )
    if standing.is_cut_short:
        return RequirementError(f"no matrix was measured {within}: raise time_limit")
    wanted = f"rate {rate:g}" if rate else "positive rate"
    purpose = f" for the target {target:g}" if target else ""
    return RequirementError(f"no code of {wanted} with these degrees was found{purpose}: {relax}")
