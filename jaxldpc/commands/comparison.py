"""Whether a matrix behaves as its ensemble is predicted to, from a moment's simulation."""

from collections.abc import Iterator

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.predict import Assessor
from jaxldpc.results import Analysis
from jaxldpc.simulation.batches import BATCH
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.experiment import experiment_of, with_count
from jaxldpc.simulation.sampler import Stop
from jaxldpc.values.link import Link

FAILURES = 100
FAR = 2.0
"""A prediction is far from the matrix if it is outside the 95% interval by this factor."""
_REMEDY = "`jaxldpc simulate --rare` estimates the matrix itself"


def notes(code: Code, ensemble: Analysis, assessor: Assessor, budget: Budget) -> Iterator[Note]:
    prediction = ensemble.resolved
    if prediction is None:
        return
    frames, decoding = int(assessor.compared_edges / code.matrix.nnz), assessor.simulated(ensemble.ensemble)
    if decoding is None:
        yield Note(
            "ensemble_only", "The prediction is for the ensemble, and this decoder cannot be simulated."
        )
        return
    decoder, count = decoding
    if frames >= BATCH:
        link = Link(
            ensemble.link.channel.noise_unit, prediction.noise, decoder, count, assessor.least_failure
        )
        experiment, on_count = with_count(experiment_of(code, link), budget)
        yield from on_count
        point = Counter(experiment, 0, valid.threads(None)).measure(
            link, Stop(frames=frames, failures=FAILURES)
        )
        assert point
        low, high = point.interval if ensemble.metric == "block" else point.bit_interval
        if not low / FAR <= prediction.probability <= high * FAR:
            yield Note(
                "far_from_ensemble",
                f"This matrix is far from its ensemble: {point.failures:,} of {point.frames:,} frames "
                f"failed as the model counts them, so its {ensemble.metric} rate is from {low:.2g} to "
                f"{high:.2g}, where the ensemble's is {prediction.probability:.2g}. {_REMEDY}.",
            )
            return
        if point.failures:
            return
    yield Note(
        "ensemble_only",
        "The prediction is for the ensemble, and a short simulation cannot tell how far this matrix is from "
        f"it. {_REMEDY}.",
    )
