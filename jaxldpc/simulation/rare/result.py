"""What an estimate found, and what it may have missed."""

from dataclasses import dataclass, field, replace
from typing import Any

from jaxldpc.base.probability import Interval, Probability

PLAIN, AIMED, SPLITTING = "plain", "aimed noise", "splitting"
"""Three of the values of `Sampling.method`."""
LEAST_SAMPLES, LEAST_EACH = 10_000, 3
"""In all, and from each sampler, or the estimate is short. A whole run of splitting is one sample."""
UNSEEN_FACTOR = 10.0
"""On a noisy channel, even a list whose every set was found twice may hold only this part of the floor."""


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
    """The share of their weight in sets that were found more than once. Near 1, few others are left."""
    complete: int = 0
    """Every minimal stopping set of up to this many bits was found, and so every codeword."""
    unlisted: float = 0.0
    """What a stopping set or a codeword of one bit more would add, with its rotations."""
    smaller: float | None = None
    """On erasures, the same for a set that is a tenth smaller than any that was found."""
    kind: str = "stopping"
    """Or "trapping"."""

    @property
    def are_trapping(self) -> bool:
        """No exhaustive search bounds those, so the list may lack most of them."""
        return self.kind == "trapping"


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

    @property
    def is_short(self) -> bool:
        """Whether its pilots had too little time to find the sets, or plain frames only stand in for it."""
        samples = [sampling.samples for sampling in self.samplings]
        is_unfinished = any(note.code == "too_short" for note in self.notes)
        return is_unfinished or sum(samples) < LEAST_SAMPLES or min(samples) < LEAST_EACH

    @property
    def needs_no_list(self) -> bool:
        """Whether most of it comes from splitting, which knows no sets."""
        return self._main_method == SPLITTING

    @property
    def _main_method(self) -> str:
        return max(self.samplings, key=lambda sampling: sampling.probability).method

    def with_allowance(self) -> "Estimate":
        """With the upper end that suits a graph which a search has drawn at random and repaired.

        Its stopping sets thin out as they get smaller, so one orbit a little below those found is allowed
        for, and not a set that was hidden on purpose. Its trapping sets may be far more than a list holds:
        the fewer that were found twice, the more are taken to be missing.
        """
        sets, seen, (low, high) = self.sets, self.seen_interval[1], self.interval
        if sets.smaller is not None:
            high = min(high, seen + sets.smaller)
        elif sets.are_trapping:
            unlisted = min(UNSEEN_FACTOR * seen / sets.met_again, 1.0) if sets.met_again else 1.0
            high = unlisted if self._main_method == AIMED else min(high, unlisted)
        floor, waterfall = (
            replace(part, interval=part.interval and (part.interval[0], min(part.interval[1], high)))
            for part in (self.floor, self.waterfall)
        )
        notes = tuple(note for note in self.notes if note.code != "unlisted_sets")
        return replace(self, interval=(low, high), floor=floor, waterfall=waterfall, notes=notes)

    def record(self) -> dict[str, Any]:
        return super().record() | {"waterfall": self.waterfall.record(), "floor": self.floor.record()}
