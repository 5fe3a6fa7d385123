"""Long simulations: the same counts after a real kill, on an executor, and on a real Dask cluster."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.simulation import counting
from tests.commands.test_sweep import wait_for_a_row
from tests.support import DATA

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
PAIR = jl.Ensemble.regular(3, 6)
PROTOGRAPH = jl.MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], punctured=[1])
LONG = "simulate --lambda x^2 --rho x^5 --n 1000 --epsilon 0.38,0.36 --frames 1.5e6 --threads 1 --json"
CASES = [
    (HAMMING, {"epsilon": [0.1, 0.05], "failures": 300}),
    (HAMMING, {"epsilon": 0.2, "frames": 9000, "decoder": "ml"}),
    (PAIR, {"epsilon": 0.4, "n": 100, "failures": 10}),
    pytest.param(PROTOGRAPH, {"epsilon": 0.3, "n": 100, "frames": 9000}, marks=pytest.mark.slow),
    pytest.param(PAIR, {"ebn0": [2, 3], "n": 60, "frames": 4000}, marks=pytest.mark.slow),
    pytest.param(PROTOGRAPH, {"crossover": 0.03, "n": 100, "frames": 4000}, marks=pytest.mark.slow),
]


@pytest.fixture
def batches(monkeypatch):
    """The batches that are decoded from now on."""
    seen, rows = [], counting.count_batches
    monkeypatch.setattr(counting, "count_batches", lambda *a: seen.extend(a[-1]) or rows(*a))
    return seen


def interrupt_after(reports):
    left = iter(range(reports - 1))

    def progress(stage, done):
        if next(left, None) is None:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(("source", "options"), CASES)
def test_interruptions_and_executors_change_nothing(source, options, tmp_path):
    whole, runs = jl.simulate(source, **options, threads=1), []
    with ThreadPoolExecutor(2) as pool:
        assert jl.simulate(source, **options, executor=pool) == whole
        while not runs or runs[-1].interrupted:
            where = {"executor": pool} if len(runs) % 2 else {"threads": 2}
            runs.append(
                jl.simulate(source, **options, **where, out=tmp_path / "s", progress=interrupt_after(3))
            )
    assert len(runs) > 2 and runs[-1] == whole
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


def test_format_1_goes_on_and_repeats_no_batch(tmp_path, batches):
    out = shutil.copy(DATA / "simulation_v1.json", tmp_path)
    stored = json.loads(Path(out).read_text())["points"]
    assert jl.simulate(HAMMING, 0.1, frames=5120, out=out).points[0].failures == stored[0]["failures"]
    assert jl.simulate(HAMMING, 0.1, frames=512, out=out).points[0].frames == 5120 and not batches
    longer = jl.simulate(HAMMING, 0.1, frames=10240, out=out)
    assert sorted(batches) == [*range(10, 20)] and longer == jl.simulate(HAMMING, 0.1, frames=10240)
    assert json.loads(Path(out).read_text())["points"][1]["totals"] == stored[1]["totals"]


@pytest.mark.parametrize(("name", "options"), [("pair_v2", {"bits": 5, "step": 0.5}), ("pair_v3", {})])
def test_an_older_file_of_a_pair_goes_on_with_that_pair_alone(name, options, tmp_path, batches):
    """A file knows its ensemble only by the digest of the seed's first graph."""
    out, fresh = Path(shutil.copy(DATA / f"simulation_{name}.json", tmp_path)), tmp_path / "fresh.json"
    text, decoder = out.read_text(), jl.Decoder("min-sum", 10, **options)
    run = partial(jl.simulate, n=60, sigma=0.7, seed=3, decoder=decoder)
    for other in jl.Ensemble.regular(4, 8), jl.MultiEdge.from_protograph([[3, 3]]):
        with pytest.raises(jl.InputError, match="another matrix or ensemble"):
            run(other, out=out)
    assert out.read_text() == text

    stored = json.loads(text)["points"][0]["failures"]
    assert run(PAIR, frames=1024, out=out).points[0].failures == stored and not batches
    longer = run(PAIR, frames=2048, out=out).points[0]
    assert run(PAIR, frames=2048, out=out).points[0] == longer and sorted(batches) == [2, 3]
    first, whole = (run(PAIR, frames=frames, out=fresh).points[0].failures for frames in (1024, 2048))
    assert longer.failures == stored + whole - first
    assert json.loads(fresh.read_text())["settings"]["digest"] in text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "another seed"),
        ({"s_min": 2}, "another s_min"),
        ({"decoder": "ml"}, "another decoder"),
        ({"source": HAMMING[::-1]}, "another matrix"),
        ({"source": jl.Code(HAMMING, (0,))}, "another matrix"),
        ({"epsilon": None, "crossover": 0.1}, "another channel"),
    ],
)
def test_other_settings_are_refused(tmp_path, change, cause):
    out = shutil.copy(DATA / "simulation_v1.json", tmp_path)
    with pytest.raises(jl.InputError, match=cause):
        jl.simulate(**{"source": HAMMING, "epsilon": 0.1} | change, out=out)
    assert Path(out).read_bytes() == (DATA / "simulation_v1.json").read_bytes()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text[:200], "not a whole"),
        (lambda text: "a,b", "not a whole"),
        (lambda text: (DATA / "design_v1.json").read_text(), "not a simulation's"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 4'), "upgrade"),
        (lambda text: text.replace('"totals"', '"total"'), "totals"),
        (lambda text: text.replace('"batches": 10', '"batches": -1'), "batches"),
        (lambda text: text.replace('"sums": [', '"sums": [1,'), "8 numbers"),
    ],
)
def test_a_damaged_or_foreign_file_is_left_alone(tmp_path, edit, cause):
    out, text = tmp_path / "s.json", edit((DATA / "simulation_v1.json").read_text())
    out.write_text(text)
    with pytest.raises(jl.InputError, match=cause):
        jl.simulate(HAMMING, 0.1, out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def start(*flags, **options):
    return subprocess.Popen([sys.executable, "-m", "jaxldpc", *LONG.split(), *flags], text=True, **options)


@pytest.mark.slow
def test_a_killed_simulation_resumes(command, batches):
    with start("--out", "s.json") as process:
        wait_for_a_row(Path("s.json"))
        process.send_signal(signal.SIGSTOP)
        refusal = command(LONG, "--out s.json")[2]
        process.kill()
    assert "another simulation" in refusal
    kept = sum(point["totals"]["batches"] for point in json.loads(Path("s.json").read_text())["points"])
    resumed = command(LONG, "--out s.json")[1]
    assert batches and kept + len(batches) == sum(p["frames"] for p in json.loads(resumed)["points"]) // 512
    assert resumed == command(LONG)[1]


@pytest.mark.slow
def test_dask_with_a_lost_worker_and_then_a_lost_scheduler(command):
    from distributed import Client, LocalCluster

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    local = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with local as cluster, Client(cluster) as client:
        pids, flags = client.run(os.getpid), ["--scheduler", cluster.scheduler_address]
        first = start(*flags, "--out", "first.json", **pipes)
        wait_for_a_row(Path("first.json"))
        busy = []
        while not busy and first.poll() is None:
            busy = [address for address, tasks in client.processing().items() if tasks]
        os.kill(pids[busy[0]], signal.SIGKILL)
        counts = first.communicate(timeout=120)[0]
        second = start(*flags, "--out", "second.json", "--frames", "1e12", **pipes)
        wait_for_a_row(Path("second.json"))
    message = second.communicate(timeout=120)[1]
    assert first.returncode == 0 and json.loads(counts)["points"] == json.loads(command(LONG)[1])["points"]
    assert second.returncode == 2 and "lost the Dask scheduler" in message and "second.json" in message
