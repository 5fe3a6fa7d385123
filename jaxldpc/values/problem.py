"""A design problem, validated. Imports nothing heavy, so that bad input is refused at once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.values import channels
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.medium import Medium, OnChannel
from jaxldpc.values.scope import scope_of
from jaxldpc.values.shape import Hardware


@dataclass(frozen=True)
class Problem(OnChannel):
    """The highest rate that meets ``target``, or the lowest probability at ``rate``.

    With both and no level, the worst channel on which that rate meets that target.
    """

    n: int
    level: float
    """The channel's, in ``unit``. It is NaN while it is sought."""
    target: float | None
    rate: float | None
    var_degrees: tuple[int, ...]
    check_degrees: tuple[int, ...]
    max_lambda2: float | None
    s_min: int
    metric: str
    model: str
    unit: str = "epsilon"
    medium: Medium = channels.ERASURE
    """The channel as a value."""
    notes: tuple[Note, ...] = field(default=(), compare=False, repr=False)
    """On the options that were given, and have no effect."""
    decoder: Decoder | None = None
    """The one that the model follows. None is the ideal one, with no cap on iterations."""
    counted: str = "all"
    """The bits by which a frame fails under it."""
    hardware: Hardware | None = None
    """With a circulant, what is designed is a protograph."""
    channel: str = field(init=False)
    """Its name, by which two problems are compared."""

    def __post_init__(self, medium: channels.Channel) -> None:  # type: ignore[override]
        super().__post_init__(medium)
        object.__setattr__(self, "channel", medium.name)

    @property
    def level_unit(self) -> channels.Unit:
        return self.medium.unit(self.unit)

    @property
    def epsilon(self) -> float:
        if self.unit != "epsilon":
            raise AttributeError(f"the problem has no epsilon: its level is {self.unit}")
        return self.level

    def record(self) -> dict[str, Any]:
        """For JSON, with the level under its unit's name."""
        left_out = ("unit", "medium", "notes", "channel", "decoder", "counted", "hardware")
        fields = ((key, value) for key, value in vars(self).items() if key not in left_out)
        record = {self.unit if key == "level" else key: value for key, value in fields}
        if self.decoder:
            record |= {"decoder_settings": self.decoder.settings(), "count": self.counted}
        given = vars(self.hardware) if self.hardware else {}
        return record | {key: value for key, value in given.items() if value != ()}

    @property
    def circulant(self) -> int | None:
        return self.hardware.circulant if self.hardware and self.hardware.circulant > 1 else None

    @property
    def max_degrees(self) -> tuple[int, int]:
        return self.var_degrees[-1], self.check_degrees[-1]

    def least_k(self, z: int) -> int:
        """The fewest information bits, in whole blocks of z, that give the rate."""
        return z * max(math.ceil(round((self.rate or 0.0) * self.n / z, 9)), 1)

    @classmethod
    def of(
        cls,
        *,
        n: int,
        epsilon: float | None = None,
        sigma: float | None = None,
        ebn0: float | None = None,
        esn0: float | None = None,
        crossover: float | None = None,
        channel: str | channels.Channel | None = None,
        target: float | None = None,
        rate: float | None = None,
        max_var_degree: int | None = None,
        max_check_degree: int | None = None,
        var_degrees: Iterable[int] | None = None,
        check_degrees: Iterable[int] | None = None,
        max_lambda2: float | None = None,
        s_min: int = 1,
        metric: str = "block",
        model: str = "scaling",
    ) -> "Problem":
        """Check the arguments of `design`."""
        unit, level = channels.level_given(
            channel, epsilon=epsilon, sigma=sigma, ebn0=ebn0, esn0=esn0, crossover=crossover
        )
        if level is None and (target is None or rate is None or channel is None):
            raise InputError(
                f"{channels.ASK_FOR_LEVEL}. To find the worst level, give a channel, a rate and a target"
            )
        if level is not None and (target is None) == (rate is None):
            raise InputError("give either a target or a rate" + ("" if rate is None else ", not both"))
        problem = cls(
            n=valid.length(n),
            level=math.nan if level is None else unit.checked(level),
            unit=unit.name,
            medium=unit.channel,
            target=None if target is None else valid.target(target),
            rate=None if rate is None else valid.fraction("rate", rate),
            var_degrees=_allowed("var", var_degrees, max_var_degree, valid.MAX_VAR_DEGREE),
            check_degrees=_allowed("check", check_degrees, max_check_degree, valid.MAX_CHECK_DEGREE),
            max_lambda2=None if max_lambda2 is None else valid.number("max_lambda2", max_lambda2),
            s_min=valid.whole("s_min", s_min, 1, valid.MAX_S_MIN),
            metric=valid.choice("metric", metric, valid.METRICS),
            model=scope_of(unit.channel).model(model, s_min, metric),
        )
        valid.model_size(
            problem.var_degrees[-1], problem.check_degrees[-1], problem.s_min + valid.FLOOR_SIZES
        )
        if problem.s_min >= problem.n:
            raise InputError(f"s_min ({problem.s_min}) must be below n ({problem.n})")
        if problem.max_lambda2 is not None:
            if not 0 <= problem.max_lambda2 <= 1:
                raise InputError(f"max_lambda2 must lie from 0 to 1, got {problem.max_lambda2:g}")
            if problem.max_lambda2 < 1 and problem.var_degrees == (2,):
                raise InputError("max_lambda2 is below 1, but 2 is the only variable degree allowed")
        return problem

    def highest_rate(self) -> float:
        """The highest design rate that the degrees allowed can give."""
        cap = 1.0 if self.max_lambda2 is None or self.var_degrees[0] > 2 else self.max_lambda2
        return 1 - 1 / self.check_degrees[-1] / (
            cap / self.var_degrees[0] + (1 - cap) / self.var_degrees[:2][-1]
        )

    def check_attainable(self, by_degrees: bool = True) -> None:
        """Raise `RequirementError` where no search is needed to see that the requirement cannot be met.

        ``by_degrees`` holds for pairs: puncturing lifts the limit that the degrees put on the rate.
        """
        highest = self.highest_rate()
        if by_degrees and highest < (self.rate or 1 / self.n) - 1e-12:
            raise RequirementError(
                f"the degrees allowed give a rate of at most {highest:.4g}: "
                "allow higher check degrees or lower variable degrees"
            )
        unit = self.level_unit
        if self.level <= unit.hopeless:
            raise RequirementError(
                f"no rate is below the channel's capacity at {unit.name} = {self.level:g}: "
                f"{self.better_channel} past {unit.hopeless:.2f}"
            )
        if self.rate is None or math.isnan(self.level):
            return
        capacity = self.medium.capacity(unit.noise(self.level, self.rate))
        if self.rate >= capacity:
            raise RequirementError(
                f"rate {self.rate} is not below the channel's capacity, {capacity:.4g}, so most blocks fail: "
                f"lower the rate, or {self.better_channel}"
            )

    @property
    def better_channel(self) -> str:
        return f"{self.level_unit.improve} {self.unit}"


def _allowed(side: str, listed: Iterable[int] | None, largest: int | None, limit: int) -> tuple[int, ...]:
    if largest is not None:
        limit = valid.whole(f"max_{side}_degree", largest, 2, limit)
    elif listed is None:
        raise InputError(f"give max_{side}_degree or {side}_degrees")
    if listed is None:
        return tuple(range(2, limit + 1))
    allowed = {valid.whole(f"each of {side}_degrees", d, 2, limit) for d in valid.several(listed)}
    if not allowed:
        raise InputError(f"{side}_degrees is empty")
    return tuple(sorted(allowed))
