"""Single moves on a whole base: an edge changes its place, in the parity part too, or a row its turn."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.values.protograph import Protograph

_GUIDED, _BLIND, _REORDERINGS = 24, 8, 16
"""A round tries so many moves of an edge that the gradient favours, so many others, and so many of a row."""
_REGRAFTS = 16
"""And so many in the parity part, of which about half are legal."""
_LEAST_GAIN = 1e-4
_STRAYS, _NEUTRAL = 2, 0.7
_SHORTLIST = 12
"""Moves are made of so many of the best edges to add, and to remove, in each part of the base."""
_CELL_UPDATES, _MOST_TRIALS = 1_000_000, 600
"""The work to order the rows: a trial updates every cell in use in every iteration."""


class Scored(NamedTuple):
    cost: float
    base: np.ndarray


class Landscape(NamedTuple):
    """Functions of a whole base."""

    cost: Callable[[np.ndarray], float]
    slopes: Callable[[np.ndarray], np.ndarray]
    is_free: Callable[[np.ndarray], np.ndarray]
    is_legal: Callable[[np.ndarray], bool]
    regrafted: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    """A legal neighbour with another parity part, or the base itself."""


def improved(
    base: np.ndarray, land: Landscape, rng: np.random.Generator, budget: Budget
) -> np.ndarray | None:
    """After a round of moves, in which each that gains is taken. None if none did."""
    best = Scored(land.cost(base), base)
    for change in _changes(base, land, rng):
        trial = best.base + change
        if trial.min() >= 0 and trial.max() <= 1 and land.is_legal(trial) and not budget.is_over:
            best = _better(best, trial, land.cost)
    for _ in range(0 if budget.is_over else _REORDERINGS):
        best = _better(best, best.base[reordering(len(base), rng)], land.cost)
    for _ in range(0 if budget.is_over else _REGRAFTS):
        trial = land.regrafted(best.base, rng)
        best = best if trial is best.base else _better(best, trial, land.cost)
    return None if best.base is base else best.base


def best_rows(
    p: Protograph, iterations: int, cost: Callable[[Protograph], float], budget: Budget
) -> tuple[int, ...]:
    """The best order of the rows found in bounded work, from the light rows first or the base's own."""
    rows, degrees, hidden = len(p.base), p.base.sum(1), p.base[:, list(p.punctured)].sum(1)
    trials = min(int(_CELL_UPDATES / (rows * degrees.max() * iterations)), _MOST_TRIALS)
    known = cache(lambda order: cost(p.reordered(order)))

    def cost_of(order: np.ndarray) -> float:
        return known(tuple(order.tolist()))

    # A check with two punctured bits says nothing until one of them has heard from another.
    firsts = np.arange(rows), np.lexsort((hidden, degrees)), np.lexsort((degrees, hidden))
    order = min(firsts, key=cost_of)
    work = Budget(trials, lambda: known.cache_info().misses + trials * budget.is_over)
    if 2 * rows**2 <= trials:
        return tuple(_by_insertions(rows, cost_of, order, work).tolist())
    rng = np.random.default_rng(0)  # too few trials to give each row every turn
    for _ in range(trials if rows > 1 else 0):
        if not budget.is_over:
            order = min(order, order[reordering(rows, rng)], key=cost_of)
    return tuple(order.tolist())


def _by_insertions(
    rows: int, cost: Callable[[np.ndarray], float], first: np.ndarray, budget: Budget
) -> np.ndarray:
    """From the order ``first``, move one row at a time to its best turn, until none gains."""
    best, settled = Scored(cost(first), first), 0
    while settled < rows and not budget.is_over:
        for row in range(rows):
            before, others = best.cost, best.base[best.base != row]
            for turn in range(rows):
                best = best if budget.is_over else _better(best, np.insert(others, turn, row), cost)
            settled = 1 if best.cost < before else settled + 1
            if settled >= rows:
                break
    return best.base


def reordering(rows: int, rng: np.random.Generator) -> np.ndarray:
    """One row moves to another turn, or two change places."""
    order, (one, other) = np.arange(rows), rng.choice(rows, 2, replace=False)
    if rng.random() < 1 / 2:
        return np.insert(np.delete(order, one), other, one)
    order[[one, other]] = other, one
    return order


def random_change(base: np.ndarray, land: Landscape, rng: np.random.Generator) -> np.ndarray:
    """A legal neighbour, or the base itself if none is met."""
    moves = _moves(base, land.is_free(base), rng.random(base.shape))
    trials = (base + _change(base.shape, moves[i]) for i in rng.permutation(len(moves)))
    return next((trial for trial in trials if land.is_legal(trial)), base)


def strayed(base: np.ndarray, land: Landscape, rng: np.random.Generator, budget: Budget) -> np.ndarray:
    """A few moves away, at a cost that the model can hardly tell from the base's own."""
    highest, taken = land.cost(base) + _NEUTRAL, 0
    for change in _changes(base, land, rng):
        trial = base + change
        if trial.min() >= 0 and trial.max() <= 1 and land.is_legal(trial) and land.cost(trial) < highest:
            base, taken = trial, taken + 1
        if taken == _STRAYS or budget.is_over:
            break
    return base


def _better(best: Scored, trial: np.ndarray, cost: Callable[[np.ndarray], float]) -> Scored:
    found = cost(trial)
    return Scored(found, trial) if found < best.cost - _LEAST_GAIN else best


def _changes(base: np.ndarray, land: Landscape, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Legal ones, by their gain to first order. That errs by much, so the choice is partly random."""
    slopes = np.nan_to_num(land.slopes(base))
    moves, flat = _moves(base, land.is_free(base), slopes), np.append(slopes, 0.0)
    gains = flat[moves[:, :2]].sum(1) - flat[moves[:, 2:]].sum(1)
    guided = np.argsort(-gains + np.append(gains, 0.0).std() / 4 * rng.standard_normal(gains.size))
    for order, count in ((guided, _GUIDED), (rng.permutation(len(moves)), _BLIND)):
        changes = (_change(base.shape, moves[i]) for i in order)
        legal = (change for change in changes if land.is_legal(base + change))
        yield from (change for _, change in zip(range(count), legal, strict=False))


def _moves(base: np.ndarray, is_free: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Rows of two cells that lose an edge and two that gain one, with −1 for none."""
    width, flat = base.shape[1], slopes.ravel()
    ones, zeros = (np.flatnonzero(is_free & (base == value)) for value in (1, 0))
    leaving, coming = ones[np.argsort(-flat[ones])], zeros[np.argsort(flat[zeros])]
    old, new = (grid.ravel() for grid in np.meshgrid(np.append(leaving, -1), np.append(coming, -1)))
    is_near = (old // width == new // width) | (old % width == new % width) | (old < 0) | (new < 0)
    is_best = np.isin(old, leaving[:_SHORTLIST]) & np.isin(new, coming[:_SHORTLIST])
    single = np.stack([old, 0 * old - 1, new, 0 * new - 1], 1)[(is_near | is_best) & (old != new)]
    # Two edges that exchange their rows keep every degree.
    a, b = (grid.ravel() for grid in np.meshgrid(leaving[:_SHORTLIST], ones))
    double = np.stack([a, b, a - a % width + b % width, b - b % width + a % width], 1)
    return np.vstack([single, double[np.isin(double[:, 2:], zeros).all(1)]])


def _change(shape: tuple[int, ...], move: np.ndarray) -> np.ndarray:
    change = np.zeros(np.prod(shape) + 1)
    change[move] = -1, -1, 1, 1
    return change[:-1].reshape(shape)
