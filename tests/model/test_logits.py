"""Logits of multi-edge ensembles and of protographs."""

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxldpc as jl

BITS = [(1, [2, 0, 0]), (1, [0, 3, 0]), (0, [0, 8, 0]), (0.25, [0, 0, 4])]
CHECKS = [(1, [2, 3, 1]), (0, [1, 4, 1]), (0, [0, 5, 1]), (0, [2, 5, 0]), (0, [1, 2, 1])]
CLASSES = jl.MultiEdge.from_nodes(BITS, CHECKS, punctured=[3])
AR4JA = [[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]]


def drawn(logits, spread, rng):
    return jax.tree.map(lambda leaf: rng.normal(0, spread, leaf.shape), logits)


def descended(cost, logits, steps):
    optimiser, both = optax.adam(0.1), jax.jit(jax.value_and_grad(lambda z: cost(jl.from_logits(z))))
    state, costs = optimiser.init(logits), []
    for _ in range(steps):
        value, gradient = both(logits)
        updates, state = optimiser.update(gradient, state)
        logits = optax.apply_updates(logits, updates)
        costs.append(float(value))
    return jl.from_logits(logits), costs


@pytest.mark.parametrize("e", [CLASSES, jl.MultiEdge.from_protograph(AR4JA, [1])], ids=["kinds", "lift"])
def test_any_logits_give_balanced_counts(e):
    rng = np.random.default_rng(0)
    for spread in np.repeat([0.1, 3, 20, 1000], 25):
        found = jl.from_logits(drawn(jl.to_logits(e), spread, rng))
        bits, checks = map(np.asarray, found[:2])
        assert found.kinds == e.kinds and min(*bits, *checks) >= 0 and bits @ e.kinds.sent == pytest.approx(1)
        assert_allclose(bits @ e.kinds.bit_degrees, checks @ e.kinds.check_degrees, rtol=1e-9, atol=1e-9)
    for floor in 0.0, 1e-3:
        again = jl.from_logits(jl.to_logits(e, floor))
        assert_allclose(np.append(*again[:2]), np.append(*e[:2]), atol=5 * floor + 1e-12)


def test_any_logits_give_valid_cells():
    rng, tall = np.random.default_rng(0), np.eye(12, 14) + np.eye(12, 14, 2)
    for base in AR4JA, tall, tall + np.eye(12, 14):
        p = jl.Protograph(base, [1])
        again = jl.from_logits(jl.to_logits(p, floor=0.01))
        assert_allclose(again.base, base, atol=0.01 + 1e-12)
        assert_allclose(jl.from_logits(jl.to_logits(p, floor=0.0)).base, base, rtol=1e-12)
        assert again.punctured == (1,)
        for logit in -1e4, 1e4, rng.normal(0, 10, p.base.shape):
            found = jl.from_logits(jl.to_logits(p)._replace(base=np.broadcast_to(logit, p.base.shape)))
            assert found.base.min() > 0


def test_refusals():
    with pytest.raises(jl.InputError, match="from 0 to max_cell = 2"):
        jl.to_logits(jl.Protograph(AR4JA), max_cell=2)
    with pytest.raises(jl.InputError, match="max_cell is for a Protograph"):
        jl.to_logits(CLASSES, max_cell=2)
    with pytest.raises(jl.InputError, match="under half of max_cell"):
        jl.to_logits(jl.Protograph(np.ones((3, 6))), floor=0.6)


@pytest.mark.slow
def test_optax_improves_a_multi_edge_ensemble():
    def cost(e):
        return jl.density_evolution(e, 0.42, 8).x[:, -1].sum() + 100 * (jl.rate(e) - 0.5) ** 2

    e, costs = descended(cost, jl.to_logits(CLASSES, floor=0.05), 30)
    assert costs[-1] < 0.8 * costs[0] and float(cost(e)) < costs[0]
