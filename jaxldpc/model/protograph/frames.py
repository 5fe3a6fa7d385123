"""The frame error rate at a finite length, under a real decoder: a waterfall and a floor."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial, singledispatch
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, precision
from jaxldpc.model.protograph import structure, waterfall
from jaxldpc.model.protograph.evolution import RESOLVED, Evolution, Support
from jaxldpc.model.protograph.structure import dependence
from jaxldpc.model.protograph.waterfall import information, middle_level, sample, worsened
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.tracing import nan_unless

_NEAR, _ROUNDING = 0.01, 1e-6
"""A level so much lower shows whether the wrong bits still fall as the channel gets better."""
_FLOOR_SHARE, _NEARLY_ALL = 0.5, 0.9
"""Their rise matters if they are this share of a frame error rate that is under the second."""
_LUCKY = -1.5
"""In deviations: a frame whose wrong bits give an optimiser its slope, where most frames fail."""
_TINY = 1e-13


class FrameLogs(NamedTuple):
    """The logarithms of the frame error rate, and of its two parts."""

    total: Any
    waterfall: Any
    floor: Any
    sloped: Any
    """The total for an optimiser: where nearly every frame fails, it still rises with the wrong bits."""
    gap: Any
    """0, or the `Gap` for which the total is no prediction."""

    @property
    def predicted(self) -> Any:
        """The total for a user, or NaN."""
        return nan_unless(self.gap == 0, self.total)


class Gap(IntEnum):
    TOO_LOW = 1
    """The total is under `least_resolved`."""
    TOO_CLEAN = 2
    """The channel spoils under about one bit of a frame, so that a normal law cannot describe it."""
    RISING = 3
    """A worse channel does better: in fixed point the LLRs grow with the SNR, and the messages cannot."""


def least_resolved(n: Any) -> Any:
    """The lowest frame error rate that rounding errors leave alone."""
    return RESOLVED * n


class FrameModel(NamedTuple):
    """All of the model that is static. Its methods take a `Protograph` or a pair, and check nothing."""

    evolution: Evolution
    count: str  # type: ignore[assignment]

    def counts(self, e: Protograph | Ensemble, n: Array, channel: Channel) -> Array:
        """What each column's error probability is multiplied by, to give a frame's wrong bits."""
        return n * _counted(e, self.count == "all") * tie_weight(channel)

    def errors(
        self,
        e: Protograph | Ensemble,
        channel: Channel,
        decoder: Decoder,
        noise: Array,
        assumed: Array | None = None,
    ) -> Array:
        """`Evolution.errors`, with a pair as one column."""
        return jnp.atleast_1d(self.evolution.errors(e, channel, decoder, noise, assumed))

    def frame(
        self, e: Protograph | Ensemble, n: Array, noise: Array, channel: Channel, decoder: Decoder
    ) -> waterfall.FrameStatistics:
        counts, form = self.counts(e, n, channel), decoder.form
        rounds = form.iterations * (1 if form.is_layered and isinstance(e, Protograph) else 1 / 2)
        errors_at = partial(self.errors, e, channel, decoder, assumed=noise)
        middle = middle_level(self._wrong_bits(e, channel, decoder, noise, counts), channel, rounds)
        samples = sample(errors_at, channel, noise, middle, rounds)
        counted, told = counts.sum() / n / tie_weight(channel), information(channel, noise)
        return waterfall.FrameStatistics(n, counts, counted, told, samples, rounds, _weakness(e))

    def logs(
        self, e: Protograph | Ensemble, n: Array, noise: Array, channel: Channel, decoder: Decoder
    ) -> FrameLogs:
        frame = self.frame(e, n, noise, channel, decoder)
        log_waterfall, log_words = (
            waterfall.log_probability(frame),
            log_light_words(e, n, channel.bhattacharyya(noise)),
        )
        log_floor = waterfall.log_some(log_words)
        total = jnp.minimum(jnp.logaddexp(log_floor, log_waterfall - jnp.exp(log_words)), 0.0)
        overrun = jnp.maximum(waterfall.log_wrong_bits(frame, _LUCKY), 0.0)
        is_rising = jnp.asarray(False)
        if decoder.bits and channel.discrete(noise) is None:
            wrong = frame.samples.errors @ frame.counts
            near = self._wrong_bits(e, channel, decoder, noise, frame.counts)(worsened(channel, noise, _NEAR))
            is_floor = jnp.log(wrong[0] / _FLOOR_SHARE) - waterfall.log_cluster(frame) > total
            is_rising = wrong[0] > (1 + _ROUNDING) * jnp.minimum(near, wrong.min())
            is_rising &= is_floor & (total < np.log(_NEARLY_ALL))
        gaps = (
            total < jnp.log(least_resolved(n)),
            n * frame.told.entropy**2 < frame.told.dispersion,
            is_rising,
        )
        return FrameLogs(
            total, log_waterfall, log_floor, total + overrun**2, jnp.select(gaps, [1.0 * g for g in Gap])
        )

    def _wrong_bits(
        self, e: Protograph | Ensemble, channel: Channel, decoder: Decoder, assumed: Array, counts: Array
    ) -> Callable[[Array], Array]:
        """A frame's, from the noise. They only decide things, so no derivative is traced through them."""
        e, decoder, assumed = stop_gradient((e, decoder, assumed))
        return lambda noise: self.errors(e, channel, decoder, stop_gradient(noise), assumed) @ counts


def frame_logs(
    e: Any, n: ArrayLike, noise: ArrayLike, channel: Channel, decoder: str | Decoder, count: str
) -> FrameLogs:
    """`FrameModel.logs`, from a user's arguments."""
    given, count = inputs.decoder(decoder), valid.choice("count", count, valid.COUNTS)
    if isinstance(e, Protograph):
        e = inputs.protograph(e)
        evolution = Evolution(Support.of(e.base))
        evolution.check_size(e.base.shape, channel, given.form)
        if count != "all" and e.rate <= 0:
            raise InputError("the base has no more columns than rows, so it has no information bits to count")
    else:
        e, evolution = inputs.any_ensemble(e), Evolution(Support())
        if not isinstance(e, Ensemble):
            raise InputError(
                "a multi-edge ensemble has no order of rows for a decoder to follow: give a Protograph"
            )
    return _logs(
        FrameModel(evolution, count), e, channel, given, inputs.length(n), inputs.noise(channel, noise)
    )


@partial(precision.jit, static_argnums=0)
def _logs(
    frames: FrameModel, e: Any, channel: Channel, decoder: Decoder, n: Array, noise: Array
) -> FrameLogs:
    def one(shared: tuple[Any, Channel, Decoder], n: Array, noise: Array) -> FrameLogs:
        e = shared[0] if isinstance(shared[0], Protograph) else inputs.normalised(shared[0])
        return frames.logs(e, n, noise, *shared[1:])

    return inputs.broadcast(one, (e, channel, decoder), n, noise)


@singledispatch
def _counted(e: Any, is_all: bool) -> Any:
    """For each sent bit. A pair's information bits are taken to be like any others."""
    return jnp.reshape(1.0 if is_all else jnp.maximum(rate(e), 1e-9), 1)


@_counted.register
def _(e: Protograph, is_all: bool) -> Any:
    """Where the first columns cannot be the information, any bit may be, and so all count."""
    if is_all or e.layout.information:
        return e.counted(is_all)
    doubt = dependence(jnp.asarray(e.base))
    return (1 - doubt) * e.counted(False) + doubt * e.counted(True)


@singledispatch
def tie_weight(channel: Channel) -> float:
    return 1.0


@tie_weight.register
def _(channel: Erasure) -> float:
    """An erased bit is lost, where `bit_error_probability` guesses it."""
    return 2.0


@singledispatch
def log_light_words(e: Any, n: Array, x: Array) -> Array:
    return structure.log_floor_of_pair(e, x)


@log_light_words.register
def _(e: Protograph, n: Array, x: Array) -> Array:
    return structure.log_floor_of_base(e, x, n / e.shares()[0].sum())


@singledispatch
def _weakness(e: Any) -> waterfall.Weakness:
    """A pair spreads its bits evenly."""
    return waterfall.Weakness()


@_weakness.register
def _(e: Protograph) -> waterfall.Weakness:
    degrees = jnp.maximum(e.base.sum(0), 1.0)
    second_edge = jnp.minimum(degrees - 1, 1.0)
    inner = second_edge**2 * (3 - 2 * second_edge)  # 0 for a leaf and 1 for any other column, with no corner
    sent, unsent, shortened = e.shares()
    loads = e.base @ ((1 - shortened) * inner / degrees**2) + _TINY
    rows = jnp.maximum(1 - e.base @ ((1 - inner) * unsent), _TINY)  # an unsent leaf takes its check along
    crowding = jnp.log((rows @ loads**2) * rows.sum() / (rows @ loads) ** 2)
    return waterfall.Weakness(crowding, (1 - inner) @ sent / rows.sum())
