"""`simulate` with a target: the level at which a code reaches it."""

import math
from dataclasses import replace

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Crossing, Note, Probability
from jaxldpc.commands.experiments import design_rate
from jaxldpc.commands.measuring import Counter, Estimator
from jaxldpc.model.bounds import worst_noise
from jaxldpc.simulation import crossing
from jaxldpc.simulation.result import Simulation

DIGITS = 5
"""Of a level that is tried."""
PATIENCE = 3
"""A level gets so many times the frames that its failures are expected to take."""
_LONGEST_STEP = 0.5
_LOWEST_RATE = 0.01


def seek_level(meter: Counter | Estimator, target: float, budget: Budget, frames: int, failures: int) -> None:
    """Spend the meter's measurements near that level, with at most ``frames`` at a time."""
    experiment, unit = meter.experiment, meter.unit
    channel, sent = unit.channel, experiment.graph.n - len(experiment.punctured)
    if unit.needs_rate and not meter.rate:
        raise InputError("Eb/N0 needs a positive rate, and this code has no information bit")

    def measure(noise: float, wanted: int, expected: float) -> Probability | None:
        if budget.is_over:
            return None
        level = float(f"{unit.level(noise, meter.rate):.{DIGITS}g}")
        most = min(frames, math.ceil(PATIENCE * wanted / expected))
        share = meter.seeking_share(wanted / failures)
        meter.measure(level, budget.share(share), most, wanted, more=True)
        return meter.points.get(level)

    # At the start even the best code fails half of the time. A step is one deviation of a frame's quality.
    rate = experiment.harq.k / sent if experiment.harq else meter.rate or design_rate(experiment)
    start = worst_noise(channel, sent, 0.5, max(rate, _LOWEST_RATE))
    step = min(1 / (math.sqrt(sent) * float(channel.steepness(start)) * start), _LONGEST_STEP)
    crossing.seek(measure, target, failures, start, step, channel.noise_range)


def with_crossing(result: Simulation, target: float, rate: float | None) -> Simulation:
    found = crossing.crossing(list(result.points), target)
    if found is None:
        message = (
            f"No level was found for {target:g}: the points do not show a rate on each side of it. "
            "Allow more time or frames."
        )
        return replace(result, notes=(*result.notes, Note("target_not_reached", message)))
    unit, (least, most) = result.medium.unit(result.unit), result.medium.noise_range
    low, high = sorted(unit.level(min(max(noise, least), most), rate) for noise in found.interval)
    level = unit.level(found.noise, rate)
    efficiency = None if result.harq else unit.channel.efficiency(found.noise, rate)
    return replace(
        result, crossing=Crossing(target, level, (low, high), result.points[0].evidence, efficiency)
    )
