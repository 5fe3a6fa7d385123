"""What jaxldpc must leave as it found it, and the numbers that it must take."""

import ast
import stat
from pathlib import Path

import grimp
import jax.numpy as jnp
import numpy as np
import pytest

import jaxldpc as jl
from tests.support import requirement


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o750])
def test_a_replaced_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "private.alist"
    path.touch()
    path.chmod(mode)
    jl.write_code([[1, 1, 0], [0, 1, 1]], path)
    assert (jl.read_code(path).matrix.nnz, stat.S_IMODE(path.stat().st_mode)) == (4, mode)


def test_the_library_never_swaps_the_warning_filters():
    """`catch_warnings` restores them wrongly when two threads overlap, and users bring their own threads."""
    package = Path(jl.__file__).parent
    for path in set(package.rglob("*.py")) - set(package.glob("cli/*.py")):
        names = {getattr(node, "attr", None) for node in ast.walk(ast.parse(path.read_text()))}
        assert not names & {"catch_warnings", "simplefilter", "filterwarnings"}, path


def test_no_circle_of_imports_passes_through_a_package():
    """The import contracts see the circles between siblings, but not those through an `__init__.py`."""
    graph = grimp.build_graph("jaxldpc", cache_dir=None)
    for package in filter(graph.find_children, graph.modules):
        assert not graph.find_upstream_modules(package) & graph.find_downstream_modules(package), package


@pytest.mark.parametrize("scalar", [jnp.asarray, np.asarray, lambda v: np.asarray(v)[()], jnp.float32])
def test_any_scalar_is_a_number(scalar):
    def results(s):
        e = jl.Ensemble.regular(s(3), s(6))
        matrix = jl.build(e, s(96), s_min=s(3), seed=s(1), time_limit=s(60), threads=s(1)).matrix
        sizes = {"n": s(96), "frames": s(4), "seed": s(2)}
        return (
            jl.simulate(matrix, s(0.375), failures=s(5), s_min=s(2), threads=s(1), **sizes),
            jl.message_counts(e, s(0.375), s(3), **sizes).tolist(),
            np.nan_to_num(jl.peeling_trajectories(e, s(0.375), **sizes)).tolist(),
            jl.rate_bounds(s(96), s(0.375), s(0.125)),
            jl.node_counts(e, s(97)),
            repr(requirement(s(96), s(3), s(6), epsilon=s(0.5), rate=s(0.25))),
        )

    assert results(scalar) == results(lambda value: value)
