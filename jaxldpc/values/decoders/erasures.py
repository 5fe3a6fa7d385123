"""The decoders of erasures, which run until they can recover nothing more."""

from dataclasses import dataclass
from typing import ClassVar

from jaxldpc.base.probability import Note
from jaxldpc.values.channels import Channel


@dataclass(frozen=True)
class ErasureDecoder:
    name: ClassVar[str]
    description: ClassVar[str]
    inactivates: ClassVar[bool]
    """Whether it solves by elimination what peeling leaves."""
    iterations: ClassVar[None] = None
    step: ClassVar[None] = None
    takes_repeated_edges: ClassVar[bool] = True
    notes: ClassVar[tuple[Note, ...]] = ()

    def settings(self) -> None:
        """It has none."""

    def notes_on(self, channel: Channel, noise: float) -> tuple[Note, ...]:
        return ()


class Peeling(ErasureDecoder):
    name, description, inactivates = "peeling", "peeling decoder", False


class MaximumLikelihood(ErasureDecoder):
    name, description, inactivates = "ml", "maximum-likelihood decoder", True


PEELING, MAXIMUM_LIKELIHOOD = Peeling(), MaximumLikelihood()
