"""All that the search does differently from channel to channel, as one value. `strategy_for` makes it."""

from functools import singledispatch
from typing import Any

from jaxldpc.construction.objectives.objective import objective_for
from jaxldpc.model.bounds import rate_bounds
from jaxldpc.searching.candidate import BITS_A_SECOND
from jaxldpc.searching.constructor import Constructor
from jaxldpc.searching.erasure_lifts import ErasureLifts
from jaxldpc.searching.goal import Goal
from jaxldpc.searching.noisy_lifts import NoisyLifts
from jaxldpc.searching.scaling import ScalingLaw
from jaxldpc.values.channels import Channel, Erasure


class Strategy:
    """For any channel."""

    bits_a_second = 3e7
    """A cautious speed for one thread of the simulator. It only serves to plan."""
    width = 0.85
    """See `ScalingLaw`."""

    def __init__(self, channel: Channel, goal: Goal) -> None:
        self.goal, self.law = goal, ScalingLaw(goal, objective_for(channel), self.width)

    def highest_k(self) -> int:
        """No more information bits are tried."""
        return self.goal.most_k

    def constructor(self, seed: int, threads: int) -> Constructor[Any]:
        return NoisyLifts(self.law, seed, threads)


class ErasureStrategy(Strategy):
    bits_a_second, width = BITS_A_SECOND, 1.0

    def highest_k(self) -> int:
        n, epsilon, target = self.goal.problem.n, self.goal.problem.level, self.goal.problem.target
        converse = 1.0 if target is None else rate_bounds(n, epsilon, target).converse
        return min(self.goal.most_k, round(n * converse))

    def constructor(self, seed: int, threads: int) -> Constructor[Any]:
        if self.goal.puncture or self.goal.circulant:
            return ErasureLifts(self.law, seed, threads)
        from jaxldpc.searching.pairs import Pairs  # only this one needs the model and its solvers

        return Pairs(self.law, seed, threads)


@singledispatch
def strategy_for(channel: Channel, goal: Goal) -> Strategy:
    return Strategy(channel, goal)


strategy_for.register(Erasure, ErasureStrategy)
