"""The choices that a search varies from matrix to matrix, and a hill climb over them."""

from typing import NamedTuple

import numpy as np


class Recipe(NamedTuple):
    twos: float = 0.85
    """The share of the design's degree-2 edges that is kept."""
    density: float = 0.0
    """The share of edges that is added to the design's."""
    reach: float = 1.2
    """Chosen swaps work on residues from this multiple of the repaired size. With 0 all swaps are blind."""
    depth: float = 1.0
    """The repaired size, as a multiple of the usual one."""

    def neighbours(self, floor_bound: bool) -> list["Recipe"]:
        """One step away, the most promising first."""
        for_floor = [("reach", -0.2, 0.6), ("twos", -0.15, 0.1), ("depth", 0.1, 1.3)]
        for_waterfall = [("density", 0.04, 0.12), ("reach", 0.2, 2.4), ("depth", -0.1, 0.6)]
        steps = for_floor + for_waterfall if floor_bound else for_waterfall + for_floor
        found = []
        for name, step, end in [*steps, ("twos", 0.15, 1.0), ("density", -0.04, 0.0)]:
            value = round(getattr(self, name) + step, 2)
            if (end - value) * step >= 0 and (name != "reach" or self.reach):
                found.append(self._replace(**{name: value}))
        return [*found, self._replace(reach=0.0, density=0.0)]


class Record:
    """How each recipe has done."""

    def __init__(self) -> None:
        self._scores: dict[Recipe, list[float]] = {}
        self._floor_bound: dict[Recipe, bool] = {}

    def add(self, recipe: Recipe, k: float, floor_share: float) -> None:
        """``k`` is the number of information bits at which its matrix would just meet the target."""
        self._scores.setdefault(recipe, []).append(k)
        self._floor_bound[recipe] = floor_share > 0.4

    def merit(self, recipe: Recipe) -> float:
        return float(np.mean(self._scores[recipe][-3:]))

    def best(self) -> Recipe:
        return max(self._scores, key=self.merit, default=Recipe())

    def next(self, explore: bool) -> Recipe:
        """An untried neighbour of the best recipe, or else the best itself."""
        best = self.best()
        neighbours = best.neighbours(self._floor_bound[best]) if explore else []
        return next((recipe for recipe in neighbours if recipe not in self._scores), best)
