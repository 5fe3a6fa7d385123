"""A list of XORs, and running it over packets.

Packets are cut into stripes, and the whole list runs on one stripe at a time, so that its rows stay in cache.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxldpc.decoding.encoding.memory import LINE_BYTES, copy_bytes, fence, prefetch, stream_line
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import aligned_rows, load, splat, store

_STRIPE_VECTORS = 4
"""A vector is one cache line."""
_TERMS_AHEAD, _ROWS_AHEAD = 32, 12
"""How far ahead memory is asked for. A long code's rows are scattered beyond the cache."""


class Sums(NamedTuple):
    """In turn, row ``targets[i]`` becomes the XOR of the next ``sizes[i]`` rows of ``terms``."""

    targets: np.ndarray
    sizes: np.ndarray
    terms: np.ndarray

    @classmethod
    def joined(cls, *parts: "Sums") -> "Sums":
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    @property
    def xors(self) -> int:
        return self.terms.size - int(np.count_nonzero(self.sizes))


class Schedule(NamedTuple):
    """Sums over ``rows`` rows: one for each bit, and then scratch. A row that nothing sets is zero."""

    sums: Sums
    rows: int

    def run(self, given: np.ndarray, rows: np.ndarray, bits: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """These ``rows`` of ``given`` are those ``bits``. Returns every bit, zero unless ``wanted``."""
        result = _aligned((wanted.size, *given.shape[1:]), given.dtype)
        width = result.nbytes // wanted.size
        if not width:
            return result
        vectors = min(_STRIPE_VECTORS, -(-width // LINE_BYTES))
        work = aligned_rows(self.rows * vectors)
        source, target = _as_bytes(np.ascontiguousarray(given), width), _as_bytes(result, width)
        stripe, kept = _as_bytes(work, vectors * LINE_BYTES), np.flatnonzero(wanted)
        source, solved = _read_only(source), _read_only(stripe)
        target[~wanted] = 0
        for first in range(0, width, stripe.shape[1]):
            _copy(source, first, rows, stripe, 0, bits)
            _run(self.sums, work, vectors)
            if width % LINE_BYTES:
                _copy(solved, 0, kept, target, first, kept)
            else:
                _stream(stripe, kept, target, first)
        return result


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that starts on a cache line, so that its stripes need not share any."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % LINE_BYTES
    return raw[skip : skip + size].view(dtype).reshape(shape)


def _as_bytes(array: np.ndarray, width: int) -> np.ndarray:
    return array.reshape(-1).view(np.uint8).reshape(-1, width)


def _read_only(array: np.ndarray) -> np.ndarray:
    """A view. One compiled kernel then serves arrays of both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


@kernel
def _run(sums: Sums, work: np.ndarray, vectors: int) -> None:
    targets, sizes, terms = sums
    last, row_bytes = np.uint64(0), vectors * LINE_BYTES
    for i in range(targets.size):
        first, last = last, last + sizes[i]
        ahead = np.uint64(_TERMS_AHEAD if last + _TERMS_AHEAD < terms.size else 0)
        later = targets[min(i + _ROWS_AHEAD, targets.size - 1)]
        for j in range(vectors):
            total = splat(0)
            for p in range(first, last):
                prefetch(work, terms[p + ahead] * row_bytes + j * LINE_BYTES)
                total ^= load(work, terms[p] * vectors + j)
            prefetch(work, later * row_bytes + j * LINE_BYTES)
            store(work, targets[i] * vectors + j, total)


@kernel
def _copy(
    source: np.ndarray, start: int, rows: np.ndarray, target: np.ndarray, to: int, places: np.ndarray
) -> None:
    """Copy a stripe from these ``rows`` at byte ``start``, to those ``places`` at byte ``to``."""
    count = min(source.shape[1] - start, target.shape[1] - to)
    for i in range(rows.size):
        later = min(i + _ROWS_AHEAD, rows.size - 1)
        for byte in range(0, count, LINE_BYTES):
            prefetch(source, rows[later] * source.shape[1] + start + byte)
            prefetch(target, places[later] * target.shape[1] + to + byte)
        copy_bytes(target, places[i] * target.shape[1] + to, source, rows[i] * source.shape[1] + start, count)


@kernel
def _stream(stripe: np.ndarray, rows: np.ndarray, target: np.ndarray, to: int) -> None:
    """Copy these ``rows`` out to packets of whole cache lines, and leave the cache to the stripe."""
    count = min(stripe.shape[1], target.shape[1] - to)
    for row in rows:
        for byte in range(0, count, LINE_BYTES):
            stream_line(target, row * target.shape[1] + to + byte, stripe, row * stripe.shape[1] + byte)
    fence()
