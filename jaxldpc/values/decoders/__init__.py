"""Decoders as values. This is the edge: a name becomes a decoder here, once."""

from functools import singledispatch
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.values.channels import AWGN, ERASURE, Channel, Erasure, named
from jaxldpc.values.decoders.erasures import MAXIMUM_LIKELIHOOD, PEELING, ErasureDecoder
from jaxldpc.values.decoders.propagation import ITERATIONS, NAMES, Decoder

AnyDecoder = Decoder | ErasureDecoder
ERASURE_DECODERS = {decoder.name: decoder for decoder in (PEELING, MAXIMUM_LIKELIHOOD)}
REFERENCE_RULE, REFERENCE_BITS = "offset-min-sum", 6
"""The fixed-point decoder that stands where one is needed and none is named."""
_NEARLY_ENDLESS = 50


def is_given(iterations: Any) -> bool:
    return iterations is not None and iterations is not ITERATIONS


@singledispatch
def choose(channel: Channel, decoder: Any = None, iterations: Any = None) -> AnyDecoder:
    """The decoder with this name, or the channel's usual one. A value is checked against the channel."""
    return soft(decoder, iterations, f"the decoder on the {channel.adjective} channel").on(channel)


@choose.register
def _(channel: Erasure, decoder: Any = None, iterations: Any = None) -> AnyDecoder:
    return on_erasures(PEELING if decoder is None else decoder, "the decoder on the erasure channel")


def usual_channel(decoder: Any, channel: str | Channel | None) -> Channel:
    """The one that is given, or else the decoder's own: erasures, or the Gaussian channel."""
    if channel is not None:
        return named(channel)
    return ERASURE if _is_of_erasures(decoder) else AWGN


def check_modelled(channel: Channel, decoder: Any) -> None:
    """The model follows a `Decoder` on any channel, but peeling only on erasures."""
    if _is_of_erasures(decoder):
        choose(channel, decoder)


@singledispatch
def modelled_notes(channel: Channel, decoder: Decoder) -> tuple[Note, ...]:
    """On what the model makes of a decoder's options."""
    return decoder.notes


@modelled_notes.register
def _(channel: Erasure, decoder: Decoder) -> tuple[Note, ...]:
    reason = "on erasures only the iterations and the schedule matter"
    return () if decoder.scale is None else (no_effect("the decoder's arithmetic", reason),)


def _is_of_erasures(decoder: Any) -> bool:
    return isinstance(decoder, ErasureDecoder) or (isinstance(decoder, str) and decoder in ERASURE_DECODERS)


def soft(decoder: Any, iterations: Any = None, role: str = "decoder") -> Decoder:
    """A `Decoder` brings its own iterations, and ``iterations`` may not contradict them."""
    if not isinstance(decoder, Decoder):
        name = valid.choice(role, "layered" if decoder is None else decoder, NAMES)
        return Decoder(name, ITERATIONS if iterations is None else iterations)
    if is_given(iterations) and iterations != decoder.iterations:
        raise InputError(
            f"iterations is {iterations}, and the Decoder has {decoder.iterations}: give only one"
        )
    valid.untraced("the decoder", (decoder.scale, decoder.offset))
    return decoder.changed()  # an optimiser may have moved its leaves out of range


def modelled(decoder: Any, iterations: Any, count: str = "all", is_needed: bool = False) -> Decoder | None:
    """The decoder that the model is to follow, on any channel. None asks for the ideal one, without a cap."""
    is_counted = valid.choice("count", count, valid.COUNTS) != "all"
    if _is_of_erasures(decoder):
        if on_erasures(decoder) is not PEELING:
            raise InputError(
                "the model is of belief propagation, and not of maximum likelihood: simulate that"
            )
        decoder = None
    is_ideal = decoder is None and not (is_given(iterations) or is_counted or is_needed)
    return None if is_ideal else soft(decoder, iterations)


def on_erasures(decoder: Any, role: str = "decoder") -> ErasureDecoder:
    if isinstance(decoder, ErasureDecoder):
        return decoder
    if isinstance(decoder, Decoder):
        raise InputError(
            f"{role} must be one of {', '.join(ERASURE_DECODERS)}: {decoder.rule} is for noisy channels"
        )
    return ERASURE_DECODERS[valid.choice(role, decoder, ERASURE_DECODERS)]


def described(name: str, settings: dict[str, Any] | None) -> str:
    """The decoder of a result, in words."""
    return (Decoder(**settings) if settings else ERASURE_DECODERS[name]).description


def is_named_in_full(settings: dict[str, Any] | None) -> bool:
    """Whether a decoder's name and its iterations say all about it, as they do in the oldest files."""
    decoder = settings and Decoder(**settings)
    return not decoder or decoder == Decoder(decoder.name, decoder.iterations)


def is_endless(decoder: AnyDecoder) -> bool:
    """Whether it hardly ever stops short."""
    return decoder.iterations is None or decoder.iterations >= _NEARLY_ENDLESS


def is_modelled(name: str, settings: dict[str, Any] | None) -> bool:
    """Whether it is near to the decoders that the model describes: peeling, and sum-product to the end."""
    if settings is None:
        return name == PEELING.name
    return "scale" not in settings and settings["iterations"] >= _NEARLY_ENDLESS


def notes(decoder: AnyDecoder, iterations: Any) -> tuple[Note, ...]:
    """On what the decoder makes of the options that it was given."""
    if is_given(iterations) and decoder.iterations is None:
        return (no_effect("iterations", "a decoder of erasures runs until it can recover nothing more"),)
    return decoder.notes
