"""Lower a graph's floor by moves of its edges, each kept only if it destroys more than it creates.

`Repair` finds stopping sets by sampling. A round moves one edge in each of the heaviest known sets, looks
again, charges every new set to the move that made it, and undoes the moves that lost.

`TrapRepair` does the same for trapping sets. The decoder's real failures show those slowly. But a set with
one broken check is a stopping set once that check is left out, so erasures on a graph with holes find it.

`Expurgation` removes every stopping set below a size, one move at a time, and proves that none is left.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.drawing import RandomGraphs, stuck_bits, unrecoverable
from jaxldpc.construction.moves import SWAPS, Move, Swapper
from jaxldpc.floors.floor import Floor, sent_bits, sizes
from jaxldpc.floors.heuristics import Failures, collect_failures, tilted
from jaxldpc.floors.stopping_sets import all_orbits, sets_through, still_stopping
from jaxldpc.floors.traps import HARMLESS, signals, trap_weights, trapped
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES
from jaxldpc.native.randoms import random_key
from jaxldpc.values.channels import ERASURE
from jaxldpc.values.decoders import Decoder

SMALL_SHARE, LARGE_SHARE = 0.06, 0.02
"""The tilt is steered so that about these shares of frames, at most, fail in each way."""
BATCHES, KEPT = 48, 20_000
UPHILL = 0.02
"""The share of exact moves that may add a stopping set, to escape a dead end."""
QUIET_ROUNDS = 8
RISING = 1.08
"""A round is not quiet while the tilt still rises by this factor."""
TILT_GAIN, TILT_STEPS, HIGHEST_LEVEL = 0.04, (0.9, 1.1), 2.0

HOLES, HOLED_GRAPHS, HOLED_BATCHES = 0.02, 6, 8
"""A look leaves out this share of the checks, in this many ways, and decodes this many batches on each."""
FRAMES = 512
"""It then decodes this many noisy frames."""
UNDECODED = 0.05
"""Their weakening is steered so that about this share of them fail without meeting a set."""
FIRST_WEAKENING, WEAKENING_GAIN, MOST_STEP = 0.15, 0.01, 0.03

NODES_A_SECOND = 1_000_000
"""The proof's budget for each second of the time limit. It counts nodes, so that a seed fixes the matrix."""
NEGLIGIBLE = 1e-6
"""With an ε, repair goes on past s_min, to the sets that are erased at least this often."""
FLOOR_ROUNDS, LONGEST = 150, 32
SPARE_WIDTH = 8
"""Sets of this many bits past the goal are kept, to judge moves by. Punctured bits need room of their own."""


class Repair:
    """A graph under repair by sampling, changed in place, and the stopping sets known in it."""

    def __init__(self, swapper: Swapper, epsilon: float, width: int, threads: int) -> None:
        """Sets of up to ``width`` bits are kept."""
        self.swapper, self.graph, self.epsilon, self.threads = swapper, swapper.graph, epsilon, threads
        self.width, self.level = width, epsilon
        is_sent = np.arange(self.graph.n) >= swapper.punctured
        self.floor = Floor.empty(swapper.orbit, sent_bits(is_sent), width)

    def present(self, sets: np.ndarray) -> np.ndarray:
        """Which of them the graph still has."""
        return still_stopping(self.graph, sets)

    def run(self, size: int, rounds: int, budget: Budget) -> bool:
        """Work on the sets of weight under ``size``. Returns whether several rounds in a row found none."""
        quiet, record = 0, 0.0
        for _ in range(rounds):
            if quiet == QUIET_ROUNDS or budget.is_over:
                break
            record = max(record, self.level)
            self._round(size, budget)
            self.swapper.refresh()
            busy = (self.floor.weights < size).any() or self.level > RISING * record
            quiet = 0 if busy or budget.is_over else quiet + 1
        return quiet == QUIET_ROUNDS

    def sample_channel(self, frames: float, budget: Budget) -> None:
        """Add the sets that this many frames of the real channel hit. The tilt is slow to find some kinds."""
        channel = np.where(np.arange(self.graph.n) < self.swapper.punctured, 1.0, self.epsilon)
        self.floor = self.floor.joined(self._collect(channel, 1 + int(frames) // LANES, budget).sets)

    def _round(self, size: int, budget: Budget) -> None:
        graph, rng, orbit = self.graph, self.swapper.rng, self.swapper.orbit
        known = self.floor[self.present(self.floor.sets)]
        chances, wanted = known.chances(ERASURE, self.epsilon), known.weights < size
        urgency = (chances * rng.uniform(0.3, 1, len(known)))[wanted]
        members = known.sets[wanted] // orbit
        load = _charges(members.astype(np.int64), urgency, graph.n + 1)
        if orbit > 1:  # a few orbits are in every set, and would be the only ones ever tried
            load *= rng.random(load.size)
        load[np.flatnonzero(graph.bit_degrees()[::orbit] == 1)] = 0  # moving one of these seldom helps
        hit = _hitting_bits(members[np.argsort(-urgency)], load, self.swapper.moves_a_round)
        moves: list[Move] = []
        mover = np.full(graph.n + 1, SWAPS)
        for v in np.flatnonzero(hit).tolist():
            if mover[v] == SWAPS and (move := self.swapper.move(v)):
                if mover[move[2]] < SWAPS:  # each bit moves once a round, so that any swap can be undone
                    self.swapper.undo(move)
                else:
                    mover[[v, move[2]]] = len(moves)
                    moves.append(move)

        lost = chances - known.chances(ERASURE, self.epsilon) * self.present(known.sets)
        everything = known.joined(self._look(budget))
        new = everything[len(known) :]
        destroyed = _charges(mover[known.sets // orbit], lost, SWAPS)
        created = _charges(mover[new.sets // orbit], new.chances(ERASURE, self.epsilon), SWAPS)
        for move, gain in zip(moves, destroyed - created, strict=False):
            if gain < 0:
                self.swapper.undo(move)
        left = everything[self.present(everything.sets)]
        self.floor = left[np.argsort(left.weights, kind="stable")[:KEPT]]

    def _look(self, budget: Budget) -> np.ndarray:
        """Sample the graph, and steer the tilt for the next time."""
        found = self._collect(tilted(self.graph, self.level, self.swapper.punctured), BATCHES, budget)
        crowding = max(found.small / SMALL_SHARE, found.large / LARGE_SHARE)
        self.level = _steered(self.level, crowding, self.epsilon)
        return found.sets

    def _collect(self, probability: np.ndarray, batches: int, budget: Budget) -> Failures:
        key = random_key(self.swapper.rng)
        return collect_failures(self.graph, probability, batches, self.width, key, self.threads, budget)


class TrapRepair(Repair):
    """The same for trapping sets. Its ``epsilon`` is a Bhattacharyya parameter."""

    def __init__(
        self, swapper: Swapper, bhattacharyya: float, width: int, threads: int, decoder: Decoder | None = None
    ) -> None:
        """The frames are drawn from the Gaussian channel that has this parameter, for ``decoder`` too."""
        super().__init__(swapper, bhattacharyya, width, threads)
        self.decoder, can_move = decoder, np.append(swapper.movable(), False)
        self.sigma, self.weakening = (-2 * math.log(bhattacharyya)) ** -0.5, FIRST_WEAKENING

        def weigh(sets: np.ndarray) -> np.ndarray:
            """Sets that lie in the fixed shifts of a parity part would take all the work, and stay."""
            weights = trap_weights(swapper.graph, swapper.punctured, sets)
            return np.where(can_move[sets].any(1), weights, HARMLESS)

        self.floor = replace(self.floor, weigh=weigh)

    def present(self, sets: np.ndarray) -> np.ndarray:
        return self.floor.weigh(sets) <= self.width

    def _look(self, budget: Budget) -> np.ndarray:
        sets = self._through_holes(budget)
        if not budget.is_over:
            sets = np.concatenate([sets, self._from_failures(budget)])
        return sets[self.present(sets)]

    def _through_holes(self, budget: Budget) -> np.ndarray:
        graph, rng, width = self.graph, self.swapper.rng, self.width
        matrix, probability = graph.matrix(), tilted(graph, self.level, self.swapper.punctured)
        holed = (Graph.from_matrix(matrix[rng.random(matrix.shape[0]) > HOLES]) for _ in range(HOLED_GRAPHS))
        found = []
        for each in holed:
            key = random_key(rng)
            found.append(collect_failures(each, probability, HOLED_BATCHES, width, key, self.threads, budget))
            if budget.is_over:
                break
        large = float(np.mean([each.large for each in found]))
        self.level = _steered(self.level, large / LARGE_SHARE, self.epsilon)
        sets = np.concatenate([each.sets for each in found])
        # `trap_weights` counts the bits of degree 1 itself.
        sets[np.append(graph.bit_degrees() == 1, False)[sets]] = -1
        return -np.sort(-sets)

    def _from_failures(self, budget: Budget) -> np.ndarray:
        signal, key = signals(self.graph, self.weakening), random_key(self.swapper.rng)
        punctured, width = self.swapper.punctured, self.width
        found = trapped(
            self.graph, signal, self.sigma, punctured, FRAMES, width, key, self.threads, budget, self.decoder
        )
        step = WEAKENING_GAIN * np.log(max(found.large, 1 / FRAMES) / UNDECODED)
        self.weakening -= float(np.clip(step, -MOST_STEP, MOST_STEP))
        return found.sets


class Expurgated(NamedTuple):
    """A graph, and the sizes below which it has no stopping set: proved, and searched for."""

    graph: Graph
    proved_below: int
    searched_below: int


class Expurgation:
    """The removal of all stopping sets below ``s_min`` bits, by rejection or by repair, within one budget."""

    def __init__(
        self, s_min: int, budget: Budget, threads: int, progress: Callable[[str, float], None]
    ) -> None:
        self.s_min, self.budget, self.threads, self._progress = s_min, budget, threads, progress

    def report(self, stage: str) -> None:
        self._progress(stage, self.budget.done)

    def reject(self, graphs: RandomGraphs) -> Expurgated:
        while True:
            self.report(f"Drawing graphs: {graphs.drawn + 1}")
            swapper = graphs.draw(self.budget, self.report)
            graph, z = swapper.graph, swapper.orbit
            searches = (all_orbits(graph, size, 1, self.budget, z) for size in range(1, self.s_min))
            if all(found.complete and not len(found.sets) for found in searches):
                return Expurgated(graph, self.s_min, self.s_min)
            if self.budget.is_over:
                break
        raise self._out_of_time(
            f"none of {graphs.drawn:,} random graphs was proved free of them", 'use the method "repair"'
        )

    def repair(self, graphs: RandomGraphs, epsilon: float | None) -> Expurgated:
        """With ``epsilon`` it goes on to the larger sets that would show in a floor."""
        swapper = graphs.draw(self.budget, self.report)
        graph, s_min = swapper.graph, self.s_min
        goal = max(s_min, min(LONGEST, math.ceil(math.log(NEGLIGIBLE, epsilon)))) if epsilon else s_min
        width = goal + SPARE_WIDTH + (goal if swapper.punctured else 0)
        repair = Repair(swapper, epsilon or 0.5, width, self.threads)
        clear = False
        if epsilon:
            self.report("Lowering the floor")
            clear = repair.run(goal, FLOOR_ROUNDS, self.budget.within(self.budget.left / 2))
        before = graph.bits.copy()
        proved = self.prove(swapper)
        if proved < s_min:
            self.report("Sampling for larger sets")
            before, clear = graph.bits.copy(), False
            repair.floor = replace(repair.floor, weigh=sizes)  # s_min counts the punctured bits too
            if not repair.run(s_min, 10**9, self.budget):
                raise self._out_of_time(
                    f"none is left below {proved}, but larger ones remain", _advice(swapper)
                )
            if (graph.bits != before).any():  # those swaps void the proof
                proved = self.prove(swapper)
        if stuck := stuck_bits(swapper).size:
            raise unrecoverable(swapper, stuck)
        known = sizes(repair.floor.sets[repair.present(repair.floor.sets)])
        is_clear = clear and (graph.bits == before).all()
        return Expurgated(graph, proved, max(s_min, int(known.min(initial=goal)) if is_clear else 0))

    def prove(self, swapper: Swapper) -> int:
        """Search and repair one size after another, until s_min or until the next would cost too much."""
        nodes = 1
        for size in range(1, self.s_min):
            self.report(f"Proving: sets of {size} bits")
            found = all_orbits(swapper.graph, size, self.threads, self.budget, swapper.orbit)
            if not found.complete and not len(found.sets):
                return size
            if not (found.complete and _remove_exactly(swapper, found.sets, self.budget)):
                raise self._out_of_time(f"sets of {size} bits remain", _advice(swapper))
            if found.nodes * min(found.nodes / nodes, 10) > NODES_A_SECOND * self.budget.seconds:
                return size + 1
            nodes = found.nodes
        return self.s_min

    def _out_of_time(self, state: str, advice: str) -> RequirementError:
        return RequirementError(
            f"no matrix free of stopping sets below {self.s_min} was found within {self.budget.seconds:g} s: "
            f"{state}. Lower s_min, {advice}, or raise time_limit."
        )


def _remove_exactly(swapper: Swapper, sets: np.ndarray, budget: Budget) -> bool:
    """Remove ``sets``: all the graph's minimal stopping sets up to their width, one of each orbit.

    A new set has a rotation that holds the first bit of an orbit that moved, so a search from those keeps
    the list complete. Returns whether it was emptied within the budget.
    """
    graph, rng, z, size = swapper.graph, swapper.rng, swapper.orbit, sets.shape[1]
    while len(sets) and not budget.is_over:
        victim = sets[rng.integers(len(sets))]
        move = swapper.move(int(rng.choice(victim[victim >= 0])) // z)
        if move is None:
            continue
        moved = list(dict.fromkeys(move[::2]))
        involved = np.isin(sets // z, moved).any(1)
        allowance = int(involved.sum()) + int(rng.random() < UPHILL)
        found = sets_through(graph, [v * z for v in moved], size, allowance * min(size, z), budget)
        new = Floor.empty(z).joined(found.sets).sets
        if found.complete and len(new) <= allowance and (sizes(new) >= sizes(sets).min()).all():
            sets = np.concatenate([sets[~involved], new])
        else:
            swapper.undo(move)
    return not len(sets)


def _steered(level: float, crowding: float, epsilon: float) -> float:
    """The next tilt, after ``crowding`` times as many frames failed as were wanted."""
    step = np.clip(max(crowding, 1e-3) ** -TILT_GAIN, *TILT_STEPS)
    return float(np.clip(level * step, epsilon / 2, HIGHEST_LEVEL))


@kernel
def _hitting_bits(sets: np.ndarray, load: np.ndarray, count: int) -> np.ndarray:
    """For each set in turn, unless it is already hit, mark the member that has the most load."""
    chosen = np.zeros(load.size, np.bool_)
    for members in sets:
        best, hit = members[0], count == 0
        for v in members:
            hit |= chosen[v]
            best = v if v >= 0 and load[v] > load[best] else best
        if not hit:
            chosen[best], count = True, count - 1
    return chosen


@kernel
def _charges(movers: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """For each index below ``count``, the total weight of the rows that hold it. Padding is passed over."""
    total, last_row = np.zeros(count + 1), np.full(count + 1, -1)
    for i in range(len(movers)):
        for move in movers[i]:
            total[move] += weights[i] * (last_row[move] != i)
            last_row[move] = i
    return total[:count]


def _advice(swapper: Swapper) -> str:
    """A small base graph may hold a codeword that every lift by circulants keeps."""
    return "raise n" if swapper.orbit == 1 else "raise n, lower the circulant size"
