"""Writing files so that a reader never sees half of one."""

import contextlib
import errno
import functools
import os
import re
import secrets
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from jaxldpc.base.errors import InputError, WriteError

PathLike = str | os.PathLike[str]

_PROBE = bytes(4096)
"""A block of the disk. A file of a few bytes may fit in its folder's own entry."""
_OTHER_KINDS = re.compile(
    r"\.([ct]sv|jsonl|xls[xm]?|ods|parquet|png|pdf|svg|jpe?g|eps|html?|xml|toml|md|tex|m|mat|np[yz]|h5|hdf5?|pkl"
    r"|pickle|alist|qc|base|mtx|pchk|[ch]|s?v|vhdl?|hex|gz|tgz|bz2|xz|zip|tar)"
)
"""Endings by which people and programs choose a reader."""


def check_kind(path: PathLike, content: str, *endings: str) -> Path:
    """`check_writable`, and refuse a name that promises another format than one of these ``endings``."""
    path = check_writable(path)
    if _OTHER_KINDS.fullmatch(suffix := path.suffix.lower()) and suffix not in endings:
        raise InputError(f"cannot write {path}: {content}, and not {suffix}; name it {path.stem}{endings[0]}")
    return path


def check_json(path: PathLike) -> Path:
    """`check_kind`, for one JSON object."""
    return check_kind(path, "the file is JSON", ".json")


def check_writable(path: PathLike) -> Path:
    """Refuse an output path now, before any long work, by trying what `replace` will do."""
    path = Path(path)
    with _failure_named(path):
        if target := _target(path):
            _stage(target, _PROBE, durable=False).unlink()
    return path


def replace(path: PathLike, data: bytes, durable: bool = True) -> None:
    """Write a whole file, or leave the old one as it was. A file that is replaced keeps its permissions.

    ``durable`` waits for the disk, so that the same holds after a power cut.
    """
    replace_together({Path(path): data}, durable)


def replace_together(contents: Mapping[Path, bytes], durable: bool = True) -> None:
    """`replace` a file, and the others that describe it. Not even a kill leaves it beside their old forms."""
    staged: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            with _failure_named(path):
                if target := _target(path):
                    staged[target] = _stage(target, data, durable)
                else:
                    path.write_bytes(data)
        if staged:
            _swap_in(staged)
    finally:
        for partial in staged.values():
            _remove(partial)


@contextlib.contextmanager
def outdated_on_failure(path: Path | None) -> Iterator[None]:
    """Remove a figure or a table if the block fails to renew it, once its source has been replaced."""
    try:
        yield
    except BaseException:
        if path and path.is_file():
            _remove(path)
        raise


def append(path: Path, data: bytes) -> None:
    """Add to a file, and wait for the disk."""
    with _failure_named(path), path.open("ab") as file:
        file.write(data)
        _settle(file)


def lock(path: Path, refusal: str) -> contextlib.ExitStack:
    """Be the only writer of ``path`` until the result is closed or the process ends, or raise ``refusal``.

    On a file system without locks, every writer is let in.
    """
    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    held = contextlib.ExitStack()
    with _failure_named(path):
        is_locked = _acquire(marker, held, refusal)
    if is_locked and not marker.exists():  # its last holder removed it just now, so this lock guards nothing
        held.close()
        return lock(path, refusal)
    held.callback(_remove, marker)
    return held


def _acquire(marker: Path, held: contextlib.ExitStack, refusal: str) -> bool:
    """False where there are no locks. Such a file system may answer with any error, or with a refusal."""
    import filelock  # it is slow to import

    # A lock that is only a file would outlive a kill, and then bar the run that resumes.
    lock_on = functools.partial(filelock.FileLock, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        held.enter_context(lock_on(marker))
    except (OSError, NotImplementedError) as error:
        unused = _hidden_beside(marker)
        try:
            with lock_on(unused):
                pass
        except (OSError, NotImplementedError):
            return False
        finally:
            _remove(unused)
        if isinstance(error, filelock.Timeout):
            raise InputError(refusal) from None
        raise
    return True


@contextlib.contextmanager
def _failure_named(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        named = WriteError(f"cannot write {path}: {cause[:1].lower()}{cause[1:]}")
        named.errno = error.errno
        raise named from None


def _target(path: Path) -> Path | None:
    """The file that a new one is renamed over. None for a pipe or a device, which is written in place."""
    if path.is_dir():
        raise OSError(errno.EISDIR, "it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "permission denied, or a read-only file system")
    if path.exists() and not path.is_file():
        return None
    target = Path(os.path.realpath(path))
    for folder in (path.parent, target.parent):
        if not folder.is_dir():
            raise OSError(errno.ENOENT, f"the folder {folder} does not exist")
    if os.path.ismount(target):
        raise OSError(errno.EBUSY, "it is mounted by itself, and cannot be replaced: mount its folder")
    is_shared = target.exists() and target.parent.stat().st_mode & stat.S_ISVTX
    if is_shared and os.geteuid() not in (0, target.stat().st_uid, target.parent.stat().st_uid):
        raise OSError(errno.EPERM, "it is another user's, in a folder where only its owner may replace it")
    return target


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.partial")


def _stage(target: Path, data: bytes, durable: bool) -> Path:
    """The data in a hidden file beside ``target``."""
    partial = _hidden_beside(target)
    try:
        with partial.open("wb") as file:
            _copy_permissions(target, partial)
            file.write(data)
            if durable:
                _settle(file)
    except BaseException:
        _remove(partial)
        raise
    return partial


def _swap_in(staged: dict[Path, Path]) -> None:
    """The others' old forms step aside first, and come back unless the first file was replaced."""
    first, *others = staged
    aside = {path: _hidden_beside(path) for path in others if path.exists()}
    try:
        for path, old in aside.items():
            with _failure_named(path):
                path.replace(old)
        with _failure_named(first):
            staged[first].replace(first)
    finally:
        is_replaced = not staged[first].exists()
        for path in others:
            kept = staged[path] if is_replaced else aside.get(path)
            if kept and kept.exists():
                with _failure_named(path):
                    kept.replace(path)
        for old in aside.values():
            _remove(old)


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
