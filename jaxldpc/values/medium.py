"""A result's channel as a value. It is no field, so `dataclasses.asdict` still gives plain data."""

from dataclasses import InitVar
from typing import TYPE_CHECKING

from jaxldpc.values.channels import Channel

if TYPE_CHECKING:
    Medium = Channel
else:
    Medium = InitVar[Channel]


class OnChannel:
    """For a frozen dataclass with ``medium: Medium = default``. `replace` and pickling keep the value."""

    def __post_init__(self, medium: Channel) -> None:
        object.__setattr__(self, "medium", medium)
