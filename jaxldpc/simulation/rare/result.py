"""What an estimate found, and what it may have missed."""

from dataclasses import dataclass, field
from typing import Any

from jaxldpc.base.probability import Interval, Probability


@dataclass(frozen=True)
class Sampling:
    """What one sampler saw, on the fresh samples that make the estimate. No two count the same failure."""

    method: str
    probability: float
    samples: int
    failures: int
    effective: float
    """The effective sample size: as many failures of equal weight would be as precise."""
    tilts: tuple[tuple[float, ...], ...]
    """The channels drawn from. On the erasure channel each has a level for each degree, the lowest first."""


@dataclass(frozen=True)
class Sets:
    """The stopping or trapping sets that were listed."""

    sizes: dict[int, int] = field(default_factory=dict)
    """How many there are of each size."""
    met_again: float | None = None
    """The share of their weight in sets that were met more than once. Near 1, few others are left."""
    complete: int = 0
    """Every minimal stopping set of up to this many bits was found, and so every codeword."""
    unlisted: float = 0.0
    """What a stopping set or a codeword of one bit more would add, with its rotations."""
    smaller: float | None = None
    """On erasures, the same for a set that is a tenth smaller than any that was found."""
    kind: str = "stopping"
    """Or "trapping"."""


@dataclass(frozen=True, kw_only=True)
class Estimate(Probability):
    """A matrix's block failure probability at one level of the channel, by importance sampling."""

    interval: Interval
    """`seen_interval`, with room at the top for a set that every sampler and search would have missed."""
    seen_interval: Interval
    """For the kinds of failure that were met: the sampling error, and more sets like those met only once."""
    waterfall: Probability
    floor: Probability
    floor_bits: int
    """The floor is the failures that leave at most this many bits, and the waterfall is the others."""
    failure_sizes: dict[int, float]
    """The probability of the failures of up to each number of bits, and of more than the one before."""
    samplings: tuple[Sampling, ...]
    sets: Sets
    seconds: float

    def record(self) -> dict[str, Any]:
        return super().record() | {"waterfall": self.waterfall.record(), "floor": self.floor.record()}
