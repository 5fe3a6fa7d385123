"""The predictor for a protograph or a pair under a given decoder, on any channel.

Below it are the empirical rules by which one density evolution can rank bases in its place.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from jax import Array
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import structural_rank

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.model.bounds import most_noise
from jaxldpc.model.objectives import DecoderSurrogate
from jaxldpc.model.protograph.evolution import Evolution, Support, resolved
from jaxldpc.model.protograph.frames import FrameLogs, FrameModel, Gap, least_resolved, tie_weight
from jaxldpc.predict.predictor import TOLERANCE, PredictedCurve, Predictor, with_prediction
from jaxldpc.results import Analysis
from jaxldpc.values.channels import Channel
from jaxldpc.values.decoders import FLOODING, Decoder
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import Ensemble, rate, simplest
from jaxldpc.values.protograph import Protograph

THRESHOLD_ERRORS = 1e-6
"""A decoder with a cap has no true threshold. Its stand-in leaves this share of the counted bits wrong."""
SHORT, LOWEST_TRIED = 1000, 1e-4
_CURVE_ENDS, _CURVE_POINTS, _SHOWN_FLOOR = (1e-7, 0.9), 25, 1e-3
_LOWEST_LOG = -650
"""The model keeps its logarithms finite, and a lower one stands for a floor of no codeword at all."""
_NEAR_TOLERANCE, _FIRST_STRIDE = 1e-4, 0.04
"""In the logarithm of the noise."""
_GAPS = {
    Gap.TOO_LOW: "the model's error rate is under {least:.2g}, the least that it resolves at this length",
    Gap.TOO_CLEAN: "the channel spoils under about one bit of a frame, which is too few for the model",
    Gap.RISING: "the decoder's messages saturate, and leave more bits wrong than on a worse channel. That "
    "suggests a floor near {total:.0e}. Simulate the matrix, or take more bits or a larger step",
}
AIMS = 1e-9, 0.1
"""The range of frame error rates for which the empirical rules hold."""
_SMOOTH_ITERATIONS = 3.6
"""With so few, a frame fails by a local accident. With more, by a channel that looks worse throughout."""
_RISE, _STEEP_ITERATIONS, _RISE_POWER = 300.0, 10, 4
"""Half a decibel on, the floor's share of the failures is about so many times its codewords' share here.
With fewer iterations the waterfall is shallower, and it rises far less."""
_CONVERGED_RISE = 20.0
"""A decoder that runs until it converges adds little to its codewords' floor."""


@dataclass(frozen=True)
class DecoderPredictor(Predictor):
    width: int = 0
    """Bases whose rows have up to so many cells in use share their compiled code."""

    compared_edges = 5e7

    @property
    def decoder(self) -> Decoder:
        assert self.link.real_decoder
        return self.link.real_decoder

    def analysis(self, e: Any, n: int | None = None, true_rate: float | None = None) -> Analysis:
        e = self._followed(e)
        code_rate = float(rate(e)) if true_rate is None else true_rate
        noise = self.link.noise(code_rate) if self.link.has_level else None
        found = self._described(e, n, code_rate, self.noise_leaving(e, THRESHOLD_ERRORS, TOLERANCE))
        found = found.noted(*self._ensemble_notes(e))
        if n is None or noise is None:
            return found
        if isinstance(e, Protograph):
            errors = resolved(self.column_errors(e, noise)[0]) * tie_weight(self.channel)
            found = replace(found, column_errors=tuple(errors.tolist()))
        logs = self.logs(e, n, noise)
        waterfall = logs.waterfall if logs.waterfall >= np.log(least_resolved(n)) else -np.inf
        parts = [log + 0 * logs.predicted for log in (logs.total, waterfall, logs.floor)]
        prediction = self._prediction(found, parts, logs.predicted)
        return with_prediction(found, prediction, self._prediction_notes(logs, n, noise))

    def log_probability(self, e: Any, n: int, noise: float) -> float:
        return self.logs(e, n, noise).total

    def curve(self, analysis: Analysis, shown: list[float]) -> PredictedCurve:
        e, n = analysis.ensemble, analysis.n
        if n is None:
            raise InputError("a predicted curve needs the length n")
        ends = _CURVE_ENDS[1], max(_CURVE_ENDS[0], least_resolved(n))
        top, bottom = (self.noise_near(e, n, end, analysis.threshold) for end in ends)
        noises = np.linspace(min([max(bottom, top / 2), *shown]), max([top, *shown]), _CURVE_POINTS)

        def along(e: Any) -> np.ndarray:
            """The total and the floor, which stop at the first level without a prediction."""
            logs = FrameLogs._make(np.transpose([self.logs(e, n, noise) for noise in noises]))
            return np.exp([logs.total, logs.floor]) + np.cumsum(0 * logs.predicted[::-1])[::-1]

        total, floor = along(e)
        parts = {"floor": floor} if (floor > _SHOWN_FLOOR * total).any() else {}
        if order := analysis.advice and analysis.advice.row_order:
            parts["rows reordered"] = along(e.reordered(order))[0]
        is_flooded = self.decoder.form.is_layered and not isinstance(e, Protograph)
        return PredictedCurve(noises, total, parts, f" ({'under flooding; ' * is_flooded}no trapping sets)")

    def surrogate(self, limits: Limits) -> DecoderSurrogate:
        return DecoderSurrogate(self.channel, self.link.unit.name, self.decoder, self.link.count)

    def simulated(self, e: Any) -> Link:
        """A pair has no layers, so its model is of flooding. The simulator of erasures has no cap."""
        settings = self.decoder.settings()
        if not isinstance(e, Protograph):
            settings["schedule"] = FLOODING
        return Link.of(self.link.unit, decoder=Decoder(**settings), count=self.link.count)

    def logs(self, e: Any, n: int, noise: float) -> FrameLogs:
        logs = self._run(_frame_logs, self._options(e), e, n, noise)
        return FrameLogs._make(-np.inf if log < _LOWEST_LOG else float(log) for log in logs)

    def column_errors(self, e: Any, noise: float) -> tuple[np.ndarray, float]:
        """`Evolution.errors`, and the share of the counted bits that is left wrong, at infinite length."""
        errors, counts = self._run(_column_errors, self._options(e), e, 1, noise)
        return errors, float(errors @ counts / counts.sum()) * tie_weight(self.channel)

    def noise_leaving(self, e: Any, share: float, tolerance: float = _NEAR_TOLERANCE) -> float:
        """At which this share of the counted bits is left wrong, at infinite length."""
        return most_noise(self.channel, lambda at: self.column_errors(e, at)[1] <= share, tolerance)

    def noise_near(self, e: Any, n: int, probability: float, guess: float) -> float:
        """`noise_for` in a few evaluations, from a guess."""
        low, high = np.log(self.channel.noise_range)

        @cache
        def excess(log_noise: float) -> float:
            """The root of −log P is nearly straight."""
            return np.sqrt(-np.log(probability)) - np.sqrt(abs(self.logs(e, n, np.exp(log_noise)).total))

        far = float(np.clip(np.log(guess), low, high))
        near, stride = far, _FIRST_STRIDE if excess(far) < 0 else -_FIRST_STRIDE
        while (excess(far) < 0) == (stride > 0):
            near, far, stride = far, float(np.clip(far + stride, low, high)), 2 * stride
            if near == far:
                return float(np.exp(far))
        return float(np.exp(brentq(excess, near, far, xtol=_NEAR_TOLERANCE)))

    def _options(self, e: Any) -> tuple[FrameModel, Channel, Decoder]:
        support = Support()
        if isinstance(e, Protograph):
            support = Support.of(e.base)
            support = support._replace(width=min(max(support.width or 0, self.width), e.base.shape[1]))
            Evolution(support).check_size(e.base.shape, self.channel, self.decoder.form)
        return FrameModel(Evolution(support), self.link.count), self.channel, self.decoder.as_run

    def _followed(self, e: Any) -> Protograph | Ensemble:
        """The ensemble in a form through which the model can follow a decoder."""
        if isinstance(e, MultiEdge):
            base = e.protograph()
            e = simplest(e) if base is None else Protograph(base, e.punctured)
        if not isinstance(e, Protograph | Ensemble):
            raise InputError("a multi-edge ensemble has no order of rows for a decoder to follow")
        if self.link.count != "all" and rate(e) <= 0:
            raise InputError("there are no more bits than checks, and so no information bits to count")
        return e

    def _ensemble_notes(self, e: Protograph | Ensemble) -> Iterator[Note]:
        if isinstance(e, Ensemble) and self.decoder.form.is_layered:
            yield Note(
                "flooding",
                "A pair has no layers, so the prediction is for flooding. A layered decoder does as well in "
                "about half as many iterations.",
            )
        if self.link.count != "all" and isinstance(e, Protograph) and not e.layout.information:
            rows, columns = e.base.shape
            if structural_rank(sparse.csr_array(e.base[:, -rows:])) < rows:
                yield Note(
                    "information_bits",
                    f"The last {rows} columns are dependent in every lift, so the first {columns - rows} "
                    "cannot be the information. The prediction counts all bits.",
                )

    def _prediction_notes(self, logs: FrameLogs, n: int, noise: float) -> Iterator[Note]:
        is_low = float(logs.predicted) < math.log(LOWEST_TRIED / 2)
        yield Note(
            "partial_floor",
            "The model's floor counts only the light codewords that bits of degree 1 and 2 force. Other "
            "codewords, trapping sets and the saturation of beliefs are left out"
            + f", and the model was tried only down to {LOWEST_TRIED:g}" * is_low
            + ": simulate the matrix.",
        )
        if logs.gap:
            cause = _GAPS[Gap(logs.gap)].format(least=least_resolved(n), total=np.exp(logs.total))
            yield Note("unresolved", f"There is no prediction at this level: {cause}.")
        yield from self.decoder.notes_on(self.channel, noise)
        if n < SHORT - SHORT // 20:
            yield Note("short_code", f"The model is asymptotic, and was tried only from n = {SHORT:,} up.")


def _frame_logs(
    frames: FrameModel, channel: Channel, decoder: Decoder, e: Any, n: Array, noise: Array
) -> Any:
    return frames.logs(e, n, noise, channel.modelled, decoder)[:]


def _column_errors(
    frames: FrameModel, channel: Channel, decoder: Decoder, e: Any, n: Array, noise: Array
) -> Any:
    return frames.errors(e, channel.modelled, decoder, noise), frames.counts(e, n, channel.modelled)


def smoothness(decoder: Decoder) -> float:
    """The exponent s in: bit errors per frame ≈ FER**s, at the noise that a failing frame looks like."""
    return min(_SMOOTH_ITERATIONS / _layered_iterations(decoder), 1.0)


def log_faults_for(probability: float, decoder: Decoder) -> float:
    """The log of those bit errors per frame, at this frame error rate."""
    return math.log(np.clip(probability, *AIMS)) * smoothness(decoder)


def floor_charge(floor: float, aim: float, decoder: Decoder) -> float:
    """A factor on the error rate ``aim``, for light codewords that give this floor at the same level.

    A code is then judged by the geometric mean of its error rates there and half a decibel on.
    """
    rise = _CONVERGED_RISE if decoder.converges else _RISE * floor_weight(decoder)
    return math.sqrt(1 + rise * floor / aim)


def floor_weight(decoder: Decoder) -> float:
    """How much a floor under the waterfall matters: 1 with many iterations, and near 0 with few."""
    return min(_layered_iterations(decoder) / _STEEP_ITERATIONS, 1) ** _RISE_POWER


def _layered_iterations(decoder: Decoder) -> float:
    """One layered iteration does about as much as two of flooding."""
    return decoder.iterations / (1 if decoder.form.is_layered else 2)
