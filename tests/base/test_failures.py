"""Disks, locks, pipes, memory and executors that fail."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest

import jaxldpc as jl
from jaxldpc.base import files
from jaxldpc.files.sweep_file import Journal
from jaxldpc.simulation import remote
from tests.searching.test_reports import write
from tests.support import DATA, FEW_DEGREE_FLAGS, ticking

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits, locks or signals")
MATRIX = DATA / "inputs" / "right.txt"
DESIGN = f"--n 200 --epsilon 0.3 --target 0.1 {FEW_DEGREE_FLAGS}"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def failing(function, call, error):
    """``function``, but for the call with this number."""
    calls = iter(range(10**6))

    def wrapped(*arguments, **options):
        if next(calls) == call:
            raise error
        return function(*arguments, **options)

    return wrapped


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(("step", "call"), [("fsync", 0), ("fsync", 1), ("replace", 0), ("replace", 1)])
def test_a_failed_write_keeps_the_old_matrix_with_its_report(tmp_path, monkeypatch, step, call, error):
    write(tmp_path / "h.alist", 1)
    before = contents(tmp_path)
    monkeypatch.setattr(os, step, failing(getattr(os, step), call, error))
    with pytest.raises(type(error)):
        write(tmp_path / "h.alist", 2)
    assert contents(tmp_path) == before


def test_a_kill_at_any_moment_leaves_no_old_report_by_a_new_matrix(tmp_path, monkeypatch):
    paths, seen, replace = (tmp_path / "matrix", tmp_path / "report"), [], os.replace
    files.replace_together(dict.fromkeys(paths, b"old"))

    def watched(*arguments):
        replace(*arguments)
        seen.append([path.read_bytes() for path in paths if path.exists()])

    monkeypatch.setattr(os, "replace", watched)
    files.replace_together(dict.fromkeys(paths, b"new"))
    assert seen == [[b"old"], [b"new"], [b"new", b"new"]] and len(contents(tmp_path)) == 2


def test_a_table_that_lacks_new_rows_does_not_stay(tmp_path, monkeypatch):
    first, second = jl.read_sweep(DATA / "sweep_v1.jsonl")[:2]
    journal = Journal(tmp_path / "s", first["settings"])
    journal.add(first)
    journal.close()
    journal = Journal(tmp_path / "s", first["settings"] | {"channel": "erasure", "unit": "epsilon"})
    journal.add(second)
    monkeypatch.setattr(os, "fsync", failing(os.fsync, 1, OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(jl.InputError, match=r"s\.csv: no space"):
        journal.close()
    assert list(contents(tmp_path)) == ["s.jsonl"] and len(jl.read_sweep(tmp_path / "s.jsonl")) == 2


@pytest.mark.parametrize("code", [errno.EROFS, errno.EACCES, errno.ENOSPC])
@pytest.mark.parametrize(
    "flags",
    [
        f"design {DESIGN} --out old.json",
        f"design {DESIGN} --plot old.png",
        f"sweep {DESIGN} --out s",
        "search --n 200 --epsilon 0.3 --target 0.1 --max-var-degree 3 --max-check-degree 8 --out h.alist",
        "build --lambda 3:1 --rho 6:1 --n 96 --out h.alist",
        "simulate missing --epsilon 0.1 --out old.json",
        "analyze missing --plot old.png",
        "convert missing h.alist",
    ],
)
def test_an_unwritable_folder_is_found_first(command, monkeypatch, flags, code):
    """Permissions allow all, as they do for root, and the old files are writable."""
    Path("old.json").touch(), Path("old.png").touch()
    opened = Path.open

    def refusing(path, mode="r", *arguments, **options):
        if "w" in mode:
            raise OSError(code, os.strerror(code))
        return opened(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", refusing)
    status, _, err = command(flags)
    assert (status, err.count("\n")) == (2, 1) and "cannot write" in err and os.strerror(code)[1:] in err


@linux
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EAGAIN])
def test_a_file_system_without_locks(command, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    assert command("simulate", [MATRIX], "--epsilon 0.2 --frames 512 --out counts.json")[0] == 0
    assert list(contents(Path())) == ["counts.json"]


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 80000000000 bytes."),
        RuntimeError("can't start new thread"),
        ImportError("libllvmlite.so: failed to map segment from shared object"),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
    ],
)
def test_running_out_of_memory_is_named(command, monkeypatch, error):
    monkeypatch.setattr(jl, "simulate", failing(jl.simulate, 0, error))
    status, _, err = command("simulate", [MATRIX], "--epsilon 0.2")
    assert (status, err.count("\n")) == (2, 1) and "out of memory" in err


def capped(mib, *arguments):
    script = f'ulimit -c 0; ulimit -v {mib * 1024}; exec "$@"'
    arguments = ["sh", "-c", script, "sh", sys.executable, *arguments]
    return subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


SUPERVISED = (
    "import os, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
    "from jaxldpc.base.memory import supervised; sys.exit(supervised(lambda: {}))"
)


@linux
@pytest.mark.parametrize(("ending", "status"), [("os.abort()", 2), ("os._exit(1)", 2), ("1", 1), ("0", 0)])
def test_an_abort_under_a_memory_limit_is_explained(ending, status):
    process = capped(500, "-c", SUPERVISED.format(ending))
    assert ("limit of 500 MiB" in process.communicate()[1]) == (status == 2) and process.returncode == status


@linux
def test_ctrl_c_reaches_a_supervised_command():
    process = capped(500, "-c", SUPERVISED.format("print(flush=True) or sum(1 for _ in iter(int, 1))"))
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == ("", 130)


@linux
def test_the_model_is_refused_before_it_takes_the_memory():
    process = capped(420, "-m", "jaxldpc", "analyze", "--lambda=3:1", "--rho=6:1")
    assert "needs at least" in process.communicate()[1] and process.returncode == 2


@pytest.mark.parametrize("flags", [["--help"], ["convert", MATRIX, "h.alist"]])
def test_a_closed_pipe_costs_nothing(tmp_path, flags):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run(
        [sys.executable, "-m", "jaxldpc", *flags], stdout=writer, stderr=writer, cwd=tmp_path
    )
    os.close(writer)
    assert ended.returncode == 0 and (tmp_path / "h.alist").exists() == ("h.alist" in flags)


class Deserted(Executor):
    """It loses its last worker after so many tasks."""

    def __init__(self, tasks):
        self.tasks, self.futures = tasks, []

    def submit(self, function, *arguments):
        self.futures.append(future := Future())
        if len(self.futures) <= self.tasks:
            future.set_result(function(*arguments))
        return future


def test_waiting_for_a_lost_worker_ends_with_the_budget():
    executor, tasks = Deserted(3), (range(k, k + 1) for k in range(99))
    assert list(remote.in_order(sum, tasks, executor, ticking(10, 1))) == [0, 1, 2]
    assert all(future.cancelled() for future in executor.futures[3:])


def test_a_long_silence_is_told():
    with pytest.warns(RuntimeWarning, match="lost its workers"):
        assert not list(
            remote.as_finished([Future()], ticking(5 * remote.QUIET_SECONDS, remote.QUIET_SECONDS))
        )


def test_a_refused_second_writer_leaves_an_empty_journal_alone(tmp_path):
    first = Journal(tmp_path / "s.jsonl", {})
    for name in ("s.jsonl", "s.csv", "s"):
        with pytest.raises(jl.InputError, match="another sweep"):
            Journal(tmp_path / name, {})
        assert first.path.exists()
    first.close()
    Journal(tmp_path / "s.jsonl", {}).close()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.csv", "s.jsonl"]
