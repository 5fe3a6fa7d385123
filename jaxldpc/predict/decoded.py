"""The assessment of a protograph or a pair under a given decoder, on any channel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import structural_rank

from jaxldpc.base.compiled import compiled
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.model.bounds import most_noise
from jaxldpc.model.probability import Model
from jaxldpc.model.protograph.evolution import Evolution, Support, resolved
from jaxldpc.model.protograph.frames import FrameLogs, FrameModel, Gap, least_resolved, tie_weight
from jaxldpc.predict import assessor_for
from jaxldpc.predict.assessor import Assessor, Curve, Facts
from jaxldpc.results import Analysis, Prediction
from jaxldpc.values.channels import Channel, Unit, is_built_in
from jaxldpc.values.decoders import FLOODING, AnyDecoder, Decoder
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import Ensemble, checked_any, rate, simplest
from jaxldpc.values.protograph import ColumnLayout, Protograph

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code, Member
    from jaxldpc.floors.inspection import MatrixFacts

THRESHOLD_ERRORS = 1e-6
"""A decoder with a cap has no true threshold. Its stand-in leaves this share of the counted bits wrong."""
SHORT, LOWEST_TRIED = 1000, 1e-4
_CURVE_ENDS, _CURVE_POINTS, _SHOWN_FLOOR = (1e-7, 0.9), 25, 1e-3
_LOWEST_LOG = -650
"""The model keeps its logarithms finite, and a lower one stands for a floor of no codeword at all."""
_TOLERANCE, _NEAR_TOLERANCE, _FIRST_STRIDE = 2e-5, 1e-4, 0.04
"""In the logarithm of the noise."""
_GAPS = {
    Gap.TOO_LOW: "the model's error rate is under {least:.2g}, the least that it resolves at this length",
    Gap.TOO_CLEAN: "the channel spoils under about one bit of a frame, which is too few for the model",
    Gap.RISING: "the decoder's messages saturate, and leave more bits wrong than on a worse channel. That "
    "suggests a floor near {total:.0e}. Simulate the matrix, or take more bits or a larger step",
}


@dataclass(frozen=True)
class _OnArrays:
    """The frame's logarithms or the columns' errors, from n, the noise and an ensemble's arrays."""

    frames: FrameModel
    layout: ColumnLayout | None
    channel: Channel
    decoder: Decoder
    is_of_frames: bool

    def __call__(self, n: Array, noise: Array, *arrays: Array) -> Any:
        e = Ensemble(*arrays) if self.layout is None else Protograph._make(({self.layout: None}, *arrays))
        channel = self.channel.modelled
        if self.is_of_frames:
            return self.frames.logs(e, n, noise, channel, self.decoder)[:]
        return self.frames.errors(e, channel, self.decoder, noise), self.frames.counts(e, n, channel)


@dataclass(frozen=True)
class DecodedAssessor(Assessor):
    decoder: Decoder
    count: str
    width: int = 0
    """Bases whose rows have up to so many cells in use share their compiled code."""

    compared_edges = 5e7

    @property
    def least_failure(self) -> int:
        return 1

    def assess(
        self, e: Any, n: int | None = None, level: float | None = None, true_rate: float | None = None
    ) -> Analysis:
        found = super().assess(e, n, level, true_rate)
        if found.prediction and isinstance(found.ensemble, Protograph):
            errors = self.column_errors(found.ensemble, found.prediction.noise)[0]
            found = replace(
                found, column_errors=tuple((resolved(errors) * tie_weight(self.channel)).tolist())
            )
        return replace(found, decoder_settings=self.decoder.settings(), count=self.count)

    def standing_for(
        self, code: "Code", matrix: "MatrixFacts", member: "Member | None" = None
    ) -> tuple[Any, tuple[Note, ...]]:
        """A quasi-cyclic matrix's base, with its rows in their order. Any other matrix gets its pair."""
        from jaxldpc.codes.protograph import (
            base_of,  # Numba is slow to import
            family_of,  # Numba is slow to import
        )

        try:
            p = base_of(code, member)
        except InputError as cause:
            has_pair = not matrix.punctured and min(map(min, matrix.node_counts)) > 1
            pair = matrix.node_counts.ensemble() if has_pair else simplest(family_of(code).ensemble)
            if not isinstance(pair, Ensemble):
                raise InputError(f"{cause}, and no pair has its punctured bits or bits of degree 1") from None
            message = f"The prediction is for the matrix's degrees alone, with no order of rows: {cause}."
            return checked_any(pair), (Note("no_base", message),)
        rows, columns = p.base.shape
        message = (
            f"The prediction is for good lifts of its {rows} by {columns} base, in the file's order of rows."
        )
        if cuts := ", ".join(str(cut.column) for cut in p.layout.cuts):
            message += f" It takes the shares that are shortened, sent and unsent in block columns {cuts}."
        elif self.count != "all" and matrix.k and not np.array_equal(code.information, range(matrix.k)):
            z = code.matrix.shape[1] // columns
            shares = tuple((np.bincount(code.information // z, minlength=columns) / z).tolist())
            p = p._replace(static={replace(p.layout, information=shares): None})
        return p, (Note("protograph", message),)

    def simulated(self, e: Any) -> tuple[AnyDecoder, str] | None:
        settings = self.decoder.settings()
        if not isinstance(e, Protograph):
            settings["schedule"] = FLOODING
        try:
            return Link.of(self.unit, None, Decoder(**settings)).decoder, self.count
        except InputError:  # the simulator of erasures has no cap
            return None

    def erasure_probability(self, level: float | None) -> float | None:
        return assessor_for(self.channel, self.unit.name, self.model).erasure_probability(level)

    def remedies(self) -> list[str]:
        return [f"raise --iterations (now {self.decoder.iterations})"]

    def logs(self, e: Any, n: int, noise: float) -> FrameLogs:
        logs = self._evaluate(e, n, noise, is_of_frames=True)
        return FrameLogs._make(-np.inf if log < _LOWEST_LOG else float(log) for log in logs)

    def column_errors(self, e: Any, noise: float) -> tuple[np.ndarray, float]:
        """`Evolution.errors`, and the share of the counted bits that is left wrong, at infinite length."""
        errors, counts = self._evaluate(e, 1, noise, is_of_frames=False)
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

    def noise_for(self, e: Any, n: int, probability: float, tolerance: float = _TOLERANCE) -> float:
        """The most noise at which a frame fails no more often."""
        return most_noise(
            self.channel, lambda noise: self.logs(e, n, noise).total <= np.log(probability), tolerance
        )

    def log_probability(self, e: Any, n: int, level: float) -> float:
        return self.logs(e, n, self.unit.noise(level, max(float(rate(e)), 1 / n))).total

    def curve(self, analysis: Analysis, shown: list[float]) -> Curve:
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
        return Curve(noises, total, parts, f" ({'under flooding; ' * is_flooded}no trapping sets)")

    def _evaluate(self, e: Any, n: int, noise: float, is_of_frames: bool) -> Any:
        layout, support, arrays = None, Support(), tuple(e[:2])
        if isinstance(e, Protograph):
            layout, support, arrays = e.layout, Support.of(e.base), (e.base,)
            support = support._replace(width=min(max(support.width or 0, self.width), e.base.shape[1]))
            Evolution(support).check_size(e.base.shape, self.channel, self.decoder.form)
        function = _OnArrays(
            FrameModel(Evolution(support), self.count),
            layout,
            self.channel,
            self.decoder.as_run,
            is_of_frames,
        )
        shapes = ((), (), *map(np.shape, arrays))
        return compiled(function, shapes, is_built_in(self.channel))(n, noise, *arrays)

    def _subject(self, e: Any, true_rate: float | None) -> tuple[Any, float]:
        if isinstance(e, MultiEdge):
            base = e.protograph()
            e = simplest(e) if base is None else Protograph(base, e.punctured)
        if not isinstance(e, Protograph | Ensemble):
            raise InputError("a multi-edge ensemble has no order of rows for a decoder to follow")
        if self.count != "all" and rate(e) <= 0:
            raise InputError("there are no more bits than checks, and so no information bits to count")
        return e, float(rate(e)) if true_rate is None else true_rate

    def _facts(self, e: Any, n: int | None, noise: float | None) -> Facts:
        edge = self.noise_leaving(e, THRESHOLD_ERRORS, _TOLERANCE)
        facts: Facts = {"threshold": edge, "stability_limit": np.inf}
        if n is None or noise is None:
            return facts
        logs = self.logs(e, n, noise)
        waterfall = logs.waterfall if logs.waterfall >= np.log(least_resolved(n)) else -np.inf
        parts = np.array([logs.total, waterfall, logs.floor]) + 0 * logs.predicted
        return facts | {"logs": parts, "block": logs.predicted, "frame": logs}

    def _has_bounds(self, n: int, code_rate: float) -> bool:
        return 0 < code_rate < 1 and super()._has_bounds(n, code_rate)

    def _critical_points(self, facts: Facts) -> tuple[dict[str, float], ...]:
        return ()

    def _ensemble_notes(self, analysis: Analysis, facts: Facts) -> Iterator[Note]:
        if isinstance(analysis.ensemble, Ensemble) and self.decoder.form.is_layered:
            yield Note(
                "flooding",
                "A pair has no layers, so the prediction is for flooding. A layered decoder does as well in "
                "about half as many iterations.",
            )
        p = analysis.ensemble
        if self.count != "all" and isinstance(p, Protograph) and not p.layout.information:
            rows, columns = p.base.shape
            if structural_rank(sparse.csr_array(p.base[:, -rows:])) < rows:
                yield Note(
                    "information_bits",
                    f"The last {rows} columns are dependent in every lift, so the first {columns - rows} "
                    "cannot be the information. The prediction counts all bits.",
                )

    def _prediction_notes(
        self, analysis: Analysis, prediction: Prediction, facts: Facts, n: int
    ) -> Iterator[Note]:
        is_low = prediction.probability < LOWEST_TRIED / 2
        yield Note(
            "partial_floor",
            "The model's floor counts only the light codewords that bits of degree 1 and 2 force. Other "
            "codewords, trapping sets and the saturation of beliefs are left out"
            + f", and the model was tried only down to {LOWEST_TRIED:g}" * is_low
            + ": simulate the matrix.",
        )
        if gap := facts["frame"].gap:
            cause = _GAPS[Gap(gap)].format(least=least_resolved(n), total=np.exp(facts["frame"].total))
            yield Note("unresolved", f"There is no prediction at this level: {cause}.")
        yield from self.decoder.notes_on(self.channel, prediction.noise)
        if n < SHORT - SHORT // 20:
            yield Note("short_code", f"The model is asymptotic, and was tried only from n = {SHORT:,} up.")


def assessor_under(unit: Unit, model: Model, decoder: Decoder | None, count: str) -> Assessor:
    """For this decoder, or for the channel's ideal one."""
    return (
        DecodedAssessor(unit, model, decoder, count)
        if decoder
        else assessor_for(unit.channel, unit.name, model)
    )
