"""The simulator against a plain decoder, exact sums and stored counts."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from tests.support import SIMULATED, named, plain_peel, python

REGULAR = "--lambda x^2 --rho x^5 --n 200"


@pytest.mark.parametrize("epsilon", [0.3, 3e-6])
def test_epsilon_is_not_rounded(epsilon):
    point = jl.simulate(np.zeros((1, 20)), epsilon, frames=4_000_000).points[0]
    trials = 20 * point.frames
    assert abs(point.erased_bits - trials * epsilon) < 4 * np.sqrt(trials * epsilon * (1 - epsilon))


def test_punctured_matrix_matches_an_exact_sum():
    matrix = jl.build(jl.Ensemble.regular(2, 4), 12).matrix
    patterns = (np.arange(2**11)[:, None] >> np.arange(11) & 1).astype(bool)
    left = np.array([plain_peel(matrix.toarray(), np.append(p, True)).sum() for p in patterns])
    chance = np.where(patterns, 0.2, 0.8).prod(1)
    points = [
        jl.simulate(jl.Code(matrix, (11,)), 0.2, frames=2000, seed=seed).points[0] for seed in range(200)
    ]
    assert np.mean([p.interval[0] <= chance @ (left > 0) <= p.interval[1] for p in points]) > 0.92
    assert np.mean([p.bit_interval[0] <= chance @ left / 12 <= p.bit_interval[1] for p in points]) > 0.92


@pytest.mark.parametrize("name", SIMULATED)
def test_ensembles_match_stored_counts(name):
    """The stored runs do not record their whole node counts. One check is worth about 1/n in epsilon."""
    e, n = named(name), SIMULATED[name]["n"]
    doubt = 0 if name.startswith("regular") else 1 / n
    for row in SIMULATED[name]["points"][:2]:
        epsilons = [row["epsilon"] - doubt, row["epsilon"] + doubt]
        low, high = (p.interval for p in jl.simulate(e, epsilons, n=n, frames=100_000, s_min=31).points)
        margin = (high[1] - high[0]) / 2
        assert low[0] - margin < row["failures_over_30_bits"] / row["frames"] < high[1] + margin


@pytest.mark.parametrize(("epsilon", "s_min"), [(0.2, 1), (0.25, 3), (0.38, 6)])
@pytest.mark.slow
def test_ensemble_intervals_cover(epsilon, s_min):
    def run(frames, seed):
        return jl.simulate(
            jl.Ensemble.regular(3, 6), epsilon, n=100, frames=frames, s_min=s_min, seed=seed
        ).points[0]

    truth, points = run(5_000_000, 999), [run(30_000, seed) for seed in range(100)]
    assert np.mean([p.interval[0] <= truth.probability <= p.interval[1] for p in points]) >= 0.93
    assert np.mean([p.bit_interval[0] <= truth.bit_probability <= p.bit_interval[1] for p in points]) >= 0.93


def test_threads_do_not_change_the_counts():
    e = jl.Ensemble.regular(3, 6)
    for source in (e, jl.build(e, 200).matrix):
        runs = [
            jl.simulate(source, [0.3, 0.4], n=200, failures=300, threads=threads) for threads in (1, 2, 5)
        ]
        assert runs[0] == runs[1] == runs[2] and runs[0].points[0].failures >= 300


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_gives_the_same_counts(command, tmp_path):
    flags = f"simulate {REGULAR} --epsilon 0.37 --frames 5000 --json"
    plain = python("-m", "jaxldpc", *flags.split(), NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert json.loads(plain.stdout) == json.loads(command(flags)[1])


def test_ctrl_c_keeps_the_counts():
    flags = f"simulate {REGULAR} --epsilon 0.3 --frames 1e14 --json".split()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test runner may have been started with Ctrl-C ignored, which its children would inherit.
    script = "import signal as s, jaxldpc.__main__ as c; s.signal(s.SIGINT, s.default_int_handler); c.main()"
    with subprocess.Popen([sys.executable, "-c", script, *flags], **pipes) as process:
        assert "epsilon 0.3" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    assert process.returncode == 130 and result["interrupted"] and result["points"][0]["frames"] > 0


def test_command(command):
    status, out, _ = command("simulate", REGULAR, "--epsilon 0.3:0.4:0.05 --frames 1000 --plot s.svg --json")
    points = json.loads(out)["points"]
    assert status == 0 and [p["epsilon"] for p in points] == [0.3, 0.35, 0.4] and Path("s.svg").exists()
    assert all(
        p["frames"] >= 1000 and p["failures"] == p["small_failures"] + p["large_failures"] for p in points
    )
    for flags in (
        "--epsilon 1",
        "--epsilon 0.3 --frames 0",
        "--epsilon 0.3 --threads 0",
        "--epsilon 0.3 --n 1e8",
        "",
    ):
        status, _, err = command("simulate", REGULAR, flags)
        assert (status, err.count("\n")) == (2, 1)


@pytest.mark.slow
def test_the_command_sees_the_ml_threshold(command):
    """For (3,6) it is 0.488, and peeling's is 0.429."""
    flags = "simulate --lambda x^2 --rho x^5 --n 4000 --epsilon 0.46,0.515 --s-min 20 --frames 512"
    status, out, _ = command(flags, "--decoder ml --json --plot ml.png")
    assert status == 0 and json.loads(out)["decoder"] == "ml" and Path("ml.png").exists()
    assert [point["probability"] for point in json.loads(out)["points"]] == pytest.approx([0, 1], abs=0.01)
    assert json.loads(command(flags, "--json")[1])["points"][0]["probability"] > 0.99
    assert "layered" in command("simulate --lambda x^2 --rho x^5 --n 100 --sigma 1 --decoder ml")[2]
