"""Decoding a user's own frames and packets."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.codes.code import Code, as_code
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.words import all_columns, as_mask, as_symbols, for_frames
from jaxldpc.decoding.cpu.belief import Outcomes, decode_frames
from jaxldpc.decoding.xors import recovery
from jaxldpc.native.workers import ABANDON, in_order, stop_flag
from jaxldpc.values import decoders
from jaxldpc.values.decoders import Decoder

_EDGES_A_TASK, _FEWEST_FRAMES_A_TASK = 4_000_000, 64


def decode(code: Any, word: Any, erased: Any, decoder: str = "ml") -> tuple[np.ndarray, np.ndarray]:
    """Recover erased bits or packets. Returns a row for each column of H, and a mask of the known ones.

    A row that is marked as known is right, even when others are not recovered. Those others are zero.

    Args:
        code: A matrix or a `Code`, whose punctured bits are always erased.
        word: Unsigned integers, with a row for each column of H, or for each that is sent.
        erased: A boolean for each row of ``word``. What an erased row holds is never read.
        decoder: "ml", maximum likelihood, recovers every row that the others determine. "peeling" does a
            little less work, and needs more rows.

    >>> symbols, known = decode([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]], [0, 0, 8, 6, 11], np.arange(5) < 2)
    >>> symbols.tolist(), bool(known.all())
    ([5, 3, 8, 6, 11], True)
    """
    inactivates = decoders.on_erasures(decoder).inactivates
    graph, punctured = _graph_of(code)
    is_sent = np.ones(graph.n, bool)
    is_sent[list(punctured)] = False
    sent = np.flatnonzero(is_sent)
    wanted = f"{graph.n} rows, one for each column of H"
    wanted += f", or the {sent.size} that are sent" if punctured else ""
    word = as_symbols("word", valid.untraced("word", word), (graph.n, sent.size), wanted)
    columns = np.arange(graph.n) if len(word) == graph.n else sent
    arrived = is_sent[columns] & ~as_mask("erased", erased, len(word))
    unknown = np.ones(graph.n, bool)
    unknown[columns[arrived]] = False
    program, known = recovery(graph, unknown, inactivates)
    return program.run(word, np.flatnonzero(arrived), columns[arrived], known), known


def _graph_of(source: Any) -> tuple[Graph, tuple[int, ...]]:
    """With the punctured bits. This runs for every block of packets, so it skips `as_code` where it can."""
    matrix, punctured = source[:2] if isinstance(source, Code) else (source, ())
    graph = Graph.if_canonical(matrix) if isinstance(punctured, tuple) else None
    if graph and len(punctured) < graph.n and all(type(v) is int and 0 <= v < graph.n for v in punctured):
        return graph, punctured
    code = as_code(source)
    return Graph.from_matrix(code.matrix), code.punctured


class Decoded(NamedTuple):
    """The result of `decode_llrs`. The leading axes are those of its input.

    >>> decode_llrs([[1, 1, 0], [0, 1, 1]], [[4.0, -1.0, 3.0], [-60, 127, -60]]).bits.tolist()
    [[0, 0, 0], [0, 0, 0]]
    """

    bits: np.ndarray
    """The decisions, for every column of H."""
    llrs: np.ndarray
    """The final log P(0)/P(1). In fixed point it is the integer belief times the step.

    Where no decision can depend on it, sum-product caps this at 55.
    """
    converged: np.ndarray
    """Whether every bit is decided and every check holds, or has its bit of the syndrome."""
    iterations: np.ndarray


def decode_llrs(
    code: Any,
    llrs: Any,
    *,
    decoder: str | Decoder = "layered",
    iterations: int = decoders.ITERATIONS,
    syndrome: Any = None,
    stop_early: bool = True,
    threads: int | None = None,
) -> Decoded:
    """Belief propagation on log-likelihood ratios, log P(0)/P(1), with the bits on the last axis.

    The LLRs may have any size. From 1e24 on they count as infinite, and a frame whose decisions go against
    an infinite one has not converged.

    Args:
        code: A matrix or a `Code`. For a punctured one, give LLRs for the sent bits, or for all columns.
        decoder: A `Decoder`, or a name: "layered" or "flooding" sum-product, "min-sum" or "offset-min-sum".
        iterations: The cap, for a name.
        syndrome: Seek the word x with this H·x, in place of a codeword: 0 and 1, frames by checks, or one row
            for all frames. If no word has it, as dependent checks allow, the frame does not converge.
        stop_early: End a frame once its decisions are a codeword, or have the syndrome.

    >>> decode_llrs([[1, 1, 0], [0, 1, 1]], [-2.0, 0.5, -1.0]).bits.tolist()
    [1, 1, 1]
    >>> decode_llrs([[1, 1, 0], [0, 1, 1]], [-2.0, 0.5, -1.0], syndrome=[0, 1]).bits.tolist()
    [1, 1, 0]
    """
    code, chosen, threads = as_code(code), decoders.soft(decoder, iterations), valid.threads(threads)
    given = all_columns(valid.untraced("llrs", llrs), code.matrix.shape[1], code.punctured)
    graph, stop = Graph.from_matrix(code.matrix), stop_flag()
    rows = given.reshape(-1, graph.n)
    syndromes = np.zeros((len(rows), 0))
    if syndrome is not None:
        syndromes = for_frames(code.matrix, valid.untraced("syndrome", syndrome), given.shape[:-1])

    def work(task: slice) -> tuple[np.ndarray, Outcomes]:
        wanted = syndromes[task].astype(np.uint8, order="C")
        return decode_frames(graph, chosen, rows[task], wanted, bool(stop_early), stop)

    step = max(_FEWEST_FRAMES_A_TASK, _EDGES_A_TASK // (graph.bits.size + 1))
    tasks = [slice(first, first + step) for first in range(0, max(len(rows), 1), step)]
    finals, outcomes = zip(*in_order(work, tasks, threads, partial(stop.fill, ABANDON)), strict=True)
    final = np.concatenate(finals).reshape(given.shape)
    _, taken, converged = (
        np.concatenate(parts).reshape(given.shape[:-1]) for parts in zip(*outcomes, strict=True)
    )
    return Decoded((final < 0).astype(np.uint8), final, converged, taken)
