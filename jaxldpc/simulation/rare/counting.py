"""Counts for each of 512 bit-sliced frames."""

from typing import Any

import numpy as np

from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, any_lane, load, lowest_bit, splat, store

_DIGITS = 24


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
