"""The order in which a layered decoder had best take a base's rows. It costs nothing in hardware."""

from collections.abc import Callable
from functools import cache

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.optimize import moves
from jaxldpc.values.protograph import Protograph

_CELL_UPDATES, _MOST_TRIALS = 1_000_000, 600
"""The search's work: a trial updates every cell in use in every iteration."""


def best_rows(
    p: Protograph, iterations: int, cost: Callable[[Protograph], float], budget: Budget
) -> tuple[int, ...]:
    """The best order found in bounded work. It starts from the light rows, or from the base's own order."""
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
        return tuple(moves.best_order(rows, cost_of, order, work).tolist())
    rng = np.random.default_rng(0)  # too few trials to give each row every turn
    for _ in range(trials if rows > 1 else 0):
        if not budget.is_over:
            order = min(order, order[moves.reordering(rows, rng)], key=cost_of)
    return tuple(order.tolist())
