"""Sweep results: a JSON Lines journal, and the same rows as CSV."""

import contextlib
import csv
import io
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jaxldpc.base import files, limits
from jaxldpc.base.errors import InputError
from jaxldpc.formats.design_file import check_version
from jaxldpc.formats.records import Record, dumps
from jaxldpc.formats.text import decode, read_bytes

FORMAT_VERSION = 1
COLUMNS = (
    *("format_version", "n", "epsilon", "target", "status", "rate", "probability", "waterfall", "floor"),
    *("threshold", "converse", "achievable", "normal", "starts_agreed", "lambda", "rho", "notes", "message"),
    "settings",
)
_TEXT_COLUMNS = ("status", "message")
_ROW_START = '{"format_version"'


def read_sweep(path: files.PathLike) -> list[Record]:
    """The rows of a sweep's .jsonl or .csv file. A last line that a kill cut short is passed over."""
    data = read_bytes(path)
    try:
        text = decode(data)
        rows = list(_csv_rows(text) if Path(path).suffix.lower() == ".csv" else _json_rows(text))
        for row in rows:
            if not isinstance(row, dict) or "format_version" not in row:
                raise InputError("it is not a sweep's file")
            check_version(row["format_version"], FORMAT_VERSION)
            if missing := [column for column in COLUMNS if column not in row]:
                raise InputError(f'it is not a whole sweep file: a row has no "{missing[0]}"')
            row["n"] = limits.length(row["n"])
            limits.fraction("epsilon", row["epsilon"]), limits.target(row["target"])
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return rows


def paths(out: files.PathLike) -> tuple[Path, Path]:
    """The journal and the table that ``out`` names."""
    out = files.check_writable(out)
    stem = out.with_suffix("") if out.suffix.lower() in (".jsonl", ".csv") else out
    named = [
        out if out.suffix.lower() == suffix else Path(f"{stem}{suffix}") for suffix in (".jsonl", ".csv")
    ]
    return files.check_writable(named[0]), files.check_writable(named[1])


class Journal:
    """A sweep's files, open for one writer. Each row is on disk before `add` returns."""

    def __init__(self, out: files.PathLike, settings: Record) -> None:
        self.path, self.table = paths(out)
        self._file = self.path.open("ab")
        try:
            _lock(self._file, self.path)
            self.rows = read_sweep(self.path)
            if self.table.exists() and not (
                self.rows and "format_version" in decode(read_bytes(self.table))[:99]
            ):
                self.rows = self.rows + read_sweep(self.table)  # refuses a table that is someone else's
            for row in self.rows:
                stored = row["settings"] if isinstance(row["settings"], dict) else {}
                if changed := [key for key in settings if stored.get(key) != settings[key]]:
                    raise InputError(
                        f"{self.path} holds a sweep with another {changed[0]}: write to a new file"
                    )
            self._rewrite()  # drops a torn last line
        except BaseException:
            self._file.close()
            if not self.path.stat().st_size:
                self.path.unlink()
            raise

    def add(self, row: Record) -> None:
        self._file.write(dumps(row, indent=None).encode())
        self._file.flush()
        os.fsync(self._file.fileno())
        self.rows.append(row)

    def close(self) -> None:
        """Sort the journal, and write the table."""
        try:
            self.rows.sort(key=lambda row: (row["epsilon"], row["target"], row["n"]))
            self._rewrite()
            text = io.StringIO()
            table = csv.writer(text, lineterminator="\n")
            table.writerow(COLUMNS)
            table.writerows([_cell(row[column]) for column in COLUMNS] for row in self.rows)
            files.replace(self.table, text.getvalue().encode())
        finally:
            self._file.close()

    def _rewrite(self) -> None:
        if sys.platform == "win32":  # an open file cannot be replaced there
            self._file.close()
        files.replace(self.path, "".join(dumps(row, indent=None) for row in self.rows).encode())
        with contextlib.closing(self._file):
            self._file = self.path.open("ab")
            _lock(self._file, self.path)


def _lock(file: IO[bytes], path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing {path}") from None
        except OSError:  # some network file systems have no locks
            pass


def _cell(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def _json_rows(text: str) -> Iterator[Record]:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        try:
            yield from [json.loads(line)] if line.strip() else []
        except (ValueError, RecursionError):
            if number < len(lines) or not _ROW_START.startswith(line[: len(_ROW_START)]):
                raise InputError(f"line {number} is not a sweep's row") from None


def _csv_rows(text: str) -> Iterator[Record]:
    lines = text.split("\n")
    header = next((i for i, line in enumerate(lines) if "format_version" in line), None)
    if header is None:
        if text.strip():
            raise InputError("it is not a sweep's file")
        return
    delimiter = max(",;\t", key=lines[header].count)
    table = csv.reader(lines[header:], delimiter=delimiter, skipinitialspace=True)
    names = [name.strip().lower() for name in next(table)]
    for cells in table:
        row: Record = {}
        for name, cell in zip(names, map(str.strip, cells), strict=False):
            number = cell.replace(",", ".") if delimiter != "," and cell[:1] not in "[{" else cell
            try:
                row[name] = None if not cell else cell if name in _TEXT_COLUMNS else json.loads(number)
            except (ValueError, RecursionError):
                raise InputError(
                    f"line {header + table.line_num}: cannot read {name} from {cell[:30]!r}"
                ) from None
        if any(value is not None for value in row.values()):
            yield {name: value for name, value in row.items() if name}
