"""The assessment of a protograph or a pair under a given decoder, on any channel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jax import Array

from jaxldpc.base.compiled import compiled
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.channels import Channel, is_built_in
from jaxldpc.decoders import Decoder
from jaxldpc.ensembles.pair import Ensemble, rate, simplest
from jaxldpc.ensembles.protograph import Layout, Protograph, Support
from jaxldpc.model.bounds import most_noise
from jaxldpc.model.protograph.decoding import Evolution
from jaxldpc.model.protograph.frames import Frames
from jaxldpc.results import Analysis, Prediction
from jaxldpc.tasks.assessment.assessor import Assessor, Curve, Facts

THRESHOLD_ERRORS = 1e-6
"""A decoder with a cap has no true threshold. Its stand-in leaves this share of the counted bits wrong."""
SHORT, LOWEST_TRIED = 1000, 1e-4
_CURVE_ENDS, _CURVE_POINTS = (1e-7, 0.9), 17
_LOWEST_LOG = -650
"""The model keeps its logarithms finite, and a lower one stands for a floor of no codeword at all."""
_TOLERANCE, _ROUGH_TOLERANCE = 2e-5, 1e-2


@dataclass(frozen=True)
class _OnArrays:
    """The frame's logarithms or the columns' errors, from n, the noise and an ensemble's arrays."""

    frames: Frames
    layout: Layout | None
    channel: Channel
    decoder: Decoder
    is_of_frames: bool

    def __call__(self, n: Array, noise: Array, *arrays: Array) -> Any:
        e = Ensemble(*arrays) if self.layout is None else Protograph._make(({self.layout: None}, *arrays))
        channel = self.channel.modelled
        if self.is_of_frames:
            return self.frames.logs(e, n, noise, channel, self.decoder)[:3]
        return self.frames.errors(e, channel, self.decoder, noise), self.frames.counts(e, n, channel)


@dataclass(frozen=True)
class DecodedAssessor(Assessor):
    decoder: Decoder
    count: str
    width: int = 0
    """Bases whose rows have up to so many cells in use share their compiled code."""

    compared_edges = 1e8

    @property
    def least_failure(self) -> int:
        return 1

    def assess(
        self, e: Any, n: int | None = None, level: float | None = None, true_rate: float | None = None
    ) -> Analysis:
        found = super().assess(e, n, level, true_rate)
        return replace(found, decoder_settings=self.decoder.settings(), count=self.count)

    def logs(self, e: Any, n: int, noise: float) -> tuple[float, ...]:
        """Of the frame error rate, its waterfall and its floor."""
        logs = self._evaluate(e, n, noise, is_of_frames=True)
        return tuple(-np.inf if log < _LOWEST_LOG else float(log) for log in logs)

    def column_errors(self, e: Any, noise: float) -> tuple[np.ndarray, float]:
        """Each column's bit error probability at infinite length, and its mean over the counted bits."""
        errors, counts = self._evaluate(e, 1, noise, is_of_frames=False)
        return errors, float(errors @ counts / counts.sum())

    def noise_for(self, e: Any, n: int, probability: float, tolerance: float = _TOLERANCE) -> float:
        """The most noise at which a frame fails no more often."""
        return most_noise(
            self.channel, lambda noise: self.logs(e, n, noise)[0] <= np.log(probability), tolerance
        )

    def log_probability(self, e: Any, n: int, level: float) -> float:
        return self.logs(e, n, self.unit.noise(level, max(float(rate(e)), 1 / n)))[0]

    def curve(self, analysis: Analysis, shown: list[float]) -> Curve:
        e, n = analysis.ensemble, analysis.n
        if n is None:
            raise InputError("a predicted curve needs the length n")
        top = self.noise_for(e, n, _CURVE_ENDS[1], _ROUGH_TOLERANCE)
        bottom = max(self.noise_for(e, n, _CURVE_ENDS[0], _ROUGH_TOLERANCE), top / 2)
        noises = np.linspace(min([bottom, *shown]), max([top, *shown]), _CURVE_POINTS)
        total, _, floor = np.exp([self.logs(e, n, noise) for noise in noises]).T
        parts = {"floor": floor} if (floor > _CURVE_ENDS[0] * total).any() else {}
        return Curve(noises, total, parts, " (no trapping sets)")

    def _evaluate(self, e: Any, n: int, noise: float, is_of_frames: bool) -> Any:
        layout, support, arrays = None, Support(), tuple(e[:2])
        if isinstance(e, Protograph):
            layout, support, arrays = e.layout, Support.of(e.base), (e.base,)
            support = support._replace(width=min(max(support.width or 0, self.width), e.base.shape[1]))
            Evolution(support).check_size(e.base.shape, self.channel, self.decoder.form)
        function = _OnArrays(
            Frames(Evolution(support), self.count), layout, self.channel, self.decoder, is_of_frames
        )
        shapes = ((), (), *map(np.shape, arrays))
        return compiled(function, shapes, is_built_in(self.channel))(n, noise, *arrays)

    def _subject(self, e: Any, true_rate: float | None) -> tuple[Any, float]:
        e = e if isinstance(e, Protograph) else simplest(e)
        if not isinstance(e, Protograph | Ensemble):
            raise InputError("a multi-edge ensemble has no order of rows for a decoder to follow")
        return e, float(rate(e)) if true_rate is None else true_rate

    def _facts(self, e: Any, n: int | None, noise: float | None) -> Facts:
        edge = most_noise(
            self.channel, lambda at: self.column_errors(e, at)[1] <= THRESHOLD_ERRORS, _TOLERANCE
        )
        facts: Facts = {"threshold": edge, "stability_limit": np.inf}
        if n is None or noise is None:
            return facts
        logs = self.logs(e, n, noise)
        return facts | {"logs": logs, "block": logs[0]}

    def _has_bounds(self, n: int, code_rate: float) -> bool:
        return 0 < code_rate < 1 and super()._has_bounds(n, code_rate)

    def _critical_points(self, facts: Facts) -> tuple[dict[str, float], ...]:
        return ()

    def _ensemble_notes(self, analysis: Analysis, facts: Facts) -> Iterator[Note]:
        if isinstance(analysis.ensemble, Ensemble) and self.decoder.form.is_layered:
            yield Note(
                "flooding",
                "A pair has no layers, so the prediction is for flooding. A layered decoder does as well in "
                "about "
                "half as many iterations.",
            )

    def _prediction_notes(
        self, analysis: Analysis, prediction: Prediction, facts: Facts, n: int
    ) -> Iterator[Note]:
        is_low = prediction.probability < LOWEST_TRIED / 2
        yield Note(
            "partial_floor",
            "The floor counts only the light codewords that bits of degree 1 and 2 force. Other codewords, "
            "trapping "
            "sets and the saturation of beliefs are left out"
            + f", and the model was tried only down to {LOWEST_TRIED:g}" * is_low
            + ": simulate the matrix.",
        )
        yield from self.decoder.notes_on(self.channel, prediction.noise)
        if n < SHORT - SHORT // 20:
            yield Note("short_code", f"The model is asymptotic, and was tried only from n = {SHORT:,} up.")
