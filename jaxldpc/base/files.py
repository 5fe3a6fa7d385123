"""Writing files so that a reader never sees half of one."""

import contextlib
import os
import secrets
import stat
from pathlib import Path
from typing import BinaryIO

from jaxldpc.base.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse an output path now, before any long work."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")
    return path


def replace(path: PathLike, data: bytes, durable: bool = True) -> None:
    """Write a whole file, or leave the old one as it was. A file that is replaced keeps its permissions.

    ``durable`` waits for the disk, so that the same holds after a power cut.
    """
    path = check_writable(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be renamed over
        path.write_bytes(data)
        return
    path = path.resolve()
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("wb") as file:
            _copy_permissions(path, partial)
            file.write(data)
            if durable:
                _settle(file)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def append(path: Path, data: bytes) -> None:
    """Add to a file, and wait for the disk."""
    with path.open("ab") as file:
        file.write(data)
        _settle(file)


def lock(path: Path, refusal: str) -> contextlib.ExitStack:
    """Be the only writer of ``path`` until the result is closed or the process ends, or raise ``refusal``."""
    import filelock  # it is slow to import

    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    held = contextlib.ExitStack()
    try:
        held.enter_context(filelock.FileLock(marker, blocking=False, thread_local=False))
    except filelock.Timeout:
        raise InputError(refusal) from None
    except NotImplementedError:  # some network file systems have no locks
        pass
    else:
        if not marker.exists():  # its last holder removed it just now, so this lock guards nothing
            held.close()
            return lock(path, refusal)
    held.callback(_remove, marker)
    return held


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows keeps an open file, and filelock removes it there
        path.unlink()


def _settle(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _copy_permissions(old: Path, new: Path) -> None:
    """The owner and the mode, as far as this user and this file system allow."""
    if not old.exists():
        return
    status = old.stat()
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):  # the group alone is allowed more often
            with contextlib.suppress(OSError):
                os.chown(new, owner, status.st_gid)
    with contextlib.suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))
