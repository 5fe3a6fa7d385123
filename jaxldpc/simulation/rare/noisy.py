"""The plan for any soft channel and decoder, and its list of trapping sets.

A mixture of tilted distributions counts the failures to which it gives a light weight, so its variance is
bounded. Splitting, which knows no sets, counts the others. But it needs slow frames to start from, and a deep
floor has none. If its pilots are blind to what the mixture finds, it counts only large failures.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from jaxldpc.floors import traps
from jaxldpc.floors.floor import Floor, marked, sizes
from jaxldpc.simulation import intervals
from jaxldpc.simulation.frames import Propagated
from jaxldpc.simulation.rare.erasures import WIDTH, StoppingList
from jaxldpc.simulation.rare.llrs import Frames
from jaxldpc.simulation.rare.mixture import SET_TILTS, Mixture
from jaxldpc.simulation.rare.plan import (
    EDGES,
    Draws,
    OutOfTime,
    SamplingPlan,
    Stratum,
    Unseen,
    floor_bands,
    reach,
    typical_bits,
)
from jaxldpc.simulation.rare.result import AIMED, SPLITTING, Sets
from jaxldpc.simulation.rare.splitting import Level, Splitting

LEVELLING, EXHAUSTING, WALKING, WEAKENING, FITTING = 0.08, 0.01, 0.02, 0.06, 0.12
"""The pilots' shares of the time."""
LONGEST_LEVELLING = 0.3
"""A single run that chooses levels may take this share."""
FITS, LAST_FIT = 4, 0.6
"""The mixture is fitted so many times, unless this share of the time is spent."""
HEAVIEST = 0.01
"""A frame of the mixture that would be more than this share of the whole estimate is heavy."""
MIXTURE_SHARES, BLIND_MIXTURE_SHARE = (0.1, 0.4), 0.8
"""Of the time that is left: when it finds none of the probability, all of it, and more than splitting."""
BLIND = 1 / 3
"""Splitting is blind if its pilots find under this share of what the mixture does."""
LEAST_FOUND_TWICE = 1 / 3
"""Then the mixture may lack its own part over the share of sets found twice, taken as at least this."""

MOST_TRAPS, MOST_ROTATIONS = 600, 12_000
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
THINNINGS, DROPPED = 16, 0.15
"""A pattern is offered so many parts. Each lacks one error, and each other with up to this chance."""
_TILTS = np.linspace(0, 0.5, 33)


class TrapList:
    """The trapping sets that searches have found, and the probability of the failures near each."""

    def __init__(self, frames: Frames, z: int) -> None:
        self.frames, self.graph, self.runner, self.z = frames, frames.graph, frames.runner, z
        self.floor = Floor.empty(z, partial(traps.trap_weights, self.graph, 0), WIDTH)
        self._mass, self._frame_mass = np.zeros((0, SET_TILTS.size)), 0.0
        """A set's is NaN until it has been tried."""
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._distance = -ndtri_exp(frames.distribution.log_wrong())
        """A bit is wrong once its noise is under minus this."""
        self._weakening, self._weakened_frames = 0.0, 0

    def add(self, sets: np.ndarray, finds: int = 1) -> None:
        """A search that starts from known sets gives no ``finds``."""
        self._pending.append((sets, np.full(len(sets), finds)))

    def sets_in(self, llrs: np.ndarray) -> np.ndarray:
        """The sets that the decoder meets in these frames."""
        sets = traps.watch(self.graph, llrs, 0, WIDTH)[0]
        return np.concatenate([traps.completed(self.graph, sets), self._least_patterns(llrs)])

    def weaken(self, share: float) -> None:
        """Watch frames in which the bits of low degree are weak."""

        def fails(weakening: float, key: np.uint64) -> bool:
            sets, large = traps.watch(self.graph, self._weakened(weakening, key), 0, WIDTH)
            return len(sets) + large >= UNDECODED * self.frames.batch

        self._weakening = self.runner.bisect(fails, *WEAKENINGS, HALVINGS)[1]
        for sets in self.runner.repeat(lambda key: self.sets_in(self._weakened(self._weakening, key)), share):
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
            return np.exp(log_weights) @ softmax(terms, axis=1), self.sets_in(heaviest)

        for credits, sets in self.runner.repeat(work, share):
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
        logs = [self.frames.distribution.log_wrong(tilt) for tilt in _TILTS]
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
        return self.z * math.exp(errors * self.frames.distribution.log_wrong())

    def _log_weakened(self, bits: np.ndarray) -> float:
        """The mean chance to be wrong, of those of these bits that are sent."""
        signals = traps.signals(self.graph, self._weakening)[bits[self.frames.sent[bits]]]
        if not signals.size:
            return 0.0
        return logsumexp(log_ndtr(-self._distance * signals)) - math.log(signals.size)

    def _weakened(self, weakening: float, key: np.uint64) -> np.ndarray:
        shifts = ((traps.signals(self.graph, weakening) - 1) * self._distance).astype(np.float32)
        return self.frames.bits.llrs(
            self.frames.bits.normal(np.random.default_rng(key), self.frames.batch) + shifts
        )

    def _least_patterns(self, llrs: np.ndarray) -> np.ndarray:
        """Error patterns that fail though every other bit has its median LLR, thinned while they still do.

        On a channel with few LLRs these are the likeliest failures, and they need not lie in one small set.
        """
        rng = np.random.default_rng(np.count_nonzero(llrs < 0))
        median = self.frames.bits.llrs(np.zeros((1, self.graph.n), np.float32))

        def fail(errors: np.ndarray) -> np.ndarray:
            return self.frames.decode(np.where(errors, llrs, median), rng).wrong > 0

        llrs = llrs[(llrs < 0).sum(1) <= WIDTH]
        llrs = llrs[fail(llrs < 0) & (llrs < 0).any(1)][:WATCHED]
        errors = llrs < 0
        for step in range(THINNINGS if len(errors) else 0):
            draws = np.where(errors, rng.random(errors.shape), np.inf)
            part = errors & (
                draws > np.maximum(draws.min(1, keepdims=True), DROPPED * (1 - 2 * step / THINNINGS))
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
        room = max(min(MOST_TRAPS, MOST_ROTATIONS // self.z), 2)
        untried = untried[: max(room - len(tried), room // 3)]
        kept = np.append(tried[: room - len(untried)], untried)
        self.floor, self._mass, self._pending = floor[kept], mass[kept], []


class NoisyPlanner:
    def __init__(self, frames: Frames) -> None:
        self.frames, self.runner = frames, frames.runner
        self.splitting = Splitting(frames)

    def plain(self, key: np.uint64) -> Draws:
        frames = Propagated(self.frames.experiment, key, self.runner.stop)
        wrong = frames.outcomes(0, self.frames.batch).wrong
        self.runner.check()
        return Draws(wrong.size, wrong[wrong > 0], np.zeros(np.count_nonzero(wrong)))

    def plan(self, z: int) -> SamplingPlan:
        frames, known = self.frames, TrapList(self.frames, z)
        self.runner.stage = "choosing the levels"
        levels, split = self._levels(known)
        self.runner.stage = "listing trapping sets"
        stopping = self._codewords(known)
        known.weaken(WEAKENING)
        tried = sum(
            known.fit(FITTING / FITS) for i in range(FITS) if not i or self.runner.budget.done < LAST_FIT
        )

        mixture, found_twice = known.mixture(), known.found_twice()
        scale = max(split, known.total(), intervals.SMALLEST)
        share, small, missing = float(np.interp(known.total() / scale, (0, 1), MIXTURE_SHARES)), 0, 0.0
        if split <= BLIND * scale:
            share, small = BLIND_MIXTURE_SHARE, int(EDGES[floor_bands(frames.graph.n) - 1])
            missing = 1 / max(found_twice or 0.0, LEAST_FOUND_TWICE)
        unseen = Unseen(known.unseen(), 0.0 if split else known.unseen())
        log_heavy = math.log(HEAVIEST * scale * tried * share / FITTING)

        def is_split(wrong: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
            return (log_weights > log_heavy) & (wrong > small)

        def from_mixture(key: np.uint64) -> Draws:
            llrs, wrong = mixture.failures(key)
            log_weights = mixture.log_weights(llrs)
            counted = ~is_split(wrong, log_weights)
            return Draws(mixture.batch, wrong[counted], log_weights[counted])

        def from_splitting(key: np.uint64) -> Draws:
            """A run's failures are related, so it is one sample, with the size of one of them."""
            run = self.splitting.run(levels, key)
            wrong = run.wrong[is_split(run.wrong, mixture.log_weights(run.llrs))]
            one = np.random.default_rng([int(key), 1]).permutation(wrong)[:1]
            return Draws(1, one, np.full(one.size, run.log_weight + math.log(wrong.size or 1)))

        strata = [
            Stratum(SPLITTING, from_splitting, 1 - share, sees_all=not small),
            Stratum(AIMED, from_mixture, share, missing=missing),
        ]
        sets = Sets(
            known.floor.counts(sizes), found_twice, stopping.complete, stopping.unlisted(), kind="trapping"
        )
        return SamplingPlan(strata, sets, unseen)

    def _levels(self, known: TrapList) -> tuple[list[Level], float]:
        """The levels of the median pilot that reached failures, and the median of all the pilots' estimates.

        The failures' sets join the list.
        """
        begun: list[list[Level]] = []
        pilots: list[tuple[float, list[Level]]] = []

        def pilot(key: np.uint64) -> tuple[float, list[Level], np.ndarray]:
            levels: list[Level] = []
            begun.append(levels)
            run = self.splitting.pilot(levels, key)
            watched = np.random.default_rng(key).permutation(run.llrs)[:WATCHED]
            return run.probability, levels, known.sets_in(watched)

        with suppress(OutOfTime):
            longest = self.runner.latest.share(LONGEST_LEVELLING)
            for probability, levels, sets in self.runner.repeat(pilot, LEVELLING, longest):
                pilots.append((probability, levels))
                known.add(sets)
        pilots = sorted(pilots) or [(0.0, max(begun, key=len, default=[]))]
        finished = [levels for probability, levels in pilots if probability] or [pilots[0][1]]
        return finished[len(finished) // 2], pilots[(len(pilots) - 1) // 2][0]

    def _codewords(self, known: TrapList) -> StoppingList:
        """Light codewords are stopping sets, which are quick to find. An exhaustive find counts twice."""
        experiment = self.frames.experiment
        bhattacharyya = max(float(experiment.channel.bhattacharyya(experiment.noise)), intervals.SMALLEST)
        stopping = StoppingList(experiment.graph, experiment.erasures(bhattacharyya), known.z, self.runner)
        if not stopping.exhaust(EXHAUSTING, negligible=0.0):
            stopping.explore(WALKING)
        sets = stopping.floor.sets[:MOST_TRAPS]
        known.add(sets)
        known.add(sets[sizes(sets) <= stopping.complete])
        return stopping
