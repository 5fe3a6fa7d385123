"""The assessment on any channel that gives its law: a threshold, and for a pair its waterfall."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.model import probability
from jaxldpc.model.properties import stability_limit, threshold
from jaxldpc.predict.assessor import Assessor, Curve, Facts
from jaxldpc.results import Analysis, Prediction
from jaxldpc.values.channels import Channel
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble, checked_any, rate, simplest

if TYPE_CHECKING:
    from jaxldpc.floors.inspection import MatrixFacts

SHORT = 1000
LEVELS_A_CALL = 32
"""These cost no more than one."""
_PLOTTED_MARGIN = 9.0
"""A curve starts this far from the threshold in √n times the channel's quality: about six deviations."""


@dataclass(frozen=True)
class _Threshold:
    channel: Channel

    def __call__(self, e: AnyEnsemble) -> dict[str, Array]:
        if isinstance(e, MultiEdge):
            return {"threshold": threshold(e, self.channel), "stability_limit": jnp.asarray(jnp.inf)}
        limit = self.channel.noise_at(stability_limit(e))
        return probability.scaling_parameters(e, self.channel)._asdict() | {"stability_limit": limit}


@dataclass(frozen=True)
class _Logs:
    channel: Channel

    def __call__(self, e: Ensemble, n: Array, noises: Array) -> Array:
        return probability.log_error_probability(e, n, noises, self.channel)


class NoisyAssessor(Assessor):
    compared_edges = 1e7

    @property
    def least_failure(self) -> int:
        return probability.LEAST_FAILURE

    def log_probability(self, e: AnyEnsemble, n: int, level: float) -> float:
        noise = self.unit.noise(level, max(float(rate(e)), 1 / n))
        return float(self._logs(checked_any(e), n, noise)[0])

    def curve(self, analysis: Analysis, shown: list[float]) -> Curve:
        e, n, edge = analysis.ensemble, analysis.n, analysis.threshold
        if n is None or isinstance(e, MultiEdge):
            raise InputError(
                "a predicted curve on a noisy channel needs a degree distribution pair and its length n"
            )
        reach = _PLOTTED_MARGIN / (np.sqrt(n) * self.channel.steepness(edge) * edge)
        noises = np.linspace(min([edge / (1 + reach), *shown]), max([edge, *shown]), LEVELS_A_CALL)
        return Curve(noises, np.exp(self._logs(e, n, noises)), {}, " (no floor)")

    def pair_for(self, matrix: "MatrixFacts") -> Ensemble | None:
        """Only a pair has a waterfall here."""
        has_pair = not matrix.punctured and min(map(min, matrix.node_counts)) > 1
        return matrix.node_counts.ensemble() if has_pair else None

    def _subject(self, e: AnyEnsemble, true_rate: float | None) -> tuple[AnyEnsemble, float]:
        """The true rate is the one that relates Eb/N0 to the noise."""
        return simplest(e), float(rate(e)) if true_rate is None else true_rate

    def _facts(self, e: AnyEnsemble, n: int | None, noise: float | None) -> Facts:
        facts = self._run(_Threshold(self.channel), e)
        if n is None or noise is None or isinstance(e, MultiEdge):
            return facts
        log_p = self._logs(e, n, noise)[0]
        return facts | {"logs": [log_p, log_p], "block": log_p}

    def _logs(self, e: AnyEnsemble, n: int, noises: np.ndarray | float) -> np.ndarray:
        return self._run(_Logs(self.channel), e, n, np.resize(noises, LEVELS_A_CALL))

    def _has_bounds(self, n: int, code_rate: float) -> bool:
        return 0 < code_rate < 1

    def _critical_points(self, facts: Facts) -> tuple[dict[str, float], ...]:
        if "alpha" not in facts or not facts["threshold"] < facts["stability_limit"]:
            return ()
        names = {self.channel.noise_unit.name: "threshold", "alpha": "alpha", "beta": "beta"}
        return ({name: float(facts[key]) for name, key in names.items()},)

    def _ensemble_notes(self, analysis: Analysis, facts: Facts) -> Iterator[Note]:
        if isinstance(analysis.ensemble, MultiEdge):
            yield Note(
                "no_waterfall",
                "On this channel a multi-edge ensemble gets a threshold, but no waterfall: simulate it.",
            )

    def _prediction_notes(
        self, analysis: Analysis, prediction: Prediction, facts: Facts, n: int
    ) -> Iterator[Note]:
        yield Note(
            "no_floor",
            "The prediction is for failures of over 30 bits. It leaves out the floor, which small trapping "
            "sets cause and which often rules a random code below 1e-3: simulate the matrix.",
        )
        noise, limit = prediction.noise, analysis.stability_limit
        if analysis.rate >= self.channel.capacity(noise):
            yield Note(
                "past_bound", "The rate is not below the channel's capacity, so no code of it is reliable."
            )
        if limit is not None and noise >= limit:
            yield Note(
                "unstable",
                f"The noise is past the stability limit {limit:.4g}, so the probability is reported as 1.",
            )
        elif noise >= analysis.threshold:
            yield Note("above_threshold", "The noise is above the threshold, so most blocks fail.")
        if n < SHORT:
            yield Note("short_code", f"The model is asymptotic, and was tried only from n = {SHORT:,} up.")
