"""`Requirement`: what `design` and `search` are asked for. It imports nothing heavy."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from jaxldpc.base.errors import RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.shape import Shape

FEWEST_BLOCK_ROWS = 2
_HARDWARE = "circulant", "puncture", "encodable", "max_edges", "min_var_degree", "girth", "shorter"


class OperatingPoint(NamedTuple):
    """One use of a code: the bits that are sent, their circulant size, the link and the target."""

    n: int
    circulant: int
    link: Link
    target: float | None


@dataclass(frozen=True)
class Requirement:
    """A code within some limits, for a list of operating points.

    One code has one point. A nested family has one for each member, from the shortest. ``n``, ``link`` and
    ``target`` are the last point's, which is the whole matrix.
    """

    points: tuple[OperatingPoint, ...]
    limits: Limits
    rate: float | None = None
    """The least that the whole matrix may have."""
    notes: tuple[Note, ...] = field(default=(), compare=False, repr=False)
    """On the arguments."""

    @property
    def sought(self) -> Literal["rate", "probability", "level"]:
        """The highest rate that meets the target, the lowest probability at the rate, or the worst level."""
        if not self.link.has_level:
            return "level"
        return "rate" if self.rate is None else "probability"

    @property
    def n(self) -> int:
        return self.points[-1].n

    @property
    def link(self) -> Link:
        return self.points[-1].link

    @property
    def target(self) -> float | None:
        return self.points[-1].target

    @property
    def z(self) -> int:
        """Bits, checks and information bits come in blocks of this many."""
        return self.limits.circulant

    @property
    def circulant(self) -> int | None:
        """None for a code with no structure."""
        return self.z if self.z > 1 else None

    @property
    def is_peeled_pair(self) -> bool:
        """Whether it is the paper's problem. Only there is the full model cheap enough to optimise."""
        return self.link.is_peeled and self.limits.kinds is None

    @property
    def least_k(self) -> int | None:
        """The fewest information bits, in whole blocks, that give the rate, if there is one."""
        return self.z * max(math.ceil(round(self.rate * self.n / self.z, 9)), 1) if self.rate else None

    @property
    def most_k(self) -> int:
        """The most that the limits allow without puncturing."""
        columns = self.n // self.z
        most = columns - max(math.ceil(2 * columns / self.limits.max_degrees[1]), FEWEST_BLOCK_ROWS)
        while self.limits.on_base and most and self.shape(most * self.z).conflict():
            most -= 1
        return self.z * most

    def shape(self, k: int) -> Shape:
        """Of a base with k information bits."""
        return Shape.usual(self.n // self.z, k // self.z, self.limits)

    def noise(self, k: float) -> float:
        """The channel's, for a whole matrix of k information bits."""
        return self.link.noise(k / self.n)

    def changed(self, **fields: Any) -> "Requirement":
        """With another ``rate`` or ``limits``, or another ``n``, ``link`` or ``target`` at the last point."""
        of_point = {name: fields.pop(name) for name in OperatingPoint._fields if name in fields}
        return replace(self, points=(*self.points[:-1], self.points[-1]._replace(**of_point)), **fields)

    @property
    def better_channel(self) -> str:
        """What to do to the level, in a message."""
        return f"{self.link.unit.improve} {self.link.unit.name}"

    def check_attainable(self, by_degrees: bool = True) -> None:
        """Raise `RequirementError` where no work is needed to see that the requirement cannot be met.

        ``by_degrees`` holds for pairs: puncturing lifts the limit that the degrees put on the rate.
        """
        highest, link = self.limits.highest_rate(), self.link
        if by_degrees and highest < (self.rate or 1 / self.n) - 1e-12:
            raise RequirementError(
                f"the degrees allowed give a rate of at most {highest:.4g}: "
                "allow higher check degrees or lower variable degrees"
            )
        if link.level <= link.unit.hopeless:
            raise RequirementError(
                f"no rate is below the channel's capacity at {link.unit.name} = {link.level:g}: "
                f"{self.better_channel} past {link.unit.hopeless:.2f}"
            )
        if self.rate and link.has_level:
            capacity = link.channel.capacity(link.noise(self.rate))
            if self.rate >= capacity:
                raise RequirementError(
                    f"rate {self.rate} is not below the channel's capacity, {capacity:.4g}, so most blocks "
                    f"fail: lower the rate, or {self.better_channel}"
                )

    def record(self) -> dict[str, Any]:
        """For JSON, with the level under its unit's name."""
        link, limits = self.link, self.limits
        record: dict[str, Any] = {
            "n": self.n,
            link.unit.name: link.level,
            "target": self.target,
            "rate": self.rate,
        }
        record |= {name: getattr(limits, name) for name in ("var_degrees", "check_degrees", "max_lambda2")}
        record |= {"s_min": link.s_min, "metric": link.metric, "model": link.model}
        if link.real_decoder:
            record |= {"decoder_settings": link.decoder.settings(), "count": link.count}
        if link.real_decoder or self.circulant or limits.on_base:
            record |= {name: getattr(limits, name) for name in _HARDWARE if getattr(limits, name) != ()}
        return record
