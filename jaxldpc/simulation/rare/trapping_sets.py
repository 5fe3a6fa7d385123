"""The list of the trapping sets that matter most, and the mixture that is fitted to them."""

import math
from functools import partial

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from jaxldpc.floors import traps
from jaxldpc.floors.floor import Floor, marked, sizes
from jaxldpc.simulation.rare.mixture import SET_TILTS, Mixture
from jaxldpc.simulation.rare.plan import reach, typical_bits
from jaxldpc.simulation.rare.ratios import Frames
from jaxldpc.simulation.rare.stopping_sets import WIDTH

MOST_ORBITS, MOST_SETS = 600, 12_000
"""Each costs a term in every failure's weight."""
NEW_SHARE, EVEN_SHARE = 0.5, 0.1
"""Of the mixture: for the sets that have not been tried yet, and for all sets alike."""
FRAME_BITS, FRAME_STEPS = 2**18, np.array([0.5, 0.7, 0.8, 0.9])
"""A task also has so many bits in frames that are tilted as a whole, which need no list and seldom fail.

They lie these shares of the way to the weakened channel, in the logarithm of a bit's chance to be wrong.
"""
UNDECODED, WEAKENINGS, HALVINGS = 0.2, (-0.5, 1.5), 7
"""The signal is weakened until this share of the frames fails."""
WATCHED = 24
"""Of a batch of failures, the heaviest so many are decoded again for their sets."""
STEPS, DROPPED = 16, 0.15
"""A pattern is offered so many parts. Each lacks one error, and each other with up to this chance."""
_TILTS = np.linspace(0, 0.5, 33)


class TrapList:
    """The trapping sets that searches have found, and the probability of the failures near each."""

    def __init__(self, frames: Frames, z: int) -> None:
        self.frames, self.graph, self.schedule, self.z = frames, frames.graph, frames.schedule, z
        self.floor = Floor.empty(z, partial(traps.trap_weights, self.graph, 0), WIDTH)
        self._mass, self._frame_mass = np.zeros((0, SET_TILTS.size)), 0.0
        """A set's is NaN until it has been tried."""
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._distance = -ndtri_exp(frames.law.log_wrong())
        """A bit is wrong once its noise is under minus this."""
        self._weakening, self._weakened_frames = 0.0, 0

    def add(self, sets: np.ndarray, finds: int = 1) -> None:
        """A search that starts from known sets gives no ``finds``."""
        self._pending.append((sets, np.full(len(sets), finds)))

    def met_in(self, llrs: np.ndarray) -> np.ndarray:
        """The sets that the decoder meets in these frames."""
        sets = traps.watch(self.graph, llrs, 0, WIDTH)[0]
        return np.concatenate([traps.completed(self.graph, sets), self._least_patterns(llrs)])

    def weaken(self, share: float) -> None:
        """Watch frames in which the bits of low degree are weak."""

        def fails(weakening: float, key: np.uint64) -> bool:
            sets, large = traps.watch(self.graph, self._weakened(weakening, key), 0, WIDTH)
            return len(sets) + large >= UNDECODED * self.frames.batch

        self._weakening = self.schedule.bisect(fails, *WEAKENINGS, HALVINGS)[1]
        for sets in self.schedule.repeat(
            lambda key: self.met_in(self._weakened(self._weakening, key)), share
        ):
            self.add(sets)
            self._weakened_frames += self.frames.batch

    def fit(self, share: float) -> int:
        """Try the mixture, credit each set with its part of the failures, and return the frames used."""
        self._merge()
        mixture, frames = self.mixture(), 0
        mass = np.zeros(mixture.shares.size)

        def work(key: np.uint64) -> tuple[np.ndarray, np.ndarray]:
            llrs = mixture.failures(key)[0]
            terms = mixture.log_terms(llrs)
            log_weights = -logsumexp(terms, axis=1)
            heaviest = llrs[np.argsort(-log_weights)[:WATCHED]]
            return np.exp(log_weights) @ softmax(terms, axis=1), self.met_in(heaviest)

        for credits, sets in self.schedule.repeat(work, share):
            mass, frames = mass + credits, frames + mixture.batch
            self.add(sets, finds=0)
        found = mass[: self._mass.size].reshape(self._mass.shape) / frames
        self._mass = np.where(np.isnan(self._mass), found, (self._mass + found) / 2)
        self._frame_mass = mass[self._mass.size :].sum() / frames
        return frames

    def total(self) -> float:
        return float(np.nansum(self._mass) + self._frame_mass)

    def mixture(self) -> Mixture:
        """A set's share grows as the root of its probability, since that is only roughly known."""
        is_new, roots = np.isnan(self._mass).ravel(), np.sqrt(np.nan_to_num(self._mass)).ravel()
        shares = EVEN_SHARE / max(roots.size, 1) + NEW_SHARE * is_new / max(is_new.sum(), 1)
        shares += roots / (roots.sum() or 1)
        whole = np.full(FRAME_STEPS.size, FRAME_BITS / self.graph.n / FRAME_STEPS.size)
        frames = np.append(shares / shares.sum() * self.frames.batch, whole)
        logs = [self.frames.law.log_wrong(tilt) for tilt in _TILTS]
        weakest = self._log_weakened(np.arange(self.graph.n))
        tilts = np.interp(logs[0] + FRAME_STEPS * (weakest - logs[0]), logs, _TILTS)
        sets = self.floor.sets
        sent = np.ascontiguousarray(-np.sort(-np.where(self.frames.sent[sets], sets, -1)))
        return Mixture(self.frames, sent, tilts, frames / frames.sum(), self.z, math.ceil(frames.sum()))

    def found_twice(self) -> float | None:
        """By their probabilities, the share of the sets that were found twice or more."""
        mass = np.nan_to_num(self._mass).sum(1)
        return float(mass[self.floor.finds > 1].sum() / mass.sum()) if mass.any() else None

    def unseen(self) -> float:
        """The chance of the likeliest orbit of error patterns that the weakened frames could have missed."""
        bits = typical_bits(self.floor.sets[np.argsort(-np.nan_to_num(self._mass).sum(1))], self.graph.n)
        errors = reach(self._weakened_frames * self.z, self._log_weakened(bits))
        return self.z * math.exp(errors * self.frames.law.log_wrong())

    def _log_weakened(self, bits: np.ndarray) -> float:
        """The mean chance to be wrong, of those of these bits that are sent."""
        signals = traps.signals(self.graph, self._weakening)[bits[self.frames.sent[bits]]]
        return (
            logsumexp(log_ndtr(-self._distance * signals)) - math.log(signals.size) if signals.size else 0.0
        )

    def _weakened(self, weakening: float, key: np.uint64) -> np.ndarray:
        shifts = ((traps.signals(self.graph, weakening) - 1) * self._distance).astype(np.float32)
        return self.frames.bits.ratios(
            self.frames.bits.normal(np.random.default_rng(key), self.frames.batch) + shifts
        )

    def _least_patterns(self, llrs: np.ndarray) -> np.ndarray:
        """Error patterns that fail though every other bit has its median ratio, thinned while they still do.

        On a channel with few ratios these are the likeliest failures, and they need not lie in one small set.
        """
        rng = np.random.default_rng(np.count_nonzero(llrs < 0))
        median = self.frames.bits.ratios(np.zeros((1, self.graph.n), np.float32))

        def fail(errors: np.ndarray) -> np.ndarray:
            return self.frames.decode(np.where(errors, llrs, median), rng).wrong > 0

        llrs = llrs[(llrs < 0).sum(1) <= WIDTH]
        llrs = llrs[fail(llrs < 0) & (llrs < 0).any(1)][:WATCHED]
        errors = llrs < 0
        for step in range(STEPS if len(errors) else 0):
            draws = np.where(errors, rng.random(errors.shape), np.inf)
            part = errors & (
                draws > np.maximum(draws.min(1, keepdims=True), DROPPED * (1 - 2 * step / STEPS))
            )
            errors = np.where((fail(part) & part.any(1))[:, None], part, errors)
        return marked(errors, WIDTH)

    def _merge(self) -> None:
        """Keep the best of the sets that were tried, and fill up with the lightest new ones."""
        sets, finds = map(np.concatenate, zip(*self._pending, strict=True))
        floor, sightings = self.floor.joined(sets, finds), self.floor.joined(sets).finds
        mass = np.pad(self._mass, ((0, len(floor) - len(self.floor)), (0, 0)), constant_values=np.nan)
        # All of a set is wrong as often as half of a codeword.
        is_new, weights = np.isnan(mass[:, 0]), np.minimum(floor.weights, 2 * sizes(floor.sets))
        order = floor.ranking(np.where(is_new, weights - np.log2(sightings.clip(1)), -mass.sum(1)))
        tried, untried = order[~is_new[order]], order[is_new[order]]
        room = max(min(MOST_ORBITS, MOST_SETS // self.z), 2)
        untried = untried[: max(room - len(tried), room // 3)]
        kept = np.append(tried[: room - len(untried)], untried)
        self.floor, self._mass, self._pending = floor[kept], mass[kept], []
