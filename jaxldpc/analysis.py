"""`analyze`: all that the model says about an ensemble."""

from jaxldpc import limits
from jaxldpc.assessment import assess
from jaxldpc.ensemble import Ensemble, checked
from jaxldpc.errors import InputError
from jaxldpc.model.approximation import Model
from jaxldpc.results import Analysis


def analyze(
    source: Ensemble,
    n: int | None = None,
    epsilon: float | None = None,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
) -> Analysis:
    """Rate, threshold and critical points; with ``n``, node counts; with ``epsilon`` too, a prediction.

    The result's notes say where the approximation should not be trusted. It works whether or not JAX is
    in 64-bit mode.

    >>> round(analyze(Ensemble.regular(3, 6), n=1024, epsilon=0.36).prediction.floor, 5)
    0.00541
    """
    if epsilon is not None and n is None:
        raise InputError("a prediction at epsilon needs the block length n as well")
    n = None if n is None else limits.length(n)
    epsilon = None if epsilon is None else limits.fraction("epsilon", epsilon)
    return assess(checked(source), Model.of(model, metric, s_min), n, epsilon)
