"""Lower a graph's floor by edge swaps, each kept only if it destroys more than it creates.

Small sets are removed exactly, one swap at a time. Larger ones are found by sampling: a round swaps one
edge in each of the heaviest known sets, looks again, charges every new set to the swap that made it, and
undoes the swaps that lost. A set weighs ε^size, and its size counts the bits that are sent.
"""

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.construction.repair.moves import SWAPS, Move, Swapper
from jaxldpc.floors import sets as lists
from jaxldpc.floors.exhaustive import sets_through
from jaxldpc.floors.failures import Failures, collect_failures, tilted
from jaxldpc.native.kernel import kernel, random_key
from jaxldpc.native.lanes import LANES

SMALL_SHARE, LARGE_SHARE = 0.06, 0.02
"""The tilt is steered so that about these shares of frames, at most, fail in each way."""
BATCHES, KEPT = 48, 20_000
UPHILL = 0.02
"""The share of exact moves that may add a stopping set, to escape a dead end."""
QUIET_ROUNDS = 8
RISING = 1.08
"""A round is not quiet while the tilt still rises by this factor."""
TILT_GAIN, TILT_STEPS, HIGHEST_LEVEL = 0.04, (0.9, 1.1), 2.0


def remove_exactly(swapper: Swapper, sets: np.ndarray, budget: Budget) -> bool:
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
        new = swapper.representatives(found.sets)
        new = new[lists.distinct(new)]
        if found.complete and len(new) <= allowance and (lists.sizes(new) >= lists.sizes(sets).min()).all():
            sets = np.concatenate([sets[~involved], new])
        else:
            swapper.undo(move)
    return not len(sets)


class Repair:
    """A graph under repair by sampling, changed in place, and the stopping sets known in it."""

    def __init__(self, swapper: Swapper, epsilon: float, width: int, threads: int) -> None:
        self.swapper, self.graph, self.epsilon, self.threads = swapper, swapper.graph, epsilon, threads
        self.sets = np.zeros((0, width), np.int32)
        self.level = epsilon

    def sizes(self, sets: np.ndarray) -> np.ndarray:
        return (sets >= self.swapper.punctured).sum(1)

    def weights(self, sets: np.ndarray) -> np.ndarray:
        return self.epsilon ** self.sizes(sets)

    def present(self, sets: np.ndarray) -> np.ndarray:
        """Which of them the graph still has."""
        return lists.still_stopping(self.graph, sets)

    def run(self, size: int, rounds: int, budget: Budget) -> bool:
        """Work on the sets below ``size``. Returns whether several rounds in a row found none."""
        quiet, record = 0, 0.0
        for _ in range(rounds):
            if quiet == QUIET_ROUNDS or budget.is_over:
                break
            record = max(record, self.level)
            self._round(size, budget)
            self.swapper.refresh()
            busy = (self.sizes(self.sets) < size).any() or self.level > RISING * record
            quiet = 0 if busy or budget.is_over else quiet + 1
        return quiet == QUIET_ROUNDS

    def sample_channel(self, frames: float, budget: Budget) -> None:
        """Add the sets that this many frames of the real channel hit. The tilt is slow to find some kinds."""
        channel = np.where(np.arange(self.graph.n) < self.swapper.punctured, 1.0, self.epsilon)
        sets = np.concatenate([self.sets, self._collect(channel, 1 + int(frames) // LANES, budget).sets])
        self.sets = sets[lists.distinct(sets)]

    def _round(self, size: int, budget: Budget) -> None:
        graph, rng, orbit = self.graph, self.swapper.rng, self.swapper.orbit
        known = self.sets[self.present(self.sets)]
        weights, wanted = self.weights(known), self.sizes(known) < size
        urgency = (weights * rng.uniform(0.3, 1, len(known)))[wanted]
        members = known[wanted] // orbit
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

        lost = weights - self.weights(known) * self.present(known)
        everything = np.concatenate([known, self._look(budget)])
        first = lists.distinct(everything)
        new = everything[first[first >= len(known)]]
        destroyed = _charges(mover[known // orbit], lost, SWAPS)
        created = _charges(mover[new // orbit], self.weights(new), SWAPS)
        for move, gain in zip(moves, destroyed - created, strict=False):
            if gain < 0:
                self.swapper.undo(move)
        sets = everything[first][self.present(everything[first])]
        self.sets = sets[np.argsort(self.sizes(sets), kind="stable")[:KEPT]]

    def _look(self, budget: Budget) -> np.ndarray:
        """Sample the graph, and steer the tilt for the next time."""
        found = self._collect(tilted(self.graph, self.level, self.swapper.punctured), BATCHES, budget)
        crowding = max(found.small / SMALL_SHARE, found.large / LARGE_SHARE)
        self.level = steered(self.level, crowding, self.epsilon)
        return found.sets

    def _collect(self, probability: np.ndarray, batches: int, budget: Budget) -> Failures:
        width, key = self.sets.shape[1], random_key(self.swapper.rng)
        found = collect_failures(self.graph, probability, batches, width, key, self.threads, budget)
        return found._replace(sets=self.swapper.representatives(found.sets))


def steered(level: float, crowding: float, epsilon: float) -> float:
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
