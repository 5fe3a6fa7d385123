"""What `build` writes, others can encode with: the order of its columns, and its notes."""

import json
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.construction.test_lifting import AR4JA, BASE, IRREGULAR, REGULAR
from tests.simulation.test_multi_edge import KINDS
from tests.support import base_at, is_systematic, plain_rank

pytestmark = pytest.mark.usefixtures("ticking_limits")
TICK = 1e-3
PUNCTURED_LAST = jl.MultiEdge.from_protograph(BASE[:, [0, 2, 3, 4, 1]], punctured=[4])


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("e", "n", "z", "punctured"),
    [
        (REGULAR, 200, 1, ()),
        (IRREGULAR, 300, 1, ()),
        (IRREGULAR, 420, 21, ()),
        (IRREGULAR, 480, 16, ()),
        (REGULAR, 504, 63, ()),
        (AR4JA, 128, 1, range(32, 64)),
        (AR4JA, 240, 15, range(60, 120)),
        (PUNCTURED_LAST, 128, 1, range(128, 160)),
        (PUNCTURED_LAST, 252, 21, range(252, 315)),
        (KINDS, 200, 1, range(160, 200)),
    ],
)
def test_the_last_columns_are_invertible(e, n, z, punctured):
    for seed in range(3):
        built = jl.build(e, n, circulant=z, seed=seed)
        checks = built.matrix.shape[0]
        assert plain_rank(built.matrix[:, -checks:].toarray()) == checks == built.rank and not built.notes
        assert built.punctured == tuple(punctured) and built.matrix.sum(1).min() >= 2
        assert base_at(built.code, z).any() if z > 1 else built.circulant is None


@pytest.mark.parametrize("z", [1, 15, 16])
def test_redundant_checks_leave_the_last_columns_independent(z):
    built = jl.build(jl.Ensemble.regular(4, 8), 240, circulant=z)  # the checks add up to 0
    assert built.rank == plain_rank(built.matrix.toarray()) < built.matrix.shape[0]
    assert is_systematic(built.matrix) and codes(built) == ["redundant_checks"]


def test_a_structure_that_forbids_the_order_gets_a_note(command):
    flags = "--lambda 3:1 --rate 0.5 --n 120 --circulant 20 --out h.qc"  # any two block columns are dependent
    assert [note["code"] for note in json.loads(command("build --json", flags)[1])["notes"]] == [
        "column_order"
    ]
    assert "whole block columns" in command("build", flags)[2]


def test_unlucky_shifts_are_drawn_again():
    e = jl.MultiEdge.from_protograph([[1, 1, 1, 1], [1, 1, 0, 0], [0, 1, 1, 1]])
    assert all(is_systematic(jl.build(e, 12, circulant=3, seed=seed).matrix) for seed in range(20))


def test_the_file_has_the_order_and_the_padding_asked_for(tmp_path):
    built = jl.build(IRREGULAR, 100, out=tmp_path / "h.alist", padding=False)
    assert not (jl.read_code(tmp_path / "h.alist").matrix != built.matrix).nnz and not built.notes
    assert "0" not in Path(tmp_path / "h.alist").read_text().split()


def test_options_with_no_effect_are_noted():
    built = jl.build(REGULAR, 100, method="rejection", epsilon=0.3, threads=2, padding=False)
    assert codes(built) == ["no_effect"] * 3


def test_a_check_has_degree_one_only_on_demand():
    assert all(jl.build(KINDS, n).matrix.sum(1).min() >= 2 for n in range(41, 47))
    pairs = jl.MultiEdge.from_nodes([(10, [3])], [(6, [2]), (1, [18])])
    assert all(jl.build(pairs, n).matrix.sum(1).min() >= 2 for n in range(41, 47))
    demanding = jl.MultiEdge.from_protograph([[1, 1, 1, 1], [1, 1, 1, 1], [1, 0, 0, 0]])
    assert "degree_one_checks" in codes(jl.build(demanding, 40))


def test_a_random_base_that_allows_no_order_gives_way_to_another():
    e = jl.MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]], punctured=[1])
    built = jl.build(e, 128, circulant=8)
    assert built.draws > 1 and is_systematic(built.matrix) and not built.notes
