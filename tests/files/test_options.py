"""Files that need the user's word: --format, --length, --variable and --scale-from. And what we write."""

import contextlib
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import jaxldpc as jl
from tests.files.layouts import TABLES, lists, random_matrix, read_saved, rows
from tests.files.test_base_matrices import expand
from tests.support import DATA, plain_rank

KINDS = DATA / "inputs" / "kinds"
RIGHT = np.loadtxt(KINDS / "right.txt", int)
BASE = np.array([[3, -1, 0, -1], [1, 4, 0, 0]])
BITS = np.array([np.flatnonzero(row) for row in RIGHT])


def read(source, **options):
    code, notes = read_saved(source, **options)
    return code.matrix.toarray(), notes


def refusal(source, **options):
    with pytest.raises(jl.InputError) as caught:
        read(source, **options)
    return str(caught.value)


def mat(variables, **options):
    data = io.BytesIO()
    scipy.io.savemat(data, variables, **options)
    return data.getvalue()


@pytest.mark.parametrize(
    ("name", "options", "expected", "notes"),
    [
        ("check_lists.txt", {"format": "check-lists"}, RIGHT, {"from_one"}),
        ("check_lists.c", {"format": "check-lists"}, RIGHT, {"from_zero"}),
        ("pairs.txt", {"format": "pairs"}, RIGHT, {"from_zero"}),
        ("in_struct.mat", {}, RIGHT, set()),
        ("binary.pchk", {}, RIGHT, set()),
        ("nan_blocks.m", {"circulant": 5}, expand(BASE, 5), {"missing_blocks"}),
        ("two_bases.h", {"circulant": 5, "variable": "low"}, expand(BASE, 5), {"chosen"}),
        (
            "two_bases.h",
            {"circulant": 7, "variable": "high"},
            expand([[2, 1, 3, 0]], 7),
            {"chosen", "no_zero_block"},
        ),
        (
            "sum_of_shifts.txt",
            {"circulant": 5},
            expand([[0, 1, -1, 0], [3, 0, 0, -1]], 5) + expand([[2, -1, -1, -1], [-1, 4, -1, -1]], 5),
            {"sums"},
        ),
        (
            "scaled_base.txt",
            {"circulant": 24, "scale_from": 96},
            expand([[0, 0, -1, 0, -1, 0], [0, 12, 18, 6, 0, -1]], 24),
            set(),
        ),
    ],
)
def test_each_kind(name, options, expected, notes):
    matrix, found = read(KINDS / name, **options)
    assert np.array_equal(matrix, expected) and set(found) == notes


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("check_lists.txt", ["--format check-lists"]),
        ("check_lists.c", ["--format check-lists"]),
        ("pairs.txt", ["--format pairs"]),
        ("address_table.txt", ["--format dvb", "--length"]),
        ("address_table.c", ["--format dvb", "--length"]),
        ("nan_blocks.m", ["--circulant"]),
        ("sum_of_shifts.txt", ["--circulant"]),
        ("scaled_base.txt", ["--circulant"]),
        ("two_bases.h", ["--variable"]),
    ],
)
def test_a_refusal_advises_only_what_fits(name, flags):
    assert re.findall(r"--format \S+|--\w+", refusal(KINDS / name)) == flags


LIST_LAYOUTS = [
    *("spaces", "commas", "python", "pprint", "tuples", "json object", "numpy str", "numpy repr", "matlab"),
    *(
        "c",
        "flat c",
        "java",
        "octave",
        "markdown",
        "pandas csv",
        "r csv",
        "size line",
        "quoted",
        "decimal commas",
    ),
]


@pytest.mark.parametrize("layout", LIST_LAYOUTS)
@pytest.mark.parametrize("first", [0, 1])
def test_lists_in_each_layout(layout, first):
    write = TABLES[layout] if layout != "size line" else lambda table: f"21 42\n{rows(table)}"
    assert np.array_equal(read(write(BITS + first), format="check-lists")[0], RIGHT)
    assert np.array_equal(read(write(np.argwhere(RIGHT) + first), format="pairs")[0], RIGHT)


@pytest.mark.parametrize(("first", "pad"), [(0, None), (1, None), (1, 0), (0, -1), (1, -1), (0, 0)])
def test_uneven_lists(first, pad):
    rng = np.random.default_rng(0)
    for _ in range(30):
        h = random_matrix(rng)
        text = lists(h, first, pad)
        in_c = "int h[][30] = {{" + text.strip().replace(" ", ", ").replace("\n", "},\n{") + "}};"
        labelled = "".join(f"c{k}: {line}\n" for k, line in enumerate(text.splitlines()))
        for form in (text, in_c, labelled):
            assert np.array_equal(read(form, format="check-lists")[0], h), form


def test_lists_take_the_other_options():
    assert np.array_equal(read("col,row\n" + rows(np.argwhere(RIGHT.T), ","), format="pairs")[0], RIGHT)
    assert np.array_equal(read(lists(RIGHT.T, 1), format="check-lists", orientation="bits-first")[0], RIGHT)
    assert np.array_equal(read(mat({"bits": BITS + 1.0}), format="check-lists")[0], RIGHT)
    assert np.array_equal(read(rows(BITS[:, ::-1]), format="check-lists")[0], RIGHT)
    assert np.array_equal(read(rows(np.argwhere(RIGHT)[::-1] + 1), format="pairs")[0], RIGHT)
    assert np.array_equal(
        read(rows(BITS), format="check-lists", length=44)[0], np.pad(RIGHT, ((0, 0), (0, 2)))
    )


def test_an_address_table_checks_the_standards_encoder():
    table, k, m = [[0, 401, 655, 1000], [1, 97, 380], [2, 13, 1079]], 1080, 1080
    data, parity = np.random.default_rng(0).integers(2, size=k), np.zeros(m, int)
    for bit in np.flatnonzero(data):
        for x in table[bit // 360]:
            parity[(x + bit % 360 * (m // 360)) % m] ^= 1
    word = np.append(data, np.cumsum(parity) % 2)
    counted = [[len(row), *row] for row in table]
    for text in (
        "\n".join(" ".join(map(str, row)) for row in table),
        str(counted),
        "const int t[3][5] = " + str([[*row, 0][:5] for row in counted]).replace("[", "{").replace("]", "}"),
        "int t[] = {\n" + ",\n".join(str(row)[1:-1] for row in counted) + "\n};",
        str([[*row, 0][:4] for row in table]),
    ):
        h = read(text, format="dvb", length=k + m)[0]
        assert h.sum() == 10 * 360 + 2 * m - 1 and not (h @ word % 2).any()
    for name in ("address_table.txt", "address_table.c"):
        h, notes = read(KINDS / name, format="dvb", length=1440)
        assert (h.shape, h.sum(), "length" in notes) == ((720, 1440), 3599, False)
    assert "length" in read(KINDS / "address_table.txt", format="dvb", length=3600)[1]


def test_a_generator():
    g, notes = read(KINDS / "generator.alist")
    assert "--format generator" in notes["generator"] and not read(KINDS / "right.txt")[1]
    mixed = (np.tri(len(g), dtype=int) @ g % 2)[[*range(len(g)), 0]]
    for source in (KINDS / "generator.alist", rows(mixed), rows(g.T)):
        h = read(source, format="generator")[0]
        assert h.shape == (19, 42) and plain_rank(h) == plain_rank(np.vstack([h, RIGHT])) == 19
    assert "generator" in read(rows(mixed))[1]


@pytest.mark.parametrize("compressed", [False, True])
def test_structs_and_cells(compressed):
    cell = np.empty(2, object)
    cell[:] = "name", RIGHT[:5]
    code = {
        "name": "ours",
        "none": [],
        "G": RIGHT[:3],
        "inner": {"H": sparse.csc_array(RIGHT * 1.0)},
        "c": cell,
    }
    data = mat({"code": code}, do_compression=compressed)
    for variable, height in ((None, 21), ("G", 3), ("code.inner.H", 21), ("code.c{2}", 5)):
        assert np.array_equal(read(data, variable=variable)[0], RIGHT[:height])
    assert "'code.G'" in refusal(data, variable="B")
    assert np.array_equal(read(mat({"A": RIGHT, "s": {"B": RIGHT[:3]}}))[0], RIGHT)


def test_a_variable_in_any_file():
    arrays = {"A": RIGHT[:4], "H": RIGHT, "B": RIGHT[:3]}
    npz = io.BytesIO()
    np.savez(npz, **arrays)
    for source in (
        npz.getvalue(),
        mat(arrays),
        json.dumps({name: h.tolist() for name, h in arrays.items()}),
        "".join(f"{name} = [{rows(h)}];\n" for name, h in arrays.items()),
        "".join(f"{name} = np.array({h.tolist()})\n" for name, h in arrays.items()),
        "".join(
            f"# name: {name}\n# type: matrix\n# rows: {len(h)}\n# columns: 42\n{rows(h)}\n"
            for name, h in arrays.items()
        ),
    ):
        for name, h in arrays.items():
            assert np.array_equal(read(source, variable=name)[0], h)
        assert "'A', 'H', 'B'" in refusal(source, variable="C")


@pytest.mark.parametrize("word", ["NaN", "nan", "Inf", "np.nan", "None", "null", "NA"])
def test_words_for_a_zero_block(word):
    for text in (rows(BASE), rows(BASE, ","), str(BASE.tolist())):
        assert np.array_equal(read(text.replace("-1", word), circulant=5)[0], expand(BASE, 5))
    assert np.array_equal(read(mat({"B": np.where(BASE < 0, np.nan, BASE)}), circulant=5)[0], expand(BASE, 5))


@pytest.mark.parametrize("header", ["", "6 2 96\n", "6 2 40\n"])
def test_scaling_rounds_down(header):
    text = header + "95 0 -1 7 -1 0\n0 50 73 24 0 -1"
    expected = expand([[39, 0, -1, 2, -1, 0], [0, 20, 30, 10, 0, -1]], 40)
    assert np.array_equal(read(text, circulant=40, scale_from=96)[0], expected)


@pytest.mark.parametrize(
    ("source", "options", "code", "words"),
    [
        (KINDS / "scaled_base.txt", {"circulant": 24}, "shifts", "--scale-from"),
        (KINDS / "right.txt", {"circulant": 7}, "no_zero_block", "147 by 294.*leave out --circulant"),
        (KINDS / "right.txt", {"variable": "H"}, "no_effect", "--variable"),
        (KINDS / "binary.pchk", {"format": "pairs"}, "no_effect", "--format"),
        (KINDS / "binary.pchk", {"circulant": 7, "scale_from": 14}, "no_effect", "--scale-from"),
    ],
)
def test_notes(source, options, code, words):
    assert re.search(words, read(source, **options)[1][code])


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (" 3     0   \n    4  1   \n 2        7\n", {"circulant": 9}, "spaces seem to stand"),
        ("3   0\n  4   1\n", {"circulant": 9}, "spaces seem to stand"),
        ("13     0  5\n 1 14  0  0\n", {"circulant": 19}, "spaces seem to stand"),
        ("3 NaN 0 -1\n1 4 0 0", {"circulant": 5}, "row 1, column 2 holds nan"),
        ("0+5 1 -1 0\n3 0 0 -1", {"circulant": 5}, "would cancel"),
        (KINDS / "two_bases.h", {"circulant": 5}, "'low', 'high'"),
        (KINDS / "scaled_base.txt", {"circulant": 24, "scale_from": 48}, "shift of 72"),
        (KINDS / "scaled_base.txt", {"scale_from": 96}, "--circulant"),
        (KINDS / "address_table.txt", {"format": "dvb"}, "--length"),
        (KINDS / "address_table.txt", {"format": "dvb", "length": 1080}, "multiple of 360 over 1,375"),
        (KINDS / "right.txt", {"length": 40}, "42 bits"),
        (KINDS / "right.txt", {"format": "check-lists"}, "line 1.*twice"),
        (KINDS / "check_lists.txt", {"format": "pairs"}, "line 1: expected a row and a column"),
        ("1 2\n2 3\n1 2\n", {"format": "pairs"}, "line 3.*twice"),
        ("1 2\n2 99999999999\n", {"format": "pairs"}, "limits"),
        ("1 2 99999999999\n2 3 4\n", {"format": "check-lists"}, "limits"),
        ("1 8 l5 22\n2 9 16 23\n3 4 5 6\n", {"format": "check-lists"}, "line 1"),
        (",0,1\n", {"format": "dvb", "length": 360}, "--length"),
        ("{{7,2},{},{ },{}}", {"format": "pairs"}, "found 0 numbers"),
        ("NaN,3,4\n2,5,6\n1,2,7\n", {"format": "check-lists"}, "line 1"),
        ("1,3,4\n2,5,6\nn/a,2,7\n", {"format": "check-lists"}, "line 3"),
        (",3,4\n2,5,6\n1,2,7\n", {"format": "check-lists"}, "line 1.*empty"),
        ("1,3,4\n2,,6\n1,2,7\n", {"format": "check-lists"}, "line 2.*empty"),
        ((KINDS / "binary.pchk").read_bytes()[:-8], {}, "truncated"),
        (b"\x80P\0\0" + np.array([2, 3, -1, 4, 0], "<i4").tobytes(), {}, "byte 16"),
    ],
    ids=range(25),
)
def test_refusals(source, options, cause):
    assert re.search(cause, refusal(source, **options))


@pytest.mark.parametrize(
    "text", ["100    2    3    4\n1    2    30    4", "10  2  3  4\n  1  2 30  4\n  5  6  7  8"]
)
def test_uneven_spacing_alone_is_no_zero_block(text):
    assert np.array_equal(read(text, circulant=101)[0], expand(np.loadtxt(text.splitlines(), int), 101))


def test_commands_take_the_options(command):
    status, out, _ = command("convert", [KINDS / "punctured.qc"], "h.qc --punctured 0,5 --json")
    assert (status, json.loads(out)["punctured"]) == (0, 14)
    assert jl.read_code("h.qc").punctured == (*range(7), *range(35, 42))
    flags = "--epsilon 0.2 --frames 512 --json"
    listed = command("simulate", [KINDS / "pairs.txt"], "--format pairs --length 42", flags)
    assert listed[1] == command("simulate", [KINDS / "right.txt"], flags)[1] != ""
    for name in ("analyze", "simulate", "build --out h.alist"):
        assert (
            "no matrix called 'mid'"
            in command(name, [KINDS / "two_bases.h"], "--circulant 5 --variable mid")[2]
        )
        assert "shift of 72" in command(name, [KINDS / "scaled_base.txt"], "--circulant 4 --scale-from 48")[2]
        assert "does not go with --lambda" in command(name, "--lambda 3:1 --rho 6:1 --format pairs")[2]


@pytest.mark.parametrize(
    ("flags", "option"),
    [
        ("simulate h.alist --perspective node --epsilon 0.2 --frames 9", "--perspective"),
        (
            "simulate --lambda 3:1 --rho 6:1 --n 96 --orientation bits-first --epsilon 0.2 --frames 9",
            "--orientation",
        ),
        ("convert h.alist h.mtx --no-padding", "padding"),
    ],
)
def test_a_flag_with_no_effect_is_noted(command, flags, option):
    jl.write_code(RIGHT, "h.alist")
    status, _, err = command(flags)
    assert status == 0 and f"{option} has no effect" in err


def test_an_alist_without_padding(command):
    jl.write_code(h := random_matrix(np.random.default_rng(0)), "h.npz")
    assert command("convert h.npz h.alist --no-padding")[0] == 0
    assert Path("h.alist").read_text().split("\n", 4)[4] == lists(h.T, 1) + lists(h, 1)
    assert command("build --lambda 2:0.4,3:0.6 --rho 5:1 --n 60 --out b.alist --no-padding")[0] == 0
    assert "0" not in Path("b.alist").read_text().split()


@pytest.mark.parametrize("count", [3, 270, 280, 2000])
def test_matrix_market_lines_are_short(tmp_path, count):
    path = tmp_path / "h.mtx"
    jl.write_code(code := jl.Code(sparse.eye_array(3000), tuple(range(count))), path)
    text = path.read_text()
    assert max(map(len, text.splitlines())) <= 1024 and scipy.io.mmread(path, spmatrix=False).nnz == 3000
    assert jl.read_code(path).punctured == code.punctured
    one_line = "% punctured columns: " + " ".join(str(v + 1) for v in code.punctured) + "\n"
    path.write_text(re.sub(r"(?:% .*\n)+", one_line, text))
    assert jl.read_code(path).punctured == code.punctured


def test_matrix_market_with_continued_lines():
    assert jl.read_code(DATA / "continued.mtx").punctured == tuple(range(280))


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("coordinate integer general\n2 3 2\n1 1 1.5\n2 2 1", "line 3: '1 1 1.5'"),
        ("coordinate real general\n2 3 2\n1 1 1\n2 2 0,5", "line 4: '2 2 0,5'"),
        ("coordinate pattern general\n2 3 2\n1 1 0\n2 2 1", "line 3: '1 1 0'"),
        ("coordinate pattern general\n2 3 2\n1 1\n", "truncated"),
        ("coordinate pattern general\n2 3 2\n1 1\n2 4", "Line 4.*out of bounds"),
        ("coordinate pattern general\n2 3 2\n1 1\n1 1", "not binary"),
        ("array real symmetric\n2 2\n1\n0", "truncated"),
        ("array real general\n400000 400000\n1\n0", "truncated"),
        ("array real general\n0 0", "limits"),
    ],
)
def test_matrix_market_faults(rest, cause):
    assert re.search(cause, refusal("%%MatrixMarket matrix " + rest))


@pytest.mark.slow
def test_damaged_files_are_read_or_refused():
    rng = np.random.default_rng(0)
    pieces = [b"", b"0", b"7", b"-1", b" ", b"\n", b",", b"+", b"{", b"}", b"{}", b"NaN", b"\xff", b"9" * 12]
    options = [{}, {"circulant": 5}, {"circulant": 5, "variable": "low"}, {"circulant": 24, "scale_from": 96}]
    options += [{"format": "pairs"}, {"format": "check-lists"}, {"format": "dvb", "length": 1440}]
    for path in sorted(KINDS.iterdir()):
        for trial in range(350):
            data = path.read_bytes()
            for at in rng.integers(len(data), size=rng.integers(1, 4)):
                data = (
                    data[:at] + pieces[rng.integers(len(pieces))] + data[at + rng.choice([0, 1, 1, 9, 999]) :]
                )
            with contextlib.suppress(jl.InputError):
                matrix = read_saved(data, **options[trial % len(options)])[0].matrix
                assert set(matrix.data) <= {1}


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("padding", [0, 2])
def test_a_count_before_each_list_is_no_bit(first, padding):
    checks = [[0, 4, 7], [1, 5, 6, 7], [0, 6], [1, 2, 3, 4, 6]]
    lines = ([len(bits), *(bit + first for bit in bits), *[0] * padding] for bits in checks)
    matrix, notes = read("\n".join(" ".join(map(str, line)) for line in lines), format="check-lists")
    assert [np.flatnonzero(row).tolist() for row in matrix] == checks and "counts" in notes
