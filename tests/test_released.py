"""Programs written for either release keep working, and its seeds give the same counts."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import jaxldpc as jl
from tests.support import DATA
from tests.surface import surface


@pytest.mark.parametrize("release", [1, 2])
def test_every_name_argument_default_and_flag_stays(release):
    old, new = json.loads((DATA / f"surface_v{release}.json").read_text()), surface()
    assert {name: new["tuples"][name] for name in old["tuples"]} == old["tuples"]
    for kind in ("classes", "flags"):
        assert not {
            (name, item) for name, items in old[kind].items() for item in items if item not in new[kind][name]
        }
    for name, then in old["functions"].items():
        now = new["functions"][name]
        assert all(now[argument][1] != "required" for argument in now.keys() - then.keys()), name
        for argument, (place, default) in then.items():
            assert place in (None, now[argument][0]) and default in ("required", now[argument][1]), (
                name,
                argument,
            )


@pytest.mark.parametrize(
    ("name", "kept"), [("simulation_v1_awgn.json", "points"), ("simulation_v3.json", "superseded")]
)
def test_counts_of_the_capped_decoder_are_kept_and_not_pooled(tmp_path, name, kept):
    code, out = jl.read_code(DATA / "irregular.txt"), Path(shutil.copy(DATA / name, tmp_path))
    stored = json.loads(out.read_text())[kept]
    resumed = jl.simulate(code, ebn0=2.0, frames=1536, out=out)
    assert stored[0]["frames"] > 1536 and stored[0].keys() - {"totals"} <= resumed.points[0].record().keys()
    fresh = jl.simulate(code, ebn0=2.0, frames=1536).points[0]
    assert resumed.points[0].frames == 1536
    assert resumed.points[0].failures == pytest.approx(fresh.failures, abs=2)  # CPUs may round a frame apart
    now = json.loads(out.read_text())
    assert (now["format_version"], now["superseded"], resumed.notes[0].code) == (3, stored, "superseded")


def test_a_pickled_result_equals_its_original():
    for result in jl.simulate([[1, 1, 0], [0, 1, 1]], crossover=0.1, frames=512), jl.simulate([[1, 1]], 0.1):
        assert len({result, pickle.loads(pickle.dumps(result))}) == 1
