"""The `Requirement` of a design and of a search, from their checked parts. It imports nothing heavy."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.values import channels
from jaxldpc.values.limits import CORE_ROWS, Limits
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import Kinds, MultiEdge
from jaxldpc.values.requirement import OperatingPoint, Requirement
from jaxldpc.values.shape import MOST_CELLS

MOST_MEMBERS = 8
"""Of a family. The model follows each, and its compile time grows with them."""
USUAL_COLUMNS, USUAL_ROWS = 24, 6
"""Where a search chooses the circulant, its base has about so many blocks."""
LEAST_TARGET = 1e-12
"""For each bit of the length, under a decoder. Lower down the floors that the model leaves out decide."""
_ASK_FOR_LEVEL = f"{channels.ASK_FOR_LEVEL}. To find the worst level, give a channel, a rate and a target"

# The kinds of node that a design with puncturing chooses its counts for.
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

Constraint = Callable[[Any], Any]
"""A differentiable JAX function of an ensemble. Every value that it returns is kept at or below 0."""


class Optimiser(NamedTuple):
    """How a design is sought."""

    method: str
    starts: int
    seed: int
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def of(
        cls, requirement: Requirement, method: str, starts: Any, seed: Any, constraints: Any = ()
    ) -> "Optimiser":
        """Check these arguments of `design` and `sweep`."""
        starts, seed = valid.run(method, starts, seed)
        if method != "lp" and not (requirement.circulant or requirement.is_peeled_pair):
            raise InputError(
                "with puncturing, a decoder or a noisy channel, the method must be lp unless there is a "
                "circulant"
            )
        listed = (constraints,) if callable(constraints) else tuple(constraints)
        for constraint in listed:
            if not callable(constraint):
                raise InputError(f"a constraint must be a function of an Ensemble, got {constraint!r}")
        return cls(method, starts, seed, listed)


def level_given(channel: str | channels.Channel | None, **levels: Any) -> tuple[channels.Unit, Any]:
    """As `channels.level_given`. A level that is sought needs its channel to be named."""
    unit, level = channels.level_given(channel, **levels)
    if level is None and channel is None:
        raise InputError(_ASK_FOR_LEVEL)
    return unit, level


def to_design(
    n: Any, link: Link, target: Any, rate: Any, limits: Limits, structure: MultiEdge | None = None
) -> Requirement:
    """A pair's; with a circulant a protograph's; and with puncturing or a structure, a multi-edge one's."""
    if link.has_level and (target is None) == (rate is None):
        raise InputError("give either a target or a rate" + ("" if rate is None else ", not both"))
    n = valid.length(n)
    if link.real_decoder or limits.circulant > 1 or limits.on_base:
        if structure is not None:
            raise InputError(
                "structure is for a multi-edge design, which takes no decoder, circulant or limit on edges"
            )
        limits = limits if limits.circulant > 1 else _of_pair(n, limits)
    elif limits.puncture or structure is not None:
        link, limits = replace(link, model="first-passage"), _of_multi_edge(link, limits, structure)
    return _requirement([n], link, target, rate, limits)


def check_designable(requirement: Requirement) -> None:
    """Raise `RequirementError` where no optimiser is needed to see that no design can do."""
    n, z, least = requirement.n, requirement.z, LEAST_TARGET * requirement.n
    if requirement.link.real_decoder and (requirement.target or 1) < least:
        raise RequirementError(
            f"at n = {n:,} a design for a decoder resolves no error rate under {least:.2g}: raise the "
            "target, then estimate the matrix's by a rare-event simulation"
        )
    requirement.check_attainable(by_degrees=not requirement.circulant and requirement.limits.kinds is None)
    if requirement.circulant:
        ks = [requirement.least_k] if requirement.least_k else range(n - 2 * z, 0, -z)
        legal = (shape for shape in map(requirement.shape, ks) if not shape.conflict())
        next(legal, requirement.shape(ks[-1])).check()  # the highest rate has the smallest base


def degrees_of(structure: Any) -> tuple[int, int]:
    """The largest degrees of a structure's bits and checks, which are its design's default limits."""
    if not isinstance(structure, MultiEdge):
        raise InputError(
            f"structure must be a multi-edge ensemble or a protograph, got {type(structure).__name__}"
        )
    kinds = valid.untraced("structure", structure).kinds
    valid.multi_edge_size(kinds.classes, len(kinds.bits) + len(kinds.checks))
    return max(2, kinds.bit_degrees.sum(1).max()), max(2, kinds.check_degrees.sum(1).max())


def to_search(
    n: Any,
    k: Any,
    link: Link,
    target: Any,
    rate: Any,
    limits: Limits,
    max_edges: Any = None,
    picks_z: bool = True,
) -> Requirement:
    """One code's or, with several lengths in ``n`` and in ``max_edges``, a nested family's.

    With ``picks_z``, a circulant is chosen if the limits need one.
    """
    lengths, edges = _members(n, max_edges)
    k, rate = _information(k, rate, lengths)
    limits = replace(limits, max_edges=edges[-1])
    if len(lengths) > 1:
        limits = _of_family(
            link, target, replace(limits, shorter=tuple(zip(lengths, edges, strict=True))[:-1])
        )
    if link.has_level and target is None and rate is None:
        raise InputError("give a target, a rate, or both")
    if not link.real_decoder and not (link.is_peeled and link.count == "all"):
        raise InputError("on erasures a search is for the peeling decoder, and counts all bits")
    requirement = _requirement(lengths, link, target, rate, limits)
    if limits.on_base and picks_z:
        requirement = _with_circulant(requirement, k)
    z = requirement.z
    for name, size in ("k", k or 0), *(("n", length) for length in lengths):
        if size % z:
            below = size - size % z or z
            raise InputError(
                f"circulant {z:,} does not divide {name} = {size:,}: design for {below:,} or "
                f"{below + z:,}, and match the code to the bit with sent and shorten"
            )
    return requirement


def check_searchable(requirement: Requirement) -> None:
    """Raise `RequirementError` where no search is needed to see that no matrix can do."""
    requirement.check_attainable()
    n, k, z, link = requirement.n, requirement.least_k, requirement.z, requirement.link
    if requirement.limits.on_base:
        requirement.shape(k or requirement.most_k or z).check()
        if k is None:
            requirement.shape(z * (n // z // 2)).check_size()
    if k is None:
        return
    most = k if requirement.limits.shorter else requirement.most_k  # a family's shape has been checked
    if k > most or (link.has_level and k / n >= link.channel.capacity(requirement.noise(k))):
        limit = "the degrees allow" if k > most else "the channel's capacity allows"
        raise RequirementError(
            f"rate {requirement.rate:g} needs {k // z:,} of the {n // z:,} {'block ' * (z > 1)}columns for "
            f"information, which is more than {limit}: lower the rate{' or circulant' * (z > 1)}"
        )


def _requirement(lengths: Iterable[int], link: Link, target: Any, rate: Any, limits: Limits) -> Requirement:
    if not link.has_level and (target is None or rate is None):
        raise InputError(_ASK_FOR_LEVEL)
    target = None if target is None else valid.target(target)
    points = tuple(OperatingPoint(n, limits.circulant, link, target) for n in lengths)
    limits.check_length(points[-1].n)
    valid.model_size(*limits.max_degrees, link.s_min + valid.FLOOR_SIZES)
    if link.s_min >= points[-1].n:
        raise InputError(f"s_min ({link.s_min}) must be below n ({points[-1].n})")
    rate = None if rate is None else valid.fraction("rate", rate)
    return Requirement(points, limits, rate, link.notes + limits.notes)


def _of_pair(n: int, limits: Limits) -> Limits:
    """Under a decoder, or a limit on edges."""
    for name in ("puncture", "encodable"):
        if getattr(limits, name):
            raise InputError(
                f"{name} with a decoder or a limit on edges is for a protograph: "
                "give a circulant of 2 or more"
            )
    allowed = tuple(degree for degree in limits.var_degrees if degree >= limits.least_degree)
    if not allowed:
        raise InputError(f"min_var_degree {limits.least_degree} is over every variable degree allowed")
    if limits.max_edges is not None and limits.max_edges < n * allowed[0]:
        raise InputError(
            f"max_edges is {limits.max_edges:,}, and {n:,} bits of degree {allowed[0]} have more"
        )
    return replace(limits, var_degrees=allowed)


def _of_multi_edge(link: Link, limits: Limits, structure: MultiEdge | None) -> Limits:
    """With the structure's kinds of node, or else with ours."""
    if not link.is_peeled:
        raise InputError(
            "on a noisy channel a design with puncturing is a protograph: give a circulant size, or use the "
            "erasure channel"
        )
    if limits.max_lambda2 is not None:
        raise InputError("max_lambda2 applies to pairs, and not to a design with puncturing")
    if structure is None:
        return replace(limits, kinds=sound_kinds(limits.var_degrees, limits.check_degrees))
    kinds = structure.kinds
    sides = ("bit", kinds.bits, limits.var_degrees), ("check", kinds.checks, limits.check_degrees)
    for name, rows, allowed in sides:
        if barred := set(map(sum, rows)) - {1, *allowed}:
            raise InputError(
                f"the structure has a {name} of degree {max(barred)}, which the limits do not allow"
            )
    unused = (no_effect("puncture", "the structure says which bits are punctured"),) * limits.puncture
    return replace(limits, kinds=kinds, notes=unused + limits.notes)


def _members(n: Any, max_edges: Any) -> tuple[list[int], list[int | None]]:
    """The rising lengths, and the most edges at each."""
    lengths = [valid.whole("n", each, valid.MIN_LENGTH, valid.MAX_SEARCH_LENGTH) for each in valid.several(n)]
    given = () if max_edges is None else valid.several(max_edges)
    edges: list[int | None] = [valid.whole("max_edges", each, 1, 2**62) for each in given]
    if not 0 < len(lengths) <= MOST_MEMBERS:
        raise InputError(f"n has {len(lengths)} lengths, and a search takes from 1 to {MOST_MEMBERS}")
    if edges and len(edges) != len(lengths):
        raise InputError(f"n has {len(lengths)} and max_edges has {len(edges)}: give a limit for each length")
    for shorter, longer in pairwise(lengths):
        if shorter >= longer:
            raise InputError(f"the lengths cannot nest, since {longer:,} follows {shorter:,}: they must rise")
    return lengths, edges or [None] * len(lengths)


def _information(k: Any, rate: Any, lengths: list[int]) -> tuple[int | None, Any]:
    """The information bits if they are given, and the whole matrix's rate."""
    if k is None:
        if len(lengths) > 1:
            raise InputError("the members of a family share their information bits: give k, and no rate")
        return None, rate
    if rate is not None:
        raise InputError("give either k or a rate, not both")
    k = valid.whole("k", k, 1, valid.MAX_SEARCH_LENGTH)
    if k >= lengths[0]:
        raise InputError(f"n = {lengths[0]:,} leaves no parity bit beside k = {k:,}: n must be over k")
    return k, k / lengths[-1]


def _of_family(link: Link, target: Any, limits: Limits) -> Limits:
    """A family has the standards' parity part, in which each later column is a bit of degree 1."""
    if link.has_level or target is None:
        raise InputError("each member of a family gets its own level: give a channel, a target and no level")
    if not link.real_decoder:
        raise InputError("a family is designed for belief propagation: give a noisy channel, such as awgn")
    if (limits.min_var_degree or 1) > 1:
        raise InputError(
            f"the lengths cannot nest with min_var_degree {limits.min_var_degree}: each bit past the "
            "shortest member has degree 1"
        )
    return replace(limits, encodable=True, min_var_degree=1)


def _with_circulant(requirement: Requirement, k: int | None) -> Requirement:
    """The one that has the rate most nearly, then leaves room for the limits, then gives the usual size."""
    n, rate, limits = requirement.n, requirement.rate or 1 / 2, requirement.limits
    lengths, usual = [point.n for point in requirement.points], max(USUAL_COLUMNS, USUAL_ROWS / (1 - rate))
    cause = "a family" if limits.shorter else limits.on_base[0]

    def at(z: int) -> Requirement:
        message = f"The matrix is quasi-cyclic with Z = {z}, since {cause} needs a circulant."
        points = tuple(point._replace(circulant=z) for point in requirement.points)
        notes = *requirement.notes, Note("circulant_chosen", message)
        return Requirement(points, replace(limits, circulant=z), requirement.rate, notes)

    def misfit(trial: Requirement) -> tuple[int, bool, float]:
        least = trial.least_k or 0
        return least, bool(least and trial.shape(least).conflict()), abs(math.log(n / trial.z / usual))

    block = math.gcd(*lengths, k or 0)
    sizes = [
        z
        for z in range(2, n // CORE_ROWS + 1)
        if block % z == 0 and (n / z) ** 2 * (1 - rate) <= MOST_CELLS / 2
    ]
    if not sizes:
        raise InputError(
            f"{cause} needs a quasi-cyclic matrix, and no circulant of a useful size divides "
            f"{f'k = {k:,} and ' if k else ''}n = {' and '.join(f'{length:,}' for length in lengths)}"
        )
    return min(map(at, sizes), key=misfit)


def sound_kinds(var_degrees: Sequence[int], check_degrees: Sequence[int]) -> Kinds:
    """A core code with punctured bits, which outer checks with one bit of degree 1 each help to recover.

    Every bit above degree 1 keeps all its usual edges in the core, so no choice of counts leaves a share of
    the bits undecoded. Counts may be 0, so pairs without bits of degree 2 are among these ensembles.
    """
    sent = [d * (CHAIN if d == 2 else PLAIN) for d in _thinned(var_degrees)]
    hidden = [
        core * HIDDEN + outer * OUTER
        for core, outer in product(HIDDEN_DEGREES, OUTER_DEGREES)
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
        for chain, punctured in product(chain_edges, range(MOST_HIDDEN_EDGES + 1))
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
