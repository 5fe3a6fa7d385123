"""An export, as C, Icarus Verilog, Yosys, Verilator and Octave read it."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import jaxldpc as jl
from jaxldpc.base import files, valid
from tests.codes.mothers import of_blocks, standard_like
from tests.support import plain_digest

HERE = Path(__file__).parent
RNG = np.random.default_rng(5)
PLAIN, PUNCTURED = standard_like(RNG, 27, 6), standard_like(RNG, 20, 4, 4)
SUMS = of_blocks(
    {(0, 0): [1, 7], (1, 0): [4], (0, 1): [2], (1, 1): [0, 9], (0, 2): [0, 5], (1, 2): [11]}
    | {(0, 3): [3], (1, 3): [8]},
    (2, 4),
    16,
)
IRREGULAR = np.hstack([RNG.random((12, 22)) < 0.25, np.ones((12, 2))]).astype(int)[[*range(12), 0]]
"""Not quasi-cyclic, with a redundant check, and with its last two columns equal."""
STAIRCASE = np.hstack([RNG.random((50, 50)) < 0.08, np.eye(50) + np.eye(50, k=-1)]).astype(int)
"""Its ones fill more than one page of a SystemVerilog table."""
CASES = {
    "plain": (PLAIN, {"ebn0": 3.0, "iterations": 5}, {"encodable"}),
    "punctured": (PUNCTURED, {"ebn0": 3.0, "iterations": 8, "count": "information"}, {"encodable"}),
    "sums": (
        SUMS,
        {"esn0": 6.0, "channel": "16qam", "decoder": jl.Decoder("min-sum", 6, scale=0.7, bits=8)},
        {"encodable", "sums_of_circulants"},
    ),
    "irregular": (
        jl.Code(IRREGULAR, (3, 9, 10)),
        {"sigma": 0.6, "count": "information", "decoder": jl.Decoder("min-sum", 20, "flooding", bits=5)},
        {"not_quasi_cyclic", "information_bits", "not_encodable"},
    ),
    "staircase": (
        STAIRCASE,
        {
            "crossover": 0.01,
            "decoder": jl.Decoder("min-sum", scale=[0.5, 0.8125, 1], offset=[2, 0, 1], bits=3, step=1),
        },
        {"encodable", "not_quasi_cyclic"},
    ),
}
STRUCTURE = {"sums_of_circulants", "not_quasi_cyclic", "information_bits", "not_encodable"}


def run(folder, tool, *arguments):
    """JAXLDPC_TEST_TOOLS names the tools whose absence is a failure."""
    if not shutil.which(tool) and str(tool) not in os.environ.get("JAXLDPC_TEST_TOOLS", "").split():
        pytest.skip(f"needs {tool}")
    done = subprocess.run([tool, *arguments], cwd=folder, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def values(result, part, bits=None):
    """A row for each frame. With ``bits`` they are signed."""
    text = (result.files[0].parent / f"{result.name}_{part}.hex").read_text()
    words = np.array([int(line, 16) for line in text.split()]).reshape(result.frames, -1)
    return words - (words >> bits - 1 << bits) if bits else words


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    code, options, structure = CASES[request.param]
    folder = tmp_path_factory.mktemp("export")
    result = jl.export(code, folder, **options, frames=16)
    found = {note.code for note in result.notes} & STRUCTURE
    assert found | ({"encodable"} if result.encodable else set()) == structure
    return sparse.csr_array(code.matrix if isinstance(code, jl.Code) else code), folder, result


def test_c_from_the_description_reproduces_every_vector(case):
    _, folder, result = case
    for compiler, language in (("gcc", "c"), ("g++", "c++")):
        strict = "-Wall", "-Wextra", "-pedantic", "-Werror"
        run(folder, compiler, *strict, "-x", language, "-c", "ldpc_code.h", "-o", "header.o")
    run(folder, "gcc", "-Wall", "-Werror", "-I.", HERE / "reference.c", "-o", "reference")
    printed = run(folder, folder / "reference", *["information"] * (result.count == "information"))
    assert printed == f"16 frames, {result.failures} failures, 0 differences\n"
    assert 4 <= result.failures < 16 and 0.4 < values(result, "data").mean() < 0.6


def test_icarus_loads_the_package_and_the_vectors(case):
    _, folder, result = case
    defines = ["-DHAS_BASE"] * ("int base(" in (folder / "ldpc_code_pkg.sv").read_text())
    run(folder, "iverilog", "-g2012", *defines, "-o", "bench", "ldpc_code_pkg.sv", HERE / "bench.sv")
    total = values(result, "inputs", result.decoder.bits).sum()
    offset = round(np.ravel(result.decoder.offset)[-1] / result.decoder.step)
    assert run(folder, "vvp", "bench") == f"0 faults, input sum {total}, offset {offset}\n"


def test_yosys_and_verilator_read_the_package(case):
    matrix, folder, result = case
    z, has_base = result.circulant or 1, "int base(" in (folder / "ldpc_code_pkg.sv").read_text()
    sources = ["-DHAS_BASE"] * has_base + ["ldpc_code_pkg.sv", shutil.copy(HERE / "tables.sv", folder)]
    run(folder, "verilator", "--lint-only", "-Wall", *sources)
    tops = matrix.toarray()[::z]
    columns, shifts = np.divmod(tops.nonzero()[1], z)
    e = shifts.size - 2
    printed = run(folder, "yosys", "-p", f"read_verilog -sv {' '.join(sources)}; proc; eval -set e {e}")
    found = {name: int(value) for name, value in re.findall(r"Eval result: .(\w+) = (\d+)\.", printed)}
    assert found == {
        "column": columns[e],
        "shift": shifts[e],
        "last_shift": shifts[-1],
        "zero_blocks": tops.size // z - shifts.size if has_base else 0,
    }


def test_failures_are_found_from_the_cleanest_channel(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxldpc.decoding.vectors._MOST_TRIES", 32)
    clean, failing = jl.export(SUMS, tmp_path, crossover=5e-324, iterations=2, frames=2).groups[1:]
    assert (clean["failures"], failing["failures"]) == (0, 1) and 1e-4 < failing["crossover"] < 0.1


@pytest.mark.slow
def test_octave_runs_the_script(case, tmp_path):
    matrix, folder, result = case
    script = f"addpath('{folder}'); ldpc_code; H = double(full(ldpc.H)); beliefs = ldpc.beliefs;"
    run(tmp_path, "octave-cli", "--eval", script + "save -ascii H H; save -ascii beliefs beliefs")
    assert np.array_equal(np.loadtxt(tmp_path / "H"), matrix.toarray())
    assert np.array_equal(
        np.loadtxt(tmp_path / "beliefs").T, values(result, "beliefs", result.decoder.bits + 2)
    )


def test_each_frame_has_the_level_that_its_group_says(tmp_path):
    result = jl.export(
        PUNCTURED, tmp_path, ebn0=9.0, decoder=jl.Decoder("min-sum", 9, bits=8, step=1), frames=64
    )
    plain, *failing = result.groups
    assert (plain["frames"], plain["tried"], plain["ebn0"]) == (48, None, 9.0)
    assert plain["sigma"] == pytest.approx((2 * 120 / 240 * 10**0.9) ** -0.5)
    assert failing[0]["ebn0"] == 9.0 and failing[-1]["ebn0"] < 9.0
    assert "failures_elsewhere" in [note.code for note in result.notes]
    ratios = (values(result, "inputs", 8) * (1 - 2 * values(result, "codewords")))[:, 40:]
    failed, first, page = values(result, "failed"), 0, result.files[0].read_text()
    for group in filter(lambda group: group["frames"], result.groups):
        rows = slice(first, first := first + group["frames"])
        assert ratios[rows].mean() == pytest.approx(2 / group["sigma"] ** 2, rel=0.1)
        assert failed[rows].sum() == group["failures"] == (group["frames"] if group["tried"] else 0)
        assert f"{first - 1} | Eb/N0 {group['ebn0']:.2f} dB" in page
    assert first == 64


def test_notes_when_all_frames_fail_or_none(tmp_path):
    for level, frames, code in ((-5.0, 8, "no_success"), (9.0, 1, "no_failure")):
        result = jl.export(PLAIN, tmp_path / code, ebn0=level, iterations=3, frames=frames)
        assert code in [note.code for note in result.notes] and len(values(result, "failed")) == frames


def test_the_command_and_an_existing_folder(command):
    jl.write_code(PUNCTURED, "5G like.v2.qc")
    line = ["export", ["5G like.v2.qc"], "--ebn0 1 --out out --iterations 4 --bits 5 --offset 1 --json"]
    status, printed, _ = command(*line)
    record = json.loads(printed)
    assert status == 0 and record["name"] == "ldpc_5g_like_v2"
    assert (record["n"], record["k"], record["sent"], record["circulant"]) == (280, 120, 240, 20)
    assert jl.Decoder(**record["decoder_settings"]) == jl.Decoder("offset-min-sum", 4, offset=1, bits=5)
    assert sorted(record["files"]) == sorted(map(str, Path("out").iterdir()))

    Path("out/own.txt").write_text("mine")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert command(*line)[:2] == (0, printed)
    status, _, message = command(*line, "--seed 1")
    assert status == 2 and "nothing was written" in message
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out out", "give the level"),
        ("--out out --ebn0 2 --decoder offset-min-sum", "floating point"),
        ("--out out --ebn0 2 --decoder sum-product", "floating point"),
        ("--out out --ebn0 2 --decoder peeling", "decoder must be one of"),
        ("--out out --ebn0 2 --channel bsc", "no level of the bsc"),
        ("--out out --ebn0 2 --frames 1e9", "from 1 to 51,781"),
        ("--out out --ebn0 2 --count some", "count must be"),
        ("--out h.qc --ebn0 2", "no folder"),
        ("--out a/b --ebn0 2", "does not exist"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(command, flags, cause):
    jl.write_code(PLAIN, "h.qc")
    status, _, message = command("export h.qc", flags)
    assert status == 2 and cause in message and list(Path().iterdir()) == [Path("h.qc")]


def test_too_large_a_matrix_and_a_full_disk_leave_nothing(tmp_path, monkeypatch):
    def full(file):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(files, "_settle", full)
    with pytest.raises(jl.InputError, match="no space left"):
        jl.export(PLAIN, tmp_path / "out", ebn0=1.0)
    monkeypatch.setattr(valid, "MAX_EXPORTED_CIRCULANTS", 30)
    with pytest.raises(jl.InputError, match="31 circulants of size 27"):
        jl.export(PLAIN, tmp_path / "out", ebn0=1.0)
    assert not list(tmp_path.iterdir())


def test_any_name_gives_an_identifier(tmp_path):
    names = ["LDPC-a b", "ldpc", "码", "end", "9" * 99]
    exports = (jl.export(SUMS, tmp_path, ebn0=1.0, frames=1, name=name) for name in names)
    assert [export.name for export in exports] == [
        "ldpc_a_b",
        "ldpc_ldpc",
        "ldpc_code",
        "ldpc_end",
        "ldpc_" + "9" * 40,
    ]


def test_a_note_says_when_the_search_was_for_another_decoder(command):
    code, decoder = jl.build(jl.Ensemble.regular(3, 6), 96).code, jl.Decoder("offset-min-sum", 4, bits=6)
    jl.write_code(code, "h.alist")
    report = {
        "format_version": 3,
        "ebn0": 3,
        "digest": plain_digest(jl.read_code("h.alist")),
        "decoder_settings": decoder.settings(),
    }
    Path("h.report.json").write_text(json.dumps(report))
    for iterations, is_noted in (4, False), (7, True):
        printed = command(f"export h.alist --ebn0 3 --iterations {iterations} --out to{iterations} --json")[1]
        notes = {note["code"]: note["message"] for note in json.loads(printed)["notes"]}
        assert notes.get("other_decoder", "").endswith(": iterations 4.") == is_noted


def test_of_two_exports_at_once_the_second_is_refused(tmp_path, monkeypatch):
    write = files.replace_together

    def after_another(contents):
        monkeypatch.undo()
        with pytest.raises(jl.InputError, match="another export is writing"):
            jl.export(PLAIN, tmp_path, ebn0=1.0, frames=2)
        write(contents)

    monkeypatch.setattr(files, "replace_together", after_another)
    assert sorted(jl.export(PLAIN, tmp_path, ebn0=1.0, frames=1).files) == sorted(tmp_path.iterdir())
