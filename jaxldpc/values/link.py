"""`Link`: a channel, its level, a decoder, and what counts as a failure.

The public functions turn their keywords into one on their first lines, and all below them takes the value.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.values import channels, decoders
from jaxldpc.values.channels import ERASURE, Channel, Unit
from jaxldpc.values.decoders import IDEAL, PEELING, AnyDecoder, Decoder, IdealDecoder


@dataclass(frozen=True, eq=False)
class Link:
    """How a code is sent, decoded and judged. `of` makes one to simulate, and `for_model` one to predict."""

    unit: Unit = ERASURE.noise_unit
    """Of the level. It knows its channel."""
    level: float = math.nan
    """NaN while it is sought, or where none is needed."""
    decoder: AnyDecoder = PEELING
    count: str = "all"
    """The bits by which a frame fails: "all" or "information"."""
    s_min: int = 1
    """A failure of fewer bits does not count."""
    metric: str = "block"
    model: str = "first-passage"
    """The model that predicts it. Only peeling has a choice."""
    notes: tuple[Note, ...] = field(default=(), repr=False)
    """On the options that were given, and on what the decoder makes of them."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        """All but the notes. Two links with no level are equal, though their NaNs are not."""
        level = self.level if self.has_level else None
        return self.unit, level, self.decoder, self.count, self.s_min, self.metric, self.model

    @classmethod
    def of(
        cls,
        unit: Unit,
        level: Any = None,
        decoder: Any = None,
        iterations: Any = None,
        count: str = "all",
        s_min: Any = 1,
    ) -> "Link":
        """A link whose decoder can be run: the one that is named, or else the channel's usual one."""
        channel, chosen = unit.channel, _runnable(unit.channel, decoder, iterations)
        notes = chosen.notes
        if decoders.is_given(iterations) and channel == ERASURE:
            notes = (no_effect("iterations", "a decoder of erasures runs until it can recover nothing more"),)
        count, s_min = valid.choice("count", count, valid.COUNTS), _checked_s_min(s_min)
        return cls(unit, _checked_level(unit, level), chosen, count, s_min, notes=notes)

    @classmethod
    def for_model(
        cls,
        unit: Unit,
        level: Any = None,
        decoder: Any = None,
        iterations: Any = None,
        count: str = "all",
        s_min: Any = 1,
        metric: str = "block",
        model: str = valid.DEFAULT_MODEL,
        needs_decoder: bool = False,
    ) -> "Link":
        """A link for the model, which follows a `Decoder` on any channel, or else the ideal decoder.

        With ``needs_decoder``, as for a protograph, the default is 100 iterations of sum-product.
        """
        channel, level = unit.channel, _checked_level(unit, level)
        chosen = modelled_decoder(decoder, iterations, count, needs_decoder)
        if _is_of_erasures(decoder):
            _runnable(channel, decoder, None)
        valid.choice("model", model, valid.MODELS)
        s_min, metric = _checked_s_min(s_min), valid.choice("metric", metric, valid.METRICS)
        if chosen is None and channel == ERASURE:
            return cls(unit, level, IDEAL, count, s_min, metric, str(model))
        if (s_min, metric) != (1, "block"):
            cause = "on a noisy channel the model counts the blocks with over 30 wrong bits"
            cause = "under a decoder every failed frame counts" if chosen else cause
            raise InputError(f"{cause}, so s_min and a bit metric do not apply")
        notes = chosen.on(channel).notes if chosen else ()
        if chosen and channel == ERASURE:
            reason = "on erasures only the iterations and the schedule matter"
            notes = () if chosen.scale is None else (no_effect("the decoder's arithmetic", reason),)
        if not isinstance(model, valid.Default):
            reason = "a noisy channel has only the first-passage model"
            reason = "a decoder has one model, its own density evolution" if chosen else reason
            notes += (no_effect("model", reason),)
        return cls(unit, level, chosen.on(channel) if chosen else IDEAL, count, notes=notes)

    @property
    def channel(self) -> Channel:
        return self.unit.channel

    @property
    def has_level(self) -> bool:
        return not math.isnan(self.level)

    @property
    def real_decoder(self) -> Decoder | None:
        """The decoder, unless it is an ideal one."""
        return self.decoder if isinstance(self.decoder, Decoder) else None

    @property
    def is_peeled(self) -> bool:
        """Whether it is the paper's setting, erasures under peeling, where failures are stopping sets."""
        return self.channel == ERASURE and self.decoder in (IDEAL, PEELING)

    def noise(self, rate: Any = None) -> Any:
        """The channel's σ, ε or crossover. Only a level in Eb/N0 needs the code's rate."""
        return self.unit.noise(self.level, rate)

    def at(self, noise: float) -> "Link":
        """The same at this noise."""
        return replace(self, unit=self.channel.noise_unit, level=noise)

    def with_level(self, level: float) -> "Link":
        """The same at another level, in its own unit."""
        return replace(self, level=level)

    def levels(self, rate: float | None) -> dict[str, float]:
        """The level in every unit that a code of this rate has. The noise comes first."""
        return self.unit.levels(self.level, rate)


def usual_channel(decoder: Any, channel: str | Channel | None) -> Channel:
    """The channel that is given, or else the decoder's own: erasures, or the Gaussian channel."""
    if channel is not None:
        return channels.named(channel)
    return ERASURE if _is_of_erasures(decoder) else channels.AWGN


def modelled_decoder(
    decoder: Any, iterations: Any, count: str = "all", is_needed: bool = False
) -> Decoder | None:
    """The decoder that these arguments ask the model to follow. None asks for the ideal one."""
    is_counted = valid.choice("count", count, valid.COUNTS) != "all"
    if _is_of_erasures(decoder):
        if decoders.on_erasures(decoder).inactivates:
            raise InputError(
                "the model is of belief propagation, and not of maximum likelihood: simulate that"
            )
        decoder = None
    is_ideal = decoder is None and not (decoders.is_given(iterations) or is_counted or is_needed)
    return None if is_ideal else decoders.soft(decoder, iterations)


def _runnable(channel: Channel, decoder: Any, iterations: Any) -> AnyDecoder:
    role = f"the decoder on the {channel.adjective} channel"
    if channel == ERASURE:
        return decoders.on_erasures(PEELING if decoder is None else decoder, role)
    return decoders.soft(decoder, iterations, role).on(channel)


def _is_of_erasures(decoder: Any) -> bool:
    is_named = isinstance(decoder, str) and decoder in decoders.ERASURE_DECODERS
    return is_named or isinstance(decoder, IdealDecoder)


def _checked_level(unit: Unit, level: Any) -> float:
    return math.nan if level is None else unit.checked(level)


def _checked_s_min(s_min: Any) -> int:
    return valid.whole("s_min", s_min, 1, valid.MAX_S_MIN)
