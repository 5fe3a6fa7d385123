"""The simulator's parts against plain references: its decoders on the very same frames, and its search."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

import jaxldpc as jl
from jaxldpc.base.probability import Probability
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu import peeling
from jaxldpc.native.lanes import aligned_rows
from jaxldpc.simulation import crossing, intervals
from jaxldpc.simulation.counting import channel_key
from jaxldpc.simulation.experiment import Experiment, experiment_of
from jaxldpc.simulation.frames import Propagated
from tests.decoding.test_fixed_point import REFERENCE
from tests.decoding.test_large_ratios import IRREGULAR, two_flips
from tests.decoding.test_packets import determined
from tests.support import link_at, plain_peel


def unpack(erased):
    return np.unpackbits(erased.view(np.uint8), axis=1, bitorder="little").T.astype(bool)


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


def test_decoder_agrees_with_plain_peeling_frame_by_frame():
    rng = np.random.default_rng(0)
    for trial in range(8):
        matrix = (rng.random((rng.integers(5, 40), 50)) < 0.08).astype(int)
        graph, erased = Graph.from_matrix(sparse.csr_array(matrix)), aligned_rows(50)
        peeling.erase(erased, np.full(50, rng.uniform(0.1, 0.6)), np.uint64(1), trial)
        expected = np.array([plain_peel(matrix, frame) for frame in unpack(erased)])
        peeling.peel(graph, erased, np.empty(50, np.uint32))
        assert np.array_equal(unpack(erased), expected)
        sizes = peeling.measure(graph, erased, aligned_rows(50), np.arange(50), 9)
        for frame, (bits, largest) in zip(expected[:60], sizes.T, strict=False):
            labels = (
                connected_components(matrix[:, frame].T @ matrix[:, frame])[1]
                if frame.any()
                else np.zeros(0, int)
            )
            assert (bits, largest) == (frame.sum(), min(9, np.bincount(labels).max(initial=0)))


def test_an_ensemble_fails_as_its_own_graph_does():
    ensemble, settings = jl.Ensemble.regular(3, 6), {"sigma": 0.7, "decoder": REFERENCE, "frames": 512}
    experiment = experiment_of(ensemble, link_at("awgn"), 240)
    experiment.draw(experiment.graph.bits, 0)
    (drawn,) = jl.simulate(ensemble, n=240, **settings).points
    (alone,) = jl.simulate(experiment.graph.matrix(), **settings).points
    assert drawn.failures == alone.failures > 0
    assert drawn.mean_iterations == alone.mean_iterations


@pytest.mark.parametrize("crossover", [6e-4, 5e-4, 1e-30])
def test_the_simulator_takes_a_nearly_perfect_channel(crossover):
    """Its ratios lie on both sides of where the kernels switch."""
    experiment = Experiment(Graph.from_matrix(IRREGULAR), link_at("bsc", crossover))
    receiver = Propagated(experiment, np.uint64(0)).receiver()
    assert np.count_nonzero(receiver.decode(-np.log(crossover) * two_flips(42))[1].wrong) == 49


@pytest.mark.parametrize(
    "curve",
    [
        lambda noise: stats.norm.sf((0.9 - noise) * 40),
        lambda noise: stats.norm.sf((0.9 - noise) * 400),
        lambda noise: min(stats.norm.sf((0.9 - noise) * 40) + 3e-3 * noise**6, 1),
    ],
    ids=["waterfall", "long", "floor"],
)
def test_the_interval_covers_and_the_frames_are_spent_near_the_target(curve):
    truth, covered, near = brentq(lambda noise: curve(noise) - 1e-4, 0.1, 1), 0, []
    for seed in range(60):
        rng, seen = np.random.default_rng(seed), {}

        def measure(noise, wanted, expected, rng=rng, seen=seen):
            frames = int(max(512, min(3 * wanted / expected, wanted / max(curve(noise), 1e-99))))
            failures = rng.binomial(frames, curve(noise))
            interval = intervals.binomial(failures, frames)
            point = Probability(
                probability=failures / frames, evidence="verified", interval=interval, sigma=noise
            )
            seen[noise] = point, frames
            return point

        crossing.seek(measure, link_at("awgn").channel, 2400, 1e-4, 400, 0.97)
        found = crossing.bracket([point for point, _ in seen.values()], 1e-4)
        covered += found.interval[0] < truth < found.interval[1]
        assert curve(found.interval[1]) < 2 * curve(found.interval[0])
        near.append(np.average([2e-5 < curve(x) < 5e-4 for x in seen], weights=[f for _, f in seen.values()]))
    assert covered >= 53 and np.mean(near) > 0.8
