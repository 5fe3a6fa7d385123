"""A search's matrix, and the report beside it. The report is also a design file."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.codes.code import Code, as_code
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.protograph import family_of
from jaxldpc.files.matrix_file import KEEP_PUNCTURING, ONE_SHIFT_A_BLOCK, check_name, file_bytes, read_code
from jaxldpc.files.records import (
    FORMAT_VERSION,
    Record,
    check_version,
    counts_record,
    digest,
    dumps,
    multi_edge_record,
    present,
)
from jaxldpc.files.text import decode, read_bytes
from jaxldpc.floors.codewords import word_report
from jaxldpc.results import Search
from jaxldpc.values import channels, decoders
from jaxldpc.values.link import Link

ENDING = ".report.json"
_OF_THE_MOTHER = (
    *("format_version", "problem", "seed", "candidates", "interrupted", "matrix_file", "report_file"),
    *("node_counts", "multi_edge", "lambda", "rho", "circulant", "decoder", "decoder_settings", "count"),
)


def check_paths(out: files.PathLike, n: int, circulant: int | None, puncture: bool) -> None:
    """Refuse names that cannot be written, before any long work."""
    suffix = check_name(out)
    able = [name for name in KEEP_PUNCTURING if circulant or name not in ONE_SHIFT_A_BLOCK]
    advice = f"use {', '.join(able) if puncture else '.alist'}"
    if puncture and suffix not in KEEP_PUNCTURING:
        raise InputError(f"cannot write {out}: {suffix} cannot mark punctured bits; {advice}")
    if suffix in ONE_SHIFT_A_BLOCK and not circulant:
        raise InputError(
            f"cannot write {out}: the matrix will not be quasi-cyclic without circulant; {advice}"
        )
    if suffix in ONE_SHIFT_A_BLOCK and circulant and (n // circulant) ** 2 > valid.MAX_EDGES:
        raise InputError(
            f"cannot write {out}: {n // circulant:,} block columns are too many for it; use .npz"
        )
    files.check_writable(report_path(Path(out)))


def search_record(found: Search) -> Record:
    """What `jaxldpc search --json` prints, and what the report holds."""
    problem = found.problem
    left_out = ("matrix", "lightest_words", "members", "crossing", *["iterations"] * (not found.iterations))
    plain = {key: value for key, value in vars(found).items() if key not in left_out}
    bounds = found.bounds._asdict()
    rates = {name: bound for name, bound in bounds.items() if not name.endswith("_level")}
    record = {
        "format_version": FORMAT_VERSION,
        "n": problem.n,
        "checks": found.matrix.shape[0],
        "channel": problem.link.channel.name,
        **found.levels,
        **present(efficiency=found.efficiency),
        "target": problem.target,
        **plain,
        **present(crossing=found.crossing and found.crossing._asdict()),
        "estimated": not found.verified,
        "digest": digest(found.code),
        "punctured": len(found.punctured),
        **counts_record(found.node_counts),
        "problem": problem.record(),
        "bounds": bounds,
        "distance_to_bounds": {name: bound - found.rate for name, bound in rates.items()},
        "notes": [note._asdict() for note in found.notes],
    }
    if found.lightest_words:
        record |= word_report(found.lightest_words, found.codeword_floor).record
    if found.members:
        record["members"] = [_member_record(member) for member in found.members]
    if found.punctured or 1 in found.node_counts.variables:  # a pair would be another ensemble
        del record["lambda"], record["rho"]
        record["multi_edge"] = multi_edge_record(family_of(found.code).ensemble)
    return record


def _member_record(member: Search) -> Record:
    """Its size and its evidence. The rest is the mother's."""
    record = search_record(member) | {"edges": member.matrix.nnz}
    return {key: value for key, value in record.items() if key not in _OF_THE_MOTHER}


class Writer:
    """Writes each better matrix of one search over the last."""

    def __init__(self, out: files.PathLike, padding: bool = True) -> None:
        self.out, self._padding = Path(out), padding
        self._report: Path | None = None

    def write(self, found: Search) -> Search:
        """Returns ``found`` with the files' names."""
        if self._report is None:  # as late as can be, since another search may share the folder
            self._report = report_path(self.out)
            _keep_orphan(self._report, self.out)
        found = replace(found, matrix_file=self.out.name, report_file=self._report.name)
        matrix = file_bytes(as_code(found.code), self.out.suffix.lower(), found.circulant, self._padding)
        files.replace_together({self.out: matrix, self._report: dumps(search_record(found)).encode()})
        return found

    def keep_unmet(self, failure: RequirementError, circulant: int | None) -> RequirementError:
        """Write a failed search's best matrix under a free name, which no script takes for a result."""
        if failure.code is None:
            return failure
        marks = itertools.chain(["unmet"], (f"unmet{number}" for number in itertools.count(2)))
        path = next(p for mark in marks if not (p := self.out.with_stem(f"{self.out.stem}.{mark}")).exists())
        files.replace(
            path, file_bytes(as_code(failure.code), self.out.suffix.lower(), circulant, self._padding)
        )
        kept = RequirementError(f"{failure} That matrix is kept as {path}.", failure.probability)
        kept.code, kept.matrix_file = failure.code, path.name
        return kept


def report_path(out: Path) -> Path:
    """The report of the matrix that is about to be replaced at ``out``, or else the first free name."""
    usual = list(itertools.islice(_names(out), 2))
    own = (path for path in usual if _belongs(path, out))
    usable = (path for path in _names(out) if _is_free(path) or _belongs(path, out))
    return next(itertools.chain(own, usable))


def as_searched(path: files.PathLike, code: Code) -> Link:
    """What a search judged ``code`` by, from the report beside its file at ``path``. It has no level.

    A user's own channel has only its name, and refuses to be used.
    """
    path = Path(path)
    numbered = itertools.takewhile(Path.is_file, itertools.islice(_names(path), 2, None))
    names = [name for name in (*itertools.islice(_names(path), 2), *numbered) if name.is_file()]
    if not names:
        raise InputError(f"{path} has no search report: there is no {path.with_suffix(ENDING)}")
    for name in names:
        if _is_of(report := _read(name), code):
            try:
                return _searched(report)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    cause = "describes another matrix, or other punctured bits" if _read(names[0]) else "is damaged"
    raise InputError(f"{path} has no search report: {names[0]} {cause}")


def _searched(report: Record) -> Link:
    """Version 1 knew only peeling. Version 2 may have only the decoder's name and iterations."""
    check_version(report.get("format_version"))
    channel = channels.unit_of(
        next((name for name in channels.UNITS if report.get(name) is not None), "epsilon"),
        report.get("channel"),
    ).channel
    count = valid.choice("count", report.get("count", "all"), valid.COUNTS)
    if not (settings := report.get("decoder_settings")):
        return Link.of(channel.noise_unit, None, report.get("decoder"), report.get("iterations"), count)
    try:
        return Link(channel.noise_unit, decoder=decoders.Decoder(**settings), count=count)
    except TypeError:
        raise InputError('"decoder_settings" must hold the arguments of a Decoder') from None


def _names(out: Path) -> Iterator[Path]:
    yield out.with_suffix(ENDING)
    yield out.with_name(out.name + ENDING)
    for number in itertools.count(2):
        yield out.with_name(f"{out.name}.{number}{ENDING}")


def _is_free(path: Path) -> bool:
    return not path.is_file() or not path.stat().st_size


def _belongs(path: Path, out: Path) -> bool:
    """Whether this is the report of ``out``, and of no other file of the same stem."""
    report = _read(path)
    if not (report.get("matrix_file") == out.name or _describes(report, out)):
        return False
    namesakes = (other for other in out.parent.iterdir() if other.stem == out.stem)
    others = (other for other in namesakes if other.is_file() and not (out.exists() and other.samefile(out)))
    return not any(_describes(report, other) for other in others)


def _keep_orphan(path: Path, out: Path) -> None:
    """A report whose matrix has left ``out`` may still be wanted, so it moves to a free name."""
    if not _is_free(path) and not _describes(_read(path), out):
        names = (out.with_name(f"{out.stem}.old{number}{ENDING}") for number in itertools.count(1))
        path.rename(next(name for name in names if not name.exists()))


def _read(path: Path) -> Record:
    """Empty unless it is a JSON object."""
    try:
        report = json.loads(decode(read_bytes(path))) if path.is_file() else {}
    except (ValueError, OSError, RecursionError):
        return {}
    return report if isinstance(report, dict) else {}


def _describes(report: Record, path: Path) -> bool:
    if not report or not path.is_file():
        return False
    try:
        z = report.get("circulant") if path.suffix.lower() == ".base" else None  # which does not hold its own
        code = read_code(path, on_note=lambda note: None, circulant=z)
    except (InputError, OSError):
        return False
    return _is_of(report, code)


def _is_of(report: Record, code: Code) -> bool:
    """An old report has no digest, so its degrees stand in for one."""
    if "digest" in report:
        return bool(report["digest"] == digest(code))
    counts = Graph.from_matrix(code.matrix).counts()
    return bool(report.get("node_counts") == json.loads(json.dumps(counts._asdict())))
