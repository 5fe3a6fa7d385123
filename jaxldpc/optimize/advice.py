"""What another iteration, another bit of width or another order of the rows would buy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.optimize.moves import best_rows
from jaxldpc.predict.decoded import AIMS, DecoderPredictor, log_faults_for
from jaxldpc.results import CHANGES, Advice, Analysis, Change
from jaxldpc.values.arithmetic import MOST_BITS
from jaxldpc.values.channels import ERASURE, Channel
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.protograph import Protograph

USUAL_AIM = 1e-4
"""The error rate at which changes are compared, without a level."""
LEAST_GAIN = 0.97
"""An order is worth giving if it multiplies the error rate by no more."""
_AT_THE_END = 1e-9
_AMPLE_LLR, _FEW_SATURATED = 12.0, 0.01
"""A range that holds this LLR, and all but this share of the channel's, has no use for another bit."""


def advised(analysis: Analysis, budget: Budget, progress: Callable[[str, float], None]) -> Analysis:
    """With its `Advice`, which needs a decoder to change, a length and a rate."""
    e, n, link, point = analysis.ensemble, analysis.n, analysis.link, analysis.resolved
    if not link.real_decoder or n is None or analysis.rate <= 0:
        return analysis
    predictor, unit = DecoderPredictor(link), link.channel.usual_unit
    aim = float(np.clip(point.probability, *AIMS)) if point else USUAL_AIM
    edge = _noise_reaching(predictor, e, n, aim, analysis.threshold)
    if math.isnan(edge):
        message = f"There is no advice, since the predicted curve does not reach {aim:.2g}."
        return analysis.noted(Note("no_advice", message))
    noise, level = point.noise if point else edge, unit.level(edge, analysis.rate)
    log_now = predictor.logs(e, n, noise).predicted

    def change(what: str, settings: dict[str, Any], order: tuple[int, ...] | None = None) -> None:
        subject = e if order is None else e.reordered(order)
        try:
            other = DecoderPredictor(replace(link, decoder=Decoder(**settings)))
            reach = _noise_reaching(other, subject, n, aim, edge)
            if math.isnan(reach):
                raise InputError(f"its curve does not reach {aim:.2g}")
        except InputError as cause:
            notes.append(Note("no_advice", f"There is no prediction for {CHANGES[what]}: {cause}."))
            return
        then, factor = unit.level(reach, analysis.rate), other.logs(subject, n, noise).predicted - log_now
        gain = math.copysign(then - level, reach - edge)
        changes.append(Change(what, then, gain, math.exp(factor), other.decoder.settings(), order))

    changes: list[Change] = []
    notes: list[Note] = []
    for what, settings in _other_decoders(predictor.channel, predictor.decoder, noise):
        progress("Trying other decoders", 0.5)
        if budget.is_over:
            break
        change(what, settings)
    if not predictor.decoder.form.is_layered:
        notes.append(Note("row_order", "Under flooding the order of the rows has no effect."))
    elif isinstance(e, Protograph) and not budget.is_over:
        progress("Ordering the rows", 0.75)
        order = _best_order(e, n, predictor, aim, budget)
        if predictor.logs(e.reordered(order), n, edge).total < math.log(LEAST_GAIN * aim):
            change("order", predictor.decoder.settings(), order)
        else:
            notes.append(Note("row_order", "No order of the rows that was tried does notably better."))
    if budget.is_over:
        notes.append(Note("no_advice", "The time limit ended before every change was tried."))
    return replace(analysis, advice=Advice(aim, unit.name, level, tuple(changes))).noted(*notes)


def _noise_reaching(predictor: DecoderPredictor, e: Any, n: int, aim: float, guess: float) -> float:
    """NaN if the prediction ends above the aim."""
    noise = predictor.noise_near(e, n, aim, guess)
    is_inside = math.log(noise / predictor.channel.noise_range[0]) > _AT_THE_END
    return noise if is_inside and math.isfinite(predictor.logs(e, n, noise).predicted) else math.nan


def _best_order(
    p: Protograph, n: int, predictor: DecoderPredictor, aim: float, budget: Budget
) -> tuple[int, ...]:
    """One run of density evolution ranks the orders, at the noise that the failing frames look like."""
    counted = n * p.counted(predictor.link.count == "all").sum()
    noise = predictor.noise_leaving(p, math.exp(log_faults_for(aim, predictor.decoder)) / counted)

    def cost(other: Protograph) -> float:
        return math.log(predictor.column_errors(other, noise)[1])

    return best_rows(p, predictor.decoder.iterations, cost, budget)


def _other_decoders(channel: Channel, decoder: Decoder, noise: float) -> Iterator[tuple[str, dict[str, Any]]]:
    """Another iteration repeats the last one's scale or offset.

    Another bit can halve the step over the same range, or double the range at the same step. On erasures
    every arithmetic recovers the same bits.
    """
    settings = decoder.settings()
    lists = {key: [*value, value[-1]] for key, value in settings.items() if isinstance(value, list)}
    yield "iteration", settings | lists | {"iterations": decoder.iterations + 1}
    if channel != ERASURE and decoder.bits and decoder.step and decoder.bits < MOST_BITS:
        wider, largest = settings | {"bits": decoder.bits + 1}, decoder.form.arithmetic.largest_llr
        yield "finer", wider | {"step": decoder.step / 2}
        if largest < _AMPLE_LLR or channel.share_past(noise, largest) > _FEW_SATURATED:
            yield "wider", wider
