"""The kinds of node that a design with puncturing chooses its counts for."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.values import real_problem
from jaxldpc.values.multi_edge import Kinds, MultiEdge
from jaxldpc.values.problem import Problem
from jaxldpc.values.scope import scope_of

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


def posed(puncture: bool, structure: MultiEdge | None, **settings: Any) -> tuple[Problem, Kinds | None]:
    """Check the arguments of `design`. A multi-edge design has kinds, and the first-passage model."""
    real = {name: settings.pop(name) for name in real_problem.OPTIONS if name in settings}
    if real_problem.is_asked(**real):
        problem = real_problem.posed(puncture, structure, settings, **real)
        return replace(problem, notes=(*problem.notes, *_unused_limits(problem, settings))), None
    if structure is not None and not isinstance(structure, MultiEdge):
        raise InputError(
            f"structure must be a multi-edge ensemble or a protograph, got {type(structure).__name__}"
        )
    if structure is not None:
        kinds = valid.untraced("structure", structure).kinds
        valid.multi_edge_size(kinds.classes, len(kinds.bits) + len(kinds.checks))
        for side, degrees in (("var", kinds.bit_degrees), ("check", kinds.check_degrees)):
            if settings[f"max_{side}_degree"] is None and settings[f"{side}_degrees"] is None:
                settings[f"max_{side}_degree"] = max(2, degrees.sum(1).max())
    problem = Problem.of(**settings)
    problem = replace(problem, notes=tuple(_unused(problem, puncture, structure, settings)))
    if not puncture and structure is None:
        return problem, None
    scope_of(problem.medium).check_multi_edge_design()
    if problem.max_lambda2 is not None:
        raise InputError("max_lambda2 applies to pairs, and not to a design with puncturing")
    problem = replace(problem, model="first-passage")
    if structure is None:
        return problem, sound_kinds(problem.var_degrees, problem.check_degrees)
    sides = ("bit", kinds.bits, problem.var_degrees), ("check", kinds.checks, problem.check_degrees)
    for name, rows, allowed in sides:
        if barred := set(map(sum, rows)) - {1, *allowed}:
            raise InputError(
                f"the structure has a {name} of degree {max(barred)}, which the limits do not allow"
            )
    return problem, kinds


def _unused(
    problem: Problem, puncture: bool, structure: MultiEdge | None, given: dict[str, Any]
) -> Iterator[Note]:
    """The options that were given, and change nothing."""
    model = given["model"]
    yield from scope_of(problem.medium).unused(model)
    is_multi_edge = puncture or structure is not None
    if is_multi_edge and model != "first-passage" and not isinstance(model, valid.Default):
        yield no_effect("model", "a multi-edge design is made on the first-passage model")
    if puncture and structure is not None:
        yield no_effect("puncture", "the structure says which bits are punctured")
    yield from _unused_limits(problem, given)


def _unused_limits(problem: Problem, given: dict[str, Any]) -> Iterator[Note]:
    for side in ("var", "check"):
        if given.get(f"max_{side}_degree") is not None and given.get(f"{side}_degrees") is not None:
            yield no_effect(f"max_{side}_degree", f"{side}_degrees lists the degrees allowed")
    if problem.max_lambda2 is not None and 2 not in problem.var_degrees:
        yield no_effect("max_lambda2", "no bit may have degree 2")
    elif problem.max_lambda2 == 1:
        yield no_effect("max_lambda2", "no fraction of the edges is over 1")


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
