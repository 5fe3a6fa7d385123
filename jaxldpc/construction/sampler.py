"""Random graphs with given nodes, circulants and girth."""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.codes.code import Code
from jaxldpc.codes.girth import girth as girth_of
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.graphs.bases import choose_base
from jaxldpc.construction.graphs.configuration import simple_graph_with_sockets
from jaxldpc.construction.graphs.cycles import raise_girth
from jaxldpc.construction.graphs.lifting import SHORTEST_CYCLE, cyclic_lift
from jaxldpc.construction.repair.moves import ClassSwapper, ShiftSwapper, Swapper
from jaxldpc.construction.repair.punctures import free_punctured
from jaxldpc.native.kernel import stream
from jaxldpc.values.counts import KindCounts, lifted_counts
from jaxldpc.values.multi_edge import Kinds
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.shape import parity_shifts

USUAL_GIRTH = 6
"""Unless it is told a girth, a quasi-cyclic graph has this one where that comes easily."""
NEAR_MISSES, FAR_MISSES = 100, 3
"""The graphs tried for a girth, when the best falls short of it by 2, and when by more."""


class GraphSampler:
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
        return choose_base(self._counts, self._key)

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
                free_punctured(swapper, budget)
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
        base = choose_base(self._counts, self._key, index) if index else self.first_base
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


class LiftSampler(GraphSampler):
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
