"""Density evolution of a given decoder, layer by layer, with a distribution for each cell of the base.

`distributions` has the ways to represent a message. This module chooses one for the decoder and the channel,
and runs the decoder's schedule on it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, loops
from jaxldpc.model.protograph.distributions import (
    Densities,
    ErasureProbabilities,
    Lattice,
    Magnitudes,
    Quantised,
    TanhMoments,
)
from jaxldpc.values.arithmetic import FixedPoint, MinSum
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.decoders import Decoder, Form
from jaxldpc.values.pair import Ensemble, degrees
from jaxldpc.values.protograph import Protograph

MAX_NUMBERS = 2**27
"""The most numbers that a gradient may keep. It keeps a distribution for each cell and iteration."""
SMALLEST, RESOLVED = 1e-19, 1e-17
"""The first is added to each bit error probability, to cover rounding. The second is the least reliable."""
_FLOAT_STEP, _FLOAT_MOST = 0.25, 64
"""The step and the largest magnitude of the fine lattice, for min-sum in floating point."""
_DOUBLED_EDGES = 3
"""A column's degree is assumed to exceed the number of rows by at most this."""
T = TypeVar("T")


class Support(NamedTuple):
    """What is known of a base before it is traced. It lets the model skip work."""

    width: int | None = None
    """The most cells that a row uses. The other cells then get no derivative."""
    is_single: bool = False
    """No cell is over 1."""

    @classmethod
    def of(cls, base: Any) -> "Support":
        if valid.is_traced(base):
            return cls()
        return cls(int((base != 0).sum(1).max()), bool(base.max() <= 1))


class Resolution(NamedTuple):
    """How accurately messages are represented."""

    sum_product: Densities
    is_coarse: bool
    """Whether min-sum in floating point, or in over 6 bits, is left to one coarse lattice."""
    terms: int = 0
    """In fixed point, sums of this many values are exact, however unlikely true LLRs would make them."""


FINE, USUAL = Resolution(Magnitudes(), False), Resolution(TanhMoments(), False)


ROUGH = USUAL._replace(is_coarse=True)


class Evolution(NamedTuple):
    """Density evolution's static options."""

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
        for weight, densities in _representations(channel, form, resolution):
            received = densities.received(channel, noise, noise if assumed is None else assumed)
            if isinstance(e, Protograph):
                received, judged = _of_columns(densities, e, received)
                heard = _evolve_base(densities, e.base, self.support, received, corrections, form.is_layered)
                errors = densities.error(densities.bit.times(judged, heard))
            else:
                errors = _evolve_pair(densities, e, received, corrections)
            product *= (jnp.maximum(errors, 0.0) + SMALLEST) ** weight
        return product

    def check_size(self, shape: tuple[int, ...], channel: Channel, form: Form) -> None:
        rows, columns = shape
        size = sum(each.bit.neutral.size for _, each in _representations(channel, form, self.resolution))
        numbers = 2 * rows * (self.support.width or columns) * form.iterations * size
        if numbers > MAX_NUMBERS:
            raise InputError(
                f"a base of {rows} by {columns} under this decoder needs {numbers / 2**27:.1f} GiB, and the "
                f"limit is {MAX_NUMBERS / 2**27:g}: take fewer iterations, fewer bits or a smaller base"
            )


def bit_error_probability(
    p: Protograph, noise: ArrayLike, channel: str | Channel = "awgn", decoder: str | Decoder = "layered"
) -> Array:
    """The chance that a bit of each column is wrong after the decoder's last iteration, at infinite length.

    It is density evolution of that decoder, a row of the base at a time. A belief of 0 is wrong half of
    the time. It is differentiable in the base, the noise, the decoder's leaves, and a `Channel`'s own
    parameters. A probability under 1e-17 is lost in rounding errors, and is given as 0.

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
    channel, decoder, p = inputs.channel(channel), inputs.decoder(decoder), inputs.protograph(p)
    evolution = Evolution(Support.of(p.base), FINE)
    evolution.check_size(p.base.shape, channel, decoder.form)
    return _bit_errors(p, channel, decoder, inputs.noise(channel, noise), evolution=evolution)


@inputs.vectorised("noise")
def _bit_errors(
    p: Protograph, channel: Channel, decoder: Decoder, noise: Array, *, evolution: Evolution
) -> Array:
    return resolved(evolution.errors(p, channel, decoder, noise))


def resolved(errors: Any) -> Any:
    """`Evolution.errors` as a user sees them: 0 where they are lost in rounding errors."""
    return (errors - SMALLEST) * (errors >= RESOLVED)


def _representations(channel: Channel, form: Form, resolution: Resolution) -> list[tuple[float, Densities]]:
    """The ways to represent this decoder's messages. Its log error rate is the weighted sum of theirs."""
    if isinstance(channel, Erasure):
        return [(1.0, ErasureProbabilities())]
    if not isinstance(form.rule, MinSum):
        return [(1.0, resolution.sum_product)]
    if isinstance(form.arithmetic, FixedPoint):
        most, step = form.arithmetic.most_message, form.arithmetic.step
        if not resolution.is_coarse or most <= _FLOAT_MOST // 2:
            return [(1.0, Quantised(most, step, resolution.terms))]
    # A lattice's error in the logarithm goes as its step squared, so two extrapolate to floating point.
    fine, coarse = (Lattice(_FLOAT_MOST // factor, factor * _FLOAT_STEP) for factor in (1, 2))
    return [(1.0, coarse)] if resolution.is_coarse else [(4 / 3, fine), (-1 / 3, coarse)]


def _of_columns(densities: Densities, p: Protograph, received: Array) -> tuple[Array, Array]:
    """Each column's LLR distribution: over all its bits, and over those that are in the matched code."""
    (sent, punctured, shortened), erased = p.shares()[..., None], densities.bit.neutral
    judged = jnp.where(sent > 0, received, erased)
    if not p.layout.cuts:
        return judged, judged
    known = densities.to_bit(densities.check.ones(1), densities.correction(jnp.ones(()), jnp.zeros(())))
    mixed = sent * received + punctured * erased
    return mixed + shortened * known + (1 - sent - punctured - shortened) * erased, mixed / (sent + punctured)


def _evolve_base(
    densities: Densities, base: Array, support: Support, received: Array, corrections: Array, is_layered: bool
) -> Array:
    """For each column, the distribution of the sum of its checks' messages after the last iteration.

    ``received`` has each column's LLR distribution, and ``corrections`` each iteration's scale and offset.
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
    """A gradient recomputes the step, which is quicker than storing and fetching its results."""
    return jax.checkpoint(step, prevent_cse=False)


def _evolve_pair(densities: Densities, e: Ensemble, received: Array, corrections: Array) -> Array:
    """The mean bit error probability after the last iteration. A pair has no layers, so this is flooding."""
    bit, check = densities.bit, densities.check

    def iteration(heard: Array, settings: Array) -> tuple[Array, None]:
        sent = densities.to_check(bit.times(received, e.lam @ bit.powers(heard, e.lam.size)))
        return densities.to_bit(e.rho @ check.powers(sent, e.rho.size), densities.correction(*settings)), None

    heard, nodes = loops.scan(iteration, bit.ones(), corrections)[0], e.lam / degrees(e.lam)
    return densities.error(bit.times(received, nodes / nodes.sum() @ bit.powers(heard, e.lam.size + 1)[1:]))
