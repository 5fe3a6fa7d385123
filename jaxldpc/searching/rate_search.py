"""The search's loop: build a matrix, measure it, keep it if it is the best, and plan the next."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.floors.codewords import lightest_words, word_report
from jaxldpc.model.bounds import bounds_on
from jaxldpc.results import Search
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.constructor import Constructor
from jaxldpc.searching.estimates import ImportanceSampling
from jaxldpc.searching.evidence import Measurement, MonteCarlo
from jaxldpc.searching.goal import Goal
from jaxldpc.searching.plain import plain_candidates
from jaxldpc.searching.precompile import is_compiled
from jaxldpc.searching.schedule import (
    FIRST_SECONDS,
    OWED_MATRICES,
    OWED_SECONDS,
    REWORK_SHARE,
    TEST_SHARE,
    Round,
    Schedule,
)
from jaxldpc.searching.strategy import strategy_for

SIMULATED_SHARE = 0.3
"""About the share of the time limit that one test can have."""
FEWEST_FAILURES = 50
"""Where such a test would see fewer at the target, matrices are estimated and not verified."""
TEST_FAILURES = 20
"""A round is long enough for its test to see this many failures at the target."""
FIRST_CAUTION, CAUTION = 0.4, 0.93
"""Each miss in a row multiplies the aim by this. A first result matters more than its rate."""
TRUSTED_LOGS = -6, 3
"""The slope of log P in the rate is followed no further than this from a measured matrix."""
FLOOR_BOUND = 0.6
"""When this share of the failures is small, other parameters are tried at once."""
PLAIN_SHARE, SCREENING_SHARE = 0.25, 0.005
"""Of the time, for the plain matrices; and of that, for each to show that it has lost."""
WORDS_SHARE, WORDS_SECONDS = 0.003, 0.2
"""Of the time limit, and at least, to look for each result's lightest codewords."""
TIMING_SHARE = 0.2
"""Of a pilot's time, to see whether the decoder is quicker than was guessed, as in fixed point it is."""
HIGHEST_AIM, MOST_BOUNDED = 0.1, 0.999
LONG, COMPILING_SECONDS = 20_000, 10.0
"""A longer code is owed no matrices past the limit, unless a process's first set-up took over this."""

Piloted = tuple[MonteCarlo, Candidate, Measurement]


class RateSearch:
    """One search."""

    def __init__(
        self, goal: Goal, seed: int, budget: Budget, threads: int, progress: Callable[[str, float], None]
    ) -> None:
        self.goal, self.problem, self.target = goal, goal.problem, goal.problem.target
        self.seed, self.threads, self.budget, self._progress = seed, threads, budget, progress
        self.strategy = strategy_for(goal.channel, goal)
        self.plain = MonteCarlo(goal, seed, threads, self._report)
        self.rare = ImportanceSampling(goal, seed, threads, self._report, self.plain.ledger, budget)
        self.candidates, self.best_k, self.lowest = 0, 0, math.inf
        self.closest: Candidate | None = None
        """The matrix that has the lowest probability."""
        self._best: Measurement | None = None
        self._has_tried_plain = False
        self._misses, self._stage, self._owed = 0, "", OWED_MATRICES
        self._is_cut_short = False
        """Whether the time limit came before the latest matrix was measured."""
        self._refused = 0
        """The rounds whose every matrix missed a limit."""
        self.longest_test = SIMULATED_SHARE * budget.seconds
        self._speed = threads * self.strategy.bits_a_second / self.problem.n
        """Of plain simulation, in frames a second."""
        self._is_speed_guessed = True
        self._highest_k = self.strategy.highest_k()

    def results(self) -> Iterator[Search]:
        """Matrices that meet the goal, each better than the last."""
        if self._highest_k < (self.goal.least_k or self.goal.z):
            return
        constructor = self._set_up()
        planned = constructor.plan_first(self._schedule())
        while planned:
            allowed = self._schedule().next_round(self.candidates, bool(self.best_k))
            self._is_cut_short = True
            if allowed.limit.is_over:
                return
            self.candidates += 1
            self._report("Building")
            stopwatch = self.budget.anew()
            candidate = constructor.build(allowed)
            if candidate is None:
                if allowed.limit.is_over or not self.goal.hardware.given:
                    return
                self._refused += 1
                if self._refused == 1:
                    yield from self._plain_results()
                planned = not self.budget.is_over and constructor.plan_first(self._schedule())
                continue
            sampler, pilot = self._pilot(candidate, allowed)
            if pilot is None:
                return
            cost, self._is_cut_short = stopwatch.spent, False

            self._misses += 1
            test = yield from self._tested(sampler, candidate, pilot, allowed)
            self._learn(constructor, candidate.k, (test or pilot).positive, pilot)
            if not self._has_tried_plain and (
                self.best_k or self.candidates >= OWED_MATRICES or self.goal.least_k
            ):
                self._has_tried_plain = True
                yield from self._plain_results()

            is_owed = self._schedule().owes(self.candidates, bool(self.best_k))
            is_late = self.budget.left < constructor.least_seconds(cost) and not is_owed
            next_k = self._next_k(constructor, sampler, pilot, allowed)
            if is_late or next_k is None:
                return
            self._report("Designing")
            planned = constructor.plan(next_k, self._explores(pilot))

    def failure(self) -> RequirementError:
        """Why there is no result, with the lowest probability reached."""
        rate, target = self.problem.rate, self.target
        remedies = {
            "raise the target": target,
            "lower the rate": rate,
            f"raise n, {self.problem.better_channel}, allow more degrees": True,
            "lower circulant": self.goal.circulant,
            f"loosen {' or '.join(self.goal.hardware.given)}": self.goal.hardware.given,
        }
        relax = ", ".join(remedy for remedy, applies in remedies.items() if applies)
        if self.lowest == math.inf and self._refused:
            given = self.goal.hardware.given
            return RequirementError(
                f"no lift kept {' and '.join(given)} within {self.budget.seconds:g} s: loosen "
                f"{' or '.join(given)}, or raise n or time_limit"
            )
        if self.lowest == math.inf and self._is_cut_short:
            return RequirementError(
                f"no matrix was measured within {self.budget.seconds:g} s: raise time_limit"
            )
        if self.lowest == math.inf:
            wanted = f"rate {rate:g}" if rate else "positive rate"
            purpose = f" for the target {target:g}" if target else ""
            return RequirementError(f"no code of {wanted} with these degrees was found{purpose}: {relax}")
        outcome = f"shown to meet {target:g}" if target else "measured"
        return RequirementError(
            f"no matrix was {outcome} within {self.budget.seconds:g} s; the lowest probability reached is "
            f"{self.lowest:.3g}. To relax it: raise time_limit, {relax}.",
            self.lowest,
        )

    def _tested(
        self, sampler: MonteCarlo, candidate: Candidate, pilot: Measurement, allowed: Round
    ) -> Generator[Search, None, Measurement | None]:
        """Yields the matrix if it is the best so far, and returns its test."""
        test = self._test(sampler, candidate, pilot, allowed)
        if candidate.k >= (self.goal.least_k or 0) and (test or pilot).positive <= self.lowest:
            self.lowest, self.closest = (test or pilot).positive, candidate
        if test and self._passes(test):
            self._best, self._misses = test, 0
            yield self._result(candidate, test)
        return test

    def _plain_results(self) -> Iterator[Search]:
        """The obvious matrices get their chance. Without a rate, only the highest that promises is tested."""
        left, rng = self.budget.left, np.random.default_rng(self.seed)
        if left <= 0:
            return
        time = self.budget.within(max(PLAIN_SHARE * left, min(FIRST_SECONDS, left / 2)))
        k = self.goal.least_k
        for sampler, candidate, pilot in self._plain_at(k, rng, time) if k else self._climbed(rng, time):
            if k or candidate.k > self.best_k:
                evidence = self.rare.shortest_test / TEST_SHARE if sampler is self.rare else FIRST_SECONDS
                yield from self._tested(sampler, candidate, pilot, self._plain_round(evidence))

    def _climbed(self, rng: np.random.Generator, time: Budget) -> list[Piloted]:
        """Those that promise to meet the target, the highest first. The steps grow, and then bisect."""
        assert self.target
        z, found, stride = self.goal.z, list[Piloted](), 1
        met, missed = self.best_k // z, self._highest_k // z + 1
        blocks = met + 1 if met else int(self.strategy.law.guess_k(self.target) // z)
        while met + 1 < missed and not time.is_over:
            blocks = min(max(blocks, met + 1), missed - 1)
            piloted = self._plain_at(blocks * z, rng, time)
            if promising := next((each for each in piloted if each[2].positive < self.target), None):
                found, met, stride = [promising, *found], blocks, 2 * stride
            else:
                missed, stride = blocks, missed
            blocks = min(met + stride, (met + missed) // 2)
        return found

    def _plain_at(self, k: int, rng: np.random.Generator, time: Budget) -> Iterator[Piloted]:
        for candidate in plain_candidates(self.goal, k, rng, time):
            self._report("Trying a plain matrix")
            screening = time.share(SCREENING_SHARE)
            if self.closest and not self.plain.may_beat(candidate, self._rival(), screening):
                continue
            sampler, pilot = self._pilot(candidate, self._plain_round())
            if pilot:
                yield sampler, candidate, pilot

    def _plain_round(self, seconds: float = FIRST_SECONDS) -> Round:
        return Round(min(seconds, self.budget.left), False, self.budget)

    def _is_rare(self, probability: float) -> bool:
        return probability * self._speed * self.longest_test < FEWEST_FAILURES

    def _set_up(self) -> Constructor[Any]:
        self._report("Designing")
        is_first, constructor = not is_compiled(), self.strategy.constructor(self.seed, self.threads)
        constructor.report = self._report
        constructor.set_up()
        self.plain.set_up()
        if self.problem.n > LONG and not (is_first and self.budget.spent > COMPILING_SECONDS):
            self._owed = 0
        return constructor

    def _schedule(self) -> Schedule:
        """With rounds that are long enough for their tests."""
        if self.target is None:
            return Schedule(self.budget, 0.0, self._owed)
        if not self._is_rare(self.target):
            return Schedule(self.budget, TEST_FAILURES / (self.target * self._speed), self._owed)
        owed = 0 if self.rare.is_slow else self._owed  # so short a round could confirm no estimate
        return Schedule(self.budget, self.rare.shortest_test, owed)

    def _pilot(self, candidate: Candidate, allowed: Round) -> tuple[MonteCarlo, Measurement | None]:
        return self._pilot_against(self._rival(), candidate, allowed)

    def _pilot_against(
        self, rival: float, candidate: Candidate, allowed: Round
    ) -> tuple[MonteCarlo, Measurement | None]:
        """Plain simulation where it reaches the target or, without one, the probability itself."""
        plain = None
        can_time = self._is_speed_guessed and allowed.seconds >= OWED_SECONDS
        if can_time and self._is_rare(self.target or self.lowest):
            timed = self.plain.pilot(candidate, TIMING_SHARE * allowed.pilot(), 1.0, allowed.limit)
            self._speed = max(self._speed, timed.speed if timed else 0.0)
        self._is_speed_guessed = False
        if not self._is_rare(self.target or self.lowest):
            self._report("Simulating")
            plain = self.plain.pilot(candidate, allowed.pilot(), rival, allowed.limit)
            if plain is None:
                return self.plain, None
            self._speed = plain.speed
            is_reached = not self._is_rare(self.target) if self.target else plain.failures
            if is_reached:
                return self.plain, plain
        self._report("Estimating")
        rare = self.rare.pilot(candidate, allowed.pilot(), rival, allowed.limit)
        if plain and not (rare and self._is_rare(self.target or rare.probability)):  # it was only too short
            return self.plain, plain
        return self.rare, rare

    def _rival(self) -> float:
        """The probability that a matrix must be under to be kept.

        A short test can be lucky, so the best so far stands halfway from its figure to its upper end.
        """
        if self.goal.least_k and self._best:
            return math.sqrt(self._best.positive * self._best.seen_high)
        return self.target or 1.0

    def _test(
        self, sampler: MonteCarlo, candidate: Candidate, pilot: Measurement, allowed: Round
    ) -> Measurement | None:
        """On fresh samples, if the matrix may be the best so far."""
        seconds = allowed.test(self.budget.left)
        if self.goal.least_k is None:
            return (
                sampler.test(candidate, pilot, seconds, allowed.limit) if candidate.k > self.best_k else None
            )
        if candidate.k < self.goal.least_k or (self._best and pilot.probability >= self._rival()):
            return None
        if not pilot.probability:  # only a long run can tell this matrix from a perfect one
            seconds = max(seconds, SIMULATED_SHARE * self.budget.left)
        return sampler.measure(candidate, pilot, seconds, allowed.limit)

    def _passes(self, test: Measurement) -> bool:
        if self.target is not None and test.interval[1] >= self.target:
            return False
        if self.goal.least_k is None or self._best is None:
            return True
        return test.positive < self._rival() and test.seen_high < self._best.seen_high

    def _learn(self, constructor: Constructor[Any], k: int, probability: float, pilot: Measurement) -> None:
        """Tell the constructor how its parameters did."""
        if self.goal.least_k:
            constructor.aim = min(self.lowest, self.target or 1.0, HIGHEST_AIM)
            merit = self._merit(probability)
        else:
            lowest = (
                TRUSTED_LOGS[0] if pilot.probability else 0
            )  # a pilot with none is no evidence against it
            margin = np.clip(math.log(constructor.aim / probability), lowest, TRUSTED_LOGS[1])
            merit = k + constructor.bits_per_log * margin
        constructor.climb.add(constructor.parameters, merit, pilot.floor_share)

    def _merit(self, probability: float) -> float:
        """Of a matrix at a fixed rate."""
        return -math.log(probability)

    def _next_k(
        self, constructor: Constructor[Any], sampler: MonteCarlo, pilot: Measurement, allowed: Round
    ) -> int | None:
        """The most information bits at which the best parameters should pass. None ends the search."""
        if self.goal.least_k:
            unbeatable = self._best and self._best.estimate is not None and not self._best.probability
            return None if unbeatable else self.goal.least_k
        seconds = allowed.test(REWORK_SHARE * self.budget.left)
        caution = CAUTION if self.best_k else FIRST_CAUTION
        aim = sampler.passable(pilot.speed * seconds) * caution**self._misses
        k = constructor.climb.merit(constructor.climb.best()) + constructor.bits_per_log * math.log(aim)
        z = self.goal.z
        blocks = min(max(math.floor(k / z), self.best_k // z + 1), self._highest_k // z)
        return blocks * z if blocks * z > self.best_k else None

    def _explores(self, pilot: Measurement) -> bool:
        """Every other matrix tries new parameters."""
        due = self.candidates % 2 == 0 or pilot.floor_share > FLOOR_BOUND
        return due and self._schedule().is_exploring()

    def _result(self, candidate: Candidate, test: Measurement) -> Search:
        graph, n, k, self.best_k = candidate.graph, self.problem.n, candidate.k, candidate.k
        self._progress(f"Kept {self._standing()}", self.budget.done)
        notes: tuple[Note, ...] = () if test.evidence == "verified" else (_ESTIMATED, *test.notes)
        if self.goal.least_k and not test.probability:
            notes += (_UNSEEN,)
        saturation = self.goal.decoder.notes_on(self.goal.channel, self.goal.noise(k))
        bounded = self.target or min(test.positive, MOST_BOUNDED)
        time = self.budget.anew(max(WORDS_SHARE * self.budget.seconds, WORDS_SECONDS))
        words = lightest_words(candidate.code, time, self.threads)
        floor = words.floor(self.goal.channel, self.goal.noise(k))
        notes += word_report(words, floor, test.positive).notes
        return Search(
            problem=self.problem,
            seed=self.seed,
            matrix=graph.matrix(),
            node_counts=graph.counts(),
            rank=graph.n - k,
            rate=k / n,
            verified=test.evidence == "verified",
            probability=test.probability,
            interval=test.interval,
            frames=test.frames,
            failures=test.failures,
            simulation_seed=test.seed,
            bounds=bounds_on(self.goal.channel, n, self.goal.noise(k), bounded, k / n),
            candidates=self.candidates,
            notes=notes + candidate.notes + self.goal.notes + saturation,
            estimate=test.estimate,
            punctured=tuple(range(candidate.punctured)),
            circulant=self.goal.circulant,
            iterations=self.goal.decoder.iterations,
            decoder=self.goal.decoder.name,
            decoder_settings=self.goal.decoder.settings(),
            count=self.goal.count,
            lightest_words=words,
            codeword_floor=floor if words.counts else None,
        )

    def _standing(self) -> str:
        if self.goal.least_k and self._best:
            return f"probability {self._best.probability:.2e}"
        return f"rate {self.best_k / self.problem.n:.4f}"

    def _report(self, stage: str | None = None) -> None:
        self._stage = stage or self._stage
        best = f", best {self._standing()}" if self.best_k else ""
        self._progress(f"{self._stage}: matrix {max(self.candidates, 1)}{best}", self.budget.done)


_UNSEEN = Note(
    "no-failures",
    "No frame failed, so only the interval's upper end is known, and no better matrix could be told from "
    "this one. Search on a worse channel to rank them.",
)
_ESTIMATED = Note(
    "estimated",
    "Plain simulation cannot reach this probability in the time, so it is estimated by importance sampling "
    "on fresh samples, and not verified. The interval's allowance for unseen failures is a rule of thumb.",
)
