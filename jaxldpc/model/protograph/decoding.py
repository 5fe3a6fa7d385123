"""A decoder on a channel, as the model sees it: the laws that stand for its messages, and what they cost."""

from functools import singledispatch
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs
from jaxldpc.model.protograph import evolution, min_sum, sum_product
from jaxldpc.values import decoders
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.decoders import Decoder, rules
from jaxldpc.values.decoders.arithmetic import FixedPoint
from jaxldpc.values.decoders.propagation import Form
from jaxldpc.values.pair import SUM_TOLERANCE, Ensemble
from jaxldpc.values.protograph import Protograph, Support

MAX_NUMBERS = 2**27
"""Cap on the numbers that a gradient keeps: a law for each cell and iteration."""
SMALLEST, RESOLVED = 1e-19, 1e-17
"""The first is added to each bit's chance, to cover rounding errors. From the second up neither matters."""
_FLOAT_STEP, _FLOAT_MOST = 0.25, 64
_DOUBLED_EDGES = 3
"""A column is taken to have at most so many more edges than there are rows."""

Weighted = list[tuple[float, evolution.Densities]]
"""The logarithms of their results, with these weights, add up to the decoder's."""


class Resolution(NamedTuple):
    """How closely laws follow a decoder."""

    sum_product: evolution.Densities
    is_coarse: bool
    """Whether min-sum in floating point, or in over 6 bits, is left to one coarse lattice."""
    terms: int = 0
    """In fixed point, any sum of so many values is followed, however unlikely true LLRs would make it."""


FINE, USUAL = Resolution(sum_product.Sizes(), False), Resolution(sum_product.Moments(), False)
ROUGH = USUAL._replace(is_coarse=True)


class Evolution(NamedTuple):
    """All of density evolution that is static."""

    support: Support
    resolution: Resolution = USUAL

    def errors(
        self,
        e: Protograph | Ensemble,
        channel: Channel,
        decoder: Decoder,
        noise: Array,
        assumed: Array | None = None,
    ) -> Array:
        """The bit error probability of each column, or of a pair's mean bit, plus `SMALLEST`.

        In fixed point, hard decisions enter as the integers that they are at the ``assumed`` noise.
        """
        form, resolution, product = decoder.form, self.resolution, jnp.ones(())
        if assumed is not None and channel.discrete(assumed) is not None:
            degree = len(e.base) + _DOUBLED_EDGES if isinstance(e, Protograph) else e.lam.size
            resolution = resolution._replace(terms=degree + 1)
        given = (1.0, 0.0) if decoder.scale is None else (decoder.scale, decoder.offset)
        corrections = jnp.stack([jnp.broadcast_to(value, form.iterations) for value in given], 1)
        for weight, laws in densities_on(channel, form, resolution):
            received = laws.received(channel, noise, noise if assumed is None else assumed)
            if isinstance(e, Protograph):
                received, judged = _of_columns(laws, e, received)
                heard = evolution.of_base(laws, e.base, self.support, received, corrections, form.is_layered)
                errors = laws.error(laws.bit.times(judged, heard))
            else:
                errors = evolution.of_pair(laws, e, received, corrections)
            product *= (jnp.maximum(errors, 0.0) + SMALLEST) ** weight
        return product

    def check_size(self, shape: tuple[int, ...], channel: Channel, form: Form) -> None:
        rows, columns = shape
        size = sum(laws.bit.neutral.size for _, laws in densities_on(channel, form, self.resolution))
        numbers = 2 * rows * (self.support.width or columns) * form.iterations * size
        if numbers > MAX_NUMBERS:
            raise InputError(
                f"a base of {rows} by {columns} under this decoder has laws of {numbers / 2**27:.1f} GiB, "
                f"and the limit is {MAX_NUMBERS / 2**27:g}: take fewer iterations, fewer bits or a smaller "
                f"base"
            )


def resolved(errors: Any) -> Any:
    """`Evolution.errors` for a user: 0 where they are too small to know."""
    return (errors - SMALLEST) * (errors >= RESOLVED)


def _of_columns(laws: evolution.Densities, p: Protograph, received: Array) -> tuple[Array, Array]:
    """Each column's law from the channel: over all its bits, and over those that are in the matched code."""
    (sent, punctured, shortened), erased = p.shares()[..., None], laws.bit.neutral
    judged = jnp.where(sent > 0, received, erased)
    if not p.layout.cuts:
        return judged, judged
    known = laws.to_bit(laws.check.ones(1), laws.correction(jnp.ones(()), jnp.zeros(())))
    told = sent * received + punctured * erased
    return told + shortened * known + (1 - sent - punctured - shortened) * erased, told / (sent + punctured)


@singledispatch
def densities_on(channel: Channel, form: Form, resolution: Resolution) -> Weighted:
    return _of_rule(form.rule, form, resolution)


@densities_on.register
def _(channel: Erasure, form: Form, resolution: Resolution) -> Weighted:
    return [(1.0, sum_product.Erasures())]


@singledispatch
def _of_rule(rule: rules.Rule, form: Form, resolution: Resolution) -> Weighted:
    return [(1.0, resolution.sum_product)]


@_of_rule.register
def _(rule: rules.MinSum, form: Form, resolution: Resolution) -> Weighted:
    return _lattices(form.arithmetic, resolution)


@singledispatch
def _lattices(arithmetic: object, resolution: Resolution) -> Weighted:
    """A lattice's error in the logarithm goes as its step squared, so two extrapolate to floating point."""
    fine, coarse = (min_sum.Lattice(_FLOAT_MOST // factor, factor * _FLOAT_STEP) for factor in (1, 2))
    return [(1.0, coarse)] if resolution.is_coarse else [(4 / 3, fine), (-1 / 3, coarse)]


@_lattices.register
def _(arithmetic: FixedPoint, resolution: Resolution) -> Weighted:
    if resolution.is_coarse and arithmetic.most_message > _FLOAT_MOST // 2:
        return _lattices(None, resolution)
    return [(1.0, min_sum.Quantised(arithmetic.most_message, arithmetic.step, resolution.terms))]


def checked_decoder(given: str | Decoder) -> Decoder:
    """With float64 leaves. Traced ones that are out of range become NaN."""
    decoder = given if isinstance(given, Decoder) else decoders.soft(given)
    if decoder.scale is None:
        return decoder
    scale, offset = inputs.float64(decoder.scale), inputs.float64(decoder.offset)
    return decoder._replace(
        scale=inputs.guarded(
            (scale > 0) & (scale <= 1 + SUM_TOLERANCE), scale, "scale must be over 0 and at most 1"
        ),
        offset=inputs.guarded(offset >= -SUM_TOLERANCE, offset, "offset must be at least 0"),
    )
