"""The flags that choose a decoder. A command gets them as the library's keywords."""

from typing import Annotated, Any

import typer

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.cli.flag_groups import grouped
from jaxldpc.cli.options import count, values
from jaxldpc.values import decoders

_SETTINGS = ("schedule", "scale", "offset", "bits", "step")


def _flag(metavar: str, help: str, **settings: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Decoder", **settings)


def _flags(
    *,
    decoder: Annotated[
        str | None,
        _flag(
            "NAME",
            "On a noisy channel: sum-product (the default; also named layered or flooding, by its schedule), "
            "min-sum or offset-min-sum. For erasures: peeling (the default), or ml for maximum likelihood.",
        ),
    ] = None,
    iterations: Annotated[
        int | None, _flag("INTEGER", "The cap on iterations. Default: 100.", parser=count)
    ] = None,
    schedule: Annotated[str | None, _flag("NAME", "layered (the default) or flooding.")] = None,
    scale: Annotated[
        str | None,
        _flag("LIST", "Of min-sum's messages: a number, or one for each iteration. 0.75 for min-sum."),
    ] = None,
    offset: Annotated[
        str | None, _flag("LIST", "Taken off their size, as a ratio, likewise. 0.5 for offset-min-sum.")
    ] = None,
    bits: Annotated[
        int | None, _flag("INTEGER", "Fixed point, with messages of 3 to 8 bits.", parser=count)
    ] = None,
    step: Annotated[
        float | None, _flag("NUMBER", "The LLR that 1 stands for. By default it suits the rule and the bits.")
    ] = None,
    count: Annotated[
        str | None,
        _flag(
            "|".join(valid.COUNTS),
            "The bits by which a frame fails: all (the default), or information.",
        ),
    ] = None,
) -> None:
    """Only its parameters matter."""


def keywords(options: dict[str, Any], stored: dict[str, Any] | None = None) -> dict[str, Any]:
    """A design's ``stored`` keywords stand for the flags that are not given. --decoder starts anew."""
    counted = options["count"] or (stored["count"] if stored else "all")
    name = options["decoder"]
    iterations = decoders.ITERATIONS if options["iterations"] is None else options["iterations"]
    settings = {key: options[key] for key in _SETTINGS if options[key] is not None}
    if settings and name in decoders.ERASURE_DECODERS:
        raise InputError(
            f"--{next(iter(settings))} is for belief propagation, and not for the {name} decoder"
        )
    for key in settings.keys() & {"scale", "offset"}:
        numbers = values(f"--{key}", [settings[key]])
        settings[key] = numbers if len(numbers) > 1 else numbers[0]
    if stored and name is None:
        settings = ({"step": None} if "bits" in settings else {}) | settings
        iterations = stored["decoder"].iterations if options["iterations"] is None else iterations
        decoder: Any = stored["decoder"].changed(**settings, iterations=iterations)
    else:
        decoder = decoders.Decoder(name or "sum-product", iterations, **settings) if settings else name
    return {"decoder": decoder, "iterations": iterations, "count": counted}


def _in_fixed_point(options: dict[str, Any]) -> dict[str, Any]:
    """Where no decoder is named, the flags adjust the reference decoder."""
    reference = {"decoder": decoders.REFERENCE_RULE, "bits": decoders.REFERENCE_BITS}
    unset = {key: value for key, value in reference.items() if options[key] is None}
    return keywords(options if options["decoder"] else options | unset)


decodes = grouped("decoding", _flags, keywords)
decodes_files = grouped("flags", _flags, dict)
"""The command gets the flags as they are, for `keywords` once it has read its file."""
decodes_in_fixed_point = grouped("decoding", _flags, _in_fixed_point)
