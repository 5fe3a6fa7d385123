"""The shifts of a quasi-cyclic graph, chosen for the gain of the cycles that they close.

Edge p of the base graph, from check c to bit v, joins check c·z + t to bit v·z + (t + shift) mod z. A closed
walk in the base lifts to z cycles if its shifts cancel, and to none of that length otherwise.
"""

from itertools import chain
from typing import Any

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.graph import Graph, girth as girth_of
from jaxldpc.construction.lifting import SHORTEST_CYCLE, Voltages, cyclic_lift, sweep
from jaxldpc.construction.moves import TRIES, ShiftSwapper
from jaxldpc.construction.waterfall import POINTS, FreeEnergy, Stalls, gains
from jaxldpc.native.floats import get, put, total
from jaxldpc.native.kernel import kernel

PATHS = 20_000
"""The most walks that are followed from one edge."""
FAINT = 0.2
"""Walks are followed down to a gain of this ÷ the number of edges in the lift."""
MOST_USES = 2
"""A walk may cross the edge that is being chosen this many more times."""
SWEEPS = 8
CHOICES = 0.12
"""A repair takes a random one among this share of an edge's shifts, the cheapest."""
EDGES_A_MOVE = 500


class GuidedShiftSwapper(ShiftSwapper):
    """A cyclic lift whose changes keep the waterfall in view."""

    def __init__(
        self,
        base: Graph,
        rng: np.random.Generator,
        waterfall: FreeEnergy,
        shares: np.ndarray | None = None,
        budget: Budget = UNLIMITED,
        girth: int = SHORTEST_CYCLE,
        fixed: np.ndarray | None = None,
    ) -> None:
        """``waterfall.copies`` is the circulant's size. It keeps ``fixed``, and the girth that it reaches.

        ``shares`` weighs the sizes of residue, in place of their shares of the waterfall.
        """
        z, degrees = round(waterfall.copies), base.check_degrees()
        rows, columns = np.repeat(np.arange(degrees.size), degrees), base.bits.astype(np.int64)
        lift = Lift(rows, columns, rng.integers(z, size=rows.size), (degrees.size, base.n), z)
        if girth > SHORTEST_CYCLE or fixed is not None:
            lift = cyclic_lift(base.matrix(), z, rng, girth, budget, fixed)
            girth = min(girth, girth_of(lift.graph(), z) or girth)
        super().__init__(lift, girth, rng, waterfall.punctured * z, fixed)
        self.moves_a_round = min(self.moves_a_round, 1 + rows.size // EDGES_A_MOVE)
        stalls = Stalls(base, waterfall, budget)
        self._shares = stalls.shares if shares is None else shares
        self._gains = np.concatenate([side[:-1] for side in gains(stalls, base)])

    def costs(self, edge: int) -> np.ndarray:
        """For each shift of this edge, the gain of the cycles through it."""
        return _costs(self._voltages, edge, FAINT / self.graph.bits.size, self._shares, self._gains)

    def spread(self, budget: Budget) -> None:
        """Give one edge after another its cheapest shift that keeps the girth."""
        shifts = self.lift.shifts
        for _ in range(SWEEPS):
            before = shifts.copy()
            for edge in chain.from_iterable(map(np.ndarray.tolist, sweep(shifts.size, self.rng, budget))):
                costs = self.costs(edge)
                for shift in self._cheapest_first(costs)[: TRIES * self.is_free[edge]].tolist():
                    if costs[shift] >= costs[shifts[edge]] or self._set(edge, shift):
                        break
            if np.array_equal(before, shifts):
                return

    def _other_shift(self, edge: int) -> int:
        costs = self.costs(edge)
        costs[self.lift.shifts[edge]] = np.inf
        return int(self.rng.choice(self._cheapest_first(costs)[: 1 + int(CHOICES * self.orbit)]))

    def _cheapest_first(self, costs: np.ndarray) -> np.ndarray:
        """Ties are broken at random."""
        order = self.rng.permutation(self.orbit)
        return order[np.argsort(costs[order], kind="stable")]


@kernel
def _costs(base: Voltages, edge: int, faint: float, shares: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Follow the walks that leave ``edge``'s check along it, breadth first, until they return there.

    A walk's offset is the sum of its other edges' shifts, and ``turns`` times this edge's own.
    """
    z, shifts = base.z, base.shifts
    closed = np.zeros((2 * MOST_USES + 3, z))
    walks, carried = np.empty((PATHS, 4), np.int64), np.empty((PATHS, POINTS), np.float32)
    _add_walk(walks, 0, edge, 0, 1, 1)
    put(carried, 0, get(shares, 0) * get(gains, base.bit[edge]))
    done, count = 0, 1
    while done < count:
        last, offset, turns, uses = walks[done, 0], walks[done, 1], walks[done, 2], walks[done, 3]
        v = base.bit[last]
        for i in range(base.start[v], base.start[v + 1]):
            p = base.edges[i]
            if p == last:
                continue
            c, own = base.check[p], int(p == edge)
            gain = get(carried, done) * get(gains, c)
            weight, there = total(gain), offset - (1 - own) * shifts[p]
            if c == base.check[edge] and not own:
                closed[turns, there % z] += weight / uses  # it is found once from each use
            if weight < faint:
                continue
            for j in range(base.start[c], base.start[c + 1]):
                q = base.edges[j]
                again = int(q == edge)
                if q != p and count < PATHS and uses + own + again <= 1 + MOST_USES:
                    further = there + (1 - again) * shifts[q]
                    _add_walk(walks, count, q, further, turns - own + again, uses + own + again)
                    put(carried, count, gain * get(gains, base.bit[q]))
                    count += 1
        done += 1
    costs = np.zeros(z)
    for turns in range(1 - MOST_USES, 2 + MOST_USES):
        for shift in range(z):
            costs[shift] += closed[turns, -turns * shift % z]
    return costs


@kernel
def _add_walk(walks: np.ndarray, row: int, edge: Any, offset: int, turns: int, uses: int) -> None:
    walks[row, 0], walks[row, 1], walks[row, 2], walks[row, 3] = edge, offset, turns, uses
