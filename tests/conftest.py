import os
from dataclasses import replace
from pathlib import Path

import jax
import pytest

import jaxldpc as jl
from jaxldpc import cli
from jaxldpc.base import compiled
from jaxldpc.base.budget import Budget
from jaxldpc.simulation import rare
from jaxldpc.simulation.rare.estimator import estimate
from tests.support import EXAMPLE_1, python, ticking

jax.config.update("jax_enable_x64", True)

# Most tests run a function once, so compiling it quickly matters more than running it quickly. XLA ends the
# process at a flag that it does not know, so each is tried in another one first.
if "XLA_FLAGS" not in os.environ:
    QUICK = "--xla_backend_optimization_level=0", "--xla_cpu_use_fusion_emitters=false"
    START = "import jax; jax.devices()"
    os.environ["XLA_FLAGS"] = " ".join(f for f in QUICK if not python("-c", START, XLA_FLAGS=f).returncode)

# This checkout's test processes share compiled code with each other, and with no one else.
CACHE = os.environ.setdefault(
    "JAXLDPC_CACHE", str(Path(__file__).parent.parent / ".pytest_cache" / "compiled")
)
compiled.keep_in(Path(CACHE))


@pytest.fixture(scope="session")
def example_1():
    return jl.design(**EXAMPLE_1, starts=64, seed=0)


@pytest.fixture
def ticking_limits(monkeypatch, request):
    """Every time limit is on a clock that moves by the module's `TICK` at each look, and no wait looks."""
    checked, tick = Budget.of, getattr(request.module, "TICK", 0.02)

    def of(time_limit, *default, **named):
        budget = checked(time_limit, *default, **named)
        return budget if budget is time_limit else ticking(budget.seconds, tick)

    def even_tasks(batches, most):  # so that a simulation does as much in each tick
        return (batches[first : first + most] for first in range(0, len(batches), most))

    class Estimator(rare.Estimator):
        def measure(self, link, stop):
            steps = ticking(2e8, 1e6)  # so long that none of the estimator's real timers goes off
            stop_there = stop._replace(budget=steps, overtime=steps.anew(1e9) if stop.overtime else None)
            found = estimate(self.experiment.on(link), stop_there, self.seed, self.threads)
            return replace(found, seconds=stop.budget.seconds)

    monkeypatch.setattr(Budget, "of", of)
    monkeypatch.setattr("jaxldpc.searching.estimates.Estimator", Estimator)
    monkeypatch.setattr("jaxldpc.simulation.counting.tasks", even_tasks)
    monkeypatch.setattr("jaxldpc.native.workers._SECONDS_A_LOOK", None)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else map(str, a))]
        return cli.run(words), *capsys.readouterr()

    return run
