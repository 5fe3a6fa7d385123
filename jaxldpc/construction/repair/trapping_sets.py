"""The repair of a floor on a noisy channel, where trapping sets take the place of stopping sets.

The decoder's real failures show the sets that matter, but slowly. A set with one broken check is a stopping
set once that check is left out, so erasures on a graph with a few holes find those far sooner.
"""

import math

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.repair.moves import Swapper
from jaxldpc.construction.repair.stopping_sets import LARGE_SHARE, Repair, steered
from jaxldpc.floors.failures import collect_failures, tilted
from jaxldpc.floors.traps import HARMLESS, costs, signals, trapped
from jaxldpc.native.kernel import random_key
from jaxldpc.values.decoders import Decoder

HOLES, HOLED_GRAPHS, BATCHES = 0.02, 6, 8
"""A look leaves out this share of the checks, in this many ways, and decodes this many batches on each."""
FRAMES = 512
"""It then decodes this many noisy frames."""
UNDECODED = 0.05
"""Their weakening is steered so that about this share of them fail without meeting a set."""
FIRST_WEAKENING, WEAKENING_GAIN, MOST_STEP = 0.15, 0.01, 0.03


class TrapRepair(Repair):
    """A set's size is that of a codeword that would cause as many failures."""

    def __init__(
        self,
        swapper: Swapper,
        bhattacharyya: float,
        width: int,
        threads: int,
        decoder: Decoder | None = None,
    ) -> None:
        """The frames are drawn from the Gaussian channel that has this parameter, for ``decoder`` too."""
        super().__init__(swapper, bhattacharyya, width, threads)
        self.decoder, self._can_move = decoder, np.append(swapper.movable(), False)
        self.sigma, self.weakening = (-2 * math.log(bhattacharyya)) ** -0.5, FIRST_WEAKENING

    def sizes(self, sets: np.ndarray) -> np.ndarray:
        """Those that lie in the fixed shifts of a parity part would take all the work, and stay."""
        found = costs(self.graph, self.graph.extension_checks(), self.swapper.punctured, sets)
        return np.where(self._can_move[sets].any(1), found, HARMLESS)

    def present(self, sets: np.ndarray) -> np.ndarray:
        return self.sizes(sets) <= sets.shape[1]

    def _look(self, budget: Budget) -> np.ndarray:
        sets = self._through_holes(budget)
        if not budget.is_over:
            sets = np.concatenate([sets, self._from_failures(budget)])
        return self.swapper.representatives(sets[self.present(sets)])

    def _through_holes(self, budget: Budget) -> np.ndarray:
        graph, rng, width = self.graph, self.swapper.rng, self.sets.shape[1]
        matrix, probability = graph.matrix(), tilted(graph, self.level, self.swapper.punctured)
        holed = (Graph.from_matrix(matrix[rng.random(matrix.shape[0]) > HOLES]) for _ in range(HOLED_GRAPHS))
        found = []
        for each in holed:
            found.append(
                collect_failures(each, probability, BATCHES, width, random_key(rng), self.threads, budget)
            )
            if budget.is_over:
                break
        large = float(np.mean([each.large for each in found]))
        self.level = steered(self.level, large / LARGE_SHARE, self.epsilon)
        sets = np.concatenate([each.sets for each in found])
        # `costs` counts the bits of degree 1 itself.
        sets[np.append(graph.bit_degrees() == 1, False)[sets]] = -1
        return -np.sort(-sets)

    def _from_failures(self, budget: Budget) -> np.ndarray:
        signal, key = signals(self.graph, self.weakening), random_key(self.swapper.rng)
        punctured, width = self.swapper.punctured, self.sets.shape[1]
        found = trapped(
            self.graph, signal, self.sigma, punctured, FRAMES, width, key, self.threads, budget, self.decoder
        )
        step = WEAKENING_GAIN * np.log(max(found.large, 1 / FRAMES) / UNDECODED)
        self.weakening -= float(np.clip(step, -MOST_STEP, MOST_STEP))
        return found.sets
