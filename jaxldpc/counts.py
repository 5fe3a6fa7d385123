"""Whole numbers of nodes for an ensemble at one length."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from jaxldpc import limits
from jaxldpc.ensemble import Ensemble, checked, integral
from jaxldpc.errors import InputError

_NEW_DEGREE_COST = 50.0


class NodeCounts(NamedTuple):
    """How many bits and checks have each degree."""

    variables: dict[int, int]
    checks: dict[int, int]

    def ensemble(self) -> Ensemble:
        """The ensemble with exactly these proportions."""
        return Ensemble.from_node_degrees(
            *({d: count / sum(side.values()) for d, count in side.items()} for side in self)
        )


def node_counts(e: Ensemble, n: int) -> NodeCounts:
    """The counts nearest to the ensemble's, with exactly ``n`` bits and as many edges on both sides.

    Where the ensemble's own degrees cannot match the edge totals, a few checks get a lower degree.

    >>> node_counts(Ensemble.regular(3, 6), 1001)
    NodeCounts(variables={3: 1001}, checks={5: 3, 6: 498})
    """
    e, n = checked(e), limits.length(n)
    lam, rho = e.edge_degrees()
    spare = sorted({near for d in rho for near in ((d - 1, d - 2) if d > 2 else (3,)) if near > 1} - set(rho))
    degree = np.array([*lam, *rho, *spare])
    is_bit = np.arange(degree.size) < len(lam)
    wanted = n / integral(e.lam) * np.array([*lam.values(), *rho.values(), *[0.0] * len(spare)]) / degree
    cost = np.where(wanted > 0, 1 + 1e-3 * degree, _NEW_DEGREE_COST)
    cost[wanted == 0] *= [min(abs(d - other) for other in rho) ** 2 for d in spare]

    # The unknowns are whole offsets from the rounded counts, then bounds on the distances to `wanted`.
    base, eye = np.round(wanted), np.eye(degree.size)
    totals = np.stack([is_bit, np.where(is_bit, degree, -degree)])
    missing = np.array([n, 0]) - totals @ base
    solution = milp(
        np.append(0 * cost, cost),
        integrality=np.repeat([1, 0], degree.size),
        bounds=Bounds(np.append(-base, 0 * base), np.inf),
        constraints=[
            LinearConstraint(np.hstack([totals, 0 * totals]), missing, missing),
            LinearConstraint(np.block([[eye, eye], [-eye, eye]]), np.append(wanted - base, base - wanted)),
        ],
        options={"node_limit": 2000},
    )
    if solution.x is None:
        raise InputError(f"no whole node counts with these degrees have {n} bits and matching edge totals")
    count = (base + np.round(solution.x[: degree.size])).astype(np.int64)
    return NodeCounts._make(
        {int(d): int(c) for d, c in sorted(zip(degree[side], count[side], strict=True)) if c}
        for side in (is_bit, ~is_bit)
    )
