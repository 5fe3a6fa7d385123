"""The one place where a file becomes bytes, and bytes become text, however they were packed or saved."""

import bz2
import contextlib
import gzip
import io
import lzma
import math
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import charset_normalizer

from jaxldpc.base.errors import InputError
from jaxldpc.base.files import PathLike

MAX_FILE_BYTES, MAX_UNPACKED_BYTES = 2**30, 2**29
BLOCK_BYTES = 2**20
"""Large inputs are worked through in pieces of this size."""

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
"""The formats are ASCII, so a code page touches only comments. A wider choice misreads short files."""
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200c\u200d\u2060]")
_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000\x0b\x0c]")
_FILLED = re.compile(r"\S.*")
_COMMENT_MARKS = ("#", "%", "/", "`", "*")
_COMMENT = re.compile(
    r"#(?!DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!).*"  # not a spreadsheet's error
    r"|%\{ *\n(?s:.{0,100000}?)%\}|/\*(?s:.{0,100000}?)\*/|\(\*(?s:.{0,100000}?)\*\)"
    r"|%.*|//.*|```.*"
)


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2, xz or a zip of one file."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # a pipe does not know its size
            data = None if size > limit else file.read(size) if size else _at_most(file, limit)
        if data is None:
            raise InputError(f"it is over the limit of {limit >> 20} MiB")
        with damage_named("compressed"):
            return _unpacked(data, min(limit, MAX_UNPACKED_BYTES))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"cannot read {path}: it does not fit in the memory that is free") from None


def _unpacked(data: bytes, limit: int) -> bytes:
    stream = next(
        (opener(io.BytesIO(data)) for mark, opener in _OPENERS.items() if data.startswith(mark)), None
    )
    if data.startswith(b"PK\3\4"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|/$|\.DS_Store$", name)]
        stream = archive.open(names[0]) if len(names) == 1 and not names[0].endswith(".npy") else None
    if stream is None:
        return data
    with stream:
        if (content := _at_most(stream, limit)) is None:
            raise InputError(f"unpacked, it is over the limit of {limit >> 20} MiB")
    return content


def _at_most(stream: IO[bytes], limit: int) -> bytes | None:
    """None if there is more. It takes only the memory that it fills."""
    gathered = io.BytesIO()
    while gathered.tell() <= limit and (block := stream.read(BLOCK_BYTES)):
        gathered.write(block)
    return gathered.getvalue() if gathered.tell() <= limit else None


def inner_suffix(path: PathLike) -> str:
    """The extension of the content: .qc for h.qc.gz."""
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", os.fspath(path).lower())).suffix


@contextlib.contextmanager
def damage_named(kind: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"the {kind} file is damaged or truncated ({' '.join(str(error).split())})"
        ) from None


def decode(data: bytes) -> str:
    """Text with plain spaces, minus signs and line feeds."""
    matches = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    text = str(matches.best()).rstrip("\x1a\0")
    if not matches or "\0" in text:
        raise InputError("it is a binary file of no known format")
    text = re.sub("\r+\n|\r", "\n", text) if "\r" in text else text
    return text if text.isascii() else _SPACES.sub(" ", _INVISIBLE.sub("", text)).replace("−", "-")


def lines(text: str, start: int = 0, end: int | None = None) -> Iterator[tuple[int, str]]:
    """The lines that hold more than spaces, with their numbers, one at a time."""
    number, counted = 1, 0
    end = len(text) if end is None else end
    while filled := _FILLED.search(text, start, end):
        first = max(start, text.rfind("\n", start, filled.start()) + 1)
        number += text.count("\n", counted, first)
        counted, start = first, filled.end()
        yield number, text[first:start]


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def without_comments(text: str) -> str:
    """The same lines, less the comments of shells, Python, MATLAB, LaTeX, C and Mathematica."""
    if not any(mark in text for mark in _COMMENT_MARKS):
        return text
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
