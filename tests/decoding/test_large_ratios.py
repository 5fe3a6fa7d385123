"""Ratios of any size, against brute force on trees and plain float64 on graphs with cycles."""

import itertools
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import jaxldpc as jl
from tests.support import DATA

SUM_PRODUCT = ["layered", "flooding"]
IRREGULAR = jl.read_code(DATA / "irregular.txt").matrix


def star(leaves):
    return np.hstack([np.ones((leaves, 1), int), np.eye(leaves, dtype=int)])


def chain(bits):
    return np.eye(bits - 1, bits, dtype=int) + np.eye(bits - 1, bits, 1, dtype=int)


def two_flips(n):
    return np.array(
        [np.where(np.isin(range(n), pair), -1.0, 1) for pair in itertools.combinations(range(n), 2)]
    )


@pytest.mark.parametrize("decoder", SUM_PRODUCT)
@pytest.mark.parametrize(
    ("matrix", "llrs"),
    [
        (chain(3), [-60, 127, -60]),
        (chain(3), np.array([-16000, 32767, -16000], np.int16)),
        (star(8), [0, 20, 20, 20, 20, -22, -22, -22, -10]),
        (star(15), [0] + [10] * 8 + [-10] * 7),  # no ratio is large, but the running sum is
        (chain(6), [20, 20, 20, -22, -22, -10]),
        (chain(48), [20, 20, 20] + [-1] * 45),  # nothing large is overruled, but a capped message wears away
    ],
)
def test_a_repetition_code_follows_the_sum(matrix, llrs, decoder):
    for sign in (1, -1):
        found = jl.decode_llrs(matrix, sign * np.array(llrs), decoder=decoder)
        assert found.converged and (found.bits == (sign < 0)).all()


@pytest.mark.parametrize("decoder", SUM_PRODUCT)
@pytest.mark.parametrize("spread", [8, 11, 15, 40, 1e4, 1e15])
def test_decisions_on_a_tree_are_the_best_ones(decoder, spread):
    tree = np.zeros((7, 12), int)
    for row, bits in enumerate([(0, 1, 2), (2, 3), (2, 4), (2, 5, 6), (6, 7), (7, 8), (8, 9, 10, 11)]):
        tree[row, bits] = 1
    words = np.array([w for w in itertools.product((0, 1), repeat=12) if not (tree @ w % 2).any()])
    llrs = np.random.default_rng(0).normal(0, spread, (3000, 12))
    logs = (-llrs @ words.T)[:, :, None]
    exact = logsumexp(logs, 1, b=1 - words) - logsumexp(logs, 1, b=words)
    found = jl.decode_llrs(tree, llrs, decoder=decoder, iterations=12, stop_early=False)
    assert (found.bits == (exact < 0)).all()
    large = np.abs(llrs).max(1) > 30
    assert_allclose(found.llrs[large], exact[large], atol=1e-5 * spread + 1e-4)  # float32's digits


@pytest.mark.parametrize("size", [2.0**-30, 2.0**-7, 16, 32, 2.0**15, 2.0**70])
def test_min_sum_does_not_depend_on_the_scale(size):
    llrs = np.random.default_rng(0).normal(0.3, 0.25, (300, 42)).clip(-1, 1).astype(np.float32)
    usual, scaled = (jl.decode_llrs(IRREGULAR, s * llrs, decoder="min-sum", iterations=8) for s in (1, size))
    assert 0 < usual.converged.sum() < 300 and (usual.bits == scaled.bits).all()
    assert_allclose(scaled.llrs / size, usual.llrs, rtol=1e-5)


@pytest.mark.parametrize(("decoder", "failures"), [("layered", 49), ("flooding", 28), ("min-sum", 42)])
def test_two_flipped_bits_fail_as_often_at_any_size(decoder, failures):
    """At size 5, no kernel's range matters."""
    for size in (5, 14, 20, 31, 127, 32767):
        assert jl.decode_llrs(IRREGULAR, size * two_flips(42), decoder=decoder).bits.any(1).sum() == failures


@pytest.mark.parametrize("decoder", [*SUM_PRODUCT, "min-sum"])
def test_infinite_ratios_are_known_bits_and_cannot_be_overruled(decoder):
    known = jl.decode_llrs(chain(4), [-np.inf, 1e6, 1e6, 3], decoder=decoder, iterations=9, stop_early=False)
    assert known.converged and known.bits.all()
    assert not jl.decode_llrs(chain(3), [-np.inf, np.inf, -np.inf], decoder=decoder).converged


def exact_layered(code, z, llrs, iterations):
    """Sum-product in float64 with no cap, a block row at a time. Returns the decisions."""
    layers = [
        code.matrix[first : first + z].indices.reshape(z, -1).T for first in range(0, code.matrix.shape[0], z)
    ]
    beliefs, messages = llrs.T.copy(), [np.zeros((*bits.shape, len(llrs))) for bits in layers]
    decided, is_open = np.zeros(beliefs.shape, bool), np.ones(len(llrs), bool)

    def box_plus(a, b):
        return np.logaddexp(0, a + b) - np.logaddexp(a, b)

    for _ in range(iterations):
        for bits, message in zip(layers, messages, strict=True):
            t = beliefs[bits] - message
            message[:] = [reduce(box_plus, np.delete(t, i, 0)) for i in range(len(t))]
            beliefs[bits] = t + message
        decided[:, is_open] = beliefs[:, is_open] < 0
        is_open &= (code.matrix @ decided.astype(int) % 2).any(0)
    return decided.T


def test_frames_that_never_stop_are_decoded_as_in_exact_arithmetic():
    """Under caps on its beliefs, this matrix loses its information bits in 2.8e-3 of its frames."""
    code, options = jl.read_code(DATA / "fragile.qc"), {"ebn0": 2.7, "iterations": 10}
    assert jl.simulate(code, **options, count="information", frames=20_000).points[0].failures <= 4
    llrs = np.random.default_rng(0).normal(3.724, 2.729, (2000, 1944))
    found = jl.decode_llrs(code, llrs, iterations=10)
    trapped = np.flatnonzero(~found.converged)[:12]
    assert trapped.size == 12 and np.abs(found.llrs[trapped]).max() > 200
    assert (found.bits[trapped] == exact_layered(code, 81, llrs[trapped], 10)).all()


@pytest.mark.parametrize("decoder", [*SUM_PRODUCT, jl.Decoder("min-sum", scale=1.0)])
def test_a_tie_is_wrong_half_of_the_time(decoder):
    """Two bits that disagree end in a tie, and each is then a coin."""
    point = jl.simulate(chain(2), crossover=0.1, decoder=decoder, count="information", frames=50_000).points[
        0
    ]
    assert point.probability == pytest.approx(0.1**2 + 2 * 0.1 * 0.9 / 2, abs=0.005)
