"""Where a good code lies, roughly. It gives a search its first guesses, and is never reported."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from jaxldpc.construction.objective import LEAST_ENTROPY, Objective
from jaxldpc.model.bounds import worst_noise
from jaxldpc.values.channels import Channel
from jaxldpc.values.requirement import OperatingPoint, Requirement

CAPACITY_SHARE, ALPHA, BETA = 0.975, 1.2, 6.0
"""The threshold over 1 − R, and α and β over the root of the channel's dispersion."""
GUESSES = 1e-8, 1e-2
FLATTEST = 0.15
"""At a fixed Eb/N0 the margin hardly falls with the rate. It is taken to fall at least this fast."""
RATES = np.linspace(0.005, 0.995, 199)
NOISY_WIDTH = 0.85
"""Of a waterfall on a noisy channel, over that of erasures with the same dispersion."""
USUAL_GAP, GAP_AN_ITERATION = 2.5, 40.0
"""In the channel's quality times √n, a good code's distance from the bound. A cap adds the second to it, over
the iterations."""


def with_levels(requirement: Requirement) -> Requirement:
    """Where levels are sought, with each point at the one where a good code meets its target."""

    def guessed(point: OperatingPoint) -> OperatingPoint:
        assert point.target and requirement.least_k
        bound = worst_noise(point.link.channel, point.n, point.target, requirement.least_k / point.n)
        gap = USUAL_GAP + GAP_AN_ITERATION / (point.link.decoder.iterations or math.inf)
        return point._replace(link=point.link.at(moved(point.link.channel, point.n, bound, -gap)))

    if requirement.sought != "level":
        return requirement
    return replace(requirement, points=tuple(map(guessed, requirement.points)))


def moved(channel: Channel, n: int, noise: float, step: float) -> float:
    """The noise that is worse by this much, in the channel's quality times √n."""
    share = step / (math.sqrt(n) * float(channel.steepness(noise)) * noise)
    low, high = channel.noise_range
    return min(max(noise * math.exp(min(max(share, -1), 1)), low), high)


def relative_noises(requirement: Requirement, k: int) -> tuple[float, ...]:
    """Each point's, over the whole matrix's."""
    return tuple(point.link.noise(k / point.n) / requirement.noise(k) for point in requirement.points)


class ScalingLaw:
    """A good code's error rate against its information bits, at the requirement's level."""

    def __init__(self, requirement: Requirement) -> None:
        self.requirement, self.objective = requirement, Objective(requirement.link.channel)
        self.width = 1.0 if requirement.link.is_peeled else NOISY_WIDTH

    def first_aim(self) -> float:
        """The target, or about the probability that the rate will allow."""
        target, least_k = self.requirement.target, self.requirement.least_k
        if least_k is None:
            assert target is not None
            return target
        guess = NormalDist().cdf(-self._margin(least_k) / self._spread(least_k))
        guess = min(max(guess, GUESSES[0]), GUESSES[1])
        return min(guess, target or 1.0)

    def guess_k(self, aim: float) -> float:
        """About the most information bits at this probability, or else those that come nearest to it."""
        bits = self.requirement.n * RATES
        room = np.array([self._margin(k) - _deviations(aim) * self._spread(k) for k in bits])
        best = room.argmax()  # at a fixed Eb/N0 the lowest rates have the most noise
        return float(np.interp(0.0, -room[best:], bits[best:]))

    def bits_per_log(self, aim: float, k: float) -> float:
        """About the information bits that multiply that probability by e."""
        step = self.requirement.n * (RATES[1] - RATES[0])
        slope = (self._margin(k) - self._margin(k + step)) / step
        slope = max(slope, FLATTEST / self.requirement.n)
        return self._spread(k) / max(_deviations(aim), 1.0) / slope

    def _margin(self, k: float) -> float:
        """From the channel's entropy to a good code's threshold."""
        shift = BETA / ALPHA * self._spread(k) * self.requirement.n ** (-1 / 6)
        return (
            CAPACITY_SHARE * (1 - k / self.requirement.n)
            - shift
            - self.objective.epsilon(self.requirement.noise(k))
        )

    def _spread(self, k: float) -> float:
        dispersion = self.requirement.link.channel.information(self.requirement.noise(k)).dispersion
        return ALPHA * self.width * math.sqrt(max(dispersion, LEAST_ENTROPY) / self.requirement.n)


def _deviations(probability: float) -> float:
    return -NormalDist().inv_cdf(probability)
