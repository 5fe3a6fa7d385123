"""Sweeps: rows, resuming after a real kill, and a real Dask cluster."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.support import DATA, FEW_DEGREE_FLAGS, FEW_DEGREES

GRID = {"n": [200, 1000, 4000], "epsilon": [0.4, 0.9], "target": 1e-4, "starts": 2, **FEW_DEGREES}
FLAGS = f"sweep --n 200,1000:4000:x4 --epsilon 0.4,0.9 --target 1e-4 --starts 2 {FEW_DEGREE_FLAGS}"


@pytest.fixture(scope="module")
def rows():
    return jl.sweep(**GRID)


def wait_for_a_row(path):
    deadline = time.monotonic() + 150
    while not (path.exists() and b"\n" in path.read_bytes()):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_rows(rows):
    assert [row["status"] for row in rows[:4]] == ["ok", "ok", "ok", "unmet"]
    assert rows[0]["rate"] < rows[1]["rate"] < rows[2]["rate"] < rows[2]["converse"]
    assert rows[1]["rate"] == jl.design(**GRID | {"n": 1000, "epsilon": 0.4}).rate
    assert rows[3]["rate"] is None and "cannot be met" in rows[3]["message"]


@pytest.mark.slow
def test_a_killed_sweep_resumes(command, rows, monkeypatch):
    from jaxldpc.commands import sweep

    with subprocess.Popen([sys.executable, "-m", "jaxldpc", *FLAGS.split(), "--out", "s.jsonl"]) as process:
        wait_for_a_row(Path("s.jsonl"))
        assert "another sweep" in command(FLAGS, "--out s.jsonl")[2]
        process.kill()
    finished = len(jl.read_sweep("s.jsonl"))
    assert 0 < finished < 6
    with Path("s.jsonl").open("a") as file:
        file.write('{"format_version": 1, "n": 10')
    ran, design_row = [], sweep.design_row
    monkeypatch.setattr(sweep, "design_row", lambda *a: ran.append(a) or design_row(*a))
    status, out, _ = command(FLAGS, "--out s.jsonl --json --plot s.png")
    assert status == 0 and len(ran) == 6 - finished and Path("s.png").exists()
    assert json.loads(out)["rows"] == jl.read_sweep("s.jsonl") == jl.read_sweep("s.csv") == rows
    assert "another seed" in command(FLAGS, "--out s.jsonl --seed 1")[2]
    assert jl.read_sweep("s.jsonl") == rows


@pytest.mark.parametrize("name", ["mine.csv", "mine.jsonl"])
def test_someone_elses_file_is_left_alone(command, name):
    Path(name).write_text("a,b")
    assert command(FLAGS, "--out mine.csv")[0] == 2
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "a,b")]


@pytest.mark.slow
def test_dask_with_a_lost_worker(tmp_path, rows):
    from distributed import Client, LocalCluster

    out = tmp_path / "s.jsonl"
    local = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with local as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)
        flags = [*FLAGS.split(), "--out", out, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([sys.executable, "-m", "jaxldpc", *flags]) as process:
            wait_for_a_row(out)
            busy = next(address for address, tasks in client.processing().items() if tasks)
            os.kill(pids[busy], signal.SIGKILL)
    assert process.returncode == 0 and jl.read_sweep(out) == rows


@pytest.mark.slow
def test_a_lost_scheduler_is_named_and_the_sweep_resumes(tmp_path, rows):
    out, contact = tmp_path / "s.jsonl", tmp_path / "scheduler.json"
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", contact]
    scheduler = subprocess.Popen([*dask, "scheduler", "--port=0", "--dashboard-address=127.0.0.1:0", *local])
    worker = subprocess.Popen([*dask, "worker", "--nthreads=1", "--no-nanny", *local])
    with scheduler, worker:
        try:
            wait_for_a_row(contact)
            flags = [*FLAGS.split(), "--out", out, "--scheduler", json.loads(contact.read_text())["address"]]
            sweep = subprocess.Popen(
                [sys.executable, "-m", "jaxldpc", *flags], stderr=subprocess.PIPE, text=True
            )
            wait_for_a_row(out)
            scheduler.kill()
            message = sweep.communicate(timeout=120)[1]
        finally:
            scheduler.kill()
            worker.kill()
    assert sweep.returncode == 2 and "Traceback" not in message
    assert "lost the Dask scheduler" in message and "resume" in message
    assert jl.sweep(**GRID, out=out) == rows


def test_format_1_opens_whole():
    stored = [json.loads(line) for line in (DATA / "sweep_v1.jsonl").read_text().splitlines()]
    assert jl.read_sweep(DATA / "sweep_v1.jsonl") == jl.read_sweep(DATA / "sweep_v1.csv") == stored
    assert {row["status"] for row in stored} == {"ok", "unmet"}


def test_a_released_sweep_resumes_and_an_idle_option_is_noted(command):
    """Its rows name no channel. All are there, so nothing is run."""
    Path("s.jsonl").write_bytes((DATA / "sweep_v1.jsonl").read_bytes())
    row = jl.read_sweep("s.jsonl")[0]
    options = {key: row[key] for key in ("n", "epsilon", "target")} | row["settings"]
    with pytest.warns(UserWarning, match="max_var_degree has no effect"):
        assert jl.sweep(**options, max_var_degree=99, out="s") == [row]


def test_a_released_sweep_of_a_decoder_on_erasures_resumes(tmp_path):
    """It names the scaling model, which such a design does not use."""
    (tmp_path / "s.jsonl").write_bytes((DATA / "sweep_v3_erasures.jsonl").read_bytes())
    rows, degrees = jl.read_sweep(tmp_path / "s.jsonl"), {"max_var_degree": 3, "max_check_degree": 6}
    assert (
        jl.sweep(n=240, epsilon=0.2, target=1e-2, iterations=8, **degrees, starts=1, out=tmp_path / "s")
        == rows
    )


DECODED = {"n": 1024, "rate": 0.5, "channel": "awgn", "target": 1e-3, "circulant": 128, "starts": 1}
DECODED |= {"max_var_degree": 4, "max_check_degree": 7, "decoder": "offset-min-sum", "bits": 5}


def flags_of(options):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())


@pytest.mark.parametrize("suffix", [".jsonl", ".csv"])
def test_a_stored_sweep_over_decoders_resumes(command, suffix):
    stored = DATA / f"sweep_v3_decoders{suffix}"
    Path("s" + suffix).write_bytes(stored.read_bytes())
    status, out, err = command("sweep", flags_of(DECODED), "--iterations 4,3 --out s --json --plot s.png")
    assert status == 0, err
    four, three = json.loads(out)["rows"]
    assert [three, four] == jl.read_sweep(stored) == jl.read_sweep("s.csv")
    assert (four["iterations"], four["format_version"], len(four["protograph"]["base"])) == (4, 3, 4)
    assert jl.plot_sweep([three, four]).axes[0].lines[0].get_ydata().tolist() == [three["ebn0"], four["ebn0"]]
    for change, cause in [
        ("--step 0.5", "decoder"),
        ("--count information", "count"),
        ("--encodable", "encodable"),
    ]:
        assert f"another {cause}" in command("sweep", flags_of(DECODED), "--iterations 3 --out s", change)[2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"n": [1024, 1000]}, "1,?000"),
        ({"bits": [5, 9]}, "bits"),
        ({"iterations": [3, 2.5]}, "iterations"),
        ({"ebn0": 3}, "not both"),
        ({"channel": None}, "give a channel and a rate"),
        ({"circulant": None, "puncture": True}, "give a circulant"),
        ({"bits": None, "step": 1}, "give bits too"),
    ],
)
def test_every_point_is_checked_before_the_first_runs(change, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.sweep(**DECODED | change)


@pytest.mark.slow
def test_each_row_holds_the_base_and_the_level_of_its_decoder():
    with pytest.warns(UserWarning, match="rounded to whole steps"):
        decoder = jl.Decoder("offset-min-sum", offset=0.6, bits=6)
        rows = jl.sweep(**DECODED | {"decoder": decoder, "bits": 6}, iterations=[3, 4])
    assert rows[1]["ebn0"] < rows[0]["ebn0"] - 0.2
    for row in rows:
        code = jl.build(jl.Protograph(**row["protograph"]), row["n"]).code
        run = jl.simulate(
            code, ebn0=row["ebn0"], decoder=jl.Decoder(**row["decoder_settings"]), frames=50_000
        )
        assert 1 / 4 < run.points[0].probability / row["target"] < 4
