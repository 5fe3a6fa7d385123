"""Which of the model's options a channel has. Imports nothing heavy, so that bad input is refused at once."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.decoders import PEELING, AnyDecoder


class Scope:
    """Any channel has one model: the first passage of a pair's waterfall."""

    def model(self, name: str, s_min: Any, metric: str) -> str:
        """The name of the model that answers, once the options are checked."""
        valid.choice("model", name, valid.MODELS)
        if valid.untraced("s_min", s_min) != 1 or metric != "block":
            raise InputError(
                "on a noisy channel the model counts the blocks with over 30 wrong bits, "
                "so s_min and a bit metric do not apply"
            )
        return "first-passage"

    def unused(self, model: str) -> Iterator[Note]:
        if not isinstance(model, valid.Default):
            yield no_effect("model", "a noisy channel has only the first-passage model")

    def taken(self, **options: Any) -> dict[str, Any]:
        """Those of ``s_min``, ``metric`` and ``model`` that the model has."""
        return {}

    def check_search(self, decoder: AnyDecoder, count: str) -> None:
        """Any decoder may judge a search, on either count."""

    def check_multi_edge_design(self) -> None:
        raise InputError(
            "on a noisy channel a design with puncturing is a protograph: give a circulant size, or use the "
            "erasure channel"
        )


class ErasureScope(Scope):
    """Erasures have every option."""

    def model(self, name: str, s_min: Any, metric: str) -> str:
        return str(valid.choice("model", name, valid.MODELS))

    def unused(self, model: str) -> Iterator[Note]:
        yield from ()

    def taken(self, **options: Any) -> dict[str, Any]:
        return options

    def check_search(self, decoder: AnyDecoder, count: str) -> None:
        if (decoder, count) != (PEELING, "all"):
            raise InputError("on erasures a search is for the peeling decoder, and counts all bits")

    def check_multi_edge_design(self) -> None:
        pass


class DecodedScope(Scope):
    """A given decoder has one model, on any channel."""

    def model(self, name: str, s_min: Any, metric: str) -> str:
        if valid.untraced("s_min", s_min) != 1 or metric != "block":
            raise InputError(
                "under a decoder every failed frame counts, so s_min and a bit metric do not apply"
            )
        return super().model(name, s_min, metric)

    def unused(self, model: str) -> Iterator[Note]:
        if not isinstance(model, valid.Default):
            yield no_effect("model", "a decoder has one model, its own density evolution")


@singledispatch
def scope_of(channel: Channel) -> Scope:
    return Scope()


@scope_of.register
def _(channel: Erasure) -> Scope:
    return ErasureScope()
