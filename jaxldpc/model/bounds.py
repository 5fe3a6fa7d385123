"""What any code can do at finite length. These are exact sums on the host, not JAX functions."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, ndtri  # scipy.stats takes longer to import than a design

from jaxldpc.base import limits


class RateBounds(NamedTuple):
    """Rates at one length, erasure probability and block erasure target."""

    converse: float
    """No code has a higher rate."""
    achievable: float
    """A random linear code reaches this under the best decoder."""
    normal: float
    """1 − ε − √(ε(1 − ε)/n)·Q⁻¹(target)."""


def rate_bounds(n: int, epsilon: float, target: float) -> RateBounds:
    """The finite-length bounds on the rate of any code.

    >>> round(rate_bounds(5000, 0.5, 1e-4).normal, 4)
    0.4737
    """
    n, epsilon, target = (
        limits.length(n),
        limits.fraction("epsilon", epsilon),
        limits.fraction("target", target),
    )
    j = np.arange(1, 1075)  # 2⁻ʲ is 0 in float64 from here on

    def exactly(e: np.ndarray) -> np.ndarray:
        within = np.clip(e, 0, n)
        ways = -np.log(n + 1) - betaln(within + 1, n - within + 1)
        return (e == within) * np.exp(ways + within * np.log(epsilon) + (n - within) * np.log1p(-epsilon))

    def more_than(e: int) -> float:
        return betainc(e + 1, n - e, epsilon) if 0 <= e < n else float(e < 0)

    def converse(k: int) -> float:  # E[max(0, 1 − 2^(n−k−e))], for e erasures
        return exactly(n - k + j) @ (1 - 0.5**j) + more_than(n - k + j[-1])

    def achievable(k: int) -> float:  # E[min(1, 2^(e−(n−k)))]
        return exactly(n - k - j) @ 0.5**j + more_than(n - k - 1)

    best = [bisect_right(range(1, n + 1), target, key=p) for p in (converse, achievable)]
    normal = 1 - epsilon + np.sqrt(epsilon * (1 - epsilon) / n) * ndtri(target)
    return RateBounds(best[0] / n, best[1] / n, float(normal))
