"""Rate matching, against the mother code that it must stand for."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from tests.codes.mothers import mother, places

FOLDER = Path(os.environ.get("JAXLDPC_TEST_CODES", ""))
Z, MOTHER = 16, mother()
CUTS = [(160, 0), (112, 16), (107, 5), (85, 0), (70, 21)]
"""Whole blocks, parts of blocks, and lengths that end within the core."""


def is_same(one, other):
    return (one.matrix.shape, one.punctured) == (other.matrix.shape, other.punctured) and not (
        one.matrix != other.matrix
    ).nnz


@pytest.mark.skipif(not (FOLDER / "SOURCES.tsv").exists(), reason="JAXLDPC_TEST_CODES is not set")
def test_base_graph_2_gives_the_standards_matrices():
    table = jl.read_code(FOLDER / "5G_bg2.csv", circulant=104)
    for sent, name in {
        1560: "../standards/bg2_k1040_n1560.qc",
        2080: "NR_1040_2080.qc",
        3120: "../standards/bg2_k1040_n3120.qc",
    }.items():
        assert is_same(table.matched(sent), jl.read_code(FOLDER / name, on_note=print))


@pytest.mark.parametrize(("sent", "shorten"), CUTS)
def test_its_codewords_are_the_mothers(sent, shorten):
    code, k, (sent_bits, kept) = MOTHER.matched(sent, shorten), 4 * Z - shorten, places(Z, sent, shorten)
    data = np.random.default_rng(0).integers(2, size=(k, 8), dtype=np.uint8)
    whole = jl.Encoder(MOTHER, information=range(4 * Z)).encode(np.pad(data, ((0, shorten), (0, 0))))
    words = jl.Encoder(code, information=range(k)).encode(data)
    assert type(code) is jl.Code and np.array_equal(words, whole[kept])
    assert np.array_equal(np.delete(words, code.punctured, 0), whole[sent_bits])
    assert code.matrix.shape == (kept.size - k, kept.size)
    assert jl.simulate(MOTHER, ebn0=3, sent=sent, shorten=shorten, frames=1).rate == k / sent


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize("rule", ["sum-product", "offset-min-sum"])
def test_decoding_equals_the_mothers_with_ratios_of_zero_and_infinity(rule, schedule):
    decoder = jl.Decoder(rule, iterations=4, schedule=schedule)
    for sent, shorten in CUTS:
        (sent_bits, kept), llrs = places(Z, sent, shorten), np.zeros((16, 11 * Z))
        llrs[:, sent_bits] = np.random.default_rng(1).normal(2, 2, (16, sent))
        llrs[:, 4 * Z - shorten : 4 * Z] = np.inf
        whole = jl.decode_llrs(MOTHER, llrs, decoder=decoder, stop_early=False).llrs
        found = jl.decode_llrs(
            MOTHER.matched(sent, shorten), llrs[:, kept], decoder=decoder, stop_early=False
        )
        np.testing.assert_allclose(found.llrs, whole[:, kept], rtol=1e-3, atol=1e-3)


def test_a_staircase_goes_step_by_step_and_dependent_columns_warn():
    staircase = jl.Code([[1, 1, 1, 0, 0], [1, 0, 1, 1, 0], [0, 1, 0, 1, 1]])
    assert staircase.matched(3).matrix.toarray().tolist() == [[1, 1, 1]]
    with pytest.warns(UserWarning, match="columns are dependent"):
        jl.Code([[1, 0, 1, 1], [0, 1, 1, 1]]).matched(shorten=1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate m.qc --epsilon 0.1 --sent 100,63", "cannot carry the k = 64"),
        ("analyze m.qc --sent 156 --shorten 5", "only 155 bits to send, with 5 shortened"),
        ("convert m.qc o.npz --shorten 64", "only k = 64 information bits"),
        ("export m.qc --ebn0 3 --out o --shorten -1", "shorten must be a whole number from 0"),
        ("convert m.qc o.qc --sent 100", "Multiples of 16"),
        ("simulate m.qc --epsilon 0.1 --sent 100.5", "sent must be a whole number"),
        ("simulate m.qc --epsilon 0.1 --sent 100,100", "same length twice"),
        ("simulate m.qc --epsilon 0.1 --sent 120,100 --harq", "do not nest: 100 follows 120"),
        ("simulate m.qc --epsilon 0.1 --harq", "rising lengths in sent"),
        ("simulate m.qc --epsilon 0.1 --sent 100,120 --harq --rare", "rare does not go with harq"),
        ("simulate --lambda 3:1 --rho 6:1 --n 100 --epsilon 0.1 --sent 80", "not an ensemble"),
        ("analyze --lambda 3:1 --rho 6:1 --shorten 4", "not an ensemble"),
    ],
)
def test_refusals_name_their_cause(command, arguments, cause):
    jl.write_code(MOTHER, "m.qc")
    status, out, err = command(arguments)
    assert (status, out) == (2, "") and cause in err


def test_convert_and_export_write_the_matched_code(command):
    jl.write_code(MOTHER, "m.qc")
    assert command("convert m.qc whole.qc --sent 112 --shorten 16")[0] == 0
    assert is_same(jl.read_code("whole.qc"), MOTHER.matched(112, 16))

    *_, err = command("convert m.qc part.npz --sent 107 --shorten 5 --row-order 4,3,2,1,0")
    plain = MOTHER.matched(107, 5)
    assert plain.matrix.shape[0] == 64 and "row_order has 5 rows, and the matrix has 4" in err
    command("convert m.qc part.npz --sent 100 --shorten 5 --row-order 3,0,2,1")
    plain = MOTHER.matched(100, 5)  # its second block row has 9 rows left
    assert is_same(
        jl.read_code("part.npz"), plain._replace(matrix=plain.matrix[np.r_[41:57, :16, 25:41, 16:25]])
    )

    report = json.loads(command("export m.qc --sent 100 --shorten 5 --ebn0 3 --frames 4 --out hw --json")[1])
    assert (report["k"], report["sent"], report["notes"][0]["code"]) == (59, 100, "partial_blocks")
    words = np.loadtxt("hw/ldpc_m_codewords.hex", int, comments="//").reshape(4, -1)
    assert words.any() and not (words @ plain.matrix.T % 2).any()


def test_a_list_gives_each_members_curve(command):
    jl.write_code(MOTHER, "m.qc")
    _, out, err = command("simulate m.qc --sent 60,100,155 --shorten 5 --epsilon 0.3 --frames 512 --json")
    for record, sent in zip(json.loads(out)["simulations"], (60, 100, 155), strict=True):
        alone = jl.simulate(MOTHER.matched(sent, 5), 0.3, frames=512).points[0]
        assert (record["file"], record["sent"], record["points"][0]["failures"]) == (
            "m.qc",
            sent,
            alone.failures,
        )
    assert "60 sent: With 60 bits sent, belief propagation cannot recover" in err
