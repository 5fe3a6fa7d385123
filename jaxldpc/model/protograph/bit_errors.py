"""The bit error probability of a protograph's columns under a real decoder, at infinite length."""

from functools import partial

from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, transforms
from jaxldpc.model.protograph.decoding import FINE, Evolution, checked_decoder, resolved
from jaxldpc.values.channels import Channel
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.pair import SUM_TOLERANCE
from jaxldpc.values.protograph import MAX_CELL, Protograph, Support, check_cells
from jaxldpc.values.tracing import nan_unless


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
    medium, decoder, p = inputs.channel(channel), checked_decoder(decoder), checked_protograph(p)
    evolution = Evolution(Support.of(p.base), FINE)
    evolution.check_size(p.base.shape, medium, decoder.form)
    return _bit_errors(evolution, p, medium, decoder, inputs.noise(medium, noise))


def checked_protograph(p: Protograph) -> Protograph:
    """With a float64 base. A traced one that is not valid becomes NaN."""
    inputs.require_x64()
    if not isinstance(p, Protograph):
        raise InputError(f"expected a Protograph, got {type(p).__name__}")
    base = inputs.float64(p.base)
    if base.ndim != 2:
        raise InputError(f"base must be one table, got shape {base.shape}; use jax.vmap for a batch")
    if not valid.is_traced(base):
        check_cells(base, SUM_TOLERANCE)
        return p._replace(base=base)
    in_range = (base.min() >= -SUM_TOLERANCE) & (base.max() <= MAX_CELL)
    has_edges = (base.max(0) > 0).all() & (base.max(1) > 0).all()
    return p._replace(base=nan_unless(in_range & has_edges, base))


@partial(transforms.jit, static_argnums=0)
def _bit_errors(
    evolution: Evolution, p: Protograph, channel: Channel, decoder: Decoder, noise: Array
) -> Array:
    def one(shared: tuple[Protograph, Channel, Decoder], noise: Array) -> Array:
        return resolved(evolution.errors(*shared, noise))

    return transforms.broadcast(one, (p, channel, decoder), noise)
