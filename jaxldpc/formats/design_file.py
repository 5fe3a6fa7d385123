"""The design file: one JSON object, with a format version."""

import re
from dataclasses import asdict
from typing import Any, NamedTuple

from jaxldpc.base import files, limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.formats import json_text, packed, spelling
from jaxldpc.formats.records import Record, analysis_record, dumps
from jaxldpc.formats.text import decode, read_bytes
from jaxldpc.results import Design

FORMAT_VERSION = 1

_OWN_KEY = re.compile(r"""["'“”„‘’](?:format.version|lambda|rho)["'“”‘’]\s*:""", re.I)
_NESTED_LIST = re.compile(r"\[\s*\[")
_NUMBERS = ("format_version", "n", "epsilon", "target", "s_min")
_SETTINGS = (*_NUMBERS, "lambda", "rho", "metric", "model")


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
    return parse_design(read_bytes(path, json_text.MAX_JSON_BYTES), path)


def parse_design(data: bytes, path: files.PathLike) -> DesignFile:
    """`read_design`, for a file that has been read already."""
    try:
        return _parse(decode(packed.unpack(data, json_text.MAX_JSON_BYTES)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_design(text: str) -> bool:
    """Whether a text is meant as a design file, though it may be damaged. Other JSON may hold a matrix."""
    if _OWN_KEY.search(text, 0, json_text.MAX_JSON_BYTES) and "{" in text:
        return json_text.is_object(text[text.index("{") :])
    return json_text.is_object(text) and not _NESTED_LIST.search(text) and "colptr" not in text


def _parse(text: str) -> DesignFile:
    record = json_text.load(_without_title(text), "design file")
    if isinstance(record, dict):
        record = json_text.without_repeats([_setting(key, value) for key, value in record.items()])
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


def _without_title(text: str) -> str:
    """Lines of words above the object become empty, so that the others keep their numbers."""
    title = re.match(r"(?:[^][{}\"\n]*\n)++(?=\s*\{)", text)
    return "\n" * title[0].count("\n") + text[title.end() :] if title else text


def _setting(key: str, value: Any) -> tuple[str, Any]:
    """A key and its value as they are written here, whatever their case or quotes."""
    name = json_text.plain_key(key)
    if name not in _SETTINGS:
        return key, value
    if name in _NUMBERS:
        return name, spelling.number(name, value)
    if isinstance(value, dict):
        return name, {degree: spelling.number(name, share) for degree, share in value.items()}
    return name, value.strip().lower() if isinstance(value, str) else value


def _degrees(record: Record, key: str) -> dict[int, float]:
    side = record[key]
    if not isinstance(side, dict) or not all(d.strip().isdecimal() and len(d) < 10 for d in side):
        raise InputError(f'"{key}" must map node degrees to fractions of edges, such as {{"3": 1.0}}')
    return {int(d): share for d, share in side.items()}
