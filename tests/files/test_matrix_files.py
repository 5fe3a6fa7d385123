"""Matrix files: round trips, the forms in circulation, refusals and fuzzing."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from tests.files.layouts import read_saved

SUFFIXES = (".alist", ".mtx", ".npz", ".csv", ".tsv", ".txt")
H = np.array([[1, 1, 0, 1, 0, 0, 0], [0, 1, 1, 0, 1, 0, 0], [1, 0, 1, 1, 0, 0, 1]])
HEAD, DEGREES = "7 3\n2 4\n", "2 2 2 2 1 0 1\n3 3 4\n"
BITS, CHECKS = "1 3\n1 2\n2 3\n1 3\n2\n\n3\n", "1 2 4\n2 3 5\n1 3 4 7\n"
PADDED_BITS, PADDED_CHECKS = "1 3\n1 2\n2 3\n1 3\n2 0\n0 0\n3 0\n", "1 2 4 0\n2 3 5 0\n1 3 4 7\n"
ALIST = HEAD + DEGREES + PADDED_BITS + PADDED_CHECKS
QC = "3 2 5\n\n0 7 -1\n1 -1 4\n\n1 1 0\n"
TABLE = "".join(",".join(map(str, row)) + "\n" for row in H)


def read(text, name="file", **options):
    return read_saved(text, name, **options)[0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trips(tmp_path, suffix):
    rng = np.random.default_rng(0)
    for _ in range(60):
        n = rng.integers(1, 12)
        matrix = rng.random((rng.integers(1, n + 1), n)) < rng.random()
        jl.write_code(matrix, tmp_path / f"h{suffix}")
        data = (tmp_path / f"h{suffix}").read_bytes()
        assert np.array_equal(read(data, f"h{suffix}").matrix.toarray(), matrix), data


def test_alist_is_written_padded(tmp_path):
    jl.write_code(H, tmp_path / "h.alist")
    assert (tmp_path / "h.alist").read_text() == ALIST


def test_quasi_cyclic_and_puncturing(tmp_path):
    code = read(QC)
    assert np.array_equal(code.matrix.toarray()[:5, 5:10], np.roll(np.eye(5), 2, axis=1))
    assert code.punctured == tuple(range(10, 15))
    for suffix in (".qc", ".mtx", ".npz"):
        jl.write_code(code, tmp_path / f"h{suffix}")
        again = jl.read_code(tmp_path / f"h{suffix}")
        assert again.punctured == code.punctured and not (again.matrix != code.matrix).nnz
    assert sparse.load_npz(tmp_path / "h.npz").shape == (10, 15)
    with pytest.warns(UserWarning, match="punctured"):
        jl.write_code(code, tmp_path / "h.alist")
    with pytest.raises(jl.InputError, match="not quasi-cyclic"):
        jl.write_code(H, tmp_path / "h.qc")
    assert jl.read_code(tmp_path / "h.qc").punctured == code.punctured


FORMS = [
    HEAD + DEGREES + BITS + CHECKS,
    HEAD + DEGREES + PADDED_BITS + CHECKS,
    HEAD + DEGREES + BITS,
    HEAD + BITS,
    HEAD + PADDED_BITS,
    "# a code\n" + HEAD + "# degrees\n" + DEGREES + "\n# lists\n" + BITS.replace("1 3", "3 1") + CHECKS,
    "My code, 2024\n" + ALIST,
    ALIST.replace("\n", " "),
    ALIST.replace(" ", "\t").replace("\n", " \n\n"),
    ALIST.replace(" ", ";").replace("\n", ";;\n"),
    "3 7\n4 2\n3 3 4\n2 2 2 2 1 0 1\n" + CHECKS + BITS,
    TABLE,
    TABLE.replace(",", ""),
    TABLE.replace(",", "   ").replace("1", "1.0000000e+00"),
    "sep=;\n" + TABLE.replace(",", ";").replace("1", "1,0") + ";;;\n",
    "a,b,c,d,e,f,g\n" + TABLE.replace("1", "TRUE").replace("0", "FALSE"),
    ",0,1,2,3,4,5,6\n" + "".join(f"{i},{line}\n" for i, line in enumerate(TABLE.split())),
    "H = [" + TABLE.replace(",", " ").replace("\n", ";\n") + "];\n",
    str(H),
    "H = np." + repr(H),
    f"```\n{TABLE}```\n",
    "%%MatrixMarket matrix array real general\n% note\n3 7\n" + "".join(f"{v}.0\n" for v in H.T.ravel()),
    "%%MatrixMarket matrix coordinate pattern general\n3 7 10\n"
    + "".join(f"{r} {c}\n" for r, c in np.argwhere(H) + 1),
]


@pytest.mark.parametrize("text", FORMS, ids=range(len(FORMS)))
def test_forms_in_circulation(text):
    saved = [text.replace("\n", "\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le")]
    for data in (text, text.rstrip("\n"), text.replace("\n", "\r"), text.replace(" ", "\xa0"), *saved):
        assert np.array_equal(read(data).matrix.toarray(), H)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    ("title", "zero_block"), [("λ and ρ of x²", "−1"), ("Größe: x²", "–"), ("Our code", "−1")]
)
def test_short_files_in_each_encoding(encoding, title, zero_block):
    text = f"{title}\n3 {zero_block} 0\n1 4 {zero_block}\n"
    if encoding == "cp1252":
        text = text.replace("−", "-").replace("λ and ρ", "Ours")
    code, notes = read_saved(text.encode(encoding), circulant=5)
    assert (
        text.partition("\n")[0] in notes["title"]
        and not (code.matrix != read("3 -1 0\n1 4 -1", circulant=5).matrix).nnz
    )


def test_orientation():
    assert read(FORMS[10]).transposed and not read(ALIST).transposed
    assert read(FORMS[10], orientation="bits-first").matrix.shape == (7, 3)
    assert read(ALIST, orientation="checks-first").matrix.shape == (7, 3)


def absurd_npz():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive, archive.open("H.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)}
        )
    return data.getvalue()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ALIST[:-9], r"line \d+: the alist is truncated"),
        (ALIST[:14], "line 3: the alist is truncated"),
        (ALIST.replace("1 2\n2 3", "1 9\n2 3"), "line 6: index 9 is out of the range"),
        (ALIST.replace("1 2 4 0", "1 2 5 0"), "line 12: the halves disagree"),
        (ALIST.replace("1 2\n2 3", "1 1\n2 3"), "line 6: index 1 is listed twice"),
        (ALIST.replace("1 2\n2 3", "1\n2 3"), "line 6: it lists 1"),
        (ALIST.replace("1 2\n2 3", "1 x\n2 3"), "line 6: 'x'"),
        (ALIST.replace("7 3", "7 3 64"), "non-binary"),
        ("2 1\n1 2\n1 1\n2\n1 5\n1 7\n1 5 2 7\n", "non-binary"),
        ("99999999999 5\n3 6\n1 2\n", "limits"),
        ("3 2 999999999\n0 0 0\n0 0 0\n", "limits"),
        ("%%MatrixMarket matrix coordinate pattern general\n5 5 99999999999\n", "limits"),
        (absurd_npz(), "limit"),
        (QC[:15], "line 4.*truncated"),
        (TABLE.replace("0,1,1", "0,2,1"), "line 2: cell 2"),
        (TABLE[:-3], "line 3: it has 6 cells"),
        *((cell + TABLE[1:], f"line 1: cell 1 is '{cell}") for cell in ("NaN", "n/a", "#DIV/0!", "about 1")),
        (TABLE[1:], "line 2: it starts with a value"),
        ("", "no numbers"),
    ],
    ids=range(22),
)
def test_refusals(text, cause):
    with pytest.raises(jl.InputError, match=cause):
        read(text)


@pytest.mark.slow
def test_fuzzed_files_read_or_are_refused(tmp_path):
    rng = np.random.default_rng(0)
    jl.write_code(H, tmp_path / "h.npz")
    seeds = [text.encode() for text in (ALIST, QC, *FORMS)] + [(tmp_path / "h.npz").read_bytes()]
    pieces = [
        b"",
        b"0",
        b"1",
        b"7",
        b"-1",
        b" ",
        b"\n",
        b",",
        b"e",
        b"#",
        b"\xff",
        b"\0",
        b"9" * 25,
        b"nan",
        b"1e400",
    ]
    for trial in range(6000):
        data = seeds[trial % len(seeds)]
        for at in rng.integers(len(data), size=rng.integers(1, 3)):
            data = data[:at] + pieces[rng.integers(len(pieces))] + data[at + rng.choice([0, 1, 1, 9, 999]) :]
        try:
            matrix = read(data).matrix
        except jl.InputError as error:
            assert "\n" not in str(error)
            continue
        assert set(matrix.data) <= {1}
        if trial % len(seeds) == 0 and matrix.shape == H.shape:  # an alist says everything twice
            assert np.array_equal(matrix.toarray(), H), data


def test_convert_command(command):
    Path("h").write_text(FORMS[10])
    status, out, err = command("convert h h.mtx --json")
    assert status == 0 and json.loads(out)["k"] == 4 and "transposed" in err
    assert np.array_equal(jl.read_code("h.mtx").matrix.toarray(), H)
    assert command("convert h h.xyz")[0] == command("convert missing h.csv")[0] == 2
