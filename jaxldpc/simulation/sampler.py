"""`Sampler`: the one seam between the statistics and whatever decodes the frames."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, TypeVar

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.probability import Note, Probability
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.intervals import TAIL
from jaxldpc.values.link import Link

NO_LIMIT = 2**62

Progress = Callable[[str, float], None]
P = TypeVar("P", bound=Probability)


class Stop(NamedTuple):
    """When a measurement ends: at the first of these that it reaches."""

    budget: Budget = UNLIMITED
    frames: int = NO_LIMIT
    failures: int = NO_LIMIT
    """These two count plain frames at the link, with those of earlier measurements there."""
    overtime: Budget | None = None
    """Until when ``budget`` may be overrun, to finish the least that makes a measurement."""
    tail: float = TAIL
    """The chance with which each end of the interval may be wrong."""
    when: Callable[[int, int], bool] | None = None
    """A further rule, on the plain failures and frames so far."""


class Sampler(Protocol):
    """Measures one code's failure probability on any link: `Counter` by counting, `Estimator` by weighing."""

    @property
    def experiment(self) -> Experiment: ...

    @property
    def points(self) -> dict[Link, Any]:
        """All that is known so far, even after Ctrl-C."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """On what was cut short."""

    def prepare(self) -> None:
        """Refuse what cannot be measured, and compile, so that no measurement spends its time on that."""

    def measure(self, link: Link, stop: Stop) -> Probability | None:
        """None if the time ended before there was anything to report."""


def located(point: P, experiment: Experiment, rate: float | None) -> P:
    """The point with its level in every unit, and with its efficiency at ``rate``."""
    levels: dict[str, Any] = experiment.link.levels(experiment.rate)
    return replace(point, **levels, efficiency=experiment.channel.efficiency(experiment.noise, rate))


def label(link: Link) -> str:
    """Its level, in a report of progress."""
    return f"{link.unit.name} {link.level:g}"
