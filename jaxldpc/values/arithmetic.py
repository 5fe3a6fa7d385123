"""The two parts of a decoder: its check rule, and the numbers that it works in."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError


@dataclass(frozen=True)
class Rule:
    name: str
    scale: float | None = None
    """The default, and None for a rule that has no correction. The offset likewise."""
    offset: float | None = None
    steps: dict[int, float] = field(default_factory=dict, compare=False)
    """The default step of each width in fixed point. `experiments/fits/default_steps.py` measures them."""
    hard_steps: dict[int, float] = field(default_factory=dict, compare=False)
    """Those that a command takes in their place on a channel of hard decisions."""


class SumProduct(Rule):
    """2·artanh(Π tanh(t/2))."""


class MinSum(Rule):
    """(Π sign t)·max(scale·min |t| − offset, 0)."""


RULES = {
    rule.name: rule
    for rule in (
        SumProduct("sum-product"),
        MinSum(
            "min-sum",
            scale=0.75,
            offset=0.0,
            steps={3: 4.0, 4: 1.7, 5: 0.875, 6: 0.4375, 7: 0.25, 8: 0.125},
            hard_steps={3: 2.0, 4: 1.0, 5: 0.75},
        ),
        MinSum(
            "offset-min-sum",
            scale=1.0,
            offset=0.5,
            steps={3: 2.5, 4: 1.25, 5: 0.625, 6: 0.5, 7: 0.25, 8: 0.125},
            hard_steps={4: 1.0},
        ),
    )
}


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
    def largest_llr(self) -> float:
        """A channel's LLR saturates past this."""
        return np.inf


@dataclass(frozen=True)
class FixedPoint:
    """Messages and channel values have ``bits`` bits, beliefs two more, and 1 is an LLR of ``step``."""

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
    def largest_llr(self) -> float:
        return (self.most_message + 0.5) * self.step

    @property
    def description(self) -> str:
        return f", {self.bits} bits at step {self.step:g}"

    def quantise(self, llrs: Any) -> np.ndarray:
        """sign(L)·min(⌊|L|/step + 1/2⌋, M), as whole floats."""
        sizes = np.floor(np.abs(llrs, dtype=float) / self.step + 0.5)
        return np.copysign(np.minimum(sizes, self.most_message), llrs)

    def rounded(self, offsets: np.ndarray) -> np.ndarray:
        steps = self.quantise(offsets)
        if steps.max() >= self.most_message:
            raise InputError(
                f"offset {offsets.max():g} would leave every message 0: with {self.bits} bits at step "
                f"{self.step:g}, the largest message is {self.most_message * self.step:g}"
            )
        return steps * self.step
