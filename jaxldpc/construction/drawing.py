"""Random graphs with given degrees, circulants and girth, which `build` and `search` then repair.

The nodes are counted in blocks of z. A quasi-cyclic graph is a lift of a random base with those counts.
"""

import itertools
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.codes.code import Code
from jaxldpc.codes.elimination import rank
from jaxldpc.codes.graph import Graph, girth as girth_of
from jaxldpc.codes.systematic import modulo_2
from jaxldpc.construction.configuration import raise_girth, simple_graph_with_sockets, spread_graph
from jaxldpc.construction.lifting import SHORTEST_CYCLE, cyclic_lift
from jaxldpc.construction.moves import ClassSwapper, ShiftSwapper, Swapper
from jaxldpc.decoding.cpu.peeling import peel
from jaxldpc.native.lanes import aligned_rows
from jaxldpc.native.randoms import stream, word
from jaxldpc.values.counts import KindCounts, concentrated_counts, kind_counts, lifted_counts, pair_counts
from jaxldpc.values.multi_edge import Kinds, MultiEdge
from jaxldpc.values.pair import Ensemble, checked
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.shape import parity_shifts

USUAL_GIRTH = 6
"""Unless a girth is asked for, a quasi-cyclic graph has this one where that comes easily."""
NEAR_MISSES, FAR_MISSES = 100, 3
"""The graphs tried for a girth, when the best falls short of it by 2, and when by more."""

Degrees = Ensemble | MultiEdge | Mapping[int, float]
"""An ensemble, or λ alone as a map of degree to fraction of edges."""

MOST_DRAWS, EDGES_IN_ALL = 64, 20_000
"""Small bases differ much from each other, and are cheap to draw."""
FADING = 0.3
"""Each further edge of a column multiplies the harm of a cycle through it by this."""

_FREEING_PATIENCE = 200
"""Freeing the punctured bits is given up after this many moves in a row that free none."""


class RandomGraphs:
    """Its graphs have the punctured bits first, as the repair needs. `code` puts them back."""

    _fixed: np.ndarray | None = None
    """The shifts that its circulants must have."""

    def __init__(self, counts: KindCounts, z: int, girth: int, seed: int) -> None:
        """``counts`` is in blocks of z nodes, and z is 1 for an unstructured graph."""
        kinds = counts.kinds
        edges = int(counts.bits @ kinds.bit_degrees.sum(1))
        valid.matrix_size(int(counts.bits.sum()) * z, int(counts.checks.sum()) * z, edges * z)
        self.z, self.girth, whole = z, girth, counts.times(z)
        self.totals, self.punctured = whole.totals(), whole.punctured()
        order = np.argsort(kinds.sent, kind="stable")
        sorted_kinds = Kinds(
            tuple(kinds.bits[v] for v in order), kinds.checks, tuple(range(len(kinds.punctured)))
        )
        self._counts = KindCounts(counts.bits[order], counts.checks, sorted_kinds)
        self._key, self._rng, self._draws = stream(seed), np.random.default_rng(seed), itertools.count()
        self.drawn = 0
        """The graphs that `draw` has given."""

    @cached_property
    def first_base(self) -> sparse.csr_array:
        return _choose_base(self._counts, self._key)

    @property
    def has_other_bases(self) -> bool:
        """Whether a later draw may lift another base than the first."""
        return self.z > 1 and (self._base(1) != self.first_base).nnz > 0

    def draw(self, budget: Budget, report: Callable[[str], None]) -> Swapper:
        """The next graph that has the girth, with the moves that keep its structure."""
        best = 0
        for tried in itertools.count(1):
            swapper, reached = self._attempt(next(self._draws), budget)
            if reached >= self.girth:
                _free_punctured(swapper, budget)
                self.drawn += 1
                return swapper
            best = max(best, reached)
            report(f"Girth {self.girth}: reached {best}")
            bound, cause = self._bound()
            patience = NEAR_MISSES if best + 2 == self.girth <= bound else FAR_MISSES
            if tried >= patience or budget.is_over:
                break
        advice = "Lower girth, or raise n" + " or time_limit" * (tried < patience)
        raise RequirementError(
            f"no matrix of girth {self.girth} was found: the best of {tried} reached girth {best}. "
            + (f"{cause}: lower girth, or lower the circulant size." if bound < self.girth else f"{advice}.")
        )

    def code(self, graph: Graph) -> Code:
        matrix = graph.matrix()
        if self.punctured:
            places = np.append(self.punctured, np.delete(np.arange(graph.n), self.punctured)).astype(np.int32)
            matrix = sparse.csr_array(
                (matrix.data, places[matrix.indices], matrix.indptr), shape=matrix.shape
            )
            matrix.sort_indices()
        return Code(matrix, self.punctured)

    def _attempt(self, index: int, budget: Budget) -> tuple[Swapper, int]:
        """A graph, and its girth up to the one that is wanted."""
        rng, punctured = self._rng, len(self.punctured)
        if self.z > 1:
            aim = max(self.girth, USUAL_GIRTH)
            lift = cyclic_lift(self._base(index), self.z, rng, aim, budget, self._fixed)
            shifter = ShiftSwapper(lift, aim, rng, punctured, self._fixed)
            shifter.girth = min(aim, girth_of(shifter.graph, self.z) or aim)
            return shifter, shifter.girth
        is_pair = self._counts.kinds.classes == 1 and not punctured
        counts = self._counts.totals() if is_pair else self._counts
        graph, sockets = simple_graph_with_sockets(counts, self._key, index)
        if is_pair and self.girth == SHORTEST_CYCLE:
            return Swapper(graph, rng), self.girth
        reached = raise_girth(graph, sockets, self.girth, rng, budget)
        if reached < self.girth:  # the last swaps may have done more than is known
            reached = girth_of(graph, least=reached) or self.girth
        return ClassSwapper(graph, sockets, self.girth, rng, punctured), reached

    def _base(self, index: int) -> sparse.csr_array:
        """No later base has more edges in a block than the first, by which the output's format was judged."""
        base = _choose_base(self._counts, self._key, index) if index else self.first_base
        return base if base.max() <= self.first_base.max() else self.first_base

    def _bound(self) -> tuple[int, str]:
        """The girth that no shifts can pass (Fossorier; Smarandache and Vontobel), and the reason."""
        if self.z > 1:
            base = self.first_base.astype(np.int64)
            doubled = base == 2
            if base.max() > 2:
                return 6, "Three circulants in one block always close a cycle of 6"
            if max(doubled.sum(0).max(), doubled.sum(1).max()) > 1:
                return 8, "Two blocks of two circulants in one row or column always close a cycle of 8"
        return valid.MAX_GIRTH, ""


class RandomLifts(RandomGraphs):
    """Cyclic lifts of one base, with its rows in their order.

    A parity part like the standards' is encodable.
    """

    def __init__(self, p: Protograph, z: int, girth: int, seed: int) -> None:
        base = p.whole()
        valid.matrix_size(base.shape[1] * z, len(base) * z, int(base.sum()) * z)
        self.z, self.girth, self.totals = z, girth, lifted_counts(base, z)
        self.punctured = tuple(column * z + i for column in p.punctured for i in range(z))
        order = np.argsort(~np.isin(np.arange(base.shape[1]), p.punctured), kind="stable")
        self.first_base, self._fixed = sparse.csr_array(base[:, order]), parity_shifts(base)[:, order]
        self._rng, self._draws, self.drawn = np.random.default_rng(seed), itertools.count(), 0

    def _base(self, index: int) -> sparse.csr_array:
        return self.first_base


def block_counts(e: Degrees, n: int, z: int, rate: float | None, checks: int | None) -> KindCounts:
    """For ``n`` sent bits. ``rate`` or ``checks`` goes with λ alone."""
    _check_length(e, n, z)
    if isinstance(e, Mapping):
        return KindCounts.of_one_class(concentrated_counts(e, n // z, _block_rows(n, z, rate, checks)))
    if rate is not None or checks is not None:
        raise InputError("rate and checks go with lambda alone: this ensemble has its check degrees already")
    try:
        if isinstance(e, MultiEdge):
            return kind_counts(e, n // z)
        return KindCounts.of_one_class(pair_counts(checked(e), n // z))
    except InputError as error:
        if z == 1:
            raise
        raise InputError(f"the base matrix has n/Z = {n // z:,} sent columns: {error}") from None


def lift_size(p: Protograph, n: int, z: int | None, rate: float | None, checks: int | None) -> int:
    """The size of the circulants that give ``n`` sent bits. It must be ``z``, if that is given."""
    if rate is not None or checks is not None:
        raise InputError("rate and checks go with lambda alone: a protograph has its checks already")
    sent = p.base.shape[1] - len(p.punctured)
    if z is not None and n != sent * z:
        raise InputError(
            f"the protograph has {sent} sent columns, so circulant {z:,} gives n = {sent * z:,}, not {n:,}"
        )
    if n % sent or n < 2 * sent:
        raise InputError(
            f"the protograph has {sent} sent columns, so n must be a multiple of that from {2 * sent} up"
        )
    return n // sent


def _check_length(e: Degrees, n: int, z: int) -> None:
    if isinstance(e, MultiEdge) and z > 1 and e.protograph() is not None:
        columns = int(e.kinds.sent.sum())
        step, cause = (
            columns * z,
            f"the protograph has {columns} sent columns and the circulant size is {z:,}",
        )
    else:
        step, cause = z, f"the circulant size is {z:,}"
    if n % step:
        fault = f"Z does not divide n = {n:,}" if n % z else f"n = {n:,} is not"
        nearest = " or ".join(f"{length:,}" for length in (n - n % step, n - n % step + step) if length)
        raise InputError(f"{cause}, so n must be a multiple of {step:,}, and {fault}: take n = {nearest}")


def _block_rows(n: int, z: int, rate: float | None, checks: int | None) -> int:
    if (rate is None) == (checks is None):
        raise InputError("lambda alone needs either a rate or a number of checks, and not both")
    if checks is None:
        rows = round(n // z * (1 - valid.fraction("rate", rate)))
        if not 0 < rows < n // z:
            noun = "block columns" if z > 1 else "bits"
            raise InputError(f"with {n // z:,} {noun}, a rate of {rate:g} rounds to {int(not rows)}: raise n")
        return rows
    checks = valid.whole("checks", checks, 1, n - 1)
    if checks % z:
        raise InputError(f"the circulant size {z:,} does not divide the {checks:,} checks")
    return checks // z


def _choose_base(counts: KindCounts, key: np.uint64, index: int = 0) -> sparse.csr_array:
    """A table of edge counts with these nodes: the least flawed of several random ones."""
    edges = int(counts.bits @ counts.kinds.bit_degrees.sum(1))
    draws = min(MOST_DRAWS, 1 + EDGES_IN_ALL // edges)
    key = np.uint64(word(key, index))
    bases = [spread_graph(counts, key, draw)[0].matrix() for draw in range(draws)]
    return min(bases, key=_flaws) if draws > 1 else bases[0]


def _flaws(base: sparse.csr_array) -> tuple[int, int, int, float]:
    """Edges that share a block, independent cycles of degree-2 columns, redundant rows, weighted 4-cycles.

    Two cycles of degree-2 columns that meet give a codeword whose weight no shifts and no Z can raise.
    A row that is redundant modulo 2 leaves a redundant check in every lift.
    """
    base = base.astype(np.int64)
    degrees = base.sum(0)
    twos = base[:, degrees == 2]
    parts = connected_components(twos @ twos.T, directed=False, return_labels=False)
    overlaps = sparse.triu(base.T @ base, 1).tocoo()
    harm = overlaps.data * (overlaps.data - 1) @ FADING ** (degrees[overlaps.row] + degrees[overlaps.col])
    redundant = base.shape[0] - (rank(Graph.from_matrix(modulo_2(base))) or 0)
    return int(degrees.sum()) - base.nnz, twos.shape[1] - base.shape[0] + parts, redundant, float(harm)


def stuck_bits(swapper: Swapper) -> np.ndarray:
    """The punctured bits that peeling does not find when every sent bit is received."""
    if not swapper.punctured:
        return np.zeros(0, np.int64)
    graph = swapper.graph
    erased = aligned_rows(graph.n)
    erased[:] = 0
    erased[: swapper.punctured, 0] = 1
    peel(graph, erased, np.empty(graph.check_start.size, np.uint32))
    return np.flatnonzero(erased[:, 0])


def _free_punctured(swapper: Swapper, budget: Budget) -> None:
    """Move edges of stuck bits until there is none, since they would fail every frame."""
    stuck, stale = stuck_bits(swapper), 0
    while stuck.size:
        if stale == _FREEING_PATIENCE or budget.is_over:
            raise unrecoverable(swapper, stuck.size)
        stale += 1
        if move := swapper.move(int(swapper.rng.choice(stuck)) // swapper.orbit):
            now = stuck_bits(swapper)
            if now.size > stuck.size:
                swapper.undo(move)
            else:
                stuck, stale = now, stale * (now.size == stuck.size)


def unrecoverable(swapper: Swapper, stuck: int) -> RequirementError:
    return RequirementError(
        f"peeling cannot recover {stuck:,} of the {swapper.punctured:,} punctured bits, even with nothing "
        "erased: too few checks have just one punctured edge. Puncture fewer bits, or try another seed."
    )
