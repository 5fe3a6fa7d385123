"""What another iteration, another bit of width or another order of the rows would buy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.channels import Channel, Erasure
from jaxldpc.decoders import Decoder
from jaxldpc.decoders.arithmetic import MOST_BITS
from jaxldpc.ensembles.protograph import Protograph
from jaxldpc.optimize.aims import AIMS, log_faults_for
from jaxldpc.optimize.row_order import best_rows
from jaxldpc.results import CHANGES, Advice, Analysis, Change
from jaxldpc.tasks.assessment.assessor import Assessor
from jaxldpc.tasks.assessment.decoded import DecodedAssessor, least_resolved

USUAL_AIM = 1e-4
"""The error rate at which changes are compared, without a level."""
LEAST_GAIN = 0.97
"""An order is worth giving if it multiplies the error rate by no more."""
_AMPLE_RATIO, _FEW_SATURATED = 12.0, 0.01
"""A range that holds this ratio, and all but this share of the channel's, has no use for another bit."""


@singledispatch
def advised(assessor: Assessor, analysis: Analysis, budget: Budget, progress: Callable) -> Analysis:
    """With its `Advice`, which needs a decoder to change, a length and a rate."""
    return analysis


@advised.register
def _(assessor: DecodedAssessor, analysis: Analysis, budget: Budget, progress: Callable) -> Analysis:
    e, n, point, unit = analysis.ensemble, analysis.n, analysis.prediction, assessor.channel.usual_unit
    if n is None or analysis.rate <= 0:
        return analysis
    aim = float(np.clip(point.probability, *AIMS)) if point else USUAL_AIM
    aim = max(aim, least_resolved(n))
    edge = assessor.noise_near(e, n, aim, analysis.threshold)
    noise, level = point.noise if point else edge, unit.level(edge, analysis.rate)
    log_now = assessor.logs(e, n, noise)[0]

    def change(what: str, other: DecodedAssessor, order: tuple[int, ...] | None = None) -> Change:
        subject = e if order is None else e.reordered(order)
        log_then, reach = other.logs(subject, n, noise)[0], other.noise_near(subject, n, aim, edge)
        then = unit.level(reach, analysis.rate)
        gain = math.copysign(then - level, reach - edge)
        return Change(what, then, gain, math.exp(log_then - log_now), other.decoder.settings(), order)

    changes, notes = [], []
    for what, settings in _other_decoders(assessor.channel, assessor.decoder, noise):
        progress("Trying other decoders", 0.5)
        if budget.is_over:
            break
        try:
            changes.append(change(what, replace(assessor, decoder=Decoder(**settings))))
        except InputError as cause:
            notes.append(Note("no_advice", f"There is no prediction for {CHANGES[what]}: {cause}."))
    if not assessor.decoder.form.is_layered:
        notes.append(Note("row_order", "Under flooding the order of the rows has no effect."))
    elif isinstance(e, Protograph) and not budget.is_over:
        progress("Ordering the rows", 0.75)
        order = _best_order(e, n, assessor, aim, budget)
        if assessor.logs(e.reordered(order), n, edge)[0] < math.log(LEAST_GAIN * aim):
            changes.append(change("order", assessor, order))
        else:
            notes.append(Note("row_order", "No order of the rows that was tried does notably better."))
    if budget.is_over:
        notes.append(Note("no_advice", "The time limit ended before every change was tried."))
    advice = Advice(aim, unit.name, level, tuple(changes))
    return replace(analysis, advice=advice, notes=(*analysis.notes, *notes))


def _best_order(
    p: Protograph, n: int, assessor: DecodedAssessor, aim: float, budget: Budget
) -> tuple[int, ...]:
    """One run of density evolution ranks the orders, at the noise that the failing frames look like."""
    counted = n * p.counted(assessor.count == "all").sum()
    share = math.exp(log_faults_for(aim, assessor.decoder)) / counted
    noise = assessor.noise_leaving(p, share)
    return best_rows(
        p,
        assessor.decoder.iterations,
        lambda other: math.log(assessor.column_errors(other, noise)[1]),
        budget,
    )


@singledispatch
def _other_decoders(channel: Channel, decoder: Decoder, noise: float) -> Iterator[tuple[str, dict[str, Any]]]:
    """Another bit can halve the step over the same range, or double the range at the same step."""
    yield _longer(decoder)
    if decoder.bits and decoder.step and decoder.bits < MOST_BITS:
        wider, largest = (
            decoder.settings() | {"bits": decoder.bits + 1},
            decoder.form.arithmetic.largest_ratio,
        )
        yield "finer", wider | {"step": decoder.step / 2}
        if largest < _AMPLE_RATIO or channel.share_past(noise, largest) > _FEW_SATURATED:
            yield "wider", wider


@_other_decoders.register
def _(channel: Erasure, decoder: Decoder, noise: float) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every arithmetic recovers the same bits."""
    yield _longer(decoder)


def _longer(decoder: Decoder) -> tuple[str, dict[str, Any]]:
    """A scale or an offset for each iteration repeats its last."""
    settings = decoder.settings()
    lists = {key: [*value, value[-1]] for key, value in settings.items() if isinstance(value, list)}
    return "iteration", settings | lists | {"iterations": decoder.iterations + 1}
