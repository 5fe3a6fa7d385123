"""A design problem as a nonlinear program over the coefficients of a space, and the state of its starts.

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
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike

from jaxldpc.base.compiled import compiled
from jaxldpc.base.valid import cores
from jaxldpc.optimize.spaces import Space, SpaceLayout, space_for
from jaxldpc.results import History
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.posing import Constraint
from jaxldpc.values.requirement import Requirement

LOG_P, RATE, GAP, STABILITY, USER = range(5)
JUMPS = 3
LOWEST_LOG_P = -1e9
SAFETY = 1e-6
"""log P is held this far below the target's, so that rounding never puts a design over it."""
ACCELERATOR_LANES = 256
"""Starts in one vmap on a GPU. On a CPU they are few, so that the work stays in cache."""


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
    layout: SpaceLayout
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
    Of LOG_P and RATE, one is the ``objective``, and the other is ``bounded`` by the requirement.
    """

    def __init__(
        self,
        requirement: Requirement,
        model: FailureModel,
        constraints: Sequence[Constraint] = (),
        space: Space | None = None,
    ) -> None:
        """The variables are those of ``space``, or else of `space_for` the requirement."""
        self.requirement, self.space = requirement, space or space_for(requirement)
        self.rows = Rows(model, self.space.layout, tuple(constraints))

        of_user = sum(_output_size(each, self.space.layout, self.space.size) for each in constraints)
        size = USER + self.space.limit_count + of_user + JUMPS
        row = np.arange(size)
        self.sign = np.where(row == RATE, -1.0, 1.0)
        self.limit = np.zeros(size)
        self.limit[STABILITY] = -1e-6
        self.jump = row >= size - JUMPS
        self.objective, self.bounded = (LOG_P, RATE) if requirement.target is None else (RATE, LOG_P)
        self.limit[self.bounded] = (
            np.log(requirement.target) - SAFETY if requirement.target else -(requirement.rate or 0.0)
        )
        self.required = (row == self.bounded) | ((row >= STABILITY) & ~self.jump)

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

    def evaluate(self, x: np.ndarray) -> Point:
        """F and its derivatives for a batch of starts."""
        value, slopes = self.over_starts(self.rows, self.space.dense(x))
        return Point(x, value, slopes[..., self.space.columns] * self.space.unit, slopes[..., -2:])

    def over_starts(
        self,
        function: Callable[..., Any],
        x: np.ndarray,
        *more: Any,
        report: Callable[[float], None] = lambda done: None,
    ) -> Any:
        """``function(x[i], n, level, *more)`` for every i, on every device and core. It must be hashable.

        The starts go in chunks whose shape never changes. So their number compiles nothing new, memory stays
        flat, and a start's result does not depend on how many devices there are.
        """
        devices, shared = jax.local_devices(), (self.requirement.n, self.requirement.link.level, *more)
        on_cpu = devices[0].platform == "cpu"
        size = len(devices) * (self.space.effort.cpu_lanes if on_cpu else ACCELERATOR_LANES)
        padded = x[np.minimum(np.arange(-(-len(x) // size) * size), len(x) - 1)]
        shapes = ((size, *x.shape[1:]), *(np.shape(s) for s in shared))
        kernel = compiled(_Batched(function, len(devices)), shapes, self.rows.storable)

        def run(chunk: np.ndarray) -> Any:
            return kernel(chunk, *shared)

        chunks = np.split(padded, len(padded) // size)
        workers = min(len(chunks), max(1, cores() // len(devices)) if on_cpu else 1)
        with ThreadPoolExecutor(workers) as pool:
            results = []
            for result in pool.map(run, chunks) if workers > 1 else map(run, chunks):
                results.append(result)
                report(len(results) / len(chunks))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *results)


class Starts:
    """Arrays with one row for each start. Methods take the indices of the rows that they touch."""

    def __init__(self, program: Program, x: np.ndarray) -> None:
        self.initial, self.first_feasible = x.copy(), np.full(x.shape, np.nan)
        self._log: list[tuple[np.ndarray, ...]] = []
        self.place(program, x)

    def place(self, program: Program, x: np.ndarray) -> None:
        """Put the starts at ``x``, under a program with the same variables. Their past is kept."""
        self.program = program
        self.point = program.evaluate(x.copy())
        self.best = self.point.take(np.arange(len(x)))
        self.failed = ~self.point.finite()
        self.converged = np.zeros(len(x), bool)
        self.multipliers = np.full(self.point.value.shape, np.nan)
        """Of the optimality conditions, for the starts on which Newton's method converged."""
        self._note_feasible()

    def scores(self) -> np.ndarray:
        """Each start's best objective; infinite if it never met the requirements."""
        return self.program.score(self.best.value)

    def move(self, i: np.ndarray, trial: Point, accepted: np.ndarray) -> None:
        """Take the accepted steps, and remember any trial that is a start's best yet."""
        self.point.put(i[accepted], trial.take(accepted))
        better = trial.finite() & (self.program.score(trial.value) < self.program.score(self.best.value[i]))
        self.best.put(i[better], trial.take(better))
        self._note_feasible()

    def restart(self, program: Program) -> None:
        """Go on from the best points under another program with the same variables."""
        self.place(program, np.where(np.isfinite(self.scores())[:, None], self.best.x, self.point.x))

    def follow(self, program: Program, i: np.ndarray) -> None:
        """Take another program with the same variables, for these starts. The others keep their values."""
        self.program = program
        self.point.put(i, program.evaluate(self.point.x[i]))
        self.best.put(i, self.point.take(i))

    def record(self, i: np.ndarray, phase: np.ndarray | str, value: np.ndarray | None = None) -> None:
        """Add the current points, or else the given values of F, to the history."""
        value = self.point.value[i] if value is None else value
        self._log.append((i, np.broadcast_to(phase, i.shape), value[:, RATE], value[:, LOG_P]))

    def _note_feasible(self) -> None:
        new = np.isnan(self.first_feasible[:, 0]) & np.isfinite(self.scores())
        self.first_feasible[new] = self.best.x[new]

    def histories(self) -> list[History]:
        start, *columns = (np.concatenate(column) for column in zip(*self._log, strict=True))
        order = np.argsort(start, kind="stable")
        ends = np.cumsum(np.bincount(start, minlength=len(self.failed)))[:-1]
        return [
            History(tuple(phase.tolist()), rate, log_p)
            for phase, rate, log_p in zip(*(np.split(c[order], ends) for c in columns), strict=True)
        ]


@dataclass(frozen=True)
class _Batched:
    """``function`` over the first axis of its first argument, which is split across ``devices``."""

    function: Callable[..., Any]
    devices: int

    def __call__(self, x: Array, *shared: Array) -> Any:
        batched = jax.vmap(self.function, in_axes=(0, *[None] * len(shared)))
        if self.devices > 1:
            starts = PartitionSpec("starts")
            batched = jax.shard_map(
                batched,
                mesh=Mesh(np.array(jax.local_devices()), "starts"),
                in_specs=(starts, *[PartitionSpec()] * len(shared)),
                out_specs=starts,
                check_vma=False,
            )
        return batched(x, *shared)


@lru_cache(maxsize=128)
def _output_size(constraint: Constraint, layout: SpaceLayout, size: int) -> int:
    coefficients = jax.ShapeDtypeStruct((size,), np.float64)
    return jax.eval_shape(lambda x: jnp.ravel(constraint(layout.ensemble(x))), coefficients).size
