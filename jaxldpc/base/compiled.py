"""Compile the host drivers' JAX functions once, and optionally keep them between runs.

JAX's own persistent cache skips compilation but not tracing, which takes seconds here, and it never
mends a damaged entry. So the traced program is stored too, and every file is verified before use.
"""

import contextlib
import hashlib
import threading
import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxldpc.base import files

_CPU_OPTIONS: dict[str, Any] = {
    # The arrays are small and callers bring their own threads, so XLA's pool only adds hand-offs.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_backend_optimization_level": 1,  # higher levels compile half as long again, and run no faster
}
_DIGEST = 32
_LOCK = threading.Lock()  # catching warnings is not thread-safe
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
    with _LOCK, jax.enable_x64(True), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Error (reading|writing) persistent compilation cache")
        traced = jax.jit(function)
        if storable and _folder is not None and jax.local_device_count() == 1:
            key = f"{function!r} {shapes} {jax.__version__} {jax.default_backend()} {_source_digest()}"
            path = _folder / f"{hashlib.sha256(key.encode()).hexdigest()}.traced"
            traced = jax.jit(_stored(path, traced, specs).call)
        executable = _compile(traced.lower(*specs))
    if _folder is not None and any("Error reading persistent" in str(w.message) for w in caught):
        for entry in _folder.glob("*-cache"):
            with contextlib.suppress(OSError):
                entry.unlink()

    def run(*arguments: Any) -> Any:
        with jax.enable_x64(True):  # the setting is per thread
            return jax.tree.map(np.asarray, executable(*(np.asarray(a, np.float64) for a in arguments)))

    return run


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    if jax.default_backend() == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # XLA renames its options now and then
            return lowered.compile(dict(_CPU_OPTIONS))
    return lowered.compile()


def _stored(path: Path, traced: Any, specs: list[jax.ShapeDtypeStruct]) -> jax.export.Exported:
    data = b""
    with contextlib.suppress(OSError):
        data = path.read_bytes()
    if hashlib.sha256(data[_DIGEST:]).digest() != data[:_DIGEST]:
        program = bytes(jax.export.export(traced)(*specs).serialize())
        data = hashlib.sha256(program).digest() + program
        with contextlib.suppress(OSError, ValueError):
            files.replace(path, data)
    return jax.export.deserialize(bytearray(data[_DIGEST:]))


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
