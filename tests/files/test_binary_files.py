"""NumPy's, MATLAB's and compressed files, and the limits that come before memory."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import re
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import jaxldpc as jl
from tests.files.layouts import alist, read_saved, rows
from tests.support import DATA

H = np.loadtxt(DATA / "inputs" / "right.txt", int)
MIB = 2**20


def saved(save, *arguments, **options):
    data = io.BytesIO()
    save(data, *arguments, **options)
    return data.getvalue()


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def npy_header(shape, descr="|i1"):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


FILES = {
    **{f"{dtype}.npy": saved(np.save, H.astype(dtype)) for dtype in ("bool", ">i4", "float16")},
    "fortran.npy": saved(np.save, np.asfortranarray(H)),
    "several.npz": saved(np.savez_compressed, G=H[:2], H=H, n=40),
    **{
        f"{form}.npz": saved(sparse.save_npz, sparse.coo_array(H).asformat(form))
        for form in ("coo", "csc", "bsr", "dia")
    },
    "dense.mat": saved(scipy.io.savemat, {"parity": H > 0, "n": 40, "name": "ours", "order": np.arange(40)}),
    "sparse.mat": saved(scipy.io.savemat, {"G": H[:2], "H": sparse.csc_array(H * 1.0)}),
    "compressed.mat": saved(scipy.io.savemat, {"H": sparse.csc_array(H > 0)}, do_compression=True),
    "version4.mat": saved(scipy.io.savemat, {"H": H * 1.0}, format="4"),
    "h.npy.gz": gzip.compress(saved(np.save, H)),
    "h.alist.bz2": bz2.compress(alist(H).encode()),
    "h.xz": lzma.compress(rows(H).encode("utf-16")),
    "h.zip": zipped({"h.txt": rows(H)}),
}


@pytest.mark.parametrize("name", FILES)
def test_whole_and_damaged(name):
    data, rng = FILES[name], np.random.default_rng(0)
    assert np.array_equal(read_saved(data, name)[0].matrix.toarray(), H)
    for at in rng.integers(len(data), size=60):
        try:
            read_saved(data[:at] + rng.bytes(1) + data[at + rng.choice([1, 1, 1, len(data)]) :], name)
        except jl.InputError as error:
            assert "\n" not in str(error)


def test_an_array_that_lacks_its_imaginary_part_does_not_crash_scipy():
    data = bytearray(saved(scipy.io.savemat, {"s": {"H": sparse.csc_array(H * 1.0), "c": H}}))
    data[data.index(struct.pack("<IIB", 6, 8, 5)) + 9] = 8  # the flags of the sparse array
    with pytest.raises(jl.InputError, match="damaged"):
        read_saved(bytes(data))


def oversized_mat():
    whole = saved(scipy.io.savemat, {"H": H})
    element = zlib.compress(struct.pack("<II", 14, 2**31) + whole[136:])
    return whole[:128] + struct.pack("<II", 15, len(element)) + element


def oversized_npz(form, name, shape):
    members = {"format.npy": saved(np.save, form), "shape.npy": saved(np.save, [50_000, 50_000])}
    return zipped(members | {name: npy_header(shape)})


REFUSED = {
    "pickled Python objects": saved(np.save, np.array([None])),
    "a pickle": pickle.dumps(H),
    "two dimensions": saved(np.save, H[0]),
    "not binary": saved(np.save, 2 * H),
    "several matrices.*'A', 'B'": saved(scipy.io.savemat, {"A": H, "B": H}),
    "several matrices.*'code.A', 'code.B'": saved(scipy.io.savemat, {"code": {"A": H, "B": H}}),
    "v7.3": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400),
    "workbook": zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}),
    "truncated": gzip.compress(rows(H).encode())[:-9],
    "600,000 bits.*limits": npy_header((2, 600_000)),
    "limit of 1024 MiB": zipped({"H.npy": npy_header((50_000, 50_000))}),
    "limit of 512 MiB": oversized_mat(),
    "30,000,000 ones": oversized_npz("csr", "data.npy", (30_000_000,)),
    "100,000,000 ones": oversized_npz("bsr", "data.npy", (1, 10_000, 10_000)),
    "arrays are over the limit": oversized_npz("dia", "data.npy", (50_000, 50_000)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_takes_no_memory(cause):
    def refuse():
        with pytest.raises(jl.InputError, match=cause):
            read_saved(REFUSED[cause], "file")

    assert peak(refuse) < 4 * MIB


def test_ones_are_counted_before_they_are_converted(monkeypatch, tmp_path):
    monkeypatch.setattr("jaxldpc.base.valid.MAX_EDGES", 1000)
    ones = np.ones((4000, 4000), np.int8)
    data = zipped({"H.npy": saved(np.save, ones)})

    def refuse():
        for work in (lambda: read_saved(data, "h.npz"), lambda: jl.write_code(ones, tmp_path / "h.npz")):
            with pytest.raises(jl.InputError, match="limit"):
                work()

    assert peak(refuse) < 2.5 * ones.nbytes  # the array and its mask; an entry would take 20 bytes


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_unpacked_size_is_limited(compress, monkeypatch):
    monkeypatch.setattr("jaxldpc.files.text.MAX_UNPACKED_BYTES", MIB)
    with pytest.raises(jl.InputError, match="limit of 1 MiB"):
        read_saved(compress(bytes(MIB + 1)))


def test_a_small_file_takes_little_memory():
    assert peak(lambda: jl.read_code(DATA / "inputs" / "right.txt")) < MIB


@pytest.mark.parametrize("suffix", [".mtx", ".alist"])
def test_memory_for_each_one(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("jaxldpc.files.tokens.BLOCK_BYTES", 2**14)
    matrix = sum(sparse.eye_array(10_000, 20_000, k=k, dtype=np.uint8) for k in range(0, 10_000, 1000))
    jl.write_code(matrix, tmp_path / f"h{suffix}")
    assert peak(lambda: jl.read_code(tmp_path / f"h{suffix}")) < 120 * matrix.nnz
    assert not (jl.read_code(tmp_path / f"h{suffix}").matrix != matrix).nnz


@pytest.mark.parametrize("block", [8, 9, 31])
def test_lines_that_span_blocks(monkeypatch, block):
    monkeypatch.setattr("jaxldpc.files.tokens.BLOCK_BYTES", block)
    assert np.array_equal(read_saved(alist(H))[0].matrix.toarray(), H)
    with pytest.raises(jl.InputError, match="line 5: it lists"):
        read_saved(alist(H).replace(first := "\n".join(alist(H).split("\n")[:5]), first + " 1"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on address space is Linux's")
def test_convert_under_a_memory_cap(tmp_path):
    def convert(source, gib):
        script = f'ulimit -v {gib * MIB}; exec "$0" -m jaxldpc convert "$1" "$2"'
        arguments = ["sh", "-c", script, sys.executable, source, tmp_path / "h.mtx"]
        environment = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
        return subprocess.run(arguments, capture_output=True, text=True, env=environment, timeout=120)

    assert convert(DATA / "inputs" / "sparse.mat", 1).returncode == 0
    (tmp_path / "ones.npz").write_bytes(saved(np.savez_compressed, np.ones((15_000, 15_000), bool)))
    (tmp_path / "spaces.gz").write_bytes(gzip.compress(b" " * MIB) * 3000)
    for name in ("ones.npz", "spaces.gz"):
        refused = convert(tmp_path / name, 2)
        assert refused.returncode == 2 and re.search("limit of|outside the limits", refused.stderr)
