"""A report names its matrix, and is replaced only together with it."""

import json

import numpy as np
import pytest

import jaxldpc as jl
from jaxldpc.construction.configuration import simple_graph
from jaxldpc.files.search_file import Writer
from tests.support import plain_digest, requirement

PROBLEM = requirement(n=40, epsilon=0.1, target=0.1, max_var_degree=3, max_check_degree=6)


def write(out, seed):
    """As a search would, with degrees that differ from seed to seed. Returns the report's name."""
    graph = simple_graph(jl.NodeCounts({2: 6 * seed, 3: 40 - 6 * seed}, {6: 20 - seed}), np.uint64(seed))
    bounds = jl.RateBounds(0.9, 0.8, 0.8)
    found = jl.Search(
        PROBLEM, seed, graph.matrix(), graph.counts(), 20, 0.5, True, 0, (0, 1), 1, 0, 0, bounds, 1
    )
    return Writer(out).write(found).report_file


def seeds(folder):
    return {path.name: json.loads(path.read_text())["seed"] for path in folder.glob("*.json")}


def as_released(path):
    report = json.loads(path.read_text())
    path.write_text(
        json.dumps({k: report[k] for k in report.keys() - {"digest", "matrix_file", "report_file"}})
    )


def test_the_digest_is_of_the_matrix_and_its_puncturing(tmp_path):
    write(tmp_path / "h.alist", 1)
    write(tmp_path / "g.alist", 2)
    jl.convert(tmp_path / "h.alist", tmp_path / "h.npz")
    code, stored = jl.read_code(tmp_path / "h.npz"), json.loads((tmp_path / "h.report.json").read_text())
    assert stored["digest"] == plain_digest(code) != plain_digest(code._replace(punctured=(3,)))
    assert stored["digest"] != plain_digest(jl.read_code(tmp_path / "g.alist"))


@pytest.mark.parametrize("released", [False, True])
def test_two_formats_have_two_reports_and_a_rerun_replaces_its_own(tmp_path, released):
    assert write(tmp_path / "h.alist", 1) == "h.report.json"
    if released:
        as_released(tmp_path / "h.report.json")
    assert write(tmp_path / "h.npz", 2) == write(tmp_path / "h.npz", 3) == "h.npz.report.json"
    assert seeds(tmp_path) == {"h.report.json": 1, "h.npz.report.json": 3}
    assert write(tmp_path / "h.alist", 4) == "h.report.json"
    assert seeds(tmp_path) == {"h.report.json": 4, "h.npz.report.json": 3}


@pytest.mark.parametrize("replaced", ["h.alist", "h.npz"])
def test_a_converted_copy_keeps_the_report(tmp_path, replaced):
    write(tmp_path / "h.alist", 1)
    jl.convert(tmp_path / "h.alist", tmp_path / "h.npz")
    write(tmp_path / replaced, 2)
    assert seeds(tmp_path) == {"h.report.json": 1, f"{replaced}.report.json": 2}


def test_the_report_of_a_matrix_that_was_moved_is_kept(tmp_path):
    write(tmp_path / "h.alist", 1)
    (tmp_path / "h.alist").rename(tmp_path / "best.alist")
    write(tmp_path / "h.alist", 2)
    assert seeds(tmp_path) == {"h.old1.report.json": 1, "h.report.json": 2}


def test_a_file_that_is_no_report_is_left_alone(tmp_path):
    for name in ("h.report.json", "h.alist.report.json"):
        (tmp_path / name).write_text("notes")
    assert write(tmp_path / "h.alist", 1) == "h.alist.2.report.json"
    assert (tmp_path / "h.report.json").read_text() == "notes"
