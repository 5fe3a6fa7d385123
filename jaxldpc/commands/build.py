"""`build`: a matrix with an ensemble's degrees and no small stopping sets."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from scipy import sparse

from jaxldpc.base import files, valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.codes.code import Code
from jaxldpc.codes.graph import girth as girth_of
from jaxldpc.codes.systematic import Ordered, parity_last
from jaxldpc.construction.drawing import Degrees, RandomGraphs, RandomLifts, block_counts, lift_size
from jaxldpc.construction.lifting import SHORTEST_CYCLE
from jaxldpc.construction.repair import Expurgated, Expurgation
from jaxldpc.files.matrix_file import (
    KEEP_PUNCTURING,
    ONE_SHIFT_A_BLOCK,
    check_name,
    padding_notes,
    write_code,
)
from jaxldpc.values.counts import NodeCounts
from jaxldpc.values.protograph import Protograph

DEFAULT_SECONDS = 120.0
LIFTS = 5
"""A quasi-cyclic matrix is drawn up to this many times, for one whose block columns can be ordered."""


@dataclass(frozen=True)
class Build:
    """The result of `build`.

    >>> built = build(jl.Ensemble.regular(3, 6), 24)
    >>> built.matrix.shape, built.node_counts.checks
    ((12, 24), {6: 12})
    """

    matrix: sparse.csr_array
    node_counts: NodeCounts
    rank: int | None
    """None if it is out of reach in the time limit or in memory."""
    rate: float | None
    """The true rate, k over the bits that are sent."""
    proved_below: int
    """Exhaustive search proved that there is no stopping set of fewer bits than this."""
    searched_below: int
    """Sampling found none of fewer bits than this. Above ``proved_below`` that is no proof."""
    draws: int
    """The random graphs drawn."""
    punctured: tuple[int, ...] = ()
    """The columns that are not sent."""
    circulant: int | None = None
    girth: int | None = None
    """None if there is no cycle."""
    notes: tuple[Note, ...] = ()

    @property
    def code(self) -> Code:
        """The matrix with its puncturing."""
        return Code(self.matrix, self.punctured)


def build(
    e: Degrees | Protograph,
    n: int,
    *,
    circulant: int | None = None,
    girth: int | None = None,
    rate: float | None = None,
    checks: int | None = None,
    s_min: int = 1,
    epsilon: float | None = None,
    method: str = "repair",
    seed: int = 0,
    time_limit: float = DEFAULT_SECONDS,
    out: files.PathLike | None = None,
    padding: bool = True,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Build:
    """A matrix with the nearest whole node counts, no repeated edge and no stopping set below ``s_min``.

    Its last n − k columns are independent, or a note says why not.

    Args:
        e: An `Ensemble`, a `MultiEdge`, λ alone as a map of degree to fraction of edges, or a `Protograph`.
            That gets a circulant for each edge. Its rows keep their order, and an encodable base stays so.
        n: The bits that are sent.
        circulant: Make it quasi-cyclic, with blocks of this size. 1 means no structure.
        girth: Leave no shorter cycle.
        rate: With λ alone, this or ``checks`` sets the number of checks. Their degrees differ by 1 at most.
        s_min: Leave no stopping set of fewer bits.
        epsilon: The channel. With it, repair also removes the larger sets that would show in a floor.
        method: "repair" swaps edges of one random graph. "rejection" draws until a graph passes.
        out: The matrix is written here as soon as it is finished, and again once its columns are in order.
        padding: Whether an alist's lists are padded with 0.
        progress: Is called with a stage's name and the share of the time that is spent.

    Raises:
        RequirementError: No such matrix exists, or none was found within ``time_limit`` seconds.

    >>> build(jl.Ensemble.regular(3, 6), 96, s_min=6).proved_below
    6
    >>> build({3: 1.0}, 240, rate=0.5, circulant=40, girth=8).girth
    8
    """
    budget = Budget.of(time_limit, default=DEFAULT_SECONDS)
    s_min, seed = valid.whole("s_min", s_min, 1, valid.MAX_S_MIN), valid.seed(seed)
    valid.choice("method", method, valid.BUILD_METHODS)
    epsilon = None if epsilon is None else valid.fraction("epsilon", epsilon)
    n = valid.length(n)
    z = None if circulant is None else valid.whole("circulant", circulant, 1, n)
    expurgation = Expurgation(s_min, budget, valid.threads(threads), progress or (lambda stage, done: None))
    if isinstance(e, Protograph):
        graphs: RandomGraphs = RandomLifts(e, lift_size(e, n, z, rate, checks), _even_girth(girth), seed)
    else:
        graphs = RandomGraphs(block_counts(e, n, z or 1, rate, checks), z or 1, _even_girth(girth), seed)
    size = graphs.z if graphs.z > 1 else None
    if out is not None:
        _check_output(out, graphs)
    counts = graphs.totals
    _check_s_min(s_min, counts)

    def draw() -> Expurgated:
        return expurgation.reject(graphs) if method == "rejection" else expurgation.repair(graphs, epsilon)

    def write(code: Code) -> None:
        if out is not None:
            write_code(code, out, circulant=size, padding=padding)

    found = draw()
    write(graphs.code(found.graph))
    expurgation.report("Finding the rank")
    found, ordered = _ordered(found, draw, graphs, budget)
    if ordered.is_systematic:
        write(ordered.code)
    return Build(
        matrix=ordered.code.matrix,
        node_counts=counts,
        rank=ordered.rank,
        rate=None if ordered.rank is None else (found.graph.n - ordered.rank) / n,
        proved_below=found.proved_below,
        searched_below=found.searched_below,
        draws=graphs.drawn,
        punctured=graphs.punctured,
        circulant=size,
        girth=girth_of(found.graph, graphs.z, graphs.girth),
        notes=(*ordered.notes, *_notes(counts, method, epsilon, threads), *padding_notes(out, padding)),
    )


def _ordered(
    first: Expurgated, draw: Callable[[], Expurgated], graphs: RandomGraphs, budget: Budget
) -> tuple[Expurgated, Ordered]:
    """The first matrix, with its parity last. If only its own shifts or base forbid that, a later one."""
    cost = budget.spent
    ordered = parity_last(graphs.code(first.graph), graphs.z, budget)
    if ordered.is_systematic or ordered.rank is None or not (ordered.is_unlucky or graphs.has_other_bases):
        return first, ordered
    with suppress(RequirementError):
        for _ in range(LIFTS - 1):
            if budget.left < cost:
                break
            other = draw()
            again = parity_last(graphs.code(other.graph), graphs.z, budget)
            if again.is_systematic and other.proved_below >= first.proved_below:
                return other, again
    return first, ordered


def _notes(counts: NodeCounts, method: str, epsilon: float | None, threads: int | None) -> Iterator[Note]:
    if lone := counts.checks.get(1):
        message = f"The ensemble has checks of degree 1, so {lone:,} checks each hold one bit at 0."
        yield Note("degree_one_checks", message)
    if method == "rejection" and epsilon is not None:
        yield no_effect("epsilon", "rejection only looks below s_min, and repair removes the larger sets")
    if method == "rejection" and threads is not None:
        yield no_effect("threads", "rejection tries one graph at a time")


def _even_girth(girth: int | None) -> int:
    """Every cycle is even, so a girth of 7 or more is one of 8 or more."""
    if girth is None:
        return SHORTEST_CYCLE
    girth = valid.whole("girth", girth, SHORTEST_CYCLE, valid.MAX_GIRTH)
    return girth + girth % 2


def _check_s_min(s_min: int, counts: NodeCounts) -> None:
    bits, checks = (sum(side.values()) for side in counts)
    if s_min > min(checks + 1, bits):
        raise RequirementError(
            f"with {bits} bits and {checks} checks there is always a stopping set below {s_min}: lower s_min"
        )


def _check_output(out: files.PathLike, graphs: RandomGraphs) -> None:
    """Refuse a format that cannot hold all of the matrix."""
    suffix, z = check_name(out), graphs.z
    if graphs.punctured and suffix not in KEEP_PUNCTURING:
        able = [name for name in KEEP_PUNCTURING if z > 1 or name not in ONE_SHIFT_A_BLOCK]
        raise InputError(
            f"cannot write {out}: {suffix} cannot mark the {len(graphs.punctured):,} punctured bits; "
            f"use {' or '.join(able)}"
        )
    if suffix not in ONE_SHIFT_A_BLOCK:
        return
    other = ".npz" if graphs.punctured else ".alist"
    if z == 1:
        raise InputError(
            f"cannot write {out}: the matrix will not be quasi-cyclic; give a circulant size, or use {other}"
        )
    if (most := int(graphs.first_base.max())) > 1:
        rows, columns = graphs.first_base.shape
        raise InputError(
            f"cannot write {out}: {suffix} holds one shift a block, and a base of {rows} by {columns} blocks "
            f"needs {most} in one. Take a circulant size of {max(z // most, 2)} or less, which separates "
            f"them, or use {other}"
        )
