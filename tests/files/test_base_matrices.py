"""Base matrices of shifts and protographs, in every layout."""

import json

import numpy as np
import pytest
import scipy.io

import jaxldpc as jl
from tests.files.layouts import LISTS, TABLES, read_saved, rows
from tests.support import DATA

Z = 13
SHIFTS = np.array([[0, -1, 3, 1, 0, -1], [2, 4, -1, 0, 0, 0], [-1, 1, 2, 1, -1, 0]])
AR4JA = np.array([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]])
DENSE = f"3 5\ntransmitted_bits 1 3 4 5\ndense\n{rows(AR4JA)}\n"
SPARSE = "3 5\ntransmitted_bits 1 3 4 5\nsparse\n" + "".join(
    f"{r + 1} {c + 1} {AR4JA[r, c]}\n" for r, c in np.argwhere(AR4JA)
)
NR = """Row index;Column index;Set index;;;;;;;
;;0;1;2;3;4;5;6;7
0;0;10;11;12;13;14;15;16;17
;1;20;21;22;23;24;25;26;27
;2;0;0;0;0;0;0;0;0
1;0;1;2;3;4;5;6;7;8
;3;0;0;0;0;0;0;0;0
"""
ONLY_BITS = {"bit strings", "booleans", "blank zeros", "labelled blank zeros"}
UNSIGNED = {"numpy repr", "flat c"}
NUMBER_LAYOUTS = {name: TABLES[name] for name in TABLES if name not in ONLY_BITS}
NUMBER_LAYOUTS["octave integers"] = LISTS["octave integers"]


def expand(shifts, z):
    return np.block([[np.roll(np.eye(z, dtype=int), s, 1) * (s >= 0) for s in row] for row in shifts])


def read(text, z=Z, punctured=()):
    code, notes = read_saved(text, circulant=z, punctured=punctured)
    return code.matrix.toarray(), set(notes), code.punctured


def protograph(text):
    return read_saved(text, reader=jl.read_protograph)[0]


@pytest.mark.parametrize("layout", NUMBER_LAYOUTS)
def test_every_layout_gives_shifts_and_edge_counts(layout):
    rng = np.random.default_rng(0)
    for _ in range(8):
        shape = rng.integers(2, 6), rng.integers(6, 20)
        shifts = rng.integers(Z, size=shape)
        if layout not in UNSIGNED:
            shifts[rng.random(shape) < 0.4] = -1
        shifts[0, 0], shifts[0, -1] = Z - 1, 0
        text = NUMBER_LAYOUTS[layout](shifts)
        assert np.array_equal(read(text)[0], expand(shifts, Z)), text
        counts = rng.integers(4, size=shape)
        counts[0] = np.maximum(counts[0], 1)
        counts[:, 2] = 3
        text = NUMBER_LAYOUTS[layout](counts)
        assert np.array_equal(protograph(text).protograph(), counts), text


@pytest.mark.parametrize(
    ("text", "shifts", "notes"),
    [
        ((DATA / "inputs" / "dashes.txt").read_text(), SHIFTS, set()),
        (rows(SHIFTS).replace("-1", "–"), SHIFTS, set()),
        (rows(SHIFTS).replace("-1", "-11"), SHIFTS, set()),
        (rows(SHIFTS, ",").replace("-1", ""), SHIFTS, {"blank_cells"}),
        ("0,1,2,3,4,5\n" + rows(SHIFTS, ","), SHIFTS, {"header", "counting"}),
        (rows(np.where(SHIFTS < 0, -1, SHIFTS + Z)), SHIFTS, {"shifts"}),
        ("0 0 0 0 0 0 0\n0 1 2 3 4 5 6", [[0] * 7, range(7)], set()),
        ("0 1 2 3 4 5 6\n0 0 0 0 0 0 0", [range(7), [0] * 7], {"counting"}),
        ("3 1 7\n2 -1 0", [[3, 1, 7], [2, -1, 0]], set()),
        ("3 1 13\n2 7 0", [[2, 7, 0]], set()),
        ("7 1\n-1 0", [[7, 1], [-1, 0]], set()),
        ("1 0 1 1\n0 1 1 0", [[1, 0, 1, 1], [0, 1, 1, 0]], {"no_zero_block"}),
    ],
)
def test_tables_of_shifts(text, shifts, notes):
    matrix, found, _ = read(text)
    assert np.array_equal(matrix, expand(shifts, Z)) and found == notes


def test_arrays_of_shifts(tmp_path):
    np.save(tmp_path / "b.npy", SHIFTS)
    np.savez(tmp_path / "b.npz", B=SHIFTS * 1.0)
    scipy.io.savemat(tmp_path / "b.mat", {"B": SHIFTS})
    for name in ("b.npy", "b.npz", "b.mat"):
        assert np.array_equal(jl.read_code(tmp_path / name, circulant=Z).matrix.toarray(), expand(SHIFTS, Z))


@pytest.mark.parametrize(
    ("z", "index"), [(2, 0), (24, 1), (10, 2), (7, 3), (18, 4), (44, 5), (52, 6), (15, 7)]
)
def test_the_eight_sets(z, index):
    matrix, notes, punctured = read(NR, z)
    assert np.array_equal(matrix, expand([[10 + index, 20 + index, 0, -1], [1 + index, -1, -1, 0]], z))
    assert punctured == tuple(range(2 * z)) and "partial" in notes


def test_compressed_columns_of_shifts():
    columns, where = np.nonzero(SHIFTS.T >= 0)
    record = {
        "n_rows": 3,
        "n_columns": 6,
        "qc_expansion_factor": Z,
        "colptr": np.searchsorted(columns, range(7)).tolist(),
        "rowval": where.tolist(),
        "nzval": [int(s) or Z for s in SHIFTS[where, columns]],
    }
    assert np.array_equal(read(json.dumps(record), None)[0], expand(SHIFTS, Z))


@pytest.mark.parametrize("text", [DENSE, SPARSE, "AR4JA\n" + DENSE.replace(" ", ",").upper() + "\nThe end\n"])
def test_protograph_files_say_what_they_are(text):
    e = protograph(text)
    assert np.array_equal(e.protograph(), AR4JA) and e.punctured == (1,)


@pytest.mark.parametrize("text", ["3 3", "[3 3]", "B = [[3, 3]]"])
def test_a_protograph_of_one_row(text):
    assert protograph(text).protograph().tolist() == [[3, 3]]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (rows(SHIFTS), {"z": None}, "--circulant Z"),
        (rows(SHIFTS), {"z": 10**5}, "outside the limits"),
        (rows(SHIFTS), {"punctured": [6]}, "block column must be a whole number from 0 to 5"),
        (rows(SHIFTS).replace("4", "4.5"), {}, "line 2: cell 2 is '4.5'"),
        (rows(SHIFTS)[:-2], {}, "line 3: it has 5 cells"),
        ("6 3 5\n" + rows(SHIFTS), {}, "size as 5, and not 13"),
        ("6 4 13\n" + rows(SHIFTS), {}, "truncated"),
        (LISTS["alist"](expand(SHIFTS, 5)), {"z": 3}, "not quasi-cyclic with Z = 3"),
        (NR, {"z": None}, "--circulant Z"),
        (NR, {"z": 81}, "no 5G lifting size.*80 and 88"),
        (NR.replace(";3;4;5;6;7;8", ";;4;5;6;7;8"), {}, "line 6.*missing"),
        (DENSE, {}, "protograph.*build"),
        (DENSE[:-10], {}, "declares 3 rows and has 2"),
        (DENSE.replace("1 3 4 5", "0 2 3 4"), {}, "from 1 to 5"),
        (DENSE.replace("1 2 0 0 0", "0 2 0 0 0"), {}, "column 0.*empty"),
        (DENSE.replace("1 3 4 5", "3"), {}, "cannot recover"),
        (SPARSE + "1 1 2\n", {}, "given twice"),
        (SPARSE + "0 1 2\n", {}, "counts from 1"),
        (SPARSE.replace("3 5", "3000000 5000000", 1), {}, "each from 1 to"),
    ],
)
def test_refusals(text, options, cause):
    with pytest.raises(jl.InputError, match=cause):
        read(text, **options)


def test_a_plain_base_matrix_is_written_and_read_again(command, tmp_path):
    (tmp_path / "b.txt").write_text(rows(SHIFTS))
    assert command("convert b.txt h.qc --circulant 13 --punctured 0-1")[0] == 0
    assert jl.read_code("h.qc").punctured == tuple(range(26))
    status, _, notes = command("convert h.qc h.base")
    assert status == 0 and "--circulant 13" in notes and "cannot mark" in notes
    assert np.array_equal(np.loadtxt("h.base"), SHIFTS)
    assert command("simulate h.base --circulant 13 --epsilon 0.3 --frames 10")[0] == 0
    assert "--circulant Z" in command("simulate h.base --epsilon 0.3")[2]
    with pytest.raises(jl.InputError, match="sums of circulants at Z = 13"):
        jl.write_code(expand([[0, 1]], Z) + expand([[2, -1]], Z), "h.base")


def test_commands_take_protographs(command, tmp_path):
    (tmp_path / "table").write_text(rows(AR4JA))
    (tmp_path / "file").write_text(SPARSE)
    flags = "--n 400 --epsilon 0.35 --frames 2000 --json"
    assert command("simulate table --protograph --punctured 1", flags) == command("simulate file", flags)
    assert json.loads(command("simulate file", flags)[1])["n"] == 400
    assert "--protograph" in command("simulate table", flags)[2]
    assert "no shifts" in command("simulate file --circulant 100", flags)[2]
    assert "does not go with --lambda" in command("simulate --lambda 3:1 --rho 6:1 --punctured 0", flags)[2]
    assert jl.read_protograph("table", [1]).kinds == jl.read_protograph("file").kinds


def test_a_row_of_dashes_is_a_block_row(tmp_path):
    (tmp_path / "b").write_text("0 1 - 3\n- - - -\n2 - 0 1\n")
    assert jl.read_code(tmp_path / "b", circulant=8).matrix.shape == (24, 32)


def test_a_header_that_could_be_shifts_warns(tmp_path):
    (tmp_path / "b").write_text("0 1 2 3\n2 -1 0 1\n1 1 -1 2\n")
    with pytest.warns(UserWarning, match="Line 1 counts the columns"):
        assert jl.read_code(tmp_path / "b", circulant=8).matrix.shape == (16, 32)
    (tmp_path / "b").write_text("a b c d\n0 1 2 3\n2 -1 0 1\n1 1 -1 2\n")
    assert jl.read_code(tmp_path / "b", circulant=8, on_note=print).matrix.shape == (24, 32)
