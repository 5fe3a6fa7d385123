"""The design file: one JSON object, with a format version."""

import difflib
import math
import re
import warnings
from typing import Any, NamedTuple

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.files import json_text
from jaxldpc.files.records import (
    FORMAT_VERSION,
    Record,
    analysis_record,
    check_version,
    dumps,
)
from jaxldpc.files.text import decode, read_bytes
from jaxldpc.results import Design
from jaxldpc.values import channels
from jaxldpc.values.channels.channel import Absent
from jaxldpc.values.decoders import PEELING, Decoder
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble, rate
from jaxldpc.values.protograph import Protograph

_NUMBERS = ("format_version", "n", *channels.UNITS, "target", "s_min", "circulant")
_OF_DECODER = ("decoder", "iterations", "schedule", "scale", "offset", "bits", "step")
"""As the flags are named. They may stand beside "decoder_settings", or in its place."""
_SETTINGS = (
    *_NUMBERS,
    *_OF_DECODER,
    *("lambda", "rho", "multi_edge", "protograph", "decoder_settings", "count", "metric", "model", "channel"),
)
_RESULTS = re.compile(
    r"(lambda|rho)_nodes|node_counts|rate|threshold\w*|stability_limit|critical_points|column_errors|bounds"
    r"|(log_|expurgation_)?probability|waterfall|floor|efficiency|advice|problem|seed|method|start(s|s?_\w+)"
    r"|sensitivities|simulation"
)
_REMARKS = re.compile(r"(comment|note|remark|author)s?|title|name|description|date|[_#$/].*")
_NO_DECODER = '"decoder_settings" must hold the arguments of a Decoder: rule, ' + ", ".join(_OF_DECODER[1:])
_ALIKE, _ROUNDED = 0.8, 0.01
_NOISE_TOLERANCE = 1e-3
"""One level in two units may differ by this share of the noise, which is about 0.01 dB."""


class DesignFile(NamedTuple):
    """A stored design. ``record`` is the whole object; the other fields are checked copies of its keys.

    >>> stored = parse_design(b'{"format_version": 2, "lambda": {"3": 1}, "rho": {"6": 1}, "ebn0": 2}', "d")
    >>> unit, level = stored.level
    >>> unit.channel.name, unit.name, level
    ('awgn', 'ebn0', 2.0)
    """

    ensemble: AnyEnsemble | Protograph
    n: int | None
    epsilon: float | None
    target: float | None
    s_min: int
    metric: str
    model: str
    record: Record

    @property
    def level(self) -> tuple[channels.Unit, float | None]:
        """The channel's unit, and its level if the file has one."""
        unit, level = channels.level_given(self.record.get("channel"), **dict(_levels(self.record)[:1]))
        return unit, None if level is None else unit.checked(level)

    @property
    def circulant(self) -> int | None:
        """The size at which its protograph is to be lifted."""
        given = self.record.get("circulant") if isinstance(self.ensemble, Protograph) else None
        return None if given is None else valid.whole("circulant", given, 1, valid.MAX_NODES)

    @property
    def decoding(self) -> dict[str, Any]:
        """The decoder and the count that it was made for, if any, as keywords."""
        if _is_report(self.record):  # its decoder only judged its matrix
            return {}
        count = valid.choice("count", self.record.get("count") or "all", valid.COUNTS)
        settings = _decoder_settings(self.record)
        if settings == {"rule": PEELING.name}:
            Link.of(self.level[0], None, PEELING.name)  # it is refused on a noisy channel
            settings = {}
        if not settings and count == "all":
            return {}
        try:
            return {"decoder": Decoder(**settings), "count": count}
        except TypeError:
            raise InputError(_NO_DECODER) from None

    def unread(self) -> tuple[Note, ...]:
        """On the keys of a hand-written file that no command reads."""
        is_ours = "problem" in self.record or _is_report(self.record)
        keys = () if is_ours else _other_keys(self.record)
        reason = 'no command reads it, and a remark goes under "comment"'
        return tuple(no_effect(f'The key "{key}"', reason) for key in keys)


def design_record(design: Design) -> Record:
    """What `jaxldpc design --json` prints, and what a design file holds."""
    return {
        "format_version": FORMAT_VERSION,
        **analysis_record(design.analysis),
        **({"circulant": design.problem.circulant} if design.problem.circulant else {}),
        "target": design.problem.target,
        "problem": design.problem.record(),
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
    """Store the result of `design` at ``path``, as JSON that `read_design` and every command take.

    >>> import tempfile
    >>> options = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6, "starts": 2}
    >>> found = jl.design(n=200, epsilon=0.4, target=1e-4, **options)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_design(found, f"{folder}/design.json")
    ...     read_design(f"{folder}/design.json").n
    200
    """
    files.replace(files.check_json(path), dumps(design_record(design)).encode())


def read_design(path: files.PathLike) -> DesignFile:
    """Open the design file at ``path``, of any released format version.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "design.json")
    ...     _ = path.write_text('{"format_version": 1, "lambda": {"3": 1}, "rho": {"6": 1}, "n": 96}')
    ...     read_design(path).ensemble.edge_degrees()
    ({3: 1.0}, {6: 1.0})
    """
    design = parse_design(read_bytes(path, json_text.MAX_JSON_BYTES), path)
    for note in design.unread():
        warnings.warn(f"{path}: {note.message}", stacklevel=2)
    return design


def parse_design(data: bytes, path: files.PathLike) -> DesignFile:
    """`read_design`, for a file that has been read already."""
    try:
        return _parse(decode(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> DesignFile:
    record = json_text.load(text, "design file", by_hand=True)
    if isinstance(record, dict):
        record = json_text.without_repeats([_setting(key, value) for key, value in record.items()])
    if not isinstance(record, dict) or record.get("format_version") is None:
        raise InputError('not a design file: it has no "format_version"')
    check_version(record["format_version"])
    given = {key: value for key, value in record.items() if value is not None}
    _check_keys(given)
    design = DesignFile(
        ensemble=_ensemble(given),
        n=valid.length(given["n"]) if "n" in given else None,
        epsilon=valid.fraction("epsilon", given["epsilon"]) if "epsilon" in given else None,
        target=valid.target(given["target"]) if "target" in given else None,
        s_min=valid.whole("s_min", given.get("s_min", 1), 1, valid.MAX_S_MIN),
        metric=valid.choice("metric", given.get("metric", "block"), valid.METRICS),
        model=valid.choice("model", given.get("model", "scaling"), valid.MODELS),
        record=record,
    )
    _ = design.level, design.decoding  # refuses a bad one now
    if _is_report(record):
        return design
    _check_levels(design)
    _check_summary(design)
    return design._replace(n=_length(design))


def _setting(key: str, value: Any) -> tuple[str, Any]:
    """A key and its value as they are written here, whatever their case or quotes."""
    name = json_text.plain_key(key)
    if name in _NUMBERS:
        return name, json_text.number(name, value)
    return name, json_text.plain(value, name) if name in _SETTINGS else value


def _is_report(record: Record) -> bool:
    return "verified" in record or "matrix_file" in record


def _other_keys(record: Record) -> list[str]:
    return [
        key
        for key, value in record.items()
        if not (value is None or key in _SETTINGS or _REMARKS.fullmatch(key))
    ]


def _check_keys(record: Record) -> None:
    """No key may be passed over that was surely meant as a setting."""
    for key in () if _is_report(record) else _other_keys(record):
        if key == "punctured":
            raise InputError('the key "punctured" belongs inside "protograph" or "multi_edge"')
        if not _RESULTS.fullmatch(key) and (alike := difflib.get_close_matches(key, _SETTINGS, 1, _ALIKE)):
            raise InputError(f'the key "{key}" is unknown: write "{alike[0]}". A remark goes under "comment"')


def _decoder_settings(record: Record) -> Record:
    flags = {key: record.get(key) for key in _OF_DECODER}
    named = flags.pop("decoder")
    parts = record.get("decoder_settings"), named if isinstance(named, dict) else {"rule": named}, flags
    settings: Record = {}
    for part in filter(None, parts):
        if not isinstance(part, dict):
            raise InputError(_NO_DECODER)
        for key, value in part.items():
            if value is not None and settings.setdefault(key, value) != value:
                raise InputError(f"it gives the decoder's {key} as {settings[key]}, and as {value}: keep one")
    return settings


def _levels(record: Record) -> list[tuple[str, Any]]:
    return [(name, record[name]) for name in channels.UNITS if record.get(name) is not None]


def _check_levels(design: DesignFile) -> None:
    """A file may give its level in several units, and an edit may have changed only one."""
    unit, level = design.level
    if isinstance(unit.channel, Absent):  # its bits a symbol are not known
        return
    for name, value in _levels(design.record)[1:]:
        other, code_rate = unit.channel.unit(name), float(rate(design.ensemble))
        noises = unit.noise(level, code_rate), other.noise(other.checked(value), code_rate)
        if not math.isclose(*noises, rel_tol=_NOISE_TOLERANCE):
            raise InputError(f'"{unit.name}" and "{name}" give different levels: keep only the one you mean')


def _check_summary(design: DesignFile) -> None:
    """Beside another ensemble, "lambda" and "rho" must be its own."""
    if isinstance(design.ensemble, Ensemble):
        return
    for key, own in zip(("lambda", "rho"), design.ensemble.edge_degrees(), strict=True):
        given = own if design.record.get(key) is None else _degrees(design.record, key)
        if any(abs(valid.number(key, given.get(d, 0)) - own.get(d, 0)) > _ROUNDED for d in {*own, *given}):
            raise InputError(f'"{key}" disagrees with the protograph or "multi_edge" beside it: keep one')


def _length(design: DesignFile) -> int | None:
    """A protograph's follows from its circulant size."""
    e, z = design.ensemble, design.circulant
    if z is None or not isinstance(e, Protograph):
        if design.record.get("circulant") is not None:
            raise InputError('"circulant" goes with "protograph": else give it to build, as --circulant')
        return design.n
    n = z * (e.base.shape[1] - len(e.punctured))
    if design.n not in (None, n):
        raise InputError(f'"n" is {design.n:,}, and "circulant" {z:,} gives {n:,} sent bits: keep one')
    return n


def _ensemble(record: Record) -> AnyEnsemble | Protograph:
    if "protograph" in record and "multi_edge" in record:
        raise InputError('"protograph" and "multi_edge" each give the ensemble: keep one')
    if "protograph" in record:
        parts = record["protograph"]
        if not isinstance(parts, dict) or set(parts) - {"punctured"} != {"base"}:
            raise InputError('"protograph" must hold a "base", and may hold "punctured"')
        return Protograph(parts["base"], parts.get("punctured") or ())
    if "multi_edge" not in record:
        return Ensemble.from_edge_degrees(_degrees(record, "lambda"), _degrees(record, "rho"))
    parts = record["multi_edge"] if isinstance(record["multi_edge"], dict) else {}
    if unknown := set(parts) - {"protograph", "bits", "checks", "punctured"}:
        raise InputError(f'"multi_edge" has the unknown key "{min(unknown)}"')
    punctured = () if parts.get("punctured") is None else parts["punctured"]
    if set(parts) - {"punctured"} == {"protograph"}:
        return MultiEdge.from_protograph(parts["protograph"], punctured)
    if set(parts) - {"punctured"} == {"bits", "checks"}:
        return MultiEdge.from_nodes(parts["bits"], parts["checks"], punctured)
    raise InputError('"multi_edge" must hold either "protograph", or "bits" and "checks"')


def _degrees(record: Record, key: str) -> dict[int, float]:
    if key not in record:
        raise InputError(f'not a design file: it has no "{key}"')
    side = record[key]
    if not isinstance(side, dict) or not all(d.strip().isdecimal() and len(d) < 10 for d in side):
        raise InputError(f'"{key}" must map node degrees to fractions of edges, such as {{"3": 1.0}}')
    degrees = json_text.without_repeats([(str(int(d)), share) for d, share in side.items()])
    return {int(d): share for d, share in degrees.items()}
