"""What `simulate` returns."""

from dataclasses import dataclass, field
from typing import Any

from jaxldpc.base.probability import Crossing, Note
from jaxldpc.values import channels
from jaxldpc.values.medium import Medium, OnChannel


@dataclass(frozen=True)
class Simulation(OnChannel):
    """The result of `simulate`.

    >>> result = jl.simulate([[1, 1, 0], [0, 1, 1]], epsilon=[0.2, 0.5], frames=512)
    >>> [(point.epsilon, point.frames, point.evidence) for point in result.points]
    [(0.2, 512, 'verified'), (0.5, 512, 'verified')]
    """

    points: tuple[Any, ...]
    """Each is a `SimulatedPoint` or, if they are ``estimated``, an `Estimate`."""
    n: int
    s_min: int
    seed: int
    interrupted: bool
    """Ctrl-C ended the run. The last point has the counts so far, and later ones are missing."""
    channel: str = "erasure"
    unit: str = "epsilon"
    """The field of the points in which the levels were given."""
    decoder: str = "peeling"
    iterations: int | None = None
    rate: float | None = None
    """The rate that relates σ to Eb/N0."""
    estimated: bool = False
    sent: int | None = None
    """The bits that are sent. For a matrix ``n`` counts every column, punctured ones too."""
    notes: tuple[Note, ...] = ()
    count: str = "all"
    """The bits by which a frame fails: "all" or "information"."""
    decoder_settings: dict[str, Any] | None = field(default=None, hash=False)
    """On a noisy channel, ``Decoder(**decoder_settings)`` is the decoder."""
    crossing: Crossing | None = None
    """With a target, unless a note says that it was not reached."""
    design_rate: float | None = None
    """As if the checks were independent."""
    medium: Medium = channels.ERASURE
    """The channel as a value."""
    harq: tuple[int, ...] | None = None
    """With incremental redundancy, the bits sent after each transmission. ``rate`` is the first one's."""

    def record(self) -> dict[str, Any]:
        """For JSON."""
        plain = {name: value for name, value in vars(self).items() if name != "medium"}
        return plain | {
            "points": [point.record() for point in self.points],
            "notes": [note._asdict() for note in self.notes],
            "crossing": self.crossing and self.crossing._asdict(),
        }
