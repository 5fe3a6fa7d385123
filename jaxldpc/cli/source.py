"""The FILE, or the --lambda and --rho, that a command works on."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.cli import tables
from jaxldpc.files.degrees import parse_ensemble
from jaxldpc.files.design_file import parse_design
from jaxldpc.files.json_text import MAX_JSON_BYTES, is_design
from jaxldpc.files.reading import PLAIN, Reading
from jaxldpc.files.text import decode, inner_suffix, read_bytes
from jaxldpc.values import channels
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import Ensemble
from jaxldpc.values.protograph import Protograph

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code


class Source(NamedTuple):
    """An ensemble or a matrix, with the settings that came with it."""

    subject: "Ensemble | MultiEdge | Protograph | Code"
    n: int | None = None
    level: float | None = None
    target: float | None = None
    s_min: int = 1
    metric: str = "block"
    model: str = "scaling"
    unit: channels.Unit = channels.UNITS["epsilon"]
    decoding: dict[str, Any] | None = None
    """The decoder and the count that a design was made for, as keywords."""
    matrix_file: str | None = None
    """The matrix that a search's report is of."""

    @property
    def levels(self) -> dict[str, Any]:
        """As a library function's keyword."""
        return {self.unit.name: self.level}

    def on(self, channel: str | None = None, **levels: float | None) -> "Source":
        """On the channel that the flags give. Another channel than the file's drops the file's settings."""
        own = self.unit.channel
        is_own_level = any(levels.get(unit.name) is not None for unit in own.units)
        unit, level = channels.level_given(own if channel is None and is_own_level else channel, **levels)
        if level is None and channel in (None, own.name):
            return self
        kept = self if unit.channel.name == own.name else Source(self.subject, self.n, decoding=self.decoding)
        return kept._replace(unit=unit, level=None if level is None else unit.checked(level))

    def overridden(
        self,
        n: int | None,
        s_min: int | None,
        metric: str | None = None,
        model: str | None = None,
    ) -> "Source":
        """With the flags that the user gave in place of the file's settings."""
        return self._replace(
            n=self.n if n is None else valid.length(n),
            s_min=self.s_min if s_min is None else valid.whole("s_min", s_min, 1, valid.MAX_S_MIN),
            metric=valid.choice("metric", metric or self.metric, valid.METRICS),
            model=valid.choice("model", model or self.model, valid.MODELS),
        )

    def length(self, purpose: str) -> int:
        if self.n is None:
            raise InputError(f"{purpose} needs the block length: add --n")
        return self.n


def refuse_reading(reading: Reading, subject: str) -> None:
    """For a subject that is no table of numbers."""
    for name, value in reading._replace(orientation="")._asdict().items():
        if value:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} says how to read a table of numbers, and does not go with {subject}")
    if reading.orientation != PLAIN.orientation:
        tables.notes([no_effect("--orientation", f"it is for a matrix file, and not for {subject}")])


def load(
    file: Path | None,
    lam: str | None,
    rho: str | None,
    perspective: str,
    reading: Reading = PLAIN,
    lifting: bool = False,
) -> Source:
    """With ``lifting``, the circulant size is the one to build with. A base matrix gives its protograph."""
    of_tables = reading._replace(circulant=None) if lifting else reading
    if file is None:
        if lam is None or rho is None:
            raise InputError("give a FILE, or both --lambda and --rho")
        refuse_reading(of_tables, "--lambda")
        return Source(parse_ensemble(lam, rho, perspective))
    if lam is not None or rho is not None:
        raise InputError("give a FILE or --lambda and --rho, not both")
    if perspective != "edge":
        tables.notes([no_effect("--perspective", "it is for --lambda and --rho, and not for a file")])
    data = read_bytes(file)
    if not _holds_design(data, file):
        return _matrix_or_protograph(data, file, reading, lifting)
    refuse_reading(of_tables, "a design file")
    design = parse_design(data, file)
    tables.notes(design.unread())
    if matrix := design.record.get("matrix_file"):
        message = f"{file} stands for random codes with the degrees of {matrix}, and not for that matrix."
        tables.notes([Note("search_report", message)])
    unit, level = design.level
    return Source(
        design.ensemble,
        design.n,
        level,
        design.target,
        design.s_min,
        design.metric,
        design.model,
        unit,
        design.decoding,
        matrix,
    )


def _matrix_or_protograph(data: bytes, file: Path, reading: Reading, lifting: bool) -> Source:
    from jaxldpc.files.matrix_file import check_circulant, parse_content, protograph_of

    notes: list[Note] = []
    subject, z = parse_content(data, file, reading, notes)
    size = reading.circulant
    if lifting and any(note.code == "no_zero_block" for note in notes):
        raise InputError(
            f"{file} has small entries and no zero block: if they count edges, pass --protograph"
        )
    tables.notes(note for note in notes if not (lifting and note.code == "shifts"))
    if lifting and size and z and not isinstance(subject, MultiEdge):
        subject = protograph_of(subject, z)
        tables.notes(
            [Note("protograph", f"Only the protograph of {file} is used. The shifts are chosen anew.")]
        )
        if reading.scale_from:
            tables.notes([no_effect("--scale-from", "the file's shifts are not used")])
    if not isinstance(subject, MultiEdge):
        check_circulant(z, size, file)
        return Source(subject, subject.matrix.shape[1])
    if size and not lifting:
        raise InputError(
            f"{file} is a protograph, which has no shifts: give its length with --n, or lift it with "
            "`jaxldpc build --circulant`"
        )
    return Source(subject, size and size * int(subject.kinds.sent.sum()))


def _holds_design(data: bytes, file: Path) -> bool:
    """A .json file that is neither a list nor an object is best judged as a design file too."""
    try:
        text = decode(data[:MAX_JSON_BYTES])
    except InputError:
        return False
    if len(data) > MAX_JSON_BYTES and "format_version" not in text:
        return False
    return is_design(text) or (inner_suffix(file) == ".json" and "[" not in text)
