"""The linear programs, and the only use of CVXPY.

`solve_steps` stacks one trust-region subproblem for each start into a single problem. `asymptotic_design` is
the classical design for infinite length: one LP in λ for each ρ.
"""

from collections.abc import Iterable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import RequirementError
from jaxldpc.values.limits import Limits
from jaxldpc.values.pair import Ensemble, rate

SLACK_PRICE = 1e3
"""The cost of missing a row, in units where the objective's and the row's slopes are both 1."""
_GRID, _MIXES = 400, 16
"""The points at which density evolution is checked, and the mixes of two check degrees that are tried."""


class Subproblem(NamedTuple):
    """Minimise cost·Δ + ½‖root·Δ‖² subject to slopes·Δ ≤ room and low ≤ Δ ≤ high, for each start.

    A row with infinite room is absent. ``root`` has no rows in an LP.
    """

    cost: np.ndarray
    root: np.ndarray
    slopes: np.ndarray
    room: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Steps(NamedTuple):
    """For each start, the step, the multiplier of each row, and whether the solver succeeded."""

    delta: np.ndarray
    multipliers: np.ndarray
    solved: np.ndarray


def solve_steps(stack: Subproblem, sides: np.ndarray) -> Steps:
    """Solve every start's subproblem, with sides·Δ = 0 as well.

    Each row has a priced slack, so every block is feasible. Should the solver fail all the same, the
    stack is halved until the start at fault stands alone.
    """
    try:
        return _solve(stack, sides)
    except (cp.SolverError, ValueError):
        if len(stack.cost) == 1:
            return Steps(np.zeros_like(stack.cost), np.zeros_like(stack.room), np.zeros(1, bool))
        halves = zip(*(np.array_split(field, 2) for field in stack), strict=True)
        steps = [solve_steps(Subproblem._make(half), sides) for half in halves]
        return Steps._make(np.concatenate(field) for field in zip(*steps, strict=True))


def _solve(stack: Subproblem, sides: np.ndarray) -> Steps:
    cost, root, slopes, room, low, high = stack
    count, size = cost.shape
    if not np.isfinite(cost).all():
        raise ValueError("a cost is not finite")  # on which an old HiGHS never returns
    # The solvers' tolerances are absolute, so steps, costs and rows are each scaled to about 1.
    reach = np.maximum(high, -low)
    unit = np.maximum(reach.max(1, keepdims=True), 1e-100)
    cost_unit = np.maximum(np.abs(cost * reach).max(1, keepdims=True) / unit, 1e-200)
    row_unit = np.abs(slopes * reach[:, None]).max(2) / unit
    can_bind = np.maximum(slopes * low[:, None], slopes * high[:, None]).sum(2) > room
    start, row = np.nonzero(can_bind & (row_unit > 1e-200))
    free = reach > 0
    position, width = np.cumsum(free).reshape(free.shape) - 1, free.sum() + start.size

    def stacked(entries: np.ndarray, block: np.ndarray) -> sparse.csr_array:
        """Each row of entries, placed over the free variables of its own start. The slacks come last."""
        row, column = np.nonzero(entries * free[block])
        where = (row, position[block[row], column])
        return sparse.csr_array((entries[row, column], where), shape=(block.size, width))

    bounds = [
        np.append((low / unit)[free], np.zeros(start.size)),
        np.append((high / unit)[free], np.full(start.size, np.inf)),
    ]
    z = cp.Variable(width, bounds=bounds)
    objective = np.append((cost / cost_unit)[free], np.full(start.size, SLACK_PRICE)) @ z
    equal = stacked(np.tile(sides, (count, 1)), np.arange(count).repeat(len(sides)))
    constraints = [equal @ z == 0] if len(sides) else []
    if start.size:
        rows = stacked(slopes[start, row] / row_unit[start, row, None], start)
        slack = sparse.eye_array(start.size, width, k=width - start.size)
        bound = np.maximum(room[start, row] / row_unit[start, row] / unit[start, 0], -2.0 * size)
        constraints.append((rows - slack) @ z <= bound)
    if root.any():
        block, line = np.nonzero(root.any(2))
        bends = stacked(root[block, line] * np.sqrt(unit / cost_unit)[block], block)
        problem = cp.Problem(cp.Minimize(objective + cp.sum_squares(bends @ z) / 2), constraints)
        _solve_quietly(problem, cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    else:
        _solve_quietly(cp.Problem(cp.Minimize(objective), constraints), cp.HIGHS, presolve="off")
    if z.value is None:
        raise cp.SolverError("no solution")

    multipliers, step = np.zeros_like(room), np.zeros_like(cost)
    if start.size:
        duals = constraints[-1].dual_value
        multipliers[start, row] = (
            np.where(duals > 1e-7, duals, 0) * cost_unit[start, 0] / row_unit[start, row]
        )
    step[free] = z.value[: free.sum()]
    step = np.minimum(step * unit, high)
    return Steps(np.where(step < low + 1e-6 * reach, low, step), multipliers, np.ones(count, bool))


def _solve_quietly(problem: cp.Problem, solver: str, **options: object) -> None:
    """`problem.solve`, without its warning of an inaccurate solution: the trust region judges the step.

    Filtering the warning instead would change the filters of every thread.
    """
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    problem.unpack(chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse))


def asymptotic_design(
    epsilon: float,
    max_var_degree: int | None = None,
    max_check_degree: int | None = None,
    *,
    var_degrees: Iterable[int] | None = None,
    check_degrees: Iterable[int] | None = None,
    max_lambda2: float | None = None,
) -> Ensemble:
    """The highest-rate ensemble with threshold ``epsilon`` and checks of one or two neighbouring degrees.

    It maximises ∫λ subject to ε·λ(1 − ρ(1 − x)) ≤ x on a grid, and to stability.

    >>> round(float(rate(asymptotic_design(0.5, 16, 12))), 2)
    0.49
    """
    epsilon = valid.fraction("epsilon", epsilon)
    limits = Limits.of(
        max_var_degree,
        max_check_degree,
        var_degrees=var_degrees,
        check_degrees=check_degrees,
        max_lambda2=max_lambda2,
    )
    degree, checks = np.array(limits.var_degrees), limits.check_degrees
    x = epsilon * np.linspace(1e-5, 1, _GRID) ** 2  # the first point stands for stability
    lam, gains = cp.Variable(degree.size, nonneg=True), cp.Parameter((x.size, degree.size))
    cap = 1.0 if limits.max_lambda2 is None else limits.max_lambda2
    lp = cp.Problem(
        cp.Maximize(lam @ (1 / degree)), [cp.sum(lam) == 1, gains @ lam <= 1, (degree == 2) @ lam <= cap]
    )

    def best_for(position: float) -> tuple[float, float, Ensemble | None]:
        """The LP for the ρ that lies at a real position in the list of check degrees."""
        low = int(position)
        rho = {checks[low]: 1 - position % 1} | ({checks[low + 1]: position % 1} if position % 1 else {})
        y = sum(share * -np.expm1((d - 1) * np.log1p(-x)) for d, share in rho.items())
        gains.value = epsilon * np.power.outer(y, degree - 1) / x[:, None]
        lp.solve(solver=cp.HIGHS)
        if lam.value is None:
            return -np.inf, position, None
        e = Ensemble.from_edge_degrees(
            {d: c for d, c in zip(limits.var_degrees, lam.value, strict=True) if c > 1e-9}, rho
        )
        return float(rate(e)), position, e

    centre = max(map(best_for, range(len(checks))))[1]
    nearby = centre + np.arange(-_MIXES + 1, _MIXES) / _MIXES
    highest, _, e = max(best_for(float(p)) for p in nearby if 0 <= p <= len(checks) - 1)
    if e is None or highest <= 0:
        raise RequirementError(
            f"no ensemble of positive rate with these degrees has a threshold of {epsilon}"
        )
    return e
