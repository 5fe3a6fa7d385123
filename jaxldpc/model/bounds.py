"""What any code can do at finite length. These are exact sums on the host, not JAX functions."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, ndtri  # scipy.stats takes longer to import than a design

from jaxldpc import channels
from jaxldpc.base import limits

_BISECTIONS, _ENDLESS = 40, 1e30


class RateBounds(NamedTuple):
    """Rates at one length, erasure probability and block erasure target."""

    converse: float
    """No code has a higher rate."""
    achievable: float
    """A random linear code reaches this under the best decoder."""
    normal: float
    """1 − ε − √(ε(1 − ε)/n)·Q⁻¹(target)."""


class NoisyBounds(NamedTuple):
    """What codes can do on a noisy channel, at one length and block error probability."""

    capacity: float
    normal: float
    """The best rate at this noise, by the normal approximation: C − √(V/n)·Q⁻¹(P) + log₂(n)/2n."""
    capacity_level: float
    normal_level: float
    """The worst channels at which those two reach the code's rate, as Eb/N0 in dB or as a crossover."""


def normal_rate(channel: str, n: float, noise: float, target: float) -> float:
    """Polyanskiy, Poor and Verdú's approximation to the best rate. Erasures have no logarithmic term."""
    capacity, dispersion = channels.information(channel, noise)
    bonus = 0.0 if channel == channels.ERASURE else np.log2(n) / (2 * n)
    return float(capacity + np.sqrt(dispersion / n) * ndtri(target) + bonus)


def worst_noise(channel: str, n: float, target: float, rate: float) -> float:
    """At which `normal_rate` is ``rate``, or the nearer end of the channel's range."""
    low, high = np.log(channels.NOISE_RANGES[channel])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if normal_rate(channel, n, np.exp(middle), target) > rate else (low, middle)
        )
    return float(np.exp(low))


def noisy_bounds(channel: str, n: int, noise: float, target: float, rate: float) -> NoisyBounds:
    levels = [worst_noise(channel, length, target, rate) for length in (_ENDLESS, n)]
    if channel == channels.AWGN:
        levels = [channels.decibels(level, rate) for level in levels]
    return NoisyBounds(
        channels.information(channel, noise).capacity, normal_rate(channel, n, noise, target), *levels
    )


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
    return RateBounds(best[0] / n, best[1] / n, normal_rate(channels.ERASURE, n, epsilon, target))
