"""What people read: the order of the answers, tables at any width, and files' names as plain text."""

import json
import re
from xml.etree import ElementTree

import matplotlib
import pytest

import jaxldpc as jl

H = [[1, 1, 0], [0, 1, 1]]
NAMES = ["_under.csv", r"a$\frac{a}$.csv", "e\x1b[31m.csv", "[bold]:smile:.csv"]
SHOWN = [name.replace("\x1b", r"\x1b") for name in NAMES]


def test_odd_names_reach_the_legend_the_tables_and_the_progress_bar(command, monkeypatch):
    for name in NAMES:
        jl.write_code(H, name)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        status, out, err = command("simulate", NAMES, "--epsilon 0.3 --frames 9 --plot", ["\x1b.svg"])
    assert status == 0 and set(SHOWN) <= set(ElementTree.parse("\x1b.svg").getroot().itertext())
    assert all(name in out for name in SHOWN) and "\x1b" not in out + err + command("analyze \x1b.qc")[2]
    monkeypatch.setenv("FORCE_COLOR", "1")
    _, out, err = command("simulate", NAMES, "--epsilon 0.3 --frames 9 --json")
    assert [each["file"] for each in json.loads(out)["simulations"]] == NAMES and "[bold]:smile:" in err


@pytest.mark.parametrize(
    "flags",
    [
        "--epsilon 0.2,0.4 --frames 20000",
        "--ebn0 1.125,4.375 --frames 2000",
        "--crossover 0.0125,0.05 --frames 2000",
        "--esn0 -1.5,0.5 --sent 64,80,96 --harq --frames 2000",
        "--channel awgn --target 0.1 --failures 20",
    ],
)
def test_a_narrow_terminal_gets_every_number_whole(command, monkeypatch, flags):
    jl.write_code(jl.build(jl.Ensemble.regular(3, 6), 96).code, "h.alist")
    cell = re.compile(r"\S+ \[\S+, \S+\]|\S*\d\S*")
    monkeypatch.delenv("COLUMNS", raising=False)
    status, piped, _ = command("simulate h.alist", flags)
    assert status == 0 and "efficiency" not in piped
    for width in (80, 50):
        monkeypatch.setenv("COLUMNS", str(width))
        out = command("simulate h.alist", flags)[1]
        assert max(map(len, out.splitlines())) <= width and set(cell.findall(out)) == set(cell.findall(piped))


@pytest.mark.parametrize(
    ("flags", "first"),
    [
        ("--lambda 3:1 --rho 6:1", "threshold"),
        ("--lambda 3:1 --rho 6:1 --n 1024 --epsilon 0.36", "predicted block failure probability"),
        ("h.alist", "size"),
    ],
)
def test_analyze_gives_the_answer_first_and_the_degrees_last(command, flags, first):
    jl.write_code(jl.build(jl.Ensemble.regular(3, 6), 96).code, "h.alist")
    parts = command("analyze", flags)[1].strip().split("\n\n")
    assert parts[0].startswith(first) and "fraction of edges" in parts[-1]
