"""Channels as values. This is the edge: a name or a level's keyword becomes a `Channel` here, once."""

import re
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.built_in import Erasure, Gaussian, Qam, Rayleigh, Symmetric
from jaxldpc.values.channels.channel import Absent, Channel, Unit

ERASURE, AWGN, BSC = Erasure(), Gaussian(), Symmetric()
CHANNELS: dict[str, Channel] = {
    channel.name: channel for channel in (ERASURE, AWGN, BSC, Rayleigh(), Qam(4), Qam(6), Qam(8))
}
UNITS = {unit.name: unit for channel in (ERASURE, AWGN, BSC) for unit in channel.units}
"""What each level's keyword means when no channel is named."""
ASK_FOR_LEVEL = f"give the channel's level: {', '.join(list(UNITS)[:-1])} or {list(UNITS)[-1]}"


def named(channel: str | Channel) -> Channel:
    """The channel of this name. A `Channel` is returned as it is."""
    if isinstance(channel, Channel):
        return channel
    if isinstance(channel, str) and re.fullmatch("(law|constellation)-[0-9a-f]{16}", channel):
        return Absent(channel)
    return CHANNELS[valid.choice("channel", channel, CHANNELS)]


def is_built_in(channel: Channel) -> bool:
    """Whether its name says all about it, so that code compiled for it can be kept between runs."""
    return repr(CHANNELS.get(channel.name)) == repr(channel)


def unit_of(name: str, channel: str | Channel | None = None) -> Unit:
    """The unit with this name: of ``channel``, or of the one that the name implies."""
    return UNITS[name] if channel is None else named(channel).unit(name)


def level_given(channel: str | Channel | None = None, **levels: Any) -> tuple[Unit, Any]:
    """The unit of the one level that is not None, and that level, unchecked.

    With none, the level is None, and the unit is the noise of ``channel``, or ε.
    """
    names = [name for name, level in levels.items() if level is not None]
    if len(names) > 1:
        raise InputError(f"{' and '.join(names)} each set the channel: give only one")
    if not names:
        return named(ERASURE if channel is None else channel).noise_unit, None
    return unit_of(names[0], channel), levels[names[0]]
