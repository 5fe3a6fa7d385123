"""Failures of any kind on a noisy channel, by multilevel splitting on the decoder's delay.

A frame that fails is first a frame that is slow. So P = Π P(delay > Lₖ | delay > Lₖ₋₁), and no factor is
small. Each is the share of a population that passes the next level. Those that pass start Markov chains,
z′ = √(1 − s²)·z + s·normal, which keep the channel's distribution and refuse a step back under the level.
Every state of the chains joins the next population. With fixed levels, a run's product is unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxldpc.simulation.rare.llrs import Frames

CHAINS, STATES = 48, 12
"""A population is so many chains of so many states."""
PASSING = 0.25
"""The share of a population that passes a level."""
FIRST_STEP, ACCEPTED, STEP_GAIN = 0.5, 0.3, 1.2
"""The step s is steered so that this share of the moves is accepted."""
STEPS = 0.02, 0.9
MOST_LEVELS = 120
MOST_TIES = 1000
"""A frame that passed a level by a tie is decoded again until it wins one, but at most so many times.

Some never pass again: a longer run may go over to the decoder's wide arithmetic, and end sooner there.
"""
MOST_NUMBERS = 2**24
"""Long codes have fewer chains, so that a population's noise is at most this many numbers."""


class Level(NamedTuple):
    delay: float
    step: float


class SplitRun(NamedTuple):
    """The failures in the last population, each of which stands for the same probability."""

    llrs: np.ndarray
    wrong: np.ndarray
    log_weight: float

    @property
    def probability(self) -> float:
        return len(self.wrong) * math.exp(self.log_weight)


class _Population(NamedTuple):
    z: np.ndarray
    wrong: np.ndarray
    delay: np.ndarray


class Splitting:
    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self.chains = int(np.clip(MOST_NUMBERS // (STATES * frames.graph.n), 1, CHAINS))

    def pilot(self, levels: list[Level], key: np.uint64) -> SplitRun:
        """A run that chooses its levels as it goes, and appends them. Its estimate is slightly biased."""
        rng, step, log_share = np.random.default_rng(key), FIRST_STEP, 0.0
        population = self._first(rng, math.inf)
        while len(levels) < MOST_LEVELS:
            delay = float(np.quantile(population.delay, 1 - PASSING, method="lower"))
            passed = population.delay > delay
            if not passed.any():
                break
            levels.append(Level(delay, step))
            log_share += math.log(passed.mean())
            population, accepted = self._chains(population.z[passed], levels[-1], math.inf, rng)
            step = float(np.clip(step * math.exp(STEP_GAIN * (accepted - ACCEPTED)), *STEPS))
        return self._failures(population, log_share)

    def run(self, levels: list[Level], key: np.uint64) -> SplitRun:
        """A frame is decoded only until it is known to pass the next level."""
        rng, log_share = np.random.default_rng(key), 0.0
        enough = [level.delay for level in levels] + [math.inf]
        population = self._first(rng, enough[0])
        for level, longest in zip(levels, enough[1:], strict=True):
            passed = population.delay > level.delay
            if not passed.any():
                break
            log_share += math.log(passed.mean())
            population, _ = self._chains(population.z[passed], level, longest, rng)
        return self._failures(population, log_share)

    def _first(self, rng: np.random.Generator, longest: float) -> _Population:
        return _joined(
            [self._decoded(self.frames.real.normal(rng, self.chains), longest, rng) for _ in range(STATES)]
        )

    def _chains(
        self, passed: np.ndarray, level: Level, longest: float, rng: np.random.Generator
    ) -> tuple[_Population, float]:
        """The next population, and the share of moves that were accepted."""
        evenly = (rng.random() + np.arange(self.chains)) * len(passed) / self.chains
        z = passed[rng.permutation(len(passed))[evenly.astype(int)]]
        states, accepted = [self._decoded(z, longest, rng)], 0.0
        for _ in range(MOST_TIES):
            if not (fell := states[0].delay <= level.delay).any():
                break
            states[0].wrong[fell], states[0].delay[fell] = self._decoded(z[fell], longest, rng)[1:]
        for _ in range(STATES - 1):
            noise = self.frames.real.normal(rng, self.chains)
            z = math.sqrt(1 - level.step**2) * states[-1].z + level.step * noise
            tried = self._decoded(z, longest, rng)
            stays = tried.delay <= level.delay
            for new, old in zip(tried, states[-1], strict=True):
                new[stays] = old[stays]
            states.append(tried)
            accepted += 1 - stays.mean()
        return _joined(states), accepted / (STATES - 1)

    def _decoded(self, z: np.ndarray, longest: float, rng: np.random.Generator) -> _Population:
        return _Population(z, *self.frames.decode(self.frames.real.llrs(z), rng, longest))

    def _failures(self, population: _Population, log_share: float) -> SplitRun:
        failed = population.wrong > 0
        llrs = self.frames.real.llrs(population.z[failed])
        return SplitRun(llrs, population.wrong[failed], log_share - math.log(failed.size))


def _joined(parts: list[_Population]) -> _Population:
    return _Population(*map(np.concatenate, zip(*parts, strict=True)))
