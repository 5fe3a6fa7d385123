"""The encoder and the erasure decoders, against dense elimination and plain peeling."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from jaxldpc.codes import inactivation
from tests.support import DATA, plain_peel, plain_rank, python

FOLDER = Path(os.environ.get("JAXLDPC_TEST_CODES", ""))
SMALL = np.array([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]])
NONE_LOST = np.zeros(5, bool)


def rank_of(columns):
    return plain_rank(columns) if columns.size else 0


def random_matrix(rng, most=40):
    """Of any shape and density, with empty rows and columns, and often a dependent check."""
    m, n = rng.integers(1, most, 2)
    matrix = (rng.random((m, n)) < rng.choice([0.05, 0.12, 0.5])).astype(np.uint8)
    return np.vstack([matrix, matrix[0] ^ matrix[-1]]) if rng.random() < 0.5 else matrix


def regular(rng, n, degree):
    """Of rate 1/2, with ``degree`` ones in each column."""
    rows = np.concatenate([rng.choice(n // 2, degree, replace=False) for _ in range(n)])
    return sparse.csr_array((np.ones(rows.size, np.uint8), (rows, np.repeat(np.arange(n), degree))))


def packets(rng, rows, width=3):
    return rng.integers(0, 256, (rows, width), np.uint8)


def holds(matrix, word):
    bits = np.unpackbits(word.reshape(len(word), -1).view(np.uint8), axis=1)
    return not (sparse.csr_array(matrix) @ bits % 2).any()


def determined(matrix, erased):
    """An erased bit is determined if its column is outside the span of the other erased ones."""
    full, known = rank_of(matrix[:, erased]), ~erased
    for v in np.flatnonzero(erased):
        known[v] = rank_of(matrix[:, erased & (np.arange(erased.size) != v)]) < full
    return known


def check_encoder(code, rng, **options):
    matrix, encoder = getattr(code, "matrix", code), jl.Encoder(code, **options)
    data = packets(rng, encoder.k)
    word = encoder.encode(data)
    assert holds(matrix, word) and np.array_equal(word[encoder.information], data)
    return encoder, word


def test_any_matrix_is_encoded_with_its_data_on_sent_bits_where_that_can_be(monkeypatch):
    monkeypatch.setattr("jaxldpc.codes.information._MOVES", 3)
    rng = np.random.default_rng(0)
    for _ in range(300):
        matrix = random_matrix(rng)
        n = matrix.shape[1]
        punctured = rng.choice(n, rng.integers(0, n // 2 + 1), replace=False)
        encoder, _ = check_encoder(jl.Code(matrix, tuple(punctured)), rng, information="sent")
        assert encoder.k == n - plain_rank(matrix)
        assert np.isin(encoder.information, punctured).sum() == punctured.size - rank_of(matrix[:, punctured])
        generator = encoder.generator()
        assert generator.shape == (encoder.k, n) and not (matrix @ generator.T % 2).any()
        assert np.array_equal(generator[:, encoder.information], np.eye(encoder.k))


def test_more_than_512_information_bits_leave_punctured_columns_at_once():
    rng = np.random.default_rng(11)
    matrix = regular(rng, 6000, 4)
    code = jl.Code(matrix, tuple(rng.choice(6000, 2000, replace=False)))
    encoder, _ = check_encoder(code, rng)
    assert np.array_equal(encoder.information, code.information)
    assert not np.isin(code.information, code.punctured).any()


def test_the_data_is_in_the_first_columns_whenever_the_others_are_independent(monkeypatch):
    monkeypatch.setattr("jaxldpc.codes.information._PREMIUM", 1)  # even where other positions are cheaper
    rng, first = np.random.default_rng(3), 0
    for _ in range(60):
        matrix = random_matrix(rng, 12)
        n, rank = matrix.shape[1], plain_rank(matrix)
        code = jl.Code(matrix, tuple(rng.choice(n, rng.integers(0, n // 2 + 1), replace=False)))
        is_first = rank_of(matrix[:, n - rank :]) == rank
        expected = np.arange(n - rank) if is_first else jl.Encoder(code, information="sent").information
        assert code.information.tolist() == check_encoder(code, rng)[0].information.tolist() == [*expected]
        first += is_first
    assert 10 < first < 50


@pytest.mark.parametrize("name", ["punctured", "dependent"])
def test_packets_that_the_last_release_stored_are_recovered(name):
    stored = json.loads((DATA / "packets_v3.json").read_text())[name]
    data, word = (np.frombuffer(bytes.fromhex(stored[key]), np.uint16) for key in ("data", "packets"))
    matrix = np.array([np.isin(np.arange(word.size), bits) for bits in stored["checks"]])
    code = jl.Code(matrix, tuple(stored["punctured"]))
    encoder, (symbols, _) = jl.Encoder(code, information="sent"), jl.decode(code, word, word % 16 == 0)
    assert np.array_equal(encoder.encode(data), word) and np.array_equal(symbols[encoder.information], data)
    assert np.array_equal(code.information, encoder.information) == (name == "dependent")


def test_given_positions_are_taken_exactly_when_the_others_are_independent():
    rng, taken = np.random.default_rng(1), 0
    for _ in range(150):
        matrix = random_matrix(rng, 12)
        rank, order = plain_rank(matrix), rng.permutation(matrix.shape[1])
        if rank_of(matrix[:, order[:rank]]) == rank:
            assert check_encoder(matrix, rng, information=order[rank:])[0].information.tolist() == [
                *order[rank:]
            ]
            taken += 1
        else:
            with pytest.raises(jl.InputError, match="dependent"):
                jl.Encoder(matrix, information=order[rank:])
    assert 20 < taken < 130


def test_decoders_know_exactly_what_they_should():
    rng, beyond_peeling, partly = np.random.default_rng(2), 0, 0
    for _ in range(300):
        matrix = random_matrix(rng, 30)
        word, erased = check_encoder(matrix, rng)[1], rng.random(matrix.shape[1]) < rng.random()
        received = np.where(erased[:, None], packets(rng, len(word)), word)
        expected = {"ml": determined(matrix, erased), "peeling": ~plain_peel(matrix.astype(int), erased)}
        for decoder, wanted in expected.items():
            symbols, known = jl.decode(matrix, received, erased, decoder)
            assert np.array_equal(known, wanted) and np.array_equal(symbols, word * known[:, None])
        assert expected["ml"].all() == (rank_of(matrix[:, erased]) == erased.sum())
        is_ahead = expected["ml"].sum() > expected["peeling"].sum()
        beyond_peeling += is_ahead
        partly += is_ahead and not expected["ml"].all()
    assert beyond_peeling > 30 and partly > 5


def test_a_core_of_more_than_512_bits():
    """A dense block that is just solvable, beside one that leaves over 512 bits free."""
    rng = np.random.default_rng(3)
    blocks = [rng.integers(0, 2, shape, np.uint8) for shape in ((620, 600), (20, 600))]
    matrix = sparse.block_diag([sparse.coo_array(block) for block in blocks]).toarray()
    matrix = np.hstack([matrix, rng.integers(0, 2, (640, 50), np.uint8)])
    assert plain_rank(blocks[0]) == 600
    word, erased = check_encoder(matrix, rng)[1], np.arange(1250) < 1200
    symbols, known = jl.decode(matrix, word, erased)
    assert known.tolist() == [True] * 600 + [False] * 600 + [True] * 50
    assert np.array_equal(symbols, word * known[:, None])


def test_ml_succeeds_exactly_when_the_columns_are_independent_near_capacity():
    rng, outcomes = np.random.default_rng(4), []
    matrix = regular(rng, 600, 5)
    word = check_encoder(matrix, rng)[1]
    for lost in rng.integers(290, 301, 40):
        erased = rng.permutation(600) < lost
        symbols, known = jl.decode(matrix, word, erased)
        outcomes.append(known.all())
        assert known.all() == (plain_rank(matrix[:, erased].toarray()) == lost)
        assert np.array_equal(symbols[known], word[known])
    assert 0 < sum(outcomes) < 40


@pytest.mark.parametrize(
    ("dtype", "shape"),
    [
        ("u1", ()),
        ("?", ()),
        ("u8", ()),
        ("u2", (33,)),
        (">u4", (5, 13)),
        ("u1", (1283,)),
        ("u8", (40,)),
        ("u1", (0,)),
    ],
)
def test_any_width_and_layout_and_the_callers_arrays(dtype, shape):
    rng = np.random.default_rng(6)
    matrix = regular(rng, 120, 3)
    encoder = jl.Encoder(matrix)
    most = 1 if dtype == "?" else np.iinfo(dtype).max
    data = rng.integers(0, most, (2 * encoder.k, *shape), np.uint64, endpoint=True).astype(dtype, order="F")[
        ::-2
    ]
    before = data.copy()
    word = encoder.encode(data)
    assert (word.dtype, word.shape) == (data.dtype, (120, *shape))
    assert not any(np.bitwise_xor.reduce(word[row]).any() for row in matrix.toarray().astype(bool))
    assert np.array_equal(word[encoder.information], before) and np.array_equal(data, before)
    erased = np.isin(np.arange(120), np.random.default_rng(0).choice(120, 52, replace=False))
    assert plain_peel(matrix.toarray().astype(int), erased).any()
    received = word.copy()
    received[erased] = 1
    kept = received.copy(), erased.copy()
    symbols, known = jl.decode(matrix, received, erased)
    assert known.all() and symbols.dtype == word.dtype and np.array_equal(symbols, word)
    assert all(map(np.array_equal, (received, erased), kept)) and received.flags.writeable
    received.flags.writeable = erased.flags.writeable = False
    assert np.array_equal(jl.decode(matrix, received, erased)[0], word)


def test_punctured_rows_are_never_read_and_may_be_left_out():
    code, word = jl.Code(SMALL, (1,)), np.array([5, 3, 8, 6, 11], np.uint8)
    for received in ([5, 99, 8, 6, 11], [5, 8, 6, 11]):
        symbols, known = jl.decode(code, received, np.zeros(len(received), bool))
        assert known.all() and np.array_equal(symbols, word)


def test_a_sparse_matrix_is_checked_however_it_is_stored():
    def decoded(data, indices, punctured=()):
        matrix = sparse.csr_array((data, indices, [0, 3, len(data)]), shape=(2, 5))
        return jl.decode(jl.Code(matrix, punctured), [0, 0, 8, 6, 11], np.arange(5) < 2)[0].tolist()

    assert decoded([1] * 6, [0, 1, 3, 1, 2, 4]) == [5, 3, 8, 6, 11]
    assert decoded([1] * 6, [3, 1, 0, 1, 4, 2]) == [5, 3, 8, 6, 11]
    assert decoded([1, 1, 1, 1, 1, 0, 1], [0, 1, 3, 1, 2, 3, 4], [np.int8(1)]) == [5, 3, 8, 6, 11]
    with pytest.raises(jl.InputError, match="not binary"):
        decoded([1] * 6, [0, 1, 1, 1, 2, 4])
    with pytest.raises(jl.InputError, match="punctured bit"):
        decoded([1] * 6, [0, 1, 3, 1, 2, 4], (5,))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda e: e.encode(np.zeros(4, np.uint8)), r"k = 3 rows.*\(4,\)"),
        (lambda e: e.encode(np.zeros((9, 3), np.uint8)), "transpose"),
        (lambda e: e.encode(np.uint8(1)), "3 rows"),
        (lambda e: e.encode(np.zeros(3)), "unsigned integers, got float64"),
        (lambda e: e.encode(np.zeros(3, np.int32)), "unsigned integers, got int32"),
        (lambda e: e.encode([1, -1, 0]), "unsigned"),
        (lambda e: e.encode(None), "unsigned"),
        (lambda e: e.encode(b"abc"), "frombuffer"),
        (lambda e: e.encode([[1], [1, 2], [3]]), "same length"),
        (lambda e: jl.Encoder(SMALL, information=[0, 1]), "k = 3 columns"),
        (lambda e: jl.Encoder(SMALL, information=[0, 1, 5]), "column 5"),
        (lambda e: jl.Encoder(SMALL, information=[0, 1, 1]), "more than once"),
        (lambda e: jl.Encoder(SMALL, information=NONE_LOST), "column numbers"),
        (lambda e: jl.Encoder(SMALL, information="first"), '"sent" or a list'),
        (lambda e: jl.Encoder("code.alist"), "matrix"),
        (lambda e: jl.decode(SMALL, [0] * 4, NONE_LOST), "5 rows"),
        (lambda e: jl.decode(SMALL, [0.5] * 5, NONE_LOST), "unsigned"),
        (lambda e: jl.decode(SMALL, [0] * 5, [0, 1, 0, 0, 1]), "boolean mask"),
        (lambda e: jl.decode(SMALL, [0] * 5, NONE_LOST[:4]), "5 entries"),
        (lambda e: jl.decode(SMALL, [0] * 5, NONE_LOST, "layered"), "peeling, ml"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(jl.InputError, match=cause):
        call(jl.Encoder(SMALL))


def test_limits(monkeypatch):
    with pytest.raises(jl.InputError, match="generator matrix of 39,999 by 40,000"):
        jl.Encoder(np.ones((1, 40_000), np.uint8)).generator()
    n = 400_000
    pairs = sparse.vstack([sparse.eye_array(n // 2, n) + sparse.eye_array(n // 2, n, k=n // 2)] * 2)
    with pytest.raises(jl.InputError, match="1,024 MiB"):
        jl.decode(pairs, np.zeros(n, np.uint8), np.ones(n, bool))
    monkeypatch.setattr(inactivation, "MAX_CORE_BYTES", 100)
    with pytest.raises(jl.InputError, match="dense system"):
        jl.Encoder(regular(np.random.default_rng(7), 600, 5))


def test_the_xors_of_a_staircase_and_what_analyze_says(command):
    """Each check adds its 300 data bits to the parity bit before it, if there is one. Bit 0 has no check."""
    data = np.kron(np.eye(20, dtype=int), np.ones((1, 300), int))
    matrix = np.hstack([np.zeros((20, 1), int), data, np.eye(20, dtype=int) + np.eye(20, k=-1, dtype=int)])
    encoder = jl.Encoder(matrix)
    assert encoder.xors == 5999 and encoder.information.tolist() == [*range(6001)]
    jl.write_code(matrix, "h.alist")
    record = json.loads(command("analyze h.alist --json")[1])
    assert record["encoding_xors"] == 5999 / 6001 and record["encodable"] is True
    assert re.search(r"XORs to encode an information bit +1\.0", command("analyze h.alist")[1])


def test_a_long_code():
    rng = np.random.default_rng(8)
    matrix = regular(rng, 64_800, 3)
    word, erased = check_encoder(matrix, rng)[1], rng.random(64_800) < 0.45
    symbols, known = jl.decode(matrix, word, erased)
    assert known.mean() > 0.99 and np.array_equal(symbols[known], word[known])


@pytest.mark.skipif(not (FOLDER / "SOURCES.tsv").exists(), reason="JAXLDPC_TEST_CODES is not set")
def test_every_public_matrix():
    rng, quiet = np.random.default_rng(9), {"on_note": lambda note: None}
    circulants = {"5G_bg2.csv": 52, "NR_2_6_52.txt": 52, "wifi_648_12": 27, "wifi_1944_12": 81}
    for path in sorted(set(FOLDER.iterdir()) - {FOLDER / "SOURCES.tsv"}):
        if path.name.startswith("ar4ja"):
            code = jl.build(jl.read_protograph(path), 400).code
        else:
            code = jl.read_code(path, circulant=circulants.get(path.name), **quiet)
        encoder, word = check_encoder(code, rng)
        assert np.array_equal(encoder.information, code.information)
        assert not np.isin(jl.Encoder(code, information="sent").information, code.punctured).any()
        symbols, known = jl.decode(code, word, rng.random(len(word)) < 0.1)
        assert np.array_equal(symbols[known], word[known])
        if path.name.lower().startswith(("wi", "ccsds")):
            assert encoder.information.tolist() == [*range(encoder.k)]
        if path.name.startswith(("5G", "NR", "AR4JA")):
            check_encoder(code, rng, information=range(encoder.k))


@pytest.mark.slow
def test_the_example_gets_a_file_back(tmp_path):
    sent, received = tmp_path / "sent", tmp_path / "received"
    sent.write_bytes(np.random.default_rng(10).bytes(1_000_003))
    run = python(Path(__file__).parents[2] / "examples" / "send_file.py", sent, received, "--seconds", 5)
    assert run.returncode == 0, run.stderr
    assert received.read_bytes() == sent.read_bytes() and int(run.stdout.split("Lost ")[1].split()[0]) > 100
