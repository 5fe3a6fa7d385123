"""What the optimiser minimises: cheap forms of log P that keep a slope where the model itself is flat.

Each is a hashable function of (ensemble, n, level) that checks nothing, as `probability.Model` is.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxldpc.model import inputs, symmetric_waterfall
from jaxldpc.model.erasure.waterfall import stall_path
from jaxldpc.model.numerics import smoothstep
from jaxldpc.model.protograph.evolution import Evolution, Support
from jaxldpc.model.protograph.frames import FrameModel, log_light_words
from jaxldpc.model.symmetric_density import LlrGrid
from jaxldpc.values.channels import Channel, is_built_in
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.shape import prefix

_GRID = LlrGrid(18, rounds=36)
LEAST_RATE = 0.1
"""The lowest rate of a design at a fixed Eb/N0, whose noise grows without bound as the rate falls."""
_PLATEAU = 1.5
"""This far past the threshold, in units of 1/√n, P is nearly 1 and a surrogate's own slope takes over."""


class _Smooth:
    """What the optimiser asks of an objective, apart from its value."""

    channel: Channel

    @property
    def storable(self) -> bool:
        """Whether the repr determines the code, so that the compiled program may be cached on disk."""
        return is_built_in(self.channel)

    def jumps(self, e: Ensemble | Protograph, count: int) -> Array:
        """The distances to the nearest discontinuities. These objectives have none."""
        return jnp.ones(count)


@dataclass(frozen=True)
class Repaired(_Smooth):
    """log P on erasures, for a matrix whose stopping sets of up to about ``size`` bits have been removed."""

    size: int
    storable = True

    def __call__(self, e: Ensemble, n: Array, epsilon: Array) -> Array:
        path = stall_path(e, n, epsilon)
        return path.log_total(smoothstep(0.5 + 1.4 * jnp.log(n * path.nu / self.size)))


@dataclass(frozen=True)
class Surrogate(_Smooth):
    """A pair's log P on a noisy channel, at a level in the named unit. It has a slope past the threshold."""

    channel: Channel
    unit: str

    def noise(self, e: Ensemble, level: Array) -> Array:
        return self.channel.unit(self.unit).noise(level, jnp.maximum(rate(e), LEAST_RATE / 2))

    def __call__(self, e: Ensemble, n: Array, level: Array) -> Array:
        e = inputs.normalised(e)
        fixed = symmetric_waterfall.curve(e, self.channel.modelled, _GRID)
        quality = self.channel.quality(self.noise(e, level))
        overrun = jax.nn.logsumexp(jnp.sqrt(n) * (fixed.quality - quality))
        return symmetric_waterfall.log_crossings(fixed, n, quality) + jax.nn.relu(overrun - _PLATEAU) ** 2


@dataclass(frozen=True)
class DecoderSurrogate(Surrogate):
    """A pair's log P under a given decoder, at a level in the named unit."""

    decoder: Decoder
    count: str

    def __call__(self, e: Ensemble, n: Array, level: Array) -> Array:
        model, channel = FrameModel(Evolution(Support()), self.count), self.channel.modelled
        return model.logs(inputs.normalised(e), n, self.noise(e, level), channel, self.decoder).sloped


@dataclass(frozen=True)
class MeanFaults(_Smooth):
    """The log of a frame's expected wrong bits plus the chance of a low-weight codeword, for a protograph.

    It takes one density evolution, where the frame error rate takes over ten. At the effective noise of a
    typical failing frame, the two rank bases nearly alike. For a nested family it is the mean of the logs.
    """

    frames: FrameModel
    channel: Channel
    decoder: Decoder
    members: tuple[tuple[int, float], ...]
    """For each member of a nested family, its columns and its noise over the last one's."""

    def __call__(self, p: Protograph, n: Array, noise: Array) -> Array:
        hidden, logs = len(p.punctured), []
        for columns, relative_noise in self.members:
            member = Protograph._make((p.static, prefix(p.base, columns)))
            length = n * (columns - hidden) / (p.base.shape[1] - hidden)
            logs.append(self._of_one(member, length, noise * relative_noise))
        return jnp.mean(jnp.stack(logs))

    def _of_one(self, p: Protograph, n: Array, noise: Array) -> Array:
        channel = self.channel.modelled
        wrong = self.frames.errors(p, channel, self.decoder, noise) @ self.frames.counts(p, n, channel)
        return jnp.logaddexp(jnp.log(wrong), log_light_words(p, n, channel.bhattacharyya(noise)))
