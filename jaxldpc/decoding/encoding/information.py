"""Which columns are a code's information bits: the one choice for encoding, counting and shortening."""

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code, as_code
from jaxldpc.codes.elimination import Eliminator, OutOfTimeError, rank
from jaxldpc.codes.graph import Graph

_OUT_OF_REACH = (
    "the information bits are out of reach in time or memory: raise any time limit, or count all bits"
)


def information_of(code: Code, budget: Budget = UNLIMITED) -> np.ndarray:
    """`Code.information`, within the budget."""
    code = as_code(code)
    graph = Graph.from_matrix(code.matrix)
    k = graph.n - _rank(graph, budget)
    if has_data_first(code, k, budget):
        return np.arange(k)
    from jaxldpc.decoding.encoding import parity

    try:
        return parity.chosen_layout(graph, code.punctured, k, Eliminator(budget)).information
    except OutOfTimeError:
        raise InputError(_OUT_OF_REACH) from None


def has_data_first(code: Code, k: int, budget: Budget) -> bool:
    """Whether the columns after the first k are independent."""
    parity = code.matrix[:, k:]
    return not parity.shape[1] or _rank(Graph.from_matrix(parity), budget) == parity.shape[1]


def information_bits(code: Code, budget: Budget = UNLIMITED) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Those of a code that must have some, with a note unless they are its first columns."""
    columns = information_of(code, budget)
    k = columns.size
    if not k:
        raise InputError("the matrix has as many independent checks as bits, so it has no information bit")
    message = (
        f"The last {code.matrix.shape[1] - k:,} columns are dependent, so the first {k:,} cannot be the "
        "information bits. `Code.information` lists those that are."
    )
    return columns, (Note("information_bits", message),) if columns[-1] >= k else ()


def _rank(graph: Graph, budget: Budget) -> int:
    if (found := rank(graph, budget)) is None:
        raise InputError(_OUT_OF_REACH)
    return found
