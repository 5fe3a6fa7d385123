"""A file's name is text, in a legend and on a terminal."""

import json
from xml.etree import ElementTree

import matplotlib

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
