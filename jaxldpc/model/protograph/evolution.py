"""The bit error probability of a protograph's columns under a real decoder, at infinite length.

A decoder on a channel, as the model sees it: the laws that stand for its messages, and what they cost.

Density evolution layer by layer, with a law for each cell of the base.

At either kind of node, independent messages combine by a product of their laws. A decoder brings the two
products, and the maps between them. Nothing small is kept as a difference from 1, which would round it away.
"""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, loops, precision
from jaxldpc.model.protograph import evolution
from jaxldpc.model.protograph.distributions import (
    Densities,
    ErasureProbabilities,
    Lattice,
    Magnitudes,
    Quantised,
    TanhMoments,
)
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.decoders import Decoder, rules
from jaxldpc.values.decoders.arithmetic import FixedPoint
from jaxldpc.values.decoders.propagation import Form
from jaxldpc.values.pair import Ensemble, degrees
from jaxldpc.values.protograph import Protograph

MAX_NUMBERS = 2**27
"""Cap on the numbers that a gradient keeps: a law for each cell and iteration."""
SMALLEST, RESOLVED = 1e-19, 1e-17
"""The first is added to each bit's chance, to cover rounding errors. From the second up neither matters."""
_FLOAT_STEP, _FLOAT_MOST = 0.25, 64
_DOUBLED_EDGES = 3
"""A column is taken to have at most so many more edges than there are rows."""

Weighted = list[tuple[float, Densities]]
"""The logarithms of their results, with these weights, add up to the decoder's."""


class Support(NamedTuple):
    """What is known of a base before it is traced. It saves the model work."""

    width: int | None = None
    """No row has more cells in use, and no derivative in the others is wanted."""
    is_single: bool = False
    """No cell is over 1."""

    @classmethod
    def of(cls, base: Any) -> "Support":
        if valid.is_traced(base):
            return cls()
        return cls(int((base != 0).sum(1).max()), bool(base.max() <= 1))


class Resolution(NamedTuple):
    """How closely laws follow a decoder."""

    sum_product: Densities
    is_coarse: bool
    """Whether min-sum in floating point, or in over 6 bits, is left to one coarse lattice."""
    terms: int = 0
    """In fixed point, any sum of so many values is followed, however unlikely true LLRs would make it."""


FINE, USUAL = Resolution(Magnitudes(), False), Resolution(TanhMoments(), False)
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


def _of_columns(laws: Densities, p: Protograph, received: Array) -> tuple[Array, Array]:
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
    return [(1.0, ErasureProbabilities())]


@singledispatch
def _of_rule(rule: rules.Rule, form: Form, resolution: Resolution) -> Weighted:
    return [(1.0, resolution.sum_product)]


@_of_rule.register
def _(rule: rules.MinSum, form: Form, resolution: Resolution) -> Weighted:
    return _lattices(form.arithmetic, resolution)


@singledispatch
def _lattices(arithmetic: object, resolution: Resolution) -> Weighted:
    """A lattice's error in the logarithm goes as its step squared, so two extrapolate to floating point."""
    fine, coarse = (Lattice(_FLOAT_MOST // factor, factor * _FLOAT_STEP) for factor in (1, 2))
    return [(1.0, coarse)] if resolution.is_coarse else [(4 / 3, fine), (-1 / 3, coarse)]


@_lattices.register
def _(arithmetic: FixedPoint, resolution: Resolution) -> Weighted:
    if resolution.is_coarse and arithmetic.most_message > _FLOAT_MOST // 2:
        return _lattices(None, resolution)
    return [(1.0, Quantised(arithmetic.most_message, arithmetic.step, resolution.terms))]


T = TypeVar("T")


def of_base(
    densities: Densities, base: Array, support: Support, received: Array, corrections: Array, is_layered: bool
) -> Array:
    """The law of all that each column's checks tell it after the last iteration.

    ``received`` has each column's law from the channel, and ``corrections`` the scales and offsets.
    """
    bit, check, is_single = densities.bit, densities.check, support.is_single
    slots = None if support.width is None else jnp.argsort(-base, axis=1)[:, : support.width]
    cells = base if slots is None else jnp.take_along_axis(base, slots, 1)

    def read(columns: Array, slots: Array | None) -> Array:
        return columns if slots is None else columns[slots]

    def absorb(columns: Array, slots: Array | None, cells: Array, message: Array) -> tuple[Array, Array]:
        product, beside = bit.absorb(read(columns, slots), message, cells, is_single)
        return product if slots is None else columns.at[slots].set(product, unique_indices=True), beside

    def iteration(old: tuple[Any, ...], settings: Array) -> tuple[tuple[Any, ...], None]:
        correction = densities.correction(*settings)

        def layer(earlier: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
            slots, cells, later, last_message = row
            sent = densities.to_check(bit.times(read(earlier, slots), later))
            message = densities.to_bit(check.extrinsic(sent, cells, is_single), correction)
            return absorb(earlier, slots, cells, message if is_layered else last_message)[0], message

        def backwards(product: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
            return absorb(product, *row)

        messages = loops.scan(_redone(layer), received, (slots, cells, *old[1:]))[1]
        rows = slots, cells, messages
        total, later = loops.scan(_redone(backwards), bit.ones(base.shape[1]), rows, reverse=True)
        return (total, later, None if is_layered else messages), None

    silence = bit.ones(*cells.shape)
    first = bit.ones(base.shape[1]), silence, None if is_layered else silence
    return loops.scan(iteration, first, corrections)[0][0]


def _redone(step: Callable[..., T]) -> Callable[..., T]:
    """A gradient runs the step again, which is quicker than fetching what it found."""
    return jax.checkpoint(step, prevent_cse=False)


def of_pair(densities: Densities, e: Ensemble, received: Array, corrections: Array) -> Array:
    """The mean bit error probability after the last iteration. A pair has no layers, so this is flooding."""
    bit, check = densities.bit, densities.check

    def iteration(heard: Array, settings: Array) -> tuple[Array, None]:
        sent = densities.to_check(bit.times(received, e.lam @ bit.powers(heard, e.lam.size)))
        return densities.to_bit(e.rho @ check.powers(sent, e.rho.size), densities.correction(*settings)), None

    heard, nodes = loops.scan(iteration, bit.ones(), corrections)[0], e.lam / degrees(e.lam)
    return densities.error(bit.times(received, nodes / nodes.sum() @ bit.powers(heard, e.lam.size + 1)[1:]))


def bit_error_probability(
    p: Protograph, noise: ArrayLike, channel: str | Channel = "awgn", decoder: str | Decoder = "layered"
) -> Array:
    """The chance that a bit of each column is wrong after the decoder's last iteration, at infinite length.

    It is density evolution of that decoder, a row of the base at a time. A belief of 0 is wrong half of
    the time. It is differentiable in the base, the noise, the decoder's leaves, and the channel's law. A
    chance under 1e-17 is not resolved, and is given as 0.

    Args:
        p: The protograph.
        noise: σ, or the channel's own noise. It may be an array, and the columns are a new last axis.
        channel: A name or a `Channel`.
        decoder: A `Decoder` or its name.

    >>> decoder = Decoder("offset-min-sum", iterations=3, bits=6)
    >>> errors = bit_error_probability(Protograph([[1] * 6] * 3), 0.8, decoder=decoder)
    >>> errors.shape, round(float(errors.mean()), 2)
    ((6,), 0.03)
    """
    medium, decoder, p = inputs.channel(channel), inputs.decoder(decoder), inputs.protograph(p)
    evolution = Evolution(Support.of(p.base), FINE)
    evolution.check_size(p.base.shape, medium, decoder.form)
    return _bit_errors(evolution, p, medium, decoder, inputs.noise(medium, noise))


@partial(precision.jit, static_argnums=0)
def _bit_errors(
    evolution: Evolution, p: Protograph, channel: Channel, decoder: Decoder, noise: Array
) -> Array:
    def one(shared: tuple[Protograph, Channel, Decoder], noise: Array) -> Array:
        return resolved(evolution.errors(*shared, noise))

    return inputs.broadcast(one, (p, channel, decoder), noise)
