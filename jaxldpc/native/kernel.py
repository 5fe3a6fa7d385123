"""The decorator of every compiled graph routine, and their random numbers."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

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
