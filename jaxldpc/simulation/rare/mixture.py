"""Importance sampling on a soft channel: a mixture of distributions, each tilted on one set or on all bits.

A frame weighs the channel's density over the whole mixture's, so sets that overlap count no failure twice.
"""

import math

import numpy as np
from scipy.special import logsumexp

from jaxldpc.codes.circulants import rotations
from jaxldpc.native.kernel import kernel
from jaxldpc.simulation.rare.llrs import Frames

SET_TILTS = np.array([0.5, 0.65])
"""The first takes a codeword to the edge of its decision. A set with broken checks needs more."""
_NEGLIGIBLE = -30.0


class Mixture:
    """Each padded set of sent bits at each of `SET_TILTS`, and the whole frame at each of ``frame_tilts``.

    A set stands for all its rotations in blocks of ``z``.
    """

    def __init__(
        self,
        frames: Frames,
        sets: np.ndarray,
        frame_tilts: np.ndarray,
        shares: np.ndarray,
        z: int,
        batch: int,
    ) -> None:
        self.frames, self.sets, self.frame_tilts = frames, sets, frame_tilts
        self.shares, self.z, self.batch = shares, z, batch
        turned = rotations(np.repeat(sets, z, 0), z, np.tile(np.arange(z), len(sets)))
        sent = np.flatnonzero(frames.sent)
        self._on_sets = np.stack([frames.real.log_moments(turned, t).reshape(-1, z) for t in SET_TILTS], 1)
        """log M(t), for each set, tilt and rotation."""
        self._on_frame = np.concatenate([frames.real.log_moments(sent[None], t) for t in frame_tilts])

    def failures(self, key: np.uint64) -> tuple[np.ndarray, np.ndarray]:
        """The LLRs and the wrong bits of the failures in one batch."""
        real, rng = self.frames.real, np.random.default_rng(key)
        chosen = rng.choice(self.shares.size, self.batch, p=self.shares)
        on_sets = len(self.sets) * SET_TILTS.size
        llrs = real.llrs(real.normal(rng, self.batch))
        for k, tilt in enumerate(SET_TILTS):
            rows = np.flatnonzero((chosen < on_sets) & (chosen % SET_TILTS.size == k))
            sets = rotations(
                self.sets[chosen[rows] // SET_TILTS.size], self.z, rng.integers(self.z, size=rows.size)
            )
            real.tilt(llrs, rows, sets, tilt, rng)
        for k, tilt in enumerate(self.frame_tilts, on_sets):
            llrs[chosen == k] = real.tilted(rng, int((chosen == k).sum()), tilt)
        wrong = self.frames.decode(llrs, rng).wrong
        return llrs[wrong > 0], wrong[wrong > 0]

    def log_terms(self, llrs: np.ndarray) -> np.ndarray:
        """For each frame and component, its share times its density over the channel's."""
        whole = -np.outer(llrs.sum(1, dtype=float), self.frame_tilts) - self._on_frame
        on_sets = _log_ratios(llrs, self.sets, SET_TILTS, self._on_sets)
        return np.hstack([on_sets, whole]) + np.log(self.shares)

    def log_weights(self, llrs: np.ndarray) -> np.ndarray:
        return -logsumexp(self.log_terms(llrs), axis=1)


@kernel
def _log_ratios(llrs: np.ndarray, sets: np.ndarray, tilts: np.ndarray, log_moments: np.ndarray) -> np.ndarray:
    """For each frame, set and tilt, the logarithm of the rotations' mean of exp(−t·ΣL)/M(t)."""
    z = log_moments.shape[2]
    result, sums = np.empty((len(llrs), len(sets) * tilts.size)), np.empty(z, np.float32)
    for frame in range(len(llrs)):
        for j in range(len(sets)):
            _rotated_sums(llrs[frame], sets[j], sums)
            for i, tilt in enumerate(tilts):
                least, total = math.inf, 0.0
                for k in range(z):
                    least = min(least, tilt * sums[k] + log_moments[j, i, k])
                for k in range(z):
                    exponent = least - tilt * sums[k] - log_moments[j, i, k]
                    total += math.exp(exponent) if exponent > _NEGLIGIBLE else 0.0
                result[frame, j * tilts.size + i] = math.log(total / z) - least
    return result


@kernel
def _rotated_sums(llrs: np.ndarray, members: np.ndarray, sums: np.ndarray) -> None:
    """The LLRs' sum over each rotation of one set."""
    z, size = sums.size, 0
    sums[:] = 0
    while size < members.size and members[size] >= 0:
        v = members[size]
        turn = z - v % z
        for k in range(turn):
            sums[k] += llrs[np.uint64(v + k)]
        for k in range(turn, z):
            sums[k] += llrs[np.uint64(v + k - z)]
        size += 1
