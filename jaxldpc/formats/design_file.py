"""The design file: one JSON object, with a format version."""

import json
from dataclasses import asdict
from typing import Any, NamedTuple

from jaxldpc.base import files, limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.formats.records import Record, analysis_record, dumps
from jaxldpc.formats.text import decode, read_bytes
from jaxldpc.results import Design

FORMAT_VERSION = 1


class DesignFile(NamedTuple):
    """A stored design. ``record`` is the whole object; the other fields are checked copies of its keys."""

    ensemble: Ensemble
    n: int | None
    epsilon: float | None
    target: float | None
    s_min: int
    metric: str
    model: str
    record: Record


def design_record(design: Design) -> Record:
    """What `jaxldpc design --json` prints, and what a design file holds."""
    return {
        "format_version": FORMAT_VERSION,
        **analysis_record(design.analysis),
        "target": design.problem.target,
        "problem": asdict(design.problem),
        "seed": design.seed,
        "method": design.method,
        "starts": len(design.starts),
        "starts_agreed": design.agreed,
        "sensitivities": design.sensitivities,
        "start_rates": design.start_rates,
        "start_probabilities": [start.probability for start in design.starts],
        "start_statuses": [start.status for start in design.starts],
    }


def write_design(design: Design, path: files.PathLike) -> None:
    """Store a design as JSON."""
    files.replace(path, dumps(design_record(design)).encode())


def read_design(path: files.PathLike) -> DesignFile:
    """Open a design file of any released format version."""
    return parse_design(read_bytes(path), path)


def parse_design(data: bytes, path: files.PathLike) -> DesignFile:
    """`read_design`, for a file that has been read already."""
    try:
        return _parse(decode(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> DesignFile:
    try:
        record = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not a whole design file: {error.msg} at line {error.lineno}, column {error.colno}"
        ) from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"not a design file: {error}") from None
    for key in ("format_version", "lambda", "rho"):
        if not isinstance(record, dict) or record.get(key) is None:
            raise InputError(f'not a design file: it has no "{key}"')
    check_version(record["format_version"], FORMAT_VERSION)
    given = {key: value for key, value in record.items() if value is not None}
    return DesignFile(
        ensemble=Ensemble.from_edge_degrees(_degrees(record, "lambda"), _degrees(record, "rho")),
        n=limits.length(given["n"]) if "n" in given else None,
        epsilon=limits.fraction("epsilon", given["epsilon"]) if "epsilon" in given else None,
        target=limits.target(given["target"]) if "target" in given else None,
        s_min=limits.whole("s_min", given.get("s_min", 1), 1, limits.MAX_S_MIN),
        metric=limits.choice("metric", given.get("metric", "block"), limits.METRICS),
        model=limits.choice("model", given.get("model", "scaling"), limits.MODELS),
        record=record,
    )


def check_version(found: Any, newest: int) -> None:
    """Refuse data from a later release."""
    if limits.whole("format_version", found, 1, 10**9) > newest:
        raise InputError(
            f"it has format version {found}, and this release reads up to {newest}: upgrade jaxldpc"
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    record: Record = {}
    for key, value in pairs:
        if key in record:
            raise InputError(f'the key "{key}" appears twice')
        record[key] = value
    return record


def _degrees(record: Record, key: str) -> dict[int, float]:
    side = record[key]
    if not isinstance(side, dict) or not all(d.strip().isdecimal() and len(d) < 10 for d in side):
        raise InputError(f'"{key}" must map node degrees to fractions of edges, such as {{"3": 1.0}}')
    return {int(d): share for d, share in side.items()}
