"""A running sweep's files: a JSON Lines journal that survives a kill, and the same rows as CSV."""

import csv
import io
import json

from jaxldpc.base import files
from jaxldpc.base.errors import InputError
from jaxldpc.files.stored.layout import unit_record
from jaxldpc.files.stored.records import Record, dumps
from jaxldpc.files.stored.sweep_file import MARKS, Grid, paths, read_sweep
from jaxldpc.files.text import decode, read_bytes

_HEADER = 99
"""The table that we write names its first column within this many characters."""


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
        if rows and "format_version" in decode(read_bytes(self.table))[:_HEADER]:
            return rows
        from_table = read_sweep(self.table)
        return rows or from_table

    def _check_settings(self, settings: Record) -> None:
        for row in self.rows:
            unit = Grid.of(row["settings"]).unit
            stored = (row["settings"] if isinstance(row["settings"], dict) else {}) | unit_record(unit)
            if unit.name != self._grid.unit.name:
                raise InputError(f"{self.path} holds a sweep over {unit.name}: write to a new file")
            if changed := [key for key in (*MARKS, *settings) if stored.get(key) != settings.get(key)]:
                raise InputError(f"{self.path} holds a sweep with another {changed[0]}: write to a new file")

    def _rewrite(self) -> None:
        files.replace(self.path, "".join(dumps(row, indent=None) for row in self.rows).encode())


def stored_steps(out: files.PathLike) -> Record:
    """What the sweep in these files says of its decoders' steps, if anything."""
    rows = (row for path in paths(out) if path.exists() for row in read_sweep(path))
    settings = next(rows, {}).get("settings")
    decoder = settings.get("decoder") if isinstance(settings, dict) else None
    return (
        {key: decoder[key] for key in ("step", "steps") if key in decoder}
        if isinstance(decoder, dict)
        else {}
    )


def step_in(steps: Record, bits: int | None) -> float | None:
    """One ``step`` for all widths, or ``steps`` by width. A file with neither has 2^(5 − bits)."""
    return bits and (steps.get("step") or steps.get("steps", {}).get(str(bits), 2.0 ** (5 - bits)))


def _cell(value: object) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)
