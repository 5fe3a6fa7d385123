"""The numbers that a decoder works in."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError

LEAST_BITS, MOST_BITS = 3, 8
LEAST_STEP, MOST_STEP = 2.0**-12, 2.0**16
MOST_OFFSET = 1000.0
NUDGE = 2.0**-16
"""Added to scale·m before its floor is taken, so that 0.7·90 is 63 whichever way 0.7 was rounded."""


@dataclass(frozen=True)
class Floating:
    bits: ClassVar[None] = None
    step: ClassVar[None] = None
    is_step_open: ClassVar[bool] = False
    description: ClassVar[str] = ""

    def rounded(self, offsets: np.ndarray) -> np.ndarray:
        """The offsets as they are applied, or a refusal."""
        if offsets.max() > MOST_OFFSET:
            raise InputError(f"offset must be at most {MOST_OFFSET:g}, got {offsets.max():g}")
        return offsets

    @property
    def largest_ratio(self) -> float:
        """A channel's ratio saturates past this."""
        return np.inf


@dataclass(frozen=True)
class FixedPoint:
    """Messages and channel values have ``bits`` bits, beliefs two more, and 1 is a ratio of ``step``."""

    bits: int
    step: float
    is_step_open: bool = field(default=False, compare=False)
    """The step is a default, which a channel's own or a stored run's may replace."""

    @classmethod
    def of(cls, bits: Any, step: Any) -> "FixedPoint":
        width = valid.whole("bits", bits, LEAST_BITS, MOST_BITS)
        return cls(width, valid.within("step", step, LEAST_STEP, MOST_STEP))

    @classmethod
    def by_default(cls, bits: Any, steps: dict[int, float]) -> "FixedPoint":
        width = valid.whole("bits", bits, LEAST_BITS, MOST_BITS)
        return cls(width, steps[width], is_step_open=True)

    @property
    def most_message(self) -> int:
        return 2 ** (self.bits - 1) - 1

    @property
    def most_belief(self) -> int:
        return 2 ** (self.bits + 1) - 1

    @property
    def largest_ratio(self) -> float:
        return (self.most_message + 0.5) * self.step

    @property
    def description(self) -> str:
        return f", {self.bits} bits at step {self.step:g}"

    def quantise(self, ratios: Any) -> np.ndarray:
        """sign(L)·min(⌊|L|/step + 1/2⌋, M), as whole floats."""
        sizes = np.floor(np.abs(ratios, dtype=float) / self.step + 0.5)
        return np.copysign(np.minimum(sizes, self.most_message), ratios)

    def rounded(self, offsets: np.ndarray) -> np.ndarray:
        steps = self.quantise(offsets)
        if steps.max() >= self.most_message:
            raise InputError(
                f"offset {offsets.max():g} would leave every message 0: with {self.bits} bits at step "
                f"{self.step:g}, the largest message is {self.most_message * self.step:g}"
            )
        return steps * self.step
