"""What an error rate that matters asks of a base: how many wrong bits, and how low a floor."""

import math

import numpy as np

from jaxldpc.values.decoders import Decoder

AIMS = 1e-9, 0.1
_SMOOTH_ITERATIONS = 3.6
"""With so few, a frame fails by a local accident. With more, by a channel that looks worse throughout."""
_RISE, _STEEP_ITERATIONS, _RISE_POWER = 300.0, 10, 4
"""Half a decibel on, the floor's share of the failures is about so many times its codewords' share here.
With fewer iterations the waterfall is shallower, and it rises far less."""
_ENDLESS_RISE = 20.0
"""A decoder that runs to the end adds little to its codewords' floor."""


def smoothness(decoder: Decoder) -> float:
    """The power of the error rate that gives a frame's wrong bits, at the noise that a failure looks like."""
    return min(_SMOOTH_ITERATIONS / _rounds(decoder), 1.0)


def log_faults_for(probability: float, decoder: Decoder) -> float:
    """The log of those wrong bits, at this error rate."""
    return math.log(np.clip(probability, *AIMS)) * smoothness(decoder)


def floor_charge(floor: float, aim: float, decoder: Decoder) -> float:
    """A factor on the error rate ``aim``, for light codewords that give this floor at the same level.

    A code is then judged by the geometric mean of its error rates there and half a decibel on.
    """
    rise = _ENDLESS_RISE if decoder.converges else _RISE * floor_weight(decoder)
    return math.sqrt(1 + rise * floor / aim)


def floor_weight(decoder: Decoder) -> float:
    """How much a floor under the waterfall matters: 1 with many iterations, and near 0 with few."""
    return min(_rounds(decoder) / _STEEP_ITERATIONS, 1) ** _RISE_POWER


def _rounds(decoder: Decoder) -> float:
    """As many layered iterations do as much."""
    return decoder.iterations / (1 if decoder.form.is_layered else 2)
