"""`Encoder.encode` under JAX, against the parity checks and the same encoder on the host."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxldpc as jl
from tests.decoding.test_jax_propagation import CODES
from tests.support import python

DENSE = jl.Code(np.random.default_rng(0).random((150, 260)) < 0.3)
"""Its core is large enough for the tables of sums to be filled more than once."""


@pytest.mark.parametrize(
    "code", [CODES["irregular"], DENSE, jl.Code(np.eye(3)), jl.Code(np.zeros((1, 3)))], ids=range(4)
)
def test_traced_codewords_are_the_host_s(code):
    encoder = jl.Encoder(code)
    data = np.random.default_rng(0).random((5, encoder.k)) < 0.5
    words = np.asarray(jax.jit(jax.vmap(encoder.encode))(data))
    assert words.dtype == bool and not (words.astype(int) @ code.matrix.T % 2).any()
    assert_array_equal(words, encoder.encode(data.T).T)


def test_packets_and_refusals():
    encoder = jl.Encoder(CODES["blocks"])
    data = np.random.default_rng(0).integers(0, 2**32, (encoder.k, 2, 3), np.uint32)
    assert_array_equal(jax.jit(encoder.encode)(data), pickle.loads(pickle.dumps(encoder)).encode(data))
    for cause, bad in {"unsigned integers": data.astype(float), "transpose it": data.T}.items():
        with pytest.raises(jl.InputError, match=cause):
            jax.jit(encoder.encode)(bad)


@pytest.mark.slow
def test_encoding_on_the_host_imports_no_jax():
    script = "import sys, jaxldpc as jl; jl.Encoder([[1, 1]]).encode([1]); sys.exit('jax' in sys.modules)"
    assert python("-c", script).returncode == 0
