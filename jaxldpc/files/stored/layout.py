"""How our files differ from channel to channel. Format version 1 knew only erasures.

Version 2 added the Gaussian and symmetric channels, and its readers take any σ or Eb/N0 for the Gaussian's.
"""

from functools import singledispatch
from typing import Any, NamedTuple

from jaxldpc.values.channels import Channel, Erasure, Gaussian, Symmetric, Unit

OLDEST_VERSION, SECOND_VERSION, NEWEST_VERSION = 1, 2, 3


class Layout(NamedTuple):
    version: int
    """The oldest whose readers take the channel rightly."""
    bounds: tuple[str, ...]
    """A sweep's columns of rates that codes can reach. The first is an upper limit."""


@singledispatch
def layout_of(channel: Channel) -> Layout:
    return Layout(NEWEST_VERSION, ("capacity", "normal"))


@layout_of.register
def _(channel: Gaussian | Symmetric) -> Layout:
    return Layout(SECOND_VERSION, ("capacity", "normal"))


@layout_of.register
def _(channel: Erasure) -> Layout:
    return Layout(OLDEST_VERSION, ("converse", "achievable", "normal"))


def unit_record(unit: Unit) -> dict[str, Any]:
    """A unit's name alone does not tell the channel."""
    return {"channel": unit.channel.name, "unit": unit.name}
