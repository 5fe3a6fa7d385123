"""From a list of checks or sums, to be taken in turn, to a few loops over tables.

Those that do not depend on each other form a layer, and are taken at once. In a quasi-cyclic matrix with one
shift a block, a layer is one or more whole block rows. Larger blocks make longer loops, and no more code.
"""

import sys
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.decoding.xors import XorProgram
from jaxldpc.native.kernel import kernel

_MOST_LOOPS = 4
"""Each is compiled apart, so this bounds the time to compile, whatever the matrix."""
_LEAST_SAVING = 0.08
"""The share of the work that one more loop must save."""
_STEP_COST = 32
"""What it costs to take a step, in entries of a table."""
_MOST_WIDTH = 32
"""So that a step's numbers stay in the cache."""
_USUAL_SIZES = 8
_LEAST_DEGREE = 2
"""So that every entry has another beside it, if only padding."""
_MOST_ENTRIES = 5 * valid.MAX_EDGES


class Lists(NamedTuple):
    """List i is ``rows[start[i]:start[i + 1]]``."""

    start: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, sizes: np.ndarray, rows: np.ndarray) -> "Lists":
        return cls(np.append(0, np.cumsum(sizes, dtype=np.int64)), rows.astype(np.int64))


class Loop(NamedTuple):
    """Each step takes several lists at once."""

    members: np.ndarray
    """Steps by width: which lists. Padding is −1."""
    rows: np.ndarray
    """Steps by degree by width: their rows. Padding is past the last row, and distinct within a step."""


class TracedProgram(NamedTuple):
    """An encoder's `XorProgram`, whose sums are taken a layer at a time.

    It takes JAX from `sys.modules`: only a tracer leads here, and encoding on the host must not need JAX.
    """

    rows: int
    loops: list[tuple[np.ndarray, np.ndarray]]
    """For each step of each loop, the rows that it sets, and the terms of each."""

    @classmethod
    def of(cls, program: XorProgram) -> "TracedProgram":
        sums, rows = program
        terms, targets = Lists.of(sums.sizes, sums.terms), Lists.of(np.ones_like(sums.sizes), sums.targets)
        steps = [
            (np.where(loop.members < 0, rows, targets.rows[loop.members]).astype(np.int32), loop.rows)
            for loop in loops(terms, layer_numbers(terms, targets, rows), rows)
        ]
        return cls(rows, steps)

    def run(self, data: Any, information: np.ndarray) -> Any:
        """Every row, from the data in these."""
        run = sys.modules["jax"].jit(_run, static_argnums=0)
        return run(self.rows, self.loops, information.astype(np.int32), data)


def _run(rows: int, loops: list[tuple[Any, Any]], information: Any, data: Any) -> Any:
    jax = sys.modules["jax"]

    def add(work: Any, step: tuple[Any, Any]) -> tuple[Any, None]:
        targets, terms = step
        values = work.at[terms].get(mode="fill", fill_value=0)
        return work.at[targets].set(jax.numpy.bitwise_xor.reduce(values), mode="drop"), None

    work = jax.numpy.zeros_like(data, shape=(rows, *data.shape[1:])).at[information].set(data)
    for steps in loops:
        work, _ = jax.lax.scan(add, work, steps)
    return work


@kernel
def layer_numbers(reads: Lists, writes: Lists, rows: int) -> np.ndarray:
    """For each operation, the first layer in which it gives what it would give if all were taken in turn."""
    layers = np.zeros(reads.start.size - 1, np.int64)
    readable, writable = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    for i in range(layers.size):
        read = reads.rows[reads.start[i] : reads.start[i + 1]]
        written = writes.rows[writes.start[i] : writes.start[i + 1]]
        for row in read:
            layers[i] = max(layers[i], readable[row])
        for row in written:
            layers[i] = max(layers[i], writable[row])
        for row in read:
            writable[row] = max(writable[row], layers[i] + 1)
        for row in written:
            readable[row] = writable[row] = layers[i] + 1
    return layers


def loops(lists: Lists, layers: np.ndarray, rows: int) -> tuple[Loop, ...]:
    """Loops that take the lists in the order of their ``layers``, and never two layers in one step."""
    if not layers.size:
        return ()
    order = np.argsort(layers, kind="stable")
    _, firsts, sizes = np.unique(layers[order], return_index=True, return_counts=True)
    degrees = np.maximum.reduceat(np.diff(lists.start)[order], firsts).clip(_LEAST_DEGREE)
    widths, found, entries = _widths(sizes), [], 0
    for first, last in pairwise(_cuts(sizes, degrees, widths)):
        costs = _costs(sizes[first:last], degrees[first:last], widths)[:, -1]
        width, degree = widths[costs.argmin()], degrees[first:last].max()
        members = _steps(order[firsts[first] :], sizes[first:last], width)
        entries += members.size * degree
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"under JAX this matrix would take tables of over {_MOST_ENTRIES:,} entries: "
                "it is too large, or has too many long rows scattered among short ones"
            )
        found.append(Loop(members, _table(lists, members, degree, rows)))
    return tuple(found)


def _widths(sizes: np.ndarray) -> np.ndarray:
    """Those worth trying: the powers of 2, and even parts of the sizes of layer that hold the most lists."""
    usual = np.argsort(np.bincount(sizes, sizes))[-_USUAL_SIZES:].clip(1)
    parts = np.ceil(usual / np.ceil(usual / _MOST_WIDTH)).astype(int)
    return np.union1d(parts, 2 ** np.arange(_MOST_WIDTH.bit_length()))


def _costs(sizes: np.ndarray, degrees: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """For each width, and each layer, the cost of one loop from the first layer to that one."""
    steps = np.ceil(sizes / widths[:, None]).cumsum(1)
    return steps * (widths[:, None] * np.maximum.accumulate(degrees) + _STEP_COST)


def _cuts(sizes: np.ndarray, degrees: np.ndarray, widths: np.ndarray) -> list[int]:
    """The layers at which loops start, and the end. Each new cut is the one that saves the most padding."""
    cuts = [0, sizes.size]
    while len(cuts) <= _MOST_LOOPS:
        savings, total = np.zeros(sizes.size), 0.0
        for first, last in pairwise(cuts):
            before = _costs(sizes[first:last], degrees[first:last], widths).min(0)
            after = _costs(sizes[first:last][::-1], degrees[first:last][::-1], widths).min(0)[::-1]
            savings[first + 1 : last] = before[-1] - before[:-1] - after[1:]
            total += before[-1]
        if savings.max() < _LEAST_SAVING * total:
            break
        cuts = sorted([*cuts, int(savings.argmax())])
    return cuts


def _steps(order: np.ndarray, sizes: np.ndarray, width: int) -> np.ndarray:
    """The first lists of ``order``, in layers of these ``sizes``, each padded to whole steps."""
    padding = -sizes % width
    padded = np.insert(order[: sizes.sum()], np.repeat(sizes.cumsum(), padding), -1)
    return padded.reshape(-1, width).astype(np.int32)


def _table(lists: Lists, members: np.ndarray, degree: int, rows: int) -> np.ndarray:
    steps, width = members.shape
    sizes = np.where(members < 0, 0, np.diff(lists.start)[members])
    step, place, member = np.nonzero(np.arange(degree)[:, None] < sizes[:, None])
    padding = np.arange(rows, rows + degree * width, dtype=np.int32).reshape(degree, width)
    table = np.tile(padding, (steps, 1, 1))
    table[step, place, member] = lists.rows[lists.start[members[step, member]] + place]
    return table
