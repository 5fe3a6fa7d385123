"""Noise aimed at trapping sets: a mixture of normal laws, each shifted against the signal on one set.

A frame weighs the channel's density over the whole mixture's, so sets that overlap count no failure twice.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxldpc.matrices.circulants import rotations
from jaxldpc.native.kernel import kernel
from jaxldpc.simulation.rare.latent import Latent

FRAMES = 256
_NEGLIGIBLE = -30.0


class Shots(NamedTuple):
    """The failures among `FRAMES` aimed frames."""

    z: np.ndarray
    wrong: np.ndarray
    log_terms: np.ndarray
    """For each of them and each aim, the aim's share times its density over the channel's."""

    @property
    def log_weights(self) -> np.ndarray:
        return -logsumexp(self.log_terms, axis=1) if len(self.z) else np.zeros(0)


class Aims(NamedTuple):
    """Each row stands for a padded set of sent bits, with all its rotations in blocks of ``z``."""

    sets: np.ndarray
    pushes: np.ndarray
    """What is taken from each bit's signal of 1."""
    shares: np.ndarray
    z: int

    def fire(self, latent: Latent, key: np.uint64) -> Shots:
        rng = np.random.default_rng(key)
        aims, noise = rng.choice(len(self.sets), FRAMES, p=self.shares), latent.normal(rng, FRAMES)
        sets = rotations(self.sets[aims], self.z, rng.integers(self.z, size=FRAMES))
        frames, places = np.nonzero(sets >= 0)
        noise[frames, sets[frames, places]] -= self.pushes[aims[frames]] / latent.sigma
        wrong = latent.decode(noise).wrong
        failures = noise[wrong > 0]
        return Shots(failures, wrong[wrong > 0], self._log_terms(latent, failures))

    def log_weights(self, latent: Latent, noise: np.ndarray) -> np.ndarray:
        """What these frames would weigh, had they been aimed."""
        return Shots(noise, np.zeros(0), self._log_terms(latent, noise)).log_weights

    def _log_terms(self, latent: Latent, noise: np.ndarray) -> np.ndarray:
        ratios = _log_ratios(latent.seen(noise), self.sets, *latent.push_ratios(self.pushes), self.z)
        return ratios + np.log(self.shares)


@kernel
def _log_ratios(
    noise: np.ndarray, sets: np.ndarray, slopes: np.ndarray, costs: np.ndarray, z: int
) -> np.ndarray:
    """For each frame and set, the logarithm of the rotations' mean of exp(−Σ (slope·noise + cost))."""
    result, sums = np.empty((len(noise), len(sets))), np.empty(z, np.float32)
    for frame in range(len(noise)):
        for j in range(len(sets)):
            size = _rotated_sums(noise[frame], sets[j], sums)
            slope, least, total = slopes[j], sums.min(), 0.0
            for k in range(z):
                exponent = slope * (least - sums[k])
                total += math.exp(exponent) if exponent > _NEGLIGIBLE else 0.0
            result[frame, j] = math.log(total / z) - slope * least - size * costs[j]
    return result


@kernel
def _rotated_sums(noise: np.ndarray, members: np.ndarray, sums: np.ndarray) -> int:
    """The noise's sum over each rotation of one set. Returns the set's size."""
    z, size = sums.size, 0
    sums[:] = 0
    while size < members.size and members[size] >= 0:
        v = members[size]
        turn = z - v % z
        for k in range(turn):
            sums[k] += noise[np.uint64(v + k)]
        for k in range(turn, z):
            sums[k] += noise[np.uint64(v + k - z)]
        size += 1
    return size
