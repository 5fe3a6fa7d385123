"""Run a function of one start over many, in fixed chunks, on every device and core.

A chunk's shape never changes, so the number of starts compiles nothing new, memory stays flat, and a
start's result does not depend on how many devices there are.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

CPU_LANES = 8
"""Starts in one vmap on a CPU: few, so that the work stays in cache and finished starts cost little."""
ACCELERATOR_LANES = 256


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def over_starts(function: Callable[..., Any], x: np.ndarray, *shared: Any) -> Any:
    """``function(x[i], *shared)`` for every i, as NumPy arrays. ``function`` must be hashable."""
    devices = jax.local_devices()
    on_cpu = devices[0].platform == "cpu"
    size = len(devices) * (CPU_LANES if on_cpu else ACCELERATOR_LANES)
    padded = x[np.minimum(np.arange(-(-len(x) // size) * size), len(x) - 1)]
    compiled = _compiled(function, (size, *x.shape[1:]), tuple(np.shape(s) for s in shared))
    arguments = [np.asarray(s, dtype=np.float64) for s in shared]

    def run(chunk: np.ndarray) -> Any:
        with jax.enable_x64(True):  # the setting is per thread
            return jax.tree.map(np.asarray, compiled(chunk, *arguments))

    chunks = np.split(padded, len(padded) // size)
    workers = min(len(chunks), max(1, cores() // len(devices)) if on_cpu else 1)
    with ThreadPoolExecutor(workers) as pool:
        results = list(pool.map(run, chunks) if workers > 1 else map(run, chunks))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *results)


@lru_cache(maxsize=32)
def _compiled(function: Callable[..., Any], shape: tuple[int, ...], shared: tuple[tuple[int, ...], ...]) -> Any:
    batched = jax.vmap(function, in_axes=(0, *[None] * len(shared)))
    if jax.local_device_count() > 1:
        starts = PartitionSpec("starts")
        batched = jax.shard_map(
            batched,
            mesh=Mesh(np.array(jax.local_devices()), "starts"),
            in_specs=(starts, *[PartitionSpec()] * len(shared)),
            out_specs=starts,
            check_vma=False,
        )
    with jax.enable_x64(True):
        return jax.jit(batched).lower(*(jax.ShapeDtypeStruct(s, np.float64) for s in (shape, *shared))).compile()
