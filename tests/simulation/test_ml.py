"""The simulator's maximum-likelihood decoder, against dense elimination on the very same frames."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.decoding.cpu import peeling
from jaxldpc.native.lanes import aligned_rows
from jaxldpc.simulation.counting import channel_key
from jaxldpc.simulation.experiment import experiment_of
from tests.decoding.test_packets import determined
from tests.simulation.test_simulation import unpack
from tests.support import link_at


def bits_left(source, n, epsilon, batch):
    """For each frame of a batch."""
    experiment = experiment_of(source, link_at("erasure"), n)
    graph, erased = experiment.graph.copy(), aligned_rows(experiment.graph.n)
    if experiment.draw:
        experiment.draw(graph.bits, batch)
    peeling.erase(erased, experiment.erasures(epsilon), channel_key(0, epsilon), batch)
    matrix = graph.matrix().toarray() % 2
    return [np.count_nonzero(~determined(matrix, frame)) for frame in unpack(erased)]


@pytest.mark.parametrize(
    ("source", "n"),
    [
        ((np.random.default_rng(1).random((10, 20)) < 0.2).astype(int), None),
        (jl.Code(np.random.default_rng(0).integers(0, 2, (9, 18)), (2, 5)), None),
        (jl.Ensemble.regular(3, 6), 16),  # so short that edges repeat
    ],
)
def test_counts_are_those_of_dense_elimination(source, n):
    left = np.concatenate([bits_left(source, n, 0.35, batch) for batch in range(2)])
    point = jl.simulate(source, 0.35, n=n, frames=1024, decoder="ml").points[0]
    assert (point.failures, point.erased_bits) == (np.count_nonzero(left), left.sum())
    assert 0 < point.failures <= jl.simulate(source, 0.35, n=n, frames=1024).points[0].failures


@pytest.mark.slow
def test_the_command_sees_the_ml_threshold(command):
    """For (3,6) it is 0.488, and peeling's is 0.429."""
    flags = "simulate --lambda x^2 --rho x^5 --n 4000 --epsilon 0.46,0.515 --s-min 20 --frames 512"
    status, out, _ = command(flags, "--decoder ml --json --plot ml.png")
    assert status == 0 and json.loads(out)["decoder"] == "ml" and Path("ml.png").exists()
    assert [point["probability"] for point in json.loads(out)["points"]] == pytest.approx([0, 1], abs=0.01)
    assert json.loads(command(flags, "--json")[1])["points"][0]["probability"] > 0.99
    assert "layered" in command("simulate --lambda x^2 --rho x^5 --n 100 --sigma 1 --decoder ml")[2]
