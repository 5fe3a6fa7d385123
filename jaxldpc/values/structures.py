"""The kinds of node that a design with puncturing chooses its counts for."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.values.multi_edge import Kinds

PLAIN, CHAIN, HIDDEN, OUTER, LEAF = np.eye(5, dtype=int)
"""The classes. Edges of sent bits of degree 3 or more; of sent bits of degree 2; of punctured bits, to the
core's checks; of punctured bits, to outer checks; and of bits of degree 1, one on each outer check."""
HIDDEN_DEGREES, OUTER_DEGREES = (3, 4, 6, 9), (1, 2, 3, 5, 8)
"""A punctured bit's edges in those two classes."""
OUTER_CHECK_DEGREES = (2, 3, 4, 5)
MOST_CHAIN_EDGES = MOST_HIDDEN_EDGES = 2
"""On one check. With two at most, bits of degree 2 form chains that do not branch."""
MOST_DEGREES = 12
"""Of a longer list of allowed degrees, this many are kept, evenly spread in the logarithm."""


def sound_kinds(var_degrees: Sequence[int], check_degrees: Sequence[int]) -> Kinds:
    """A core code with punctured bits, which outer checks with one bit of degree 1 each help to recover.

    Every bit above degree 1 keeps all its usual edges in the core, so no choice of counts leaves a share of
    the bits undecoded. Counts may be 0, so pairs without bits of degree 2 are among these ensembles.
    """
    sent = [d * (CHAIN if d == 2 else PLAIN) for d in _thinned(var_degrees)]
    hidden = [
        core * HIDDEN + outer * OUTER
        for core, outer in itertools.product(HIDDEN_DEGREES, OUTER_DEGREES)
        if core + outer in var_degrees
    ]
    outer_checks = [(d - 1) * OUTER + LEAF for d in OUTER_CHECK_DEGREES if d in check_degrees]
    if not hidden or not outer_checks:
        raise InputError(
            "puncturing needs variable degrees up to 4 or more and a check degree of 5 or less among those "
            "allowed; or give a structure of your own"
        )
    chain_edges = range(MOST_CHAIN_EDGES + 1 if 2 in var_degrees else 1)
    core_checks = [
        chain * CHAIN + punctured * HIDDEN + (d - chain - punctured) * PLAIN
        for d in _thinned(check_degrees)
        for chain, punctured in itertools.product(chain_edges, range(MOST_HIDDEN_EDGES + 1))
        if d >= max(3, chain + punctured)
    ]
    bits, checks = np.array([*hidden, LEAF, *sent]), np.array(core_checks + outer_checks)
    used = bits.any(0)
    rows = [tuple(map(tuple, side[:, used].tolist())) for side in (bits, checks[~checks[:, ~used].any(1)])]
    return Kinds(rows[0], rows[1], tuple(range(len(hidden))))


def _thinned(degrees: Sequence[int]) -> list[int]:
    if len(degrees) <= MOST_DEGREES:
        return list(degrees)
    wanted = np.geomspace(degrees[0], degrees[-1], MOST_DEGREES)
    return sorted({min(degrees, key=lambda d: abs(d - near)) for near in wanted})
