"""Finite-length bounds on the rate of any code. These are sums in NumPy: this module imports no JAX."""

from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, entr, ndtri  # scipy.stats takes longer to import than a design

from jaxldpc.base import valid
from jaxldpc.values import channels
from jaxldpc.values.channels import Channel, Erasure

_INFINITE_LENGTH = 1e30
_TOLERANCE = 1e-11
_RHOS = np.geomspace(1e-5, 1, 256)
"""The values of Gallager's ρ that are tried. Each gives a true bound."""


class RateBounds(NamedTuple):
    """Rates at one length, channel and block error target.

    >>> bounds = rate_bounds(n=100, epsilon=0.5, target=1e-2)
    >>> bounds.achievable, bounds.converse
    (0.36, 0.39)
    """

    converse: float
    """No code has a higher rate."""
    achievable: float
    """A random linear code reaches this under the best decoder."""
    normal: float
    """The normal approximation, which on erasures is 1 − ε − √(ε(1 − ε)/n)·Q⁻¹(target)."""


class NoisyBounds(NamedTuple):
    """What codes can do on a noisy channel, at one length and block error probability."""

    capacity: float
    normal: float
    """The best rate at this noise, by the normal approximation: C − √(V/n)·Q⁻¹(P) + log₂(n)/2n."""
    capacity_level: float
    normal_level: float
    """The worst channels at which those two reach the code's rate, in the channel's usual unit."""


def normal_rate(channel: Channel, n: float, noise: float, target: float) -> float:
    """Polyanskiy, Poor and Verdú's approximation to the best rate."""
    capacity, dispersion = channel.information(noise)
    return float(capacity + np.sqrt(dispersion / n) * ndtri(target) + channel.length_bonus * np.log2(n) / n)


def most_noise(channel: Channel, is_met: Callable[[float], bool], tolerance: float = _TOLERANCE) -> float:
    """The most noise at which ``is_met``, to a relative tolerance, or else an end of the channel's range."""
    low, high = channel.noise_range
    while high > low * (1 + tolerance):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if is_met(middle) else (low, middle)
    return low


def worst_noise(
    channel: Channel, n: float, target: float, rate: float, tolerance: float = _TOLERANCE
) -> float:
    """The noise at which `normal_rate` is ``rate``."""
    return most_noise(channel, lambda noise: normal_rate(channel, n, noise, target) > rate, tolerance)


def bounds_on(channel: Channel, n: int, noise: float, target: float, rate: float) -> RateBounds | NoisyBounds:
    """What any code can do on this channel, to set beside a code of this rate."""
    if isinstance(channel, Erasure):
        return rate_bounds(n, noise, target)
    noises = [worst_noise(channel, length, target, rate) for length in (_INFINITE_LENGTH, n)]
    levels = [channel.usual_unit.level(worst, rate) for worst in noises]
    return NoisyBounds(channel.capacity(noise), normal_rate(channel, n, noise, target), *levels)


def rate_bounds(n: int, epsilon: float, target: float, channel: str | Channel = "erasure") -> RateBounds:
    """The finite-length bounds on the rate of any code of ``n`` bits, whose blocks fail at most ``target``.

    With e erasures, k bits of data fail at least max(0, 1 − 2^(n−k−e)) of the time, and in a random linear
    code at most min(1, 2^(e−n+k)). The bounds are steps in k/n, so they have no derivative.

    On another ``channel``, ``epsilon`` is its noise, and the bits' LLRs are taken to be independent. The
    bounds are then Fano's and Gallager's, which lie much further apart.

    >>> round(rate_bounds(5000, 0.5, 1e-4).normal, 4)
    0.4737
    """
    channel = channels.named(channel)
    n, noise = valid.length(n), channel.noise_unit.checked(epsilon)
    target = valid.fraction("target", target)
    is_erasure = isinstance(channel, Erasure)
    proven = _erasure_rates(n, noise, target) if is_erasure else _noisy_rates(channel, n, noise, target)
    return RateBounds(*proven, normal_rate(channel, n, noise, target))


def _noisy_rates(channel: Channel, n: int, noise: float, target: float) -> tuple[float, float]:
    """The converse and the achievable rate, by Fano's and Gallager's bounds.

    (1 − P)·k ≤ n·C + h(P), and P ≤ 2^(ρ·k − n·E₀) with E₀ = −log₂ E[((1 + exp(−L/(1 + ρ)))/2)^ρ].
    """
    most = (n * channel.capacity(noise) + (entr(target) + entr(1 - target)) / np.log(2)) / (1 - target)
    llrs, chances = map(np.asarray, channel.law(noise))
    logs = np.logaddexp(0, -llrs[chances > 0, None] / (1 + _RHOS)) - np.log(2)
    e0 = -np.log2(np.average(np.exp(_RHOS * logs), 0, chances[chances > 0]))
    reached = ((n * e0 + np.log2(target)) / _RHOS).max()
    return min(int(most), n) / n, max(int(reached), 0) / n


def _erasure_rates(n: int, epsilon: float, target: float) -> tuple[float, float]:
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
    return best[0] / n, best[1] / n
