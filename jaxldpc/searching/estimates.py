"""Evidence for a search where plain simulation cannot reach: importance sampling on the matrix itself.

An estimate can miss a whole kind of failure. So a test is two independent estimates, each with enough
samples, and a descent by plain simulation that must not contradict them.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from scipy.special import ndtri

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
from jaxldpc.model.bounds import worst_noise
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.evidence import Ledger, Measurement
from jaxldpc.searching.schedule import LATE_SECONDS, Share
from jaxldpc.simulation import intervals
from jaxldpc.simulation.batches import SMALL
from jaxldpc.simulation.ladder import Ladder, descend
from jaxldpc.simulation.rare import LEAST_EACH, Estimate, Estimator
from jaxldpc.simulation.rare.noisy import AIMED, SPLITTING
from jaxldpc.simulation.sampler import Stop
from jaxldpc.values.link import Link

SHORTEST_TEST, LEAST_SECONDS = 15.0, 0.5
"""An estimate needs about the first to be of use, and is never given less than the second."""
LEAST_SAMPLES = 10_000
"""In all, for such an estimate. One with fewer had too little time for its pilots to find the sets."""
UNSEEN_FACTOR = 10.0
"""On a noisy channel, even a list whose every set was met twice may hold only this fraction of the floor."""
FIRST_HEADROOM, MOST_HEADROOM, SPARE = 6 * UNSEEN_FACTOR, 1e3, 3.0
"""The search aims under the target by the latest test's headroom, and by this factor more."""
LOWEST_SHARE, LEAST_ERROR, MOST_ERROR = 0.1, 1e-3, 1.0
FLOOR_BITS = 4 * SMALL
"""Failures of up to this many bits are those that other parameters could lower."""


@dataclass
class Estimation:
    """Pilots and tests by estimates. Each run lists its sets and fits its tilts afresh.

    A pilot's ``speed`` counts effective failures.
    """

    ledger: Ledger
    target: float | None
    budget: Budget
    """The search's. A test may overrun its round to get its samples, but not this."""
    shortest_test: float = SHORTEST_TEST
    """It doubles after a test that was too short to say anything."""
    is_slow: bool = False
    """Whether the latest estimate was short of the samples that a test needs."""
    headroom: float | None = None
    """The latest test's upper end over its estimate, if the allowance for unseen failures set that."""

    def pilot(self, candidate: Candidate, link: Link, seconds: float, limit: Budget) -> Measurement | None:
        point = self._estimate(candidate, link, seconds, intervals.TAIL, limit)
        if point and point.sets.kind == "trapping" and self.headroom is None:
            self.headroom = FIRST_HEADROOM
        return _measurement(point, intervals.TAIL) if point else None

    def passable(self, failures: float) -> float:
        """The share of the target at which a matrix would most likely pass, on this many effective ones."""
        share = max(1 / (1 + (1 - ndtri(self.ledger.tail)) / math.sqrt(max(failures, 1.0))), LOWEST_SHARE)
        return min(share, 1 / (self.headroom or 1.0))

    def test(
        self,
        candidate: Candidate,
        link: Link,
        pilot: Measurement,
        seconds: float,
        limit: Budget,
        ranks: bool = False,
    ) -> Measurement | None:
        """It takes all its time, whether it ``ranks`` or not. None if the pilot says that it is no use."""
        if self.target is not None and pilot.probability > self.target * self.passable(pilot.speed * seconds):
            return None
        tail = self.ledger.spend_tail()
        first = self._estimate(candidate, link, Share.FIRST_ESTIMATE * seconds, tail, limit, is_test=True)
        if first is None or first.interval[1] >= (self.target or math.inf):
            return _measurement(first, tail) if first else None

        counter, time = self.ledger.counter(candidate, link), limit.within(Share.DESCENT * seconds)
        n = counter.experiment.sent
        start = worst_noise(link.channel, n, 0.5, candidate.k / n)
        ladder = descend(counter, start, link, Stop(time, overtime=self._overtime(time, limit), tail=tail))
        second = self._estimate(
            candidate, link, Share.SECOND_ESTIMATE * seconds, intervals.TAIL, limit, is_test=True
        )
        return confirmed(first, second, ladder, tail) if second else None

    def _estimate(
        self,
        candidate: Candidate,
        link: Link,
        seconds: float,
        tail: float,
        limit: Budget,
        is_test: bool = False,
    ) -> Estimate | None:
        ledger = self.ledger
        estimator = Estimator(
            candidate.experiment(link), ledger.fresh_seed(), ledger.threads, ledger.progress
        )
        estimator.prepare()
        budget = limit.within(max(seconds, LEAST_SECONDS))
        if budget.is_over:
            return None
        stop = Stop(budget, overtime=self._overtime(budget, limit) if is_test else None, tail=tail)
        point = with_allowance(estimator.measure(link, stop))
        self.is_slow = _is_short(point)
        if is_test:
            self._learn(point, seconds / Share.FIRST_ESTIMATE)
        return point

    def _overtime(self, stage: Budget, limit: Budget) -> Budget:
        """A round that may overrun the time limit has a little too."""
        more = max(Share.OVERTIME * (self.budget.left - stage.seconds), LATE_SECONDS)
        return limit.within(stage.seconds + more)

    def _learn(self, point: Estimate, seconds: float) -> None:
        """What the next test will need, from an estimate in one of so many seconds."""
        headroom = point.interval[1] / point.probability if point.probability else math.inf
        is_wide = point.interval[1] > 2 * point.seen_interval[1]
        self.headroom = min(SPARE * headroom, MOST_HEADROOM) if is_wide else 1.0
        if self.is_slow or (point.sets.kind == "trapping" and headroom > MOST_HEADROOM):
            self.shortest_test = max(self.shortest_test, 2 * seconds)


def confirmed(first: Estimate, second: Estimate, ladder: Ladder, tail: float) -> Measurement:
    """The estimate with the higher upper end, as far as the plain frames bear it out.

    With too few samples, or against the plain frames, nothing is known but what those frames allow.
    """
    if first.interval == first.seen_interval and _main_sampler(first) == _main_sampler(second) == SPLITTING:
        second = replace(second, interval=second.seen_interval)  # the first had failures enough for both
    chosen = max(first, second, key=lambda point: point.interval[1])
    found, (low, high) = _measurement(chosen, tail), chosen.interval
    high = max(min(high, ladder.most), found.probability)
    plain = [point.record() for point in ladder.points]
    checks = {
        "other_estimate": (first if chosen is second else second).record(),
        "plain": plain,
        "floor": ladder.least,
    }
    found = replace(found, interval=(low, high), estimate=chosen.record() | {"checks": checks})
    if ladder.least > high:
        interval = min(low, ladder.most), ladder.most
        return replace(
            found, probability=ladder.least, positive=ladder.least, interval=interval, notes=(_CONTRADICTED,)
        )
    if _is_short(first) or _is_short(second) or not ladder.is_deep:
        return replace(found, interval=(low, max(high, ladder.most)), notes=(*found.notes, _UNCONFIRMED))
    return found


def with_allowance(point: Estimate) -> Estimate:
    """With the upper end that suits a graph which a search has drawn at random and repaired.

    Its stopping sets thin out as they get smaller, so one orbit a little below those found is allowed for,
    and not the estimator's set that was hidden on purpose. Its trapping sets may be far more than a list
    holds: the fewer that were met twice, the more are taken to be missing.
    """
    sets, seen, (low, high) = point.sets, point.seen_interval[1], point.interval
    if sets.smaller is not None:
        high = min(high, seen + sets.smaller)
    elif sets.kind == "trapping":
        unlisted = min(UNSEEN_FACTOR * seen / sets.met_again, 1.0) if sets.met_again else 1.0
        high = unlisted if _main_sampler(point) == AIMED else min(high, unlisted)
    floor, waterfall = (
        replace(part, interval=part.interval and (part.interval[0], min(part.interval[1], high)))
        for part in (point.floor, point.waterfall)
    )
    notes = tuple(note for note in point.notes if note.code != "unlisted_sets")
    return replace(point, interval=(low, high), floor=floor, waterfall=waterfall, notes=notes)


def _main_sampler(point: Estimate) -> str:
    return max(point.samplings, key=lambda sampling: sampling.probability).method


def _is_short(point: Estimate) -> bool:
    """Plain frames that only stand in for an unfinished estimate are too few, however many they are."""
    samples = [sampling.samples for sampling in point.samplings]
    is_unfinished = any(note.code == "too_short" for note in point.notes)
    return is_unfinished or sum(samples) < LEAST_SAMPLES or min(samples) < LEAST_EACH


def _measurement(point: Estimate, tail: float) -> Measurement:
    found, upper = point.probability, point.seen_interval[1]
    error = (upper / found - 1) / -ndtri(tail) if found else MOST_ERROR
    error = min(max(error, LEAST_ERROR), MOST_ERROR)
    small = sum(part for bits, part in point.failure_sizes.items() if bits <= FLOOR_BITS)
    return Measurement(
        **dict[str, Any](point.levels),
        probability=found,
        evidence="estimated",
        seen_interval=point.seen_interval,
        interval=point.interval,
        notes=point.notes,
        positive=found or upper,
        error=error,
        speed=1 / (error**2 * max(point.seconds, LEAST_SECONDS / 100)),
        floor_share=small / (found or 1.0),
        estimate=point.record(),
    )


_CONTRADICTED = Note(
    "floor_extrapolated",
    "Plain simulation at worse levels shows a floor that importance sampling missed. The probability is that "
    "floor's line at this level, which is only a rough guide, and the upper end is plain simulation's.",
)
_UNCONFIRMED = Note(
    "unconfirmed",
    "The time gave too few samples to confirm the estimate, so the upper end is plain simulation's.",
)
