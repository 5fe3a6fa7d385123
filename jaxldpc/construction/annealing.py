"""Choose a protograph by simulated annealing, on the cost of its lift's waterfall.

A protograph here is an array of 0 and 1, checks by bits, whose first columns are the punctured ones. A large
graph is a lift of a smaller protograph: `size_for` chooses its size, and `trimmed` cuts the lift to fit.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.codes import echelon
from jaxldpc.codes.graph import Graph, index_checks
from jaxldpc.construction.permanents import unavoidable_floor
from jaxldpc.construction.waterfall import DAMPING, POINTS, Stalls, Waterfall, first_order, solve
from jaxldpc.native.floats import get, put
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import below, random_key
from jaxldpc.values.shape import Shape

HOT, COLD = 0.06, 0.004
"""Temperatures in log P, over √n/columns, which is about how the effect of one step grows."""
EDGE_STEPS_AN_EPOCH = 20_000
"""Between looks at the clock. Each epoch solves its messages afresh, so that none stays on a stale branch."""
SINGULAR_COST = 0.15
"""In log P, if the rows are dependent on the sent columns, so that no order has an invertible parity. It only
breaks near ties: a check on punctured bits alone does that, and can be worth far more."""
CEILING, STEERING, LOWEST_SHARE = -6.0, 0.5, 0.25
"""Past its threshold every protograph fails alike, and the cost shows no way down. So ε is lowered, by up to
this share, for as long as the waterfall's log would be above the ceiling."""
STEEPNESS = 3.0
"""About d log P/dε there, over √(n/(ε(1 − ε)))."""
UNSETTLED = 0.02
"""A cost is not believed if a mean is further than this from its goal."""
DRAWS_A_STEP = 300
"""Most changes are dropped on their first-order cost, which is hundreds of times quicker than solving."""
CONFIRMATIONS = 3
"""A step is solved this many times before it is taken, each time from better messages."""

FEWEST_ROWS, MOST_ROWS, SPARE_ROWS = 12, 24, 3
"""A protograph needs a few more rows than its highest degree, and anneals slowly with many more."""
FEWEST_COLUMNS, MOST_COLUMNS = 24, 160
SLACK = 1.5
"""It may have this many times the columns that it needs, to fit the graph better."""
WHOLE_COLUMNS = 54
"""A graph of up to this many sent columns is its own protograph."""
PUNCTURED_DEGREE = 6
ATTEMPTS = 30


class Caps(NamedTuple):
    """A `Shape`'s limits as plain numbers, which a kernel can take."""

    var_degree: int
    check_degree: int
    degree_one: bool
    """Whether a sent column may have degree 1."""
    heaviest: int = 0
    """The codewords that no cyclic lift avoids have a cost up to this weight. It is 0 for other lifts."""
    edges: int = 2**62
    least_degree: int = 2
    """Of a column that is no leaf."""

    @classmethod
    def of(cls, shape: Shape, heaviest: int = 0) -> "Caps":
        limits = shape.limits
        return cls(*limits.max_degrees, limits.least_degree == 1, heaviest, shape.edges, shape.least_degree)


class Annealed(NamedTuple):
    cost: float
    """About log P. Far above the ceiling it is extrapolated, and may be positive."""
    base: np.ndarray


def graph_of(base: np.ndarray) -> Graph:
    return Graph.of(base.sum(1), np.nonzero(base)[1], base.shape[1])


def size_for(sent: int, information: int, max_var_degree: int, max_check_degree: int) -> tuple[int, int]:
    """The sent and information columns of a protograph that anneals quickly, and whose lift fits a graph."""
    rows = np.clip(max_var_degree + SPARE_ROWS, FEWEST_ROWS, MOST_ROWS)
    needed = int(np.clip(rows * sent / (sent - information), FEWEST_COLUMNS, MOST_COLUMNS))
    most = int(SLACK * needed)
    if sent <= max(most, WHOLE_COLUMNS):
        return sent, information

    def scaled(columns: int) -> tuple[int, int]:
        fewest_rows = max(math.ceil(2 * columns / max_check_degree), 2)
        return columns, int(np.clip(round(columns * information / sent), 1, columns - fewest_rows))

    def misfit(size: tuple[int, int]) -> int:
        copies = math.ceil(sent / size[0])
        return copies * size[0] - sent + abs(copies * (size[0] - size[1]) - (sent - information))

    return min(map(scaled, range(min(needed, sent // 2), most + 1)), key=misfit)


def random_start(shape: Shape, caps: Caps, rng: np.random.Generator) -> np.ndarray | None:
    """A legal protograph of low degrees, if one is found."""
    for highest in range(min(PUNCTURED_DEGREE, caps.var_degree, shape.rows), 1, -1):
        for attempt in range(ATTEMPTS):
            ones = shape.punctured * (attempt % 2 == 0) if caps.degree_one else 0
            base = _filled(shape.rows, _degrees(shape, highest, ones, caps), rng)
            if legal(base, shape.punctured, caps):
                return base
    return None


def _degrees(shape: Shape, highest: int, ones: int, caps: Caps) -> np.ndarray:
    """The punctured columns, those of degree 1, and then as many of degree 3 as is usual and fits."""
    degrees = np.full(shape.punctured + shape.sent, 2)
    degrees[: shape.punctured] = highest
    degrees[shape.punctured : shape.punctured + ones] = 1
    room = shape.rows * caps.check_degree - degrees.sum()
    threes = min(shape.sent - ones - shape.rows // 2, room) if highest > 2 else 0
    degrees[degrees.size - max(threes, 0) :] = 3
    return degrees


def _filled(rows: int, degrees: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each column takes the emptiest rows, roughly."""
    base, blur = np.zeros((rows, degrees.size), np.int64), rng.choice([1, 2, 4])
    for v, degree in enumerate(degrees):
        base[np.argsort(base.sum(1) + blur * rng.random(rows))[:degree], v] = 1
    return base


def trimmed(lift: Graph, punctured: int, sent: int, rng: np.random.Generator) -> Graph:
    """With exactly ``sent`` sent bits, which follow the punctured ones, and no check of degree 1."""
    matrix, is_kept = lift.matrix(), np.ones(lift.n, bool)
    for _ in range(lift.n - punctured - sent):
        is_needed = matrix.T @ (matrix @ is_kept.astype(int) <= 2).astype(int) > 0
        surplus = punctured + np.flatnonzero(is_kept[punctured:])
        spare = surplus[~is_needed[surplus]]
        is_kept[rng.choice(spare if spare.size else surplus)] = False
    matrix = matrix[:, is_kept]
    return Graph.from_matrix(matrix[np.diff(matrix.indptr) > 1])


def anneal(
    base: np.ndarray,
    waterfall: Waterfall,
    caps: Caps,
    rng: np.random.Generator,
    budget: Budget,
    reheat: float = 1.0,
    stop: threading.Event | None = None,
    is_free: np.ndarray | None = None,
) -> Annealed:
    """The cheapest protograph that is reached from ``base``, which must be legal.

    ``reheat`` multiplies the first temperature. With ``is_free``, only those cells change.
    """
    base, best = base.copy(), Annealed(math.inf, base.copy())
    is_free = np.ones(base.shape, bool) if is_free is None else is_free
    steps = 1 + EDGE_STEPS_AN_EPOCH // int(base.sum())
    scale = math.sqrt(waterfall.copies / (base.shape[1] - waterfall.punctured))
    epsilon, n = waterfall.epsilon, waterfall.copies * (base.shape[1] - waterfall.punctured)
    slope = STEEPNESS * math.sqrt(n / (epsilon * (1 - epsilon)))
    done = 0.0
    while True:
        stalls = Stalls(graph_of(base), waterfall)
        cost = _cost(stalls.log_total, base, waterfall, caps)
        lowered = epsilon - waterfall.epsilon
        extrapolated = max(cost, CEILING) + slope * lowered if lowered else cost
        steered = waterfall.epsilon + STEERING * (CEILING - stalls.log_total) / slope
        steered = min(max(steered, LOWEST_SHARE * epsilon), epsilon)
        if stalls.log_total > CEILING / 2 and steered < waterfall.epsilon:
            waterfall = waterfall._replace(epsilon=steered)
            continue
        if extrapolated < best.cost and stalls.miss < UNSETTLED:
            best = Annealed(extrapolated, base.copy())
        if done >= 1 or (stop and stop.is_set()):
            return best
        temperature = scale * (reheat * HOT) ** (1 - done) * COLD**done
        state = stalls.lowest, stalls.u, stalls.messages, stalls.shares, stalls.log_total, cost
        _walk(base, is_free, waterfall, caps, *state, temperature, random_key(rng), steps)
        waterfall = waterfall._replace(epsilon=steered)
        done = budget.done


@kernel
def _walk(
    base: np.ndarray,
    is_free: np.ndarray,
    waterfall: Waterfall,
    caps: Caps,
    lowest: float,
    u: np.ndarray,
    messages: np.ndarray,
    shares: np.ndarray,
    log_total: float,
    cost: float,
    temperature: float,
    key: np.uint64,
    steps: int,
) -> None:
    """Metropolis steps on ``base``, in place. Each exchanges two sockets' bits, as `Stalls` describes."""
    checks, bits = _sockets(base)
    scratch = np.empty(POINTS, np.float32)
    for draw in range(DRAWS_A_STEP * steps):
        p, q = below(key, 3 * draw, bits.size), below(key, 3 * draw + 1, bits.size)
        if not _exchangeable(base, checks[p], bits[p], checks[q], bits[q]):
            continue
        if not _are_free(is_free, checks[p], bits[p], checks[q], bits[q]):
            continue
        uniform = (below(key, 3 * draw + 2, 2**30) + 1) / 2**30
        highest = cost - temperature * math.log(uniform)
        if first_order(waterfall, messages, shares, p, q, scratch) > highest - log_total + temperature:
            continue
        trial = _exchanged(base, checks[p], bits[p], checks[q], bits[q])
        if not legal(trial, waterfall.punctured, caps):
            continue
        graph, trial_messages = _carried(base, trial, messages)
        trial_u, logs, miss = u.copy(), np.zeros(POINTS), np.inf
        for _ in range(CONFIRMATIONS):
            logs, miss, _drift = solve(graph, waterfall, lowest, trial_u, trial_messages, DAMPING)
            if _log_sum(logs) > highest:
                break
        trial_total = _log_sum(logs)
        if trial_total <= highest and miss < UNSETTLED:
            trial_cost = _cost(trial_total, trial, waterfall, caps)
            if trial_cost <= highest:
                _copy(trial, base)
                u, messages, log_total, cost = trial_u, trial_messages, trial_total, trial_cost
                for k in range(POINTS):
                    shares[k] = math.exp(logs[k] - log_total)
                checks, bits = _sockets(base)
        steps -= 1
        if not steps:
            return


@kernel
def _cost(log_total: float, base: np.ndarray, waterfall: Waterfall, caps: Caps) -> float:
    """With the codewords that no cyclic lift avoids, and the preference for an invertible parity."""
    cost, punctured = log_total, waterfall.punctured
    if caps.heaviest:
        floor = waterfall.copies * unavoidable_floor(base, punctured, waterfall.epsilon, caps.heaviest)
        cost = float(np.logaddexp(cost, np.log(waterfall.floor_weight * floor)))
    return cost + SINGULAR_COST * (_sent_rank(base, punctured) < len(base))


@kernel
def _sent_rank(base: np.ndarray, punctured: int) -> int:
    m, n = base.shape
    rows = np.zeros((m, echelon.words(n)), np.uint64)
    for c in range(m):
        for v in range(punctured, n):
            rows[c, v // 64] |= np.uint64(base[c, v]) << np.uint64(v % 64)
    return int(echelon.reduce_at_once(rows, n).size)


@kernel
def _sockets(base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each socket's check and bit, in the order of the messages, with −1 for none."""
    m, n = base.shape
    edges = int(base.sum())
    checks, bits, p = np.full(edges + n + m + 1, -1), np.full(edges + n + m + 1, -1), 0
    for v in range(n):
        bits[edges + v] = v
    for c in range(m):
        checks[edges + n + c] = c
        for v in range(n):
            if base[c, v]:
                checks[p], bits[p], p = c, v, p + 1
    return checks, bits


@kernel
def _exchangeable(base: np.ndarray, c: int, v: int, d: int, w: int) -> bool:
    """Whether turning (c, v) and (d, w) into (c, w) and (d, v) changes something, and repeats no edge."""
    repeats = (min(c, w) >= 0 and base[c, w] == 1) or (min(d, v) >= 0 and base[d, v] == 1)
    return c != d and v != w and not repeats


@kernel
def _are_free(is_free: np.ndarray, c: int, v: int, d: int, w: int) -> bool:
    free = True
    for check, bit in ((c, v), (d, w), (c, w), (d, v)):
        free &= min(check, bit) < 0 or is_free[check, bit]
    return free


@kernel
def _exchanged(base: np.ndarray, c: int, v: int, d: int, w: int) -> np.ndarray:
    result = base.copy()
    for check, bit, entry in ((c, v, 0), (d, w, 0), (c, w, 1), (d, v, 1)):
        if min(check, bit) >= 0:
            result[check, bit] = entry
    return result


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Assigning a slice would take seconds longer to compile."""
    for c in range(source.shape[0]):
        for v in range(source.shape[1]):
            target[c, v] = source[c, v]


@kernel
def legal(base: np.ndarray, punctured: int, caps: Caps) -> bool:
    """Whether it keeps the linear limits of `Shape.excesses`, which a kernel cannot call, and two more.

    No row may have two leaves, and peeling must find the punctured columns. Any sent column may be a leaf.
    """
    m, n = base.shape
    degrees = np.zeros(n, np.int64)
    for c in range(m):
        degree = 0
        for v in range(n):
            degrees[v] += base[c, v]
            degree += base[c, v]
        if not 2 <= degree <= caps.check_degree:
            return False
    if degrees.sum() > caps.edges:
        return False
    # A check with a degree-1 bit protects nothing when that bit is erased. The others are the core.
    core_degrees = np.zeros(n, np.int64)
    for c in range(m):
        ones = 0
        for v in range(n):
            ones += base[c, v] and degrees[v] == 1
        if ones > 1:
            return False
        for v in range(n):
            core_degrees[v] += base[c, v] and not ones
    for v in range(n):
        may_be_one = caps.degree_one and v >= punctured
        if degrees[v] > caps.var_degree or not (
            core_degrees[v] >= caps.least_degree or (degrees[v] == 1 and may_be_one)
        ):
            return False
    return _recoverable(base, punctured)


@kernel
def _recoverable(base: np.ndarray, punctured: int) -> bool:
    """Whether peeling finds the punctured columns when all the others are known."""
    erased, left = np.ones(punctured, np.bool_), punctured
    for _ in range(punctured):
        for c in range(base.shape[0]):
            count = last = 0
            for v in range(punctured):
                if base[c, v] and erased[v]:
                    count, last = count + 1, v
            if count == 1:
                erased[last], left = False, left - 1
    return left == 0


@kernel
def _carried(old: np.ndarray, new: np.ndarray, messages: np.ndarray) -> tuple[Graph, np.ndarray]:
    """The graph of ``new``, with the messages of ``old``. A new edge starts from its bit's spare socket."""
    m, n = new.shape
    edges, old_edges = 0, len(messages) - n - m - 1
    check_start, bit_start = np.zeros(m + 1, np.uint32), np.zeros(n + 1, np.uint32)
    bits, sockets, p = np.empty(old_edges + 1, np.uint32), np.empty(old_edges + 1, np.int64), 0
    for c in range(m):
        for v in range(n):
            if new[c, v]:
                bits[edges], sockets[edges] = v, p if old[c, v] else old_edges + v
                bit_start[v + 1] += 1
                edges += 1
            p += old[c, v]
        check_start[c + 1] = edges
    for v in range(n):
        bit_start[v + 1] += bit_start[v]
    graph = Graph(check_start, bits[:edges], bit_start, np.empty(edges, np.uint32))
    index_checks(graph)
    carried = np.zeros((edges + n + m + 1, 4, POINTS), np.float32)
    for p in range(len(carried)):
        source = sockets[p] if p < edges else p - edges + old_edges
        for row in range(4):
            put(carried, 4 * p + row, get(messages, 4 * source + row))
    return graph, carried


@kernel
def _log_sum(logs: np.ndarray) -> float:
    result = -np.inf
    for log in logs:
        result = np.logaddexp(result, log)
    return result
