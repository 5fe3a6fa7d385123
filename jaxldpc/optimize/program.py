"""A design problem as a nonlinear program over the coefficients of a space of ensembles.

Every quantity that the optimisers read is one row of a vector F(x):

    LOG_P      the model's log P
    RATE       the design rate
    GAP        a smooth log(ε/threshold), which has a slope where P has none
    STABILITY  the layout's own margin, ε·λ′(0)·ρ′(1) − 1 for a pair
    ...        the layout's limits, and the user's constraints
    ...        minus the distances to the model's jumps
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base.errors import InputError
from jaxldpc.optimize.spaces import Space, space_for
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.requirement import Requirement

LOG_P, RATE, GAP, STABILITY, USER = range(5)
JUMPS = 3
LOWEST_LOG_P = -1e9
SAFETY = 1e-6
"""log P is held this far below the target's, so that rounding never puts a design over it."""

Constraint = Callable[[Any], ArrayLike]
"""A differentiable function of an ensemble. Every value that it returns is kept at or below 0."""


class FailureModel(Protocol):
    """All that an optimiser knows of a model. It must be hashable."""

    @property
    def storable(self) -> bool:
        """Whether its repr, with this package's source, determines its code."""

    def __call__(self, e: Any, n: Array, level: Array, /) -> Array:
        """log P."""

    def jumps(self, e: Any, count: int, /) -> Array:
        """The ``count`` smallest distances, all positive, to a discontinuity of log P."""


class Point(NamedTuple):
    """Coefficients, F and its Jacobian. Leading axes count starts."""

    x: np.ndarray
    value: np.ndarray
    jacobian: np.ndarray
    drift: np.ndarray
    """The derivatives of F in n and in the channel's level."""

    def take(self, index: np.ndarray | int) -> "Point":
        return Point._make(field[index] for field in self)

    def put(self, index: np.ndarray, other: "Point") -> None:
        for field, new in zip(self, other, strict=True):
            field[index] = new

    def finite(self) -> np.ndarray:
        return np.isfinite(self.value).all(-1) & np.isfinite(self.jacobian).all((-1, -2))


@dataclass(frozen=True)
class Rows:
    """F, as a hashable function. Problems with equal `Rows` share their compiled code."""

    model: FailureModel
    layout: Any
    constraints: tuple[Constraint, ...] = ()

    @property
    def storable(self) -> bool:
        """Whether the repr identifies the code, so that it can be kept on disk. A user's does not."""
        return self.model.storable and not self.constraints

    def parts(self) -> list[Callable[[Ensemble, Array, Array], ArrayLike]]:
        """F in pieces. Reverse mode pays for a whole piece once a row, so the floor is kept apart."""

        def log_p(e: Ensemble, n: Array, level: Array) -> Array:
            value = self.model(e, n, level)
            return jnp.where(value < LOWEST_LOG_P, LOWEST_LOG_P, value)

        def of_ensemble(f: Constraint) -> Callable[[Ensemble, Array, Array], ArrayLike]:
            return lambda e, n, level: f(e)

        return [
            log_p,
            of_ensemble(rate),
            self.layout.gap,
            self.layout.instability,
            *map(of_ensemble, (self.layout.limits, *self.constraints)),
            lambda e, n, level: -self.model.jumps(e, JUMPS),
        ]

    def __call__(self, coefficients: Array, n: Array, level: Array) -> tuple[Array, Array]:
        """F, and its Jacobian in the ensemble's leaves, n and the level laid end to end."""
        arguments = (self.layout.ensemble(coefficients), n, level)
        values, slopes = [], []
        for part in self.parts():
            value, pullback = jax.vjp(lambda *a, part=part: jnp.ravel(part(*a)).astype(float), *arguments)
            values.append(value)
            leaves = jax.tree.leaves(jax.vmap(pullback)(jnp.eye(value.size)))
            slopes.append(
                jnp.hstack([leaf.reshape(value.size, math.prod(leaf.shape[1:])) for leaf in leaves])
            )
        return jnp.concatenate(values), jnp.concatenate(slopes)


class Program:
    """The variables, bounds and constraints of one problem.

    Row i is satisfied when ``sign[i]·F[i] ≤ limit[i]``. Minimising means minimising ``sign·F``.
    """

    def __init__(
        self,
        problem: Requirement,
        model: FailureModel,
        constraints: Sequence[Constraint] = (),
        space: Space | None = None,
    ) -> None:
        """The variables are those of ``space``, or else a pair's coefficients."""
        self.problem, self.space = problem, space or space_for(problem)
        self.rows = Rows(model, self.space.layout, tuple(constraints))

        size = USER + self.space.limit_count + sum(self._size(c) for c in constraints) + JUMPS
        row = np.arange(size)
        self.sign = np.where(row == RATE, -1.0, 1.0)
        self.limit = np.zeros(size)
        self.limit[STABILITY] = -1e-6
        self.jump = row >= size - JUMPS
        self.objective, self.requirement = (LOG_P, RATE) if problem.target is None else (RATE, LOG_P)
        self.limit[self.requirement] = (
            np.log(problem.target) - SAFETY if problem.target else -(problem.rate or 0.0)
        )
        self.required = (row == self.requirement) | ((row >= STABILITY) & ~self.jump)

    def excess(self, value: np.ndarray) -> np.ndarray:
        """By how much each row passes its limit."""
        return self.sign * value - self.limit

    def margins(self, log_p: float) -> np.ndarray:
        """How far inside each limit to aim. A jump's margin survives rounding the pair to 8 digits."""
        margin = np.where(self.jump, 1e-5, 1e-3 * log_p)
        margin[LOG_P] = log_p
        return margin

    def score(self, value: np.ndarray) -> np.ndarray:
        """The objective to minimise, or infinity where a requirement is missed."""
        met = (self.excess(value)[..., self.required] <= 0).all(-1)
        cost = self.sign[self.objective] * value[..., self.objective]
        return np.where(met & np.isfinite(cost), cost, np.inf)

    def ensemble(self, x: np.ndarray) -> Any:
        return self.space.ensemble(x)

    def tidy(self, x: np.ndarray) -> np.ndarray:
        return self.space.tidy(x)

    def random_starts(self, count: int, seed: int) -> np.ndarray:
        return self.space.random_starts(count, seed)

    def _size(self, constraint: Constraint) -> int:
        if not callable(constraint):
            raise InputError(f"a constraint must be a function of an Ensemble, got {constraint!r}")
        return _output_size(constraint, self.space.layout, self.space.size)


@lru_cache(maxsize=128)
def _output_size(constraint: Constraint, layout: Any, size: int) -> int:
    coefficients = jax.ShapeDtypeStruct((size,), np.float64)
    return jax.eval_shape(lambda x: jnp.ravel(constraint(layout.ensemble(x))), coefficients).size
