"""Numba's cache of machine code, made safe across upgrades and damage.

Numba looks only at the age of a function's own file, though the code holds its callees' too, and it trusts
whatever it finds on disk.
"""

import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from jaxldpc.base import caches


class KernelCache(FunctionCache):
    """In Numba's usual folder. Raises RuntimeError if there is none that can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first imports the whole compiler, which takes longer than most commands' work."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _Entries:
    """One sealed file for each signature and CPU, with no index for two processes to fight over."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}"
        sources = caches.source_digest(self._source)  # now, while it is the source that was imported
        self._origin = f"{sources} {numba.__version__} {sys.version}"

    def load(self, key: tuple[Any, ...]) -> Any:
        content = caches.load(self._path(key), self._origin)
        return None if content is None else pickle.loads(content)

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        caches.store(self._path(key), self._origin, dumps(data))

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, cpu, *_ = key
        name = caches.name_for(str(signature), cpu, sys.implementation.cache_tag)
        return self._folder / f"{self._name}-{name}.nbc"
