"""Decoders as values: `Decoder` for belief propagation, and the ideal ones. Nothing here imports JAX."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.values.arithmetic import RULES, FixedPoint, Floating, Rule
from jaxldpc.values.channels import Channel

SCHEDULES = LAYERED, FLOODING = "layered", "flooding"
NAMES = (*SCHEDULES, *(name for name in RULES if name != "sum-product"), "sum-product")
"""A schedule's name stands for sum-product under it."""
REFERENCE_RULE, REFERENCE_BITS = "offset-min-sum", 6
"""The fixed-point decoder that stands where one is needed and none is named."""
MANY_ITERATIONS = 50
"""A decoder with at least this cap hardly ever stops before it has converged."""
MANY_SATURATED = 0.1
"""From this share of the channel's values on, a note says that they saturate."""


class _Unset(int):
    """A default that can be told from the same number given on purpose."""


ITERATIONS = _Unset(100)
"""The default of every ``iterations`` argument."""


@dataclass(frozen=True)
class Form:
    """All of a decoder that is static under JAX."""

    rule: Rule
    is_layered: bool
    iterations: int
    arithmetic: Floating | FixedPoint


class _Pytree(NamedTuple):
    static: dict[Form, None]
    """JAX keeps a dictionary's keys out of the leaves, so the form is static with no class to register."""
    scale: Any
    offset: Any


class Decoder(_Pytree):
    """A belief-propagation decoder, down to its arithmetic. It goes wherever a decoder's name goes.

    Under min-sum a check sends (Π sign t)·max(scale·min |t| − offset, 0), over its other bits. It is a pytree
    whose leaves are ``scale`` and ``offset``, so `belief_propagation` can train them.

    Args:
        rule: "sum-product"; "min-sum", with scale 0.75 and offset 0; or "offset-min-sum", with 1 and 0.5.
        iterations: The cap: 100, or the length of a ``scale`` or ``offset`` that is a list.
        schedule: "layered", the default, takes the checks in the order of the rows. Or "flooding".
        scale: Over 0 and at most 1. A number, or one for each iteration.
        offset: At least 0, as a log-likelihood ratio. A number, or one for each iteration.
        bits: From 3 to 8 for min-sum in fixed point, where beliefs have two bits more. By default, float32.
        step: The LLR that the integer 1 stands for. The default depends on the rule and the width. On hard
            decisions a command such as `simulate` may take a finer one, which its result records.

    >>> decoder = Decoder("offset-min-sum", iterations=5, bits=6)
    >>> decoder.description
    'offset-min-sum decoder (layered, scale 1, offset 0.5, 6 bits at step 0.5), at most 5 iterations'
    >>> jl.decode_llrs([[1, 1, 0], [0, 1, 1]], [-2.1, 0.4, -1.0], decoder=decoder).llrs.tolist()
    [-2.0, -1.5, -1.5]
    """

    __slots__ = ()
    takes_repeated_edges = False

    def __new__(
        cls,
        rule: Any = "sum-product",
        iterations: Any = ITERATIONS,
        schedule: Any = None,
        *,
        scale: Any = None,
        offset: Any = None,
        bits: int | None = None,
        step: float | None = None,
    ) -> "Decoder":
        if isinstance(rule, dict):  # JAX and pickle rebuild a named tuple from its fields, in order
            return super().__new__(cls, rule, iterations, schedule)
        check_rule, schedule = _rule_and_schedule(rule, schedule)
        for name, value in (("scale", scale), ("offset", offset), ("bits", bits)):
            if value is not None and check_rule.scale is None:
                raise InputError(
                    f"{name} is for min-sum and offset-min-sum: sum-product is in floating point, as it is"
                )
        if bits is None and step is not None:
            raise InputError("step is for fixed point: give bits too")
        scale = _correction("scale", check_rule.scale if scale is None else scale)
        offset = _correction("offset", check_rule.offset if offset is None else offset)
        arithmetic: Floating | FixedPoint = Floating()
        if bits is not None:
            arithmetic = (
                FixedPoint.by_default(bits, check_rule.steps) if step is None else FixedPoint.of(bits, step)
            )
        form = Form(
            check_rule, schedule == LAYERED, _iterations(iterations, scale=scale, offset=offset), arithmetic
        )
        _check_ranges(scale, offset, arithmetic)
        return super().__new__(cls, {form: None}, scale, offset)

    @property
    def form(self) -> Form:
        (form,) = self.static
        return form

    @property
    def rule(self) -> str:
        return self.form.rule.name

    @property
    def schedule(self) -> str:
        return LAYERED if self.form.is_layered else FLOODING

    @property
    def iterations(self) -> int:
        return self.form.iterations

    @property
    def bits(self) -> int | None:
        return self.form.arithmetic.bits

    @property
    def step(self) -> float | None:
        return self.form.arithmetic.step

    @property
    def converges(self) -> bool:
        """Whether its cap is so high that it hardly ever stops short."""
        return self.iterations >= MANY_ITERATIONS

    @property
    def name(self) -> str:
        """As in results. Sum-product goes by its schedule."""
        return self.schedule if self.scale is None else self.rule

    @property
    def description(self) -> str:
        settings = ""
        if self.scale is not None:
            scale, offset = (_listed(value) for value in (self.scale, self.offset))
            settings = f" ({self.schedule}, scale {scale}, offset {offset}{self.form.arithmetic.description})"
        return f"{self.name} decoder{settings}, at most {self.iterations} iterations"

    @property
    def notes(self) -> tuple[Note, ...]:
        """On what the arithmetic makes of the settings."""
        given = np.asarray(0.0 if self.offset is None else self.offset, float)
        applied = self.form.arithmetic.rounded(given)
        if np.allclose(applied, given, rtol=1e-9, atol=0):
            return ()
        message = (
            f"The offset {_listed(given)} is rounded to whole steps of {self.step:g}: {_listed(applied)}."
        )
        return (Note("offset_rounded", message),)

    @property
    def as_run(self) -> "Decoder":
        """With the offset that the arithmetic applies. The model would mix the two whole ones around it."""
        if self.offset is None:
            return self
        return self._replace(
            offset=_correction("offset", self.form.arithmetic.rounded(np.asarray(self.offset)).tolist())
        )

    def notes_on(self, channel: Channel, noise: float) -> tuple[Note, ...]:
        """On how well the arithmetic's range suits this channel."""
        largest = self.form.arithmetic.largest_llr
        share = channel.share_past(noise, largest)
        if share < MANY_SATURATED:
            return ()
        message = (
            f"At {channel.noise_unit.name} {noise:.4g}, {share:.0%} of the channel's LLRs are past "
            f"±{largest:g} and saturate, which can cause a floor. More bits or a larger step widen the range."
        )
        return (Note("saturation", message),)

    def corrections(self) -> np.ndarray:
        """Two rows: the scale and the offset of each iteration."""
        given = (1.0, 0.0) if self.scale is None else (self.scale, self.offset)
        return np.array([np.broadcast_to(value, self.iterations) for value in given], float)

    def capped(self, iterations: float) -> "Decoder":
        """The same, stopped after at most so many iterations."""
        count = int(min(self.iterations, iterations))
        scale, offset = (value[:count] if np.ndim(value) else value for value in (self.scale, self.offset))
        return Decoder._make(({replace(self.form, iterations=count): None}, scale, offset))

    def changed(self, **settings: Any) -> "Decoder":
        """With these arguments in place of its own. A step that was left to its default still is."""
        own = self.settings() | ({"step": None} if self.form.arithmetic.is_step_open else {})
        return Decoder(**own | settings)

    def with_default_step(self, step: float | None) -> "Decoder":
        """The same at this step, unless it was given one."""
        if step is None or not self.form.arithmetic.is_step_open:
            return self
        arithmetic = replace(FixedPoint.of(self.bits, step), is_step_open=True)
        _check_ranges(self.scale, self.offset, arithmetic)
        return self._replace(static={replace(self.form, arithmetic=arithmetic): None})

    def on(self, channel: Channel) -> "Decoder":
        """As a command runs it on this channel."""
        return self.with_default_step(self.default_steps(channel).get(self.bits or 0))

    def default_steps(self, channel: Channel) -> dict[int, float]:
        """By width. Hard decisions have one size, which a coarse step leaves too few integers to correct."""
        rule = self.form.rule
        return rule.steps | rule.hard_steps if channel.is_hard else rule.steps

    def settings(self) -> dict[str, Any]:
        """For JSON. ``Decoder(**settings)`` is this decoder again."""
        scale, offset = (np.asarray(value).tolist() for value in (self.scale, self.offset))
        named = {"rule": self.rule, "iterations": self.iterations, "schedule": self.schedule}
        named |= {"scale": scale, "offset": offset, "bits": self.bits, "step": self.step}
        return {name: value for name, value in named.items() if value is not None}

    def __repr__(self) -> str:
        named = {
            name: getattr(self, name)
            for name in ("iterations", "schedule", "scale", "offset", "bits", "step")
        }
        given = (f"{name}={valid.plain(value)!r}" for name, value in named.items() if value is not None)
        return f"Decoder({self.rule!r}, {', '.join(given)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decoder) and self.settings() == other.settings()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.form)


@dataclass(frozen=True)
class IdealDecoder:
    """A decoder with no cap and no arithmetic: it runs until it can recover nothing more."""

    name: str
    description: str
    inactivates: bool = False
    """Whether it solves by elimination what peeling leaves."""
    iterations: ClassVar[None] = None
    step: ClassVar[None] = None
    converges: ClassVar[bool] = True
    takes_repeated_edges: ClassVar[bool] = True
    notes: ClassVar[tuple[Note, ...]] = ()

    def settings(self) -> None:
        """It has none."""

    def notes_on(self, channel: Channel, noise: float) -> tuple[Note, ...]:
        return ()


PEELING = IdealDecoder("peeling", "peeling decoder")
MAXIMUM_LIKELIHOOD = IdealDecoder("ml", "maximum-likelihood decoder", inactivates=True)
IDEAL = IdealDecoder("ideal", "ideal belief propagation")
"""What the model follows where no decoder is named. On erasures that is peeling."""
ERASURE_DECODERS = {decoder.name: decoder for decoder in (PEELING, MAXIMUM_LIKELIHOOD)}
AnyDecoder = Decoder | IdealDecoder


def is_given(iterations: Any) -> bool:
    """Whether an ``iterations`` argument is other than its default."""
    return iterations is not None and iterations is not ITERATIONS


def soft(decoder: Any, iterations: Any = None, role: str = "decoder") -> Decoder:
    """The `Decoder` of this name. A `Decoder` has its own cap, which ``iterations`` may not contradict."""
    if not isinstance(decoder, Decoder):
        name = valid.choice(role, "layered" if decoder is None else decoder, NAMES)
        return Decoder(name, ITERATIONS if iterations is None else iterations)
    if is_given(iterations) and iterations != decoder.iterations:
        raise InputError(
            f"iterations is {iterations}, and the Decoder has {decoder.iterations}: give only one"
        )
    valid.untraced("the decoder", (decoder.scale, decoder.offset))
    return decoder.changed()  # an optimiser may have moved its leaves out of range


def on_erasures(decoder: Any, role: str = "decoder") -> IdealDecoder:
    """The decoder of erasures with this name."""
    if isinstance(decoder, IdealDecoder):
        return decoder
    if isinstance(decoder, Decoder):
        raise InputError(
            f"{role} must be one of {', '.join(ERASURE_DECODERS)}: {decoder.rule} is for noisy channels"
        )
    return ERASURE_DECODERS[valid.choice(role, decoder, ERASURE_DECODERS)]


def _rule_and_schedule(name: Any, schedule: Any) -> tuple[Rule, str]:
    valid.choice("rule", name, NAMES)
    implied = name if name in SCHEDULES else None
    schedule = valid.choice("schedule", (implied or LAYERED) if schedule is None else schedule, SCHEDULES)
    if implied not in (None, schedule):
        raise InputError(
            f"{name} is sum-product under that schedule, and schedule is {schedule}: name sum-product"
        )
    return RULES["sum-product" if implied else name], schedule


def _correction(name: str, value: Any) -> Any:
    """A float or a row of them. One that is traced stays as it is."""
    if value is None or valid.is_traced(value):
        return value
    if isinstance(value, list | tuple) and any(map(valid.is_traced, value)):
        return (
            value[next(i for i, item in enumerate(value) if valid.is_traced(item))]
            .__array_namespace__()
            .stack(value)
        )
    numbers = np.array([valid.number(name, item) for item in valid.several(value)])
    return numbers if np.ndim(value) else float(numbers[0])


def _iterations(given: Any, **corrections: Any) -> int:
    shapes = {name: np.shape(value) for name, value in corrections.items() if np.ndim(value)}
    if given is ITERATIONS and shapes:
        given = next(iter(shapes.values()))[0]
    iterations = valid.whole("iterations", given, 1, valid.MAX_ITERATIONS)
    for name, shape in shapes.items():
        if shape != (iterations,):
            count = " by ".join(map(str, shape))
            raise InputError(
                f"{name} must be one number, or one for each of {iterations} iterations; got {count}"
            )
    return iterations


def _check_ranges(scale: Any, offset: Any, arithmetic: Floating | FixedPoint) -> None:
    if isinstance(scale, float | np.ndarray) and not 0 < np.min(scale) <= np.max(scale) <= 1:
        raise InputError(f"scale must be over 0 and at most 1, got {_listed(scale)}")
    if isinstance(offset, float | np.ndarray):
        if np.min(offset) < 0:
            raise InputError(f"offset must be at least 0, got {_listed(offset)}")
        arithmetic.rounded(np.asarray(offset))


def _listed(values: Any) -> str:
    return ",".join(f"{value:.4g}" for value in np.ravel(values))
