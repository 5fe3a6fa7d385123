"""A sweep's files: a JSON Lines journal that survives a kill, and the same rows as CSV."""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError
from jaxldpc.files import json_text
from jaxldpc.files.records import Record, check_version, dumps, first_difference
from jaxldpc.files.text import decode, inner_suffix, line_at, lines, read_bytes
from jaxldpc.values import channels

_RESULTS = ("target", "status", "rate", "probability", "waterfall", "floor", "threshold")
_DETAILS = ("starts_agreed", "lambda", "rho", "notes", "message", "settings")
_DECODER_AXES, _DECODER_DETAILS = ("iterations", "bits"), ("protograph", "decoder_settings")
_ERASURE_BOUNDS, _NOISY_BOUNDS = ("converse", "achievable", "normal"), ("capacity", "normal")
_DEFAULTS = {"circulant": 1, "puncture": False, "encodable": False, "count": "all"}
"""Of the settings that a stored sweep may leave out. The others are null."""
_KNOWN = {"format_version", "n", *channels.UNITS, *_RESULTS, *_DETAILS}
_KNOWN |= {*_ERASURE_BOUNDS, *_NOISY_BOUNDS, *_DECODER_AXES, *_DECODER_DETAILS}
_JSON_COLUMNS = ("lambda", "rho", "notes", "settings", *_DECODER_DETAILS)
MAX_SWEEP_BYTES = 2**28
"""Over 2 KiB for each row of the largest sweep."""
_MAX_ROW_CHARACTERS = 2**20
_HEADER = re.compile(rf"^(?=.*format.version)(?=.*(?:{'|'.join(channels.UNITS)})).*", re.I | re.M)
_ROW_START = '{"format_version"'


def read_sweep(path: files.PathLike) -> list[Record]:
    """The rows of a sweep's .jsonl or .csv file. A last line that a kill cut short is passed over.

    >>> import tempfile
    >>> options = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6, "starts": 2}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rows = jl.sweep(n=200, epsilon=0.4, target=1e-4, out=f"{folder}/rates", **options)
    ...     read_sweep(f"{folder}/rates.csv") == rows
    True
    """
    return list(_rows(path))


def _rows(path: files.PathLike) -> Iterator[Record]:
    data = read_bytes(path, MAX_SWEEP_BYTES)
    try:
        text = decode(data)
        header = _HEADER.search(text)
        is_table = "{" not in header[0] and ":" not in header[0] if header else inner_suffix(path) == ".csv"
        for line, row in _csv_rows(text) if is_table else _json_rows(text):
            yield _checked(line, row)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


class Grid(NamedTuple):
    """What a sweep runs over, and so what its rows hold."""

    unit: channels.Unit
    """Of the level, with its channel."""
    seeks_level: bool
    """Whether the rate is given, and the level is found."""
    has_decoder: bool

    @classmethod
    def of(cls, settings: Any) -> "Grid":
        """From a row's. Older files leave out what the rest implies."""
        given = settings if isinstance(settings, dict) else {}
        name = valid.choice("unit", given.get("unit", "epsilon"), channels.UNITS)
        unit = channels.unit_of(name, given.get("channel"))
        return cls(unit, given.get("rate") is not None, given.get("decoder") is not None)

    @property
    def axes(self) -> tuple[str, ...]:
        """From the slowest to the fastest."""
        level = () if self.seeks_level else (self.unit.name,)
        return *level, "target", *("bits", "iterations") * self.has_decoder, "n"

    @property
    def columns(self) -> tuple[str, ...]:
        axes, details = (names * self.has_decoder for names in (_DECODER_AXES, _DECODER_DETAILS))
        return "format_version", "n", self.unit.name, *axes, *_RESULTS, *self.bounds, *details, *_DETAILS

    @property
    def bounds(self) -> tuple[str, ...]:
        """The columns of rates that codes can reach. The first is an upper limit."""
        return _ERASURE_BOUNDS if self.unit.channel == channels.ERASURE else _NOISY_BOUNDS

    def point(self, row: Record) -> tuple[Any, ...]:
        """Floating point counts as 0 bits, so that points can be sorted."""
        return tuple(row[axis] or 0 for axis in self.axes)


class Journal:
    """Open for one writer. Each row is on disk before `add` returns."""

    def __init__(self, out: files.PathLike, settings: Record) -> None:
        self.path, self.table = paths(out)
        self._grid = Grid.of(settings)
        self._has_grown = False
        self._lock = files.lock(self.path, f"another sweep is writing {self.path}")
        try:
            self.rows = self._stored_rows()
            self._check_settings(settings)
            self._rewrite()  # drops a torn last line
        except BaseException:
            self._lock.close()
            raise

    def add(self, row: Record) -> None:
        files.append(self.path, dumps(row, indent=None).encode())
        self.rows.append(row)
        self._has_grown = True

    def close(self) -> None:
        """Sort the journal, and write the table."""
        with self._lock, files.outdated_on_failure(self.table if self._has_grown else None):
            self.rows.sort(key=self._grid.point)
            self._rewrite()
            text = io.StringIO()
            table = csv.writer(text, lineterminator="\n")
            table.writerow(columns := self._grid.columns)
            table.writerows([_cell(row[column]) for column in columns] for row in self.rows)
            files.replace(self.table, text.getvalue().encode())

    def _stored_rows(self) -> list[Record]:
        """The journal's rows, or else the table's. A table that is someone else's is refused."""
        rows = read_sweep(self.path) if self.path.exists() else []
        if not self.table.exists():
            return rows
        if rows and "format_version" in decode(read_bytes(self.table)).partition("\n")[0]:
            return rows
        from_table = read_sweep(self.table)
        return rows or from_table

    def _check_settings(self, settings: Record) -> None:
        wanted = settings | unit_record(self._grid.unit)
        idle = {"model": None} if settings.get("decoder") else {}  # a decoder has one, whichever is named
        for row in self.rows:
            unit = Grid.of(row["settings"]).unit
            stored = (row["settings"] if isinstance(row["settings"], dict) else {}) | unit_record(unit)
            if unit.name != self._grid.unit.name:
                raise InputError(f"{self.path} holds a sweep over {unit.name}: write to a new file")
            if changed := first_difference(stored | idle, wanted | idle, _DEFAULTS):
                raise InputError(f"{self.path} holds a sweep with another {changed}: write to a new file")

    def _rewrite(self) -> None:
        files.replace(self.path, "".join(dumps(row, indent=None) for row in self.rows).encode())


def stored_steps(out: files.PathLike) -> Record:
    """What the sweep in these files says of its decoders' steps, if anything."""
    rows = (row for path in paths(out) if path.exists() for row in _rows(path))
    settings = next(rows, {}).get("settings")
    decoder = settings.get("decoder") if isinstance(settings, dict) else None
    return {key: decoder[key] for key in ("step", "steps") if isinstance(decoder, dict) and key in decoder}


def step_in(steps: Record, bits: int | None) -> float | None:
    """One ``step`` for all widths, or ``steps`` by width. A file with neither has 2^(5 − bits)."""
    return bits and (steps.get("step") or steps.get("steps", {}).get(str(bits), 2.0 ** (5 - bits)))


def _cell(value: object) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)


def unit_record(unit: channels.Unit) -> Record:
    """A unit's name alone does not tell the channel."""
    return {"channel": unit.channel.name, "unit": unit.name}


def paths(out: files.PathLike) -> tuple[Path, Path]:
    """The journal and the table that ``out`` names."""
    out = files.check_kind(out, "a sweep is JSON Lines and CSV", ".jsonl", ".csv")
    stem = out.with_suffix("") if out.suffix.lower() in (".jsonl", ".csv") else out
    named = [
        out if out.suffix.lower() == suffix else Path(f"{stem}{suffix}") for suffix in (".jsonl", ".csv")
    ]
    return files.check_writable(named[0]), files.check_writable(named[1])


def _checked(line: int, found: Any) -> Record:
    if not isinstance(found, dict) or "format_version" not in map(json_text.plain_key, found):
        raise InputError("it is not a sweep's file")
    try:
        row = json_text.without_repeats([_field(key, value) for key, value in found.items()])
        check_version(row["format_version"])
        grid = Grid.of(row.get("settings"))
        if missing := [column for column in grid.columns if column not in row]:
            raise InputError(f'it is not a whole sweep file: a row has no "{missing[0]}"')
        row["format_version"] = int(row["format_version"])
        row["n"] = valid.length(row["n"])
        if row[grid.unit.name] is not None or not grid.seeks_level:
            grid.unit.checked(row[grid.unit.name])
        for axis in _DECODER_AXES * grid.has_decoder:
            row[axis] = row[axis] and valid.whole(axis, row[axis], 1, valid.MAX_ITERATIONS)
        valid.target(row["target"])
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
    return row


def _field(key: str, value: Any) -> tuple[str, Any]:
    """A column's name and value as they are written here. An added column is left as it is."""
    name = json_text.plain_key(key)
    if name not in _KNOWN:
        return key, value
    if name in ("lambda", "rho") and isinstance(value, dict):
        return name, {degree: json_text.number(name, share) for degree, share in value.items()}
    if name == "message":
        return name, value
    if name == "status":
        return name, json_text.plain(value)
    if name not in _JSON_COLUMNS:
        return name, json_text.number(name, value)
    try:
        return name, json_text.plain(
            json_text.load(value.lower(), "cell") if isinstance(value, str) else value
        )
    except (ValueError, RecursionError):
        raise InputError(f"cannot read {name} from {str(value)[:30]!r}") from None


def _json_rows(text: str) -> Iterator[tuple[int, Any]]:
    """An object a line. Lines of plain words around them are passed over."""
    if re.match(r"\s*\[\s*\{", text):  # a formatter has made one list of them
        yield from ((1, row) for row in json_text.load(text, "sweep file"))
        return
    has_rows = _HEADER.search(text)
    last = line_at(text, len(text.rstrip()))
    for number, line in lines(text):
        if len(line) > _MAX_ROW_CHARACTERS:
            raise InputError(f"line {number} is over the limit of {_MAX_ROW_CHARACTERS:,} characters")
        if has_rows and not re.search(r'[{}"]', line):
            continue
        try:
            yield number, json_text.load(line.strip().removesuffix(","), "row")
        except (ValueError, RecursionError):
            is_torn = number == last and _ROW_START.startswith(line[: len(_ROW_START)])
            if not is_torn or (line.endswith("}") and text.endswith("\n")):
                raise InputError(
                    f"line {number} is not a sweep's row, which is one JSON object on one line"
                ) from None


def _csv_rows(text: str) -> Iterator[tuple[int, Any]]:
    """The rows under the header. A line with no number first and no status is a footer or a remark."""
    header = _HEADER.search(text)
    if header is None:
        if text.strip():
            raise InputError("it is not a sweep's file")
        return
    above = line_at(text, header.start()) - 1
    delimiter = max(",;\t|", key=header[0].count)
    table = csv.reader(io.StringIO(text[header.start() :]), delimiter=delimiter, skipinitialspace=True)
    names = [name.strip() for name in next(table)]
    keys = [json_text.plain_key(name) for name in names]
    if twice := [key for key in sorted(_KNOWN) if keys.count(key) > 1]:
        raise InputError(f'line {above + 1}: the column "{twice[0]}" appears twice')
    for cells in table:
        line = above + table.line_num
        row = {key: cell.strip() or None for key, cell in zip(keys, cells, strict=False) if key}
        version = row.get("format_version") or ""
        is_remark = not version[:1].isdigit() and not row.get("status")
        if is_remark or json_text.plain_key(version) == "format_version":
            continue
        is_shifted = any((row.get(key) or "{")[0] not in "[{" for key in _JSON_COLUMNS)
        if delimiter == "," and len(cells) > len(names) and is_shifted:
            raise InputError(
                f"line {line}: it has {len(cells)} cells and the header {len(names)}; are "
                "decimal commas unquoted?"
            )
        yield line, {key: cell if key in _KNOWN else _added(cell) for key, cell in row.items()}


def _added(cell: str | None) -> Any:
    try:
        return cell and json.loads(cell)
    except (ValueError, RecursionError):
        return cell
