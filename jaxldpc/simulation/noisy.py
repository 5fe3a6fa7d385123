"""Frames of the zero word on the Gaussian and binary symmetric channels, decoded by belief propagation."""

import math
from typing import NamedTuple

import numpy as np

from jaxldpc import channels
from jaxldpc.decoding.belief import Decoder, Lanes, admit, as_belief, iterate, survey
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.floats import WIDTH, get, if_negative, put
from jaxldpc.native.kernel import kernel, word
from jaxldpc.native.lanes import WORDS
from jaxldpc.native.randoms import normal, seeded, uniform
from jaxldpc.simulation.batches import BATCH, SMALL, Column

ONES, ITERATIONS, CODEWORD = range(3)
"""A frame's outcome: the bits not decided as 0, the iterations, and whether every check holds."""
_PAIR = 2 * WIDTH
_NO_FRAMES = np.zeros((0, 0), np.float32)


class Noise(NamedTuple):
    """A bit's log-likelihood ratio is ``gain``·(1 + σ·normal) on the Gaussian channel, and else ±``gain``."""

    gaussian: bool
    level: float
    gain: np.ndarray
    """For each bit, padded to whole pairs of vectors. It is 0 for a punctured bit."""
    key: np.uint64

    @classmethod
    def of(cls, channel: str, level: float, n: int, punctured: tuple[int, ...], key: np.uint64) -> "Noise":
        gaussian = channel == channels.AWGN
        gain = np.full(
            -(-n // _PAIR) * _PAIR, 2 / level**2 if gaussian else math.log(1 / level - 1), np.float32
        )
        gain[list(punctured)] = 0
        return cls(gaussian, level, gain, key)


def outcomes(graph: Graph, decoder: Decoder, noise: Noise, first: int, frames: int) -> np.ndarray:
    """A row for each of these frames. A frame depends on the key and its number alone."""
    rows = np.zeros((frames, 3), np.int64)
    _decode(graph, Lanes.of(graph, decoder.rule), decoder, noise, _NO_FRAMES, True, first, rows)
    return rows


def count(graph: Graph, decoder: Decoder, noise: Noise, first: int, s_min: int, rows: np.ndarray) -> None:
    """Fill in a row of counts for each batch from ``first`` on. A failure's size is its wrong bits."""
    found = outcomes(graph, decoder, noise, first * BATCH, len(rows) * BATCH).reshape(len(rows), BATCH, -1)
    failed = found[..., ONES] >= s_min
    bits = found[..., ONES] * failed
    small = failed & (bits <= SMALL)
    rows[:, Column.FAILURES], rows[:, Column.SMALL] = failed.sum(1), small.sum(1)
    rows[:, Column.BITS], rows[:, Column.SMALL_BITS] = bits.sum(1), (bits * small).sum(1)
    rows[:, Column.BIT_SQUARES], rows[:, Column.MOST_BITS] = (bits**2).sum(1), bits.max(1)
    rows[:, Column.ITERATIONS] = found[..., ITERATIONS].sum(1)
    rows[:, Column.CODEWORDS] = (found[..., CODEWORD] * failed).sum(1)


def decode_in_place(graph: Graph, decoder: Decoder, frames: np.ndarray, stop_early: bool) -> np.ndarray:
    """Replace float32 rows of log-likelihood ratios by the decoder's beliefs. Returns their outcomes."""
    rows, unused = (
        np.zeros((len(frames), 3), np.int64),
        Noise.of(channels.AWGN, 1.0, graph.n, (), np.uint64(0)),
    )
    _decode(graph, Lanes.of(graph, decoder.rule), decoder, unused, frames, stop_early, 0, rows)
    return rows


@kernel
def draw(noise: Noise, frame: int, scratch: np.ndarray, llrs: np.ndarray) -> None:
    """One frame's log-likelihood ratios."""
    state, gain = seeded(word(noise.key, frame), scratch), noise.gain
    if noise.gaussian:
        for i in range(0, gain.size // WIDTH, 2):
            one, other, state = normal(state)
            put(llrs, i, get(gain, i) * (1 + noise.level * one))
            put(llrs, i + 1, get(gain, i + 1) * (1 + noise.level * other))
    else:
        for i in range(gain.size // WIDTH):
            chance, state = uniform(state)
            put(llrs, i, get(gain, i) * if_negative(chance - noise.level, -1, 1))


@kernel
def _decode(
    graph: Graph,
    lanes: Lanes,
    decoder: Decoder,
    noise: Noise,
    given: np.ndarray,
    stop_early: bool,
    first: int,
    rows: np.ndarray,
) -> None:
    """Most frames take a few iterations and some take all, so a lane is refilled when its frame ends."""
    n, rule = len(lanes.beliefs), decoder.rule
    incoming, scratch = np.zeros(noise.gain.size, np.float32), np.empty((4, WORDS), np.uint64)
    held, ones = np.full(WIDTH, -1), np.zeros(WIDTH, np.float32)
    admitted = finished = 0
    while finished < len(rows):
        for lane in range(WIDTH):
            if held[lane] >= 0 or admitted == len(rows):
                continue
            if len(given):
                for v in range(n):
                    incoming[v] = given[admitted, v]
            else:
                draw(noise, first + admitted, scratch, incoming)
            for i in range(incoming.size // WIDTH):
                put(incoming, i, as_belief(get(incoming, i), rule))
            admit(lanes, lane, incoming)
            held[lane], admitted = admitted, admitted + 1
        iterate(graph, lanes, rule)
        codewords = survey(graph, lanes, rule, ones)
        for lane in range(WIDTH):
            frame, is_codeword = held[lane], (codewords >> lane) & 1
            if frame < 0:
                continue
            rows[frame, ITERATIONS] += 1
            if (is_codeword and stop_early) or rows[frame, ITERATIONS] == decoder.iterations:
                rows[frame, ONES], rows[frame, CODEWORD] = ones[lane], is_codeword
                for v in range(n if len(given) else 0):
                    given[frame, v] = lanes.beliefs[v, lane]
                held[lane], finished = -1, finished + 1
