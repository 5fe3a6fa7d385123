"""The plan for any soft channel and decoder.

A mixture of tilted laws counts the failures to which it gives a light weight, so its variance is bounded.
Splitting, which knows no sets, counts the others. But it needs slow frames to start from, and a deep floor
has none. If its pilots are blind to what the mixture finds, it counts only large failures.
"""

import math
from contextlib import suppress

import numpy as np

from jaxldpc.floors.floor import sizes
from jaxldpc.simulation import intervals
from jaxldpc.simulation.frames import Propagated
from jaxldpc.simulation.rare.plan import Plan, Source, Unseen, floor_bands
from jaxldpc.simulation.rare.ratios import Frames
from jaxldpc.simulation.rare.result import Sets
from jaxldpc.simulation.rare.schedule import OutOfTime
from jaxldpc.simulation.rare.splitting import Level, Splitting
from jaxldpc.simulation.rare.stopping_sets import StoppingList
from jaxldpc.simulation.rare.sums import EDGES, Draws
from jaxldpc.simulation.rare.trapping_sets import MOST_ORBITS, WATCHED, TrapList

AIMED, SPLITTING = "aimed noise", "splitting"
LEVELLING, EXHAUSTING, WALKING, WEAKENING, FITTING = 0.08, 0.01, 0.02, 0.06, 0.12
"""The pilots' shares of the time."""
LONGEST_LEVELLING = 0.3
"""A single run that chooses levels may take this share."""
FITS, LAST_FIT = 4, 0.6
"""The mixture is fitted so many times, unless this share of the time is spent."""
HEAVIEST = 0.01
"""A frame of the mixture that would be more than this share of the whole estimate is heavy."""
MIXTURE_SHARES, BLIND_MIXTURE_SHARE = (0.1, 0.4), 0.8
"""Of the time that is left: when it finds none of the probability, all of it, and more than splitting."""
BLIND = 1 / 3
"""Splitting is blind if its pilots find under this share of what the mixture does."""
LEAST_MET_AGAIN = 1 / 3
"""Where it is blind, the mixture may lack its own part over the share met again, taken as at least this."""


class NoisyPlanner:
    def __init__(self, frames: Frames) -> None:
        self.frames, self.level, self.schedule = frames, frames.level, frames.schedule
        self.splitting = Splitting(frames)

    def plain(self, key: np.uint64) -> Draws:
        frames = Propagated(self.frames.experiment, key, self.schedule.stop)
        wrong = frames.outcomes(0, self.frames.batch).wrong
        self.schedule.check()
        return Draws(wrong.size, wrong[wrong > 0], np.zeros(np.count_nonzero(wrong)))

    def plan(self, z: int) -> Plan:
        frames, known = self.frames, TrapList(self.frames, z)
        self.schedule.stage = "choosing the levels"
        levels, split = self._levels(known)
        self.schedule.stage = "listing trapping sets"
        stopping = self._codewords(known)
        known.weaken(WEAKENING)
        tried = sum(
            known.fit(FITTING / FITS) for i in range(FITS) if not i or self.schedule.budget.done < LAST_FIT
        )

        mixture, again = known.mixture(), known.found_twice()
        scale = max(split, known.total(), intervals.SMALLEST)
        share, small, missing = float(np.interp(known.total() / scale, (0, 1), MIXTURE_SHARES)), 0, 0.0
        if split <= BLIND * scale:
            share, small = BLIND_MIXTURE_SHARE, int(EDGES[floor_bands(frames.graph.n) - 1])
            missing = 1 / max(again or 0.0, LEAST_MET_AGAIN)
        unseen = Unseen(known.unseen(), 0.0 if split else known.unseen())
        log_heavy = math.log(HEAVIEST * scale * tried * share / FITTING)

        def is_split(wrong: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
            return (log_weights > log_heavy) & (wrong > small)

        def from_mixture(key: np.uint64) -> Draws:
            llrs, wrong = mixture.failures(key)
            log_weights = mixture.log_weights(llrs)
            counted = ~is_split(wrong, log_weights)
            return Draws(mixture.batch, wrong[counted], log_weights[counted])

        def from_splitting(key: np.uint64) -> Draws:
            """A run's failures are related, so it is one sample, with the size of one of them."""
            run = self.splitting.run(levels, key)
            wrong = run.wrong[is_split(run.wrong, mixture.log_weights(run.llrs))]
            one = np.random.default_rng([int(key), 1]).permutation(wrong)[:1]
            return Draws(1, one, np.full(one.size, run.log_weight + math.log(wrong.size or 1)))

        sources = [
            Source(SPLITTING, from_splitting, 1 - share, sees_all=not small),
            Source(AIMED, from_mixture, share, missing=missing),
        ]
        sets = Sets(known.floor.counts(sizes), again, stopping.complete, stopping.unlisted(), kind="trapping")
        return Plan(sources, sets, unseen)

    def _levels(self, known: TrapList) -> tuple[list[Level], float]:
        """The levels of the median pilot that reached failures, and the median of all the pilots' estimates.

        The failures' sets join the list.
        """
        begun: list[list[Level]] = []
        pilots: list[tuple[float, list[Level]]] = []

        def pilot(key: np.uint64) -> tuple[float, list[Level], np.ndarray]:
            levels: list[Level] = []
            begun.append(levels)
            run = self.splitting.pilot(levels, key)
            return (
                run.probability,
                levels,
                known.met_in(np.random.default_rng(key).permutation(run.llrs)[:WATCHED]),
            )

        with suppress(OutOfTime):
            longest = self.schedule.latest.share(LONGEST_LEVELLING)
            for probability, levels, sets in self.schedule.repeat(pilot, LEVELLING, longest):
                pilots.append((probability, levels))
                known.add(sets)
        pilots = sorted(pilots) or [(0.0, max(begun, key=len, default=[]))]
        finished = [levels for probability, levels in pilots if probability] or [pilots[0][1]]
        return finished[len(finished) // 2], pilots[(len(pilots) - 1) // 2][0]

    def _codewords(self, known: TrapList) -> StoppingList:
        """Light codewords are stopping sets, which are quick to find. A full search meets each again."""
        experiment = self.frames.experiment
        bhattacharyya = max(float(experiment.channel.bhattacharyya(self.level)), intervals.SMALLEST)
        stopping = StoppingList(experiment.graph, experiment.erasures(bhattacharyya), known.z, self.schedule)
        if not stopping.exhaust(EXHAUSTING, negligible=0.0):
            stopping.explore(WALKING)
        sets = stopping.floor.sets[:MOST_ORBITS]
        known.add(sets)
        known.add(sets[sizes(sets) <= stopping.complete])
        return stopping
