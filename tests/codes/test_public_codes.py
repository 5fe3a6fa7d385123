"""Other people's matrices, from the folder JAXLDPC_TEST_CODES. They are not part of the project."""

import csv
import hashlib
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl

FOLDER = Path(os.environ.get("JAXLDPC_TEST_CODES", "")).absolute()
pytestmark = pytest.mark.skipif(not (FOLDER / "SOURCES.tsv").exists(), reason="JAXLDPC_TEST_CODES is not set")
UNMEASURED = {
    "AR4JA_4096_8192.qc": (10240, 6144, 6144),
    "tanner.qc": (155, 93, 91),
    "Alist_N155_M93.txt": (155, 93, 91),
    "NR_1040_2080.qc": (2288, 1248, 1248),
    "WIFI_972_1944.qc": (1944, 972, 972),
}
QCCSC = "block_4096_proto_2x4_12131025.qccsc.json"
NOT_MATRICES = {
    "5G_bg2.csv": "base matrix",
    "NR_2_6_52.txt": "base matrix",
    "wifi_648_12": "base matrix",
    "wifi_1944_12": "base matrix",
    "ar4ja_n_0_rate_1_2": "protograph",
    "ar4ja_n_0_rate_1_2_sparse": "protograph",
}


@pytest.mark.parametrize(("name", "kind"), NOT_MATRICES.items())
def test_base_matrices_and_protographs_are_named(name, kind):
    with pytest.raises(jl.InputError, match=kind):
        jl.read_code(FOLDER / name)


def read(name, **options):
    return jl.read_code(FOLDER / name, on_note=lambda note: None, **options)


def test_base_matrices():
    assert not (read("wifi_1944_12", circulant=81).matrix != read("WIFI_972_1944.qc").matrix).nnz
    short = read("wifi_648_12", circulant=27).matrix
    assert (short.shape, short.nnz) == ((324, 648), 88 * 27)
    plain, table = read("NR_2_6_52.txt", circulant=52, punctured=[0, 1]), read("5G_bg2.csv", circulant=52)
    assert (plain.matrix.shape, plain.matrix.nnz) == ((2184, 2704), 10_244)
    assert not (plain.matrix != table.matrix).nnz and plain.punctured == table.punctured == tuple(range(104))
    core = read("5G_bg2.csv", circulant=104).matrix[:1248, :2288]
    assert not (core != read("NR_1040_2080.qc").matrix).nnz


def test_compressed_shifts_give_the_authors_alist():
    matrix = read(QCCSC).matrix
    assert (matrix.shape, matrix.nnz) == ((2048, 4096), 15_360)
    sides = [[np.sort(row) + 1 for row in side.tolil().rows] for side in (matrix.T, matrix)]
    degrees = [[len(row) for row in side] for side in sides]
    lines = [matrix.shape[::-1], map(max, degrees), *degrees, *sides[0], *sides[1]]
    alist = "".join(" ".join(map(str, line)) + "\n" for line in lines)
    assert hashlib.sha256(alist.encode()).hexdigest().startswith("1fbeda66")


@pytest.mark.parametrize("name", ["ar4ja_n_0_rate_1_2", "ar4ja_n_0_rate_1_2_sparse"])
def test_protographs(name):
    e = jl.read_protograph(FOLDER / name)
    assert e.protograph().tolist() == [[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 0, 2, 1]]
    assert e.punctured == (4,) and jl.rate(e) == 0.5


def test_sizes_and_ranks(command):
    def converted(name):
        return json.loads(command("convert", [FOLDER / name], "h.npz --json")[1])

    for row in csv.DictReader((FOLDER / "SOURCES.tsv").read_text().splitlines(), delimiter="\t"):
        if row["file"] in (*NOT_MATRICES, QCCSC):
            continue
        facts = converted(row["file"])
        n, checks, rank = facts["n"], facts["checks"], facts["rank"]
        if row["measured"]:
            *sides, edges, measured = map(int, re.findall(r"\d+", row["measured"].replace("gf2", ""))[:4])
            assert (n, checks, rank) == (max(sides), min(sides), measured)
            assert read(row["file"]).matrix.nnz == edges
        else:
            assert (n, checks, rank) == UNMEASURED[row["file"]]
    ar4ja = converted("AR4JA_4096_8192.qc")
    assert ar4ja["k"] / (ar4ja["n"] - ar4ja["punctured"]) == 0.5
    assert not (
        jl.read_code(FOLDER / "tanner.qc").matrix != jl.read_code(FOLDER / "Alist_N155_M93.txt").matrix
    ).nnz


@pytest.mark.parametrize(
    ("name", "epsilon", "failures", "frames"),
    [
        ("Peeling_PureIRA_2400_3000.alist", 0.16, 432174, 1024000),
        ("Peeling_PureIRA_2400_3000.alist", 0.15, 61907, 1024000),
        ("Peeling_PureIRA_2400_3000.alist", 0.14, 3298, 2048000),
        ("Peeling_PureIRA_2400_3000.alist", 0.13, 350, 51200000),
        ("MACKAY_504_1008.alist", 0.38, 12646, 2048000),
        ("WIMAX_288_576.alist", 0.34, 911, 20480000),
        ("CCSDS_64_128.alist", 0.20, 4056, 51200000),
    ],
)
@pytest.mark.slow
def test_erasure_rates(name, epsilon, failures, frames):
    point = jl.simulate(jl.read_code(FOLDER / name), epsilon, frames=frames // 4).points[0]
    assert point.probability == pytest.approx(failures / frames, rel=3.5 * (5 / failures) ** 0.5)
