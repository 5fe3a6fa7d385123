"""The repair's moves: free swaps, or those that keep its classes or its circulants, and its girth."""

import numpy as np

from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.graph import Graph, swap
from jaxldpc.construction.configuration import CycleScratch, Sockets, check_at, classmate, swap_keeping_girth
from jaxldpc.construction.lifting import Voltages, shortest_cycle
from jaxldpc.native.randoms import random_key
from jaxldpc.values.shape import FREE

TRIES = 16
"""A move draws up to this many changes, and makes the first that keeps the girth."""
COLUMNS_A_MOVE = 16
"""A set spans many block columns, so with more moves a round none could be blamed for it."""
SWAPS, BITS_A_SWAP = 60, 60
"""A round of repair makes up to this many moves, and one for so many bits."""

Move = tuple[int, int, int, int]
"""A bit and its old check, then its partner and the partner's old check."""


class Swapper:
    """Random swaps on a graph, in place. A subclass offers other moves, to keep a graph's structure."""

    orbit = 1
    """This many bits in a row move as one, and `move` takes the number of such an orbit."""

    def __init__(self, graph: Graph, rng: np.random.Generator, punctured: int = 0) -> None:
        """The first ``punctured`` bits are not sent."""
        self.graph, self.rng, self.punctured = graph, rng, punctured
        self.moves_a_round = min(SWAPS, 2 + graph.n // BITS_A_SWAP)
        degrees = graph.bit_degrees()
        self._everyone = np.repeat(np.arange(graph.n), degrees)
        # A high-degree bit is in no small stopping set, so as a partner it creates none.
        high = self._everyone[degrees[self._everyone] > max(4, degrees.min() + 1)]
        self._partners = high if high.size > 0.1 * self._everyone.size else self._everyone

    def move(self, v: int) -> Move | None:
        """Swap a random edge of ``v``, unless that would repeat an edge."""
        c = self._any_check(v)
        w, d = self.partner(v, c)
        return (v, c, w, d) if swap(self.graph, v, c, w, d) else None

    def partner(self, v: int, c: int) -> tuple[int, int]:
        """The edge to swap with the edge from bit v to check c."""
        w = int(self._partners[self.rng.integers(self._partners.size)])
        return w, self._any_check(w)

    def movable(self) -> np.ndarray:
        """Which bits have an edge that may move."""
        return np.ones(self.graph.n, bool)

    def refresh(self) -> None:
        """Called between rounds of swaps."""

    def _any_check(self, v: int) -> int:
        return int(self.graph.checks[self.rng.integers(self.graph.bit_start[v], self.graph.bit_start[v + 1])])

    def undo(self, move: Move) -> None:
        v, c, w, d = move
        swap(self.graph, v, d, w, c)


class ClassSwapper(Swapper):
    """Swaps two edges of one class."""

    def __init__(
        self, graph: Graph, sockets: Sockets, girth: int, rng: np.random.Generator, punctured: int = 0
    ) -> None:
        super().__init__(graph, rng, punctured)
        self.sockets, self.girth, self._scratch = sockets, girth, CycleScratch.of(graph)

    def move(self, v: int) -> Move | None:
        for _ in range(TRIES):
            c = self._any_check(v)
            w, d = self.partner(v, c)
            if swap_keeping_girth(self.graph, v, c, w, d, self.girth, self._scratch):
                return v, c, w, d
        return None

    def partner(self, v: int, c: int) -> tuple[int, int]:
        first, last = self.graph.check_start[c : c + 2].tolist()
        p = first + self.graph.bits[first:last].tolist().index(v)
        q = classmate(self.sockets, p, random_key(self.rng), 0)
        return int(self.graph.bits[q]), check_at(self.graph, q)

    def undo(self, move: Move) -> None:
        """After later moves, going back may close a short cycle. Then the move stays."""
        v, c, w, d = move
        swap_keeping_girth(self.graph, v, d, w, c, self.girth, self._scratch)


class ShiftSwapper(Swapper):
    """Changes one shift of a quasi-cyclic graph. A move is block column, edge, block column, old shift."""

    def __init__(
        self,
        lift: Lift,
        girth: int,
        rng: np.random.Generator,
        punctured: int = 0,
        fixed: np.ndarray | None = None,
    ) -> None:
        """The cells to which ``fixed`` gives a shift keep theirs."""
        super().__init__(lift.graph(), rng, punctured)
        self.orbit, self.girth = lift.z, girth
        self.is_free = (
            np.full(lift.rows.size, True) if fixed is None else fixed[lift.rows, lift.columns] == FREE
        )
        self.moves_a_round = min(SWAPS, 1 + lift.shape[1] // COLUMNS_A_MOVE)
        self._voltages = Voltages.unset(lift.rows, lift.columns, lift.shape, lift.z)
        self._voltages.shifts[:] = lift.shifts
        self.lift = lift._replace(shifts=self._voltages.shifts)
        for node in range(sum(lift.shape)):
            self._write(node)

    def movable(self) -> np.ndarray:
        return np.isin(np.arange(self.graph.n) // self.orbit, self.lift.columns[self.is_free])

    def move(self, v: int) -> Move | None:
        for _ in range(TRIES):
            edge = int(self.rng.choice(self._edges(v)))
            old = int(self.lift.shifts[edge])
            if self.is_free[edge] and self._set(edge, self._other_shift(edge)):
                return v, edge, v, old
        return None

    def undo(self, move: Move) -> None:
        """After later moves, going back may close a short cycle. Then the move stays."""
        self._set(move[1], move[3])

    def _other_shift(self, edge: int) -> int:
        return (int(self.lift.shifts[edge]) + int(self.rng.integers(1, self.orbit))) % self.orbit

    def _edges(self, node: int) -> np.ndarray:
        return self._voltages.edges[self._voltages.start[node] : self._voltages.start[node + 1]]

    def _set(self, edge: int, shift: int) -> bool:
        base = self._voltages
        old, base.shifts[edge] = base.shifts[edge], shift
        if shortest_cycle(base, edge, self.girth, 0) < self.girth:
            base.shifts[edge] = old
            return False
        self._write(base.bit[edge])
        self._write(base.check[edge])
        return True

    def _write(self, node: int) -> None:
        """Bring the graph's lists for one node of the base up to date."""
        graph, lift, z, edges = self.graph, self.lift, self.orbit, self._edges(node)
        k, width = np.arange(z)[:, None], lift.shape[1]
        if node < width:
            first, side = graph.bit_start[node * z], graph.checks
            ends = lift.rows[edges] * z + (k - lift.shifts[edges]) % z
        else:
            first, side = graph.check_start[(node - width) * z], graph.bits
            ends = lift.columns[edges] * z + (k + lift.shifts[edges]) % z
        side[first : first + ends.size] = ends.ravel()
