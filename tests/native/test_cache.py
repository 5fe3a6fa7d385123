"""The cache of machine code, in a copy of the package with two kernels of its own."""

import errno
import shutil

import pytest

from jaxldpc.base.caches import PACKAGE
from jaxldpc.native.kernel import kernel
from tests.support import python

KERNEL = "from jaxldpc.native.kernel import kernel\n"
CALLEE = KERNEL + "@kernel\ndef inner():\n    return {}\n"
CALLER = KERNEL + "from jaxldpc.native.callee import inner\n@kernel\ndef outer():\n    return inner()\n"
SCRIPT = "from jaxldpc.native.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.mark.slow
def test_entries_are_reused_until_a_callee_changes_or_they_are_damaged(tmp_path):
    native = shutil.copytree(PACKAGE, tmp_path / "jaxldpc", ignore=shutil.ignore_patterns("*.nb?")) / "native"
    (native / "caller.py").write_text(CALLER)

    def value_and_hits():
        result = python("-B", "-c", SCRIPT, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert not result.stderr
        return result.stdout.split()

    (native / "callee.py").write_text(CALLEE.format(1))
    assert [value_and_hits(), value_and_hits()] == [["1", "0"], ["1", "1"]]
    with (native.parent / "cli" / "__init__.py").open("a") as unrelated:
        unrelated.write("# edited\n")
    assert value_and_hits() == ["1", "1"]
    (native / "callee.py").write_text(CALLEE.format(2))
    assert value_and_hits() == ["2", "0"]
    for kind in ("nbc", "nbi"):
        entries = list((tmp_path / "cache").rglob(f"*.{kind}"))
        assert len(entries) == 2
        for entry in entries:
            entry.write_bytes(entry.read_bytes()[:50])
        assert [value_and_hits(), value_and_hits()] == [["2", "0"], ["2", "1"]]


def test_a_full_disk_stops_no_kernel(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert kernel(lambda: 3)() == 3
