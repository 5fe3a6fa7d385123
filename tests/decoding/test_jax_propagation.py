"""`belief_propagation` against the definition, the kernels and finite differences."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose, assert_array_equal

import jaxldpc as jl
from tests.decoding.plain import plain_decode, quantised
from tests.support import expanded

slow = pytest.mark.slow
SMALL = np.array([[1, 1, 1, 1, 0, 0], [0, 1, 0, 1, 1, 0], [1, 1, 0, 0, 1, 1]])


def irregular():
    """Checks of every degree from 0 to 12 and one of 40, a bit in most checks and one in none."""
    rng, matrix = np.random.default_rng(0), np.zeros((60, 91), int)
    for row, degree in zip(matrix, [*range(13), 40, *rng.integers(2, 6, 46)], strict=True):
        row[1 + rng.choice(89, degree, replace=False)] = 1
    matrix[20:, 0] = 1
    return jl.Code(matrix[rng.permutation(60)], (0, 7))


def lifted(z, shifts_in_first_block=1):
    rows, columns = np.nonzero(SMALL)
    more = np.zeros(shifts_in_first_block - 1, int)
    shifts = np.append(np.arange(rows.size) ** 2 % z, 3 + 2 * np.arange(more.size))
    return jl.Code(expanded(np.append(rows, more), np.append(columns, more), shifts, SMALL.shape, z))


CODES = {"irregular": irregular(), "shared blocks": lifted(13, 3), "blocks": lifted(37)}


def noisy(code, frames=12):
    rng, sigma = np.random.default_rng(1), np.linspace(0.3, 1.2, frames)[:, None]
    llrs = 2 * (1 + sigma * rng.standard_normal((frames, code.matrix.shape[1]))) / sigma**2
    llrs[:, code.punctured] = 0
    return llrs


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("irregular", {"bits": 8, "step": 0.03, "scale": 0.7}),
        ("shared blocks", {"bits": 6, "step": 0.1, "offset": [0, 0.15, 0.25, 0.1]}),
        (
            "blocks",
            {"bits": 3, "step": 0.7, "offset": 0, "scale": [0.6, 2 / 3, 1, 1], "schedule": "flooding"},
        ),
        *(
            pytest.param("irregular", {"bits": bits, "step": 7 / 2**bits, "schedule": schedule}, marks=slow)
            for bits in range(3, 9)
            for schedule in ("layered", "flooding")
        ),
    ],
    ids=str,
)
def test_fixed_point_is_the_definition_and_the_kernel_bit_for_bit(name, settings):
    code, decoder = CODES[name], jl.Decoder("offset-min-sum", 4, **settings)
    llrs = noisy(code)
    llrs[1], llrs[2, 1:3] = np.round(llrs[1] / 4 / decoder.step) * decoder.step / 2, (np.inf, -np.inf)
    with jax.enable_x64(False):
        for given in (llrs, llrs.astype(np.float32)):
            found = jl.belief_propagation(code, given, decoder)
            beliefs, _ = plain_decode(code.matrix, given.astype(float), decoder)
            assert_array_equal(np.round(found / decoder.step), np.round(beliefs / decoder.step))
            assert_array_equal(found, jl.decode_llrs(code, given, decoder=decoder, stop_early=False).llrs)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_traced_ratios_and_scales_are_rounded_exactly(dtype):
    """Ratios lie on and beside each edge. A check of degree 2 hands the scaled size to the other bit."""
    step, sizes = 0.03, np.arange(128)
    edges = ((sizes + 0.5) * step).astype(dtype)
    ratios = np.concatenate([edges, -np.nextafter(edges, 0), np.nextafter(edges, 9)])
    scales = np.append([0.7, 1 / 3, 1], (89 - 2.0**-16) / 127 + np.arange(-3.5, 4) * 6e-8).astype(dtype)

    def decoded(llrs, scale):
        return jl.belief_propagation([[1, 1]], llrs, jl.Decoder("min-sum", 1, scale=scale, bits=8, step=step))

    found = jax.jit(jax.vmap(decoded, (None, 0)))(np.stack([ratios, 0 * ratios], 1), scales)
    wholes = quantised(ratios.astype(float), 8, step)
    sent = np.sign(wholes) * np.floor(scales.astype(float)[:, None] * np.abs(wholes) + 2.0**-16)
    assert found.dtype == dtype
    assert_array_equal(np.round(found / step), np.stack(np.broadcast_arrays(wholes, sent), 2))


@pytest.mark.parametrize(
    ("name", "decoder"),
    [
        ("shared blocks", jl.Decoder("layered", 2)),
        ("blocks", jl.Decoder("min-sum", schedule="flooding", scale=[0.7, 0.9], offset=0.3)),
        pytest.param("irregular", jl.Decoder("flooding", 3), marks=slow),
        pytest.param("shared blocks", jl.Decoder("offset-min-sum", 5), marks=slow),
    ],
)
def test_floating_point_is_the_definition(name, decoder):
    """Without checks of degree 1, whose certainty the definition caps."""
    matrix, llrs = CODES[name].matrix, noisy(CODES[name]) / 8
    matrix = matrix[matrix.sum(1) != 1]
    expected, _ = plain_decode(matrix, llrs, decoder)
    found = jax.jit(lambda decoder: jl.belief_propagation(matrix, llrs, decoder))(decoder)
    cap_error = 1e-13 * np.exp(15)  # what the definition's cap on sum-product takes from a message of 15
    assert_allclose(found, expected, rtol=1e-9, atol=10 * cap_error if decoder.scale is None else 1e-9)


@pytest.mark.parametrize("dtype", [np.float32, pytest.param(np.float64, marks=slow)])
@mp.workdps(1000)
def test_sum_product_has_no_range(dtype):
    """A fourth bit, which is punctured, reads the message of three."""
    sizes = [1e-9, 1e-3, 0.09, 0.3, 1, 17, 30, 37, 75, 80, 700, 701]
    llrs = np.random.default_rng(0).choice(sizes, (150, 3)).astype(dtype) * np.array([1, -1, 1], dtype)
    found = jl.belief_propagation(jl.Code([[1, 1, 1, 1]], (3,)), llrs, jl.Decoder("flooding", 1))[:, 3]
    exact = [2 * mp.atanh(mp.fprod(mp.tanh(mp.mpf(float(t)) / 2) for t in row)) for row in llrs]
    assert_allclose(found, np.array(exact, float), rtol=30 * np.finfo(dtype).eps)


def weighed(llrs, decoder, code=SMALL):
    return (jl.belief_propagation(code, llrs, decoder) * np.arange(1, 7, dtype=np.float32)).sum()


@pytest.mark.parametrize(
    ("decoder", "llrs"),
    [
        (jl.Decoder("layered", 2), [[0, 0, 1.5, -0.7, 0.7, 2], [0, 90, -91, 200, 45, -3]]),
        (
            jl.Decoder("min-sum", schedule="flooding", scale=[0.7, 0.9], offset=0.1),
            [0, 1.1, -2.3, 0.6, 3, -4],
        ),
    ],
)
def test_gradients_equal_differences(decoder, llrs):
    point, unravel = ravel_pytree((np.array(llrs, float), decoder))
    both = jax.jit(jax.value_and_grad(lambda point: weighed(*unravel(point))))
    differences = [(both(point + h)[0] - both(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(point.size)]
    assert_allclose(both(point)[1], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "decoder",
    [
        jl.Decoder("flooding", 4),
        pytest.param(jl.Decoder("min-sum", 4), marks=slow),
        pytest.param(jl.Decoder("offset-min-sum", 4, bits=5), marks=slow),
    ],
)
def test_gradients_are_finite_at_zeros_ties_and_infinities(decoder):
    matrix = np.vstack([SMALL, np.eye(6, dtype=int)[5], np.zeros(6, int)])
    values = [0, 1, -1, 1e-30, 50, 1e20, 3e38, np.inf, -np.inf]
    llrs = np.random.default_rng(0).choice(values, (200, 6)).astype(np.float32)
    llrs[: len(values)] = np.array(values)[:, None]
    value, slopes = jax.value_and_grad(weighed, (0, 1))(llrs, decoder, matrix)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((value, slopes)))


def test_gradients_pass_straight_through_rounding_but_not_saturation():
    def message(llrs, decoder):
        return jl.belief_propagation([[1, 1, 1]], llrs, decoder)[2]

    decoder = jl.Decoder("min-sum", 1, scale=0.75, offset=0.5, bits=4, step=0.5)
    slopes = jax.jit(jax.grad(message, (0, 1)))
    in_ratios, in_decoder = slopes(np.array([2.4, 3.1, 0.2]), decoder)
    assert (in_ratios.tolist(), in_decoder.scale, in_decoder.offset) == ([0.75, 0, 1], 2.5, -1)
    assert slopes(np.array([2.4, 2.6, 2.5]), decoder)[0].tolist() == [0.375, 0.375, 1]  # a tie
    assert slopes(np.array([5.0, 6.0, -4.0]), decoder)[0].tolist() == [0, 0, 0]


def test_shapes_types_and_names():
    code, llrs = jl.Code(SMALL, (1,)), np.random.default_rng(0).normal(1, 2, (2, 3, 5)).astype(np.float32)
    llrs[0, 0, 0] = np.nan
    with jax.enable_x64(False):
        found = jax.vmap(lambda llrs: jl.belief_propagation(code, llrs, "min-sum"))(llrs)
    assert found.dtype == np.float32 and np.isnan(found[0, 0]).all() and np.isfinite(found[0, 1:]).all()
    expected = jl.decode_llrs(code, llrs[1], decoder="min-sum", stop_early=False).llrs
    assert_allclose(found[1], expected, rtol=1e-4, atol=1e-4)
    for shape, dtype in [((0, 6), jnp.float64), ((6,), jnp.bfloat16), ((1, 6), jnp.int8)]:
        result = jax.eval_shape(lambda llrs: jl.belief_propagation(code, llrs), jnp.zeros(shape, dtype))
        assert (result.shape, result.dtype) == (shape, np.float64 if dtype is jnp.float64 else np.float32)


def test_the_program_does_not_grow_with_the_matrix():
    def lines(code):
        llrs = jax.ShapeDtypeStruct((2, code.matrix.shape[1]), np.float32)
        return jax.jit(lambda llrs: jl.belief_propagation(code, llrs)).lower(llrs).as_text().count("\n")

    scattered = np.random.default_rng(0).random((300, 600)) < np.linspace(0, 0.3, 300)[:, None] ** 2
    assert lines(lifted(1024)) == lines(lifted(32)) > lines(jl.Code(scattered)) / 5


def test_bad_input_is_named():
    decoder = jl.Decoder("min-sum", 3)
    for cause, call in {
        "the matrix is traced": lambda: jax.jit(jl.belief_propagation)(SMALL, np.ones(6)),
        "the code's 6 bits": lambda: jl.belief_propagation(SMALL, np.ones((6, 2))),
        "NaN at index": lambda: jl.belief_propagation(SMALL, np.full(6, np.nan)),
        "a hard decision": lambda: jl.belief_propagation(SMALL, np.ones(6, bool)),
        "decoder must be one of": lambda: jl.belief_propagation(SMALL, np.ones(6), "peeling"),
        "each of 3 iterations": lambda: weighed(np.ones(6), decoder._replace(offset=np.ones(2))),
        "scale must be a finite": lambda: weighed(np.ones(6), decoder._replace(scale=np.nan)),
    }.items():
        with pytest.raises(jl.InputError, match=cause):
            call()


@pytest.mark.parametrize("decode", [jl.decode_llrs, jl.belief_propagation])
def test_bits_do_not_pass_as_llrs(decode):
    code = jl.Code([[1, 1, 0], [0, 1, 1]], (0,))
    for bits in ([1.0, 0.0], np.array([[0, 0, 0], [0, 0, 1]]), jnp.array([0, 1, 0], jnp.bfloat16)):
        with pytest.raises(jl.InputError, match="only 0 and 1"):
            decode(code, bits)
    for llrs in ([0.0, 1.0, 1.0], [0.0, 0.0, 0.0], [0.0, 0.0, 2.0]):
        decode(code, llrs)
