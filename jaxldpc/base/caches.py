"""Digests of the package's source, by which no cache gives code that was compiled from other source."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
_NAME_LENGTH = 24
_IMPORT = re.compile(r"^\s*(?:from jaxldpc([\w.]*) import (\([^)]*\)|.*)|import jaxldpc([\w.]*))", re.M)


def name_for(*parts: object) -> str:
    """A file name that stands for the reprs of these parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_NAME_LENGTH]


@cache
def package_digest() -> str:
    """Of all the package's source."""
    return _digest(PACKAGE.rglob("*.py"))


@cache
def source_digest(source: Path) -> str:
    """Of one source file, and of all in the package that it imports, however indirectly."""
    found, pending = set(), {source}
    while pending:
        found |= pending
        pending = {imported for path in pending for imported in _imports(path)} - found
    return _digest(found)


@cache
def _imports(source: Path) -> tuple[Path, ...]:
    modules = []
    for parent, names, whole in _IMPORT.findall(source.read_text(encoding="utf-8")):
        modules += [parent or whole, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    stems = [PACKAGE.joinpath(*module.split(".")) for module in modules]
    candidates = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    return tuple(path for path in candidates if path.is_file())


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()
