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
from jaxldpc.simulation.rare import UNSEEN_FACTOR, Estimate, Estimator
from jaxldpc.simulation.sampler import Stop
from jaxldpc.values.link import Link

SHORTEST_TEST, LEAST_SECONDS = 15.0, 0.5
"""An estimate needs about the first to be of use, and is never given less than the second."""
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
        if point and point.sets.are_trapping and self.headroom is None:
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
        point = estimator.measure(link, stop).with_allowance()
        self.is_slow = point.is_short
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
        if self.is_slow or (point.sets.are_trapping and headroom > MOST_HEADROOM):
            self.shortest_test = max(self.shortest_test, 2 * seconds)


def confirmed(first: Estimate, second: Estimate, ladder: Ladder, tail: float) -> Measurement:
    """The estimate with the higher upper end, as far as the plain frames bear it out.

    With too few samples, or against the plain frames, nothing is known but what those frames allow.
    """
    if first.interval == first.seen_interval and first.needs_no_list and second.needs_no_list:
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
    if first.is_short or second.is_short or not ladder.is_deep:
        return replace(found, interval=(low, max(high, ladder.most)), notes=(*found.notes, _UNCONFIRMED))
    return found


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
