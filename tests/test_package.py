"""The public names, the manual's links, and every example in the docs and docstrings."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

import jaxldpc as jl

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "jaxldpc").rglob("*.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = """
Analysis Build Code CovarianceEvolution CriticalPoints Design DesignFile Ensemble ErasureParts InputError
Logits MatrixAnalysis NodeCounts RateBounds RequirementError Search Simulation analyze asymptotic_design
build convert covariance_evolution critical_points degree_one_checks density_evolution design
erasure_parts erasure_probability expurgation_probability from_logits log_erasure_probability max_epsilon
message_counts message_variance min_length minimal_stopping_sets node_counts parse_ensemble
peeling_trajectories plot_curve plot_simulation plot_sweep random_logits rate rate_bounds read_code
read_design read_sweep search simulate stability_limit stopping_sets sweep threshold to_logits write_code
write_design
"""


def test_every_public_name_loads_and_is_documented():
    assert set(RELEASED.split()) <= set(jl.__all__) <= set(dir(jl))
    page = (ROOT / "docs" / "api.md").read_text()
    for name in jl.__all__:
        assert callable(getattr(jl, name)) and getattr(jl, name).__doc__
        assert re.search(rf"`{name}\b", page), name


@pytest.mark.parametrize("path", [p for p in SOURCES if ">>>" in p.read_text()], ids=lambda p: p.name)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module, extraglobs={"jl": jl})
    assert attempted and not failed


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """Of its headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda p: p.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_figure_is_shown():
    text = "".join(page.read_text() for page in PAGES)
    assert not [figure.name for figure in (ROOT / "docs" / "figures").iterdir() if figure.name not in text]


def test_named_pages_and_scripts_exist():
    """A script is named by its path, or as a module after `python -m`."""
    for file in *SOURCES, *PAGES, *(ROOT / "experiments").rglob("*.py"), ROOT / "Makefile":
        text = file.read_text()
        paths = re.findall(r"\b(?:docs|experiments)/[\w/.]*\w", text)
        modules = re.findall(r"(?:-m|from) (experiments\.[\w.]*\w)", text)
        for path in *paths, *(module.replace(".", "/") + ".py" for module in modules):
            assert (ROOT / path).exists(), f"{file.relative_to(ROOT)} names {path}"


BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name)
@pytest.mark.slow
def test_docs_examples(page, command):
    """A page's Python blocks share one namespace. In console blocks, each `$ jaxldpc` line is run."""
    namespace = {"__name__": "docs"}
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "python":
            exec(compile(text, str(page), "exec"), namespace)
        for line in re.findall(r"^\$ jaxldpc (.*)", text.replace("\\\n", " "), re.M):
            status, _, err = command(shlex.split(line))
            assert status == 0, err
