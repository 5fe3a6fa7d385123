"""Results as the JSON objects that the command line prints and that our files hold."""

import hashlib
import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.results import Analysis, MatrixAnalysis
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.protograph import Protograph

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code
    from jaxldpc.values.counts import NodeCounts

FORMAT_VERSION = 3
"""Of designs, reports, sweeps and simulations. Every earlier version is read too.

Version 1 knew only erasures and pairs. Version 2 added the Gaussian and symmetric channels and multi-edge
ensembles, and version 3 the other channels, protographs and decoders.
"""

Record = dict[str, Any]


def check_version(found: Any) -> None:
    """Refuse data from a later release."""
    if valid.whole("format_version", found, 1, 10**9) > FORMAT_VERSION:
        raise InputError(
            f"it has format version {found}, and this release reads up to {FORMAT_VERSION}: upgrade jaxldpc"
        )


def first_difference(stored: Record, wanted: Record, defaults: Record) -> str | None:
    """The first setting that bars resuming a run. One that is absent or null has its default."""

    def value(settings: Record, key: str) -> Any:
        return defaults.get(key) if settings.get(key) is None else settings[key]

    return next((key for key in wanted | stored if value(stored, key) != value(wanted, key)), None)


def digest(code: "Code") -> str:
    """SHA-256 of the shape, the ones and the puncturing, whatever file holds them."""
    matrix, punctured = code.matrix.sorted_indices(), code.punctured
    numbers = np.concatenate([matrix.shape, matrix.indptr, matrix.indices, punctured])
    return "sha256:" + hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()


def present(**values: Any) -> Record:
    """Those that are not None."""
    return {key: value for key, value in values.items() if value is not None}


def analysis_record(analysis: Analysis) -> Record:
    """What `jaxldpc analyze --json` prints for an ensemble."""
    e, prediction = analysis.ensemble, analysis.prediction
    record: Record = dict(
        zip(
            ("lambda", "rho", "lambda_nodes", "rho_nodes"),
            (*e.edge_degrees(), *e.node_degrees()),
            strict=True,
        )
    )
    record |= {
        key: getattr(analysis, key) for key in ("rate", "threshold", "stability_limit", "critical_points")
    }
    if isinstance(e, MultiEdge):
        record["multi_edge"] = multi_edge_record(e)
    if isinstance(e, Protograph):
        record["protograph"] = {"base": e.whole().tolist(), "punctured": list(e.punctured)}
        record["protograph"] |= {"cuts": [cut._asdict() for cut in e.layout.cuts]} if e.layout.cuts else {}
    if analysis.decoder_settings:
        record |= {"decoder_settings": analysis.decoder_settings, "count": analysis.count}
    if analysis.column_errors:
        record["column_errors"] = analysis.column_errors
    if advice := analysis.advice:
        changes = [change._asdict() for change in advice.changes]
        record |= {"advice": advice._asdict() | {"changes": changes}, "row_order": advice.row_order}
    if analysis.n:
        record |= {
            "n": analysis.n,
            "s_min": analysis.s_min,
            "metric": analysis.metric,
            "model": analysis.model,
            "node_counts": analysis.node_counts and analysis.node_counts._asdict(),
            "expurgation_probability": analysis.expurgation_probability,
        }
    record["channel"] = analysis.channel
    other_units = list(analysis.thresholds.items())[1:]
    record |= {f"threshold_{unit}": level for unit, level in other_units}
    record |= present(threshold_efficiency=analysis.threshold_efficiency)
    if prediction:
        parts = ("probability", "log_probability", "waterfall", "floor")
        record |= prediction.levels | {key: getattr(prediction, key) for key in parts}
        record |= present(efficiency=prediction.efficiency)
        record["bounds"] = prediction.bounds and prediction.bounds._asdict()
    return record | {"notes": [note._asdict() for note in analysis.notes]}


def matrix_record(analysis: MatrixAnalysis) -> Record:
    """What `jaxldpc analyze --json` prints for a matrix. The prediction's keys are null where it has none."""
    facts, sets = analysis.matrix, analysis.stopping_sets
    record: Record = dict.fromkeys(("threshold", "probability", "waterfall", "floor"))
    record |= analysis_record(analysis.ensemble) if analysis.ensemble else {}
    record |= counts_record(facts.node_counts) | {k: v for k, v in vars(facts).items() if k != "node_counts"}
    record["design_rate"] = (facts.n - facts.checks) / (facts.n - facts.punctured)
    record["circulant"] = analysis.circulant
    if analysis.lightest_words:
        from jaxldpc.floors.codewords import word_report  # Numba is slow to import

        record |= word_report(analysis.lightest_words, analysis.codeword_floor).record
    if sets:
        record |= {
            "stopping_distance": sets.distance,
            "stopping_set_count": sets.counts.get(sets.distance or 0, 0),
            "stopping_set_counts": sets.counts,
            "stopping_sets_searched": sets.searched,
            "stopping_set_floor": sets.floor,
        }
    return record | {"notes": [note._asdict() for note in analysis.notes]}


def multi_edge_record(e: MultiEdge) -> Record:
    """The arguments of `MultiEdge.from_nodes`, or of `from_protograph` where those give the same ensemble."""
    base, punctured = e.protograph(), list(e.punctured)
    if base is not None and base.sum() == e.kinds.classes:
        return {"protograph": base.tolist(), "punctured": punctured}
    bits, checks = ([[count, list(degrees)] for count, degrees in side] for side in e.nodes())
    return {"bits": bits, "checks": checks, "punctured": punctured}


def counts_record(counts: "NodeCounts") -> Record:
    """A matrix's degrees. Unlike an ensemble's, they may be 0 or 1."""
    record: Record = {"node_counts": counts._asdict()}
    for name, side in zip(("lambda", "rho"), counts, strict=True):
        edges = sum(d * count for d, count in side.items())
        record[name] = {d: d * count / edges for d, count in side.items() if d}
        record[f"{name}_nodes"] = {d: count / sum(side.values()) for d, count in side.items()}
    return record


def dumps(record: Record, indent: int | None = 2) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [clean(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(clean(record), indent=indent, allow_nan=False) + "\n"
