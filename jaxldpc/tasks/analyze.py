"""`analyze`: all that can be said about an ensemble or a matrix."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, overload

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.pair import AnyEnsemble, as_pair, checked_any
from jaxldpc.model.approximation import Model
from jaxldpc.results import Analysis, MatrixAnalysis, Note
from jaxldpc.tasks.assessment import assess

if TYPE_CHECKING:
    from jaxldpc.matrices.protograph import Family


@overload
def analyze(
    source: AnyEnsemble,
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
    """An `Analysis` of an `Ensemble` or a `MultiEdge`, or a `MatrixAnalysis` of a matrix or a `Code`.

    An ensemble gets its rate, threshold and critical points; with ``n``, its node counts; with
    ``epsilon`` too, a prediction. The notes say where that should not be trusted. A matrix
    gets the prediction for its protograph if it has one, and else for its degrees. For a matrix,
    ``stopping_sets`` searches exhaustively up to that size, for at most ``time_limit`` seconds.
    It works whether or not JAX is in 64-bit mode.

    >>> round(analyze(Ensemble.regular(3, 6), n=1024, epsilon=0.36).prediction.floor, 5)
    0.00541
    """
    epsilon = None if epsilon is None else limits.fraction("epsilon", epsilon)
    chosen = Model.of(model, metric, s_min)
    if not isinstance(source, AnyEnsemble):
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
    return assess(checked_any(source), chosen, None if n is None else limits.length(n), epsilon)


def _matrix(
    source: Any,
    n: int | None,
    epsilon: float | None,
    model: Model,
    size: int | None,
    seconds: float,
    progress: Callable[[str, float], None],
) -> MatrixAnalysis:
    from jaxldpc.matrices.circulants import find_lift
    from jaxldpc.matrices.code import as_code
    from jaxldpc.matrices.inspection import inspect, small_sets  # Numba is slow to import
    from jaxldpc.matrices.protograph import family_of

    code = as_code(source, n)
    facts = inspect(code, seconds)
    notes: list[Note] = []
    if facts.rank is None:
        notes.append(
            Note("rank_unknown", "The rank is out of reach in time or memory, and so is the true rate.")
        )
    try:
        family = family_of(code)
        e = as_pair(family.ensemble) if family.ensemble.kinds.is_pair else family.ensemble
        ensemble = assess(e, model, facts.n - facts.punctured, epsilon)
        notes += _origin_notes(family)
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
    lift = find_lift(code)
    return MatrixAnalysis(facts, ensemble, sets, tuple(notes), lift.z if lift else None)


def _origin_notes(family: "Family") -> Iterator[Note]:
    """Say which ensemble stands for the matrix, unless that is the plain one of its degrees."""
    e, base = family.ensemble, family.ensemble.protograph()
    cyclic = f"The matrix is quasi-cyclic with Z = {family.circulant}. " if family.circulant else ""
    if family.origin != "degrees":
        found = (
            f"its {base.shape[0]} by {base.shape[1]} protograph" if base is not None else "its kinds of node"
        )
        yield Note(
            "protograph",
            f"{cyclic}The prediction is for random lifts of {found}. A chosen lift has a lower floor.",
        )
    elif not e.kinds.is_pair:
        yield Note(
            "multi_edge",
            f"{cyclic}The prediction is for random codes with its degrees, in which punctured bits and bits "
            "of degree 1 and 2 keep their numbers on each check.",
        )
    elif cyclic:
        yield Note("large_base", f"{cyclic}The prediction is for its degrees, not for that base matrix.")
