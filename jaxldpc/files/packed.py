"""Compressed files. What they unpack to is measured before it is kept."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxldpc.base.errors import InputError
from jaxldpc.base.files import PathLike
from jaxldpc.files.text import BLOCK_BYTES

MAX_UNPACKED_BYTES = 2**29
SUFFIXES = (".gz", ".bz2", ".xz", ".zip")

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)


def unpack(data: bytes, limit: int = MAX_UNPACKED_BYTES) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip of one file. Any other file is its own content."""
    opener = next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), None)
    if opener is None and _is_zip_of_one_file(data):
        opener = _open_member
    if opener is None:
        return data
    try:
        with opener(io.BytesIO(data)) as stream:
            size = 0
            while block := stream.read(BLOCK_BYTES):
                size += len(block)
                check_size(size, limit)
        with opener(io.BytesIO(data)) as stream:
            return stream.read(size)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"it is compressed, and damaged or truncated ({error})") from None


def check_size(size: int, limit: int = MAX_UNPACKED_BYTES) -> None:
    if size > limit:
        raise InputError(f"unpacked, it is over the limit of {limit >> 20} MiB")


def inner_suffix(path: PathLike) -> str:
    """The extension of the content: .qc for h.qc.gz."""
    path = Path(path)
    return (Path(path.stem) if path.suffix.lower() in SUFFIXES else path).suffix.lower()


def _is_zip_of_one_file(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return False
    try:
        names = _file_names(zipfile.ZipFile(io.BytesIO(data)))
    except _DAMAGE:
        return False
    return len(names) == 1 and not names[0].endswith(".npy")


def _open_member(data: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(data)
    return archive.open(_file_names(archive)[0])


def _file_names(archive: zipfile.ZipFile) -> list[str]:
    """Without folders, and what macOS adds to every zip."""
    names = archive.namelist()
    return [name for name in names if not (name.startswith("__MACOSX/") or name.endswith(("/", ".DS_Store")))]
