"""The choices that a search varies from matrix to matrix, and a hill climb over them."""

from typing import NamedTuple

import numpy as np

from jaxldpc.matrices.graph import Graph

AMPLE_ROUNDS, FEWEST_ROUNDS = 50, 10
"""Of priced changes, for each matrix: enough to make use of more edges, and enough to be worth starting."""
FLOOR_BOUND = 0.4
"""With this share of small failures, the steps that lower the floor come first."""
REMEMBERED = 3
"""A recipe is judged by this many of its latest matrices."""


class Recipe(NamedTuple):
    twos: float = 1.0
    """The share of the design's degree-2 edges that is kept."""
    density: float = 0.08
    """The share of edges that is added to the design's."""
    reach: float = 1.6
    """Chosen changes work on residues from this multiple of the repaired size. With 0 all swaps are blind."""
    depth: float = 1.0
    """The repaired size, as a multiple of the usual one."""

    @classmethod
    def first(cls, rounds: float) -> "Recipe":
        """With few ``rounds`` of priced changes a graph gains little, so it starts at its design."""
        if rounds >= AMPLE_ROUNDS:
            return cls()
        return cls(twos=0.85, density=0.0, reach=1.2 if rounds >= FEWEST_ROUNDS else 0.0)

    def neighbours(self, floor_bound: bool) -> list["Recipe"]:
        """One step away, the most promising first."""
        # Chosen changes find their own number of degree-2 bits, which the reach sets.
        fewer_twos, more_twos = ("reach", -0.3 * self.reach, 0.3), ("reach", 0.2 * self.reach, 3.0)
        if not self.reach:
            fewer_twos, more_twos = ("twos", -0.15, 0.1), ("twos", 0.15, 1.0)
        for_floor = [fewer_twos, ("depth", 0.1, 1.3)]
        for_waterfall = [("density", 0.04, 0.2), more_twos, ("density", -0.04, 0.0), ("depth", -0.1, 0.6)]
        found = []
        for name, step, end in for_floor + for_waterfall if floor_bound else for_waterfall + for_floor:
            value = round(getattr(self, name) + step, 2)
            if (end - value) * step >= 0:
                found.append(self._replace(**{name: value}))
        return [*found, self._replace(twos=0.85, reach=0.0, density=0.0)]


class Record:
    """How each recipe has done."""

    def __init__(self) -> None:
        self._scores: dict[Recipe, list[float]] = {}
        self._floor_bound: dict[Recipe, bool] = {}
        self._latest: dict[Recipe, Graph] = {}

    def add(self, recipe: Recipe, graph: Graph, k: float, floor_share: float) -> None:
        """``k`` is the number of information bits at which its matrix would just meet the target."""
        self._scores.setdefault(recipe, []).append(k)
        self._floor_bound[recipe], self._latest[recipe] = floor_share > FLOOR_BOUND, graph

    def merit(self, recipe: Recipe) -> float:
        return float(np.mean(self._scores[recipe][-REMEMBERED:]))

    def best(self) -> Recipe:
        return max(self._scores, key=self.merit)

    def parent(self, recipe: Recipe) -> Graph | None:
        """The graph to go on from. Another density, or blind swaps, need a fresh one."""
        best = self.best()
        return self._latest[best] if recipe.reach and best.reach and recipe.density == best.density else None

    def next(self, explore: bool) -> Recipe:
        """An untried neighbour of the best recipe, or else the best itself."""
        best = self.best()
        neighbours = best.neighbours(self._floor_bound[best]) if explore else []
        return next((recipe for recipe in neighbours if recipe not in self._scores), best)
