"""What every source of matrices shares: its aim, the hill climb over its parameters, and its set-up."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic

import numpy as np

from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.precompile import compiling_aside
from jaxldpc.searching.scaling import ScalingLaw
from jaxldpc.searching.schedule import Round, Schedule
from jaxldpc.searching.tuning import HillClimb, P

FIRST_AIM = 0.4
"""The first matrix aims at this share of the target, so that there is soon one on disk."""


class Constructor(ABC, Generic[P]):
    """Plans a matrix of one structure, and then builds it. A plan returns whether there is one to build."""

    parameters: P

    def __init__(self, law: ScalingLaw, seed: int, threads: int) -> None:
        self.law, self.goal, self.objective = law, law.goal, law.objective
        self.seed, self.rng, self.threads = seed, np.random.default_rng(seed), threads
        self.aim = law.first_aim()
        """The probability that matters, which sets the sizes of stopping set that do."""
        self.climb: HillClimb[P] = HillClimb()
        self.report: Callable[[str], None] = lambda stage: None

    def set_up(self) -> None:
        """Compile, so that the first matrix's time is its own."""
        with compiling_aside():
            self._compile()

    def least_seconds(self, last: float) -> float:
        """That another matrix needs, if the last one took so long."""
        return last

    @abstractmethod
    def _compile(self) -> None:
        """Run what only this constructor needs."""

    @property
    @abstractmethod
    def bits_per_log(self) -> float:
        """The information bits that multiply the probability by e."""

    @abstractmethod
    def plan_first(self, schedule: Schedule) -> bool: ...

    @abstractmethod
    def plan(self, k: int, explore: bool) -> bool: ...

    @abstractmethod
    def build(self, allowed: Round) -> Candidate | None:
        """None if the time limit came before its rank, or if it misses one of the goal's limits."""
