"""Whatever a file says is honoured, quoted in a warning, or refused with its true cause."""

import numpy as np
import pytest

import jaxldpc as jl
from tests.files.layouts import rows
from tests.files.test_options import expand, read, refusal
from tests.support import DATA

OTHERS = DATA / "inputs" / "others"
RIGHT = np.loadtxt(OTHERS / "right.txt", int)
PAIRS, YAML, GENERATOR = (
    (OTHERS / name).read_text()
    for name in ("pairs_with_puncturing.txt", "fec_core.txt", "generator_with_positions.alist")
)


def test_the_header_of_pairs_gives_their_puncturing(tmp_path):
    code = jl.read_code(OTHERS / "pairs_with_puncturing.txt", format="pairs", on_note=lambda note: None)
    assert np.array_equal(code.matrix.toarray(), RIGHT) and code.punctured == tuple(range(7, 14))
    assert set(read(PAIRS, format="pairs")[1]) == {"title", "from_zero"}
    assert read(PAIRS.replace("nc: 42", "nc: 44"), format="pairs")[0].shape == (21, 44)
    (tmp_path / "h").write_text("Puncture [1]: 3\n1 1\n1 2\n2 2\n2 3\n")
    assert jl.read_code(tmp_path / "h", format="pairs", on_note=lambda note: None).punctured == (2,)


@pytest.mark.parametrize("line", ["# punctured: 0 1", "Shortened by 7", "% the first block is PUNCTURED"])
def test_a_line_on_rate_matching_is_quoted_in_a_warning(tmp_path, line):
    (tmp_path / "h").write_text(f"{line}\n{rows(RIGHT)}")
    with pytest.warns(UserWarning, match=f"'{line}', which was not applied"):
        jl.read_code(tmp_path / "h")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (OTHERS / "labelled_rows.csv", {}, [[1, 1, 0, 0], [0, 0, 1, 1], [0, 1, 1, 0]]),
        ("c1,1,1,0\nc2,0,1,1\nsum,1,0,1\ntotal,2,2,2", {}, [[1, 1, 0], [0, 1, 1], [1, 0, 1]]),
        ("c1,1,1,0,0\nc2,0,0,1,1\nweight,1,1,1,1", {}, [[1, 1, 0, 0], [0, 0, 1, 1]]),
        ("1 1 0 1\n0 1 1 0\nTotal 1 2 1 1", {}, [[1, 1, 0, 1], [0, 1, 1, 0]]),
        ("x,y,flag,sum\n1,1,0,1\n0,1,1,0", {}, [[1, 1, 0, 1], [0, 1, 1, 0]]),
        ("degree 2,3,-1,0\nr2,0,4,1\nweight,2,1,2", {"circulant": 5}, expand([[3, -1, 0], [0, 4, 1]], 5)),
    ],
    ids=range(6),
)
def test_only_its_values_make_a_row_a_summary(text, options, expected):
    assert np.array_equal(read(text, **options)[0], expected)


def test_an_alist_of_more_checks_than_bits_comes_back_or_warns(tmp_path):
    with pytest.warns(UserWarning, match="transposed.*--orientation"):
        jl.read_code(OTHERS / "redundant_checks.alist")
    code = jl.read_code(OTHERS / "redundant_checks.alist", "bits-first")
    with pytest.warns(UserWarning, match="--orientation"):
        jl.write_code(code, tmp_path / "h.alist")
    assert (
        code.matrix.shape == (63, 42) and not (jl.read_code(tmp_path / "h.alist").matrix != code.matrix).nnz
    )


@pytest.mark.parametrize("line", ["# converted from MatrixMarket", "% MatrixMarket matrix, as an alist"])
def test_a_comment_may_name_another_format(tmp_path, line):
    jl.write_code(RIGHT, tmp_path / "h.alist")
    assert np.array_equal(read(f"{line}\n{(tmp_path / 'h.alist').read_text()}")[0], RIGHT)


def test_a_generator_with_the_positions_of_its_data():
    h, notes = read(GENERATOR, format="generator")
    g = read(GENERATOR.partition("#")[0])[0]
    assert h.shape == (6, 11) and not (g @ h.T % 2).any() and set(notes) == {"from_generator"}
    assert (
        "'0 1 2 3 9'" in read(GENERATOR.replace("0 1 2 3 4", "0 1 2 3 9"), format="generator")[1]["positions"]
    )


def test_the_yaml_of_fec_cores():
    assert np.array_equal(read(YAML)[0], RIGHT) and np.array_equal(read(YAML.upper(), circulant=7)[0], RIGHT)
    other = "down:\n  p: '2'\n  k: 2\n  n: 4\n  sm_array:\n  - row: 0\n    col: 1\n    shift: 1\n"
    assert np.array_equal(read(other + YAML, variable="uplink")[0], RIGHT)
    assert np.array_equal(read(other + YAML, variable="down")[0], expand([[-1, 1]], 2))
    assert "'down', 'uplink'): choose one with --variable" in refusal(other + YAML)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (PAIRS.removesuffix("20 38\n"), {"format": "pairs"}, "line 3: nnz disagrees with the pairs"),
        (PAIRS.replace(" 12 13\n", "\n", 1), {"format": "pairs"}, "line 4: puncture promises 7 columns"),
        ("weight 2,1,7,0,0\nc1,0,0,1,1\nc2,0,1,1,0", {}, "line 1"),
        (GENERATOR, {}, "If it is G, pass --format generator"),
        (YAML.replace("col: 5", "col: 6"), {}, "line 15: col must be a whole number from 0 to 5"),
        (YAML.partition("    - {row: 2")[0], {}, "nothing in row 2"),
        (YAML.replace("k: 21", "k: 20"), {}, "must divide"),
        (YAML.replace("  p: 7\n", ""), {}, 'no number "p"'),
        (YAML + YAML, {}, '"uplink" appears twice'),
        (YAML[:-5], {}, "not valid YAML"),
        ("0 0 0\n0 1 3", {"circulant": 10, "scale_from": 5}, "falls apart into 2 codes"),
    ],
    ids=range(11),
)
def test_a_refusal_names_the_cause(text, options, cause):
    assert cause in refusal(text, **options)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("address_struct.hh", "--format dvb"),
        ("cell_tables.m", "a second array"),
        ("text_cells.mat", "stored as text"),
        ("bit_masks.q", "no known layout"),
        ("numbered_rows.txt", "'check--weight--bits' is not a whole number"),
        ("flat_lists.c", "one flat list"),
    ],
)
def test_an_authors_own_layout_is_shown_the_way_round(name, cause):
    message = refusal(OTHERS / name)
    assert cause in message and "jl.Code(H)" in message and "truncated" not in message
