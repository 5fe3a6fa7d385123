"""The one place where a file's bytes become text, however an editor saved them."""

import codecs
import re
from pathlib import Path

from jaxldpc.base.errors import InputError
from jaxldpc.base.files import PathLike

MAX_FILE_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200c\u200d\u2060]")
_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000\x0b\x0c]")


def read_bytes(path: PathLike) -> bytes:
    """A file's content, or an `InputError` that says why not."""
    try:
        with Path(path).open("rb") as file:
            data = b"" if Path(path).stat().st_size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
            too_large = max(len(data), Path(path).stat().st_size) > MAX_FILE_BYTES
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_large:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB")
    return data


def decode(data: bytes) -> str:
    """Text with plain spaces and line feeds. The formats are ASCII, so a code page touches only comments."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is a binary file of no known format")
    text = re.sub("\r+\n|\r", "\n", text) if "\r" in text else text
    return text if text.isascii() else _SPACES.sub(" ", _INVISIBLE.sub("", text)).replace("−", "-")


def is_json(data: bytes) -> bool:
    """Whether a file starts as a JSON object does, in any encoding."""
    return data[:4000].translate(None, b"\0\xef\xbb\xbf\xfe\xff\xc2\xa0 \t\r\n").startswith(b"{")
