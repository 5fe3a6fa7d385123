"""What surrounds a command's work: JAX's settings, the progress bar, and output."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

from jaxldpc.base import files, memory
from jaxldpc.base.errors import InputError, RequirementError, printable
from jaxldpc.files.records import Record, dumps

PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
JAX_BYTES = 400 * 2**20
"""JAX takes at least this much address space to load and compile anything."""
_PYTHONS_WARNING = warnings.formatwarning


def start_jax() -> None:
    """Switch on float64, and keep compiled code between runs."""
    if "jax" not in sys.modules:
        memory.check_room(JAX_BYTES, "the model")
    import jax
    from platformdirs import user_cache_path

    from jaxldpc.base import compiled

    jax.config.update("jax_enable_x64", True)
    folder = Path(os.environ.get("JAXLDPC_CACHE") or user_cache_path("jaxldpc"))
    compiled.keep_in(folder)
    warnings.formatwarning = partial(_warning, folder)


def _warning(folder: Path, message: Warning | str, *rest: Any, **named: Any) -> str:
    """JAX warns of an entry of its cache that it cannot use, and does not say where that is."""
    if "persistent compilation cache" not in str(message):
        return _PYTHONS_WARNING(message, *rest, **named)
    return f"jaxldpc: the cache in {printable(folder)} is damaged or full, which costs time: empty it\n"


def starting_jax(progress: Callable[[str, float], None]) -> Callable[[str, float], None]:
    """``progress``, which first starts JAX. By a function's first report, its input has passed."""
    start = cache(start_jax)

    def report(stage: str, done: float) -> None:
        start()
        progress(stage, done)

    return report


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on standard error. Where that is no terminal, one line for each stage."""
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        SpinnerColumn,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
    )

    console = Console(stderr=True)
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    seen = {"Starting"}  # it needs no line
    bar = Progress(*columns, console=console, transient=True)
    with bar if console.is_terminal else nullcontext():
        task = bar.add_task("Starting", total=1.001)

        def report(stage: str, done: float) -> None:
            bar.update(task, description=stage, completed=done)
            name = stage.partition(":")[0]
            if not console.is_terminal and name not in seen:
                seen.add(name)
                print(f"{name}...", file=sys.stderr, flush=True)

        yield report


@contextmanager
def unmet_as_json(as_json: bool) -> Iterator[None]:
    """With --json, a requirement that cannot be met still prints its one object."""
    try:
        yield
    except RequirementError as error:
        if as_json:
            kept = {"matrix_file": error.matrix_file} if error.matrix_file else {}
            print_json({"status": "unmet", "message": str(error), "probability": error.probability} | kept)
        raise


def check_outputs(out: Path | None, plot: Path | None, source: Path | None = None) -> None:
    """Refuse outputs that cannot be written, or that would overwrite each other or the input."""
    paths = [files.check_writable(path).resolve() for path in (out, plot) if path is not None]
    if plot is not None and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"cannot draw {plot}: its name must end in one of {', '.join(PLOT_SUFFIXES)}")
    paths += [source.resolve()] if source else []
    if len(set(paths)) < len(paths):
        raise InputError(f"{out or plot} is named twice, and writing it would destroy the other file")


def print_json(record: Record) -> None:
    sys.stdout.write(dumps(record))


def save_figure(draw: Callable[[], Any], path: Path, beside: Path | None = None) -> None:
    """If it fails, an old figure does not stay ``beside`` the new results that were written."""
    with files.outdated_on_failure(beside and path):
        data = io.BytesIO()
        draw().savefig(data, format=path.suffix[1:].lower())
        files.replace(path, data.getvalue())
    wrote(path)


def wrote(path: Path) -> None:
    print(f"Wrote {printable(path)}", file=sys.stderr)
