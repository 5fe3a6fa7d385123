"""The model in a program that has not switched on 64 bits, against the same work with them on."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh, PartitionSpec
from numpy.testing import assert_allclose

import jaxldpc as jl

X = np.array([0.25, 0.375], np.float32)


@contextlib.contextmanager
def float32():
    jax.config.update("jax_enable_x64", False)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", True)


def small(x):
    """In float32 the first factor would be 0. The others are lowered by tracing them anew."""
    return ((1 + 1e-9 * x) - 1) * 1e9 * jnp.cumsum(jnp.sin(x)) * x[x.argmax()]


def loss(x):
    return small(x).sum()


def with_others(x):
    return {"loss": loss(x), "best": x.argmax(), "is_large": x > 0.3, "fixed": 2.0}


def scanned(f):
    return lambda x: jax.lax.scan(lambda x, _: (x + f(x), None), x, length=2)[0].sum()


def sharded(f):
    mesh, lanes = Mesh(np.array(jax.devices()[:1]), "lanes"), PartitionSpec("lanes")
    return lambda x: jax.shard_map(f, mesh=mesh, in_specs=lanes, out_specs=lanes)(x).sum()


USES = {
    "plain": lambda wrap: wrap(with_others),
    "gradient": lambda wrap: jax.value_and_grad(wrap(loss)),
    "among other results": lambda wrap: jax.grad(lambda x: wrap(with_others)(x)["loss"]),
    "forward": lambda wrap: jax.jacfwd(wrap(small)),
    "reverse": lambda wrap: jax.jacrev(wrap(small)),
    "hessian": lambda wrap: jax.hessian(wrap(loss)),
    "reverse twice": lambda wrap: jax.jacrev(jax.jacrev(wrap(small))),
    "batch": lambda wrap: lambda x: jax.vmap(jax.grad(wrap(loss)), 1)(jnp.outer(x, x)),
    "scan": lambda wrap: jax.grad(scanned(jax.checkpoint(wrap(small)))),
    "closure": lambda wrap: jax.grad(lambda x: wrap(lambda y: loss(y * x[0]))(X)),
    "keywords": lambda wrap: jax.grad(lambda x: wrap(lambda n, *, at: loss(at["x"][:n]))(1, at={"x": x})),
    "nested": lambda wrap: jax.grad(wrap(lambda x: jax.grad(wrap(loss))(x)[0])),
    "one number": lambda wrap: lambda x: jax.jvp(wrap(lambda a: small(a * np.arange(2.0))), (0.5,), (1.0,)),
    "shard_map": lambda wrap: jax.grad(sharded(wrap(small))),
}


def assert_same_in_float32(use, x, rtol=1e-5, outer=jax.jit):
    expected = jax.jit(use(lambda f: f))(jax.tree.map(lambda leaf: np.asarray(leaf, float), x))
    with float32():
        found = outer(use(jl.in_float64))(jax.tree.map(np.float32, x))
    for leaf, value in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert leaf.dtype.itemsize <= 4
        assert_allclose(leaf, value, rtol=rtol, atol=rtol * np.abs(value).max() / 10)


@pytest.mark.parametrize("outer", [jax.jit, pytest.param(lambda f: f, marks=pytest.mark.slow, id="eager")])
@pytest.mark.parametrize("name", USES)
def test_every_transformation(name, outer):
    assert_same_in_float32(USES[name], X, outer=outer)


def test_concrete_arguments_are_validated_and_traced_ones_give_nan():
    evolved, e = jl.in_float64(jl.density_evolution), jl.Ensemble.regular(3, 6)
    with float32():
        with pytest.raises(RuntimeError, match="in_float64"):
            jl.density_evolution(e, 0.4, 2)
        with pytest.raises(jl.InputError, match="epsilon must lie from 0 to 1"):
            evolved(e, jnp.float32(1.5), 2)
        assert np.isnan(jax.jit(jax.grad(lambda epsilon: evolved(e, epsilon, 2).x[-1]))(1.5))
        with pytest.raises(jl.InputError, match="wraps a function"):
            jl.in_float64(e)
    assert evolved(e, np.float32(0.5), 2).x.dtype == np.float64


@pytest.mark.slow
def test_what_has_only_reverse_mode():
    def use(wrap):
        return wrap(lambda x: jl.covariance_evolution(jl.Ensemble.regular(2, 3), x[1], x + 0.5).r1_variance)

    assert_same_in_float32(lambda wrap: jax.jacrev(use(wrap)), X)
    with float32(), pytest.raises(TypeError, match="forward-mode"):
        jax.jit(jax.jacfwd(use(jl.in_float64)))(X)


@pytest.mark.slow
def test_optax_trains_a_protograph_and_its_decoder():
    def cost(parameters):
        logits, decoder = parameters
        return jnp.log(jl.bit_error_probability(jl.from_logits(logits), 0.05, "bsc", decoder).mean())

    def training(wrap):
        def step(state, _):
            value, gradient = jax.value_and_grad(wrap(cost))(state[0])
            updates, moments = optimiser.update(gradient, state[1])
            return (optax.apply_updates(state[0], updates), moments), value

        return lambda first: jax.lax.scan(step, (first, optimiser.init(first)), length=3)[1]

    optimiser = optax.sgd(0.05, momentum=0.5)
    logits = jl.to_logits(jl.Protograph([[1.3, 0.7, 0.5], [0.5, 0.6, 1.5]]))
    decoder = jl.Decoder("offset-min-sum", 2, bits=4, step=0.5, scale=0.8, offset=0.3)
    assert_same_in_float32(training, (logits, decoder), rtol=1e-4)
