"""Every public name under JAX: its derivative is right or refused, and a bad traced input gives NaN."""

import inspect
import re
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec
from numpy.testing import assert_allclose

import jaxldpc as jl

POINT = np.array([0.1, 500.0, 0.4])
"""Each differentiable case is a function of a share of the bits, a length and a level."""
STEPS = 1e-6 * np.diag(POINT)
FAULTS = -0.3, -5.0, 1.5


def pair(share):
    return jl.Ensemble(jnp.array([0, share, 1 - share]), np.eye(6)[5])


def classes(share):
    """Bits of degree 2 have a class of their own, with at most one edge on a check."""
    bits, checks = jnp.array([share, 1 - share]), jnp.array([2 * share, 0.5 - 13 * share / 6])
    return KINDS._replace(bits=bits, checks=checks)


KINDS = jl.MultiEdge.from_nodes([(6, [2, 0]), (54, [0, 3])], [(12, [1, 5]), (17, [0, 6])])
SIZES = {"s_min": 2, "s_max": 4}


def nodes(share):
    return jl.MultiEdge.from_nodes([(share, [2]), (1 - share, [3])], [((3 - share) / 6, [6])])


QUICK = {
    "Ensemble.from_edge_degrees": lambda a: jl.Ensemble.from_edge_degrees({2: a, 3: 1 - a}, {6: 1}).lam ** 2,
    "Ensemble.from_node_degrees": lambda a: jl.Ensemble.from_node_degrees({2: a, 3: 1 - a}, {6: 1}).lam ** 2,
    "MultiEdge.from_nodes": lambda a: nodes(a).checks,
    "MultiEdge.normalised": lambda a: nodes(a)._replace(bits=nodes(a).bits * a).normalised().checks,
    "rate": lambda a: jl.rate(nodes(a)),
    "to_logits": lambda a: jl.to_logits(pair(a)).lam,
    "from_logits": lambda a: jl.from_logits(jl.Logits(jnp.array([jnp.log(a), 0]), [0.0])).lam,
    "from_logits of classes": lambda a: jl.from_logits(
        jl.to_logits(KINDS)._replace(bits=jnp.log(jnp.array([a, 1])))
    ),
    "to_logits of cells": lambda a: jl.to_logits(jl.Protograph([[a, 1, 2]]), max_cell=2),
    "stability_limit": lambda a: jl.stability_limit(pair(a)),
    "density_evolution": lambda a, level: jl.density_evolution(pair(a), level, 3),
    "density_evolution of classes": lambda a, level: jl.density_evolution(classes(a), level, 3),
    "belief_propagation": lambda a, level: jl.belief_propagation(
        [[1, 1, 1]], jnp.log(jnp.array([a, 9, 3])), jl.Decoder("min-sum", 1, scale=jnp.sqrt(1 - level))
    ),
    "degree_one_checks": lambda a, level: jl.degree_one_checks(pair(a), level, level + 0.2),
}
DEAR = {
    "threshold": lambda a: jl.threshold(pair(a)),
    "critical_points": lambda a: jl.critical_points(pair(a))[:7],
    "scaling_parameters": lambda a: jl.scaling_parameters(pair(a), "bsc"),
    "stopping_sets": lambda a, n: jl.stopping_sets(pair(a), n, 3),
    "stopping_sets of classes": lambda a, n: jl.stopping_sets(classes(a), n, 3),
    "minimal_stopping_sets": lambda a, n: jl.minimal_stopping_sets(pair(a), n, 3),
    "expurgation_probability": lambda a, n: jl.expurgation_probability(pair(a), n, 4),
    "message_variance": lambda a, level: jl.message_variance(pair(a), level + 0.1),
    "message_variance after two": lambda a, level: jl.message_variance(pair(a), level, 2),
    "covariance_evolution": lambda a, level: jl.covariance_evolution(pair(a), level, level + 0.5).alpha,
    "erasure_parts erasure_probability log_erasure_probability": lambda a, n, level: [
        f(pair(a), n, level, **SIZES)
        for f in (jl.erasure_parts, jl.erasure_probability, jl.log_erasure_probability)
    ],
    "Protograph bit_error_probability": lambda a, level: jl.bit_error_probability(
        jl.Protograph([[a + 0.1, 1, 0.5], [0.5, 0.5, 1.5]]),
        level,
        "bsc",
        jl.Decoder("min-sum", 2, bits=4, step=0.25),
    ),
    "max_epsilon": lambda a, n, level: jl.max_epsilon(pair(a), n, level),
    "min_length": lambda a, level: jl.min_length(pair(a), level, level / 2),
    "error_probability log_error_probability": lambda a, n, level: jl.error_probability(
        pair(a), n, 1.2 - level
    ),
}
OTHER_PATHS = {
    "threshold of classes": lambda a: jl.threshold(classes(a)),
    "density evolution on awgn": lambda a, level: jl.density_evolution(classes(a), level, 3, "awgn"),
    "max_epsilon on awgn": lambda a, n, level: jl.max_epsilon(pair(a), n, level, channel="awgn"),
    "threshold on awgn": lambda a: jl.threshold(pair(a), "awgn"),
    "threshold of classes on bsc": lambda a: jl.threshold(classes(a), "bsc"),
    "first passage": lambda a, n, level: jl.erasure_probability(
        pair(a), n, level, model="first-passage", **SIZES
    ),
    "first passage of classes": lambda a, n, level: jl.erasure_probability(
        classes(a), n, level, model="first-passage", **SIZES
    ),
}
"""These are dear to compile, so here they are only traced."""

REGULAR = jl.Ensemble.regular(3, 6)
MATRIX = np.array([[1.0, 1, 0, 1], [0, 1, 1, 1]])
LIMITS = {"n": 100.0, "target": 0.1, "max_var_degree": 3.0, "max_check_degree": 6.0, "seed": 1.0}
DESIGN = LIMITS | {"var_degrees": [3.0], "max_lambda2": 0.5, "s_min": 1.0, "starts": 2.0}
ON_HOST = {
    "Ensemble.regular": [{"var_degree": 3.0, "check_degree": 6.0}],
    "Ensemble.edge_degrees": [{"self": REGULAR}],
    "Ensemble.node_degrees": [{"self": REGULAR}],
    "MultiEdge.from_protograph": [{"base": [[3.0, 3.0, 1.0]], "punctured": [2.0]}, {"base": MATRIX}],
    **{
        f"MultiEdge.{name}": [{"self": KINDS}]
        for name in ("edge_degrees", "node_degrees", "nodes", "protograph", "used")
    },
    "node_counts": [{"e": REGULAR, "n": 100.0}, {"e": KINDS, "n": 60.0}],
    "rate_bounds": [{"n": 100.0, "epsilon": 0.4, "target": 0.1}],
    "random_logits": [{"key": None, "max_var_degree": 3.0, "max_check_degree": 6.0}],
    "asymptotic_design": [
        {"epsilon": 0.4, "max_var_degree": 3.0, "check_degrees": [6.0], "max_lambda2": 0.5}
    ],
    "design": [DESIGN | {level: 0.4} for level in ("epsilon", "sigma", "ebn0", "crossover")],
    "sweep": [DESIGN | {"epsilon": np.array([0.3, 0.4])}],
    "search": [LIMITS | {"epsilon": 0.1, "time_limit": 1.0}],
    "analyze": [
        {"source": REGULAR, "n": 100.0, "sigma": 0.8, "s_min": 1.0, "time_limit": 1.0},
        {"source": MATRIX, "n": 4.0, "epsilon": 0.1, "stopping_sets": 2.0},
    ],
    "build": [{"e": REGULAR, "n": 100.0, "s_min": 2.0, "seed": 1.0}],
    "simulate": [
        {"source": REGULAR, "epsilon": 0.3, "n": 100.0, "frames": 10.0, "seed": 1.0},
        {"source": MATRIX, "sigma": np.array([0.8]), "iterations": 5.0},
        {"source": MATRIX, "target": 0.1},
    ],
    "peeling_trajectories": [{"source": REGULAR, "epsilon": 0.3, "n": 100.0}],
    "message_counts": [{"source": MATRIX, "epsilon": 0.3, "iterations": 2.0}],
    "Decoder": [{"rule": "min-sum", "iterations": 5.0, "bits": 6.0, "step": 0.5}],
    "Encoder": [{"code": MATRIX}],
    "decode": [{"code": MATRIX, "word": np.zeros(4, np.uint8), "erased": np.zeros(4, bool)}],
    "decode_llrs": [{"code": MATRIX, "llrs": np.ones(4), "iterations": 5.0}],
    "export": [
        {"code": MATRIX, "out": "unwritten", "ebn0": 2.0, "iterations": 5.0, "frames": 4.0, "seed": 1.0}
    ],
    "write_code": [{"code": MATRIX, "path": "unwritten.alist"}],
    "plot_curve": [{"result": None, "target": 0.1}],
    "plot_simulation": [{"simulation": None, "target": 0.1}],
}
WITHOUT_NUMBERS = """
InputError RequirementError convert parse_ensemble plot_search plot_sweep
read_code read_design read_protograph read_sweep
write_design
"""
TESTED_ELSEWHERE = " Channel in_float64 "
"""The tests of laws and constellations, and of precision, hold these to finite differences or to JAX."""
RECORDS = """
Analysis Build Code CovarianceEvolution CriticalPoints Decoded Design DesignFile Ensemble ErasureParts Logits
Export MatrixAnalysis MultiEdge NodeCounts RateBounds ScalingParameters Search Simulation
"""
"""Their plain constructors only hold what they are given."""


def total(case):
    """The case as one number, which weighs each of its outputs differently, as a function of a point."""
    names = list(inspect.signature(case).parameters)

    def f(point):
        outputs = case(*(point[("a", "n", "level").index(name)] for name in names))
        flat = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(outputs)])
        return (flat * np.arange(1, flat.size + 1)).sum()

    return f, [("a", "n", "level").index(name) for name in names]


def sharded(f, check_vma=True):
    mesh, lanes = Mesh(np.array(jax.devices()[:1]), "lanes"), PartitionSpec("lanes")
    mapped = jax.shard_map(
        lambda points: f(points[0])[None], mesh=mesh, in_specs=lanes, out_specs=lanes, check_vma=check_vma
    )
    return lambda point: mapped(point[None])[0]


def traced(f, value):
    """Forward mode is the harder case, since its tracers have values. Whole numbers have only jit."""
    is_real = all(np.asarray(leaf).dtype == float for leaf in jax.tree.leaves(value))
    return jax.jvp(f, (value,), (value,)) if is_real else jax.jit(f)(value)


CASES = [pytest.param(case, id=name) for name, case in QUICK.items()]
CASES += [pytest.param(case, id=name, marks=pytest.mark.slow) for name, case in DEAR.items()]


def test_every_public_name_is_classified():
    methods = {
        f"{kind.__name__}.{name}"
        for kind in (jl.Ensemble, jl.MultiEdge)
        for name in vars(kind)
        if not name.startswith("_") and callable(getattr(kind, name))
    }
    classified = {word for name in (*QUICK, *DEAR, *ON_HOST) for word in name.split()}
    assert (
        not (set(jl.__all__) | methods)
        - classified
        - set((WITHOUT_NUMBERS + TESTED_ELSEWHERE + RECORDS).split())
    )


@pytest.mark.parametrize("case", CASES)
def test_the_derivative_is_right_and_bad_input_gives_nan(case):
    """All under `shard_map`, whose loops must know that their state varies over the devices."""
    f, used = total(case)
    both = jax.jit(jax.value_and_grad(sharded(f, check_vma=case is not DEAR["covariance_evolution"])))
    gradient = both(POINT)[1]
    for i in used:
        difference = (both(POINT + STEPS[i])[0] - both(POINT - STEPS[i])[0]) / (2 * STEPS[i, i])
        assert difference != 0 and gradient[i] == pytest.approx(float(difference), rel=1e-4)
        value, slopes = both(np.where(np.arange(3) == i, FAULTS, POINT))
        assert np.isnan(value) and np.isnan(slopes[i])


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHER_PATHS)
def test_every_other_loop_runs_under_shard_map(name):
    assert jax.eval_shape(sharded(total(OTHER_PATHS[name])[0]), POINT).shape == ()


@pytest.mark.parametrize("name", ON_HOST)
def test_a_host_function_refuses_each_traced_argument(name):
    first, *rest = name.split(".")
    function = reduce(getattr, rest, jl.__getattr__(first))
    for arguments in ON_HOST[name]:
        for key, value in arguments.items():
            if value is not None and not isinstance(value, str):
                with pytest.raises(jl.InputError, match="is traced by JAX"):
                    traced(lambda x, a=arguments, key=key: function(**a | {key: x}), value)


def test_what_sets_a_shape_cannot_be_traced():
    for cause, f in {
        "a bit's degree is traced": lambda d: jl.MultiEdge.from_nodes([(2, [d])], [(1, [6])]),
        "s_min sets array shapes": lambda s_min: jl.erasure_probability(REGULAR, 100, 0.3, s_min),
        "iterations sets array shapes": lambda count: jl.density_evolution(REGULAR, 0.3, count),
    }.items():
        with pytest.raises(jl.InputError, match=re.escape(cause)):
            jax.grad(f)(3.0)


def test_traced_counts_that_cannot_be_joined_give_nan():
    evolved = jax.jit(lambda e: jl.density_evolution(e, 0.4, 3).x)
    for e in (KINDS, nodes(0.1)):
        assert np.isfinite(evolved(e)).all()
        for bad in ({"checks": 1.1 * e.checks}, {"bits": -e.bits, "checks": -e.checks}):
            assert np.isnan(evolved(e._replace(**bad))).all()
    assert np.isnan(jax.jit(jl.stability_limit)(nodes(0.1)._replace(checks=np.array([0.9]))))


def test_a_zero_fraction_keeps_its_derivative():
    def rate(share):
        return jl.rate(jl.Ensemble.from_edge_degrees({3: 1 - share, 6: share}, {6: 1.0}))

    assert jax.grad(rate)(0.0) == pytest.approx(-0.25)  # of 1 − 1/(2 − share)


@pytest.mark.slow
def test_derivatives_that_cannot_be_given():
    with pytest.raises(jl.InputError, match="no forward-mode derivative"):
        jax.jacfwd(lambda epsilon: jl.covariance_evolution(REGULAR, epsilon, 0.9).alpha)(0.4)
    with pytest.raises(jl.InputError, match="check_vma=False"):
        jax.jit(sharded(total(DEAR["covariance_evolution"])[0]))(POINT)
    epsilon, slope = jax.value_and_grad(lambda a: jl.max_epsilon(pair(a), 10**6, 0.9, 6))(0.9)
    assert epsilon == pytest.approx(1 / (5 * 0.9)) and np.isnan(slope)  # P jumps at the stability limit


@pytest.mark.parametrize(
    "case",
    [
        QUICK["density_evolution of classes"],
        *(
            pytest.param(DEAR[name], marks=pytest.mark.slow)
            for name in ("critical_points", "covariance_evolution")
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")
def test_the_backward_pass_may_come_after_a_local_64_bit_mode(case):
    f, used = total(case)

    def local(point):
        with jax.enable_x64(True):
            return f(point.astype(float))

    jax.config.update("jax_enable_x64", False)
    try:
        gradient = np.asarray(jax.grad(local)(POINT))
    finally:
        jax.config.update("jax_enable_x64", True)
    expected = [(f(POINT + STEPS[i]) - f(POINT - STEPS[i])) / (2 * STEPS[i, i]) for i in used]
    assert_allclose(gradient[used], expected, rtol=1e-4)
