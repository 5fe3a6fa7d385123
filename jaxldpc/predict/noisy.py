"""The predictor for ideal sum-product on a noisy channel: a threshold, and for a pair its waterfall."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.model import probability
from jaxldpc.model.objectives import Surrogate
from jaxldpc.model.properties import stability_limit, threshold
from jaxldpc.predict.predictor import PredictedCurve, Predictor, sized, with_prediction
from jaxldpc.results import Analysis
from jaxldpc.values.channels import Channel
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble, checked_any, rate, simplest

SHORT = 1000
LEVELS_A_CALL = 32
"""These cost no more than one."""
_PLOTTED_MARGIN = 9.0
"""A curve starts this far from the threshold in √n times the channel's quality: about six deviations."""
_NO_WATERFALL = Note(
    "no_waterfall", "On this channel a multi-edge ensemble gets a threshold, but no waterfall: simulate it."
)


class NoisyPredictor(Predictor):
    compared_edges = 1e7

    def analysis(self, e: AnyEnsemble, n: int | None = None, true_rate: float | None = None) -> Analysis:
        e, code_rate = simplest(e), float(rate(e)) if true_rate is None else true_rate
        noise = self.link.noise(code_rate) if self.link.has_level else None
        facts = self._run(_threshold, (self.channel,), sized(e))
        found = self._described(e, n, code_rate, facts["threshold"], facts["stability_limit"])
        if isinstance(e, MultiEdge):
            return found.noted(_NO_WATERFALL)
        if facts["threshold"] < facts["stability_limit"]:
            names = {self.channel.noise_unit.name: "threshold", "alpha": "alpha", "beta": "beta"}
            found = replace(
                found, critical_points=({name: float(facts[key]) for name, key in names.items()},)
            )
        if n is None or noise is None:
            return found
        log_p = self._logs(e, n, noise)[0]
        return with_prediction(found, self._prediction(found, [log_p, log_p], log_p), _notes(found, n, noise))

    def log_probability(self, e: AnyEnsemble, n: int, noise: float) -> float:
        return float(self._logs(checked_any(e), n, noise)[0])

    def curve(self, analysis: Analysis, shown: list[float]) -> PredictedCurve:
        e, n, edge = analysis.ensemble, analysis.n, analysis.threshold
        if n is None or isinstance(e, MultiEdge):
            raise InputError(
                "a predicted curve on a noisy channel needs a degree distribution pair and its length n"
            )
        reach = _PLOTTED_MARGIN / (np.sqrt(n) * self.channel.steepness(edge) * edge)
        noises = np.linspace(min([edge / (1 + reach), *shown]), max([edge, *shown]), LEVELS_A_CALL)
        return PredictedCurve(noises, np.exp(self._logs(e, n, noises)), {}, " (no floor)")

    def surrogate(self, limits: Limits) -> Surrogate:
        return Surrogate(self.channel, self.link.unit.name)

    def simulated(self, e: Any) -> Link:
        return Link.of(self.link.unit, s_min=probability.LEAST_FAILURE)

    def _logs(self, e: AnyEnsemble, n: int, noises: np.ndarray | float) -> np.ndarray:
        return self._run(_logs, (self.channel,), sized(e), n, np.resize(noises, LEVELS_A_CALL))


def _threshold(channel: Channel, e: AnyEnsemble) -> dict[str, Array]:
    if isinstance(e, MultiEdge):
        return {"threshold": threshold(e, channel), "stability_limit": jnp.asarray(jnp.inf)}
    limit = channel.noise_at(stability_limit(e))
    return probability.scaling_parameters(e, channel)._asdict() | {"stability_limit": limit}


def _logs(channel: Channel, e: Ensemble, n: Array, noises: Array) -> Array:
    return probability.log_error_probability(e, n, noises, channel)


def _notes(analysis: Analysis, n: int, noise: float) -> Iterator[Note]:
    yield Note(
        "no_floor",
        "The prediction is for failures of over 30 bits. It leaves out the floor, which small trapping "
        "sets cause and which often rules a random code below 1e-3: simulate the matrix.",
    )
    limit = analysis.stability_limit
    if analysis.rate >= analysis.link.channel.capacity(noise):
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
