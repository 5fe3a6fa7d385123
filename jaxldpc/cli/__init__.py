"""The `jaxldpc` command. A command imports the heavy libraries only after its input has passed."""

import errno
import io
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxldpc import __version__
from jaxldpc.base import memory
from jaxldpc.base.errors import InputError, RequirementError, printable
from jaxldpc.cli import analyze, design, flags, matrices, search, simulate
from jaxldpc.cli.parsing import GroupedHelp

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    search.search,
    design.design,
    analyze.analyze,
    matrices.build,
    simulate.simulate,
    matrices.convert,
    matrices.export,
    design.sweep,
):
    app.command(cls=GroupedHelp)(command)


@app.callback(invoke_without_command=True)
def root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    """Design LDPC codes at finite length.

    Exit status: 0 for success, 1 when the requirement cannot be met, 2 for bad input or too little memory.
    """
    if version or context.invoked_subcommand is None:
        typer.echo(f"jaxldpc {__version__}" if version else context.get_help())
        raise typer.Exit


def run(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status. Every failure is one line on standard error."""
    try:
        return app(arguments, prog_name="jaxldpc", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted", 130)
    except RequirementError as error:
        return _fail(str(error), 1)
    except InputError as error:
        return _fail(str(error), 2)
    except Exception as error:
        if memory.is_exhausted(error):
            return _fail(memory.message(), memory.STATUS)
        if isinstance(error, OSError):
            return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
        if hasattr(error, "format_message"):  # a usage error, whose class Typer does not export
            return _fail(error.format_message(), 2)
        if os.environ.get("JAXLDPC_DEBUG"):
            raise
        hint = f"; it may be {memory.message()}" if memory.limit() else ""
        return _fail(
            f"unexpected {type(error).__name__}: {error}{hint} (set JAXLDPC_DEBUG=1 for the traceback)", 3
        )


class _Outlet(io.FileIO):
    """Once its reader has gone, as `head` does, it drops the output. The command still writes its files."""

    def write(self, data: Any) -> int:
        left = memoryview(data)
        try:
            while left:
                left = left[super().write(left) or 0 :]
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
                raise
        return len(data)


def guard_streams() -> None:
    """Let neither an odd character nor a closed pipe end a command, and no library print into its JSON."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # it was closed before the start
            stream = io.TextIOWrapper(io.BytesIO())
        elif not stream.isatty():
            is_json = name == "stdout" and "--json" in sys.argv
            outlet = _Outlet(_taken_over(stream.fileno()) if is_json else stream.fileno(), "w", closefd=False)
            stream = io.TextIOWrapper(outlet, stream.encoding, write_through=True)
        stream.reconfigure(errors="replace")
        setattr(sys, name, stream)


def _taken_over(descriptor: int) -> int:
    """Another for the same stream. What C code writes to the old one, as scipy.milp may, is dropped."""
    with Path(os.devnull).open("wb") as nowhere:
        own = os.dup(descriptor)
        os.dup2(nowhere.fileno(), descriptor)
    return own


def _fail(message: str, status: int) -> int:
    message = flags.in_message(" ".join(message.split()))
    print(f"jaxldpc: {printable(message)}", file=sys.stderr)
    return status
