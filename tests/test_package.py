"""The public names, the direction of imports, and every example in the docs and docstrings."""

import ast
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
BASE = {"ensemble", "errors", "limits", "machine"}
ALLOWED = {
    "model": BASE | {"model"},
    "codes": BASE | {"codes", "counts"},
    "formats": BASE | {"formats", "codes", "counts", "files", "results"},
    "optimize": BASE
    | {"optimize", "model", "assessment", "compiled", "problem", "results", "formats", "files"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    for path in SOURCES:
        room = path.relative_to(ROOT / "jaxldpc").parts[0]
        ours = {name[1] for name in imports(path) if name[0] == "jaxldpc" and len(name) > 1}
        assert ours <= ALLOWED.get(room, ours), path
        assert "cli" not in ours or room in ("cli", "__main__.py"), path
        banned = {"model": {"cvxpy", "numba"}, "codes": {"jax", "cvxpy"}}.get(room, set())
        assert not banned & {name[0] for name in imports(path)}, path


def test_every_public_name_loads_and_is_documented():
    assert sorted(jl.__all__) == sorted(["search", *" ".join(jl._MODULES.values()).split()])
    page = (ROOT / "docs" / "api.md").read_text()
    for name in jl.__all__:
        assert callable(getattr(jl, name)) and getattr(jl, name).__doc__
        assert re.search(rf"`{name}\b", page), name


@pytest.mark.parametrize("path", [p for p in SOURCES if ">>>" in p.read_text()], ids=lambda p: p.name)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module, extraglobs={"jl": jl})
    assert attempted and not failed


BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name)
def test_docs_examples(page, command):
    """A page's Python blocks share one namespace. In console blocks, each `$ jaxldpc` line is run."""
    namespace = {"__name__": "docs"}
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "python":
            exec(compile(text, str(page), "exec"), namespace)
        for line in re.findall(r"^\$ jaxldpc (.*)", text.replace("\\\n", " "), re.M):
            status, _, err = command(shlex.split(line))
            assert status == 0, err
