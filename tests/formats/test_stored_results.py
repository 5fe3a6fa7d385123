"""Design files and sweep tables, after an editor or a spreadsheet has saved them."""

import csv
import io
import json

import pytest

import jaxldpc as jl
from tests.support import DATA

JOURNAL = (DATA / "sweep_v1.jsonl").read_text()
ROWS = [json.loads(line) for line in JOURNAL.splitlines()]
CELLS = list(csv.reader((DATA / "sweep_v1.csv").read_text().splitlines()))
DESIGN = """{
"format_version": 1,
"n": 5000,
"metric": "bit",
"lambda": {"2": 0.4, "3": 0.6},
"rho": {"6": 1}
}"""


def table(cells=CELLS, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(cells)
    return text.getvalue()


def changed(column, change):
    j = CELLS[0].index(column)
    return [CELLS[0], *([*row[:j], change(row[j]), *row[j + 1 :]] for row in CELLS[1:])]


def stored(tmp_path, name, text, encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


SWEEPS = {
    "semicolons.csv": table(changed("rate", lambda cell: cell.replace(".", ",")), delimiter=";"),
    "quoted decimal commas.csv": table(changed("epsilon", lambda cell: cell.replace(".", ","))),
    "percent.csv": table(changed("epsilon", lambda cell: f"{float(cell):.0%}")),
    "grouped.csv": table(changed("n", lambda cell: f"{int(cell):,}")),
    "capitals.csv": table(
        [[name.upper().replace("_", " ") for name in CELLS[0]], *changed("status", str.upper)[1:]]
    ),
    "tabs.txt": table(delimiter="\t"),
    "framed.csv": table(
        [["Sweep: format_version 1"], [], *CELLS[:2], [""] * 19, *CELLS[2:], ["Saved today"]]
    ),
    "remarks.csv": table([[*CELLS[0], "Remark"], *([*row, "fine,\nreally"] for row in CELLS[1:])]),
    "framed.jsonl": "My sweep\n" + JOURNAL.replace("\n", "\r\n\r\n") + "Saved today\n",
    "capitals.jsonl": JOURNAL.replace('"epsilon"', '"Epsilon"').replace('"ok"', '"OK"'),
    "one list.jsonl": json.dumps(ROWS, indent=2),
    "torn and saved.jsonl": JOURNAL + '{"format_version": 1, "n": 10\n',
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", SWEEPS)
def test_a_saved_sweep_reads_the_same(tmp_path, name, encoding):
    rows = jl.read_sweep(stored(tmp_path, name, SWEEPS[name], encoding))
    assert [{key: row[key] for key in CELLS[0]} for row in rows] == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(changed("n", lambda _: "10.000"), delimiter=";"), "line 2: n is '10.000', which may be 10 or"),
        (table().replace(",0.4,", ",0,4,"), "line 2.*decimal commas"),
        (table(changed("rate", lambda _: "#VALUE!")), "line 2: rate must be a number"),
        (table([[*row, row[1]] for row in CELLS]), '"n" appears twice'),
    ],
    ids=range(4),
)
def test_an_ambiguous_sweep_names_the_cause(tmp_path, text, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.read_sweep(stored(tmp_path, "s.csv", text))


@pytest.mark.parametrize(
    "text",
    [
        DESIGN.upper(),
        "My design\n\n" + DESIGN,
        "// ours\n" + DESIGN.replace("1}\n", "1},  /* regular */\n"),
        DESIGN.replace('"n"', "“n”"),
        DESIGN.replace('"', "'"),
        DESIGN.replace("5000", '"5000"').replace("0.4", '"0,4"'),
    ],
    ids=range(6),
)
def test_an_edited_design_reads_the_same(tmp_path, text):
    design = jl.read_design(stored(tmp_path, "d.json", text))
    assert (design.n, design.metric) == (5000, "bit")
    assert design.ensemble.edge_degrees() == ({2: 0.4, 3: 0.6}, {6: 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DESIGN.replace("0.4", "0,4"), "line 5.*decimals with a point"),
        (DESIGN.replace('"n"', '"N": 7, "n"'), "twice"),
        (DESIGN + " " * 2**24, "limit of 16 MiB"),
    ],
    ids=range(3),
)
def test_a_faulty_design_names_the_cause(tmp_path, text, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.read_design(stored(tmp_path, "d.json", text))
