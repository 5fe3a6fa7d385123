"""The one type of every probability that is reported, and the notes that any result carries."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

Interval = tuple[float, float]
Evidence = Literal["verified", "estimated", "predicted"]
LEVELS = ("epsilon", "sigma", "ebn0", "esn0", "crossover")


class Note(NamedTuple):
    """A caveat on a result. ``code`` is stable, for programs; ``message`` is for people."""

    code: str
    message: str


class Crossing(NamedTuple):
    """The level at which a code fails as often as the target, in its result's unit."""

    target: float
    level: float
    interval: Interval
    """At 95%."""
    evidence: Evidence
    efficiency: float | None = None
    """There, on the symmetric channel."""


def no_effect(option: str, reason: str) -> Note:
    """For an option that was given, and changes nothing."""
    return Note("no_effect", f"{option} has no effect: {reason}.")


@dataclass(frozen=True, kw_only=True)
class Probability:
    """A failure probability at one level of a channel. Levels that the channel lacks are None.

    A subclass adds what its method saw on the way.
    """

    probability: float
    evidence: Evidence
    """"verified" by plain simulation on fresh frames, "estimated" by importance sampling, or "predicted"."""
    interval: Interval | None = None
    """Two-sided, at 95% unless a result says otherwise. A prediction has none."""
    notes: tuple[Note, ...] = ()
    epsilon: float | None = None
    sigma: float | None = None
    ebn0: float | None = None
    esn0: float | None = None
    crossover: float | None = None
    efficiency: float | None = None
    """On the symmetric channel, f = (1 − R)/h₂(p) at the code's true rate. The ideal is 1."""

    @property
    def levels(self) -> dict[str, float]:
        """The channel's level in each of its units. The noise comes first."""
        return {name: getattr(self, name) for name in LEVELS if getattr(self, name) is not None}

    @property
    def noise(self) -> float:
        return next(iter(self.levels.values()))

    def record(self) -> dict[str, Any]:
        """For JSON, with the levels first, and without the fields that do not apply."""
        fields = asdict(self) | {"notes": [note._asdict() for note in self.notes]}
        return self.levels | {name: value for name, value in fields.items() if value is not None}
