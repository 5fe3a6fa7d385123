"""Compile the host drivers' JAX functions once, and optionally keep them between runs.

JAX's persistent cache skips compilation but not tracing, which takes seconds here. So the traced program is
stored beside it, by `jax.export`.
"""

import contextlib
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxldpc.base import caches, files

_CPU_OPTIONS: dict[str, Any] = {
    # The arrays are small and callers bring their own threads, so XLA's pool only adds hand-offs.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_backend_optimization_level": 1,  # higher levels compile half as long again, and run no faster
}
_LOCK = threading.Lock()
_folder: Path | None = None


def keep_in(folder: Path) -> None:
    """Keep compiled code under ``folder`` from now on. A folder that cannot be written is ignored."""
    global _folder
    with contextlib.suppress(OSError, ValueError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        files.check_writable(folder / "probe")
        _folder = folder
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@lru_cache(maxsize=32)
def compiled(
    function: Callable[..., Any], shapes: tuple[tuple[int, ...], ...], storable: bool
) -> Callable[..., Any]:
    """``function`` for float64 arguments of these shapes, from NumPy to NumPy, on any thread.

    ``storable`` promises that the function's repr, with this package's source, determines its code.
    """
    specs = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    with _LOCK, jax.enable_x64(True):
        if storable and _folder is not None and jax.local_device_count() == 1:
            executable = _compile(_stored(_folder, function, specs))
        else:
            executable = _compile(jax.jit(function).lower(*specs))

    def run(*arguments: Any) -> Any:
        with jax.enable_x64(True):  # the setting is per thread
            return jax.tree.map(np.asarray, executable(*(np.asarray(a, np.float64) for a in arguments)))

    return run


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """XLA drops an option now and then, and names the one that it does not know. The others still apply."""
    options = dict(_CPU_OPTIONS) if jax.default_backend() == "cpu" else {}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            refused = [name for name in options if name in str(error)]
            if not refused:
                raise
            del options[refused[0]]


def _stored(
    folder: Path, function: Callable[..., Any], specs: list[jax.ShapeDtypeStruct]
) -> jax.stages.Lowered:
    """From the folder's program, whose name covers all that it was traced from. Or else it is stored."""
    name = caches.name_for(function, specs, jax.default_backend(), jax.__version__, caches.package_digest())
    path = folder / f"jaxldpc_{name}.exported"

    def lowered(program: bytes) -> jax.stages.Lowered:
        return jax.jit(jax.export.deserialize(bytearray(program)).call).lower(*specs)

    with contextlib.suppress(Exception):  # it is missing, or damaged, which may raise any error
        return lowered(path.read_bytes())
    program = bytes(jax.export.export(jax.jit(function))(*specs).serialize())
    with contextlib.suppress(OSError):
        files.replace(path, program, durable=False)
    return lowered(program)
