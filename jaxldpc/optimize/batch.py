"""Run a function of one start over many, in fixed chunks, on every device and core.

A chunk's shape never changes, so the number of starts compiles nothing new, memory stays flat, and a
start's result does not depend on how many devices there are.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxldpc.base.compiled import compiled
from jaxldpc.base.valid import cores

CPU_LANES = 16
"""Starts in one vmap on a CPU: few, so that the work stays in cache and finished starts cost little."""
ACCELERATOR_LANES = 256


def over_starts(
    function: Callable[..., Any],
    x: np.ndarray,
    *shared: Any,
    storable: bool,
    report: Callable[[float], None] = lambda done: None,
    cpu_lanes: int = CPU_LANES,
) -> Any:
    """``function(x[i], *shared)`` for every i, as NumPy arrays. ``function`` must be hashable."""
    devices = jax.local_devices()
    on_cpu = devices[0].platform == "cpu"
    size = len(devices) * (cpu_lanes if on_cpu else ACCELERATOR_LANES)
    padded = x[np.minimum(np.arange(-(-len(x) // size) * size), len(x) - 1)]
    shapes = ((size, *x.shape[1:]), *(np.shape(s) for s in shared))
    kernel = compiled(_Batched(function, len(devices)), shapes, storable)

    def run(chunk: np.ndarray) -> Any:
        return kernel(chunk, *shared)

    chunks = np.split(padded, len(padded) // size)
    workers = min(len(chunks), max(1, cores() // len(devices)) if on_cpu else 1)
    with ThreadPoolExecutor(workers) as pool:
        results = []
        for result in pool.map(run, chunks) if workers > 1 else map(run, chunks):
            results.append(result)
            report(len(results) / len(chunks))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *results)


@dataclass(frozen=True)
class _Batched:
    """``function`` over the first axis of its first argument, which is split across ``devices``."""

    function: Callable[..., Any]
    devices: int

    def __call__(self, x: Array, *shared: Array) -> Any:
        batched = jax.vmap(self.function, in_axes=(0, *[None] * len(shared)))
        if self.devices > 1:
            starts = PartitionSpec("starts")
            batched = jax.shard_map(
                batched,
                mesh=Mesh(np.array(jax.local_devices()), "starts"),
                in_specs=(starts, *[PartitionSpec()] * len(shared)),
                out_specs=starts,
                check_vma=False,
            )
        return batched(x, *shared)
