"""`export`: a code and its decoder, as one folder for a hardware team."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError, WriteError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import blocks_of
from jaxldpc.codes.code import as_code, information_bits, member_of
from jaxldpc.codes.encodable import encoding_steps
from jaxldpc.decoding.encoder import Encoder
from jaxldpc.decoding.vectors import Testbench, golden_vectors
from jaxldpc.files import hardware, hardware_page
from jaxldpc.files.hardware import Contents
from jaxldpc.values import channels, decoders
from jaxldpc.values.channels import Channel
from jaxldpc.values.decoders import Decoder


@dataclass(frozen=True)
class Export:
    """What `export` wrote.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = export([[1, 1, 0, 1, 0], [0, 1, 1, 1, 1]], folder, sigma=1.0, frames=8)
    >>> [(group["frames"], group["sigma"], group["tried"] is None) for group in written.groups]
    [(6, 1.0, True), (2, 1.0, False)]
    """

    files: tuple[Path, ...]
    """The description comes first."""
    name: str
    """The identifier with which the files' and the constants' names begin."""
    n: int
    k: int
    sent: int
    circulant: int | None
    encodable: bool
    decoder: Decoder
    channel: str
    count: str
    frames: int
    failures: int
    groups: tuple[dict[str, Any], ...]
    """For each run of ``frames``: its level in each unit, and its ``failures``. If only those were
    kept, ``tried`` is the number of frames that were drawn, and else it is None."""
    notes: tuple[Note, ...]


def export(
    code: Any,
    out: files.PathLike,
    *,
    ebn0: float | None = None,
    esn0: float | None = None,
    sigma: float | None = None,
    crossover: float | None = None,
    channel: str | Channel | None = None,
    decoder: str | Decoder | None = None,
    iterations: int = decoders.ITERATIONS,
    count: str = "all",
    frames: int = valid.EXPORTED_FRAMES,
    seed: int = 0,
    name: str = "code",
    sent: int | None = None,
    shorten: int = 0,
) -> Export:
    """Write a C header, a SystemVerilog package, a MATLAB script, a description and golden vectors.

    Args:
        code: A matrix or a `Code`, with its rows in the decoder's order.
        out: The folder, which is made if need be. No file in it is overwritten.
        ebn0: The level of the vectors on ``channel``. Or give ``esn0``, ``sigma`` or ``crossover``.
        decoder: A `Decoder` in fixed point. By default, offset-min-sum in 6 bits with these ``iterations``.
        count: A frame fails by "all" its bits, or by its "information" bits.
        frames: In the vectors. The last quarter are failures, from worse levels if this one gives too few.
        name: For the files and the constants. It is made an identifier that begins with ``ldpc_``.
        sent, shorten: Export the code that `Code.matched` gives.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = export([[1, 1, 0, 1, 0], [0, 1, 1, 1, 1]], folder, ebn0=3.0, iterations=5, name="tiny")
    >>> [path.name for path in written.files[:4]], written.encodable
    (['ldpc_tiny.md', 'ldpc_tiny.h', 'ldpc_tiny_pkg.sv', 'ldpc_tiny.m'], True)
    """
    unit, level = channels.level_given(channel, ebn0=ebn0, esn0=esn0, sigma=sigma, crossover=crossover)
    if level is None:
        raise InputError("give the level at which the vectors are drawn: ebn0, esn0, sigma or crossover")
    level, chosen, seed = (
        unit.checked(level),
        _fixed_point(decoder, iterations).on(unit.channel),
        valid.seed(seed),
    )
    valid.choice("count", count, valid.COUNTS)
    if not isinstance(name, str):
        raise InputError(f"name must be a string, got {name!r}")
    code, folder, name = as_code(code), Path(out), hardware.identifier(name)
    member = member_of(code, sent, shorten)
    code, on_matching = (member.code, member.notes() + member.notes_on_blocks()) if member else (code, ())
    n, lift = code.matrix.shape[1], blocks_of(code.matrix)
    frames = valid.whole(f"frames of {n:,} bits", frames, 1, valid.MAX_EXPORTED_VALUES // n)
    if not 0 < lift.shifts.size <= valid.MAX_EXPORTED_CIRCULANTS:
        raise InputError(
            f"the matrix has {lift.shifts.size:,} circulants of size {lift.z:,}, and an export holds from 1 "
            f"to {valid.MAX_EXPORTED_CIRCULANTS:,}"
        )
    _check_folder(folder, name)

    information, on_places = information_bits(code)
    encoder, steps, sent = Encoder(code), encoding_steps(lift), n - len(code.punctured)
    noise = unit.noise(level, encoder.k / sent)
    link = Testbench(
        code, encoder, unit.channel, chosen, np.arange(n) if count == "all" else information, seed
    )
    vectors, groups = golden_vectors(link, noise, frames)
    needs_generator = steps is None and encoder.k * n <= valid.MAX_EXPORTED_VALUES
    contents = Contents(
        name=name,
        lift=lift,
        punctured=code.punctured,
        information=information,
        steps=steps,
        generator=encoder.generator() if needs_generator else None,
        decoder=chosen,
        channel=unit.channel,
        counted=count,
        seed=seed,
        frames=vectors,
        groups=groups,
    )
    written = {folder / f"{name}{ending}": data for ending, data in _files(contents)}
    _write(folder, written)
    return Export(
        files=tuple(written),
        name=name,
        n=n,
        k=encoder.k,
        sent=sent,
        circulant=lift.z if lift.z > 1 else None,
        encodable=steps is not None,
        decoder=chosen,
        channel=unit.channel.name,
        count=count,
        frames=frames,
        failures=int(vectors.failed.sum()),
        groups=tuple(
            {"frames": group.frames, "failures": group.failures, "tried": group.tried}
            | unit.channel.levels(group.noise, contents.rate)
            | ({unit.name: level} if group.noise == noise else {})
            for group in groups
        ),
        notes=(
            *chosen.notes,
            *chosen.notes_on(unit.channel, noise),
            *on_matching,
            *on_places,
            *_notes(contents),
        ),
    )


def _fixed_point(decoder: Any, iterations: Any) -> Decoder:
    if decoder is None:
        return Decoder(decoders.REFERENCE_RULE, iterations, bits=decoders.REFERENCE_BITS)
    chosen = decoders.soft(decoder, iterations)
    if chosen.bits is None:
        raise InputError(
            f"the {chosen.rule} decoder is in floating point, which no hardware matches bit for bit: name "
            "min-sum or offset-min-sum with its bits, as in --bits 6 or Decoder(..., bits=6), or name no "
            "decoder"
        )
    return chosen


def _files(contents: Contents) -> Iterator[tuple[str, bytes]]:
    yield ".md", hardware_page.description(contents).encode()
    yield ".h", hardware.c_header(contents).encode()
    yield "_pkg.sv", hardware.verilog_package(contents).encode()
    yield ".m", hardware.matlab_script(contents).encode()
    for memory in contents.memories():
        yield f"_{memory.name}.hex", hardware.hexadecimal(memory.values, memory.bits)
    if contents.generator is not None:
        yield "_generator.hex", hardware.hexadecimal(contents.generator, 1)


def _check_folder(folder: Path, name: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise WriteError(f"cannot write into {folder}: it is no folder")
    if folder.exists():
        files.check_writable(folder / f"{name}.md")
    else:
        files.check_kind(folder, "an export is a folder", "")


def _write(folder: Path, contents: dict[Path, bytes]) -> None:
    """All the files or none. Someone may have edited one that is there, or built on it."""
    is_new, first = not folder.exists(), next(iter(contents))
    folder.mkdir(exist_ok=True)
    try:
        with files.lock(first, f"another export is writing {first}, so nothing was written"):
            for path, data in contents.items():
                if path.exists() and not (path.is_file() and path.read_bytes() == data):
                    raise WriteError(
                        f"{path} exists and differs from this export's, so nothing was written: choose "
                        "another folder, or remove the old files"
                    )
            files.replace_together(contents)
    except BaseException:
        if is_new:
            with contextlib.suppress(OSError):
                folder.rmdir()
        raise


def _notes(contents: Contents) -> Iterator[Note]:
    lift, failed = contents.lift, contents.frames.failed
    if lift.z == 1:
        yield Note(
            "not_quasi_cyclic", "The matrix is not quasi-cyclic, so the files list its ones, with Z = 1."
        )
    elif not lift.single():
        message = (
            "Some blocks are sums of circulants, so the files list the circulants, and have no base table."
        )
        yield Note("sums_of_circulants", message)
    if contents.steps is None:
        instead = "A generator matrix stands in their place."
        if contents.generator is None:
            instead = "A generator matrix would be too large."
        message = (
            f"The matrix is not encodable as Wi-Fi's and 5G's are, so there are no encoder's steps. {instead}"
        )
        yield Note("not_encodable", message)
    if worse := [group for group in contents.groups if group.noise != contents.groups[0].noise]:
        message = (
            f"Too few frames fail at this level, so {sum(group.frames for group in worse):,} of the failures "
            f"are from worse ones, as far as {hardware_page.level_in_words(contents, worse[-1].noise)}."
        )
        yield Note("failures_elsewhere", message)
    if not failed.any():
        yield Note("no_failure", "No frame of the vectors fails. More frames would leave room for some.")
    if failed.all():
        yield Note(
            "no_success", "Every frame of the vectors fails. A better level would give some that do not."
        )
