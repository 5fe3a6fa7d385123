"""Batches of 512 bit-sliced frames on the erasure channel: drawing, peeling, and counts for each frame."""

from typing import Any

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.peeling import erase, peel_until
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, aligned_rows, any_lane, load, lowest_bit, splat, store
from jaxldpc.simulation.rare.schedule import Schedule

NO_SETS = np.zeros((0, 1), np.int32)
_DIGITS = 24
_EDGES_A_TASK, _MOST_BATCHES = 100_000, 32


def batches_a_task(graph: Graph) -> int:
    return max(1, min(_MOST_BATCHES, _EDGES_A_TASK // (graph.bits.size + graph.n)))


def drawn(probability: np.ndarray, key: np.uint64, batch: int) -> np.ndarray:
    erased = aligned_rows(probability.size)
    erase(erased, probability, key, batch)
    return erased


def residues(graph: Graph, erased: np.ndarray, schedule: Schedule) -> np.ndarray:
    """Decode in place, and return the bits that each lane is left with."""
    peel_until(graph, erased, np.empty(graph.check_start.size, np.uint32), schedule.stop)
    schedule.check()
    return count_bits(erased, np.arange(graph.n))


@kernel
def count_bits(erased: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """How many of ``bits`` each lane has erased."""
    digits = np.zeros((_DIGITS, WORDS), np.uint64)
    for v in bits:
        _add(digits, load(erased, v))
    return _totals(digits)


@kernel
def count_sets(erased: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """How many of the padded ``sets`` each lane has wholly erased."""
    digits = np.zeros((_DIGITS, WORDS), np.uint64)
    for i in range(len(sets)):
        lanes = splat(-1)
        for j in range(sets.shape[1]):
            if sets[i, j] < 0 or not any_lane(lanes):
                break
            lanes &= load(erased, sets[i, j])
        _add(digits, lanes)
    return _totals(digits)


@kernel
def in_lane(erased: np.ndarray, bits: np.ndarray, lane: int, members: np.ndarray) -> int:
    """List those of ``bits`` that one lane has erased, and return how many there are."""
    size = 0
    for v in bits:
        members[size] = v
        size += is_erased(erased, v, lane)
    return size


@kernel
def is_erased(erased: np.ndarray, v: int, lane: int) -> bool:
    return (erased[v, lane >> 6] >> np.uint64(lane & 63)) & np.uint64(1) != 0


@kernel
def erase_in_lane(erased: np.ndarray, v: int, lane: int) -> None:
    erased[v, lane >> 6] |= np.uint64(1) << np.uint64(lane & 63)


@kernel
def _add(digits: np.ndarray, carry: Any) -> None:
    """Row d holds binary digit d of every lane's count."""
    d = 0
    while any_lane(carry):
        digit = load(digits, d)
        store(digits, d, digit ^ carry)
        carry &= digit
        d += 1


@kernel
def _totals(digits: np.ndarray) -> np.ndarray:
    totals = np.zeros(LANES, np.int64)
    for d in range(_DIGITS):
        for w in range(WORDS):
            lanes = digits[d, w]
            while lanes:
                totals[64 * w + lowest_bit(lanes)] += 1 << d
                lanes &= lanes - np.uint64(1)
    return totals
