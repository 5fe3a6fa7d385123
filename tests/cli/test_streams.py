"""Libraries that print, and what Windows does otherwise. Windows itself is only imitated."""

import errno
import io
import json
import time
from concurrent.futures import Future

import pytest

from jaxldpc import cli
from jaxldpc.native.workers import in_order
from tests.support import python


def test_what_c_code_prints_stays_out_of_the_json():
    script = """
import ctypes, os, jaxldpc.__main__, jaxldpc.cli
def run():
    ctypes.CDLL(None).puts(b"buffered until the exit")
    os.write(1, b"at once")
    jaxldpc.cli.runtime.print_json({"n": 1})
jaxldpc.cli.run = run
jaxldpc.__main__.main()
"""
    assert json.loads(python("-c", script, "--json").stdout) == {"n": 1}


def test_a_closed_pipe_on_windows_is_no_error(tmp_path):
    class Failing(io.FileIO):
        def write(self, data):
            raise OSError(errno.EINVAL if data == b"closed" else errno.ENOSPC, "failed")

    with type("Outlet", (cli._Outlet, Failing), {})(tmp_path / "out", "w") as outlet:
        assert outlet.write(b"closed") == 6
        with pytest.raises(OSError, match="failed"):
            outlet.write(b"full")


def test_no_result_is_awaited_where_windows_would_not_hear_ctrl_c(monkeypatch):
    result = Future.result
    monkeypatch.setattr(Future, "result", lambda future: result(future, timeout=0))
    assert list(in_order(time.sleep, [0.1], 1)) == [None]
