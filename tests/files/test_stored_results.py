"""Design files and sweep tables, after an editor or a spreadsheet has saved them."""

import csv
import io
import json
import re

import pytest

import jaxldpc as jl
from tests.support import DATA, plain_digest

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
    "all capitals.jsonl": re.sub(r'"\w+"|null', lambda word: word[0].upper(), JOURNAL),
    "quoted.jsonl": re.sub(r"(?<=: )(\d[-+.e\d]*)(?=[,}])", r'"\1"', JOURNAL),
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
    "stored_keys", [{}, {"circulant": 1, "puncture": False, "max_edges": None, "count": "all"}]
)
def test_a_sweep_resumes_whether_or_not_it_lists_its_defaults(tmp_path, stored_keys):
    row = ROWS[0] | {"settings": ROWS[0]["settings"] | stored_keys}
    options = {key: row[key] for key in ("n", "epsilon", "target")} | ROWS[0]["settings"]
    assert jl.sweep(**options, out=stored(tmp_path, "s.jsonl", json.dumps(row) + "\n")) == [row]
    row["settings"]["max_edges"] = 50
    with pytest.raises(jl.InputError, match="another max_edges"):
        jl.sweep(**options, out=stored(tmp_path, "t.jsonl", json.dumps(row) + "\n"))


@pytest.mark.parametrize("name", ["h.report.json", "h.alist.report.json"])
@pytest.mark.parametrize(("version", "channel"), [(1, "erasure"), (2, "awgn"), (3, "rayleigh")])
def test_a_report_of_any_version_tells_how_its_matrix_was_judged(command, tmp_path, name, version, channel):
    jl.write_code([[1, 1, 0], [0, 1, 1]], "h.alist")
    level = "--epsilon 0.1" if channel == "erasure" else "--ebn0 3"
    line = f"simulate h.alist --as-searched {level} --frames 1 --json"
    status, _, err = command(line)
    assert status == 2 and "there is no" in err
    report = json.loads((DATA / f"search_v{version}.json").read_text())
    stored(tmp_path, name, json.dumps(report))
    status, _, err = command(line)
    assert status == 2 and "another matrix" in err
    stored(tmp_path, name, json.dumps(report | {"digest": plain_digest(jl.read_code("h.alist"))}))
    found, decoder = json.loads(command(line)[1]), report.get("decoder", "peeling")
    assert (found["channel"], found["decoder"], found["count"]) == (channel, decoder, "all")


@pytest.mark.parametrize(
    "text",
    [
        DESIGN.upper(),
        "# ours\n```json\n" + DESIGN.replace("1}\n", '1}, "comment": "#1"  # regular\n') + "\n```\n",
        "// ours\n" + DESIGN.replace("1}\n", "1},  /* regular */\n"),
        DESIGN.replace('"', "'"),
        DESIGN.replace("5000", '"5000"').replace("0.4", '"0,4"'),
    ],
    ids=range(5),
)
def test_an_edited_design_reads_the_same(tmp_path, text):
    design = jl.read_design(stored(tmp_path, "d.json", text))
    assert (design.n, design.metric) == (5000, "bit")
    assert design.ensemble.edge_degrees() == ({2: 0.4, 3: 0.6}, {6: 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DESIGN.replace("0.4", "0,4"), "line 5.*decimals have a point"),
        ("My design\n" + DESIGN, "line 1.*title.*starts with //"),
        (DESIGN.replace('"n"', '"N": 7, "n"'), "twice"),
        (DESIGN + " " * 2**24, "limit of 16 MiB"),
    ],
    ids=range(4),
)
def test_a_faulty_design_names_the_cause(tmp_path, text, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.read_design(stored(tmp_path, "d.json", text))


PAIR = {"format_version": 1, "lambda": {"3": 1}, "rho": {"6": 1}}
BASE = {"format_version": 3, "protograph": {"base": [[1, 2, 1], [2, 1, 2]], "punctured": [0]}}
FIVE = jl.Decoder("offset-min-sum", 5, bits=6)


def design_of(tmp_path, record):
    return jl.read_design(stored(tmp_path, "d.json", json.dumps(record)))


@pytest.mark.parametrize(
    ("keys", "decoder", "count"),
    [
        ({"decoder": "offset-min-sum", "iterations": 5, "bits": 6}, FIVE, "all"),
        (
            {"Decoder": "Offset-Min-Sum", "ITERATIONS": "5", "bits": "6", "count": "Information"},
            FIVE,
            "information",
        ),
        ({"decoder": {"rule": "offset-min-sum", "bits": 6}, "iterations": 5, "comment": "ours"}, FIVE, "all"),
        (
            {"decoder_settings": {"Rule": "MIN-SUM", "scale": ["0.5", "1"]}, "schedule": "Flooding"},
            jl.Decoder("min-sum", 2, "flooding", scale=[0.5, 1]),
            "all",
        ),
        ({"iterations": 7}, jl.Decoder(iterations=7), "all"),
        ({"count": "information"}, jl.Decoder(), "information"),
    ],
    ids=range(6),
)
def test_a_design_file_names_its_decoder_as_the_flags_do(tmp_path, keys, decoder, count):
    assert design_of(tmp_path, PAIR | keys).decoding == {"decoder": decoder, "count": count}


def test_simulate_runs_a_design_files_decoder(command, tmp_path):
    design_of(tmp_path, PAIR | {"n": 96, "ebn0": 2, "decoder": "offset-min-sum", "iterations": 5, "bits": 6})
    assert json.loads(command("simulate d.json --frames 1 --json")[1])["decoder_settings"] == FIVE.settings()


@pytest.mark.parametrize("path", sorted(DATA.glob("design_v*.json")) + sorted(DATA.glob("search_v*.json")))
def test_stored_designs_in_capitals_and_with_quoted_numbers(tmp_path, path):
    text = re.sub(r"(?<=\s)(-?\d[-+.e\d]*)(?=,?\n)", r'"\1"', path.read_text()).upper().replace("\\U", "\\u")
    design, own = jl.read_design(stored(tmp_path, "d.json", text)), jl.read_design(path)
    assert design.ensemble.edge_degrees() == own.ensemble.edge_degrees() and design[1:-1] == own[1:-1]
    assert (design.level[1], design.decoding, design.circulant) == (own.level[1], own.decoding, own.circulant)


@pytest.mark.parametrize("key", ["girth", "source", "rate"])
def test_a_key_that_nothing_reads_is_named_and_the_file_opens(tmp_path, key):
    with pytest.warns(UserWarning, match=f'"{key}" has no effect'):
        assert design_of(tmp_path, PAIR | {key: 8}).record[key] == 8


def test_a_protographs_length_follows_from_its_circulant(tmp_path):
    assert design_of(tmp_path, BASE | {"circulant": 50}).n == 100


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (PAIR | {"iteration": 5}, 'write "iterations"'),
        (PAIR | {"problem": {}, "Epsilom": 0.4}, 'write "epsilon"'),
        (PAIR | {"iterations": "1,000"}, "two readings"),
        (BASE | {"punctured": [1]}, '"punctured" belongs inside'),
        (PAIR | {"bits": 6}, "bits is for min-sum"),
        (PAIR | {"decoder": "ml"}, "got 'ml'"),
        (PAIR | {"decoder": "peeling", "ebn0": 2}, "got 'peeling'"),
        (PAIR | {"decoder_settings": {"iterations": 3}, "iterations": 5}, "iterations as 3, and as 5"),
        (PAIR | {"sigma": 1, "ebn0": 2}, "different levels"),
        (PAIR | {"epsilon": 0.4, "ebn0": 2}, "ebn0 is no level"),
        (PAIR | {"lambda": {"3": 0.5, "03": 1}}, "twice"),
        (PAIR | {"circulant": 8}, "--circulant"),
        (BASE | {"circulant": 50, "n": 150}, "gives 100 sent bits"),
        (BASE | {"multi_edge": {"protograph": [[3, 3]]}}, "keep one"),
        (BASE | {"rho": {"6": 1}}, '"rho" disagrees'),
    ],
    ids=range(15),
)
def test_a_key_that_cannot_be_honoured_is_refused(tmp_path, record, cause):
    with pytest.raises(jl.InputError, match=cause):
        design_of(tmp_path, record)


@pytest.mark.parametrize(
    "line",
    [
        "design --n 200 --epsilon 0.4 --target 1e-4 --max-var-degree 3 --max-check-degree 8 --out x.csv",
        "simulate --lambda 3:1 --rho 6:1 --n 96 --epsilon 0.4 --out x.CSV",
        "simulate --lambda 3:1 --rho 6:1 --n 96 --epsilon 0.4 --out x.json.gz",
        "sweep --n 200 --epsilon 0.4 --target 1e-4 --max-var-degree 3 --max-check-degree 8 --out x.xlsx",
        f"export {DATA / 'hidden_set.qc'} --ebn0 2 --out x.zip",
    ],
    ids=range(5),
)
def test_a_name_that_promises_another_format_is_refused(command, tmp_path, line):
    status, _, message = command(line)
    assert status == 2 and ", and not ." in message and not list(tmp_path.iterdir())
