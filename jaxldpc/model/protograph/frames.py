"""The frame error rate at a finite length, under a real decoder: a waterfall and a floor."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs
from jaxldpc.model.protograph import structure, waterfall
from jaxldpc.model.protograph.evolution import RESOLVED, Evolution, Support
from jaxldpc.model.protograph.waterfall import bit_information, middle_level, sample, worsened
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.tracing import nan_unless

_NEAR, _ROUNDING = 0.01, 1e-6
"""The wrong bits are compared with those at a level this much lower, and must rise by more than rounding."""
_FLOOR_SHARE, _NEARLY_ALL = 0.5, 0.9
"""A rise matters only if it makes up this share of the frame error rate, and that is under the second."""
_LUCKY = -1.5
"""Where most frames fail, the optimiser's slope is that of a frame this many deviations from the mean."""


class FrameLogs(NamedTuple):
    """The logarithms of the frame error rate, and of its two parts."""

    total: Any
    waterfall: Any
    floor: Any
    sloped: Any
    """The total for an optimiser: where nearly every frame fails, it still rises with the wrong bits."""
    gap: Any
    """0, or the `Gap` that makes the total unreliable."""

    @property
    def predicted(self) -> Any:
        """The total for a user, or NaN."""
        return nan_unless(self.gap == 0, self.total)


class Gap(IntEnum):
    """The reasons for which the model may have no prediction."""

    TOO_LOW = 1
    """The total is under `least_resolved`."""
    TOO_CLEAN = 2
    """The channel corrupts less than about one bit of a frame, so a normal approximation fails."""
    RISING = 3
    """A worse channel does better: in fixed point the LLRs grow with the SNR, and the messages cannot."""


def least_resolved(n: Any) -> Any:
    """The lowest frame error rate that is clear of rounding errors."""
    return RESOLVED * n


class FrameModel(NamedTuple):
    """The frame error rate's static options. The methods take a `Protograph` or a pair, and check nothing."""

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
        counted, information = counts.sum() / n / tie_weight(channel), bit_information(channel, noise)
        weakness = structure.weakness(e) if isinstance(e, Protograph) else structure.Weakness()
        return waterfall.FrameStatistics(n, counts, counted, information, samples, rounds, weakness)

    def logs(
        self, e: Protograph | Ensemble, n: Array, noise: Array, channel: Channel, decoder: Decoder
    ) -> FrameLogs:
        frame = self.frame(e, n, noise, channel, decoder)
        log_waterfall = waterfall.log_probability(frame)
        log_words = log_light_words(e, n, channel.bhattacharyya(noise))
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
        is_too_clean = n * frame.information.entropy**2 < frame.information.dispersion
        causes = total < jnp.log(least_resolved(n)), is_too_clean, is_rising
        gap = jnp.select(causes, [1.0 * g for g in Gap])
        return FrameLogs(total, log_waterfall, log_floor, total + overrun**2, gap)

    def _wrong_bits(
        self, e: Protograph | Ensemble, channel: Channel, decoder: Decoder, assumed: Array, counts: Array
    ) -> Callable[[Array], Array]:
        """A frame's expected wrong bits, as a function of the noise. It passes no derivative."""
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
    n, noise = inputs.length(n), inputs.noise(channel, noise)
    return _logs(e, channel, given, n, noise, model=FrameModel(evolution, count))


@inputs.vectorised("n", "noise")
def _logs(
    e: Any, channel: Channel, decoder: Decoder, n: Array, noise: Array, *, model: FrameModel
) -> FrameLogs:
    return model.logs(e if isinstance(e, Protograph) else inputs.normalised(e), n, noise, channel, decoder)


def _counted(e: Protograph | Ensemble, is_all: bool) -> Any:
    """Each column's counted bits, for each sent bit. A pair's information bits are like any others."""
    if isinstance(e, Ensemble):
        return jnp.reshape(1.0 if is_all else jnp.maximum(rate(e), 1e-9), 1)
    if is_all or e.layout.information:
        return e.counted(is_all)
    # Where the first columns cannot be the information, any bit may be, and so all count.
    doubt = structure.dependence(jnp.asarray(e.base))
    return (1 - doubt) * e.counted(False) + doubt * e.counted(True)


def tie_weight(channel: Channel) -> float:
    """Density evolution counts a tie as half an error. On erasures it is a lost bit, and counts in full."""
    return 2.0 if isinstance(channel, Erasure) else 1.0


def log_light_words(e: Protograph | Ensemble, n: Array, bhattacharyya: Array) -> Array:
    """The log of the expected number of low-weight codewords that are likelier than the sent word."""
    if isinstance(e, Ensemble):
        return structure.log_floor_of_pair(e, bhattacharyya)
    return structure.log_floor_of_base(e, bhattacharyya, n / e.shares()[0].sum())
