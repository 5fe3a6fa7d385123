"""Cache entries that know what they were made from, and whether they are whole."""

import contextlib
import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from jaxldpc.base import files

PACKAGE = Path(__file__).parent.parent
_SEAL_BYTES = hashlib.sha256().digest_size
_NAME_LENGTH = 24
_IMPORT = re.compile(r"^\s*(?:from jaxldpc([\w.]*) import (\([^)]*\)|.*)|import jaxldpc([\w.]*))", re.M)


def name_for(*parts: object) -> str:
    """A file name for these parts in this installation. An upgrade replaces its entries, and adds none."""
    return hashlib.sha256(repr((PACKAGE, *parts)).encode()).hexdigest()[:_NAME_LENGTH]


def load(path: Path, origin: str) -> bytes | None:
    """What `store` wrote, or None if it is missing, damaged, or of another ``origin``."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    seal, content = data[:_SEAL_BYTES], data[_SEAL_BYTES:]
    return content if seal == _seal(origin, content) else None


def store(path: Path, origin: str, content: bytes) -> None:
    """Keep ``content`` if the folder allows it. ``origin`` names all that it was made from."""
    with contextlib.suppress(OSError, ValueError):
        path.parent.mkdir(parents=True, exist_ok=True)
        files.replace(path, _seal(origin, content) + content, durable=False)


def digest(paths: Iterable[Path]) -> str:
    """Of the files' contents."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()


@cache
def package_digest() -> str:
    """Of all the package's source."""
    return digest(PACKAGE.rglob("*.py"))


@cache
def source_digest(source: Path) -> str:
    """Of one source file, and of all in the package that it imports, however indirectly."""
    found, pending = set(), {source}
    while pending:
        found |= pending
        pending = {imported for path in pending for imported in _imports(path)} - found
    return digest(found)


@cache
def _imports(source: Path) -> tuple[Path, ...]:
    modules = []
    for parent, names, whole in _IMPORT.findall(source.read_text(encoding="utf-8")):
        modules += [parent or whole, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    stems = [PACKAGE.joinpath(*module.split(".")) for module in modules]
    candidates = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    return tuple(path for path in candidates if path.is_file())


def _seal(origin: str, content: bytes) -> bytes:
    return hashlib.sha256(origin.encode() + content).digest()
