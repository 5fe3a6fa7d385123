"""`analyze`: all that can be said about an ensemble or a matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, overload

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import ONLY_MATRICES_MATCH, InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.model.probability import Model
from jaxldpc.predict import Assessor
from jaxldpc.predict.advice import advised
from jaxldpc.predict.decoded import assessor_under
from jaxldpc.results import Analysis, MatrixAnalysis
from jaxldpc.values import channels, decoders
from jaxldpc.values.link import Link, usual_channel
from jaxldpc.values.pair import AnyEnsemble, checked_any
from jaxldpc.values.protograph import Protograph

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code

TIME_LIMIT = 600.0
WORD_EFFORT = 0.5
"""About the seconds of the search for codewords."""


@overload
def analyze(
    source: AnyEnsemble | Protograph,
    n: int | None = ...,
    epsilon: float | None = ...,
    s_min: int = ...,
    metric: str = ...,
    model: str = ...,
    *,
    sigma: float | None = ...,
    ebn0: float | None = ...,
    esn0: float | None = ...,
    crossover: float | None = ...,
    channel: str | channels.Channel | None = ...,
    decoder: str | decoders.Decoder | None = ...,
    iterations: int = ...,
    count: str = ...,
    quick: bool = ...,
) -> Analysis: ...


@overload
def analyze(
    source: Any,
    n: int | None = ...,
    epsilon: float | None = ...,
    s_min: int = ...,
    metric: str = ...,
    model: str = ...,
    *,
    sigma: float | None = ...,
    ebn0: float | None = ...,
    esn0: float | None = ...,
    crossover: float | None = ...,
    channel: str | channels.Channel | None = ...,
    decoder: str | decoders.Decoder | None = ...,
    iterations: int = ...,
    count: str = ...,
    quick: bool = ...,
    sent: int | None = ...,
    shorten: int = ...,
    stopping_sets: int | None = ...,
    time_limit: float = ...,
    progress: Callable[[str, float], None] | None = ...,
) -> Any: ...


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
) -> Analysis | MatrixAnalysis:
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
    level, chosen = link.level if link.has_level else None, link.real_decoder
    assessor = assessor_under(unit, Model.of(link.model, link.metric, link.s_min), chosen, count)
    run = _Run(assessor, level, quick, Budget.of(time_limit), progress or (lambda *_: None))
    n = valid.untraced("n", n)
    unused = list(link.notes)
    if level is None:
        unused += _unused_without_level(metric, model if link.is_peeled else valid.DEFAULT_MODEL)
    if not isinstance(source, AnyEnsemble | Protograph):
        if stopping_sets is not None:
            stopping_sets = valid.whole("stopping_sets", stopping_sets, 1, valid.MAX_SET_SIZE)
        found = run.matrix(source, n, stopping_sets, sent, shorten)
        return replace(found, notes=(*found.notes, *unused))
    if valid.is_matched(sent, shorten):
        raise InputError(ONLY_MATRICES_MATCH)
    if stopping_sets is not None:
        raise InputError("stopping_sets needs a matrix, not an ensemble: build one first")
    if level is not None and n is None:
        raise InputError(f"a prediction at {unit.name} needs the block length n as well")
    if n is None and s_min != 1:
        unused.append(no_effect("s_min", "stopping sets are counted only at a block length n"))
    if time_limit != TIME_LIMIT and not chosen:
        unused.append(no_effect("time_limit", "only the work on a matrix is timed"))
    e = source.with_base(source.whole()) if isinstance(source, Protograph) else checked_any(source)
    analysis = run.ensemble(e, None if n is None else valid.length(n))
    return replace(analysis, notes=(*analysis.notes, *unused))


def _unused_without_level(metric: str, model: str) -> Iterator[Note]:
    reason = "with no level there is no prediction, and only a plotted curve uses it"
    if metric != "block":
        yield no_effect("metric", reason)
    if not isinstance(model, valid.Default):
        yield no_effect("model", reason)


@dataclass(frozen=True)
class _Run:
    assessor: Assessor
    level: float | None
    is_quick: bool
    budget: Budget
    progress: Callable[[str, float], None]

    def ensemble(self, e: Any, n: int | None, true_rate: float | None = None) -> Analysis:
        analysis = self.assessor.assess(e, n, self.level, true_rate)
        return analysis if self.is_quick else advised(self.assessor, analysis, self.budget, self.progress)

    def matrix(
        self, source: Any, n: int | None, size: int | None, sent: int | None, shorten: int
    ) -> MatrixAnalysis:
        from jaxldpc.codes.circulants import find_lift
        from jaxldpc.codes.code import as_code, member_of
        from jaxldpc.commands import comparison
        from jaxldpc.decoding.encoder import xors_per_bit
        from jaxldpc.floors.inspection import inspect, small_sets

        code, assessor, budget = as_code(source, n), self.assessor, self.budget
        member = member_of(code, sent, shorten)
        code, notes = (member.code, list(member.notes())) if member else (code, [])
        facts = inspect(code, budget)
        if facts.rank is None:
            notes.append(
                Note("rank_unknown", "The rank is out of reach in time or memory, and so is the true rate.")
            )
        xors = None
        if facts.k:
            xors = xors_per_bit(code, facts.k, budget)
            if xors is None:
                notes.append(
                    Note("encoder_unknown", "The cost of encoding is out of reach in time or memory.")
                )
        epsilon, threads = assessor.erasure_probability(self.level), valid.threads(None)
        sets = None if size is None else small_sets(code, size, epsilon, budget, threads, self.progress)
        try:
            e, on_origin = assessor.standing_for(code, facts, member)
            notes += on_origin
            ensemble = self.ensemble(e, facts.n - facts.punctured, facts.rate)
            notes += ensemble.notes
            notes += comparison.notes(code, ensemble, assessor, budget)
        except InputError as cause:
            ensemble = None
            notes.append(Note("no_ensemble", f"The ensemble model does not apply to this matrix: {cause}."))
        if sets and sets.searched != size:
            message = (
                f"The stopping-set search is complete only up to {sets.searched} bits: "
                "it reached its time limit or its cap on sets."
            )
            notes.append(Note("search_incomplete", message))
        lift = find_lift(code)
        found = MatrixAnalysis(facts, ensemble, sets, tuple(notes), lift.z if lift else None, xors)
        return found if self.is_quick else self._with_words(found, code)

    def _with_words(self, found: MatrixAnalysis, code: "Code") -> MatrixAnalysis:
        from jaxldpc.floors.codewords import lightest_words, word_report

        words = lightest_words(code, self.budget, valid.threads(None), effort=WORD_EFFORT)
        unit, facts, ensemble, floor = self.assessor.unit, found.matrix, found.ensemble, None
        rate = facts.rate or (facts.n - facts.checks) / (facts.n - facts.punctured)
        if self.level is not None and words.counts and (rate > 0 or not unit.needs_rate):
            floor = words.floor(unit.channel, unit.noise(self.level, rate))
        point = ensemble.resolved if ensemble and ensemble.metric == "block" else None
        notes = word_report(words, floor, point.probability if point else None).notes
        return replace(found, lightest_words=words, codeword_floor=floor, notes=(*found.notes, *notes))
