"""The objective as a value: what a graph costs on one channel. It is made once, by `objective_for`."""

import math
from functools import singledispatch

from jaxldpc.construction.objectives import duality
from jaxldpc.construction.objectives.gaussian import GaussianApproximation
from jaxldpc.construction.waterfall import FreeEnergy, Waterfall
from jaxldpc.values.channels.built_in import Erasure
from jaxldpc.values.channels.channel import Channel

LEAST_ENTROPY = 1e-4


class Objective:
    """For any channel. The Gaussian and erasure channels of the same capacity stand in for it."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel

    def epsilon(self, noise: float) -> float:
        """Of the erasure channel on which stopping sets and cycles are weighed."""
        return max(1 - self.channel.capacity(noise), LEAST_ENTROPY)

    def bhattacharyya(self, noise: float) -> float:
        """A codeword of weight w is taken to cost this to the power w."""
        return duality.bhattacharyya(self.epsilon(noise))

    def waterfall(
        self, noise: float, smallest: float, punctured: int, copies: float, caution: float = 1.0
    ) -> Waterfall:
        """``caution`` multiplies what the model allows for a slow end of decoding, if it has such a term."""
        gaussian, own = self.bhattacharyya(noise), float(self.channel.bhattacharyya(noise))
        harshness = math.log(max(own / gaussian, 1.0))
        return GaussianApproximation(gaussian, smallest, punctured, copies, harshness, caution)


class ErasureObjective(Objective):
    def epsilon(self, noise: float) -> float:
        return noise

    def bhattacharyya(self, noise: float) -> float:
        return noise

    def waterfall(
        self, noise: float, smallest: float, punctured: int, copies: float, caution: float = 1.0
    ) -> Waterfall:
        return FreeEnergy(noise, smallest, punctured, copies)


@singledispatch
def objective_for(channel: Channel) -> Objective:
    return Objective(channel)


objective_for.register(Erasure, ErasureObjective)
