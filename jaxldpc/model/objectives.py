"""Objectives."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxldpc.model import inputs, symmetric_waterfall
from jaxldpc.model.erasure.waterfall import stall_path
from jaxldpc.model.passage import smoothstep
from jaxldpc.model.protograph.evolution import Evolution, Support
from jaxldpc.model.protograph.frames import FrameModel, log_light_words
from jaxldpc.model.symmetric_density import LlrGrid
from jaxldpc.values.channels import Channel, is_built_in
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.shape import prefix

SURROGATE_GRID = LlrGrid(18, rounds=36)
LEAST_RATE = 0.1
"""Of a design at a fixed Eb/N0, whose noise grows without bound as the rate falls."""
_PLATEAU = 1.5
"""This far past the threshold, in units of 1/√n, P is nearly 1 and a surrogate's own slope takes over."""


@dataclass(frozen=True)
class Repaired:
    """The model of a matrix that has lost its stopping sets of up to about ``size`` bits. It has no floor."""

    size: int
    storable = True

    def __call__(self, e: Ensemble, n: Array, epsilon: Array) -> Array:
        path = stall_path(e, n, epsilon)
        return path.log_total(smoothstep(0.5 + 1.4 * jnp.log(n * path.nu / self.size)))

    def jumps(self, e: Ensemble, count: int) -> Array:
        return jnp.ones(count)


@dataclass(frozen=True)
class Surrogate:
    """A cheap log P for the optimiser, at a level in the named unit. It keeps a slope past the threshold."""

    channel: Channel
    unit: str

    @property
    def storable(self) -> bool:
        return is_built_in(self.channel)

    def noise(self, e: Ensemble, level: Array) -> Array:
        return self.channel.unit(self.unit).noise(level, jnp.maximum(rate(e), LEAST_RATE / 2))

    def __call__(self, e: Ensemble, n: Array, level: Array) -> Array:
        e = inputs.normalised(e)
        fixed = symmetric_waterfall.curve(e, self.channel.modelled, SURROGATE_GRID)
        quality = self.channel.quality(self.noise(e, level))
        overrun = jax.nn.logsumexp(jnp.sqrt(n) * (fixed.quality - quality))
        return symmetric_waterfall.log_crossings(fixed, n, quality) + jax.nn.relu(overrun - _PLATEAU) ** 2

    def jumps(self, e: Ensemble, count: int) -> Array:
        return jnp.ones(count)


@dataclass(frozen=True)
class DecoderSurrogate(Surrogate):
    """The same under a given decoder."""

    decoder: Decoder
    count: str

    def __call__(self, e: Ensemble, n: Array, level: Array) -> Array:
        model, channel = FrameModel(Evolution(Support()), self.count), self.channel.modelled
        return model.logs(inputs.normalised(e), n, self.noise(e, level), channel, self.decoder).sloped


@dataclass(frozen=True)
class MeanFaults:
    """For the optimiser: the log of a frame's wrong bits and light codewords, at one noise.

    At the noise that a failing frame looks like, it ranks bases nearly as the model does, for one sample.
    """

    frames: FrameModel
    channel: Channel
    decoder: Decoder
    members: tuple[tuple[int, float], ...]
    """Of a nested family: each one's columns, and its noise over the last one's. Their mean is taken."""

    @property
    def storable(self) -> bool:
        return is_built_in(self.channel)

    def __call__(self, p: Protograph, n: Array, noise: Array) -> Array:
        hidden, logs = len(p.punctured), []
        for columns, ratio in self.members:
            member = Protograph._make((p.static, prefix(p.base, columns)))
            logs.append(
                self._of_one(member, n * (columns - hidden) / (p.base.shape[1] - hidden), noise * ratio)
            )
        return jnp.mean(jnp.stack(logs))

    def _of_one(self, p: Protograph, n: Array, noise: Array) -> Array:
        channel = self.channel.modelled
        wrong = self.frames.errors(p, channel, self.decoder, noise) @ self.frames.counts(p, n, channel)
        return jnp.logaddexp(jnp.log(wrong), log_light_words(p, n, channel.bhattacharyya(noise)))

    def jumps(self, p: Protograph, count: int) -> Array:
        return jnp.ones(count)
