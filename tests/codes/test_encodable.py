"""Recognising encodable matrices, against brute force, and what `Encoder` spends on them."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from jaxldpc.codes.circulants import Lift, blocks_of
from jaxldpc.codes.encodable import encoding_steps
from jaxldpc.predict.matrices import inspect
from tests.codes.mothers import standard_like
from tests.support import plain_rank

FOLDER = Path(os.environ.get("JAXLDPC_TEST_CODES", ""))


def lift_of(blocks, shape, z):
    """From the shifts of each block, by its row and column."""
    edges = [(row, column, shift) for (row, column), shifts in blocks.items() for shift in shifts]
    return Lift(*np.array(edges).reshape(-1, 3).T, shape, z)


def shuffled_rows(rng, code, z):
    order = z * rng.permutation(code.matrix.shape[0] // z)[:, None] + np.arange(z)
    return code._replace(matrix=code.matrix[order.ravel()])


def check_steps(lift, steps, rng):
    """Follow them, and get a codeword."""
    (height, width), matrix = lift.shape, lift.matrix()
    word = rng.integers(0, 2, (width, lift.z))
    word[width - height :] = 0

    def sums():
        return (matrix @ word.ravel() % 2).reshape(height, lift.z)

    if steps.first is not None:
        total = sum(np.roll(sums()[row], -shift) for row, shift in steps.terms)
        word[steps.first] = sum(np.roll(total, -shift) for shift in steps.inverse) % 2
    for row, column, shift in steps.substitutions:
        word[column] = np.roll(sums()[row], -shift)
    assert not sums().any()


def is_triangular_but_for_one(counts):
    """Under some order, each row but the last has a single circulant, and none further right."""
    orders = list(itertools.permutations(range(len(counts))))
    corners = (counts[np.ix_(rows[:-1], columns[1:])] for rows in orders for columns in orders)
    return any((np.triu(corner) == np.eye(len(corner))).all() for corner in corners)


def test_exactly_the_encodable_matrices_get_steps_and_those_encode():
    rng, kinds = np.random.default_rng(0), []
    for _ in range(400):
        z, height = rng.choice([1, 4, 5, 7, 9]).item(), rng.integers(1, 5).item()
        counts = np.minimum(rng.choice(4, (height, height + 1), p=[0.45, 0.43, 0.06, 0.06]), z)
        counts[0, 0] = 1
        if rng.random() < 0.2:  # in these, few parity parts are singular, and few are triangular
            counts[:, 1:] = np.minimum(2 * np.minimum(counts[:, 1:], 1) + np.eye(height, dtype=int), z)
        blocks = {place: rng.choice(z, count, replace=False) for place, count in np.ndenumerate(counts)}
        lift = lift_of(blocks, counts.shape, z)
        is_invertible = plain_rank(lift.matrix().toarray()[:, z:]) == height * z
        steps = encoding_steps(lift)
        assert (steps is not None) == (is_invertible and is_triangular_but_for_one(counts[:, 1:]))
        if steps:
            check_steps(lift, steps, rng)
        kinds.append(min(len(steps.inverse), 2) if steps else "invertible" if is_invertible else "singular")
    assert all(kinds.count(kind) > 3 for kind in (0, 1, 2, "invertible", "singular"))


def check_cheap(code, rng, on_sent_bits=1.15):
    """The steps only add up rows, and `Encoder` spends about one XOR for each one of H."""
    lift, (checks, n) = blocks_of(code.matrix), code.matrix.shape
    steps = encoding_steps(lift)
    check_steps(lift, steps, rng)
    assert len(steps.terms) <= lift.shape[0] and len(steps.inverse) == 1
    assert code.information.tolist() == [*range(n - checks)]
    assert jl.Encoder(code).xors < 1.05 * code.matrix.nnz
    assert jl.Encoder(code, information="sent").xors < on_sent_bits * code.matrix.nnz


@pytest.mark.parametrize("z", [16, 81, 384])
@pytest.mark.parametrize("extension", [0, 8])
def test_the_standards_structure_is_cheap_in_any_order(z, extension):
    rng = np.random.default_rng(z)
    for heavy in (None, None, (1, 0, 1), (0, 0, 0), (z // 2, 0, z // 2)):
        code = standard_like(rng, z, 4 if extension else 12, extension, 10, heavy)
        check_cheap(code, rng, 2.5 if extension else 1)  # "sent" solves for the punctured bits too


@pytest.mark.skipif(not (FOLDER / "SOURCES.tsv").exists(), reason="needs JAXLDPC_TEST_CODES")
@pytest.mark.parametrize("name", ["WIFI_972_1944.qc", "NR_1040_2080.qc", "WIMAX_288_576.alist"])
def test_the_standards_are_cheap_in_any_order(name):
    rng, code = np.random.default_rng(0), jl.read_code(FOLDER / name)
    check_cheap(code, rng)
    check_cheap(shuffled_rows(rng, code, blocks_of(code.matrix).z), rng)


def test_a_first_block_that_needs_the_inverse_of_a_sum():
    rng = np.random.default_rng(1)
    code = standard_like(rng, 128, 6, heavy=(0, 5, 17))
    lift = blocks_of(code.matrix)
    steps = encoding_steps(lift)
    check_steps(lift, steps, rng)
    assert len(steps.inverse) > 3
    assert jl.Encoder(code).xors < 1.3 * code.matrix.nnz
    singular = standard_like(rng, 21, 6, heavy=(0, 1, 2))  # 1 + x + x² divides x²¹ − 1
    assert encoding_steps(blocks_of(singular.matrix)) is None


def test_a_matrix_need_not_be_quasi_cyclic():
    staircase = np.hstack([np.ones((5, 1), int), np.eye(5, dtype=int) + np.eye(5, k=-1, dtype=int)])
    assert inspect(jl.Code(sparse.csr_array(staircase))).encodable
    assert not inspect(jl.Code(sparse.csr_array(staircase[[0, 1, 2, 3, 3]]))).encodable
