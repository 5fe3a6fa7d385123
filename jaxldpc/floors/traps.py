"""Trapping sets: the few wrong bits, with very few broken checks, on which belief propagation really sticks.

They are made of low-degree bits. Weakening those bits' signal and strengthening the others' keeps the decoder
clear of its waterfall, and hits a set far sooner than the real channel does. A trapped decoder often swings
between its set and hundreds of errors, so every iteration is watched, and not only the last.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.belief import Receiver, lanes_for
from jaxldpc.decoding.cpu.floating import WRONG, FloatLanes
from jaxldpc.floors.floor import marked
from jaxldpc.native.floats import WIDTH
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import word
from jaxldpc.native.workers import in_order
from jaxldpc.values.decoders import Decoder

DECAY = 0.55
"""Each further degree multiplies the weakening of a bit by this."""
BOOST = 0.6
"""The signal that a bit of high degree gains."""
SETTLING, ITERATIONS = 4, 20
"""A frame is watched from the first of these iterations to the second."""
ODD_WEIGHT = 3
"""A broken check makes a set about as rare as this many more bits would."""
HARMLESS = 1000
"""The weight of a set that has fewer cycles than broken checks, from which the decoder escapes."""
_FRAMES_A_TASK, _BITS_A_TASK = 512, 4_000_000


class Trapped(NamedTuple):
    sets: np.ndarray
    """For each frame that met a set, the lightest one. Bits of degree 1 are left out."""
    small: float
    """The share of frames that did."""
    large: float
    """The share that met none, and was still wrong at the end."""


def signals(graph: Graph, weakening: float) -> np.ndarray:
    """Each bit's mean signal, where the real channel's is 1. Bits of degree 1 keep theirs."""
    degrees = graph.bit_degrees()
    lowest = degrees[degrees > 1].min(initial=degrees.max())
    exposure = DECAY ** np.maximum(degrees - lowest, 0)
    return np.where(degrees > 1, 1 + BOOST - (BOOST + weakening) * exposure, 1.0)


def trapped(
    graph: Graph,
    signal: np.ndarray,
    sigma: float,
    punctured: int,
    frames: int,
    width: int,
    key: np.uint64,
    threads: int,
    budget: Budget = UNLIMITED,
    decoder: Decoder | None = None,
) -> Trapped:
    """Decode Gaussian frames, and keep the sets whose `trap_weights` are at most ``width``.

    A ``decoder`` takes the same frames too, and adds the sets on which it ends.
    """
    gain = np.where(np.arange(graph.n) < punctured, 0, 2 / sigma**2).astype(np.float32)
    each = min(_FRAMES_A_TASK, max(WIDTH, _BITS_A_TASK // graph.n))

    def work(first: int) -> tuple[np.ndarray, int]:
        noise = np.random.default_rng(word(key, first)).standard_normal((each, graph.n), np.float32)
        llrs = gain * (signal.astype(np.float32) + sigma * noise)
        sets, large = watch(graph, llrs, punctured, width)
        return np.vstack([sets, _endings(graph, decoder, llrs, punctured, width)]) if decoder else sets, large

    firsts = (first for first in range(0, frames, each) if not (first and budget.is_over))
    found, large = zip(*in_order(work, firsts, threads), strict=True)
    sets, decoded = np.concatenate(found), len(found) * each
    return Trapped(sets, len(sets) / decoded, sum(large) / decoded)


def watch(graph: Graph, llrs: np.ndarray, punctured: int, width: int) -> tuple[np.ndarray, int]:
    """The lightest set that each of these frames meets, if any, and how many others did not decode."""
    sets, frames = np.full((len(llrs), width), -1, np.int32), np.ascontiguousarray(llrs, np.float32)
    lanes = lanes_for(graph, Decoder("layered", ITERATIONS))
    large = _watch(graph, lanes, graph.extension_checks(), punctured, frames, sets)
    return sets[sets[:, 0] >= 0], large


def _endings(graph: Graph, decoder: Decoder, llrs: np.ndarray, punctured: int, width: int) -> np.ndarray:
    """The small sets of bits that this decoder leaves wrong or undecided, without those of degree 1."""
    is_wrong = (Receiver(graph, decoder).decode(llrs)[0] <= 0) & (graph.bit_degrees() > 1)
    sets = marked(is_wrong[is_wrong.any(1) & (is_wrong.sum(1) <= width)], width)
    return sets[trap_weights(graph, punctured, sets) <= width]


def completed(graph: Graph, sets: np.ndarray) -> np.ndarray:
    """Each padded set with the bits of degree 1 that mend its broken checks, as far as there is room."""
    leaves = np.flatnonzero(graph.bit_degrees() == 1)
    if not leaves.size:
        return sets
    rows, places = np.nonzero(sets >= 0)
    members = sparse.csr_array((np.ones(rows.size), (rows, sets[rows, places])), (len(sets), graph.n))
    is_broken = (members @ graph.matrix()[graph.checks[graph.bit_start[leaves]]].T).toarray() % 2 == 1
    both = np.hstack([sets, np.where(is_broken, leaves, -1).astype(sets.dtype)])
    return np.take_along_axis(both, np.argsort(both < 0, kind="stable")[:, : sets.shape[1]], 1)


def trap_weights(graph: Graph, punctured: int, sets: np.ndarray) -> np.ndarray:
    """For each set, about the weight of a codeword that would cause as many failures."""
    return _weights(graph, graph.extension_checks(), punctured, sets)


@kernel
def _weights(graph: Graph, extended: np.ndarray, punctured: int, sets: np.ndarray) -> np.ndarray:
    odd, result = np.zeros(extended.size, np.bool_), np.zeros(len(sets), np.int64)
    for i in range(len(sets)):
        result[i] = _weight(graph, extended, punctured, sets[i], odd)
    return result


@kernel
def _weight(graph: Graph, extended: np.ndarray, punctured: int, members: np.ndarray, odd: np.ndarray) -> int:
    """``odd`` is scratch, and is left clear."""
    bits = sent = edges = broken = mended = 0
    for counting in range(2):
        for v in members:
            if v < 0:
                break
            bits, sent = bits + counting, sent + counting * (v >= punctured)
            for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
                c = graph.checks[p]
                if counting and odd[c]:
                    mended, broken = mended + extended[c], broken + (not extended[c])
                edges += counting
                odd[c] = not (counting or odd[c])
    cycles = (edges - broken - mended) // 2 - bits + 1
    return sent + mended + ODD_WEIGHT * broken if bits and cycles >= broken else HARMLESS


@kernel
def _watch(
    graph: Graph, lanes: FloatLanes, extended: np.ndarray, punctured: int, llrs: np.ndarray, sets: np.ndarray
) -> int:
    width, odd = sets.shape[1], np.zeros(extended.size, np.bool_)
    held, ages, lightest = np.full(WIDTH, -1), np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64)
    incoming, no_keys = np.empty(WIDTH, np.int64), np.zeros(WIDTH, np.uint64)
    ones, members = lanes.memory.state[WRONG], np.empty(2 * width + 1, np.int32)
    admitted = finished = large = 0
    while finished < len(sets):
        for lane in range(WIDTH):
            incoming[lane] = -1
            if held[lane] < 0 and admitted < len(sets):
                incoming[lane], held[lane], lightest[lane] = admitted, admitted, width + 1
                admitted += 1
        lanes.admit(llrs, incoming)
        lanes.iterate(graph, ages)
        codewords, _ = lanes.survey(graph, no_keys)
        for lane in range(WIDTH):
            if held[lane] < 0:
                continue
            ages[lane] += 1
            ended = (codewords >> lane) & 1 or ages[lane] == ITERATIONS
            if 0 < ones[lane] < members.size and (ended or ages[lane] >= SETTLING):
                size = _wrong_bits(graph, lanes, lane, members)
                weight = _weight(graph, extended, punctured, members, odd)
                if 0 < size <= width and weight < lightest[lane]:
                    lightest[lane] = weight
                    for i in range(width):
                        sets[held[lane], i] = members[i] if i < size else -1
            if ended:
                large += ones[lane] > 0 and lightest[lane] > width
                held[lane], ages[lane], finished = -1, 0, finished + 1
    return large


@kernel
def _wrong_bits(graph: Graph, lanes: FloatLanes, lane: int, members: np.ndarray) -> int:
    size, odds = 0, lanes.memory.beliefs
    for v in range(len(odds)):
        if odds[v, lane] >= 1 and graph.bit_start[v + 1] - graph.bit_start[v] > 1:
            members[size], size = v, size + 1
    members[size] = -1
    return size
