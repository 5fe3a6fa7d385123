"""Both noisy channels as functions of standard normal noise z, so that the same samplers serve them.

The Gaussian channel receives 1 + σ·z. The symmetric one keeps only its sign, at the σ with Q(1/σ) = p.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from jaxldpc import channels
from jaxldpc.decoding.belief import MIN_SUM
from jaxldpc.simulation import noisy
from jaxldpc.simulation.tally import Experiment


class Decoded(NamedTuple):
    wrong: np.ndarray
    """Each frame's wrong bits at the end."""
    delay: np.ndarray
    """Its iterations, plus its worst bit's odds of being wrong. It is infinite for a failure."""


class Latent:
    def __init__(self, experiment: Experiment, level: float) -> None:
        self.experiment, self.graph = experiment, experiment.graph
        self.is_gaussian = experiment.channel == channels.AWGN
        self.sigma = level if self.is_gaussian else float(-1 / ndtri(level))
        noise = noisy.Noise.of(experiment.channel, level, self.graph.n, experiment.punctured, np.uint64(0))
        self.gain = noise.gain[: self.graph.n]

    def normal(self, rng: np.random.Generator, frames: int) -> np.ndarray:
        return rng.standard_normal((frames, self.graph.n), np.float32)

    def llrs(self, z: np.ndarray) -> np.ndarray:
        received = 1 + self.sigma * z
        return self.gain * (received if self.is_gaussian else np.sign(received))

    def seen(self, z: np.ndarray) -> np.ndarray:
        """As much of the noise as reaches the decoder: on the symmetric channel, −1 for a flip and else 0."""
        return z if self.is_gaussian else -(1 + self.sigma * z < 0).astype(np.float32)

    def push_ratios(self, pushes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lowering a bit's signal multiplies the chance of what is seen by exp(−slope·seen − cost)."""
        if self.is_gaussian:
            return pushes / self.sigma, (pushes / self.sigma) ** 2 / 2
        before, after = 1 / self.sigma, (1 - pushes) / self.sigma
        costs = log_ndtr(before) - log_ndtr(after)
        return log_ndtr(-after) - log_ndtr(-before) + costs, costs

    def decode(self, z: np.ndarray, longest: float = np.inf) -> Decoded:
        """A frame that is still wrong after ``longest`` iterations is taken to have failed."""
        decoder, beliefs = self.experiment.decoder, self.llrs(z)
        decoder = decoder._replace(iterations=int(min(decoder.iterations, longest)))
        outcomes = noisy.decode_in_place(self.graph, decoder, beliefs, stop_early=True)
        worst, wrong = beliefs.max(1).astype(float), outcomes[:, noisy.ONES]
        odds = np.exp(np.minimum(worst, 0)) if decoder.rule == MIN_SUM else worst
        return Decoded(wrong, np.where(wrong, np.inf, outcomes[:, noisy.ITERATIONS] + odds))
