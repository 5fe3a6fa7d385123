"""The symmetric channel's smallest failures: patterns of flips that fail, and would not with one fewer."""

import numpy as np

from jaxldpc.simulation.rare.latent import Latent

STEPS = 16
"""Each pattern is offered this many of its parts in turn."""
DROPPED = 0.15
"""A part lacks one flip, and each of the others with up to this chance."""


def lightest(latent: Latent, noise: np.ndarray, most: int, width: int) -> np.ndarray:
    """The flips of up to ``most`` failing frames, thinned while they still fail, as padded sets."""
    flips = (latent.seen(noise) < 0) & (latent.gain > 0)
    flips = flips[flips.sum(1) <= width]
    flips = flips[_fails(latent, flips)][:most]
    rng = np.random.default_rng(np.count_nonzero(flips))
    for step in range(STEPS if len(flips) else 0):
        draws = np.where(flips, rng.random(flips.shape), np.inf)
        part = flips & (draws > np.maximum(draws.min(1, keepdims=True), DROPPED * (1 - 2 * step / STEPS)))
        flips = np.where(_fails(latent, part)[:, None], part, flips)
    members = np.pad(np.where(flips, np.arange(flips.shape[1]), -1), ((0, 0), (0, width)), constant_values=-1)
    return -np.sort(-members.astype(np.int32))[:, :width]


def _fails(latent: Latent, flips: np.ndarray) -> np.ndarray:
    return latent.decode(flips * np.float32(-2 / latent.sigma)).wrong > 0
