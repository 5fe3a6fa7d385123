"""What plain simulation at worse levels says of a failure probability that it cannot reach.

Let x = −log B, for the channel's Bhattacharyya parameter B. Each kind of failure in an error floor falls
about as exp(−w·x), so the logarithm of their sum is convex in x. The line through two levels of a floor
therefore passes under the floor at every better level. A waterfall is concave, and its line shows nothing.
"""

import itertools
import math
from typing import NamedTuple

from jaxldpc.simulation import intervals
from jaxldpc.simulation.batches import BATCH
from jaxldpc.simulation.counting import Counter, SimulatedPoint
from jaxldpc.simulation.sampler import Stop
from jaxldpc.values.link import Link

FAILURES, FEWEST_FAILURES = 50, 5
"""A level ends at so many failures. With under the second number it is out of reach."""
DEEP_FRAMES = 8 * BATCH
"""A level that needs more frames for its failures is past the top of the waterfall."""
RARE = 1e-3
"""Only from this rate down may failures of a few bits be taken for a floor's."""
FALL, MOST_GROWTH = 6.0, 1.3
"""Each step aims to divide the failures by the first number, and is at most so many times the last."""
RUNG_SHARE = 0.4
"""Of the time left. The level itself gets what remains at the end."""
DEVIATIONS = 1.5
"""A line is made steeper by so many of its standard errors."""


class Ladder(NamedTuple):
    least: float
    """The probability at the level is at least about this."""
    most: float
    """Plain frames at the level itself allow no more."""
    points: tuple[SimulatedPoint, ...]
    """From the worst level to the level itself."""
    is_deep: bool = True
    """Whether the descent got past the top of the waterfall. If not, it has checked nothing."""


class _Rung(NamedTuple):
    x: float
    failures: int
    frames: int


def descend(counter: Counter, start: float, link: Link, stop: Stop) -> Ladder:
    """Simulate from the noise ``start``, where most frames fail, towards the link's, while frames still do.

    Each level's first `DEEP_FRAMES` may use the overtime.
    """
    experiment, budget, latest = counter.experiment, stop.budget, stop.overtime or stop.budget
    channel, noise, points = link.channel, link.noise(experiment.rate), list[SimulatedPoint]()

    def place(level: float) -> float:
        return -math.log(max(float(channel.bhattacharyya(level)), intervals.SMALLEST))

    def run(level: float, share: float) -> SimulatedPoint | None:
        point = counter.measure(link.at(level), Stop(latest, DEEP_FRAMES, FAILURES))
        if not budget.is_over:
            point = counter.measure(
                link.at(level), Stop(budget.within(share * budget.left), failures=FAILURES)
            )
        points.extend([point] if point else [])
        return point

    x, end, last = place(start), place(noise), 1.0
    step = math.sqrt(x / experiment.graph.n)
    while x < end and not latest.is_over:
        point = run(float(channel.noise_at(math.exp(-x))), RUNG_SHARE)
        if point is None or point.failures < FEWEST_FAILURES:
            break
        step *= math.log(FALL) / max(math.log(last / point.probability), math.log(FALL) / MOST_GROWTH)
        x, last = x + step, point.probability
    is_deep = x >= end or any(point.frames >= DEEP_FRAMES for point in points)
    small, every = (
        [_Rung(place(point.noise), getattr(point, kind), point.frames) for point in points]
        for kind in ("small_failures", "failures")
    )
    floor = max(floor_at(end, small, is_small=True), floor_at(end, every, is_small=False))
    own = run(noise, 1.0)
    low, high = intervals.binomial(own.failures, own.frames, stop.tail) if own else (0.0, 1.0)
    return Ladder(max(low, floor if floor < high else 0.0), high, tuple(points), is_deep)


def floor_at(x: float, rungs: list[_Rung], is_small: bool) -> float:
    """On the line through the last two levels that have enough failures, or 0 if those show no floor.

    The curve must have flattened. For rare failures of a few bits it need only have stopped steepening.
    """
    last = max((i for i, rung in enumerate(rungs) if rung.failures >= FEWEST_FAILURES), default=0)
    if last < 2 or not rungs[last - 1].failures:
        return 0.0
    *earlier, (slope, error) = (_slope(*pair) for pair in itertools.pairwise(rungs[: last + 1]))
    steepest, rung = slope + DEVIATIONS * error, rungs[last]
    has_flattened = any(steepest < before - DEVIATIONS * doubt for before, doubt in earlier)
    is_straight = is_small and rung.failures < RARE * rung.frames and 0 < slope < earlier[-1][0] + error
    if not (is_straight or has_flattened):
        return 0.0
    for later in rungs[last + 1 :]:  # its few failures may show a steeper fall
        slope, error = _slope(rung, later)
        steepest = max(steepest, slope - error)
    return rung.failures / rung.frames * math.exp(-max(steepest, 0.0) * (x - rung.x))


def _slope(worse: _Rung, better: _Rung) -> tuple[float, float]:
    """How fast log P falls in x, and the standard error of that."""
    one, other = worse.failures + 0.5, better.failures + 0.5
    width = better.x - worse.x
    return math.log(one / worse.frames * better.frames / other) / width, math.sqrt(
        1 / one + 1 / other
    ) / width
