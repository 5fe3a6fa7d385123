"""Belief propagation on a stream of frames, for every decoder.

A decoder's lanes each hold a frame. Most frames take a few iterations and some take all, so a lane is
refilled as soon as its frame ends.

The quick floating kernels cap their messages, which matters once large ones conflict, as they do in a
trapping set. Such a frame is decoded again by a wide kernel.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.fixed_point import IntegerLanes
from jaxldpc.decoding.cpu.floating import CERTAIN, ODDS_CAP, FloatLanes
from jaxldpc.decoding.cpu.quantised import GROUP
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import word
from jaxldpc.native.workers import ABANDON, RUN, stop_flag
from jaxldpc.values.arithmetic import FixedPoint
from jaxldpc.values.decoders import Decoder

_BYTES_A_CHUNK = 2**20
"""Frames are drawn in chunks that stay in the cache, and in whole groups."""
_STRAINED = -1
"""Stands for the iterations of a frame that is left to the wide kernel."""
_NO_SYNDROMES = np.zeros((0, 0), np.uint8)
STRONG = ODDS_CAP / 2
"""Two such LLRs outweigh any message of the quick sum-product."""
FAINT = 1e-2
"""A frame with no larger LLR is too near to what the quick kernels take for undecided."""

Supply = Callable[[int, int], np.ndarray]
"""From a first frame and a count, those frames as the lanes admit them."""


class Outcomes(NamedTuple):
    """Each has an entry for each frame."""

    wrong: np.ndarray
    """The counted bits that are decided as 1."""
    iterations: np.ndarray
    is_codeword: np.ndarray
    """Or, where a syndrome is given, whether the word has that one."""

    @classmethod
    def of(cls, frames: int) -> "Outcomes":
        return cls._make(np.zeros(frames, kind) for kind in (np.int64, np.int64, bool))


class _Queue(NamedTuple):
    """For each lane."""

    frames: np.ndarray
    """The frame that it holds, or −1."""
    ages: np.ndarray
    keys: np.ndarray


class _Settings(NamedTuple):
    iterations: int
    stop_early: bool
    is_wide: bool
    counted: np.ndarray
    key: np.uint64
    syndromes: np.ndarray


def lanes_for(
    graph: Graph, decoder: Decoder, wide: bool = False, is_zero_word: bool = True, syndrome_bits: int = 0
) -> Any:
    """The memory and the kernels of a decoder. ``wide`` ones take LLRs of any size, and may be slower."""
    arithmetic = decoder.form.arithmetic
    if isinstance(arithmetic, FixedPoint):
        return IntegerLanes.of(graph, decoder, arithmetic, is_zero_word, syndrome_bits)
    return FloatLanes.of(graph, decoder, wide, is_zero_word, syndrome_bits)


class Receiver:
    """A decoder on one graph, for one thread.

    A frame's outcome counts the ``counted`` columns, or all. With a ``key``, each frame is the zero word
    standing for a random one, which the key and the frame's number give. Without one, ``syndromes`` may have
    a row of uint8 for each frame, to which it is decoded. Rows of no length stand for codewords.
    """

    def __init__(
        self,
        graph: Graph,
        decoder: Decoder,
        *,
        wide: bool = False,
        stop_early: bool = True,
        counted: np.ndarray | None = None,
        key: np.uint64 | None = None,
        syndromes: np.ndarray = _NO_SYNDROMES,
        stop: np.ndarray | None = None,
    ) -> None:
        self._lanes_for = partial(
            lanes_for, graph, decoder, is_zero_word=key is not None, syndrome_bits=syndromes.shape[1]
        )
        self.graph, self.lanes = graph, self._lanes_for(wide)
        columns = np.arange(graph.n) if counted is None else counted
        self._settings = _Settings(
            decoder.iterations, stop_early, wide, columns.astype(np.uint32), np.uint64(key or 0), syndromes
        )
        self._stop = stop_flag() if stop is None else stop

    @cached_property
    def _wide_lanes(self) -> Any:
        return self._lanes_for(wide=True)

    def run(self, supply: Supply, first: int, count: int, read: bool = False) -> tuple[np.ndarray, Outcomes]:
        """The outcomes of ``count`` frames from ``first`` on, or of as many as the stop flag allows.

        With ``read``, their final log P(0)/P(1) come first.
        """
        numbers = first + np.arange(count)
        final, outcomes = self._pass(
            self.lanes, self._settings, numbers, read, lambda part: supply(int(part[0]), part.size)
        )
        again = np.flatnonzero(outcomes.iterations == _STRAINED)
        if not again.size:
            return final, outcomes

        def redraw(part: np.ndarray) -> np.ndarray:
            return np.concatenate([supply(number, 1) for number in part.tolist()])

        wide, found = self._pass(
            self._wide_lanes, self._settings._replace(is_wide=True), numbers[again], read, redraw
        )
        done, left = np.split(again, [found.wrong.size])
        for column, part in zip(outcomes, found, strict=True):
            column[done] = part
        if read:
            final[done] = wide
        end = left[0] if left.size else None
        return final[:end], Outcomes._make(column[:end] for column in outcomes)

    def _pass(
        self,
        lanes: Any,
        settings: _Settings,
        numbers: np.ndarray,
        read: bool,
        draw: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[np.ndarray, Outcomes]:
        """Decode the frames of these numbers in one kind of lanes."""
        width, count, n = lanes.width, numbers.size, self.graph.n
        queue = _Queue(np.full(width, -1), np.zeros(width, np.int64), np.zeros(width, np.uint64))
        outcomes, beliefs = Outcomes.of(count), np.ones((count * read, n), np.float32)
        chunk = GROUP * max(1, _BYTES_A_CHUNK // (GROUP * n * lanes.memory.beliefs.itemsize))
        admitted = 0
        while admitted < count:
            end = min(admitted + chunk, count)
            frames, span = draw(numbers[admitted:end]), (admitted, end)
            admitted = _decode(
                self.graph, lanes, queue, settings, numbers, frames, span, self._stop, outcomes, beliefs
            )
            if admitted < end:
                break
        return lanes.llrs(beliefs[:admitted]), Outcomes._make(column[:admitted] for column in outcomes)

    def decode(self, llrs: np.ndarray) -> tuple[np.ndarray, Outcomes]:
        """The final log P(0)/P(1), and the outcomes, for rows of them from the channel."""
        return self.run(lambda at, count: self.lanes.packed(llrs[at : at + count]), 0, len(llrs), read=True)


@kernel
def _decode(
    graph: Graph,
    lanes: Any,
    queue: _Queue,
    settings: _Settings,
    numbers: np.ndarray,
    frames: np.ndarray,
    span: tuple[int, int],
    stop: np.ndarray,
    outcomes: Outcomes,
    beliefs: np.ndarray,
) -> int:
    """Admit the frames at the places in ``span``, and iterate until a lane wants one more or all have ended.

    Returns how many have been admitted in all, or 0 if they are abandoned.
    """
    held, ages, keys = queue
    signs, syndromes = lanes.memory.signs, settings.syndromes
    incoming, admitted = np.empty(held.size, np.int64), span[0]
    while stop[0] != ABANDON:
        is_open = stop[0] == RUN or admitted == 0
        for lane in range(held.size):
            incoming[lane] = -1
            if held[lane] < 0 and admitted < span[1] and is_open:
                incoming[lane], held[lane] = admitted - span[0], admitted
                keys[lane] = word(settings.key, -2 - numbers[admitted])
                for c in range(len(signs)):
                    signs[c, lane] = -1 if syndromes[numbers[admitted], c] else 1
                admitted += 1
        lanes.admit(frames, incoming)
        wants_more = admitted == span[1] < outcomes.wrong.size and held.min() < 0
        if wants_more or held.max() < 0:
            return admitted
        lanes.iterate(graph, ages)
        codewords, zero_words = lanes.survey(graph, keys)
        strained = 0 if settings.is_wide else lanes.strained()
        for lane in range(held.size):
            frame, is_codeword = held[lane], (codewords >> lane) & 1
            if frame < 0:
                continue
            ages[lane] += 1
            if (strained >> lane) & 1:
                outcomes.iterations[frame] = _STRAINED
            elif ages[lane] == settings.iterations or (is_codeword and settings.stop_early):
                if not (zero_words >> lane) & 1:
                    outcomes.wrong[frame] = lanes.wrong_bits(lane, settings.counted, keys[lane])
                outcomes.iterations[frame], outcomes.is_codeword[frame] = ages[lane], is_codeword
                if len(beliefs):
                    lanes.read(lane, beliefs[frame])
            else:
                continue
            held[lane], ages[lane] = -1, 0
    return 0


def decode_frames(
    graph: Graph,
    decoder: Decoder,
    llrs: np.ndarray,
    syndromes: np.ndarray,
    stop_early: bool,
    stop: np.ndarray,
) -> tuple[np.ndarray, Outcomes]:
    """The final LLRs and the outcomes of a user's frames. If ``stop`` is set meanwhile, they mean nothing.

    The LLRs may have any size. In floating point a frame goes through the wide kernels if it starts outside
    the range of the quick ones, or if its decisions go against a strong LLR.
    """
    receiver = partial(Receiver, graph, decoder, stop_early=stop_early, stop=stop)
    if isinstance(decoder.form.arithmetic, FixedPoint):
        return receiver(syndromes=syndromes).decode(llrs)
    llrs = np.clip(llrs, -CERTAIN, CERTAIN, dtype=np.result_type(llrs, np.float32))
    llrs = llrs.astype(np.float32, copy=False)
    final = llrs.copy()
    outcomes = Outcomes.of(len(llrs))

    def run(chosen: np.ndarray, wide: bool) -> None:
        if chosen.any():
            beliefs, found = receiver(wide=wide, syndromes=syndromes[chosen]).decode(llrs[chosen])
            rows = np.flatnonzero(chosen)[: len(beliefs)]
            final[rows] = beliefs
            for column, part in zip(outcomes, found, strict=True):
                column[rows] = part

    sizes = np.abs(llrs)
    largest = sizes.max(1)
    is_usual = (largest >= FAINT) & (largest <= ODDS_CAP)
    run(is_usual, wide=False)
    run(~is_usual | (_overruled(llrs, final) > STRONG), wide=True)
    if (largest >= CERTAIN).any():
        outcomes.is_codeword[_overruled(llrs, final) >= CERTAIN] = False
    return final, outcomes


def _overruled(llrs: np.ndarray, final: np.ndarray) -> np.ndarray:
    """For each frame, the size of the largest LLR that its decisions go against."""
    return np.where(final < 0, llrs, -llrs).max(1)
