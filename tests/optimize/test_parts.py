"""The optimisers' parts: a stack of LPs, the spaces that they move in, and the order of the rows."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED
from jaxldpc.optimize import lp
from jaxldpc.optimize.bases import BaseSpace
from jaxldpc.optimize.moves import best_rows
from jaxldpc.optimize.spaces import MultiEdgeSpace
from jaxldpc.values.limits import Limits
from jaxldpc.values.posing import sound_kinds
from jaxldpc.values.shape import Shape, parity_part


def test_one_broken_lp_does_not_fail_the_stack():
    cost = np.array([[1.0, -1.0], [np.nan, 0.0], [-1.0, 1.0]])
    box = np.full((3, 2), 0.1)
    stack = lp.Subproblem(cost, np.zeros((3, 0, 2)), np.zeros((3, 1, 2)), np.full((3, 1), np.inf), -box, box)
    steps = lp.solve_steps(stack, np.ones((1, 2)))
    assert steps.solved.tolist() == [True, False, True]
    assert_allclose(steps.delta, [[-0.1, 0.1], [0, 0], [0.1, -0.1]])


@pytest.mark.parametrize("limits", [(4, 5), (13, 10), (60, 200)])
def test_random_starts_are_ensembles_within_the_limits(limits):
    space = MultiEdgeSpace(sound_kinds(*(range(2, most + 1) for most in limits)))
    for x in space.random_starts(10, 0):
        e = space.ensemble(x)
        assert e.bits @ e.kinds.sent == pytest.approx(1) and x.min() > 0
        assert e.bits @ e.kinds.bit_degrees == pytest.approx(e.checks @ e.kinds.check_degrees, rel=1e-12)
        assert all(max(side) <= most for side, most in zip(e.used().node_degrees(), limits, strict=True))


def test_limits_conflict_just_where_no_base_meets_them():
    for dv, dc, edges, puncture in itertools.product((2, 3, 5), (3, 4, 7), (16, 17, 19, 30), (False, True)):
        shape = Shape(
            8 - puncture,
            3,
            int(puncture),
            Limits.of(dv, dc, circulant=10, puncture=puncture, encodable=True, max_edges=10 * edges),
        )
        space, exists = BaseSpace(shape, True), False
        for core in range(3 if puncture else 5, 6):
            start = np.hstack([np.zeros((5, 3)), parity_part(5, core, 1)]).ravel()
            exists |= not np.isnan(space.whole(start)).any()
        assert exists == (shape.conflict() is None), shape


def test_a_start_under_limits_is_sparse():
    """No annealer finds its way down from the densest base."""
    space = BaseSpace(Shape(24, 12, 0, Limits.of(8, 20, circulant=40, girth=6)), has_parity=False)
    start = space.legal_start(lambda base: True, np.random.default_rng(0))
    assert space.is_legal(start) and 2.5 < start.sum() / 24 < 4


@pytest.mark.parametrize("rows", [5, 30])
def test_the_rows_are_ordered_in_bounded_work(rows):
    p, trials = jl.Protograph(np.c_[np.eye(rows), np.ones(rows)]), []

    def misplaced(other):
        trials.append(other)
        return sum(a < b for a, b in itertools.combinations(other.base.argmax(1), 2))

    order = best_rows(p, 5, misplaced, UNLIMITED)
    assert len(trials) <= 610
    assert misplaced(p.reordered(order)) <= (0 if rows == 5 else misplaced(p) / 4)
