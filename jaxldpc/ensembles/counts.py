"""Whole numbers of nodes for an ensemble at one length."""

from typing import NamedTuple

import highspy
import numpy as np

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.pair import Ensemble, checked, integral

_NEW_DEGREE_COST = 50.0
_RATE_COST = 10.0
"""One check more or less moves the erasure probability far more than one node of another degree."""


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

    # The unknowns are whole offsets from the rounded counts. SciPy's copy of HiGHS prints to standard output.
    base, solver = np.round(wanted), highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_max_nodes", 2000)
    offsets = [solver.addIntegral(lb=-count) for count in base]
    for weights, total in ((is_bit, n), (np.where(is_bit, degree, -degree), 0)):
        solver.addConstr(solver.qsum(weights * 1.0 * offsets) == total - weights @ base)
    for weights, price in zip([*np.eye(degree.size), 1.0 * ~is_bit], [*cost, _RATE_COST], strict=True):
        miss, distance = (
            solver.qsum(weights * offsets) - weights @ (wanted - base),
            solver.addVariable(obj=price),
        )
        solver.addConstrs(distance >= miss, distance >= -miss)
    solver.run()
    if not solver.getSolution().value_valid:
        raise InputError(f"no whole node counts with these degrees have {n} bits and matching edge totals")
    count = (base + np.round(solver.vals(offsets))).astype(np.int64)
    return NodeCounts._make(
        {int(d): int(c) for d, c in sorted(zip(degree[side], count[side], strict=True)) if c}
        for side in (is_bit, ~is_bit)
    )
