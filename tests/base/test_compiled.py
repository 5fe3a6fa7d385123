"""Compiling the model: the compiler's options, and the cache."""

import jax
import numpy as np
import pytest

from jaxldpc.base import caches, compiled
from tests.support import python


def test_an_option_that_xla_lacks_leaves_the_others_in_force(monkeypatch):
    tried, compile_ = [], jax.stages.Lowered.compile
    monkeypatch.setitem(compiled._CPU_OPTIONS, "xla_cpu_dropped_long_ago", True)
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda f, o: tried.append({**o}) or compile_(f, o))
    assert compiled.compiled(lambda x: 2 * x, ((),), storable=False)(np.float64(4)) == 8
    assert "xla_cpu_dropped_long_ago" in tried[0].keys() - tried[-1].keys()
    assert {"xla_backend_optimization_level", "xla_cpu_multi_thread_eigen"} <= tried[-1].keys()


class Scaled:
    """Its repr says nothing of its factor, as if that stood in the package's source."""

    def __init__(self, factor):
        self.factor = factor

    def __repr__(self):
        return "Scaled"

    def __call__(self, x):
        return self.factor * x


def test_a_traced_program_serves_only_its_own_source(tmp_path, monkeypatch):
    def run(factor):
        return compiled.compiled(Scaled(factor), ((),), storable=True)(1.0)

    monkeypatch.setattr(compiled, "_folder", tmp_path)
    assert [run(2), run(3)] == [2, 2]
    monkeypatch.setattr(caches, "package_digest", lambda: "edited")
    assert [run(3), run(4)] == [3, 3]
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:200])
    assert [run(4), run(5)] == [4, 4]


@pytest.mark.slow
def test_a_damaged_or_unwritable_cache_stops_no_command(tmp_path):
    def analyze(folder):
        flags = "--lambda=x^2", "--rho=x^5", "--json"
        result = python("-m", "jaxldpc", "analyze", *flags, JAXLDPC_CACHE=str(folder))
        assert result.returncode == 0
        return result.stdout, result.stderr

    expected, _ = analyze(tmp_path)
    entries = list(tmp_path.iterdir())
    assert len(entries) >= 2 and analyze(tmp_path) == (expected, "")
    for entry in entries:
        entry.write_bytes(b"damaged")
    out, err = analyze(tmp_path)
    assert out == expected and set(err.splitlines()) == {
        f"jaxldpc: the cache in {tmp_path} is damaged or full, which costs time: empty it"
    }
    assert analyze(entries[0] / "inside-a-file") == (expected, "")
