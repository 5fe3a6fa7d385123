"""`analyze`: all that can be said about an ensemble or a matrix."""

from collections.abc import Callable
from typing import Any, overload

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.pair import Ensemble, checked
from jaxldpc.model.approximation import Model
from jaxldpc.results import Analysis, MatrixAnalysis, Note
from jaxldpc.tasks.assessment import assess


@overload
def analyze(
    source: Ensemble,
    n: int | None = ...,
    epsilon: float | None = ...,
    s_min: int = ...,
    metric: str = ...,
    model: str = ...,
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
    model: str = "scaling",
    *,
    stopping_sets: int | None = None,
    time_limit: float = 600.0,
    progress: Callable[[str, float], None] | None = None,
) -> Analysis | MatrixAnalysis:
    """An `Analysis` of an `Ensemble`, or a `MatrixAnalysis` of a matrix or a `Code`.

    An ensemble gets its rate, threshold and critical points; with ``n``, its node counts; with
    ``epsilon`` too, a prediction. The notes say where that should not be trusted. For a matrix,
    ``stopping_sets`` searches exhaustively up to that size, for at most ``time_limit`` seconds.
    It works whether or not JAX is in 64-bit mode.

    >>> round(analyze(Ensemble.regular(3, 6), n=1024, epsilon=0.36).prediction.floor, 5)
    0.00541
    """
    epsilon = None if epsilon is None else limits.fraction("epsilon", epsilon)
    chosen = Model.of(model, metric, s_min)
    if not isinstance(source, Ensemble):
        size = (
            None
            if stopping_sets is None
            else limits.whole("stopping_sets", stopping_sets, 1, limits.MAX_SET_SIZE)
        )
        return _matrix(
            source,
            n,
            epsilon,
            chosen,
            size,
            limits.seconds(time_limit),
            progress or (lambda stage, done: None),
        )
    if stopping_sets is not None:
        raise InputError("stopping_sets needs a matrix, not an ensemble: build one first")
    if epsilon is not None and n is None:
        raise InputError("a prediction at epsilon needs the block length n as well")
    return assess(checked(source), chosen, None if n is None else limits.length(n), epsilon)


def _matrix(
    source: Any,
    n: int | None,
    epsilon: float | None,
    model: Model,
    size: int | None,
    seconds: float,
    progress: Callable[[str, float], None],
) -> MatrixAnalysis:
    from jaxldpc.matrices.code import as_code
    from jaxldpc.matrices.inspection import inspect, small_sets  # Numba is slow to import

    code = as_code(source, n)
    facts = inspect(code, seconds)
    notes: list[Note] = []
    if facts.rank is None:
        notes.append(
            Note("rank_unknown", "The rank is out of reach in time or memory, and so is the true rate.")
        )
    try:
        if code.punctured:
            raise InputError(f"{len(code.punctured):,} bits are punctured")
        for name, side in zip(("bits", "checks"), facts.node_counts, strict=True):
            if min(side) < 2:
                raise InputError(f"it has {name} of degree {min(side)}")
        ensemble = assess(facts.node_counts.ensemble(), model, limits.length(facts.n), epsilon)
        notes += ensemble.notes
    except InputError as cause:
        ensemble = None
        notes.append(Note("no_ensemble", f"The ensemble model does not apply to this matrix: {cause}."))
    sets = None if size is None else small_sets(code, size, epsilon, seconds, limits.threads(None), progress)
    if sets and sets.searched != size:
        message = (
            f"The stopping-set search is complete only up to {sets.searched} bits: "
            "it reached its time limit or its cap on sets."
        )
        notes.append(Note("search_incomplete", message))
    return MatrixAnalysis(facts, ensemble, sets, tuple(notes))
