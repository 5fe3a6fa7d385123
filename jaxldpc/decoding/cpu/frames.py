"""A receiver's own frames, whose ratios may have any size.

The quick floating kernels have a range. A frame goes through the wide ones instead if it starts outside that
range, or if its decisions go against a strong ratio.
"""

from collections.abc import Callable
from functools import partial, singledispatch

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.belief import Outcomes, Receiver
from jaxldpc.decoding.cpu.odds import MOST_MESSAGE
from jaxldpc.decoding.cpu.ratios import CERTAIN
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.decoders.arithmetic import Floating

STRONG = MOST_MESSAGE / 2
"""Two such ratios outweigh any message of the quick sum-product."""
FAINT = 1e-2
"""A frame with no larger ratio is too near to what the quick kernels take for undecided."""


def decode(
    graph: Graph,
    decoder: Decoder,
    llrs: np.ndarray,
    syndromes: np.ndarray,
    stop_early: bool,
    stop: np.ndarray,
) -> tuple[np.ndarray, Outcomes]:
    """The final ratios, and the outcomes. If ``stop`` is set meanwhile, they mean nothing."""
    receiver = partial(Receiver, graph, decoder, stop_early=stop_early, stop=stop)
    return _decode(decoder.form.arithmetic, receiver, llrs, syndromes)


@singledispatch
def _decode(
    arithmetic: object, receiver: Callable[..., Receiver], llrs: np.ndarray, syndromes: np.ndarray
) -> tuple[np.ndarray, Outcomes]:
    return receiver(syndromes=syndromes).decode(llrs)


@_decode.register
def _(
    arithmetic: Floating, receiver: Callable[..., Receiver], llrs: np.ndarray, syndromes: np.ndarray
) -> tuple[np.ndarray, Outcomes]:
    llrs = np.clip(llrs, -CERTAIN, CERTAIN, dtype=np.result_type(llrs, np.float32)).astype(
        np.float32, copy=False
    )
    final = llrs.copy()
    outcomes = Outcomes.of(len(llrs))

    def run(chosen: np.ndarray, wide: bool) -> None:
        if chosen.any():
            ratios, found = receiver(wide=wide, syndromes=syndromes[chosen]).decode(llrs[chosen])
            rows = np.flatnonzero(chosen)[: len(ratios)]
            final[rows] = ratios
            for column, part in zip(outcomes, found, strict=True):
                column[rows] = part

    sizes = np.abs(llrs)
    largest = sizes.max(1)
    is_usual = (largest >= FAINT) & (largest <= MOST_MESSAGE)
    run(is_usual, wide=False)
    run(~is_usual | (_overruled(llrs, final) > STRONG), wide=True)
    if (largest >= CERTAIN).any():
        outcomes.is_codeword[_overruled(llrs, final) >= CERTAIN] = False
    return final, outcomes


def _overruled(llrs: np.ndarray, final: np.ndarray) -> np.ndarray:
    """For each frame, the size of the largest ratio that its decisions go against."""
    return np.where(final < 0, llrs, -llrs).max(1)
