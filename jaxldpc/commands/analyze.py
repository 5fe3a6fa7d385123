"""`analyze`: all that can be said about an ensemble or a matrix.

Heavy imports wait until the input has passed, so that a mistake is refused at once.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import ONLY_MATRICES_MATCH, InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.results import Analysis, MatrixAnalysis
from jaxldpc.values import channels, decoders
from jaxldpc.values.link import Link, usual_channel
from jaxldpc.values.pair import AnyEnsemble, checked_any
from jaxldpc.values.protograph import Protograph

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code, Member

TIME_LIMIT = 600.0
WORD_EFFORT = 0.5
"""About the seconds of the search for codewords."""


def analyze(
    source: Any,
    n: int | None = None,
    epsilon: float | None = None,
    s_min: int = 1,
    metric: str = "block",
    model: str = valid.DEFAULT_MODEL,
    *,
    sigma: float | None = None,
    ebn0: float | None = None,
    esn0: float | None = None,
    crossover: float | None = None,
    channel: str | channels.Channel | None = None,
    decoder: str | decoders.Decoder | None = None,
    iterations: int = decoders.ITERATIONS,
    count: str = "all",
    quick: bool = False,
    sent: int | None = None,
    shorten: int = 0,
    stopping_sets: int | None = None,
    time_limit: float = TIME_LIMIT,
    progress: Callable[[str, float], None] | None = None,
) -> Any:
    """An `Analysis` of an ensemble or a `Protograph`, or a `MatrixAnalysis` of a matrix or a `Code`.

    An ensemble gets its rate, threshold and critical points; with ``n``, its node counts; with a level too,
    a prediction. The notes say where that should not be trusted. A matrix gets its lightest codewords, and
    the prediction for its protograph if it has one, and else for its degrees.
    An option that changes nothing gets a note. It works whether or not JAX is in 64-bit mode.

    Args:
        epsilon, sigma, ebn0, esn0, crossover: One is the level. It or ``channel`` picks the channel.
        s_min, metric, model: As in `erasure_probability`.
        decoder, iterations, count: Predict for this decoder, as `error_probability` does. The analysis then
            has ``column_errors`` and ``advice``. A `Protograph` has 100 iterations of sum-product by default.
        quick: Leave out the search for codewords, and the advice.
        sent, shorten: Analyse the code that `Code.matched` gives. The model then knows the mother's blocks,
            even where only a part of one is shortened or sent.
        stopping_sets: Search a matrix exhaustively for those up to this size.
        time_limit: The seconds for the work on a matrix, and for the advice.

    >>> round(analyze(jl.Ensemble.regular(3, 6), n=1024, epsilon=0.36).prediction.floor, 5)
    0.00541
    """
    levels = {"epsilon": epsilon, "sigma": sigma, "ebn0": ebn0, "esn0": esn0, "crossover": crossover}
    if decoder is not None and all(level is None for level in levels.values()):
        channel = usual_channel(decoder, channel)
    unit, level = channels.level_given(channel, **levels)
    link = Link.for_model(
        unit, level, decoder, iterations, count, s_min, metric, model, isinstance(source, Protograph)
    )
    budget, progress = Budget.of(time_limit), progress or (lambda stage, done: None)
    n, unused = valid.untraced("n", n), list(link.notes)
    if level is None:
        reason = "with no level there is no prediction, and only a plotted curve uses it"
        unused += [no_effect("metric", reason)] * (metric != "block")
        unused += [no_effect("model", reason)] * (link.is_peeled and not isinstance(model, valid.Default))
    if not isinstance(source, AnyEnsemble | Protograph):
        from jaxldpc.codes.code import as_code, member_of

        if stopping_sets is not None:
            stopping_sets = valid.whole("stopping_sets", stopping_sets, 1, valid.MAX_SET_SIZE)
        member = member_of(code := as_code(source, n), sent, shorten)
        progress("Starting", 0.0)
        code = member.code if member else code
        found = _of_matrix(code, member, link, stopping_sets, quick, budget, progress)
        return replace(found, notes=(*found.notes, *unused))
    if valid.is_matched(sent, shorten):
        raise InputError(ONLY_MATRICES_MATCH)
    if stopping_sets is not None:
        raise InputError("stopping_sets needs a matrix, not an ensemble: build one first")
    if level is not None and n is None:
        raise InputError(f"a prediction at {unit.name} needs the block length n as well")
    if n is None and s_min != 1:
        unused.append(no_effect("s_min", "stopping sets are counted only at a block length n"))
    if time_limit != TIME_LIMIT and not link.real_decoder:
        unused.append(no_effect("time_limit", "only the work on a matrix is timed"))
    e = source.with_base(source.whole()) if isinstance(source, Protograph) else checked_any(source)
    n = None if n is None else valid.length(n)
    progress("Starting", 0.0)
    from jaxldpc.optimize.advice import advised
    from jaxldpc.predict import predictor_for

    analysis = predictor_for(link).analysis(e, n)
    return (analysis if quick else advised(analysis, budget, progress)).noted(*unused)


def _of_matrix(
    code: "Code",
    member: "Member | None",
    link: Link,
    set_size: int | None,
    is_quick: bool,
    budget: Budget,
    progress: Callable[[str, float], None],
) -> MatrixAnalysis:
    """Its structure, its stopping sets, its ensemble's analysis, and then its lightest codewords."""
    from jaxldpc.codes.circulants import find_lift
    from jaxldpc.decoding.encoder import xors_per_bit
    from jaxldpc.floors.codewords import lightest_words, word_report
    from jaxldpc.optimize.advice import advised
    from jaxldpc.predict import matrices, predictor_for

    predictor, threads, facts = predictor_for(link), valid.threads(None), matrices.inspect(code, budget)
    notes = list(member.notes()) if member else []
    if facts.rank is None:
        message = "The rank is out of reach in time or memory, and so is the true rate."
        notes.append(Note("rank_unknown", message))
    xors = xors_per_bit(code, facts.k, budget) if facts.k else None
    if facts.k and xors is None:
        notes.append(Note("encoder_unknown", "The cost of encoding is out of reach in time or memory."))
    epsilon = link.level if link.has_level and link.channel == channels.ERASURE else None
    sets = matrices.small_sets(code, set_size, epsilon, budget, threads, progress) if set_size else None
    ensemble: Analysis | None
    try:
        e, on_origin = matrices.ensemble_for(code, facts, member, link)
        notes += on_origin
        ensemble = predictor.analysis(e, facts.n - facts.punctured, facts.rate)
        ensemble = ensemble if is_quick else advised(ensemble, budget, progress)
        notes += ensemble.notes
        notes += matrices.comparison(code, ensemble, predictor, budget)
    except InputError as cause:
        ensemble = None
        notes.append(Note("no_ensemble", f"The ensemble model does not apply to this matrix: {cause}."))
    if sets and sets.searched != set_size:
        message = (
            f"The stopping-set search is complete only up to {sets.searched} bits: "
            "it reached its time limit or its cap on sets."
        )
        notes.append(Note("search_incomplete", message))
    lift, words, floor = find_lift(code), None, None
    if not is_quick:
        words = lightest_words(code, budget, threads, effort=WORD_EFFORT)
        rate = facts.rate or (facts.n - facts.checks) / (facts.n - facts.punctured)
        if link.has_level and words.counts and (rate > 0 or not link.unit.needs_rate):
            floor = words.floor(link.channel, link.noise(rate))
        point = ensemble.resolved if ensemble and link.metric == "block" else None
        notes += word_report(words, floor, point.probability if point else None).notes
    return MatrixAnalysis(facts, ensemble, sets, tuple(notes), lift.z if lift else None, xors, words, floor)
