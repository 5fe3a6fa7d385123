"""The one place where a file's bytes become text, however an editor saved them."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jaxldpc.base.errors import InputError
from jaxldpc.base.files import PathLike

MAX_FILE_BYTES = 2**30
BLOCK_BYTES = 2**20
"""Large inputs are worked through in pieces of this size."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
    """A file's content, or an `InputError` that says why not. It takes only the memory that it fills."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = None if size > limit else _read(file, size, limit)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"cannot read {path}: it does not fit in the memory that is free") from None
    if data is None:
        raise InputError(f"{path} is over the limit of {limit >> 20} MiB")
    return data


def _read(file: IO[bytes], size: int, limit: int) -> bytes | None:
    if size:
        return file.read(size)
    gathered = io.BytesIO()  # a pipe does not know its size
    while block := file.read(BLOCK_BYTES):
        if gathered.tell() + len(block) > limit:
            return None
        gathered.write(block)
    return gathered.getvalue()


def decode(data: bytes) -> str:
    """Text with plain spaces and line feeds. The formats are ASCII, so a code page touches only comments."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "utf-8", errors="replace")
        if not encoding and text.replace("\ufffd", "").isascii():  # else it is UTF-8 with a stray byte
            text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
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
