"""From a triangle to the XORs that solve it.

1. Each pivot gets the sum of its check's bits that no inactive bit affects. Many are then done.
2. The others get a draft, as if the inactive bits were zero, where the core needs one.
3. The drafts leave a syndrome in the core's checks, and the core's inverse turns it into the inactive bits.
4. The pivots add the terms that they still lack.
"""

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.codes import echelon
from jaxldpc.codes.elimination import Eliminator
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu import inactivation
from jaxldpc.decoding.cpu.inactivation import Triangle, clear_determined, core_of, triangle_of
from jaxldpc.decoding.encoding.xors import Schedule, Sums
from jaxldpc.native.kernel import kernel

NO_ROW = -1
_TABLES = 8
"""The tables of sums that are in use at once. Together they should fit the cache."""
_BYTES_AN_ENTRY = 2
"""The most that an entry of a large core's inverse takes, as it becomes sums and those are joined."""


def recovery(graph: Graph, erased: np.ndarray, inactivate: bool) -> tuple[Schedule, np.ndarray]:
    """The XORs that recover all that the decoder can, and the bits that are then known."""
    triangle, unknown, eliminator = triangle_of(graph, erased, inactivate), erased.copy(), Eliminator()
    core = core_of(graph, triangle)
    reduced = core.copy()
    leads = eliminator.reduce(reduced, triangle.inactive.size)
    clear_determined(graph, triangle, reduced, leads, unknown)
    return schedule_of(graph, triangle, core, leads, eliminator), ~unknown


def schedule_of(
    graph: Graph, triangle: Triangle, core: np.ndarray, leads: np.ndarray, eliminator: Eliminator
) -> Schedule:
    """Solve for the pivots, and for the inactive bits at the core's independent columns ``leads``.

    The other inactive bits count as known, at whatever value they hold.
    """
    checks, pivots, inactive, n = triangle.checks, triangle.pivots, triangle.inactive[leads], graph.n
    bits, affected = np.arange(n), np.zeros(n, bool)
    if not inactive.size:
        return Schedule(_check_sums(graph, checks, pivots, pivots, bits, False), n)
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
    sums = Sums.joined(
        _check_sums(graph, checks, pivots, pivots, settled, False),
        _check_sums(graph, checks[early], pivots[early], drafts, drafted, True),
        _check_sums(graph, core_checks, syndromes, syndromes, np.maximum(settled, drafted), False),
        _product(inverse, syndromes, inactive, first_table, span),
        _check_sums(graph, checks[late], pivots[late], pivots[late], unsettled, True),
    )
    return Schedule(sums, int(first_table) + (_TABLES << span))


def _inverse(core: np.ndarray, leads: np.ndarray, eliminator: Eliminator) -> tuple[np.ndarray, np.ndarray]:
    """Independent rows of the core, and for each a packed row of the leads that its syndrome adds to."""
    if _BYTES_AN_ENTRY * leads.size**2 > inactivation.MAX_CORE_BYTES:
        raise InputError(inactivation.TOO_DENSE)
    rows = np.flatnonzero(core.any(1))
    both = echelon.transpose_beside_identity(core, rows, leads)
    independent = eliminator.reduce(both, rows.size)
    echelon.clear_above(both, independent, eliminator.spend)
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
) -> Sums:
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
    return Sums(sums.targets, sums.sizes, sums.terms[:at])


@kernel
def _product(
    matrix: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first_table: int, span: int
) -> Sums:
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
    return Sums(targets[:count], sizes[:count], terms[:at])


@kernel
def _blank(sums: int, terms: int) -> Sums:
    return Sums(np.empty(sums, np.uint32), np.empty(sums, np.uint32), np.empty(terms, np.uint32))
