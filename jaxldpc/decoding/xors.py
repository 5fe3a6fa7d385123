"""Programs of XORs that encode or recover packets: making one from a triangle, and running it.

1. Each pivot gets the sum of its check's bits that no inactive bit affects. Many are then done.
2. The others get a draft, as if the inactive bits were zero, where the core needs one.
3. The drafts leave a syndrome in the core's checks, and the core's inverse turns it into the inactive bits.
4. The pivots add the terms that they still lack.

Packets are cut into stripes, and the whole program runs on one at a time, so that its rows stay in cache.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.codes import echelon, inactivation
from jaxldpc.codes.echelon import Eliminator
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.inactivation import Triangle, clear_determined, core_of, triangle_of
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import (
    LINE_BYTES,
    aligned_rows,
    copy_bytes,
    fence,
    load,
    prefetch,
    splat,
    store,
    stream_line,
)

_STRIPE_VECTORS = 4
"""A vector is one cache line."""
_TERMS_AHEAD, _ROWS_AHEAD = 32, 12
"""How far ahead memory is asked for. A long code's rows are scattered beyond the cache."""
NO_ROW = -1
_TABLES = 8
"""The tables of sums that are in use at once. Together they should fit the cache."""
_BYTES_AN_ENTRY = 2
"""The most that an entry of a large core's inverse takes, as it becomes sums and those are joined."""


class RowSums(NamedTuple):
    """In turn, row ``targets[i]`` becomes the XOR of the next ``sizes[i]`` rows of ``terms``."""

    targets: np.ndarray
    sizes: np.ndarray
    terms: np.ndarray

    @classmethod
    def joined(cls, *parts: "RowSums") -> "RowSums":
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    @property
    def xors(self) -> int:
        return self.terms.size - int(np.count_nonzero(self.sizes))


class XorProgram(NamedTuple):
    """Sums over ``rows`` rows: one for each bit, and then scratch. A row that nothing sets is zero."""

    sums: RowSums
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
def _run(sums: RowSums, work: np.ndarray, vectors: int) -> None:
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


def recovery(graph: Graph, erased: np.ndarray, inactivate: bool) -> tuple[XorProgram, np.ndarray]:
    """The XORs that recover all that the decoder can, and the bits that are then known."""
    triangle, unknown, eliminator = triangle_of(graph, erased, inactivate), erased.copy(), Eliminator()
    core = core_of(graph, triangle)
    reduced = core.copy()
    leads = eliminator.reduce(reduced, triangle.inactive.size)
    clear_determined(graph, triangle, reduced, leads, unknown)
    return program_of(graph, triangle, core, leads, eliminator), ~unknown


def program_of(
    graph: Graph, triangle: Triangle, core: np.ndarray, leads: np.ndarray, eliminator: Eliminator
) -> XorProgram:
    """Solve for the pivots, and for the inactive bits at the core's independent columns ``leads``.

    The other inactive bits count as known, at whatever value they hold.
    """
    checks, pivots, inactive, n = triangle.checks, triangle.pivots, triangle.inactive[leads], graph.n
    bits, affected = np.arange(n), np.zeros(n, bool)
    if not inactive.size:
        return XorProgram(_check_sums(graph, checks, pivots, pivots, bits, False), n)
    picked, inverse = _inverse(core, leads, eliminator)
    core_checks, feeds_core = triangle.spare[picked], np.zeros(graph.check_start.size - 1, bool)
    affected[inactive], feeds_core[core_checks] = True, True
    _spread(graph.check_start, graph.bits, checks, pivots, affected)
    _spread(graph.bit_start, graph.checks, pivots[::-1].copy(), checks[::-1].copy(), feeds_core)
    late = affected[pivots]
    early = late & feeds_core[checks]

    first_syndrome = n + np.count_nonzero(early)
    first_table = first_syndrome + inactive.size
    drafts, syndromes = np.arange(n, first_syndrome), np.arange(first_syndrome, first_table)
    settled, unsettled = np.where(affected, NO_ROW, bits), np.where(affected, bits, NO_ROW)
    drafted = np.full(n, NO_ROW)
    drafted[pivots[early]] = drafts
    span = _table_span(inactive.size)
    sums = RowSums.joined(
        _check_sums(graph, checks, pivots, pivots, settled, False),
        _check_sums(graph, checks[early], pivots[early], drafts, drafted, True),
        _check_sums(graph, core_checks, syndromes, syndromes, np.maximum(settled, drafted), False),
        _product(inverse, syndromes, inactive, first_table, span),
        _check_sums(graph, checks[late], pivots[late], pivots[late], unsettled, True),
    )
    return XorProgram(sums, int(first_table) + (_TABLES << span))


def _inverse(core: np.ndarray, leads: np.ndarray, eliminator: Eliminator) -> tuple[np.ndarray, np.ndarray]:
    """Independent rows of the core, and for each a packed row of the leads that its syndrome adds to."""
    if _BYTES_AN_ENTRY * leads.size**2 > inactivation.MAX_CORE_BYTES:
        raise InputError(inactivation.TOO_DENSE)
    rows = np.flatnonzero(core.any(1))
    both = echelon.transpose_beside_identity(core, rows, leads)
    independent = eliminator.reduce(both, rows.size)
    eliminator.clear_above(both, independent)
    return rows[independent], both[:, echelon.words(rows.size) :].copy()


def _table_span(size: int) -> int:
    """A table of the sums of s rows takes 2ˢ XORs to fill, and then does the work of s with one."""
    return min(range(1, echelon.BYTE + 1), key=lambda span: (2**span + size) / span)


@kernel
def _spread(
    start: np.ndarray, members: np.ndarray, groups: np.ndarray, heads: np.ndarray, marked: np.ndarray
) -> None:
    """In turn, mark each group's head if any of its members is marked."""
    for i in range(groups.size):
        found = False
        for p in range(start[groups[i]], start[groups[i] + 1]):
            found |= marked[members[p]]
        marked[heads[i]] = found


@kernel
def _check_sums(
    graph: Graph,
    checks: np.ndarray,
    owners: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    with_owner: bool,
) -> RowSums:
    """Each target sums the ``rows`` of its check's bits, but its owner gives its own row or none."""
    edges = 0
    for c in checks:
        edges += int(np.int64(graph.check_start[c + 1] - graph.check_start[c]))
    sums, at = _blank(checks.size, edges + 1), 0
    for i in range(checks.size):
        first, own = at, owners[i] if with_owner else NO_ROW
        for p in range(graph.check_start[checks[i]], graph.check_start[checks[i] + 1]):
            v = graph.bits[p]
            row = own if v == owners[i] else rows[v]
            sums.terms[at] = row
            at += row != NO_ROW
        sums.targets[i], sums.sizes[i] = targets[i], at - first
    return RowSums(sums.targets, sums.sizes, sums.terms[:at])


@kernel
def _product(
    matrix: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first_table: int, span: int
) -> RowSums:
    """Output j sums the inputs i with a 1 at ``matrix[i, j]``, by the method of four Russians.

    Each ``span`` inputs have a table of their sums, of which only the entries in use are filled.
    """
    size, step = inputs.size, _TABLES * span
    rounds, entries = (size + step - 1) // step, _TABLES << span
    sums = _blank(rounds * (entries + size), rounds * (2 * entries + (_TABLES + 1) * size))
    targets, sizes, terms = sums
    places, picks = np.empty(entries, np.int64), np.empty((size, _TABLES), np.int64)
    count = at = 0
    for first in range(0, size, step):
        for slot in range(entries):
            places[slot] = NO_ROW
        for table in range(_TABLES):
            low = first + table * span
            for j in range(size):
                slot, row = table << span, NO_ROW
                for i in range(low, min(low + span, size)):
                    if not echelon.entry(matrix, i, j):
                        continue
                    slot += 1 << (i - low)
                    if row == NO_ROW:
                        places[slot] = inputs[i]
                    elif places[slot] == NO_ROW:
                        places[slot] = first_table + slot
                        targets[count], sizes[count], count = places[slot], 2, count + 1
                        terms[at], terms[at + 1], at = row, inputs[i], at + 2
                    row = places[slot]
                picks[j, table] = row
        for j in range(size):
            begin = at
            if first:
                terms[at], at = outputs[j], at + 1
            for table in range(_TABLES):
                if picks[j, table] != NO_ROW:
                    terms[at], at = picks[j, table], at + 1
            if first and at == begin + 1:  # these tables add nothing to it
                at = begin
            else:
                targets[count], sizes[count], count = outputs[j], at - begin, count + 1
    return RowSums(targets[:count], sizes[:count], terms[:at])


@kernel
def _blank(sums: int, terms: int) -> RowSums:
    return RowSums(np.empty(sums, np.uint32), np.empty(sums, np.uint32), np.empty(terms, np.uint32))
