"""Check rules: what a check sends to a bit, given the values t that its other bits sent."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Rule:
    name: str
    scale: float | None = None
    """The default, and None for a rule that has no correction. The offset likewise."""
    offset: float | None = None
    steps: dict[int, float] = field(default_factory=dict, compare=False)
    """The default step of each width in fixed point. `experiments/default_steps.py` measures them."""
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
