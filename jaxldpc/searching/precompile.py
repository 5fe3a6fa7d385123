"""Compile the graph routines in a child process, while this one compiles the rest.

Numba's disk cache carries the machine code over. A thread would not do: compilers enter
`warnings.catch_warnings`, and two threads that do so at once can leave every warning silenced.
"""

import math
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from jaxldpc.base.budget import UNLIMITED
from jaxldpc.construction.descent import proposals
from jaxldpc.construction.waterfall import FreeEnergy
from jaxldpc.searching.candidate import Candidate, construct
from jaxldpc.searching.schedule import Allowance
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.tally import Tally
from jaxldpc.values.counts import NodeCounts

PATIENCE = 60.0
"""The seconds to wait for the child. Whatever it has not compiled by then is compiled here."""


@contextmanager
def compiling_aside() -> Iterator[None]:
    """Run the child during the block. If it fails, the search only takes longer to start."""
    child = _start()
    try:
        yield
        if child:
            with suppress(subprocess.TimeoutExpired):
                child.wait(PATIENCE)
    finally:
        if child:
            child.kill()
            child.wait()
    run_toy()


def _start() -> "subprocess.Popen[bytes] | None":
    if is_compiled() or not sys.executable or getattr(sys, "frozen", False):
        return None
    same_modules = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    nowhere = subprocess.DEVNULL
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=same_modules,
            stdin=nowhere,
            stdout=nowhere,
            stderr=nowhere,
        )
    except OSError:
        return None


def is_compiled() -> bool:
    return bool(getattr(proposals, "signatures", True))


@cache
def run_toy() -> None:
    """Call every routine that a search needs."""
    counts, rng = NodeCounts({2: 20, 3: 40}, {5: 32}), np.random.default_rng(0)
    time = Allowance(math.inf, UNLIMITED)
    graph = construct(counts, FreeEnergy(0.2, 10.0), (3, 6), 5, rng, time, 1, most_rounds=2).graph
    Tally(Experiment(graph), 0.3).run(np.uint64(0), frames=1, failures=1, threads=1)
    Candidate.of(graph)


if __name__ == "__main__":
    run_toy()
