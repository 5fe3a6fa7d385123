"""The decorators of compiled routines, their cache, and methods on named tuples inside them.

A method is chosen when its caller is compiled. So one kernel serves every check rule and arithmetic, at no
cost when it runs.
"""

import contextlib
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import typeof, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.extending import models, overload_method, register_model, typeof_impl

from jaxldpc.base import caches

T = TypeVar("T", bound=type)
_declared: set[str] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code wherever a folder is writable."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError):  # no folder can be written
        dispatcher._cache = _KernelCache(function)
    return dispatcher


def part(function: Callable[..., Any]) -> Any:
    """What only kernels call. It compiles sooner, with no way in from Python."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A `part` that takes no memory. Each call gets a copy, in which its constants are known."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False, **wrappers)


class _KernelCache(FunctionCache):
    """Numba's cache, with file names that cover the source of a kernel's callees.

    Numba looks only at a function's own file, though the machine code holds its callees' too.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._kernel = f"{source.stem}.{function.__name__}-"
        self._current = self._kernel + caches.name_for(caches.source_digest(source))  # as it was imported

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Each key has an index of its own, since processes that share one can mix up its entries."""
        key = super()._index_key(sig, codegen)
        name = f"{self._current}-{caches.name_for(key, numba.__version__, sys.version)}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, name)
        return key

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first imports the whole compiler, which takes longer than most commands' work."""
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged entry may raise any error
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """It replaces the entries of other source. A full disk only costs the next run time."""
        with contextlib.suppress(OSError):
            for entry in Path(self.cache_path).glob(f"{self._kernel}*"):
                if not entry.name.startswith(self._current):
                    entry.unlink(missing_ok=True)
            super().save_overload(sig, data)


class _Object(types.NamedTuple):
    """A type of its own, so that a method's name hides no field of another named tuple."""


register_model(_Object)(models.TupleModel)


def with_methods(cls: T) -> T:
    """Let kernels call those methods of a `NamedTuple` that are marked as a `part`."""
    typeof_impl.register(cls)(lambda value, _: _Object([typeof(field) for field in value], cls))
    names = {name for name, value in vars(cls).items() if isinstance(value, Dispatcher)}
    for name in names - _declared:
        _declare(name, vars(cls)[name].py_func)
    _declared.update(names)
    return cls


def _declare(name: str, example: Callable[..., Any]) -> None:
    """Every method of this name takes the arguments that ``example`` does."""

    @wraps(example)
    def chosen(self: Any, *rest: Any) -> Any:
        return getattr(self.instance_class, name).py_func

    overload_method(_Object, name, strict=False, jit_options={"error_model": "numpy"})(chosen)
