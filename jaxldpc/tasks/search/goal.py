"""What a search is asked for, checked. Imports nothing heavy, so that bad input is refused at once."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.ensembles.problem import Problem

FEWEST_BLOCK_ROWS = 2
CAPACITY_SHARE, ALPHA, BETA = 0.975, 1.2, 6.0
"""The scaling law of a good code, roughly: its threshold over 1 − R, and α and β over √(ε(1 − ε)). It gives
a search its first guess, and is never reported."""
GUESSES = 1e-8, 1e-2


class Goal(NamedTuple):
    """The highest rate that meets the problem's target or, if it has a rate, the lowest probability."""

    problem: Problem
    circulant: int | None
    puncture: bool

    @classmethod
    def of(
        cls,
        n: int,
        epsilon: float,
        target: float | None,
        rate: float | None,
        max_var_degree: int,
        max_check_degree: int,
        circulant: int | None,
        puncture: bool,
    ) -> "Goal":
        """Check the arguments of `search`."""
        if target is None and rate is None:
            raise InputError("give a target, a rate, or both")
        problem = Problem.of(
            n=limits.whole("n", n, limits.MIN_LENGTH, limits.MAX_SEARCH_LENGTH),
            epsilon=epsilon,
            target=target if rate is None else None,
            rate=rate,
            max_var_degree=max_var_degree,
            max_check_degree=max_check_degree,
            model="first-passage",
        )
        if target is not None:
            problem = replace(problem, target=limits.target(target))
        if circulant is not None:
            circulant = limits.whole("circulant", circulant, 2, problem.n)
            _check_blocks(problem.n, circulant)
        if puncture not in (True, False):
            raise InputError(f"puncture must be True or False, got {puncture!r}")
        return cls(problem, circulant, bool(puncture))

    @property
    def z(self) -> int:
        """Bits, checks and information bits come in blocks of this many."""
        return self.circulant or 1

    @property
    def structured(self) -> bool:
        return self.puncture or self.circulant is not None

    @property
    def max_degrees(self) -> tuple[int, int]:
        return self.problem.var_degrees[-1], self.problem.check_degrees[-1]

    @property
    def least_k(self) -> int | None:
        """The fewest information bits that give the rate, if there is one."""
        if self.problem.rate is None:
            return None
        blocks = self.problem.rate * self.problem.n / self.z
        return self.z * max(math.ceil(round(blocks, 9)), 1)

    @property
    def most_k(self) -> int:
        """The most that the degrees and the blocks allow without puncturing."""
        columns = self.problem.n // self.z
        rows = max(math.ceil(2 * columns / self.max_degrees[1]), FEWEST_BLOCK_ROWS)
        return self.z * (columns - rows)

    def check_attainable(self) -> None:
        """Raise `RequirementError` where no search is needed to see that the goal cannot be met."""
        self.problem.check_attainable()
        n, k = self.problem.n, self.least_k
        if k is None:
            return
        if k > self.most_k or k / n >= 1 - self.problem.epsilon:
            limit = "the degrees allow" if k > self.most_k else "the channel's capacity allows"
            raise RequirementError(
                f"rate {self.problem.rate:g} needs {k // self.z:,} of the {n // self.z:,} "
                f"{'block ' if self.circulant else ''}columns for information, which is more than {limit}: "
                f"lower the rate{' or circulant' if self.circulant else ''}"
            )

    def first_aim(self) -> float:
        """The target, or about the probability that the rate will allow."""
        problem = self.problem
        if self.least_k is None:
            assert problem.target is not None
            return problem.target
        margin = CAPACITY_SHARE * (1 - self.least_k / problem.n) - self._shift() - problem.epsilon
        guess = NormalDist().cdf(-margin / self._spread())
        guess = min(max(guess, GUESSES[0]), GUESSES[1])
        return min(guess, problem.target or 1.0)

    def guess_k(self, aim: float) -> float:
        """About the most information bits at this probability."""
        threshold = self.problem.epsilon + self._shift() + _deviations(aim) * self._spread()
        return self.problem.n * (1 - threshold / CAPACITY_SHARE)

    def bits_per_log(self, aim: float) -> float:
        """About the information bits that multiply that probability by e."""
        return self.problem.n * self._spread() / max(_deviations(aim), 1.0)

    def _spread(self) -> float:
        epsilon = self.problem.epsilon
        return ALPHA * math.sqrt(epsilon * (1 - epsilon) / self.problem.n)

    def _shift(self) -> float:
        return BETA / ALPHA * self._spread() * self.problem.n ** (-1 / 6)


def _deviations(probability: float) -> float:
    return -NormalDist().inv_cdf(probability)


def _check_blocks(n: int, z: int) -> None:
    if n % z:
        below, above = n - n % z, n - n % z + z
        raise InputError(
            f"circulant {z:,} does not divide n = {n:,}: the nearest lengths are {below:,} and {above:,}"
        )
    if n // z <= FEWEST_BLOCK_ROWS:
        raise InputError(
            f"circulant {z:,} leaves only {n // z} block column{'s' * (n > z)}, and a code needs "
            f"{FEWEST_BLOCK_ROWS + 1}: lower it"
        )
