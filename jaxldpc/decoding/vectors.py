"""Golden vectors: random words that are encoded, sent, quantised and decoded in fixed point."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxldpc.codes.code import Code
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.belief import Receiver
from jaxldpc.decoding.cpu.draws import drawing
from jaxldpc.decoding.encoder import Encoder
from jaxldpc.native.randoms import random_key
from jaxldpc.values.arithmetic import FixedPoint
from jaxldpc.values.channels import Channel
from jaxldpc.values.decoders import Decoder

FAILING_SHARE = 4
"""One frame in so many is kept because it fails."""
_MOST_TRIES, _EDGES_TRIED = 2**14, 2**27
"""Failures are sought at the given level in so many frames, or in fewer of a large code."""
_BATCHES, _LEAST_BATCH = 64, 32
_TRIES_A_FAILURE = 8
"""Each level gets at least so many frames for each failure that is still wanted."""
_WORSE = 10 ** (0.5 / 20)
"""From one noise to the next. For σ that is 0.5 dB."""
_CLEANEST = 1e-3
"""No worse level has a lower Bhattacharyya parameter: a crossover of 2.5e-7, or Es/N0 of 8.4 dB."""


class GoldenFrames(NamedTuple):
    """Each has a row for each frame."""

    data: np.ndarray
    codewords: np.ndarray
    inputs: np.ndarray
    beliefs: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    failed: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable["GoldenFrames"]) -> "GoldenFrames":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def picked(self, rows: np.ndarray) -> "GoldenFrames":
        return GoldenFrames._make(values[rows] for values in self)


class FrameGroup(NamedTuple):
    """Consecutive frames of the vectors, and where they come from."""

    frames: int
    failures: int
    noise: float
    tried: int | None
    """They are the failures among so many frames. None if they are all that were drawn."""


class Testbench:
    """A sender and a receiver. A frame fails if a ``counted`` bit is decided wrongly."""

    def __init__(
        self, code: Code, encoder: Encoder, channel: Channel, decoder: Decoder, counted: np.ndarray, seed: int
    ) -> None:
        self.code, self.encoder, self.channel, self.counted = code, encoder, channel, counted
        self.arithmetic = FixedPoint.of(decoder.bits, decoder.step)
        self.receiver = Receiver(Graph.from_matrix(code.matrix), decoder)
        self.rng = np.random.default_rng(seed)

    def send(self, count: int, noise: float) -> GoldenFrames:
        """Fresh frames. Each LLR is drawn for a sent 0, and then takes its bit's sign."""
        n, key = self.code.matrix.shape[1], random_key(self.rng)
        data = self.rng.integers(0, 2, (self.encoder.k, count), np.uint8)
        codewords = self.encoder.encode(data).T
        llrs = drawing(self.channel, noise, n, self.code.punctured)(key, 0, count)[:, :n]
        inputs = self.arithmetic.quantise(np.where(codewords, -llrs, llrs))
        final, outcomes = self.receiver.decode(inputs * self.arithmetic.step)
        beliefs = np.rint(final / self.arithmetic.step).astype(np.int16)
        failed = ((beliefs < 0) != codewords)[:, self.counted].any(1)
        return GoldenFrames(
            data.T,
            codewords,
            inputs.astype(np.int8),
            beliefs,
            outcomes.iterations,
            outcomes.is_codeword,
            failed,
        )


def golden_vectors(bench: Testbench, noise: float, count: int) -> tuple[GoldenFrames, tuple[FrameGroup, ...]]:
    """Frames as they come, and then failures: at this noise if those come quickly, and else at worse ones."""
    parts = list(_parts(bench, noise, count))
    frames = GoldenFrames.joined(part for part, _ in parts)
    return frames, tuple(group for _, group in parts if group.frames or group.noise == noise)


def _parts(bench: Testbench, noise: float, count: int) -> Iterator[tuple[GoldenFrames, FrameGroup]]:
    def plain(size: int) -> tuple[GoldenFrames, FrameGroup]:
        frames = bench.send(size, noise)
        return frames, FrameGroup(size, int(frames.failed.sum()), noise, None)

    wanted = min(-(-count // FAILING_SHARE), count - 1)
    yield plain(count - wanted)
    level, tries = noise, min(_MOST_TRIES, _EDGES_TRIED // bench.code.matrix.nnz)
    size = max(tries // _BATCHES, _LEAST_BATCH)
    cleanest = float(bench.channel.noise_at(_CLEANEST))
    while wanted:
        frames, group = _failures(bench, level, wanted, size, max(tries, _TRIES_A_FAILURE * wanted))
        yield frames, group
        wanted, level, tries = wanted - group.frames, max(level * _WORSE, cleanest), 0
        if wanted and level > bench.channel.noise_range[1]:
            yield plain(wanted)
            return


def _failures(
    bench: Testbench, noise: float, wanted: int, size: int, tries: int
) -> tuple[GoldenFrames, FrameGroup]:
    """Up to ``wanted``, from about so many ``tries``, in batches of this size."""
    kept: list[GoldenFrames] = []
    found = tried = 0
    while found < wanted and tried < tries:
        frames = bench.send(size, noise)
        rows = np.flatnonzero(frames.failed)[: wanted - found]
        kept.append(frames.picked(rows))
        found += rows.size
        tried += int(rows[-1]) + 1 if found == wanted else size
    return GoldenFrames.joined(kept), FrameGroup(found, found, noise, tried)
