"""The decorator of every compiled graph routine, and their random numbers.

Methods on named tuples inside kernels, chosen when the caller is compiled.

This is how one kernel serves every check rule and arithmetic, at no cost when it runs.
"""

import contextlib
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numba
import numpy as np
from numba import typeof, types
from numba.core.dispatcher import Dispatcher
from numba.extending import models, overload_method, register_model, typeof_impl

from jaxldpc.native.cache import KernelCache


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code wherever a folder is writable."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = KernelCache(function)
    return dispatcher


def part(function: Callable[..., Any]) -> Any:
    """What only kernels call. It compiles sooner, with no way in from Python."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A `part` that takes no memory. Each call gets a copy, in which its constants are known."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False, **wrappers)


def stream(*entropy: int) -> np.uint64:
    """The key of a family of random streams."""
    return np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]


def random_key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


@kernel
def mix(z: np.uint64) -> np.uint64:
    """SplitMix64's finaliser."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def word(key: np.uint64, index: int) -> np.uint64:
    """Word ``index`` of the SplitMix64 stream ``key``. Random access makes results independent of threads."""
    return mix(key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15))


@part
def coin(key: np.uint64, index: int) -> bool:
    """A random bit."""
    return word(key, index) >> np.uint64(63) == 1


@kernel
def below(key: np.uint64, index: int, size: int) -> int:
    """A uniform integer in [0, size)."""
    return int((word(key, index) >> np.uint64(11)) * (1.0 / 2**53) * size)


T = TypeVar("T", bound=type)
_declared: set[str] = set()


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
