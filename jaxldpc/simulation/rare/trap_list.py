"""The list of the trapping sets that matter most, and the aims that are fitted to them."""

import numpy as np
from scipy.special import softmax

from jaxldpc.matrices import sets as lists
from jaxldpc.matrices.circulants import orbits
from jaxldpc.simulation import traps
from jaxldpc.simulation.rare import flips
from jaxldpc.simulation.rare.aiming import FRAMES, Aims, Shots
from jaxldpc.simulation.rare.clock import Clock
from jaxldpc.simulation.rare.latent import Latent
from jaxldpc.simulation.rare.listing import WIDTH, Listing
from jaxldpc.simulation.rare.result import Sets

PUSHES = np.array([1.0, 1.3])
"""The first takes a codeword to the edge of its decision. A set with broken checks needs more."""
MOST_ORBITS, MOST_SETS = 600, 12_000
"""Each costs a term in every failure's weight."""
NEW_SHARE, EVEN_SHARE = 0.5, 0.1
"""Of the aims: for the sets that have not been tried yet, and for all sets alike."""
UNDECODED, HALVINGS = 0.2, 7
"""The signal is weakened until this share of the frames fails."""
WEAKENINGS = -0.5, 1.5
WATCHED = 24
"""Of a batch of failures, the heaviest so many are decoded again for their sets."""


class TrapList:
    """One set for each orbit, with how often it was met and the probability that its aims have found."""

    def __init__(self, latent: Latent, z: int) -> None:
        self.latent, self.graph, self.z = latent, latent.graph, z
        self._sets, self._met = np.zeros((0, WIDTH), np.int32), np.zeros(0, np.int64)
        self._mass = np.zeros((0, PUSHES.size))
        """NaN until the set has been tried."""
        self._pending: list[np.ndarray] = []

    def add_stopping_sets(self, listing: Listing, is_complete: bool) -> None:
        """Light codewords are stopping sets, and those are far quicker to find.

        A complete search would meet each of them again.
        """
        self._pending += [listing.heaviest()[0][:MOST_ORBITS]] * (2 if is_complete else 1)

    def watch(self, noise: np.ndarray) -> None:
        """Add the sets that the decoder meets in these frames."""
        self._pending.append(self._met_in(noise)[0])

    def provoke(self, clock: Clock, share: float) -> None:
        """Watch frames in which the bits of low degree are weak."""
        deadline, (low, high) = clock.left - share, WEAKENINGS
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            sets, large = self._weakened(middle, clock.key())
            low, high = (middle, high) if len(sets) + large < UNDECODED * FRAMES else (low, middle)
            if clock.left < deadline:
                break
        for sets, _ in clock.repeat(lambda key: self._weakened(high, key), clock.left - deadline):
            self._pending.append(sets)

    def fit(self, clock: Clock, share: float) -> int:
        """Try the aims, credit each with its part of the failures, and return the frames used."""
        self._merge()
        aims, mass, frames = self.aims(), np.zeros(self._mass.size), 0
        if aims is None:
            return 0

        def work(key: np.uint64) -> tuple[np.ndarray, np.ndarray]:
            shots = aims.fire(self.latent, key)
            heaviest = shots.z[np.argsort(-shots.log_weights)[:WATCHED]]
            return _credits(shots), self._met_in(heaviest)[0]

        for credits, sets in clock.repeat(work, share):
            mass, frames = mass + credits, frames + FRAMES
            self._pending.append(sets)
        found = mass.reshape(self._mass.shape) / frames
        self._mass = np.where(np.isnan(self._mass), found, (self._mass + found) / 2)
        return frames

    def total(self) -> float:
        return float(np.nansum(self._mass))

    def aims(self) -> Aims | None:
        """A set's share grows as the root of its probability, since that is only roughly known."""
        if not len(self._sets):
            return None
        is_new, roots = np.isnan(self._mass).ravel(), np.sqrt(np.nan_to_num(self._mass)).ravel()
        shares = np.full(roots.size, EVEN_SHARE / roots.size)
        shares += NEW_SHARE * is_new / max(is_new.sum(), 1) + roots / (roots.sum() or 1)
        sets = np.repeat(self._sent(self._sets), PUSHES.size, axis=0)
        return Aims(sets, np.resize(PUSHES, len(sets)), shares / shares.sum(), self.z)

    def summary(self) -> Sets:
        mass, periods = np.nan_to_num(self._mass).sum(1), orbits(self._sets, self.z)[1]
        counts = np.bincount(lists.sizes(self._sets), periods)
        again = float(mass[self._met > 1].sum() / mass.sum()) if mass.any() else None
        return Sets({size: int(count) for size, count in enumerate(counts) if count}, again)

    def _weakened(self, weakening: float, key: np.uint64) -> tuple[np.ndarray, int]:
        loss = (traps.signals(self.graph, weakening) - 1) / self.latent.sigma
        return self._met_in(self.latent.normal(np.random.default_rng(key), FRAMES) + loss.astype(np.float32))

    def _met_in(self, noise: np.ndarray) -> tuple[np.ndarray, int]:
        sets, large = traps.watch(self.graph, self.latent.llrs(noise), 0, WIDTH)
        sets = traps.completed(self.graph, sets)
        if self.latent.is_gaussian:
            return sets, large
        return np.concatenate([sets, flips.lightest(self.latent, noise, WATCHED, WIDTH)]), large

    def _sent(self, sets: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(-np.sort(-np.where(self.latent.gain[sets] > 0, sets, -1)))

    def _merge(self) -> None:
        """Keep the best of the sets that were tried, and fill up with the cheapest new ones."""
        new = np.concatenate([self._sets[:0], *self._pending])
        sets, self._pending = orbits(np.concatenate([self._sets, new]), self.z)[0], []
        first, which = lists.grouped(sets)
        met = np.bincount(which, np.append(self._met, np.ones(len(new)))).astype(np.int64)
        mass = np.vstack([self._mass, np.full((len(new), PUSHES.size), np.nan)])[first]
        sets, is_new = sets[first], np.isnan(mass[:, 0])
        room = max(min(MOST_ORBITS, MOST_SETS // self.z), 2)
        costs = traps.costs(self.graph, traps.extended_checks(self.graph), 0, sets)
        if not self.latent.is_gaussian:  # flipping half of a codeword is as likely as flipping all of a set
            costs = np.minimum(costs, 2 * lists.sizes(sets))
        promise = np.where(is_new, costs - np.log2(met), -np.nan_to_num(mass).sum(1))
        tried, untried = (np.flatnonzero(side)[np.argsort(promise[side])] for side in (~is_new, is_new))
        untried = untried[: max(room - len(tried), room // 3)]
        kept = np.append(tried[: room - len(untried)], untried)
        self._sets, self._met, self._mass = sets[kept], met[kept], mass[kept]


def _credits(shots: Shots) -> np.ndarray:
    """Each failure's weight, shared among the aims by their terms."""
    if not len(shots.z):
        return np.zeros(shots.log_terms.shape[1])
    return np.exp(shots.log_weights) @ softmax(shots.log_terms, axis=1)
