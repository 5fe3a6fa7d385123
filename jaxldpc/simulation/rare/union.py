"""The chance that a frame erases any of the listed stopping sets, by Karp and Luby's method.

Pick a set in proportion to its chance, erase it, and draw the other bits from the channel. The frame weighs
the sum of all the chances, over the number of listed sets that it holds.
"""

import numpy as np
from scipy.special import logsumexp

from jaxldpc.matrices.graph import Graph
from jaxldpc.native.lanes import LANES
from jaxldpc.simulation.rare.clock import Sampler
from jaxldpc.simulation.rare.counting import count_sets
from jaxldpc.simulation.rare.frames import drawn, residues
from jaxldpc.simulation.rare.sums import Draws


def log_chances(sets: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return np.append(np.log(channel), 0.0)[sets].sum(1)


def union(graph: Graph, channel: np.ndarray, sets: np.ndarray) -> Sampler:
    logs = log_chances(sets, channel)
    log_total = logsumexp(logs)
    cumulative = np.cumsum(np.exp(logs - log_total))

    def sample(key: np.uint64) -> Draws:
        erased = drawn(channel, key, 0)
        picked = sets[np.searchsorted(cumulative[:-1], np.random.default_rng(key).random(LANES))]
        lanes, places = np.nonzero(picked >= 0)
        masks = np.uint64(1) << (lanes % 64).astype(np.uint64)
        np.bitwise_or.at(erased, (picked[lanes, places], lanes // 64), masks)
        sizes = residues(graph, erased)
        return Draws(LANES, sizes, log_total - np.log(count_sets(erased, sets)))

    return sample
