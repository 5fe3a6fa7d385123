"""Each channel's quality on the scale where one bit's evidence for it has unit variance.

The chance that a frame looks as bad as a worse channel is nearly a Gaussian tail on this scale.
"""

import jax.numpy as jnp
from jax import Array

from jaxldpc import channels


def quality(channel: str, noise: Array) -> Array:
    """1/σ, the signal's amplitude; or −2·arcsin √p."""
    return 1 / noise if channel == channels.AWGN else -2 * jnp.arcsin(jnp.sqrt(noise))


def steepness(channel: str, noise: Array) -> Array:
    """−d quality/d noise."""
    return noise**-2 if channel == channels.AWGN else 1 / jnp.sqrt(noise * (1 - noise) + 1e-12)


def bhattacharyya(channel: str, noise: Array) -> Array:
    """The ε at which erasures are as stable as this noise."""
    if channel == channels.AWGN:
        return jnp.exp(-1 / (2 * noise**2))
    return 2 * jnp.sqrt(noise * (1 - noise)) if channel == channels.BSC else noise


def noise_at(channel: str, parameter: Array) -> Array:
    """The inverse of `bhattacharyya`. It is infinite from 1 up."""
    b = jnp.where(parameter < 1, jnp.maximum(parameter, 1e-300), 0.5)
    by_channel = {channels.AWGN: (-2 * jnp.log(b)) ** -0.5, channels.BSC: (1 - jnp.sqrt(1 - b**2)) / 2}
    return jnp.where(parameter < 1, by_channel.get(channel, b), jnp.inf)
