"""The scripts that redraw the paper, in their quick mode."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(("script", "figures"), [("figures", 7), ("scaling_parameters", 1)])
@pytest.mark.slow
def test_quick_mode(script, figures, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", [script, "--quick", "--out", str(tmp_path)])
    importlib.import_module(f"experiments.paper.{script}").main()
    assert len(list(tmp_path.glob("*.png"))) == figures
    assert not re.search(r"jaxldpc\.|jl\._", (ROOT / "experiments" / "paper" / f"{script}.py").read_text())
