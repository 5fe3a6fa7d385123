"""`Encoder`: decoding with the parity bits erased, worked out once."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.errors import InputError
from jaxldpc.codes import echelon, inactivation
from jaxldpc.codes.code import Code, as_code
from jaxldpc.codes.echelon import Eliminator, OutOfTimeError
from jaxldpc.codes.elimination import rank
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.information import chosen_parity, has_data_first, parity_beside
from jaxldpc.codes.words import as_array, as_symbols
from jaxldpc.decoding.jax.layers import TracedProgram
from jaxldpc.decoding.xors import XorProgram, program_of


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
        self._n = graph.n
        self._information, self._program = _encoding(code, graph, graph.n - found, information, UNLIMITED)

    @property
    def k(self) -> int:
        """The information bits: the columns less the rank."""
        return self._information.size

    @property
    def information(self) -> np.ndarray:
        """Their positions, so that ``encode(data)[information]`` is ``data``."""
        return self._information.copy()

    @property
    def xors(self) -> int:
        """The XORs of one row with another that `encode` does."""
        return self._program.sums.xors

    def encode(self, data: Any) -> Any:
        """The codeword of k rows of unsigned integers: a row for each column of H, punctured ones too.

        A row is a bit, a number or a packet of any shape, and the result has the same type. Each binary
        digit is encoded apart from the others, so k rows of B bits are also B codewords.

        Under jit or vmap the same XORs run in JAX, so ``jax.vmap(encoder.encode)`` takes frames by bits.
        """
        data = as_symbols("data", data, (self.k,), f"k = {self.k} rows, one for each information bit")
        if valid.is_traced(data):
            return self._traced.run(data, self._information)[: self._n]
        return self._program.run(data, np.arange(self.k), self._information, np.ones(self._n, bool))

    @cached_property
    def _traced(self) -> TracedProgram:
        return TracedProgram.of(self._program)

    def generator(self) -> np.ndarray:
        """G, dense, with k rows of 0 and 1. The codeword of the bits u is ``u @ G % 2``."""
        if self.k * self._n > valid.MAX_GENERATOR_ENTRIES:
            raise InputError(
                f"a generator matrix of {self.k:,} by {self._n:,} is over the limit of "
                f"{valid.MAX_GENERATOR_ENTRIES:,} entries: encode works without one"
            )
        places = np.arange(self.k, dtype=np.uint64)
        identity = np.zeros((self.k, echelon.words(self.k)), np.uint64)
        identity[places, places // 64] = np.uint64(1) << places % 64
        packed = self.encode(identity).astype("<u8", copy=False).view(np.uint8)
        return np.unpackbits(packed, axis=1, count=self.k, bitorder="little").T

    def __repr__(self) -> str:
        return f"<Encoder of {self.k:,} information bits in {self._n:,} columns>"


def xors_per_bit(code: Code, k: int, budget: Budget) -> float | None:
    """`Encoder.xors` over k. None if that is out of reach in memory, or within the budget."""
    try:
        _, program = _encoding(code, Graph.from_matrix(code.matrix), k, None, budget)
    except (InputError, OutOfTimeError):
        return None
    return program.sums.xors / k


def _encoding(code: Code, graph: Graph, k: int, given: Any, budget: Budget) -> tuple[np.ndarray, XorProgram]:
    """The information bits that `Encoder`'s argument stands for, and the XORs that give the others."""
    is_chosen, eliminator = isinstance(given, str), Eliminator(budget)
    if is_chosen and given != "sent":
        raise InputError(f'information must be "sent" or a list of column numbers, got {given!r}')
    is_first = given is None and has_data_first(code.matrix, k, budget)
    try:
        if is_first:
            parity = parity_beside(graph, np.arange(k), eliminator)
        elif is_chosen or given is None:
            parity = chosen_parity(graph, code.punctured, k, eliminator)
        else:
            parity = parity_beside(graph, _positions(given, k, graph.n), eliminator)
        if parity:
            return parity.information, program_of(
                graph, parity.triangle, parity.core, parity.leads, eliminator
            )
    except InputError as error:
        if not is_first:
            raise
        raise InputError(f'{error}. Or try information="sent", which picks cheaper positions') from None
    raise InputError(
        "those information bits do not determine the others, whose columns are dependent: "
        "choose others, or leave the choice to the encoder"
    )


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
