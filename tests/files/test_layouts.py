"""Never another matrix: other programs' layouts, whole and damaged."""

import json
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from tests.files.layouts import LAYOUTS, TABLES, random_matrix, read_saved, rows
from tests.support import DATA

INPUTS = DATA / "inputs"
RIGHT = np.loadtxt(INPUTS / "right.txt", int)
REFUSED = {
    "two_arrays.txt": "line 8: a second array",
    "last_column_emptied.csv": "header has 40 columns.*empty throughout",
    "dashes.txt": "base matrix",
}
NOTED = {
    "from_zero.alist": {"from_zero"},
    "blank_zeros.csv": {"blank_cells"},
    "named_columns.csv": {"header", "labels"},
    "title_and_footer.csv": {"title", "footer"},
    "two_numbered_rows.csv": {"header", "labels", "unused_bits"},
}


def read(text):
    code, notes = read_saved(text)
    return code.matrix.toarray(), set(notes)


@pytest.mark.parametrize("name", sorted(path.name for path in INPUTS.glob("*.*")))
def test_stored_inputs(name):
    if name in REFUSED:
        with pytest.raises(jl.InputError, match=REFUSED[name]):
            jl.read_code(INPUTS / name)
        return
    notes = []
    matrix = jl.read_code(INPUTS / name, on_note=notes.append).matrix.toarray()
    assert np.array_equal(matrix, RIGHT[:2] if name == "two_numbered_rows.csv" else RIGHT)
    assert {note.code for note in notes} == NOTED.get(name, set())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_its_matrix(layout):
    rng = np.random.default_rng(0)
    for _ in range(25):
        h = random_matrix(rng)
        text = LAYOUTS[layout](h)
        assert np.array_equal(read(text)[0], h), text


@pytest.mark.parametrize("layout", TABLES)
def test_a_damaged_cell_gives_the_matrix_or_a_refusal(layout):
    rng = np.random.default_rng(1)
    for _ in range(40):
        h = random_matrix(rng)
        text = TABLES[layout](h)
        at = rng.choice([digit.start() for digit in re.finditer("[01]", text)] or [0])
        harms = ["2", "x", "NaN", "0.5", "-1", "...", "#REF!"] + ["", "1 1"] * ("blank" not in layout)
        damaged = text[:at] + rng.choice(harms) + text[at + 1 :]
        try:
            matrix = read(damaged)[0]
        except jl.InputError:
            continue
        is_other_cell = matrix.shape == h.shape and (matrix != h).sum() == 1  # "1.0" less its 1 is a sound 0
        assert np.array_equal(matrix, h) or (is_other_cell and "." in text + "." * ("," in text)), damaged


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_damage_gives_a_matrix_or_a_refusal(layout):
    rng = np.random.default_rng(2)
    pieces = [*"01 7-,;\n\t[]{}()\"'#%|&\\.x²", "", "9" * 25, "..."]
    for _ in range(40):
        text = LAYOUTS[layout](random_matrix(rng))
        for at in rng.integers(len(text), size=2):
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 9, 999]) :]
        try:
            read(text)
        except jl.InputError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("layout", ["python", "numpy str", "numpy repr", "matlab", "c", "latex", "tuples"])
def test_a_truncated_array_is_refused(layout):
    h = random_matrix(np.random.default_rng(3))
    text = TABLES[layout](h)
    cells = [digit.end() for digit in re.finditer("[01]", text)][-h.size + 2 :]
    for end in cells:
        with pytest.raises(jl.InputError):
            read(text[:end])


WIDE = np.tile(RIGHT, (8, 8))
DVB = "54 9000 14000 27000 2600\n55 7200 4600 2500 28000\n0 14500 24900\n1 3900 100"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (str(WIDE), "shortened"),
        (repr(WIDE), "shortened"),
        (str(np.tile(RIGHT[:, :5], (50, 1))), "shortened"),
        ("   0  1  ...  38  39\n0  1  1  ...  0  0\n1  1  0  ...  1  1\n", "shortened"),
        ("int H[3][3] = {{1, 1, 0}, {0, 1, 1}};", "declares 3 by 3, and the table is 2 by 3"),
        ("#define N 4\nint H[][N] = {{1, 1, 0}, {0, 1, 1}};", "declares any by 4"),
        ("int H[7] = {1, 1, 0, 0, 1, 1};", "declares 7 cells"),
        ("3 4\n1 1 0 1\n0 1 1 1\n", "declares 3 by 4"),
        ("H <- matrix(c(1, 1, 0, 0, 1, 1), nrow = 2)", "computes"),
        ("H = reshape([1 1 0 0 1 1], 2, 3)", "computes"),
        ("np.array([1, 1, 0, 0, 1, 1]).reshape(2, 3)", "computes"),
        ("H = np.transpose([[1, 1, 0], [0, 1, 1]])", "computes"),
        ("H = circshift([1 1 0; 0 1 1], 1)", "computes"),
        (r"\begin{bmatrix} 1 & 1 & 0 \\ 0 & 1 & 1 \end{bmatrix}^T", "computes"),
        ("P = [1 1; 0 1];\nH = [P eye(2)];", "line 2: the code goes on"),
        ("H = [1 1 0; 0 1 1];\nH(1, 3) = 1;", "line 2: the code goes on"),
        ("H = 1 - np.array([[1, 1, 0], [0, 1, 1]])", "computes"),
        ("H = [[1 1; 0 1], [1 0; 0 1]]", "blocks"),
        (str(np.stack([RIGHT[:2, :4]] * 2)), "second array"),
        ("[1 1 0]\n[0 1 1]\n1 0 1\n", "line 3.*outside"),
        ("H\n1 1 0\n0 1 1\nG\n1 1 1\n", "line 5: a second table"),
        ("Columns 1 through 3\n1 1 0\n0 1 1\nColumns 7 through 8\n1 1\n0 1\n", "headed"),
        ("v0,v1,v2,checked\n1,1,0,1\n0,1,1,1\n", "headed 'checked'"),
        ("v0,v1,v2,v3\n1,1,0\n0,1,1\n", "header has 4"),
        ("1,,1,\n,1,1,\n", "empty column on the right"),
        ("1,,\n1,,\n", "empty column on the right"),
        (";1;\n;1;\n", "empty column on the left"),
        ("1 1   1\n  1 1 1\n", "line 1.*spaces seem to stand"),
        ("1 1\n  1 1\n    1 1\n", "line 2.*spaces seem to stand"),
        ('{"rows": [0, 0, 1, 1], "cols": [0, 1, 1, 2]}', "JSON object with no matrix"),
        ("1101\n0110\n1121\n", "line 3"),
        ("1,1,,0\n0,1,,1\n", "cell 3 is empty"),
        ("   (1,1)   1\n   (2,2)   1\n", "sparse matrix"),
        ("0 0 0 0 0\n0 1 2 3 4\n0 2 4 1 3\n", "base matrix.*--circulant Z"),
        ("[[3, -1, 0], [0, 7, 12]]", "base matrix"),
        ("1 2 0 0 0\n0 3 1 1 1\n0 1 2 1 2\n", "protograph"),
        ("2 3\ntransmitted_bits 1 2\ndense\n1 2 0\n0 1 1\n", "protograph"),
        (DVB, "DVB-S2"),
        ("4\n3\n2\n1 2\n3 4\n", "PEG file is truncated"),
        ("4 3\n2 3\n1 2\n0 3\n2\n1 3\n", "line 4: a 0 stands"),
        ('{"n_rows": 2, "n_columns": 2, "colptr": [0, 1, 2], "rowval": [0, 2]}', "out of the range 0 to 1"),
        ('{"format_version": 1, "lambda": {"3": 1}, "rho": {"6": 1}}', "design file"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(jl.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("1\n1\n1\n", {"shape", "orientation"}),
        ("1 0 1\n1 0 0\n0 0 0\n", {"unused_bits", "empty_checks"}),
        ("1 1 0 1\n0 1 1 1\n\n1 0 1 1\n", {"gap"}),
        ("3 2 5\n0 7 -1\n1 -1 4\n", {"shifts"}),
        ("v2,v1,v0\n1,1,0\n0,1,1\n", {"header", "order"}),
        ("[1 0; 1 1; 0 1]'", {"transpose_mark"}),
        ("[1 1\n0 1;\n0 1\n1 1]", {"wrapped"}),
    ],
)
def test_notes(text, codes):
    assert read(text)[1] == codes


@pytest.mark.parametrize("text", ["[1 0 1]", "[[1, 0, 1]]", "H = [1 0 1];", "array([[1, 0, 1]])"])
def test_a_lone_short_row(text):
    assert read(text)[0].tolist() == [[1, 0, 1]]


def test_a_reference_is_no_row():
    assert read("From [10]\n1 1 0\n0 1 1\n")[0].shape == (2, 3)


def test_blank_zeros_where_most_rows_fill_only_the_first_cell():
    assert read("1,,\n1,,\n,1,1\n")[0].tolist() == [[1, 0, 0], [1, 0, 0], [0, 1, 1]]


@pytest.mark.parametrize("text", ["1,1,0,\n0,1,1,\n", "1 1 0 1\n0 1 1 1\n\n1 0 1 1\n"])
def test_a_dropped_column_or_joined_tables_warn(text, tmp_path):
    (tmp_path / "h").write_text(text)
    with pytest.warns(UserWarning):
        jl.read_code(tmp_path / "h")


def test_a_zip_from_a_file_manager(tmp_path):
    with zipfile.ZipFile(tmp_path / "h.zip", "w") as archive:
        archive.mkdir("codes")
        archive.writestr("codes/h.txt", rows(RIGHT))
        archive.writestr("__MACOSX/codes/._h.txt", "attributes")
    assert np.array_equal(jl.read_code(tmp_path / "h.zip").matrix.toarray(), RIGHT)


def test_the_library_warns_only_of_a_reinterpretation(tmp_path):
    with pytest.warns(UserWarning, match="count from 0") as caught:
        jl.read_code(INPUTS / "from_zero.alist")
    assert caught[0].filename == __file__
    (tmp_path / "h").write_text(f"A title\n{rows(RIGHT[:2])}")
    with warnings.catch_warnings(action="error"):
        matrix, punctured, transposed = jl.read_code(tmp_path / "h")
    assert (matrix.shape, punctured, transposed) == ((2, 40), (), False)


def test_commands_print_the_notes(command):
    status, out, err = command("convert", [INPUTS / "from_zero.alist"], "h.npz --json")
    assert status == 0 and "count from 0" in err
    assert [note["code"] for note in json.loads(out)["notes"]] == ["from_zero"]
    assert "empty cells" in command("simulate", [INPUTS / "blank_zeros.csv"], "--epsilon 0.1 --frames 64")[2]
    Path("h.json").write_text(TABLES["python"](RIGHT))
    for name in ("h.json", INPUTS / "columns.bincsc.json", INPUTS / "table.txt.gz"):
        assert command("simulate", [name], "--epsilon 0.1 --frames 64")[0] == 0


def test_convert_copes_with_an_unknown_rank(command, monkeypatch):
    monkeypatch.setattr("jaxldpc.codes.elimination.rank", lambda *_: None)
    record = json.loads(command("convert", [INPUTS / "right.txt"], "h.npz --json")[1])
    assert (record["n"], record["rank"], record["k"]) == (40, None, None)
