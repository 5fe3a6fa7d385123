"""The classical design for infinite length: one LP in λ for each ρ."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import RequirementError
from jaxldpc.values.limits import Limits
from jaxldpc.values.pair import Ensemble, rate

_GRID, _MIXES = 400, 16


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
