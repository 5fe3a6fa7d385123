"""The predictor for peeling on erasures: critical points, the waterfall and the floor."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.model import inputs
from jaxldpc.model.bounds import RateBounds
from jaxldpc.model.erasure.density import CAPACITY, birth_margins
from jaxldpc.model.erasure.floor import floor_terms
from jaxldpc.model.multi_edge.floor import patterns
from jaxldpc.model.probability import Model
from jaxldpc.model.properties import expurgation_probability, growth, points_and_threshold, stability_limit
from jaxldpc.predict.predictor import PredictedCurve, Predictor, sized, with_prediction
from jaxldpc.results import Analysis, Prediction
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, checked_any, rate

SHORT = 500
LONG = 10**7
NEAR_JUMP = 1e-3
_POINT_FIELDS = ("epsilon", "x", "y", "nu", "alpha", "beta", "gamma")
PAIR_POINTS, MULTI_EDGE_POINTS = 100, 16
"""Of a curve. A large protograph takes seconds a point."""

Facts = dict[str, Any]
"""The outputs of `_facts`."""


class PeelingPredictor(Predictor):
    compared_edges = 4e8

    @property
    def model(self) -> Model:
        return Model.of(self.link.model, self.link.metric, self.link.s_min)

    def analysis(self, e: AnyEnsemble, n: int | None = None, true_rate: float | None = None) -> Analysis:
        link = self.link
        facts = self._facts(e, n, link.level if link.has_level else 0.5)
        order = [i for i in np.argsort(facts["epsilon"]) if facts["valid"][i]]
        found = replace(
            self._described(e, n, float(rate(e)), facts["threshold"], facts["stability_limit"]),
            critical_points=tuple({key: float(facts[key][i]) for key in _POINT_FIELDS} for i in order),
            expurgation_probability=float(facts["expurgation"]) if "expurgation" in facts else None,
        )
        found = found.noted(*_threshold_notes(found, facts))
        if n is None or not link.has_level:
            return found
        prediction = self._prediction(found, facts["logs"], facts["block"])
        caveats = list(_range_notes(found, prediction, facts, n))
        if found.node_counts and "terms" in facts:
            whole = self._facts(found.node_counts.ensemble(), n, link.level)
            caveats += _floor_notes(link, n, prediction, facts, float(np.exp(whole["logs"][2])))
        return with_prediction(found, prediction, caveats)

    def log_probability(self, e: AnyEnsemble, n: int, noise: float) -> float:
        return float(self._facts(checked_any(e), n, noise)["logs"][0])

    def curve(self, analysis: Analysis, shown: list[float]) -> PredictedCurve:
        e, n = analysis.ensemble, analysis.n
        if n is None:
            raise InputError("a plot needs the block length n")
        centre = analysis.threshold if np.isfinite(analysis.threshold) else 1 - analysis.rate
        width = 1.2 * np.sqrt(max(centre * (1 - centre), 0.02) / n)
        low = max(min([centre - 5 * width, *shown]) - 2 * width, centre / 20)
        high = min(max([centre, *shown]) + width, 0.999)
        epsilons = np.linspace(low, high, MULTI_EDGE_POINTS if isinstance(e, MultiEdge) else PAIR_POINTS)
        total, waterfall, floor = np.exp([self._facts(e, n, epsilon)["logs"] for epsilon in epsilons]).T
        caveat = f" (s_min = {analysis.s_min})" if analysis.s_min > 1 else ""
        return PredictedCurve(epsilons, total, {"waterfall": waterfall, "floor": floor}, caveat)

    def surrogate(self, limits: Limits) -> Model:
        return replace(self.model, excess=0) if limits.kinds else self.model.surrogate(limits.max_degrees[0])

    def _facts(self, e: AnyEnsemble, n: int | None, epsilon: float) -> Facts:
        if n is None:
            return self._run(_facts, (None,), sized(e), 1, epsilon)
        return self._run(_facts, (self.model,), sized(e, self.model.s_max), n, epsilon)


def _facts(model: Model | None, e: AnyEnsemble, n: Array, epsilon: Array) -> Facts:
    """All that an analysis needs, as one program to compile. With no model it is for infinite length."""
    points, threshold = points_and_threshold(e)
    facts = points._asdict() | {"threshold": threshold, "growth": growth(e, epsilon)}
    facts["stability_limit"] = stability_limit(e)
    if model is None:
        return facts
    logs, as_block = model.reported(e, n, epsilon), replace(model, metric="block")
    facts["logs"] = jnp.stack(logs)
    facts["block"] = (logs if as_block == model else as_block.reported(e, n, epsilon)).total
    if isinstance(e, MultiEdge):
        if patterns(e.kinds, model.s_max).size >= model.s_min - 1:
            facts["expurgation"] = expurgation_probability(e, n, model.s_min)
        return facts
    pair = inputs.normalised(e)
    terms = floor_terms(pair, n, epsilon, model.s_min, model.s_max)
    return facts | {
        "unborn": model.jumps(e, 1)[0],
        "newborn": birth_margins(pair, 1, born=True)[0],
        "terms": terms.terms,
        "kept": terms.kept,
        "clamped": jnp.where(terms.kept, terms.clamped, 0.0).sum(),
        "expurgation": jnp.exp(-terms.below),
    }


def _threshold_notes(analysis: Analysis, facts: Facts) -> Iterator[Note]:
    if facts["overflow"]:
        yield Note(
            "overflow",
            f"The ensemble may have more than {CAPACITY} critical points, the most that the model holds, so "
            "the threshold and the waterfall are unknown.",
        )
    if analysis.threshold == 0:
        message = "A share of the bits stays erased at any epsilon, so the threshold is 0."
        if analysis.critical_points:
            message += (
                f" The waterfall is at the critical point {analysis.critical_points[0]['epsilon']:.4f}."
            )
        yield Note("no_threshold", message)
    if analysis.rate <= 0:
        yield Note("no_rate", "The design rate is not positive: there are at least as many checks as bits.")


def _range_notes(analysis: Analysis, prediction: Prediction, facts: Facts, n: int) -> Iterator[Note]:
    if facts["growth"] >= 1:
        yield Note(
            "unstable",
            f"epsilon is past the stability limit {analysis.stability_limit:.4g}. The approximation means "
            "nothing there, and the probability is reported as 1.",
        )
        return
    # With a threshold of 0, the share that stays erased may be far less than one bit of the block.
    if prediction.noise >= analysis.threshold and (analysis.threshold > 0 or prediction.probability > 0.5):
        yield Note("above_threshold", "epsilon is above the threshold, so most blocks fail.")
    if analysis.model == "scaling":
        if not analysis.critical_points:
            yield Note(
                "no_critical_point",
                "The ensemble has no critical point, so the scaling law has no waterfall term and the "
                "probability may be far too low.",
            )
        if facts.get("unborn", 1) < NEAR_JUMP:
            yield Note(
                "at_jump",
                "The pair sits at a jump of the scaling law: a critical point is about to be born, and its "
                "failures are not counted. The true probability may be several times higher. "
                "The first-passage model has no jumps.",
            )
        elif facts.get("newborn", 1) < NEAR_JUMP:
            yield Note(
                "at_jump",
                "The pair sits at a jump of the scaling law: a critical point has just been born, and its "
                "beta is nearly infinite. The waterfall may be far too high.",
            )
        if "terms" not in facts:
            yield Note(
                "scaling_law",
                "With several classes of edge the scaling law can be several times too high. "
                "The first-passage model is closer.",
            )
    if n < SHORT:
        yield Note("short_code", f"The approximation is asymptotic, and is a rough guide below n = {SHORT}.")
    if n > LONG and analysis.model == "first-passage":
        yield Note(
            "long_code",
            f"Above n = {LONG:,} the first-passage model runs short of nodes, and can be 20% off. "
            "The scaling model is accurate there.",
        )
    if isinstance(prediction.bounds, RateBounds) and analysis.rate > prediction.bounds.converse:
        yield Note(
            "past_bound",
            "No code of this rate has so low a block erasure probability (the highest possible rate is "
            f"{prediction.bounds.converse:.4f}), so the approximation is outside its range or s_min hides "
            "most failures.",
        )


def _floor_notes(link: Link, n: int, prediction: Prediction, facts: Facts, floor: float) -> Iterator[Note]:
    """``floor`` is that of the nearest whole node counts."""
    assert prediction.floor is not None
    terms = facts["terms"][facts["kept"]]
    weight = 1 if link.metric == "block" else (link.s_min + terms.size - 1) / n
    tail = max(terms[-2:].max(), facts["terms"][terms.size : terms.size + 1].sum())
    is_cut = link.model == "scaling" and prediction.probability < 1
    if is_cut and weight * tail > 0.02 * prediction.probability:
        yield Note(
            "floor_cut",
            f"The floor's terms have not died out where the sum is cut, at {link.s_min + terms.size - 1} "
            "bits. The floor is uncertain, and jumps when the cut moves.",
        )
    if weight * facts["clamped"] > 0.02 * prediction.probability:
        yield Note(
            "floor_negative",
            "The floor's series has negative terms: small stopping sets overlap too much at this length, and "
            "the floor may be far too low.",
        )
    if abs(floor - prediction.floor) > 0.25 * prediction.probability:
        yield Note(
            "fractional_nodes",
            f"The floor depends on fractions of a node: with whole node counts it is {floor:.3g}, not "
            f"{prediction.floor:.3g}.",
        )
