"""`Encoder`: decoding with the parity bits erased, worked out once."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.errors import InputError
from jaxldpc.codes.code import Code, as_code
from jaxldpc.codes.elimination import Eliminator, OutOfTimeError, rank
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu import inactivation
from jaxldpc.decoding.encoding import parity
from jaxldpc.decoding.encoding.information import has_data_first
from jaxldpc.decoding.encoding.symbols import as_array, as_symbols


class Encoder:
    """A systematic encoder for any matrix or `Code`, on bits or on packets.

    Args:
        information: The k columns that carry the data, in its order. By default they are `Code.information`,
            which `search`, `simulate` and `export` count. With "sent", the encoder picks cheap positions
            that avoid the punctured bits.

    >>> encoder = Encoder([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]])
    >>> encoder.encode(np.array([5, 3, 8], np.uint8)).tolist()
    [5, 3, 8, 6, 11]
    """

    def __init__(self, code: Any, *, information: Any = None) -> None:
        code = as_code(code)
        graph = Graph.from_matrix(code.matrix)
        found = rank(graph)
        if found is None:
            raise InputError(inactivation.TOO_DENSE)
        self._n, k = graph.n, graph.n - found
        if information is None:
            self._layout = _default_layout(code, graph, k, UNLIMITED)
        elif isinstance(information, str):
            if information != "sent":
                raise InputError(
                    f'information must be "sent" or a list of column numbers, got {information!r}'
                )
            self._layout = parity.chosen_layout(graph, code.punctured, k, Eliminator())
        elif layout := parity.layout_at(graph, _positions(information, k, graph.n), Eliminator()):
            self._layout = layout
        else:
            raise InputError(
                "those information bits do not determine the others, whose columns are dependent: "
                "choose others, or leave the choice to the encoder"
            )

    @property
    def k(self) -> int:
        """The information bits: the columns less the rank."""
        return self._layout.information.size

    @property
    def information(self) -> np.ndarray:
        """Their positions, so that ``encode(data)[information]`` is ``data``."""
        return self._layout.information.copy()

    @property
    def xors(self) -> int:
        """The XORs of one row with another that `encode` does."""
        return self._layout.schedule.sums.xors

    def encode(self, data: Any) -> Any:
        """The codeword of k rows of unsigned integers: a row for each column of H, punctured ones too.

        A row is a bit, a number or a packet of any shape, and the result has the same type. Each binary
        digit is encoded apart from the others, so k rows of B bits are also B codewords.

        Under jit or vmap the same XORs run in JAX, so ``jax.vmap(encoder.encode)`` takes frames by bits.
        """
        data = as_symbols("data", data, (self.k,), f"k = {self.k} rows, one for each information bit")
        layout = self._traced_layout if valid.is_traced(data) else self._layout
        return layout.encode(data, self._n)

    @cached_property
    def _traced_layout(self) -> Any:
        from jaxldpc.decoding.jax.encoding import (
            TracedLayout,  # only a tracer leads here, so JAX is already loaded
        )

        return TracedLayout.of(self._layout)

    def generator(self) -> np.ndarray:
        """G, dense, with k rows of 0 and 1. The codeword of the bits u is ``u @ G % 2``."""
        if self.k * self._n > valid.MAX_GENERATOR_ENTRIES:
            raise InputError(
                f"a generator matrix of {self.k:,} by {self._n:,} is over the limit of "
                f"{valid.MAX_GENERATOR_ENTRIES:,} entries: encode works without one"
            )
        packed = self.encode(parity.unit_rows(self.k)).astype("<u8", copy=False).view(np.uint8)
        return np.unpackbits(packed, axis=1, count=self.k, bitorder="little").T

    def __repr__(self) -> str:
        return f"<Encoder of {self.k:,} information bits in {self._n:,} columns>"


def xors_per_bit(code: Code, k: int, budget: Budget) -> float | None:
    """`Encoder.xors` over k. None if that is out of reach in memory, or within the budget."""
    try:
        layout = _default_layout(code, Graph.from_matrix(code.matrix), k, budget)
    except (InputError, OutOfTimeError):
        return None
    return layout.schedule.sums.xors / k


def _default_layout(code: Code, graph: Graph, k: int, budget: Budget) -> parity.Layout:
    """With the data at `Code.information`."""
    if not has_data_first(code, k, budget):
        return parity.chosen_layout(graph, code.punctured, k, Eliminator(budget))
    try:
        layout = parity.layout_at(graph, np.arange(k), Eliminator(budget))
    except InputError as error:
        raise InputError(f'{error}. Or try information="sent", which picks cheaper positions') from None
    assert layout is not None
    return layout


def _positions(given: Any, k: int, n: int) -> np.ndarray:
    positions = as_array("information", given)
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise InputError(
            f"information must be a list of column numbers, got {positions.dtype} of shape {positions.shape}"
        )
    if positions.size != k:
        raise InputError(f"information must list k = {k} columns, got {positions.size}")
    if (outside := positions[(positions < 0) | (positions >= n)]).size:
        raise InputError(f"information has column {outside[0]}, and the columns are 0 to {n - 1}")
    values, counts = np.unique(positions, return_counts=True)
    if values.size < k:
        raise InputError(f"information lists column {values[counts.argmax()]} more than once")
    return positions.astype(np.int64)
