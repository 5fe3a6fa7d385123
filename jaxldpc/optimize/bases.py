"""The base matrices of one shape, as real cells from 0 to 1 under linear limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import Bounds, LinearConstraint, milp

from jaxldpc.optimize.spaces import NEGLIGIBLE, Effort, Space, SpaceLayout
from jaxldpc.values.limits import CORE_ROWS
from jaxldpc.values.protograph import ColumnLayout, Protograph
from jaxldpc.values.shape import FREE, Shape, extensions, parity_part, parity_shifts

_SLACK = 1e-3
"""By which a sum may pass its limit, so that two limits that are equal leave room between them."""
_MIXED = 4
"""A random start is the mean of so many random whole bases."""
_NEARNESS, _STAR_SHARE = 0.4, 0.6
"""The odds of a core that is one row further from the one asked for, and of a start with a star."""
_START_DEGREES, _ATTEMPTS = (3.2, 3.6, 2.6, 2.0), 3
"""The mean degrees of columns that a whole start tries in turn, so many times."""
_PER_EDGE = 0.1
"""The optimiser takes limits that vary by about 1."""


@dataclass(frozen=True)
class BaseLayout(SpaceLayout):
    """The cells, row by row."""

    shape: Shape

    def ensemble(self, coefficients: Any) -> Protograph:
        cells = coefficients.reshape(*coefficients.shape[:-1], self.shape.rows, self.shape.columns)
        return Protograph._make(({ColumnLayout(tuple(range(self.shape.punctured))): None}, cells))

    def limits(self, p: Protograph) -> Array:
        return _PER_EDGE * (jnp.concatenate(self.shape.excesses(p.base, p.base)) - _SLACK)


class BaseSpace(Space):
    """Each start has its own order of rows. With the standards' parity part, it has its own core too.

    Where no column may have degree 1, the parity part may have a star: some rows leave the double diagonal,
    and the one parity column of each ends in the same middle row. If only the information bits count, such
    columns serve a few iterations nearly as columns of degree 1 would.
    """

    layout: BaseLayout
    effort = Effort(lp_steps=3, finalists=None, candidates=0, newton_steps=0, margin=0.05, cpu_lanes=1)

    def __init__(self, shape: Shape, has_parity: bool, allows_star: bool = False) -> None:
        self.shape, self.has_parity, self.layout = shape, has_parity, BaseLayout(shape)
        room = min(shape.rows - CORE_ROWS, shape.check_degree - CORE_ROWS)
        self.largest_star = max(room, 0) if allows_star and shape.limits.least_degree > 1 else 0
        self.size = shape.rows * shape.columns
        self.columns, self.unit, self.upper = np.arange(self.size), np.ones(self.size), np.ones(self.size)
        self.sides = np.zeros((0, self.size))
        self.limit_count = len(shape.members) + 2 * shape.rows + 2 * shape.columns

    def ensemble(self, x: np.ndarray) -> Protograph:
        return self.layout.ensemble(x)

    def tidy(self, x: np.ndarray) -> np.ndarray:
        return np.clip(np.where(x < NEGLIGIBLE, 0.0, x), 0.0, 1.0)

    def is_free(self, x: np.ndarray) -> np.ndarray:
        """The parity part stays, except where a row with a leaf crosses a column of the core."""
        leaves, is_extension = extensions(self.ensemble(x).base)
        is_information = np.arange(self.shape.columns) < self.shape.information
        free = is_information | (is_extension[..., None] & ~leaves[..., None, :]) | (not self.has_parity)
        return free.reshape(x.shape)

    def random_starts(self, count: int, seed: int, core: int | None = None) -> np.ndarray:
        """Their cores lie near ``core``, or else lean to the small ones, which suit few iterations."""
        cores = np.array(self.shape.cores)
        odds = cores**-1.5 if core is None else _NEARNESS ** np.abs(cores - core)
        return np.array([self._random(rng, odds) for rng in np.random.default_rng(seed).spawn(count)])

    def whole(self, x: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
        """The whole base with x's parity part that is nearest to it, or that has the most of ``gains``."""
        parity, free = self.ensemble(x).base if self.has_parity else self._no_leaves, self.is_free(x)
        at_zero = np.concatenate(self.shape.excesses(0 * parity, parity))
        units = self.ensemble(np.eye(self.size)).base
        slopes = (np.concatenate(self.shape.excesses(units, parity), -1) - at_zero).T
        found = milp(
            0.5 - x if gains is None else -gains,
            integrality=1,
            bounds=Bounds(np.where(free, 0, x), np.where(free, 1, x)),
            constraints=LinearConstraint(slopes, ub=-at_zero),
        )
        return x * np.nan if found.x is None else found.x.round() + 0.0

    def legal_start(
        self, is_sound: Callable[[np.ndarray], bool], rng: np.random.Generator
    ) -> np.ndarray | None:
        """A random whole base that passes a further test, if one is found.

        It is sparse, for the annealer. A family's is used as it is, so that first takes all the edges it may.
        """
        full = (self.shape.rows,) * bool(self.shape.limits.shorter)
        for degree in (full + _START_DEGREES) * _ATTEMPTS:
            x = self.random_starts(1, int(rng.integers(2**32)))[0]
            gains = x + rng.random(x.size) / 2
            gains -= np.quantile(gains, max(1 - degree / self.shape.rows, 0))
            base = self.ensemble(self.whole(x, gains)).base
            if is_sound(base.astype(np.int64)):
                return base.astype(np.int64)
        return None

    def is_legal(self, base: np.ndarray) -> bool:
        parity = base if self.has_parity else self._no_leaves
        return all((excess <= 0).all() for excess in self.shape.excesses(base, parity))

    def regrafted(self, base: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With one edge of the core's parity part in another row, if that is still encodable.

        Half the time an edge of the information goes the other way, so that the rows keep their degrees.
        """
        is_free, trial = self.is_free(base.ravel()).reshape(base.shape), base.copy()
        in_core = ~extensions(base)[1]
        edges = np.argwhere(~is_free & (base == 1) & in_core[:, None])
        if not len(edges):
            return base
        (old, column), new = rng.choice(edges), rng.choice(np.flatnonzero(in_core))
        others = np.flatnonzero(is_free[new] & (base[new] > base[old]))
        for moved in [column, *rng.permutation(others)[: rng.integers(2)]]:
            trial[[old, new], moved] = trial[[new, old], moved]
        return trial if self.is_legal(trial) and parity_shifts(trial).max() > FREE else base

    @property
    def _no_leaves(self) -> np.ndarray:
        return np.zeros((self.shape.rows, self.shape.columns))

    def _random(self, rng: np.random.Generator, odds: np.ndarray) -> np.ndarray:
        shape, base = self.shape, self._no_leaves
        if self.has_parity:
            core = int(rng.choice(shape.cores, p=odds / odds.sum()))
            star = self.largest_star and int(rng.integers(self.largest_star // 2, self.largest_star + 1))
            star *= bool(star and rng.random() < _STAR_SHARE)
            core -= star
            middle = int(rng.integers(1, core - 1))
            base[:, shape.information :] = parity_part(shape.rows, core, middle)
            base[middle, shape.columns - star :] = 1
            # A decoder gains most from the light rows first, and those with a leaf are light.
            base = base[np.argsort(rng.random(shape.rows) + (np.arange(shape.rows) < core) / 2)]
        is_hidden = np.arange(shape.columns) < shape.punctured
        gains = (rng.random((_MIXED, *base.shape)) - is_hidden / 4).reshape(_MIXED, -1)
        return np.mean([self.whole(base.ravel(), each) for each in gains], 0)
