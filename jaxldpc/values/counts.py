"""Whole numbers of nodes for an ensemble at one length."""

from collections.abc import Mapping
from typing import NamedTuple

import highspy
import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.multi_edge import Kinds, MultiEdge, check_counts_of
from jaxldpc.values.pair import Ensemble, checked, integral

_NEW_DEGREE_COST = 50.0
"""The cost of a check whose degree the ensemble lacks. Moving a count by one node costs about 1."""
_LAST_RESORT_COST = 200.0
"""The cost of a check that gains an edge."""
_DEGREE_COST = 1e-3
"""Between equal choices, the nodes of low degree take up the rounding."""
_MOST_BRANCHES = 2000
_WHOLE = 1e-6
"""A count this near to a whole number is one."""
_RATE_COST = 10.0
"""One check more or less moves the erasure probability far more than one node of another degree."""


class NodeCounts(NamedTuple):
    """How many bits and checks have each degree.

    >>> NodeCounts(variables={3: 100}, checks={6: 50}).ensemble().edge_degrees()
    ({3: 1.0}, {6: 1.0})
    """

    variables: dict[int, int]
    checks: dict[int, int]

    def ensemble(self) -> Ensemble:
        """The ensemble with exactly these proportions."""
        return Ensemble.from_node_degrees(
            *({d: count / sum(side.values()) for d, count in side.items()} for side in self)
        )


class KindCounts(NamedTuple):
    """How many bits and checks there are of each kind. Nodes are numbered kind by kind."""

    bits: np.ndarray
    checks: np.ndarray
    kinds: Kinds
    """The ensemble's own, then any kinds of check that were added to match the edge totals."""

    @classmethod
    def of_one_class(cls, counts: NodeCounts) -> "KindCounts":
        kinds = Kinds(tuple((d,) for d in counts.variables), tuple((d,) for d in counts.checks))
        return cls(np.array(list(counts.variables.values())), np.array(list(counts.checks.values())), kinds)

    def times(self, factor: int) -> "KindCounts":
        return self._replace(bits=self.bits * factor, checks=self.checks * factor)

    def ensemble(self) -> MultiEdge:
        """The ensemble with exactly these proportions."""
        return MultiEdge(self.bits * 1.0, self.checks * 1.0, {self.kinds: None}).normalised()

    def totals(self) -> NodeCounts:
        """By total degree, punctured bits included."""
        sides = (self.bits, self.kinds.bit_degrees), (self.checks, self.kinds.check_degrees)
        return NodeCounts._make(
            {d: int(count) for d, count in enumerate(np.bincount(degrees.sum(1), counts)) if count}
            for counts, degrees in sides
        )

    def punctured(self) -> tuple[int, ...]:
        """The bits that are not sent."""
        return tuple(np.flatnonzero(np.repeat(~self.kinds.sent, self.bits)).tolist())


def node_counts(e: Ensemble | MultiEdge, n: int) -> NodeCounts:
    """The counts nearest to the ensemble's, with exactly ``n`` sent bits and as many edges on both sides.

    Where the ensemble's own degrees cannot match the edge totals, a few checks get a lower degree. A
    `MultiEdge` is counted by total degree, with its punctured bits.

    >>> node_counts(Ensemble.regular(3, 6), 1001)
    NodeCounts(variables={3: 1001}, checks={5: 3, 6: 498})
    """
    if isinstance(e, MultiEdge):
        return kind_counts(e, n).totals()
    return pair_counts(checked(e), valid.length(n))


def pair_counts(e: Ensemble, n: int) -> NodeCounts:
    """`node_counts` for a checked pair, at any length: the block columns of a base matrix may be few."""
    lam, rho = e.edge_degrees()
    spare = sorted({near for d in rho for near in ((d - 1, d - 2) if d > 2 else (3,)) if near > 1} - set(rho))
    degree = np.array([*lam, *rho, *spare])
    is_bit = np.arange(degree.size) < len(lam)
    wanted = n / integral(e.lam) * np.array([*lam.values(), *rho.values(), *[0.0] * len(spare)]) / degree
    cost = np.where(wanted > 0, 1 + _DEGREE_COST * degree, _NEW_DEGREE_COST)
    cost[wanted == 0] *= [min(abs(d - other) for other in rho) ** 2 for d in spare]
    count = _nearest(wanted, cost, is_bit, n, np.where(is_bit, degree, -degree)[None], 1.0 * ~is_bit)
    return NodeCounts._make(
        {int(d): int(c) for d, c in sorted(zip(degree[side], count[side], strict=True)) if c}
        for side in (is_bit, ~is_bit)
    )


def concentrated_counts(lam: Mapping[int, float], n: int, checks: int) -> NodeCounts:
    """The ``n`` bits nearest to λ, a map of degree to fraction of edges, on checks of nearly one degree.

    >>> concentrated_counts({3: 1.0}, 100, 45)
    NodeCounts(variables={3: 100}, checks={6: 15, 7: 30})
    """
    shares = Ensemble.from_edge_degrees(lam, {2: 1.0}).node_degrees()[0]
    wanted = n * np.array(list(shares.values()))
    count = np.floor(wanted).astype(int)
    count[np.argsort(count - wanted, kind="stable")[: n - count.sum()]] += 1  # the largest remainders
    degree, heavier = divmod(int(count @ list(shares)), checks)
    sides = zip(shares, count.tolist(), strict=True), ((degree, checks - heavier), (degree + 1, heavier))
    return NodeCounts._make({d: number for d, number in side if number} for side in sides)


def lifted_counts(base: np.ndarray, z: int) -> NodeCounts:
    """The node counts of a whole base's lift of size z."""
    sides = (np.bincount(base.sum(axis)) * z for axis in (0, 1))
    return NodeCounts(*({degree: int(count) for degree, count in enumerate(side) if count} for side in sides))


def kind_counts(e: MultiEdge, n: int) -> KindCounts:
    """The counts nearest to the ensemble's, with exactly ``n`` sent bits and matching sockets in each class.

    A protograph is lifted exactly, so ``n`` must be a multiple of its sent columns. With other kinds a few
    checks lose or gain an edge, if they must.
    """
    n = valid.whole("n", n, 1, valid.MAX_LENGTH)
    valid.untraced("the ensemble", e)
    e = e._replace(bits=np.asarray(e.bits, float), checks=np.asarray(e.checks, float))
    if e.bits.shape != (len(e.kinds.bits),) or e.checks.shape != (len(e.kinds.checks),):
        raise InputError("bits and checks must each be one row, with a count for each kind")
    check_counts_of(e)
    e, kinds = e.normalised(), e.kinds
    if e.protograph() is not None:
        _check_multiple(n, int(kinds.sent.sum()))
    wanted = n * np.maximum(np.append(e.bits, e.checks), 0)
    bits, checks = np.split(np.round(wanted).astype(np.int64), [e.bits.size])
    whole = np.abs(wanted - np.round(wanted)).max() < _WHOLE
    if whole and (bits @ kinds.bit_degrees == checks @ kinds.check_degrees).all():
        return KindCounts(bits, checks, kinds)
    return _rounded_kinds(e, wanted, n)


def _check_multiple(n: int, columns: int) -> None:
    if n % columns:
        lower = n - n % columns
        nearest = " or ".join(f"{length:,}" for length in (lower, lower + columns) if length)
        raise InputError(
            f"the protograph has {columns} sent columns, so n must be a multiple of {columns}, "
            f"and {n:,} is not: take {nearest}"
        )


def _rounded_kinds(e: MultiEdge, wanted: np.ndarray, n: int) -> KindCounts:
    kinds, spare = e.kinds, _spare_checks(e)
    degrees = np.array([*kinds.bits, *kinds.checks, *spare])
    is_bit = np.arange(len(degrees)) < len(kinds.bits)
    sent = np.append(kinds.sent, np.zeros((~is_bit).sum(), bool))
    own_cost = np.where(wanted > 0, 1 + _DEGREE_COST * degrees[: wanted.size].sum(1), _LAST_RESORT_COST)
    count = _nearest(
        np.append(wanted, np.zeros(len(spare))),
        np.append(own_cost, list(spare.values())),
        sent,
        n,
        np.where(is_bit, degrees.T, -degrees.T),
        1.0 * ~is_bit - (is_bit & ~sent),
    )
    bits, checks, added = np.split(count, [len(kinds.bits), wanted.size])
    new_kinds = tuple(kind for kind, number in zip(spare, added, strict=True) if number)
    return KindCounts(
        bits,
        np.append(checks, added[added > 0]),
        Kinds(kinds.bits, kinds.checks + new_kinds, kinds.punctured),
    )


def _spare_checks(e: MultiEdge) -> dict[tuple[int, ...], float]:
    """The kinds of check that are one edge from a kind in use, with their costs."""
    bits, checks = e.kinds.bit_degrees[e.bits > 0], e.kinds.check_degrees[e.checks > 0]
    has_leaves = bits[bits.sum(1) == 1].any(0)  # two degree-1 bits on one check would be a stopping set
    spare = {}
    for degrees in checks:
        for index in np.flatnonzero(degrees):
            step = np.arange(degrees.size) == index
            if degrees.sum() > 2:
                spare[tuple((degrees - step).tolist())] = _NEW_DEGREE_COST
            if not has_leaves[index]:
                spare.setdefault(tuple((degrees + step).tolist()), _LAST_RESORT_COST)
    return {kind: cost for kind, cost in spare.items() if kind not in set(map(tuple, checks.tolist()))}


def _nearest(
    wanted: np.ndarray,
    cost: np.ndarray,
    sent: np.ndarray,
    n: int,
    sockets: np.ndarray,
    redundancy: np.ndarray,
) -> np.ndarray:
    """The whole counts x of least ``cost · |x − wanted|``, with ``sent · x = n`` and ``sockets · x = 0``.

    A change in ``redundancy · x``, which sets the rate, has a cost of its own.
    """
    # The unknowns are whole offsets from the rounded counts. SciPy's copy of HiGHS prints to standard output.
    base, solver = np.round(wanted), highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_max_nodes", _MOST_BRANCHES)
    offsets = [solver.addIntegral(lb=-count) for count in base]

    def change(weights: np.ndarray) -> highspy.highs.highs_linear_expression:
        return solver.qsum(float(weights[i]) * offsets[i] for i in np.flatnonzero(weights))

    for weights, total in ((sent, n), *((row, 0) for row in sockets if row.any())):
        solver.addConstr(change(weights) == total - weights @ base)
    for weights, price in zip([*np.eye(wanted.size), redundancy], [*cost, _RATE_COST], strict=True):
        miss = change(weights) - weights @ (wanted - base)
        distance = solver.addVariable(obj=price)
        solver.addConstrs(distance >= miss, distance >= -miss)
    solver.run()
    if not solver.getSolution().value_valid:
        raise InputError(f"no whole node counts with these degrees have {n} bits and matching edge totals")
    return (base + np.round(solver.vals(offsets))).astype(np.int64)
