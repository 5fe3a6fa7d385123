"""The FILE, or the --lambda and --rho, that a command works on, with the settings that a file brings."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.cli import tables
from jaxldpc.cli.parsing import Keywords
from jaxldpc.files.degrees import parse_lambda
from jaxldpc.files.design_file import parse_design
from jaxldpc.files.json_text import MAX_JSON_BYTES, is_design
from jaxldpc.files.reading import PLAIN, Reading
from jaxldpc.files.text import decode, inner_suffix, read_bytes
from jaxldpc.values import channels
from jaxldpc.values.link import Link


@dataclass(frozen=True)
class Source:
    """An ensemble or a matrix. A design file's settings stand for the flags that are not given."""

    subject: Any
    file: Path | None = None
    n: int | None = None
    channel: str | None = None
    levels: Keywords = field(default_factory=dict)
    """The level under its unit's name, if there is one."""
    target: float | None = None
    counting: Keywords = field(default_factory=dict)
    """``s_min``, ``metric`` and ``model``."""
    decoding: Keywords = field(default_factory=dict)
    """The ``decoder`` and the ``count`` that it was made for."""
    matrix_file: str | None = None
    """The matrix that a search's report is of."""

    @property
    def is_matrix(self) -> bool:
        return not isinstance(self.subject, jl.Ensemble | jl.MultiEdge | jl.Protograph | dict)

    def on(self, channel: str | None = None, **levels: Any) -> "Source":
        """On the channel that the flags give. Another channel than the file's drops the file's settings."""
        own = channels.named(self.channel or "erasure")
        if channel is None and levels.keys() <= {unit.name for unit in own.units}:
            if not levels:
                return self
            channel = own.name
        name = channels.level_given(channel, **levels)[0].channel.name
        if name == own.name:
            return replace(self, channel=name, levels=levels or self.levels)
        return replace(self, channel=name, levels=levels, target=None, counting={})

    def length(self, purpose: str) -> int:
        if self.n is None:
            raise jl.InputError(f"{purpose} needs the block length: add --n")
        return self.n

    def check_matrix(self, command: str) -> None:
        if not self.is_matrix:
            way = f"give {self.matrix_file}" if self.matrix_file else "`jaxldpc build` makes one of it"
            raise jl.InputError(
                f"{command} takes a matrix, and {self.file or '--lambda'} describes an ensemble: {way}"
            )

    def searched_link(self) -> Link:
        """What the search for this matrix judged it by, from the report beside its file."""
        from jaxldpc.files.search_file import as_searched  # Numba is slow to import

        assert self.file
        return as_searched(self.file, self.subject)

    def as_searched(self, level: Keywords, decoding: Keywords) -> "Source":
        """With its search's decoder and count, and on that channel unless the flags give another."""
        if decoding:
            raise jl.InputError(
                "--as-searched takes the decoder and the count from the search report: give it or "
                f"--{next(iter(decoding))}, not both"
            )
        self.check_matrix("--as-searched")
        link = self.searched_link()
        keywords = {"decoder": link.real_decoder or link.decoder.name, "count": link.count}
        found = replace(self, channel=link.channel.name, decoding=keywords).on(**level)
        if (found.channel == "erasure") != (link.channel.name == "erasure"):
            raise jl.InputError(
                f"{self.file} was searched on the {link.channel.name} channel, with a decoder that does not "
                f"run on the {found.channel} channel: leave out --as-searched"
            )
        return found


def load(
    file: Path | None = None,
    reading: Reading = PLAIN,
    *,
    lam: str | None = None,
    rho: str | None = None,
    perspective: str = "edge",
    n: int | None = None,
    lifting: bool = False,
) -> Source:
    """With ``lifting``, the circulant size is the one to build with, and λ may come without ρ."""
    if file is None:
        if lam is None or (rho is None and not lifting):
            raise jl.InputError("give a FILE, or both --lambda and --rho")
        _refuse_reading(reading, "--lambda", lifting)
        typed = parse_lambda(lam, perspective) if rho is None else jl.parse_ensemble(lam, rho, perspective)
        return Source(typed, n=n)
    if lam is not None or rho is not None:
        raise jl.InputError("give a FILE or --lambda and --rho, not both")
    if perspective != "edge":
        tables.notes([no_effect("--perspective", "it is for --lambda and --rho, and not for a file")])
    data = read_bytes(file)
    if _holds_design(data, file):
        _refuse_reading(reading, "a design file", lifting)
        found = _design(data, file)
    else:
        found = _matrix_or_protograph(data, file, reading, lifting)
    return found if n is None else replace(found, n=n)


def _refuse_reading(reading: Reading, subject: str, lifting: bool) -> None:
    """For a subject that is no table of numbers."""
    for name, value in reading._asdict().items():
        if value and name != "orientation" and not (lifting and name == "circulant"):
            flag = "--" + name.replace("_", "-")
            raise jl.InputError(f"{flag} says how to read a table of numbers, and does not go with {subject}")
    if reading.orientation != PLAIN.orientation:
        tables.notes([no_effect("--orientation", f"it is for a matrix file, and not for {subject}")])


def _holds_design(data: bytes, file: Path) -> bool:
    """A .json file that is neither a list nor an object is best judged as a design file too."""
    try:
        text = decode(data[:MAX_JSON_BYTES])
    except jl.InputError:
        return False
    if len(data) > MAX_JSON_BYTES and "format_version" not in text:
        return False
    return is_design(text) or (inner_suffix(file) == ".json" and "[" not in text)


def _design(data: bytes, file: Path) -> Source:
    design = parse_design(data, file)
    tables.notes(design.unread())
    if matrix := design.record.get("matrix_file"):
        message = f"{file} stands for random codes with the degrees of {matrix}, and not for that matrix."
        tables.notes([Note("search_report", message)])
    unit, level = design.level
    return Source(
        design.ensemble,
        file,
        design.n,
        channel=unit.channel.name if level is not None or design.record.get("channel") else None,
        levels={} if level is None else {unit.name: level},
        target=design.target,
        counting={"s_min": design.s_min, "metric": design.metric, "model": valid.Default(design.model)},
        decoding=design.decoding,
        matrix_file=matrix,
    )


def _matrix_or_protograph(data: bytes, file: Path, reading: Reading, lifting: bool) -> Source:
    """To be lifted, a base matrix gives its protograph."""
    from jaxldpc.files.matrix_file import check_circulant, parse_content, protograph_of

    notes: list[Note] = []
    subject, z = parse_content(data, file, reading, notes)
    size = reading.circulant
    if lifting and any(note.code == "no_zero_block" for note in notes):
        raise jl.InputError(
            f"{file} has small entries and no zero block: if they count edges, pass --protograph"
        )
    tables.notes(note for note in notes if not (lifting and note.code == "shifts"))
    if lifting and size and z and not isinstance(subject, jl.MultiEdge):
        subject = protograph_of(subject, z)
        message = f"Only the protograph of {file} is used. The shifts are chosen anew."
        tables.notes([Note("protograph", message)])
        if reading.scale_from:
            tables.notes([no_effect("--scale-from", "the file's shifts are not used")])
    if not isinstance(subject, jl.MultiEdge):
        check_circulant(z, size, file)
        return Source(subject, file, subject.matrix.shape[1])
    if size and not lifting:
        raise jl.InputError(
            f"{file} is a protograph, which has no shifts: give its length with --n, or lift it with "
            "`jaxldpc build --circulant`"
        )
    return Source(subject, file, size and size * int(subject.kinds.sent.sum()))
