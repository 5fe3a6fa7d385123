"""`design` and `analyze` as a user runs them."""

import json
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.support import DATA, EXAMPLE_1_FLAGS, FEW_DEGREE_FLAGS, python

STORED = DATA / "design_v1.json"


def test_design_writes_what_it_prints_and_analyze_reads_it(command):
    status, out, _ = command("design", EXAMPLE_1_FLAGS, "--starts 4 --json --out d.json --plot d.png")
    design = json.loads(out)
    assert status == 0 and design == json.loads(Path("d.json").read_text())
    assert design["format_version"] == 3 and len(design["start_rates"]) == 4
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    analysis = json.loads(command("analyze d.json --json")[1])
    assert all(analysis[key] == design[key] for key in ("lambda", "rho", "probability", "waterfall", "floor"))


def test_tables(command):
    out = command("design", EXAMPLE_1_FLAGS, "--starts 4")[1]
    assert out.startswith("rate ") and all(
        text in out for text in ("fraction of nodes", "3,911", "0.411306", "4 of 4", "d rate / d n", "0.4738")
    )
    assert "0.429440, on the erasure channel" in command("analyze --lambda x^2 --rho x^5")[1]
    assert json.loads(command("analyze --lambda x^2 --rho x^5 --json")[1])["channel"] == "erasure"


def test_a_failed_figure_leaves_no_old_one_by_a_new_design(command, monkeypatch):
    Path("d.png").write_text("of another design")
    monkeypatch.setattr(jl, "plot_curve", lambda _: bytes(2**62))
    status, _, err = command("design", EXAMPLE_1_FLAGS, "--starts 4 --out d.json --plot d.png")
    assert status == 2 and "out of memory" in err and [path.name for path in Path().iterdir()] == ["d.json"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_format_1_opens_whole(tmp_path, encoding):
    (tmp_path / "d").write_bytes(STORED.read_text().replace("\n", "\r\n").encode(encoding))
    stored = jl.read_design(tmp_path / "d")
    assert stored.record == json.loads(STORED.read_text())
    assert (stored.n, stored.epsilon, stored.target, stored.s_min) == (5000, 0.5, 1e-4, 6)
    assert jl.rate(stored.ensemble) == pytest.approx(stored.record["rate"])


@pytest.mark.parametrize(
    "flags", ["--n 200 --epsilon 0.9 --target 1e-12 --starts 4", "--n 5000 --epsilon 0.5 --rate 0.6"]
)
def test_unmet_exits_1(command, flags):
    status, out, err = command("design", flags, FEW_DEGREE_FLAGS, "--json --out d.json")
    assert status == 1 and json.loads(out)["status"] == "unmet" and "lower" in err
    assert not Path("d.json").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--epsilon 1.5", "between 0 and 1"),
        ("--epsilon nan", "finite"),
        ("--target 0", "target"),
        ("--rate 0.4", "not both"),
        ("--n 12.5", "whole number"),
        ("--s-min 500", "--s-min must"),
        ("--starts 1e9", "starts"),
        ("--seed -1", "seed"),
        ("--max-var-degree 5000", "--max-var-degree must"),
        ("--max-var-degree 100 --s-min 60", "limit"),
        ("--var-degrees 1,2", "--var-degrees"),
        ("--check-degrees six", "cannot read"),
        ("--metric frame", "block, bit"),
        ("--out no/such/d.json", "does not exist"),
        ("--plot d.txt", ".png"),
        ("--bogus", "No such option"),
    ],
)
def test_bad_flags_get_one_line(command, flags, cause):
    status, out, err = command("design", EXAMPLE_1_FLAGS, flags)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:200], "not a whole design file"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "upgrade"),
        (lambda text: text.replace('"rho"', '"sigma"'), '"rho"'),
        (lambda text: text.replace('"13": 0.', '"13": -0.'), "negative"),
        (lambda text: text.replace('"n": 5000', '"n": "many"'), "n must"),
    ],
)
def test_broken_design_files(command, change, cause):
    Path("d.json").write_text(change(STORED.read_text()))
    status, _, err = command("analyze d.json")
    assert (status, err.count("\n")) == (2, 1) and cause in err


@pytest.mark.parametrize(
    "flags",
    [
        "--help",
        "--version",
        "design --help",
        f"design {EXAMPLE_1_FLAGS} --epsilon 2",
        "analyze --lambda 3:1 --rho 6:1 --n 96 --epsilon 2",
        f"sweep {EXAMPLE_1_FLAGS} --epsilon 2",
        "search --n 96 --epsilon 2 --rate 0.5 --max-var-degree 3 --max-check-degree 6 --out h.alist",
    ],
)
def test_help_and_refusals_import_nothing_heavy(flags, tmp_path):
    script = "import sys, jaxldpc.cli as c; c.run(sys.argv[1:])\n"
    script += "print({'jax', 'cvxpy', 'numba'} & set(sys.modules))"
    assert python("-c", script, *flags.split(), cwd=tmp_path).stdout.endswith("set()\n")
