"""A batch of frames on the erasure channel, for the samplers that draw it in their own ways."""

import numpy as np

from jaxldpc.decoding.peeling import erase, peel
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.lanes import aligned_rows
from jaxldpc.simulation.rare.counting import count_bits

_DIGITS = 7


def drawn(probability: np.ndarray, key: np.uint64, batch: int) -> np.ndarray:
    erased = aligned_rows(probability.size)
    erase(erased, probability, key, batch)
    return erased


def residues(graph: Graph, erased: np.ndarray) -> np.ndarray:
    """Decode in place, and return the bits that each lane is left with."""
    peel(graph, erased, np.empty(graph.check_start.size, np.uint32))
    return count_bits(erased, np.arange(graph.n))


def rounded_up(probability: np.ndarray) -> np.ndarray:
    """To a few binary digits, which are cheaper to draw."""
    digits, exponent = np.frexp(probability)
    return np.ldexp(np.ceil(digits * 2**_DIGITS), exponent - _DIGITS)
