"""A simulation's file: its counts so far as one JSON object, which survives a kill."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError
from jaxldpc.files import json_text
from jaxldpc.files.records import FORMAT_VERSION, Record, check_version, dumps, first_difference
from jaxldpc.files.text import decode, read_bytes
from jaxldpc.values.channels import Unit
from jaxldpc.values.decoders import Decoder

TOTALS = ("sums", "squares", "largest")
"""A point's "totals" has these lists, with a number for each column of a batch's counts."""
_COLUMNS = 8
"""Incremental redundancy has one more for each transmission."""
_REVISED_IN = 3
"""Earlier versions counted otherwise in floating point, and on a user's continuous distribution."""
_MOST_BATCHES = 2**53
_NAMES = {"digest": "matrix or ensemble", "decoder_settings": "decoder", "harq": "list of transmissions"}


class Checkpoint:
    """Open for one writer. ``points`` maps each level, as ε, σ or a crossover probability, to its record.

    If the run ``is_revised``, it counts otherwise than versions 1 and 2 did. Their points are then set aside
    as ``superseded``, and never added to.
    """

    def __init__(self, out: files.PathLike, settings: Record, unit: Unit, is_revised: bool) -> None:
        self._is_revised, self.superseded = is_revised, list[Record]()
        self.path, self._settings, self._unit = files.check_json(out), settings, unit
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"cannot keep a simulation in {self.path}: it is not a regular file")
        self._lock = files.lock(self.path, f"another simulation is writing {self.path}")
        try:
            self.points = self._stored_points()
        except BaseException:
            self._lock.close()
            raise

    def save(self) -> None:
        """The file is whole, and on disk, when this returns."""
        points = [self.points[level] for level in sorted(self.points)]
        record = {"format_version": FORMAT_VERSION, "settings": self._settings, "points": points}
        record |= {"superseded": self.superseded} if self.superseded else {}
        files.replace(self.path, dumps(record).encode())

    def close(self) -> None:
        self._lock.close()

    def _stored_points(self) -> dict[float, Record]:
        try:
            if (record := _stored(self.path)) is None:
                return {}
            points, self.superseded = self._checked(record), record.get("superseded", [])
            if self._is_revised and int(record["format_version"]) < _REVISED_IN:
                points, self.superseded = [], points
            return {self._unit.checked(point.get(self._unit.name)): point for point in points}
        except InputError as error:
            raise InputError(f"cannot resume from {self.path}: {error}. Write to a new file") from None

    def _checked(self, record: Any) -> list[Record]:
        if not isinstance(record, dict) or "format_version" not in record or "settings" not in record:
            raise InputError("it is not a simulation's file")
        check_version(record["format_version"])
        stored, points = record["settings"], record.get("points")
        if not isinstance(stored, dict) or not isinstance(points, list):
            raise InputError("it is not a simulation's file")
        defaults: Record = {"count": "all"}
        if self._settings["iterations"]:  # a stored file may name its decoder, and no more
            defaults["decoder_settings"] = Decoder(
                self._settings["decoder"], self._settings["iterations"]
            ).settings()
        if changed := first_difference(stored, self._settings, defaults):
            raise InputError(f"it holds a simulation with another {_NAMES.get(changed, changed)}")
        columns = _COLUMNS + len(self._settings.get("harq") or ())
        for point in points:
            _check_totals(point.get("totals") if isinstance(point, dict) else None, columns)
        return points


def stored_step(out: files.PathLike) -> float | None:
    """The step of the fixed-point decoder whose counts are in this file. `Checkpoint` reports any fault."""
    with suppress(InputError, LookupError, TypeError):
        return _stored(Path(out))["settings"]["decoder_settings"]["step"]
    return None


def _stored(path: Path) -> Any:
    data = path.is_file() and read_bytes(path, json_text.MAX_JSON_BYTES)
    return json_text.load(decode(data), "simulation's file") if data else None


def _check_totals(totals: Any, columns: int) -> None:
    if not isinstance(totals, dict):
        raise InputError('a point has no "totals"')
    valid.whole('"batches"', totals.get("batches"), 1, _MOST_BATCHES)
    for name in TOTALS:
        values = totals.get(name)
        if not isinstance(values, list) or len(values) != columns:
            raise InputError(f'"{name}" must be a list of {columns} numbers')
        if min(valid.number(f'each of "{name}"', value) for value in values) < 0:
            raise InputError(f'"{name}" has a negative number')
